"""The keys that name series, held as codes into the labels of each level."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._storage import stored
from ..core._arrays import Bools, Ints, find_keys, pack

TOTAL = "__total"


@stored
@dataclass(frozen=True, eq=False)
class Keys:
    """Series keys, stored as a pandas MultiIndex stores them.

    Attributes
    ----------
    levels : the labels of each level, with the caller's dtype and name.
    codes : (levels, series) positions in ``levels``, or -1 for a null label.
    """

    levels: list[pd.Index]
    codes: Ints

    @classmethod
    def of_tuples(cls, keys: Sequence[tuple[Any, ...]]) -> "Keys":
        levels, codes = [], []
        for labels in zip(*keys, strict=True):
            level_codes, level = pd.factorize(np.array(labels, dtype=object))
            levels.append(pd.Index(level, dtype=object))
            codes.append(level_codes)
        return cls(levels, np.array(codes))

    def __len__(self) -> int:
        return self.codes.shape[1]

    @property
    def names(self) -> list[Hashable]:
        return [level.name for level in self.levels]

    @cached_property
    def _marks(self) -> list[tuple[int, int]]:
        """The codes of the total and of the empty label in each level, or -1."""
        return [(position(level, TOTAL), position(level, "")) for level in self.levels]

    def take(self, rows: Ints | Bools) -> "Keys":
        return replace(self, codes=self.codes[:, rows])

    def distinct(self) -> tuple["Keys", Ints | None]:
        """Drop repeated keys, and say where each key went; None if none repeats."""
        packed = pack(row + 1 for row in self.codes)
        if len(packed) < 1 << 20 and np.diff(np.sort(packed)).all():
            return (
                self,
                None,
            )  # Sorting is quicker than hashing, while it fits the cache.
        series, distinct = pd.factorize(packed)
        if len(distinct) == len(series):
            return self, None
        some_row = np.empty(len(distinct), dtype=np.intp)
        some_row[series] = np.arange(len(series))
        return self.take(some_row), series

    def joined(self, others: "Keys", argument: str) -> "Keys":
        """Append keys that may have other labels."""
        others = self._in_own_level_order(others, argument)
        levels, codes = [], []
        for mine, theirs, row in zip(
            self.levels, others.levels, others.codes, strict=True
        ):
            is_new = mine.astype(object).get_indexer(theirs.astype(object)) < 0
            level = (
                mine.append(theirs[is_new]).rename(mine.name) if is_new.any() else mine
            )
            places = level.astype(object).get_indexer(theirs.astype(object))
            levels.append(level)
            codes.append(np.append(places, -1)[row])
        return Keys(levels, np.hstack([self.codes, np.array(codes, self.codes.dtype)]))

    def index(self) -> pd.Index:
        """Return the keys as a pandas index."""
        index = pd.MultiIndex(
            self.levels, list(self.codes), names=self.names, verify_integrity=False
        )
        return index if len(self.levels) > 1 else index.get_level_values(0)

    def describe(self, rows: Ints, most: int = 8) -> str:
        """Name some rows in a message."""
        named = ", ".join(map(repr, self.take(rows[:most]).index().tolist()))
        return named + (f" and {len(rows) - most:,} more" if len(rows) > most else "")

    def blanks(self) -> Bools:
        """Mark the null and empty labels, with the shape of ``codes``."""
        blank = self.codes < 0
        for row, codes, (_, empty) in zip(blank, self.codes, self._marks, strict=True):
            if empty >= 0:
                row |= codes == empty
        return blank

    def canonical(self) -> Ints:
        """Return the codes plus one, with 0 for a total and where a branch has ended.

        A null or empty label that the branch goes on from is one past the last code.
        """
        result = self.codes + 1
        for row, places in zip(result, self._marks, strict=True):
            for place in places:
                if place >= 0:
                    row *= row != place + 1
        if len(result) > 2 and (blanks := self.blanks())[1:-1].any():
            _name_skipped_levels(result, blanks, [len(x) + 1 for x in self.levels])
        return result

    def find(self, other: "Keys", argument: str) -> Ints:
        """Return the row here of each of the other keys, or -1."""
        other = self._in_own_level_order(other, argument)
        pairs = list(zip(self.levels, other.levels, strict=True))
        same_labels = all(_same_labels(mine, theirs) for mine, theirs in pairs)
        if same_labels and np.array_equal(self.codes, other.codes):
            return np.arange(len(self))
        levels, codes = [], []
        for row, (mine, theirs) in zip(other.codes, pairs, strict=True):
            mine, theirs = mine.astype(object), theirs.astype(object)
            place = mine.get_indexer(theirs)
            if (new := place < 0).any():
                place[new] = len(mine) + np.arange(np.count_nonzero(new))
                mine = pd.Index(np.concatenate([mine, theirs[new]]), dtype=object)
            levels.append(mine)
            codes.append(np.append(place, -1)[row])
        both = Keys(levels, np.hstack([self.codes, codes])).canonical()
        return find_keys(both[:, len(self) :], both[:, : len(self)])

    def _in_own_level_order(self, other: "Keys", argument: str) -> "Keys":
        names = self.names
        if len(other.levels) != len(names):
            raise ValueError(
                f"`{argument}` has {len(other.levels)} index levels besides time, but "
                f"the hierarchy has {len(names)}. Give both the same levels."
            )
        if len(set(names)) < len(names) or set(names) != set(other.names):
            return other
        order = [other.names.index(name) for name in names]
        if order == sorted(order):
            return other
        return Keys([other.levels[i] for i in order], other.codes[order])

    def extended(self, canonical: Ints, empty: bool = False) -> "Keys":
        """Append keys given in the form of `canonical`.

        A skipped level is written as it is here, or with ``empty`` as "".
        """
        levels, added = [], canonical - 1
        for row, own, level in zip(added, self.codes, self.levels, strict=True):
            skipped = row == len(level)
            level = _with_label(level, TOTAL)
            row[row < 0] = position(level, TOTAL)
            if skipped.any():
                level = _with_label(level, "") if empty else level
                row[skipped] = -1 if (own < 0).any() else position(level, "")
            levels.append(level)
        return Keys(levels, np.hstack([self.codes, added], dtype=np.int32))

    def without_blanks(self) -> "Keys":
        """Write blanks as totals where a branch has ended, and elsewhere as ""."""
        return self.take(np.zeros(0, dtype=int)).extended(self.canonical(), empty=True)

    def sorted(self) -> tuple["Keys", Ints]:
        """Return the keys in the order of ``sort_index``, and their present rows."""
        levels, codes = [], np.empty_like(self.codes)
        for new, old, level in zip(codes, self.codes, self.levels, strict=True):
            used = np.flatnonzero(np.bincount(old + 1, minlength=2)[1:])
            used = used[_label_order(level[used])]
            rank = np.full(len(level) + 1, len(used))
            rank[used] = np.arange(len(used))
            new[:] = rank[old]
            levels.append(level[used])
        order = np.argsort(pack(codes), kind="stable")
        codes[self.codes < 0] = -1
        return Keys(levels, codes[:, order]), order


def position(level: pd.Index, label: str) -> int:
    """Return where a text label is in a level, or -1."""
    if level.dtype.kind in "iufbmM" or label not in level:
        return -1
    return int(level.get_loc(label))


def _same_labels(mine: pd.Index, theirs: pd.Index) -> bool:
    # For a few labels, lists are many times quicker than pandas.
    return mine.tolist() == theirs.tolist() if len(mine) < 64 else mine.equals(theirs)


def _name_skipped_levels(canonical: Ints, blanks: Bools, codes: list[int]) -> None:
    """Give a code, in place, to the blanks that stand for a level that a branch skips.

    That is the state in (Denmark, null, Aarhus), and so in (Denmark, null, total).
    """
    goes_on = canonical != 0
    for level in range(len(canonical) - 2, 0, -1):
        goes_on[level] |= blanks[level] & goes_on[level + 1]
    for level in range(1, len(canonical) - 1):
        skips = blanks[level] & goes_on[level]
        if skips.any():
            above = pack(canonical[:level])
            covers = np.isin(above, above[skips]) | (canonical[level - 1] == 0)
            subtotal = blanks[level] & ~blanks[level + 1 :].all(axis=0) & covers
            canonical[level, skips | subtotal] = codes[level]


def _with_label(level: pd.Index, label: str) -> pd.Index:
    if position(level, label) >= 0:
        return level
    if isinstance(level, pd.CategoricalIndex):
        if label not in level.categories:
            level = level.add_categories(label)
    elif not isinstance(level.dtype, pd.StringDtype):
        return pd.Index([*level.tolist(), label], dtype=object, name=level.name)
    return level.insert(len(level), label)


def _label_order(level: pd.Index) -> Ints:
    try:
        return np.asarray(level.argsort())
    except TypeError:
        # Mixed labels: numbers before text, as pandas has them.
        labels = [
            (0, label, "") if pd.api.types.is_number(label) else (1, 0, str(label))
            for label in level
        ]
        return np.array(sorted(range(len(labels)), key=labels.__getitem__))
