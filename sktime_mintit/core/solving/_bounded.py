"""Minimise (r - f)' W^-1 (r - f) over the coherent r that are within limits."""

from collections.abc import Callable

import numpy as np

from .._arrays import Bools, Floats, Ints, chunks, divide_or_zero
from ..covariance._weights import NEGLIGIBLE, Covariance, floored
from ..structure._hierarchy import Hierarchy
from ._active_set import conflicting, find_active, first_guess, pivot
from ._constraints import ROUND_OFF, ConflictError, Limits
from ._projection import CovarianceProjection
from ._solvers import SparseColumns, TreeColumns

# While the guesses still change, a rough low-rank part will do.
ROUGH, EXACT = 3e-2, 1e-11


def nearest_within(
    hierarchy: Hierarchy,
    covariance: Covariance,
    forecasts: Floats,
    start: Floats,
    limits: Limits,
    projection: CovarianceProjection | None = None,
) -> tuple[Floats, Floats]:
    """Return the optimum r and the multipliers m of the limits: r = P (f + W m).

    ``start`` is the optimum without limits, and ``projection`` is the P that gave it.
    Only a W with a low-rank part needs that.
    """
    result, multipliers = np.empty((2, *forecasts.shape))
    conflicts = np.zeros(forecasts.shape, dtype=bool)
    needed = limits.without_implied(hierarchy)
    # The low-rank part is multiplied quickest with many columns at once.
    cells = 1 << 17 if covariance.factor is None else 1 << 21
    for chunk in chunks(forecasts.shape[1], hierarchy.n_series, cells):
        problem = _Problem(hierarchy, covariance, forecasts[:, chunk], projection)
        values, multipliers[:, chunk], failed = problem.solve(
            start[:, chunk], needed.take(chunk)
        )
        # Huge ratios of variance can leave a limit unmet, and equal weights then meet
        # it if anything can. Series with no error give way last.
        for weights in (1.0 * (covariance.diagonal > 0), np.ones(len(values))):
            if len(again := np.flatnonzero(failed.any(axis=0))):
                own = needed.take(chunk).take(again)
                near = _nearer(values[:, again], start[:, chunk][:, again], own)
                problem = _Problem(hierarchy, Covariance(weights), near)
                values[:, again], _, failed[:, again] = problem.solve(near, own)
        result[:, chunk], conflicts[:, chunk] = values, failed
    if conflicts.any():
        raise ConflictError(conflicts)
    return result, multipliers


def _nearer(values: Floats, start: Floats, limits: Limits) -> Floats:
    """Return the columns of a failed solve, or of its start where it ran away."""
    reach = np.abs(np.clip(start, *limits) - start).sum(axis=0)
    return np.where(np.abs(values - start).max(axis=0) < 10 * reach, values, start)


class _Problem:
    """Some columns of forecasts, each of which has its own fixed series.

    With W = D + F F', the forecasts move by F g and are then reconciled with D alone,
    as in `CovarianceProjection`. Here g comes from conjugate gradients, because the
    ridge regression differs from column to column.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        covariance: Covariance,
        forecasts: Floats,
        projection: CovarianceProjection | None = None,
    ) -> None:
        self.hierarchy, self.forecasts = hierarchy, forecasts
        self.covariance, self.projection = covariance, projection
        self.variances = floored(covariance.diagonal)[:, None]
        rank = 0 if covariance.factor is None else covariance.factor.shape[1]
        self.latent = np.zeros((rank, forecasts.shape[1]))
        self.moved = forecasts.copy()
        self.tolerance = EXACT

    def solve(self, start: Floats, limits: Limits) -> tuple[Floats, Floats, Bools]:
        """Return the values, their multipliers, and the cells that are in conflict."""
        hierarchy, fixed = self.hierarchy, first_guess(start, limits)
        size = np.fmax(np.abs(self.forecasts), np.abs(fixed)).max(axis=0)
        slack = ROUND_OFF * size
        if len(self.latent):
            self.tolerance = ROUGH
            columns = np.arange(len(slack))
            pivot(self._attempt, columns, limits, fixed, slack, np.empty(fixed.shape))
            self.tolerance = EXACT
        pulled = find_active(self._attempt, start, limits, fixed, self.variances, slack)

        is_free = np.isnan(fixed)
        solution = np.where(is_free, pulled, fixed)
        multipliers = (solution - pulled) / self.variances
        # A series with no error gets no round-off either.
        is_kept = np.abs(solution - self.forecasts) <= slack
        is_kept &= is_free & (self.covariance.diagonal == 0)[:, None]
        np.copyto(solution, self.forecasts, where=is_kept)
        values = hierarchy.sum_up(np.clip(solution, *limits))
        terms = hierarchy.absolute.sum_up(np.abs(values))
        allowed = 1e-10 * terms + 10 * slack
        failed = limits.broken_by(values, allowed) | (np.abs(values - fixed) > allowed)
        if not hierarchy.is_free:
            is_open = np.abs(hierarchy.gaps(values)) > allowed[hierarchy.parents]
            np.logical_or.at(failed, hierarchy.parents, is_open)
        if (unsolved := failed.any(axis=0)).any():
            failed |= conflicting(fixed, pulled, self.variances) & unsolved
        # A total on a limit gets that very number, and not a sum with round-off.
        return np.where(is_free | unsolved, values, fixed), multipliers, failed

    def _attempt(self, columns: Ints, anchor: Floats, freedom: Floats) -> Floats:
        variances, grip = self.variances, 1 - freedom
        firm = np.maximum(freedom * variances, NEGLIGIBLE**2 * variances.min())
        if self.hierarchy.is_tree:
            pull = TreeColumns(self.hierarchy, firm).pull
        else:
            pull = SparseColumns(self.hierarchy, firm, variances[:, 0]).pull
        moved = self.moved.take(columns, axis=1)

        anchor, n_refinements = grip * anchor, 2 if self.tolerance == EXACT else 0

        def slope(values: Floats, anchor: Floats | None = None) -> Floats:
            """Return the gradient by g of half the squared distance to coherence."""
            kept = freedom * values
            gradient = values - kept
            if anchor is not None:
                kept += anchor
                gradient -= anchor
            gradient /= variances
            gradient += freedom * pull(kept, 0 if anchor is None else n_refinements)
            return self._to_latent(gradient)

        if self.projection is not None and len(self.latent):
            latent = self.latent[:, columns]
            step = _conjugate_gradients(
                lambda g: g + slope(self._from_latent(g)),
                self.projection.solve_ridge,
                -latent - slope(moved, anchor),
                self.tolerance,
                EXACT * np.linalg.norm(latent, axis=0),
            )
            self.latent[:, columns] += step
            moved += self._from_latent(step)
            self.moved[:, columns] = moved
        return moved - variances * pull(freedom * moved + anchor, n_refinements)

    def _from_latent(self, latent: Floats) -> Floats:
        scale, factor = self.covariance.scale, self.covariance.factor
        assert scale is not None and factor is not None
        values = factor @ latent
        values *= scale[:, None]
        return values

    def _to_latent(self, values: Floats) -> Floats:
        scale, factor = self.covariance.scale, self.covariance.factor
        assert scale is not None and factor is not None
        return ((scale[:, None] * values).T @ factor).T


def _conjugate_gradients(
    times: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    right: Floats,
    tolerance: float,
    negligible: Floats,
) -> Floats:
    """Solve one positive definite system for each column of ``right``.

    It stops once the residual has shrunk by ``tolerance``, or is ``negligible``. Each
    direction is made conjugate to all before it, so round-off cannot stall it.
    """
    solution, residual = np.zeros_like(right), right.copy()
    directions, images = np.empty((2, 0, *right.shape))
    enough = None
    for _ in range(len(right)):
        direction = precondition(residual)
        size = np.sqrt(np.abs((direction * residual).sum(axis=0)))
        enough = np.maximum(tolerance * size, negligible) if enough is None else enough
        if (size <= enough).all():
            break
        direction *= size > enough
        for _ in range(2):
            overlaps = np.einsum("kic,ic->kc", images, direction)
            direction -= np.einsum("kic,kc->ic", directions, overlaps)
        image = times(direction)
        unit = divide_or_zero(1.0, np.sqrt(np.abs((direction * image).sum(axis=0))))
        directions = np.append(directions, [direction * unit], axis=0)
        images = np.append(images, [image * unit], axis=0)
        length = (directions[-1] * residual).sum(axis=0)
        solution += length * directions[-1]
        residual -= length * images[-1]
    return solution
