"""What a fitted reconciler holds, and how it turns forecasts into coherent ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._storage import Fields, migration, stored
from ..core._arrays import Bools, Floats, Ints
from ..core.covariance._residuals import Residuals
from ..core.covariance._weights import Estimate
from ..core.solving._constraints import ConflictError, Constraints
from ..core.solving._reconciliation import (
    Reconciled,
    Reconciliation,
    with_absent_filled,
)
from ..frames._bounds import Bounds, immutable_rows
from ..frames._dataset import Dataset
from ..frames._inputs import read_forecasts
from ..frames._structure import Structure
from ..frames._table import Layout, Table
from ..pipeline._reconciler import Reconciler, warn_of


@stored
@dataclass(frozen=True, eq=False)
class State:
    """One reconciliation per column; ``dataset`` is None without training data."""

    structure: Structure
    layout: Layout
    fits: list[Reconciliation]
    dataset: Dataset | None = None

    @classmethod
    def fit(
        cls,
        method: Reconciler,
        structure: Structure,
        layout: Layout,
        residuals: Sequence[Residuals],
    ) -> "State":
        """Estimate the weights of each column."""
        hierarchy = structure.hierarchy
        immutable = np.zeros(structure.n_series, dtype=bool)
        immutable[structure.series_of[immutable_rows(method.immutable, structure)]] = (
            True
        )
        fits = []
        for errors in residuals:
            if hierarchy.n_families:
                estimate = method._estimate(hierarchy, errors, immutable)
            else:
                estimate = Estimate.of_unrelated(errors.variances)
            warn_of(estimate, structure)
            fits.append(Reconciliation(hierarchy, errors, estimate, immutable))
        return cls(structure, layout, fits)

    def reconcile_table(
        self, method: Reconciler, table: Table, rows: Ints
    ) -> list[Reconciled]:
        """Reconcile each of a table's columns, into (series, dates) arrays."""
        bounds, positions, preferred = Bounds.of(method, self.structure), None, rows[:0]
        if self.dataset is not None:
            positions = self.dataset.calendar.positions_of(table.times, table.argument)
            preferred = self.structure.main_rows()
        places = table.layout.positions_in(self.layout, "the fitted data")
        results = []
        for place, column in enumerate(places):
            excused = None
            if positions is not None:
                excused = np.isnan(self.actuals(column, positions))
                excused |= self.discontinued(column, positions)
            base = read_forecasts(
                table, place, self.structure, rows, preferred, bounds.immutable, excused
            )
            if positions is not None:
                results.append(method._reconcile(column, base, positions))
                continue
            constraints = bounds.constraints(base, table.times)
            try:
                results.append(self.solve(method, column, base, constraints))
            except ConflictError as error:
                raise bounds.conflict(error, table.times) from None
        return results

    def solve(
        self,
        method: Reconciler,
        column: int,
        base: Floats,
        constraints: Constraints,
        absent: Bools | None = None,
    ) -> Reconciled:
        """Reconcile one column. The ``absent`` series move only if they must."""
        fit = self.fits[column]
        if absent is not None and absent.any():
            values = np.where(absent[:, None], 0.0, fit.residuals.with_nan())
            errors = Residuals.of(values, fit.hierarchy)
            estimate = method._estimate(fit.hierarchy, errors, fit.immutable)
            fit = replace(fit, residuals=errors, estimate=estimate)
        result = fit.solve(base, constraints, method._project)
        series = np.flatnonzero(np.isinf(fit.residuals.variances))
        if len(series) and np.isnan(result.values.sum()):
            raise ValueError(
                f"The residuals of the series {self.structure.describe(series)} are "
                "too large to square. Express the data in a larger unit."
            )
        return result

    def solve_in_sample(
        self,
        method: Reconciler,
        column: int,
        base: Floats,
        constraints: Constraints,
        positions: Ints,
    ) -> Reconciled:
        """Like `solve`, where the series that had not started are NaN and stay so."""
        absent, actuals = np.isnan(base), self.actuals(column, positions)
        filled = with_absent_filled(self.structure.hierarchy, base, actuals)
        constraints = constraints.without(absent)
        values = np.empty_like(filled)
        patterns, pattern_of = np.unique(absent.T, axis=0, return_inverse=True)
        for i, series in enumerate(patterns):
            dates = np.flatnonzero(pattern_of.ravel() == i)
            with ConflictError.among(dates, base.shape):
                values[:, dates] = self.solve(
                    method, column, filled[:, dates], constraints.take(dates), series
                ).values
        return Reconciled(base, np.where(absent, np.nan, values), constraints)

    @cached_property
    def never_negative(self) -> list[Bools]:
        """Mark, for each column, the series whose history has no negative value."""
        assert self.dataset is not None
        return [
            np.logical_not((x.values < 0).any(axis=1)) for x in self.dataset.histories
        ]

    def by_column(
        self, values: list[float | pd.Series]
    ) -> float | pd.Series | pd.DataFrame:
        """Combine one fitted value per column; a lone column keeps its own form."""
        if len(values) == 1:
            return values[0]
        if isinstance(values[0], pd.Series):
            return pd.concat(values, axis=1, keys=self.layout.labels)
        return pd.Series(values, self.layout.labels)

    def actuals(self, column: int, positions: Ints) -> Floats:
        """Return the history at some positions, or its last values after it."""
        assert self.dataset is not None
        values = self.dataset.histories[column].values
        return values[:, np.clip(positions, 0, values.shape[1] - 1)]

    def discontinued(self, column: int, positions: Ints) -> Bools:
        """Mark the future of discontinued series."""
        assert self.dataset is not None
        stopped = self.dataset.histories[column].discontinued
        return stopped[:, None] & (positions >= len(self.dataset.times))


@migration("State", 2)
def _without_pins(fields: Fields) -> Fields:
    del fields["pins"]
    return fields
