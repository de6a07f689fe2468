"""Draw the table of ``compare_reconcilers``."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._drawing import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PLAIN,
    new_figure,
    set_title,
    shortened,
    unframe,
)
from ._levels import ALL
from ._methods import BASE
from ._scoring import percent_change

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["method", "level", "n_series", "change", "change_std", "best"]


def plot_comparison(table: pd.DataFrame) -> "Figure":
    """Draw each reconciler's change against the base forecasts, a panel per level.

    With several base models, all changes are against the first one's base forecasts.

    Parameters
    ----------
    table : pd.DataFrame
        The result of ``compare_reconcilers``, or some of its rows.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime.split import SingleWindowSplitter
    >>> from sktime_mintit import compare_reconcilers
    >>> from sktime_mintit.datasets import load_us_employment
    >>> from sktime_mintit.evaluation import plot_comparison
    >>> y, cv = load_us_employment(months=24), SingleWindowSplitter(fh=[1, 2, 3])
    >>> table = compare_reconcilers(NaiveForecaster(), y, cv, progress=False)
    >>> len(plot_comparison(table).axes)
    6
    """
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table.columns):
        raise TypeError(
            f"`table` must come from compare_reconcilers, with the columns {_COLUMNS}."
        )
    rows, reference = table[table["method"] != BASE], "the base forecasts"
    if "model" in table and len(table):
        rows, reference = _against_one_base(table)
    if rows.empty or rows.duplicated(["method", "level"]).any():
        raise ValueError(
            "`table` must have one row per level for each of one or more reconcilers."
        )
    methods = rows["method"].unique().tolist()
    levels = sorted(rows["level"].unique(), key=lambda level: level != ALL)
    names = [shortened(method, 60) for method in methods]
    n_rows = math.ceil(len(levels) / 4)
    n_columns = math.ceil(len(levels) / n_rows)
    figure = new_figure(
        max(7.5, 0.4 + 0.075 * max(map(len, names)) + 2.6 * n_columns),
        0.9 + n_rows * (0.65 + 0.25 * len(methods)),
    )
    lower_is_better = table.attrs.get("lower_is_better", True)
    limits = _limits(rows)
    for place, level in enumerate(levels):
        axes = figure.add_subplot(n_rows, n_columns, place + 1)
        part = rows[rows["level"] == level]
        positions = np.array([methods.index(method) for method in part["method"]])
        _draw_level(axes, part, positions, limits, lower_is_better)
        axes.set_ylim(len(methods) - 0.4, -0.6)
        axes.set_yticks([])
        if place % n_columns == 0:
            axes.set_yticks(range(len(methods)), names, **PLAIN)

    metric = table.attrs.get("metric", "error")
    set_title(figure, f"Change in {metric} against {reference}, %")
    side = "left" if lower_is_better else "right"
    note = f"Blue, to the {side}, is better. Bold: the best, unless the base is."
    if rows["change_std"].notna().any():
        note += " Lines: ± one standard deviation across folds."
    figure.supxlabel(note, x=0.01, ha="left", fontsize=8, color=GREY, **PLAIN)
    return figure


def _against_one_base(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return rows named by model and method, and the reference of their changes.

    The reference is the table's first model and method, which gets no row.
    """
    pairs = zip(table["model"], table["method"], strict=True)
    names = pd.Series(
        [f"{model} alone" if x == BASE else f"{model} with {x}" for model, x in pairs],
        table.index,
    )
    is_first = names == names.iloc[0]
    base = table["level"].map(table[is_first].groupby("level")["error"].first())
    change = percent_change(table["error"].to_numpy(), base.to_numpy())
    # The table's spreads are those of changes from each model's own base.
    rows = table.assign(method=names, change=change, change_std=np.nan)
    return rows[~is_first], names.iloc[0]


def _limits(rows: pd.DataFrame) -> tuple[float, float]:
    """Return limits that show every bar, and as much of the spreads as fits."""
    change = np.append(rows["change"].fillna(0), 0)
    spread = np.append(rows["change_std"].fillna(0), 0)
    spread = np.minimum(spread, np.ptp(change))
    low, high = (change - spread).min(), (change + spread).max()
    if high - low < 0.1:
        return -1.0, 1.0
    return low - 0.04 * (high - low), high + 0.04 * (high - low)


def _draw_level(
    axes: Any,
    part: pd.DataFrame,
    positions: np.ndarray,
    limits: tuple[float, float],
    lower_is_better: bool,
) -> None:
    changes, best = part["change"].to_numpy(), part["best"].to_numpy()
    colours = [
        (BLUE if (change < 0) == lower_is_better else ORANGE, 1.0 if is_best else 0.55)
        for change, is_best in zip(changes, best, strict=True)
    ]
    axes.barh(positions, np.nan_to_num(changes), 0.68, color=colours, zorder=2)
    ends = changes + np.outer([-1, 1], part["change_std"])
    axes.hlines(positions, *ends.clip(*limits), INK, lw=0.7, alpha=0.6, zorder=3)
    for end, limit, marker in zip(ends, limits, "<>", strict=True):
        cut = positions[(end - limit) * limit > 0]
        style = {"c": GREY, "ms": 3, "clip_on": False, "in_layout": False}
        axes.plot([limit] * len(cut), cut, marker, **style)
    axes.axvline(0, color=INK, linewidth=0.8, zorder=3)
    for position, change, is_best in zip(positions, changes, best, strict=True):
        axes.annotate(
            _signed(change),
            (0.975, position),
            xycoords=("axes fraction", "data"),
            ha="right",
            va="center",
            fontsize=8.5,
            color=INK if is_best else GREY,
            fontweight="bold" if is_best else "normal",
            **PLAIN,
        )
    level, count = part["level"].iloc[0], part["n_series"].iloc[0]
    title = f"all {count:,} series" if level == ALL else f"{level}, {count:,} series"
    title = shortened(title, 30, 2)
    axes.set_title(title, loc="left", fontsize=9, weight="bold", color=INK, **PLAIN)
    low, high = limits
    axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    ticks = axes.xaxis.get_major_locator().tick_values(low, high)
    axes.set_xticks(ticks[(low <= ticks) & (ticks <= high)])
    # The right quarter of the panel holds the numbers.
    axes.set_xlim(low, high + (high - low) / 3)
    axes.grid(axis="x", color="white", linewidth=1)
    unframe(axes, keep=())
    axes.set_facecolor("#f3f3f1")
    axes.tick_params(length=0)


def _signed(change: float) -> str:
    if np.isnan(change):
        return "n/a"
    form = "+.1f" if abs(change) < 100 else "+.0f" if abs(change) < 1e5 else "+.0e"
    return format(change, form).replace("-", "−") if change else "0.0"
