"""Reconcile forecasts that were made elsewhere."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._warnings import LabelWarning, warn
from ..core._arrays import Floats
from ..core.covariance._residuals import Residuals
from ..frames._forms import Form, is_flat, is_polars
from ..frames._inputs import read_residuals
from ..frames._labels import nested_paths, respelling, unmarked_total
from ..frames._structure import Structure
from ..frames._table import Layout, Table
from ..frames.long_tables._columns import AnyTable
from ..frames.long_tables._long import Group, LongRows, Roles, naming
from ..frames.long_tables._nulls import warn_of_false_totals
from ..frames.long_tables._value_columns import (
    bounded,
    date_columns,
    residual_columns,
    warn_of_bounds,
)
from ._base import BaseReconciler
from ._coverage import (
    Column,
    Intervals,
    forecast_steps,
    past_of,
    with_room_for_intervals,
)
from ._state import State


def reconcile(
    forecasts: AnyTable,
    reconciler: BaseReconciler,
    residuals: AnyTable | None = None,
    *,
    levels: Hashable | Sequence[Hashable] | None = None,
    time: Hashable | None = None,
    total: Hashable | Sequence[Hashable] | None = None,
    by: Hashable | Sequence[Hashable] | None = None,
    fitted: AnyTable | None = None,
    actual: Hashable = "y",
    coverage: float | Sequence[float] | None = None,
) -> AnyTable:
    """Make forecasts of a hierarchy add up.

    Parameters
    ----------
    forecasts : pd.DataFrame, pd.Series or polars.DataFrame
        Base forecasts of the bottom series and their totals. With ``levels`` and
        ``time``, a long table, whose other numeric columns are the forecasts. Without,
        a frame with one index level per level of the hierarchy and then time; or, for a
        reconciler with ``sums``, with a column per series. Each column of forecasts is
        reconciled on its own.
    reconciler : a reconciler of this package
        The method. It is not changed.
    residuals : like ``forecasts``, optional
        Actual minus fitted, one step ahead, for the same series in any order: a column
        for each column of forecasts, or one for all. NaN and absent rows are missing.
        They are not needed by ``WLSStructural``, nor by a reconciler that is already
        fitted.
    levels : name or list of names, optional
        The columns of labels, coarse to fine. A total has ``"__total"`` or a null in
        the levels that it sums over.
    time : name, optional
        The column of dates, which may be text.
    total : label or list of labels, optional
        What else marks a total, such as ``"All"``.
    by : name or list of names, optional
        Columns such as a cutoff or a scenario, whose groups are reconciled apart. Each
        group has its own residuals, unless those lack the column.
    fitted : like ``forecasts``, optional
        In place of ``residuals``: fitted values, beside the actual ones.
    actual : name, default="y"
        The column of actual values in ``fitted``. If ``forecasts`` has it too, beside
        models that have their own residuals, it is left as it is.
    coverage : float or list of float, optional
        Add intervals: 0.8 gives the columns ``"ETS-lo-80"`` and ``"ETS-hi-80"`` for the
        forecasts ``"ETS"``. Such columns in ``forecasts``, of any coverage, are the
        base intervals, and are replaced. Without them, the spread is the residuals'.

    Returns
    -------
    like ``forecasts``
        Coherent forecasts, with the same rows and columns in the same order, and
        then the new intervals. A Series with intervals becomes a frame.

    Warns
    -----
    ReconciliationWarning
        If nothing was reconciled, a label looks like an unmarked total, or a column
        looks like the bound of an interval.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_mintit import WLSStructural, reconcile
    >>> index = pd.MultiIndex.from_product([["__total", "tea", "wine"], [2025]])
    >>> reconcile(pd.Series([14.0, 4.0, 6.0], index), WLSStructural())
    __total  2025    12.0
    tea      2025     5.0
    wine     2025     7.0
    dtype: float64

    The same as a long table:

    >>> plan = pd.DataFrame(
    ...     {"drink": ["tea", "wine", "All"], "year": 2025, "sales": [4, 6, 14]}
    ... )
    >>> reconcile(plan, WLSStructural(), levels="drink", time="year", total="All")
      drink  year  sales
    0   tea  2025    5.0
    1  wine  2025    7.0
    2   All  2025   12.0

    With intervals:

    >>> plan["sales-lo-80"], plan["sales-hi-80"] = [2, 4, 11], [6, 8, 17]
    >>> names = {"levels": "drink", "time": "year", "total": "All"}
    >>> reconcile(plan, WLSStructural(), coverage=0.8, **names).round(1)
      drink  year  sales  sales-lo-80  sales-hi-80
    0   tea  2025    5.0          3.0          7.0
    1  wine  2025    7.0          5.0          9.0
    2   All  2025   12.0          9.2         14.8
    """
    if not isinstance(reconciler, BaseReconciler):
        raise TypeError(
            "`reconciler` must be a reconciler of sktime_mintit, such as MinTShrink(), "
            f"not {reconciler!r}. For bottom-up, use add_totals on the bottom series."
        )
    reconciler._check_arguments()
    if residuals is not None and fitted is not None:
        raise ValueError("Give `residuals` or `fitted`, not both.")
    has_sums, roles = reconciler.sums is not None, None
    has_past = residuals is not None or fitted is not None
    options = levels, time, total, by, fitted
    if any(x is not None for x in options) or is_polars(forecasts):
        roles = Roles.of(forecasts, levels, time, by, total)
        if roles.marks and not has_sums:
            reconciler = reconciler._with_total(roles.marks)
    elif is_flat(forecasts) and not has_sums and not forecasts.empty:
        warn(
            "Nothing was reconciled, since `forecasts` has no labels in its index. For "
            "a long table, name its columns in `levels` and `time`. For a column per "
            "series, give the reconciler `sums`."
        )
        return forecasts.copy()
    form = Form.of(forecasts, has_sums, roles)
    if coverage is not None:
        forecasts = with_room_for_intervals(forecasts, form)
    need = "same" if coverage is None else "order"
    tables = _for_forecasts(form, reconciler, has_past, need).tables(
        forecasts, "forecasts", has_sums
    )
    first = next(iter(tables.values()))
    left = _no_forecasts(list(tables.values()))
    intervals = None
    if coverage is not None:
        intervals = Intervals.of(coverage, first.layout.labels)
        left += intervals.own_columns
    names = [name for name in first.layout.labels if name not in left]
    models = [name for name in names if name != actual]
    errors: dict[Group, Table] = {}
    actuals: dict[Group, Table] = {}
    if fitted is not None:
        errors, actuals = _errors_of(fitted, form, models, actual, reconciler)
    elif residuals is not None:
        errors = form.tables(residuals, "residuals", True, names)
    # A backtest has the actual values beside its models, which have errors by name.
    named = next(iter(errors.values())).layout.labels if errors else models
    if roles and has_past and actual not in named and set(models) & set(named):
        names = models

    results: dict[Hashable, Floats] = {}
    warned = has_sums
    for group, table in tables.items():
        with naming(group):
            past = _of_group(errors, group), _of_group(actuals, group)
            columns, structure = _reconcile_columns(
                reconciler, table, names, *past, intervals
            )
        warned = warned or _warn_of_missed_totals(table, structure, group)
        rows = table.rows if isinstance(table, LongRows) else None
        for name, wide in columns.items():
            if rows is None:
                results[name] = table.by_row(wide)
                continue
            if name not in results:
                results[name] = np.full(len(forecasts), np.nan)
            results[name][rows] = table.by_row(wide)
    warn_of_bounds(names)
    return form.write_rows(forecasts, results)


def _is_ready(reconciler: BaseReconciler) -> bool:
    """Tell whether a reconciler has weights of its own."""
    return bool(reconciler.is_fitted and not reconciler._no_hierarchy)


def _for_forecasts(
    form: Form, reconciler: BaseReconciler, has_past: bool, need: str
) -> Form:
    """Say what the dates of a long table of forecasts must tell: at least ``need``.

    Only a reconciler's history and its bounds need to know which dates they are.
    """
    if form.roles is None:
        return form
    dataset = (
        reconciler._state.dataset if _is_ready(reconciler) and not has_past else None
    )
    if dataset is None:
        bounds = reconciler.bounds
        n_levels = len(form.roles.levels or [])
        has_dates = bounds is not None and bounds.index.nlevels > n_levels
        return replace(
            form, roles=replace(form.roles, need="dates" if has_dates else need)
        )
    period = dataset.times.freq if isinstance(dataset.times, pd.PeriodIndex) else None
    return replace(form, roles=replace(form.roles, need="dates", period=period))


def _no_forecasts(tables: list[Table]) -> list[Hashable]:
    """Return the columns that hold a year or the like in every group, and warn."""
    names = date_columns(tables[0])
    for table in tables[1:]:
        names = names and [name for name in date_columns(table) if name in names]
    if names:
        warn(
            f"The columns {names} of `forecasts` are the same for every series, totals "
            "included, as a year is. So they are no forecasts, and were left as they "
            "are. Drop them, or convert them to text."
        )
    return names


def _errors_of(
    fitted: AnyTable,
    form: Form,
    models: list[Hashable],
    actual: Hashable,
    reconciler: BaseReconciler,
) -> tuple[dict[Group, Table], dict[Group, Table]]:
    """Return actual minus fitted, and the actual values, by group; or else nothing."""
    # An interval's limit misses by design, so it takes the errors of its forecast.
    points = [name for name in models if bounded(name) not in models]
    tables = form.tables(fitted, "fitted", True, [actual, *points] if points else [])
    given = next(iter(tables.values())).layout.labels
    if actual not in given:
        raise ValueError(
            f"`fitted` has no column {actual!r} of numbers."
            f"{respelling([actual], given)} Name its column of actual values "
            f"in `actual`; it has {given}."
        )
    others = [name for name in given if name != actual]
    names = [name for name in others if bounded(name) not in others]
    if not names and not reconciler._needs_residuals:
        return {}, {}
    if not names:
        raise ValueError(
            f"`fitted` has the actual values {actual!r}, but no fitted values beside "
            f"them. Add the one-step in-sample forecasts of {points or 'the model'}."
        )
    if len(names) == 1 and len(points) > 1 and names[0] in points:
        warn(
            f"`fitted` has fitted values for {names[0]!r} only, so its errors also "
            f"weight {[other for other in points if other != names[0]]}."
        )
    layout = Layout(pd.Index(names, dtype=object, tupleize_cols=False))
    observed = {
        x: table.only(given.index(actual), actual) for x, table in tables.items()
    }
    for group, table in tables.items():
        actuals, *fits = (
            table.column(given.index(x)).to_numpy() for x in (actual, *names)
        )
        errors = layout.build([actuals - values for values in fits], table.frame.index)
        tables[group] = table.with_values(errors)
    return tables, observed


def _of_group(errors: dict[Group, Table], group: Group) -> Table | None:
    """Return a group's residuals, which may lack some of the columns of ``by``."""
    if not errors:
        return None
    first, table = next(iter(errors.items()))
    own = tuple(pair for pair in group if pair[0] in dict(first))
    if own not in errors:
        hint = respelling(dict(own).values(), [x for key in errors for _, x in key])
        raise ValueError(
            f"`{table.argument}` has no rows of this group; its first is "
            f"{tuple(dict(first).values())}.{hint} Give each group its own, or drop "
            "the columns of `by` there, so that all groups share them."
        )
    return errors[own]


def _reconcile_columns(
    reconciler: BaseReconciler,
    table: Table,
    labels: list[Hashable],
    residuals: Table | None,
    actuals: Table | None,
    intervals: Intervals | None,
) -> tuple[dict[Hashable, Floats], Structure]:
    """Return some columns reconciled, and any intervals, and how the series add up."""
    has_residuals = residuals is not None or _is_ready(reconciler)
    if residuals is None and _is_ready(reconciler):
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
    series = structure.series_of[rows]
    in_order = np.array_equal(series, np.arange(structure.n_series))
    columns = {}
    for label, place in zip(labels, places, strict=True):
        base = table.only(table.layout.labels.index(label), theirs[place])
        state = states[place]
        (result,) = state.reconcile_table(reconciler, base, rows)
        columns[label] = result.values
        if intervals is None or bounded(label) in labels:
            continue
        fit = state.fits[state.layout.labels.index(theirs[place])]
        steps, past = forecast_steps(table, state.dataset), None
        if actuals is not None and residuals is not None:
            past = past_of(actuals, residuals, place, structure)
        column = Column(
            table, label, structure, series, fit, result, steps, has_residuals, past
        )
        columns |= intervals.around(column, reconciler._estimate)
    return {k: x if in_order else x[series] for k, x in columns.items()}, structure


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


def _warn_of_missed_totals(table: Table, structure: Structure, group: Group) -> bool:
    """Warn if nothing was reconciled or a label looks like a total; tell if so."""
    keys, is_long, said = table.keys, isinstance(table, LongRows), []
    is_idle = not structure.hierarchy.n_families and structure.n_series >= len(keys)
    if is_idle:
        where = f"the group {dict(group)} of `forecasts`" if group else "`forecasts`"
        said.append(f"Nothing was reconciled, since no series in {where} is a total.")
    if (is_idle or is_long) and (paths := nested_paths(keys)):
        said.append(
            f"The label {paths[0]!r} looks like a part of {paths[1]!r}. If so, split "
            "the labels into `levels`, or give the reconciler `sums`, such as an S_df."
        )
    elif doubt := unmarked_total(table, is_long or is_idle, True, is_idle):
        said.append(doubt)
    elif is_idle:
        said.append(
            "Mark totals with '__total' or the label in `total`, and check `levels`. "
            "If the labels do not show what adds up, give the reconciler `sums`."
        )
    if said:
        warn(" ".join(said), LabelWarning)
        return True
    has_nulls = isinstance(table, LongRows) and table.has_nulls
    return has_nulls and warn_of_false_totals(table, structure)
