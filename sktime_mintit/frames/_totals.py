"""Add the totals to a frame of bottom series."""

import math
from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import warn
from ..core._arrays import Bools, Ints, find_keys
from ._aggregate import Rules, aggregate, column_rules
from ._history import inner_gaps
from ._keys import Keys
from ._limits import check_cells, check_groupings
from ._structure import Structure
from ._table import Frame, Table, long_frame


def add_totals(
    y: Frame, crossed: Hashable | Sequence[Any] | None = None, agg: Rules = "sum"
) -> Frame:
    """Add the aggregates of a hierarchy to its bottom series.

    Rows that are given stay as they are, totals included. A total that is added covers
    the series that have a value on each date.

    Parameters
    ----------
    y : pd.DataFrame or pd.Series
        One index level per level of the hierarchy, coarse to fine, then time.
    crossed : level or list, optional
        Levels that cut across the others, by name or position. Each item of a list is
        one more dimension: a level, or a tuple of levels that are nested among
        themselves, such as ``[("category", "item")]``.
    agg : {"sum", "mean", "first"} or dict, default="sum"
        How a column is carried up, for all columns or by column name. Exogenous data
        such as a temperature wants ``"mean"``, which is taken over the bottom series.

    Returns
    -------
    pd.DataFrame or pd.Series
        The sorted data with its totals, which are labelled ``"__total"``.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_mintit import add_totals
    >>> index = pd.MultiIndex.from_product(
    ...     [["north", "south"], ["tea", "wine"], [2024]],
    ...     names=["region", "product", "year"],
    ... )
    >>> sales = pd.Series([1.0, 2.0, 3.0, 4.0], index)
    >>> add_totals(sales, crossed="product")
    region   product  year
    __total  __total  2024    10.0
             tea      2024     4.0
             wine     2024     6.0
    north    __total  2024     3.0
             tea      2024     1.0
             wine     2024     2.0
    south    __total  2024     7.0
             tea      2024     3.0
             wine     2024     4.0
    dtype: float64
    """
    table = Table(y, "y")
    rules = column_rules(agg, table, "sum", "agg")
    structure = Structure.of(table.keys, "y", _groupings(table.keys.names, crossed))
    check_cells(len(structure.keys), len(table.times), "y")
    n_given = structure.n_given
    rows = np.flatnonzero(~repeats_its_leaf(structure))
    present = table.present()
    keep = np.zeros((len(rows), len(table.times)), dtype=bool)
    columns = []
    for place, rule in enumerate(rules):
        by_series = aggregate(
            table, place, rule, structure, structure.series_of[:n_given]
        )
        values = by_series[structure.series_of[rows]]
        if values.dtype != object:
            values[:n_given] = table.wide(place)
            table.refuse(np.isinf(values[:n_given]), "an infinite value", "Replace it.")
        if rule == "sum":
            _warn_of_gaps(structure, by_series, present)
        keep |= pd.notna(values)
        columns.append(values)
    keep[:n_given] = present
    times = table.times
    if times.equals(y.index.levels[-1]):
        times = y.index.levels[-1]  # It may know its frequency.
    return long_frame(structure.keys.take(rows), times, columns, table.layout, keep)


def _groupings(names: list[Hashable], crossed: Any) -> list[Bools]:
    """Return the levels that each kind of total names."""
    if crossed is None:
        crossed = []
    dimensions = [
        [_level(names, level) for level in (item if _is_list(item) else [item])]
        for item in (crossed if _is_list(crossed) else [crossed])
    ]
    used = [level for dimension in dimensions for level in dimension]
    if len(set(used)) < len(used):
        raise ValueError("`crossed` has a level twice. List each level once.")
    dimensions.append([level for level in range(len(names)) if level not in used])
    check_groupings(math.prod(len(levels) + 1 for levels in dimensions), "crossed")
    groupings = []
    for depths in product(*(range(len(levels) + 1) for levels in dimensions)):
        named = np.zeros(len(names), dtype=bool)
        for levels, depth in zip(dimensions, depths, strict=True):
            named[levels[:depth]] = True
        groupings.append(named)
    return groupings[:-1]


def _is_list(item: Any) -> bool:
    return isinstance(item, list | tuple)


def _level(names: list[Hashable], level: Any) -> int:
    if level is not None and level in names:
        return names.index(level)
    if type(level) is int and 0 <= level < len(names):
        return level
    raise ValueError(
        f"`crossed` has {level!r}, which is not a level of `y`. Use one of {names}, or "
        "its position."
    )


def repeats_its_leaf(structure: Structure) -> Bools:
    """Mark added rows such as (B, BB, total) above a lone leaf spelled (B, BB, BB)."""
    keys = structure.keys
    added = np.arange(len(keys)) >= structure.n_given
    if not (added & structure.hierarchy.is_leaf[structure.series_of]).any():
        return np.zeros(len(keys), dtype=bool)
    canonical = keys.canonical()
    padded = canonical.copy()
    for level in range(1, len(padded)):
        repeated = _same_labels(keys, level)[padded[level - 1]]
        padded[level] = np.where(padded[level] == 0, repeated, padded[level])
    leaf = find_keys(padded, canonical[:, : structure.n_given])
    return np.asarray(
        added & (np.append(structure.series_of, -1)[leaf] == structure.series_of)
    )


def _same_labels(keys: Keys, level: int) -> Ints:
    """Translate the canonical codes of the level above into those of a level."""
    above, own = (keys.levels[i].astype(object) for i in (level - 1, level))
    place = own.get_indexer(above)
    return np.concatenate(
        [[0], np.where(place < 0, len(own), place) + 1, [len(own) + 1]]
    )


def _warn_of_gaps(structure: Structure, values: np.ndarray, present: Bools) -> None:
    gaps = inner_gaps(values).any(axis=1) & structure.hierarchy.is_leaf
    if gaps.any() and len(structure.keys) > len(present):
        warn(
            f"The series {structure.describe(np.flatnonzero(gaps))} have gaps, and the "
            "added totals leave them out on those dates. That is right if an absent "
            "row means zero. Otherwise fill the gaps first."
        )
