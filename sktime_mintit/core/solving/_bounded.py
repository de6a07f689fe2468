"""Minimise (r - f)' W^-1 (r - f) over the coherent r within limits, for each column f.

Guess which series lie on a limit, solve with those fixed there, and exchange every
series that the solution contradicts. That is block principal pivoting (Júdice and
Pires, 1994). Each guess costs time linear in the series, and a handful are typical.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Bools, Floats, Ints, chunks, divide_or_zero
from ..covariance._weights import NEGLIGIBLE, Covariance, floored
from ..structure._hierarchy import Hierarchy
from ._constraints import ROUND_OFF, ConflictError, Limits
from ._projection import CovarianceProjection
from ._solvers import SparseColumns, TreeColumns

# So many rounds may pass with no fewer wrong guesses before exchanges turn random.
PATIENCE = 3
MOST_ROUNDS = 500
# While the guesses still change, a rough low-rank part will do.
ROUGH, ROUGH_ROUNDS, EXACT = 3e-2, 12, 1e-12


def pivot(
    attempt: Callable[[Ints, Floats], Floats],
    limits: Limits,
    fixed: Floats,
    slack: Floats,
    most_rounds: int = MOST_ROUNDS,
) -> Floats:
    """Correct a guess, in place, of the cells that lie on a limit.

    Parameters
    ----------
    attempt : solves some columns with the cells of a guess fixed. It returns the value
        of each free cell, and for each fixed one the value that it is pulled toward.
    fixed : (cells, columns) the guess: the limit on which a cell lies, or NaN.
    slack : (columns,) the size of round-off.

    Returns
    -------
    The result of the last attempt at each column.
    """
    rng = np.random.default_rng(0)
    columns = np.arange(fixed.shape[1])
    fewest, stalled = np.full(len(columns), np.inf), np.zeros(len(columns))
    result, guess = np.empty(fixed.shape), fixed
    for n_rounds in range(1, most_rounds + 1):
        result[:, columns] = pulled = attempt(columns, guess)
        lower, upper = limits.take(columns)
        nearest = np.minimum(np.maximum(pulled, lower), upper)
        is_free = np.isnan(guess)
        wrong = np.abs(nearest - np.where(is_free, pulled, guess)) > slack[columns]
        counts = np.count_nonzero(wrong, axis=0)
        if n_rounds == most_rounds or not counts.any():
            break
        stalled[columns] = np.where(counts < fewest[columns], 0, stalled[columns] + 1)
        fewest[columns] = np.minimum(fewest[columns], counts)
        rows, places = wrong.nonzero()
        # Exchanging them all can go round in a circle, and a random half cannot.
        keep = (stalled[columns[places]] < PATIENCE) | (rng.random(len(rows)) < 0.5)
        cells = rows[keep], places[keep]
        exchanged = np.where(is_free[cells], nearest[cells], np.nan)
        fixed[cells[0], columns[cells[1]]] = exchanged
        columns = columns[counts > 0]
        guess = fixed.take(columns, axis=1)
    return result


def first_guess(values: Floats, limits: Limits) -> Floats:
    """Fix the values that are outside their limits, or whose limits are equal."""
    nearest = np.minimum(np.maximum(values, limits.lower), limits.upper)
    is_free = (nearest == values) & (limits.lower != limits.upper)
    return np.where(is_free, np.nan, nearest)


def conflicting(fixed: Floats, pulled: Floats, variances: Floats) -> Bools:
    """Mark the fixed cells of a conflict, whose multipliers dwarf all the others."""
    sizes = np.nan_to_num(np.abs(fixed - pulled)) / variances
    return np.asarray(sizes >= 1e-4 * sizes.max(axis=0)) & ~np.isnan(fixed)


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
                problem = _Problem(hierarchy, Covariance(weights), values[:, again])
                values[:, again], _, failed[:, again] = problem.solve(
                    values[:, again], needed.take(chunk).take(again)
                )
        result[:, chunk], conflicts[:, chunk] = values, failed
    if conflicts.any():
        raise ConflictError(conflicts)
    return result, multipliers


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
        self.tolerance = EXACT

    def solve(self, start: Floats, limits: Limits) -> tuple[Floats, Floats, Bools]:
        """Return the values, their multipliers, and the cells that are in conflict."""
        hierarchy, fixed = self.hierarchy, first_guess(start, limits)
        size = np.fmax(np.abs(self.forecasts), np.abs(fixed)).max(axis=0)
        slack = ROUND_OFF * size
        if len(self.latent):
            self.tolerance = ROUGH
            pivot(self._attempt, limits, fixed, slack, ROUGH_ROUNDS)
            self.tolerance = EXACT
        pulled = pivot(self._attempt, limits, fixed, slack)

        is_free = np.isnan(fixed)
        solution = np.where(is_free, pulled, fixed)
        multipliers = (solution - pulled) / self.variances
        # A series with no error gets no round-off either.
        is_kept = np.abs(solution - self.forecasts) <= slack
        is_kept &= is_free & (self.covariance.diagonal == 0)[:, None]
        np.copyto(solution, self.forecasts, where=is_kept)
        values = hierarchy.sum_up(np.clip(solution, *limits))
        terms = hierarchy.absolute.sum_up(np.abs(values))
        allowed = 1e-11 * terms + 10 * slack
        failed = limits.broken_by(values, allowed)
        if not hierarchy.is_free:
            is_open = np.abs(hierarchy.gaps(values)) > allowed[hierarchy.parents]
            np.logical_or.at(failed, hierarchy.parents, is_open)
        if (unsolved := failed.any(axis=0)).any():
            failed |= conflicting(fixed, pulled, self.variances) & unsolved
        # A total on a limit gets that very number, and not a sum with round-off.
        return np.where(is_free | unsolved, values, fixed), multipliers, failed

    def _attempt(self, columns: Ints, fixed: Floats) -> Floats:
        is_fixed, variances = ~np.isnan(fixed), self.variances
        firm = np.where(is_fixed, NEGLIGIBLE**2 * variances.min(), variances)
        if self.hierarchy.is_tree:
            pull = TreeColumns(self.hierarchy, firm).pull
        else:
            pull = SparseColumns(self.hierarchy, firm, variances[:, 0]).pull
        moved = self.forecasts.take(columns, axis=1)

        def slope(values: Floats, limit: Floats | float) -> Floats:
            """Return the gradient of half the distance to coherence, in D's metric."""
            own = (values - limit) / variances
            return np.where(is_fixed, own, pull(np.where(is_fixed, limit, values)))

        if self.projection is not None and len(self.latent):
            latent = self.latent[:, columns]
            moved += self._from_latent(latent)
            step = _conjugate_gradients(
                lambda g: g + self._to_latent(slope(self._from_latent(g), 0.0)),
                self.projection.solve_ridge,
                -latent - self._to_latent(slope(moved, fixed)),
                self.tolerance,
                EXACT * np.linalg.norm(latent, axis=0),
            )
            self.latent[:, columns] += step
            moved += self._from_latent(step)
        return moved - variances * pull(np.where(is_fixed, fixed, moved))

    def _from_latent(self, latent: Floats) -> Floats:
        scale, factor = self.covariance.scale, self.covariance.factor
        assert scale is not None and factor is not None
        return scale[:, None] * (factor @ latent)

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
