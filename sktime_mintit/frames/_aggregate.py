"""Carry a column from the leaves up to the totals, by a rule."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..core._arrays import Floats, Ints, chunks
from ..core.structure._hierarchy import Hierarchy
from ._history import fill_totals
from ._structure import Structure, topmost
from ._table import Table

Rules: TypeAlias = str | Mapping[Hashable, str]

RULES = ("sum", "mean", "first")


def column_rules(rules: Rules, table: Table, default: str, argument: str) -> list[str]:
    """Return the rule of each column. Those with no numbers default to "first"."""
    labels = table.layout.labels
    if isinstance(rules, str):
        default = rules
        rules = dict[Hashable, str]()
    if not isinstance(rules, Mapping) or not all(
        rule in RULES for rule in [default, *rules.values()]
    ):
        raise ValueError(
            f"`{argument}` must be one of {RULES}, or a dict from column names to them."
        )
    if unknown := [label for label in rules if label not in labels]:
        raise ValueError(
            f"`{argument}` names the columns {unknown}, but `{table.argument}` has "
            f"{labels}. Correct or remove those names."
        )
    # Text in a column that is to be summed is a mistake, and raises later.
    return [
        rules.get(
            label,
            default if default == "sum" or table.is_numeric(i) else "first",
        )
        for i, label in enumerate(labels)
    ]


def aggregate(
    table: Table, place: int, rule: str, structure: Structure, series: Ints
) -> np.ndarray:
    """Return a column for all series by date, keeping the totals that it has.

    ``series`` is the series of each of the table's keys, or -1 to ignore one.
    """
    hierarchy = structure.hierarchy
    if rule == "first" and not table.is_numeric(place):
        codes, labels = pd.factorize(table.column(place))
        wide = table.spread(np.where(codes < 0, np.nan, codes), np.nan)
        rows = np.full(len(series), -1)
        distinct, first = np.unique(series, return_index=True)
        rows[first] = distinct
        picked = _first(structure.by_series(wide, rows), structure)
        choices = np.array([*labels, None], dtype=object)
        return np.asarray(choices[np.nan_to_num(picked, nan=-1).astype(int)])
    depths = np.count_nonzero(table.keys.canonical(), axis=0)
    given = topmost(table.wide(place), series, depths, structure.n_series)
    if rule == "sum":
        return fill_totals(given, hierarchy, copy=False)
    if rule == "first":
        return _first(given, structure)
    return mean_of_leaves(given, hierarchy)


def mean_of_leaves(
    values: Floats, hierarchy: Hierarchy, overwrite: bool = False
) -> Floats:
    """Give totals, in place, the mean of those of their leaves that have a value.

    A total that has a value of its own keeps it, unless ``overwrite``.
    """
    add_up = hierarchy.unweighted.sum_up
    for dates in chunks(values.shape[1], len(values), 1 << 21):
        part = values[:, dates]
        known = ~np.isnan(part)
        if overwrite or not known.all():
            counts = add_up(known * 1.0)
            wanted = (counts > 0) & (overwrite | ~known)
            np.divide(add_up(np.where(known, part, 0.0)), counts, part, where=wanted)
    return values


def _first(values: Floats, structure: Structure) -> Floats:
    """Give each absent total, in place, the value of its first child that has one."""
    hierarchy = structure.hierarchy
    _, by_key = structure.keys.take(structure.main_rows()).sorted()
    rank = np.argsort(by_key)
    dates = np.arange(values.shape[1])
    for stage in hierarchy.stages[::-1]:
        starts = hierarchy.starts[stage.start : stage.stop + 1]
        children = hierarchy.children[starts[0] : starts[-1]]
        ranks = np.where(np.isnan(values[children]), len(rank), rank[children, None])
        best = np.minimum.reduceat(ranks, starts[:-1] - starts[0])
        picked = values[np.append(by_key, 0)[best], dates]
        own = values[hierarchy.parents[stage]]
        fill = np.isnan(own) & (best < len(rank))
        values[hierarchy.parents[stage]] = np.where(fill, picked, own)
    return values
