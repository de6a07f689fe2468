"""Read a hierarchy, and sort its series into levels with readable names."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ..core._arrays import Bools, Ints
from ..frames._forms import read
from ..frames._table import Table

TOP = "total"
ALL = "all"


def read_series(data: Any, argument: str, sums: Any, quiet: bool = False) -> Table:
    """Read data in any form but that of a single series, which has no levels."""
    table, form = read(data, argument, sums is not None, quiet)
    if form.shape == "single":
        raise ValueError(
            f"`{argument}` must have one index level per level of the hierarchy, then "
            "time. If it has a column per series, pass `sums` to say how they add up."
        )
    return table


def levels_of(named: Bools, names: Sequence[Hashable]) -> tuple[list[str], Ints]:
    """Return the names of the levels from the top down, and the level of each series.

    ``named`` is (index levels, series) and marks the labels that are not totals. Series
    with the same marks share a level.
    """
    groupings, level = np.unique(named.T, axis=0, return_inverse=True)
    order = np.lexsort((-np.arange(len(groupings)), groupings.sum(axis=1)))
    words = [f"level_{i + 1}" if x is None else str(x) for i, x in enumerate(names)]
    within = _nested_within(groupings)
    titles = [
        " x ".join(words[i] for i in np.flatnonzero(marks & ~within[marks].any(axis=0)))
        or TOP
        for marks in groupings[order]
    ]
    return numbered(titles, taken=[ALL]), np.argsort(order)[level.ravel()]


def levels_by_depth(depths: Ints, related: Bools) -> tuple[list[str], Ints]:
    """Return what `levels_of` does, given the number of sums above each series."""
    used, level = np.unique(np.where(related, depths, len(depths)), return_inverse=True)
    names = {0: TOP, len(depths): "in no sum"}
    return [names.get(depth, f"level_{depth}") for depth in used.tolist()], level


def numbered(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Make names distinct, by numbering those that come again."""
    seen, result = set(taken), []
    for name in names:
        unique, count = name, 1
        while unique in seen:
            count += 1
            unique = f"{name} ({count})"
        seen.add(unique)
        result.append(unique)
    return result


def _nested_within(groupings: Bools) -> Bools:
    """Mark (i, j) where index level i subdivides j, so its name stands for both."""
    implies = np.asarray((groupings[:, :, None] <= groupings[:, None, :]).all(axis=0))
    is_later = np.tri(len(implies), k=-1) > 0
    return np.asarray(implies & (~implies.T | is_later))
