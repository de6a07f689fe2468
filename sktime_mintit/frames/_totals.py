"""Add the totals to a frame of bottom series."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import MissingValueWarning, warn
from ..core._arrays import Bools, Ints, find_keys
from ..core._missing import missing_values
from ._aggregate import Rules, aggregate, column_rules
from ._forms import as_pandas, is_flat, is_polars, read
from ._keys import Keys
from ._labels import refuse_row_ids
from ._limits import check_cells, check_groupings
from ._structure import Structure
from ._table import Table, has_series_keys, kept, long_index, small
from .long_tables._columns import AnyTable, assemble, columns_of
from .long_tables._long import LongRows, Roles, as_marks, with_marks
from .long_tables._nulls import warn_of_false_totals
from .long_tables._value_columns import date_columns


def add_totals(
    y: AnyTable,
    crossed: Hashable | Sequence[Any] | None = None,
    agg: Rules = "sum",
    *,
    levels: Hashable | Sequence[Hashable] | None = None,
    time: Hashable | None = None,
    total: Hashable | Sequence[Hashable] | None = None,
) -> AnyTable:
    """Add the totals of a hierarchy to its bottom series.

    Rows that are given stay as they are, totals included. A total that is added covers
    the series that have a value on each date.

    Parameters
    ----------
    y : pd.DataFrame, pd.Series or polars.DataFrame
        One index level per level of the hierarchy, coarse to fine, then time; or, with
        ``levels`` and ``time``, a long table.
    crossed : level or list, optional
        Levels that cut across the others, by name or position. Each item of a list is
        one more dimension: a level, or a tuple of levels that are nested among
        themselves, such as ``[("category", "item")]``.
    agg : {"sum", "mean", "first"} or dict, default="sum"
        How a column is carried up, for all columns or by column name. Exogenous data
        such as a temperature wants ``"mean"``, which is taken over the bottom series.
        The text columns of a long table are null in added rows, unless ``"first"``.
    levels : name or list of names, optional
        The columns of labels in a long table, coarse to fine. A null there marks a
        total, as in `reconcile`.
    time : name, optional
        Its column of dates, which may be text.
    total : label or list of labels, optional
        What marks the totals that ``y`` already has, such as ``"All"``. Without it they
        would count as bottom series.

    Returns
    -------
    like ``y``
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
    >>> table = pd.DataFrame({"drink": ["tea", "wine"], "year": 2024, "sales": [1, 2]})
    >>> add_totals(table, levels="drink", time="year")
         drink  year  sales
    0  __total  2024    3.0
    1      tea  2024    1.0
    2     wine  2024    2.0
    """
    if levels is not None or time is not None or is_polars(y):
        roles = replace(Roles.of(y, levels, time, total=total), keep_ends=True)
        return _add_to_long(y, crossed, agg, roles)
    y = as_pandas(y)
    if total is not None and has_series_keys(y):
        y = with_marks(y, as_marks(total), "y")
    # `Table` explains why a frame with no keys has no totals.
    table = Table(y, "y") if is_flat(y) else read(y, "y")[0]
    keys, _, keep, columns = _carry_up(table, _with_totals(table, crossed), agg)
    return table.layout.build(columns, long_index(keys, table.dated, keep))


def _with_totals(table: Table, crossed: Any) -> Structure:
    refuse_row_ids(table)
    structure = Structure.of(table.keys, "y", _groupings(table.keys.names, crossed))
    check_cells(len(structure.keys), len(table.times), "y")
    return structure


def _carry_up(
    table: Table, structure: Structure, agg: Rules
) -> tuple[Keys, Ints, Bools, list[np.ndarray]]:
    """Compute the result's rows.

    Return its sorted keys, the place among them of each given key, the marks of the
    (key, date) cells that get a row, and each column's values in those rows.
    """
    rows = np.flatnonzero(~repeats_its_leaf(structure))
    keys, order = structure.keys.take(rows).sorted()
    given = np.argsort(order)[: structure.n_given]
    series = structure.series_of[rows[order]]
    keep = np.zeros((len(keys), len(table.times)), dtype=bool)
    rules, columns = column_rules(agg, table, "sum", "agg"), []
    for place, rule in enumerate(rules):
        values = aggregate(table, place, rule, structure, series[given])
        if rule == "sum" and len(keys) > len(given):
            _warn_of_missing_values(structure, values)
        values = values.take(series, axis=0)
        if values.dtype != object:
            values[given] = own = table.wide(place)
            table.refuse(np.isinf(own), "an infinite value", "Replace it.")
        keep |= pd.notna(values)
        columns.append(values)
    keep[given] = table.present()
    by_default = [
        x for x in table.layout.labels if isinstance(agg, str) or x not in agg
    ]
    if len(by_default) > 1 and (isinstance(agg, Mapping) or agg == "sum"):
        _warn_of_summed_dates([x for x in date_columns(table) if x in by_default])
    # One at a time, so that each array is freed before the next is copied.
    return keys, given, keep, [kept(columns.pop(0), keep) for _ in rules]


def _add_to_long(y: AnyTable, crossed: Any, agg: Rules, roles: Roles) -> AnyTable:
    """Add rows to a long table. They copy its dates, and text if ``agg`` asks."""
    if isinstance(y, pd.DataFrame | pd.Series):
        in_index = [name for name in roles.names if name in y.index.names]
        if moved := [name for name in in_index if name not in columns_of(y, "y")]:
            y = y.reset_index(moved)
    table, _ = read(y, "y", roles=roles)
    assert isinstance(table, LongRows)
    own_rows = small(np.arange(len(y)) if table.rows is None else table.rows)
    others = [
        name for name in y.columns if name not in [*table.layout.labels, *roles.names]
    ]
    # Text is carried up as the number of its row.
    for name in others:
        rule = agg.get(name) if isinstance(agg, Mapping) else agg
        if rule == "first":
            is_null = columns_of(y[[name]], "y")[name].isna().to_numpy()[own_rows]
            table.frame[name] = np.where(is_null, np.nan, own_rows)
        elif rule is not None and isinstance(agg, Mapping):
            raise ValueError(f"`agg` must be 'first' for {name!r}, which is no number.")
    has_nulls, table = table.has_nulls, table.with_values(table.frame)
    structure = _with_totals(table, crossed)
    keys, given, keep, columns = _carry_up(table, structure, agg)
    if has_nulls and column_rules(agg, table, "sum", "agg")[0] == "sum":
        warn_of_false_totals(table, structure)

    values = dict(zip(table.layout.labels, columns, strict=True))
    row_of = np.full(keep.shape, -1, dtype=own_rows.dtype)
    row_of[given] = table.spread(own_rows, -1)
    rows = kept(row_of, keep)
    sources = dict.fromkeys(others, rows)
    for name in values.keys() & others:
        first = np.nan_to_num(values.pop(name), nan=-1).astype(np.intp)
        sources[name] = np.where(rows < 0, first, rows)
    sources[roles.time] = kept(np.where(row_of < 0, row_of.max(axis=0), row_of), keep)
    counts = np.count_nonzero(keep, axis=1)
    labels = {
        level.name: (np.repeat(small(codes), counts), level)
        for level, codes in zip(keys.levels, keys.codes, strict=True)
    }
    return assemble(y, sources, labels, values)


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
        [[0], np.where(place < 0, len(own) + 1, place) + 1, [len(own) + 2] * 2]
    )


def _warn_of_missing_values(structure: Structure, values: np.ndarray) -> None:
    if not np.isnan(values.sum()):
        return
    lacking = missing_values(values).any(axis=1) & structure.hierarchy.is_leaf
    if lacking.any():
        warn(
            f"The series {structure.describe(np.flatnonzero(lacking))} have gaps in "
            "time, and the added totals leave them out on those dates. That is right "
            "if an absent row means zero. Otherwise fill in the missing values first.",
            MissingValueWarning,
        )


def _warn_of_summed_dates(names: list[Hashable]) -> None:
    if names:
        warn(
            f"The columns {names} are the same for every series, as a year is, but "
            "were summed like the others. Drop them, or pass "
            f"agg={{{names[0]!r}: 'first'}}."
        )
