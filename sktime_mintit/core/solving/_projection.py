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
        self, hierarchy: Hierarchy, weights: FamilyWeights, immutable: Bools
    ) -> None:
        self.hierarchy = hierarchy
        self.solver = make_solver(hierarchy, weights)
        self._immutable = immutable
        self.pull = _pull(hierarchy, weights)

    def __call__(self, forecasts: Floats) -> Floats:
        return summed(self.hierarchy, self.moved(forecasts), self._immutable)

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


def summed(hierarchy: Hierarchy, values: Floats, immutable: Bools) -> Floats:
    """Add up the leaves in place, after closing any gap that this would not.

    Two breakdowns of one total can still differ if neither was meant to move, if sweeps
    stopped early, or by round-off where variances differ hugely. All series then share
    the gap, the immutable ones last.
    """
    if hierarchy.is_tree or (hierarchy.is_free and not immutable.any()):
        return hierarchy.sum_up(values)
    for kept in (immutable, None):
        if hierarchy.adds_up(values, 1e-12):
            break
        diagonal = floored(hierarchy.leaf_counts, kept)
        weights = FamilyWeights.of_diagonal(diagonal, hierarchy)
        values[:] = SparseProjection(hierarchy, weights, immutable).moved(values)
    return hierarchy.sum_up(values)


class CovarianceProjection:
    """Generalised least squares for W = D + F F'.

    The forecasts move by F g and are then reconciled with D alone, where g solves a
    ridge regression with one row per family and one per immutable series. That is the
    Woodbury identity, taken on the smaller of its two sides.
    """

    def __init__(
        self, hierarchy: Hierarchy, covariance: Covariance, immutable: Bools
    ) -> None:
        self.hierarchy = hierarchy
        self.covariance = covariance
        self._immutable = immutable
        diagonal = floored(covariance.diagonal, immutable)
        weights = FamilyWeights.of_diagonal(diagonal, hierarchy)
        self.sparse_part = SparseProjection(hierarchy, weights, immutable)
        if covariance.factor is None or covariance.scale is None:
            return
        self._scale = np.where(immutable, 0.0, covariance.scale)
        solver = self.sparse_part.solver
        self._reduced = solver.reduce(covariance.factor, self._scale)
        weighed = solver.weigh(self._reduced)
        kept = np.flatnonzero(immutable & (covariance.scale != 0))
        rows = covariance.factor.take(kept, axis=0)
        rows *= (covariance.scale[kept] / np.sqrt(covariance.diagonal[kept]))[:, None]
        self._by_date = covariance.factor.shape[1] <= len(weighed) + len(rows)
        if self._by_date:
            self._weighed = weighed
            system = weighed.T @ self._reduced + rows.T @ rows
        else:
            self._left = np.vstack([self._reduced, rows])
            self._weighed = np.vstack([weighed, rows])
            system = self._weighed @ self._left.T
        system[np.diag_indices_from(system)] += 1
        self._lu = lu_factor(system, check_finite=False)

    def __call__(self, forecasts: Floats) -> Floats:
        factor, solver = self.covariance.factor, self.sparse_part.solver
        if factor is None:
            return self.sparse_part(forecasts)
        reduced = solver.reduce(forecasts)
        latent = self._latent(reduced)
        reduced += reduce(np.matmul, latent, self._reduced)
        result = self.sparse_part.pull @ solver.multipliers(reduced)
        result += forecasts
        for rows in chunks(len(result), max(factor.shape[1], result.shape[1])):
            shift = reduce(np.matmul, latent, factor[rows])
            shift *= self._scale[rows, None]
            result[rows] += shift
        return summed(self.hierarchy, result, self._immutable)

    def multipliers(self, forecasts: Floats) -> Floats:
        """Return (C W C')^-1 C f."""
        reduced = self.sparse_part.solver.reduce(forecasts)
        if self.covariance.factor is not None:
            reduced += reduce(np.matmul, self._latent(reduced), self._reduced)
        return self.sparse_part.solver.multipliers(reduced)

    def solve_ridge(self, right: Floats) -> Floats:
        """Solve the normal equations of the ridge regression, for any right side."""
        if self._by_date:
            return np.asarray(lu_solve(self._lu, right, check_finite=False))
        x = lu_solve(self._lu, self._weighed @ right, check_finite=False)
        return np.asarray(right - self._left.T @ x)

    def _latent(self, reduced: Floats) -> list[Floats]:
        """Return one or two matrices whose product is g, the ridge coefficients."""
        if self._by_date:
            return [-self.solve_ridge(self._weighed.T @ reduced)]
        weighed = np.zeros((len(self._left), reduced.shape[1]))
        weighed[: len(reduced)] = self.sparse_part.solver.weigh(reduced)
        x = -lu_solve(self._lu, weighed, check_finite=False)
        return [self._left.T, x] if x.shape[1] > len(x) else [self._left.T @ x]


Projection: TypeAlias = SparseProjection | CovarianceProjection


def make_projection(
    hierarchy: Hierarchy, weights: Weights, immutable: Bools
) -> Projection:
    """Factor the map from base to coherent forecasts, both (series, columns)."""
    if isinstance(weights, Covariance):
        return CovarianceProjection(hierarchy, weights, immutable)
    return SparseProjection(hierarchy, weights, immutable)
