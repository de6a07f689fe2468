"""What the pictures share. matplotlib is imported only when one is drawn."""

import textwrap
from collections.abc import Hashable
from itertools import groupby
from typing import Any

import numpy as np

from ..core._arrays import Bools
from ..frames._keys import Keys
from ..frames._table import Layout
from ._levels import TOP

BLUE, ORANGE, INK, GREY, FAINT = "#2166ac", "#d9711c", "#222222", "#6b6b6b", "#e4e4e4"

# Keeps "$" and "_" in the caller's labels from being read as mathematics or TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def require_matplotlib() -> Any:
    """Return pyplot, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Pictures need matplotlib. Install it with `pip install matplotlib`, or as "
            "the extra `sktime-mintit[plot]`."
        ) from error
    return pyplot


def new_figure(width: float, height: float) -> Any:
    """Return an empty pyplot figure of a size in inches."""
    pyplot = require_matplotlib()
    figure = pyplot.figure(figsize=(width, height), facecolor="white")
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.07)
    return figure


def set_title(figure: Any, title: str) -> None:
    """Put a title at the top left, on two lines if it needs them."""
    title = shortened(title, int(10.5 * figure.get_figwidth()), 2)
    figure.suptitle(title, x=0.01, ha="left", fontsize=12, color=INK, **PLAIN)


def unframe(axes: Any, keep: tuple[str, ...] = ("bottom",)) -> None:
    """Remove most of the box around a panel."""
    axes.set_facecolor("white")
    for side, spine in axes.spines.items():
        spine.set(visible=side in keep, color=GREY, linewidth=0.6)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=8.5, length=2.5, width=0.6)


def shortened(label: object, width: int, n_lines: int = 1) -> str:
    """Fit a label into lines of some width. Too long a label loses its middle."""
    text = " ".join(str(label).split())
    lines = textwrap.wrap(text, width)
    if len(lines) <= n_lines:
        return "\n".join(lines)
    whole, rest = lines[: n_lines - 1], " ".join(lines[n_lines - 1 :])
    tail = (width - 1) // 2
    return "\n".join([*whole, f"{rest[: width - 1 - tail]}…{rest[len(rest) - tail :]}"])


def name_of(keys: Keys, row: int, levels: Bools) -> str:
    """Name a series by its labels on the marked index levels."""
    pairs = zip(keys.levels, keys.codes[:, row], levels, strict=True)
    labels = [str(level[code]) for level, code, marked in pairs if marked]
    # A branch that ends early may repeat its last label.
    return " / ".join(label for label, _ in groupby(labels)) or TOP


def short_name(keys: Keys, row: int, width: int) -> str:
    """Name a series by as many of its last labels as fit."""
    levels, omitted = keys.take(np.array([row])).canonical()[:, 0] != 0, ""
    while levels.sum() > 1 and len(name_of(keys, row, levels)) > width:
        levels[levels.argmax()], omitted = False, "… / "
    return omitted + shortened(name_of(keys, row, levels), width)


def column_place(layout: Layout, column: Hashable) -> int:
    """Return the position of the column to draw."""
    labels = layout.labels
    if column is None and len(labels) == 1:
        return 0
    if column not in labels:
        raise ValueError(f"`column` must be one of {labels}, not {column!r}.")
    return labels.index(column)
