"""Draw a hierarchy, coloured by how far reconciling moved each series."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from unicodedata import east_asian_width

import numpy as np
import pandas as pd

from .._warnings import warn
from ..core._arrays import (
    Bools,
    Floats,
    Ints,
    depths_of,
    divide_or_zero,
    find_keys,
    pack,
)
from ..core.structure._keys import is_crossed
from ..frames._keys import Keys
from ..frames._structure import Structure
from ..frames._table import Frame, Table
from ..frames.calendar._calendar import as_times, same_kind
from ..frames.sums._named import Matched
from ._drawing import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PLAIN,
    column_place,
    name_of,
    new_figure,
    require_matplotlib,
    set_title,
    short_name,
    shortened,
    unframe,
)
from ._levels import levels_by_depth, levels_of, read_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In inches: a row with a label, the least that holds one, and a character's width.
_ROW, _LEAST_ROW, _CHARACTER = 0.25, 0.135, 0.066
# Up to this many leaves each get a row of their own height, with room for a label.
EVEN_ROWS = 60
_LONGEST_LABEL = 60
_N_CALLOUTS = 8


def plot_tree(
    base: Frame, reconciled: Frame, *, column: Hashable = None, sums: Any = None
) -> "Figure":
    """Draw the hierarchy, coloured by how far each series was moved.

    A series' move is the sum over dates of its absolute changes, in percent of the sum
    of its absolute base forecasts. Its sign is that of the net change. The totals of a
    crossed hierarchy that cut across the tree get a panel of their own.

    Parameters
    ----------
    base : pd.DataFrame or pd.Series
        Base forecasts of all series, such as ``pipeline.forecaster_.predict(fh)``.
    reconciled : pd.DataFrame or pd.Series
        Reconciled forecasts for the same dates. Absent totals are added.
    column : label, optional
        The column to draw, if there are several.
    sums : list of pairs or DataFrame, optional
        How the series add up, as for a reconciler. A series that is part of several
        sums is drawn in the first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_mintit import MinTShrink
    >>> from sktime_mintit.datasets import load_us_employment
    >>> from sktime_mintit.evaluation import plot_tree
    >>> pipe = (MinTShrink() * NaiveForecaster()).fit(load_us_employment(months=24))
    >>> figure = plot_tree(pipe.forecaster_.predict(fh=[1]), pipe.predict(fh=[1]))
    >>> figure.get_suptitle()
    'How far reconciling moved each of 21 series'
    """
    tables = (
        read_series(base, "base", sums),
        read_series(reconciled, "reconciled", sums, quiet=True),
    )
    if sums is None:
        structure = Structure.of(tables[0].keys, "base")
        rows, level, trees = _trees_of_keys(structure.keys)
    else:
        matched = Matched.of(sums, tables[0].keys, "base", add_parents=True)
        structure = matched.structure()
        rows, level, trees = _tree_of_sums(matched)
    keys, moves = structure.keys.take(rows), _moves(structure, *tables, column)[rows]
    require_matplotlib()
    colours = _colour_scale(moves, level)
    texts = _percents(moves, colours.norm.vmax)
    panels = [
        _Panel(keys.take(x), boxes, moves[x], texts[x], level[x]) for x, boxes in trees
    ]
    width = max(7.0, *(panel.width for panel in panels))
    heights = [panel.height for panel in panels]
    figure = new_figure(width + 0.16, sum(heights) + 0.35 * len(panels) + 1.1)
    grid = figure.add_gridspec(len(panels) + 1, 3, height_ratios=[*heights, 0.12])
    for i, panel in enumerate(panels):
        panel.draw(figure.add_subplot(grid[i, :]), colours, width)
    beyond = np.abs(moves).max() > colours.norm.vmax
    bar = figure.colorbar(
        colours,
        cax=figure.add_subplot(grid[-1, 1]),
        orientation="horizontal",
        extend="both" if beyond else "neither",
    )
    bar.set_label("lowered or raised, in % of the base forecast", size=8.5, **PLAIN)
    bar.ax.locator_params(nbins=5)
    unframe(bar.ax, keep=())
    set_title(figure, f"How far reconciling moved each of {len(keys):,} series")
    return figure


@dataclass(frozen=True, eq=False)
class _Icicle:
    """Boxes that fill the height from 0 to 1, with children beside their parent.

    Attributes
    ----------
    parent : the box to the left of each, or -1.
    is_end : marks the boxes that have none to their right.
    """

    parent: Ints
    column: Ints
    top: Floats
    height: Floats
    is_end: Bools

    @classmethod
    def of(cls, parent: Ints, depth: Ints) -> "_Icicle":
        """Arrange boxes in a column per depth. Siblings keep their order."""
        column = np.unique(depth, return_inverse=True)[1]
        is_end = np.bincount(parent + 1, minlength=len(parent) + 1)[1:] == 0
        columns = [np.flatnonzero(column == i) for i in range(column.max() + 1)]
        # One more place, at -1, stands for the parent of the roots.
        ends = np.append(1.0 * is_end, 0)
        for boxes in columns[::-1]:
            np.add.at(ends, parent[boxes], ends[boxes])
        # In a large tree, small branches get more than their share, to stay visible.
        weight = ends[:-1] ** (1.0 if ends[-1] <= EVEN_ROWS else 0.6)
        family_weight = np.bincount(parent + 1, weight)
        order = np.argsort(parent, kind="stable")
        before = np.empty_like(weight)
        before[order] = np.cumsum(weight[order]) - weight[order]
        before -= (np.cumsum(family_weight) - family_weight)[parent + 1]
        top, height = np.zeros(len(ends)), np.ones(len(ends))
        for boxes in columns:
            unit = height[parent[boxes]] / family_weight[parent[boxes] + 1]
            top[boxes] = top[parent[boxes]] + unit * before[boxes]
            height[boxes] = unit * weight[boxes]
        return cls(parent, column, top[:-1], height[:-1], is_end)


# The rows to draw, the name of each one's level, and each panel's members and boxes.
_Trees = tuple[Ints, np.ndarray, list[tuple[Ints, _Icicle]]]


def _trees_of_keys(keys: Keys) -> _Trees:
    """Arrange the distinct keys. Totals that cut across the tree go in a second one."""
    ordered, order = keys.sorted()
    distinct = np.sort(np.unique(pack(ordered.canonical()), return_index=True)[1])
    canonical = ordered.canonical()[:, distinct]
    if len(canonical) == 1 and canonical.all():
        warn(
            "`base` has no series labelled '__total', so it is drawn as a list. If the "
            "reconciler has `sums`, pass them to `plot_tree` too."
        )
    names, level = levels_of(canonical != 0, keys.names)
    crossed, depth = is_crossed(canonical), np.count_nonzero(canonical, axis=0)
    trees: list[tuple[Ints, _Icicle]] = [
        (rows, _Icicle.of(_parents(canonical[:, rows]), depth[rows]))
        for rows in map(np.flatnonzero, (~crossed, crossed))
        if len(rows)
    ]
    return np.arange(len(keys))[order][distinct], np.array(names)[level], trees


def _tree_of_sums(matched: Matched) -> _Trees:
    """Arrange every series beside the parent of the first sum that has it as a part."""
    sums, rows = matched.sums, np.arange(len(matched.keys))
    parent = np.full(len(rows), -1)
    parts, first = np.unique(sums.parts, return_index=True)
    parent[parts] = sums.parents[sums.sum_of[first]]
    depth = depths_of(parent)
    names, level = levels_by_depth(depth, (parent >= 0) | np.isin(rows, sums.parents))
    return rows, np.array(names)[level], [(rows, _Icicle.of(parent, depth))]


def _parents(keys: Ints) -> Ints:
    """Return the place of each key without one label, or else without its last few."""
    parent = np.full(keys.shape[1], -1)
    for drops_several in (False, True):
        for level in range(len(keys) - 1, -1, -1):
            seeking = np.flatnonzero((parent < 0) & (keys[level] != 0))
            shorter = keys[:, seeking]
            shorter[level : None if drops_several else level + 1] = 0
            parent[seeking] = find_keys(shorter, keys)
    return parent


def _moves(
    structure: Structure, base: Table, reconciled: Table, column: Hashable
) -> Floats:
    """Return how far each row of the structure was moved, in percent."""
    place = column_place(base.layout, column)
    times = as_times(base.times, "base")
    if not np.array_equal(same_kind(times, reconciled.times, "reconciled"), times):
        raise ValueError("`base` and `reconciled` have different dates. Use one `fh`.")
    before = base.wide(place)
    after = reconciled.wide(
        base.layout.positions_in(reconciled.layout, "reconciled")[place]
    )
    for table, values in ((base, before), (reconciled, after)):
        table.refuse(np.isinf(values), "an infinite value", "Replace it.")

    def with_totals(table: Table, values: Floats) -> Floats:
        given = structure.by_series(values, structure.find(table.keys, "reconciled"))
        summed = structure.hierarchy.sum_up(given.copy())
        return np.where(np.isnan(given), summed, given)[structure.series_of]

    before = np.vstack([before, with_totals(base, before)[structure.n_given :]])
    changes = with_totals(reconciled, after) - before
    lacking = (
        np.isnan(changes).all(axis=1) & structure.hierarchy.is_leaf[structure.series_of]
    )
    if lacking.any():
        raise ValueError(
            "`base` and `reconciled` do not both have values for the series "
            f"{structure.keys.describe(np.flatnonzero(lacking))}. Give both the same "
            "series."
        )
    moved = np.nansum(np.abs(changes), axis=1)
    size = np.nansum(np.abs(np.where(np.isnan(changes), 0, before)), axis=1)
    # A series that is moved away from zero counts as moved by its whole size.
    percent = 100 * divide_or_zero(moved, np.where(size > 0, size, moved))
    percent[percent < 1e-9] = 0
    percent[np.nansum(changes, axis=1) < 0] *= -1
    return percent


def _colour_scale(moves: Floats, level: np.ndarray) -> Any:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    # A few series near zero move by huge percentages, and would wash out the rest.
    by_level = pd.Series(np.abs(moves)).groupby(level).quantile(0.95, "higher")
    limit = by_level.max() or np.abs(moves).max() or 1.0
    shades = LinearSegmentedColormap.from_list("moves", [ORANGE, "#f0efec", BLUE], 255)
    return ScalarMappable(Normalize(-limit, limit), shades)


def _percents(moves: Floats, limit: float) -> np.ndarray:
    """Return the moves as text, with as many decimals as the limit needs."""
    digits = int(np.clip(1 - np.floor(np.log10(limit)), 0, 5))
    texts = (f"{move:+,.{digits}f}%" if move else "0%" for move in moves)
    return np.array([text.replace("-", "−") for text in texts])


class _Panel:
    """One tree of labelled boxes. Lengths are in inches."""

    def __init__(
        self,
        keys: Keys,
        boxes: _Icicle,
        moves: Floats,
        percents: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        self.keys, self.boxes, self.moves, self.percents = keys, boxes, moves, percents
        self.named = keys.canonical() != 0
        n_ends = int(boxes.is_end.sum())
        self.height = n_ends * (_ROW if n_ends <= 30 else 0.17)
        if n_ends > EVEN_ROWS:
            self.height = 8.0
        roomy = boxes.height * self.height >= _LEAST_ROW
        self.labels = {box: self._label(box) for box in np.flatnonzero(roomy).tolist()}
        cramped = np.flatnonzero(~roomy & (moves != 0))
        self.callouts = cramped[np.argsort(-np.abs(moves[cramped]))[:_N_CALLOUTS]]
        columns = range(boxes.column.max() + 1)
        self.headings = [
            shortened(
                ", ".join(dict.fromkeys(levels[boxes.column == i])), _LONGEST_LABEL
            )
            for i in columns
        ]
        self.widths = np.array([0.3 + 0.08 * len(x) for x in self.headings]).clip(0.9)
        for box, label in self.labels.items():
            needed = 0.38 + _CHARACTER * _length(label + self.percents[box])
            self.widths[boxes.column[box]] = max(self.widths[boxes.column[box]], needed)
        longest = max((_length(self._callout(box)) for box in self.callouts), default=0)
        self.margin = 0.45 + _CHARACTER * longest if longest else 0.0
        self.width = self.widths.sum() + self.margin

    def draw(self, axes: Any, colours: Any, width: float) -> None:
        from matplotlib.collections import PolyCollection

        boxes = self.boxes
        widths = self.widths * (width - self.margin) / self.widths.sum()
        starts = np.cumsum(widths) - widths
        left = starts[boxes.column]
        right = left + widths[boxes.column] - 0.03
        height = boxes.height * self.height
        gap = np.where(height > 0.1, 0.012, 0.0)
        top = boxes.top * self.height + gap
        bottom = top + height - 2 * gap
        middle = (top + bottom) / 2
        corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
        fills = colours.to_rgba(self.moves)
        axes.add_collection(
            PolyCollection(
                list(corners.transpose(2, 0, 1)),
                facecolors=fills,
                linewidths=0,
                antialiased=False,
            )
        )
        text = {"va": "center", "fontsize": 8, **PLAIN}
        for box, label in self.labels.items():
            dark = fills[box, :3] @ [0.3, 0.59, 0.11] < 0.5
            style = {"color": "white" if dark else INK, "clip_on": True, **text}
            axes.text(left[box] + 0.06, middle[box], label, **style)
            move = self.percents[box]
            axes.text(right[box] - 0.06, middle[box], move, ha="right", **style)
        callouts = self.callouts[np.argsort(middle[self.callouts])]
        edge = width - self.margin
        for box, y in zip(
            callouts, _spread(middle[callouts], self.height), strict=True
        ):
            path = [right[box], edge, edge + 0.25], [middle[box], middle[box], y]
            axes.plot(*path, color=GREY, linewidth=0.5)
            axes.text(
                edge + 0.3, y, self._callout(box), color=INK, clip_on=True, **text
            )
        headings = list(zip(starts + 0.06, self.headings, strict=True))
        if len(callouts):
            headings.append((edge + 0.3, "moved most"))
        for x, heading in headings:
            axes.text(x, -0.12, heading, color=INK, weight="bold", **text)
        axes.set(xlim=(0, width), ylim=(self.height, -0.24))
        axes.set_axis_off()

    def _label(self, box: int) -> str:
        """Name a box by what its key adds to that of the box to its left."""
        parent = self.boxes.parent[box]
        is_new = self.keys.codes[:, box] != self.keys.codes[:, parent]
        own = self.named[:, box] & (is_new | ~self.named[:, parent] | (parent < 0))
        return shortened(name_of(self.keys, box, own), _LONGEST_LABEL)

    def _callout(self, box: int) -> str:
        """Name a box in the margin."""
        return f"{self.percents[box]}  {short_name(self.keys, box, _LONGEST_LABEL)}"


def _length(label: str) -> float:
    """Return a label's width in ordinary characters."""
    wide = sum(east_asian_width(x) in "WF" or x in "MW" for x in label)
    return len(label) + 0.7 * wide + 0.2 * sum(x.isupper() for x in label)


def _spread(wanted: Floats, height: float) -> Floats:
    """Move sorted places apart, within a height, until their labels fit."""
    rows: Ints = np.arange(len(wanted))
    slack = np.maximum.accumulate(np.maximum(wanted - 0.17 * rows, 0.08))
    return np.asarray(
        np.minimum(slack, height - 0.17 * len(wanted) + 0.08) + 0.17 * rows
    )
