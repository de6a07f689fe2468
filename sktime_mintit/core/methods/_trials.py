"""Reconcile the residuals themselves, with each family's weights damped as asked.

A trial gives each family's sum of squares, with every member scaled by its variance.
It is infinite where the family's pivot is not positive.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, divide_or_zero, row_dots
from ..covariance._residuals import Residuals
from ..covariance._weights import FamilyWeights
from ..solving._solvers import SparseSolver
from ..structure._hierarchy import Hierarchy
from ._tree_trial import TreeTrial, tree_trial

MOST_DENSE = 24


def blended(
    hierarchy: Hierarchy, own: FamilyWeights, safe: FamilyWeights, damping: Floats
) -> FamilyWeights:
    """Move each family's weights some of the way to the safe ones."""
    by_edge = np.repeat(damping, hierarchy.sizes)
    return FamilyWeights(
        (1 - damping) * own.on_parent + damping * safe.on_parent,
        (1 - by_edge) * own.on_child + by_edge * safe.on_child,
    )


@dataclass(eq=False)
class SparseTrial:
    """The trial for sums that are no tree, which reconciles every series."""

    hierarchy: Hierarchy
    own: FamilyWeights
    safe: FamilyWeights
    scaled: Floats
    precision: Floats

    def squares(self, damping: Floats) -> Floats:
        hierarchy = self.hierarchy
        weights = blended(hierarchy, self.own, self.safe, damping)
        solver = SparseSolver(hierarchy, weights)
        moved = self.scaled - solver.u @ solver.multipliers(solver.reduce(self.scaled))
        own = row_dots(moved, moved) * self.precision
        squares = own[hierarchy.parents] + hierarchy.unweighted.child_sum @ own
        return np.where(solver.pivots > 0, squares, np.inf)

    def neighbours(self) -> sparse.csr_array:
        """Return the pattern of the families that share a member."""
        membership = abs(self.hierarchy.constraints)
        return sparse.csr_array(membership @ membership.T)


class DenseTrial(SparseTrial):
    """The trial for a few series in a tree, where each NumPy call is the cost."""

    def __init__(self, *fields: Any) -> None:
        super().__init__(*fields)
        hierarchy = self.hierarchy
        self._own, self._safe = both = np.zeros(
            (2, hierarchy.n_series, hierarchy.n_families)
        )
        for u, weights in zip(both, (self.own, self.safe), strict=True):
            u[hierarchy.parents, np.arange(hierarchy.n_families)] = weights.on_parent
            u[hierarchy.children, hierarchy.edge_family] = weights.on_child

    def squares(self, damping: Floats) -> Floats:
        c, n_families = self.hierarchy.dense_constraints, len(damping)
        u = self._own + (self._safe - self._own) * damping
        system = c @ u
        # Eliminating from the leaves up, a pivot is the ratio of two trailing minors.
        ranks = np.arange(n_families)
        inside = (
            np.minimum.outer(ranks, ranks)
            >= np.append(ranks, n_families)[:, None, None]
        )
        signs = np.linalg.slogdet(np.where(inside, system, np.eye(n_families)))[0]
        if not signs[0]:
            return np.full(n_families, np.inf)
        moved = self.scaled - u @ np.linalg.solve(system, c @ self.scaled)
        squares = (c * c) @ (row_dots(moved, moved) * self.precision)
        return np.where(signs[:-1] * signs[1:] > 0, squares, np.inf)


Trial: TypeAlias = TreeTrial | SparseTrial


def make_trial(
    hierarchy: Hierarchy,
    own: FamilyWeights,
    safe: FamilyWeights,
    residuals: Residuals,
    immutable: Bools,
) -> Trial:
    """Prepare the trial. Immutable series count for nothing."""
    values, scale = residuals.values, residuals.scale
    precision = divide_or_zero(~immutable, residuals.variances)
    if not hierarchy.is_tree:
        return SparseTrial(hierarchy, own, safe, values * scale[:, None], precision)
    # A series that is held makes C U too nearly singular for a dense solver.
    if hierarchy.n_series <= MOST_DENSE and precision.all():
        return DenseTrial(hierarchy, own, safe, values * scale[:, None], precision)
    return tree_trial(hierarchy, own, safe, residuals, precision)
