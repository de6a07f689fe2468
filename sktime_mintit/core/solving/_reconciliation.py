"""From base forecasts to coherent ones that meet their constraints, on arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ..._storage import Fields, migration, stored
from .._arrays import Bools, Floats, Ints, divide_or_zero
from ..covariance._residuals import Residuals
from ..covariance._weights import Covariance, Estimate
from ..structure._hierarchy import Hierarchy
from ._bounded import nearest_within
from ._constraints import ROUND_OFF, ConflictError, Constraints, Limits
from ._projection import CovarianceProjection, Projection, make_projection
from ._rounding import narrowed, rounded

# A method: from the hierarchy, the residuals and the immutable series to its weights.
Estimator: TypeAlias = Callable[[Hierarchy, Residuals, Bools], Estimate]
# How a method that has no covariance applies its weights to forecasts.
Projector: TypeAlias = Callable[["Reconciliation", Floats], Floats]


class Reconciled(NamedTuple):
    """The (series, dates) forecasts before and after, and the constraints they met.

    ``unrounded`` has the values before they were rounded to whole units, if known.
    """

    base: Floats
    values: Floats
    constraints: Constraints
    unrounded: Floats | None = None

    @property
    def means(self) -> Floats:
        """The centres of the distributions: a slow mover's mean is no whole number."""
        return self.values if self.unrounded is None else self.unrounded

    def take(self, dates: Ints) -> "Reconciled":
        base, values, means = (
            x[:, dates] for x in (self.base, self.values, self.means)
        )
        return Reconciled(base, values, self.constraints.take(dates), means)


@stored
@dataclass(frozen=True, eq=False)
class Reconciliation:
    """Everything needed to reconcile forecasts of shape (series, dates)."""

    hierarchy: Hierarchy
    residuals: Residuals
    estimate: Estimate
    immutable: Bools

    @property
    def metric(self) -> Covariance:
        """The W in which constraints are met: the method's, or else the variances."""
        if isinstance(self.estimate.weights, Covariance):
            return self.estimate.weights
        return Covariance(self.residuals.variances)

    @cached_property
    def projection(self) -> Projection:
        """The linear part, which knows of no constraint but ``immutable``."""
        return make_projection(self.hierarchy, self.estimate.weights, self.immutable)

    def solve(
        self, base: Floats, constraints: Constraints, project: Projector
    ) -> Reconciled:
        """Reconcile base forecasts, or raise a `ConflictError`."""
        projection, start = None, base
        if not self.hierarchy.n_families:
            free = base.copy()
        elif isinstance(self.estimate.weights, Covariance):
            projection = cast(CovarianceProjection, self.projection)
            free = projection(base)
        else:
            start = free = project(self, base)
        self.keep_exact_series(base, free)

        def meet(constraints: Constraints) -> tuple[Floats, Floats | None]:
            limits = constraints.limits(base, self.immutable)
            values = self._within(limits, start, free, self.metric, projection)
            if not constraints.integer:
                return values, None
            unrounded = values.copy()
            whole = constraints.in_whole_units().limits(base, self.immutable)
            if not all(map(np.array_equal, whole, limits)):
                near, has_room = narrowed(self.hierarchy, values, whole.outward())
                if not has_room.all():
                    values = self._within(whole, start, free, self.metric, projection)
                values = np.where(has_room, near, values)
            return rounded(self.hierarchy, values, whole, self.immutable), unrounded

        (values, unrounded), constraints = constraints.met_by(meet)
        return Reconciled(base, values, constraints.in_whole_units(), unrounded)

    def confine(self, paths: Floats, constraints: Constraints) -> Floats:
        """Bring coherent (series, dates, paths) within the bounds, in place.

        Leaves are cut at their bounds and summed. A path on which a total is still out
        of bounds moves to the nearest that is not. Then paths are rounded if asked.
        """
        hierarchy, metric = self.hierarchy, Covariance(self.residuals.variances)
        bounds = Limits(constraints.lower, constraints.upper)
        for date in range(paths.shape[1]):
            limits, values = bounds.take(slice(date, date + 1)), paths[:, date]
            if limits.broken_by(values, 0.0).any():
                if hierarchy.is_free:
                    values = hierarchy.sum_up(np.clip(values, *limits))
                values = self._within(limits, values, values, metric)
            if constraints.integer:
                values = rounded(hierarchy, values, limits)
            paths[:, date] = values
        return paths

    def _within(
        self,
        limits: Limits,
        start: Floats,
        free: Floats,
        metric: Covariance,
        projection: CovarianceProjection | None = None,
    ) -> Floats:
        """Return the coherent forecasts ``free``, brought within ``limits``.

        A date that breaks a limit gets the allowed values that are nearest ``start``.
        """
        if not limits.broken_by(free, 0.0).any():
            return free
        slack = ROUND_OFF * np.abs(start).max(axis=0)
        if (is_empty := limits.lower - slack > limits.upper).any():
            raise ConflictError(np.broadcast_to(is_empty, free.shape))
        values = free.copy()
        dates = np.flatnonzero(limits.broken_by(free, slack).any(axis=0))
        if len(dates):
            start, free = start.take(dates, axis=1), free.take(dates, axis=1)
            with ConflictError.among(dates, values.shape):
                values[:, dates] = nearest_within(
                    self.hierarchy, metric, start, free, limits.take(dates), projection
                )[0]
        return np.clip(values, *limits, out=values) + 0.0

    def keep_exact_series(self, base: Floats, values: Floats) -> None:
        """Remove the round-off, in place, from the series that have no error."""
        exact = np.flatnonzero(self.residuals.exact)
        if len(exact):
            slack = 10 * ROUND_OFF * np.abs(base).max(axis=0)
            unmoved = np.isclose(values[exact], base[exact], 1e-10, slack)
            values[exact] = np.where(unmoved, base[exact], values[exact])
            self.hierarchy.sum_up(values)


@migration("Reconciliation", 2)
def _without_nonnegative(fields: Fields) -> Fields:
    del fields["nonnegative"]
    fields["immutable"] = fields.pop("pinned")
    return fields


def with_absent_filled(hierarchy: Hierarchy, base: Floats, actuals: Floats) -> Floats:
    """Fill in the forecasts that are NaN, on dates before a series had started.

    An absent series gets what its parent had over the existing children: nothing if the
    parent is their sum, and the rest if the parent is the older series.
    """
    absent = np.isnan(base)
    filled = np.where(absent, 0.0, base)
    known = np.nan_to_num(actuals)
    for i, stage in enumerate(hierarchy.stages):
        parents, add = hierarchy.parents[stage], hierarchy.stage_sums[i]
        count = hierarchy.unweighted.stage_sums[i]
        all_absent = count @ absent == hierarchy.sizes[stage, None]
        rest = np.where(all_absent, filled[parents], known[parents] - add @ known)
        each = divide_or_zero(rest, hierarchy.squared.stage_sums[i] @ absent)
        share = divide_or_zero(add.T @ each, count.sum(axis=0)[:, None])
        filled = np.where(absent & (share != 0), share, filled)
    return filled
