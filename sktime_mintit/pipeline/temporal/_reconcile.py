"""Reconcile forecasts of several frequencies that were made elsewhere."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Bools, Floats, Ints
from ...core.covariance._residuals import Residuals
from ...core.solving._constraints import ConflictError, Constraints
from ...core.temporal._cycle import Span
from ...frames._bounds import Bounds
from ...frames._forms import Form, read
from ...frames._inputs import read_forecasts, read_residuals
from ...frames._structure import Structure
from ...frames._table import Frame, Table
from ...frames.calendar._calendar import as_times
from .._reconciler import Reconciler, warn_of
from ._dates import (
    check_by_length,
    check_line_up,
    checked_lengths,
    period_starts,
    read_fixed,
)
from ._solving import check_blocks_per_cycle, fitted_weights, informed, refuse_immutable


def reconcile_temporal(
    forecasts: Mapping[int, Frame],
    reconciler: Any,
    residuals: Mapping[int, Frame] | None = None,
    *,
    fixed: Mapping[int, Frame] | None = None,
) -> dict[int, Frame]:
    """Make forecasts add up over time, and over the hierarchy if there is one.

    Each frequency gets the method's covariance between series from its own residuals;
    errors of different frequencies or dates count as independent. Time and memory are
    linear in the number of series.

    Parameters
    ----------
    forecasts : dict from int to pd.DataFrame or pd.Series
        Base forecasts by block length, such as ``{12: years, 3: quarters, 1: months}``,
        each of one series or as in ``reconcile``. The longest block is one cycle, the
        others must divide it, and all cover the same whole cycles. A block is dated by
        its period, by its first or last date, or by its number from 0 or from 1.
    reconciler : a reconciler of this package
        The method. It is not changed. Its ``immutable`` series keep their forecasts for
        the longest blocks. MinTit reconciles each frequency on its own, after which
        ``WLSVariance`` makes the frequencies agree.
    residuals : dict from int to pd.DataFrame or pd.Series, optional
        Actual minus fitted, one block ahead, for each block length. They need not be
        whole cycles. ``WLSStructural`` needs none.
    fixed : dict from int to pd.DataFrame or pd.Series, optional
        Values that the result must have, for any of the series and dates: a budget
        among the years, or the months that are already known. Put known months among
        the forecasts too. They then revise the forecasts of their blocks and of later
        ones, where a month that is only fixed is made up for by the others.

    Returns
    -------
    dict from int to pd.DataFrame or pd.Series
        Coherent forecasts, each with the index and columns that it came with.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_mintit import WLSStructural, reconcile_temporal
    >>> quarters = pd.period_range("2027Q1", periods=4, freq="Q")
    >>> years = pd.period_range("2027", periods=1, freq="Y")
    >>> base = {4: pd.Series(48.0, years), 1: pd.Series([7.0, 9, 11, 13], quarters)}
    >>> result = reconcile_temporal(base, WLSStructural())
    >>> result[4].round(6).tolist(), result[1].round(6).tolist()
    ([44.0], [8.0, 10.0, 12.0, 14.0])
    >>> budget = {4: pd.Series(52.0, years)}
    >>> reconcile_temporal(base, WLSStructural(), fixed=budget)[1].round(6).tolist()
    [10.0, 12.0, 14.0, 16.0]
    """
    is_ours = isinstance(reconciler, Reconciler) and not isinstance(reconciler, type)
    if not is_ours:
        raise TypeError(
            "`reconciler` must be a reconciler of sktime_mintit, such as MinTShrink(), "
            f"not {reconciler!r}."
        )
    reconciler = reconciler.clone() if reconciler.is_fitted else reconciler
    reconciler._check_arguments()
    problem = _Problem(forecasts, reconciler, residuals, fixed)
    return problem.write([problem.solve(i) for i in range(len(problem.layout.labels))])


class _Problem:
    """The arguments of ``reconcile_temporal``, checked against each other.

    Attributes
    ----------
    unit : the caller's shortest block. Arrays are keyed by their length in those.
    residuals, fixed : by length, and then by column.
    """

    def __init__(
        self,
        forecasts: Mapping[int, Frame],
        reconciler: Reconciler,
        residuals: Mapping[int, Frame] | None,
        fixed: Mapping[int, Frame] | None,
    ) -> None:
        check_by_length(forecasts, "forecasts", None)
        lengths = checked_lengths(forecasts, "forecasts")
        self.unit = unit = lengths[0]
        if any(length % unit for length in lengths):
            raise ValueError(
                f"The blocks of `forecasts`, {lengths}, are not made of the shortest. "
                "Add the forecasts of single periods, under the key 1."
            )
        self.given, self.reconciler = forecasts, reconciler
        self.tables = self._read(forecasts, "forecasts")
        shortest = self.tables[unit]
        self.layout = shortest.layout
        if self._form(forecasts[unit]).shape == "single":
            refuse_immutable(reconciler)
            self.structure = Structure.unrelated(shortest.keys)
        else:
            self.structure = reconciler._structure(shortest.keys, shortest.argument)
        check_blocks_per_cycle(self.structure.n_series, lengths, "forecasts")
        self.bounds = Bounds.of(reconciler, self.structure)
        self.rows = {k: self._rows_of(table) for k, table in self.tables.items()}

        self.fixed: dict[int, list[Floats]] = {}
        if len(lengths) > 1 or fixed is not None:
            timeline = check_line_up(self.tables, "forecasts")
        if fixed is not None:
            check_by_length(fixed, "fixed", lengths)
            for length, table in self._read(fixed, "fixed").items():
                self.fixed[length // unit] = read_fixed(
                    table,
                    self.structure,
                    self.layout,
                    timeline,
                    length,
                    self.tables[length].times,
                    drop_outside=False,
                )
        self.residuals = self._residuals(residuals, lengths)

    def solve(self, column: int) -> dict[int, Floats]:
        """Return one column's coherent (series, blocks) forecasts of each length."""
        structure, reconciler, kept = (
            self.structure,
            self.reconciler,
            self.bounds.immutable,
        )
        base = {
            length // self.unit: read_forecasts(
                table,
                self.layout.positions_in(table.layout, table.argument)[column],
                structure,
                self.rows[length],
                kept[:0],
                kept,
            )
            for length, table in self.tables.items()
        }
        immutable = np.isin(np.arange(structure.n_series), structure.series_of[kept])
        residuals = {length: x[column] for length, x in self.residuals.items()}
        fit = fitted_weights(reconciler, structure, residuals, immutable, self.unit)
        for of_length in fit.fits.values():
            warn_of(of_length.estimate, structure)
        span, dates = Span.of(base, 0, base[1].shape[1]), self.tables[self.unit].times
        fixed = {length: x[column] for length, x in self.fixed.items()}
        constraints = {length: Constraints(fixed=x) for length, x in fixed.items()}
        constraints[1] = self.bounds.constraints(base[1], dates).fixing(fixed.get(1))
        if n_known := _count_known(base[1], fixed.get(1), structure.hierarchy.is_leaf):
            for length in span.lengths[1:]:
                first, known = divmod(n_known, length)
                done, blocks = np.split(base[length], [first], axis=1)
                sums = span.sums(base[1], length)[:, first:]
                kept_here = fit.fits[length].immutable
                blocks = informed(blocks, sums, known / length, kept_here)
                base[length] = np.hstack([done, blocks])
        try:
            result = fit.solve(span, base, constraints, reconciler._project)
        except ConflictError as error:
            error.has_fixed = bool(fixed)
            raise self.bounds.conflict(error, dates) from None
        return {length: x.values for length, x in result.items()}

    def write(self, columns: list[dict[int, Floats]]) -> dict[int, Frame]:
        """Give each column's results the form of the caller's frames."""
        frames = {}
        for length, table in self.tables.items():
            given, series = (
                self.given[length],
                self.structure.series_of[self.rows[length]],
            )
            places = table.layout.positions_in(self.layout, f"forecasts[{self.unit}]")
            values = [columns[place][length // self.unit][series] for place in places]
            frames[length] = self._form(given).write_over(given, table, values)
        return frames

    def _form(self, frame: Frame) -> Form:
        return Form.of(frame, self.reconciler.sums is not None)

    def _read(self, frames: Mapping[int, Frame], argument: str) -> dict[int, Table]:
        tables, has_sums = {}, self.reconciler.sums is not None
        is_single = self._form(self.given[self.unit]).shape == "single"
        for length, frame in frames.items():
            name = f"{argument}[{length}]"
            # All frames have the same labels, so checking those of one is enough.
            quiet = (argument, length) != ("forecasts", self.unit)
            tables[length], form = read(frame, name, has_sums, quiet)
            if (form.shape == "single") != is_single:
                raise ValueError(
                    f"`{name}` and `forecasts[{self.unit}]` have different index "
                    "levels. Give all frames the same levels, with time as the last."
                )
        return tables

    def _rows_of(self, table: Table) -> Ints:
        rows = self.structure.keys.find(table.keys, table.argument)
        if (rows < 0).any():
            raise ValueError(
                f"`{table.argument}` has the series "
                f"{table.keys.describe(np.flatnonzero(rows < 0))}, which "
                f"`forecasts[{self.unit}]` lacks. Give every frequency the same series."
            )
        return rows

    def _residuals(
        self, frames: Mapping[int, Frame] | None, lengths: list[int]
    ) -> dict[int, list[Residuals]]:
        structure, reconciler = self.structure, self.reconciler
        if frames is None and not reconciler._needs_residuals:
            ones = Residuals.of(np.ones((structure.n_series, 1)), structure.hierarchy)
            return {k // self.unit: [ones] * len(self.layout.labels) for k in lengths}
        frames = {} if frames is None else frames
        check_by_length(frames, "residuals", None)
        if absent := [length for length in lengths if length not in frames]:
            raise ValueError(
                f"{type(reconciler).__name__} needs `residuals` for blocks of {absent}"
                ": actual minus fitted, in a dict like `forecasts`. Pass them, or use "
                "WLSStructural without residuals."
            )
        tables = self._read({length: frames[length] for length in lengths}, "residuals")
        _check_spacing(tables)
        result = {}
        for length, table in tables.items():
            try:
                errors = read_residuals(table, structure, self.layout)
            except ValueError as error:
                raise ValueError(f"For blocks of {length}: {error}") from None
            result[length // self.unit] = errors
        return result


def _count_known(periods: Floats, fixed: Floats | None, is_leaf: Bools) -> int:
    """Count the first periods for which every leaf is fixed at its forecast."""
    if fixed is None:
        return 0
    is_known = np.isclose(periods, fixed, 1e-9, 0)[is_leaf].all(axis=0)
    return int(np.append(is_known, False).argmin())


def _check_spacing(tables: dict[int, Table]) -> None:
    """Refuse residuals under the wrong key, as far as their dates show it."""
    steps = []
    for table in tables.values():
        dates = as_times(table.times, table.argument)
        if len(dates) > 2 and isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex):
            starts = period_starts(dates)
            steps.append((table.argument, (starts[1:] - starts[:-1]).min()))
    for (shorter, short_step), (longer, long_step) in pairwise(steps):
        if long_step <= short_step:
            raise ValueError(
                f"The dates of `{longer}` are no further apart than those of "
                f"`{shorter}`. Give each block length the residuals of its own model."
            )
