"""A hierarchy together with the keys that name its series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._storage import stored
from ..core._arrays import Bools, Floats, Ints, find_keys, pack
from ..core.structure._hierarchy import Hierarchy, from_families
from ..core.structure._keys import (
    EmptyTotalError,
    is_crossed,
    leaf_rows,
    read_hierarchy,
)
from ._keys import TOTAL, Keys
from ._limits import check_groupings


@stored
@dataclass(frozen=True, eq=False)
class Structure:
    """A hierarchy and its keys, which are called rows here.

    A parent and its only child are two rows, but one series.

    Attributes
    ----------
    keys : the ``n_given`` keys of the caller, then the totals that were added.
    series_of : the series of each row.
    sum_depths : the depth of each row, where ``sums`` decide it.
    """

    keys: Keys
    n_given: int
    hierarchy: Hierarchy
    series_of: Ints
    sum_depths: Ints | None = None

    @classmethod
    def of(
        cls, keys: Keys, argument: str, groupings: Sequence[Bools] = ()
    ) -> "Structure":
        """Read the hierarchy, after adding the absent totals of some groupings.

        A grouping marks the levels that its totals name.
        """
        n_given = len(keys)
        canonical = keys.canonical()
        blanks = keys.blanks()
        if blanks.any():
            _check_blanks(keys, canonical, blanks, argument)
        if len(groupings):
            added = _absent_totals(canonical, groupings)
            keys, canonical = keys.extended(added), np.hstack([canonical, added])
        spelling = None
        if blanks.any():
            _, rows, spelling = np.unique(pack(canonical), True, True)
            canonical = canonical[:, rows]
        if is_crossed(canonical).any():
            check_groupings(len(np.unique(pack((canonical != 0) * 1))), argument)
        try:
            hierarchy, series_of = read_hierarchy(canonical)
        except EmptyTotalError as error:
            empty = error.args[0] if spelling is None else rows[error.args[0]]
            raise ValueError(
                f"`{argument}` has the totals {keys.describe(empty)}, which no bottom "
                "series matches. Add their bottom series, or drop them."
            ) from None
        series_of = series_of if spelling is None else series_of[spelling]
        return cls(keys, n_given, hierarchy, series_of)

    @classmethod
    def with_totals(cls, keys: Keys, argument: str) -> "Structure":
        """Read the hierarchy, after adding the absent totals of its tree."""
        return cls.of(keys, argument, list(np.tri(len(keys.levels), k=-1, dtype=bool)))

    @classmethod
    def unrelated(cls, keys: Keys, argument: str = "y") -> "Structure":
        """Treat every key as a series that is part of no sum."""
        rows = np.arange(len(keys))
        hierarchy = from_families(len(keys), rows[:0], rows[:0], rows, True)
        return cls(keys, len(keys), hierarchy, rows)

    @property
    def n_series(self) -> int:
        return self.hierarchy.n_series

    def depths(self) -> Ints:
        """Return the number of labels in each row's key, or of sums above it."""
        if self.sum_depths is not None:
            return self.sum_depths
        return np.asarray(np.count_nonzero(self.keys.canonical(), axis=0))

    def main_rows(self) -> Ints:
        """Return the row that stands for each series.

        It is the topmost given row; else the grand total; else the lowest added row.
        """
        depths = self.depths()
        added = np.arange(len(depths)) >= self.n_given
        from_below = added & (depths > 0)
        order = np.lexsort((np.where(from_below, -depths, depths), from_below, added))
        return order[np.unique(self.series_of[order], return_index=True)[1]]

    def index(self, series: Ints) -> pd.Index:
        """Return the keys of some series."""
        return self.keys.take(self.main_rows()[series]).index()

    def describe(self, series: Ints) -> str:
        """Name some series in a message."""
        return self.keys.describe(self.main_rows()[series])

    def find(self, keys: Keys, argument: str) -> Ints:
        """Return the series of each key, or -1."""
        return np.append(self.series_of, -1)[self.keys.find(keys, argument)]

    def find_key(self, key: Any) -> tuple[tuple[Any, ...], int]:
        """Fill up a key with totals, and return it with its series, or with -1."""
        n_levels = len(self.keys.levels)
        labels = tuple(key) if isinstance(key, tuple | list) else (key,)
        labels += (TOTAL,) * (n_levels - len(labels))
        if len(labels) > n_levels:
            return labels, -1
        return labels, int(self.find(Keys.of_tuples([labels]), "key")[0])

    def known_rows(self, keys: Keys, argument: str) -> Ints:
        """Return the row of each key, and refuse keys that have none."""
        rows = self.keys.find(keys, argument)
        if (rows < 0).any():
            raise ValueError(
                f"`{argument}` has series that were not seen in fit: "
                f"{keys.describe(np.flatnonzero(rows < 0))}. Drop them, or fit again "
                "on data that has them."
            )
        return rows

    def by_series(self, values: Floats, series: Ints) -> Floats:
        """Average the rows of each series, skipping NaN and rows whose series is -1."""
        if np.array_equal(series, np.arange(self.n_series)):
            return values
        rows = np.flatnonzero(series >= 0)
        if np.bincount(series[rows], minlength=1).max() <= 1:
            result = np.full((self.n_series, values.shape[1]), np.nan)
            result[series[rows]] = values if len(rows) == len(values) else values[rows]
            return result
        shape = self.n_series, len(series)
        add = sparse.csr_array((np.ones(len(rows)), (series[rows], rows)), shape)
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return np.asarray(
                add @ np.where(known, values, 0.0) / (add @ (known * 1.0))
            )

    def by_priority(self, values: Floats) -> Floats:
        """Give each series the values of its topmost given row that has one."""
        given = slice(self.n_given)
        return topmost(
            values, self.series_of[given], self.depths()[given], self.n_series
        )


def topmost(values: Floats, series: Ints, depths: Ints, n_series: int) -> Floats:
    """Give each series the value of its least deep row that has one; skip series -1."""
    result = np.full((n_series, values.shape[1]), np.nan)
    if series.min(initial=0) >= 0 and np.bincount(series).max(initial=0) <= 1:
        result[series] = values
        return result
    for depth in np.unique(depths)[::-1]:
        rows = np.flatnonzero((depths == depth) & (series >= 0))
        new = values[rows]
        result[series[rows]] = np.where(np.isnan(new), result[series[rows]], new)
    return result


def _absent_totals(canonical: Ints, groupings: Sequence[Bools]) -> Ints:
    distinct = _distinct(canonical)
    leaves = distinct[:, leaf_rows(distinct)]
    totals = [_distinct(leaves * named[:, None]) for named in groupings]
    candidates = _distinct(np.hstack(totals))
    return candidates[:, find_keys(candidates, canonical) < 0]


def _distinct(canonical: Ints) -> Ints:
    return canonical[:, np.unique(pack(canonical), return_index=True)[1]]


def _check_blanks(keys: Keys, canonical: Ints, blanks: Bools, argument: str) -> None:
    """Allow null and empty labels only where a branch ends or skips a level."""
    distinct = _distinct(canonical)
    skips = blanks & (canonical != 0)
    ends = np.flatnonzero((blanks & ~skips).any(axis=0))
    leaves = distinct[:, leaf_rows(distinct)]
    wrong: Ints = ends[find_keys(canonical[:, ends], leaves) < 0]
    problem = "where no branch ends"
    if not len(wrong):
        wrong = _like_crossed_totals(canonical, skips, leaves)
        problem = "which could be a crossed total or a series of its own"
    if len(wrong):
        raise ValueError(
            f"`{argument}` has a null or empty label in {keys.describe(wrong)}, "
            f"{problem}. Write {TOTAL!r} there if the series is a total, and "
            "otherwise a name such as 'Other'."
        )


def _like_crossed_totals(canonical: Ints, skips: Bools, leaves: Ints) -> Ints:
    """Return the leaves that would cover others if their skipped levels were totals."""
    rows = np.flatnonzero(skips.any(axis=0))
    rows = rows[find_keys(canonical[:, rows], leaves) >= 0]
    found = [rows[:0]]
    for pattern in np.unique(skips[:, rows], axis=1).T:
        alike = rows[(skips[:, rows] == pattern[:, None]).all(axis=0)]
        others = leaves[:, find_keys(leaves, canonical[:, alike]) < 0]
        covered = find_keys(canonical[~pattern][:, alike], others[~pattern])
        found.append(alike[covered >= 0])
    return np.sort(np.concatenate(found))
