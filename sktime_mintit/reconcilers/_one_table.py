"""Reconcile the columns of one table of series by dates."""

from collections.abc import Hashable

import numpy as np

from .._warnings import warn
from ..core._arrays import Floats
from ..core.covariance._residuals import Residuals
from ..frames._inputs import read_residuals
from ..frames._structure import Structure
from ..frames._table import Layout, Table
from ..frames.long_tables._total_marks import likely_total, nested_paths, unmarked_total
from ..frames.long_tables._value_columns import residual_columns
from ._base import BaseReconciler
from ._state import State


def reconcile_columns(
    reconciler: BaseReconciler, table: Table, residuals: Table | None
) -> tuple[list[Floats], Structure]:
    """Return each column by the table's own series and dates, and how those add up."""
    labels = table.layout.labels
    if residuals is None and is_ready(reconciler):
        state = reconciler._state
        structure, theirs = state.structure, state.layout.labels
        rows = structure.known_rows(table.keys, "forecasts")
        places = residual_columns(labels, theirs, "the fitted data")
        states = dict.fromkeys(places, state)
    else:
        reconciler = reconciler.clone() if reconciler.is_fitted else reconciler
        if residuals is None and reconciler._needs_residuals:
            raise ValueError(
                f"{type(reconciler).__name__} needs `residuals`: actual minus fitted, "
                "for every series. Pass them or `fitted`, or use WLSStructural, which "
                "needs neither."
            )
        structure = reconciler._structure(table.keys, "forecasts")
        rows = np.arange(len(table.keys))
        theirs = [None] if residuals is None else residuals.layout.labels
        places = residual_columns(labels, theirs, getattr(residuals, "argument", ""))
        states = {
            place: _fit(reconciler, structure, residuals, theirs[place])
            for place in dict.fromkeys(places)
        }
    columns = [
        states[place].reconcile_table(reconciler, table.only(i, theirs[place]), rows)[0]
        for i, place in enumerate(places)
    ]
    series = structure.series_of[rows]
    if len(series) != structure.n_series or (series != np.arange(len(series))).any():
        columns = [values[series] for values in columns]
    return columns, structure


def is_ready(reconciler: BaseReconciler) -> bool:
    """Tell whether a reconciler has weights of its own."""
    return bool(reconciler.is_fitted and not reconciler._no_hierarchy)


def _fit(
    reconciler: BaseReconciler,
    structure: Structure,
    residuals: Table | None,
    column: Hashable,
) -> State:
    layout = Layout(None, column)
    if residuals is None:
        errors = [Residuals.of(np.ones((structure.n_series, 1)), structure.hierarchy)]
    else:
        errors = read_residuals(residuals, structure, layout)
    return State.fit(reconciler, structure, layout, errors)


def warn_of_missed_totals(
    table: Table, structure: Structure, is_long: bool, where: str = "`forecasts`"
) -> bool:
    """Warn, and say so, if nothing was reconciled or a label looks like a total."""
    keys, said = table.keys, []
    is_idle = not structure.hierarchy.n_families and structure.n_series >= len(keys)
    if is_idle:
        said.append(f"Nothing was reconciled, since no series in {where} is a total.")
    if (is_idle or is_long) and (paths := nested_paths(keys)):
        said.append(
            f"The label {paths[0]!r} looks like a part of {paths[1]!r}. If so, split "
            "the labels into `levels`, or give the reconciler `sums`, such as an S_df."
        )
    elif is_idle and (label := likely_total(keys, table.wide(0))) is not None:
        said.append(f"The label {label!r} looks like one. If so, pass total={label!r}.")
    elif is_idle:
        said.append(
            "Mark totals with '__total' or the label in `total`, and check `levels`. "
            "If the labels do not show what adds up, give the reconciler `sums`."
        )
    elif (label := unmarked_total(keys, is_long, True)) is not None:
        said.append(
            f"The label {label!r} in {where} looks like a total, but counts as an "
            "ordinary series. If it is one, pass it in `total`, which takes a label or "
            "a list."
        )
    if said:
        warn(" ".join(said))
    return bool(said)
