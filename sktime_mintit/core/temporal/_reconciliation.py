"""A method fitted to each frequency, and forecasts that add up both ways."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._storage import stored
from .._arrays import Bools, Floats, Ints
from ..covariance._residuals import Residuals
from ..covariance._weights import Covariance, Estimate, floored
from ..solving._active_set import conflicting, find_active, first_guess
from ..solving._constraints import ROUND_OFF, ConflictError, Constraints, Limits
from ..solving._reconciliation import Estimator, Projector, Reconciled, Reconciliation
from ..solving._rounding import largest_remainders, repair, rules_of
from ..structure._hierarchy import Hierarchy
from ._cycle import Span
from ._projection import CycleProjection

LEAST_FOR_VARIANCE = 3
LEAST_FOR_CORRELATIONS = 4


@stored
@dataclass(frozen=True, eq=False)
class TemporalReconciliation:
    """One reconciliation per block length. Only the longest has immutable series.

    Attributes
    ----------
    by_length : whether the weights are those of one period, to be multiplied.
    scant : by block length, the series with too few residuals for a variance.
    uncorrelated : the block lengths with too few residuals for correlations.
    """

    fits: dict[int, Reconciliation]
    by_length: bool
    scant: dict[int, Bools]
    uncorrelated: list[int]

    @classmethod
    def of(
        cls,
        hierarchy: Hierarchy,
        residuals: Mapping[int, Residuals],
        estimate: Estimator,
        immutable: Bools,
        *,
        structural: bool,
    ) -> "TemporalReconciliation":
        """Estimate each frequency's weights; ``structural`` ones ignore variances."""
        fits: dict[int, Reconciliation] = {}
        scant, uncorrelated = {}, []
        for length, errors in sorted(residuals.items()):
            kept = immutable & (length == max(residuals))
            scant[length] = (errors.counts < LEAST_FOR_VARIANCE) & (length > 1)
            if scant[length].any():
                # As if the errors of all periods in a block went the same way.
                least = length**2 * residuals[1].variances
                errors = _at_least(errors, scant[length], least, hierarchy)
            too_short = length > 1 and errors.n_dates < LEAST_FOR_CORRELATIONS
            if structural or (hierarchy.n_families and not too_short):
                weights = estimate(hierarchy, errors, kept)
            else:
                weights = Estimate.of_unrelated(errors.variances)
                if hierarchy.n_families and fits[1].estimate.shrinkage is not None:
                    uncorrelated.append(length)
            fits[length] = Reconciliation(hierarchy, errors, weights, kept)
        return cls(fits, structural, {} if structural else scant, uncorrelated)

    def solve(
        self,
        span: Span,
        base: Mapping[int, Floats],
        constraints: Mapping[int, Constraints],
        project: Projector,
    ) -> dict[int, Reconciled]:
        """Reconcile a span's (series, blocks) base forecasts of each length.

        A `ConflictError` marks the span's periods.
        """
        start, covariances = dict(base), {}
        for length, fit in self.fits.items():
            if not isinstance(fit.estimate.weights, Covariance) and base[length].size:
                start[length] = project(fit, base[length])
            covariances[length] = fit.metric
            if self.by_length:
                covariances[length] = Covariance(length * fit.metric.diagonal)
        of_periods = constraints.get(1, Constraints())
        given = {
            k: replace(constraints.get(k, Constraints()), integer=of_periods.integer)
            for k in span.lengths
        }

        def meet(of_periods: Constraints) -> tuple[dict[int, Floats], Floats]:
            limits = {}
            for k, own in (given | {1: of_periods}).items():
                sides = own.in_whole_units().limits(base[k], self.fits[k].immutable)
                limits[k] = Limits(*np.broadcast_arrays(*sides, base[k])[:2])
            problem = _Problem(self.fits[1], span, covariances, limits)
            try:
                return problem.solve(start, base[1], of_periods.integer)
            except ConflictError:
                # Limits may need a series to move whose variance is lost in round-off.
                milder = {k: _with_floor(x) for k, x in covariances.items()}
                problem = replace(problem, covariances=milder)
                return problem.solve(start, base[1], of_periods.integer)

        (values, unrounded), given[1] = of_periods.met_by(meet)
        given[1] = given[1].in_whole_units()
        result = {k: Reconciled(base[k], values[k], given[k]) for k in span.lengths}
        return result | {1: result[1]._replace(unrounded=unrounded)}


@dataclass(frozen=True, eq=False)
class _Problem:
    """A span with the weights and the (series, blocks) limits of each length."""

    fit: Reconciliation
    span: Span
    covariances: Mapping[int, Covariance]
    limits: Mapping[int, Limits]

    def solve(
        self, start: Mapping[int, Floats], base: Floats, integer: bool
    ) -> tuple[dict[int, Floats], Floats]:
        """Return the blocks of each length, and the periods before any rounding."""
        hierarchy, span, limits = self.fit.hierarchy, self.span, self.limits
        slack = ROUND_OFF * np.abs(base).max()
        self._refuse({k: x.lower - slack > x.upper for k, x in limits.items()})
        periods, suspects = self._periods(start)
        self.fit.keep_exact_series(base, periods)
        periods = hierarchy.sum_up(np.clip(periods, *limits[1]))
        terms = hierarchy.absolute.sum_up(np.abs(periods))
        broken = {
            k: x.broken_by(
                span.sums(periods, k), 1e-9 * span.sums(terms, k) + 10 * slack
            )
            for k, x in limits.items()
        }
        is_open = (
            np.abs(hierarchy.gaps(periods))
            > 1e-9 * terms[hierarchy.parents] + 10 * slack
        )
        if not hierarchy.is_free:
            np.logical_or.at(broken[1], hierarchy.parents, is_open)
        self._refuse(broken, suspects)
        if integer:
            whole = self._rounded(periods := np.clip(periods, *limits[1]))
            return {k: span.sums(whole, k) for k in limits}, periods
        blocks = {
            k: np.clip(span.sums(periods, k), *x) + 0.0 for k, x in limits.items()
        }
        return blocks, blocks[1]

    def _periods(self, start: Mapping[int, Floats]) -> tuple[Floats, Bools]:
        """Solve the cycles, together where they have the same cells fixed.

        Also mark the periods that are to blame if their limits cannot be met.
        """
        span, hierarchy = self.span, self.fit.hierarchy
        limits = dict(self.limits)
        needed = limits[1].without_implied(hierarchy)
        is_fixed = limits[1].lower == limits[1].upper
        limits[1] = Limits(*np.where(is_fixed, limits[1], needed))
        lower, upper = ({k: x[side] for k, x in limits.items()} for side in (0, 1))
        alike = defaultdict(list)
        for cycle in span.cycles():
            is_fixed = span.cells_of(cycle, lower) == span.cells_of(cycle, upper)
            alike[cycle.as_first_cycle(), is_fixed.tobytes()].append(cycle)
        periods = np.empty(start[1].shape)
        suspects = np.zeros(periods.shape, dtype=bool)
        for (shape, _), cycles in alike.items():
            base, least, most = (
                np.stack([span.cells_of(cycle, values) for cycle in cycles], axis=1)
                for values in (start, lower, upper)
            )
            freedom = 1.0 * (least[:, 0] != most[:, 0])
            project = CycleProjection(hierarchy, shape, self.covariances, freedom)
            solved = project(base, np.where(least == most, least, 0.0))
            for i, cycle in enumerate(cycles):
                own = np.s_[:, cycle.start - span.start : cycle.stop - span.start]
                periods[own], suspects[own] = self._bounded(
                    shape, base[:, i], Limits(least[:, i], most[:, i]), solved[:, i]
                )
        return periods, suspects

    def _bounded(
        self, cycle: Span, base: Floats, limits: Limits, unbounded: Floats
    ) -> tuple[Floats, Bools]:
        """Return the optimum of one cycle, given that with its fixed cells alone."""
        freedom = 1.0 * (limits.lower != limits.upper)
        anchors = np.where(freedom, 0.0, limits.lower)
        periods, shape = np.s_[:, : cycle.n_periods], unbounded.shape
        given, start = freedom[periods].reshape(-1, 1).copy(), unbounded.reshape(-1, 1)

        def attempt(_: Ints, anchor: Floats, free: Floats) -> Floats:
            if np.array_equal(free, given):
                return start
            anchors[periods], freedom[periods] = (
                anchor.reshape(shape),
                free.reshape(shape),
            )
            project = CycleProjection(
                self.fit.hierarchy, cycle, self.covariances, freedom
            )
            return project(base[:, None], anchors[:, None]).reshape(-1, 1)

        flat = Limits(*(x[periods].reshape(-1, 1) for x in limits))
        fixed = first_guess(start, flat)
        slack = 10 * ROUND_OFF * np.abs(base).max(keepdims=True)[0]
        variances = np.repeat(floored(self.covariances[1].diagonal), shape[1])[:, None]
        pulled = find_active(attempt, start, flat, fixed, variances, slack)
        values = np.where(np.isnan(fixed), pulled, fixed)
        return values.reshape(shape), conflicting(fixed, pulled, variances).reshape(
            shape
        )

    def _rounded(self, periods: Floats) -> Floats:
        """Round period by period. Each series' error so far leans on its next one.

        That keeps the blocks near their unrounded values. Fixed ones are then met.
        """
        hierarchy, span = self.fit.hierarchy, self.span
        whole, behind = np.empty(periods.shape), np.zeros((len(periods), 1))
        for i in range(span.n_periods):
            values = periods[:, i : i + 1]
            whole[:, i : i + 1] = largest_remainders(hierarchy, values, behind)
            behind += values - whole[:, i : i + 1]
        limits = {k: x.outward() for k, x in self.limits.items()}
        owners, rules, sides = [], [], []
        for k, of_blocks in limits.items():
            n_blocks = len(span.blocks(k))
            series, on_series, bounds = rules_of(hierarchy, of_blocks, n_blocks, k > 1)
            over_time = sparse.csr_array(span.sums(np.eye(span.n_periods), k).T)
            rules.append(sparse.kron(on_series, over_time))
            sides.append(np.reshape(bounds, (2, -1, 1)))
            owners.append(np.repeat(series, n_blocks))
        flat = whole.reshape(-1, 1)
        failed = repair(
            flat,
            periods.reshape(-1, 1),
            Limits(*(x.reshape(-1, 1) for x in limits[1])),
            sparse.vstack(rules, format="csr"),
            Limits(*np.hstack(sides)),
        )
        cells = np.zeros(whole.shape, dtype=bool)
        cells[np.concatenate(owners)[failed[:, 0]]] = True
        self._refuse({1: cells})
        return hierarchy.sum_up(whole)

    def _refuse(
        self, broken: Mapping[int, Bools], suspects: Bools | None = None
    ) -> None:
        """Raise if any block is marked. Blame its periods, and their suspects."""
        if not any(marks.any() for marks in broken.values()):
            return
        each = np.eye(self.span.n_periods)
        spread = [x @ self.span.sums(each, k).T for k, x in broken.items()]
        cells = np.sum(spread, axis=0) > 0
        if suspects is not None:
            cells |= suspects & cells.any(axis=0)
        raise ConflictError(cells)


def _with_floor(covariance: Covariance) -> Covariance:
    """Give the series with no error a small share of the least real variance."""
    diagonal = covariance.diagonal
    least = diagonal[diagonal > 0].min() if diagonal.any() else 1.0
    return replace(covariance, diagonal=np.maximum(diagonal, 1e-4 * least))


def _at_least(
    errors: Residuals, rows: Bools, least: Floats, hierarchy: Hierarchy
) -> Residuals:
    """Drop the residuals of some rows, and keep of them only a bounded variance."""
    own = np.where(errors.counts > 0, errors.variances, 0.0)
    rest = Residuals.of(np.where(rows[:, None], np.nan, errors.with_nan()), hierarchy)
    return replace(rest, variances=np.where(rows, np.maximum(own, least), own))
