"""Decide which null labels of a long table stand for totals."""

import numpy as np
import pandas as pd

from ..._warnings import LabelWarning, warn
from ...core._arrays import Bools, Ints, find_keys, pack
from .._aggregate import aggregate
from .._keys import TOTAL, Keys, position
from .._labels import with_total
from .._structure import Structure
from .._table import Table

_A_NAME = "a name such as 'Other'"
# By this share of its parts, a total in a history and a level of forecasts may be off.
_TOLERATED = {"y": 0.05, "forecasts": 0.25}


def nulls_as_totals(runs: Keys, argument: str, keep_ends: bool) -> Keys:
    """Write as ``TOTAL`` the nulls that stand for a total, as ROLLUP and CUBE give.

    A null is a total if some other series has a label there and fits the rest of the
    key. The nulls that remain are levels that a series does not have. Where those end a
    branch, both readings mean the same, and only ``keep_ends`` asks for them to stay.
    """
    nulls = runs.codes < 0
    has_marks = any(position(level, TOTAL) >= 0 for level in runs.levels)
    if keep_ends or has_marks or (nulls[:-1] > nulls[1:]).any():
        keys, series = runs.distinct()
        nulls = _total_nulls(keys, argument, has_marks)
        nulls = nulls if series is None else nulls[:, series]
    return _written(runs, nulls)


def _written(keys: Keys, totals: Bools) -> Keys:
    levels, codes = [with_total(level) for level in keys.levels], keys.codes.copy()
    for row, level, is_total in zip(codes, levels, totals, strict=True):
        row[is_total] = position(level, TOTAL)
    return Keys(levels, codes)


def _total_nulls(keys: Keys, argument: str, has_marks: bool) -> Bools:
    nulls = keys.codes < 0
    labels = _labels(keys)
    named = labels != 0
    at_end = ~np.logical_or.accumulate(named[::-1])[::-1]
    totals, partial = np.zeros_like(nulls), np.zeros(len(keys), dtype=bool)
    kind = pack(named * 1)
    for some_kind in np.unique(kind[nulls.any(axis=0)]):
        rows = np.flatnonzero(kind == some_kind)
        pattern = named[:, rows[0]]
        as_fine = named[pattern].all(axis=0)
        for level in np.flatnonzero(nulls[:, rows].any(axis=1)):
            parts = labels[:, as_fine & named[level]] * pattern[:, None]
            has_parts = find_keys(labels[:, rows], parts) >= 0
            totals[level, rows] = has_parts & nulls[level, rows]
            # CUBE leaves no series out, so a stray match may be a coincidence.
            is_across = not at_end[level, rows[0]] and has_parts.any()
            if is_across and (find_keys(parts, labels[:, rows]) < 0).any():
                partial[rows] |= totals[level, rows]
                if not has_parts.all():
                    raise ValueError(
                        f"`{argument}` has null labels that may be totals, as in "
                        f"{keys.describe(rows[has_parts], 1)}, or a level that a "
                        f"series lacks, as in {keys.describe(rows[~has_parts], 1)}. "
                        f"Write {TOTAL!r} for a total, and otherwise {_A_NAME}."
                    )
    totals |= nulls & at_end & ((totals | ~nulls) & at_end).any(axis=0)
    if has_marks:
        written = pack(_written(keys, totals).codes + 1)
        totals &= ~pd.Index(written).duplicated(keep=False)
    if len(doubtful := np.flatnonzero(totals.any(axis=0) & (partial | has_marks))):
        reason = "other totals have a label" if has_marks else "few series have one"
        warn(
            f"The null labels of {keys.describe(doubtful)} in `{argument}` are read as "
            f"totals, though {reason}. If they are series of their own, give them "
            f"{_A_NAME}.",
            LabelWarning,
        )
    return totals


def _labels(keys: Keys) -> Ints:
    """Return the codes plus one, with 0 for a total or a null."""
    codes = _written(keys, keys.codes < 0).codes
    totals = _written(keys, np.ones_like(codes, dtype=bool)).codes
    return np.where(codes == totals, 0, codes + 1)


def rolled_up_twice(keys: Keys) -> Bools:
    """Mark the keys that ROLLUP gives twice, as no series under them names a level."""
    labels = _labels(keys)
    twice = np.zeros(len(keys), dtype=bool)
    depth = np.count_nonzero(np.logical_or.accumulate(labels[::-1] != 0), axis=0)
    for level in range(1, len(labels)):
        rows = np.flatnonzero(depth == level)
        parents = labels[:level, labels[level] != 0]
        twice[rows] = find_keys(labels[:level, rows], parents) < 0
    return twice


def warn_of_false_totals(table: Table, structure: Structure) -> bool:
    """Warn of totals far from their parts, in a table with null labels; tell if so.

    A label that is merely unknown is read as a total too, and then does not add up.
    """
    series = structure.find(table.keys, table.argument)
    values = aggregate(table, 0, "sum", structure, series)
    parts = structure.hierarchy.sum_up(np.nan_to_num(values, copy=False))[series]
    given = table.wide(0)
    own, whole = (np.abs(x).sum(axis=1, where=~np.isnan(given)) for x in (given, parts))
    if table.argument == "forecasts":
        # One forecast may be far off, but hardly all the totals of a level together.
        level = np.unique(pack((_labels(table.keys) != 0) * 1), return_inverse=True)[1]
        own, whole = (np.bincount(level, x)[level] for x in (own, whole))
    is_far = np.abs(own - whole) > _TOLERATED[table.argument] * whole
    if len(rows := np.flatnonzero(is_far & ~structure.hierarchy.is_leaf[series])):
        warn(
            f"The totals {table.keys.describe(rows)} in `{table.argument}` are far "
            "from the sum of their parts. A null label stands for a total: if it is a "
            f"series of its own, give it {_A_NAME}. Note that read_csv takes 'NA' for "
            "a null, unless keep_default_na=False.",
            LabelWarning,
        )
    return len(rows) > 0
