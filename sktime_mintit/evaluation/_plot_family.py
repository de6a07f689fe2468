"""Draw one family's history with its base and reconciled forecasts."""

import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import check_count, checked_coverage
from ..core._arrays import Floats, Ints
from ..forecasters._marginals import interval_levels
from ..frames._keys import Keys
from ..frames._structure import Structure
from ..frames._table import Frame
from ..frames.calendar._horizon import future_positions, steps_ahead
from ..pipeline._pipeline import ReconciledPipeline, pipeline_horizon
from ._drawing import (
    BLUE,
    FAINT,
    INK,
    ORANGE,
    PLAIN,
    column_place,
    name_of,
    new_figure,
    require_matplotlib,
    set_title,
    shortened,
    unframe,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_family(
    pipeline: ReconciledPipeline,
    fh: Any = None,
    X: Frame | None = None,
    *,
    parent: Any = None,
    coverage: float = 0.9,
    max_children: int = 8,
    column: Hashable = None,
) -> "Figure":
    """Draw a total and its children: recent history, forecasts and intervals.

    Parameters
    ----------
    pipeline : ReconciledPipeline
        Fitted to a hierarchy, with a reconciler of this package.
    fh, X
        As in its ``predict``.
    parent : key, optional
        The total, such as ``("north", "__total")`` or just ``"north"``. The default is
        the grand total, or with ``sums`` the parent of the most leaves.
    coverage : float, default=0.9
        The coverage of the intervals.
    max_children : int, default=8
        Of a larger family, only this many of the largest children are drawn.
    column : label, optional
        The column to draw, if the data has several.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_mintit import MinTShrink
    >>> from sktime_mintit.datasets import load_us_employment
    >>> from sktime_mintit.evaluation import plot_family
    >>> pipe = (MinTShrink() * NaiveForecaster()).fit(load_us_employment(months=24))
    >>> len(plot_family(pipe, fh=[1, 2, 3], parent="private").axes)
    3
    """
    fh = pipeline_horizon(pipeline, fh, "pipeline")
    alpha = interval_levels(checked_coverage([coverage]))
    check_count("max_children", max_children)
    require_matplotlib()
    errors, models = pipeline._uncertainty(fh, X), pipeline.forecaster_
    dataset = errors.dataset
    structure, place = dataset.structure, column_place(dataset.layout, column)
    history = dataset.histories[place].values
    top, children = _family(structure, parent)
    largest = np.argsort(-np.nanmean(np.abs(history[children]), axis=1), kind="stable")
    members = np.append(top, children[largest[:max_children]])
    keys = structure.keys.take(structure.main_rows()[members])
    future = future_positions(fh, dataset.calendar)
    base = _with_interval(
        models.forecasts(future, X)[place],
        models.distributions(steps_ahead(future, dataset.calendar), X)[place],
        members,
        alpha,
    )
    reconciled = _with_interval(
        errors.errors[place].points, errors.distributions()[place], members, alpha
    )

    past = np.arange(len(dataset.times))
    past = past[-max(12, 3 * (future[-1] - past[-1])) :]

    n_columns = {2: 2, 4: 2}.get(len(members), max(3, math.isqrt(len(members))))
    n_rows = math.ceil(len(members) / n_columns)
    figure = new_figure(max(8.0, 3.4 * n_columns), 0.9 + 2.2 * n_rows)
    titles, width = _titles(keys), figure.get_figwidth() / n_columns - 0.6
    dates = dataset.calendar.dates_at(np.arange(past[0], future[-1] + 1))
    ticks, tick_labels = _date_ticks(dates.astype(str).tolist(), width)
    for i, series in enumerate(members):
        axes = figure.add_subplot(n_rows, n_columns, i + 1)
        axes.plot(
            past, history[series, past], ".-", c=INK, lw=1.1, ms=3, label="history"
        )
        last = past[-1], history[series, -1]
        _draw_forecasts(axes, last, future, base[:, i], reconciled[:, i])
        weight = "normal" if i else "bold"
        title = shortened(titles[i], int(width * (13 if i else 11.5)), 2)
        axes.set_title(title, loc="left", fontsize=9.5, weight=weight, **PLAIN)
        axes.set_xlim(past[0] - 0.5, future[-1] + 0.8)
        axes.set_xticks(past[0] + ticks, tick_labels)
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 7))
        axes.locator_params(axis="y", nbins=5)
        axes.grid(axis="y", color=FAINT, linewidth=0.6)
        axes.set_axisbelow(True)
        unframe(axes)
    drawn = len(members) - 1
    which = (
        f"its {drawn}"
        if drawn == len(children)
        else f"the {drawn} largest of its {len(children):,}"
    )
    set_title(figure, f"{titles[0]} and {which} children")
    handles, labels = axes.get_legend_handles_labels()
    interval = f"{100 * coverage:g}% interval"
    labels[1:] = f"base ({interval} dotted)", f"reconciled ({interval} shaded)"
    figure.legend(
        handles, labels, loc="outside lower left", ncols=3, frameon=False, fontsize=8.5
    )
    return figure


def _family(structure: Structure, parent: Any) -> tuple[int, Ints]:
    """Return the series of a parent, and those of its children."""
    hierarchy = structure.hierarchy
    if parent is None and structure.sum_depths is not None and len(hierarchy.parents):
        sizes = hierarchy.unweighted.sum_up(np.ones((structure.n_series, 1)))[:, 0]
        parent = structure.index(hierarchy.parents)[sizes[hierarchy.parents].argmax()]
    key, series = structure.find_key(() if parent is None else parent)
    if series < 0 or hierarchy.is_leaf[series]:
        problem = "is no series of the data" if series < 0 else "has no family"
        choices = structure.describe(hierarchy.parents) or "none"
        raise ValueError(f"`parent` {key!r} {problem}. The totals are: {choices}.")
    family = int(np.flatnonzero(hierarchy.parents == series)[0])
    return series, hierarchy.children[
        hierarchy.starts[family] : hierarchy.starts[family + 1]
    ]


def _with_interval(
    points: Floats, distribution: Any, series: Ints, alpha: list[float]
) -> Floats:
    """Return (3, series, steps): some series' forecasts, and their two quantiles."""
    quantiles = distribution[series].quantiles(alpha).transpose(2, 0, 1)
    return np.stack([points[series], *quantiles])


def _titles(keys: Keys) -> list[str]:
    """Name the parent, which is first, in full, and each child by what it adds."""
    named = keys.canonical() != 0
    named[:, 1:] &= ~named[:, :1] | (keys.codes[:, 1:] != keys.codes[:, :1])
    return [name_of(keys, row, named[:, row]) for row in range(len(keys))]


def _date_ticks(dates: list[str], width: float) -> tuple[Ints, list[str]]:
    """Return places and labels of as many dates as fit well in a width of inches."""
    # A week is named by its first day, and a time has no zone or zero seconds.
    labels = [re.sub(r"/.*|(?<=:\d\d)(:00)?([+-]\d\d:\d\d)?$", "", x) for x in dates]
    labels = [label.replace(" ", "\n") for label in labels]
    longest = max(map(len, labels[-1].split()))
    step = math.ceil(len(dates) * (0.4 + 0.075 * longest) / width)
    ticks = np.arange(len(dates) - 1, -1, -step)[::-1]
    return ticks, [labels[tick] for tick in ticks]


def _draw_forecasts(
    axes: Any, last: tuple[int, float], future: Ints, base: Floats, reconciled: Floats
) -> None:
    # A lone date gets a short stretch of the axis, or its interval would not show.
    span = future if len(future) > 1 else future + np.array([-0.4, 0.4])
    interval = np.broadcast_to(reconciled[1:], (2, len(span)))
    axes.fill_between(span, *interval, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(span, np.broadcast_to(base[1:], (2, len(span))).T, ":", c=ORANGE, lw=1.1)
    for points, colour, style, label in (
        (base[0], ORANGE, ".--", "base"),
        (reconciled[0], BLUE, ".-", "reconciled"),
    ):
        line = [last[0], *future], [last[1], *points]
        options = {"c": colour, "lw": 1.3, "ms": 4, "markevery": slice(1, None)}
        axes.plot(*line, style, label=label, **options)
