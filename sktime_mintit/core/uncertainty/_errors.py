"""The distributions of reconciled forecasts, and coherent paths from them.

Each series keeps the shape of its base distribution. Reconciliation moves its centre to
the reconciled forecast, and changes its spread within limits. ``docs/method.md`` gives
the reasons for each step.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats, divide_or_zero, row_dots
from ..covariance._residuals import Residuals
from ..solving._constraints import Constraints
from ..solving._projection import make_projection
from ..solving._reconciliation import Estimator, Reconciliation
from ..structure._hierarchy import Hierarchy
from ._distribution import Distribution
from ._paths import Totals, correlated, memory, normal_scores, with_sums_kept

# The correlations come from at most this many of the last dates.
N_RECENT = 72
N_FOLDS = 3
# The least and the greatest ratio of a reconciled spread to its base spread.
LIMITS = 0.25, 1.5
CALIBRATED_LIMITS = 0.9, 1.0
# A seasonal model of months has about this many.
MOST_PARAMETERS = 18
# Student's t needs more than two degrees of freedom to have a variance.
LEAST_DEGREES = 3
# A count keeps this share of its base mean, since a mean of 0 would leave it no spread.
LEAST_COUNT = 0.1


class ErrorModel:
    """One column's reconciled forecasts at some steps, with their errors.

    Parameters
    ----------
    estimate : the method, which estimates weights on a part of the residuals.
    base : the distribution of the base forecasts.
    points : (series, steps) the reconciled forecasts.
    constraints : those that the points have met.
    one_step_std : (series,) the base spreads at step 1, if ``steps`` begin later.
    """

    def __init__(
        self,
        fit: Reconciliation,
        estimate: Estimator,
        base: Distribution,
        points: Floats,
        steps: list[int],
        constraints: Constraints | None = None,
        one_step_std: Floats | None = None,
    ) -> None:
        self.fit, self.base, self.points, self.steps = fit, base, points, steps
        self.constraints = constraints or Constraints()
        self._estimate = estimate
        self._one_step_std = base.std[:, 0] if steps[0] == 1 else one_step_std
        self._spread = _tamed(fit.hierarchy, base.std, fit.residuals.counts < 2)
        self._recent = recent = _recent(fit.residuals, fit.hierarchy)
        # Correlations are shrunk as one more date of independent errors would.
        self._independent = np.where(recent.norms > 0, 1 / (recent.counts + 1), 1.0)

    def distribution(self) -> Distribution:
        """Return the distribution of each series and step."""
        std = [self._errors(step)[2] for step in range(len(self.steps))]
        return self._moved(np.stack(std, axis=1), slice(None))

    def paths(self, n_paths: int, rng: np.random.Generator, bootstrap: bool) -> Floats:
        """Return coherent paths of shape (series, steps, paths).

        Each leaf follows its own distribution, or with ``bootstrap`` its past errors.
        The totals are their sums.
        """
        hierarchy, n_dates = self.fit.hierarchy, self._recent.n_dates
        totals = Totals(hierarchy)
        leaves = totals.leaves
        across_steps = memory(self._spread, self.steps)
        shape = len(self.steps), n_dates, n_paths
        if bootstrap:
            drawn = rng.integers(max(n_dates, 1), size=(len(self.steps), 1, n_paths))
            shocks = (drawn == np.arange(n_dates)[:, None]) * np.sqrt(n_dates)
        else:
            shocks = rng.standard_normal(shape)
        shocks = np.tensordot(across_steps, shocks, 1)
        # One draw for all series makes their joint distribution Student's t.
        degrees = self._degrees
        stretch = np.sqrt((degrees - 2) / rng.chisquare(degrees, n_paths))

        paths = np.zeros((len(self.steps), hierarchy.n_series, n_paths))
        correlated(paths, leaves, across_steps, rng)
        for step, values in enumerate(paths):
            errors, noise, std = self._errors(step)
            here = self._moved(std[:, None], slice(step, step + 1))[leaves, 0]
            if bootstrap:
                errors -= errors.sum(axis=1, keepdims=True) / max(n_dates, 1)
                noise *= self._recent.counts < 2
                here = replace(here, shapes=None, degrees=np.inf)
            errors, noise = totals.loadings(errors, noise, std)
            scores = errors @ shocks[step]
            scores += noise[:, None] * values[leaves]
            if bootstrap:
                # A new mean plus a past error is no count, so only its rank is kept.
                counts = here.full("count_unit") > 0
                scores[counts] = normal_scores(scores[counts], rng)
            scores[np.isfinite(here.effective_degrees())] *= stretch
            values[leaves] = here.at_scores(scores)
            with_sums_kept(hierarchy, values, self.points[:, step], std)
        return self._confined(paths.transpose(1, 0, 2))

    def _errors(self, step: int) -> tuple[Floats, Floats, Floats]:
        """Describe the reconciled errors of one step.

        Return a (series, dates) factor of their covariance, the variances that the
        leaves' independent errors add to it, and the final standard deviations.
        """
        hierarchy, recent = self.fit.hierarchy, self._recent
        spread = self._spread[:, step]
        scale = divide_or_zero(spread * np.sqrt(1 - self._independent), recent.norms)
        errors = recent.values * scale[:, None]
        for dates, project in self._folds:
            errors[:, dates] = project(np.ascontiguousarray(errors[:, dates]))
        noise = hierarchy.sum_variances(self._independent * spread**2)
        variances = row_dots(errors, errors) + noise

        is_calibrated = self.base.full("is_calibrated")[:, step]
        least, most = np.where(is_calibrated[:, None], CALIBRATED_LIMITS, LIMITS).T
        # A total's model knows nothing of the errors of a leaf that has none yet.
        unseen = hierarchy.sum_variances((self.fit.residuals.counts == 0) * spread**2)
        # The other series can add no more error than the change that they have made.
        change = self.points[:, step] - self.base.mean[:, step]
        greatest = np.maximum((most * spread) ** 2, unseen) + change**2
        variances = np.clip(variances, (least * spread) ** 2, greatest)
        variances *= np.where(is_calibrated, 1.0, self._allowance)
        # A value that cannot be negative varies in proportion to its level.
        level = self.base.mean[:, step]
        is_relative = (self.base.full("lower")[:, step] == 0) & (level > 0)
        growth = 1 + np.clip(divide_or_zero(change * is_relative, level), -0.5, 1)
        return errors, noise, np.sqrt(variances) * growth

    @cached_property
    def _folds(self) -> list[tuple[slice, Callable[[Floats], Floats]]]:
        """Sets of recent dates, each with a projection that has not seen them."""
        fit, recent = self.fit, self._recent
        if not fit.hierarchy.n_families or not recent.n_dates:
            return []
        if recent.n_dates < N_FOLDS:
            return [(slice(None), fit.projection)]
        folds: list[tuple[slice, Callable[[Floats], Floats]]] = []
        for fold in range(N_FOLDS):
            others = np.arange(recent.n_dates) % N_FOLDS != fold
            rest = recent.on_dates(others, fit.hierarchy)
            weights = self._estimate(fit.hierarchy, rest, fit.immutable).weights
            project = make_projection(fit.hierarchy, weights, fit.immutable)
            folds.append((slice(fold, None, N_FOLDS), project))
        return folds

    @cached_property
    def _degrees(self) -> float:
        residuals = self.fit.residuals
        counts = residuals.counts[~residuals.exact]
        return float(max(np.median(counts) if len(counts) else 0, LEAST_DEGREES))

    @cached_property
    def _allowance(self) -> Floats:
        """The factor by which errors of estimation raise each series' variance.

        A model with k parameters and c residuals states a variance of c / (c - k) times
        their mean square, which reveals k. Its errors on new data have 1 + k / c times
        that variance (Akaike's final prediction error), and Student's t adds its own.
        """
        residuals = self.fit.residuals
        counts = np.maximum(residuals.counts, 1)
        factor = (counts + 1) / np.maximum(counts - 1, 1)
        if self._one_step_std is not None:
            stated = self._one_step_std**2
            share = divide_or_zero(stated - residuals.variances, stated)
            factor = np.maximum(factor, 1 + np.minimum(share, MOST_PARAMETERS / counts))
        return np.asarray(factor * self._degrees / (self._degrees - 2))

    def _moved(self, std: Floats, steps: slice) -> Distribution:
        """Return the base distribution of some steps, with a new centre and spread."""
        base, points = self.base[:, steps], self.points[:, steps]
        constraints = self.constraints.take(steps)
        # A constraint can force a forecast far from all that its model allows.
        is_near = (points + 2 * std >= base.lower) & (points - 2 * std <= base.upper)
        unit = np.where(points + 2 * std >= 0, base.count_unit, 0.0)
        bounds = constraints.lower, constraints.upper
        lower = np.clip(np.where(is_near, base.lower, -np.inf), *bounds)
        upper = np.clip(np.where(is_near, base.upper, np.inf), *bounds)
        is_whole = base.is_whole | ((unit > 0) & (unit % 1 == 0)) | constraints.integer
        is_whole &= (np.ceil(lower) <= upper) & ((std > 0) | constraints.integer)
        least = np.where((unit > 0) & (std > 0), LEAST_COUNT * base.mean, -np.inf)
        return replace(
            base,
            mean=np.maximum(points, least),
            std=std,
            count_unit=unit,
            is_whole=is_whole,
            lower=np.where(is_whole, np.ceil(lower), lower),
            upper=np.where(is_whole, np.floor(upper), upper),
            degrees=np.where(base.is_calibrated, base.degrees, self._degrees),
        )

    def _confined(self, paths: Floats) -> Floats:
        """Bring paths within the bounds of the totals. Whole paths stay whole."""
        constraints, hierarchy = self.constraints, self.fit.hierarchy
        bounds = constraints.lower, constraints.upper
        may_round = not constraints.integer and all(map(_is_whole, bounds))
        for step in range(len(self.steps)):
            here = constraints.take(slice(step, step + 1))
            values = paths[:, step : step + 1]
            was_whole = may_round and hierarchy.is_tree and _is_whole(values)
            self.fit.confine(values, here)
            if was_whole and not _is_whole(values):
                self.fit.confine(values, replace(here, integer=True))
        return paths


def _is_whole(values: Floats) -> bool:
    return bool((np.rint(values) == values).all())


def _recent(residuals: Residuals, hierarchy: Hierarchy) -> Residuals:
    if residuals.n_dates <= N_RECENT:
        return residuals
    values = residuals.values[:, -N_RECENT:]
    if residuals.observed is not None:
        values = np.where(residuals.observed[:, -N_RECENT:], values, np.nan)
    return Residuals.of(np.ascontiguousarray(values), hierarchy)


def _tamed(hierarchy: Hierarchy, std: Floats, is_new: Bools) -> Floats:
    """Cut each spread that is far above the sum of the others in its family.

    In a family that adds up, no member can be more uncertain than all the others
    together. A new series is left alone, since the others' models have not seen it.
    """
    std, absolute = std.copy(), hierarchy.absolute
    spared = np.where(is_new, np.inf, 0.0)[:, None]
    stages = list(zip(hierarchy.stages, absolute.stage_sums, strict=True))
    for stage, add in stages[::-1]:
        parents = hierarchy.parents[stage]
        np.minimum.at(std, parents, LIMITS[1] * (add @ std) + spared[parents])
    for stage, add in stages:
        family = std[hierarchy.parents[stage]] + add @ std
        edges = add.tocoo()
        others = family[edges.row] / edges.data[:, None] - std[edges.col]
        np.minimum.at(std, edges.col, LIMITS[1] * others.clip(0) + spared[edges.col])
    return std
