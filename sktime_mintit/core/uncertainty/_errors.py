"""The errors of reconciled forecasts.

Base errors have the residuals' correlations and each model's own spread, and are pushed
through the reconciliation. Done naively that is far too confident, for three reasons:

- The shrinkage that suits the weights makes a total look independent of its parts, so
  that averaging them seems to help more than it does. Here the correlations are shrunk
  only as much as one more date with independent errors would.
- The weights are fitted to the very residuals they are then judged on. Here each date
  is reconciled with weights that were estimated without it.
- Spreads are estimated from few residuals. Here a variance from c residuals grows by
  (c + 1) / (c - 1), Akaike's allowance for one fitted parameter, and errors follow
  Student's t.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, divide_or_zero, row_dots
from ..covariance._residuals import Residuals
from ..covariance._weights import Estimate
from ..solving._projection import make_projection
from ..solving._reconciliation import Reconciliation
from ..structure._hierarchy import Hierarchy
from ._distribution import Distribution
from ._variance import propagated_variances

N_FOLDS = 6
# Student's t needs more than two degrees of freedom to have a variance.
LEAST_DEGREES = 3


class ErrorModel:
    """One column's reconciled errors at some steps ahead.

    Parameters
    ----------
    estimate : the method, to estimate weights on other residuals.
    base : the distribution of the base forecasts.
    points : (series, steps) the reconciled forecasts.
    """

    def __init__(
        self,
        fit: Reconciliation,
        estimate: Callable[[Hierarchy, Residuals, Bools], Estimate],
        base: Distribution,
        points: Floats,
        steps: list[int],
        constraints: Any = None,
    ) -> None:
        self.fit, self._estimate, self.steps = fit, estimate, steps
        self.points, self.constraints, spread = points, constraints, base.std
        residuals = fit.residuals
        counts = residuals.counts
        self.spread = (
            spread * np.sqrt((counts + 1) / np.maximum(counts - 1, 1))[:, None]
        )
        informative = counts[~residuals.exact]
        typical = np.median(informative) if len(informative) else 0
        self.degrees = float(max(typical, LEAST_DEGREES))
        self._has_residuals = residuals.norms > 0
        self._independent = np.where(self._has_residuals, 1 / (counts + 1), 1.0)

    def distribution(self) -> Distribution:
        """Return the distribution of each series and step."""
        std = self.scales() * np.sqrt(self.degrees / (self.degrees - 2))
        if self.constraints is not None:
            lower, upper = self.constraints.lower, self.constraints.upper
        else:
            lower, upper = 0.0 if self.fit.nonnegative else -np.inf, np.inf
        return Distribution(
            self.points, std, lower=lower, upper=upper, degrees=self.degrees
        )

    def scales(self) -> Floats:
        """Return the scale of Student's t, by series and step."""
        if not self.fit.hierarchy.n_families:
            return self.spread
        noise = self._independent[:, None] * self.spread**2
        variances = propagated_variances(self.fit.projection(), noise)
        for _, step, errors in self._held_out(self._independent):
            variances[:, step] += row_dots(errors, errors)
        return np.sqrt(variances)

    def paths(self, n_paths: int, rng: np.random.Generator, bootstrap: bool) -> Floats:
        """Return coherent paths around a forecast, of shape (series, steps, paths)."""
        n_series, n_dates = self.fit.residuals.values.shape
        n_steps = len(self.steps)
        memory = self._memory()
        shape = n_steps, n_dates, n_paths
        if bootstrap:
            independent = 1.0 - self._has_residuals
            drawn = rng.integers(max(n_dates, 1), size=(n_steps, 1, n_paths))
            # Subtracting the mean date keeps the paths centred on the forecast.
            shocks = (drawn == np.arange(n_dates)[:, None]) - 1 / max(n_dates, 1)
            shocks *= n_dates / np.sqrt(max(n_dates - 1, 1))
            stretch = np.sqrt(np.full(n_paths, self.degrees / (self.degrees - 2)))
        else:
            independent = self._independent
            shocks = rng.standard_normal(shape)
            stretch = np.sqrt(self.degrees / rng.chisquare(self.degrees, n_paths))
        shocks = np.tensordot(memory, shocks, 1)

        paths = np.zeros((n_series, n_steps, n_paths))
        if independent.any():
            noise = memory @ rng.standard_normal(paths.shape)
            noise *= (np.sqrt(independent)[:, None] * self.spread)[:, :, None]
            paths += self._projection()(noise.reshape(n_series, -1)).reshape(
                paths.shape
            )
        for dates, step, errors in self._held_out(independent):
            paths[:, step] += errors @ shocks[step, dates]
        paths *= stretch
        paths += self.points[:, :, None]
        if self.fit.nonnegative:
            # A pin fixes the forecast of a series, and not its outcome.
            self.fit.lift_to_zero(paths.reshape(n_series, -1), np.zeros(n_series, bool))
        return paths

    def _projection(self, left_out: Bools | None = None) -> Callable[[Floats], Floats]:
        fit = self.fit
        if not fit.hierarchy.n_families:
            return np.copy
        if left_out is None or np.count_nonzero(~left_out) < 2:
            return fit.projection()
        rest = fit.residuals.on_dates(~left_out, fit.hierarchy)
        weights = self._estimate(fit.hierarchy, rest, fit.pinned).weights
        return make_projection(fit.hierarchy, weights, fit.pinned)

    def _held_out(self, independent: Floats) -> Iterator[tuple[Bools, int, Floats]]:
        """Yield some dates, a step, and those dates' reconciled errors at that step."""
        residuals = self.fit.residuals
        scale = divide_or_zero(np.sqrt(1 - independent), residuals.norms)
        for fold in range(min(N_FOLDS, residuals.n_dates)):
            dates = np.arange(residuals.n_dates) % N_FOLDS == fold
            project = self._projection(dates)
            unit = residuals.values.compress(dates, axis=1) * scale[:, None]
            for step, spread in enumerate(self.spread.T):
                yield dates, step, project(unit * spread[:, None])

    def _memory(self) -> Floats:
        """Return M such that M M' is the correlation of a path's errors across steps.

        Errors are a moving average of shocks, whose weights are read off the growth of
        the typical series' spread: none for noise, and all ones for a random walk.
        """
        steps = np.array(self.steps)
        moving = self.spread[self.spread[:, 0] > 0]
        if len(moving) == 0 or len(steps) == 1:
            return np.eye(len(steps))
        growth = np.median((moving / moving[:, :1]) ** 2, axis=0)
        every_step = np.arange(1, steps[-1] + 1)
        variances = np.interp(every_step, steps, growth)
        # Before the first step that was asked for, the variance grows as it does after.
        early = 1 - (steps[0] - every_step) * (growth[1] - 1) / (steps[1] - steps[0])
        early = np.clip(early, every_step / steps[0], None)
        variances = np.where(every_step < steps[0], np.minimum(early, 1), variances)
        weights = np.sqrt(np.maximum(np.diff(variances, prepend=0), 0))
        lags = steps[:, None] - every_step
        loadings = np.where(lags >= 0, weights[np.maximum(lags, 0)], 0.0)
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        return np.linalg.cholesky(loadings @ loadings.T)


def residual_spread(
    fitted: Floats, residuals: Floats, variances: Floats, steps: list[int]
) -> Floats:
    """Return standard deviations by step for models that give no intervals.

    The variance at step h is 1 + (h - 1) a^2 times that of the residuals, as under
    exponential smoothing, where a is how far the fitted values follow the last error.
    """
    moves, errors = np.diff(fitted, axis=1), residuals[:, :-1]
    known = ~np.isnan(moves) & ~np.isnan(errors)
    moves, errors = np.where(known, moves, 0.0), np.where(known, errors, 0.0)
    drift = divide_or_zero(errors.sum(axis=1), known.sum(axis=1))
    errors = (errors - drift[:, None]) * known
    rate = divide_or_zero(row_dots(moves, errors), row_dots(errors, errors))
    rate = np.where(known.sum(axis=1) > 2, np.clip(rate, 0, 1), 1.0)
    return np.sqrt(variances[:, None] * (1 + np.outer(rate**2, np.array(steps) - 1)))
