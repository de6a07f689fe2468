"""Apply ``f - U (C U)^-1 C f`` for any form of weights."""

from functools import reduce
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from .._arrays import Bools, Floats, chunks
from ..covariance._weights import Covariance, FamilyWeights, Weights, floored
from ..structure._hierarchy import Hierarchy
from ._solvers import make_solver


class SparseProjection:
    """The reconciliation for a U with the pattern of C transposed."""

    def __init__(
        self, hierarchy: Hierarchy, weights: FamilyWeights, pinned: Bools
    ) -> None:
        self.hierarchy = hierarchy
        self.solver = make_solver(hierarchy, weights)
        self._pinned = pinned
        self.pull = _pull(hierarchy, weights)

    def __call__(self, forecasts: Floats) -> Floats:
        return settled(self.hierarchy, self.moved(forecasts), self._pinned)

    def moved(self, forecasts: Floats) -> Floats:
        """Return an array in which the leaves are reconciled."""
        result = self.pull @ self.solver.multipliers(self.solver.reduce(forecasts))
        result += forecasts
        return result


def _pull(hierarchy: Hierarchy, weights: FamilyWeights) -> sparse.sparray:
    """Return -U, at least in the rows of the leaves."""
    if hierarchy.is_tree:
        return hierarchy.edge_matrix(-weights.on_child).T
    return hierarchy.member_matrix(-weights.on_parent, -weights.on_child).T


def settled(hierarchy: Hierarchy, values: Floats, pinned: Bools) -> Floats:
    """Add up the leaves in place, after closing any gap that this would not.

    Two breakdowns of one total can still differ if neither was meant to move, if sweeps
    stopped early, or by round-off where variances differ hugely. All series then share
    the gap, the pinned ones last.
    """
    if hierarchy.is_tree or (hierarchy.is_free and not pinned.any()):
        return hierarchy.sum_up(values)
    for held in (pinned, None):
        if hierarchy.adds_up(values, 1e-12):
            break
        diagonal = floored(hierarchy.leaf_counts, held)
        weights = FamilyWeights.of_diagonal(diagonal, hierarchy)
        values[:] = SparseProjection(hierarchy, weights, pinned).moved(values)
    return hierarchy.sum_up(values)


class CovarianceProjection:
    """Generalised least squares for W = D + F F'.

    The forecasts move by F g and are then reconciled with D alone, where g solves a
    ridge regression with one row per family and one per fixed series. That is the
    Woodbury identity, taken on the smaller of its two sides.

    Parameters
    ----------
    pinned : series that keep their forecast.
    zeroed : leaves that are set to zero.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        covariance: Covariance,
        pinned: Bools,
        zeroed: Bools | None = None,
    ) -> None:
        self.hierarchy = hierarchy
        self.covariance = covariance
        self._pinned = pinned
        self._free = np.ones(len(pinned)) if zeroed is None else 1.0 - zeroed
        self._diagonal = floored(covariance.diagonal, pinned)
        weights = FamilyWeights.of_diagonal(self._diagonal * self._free, hierarchy)
        self.sparse_part = SparseProjection(hierarchy, weights, pinned)
        self._pull = self.sparse_part.pull
        if zeroed is not None:
            weights = FamilyWeights.of_diagonal(self._diagonal, hierarchy)
            self._pull = _pull(hierarchy, weights)
        if covariance.factor is None or covariance.scale is None:
            return
        fixed = pinned if zeroed is None else pinned | zeroed
        self._scale = np.where(fixed, 0.0, covariance.scale)
        self._fixed = np.flatnonzero(fixed & (covariance.scale != 0))
        self._spreads = np.sqrt(covariance.diagonal[self._fixed])
        solver = self.sparse_part.solver
        self._reduced = solver.reduce(covariance.factor, self._scale)
        self._weighed = solver.weigh(self._reduced)
        self._rows = covariance.factor.take(self._fixed, axis=0)
        self._rows *= (covariance.scale[self._fixed] / self._spreads)[:, None]
        n_dates = covariance.factor.shape[1]
        self._by_date = n_dates <= len(self._reduced) + len(self._fixed)
        if self._by_date:
            system = self._weighed.T @ self._reduced + self._rows.T @ self._rows
        else:
            self._left = np.vstack([self._reduced, self._rows])
            system = np.vstack([self._weighed, self._rows]) @ self._left.T
        system[np.diag_indices_from(system)] += 1
        self._lu = lu_factor(system, check_finite=False)

    def __call__(self, forecasts: Floats) -> Floats:
        if self.covariance.factor is None:
            return self.sparse_part(forecasts)
        moved = self._moved(forecasts, forecasts, self._scale)
        return settled(self.hierarchy, moved, self._pinned)

    def unconstrained_leaves(self, forecasts: Floats) -> Floats:
        """Return the solution, but for each zeroed leaf the value it is pulled to.

        That value has the sign opposite to the multiplier of the leaf's constraint.
        """
        start = forecasts * self._free[:, None]
        scale = self.covariance.scale
        if scale is not None:
            scale = np.where(self._pinned, 0.0, scale)
        return self._moved(forecasts, start, scale)

    def low_rank_part(self) -> tuple[Floats, Floats] | None:
        """Return L and Y such that this projection is its sparse part minus L Y'C."""
        factor = self.covariance.factor
        if factor is None:
            return None
        if self._by_date:
            by_family = self._reduced
        else:
            factor = factor @ self._left.T
            by_family = np.eye(len(self._reduced), len(self._left))
        x = self.sparse_part.solver.multipliers(by_family)
        right = np.ascontiguousarray(lu_solve(self._lu, x.T, check_finite=False).T)
        return self.sparse_part(factor * self._scale[:, None]), right

    def _moved(self, forecasts: Floats, start: Floats, scale: Floats | None) -> Floats:
        solver = self.sparse_part.solver
        reduced = solver.reduce(start)
        factor, latent = self.covariance.factor, []
        if factor is not None:
            misses = forecasts[self._fixed] - start[self._fixed]
            latent = self._latent(reduced, misses / self._spreads[:, None])
            reduced += reduce(np.matmul, latent, self._reduced)
        result = self._pull @ solver.multipliers(reduced)
        result += forecasts
        if factor is not None and scale is not None:
            for rows in chunks(len(result), max(factor.shape[1], result.shape[1])):
                shift = reduce(np.matmul, latent, factor[rows])
                shift *= scale[rows, None]
                result[rows] += shift
        return result

    def _latent(self, reduced: Floats, misses: Floats) -> list[Floats]:
        """Return g as a product, in the form that is quicker to multiply."""
        if self._by_date:
            slope = self._weighed.T @ reduced + self._rows.T @ misses
            return [-lu_solve(self._lu, slope, check_finite=False)]
        weighed = np.vstack([self.sparse_part.solver.weigh(reduced), misses])
        x = -lu_solve(self._lu, weighed, check_finite=False)
        return [self._left.T, x] if x.shape[1] > len(x) else [self._left.T @ x]


Projection: TypeAlias = SparseProjection | CovarianceProjection


def make_projection(
    hierarchy: Hierarchy, weights: Weights, pinned: Bools
) -> Projection:
    """Factor the map from base to coherent forecasts, both (series, columns)."""
    if isinstance(weights, Covariance):
        return CovarianceProjection(hierarchy, weights, pinned)
    return SparseProjection(hierarchy, weights, pinned)
