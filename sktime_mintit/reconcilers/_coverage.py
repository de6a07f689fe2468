"""Intervals around forecasts that were made elsewhere, for ``reconcile``."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from .._checks import checked_coverage
from ..core._arrays import Floats, Ints
from ..core.covariance._residuals import Residuals
from ..core.solving._reconciliation import Estimator, Reconciled, Reconciliation
from ..core.uncertainty._distribution import SCORES, Distribution
from ..core.uncertainty._errors import ErrorModel
from ..forecasters._marginals import interval_columns, interval_levels
from ..frames._dataset import Dataset
from ..frames._forms import Form
from ..frames._structure import Structure
from ..frames._table import Table
from ..frames.calendar._horizon import steps_ahead
from ..models._shapes import from_offsets, overlaid, residual_spread

_LOWER = re.compile(r"(.*)-lo-(\d{1,2}(?:\.\d+)?)")


@dataclass(frozen=True)
class Intervals:
    """The intervals that ``reconcile`` writes.

    Attributes
    ----------
    coverage : those that were asked for.
    own : by forecast and coverage, the two columns that the table has already.
    """

    coverage: list[float]
    own: dict[Hashable, dict[float, list[str]]]

    @classmethod
    def of(cls, coverage: Any, labels: Sequence[Hashable]) -> "Intervals":
        """Check ``coverage``, and find the columns such as "ETS-lo-80"."""
        names = {str(label): label for label in labels}
        own: dict[Hashable, dict[float, list[str]]] = {}
        for match in filter(None, map(_LOWER.fullmatch, names)):
            name, percent = match.groups()
            pair = [match.group(), f"{name}-hi-{percent}"]
            if name in names and pair[1] in names and float(percent) > 0:
                own.setdefault(names[name], {})[float(percent) / 100] = pair
        return cls(checked_coverage(coverage), own)

    @property
    def own_columns(self) -> list[str]:
        return [x for pairs in self.own.values() for two in pairs.values() for x in two]

    def around(self, column: "Column", estimate: Estimator) -> dict[Hashable, Floats]:
        """Return the (series, dates) bounds of a forecast, by the name of their column.

        The table's own intervals are replaced too, so that none is left unreconciled.
        """
        own = self.own.get(column.label, {})
        pairs = {x: interval_columns([x], f"{column.label}-") for x in self.coverage}
        columns = {
            name: level
            for share, pair in [*own.items(), *pairs.items()]
            for name, level in zip(pair, interval_levels([share]), strict=True)
        }
        result, fit, steps = column.result, column.fit, column.steps
        base = column.distribution(own)
        if not column.has_residuals:
            # Nothing shows how the errors relate, so the spreads can change but little.
            none = Residuals.of(np.zeros((len(base.mean), 0)), fit.hierarchy)
            fit, base = replace(fit, residuals=none), replace(base, is_calibrated=True)
        model = ErrorModel(fit, estimate, base, result.means, steps, result.constraints)
        bounds = model.distribution().quantiles(list(columns.values()))
        return dict(zip(columns, np.moveaxis(bounds, 2, 0), strict=True))


@dataclass(frozen=True, eq=False)
class Column:
    """A reconciled column of a table, with all that tells of its errors.

    Attributes
    ----------
    series : the series of each of the table's keys.
    past : the (series, dates) fitted values and residuals, if both were given.
    """

    table: Table
    label: Hashable
    structure: Structure
    series: Ints
    fit: Reconciliation
    result: Reconciled
    steps: list[int]
    has_residuals: bool
    past: tuple[Floats, Floats] | None

    def distribution(self, own: dict[float, list[str]]) -> Distribution:
        """Return the base distribution: the table's own, or else that of the errors."""
        points, residuals = self.result.base, self.fit.residuals
        base = Distribution(points, np.full(points.shape, np.nan))
        if own:
            base = self._of_intervals(own)
        is_known = base.std > 0 if self.has_residuals else base.std >= 0
        rows = np.flatnonzero(~is_known.all(axis=1) | residuals.exact)
        if len(rows) and not self.has_residuals:
            example = interval_columns([0.8], f"{self.label}-")
            raise ValueError(
                f"`coverage` needs the errors of {self.label!r}, and the series "
                f"{self.structure.describe(rows)} have none. Pass `residuals` or "
                f"`fitted`, or give `forecasts` complete columns such as {example}."
            )
        fitted, errors = None, residuals.values[rows]
        if self.past is not None:
            fitted, errors = (values[rows] for values in self.past)
        std = residual_spread(fitted, errors, residuals.variances[rows], self.steps)
        return overlaid(base, [(rows, Distribution(points[rows], std))])

    def _of_intervals(self, own: dict[float, list[str]]) -> Distribution:
        """Return the distribution that has the table's intervals around its points."""
        table, points, shares = self.table, self.result.base, sorted(own)
        names = [own[x][0] for x in shares[::-1]] + [own[x][1] for x in shares]
        bounds = np.stack([table.wide(table.layout.labels.index(x)) for x in names], -1)
        table.refuse(
            np.asarray((np.diff(bounds) < 0).any(-1) | np.isinf(bounds).any(-1)),
            "an interval that is infinite or out of order",
            f"The columns {names} must be finite, and rise in this order.",
        )
        bounds = np.stack(
            [
                self.structure.by_series(x, self.series)
                for x in bounds.transpose(2, 0, 1)
            ],
            axis=-1,
        )
        is_known = ~np.isnan(bounds).any(axis=-1) & ~np.isnan(points)
        offsets = np.where(is_known[..., None], bounds - points[..., None], 0.0)
        scores = ndtri(np.sort(interval_levels(shares)))
        std = offsets[..., -1] / scores[-1]
        base = Distribution(points, std)
        if not np.allclose(offsets, std[..., None] * scores, rtol=1e-3, atol=0):
            # The point is the median, if the intervals allow that.
            half = len(shares)
            middle = np.clip(0, offsets[..., half - 1], offsets[..., half])
            offsets = np.insert(offsets, half, middle, axis=-1)
            line = make_interp_spline(np.insert(scores, half, 0), offsets, 1, axis=-1)
            base = from_offsets(points, line(SCORES))
        # An interval that ends exactly at zero was cut there.
        lower = np.where(bounds[..., 0] == 0, 0.0, -np.inf)
        return replace(base, std=np.where(is_known, base.std, np.nan), lower=lower)


def forecast_steps(table: Table, dataset: Dataset | None) -> list[int]:
    """Return the step of each date: counted from a history's end, or else from 1."""
    if dataset is None:
        return list(range(1, len(table.times) + 1))
    positions = dataset.calendar.positions_of(table.times, table.argument)
    steps = steps_ahead(positions, dataset.calendar)
    if len(steps) < len(positions):
        raise ValueError(
            f"`coverage` needs dates after {dataset.times[-1]}, where the data of the "
            f"reconciler ends, but `forecasts` begins at {table.times[0]}."
        )
    return steps


def past_of(
    actuals: Table, errors: Table, place: int, structure: Structure
) -> tuple[Floats, Floats]:
    """Return the fitted values and the residuals of one column, by series and date."""
    series, residuals = structure.find(errors.keys, errors.argument), errors.wide(place)
    fitted = structure.by_series(actuals.wide(0) - residuals, series)
    return fitted, structure.by_series(residuals, series)


def with_room_for_intervals(forecasts: Any, form: Form) -> Any:
    """Return forecasts in a form that can take more columns."""
    if form.shape == "wide":
        raise ValueError(
            "`coverage` adds columns, but `forecasts` has a column per series. Give it "
            "a row per series and date, as in `forecasts.unstack()`."
        )
    if isinstance(forecasts, pd.Series):
        return forecasts.to_frame(
            "forecast" if forecasts.name is None else forecasts.name
        )
    return forecasts
