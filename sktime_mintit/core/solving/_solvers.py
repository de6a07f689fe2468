"""Solve (C U) x = C f: by elimination on a tree, and by sparse LU otherwise."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .._arrays import Floats
from ..covariance._weights import FamilyWeights
from ..structure._hierarchy import Hierarchy

# Fixed series can make the rows of C U dependent. Adding this share of its diagonal
# keeps LU going, and iterative refinement takes it out again.
NUDGE = 1e-13


class TreeSolver:
    """Elimination from the leaves up, a stage at a time. It makes no fill.

    Going up, each series is summarised as ``a - b x``: its reconciled value if the
    family above it had the multiplier x. A leaf has its own value for a, and its entry
    of U for b. With A and B the sums over a family's children, p and q the parent's
    entries in its own family and in the one above, and e the parent's value,

        pivot = p - B,    a = A - B (e - A) / pivot,    b = -B q / pivot.

    Nothing cancels for a diagonal W, so variances may differ by any factor.
    """

    def __init__(self, hierarchy: Hierarchy, weights: FamilyWeights) -> None:
        self.hierarchy = hierarchy
        self.weights = weights
        edge = hierarchy.edge_of[hierarchy.parents]
        self.upward = np.where(edge >= 0, weights.on_child[edge], 0.0)
        self.on_leaf = weights.on_child * hierarchy.edge_is_leaf
        self.below = hierarchy.sum_edges(self.on_leaf)
        stages = hierarchy.stages
        for i in range(len(stages) - 1, 0, -1):
            below = self.below[stages[i]]
            ratio = below / (weights.on_parent[stages[i]] - below)
            lifted = hierarchy.lifts[i - 1] @ (ratio * self.upward[stages[i]])
            self.below[stages[i - 1]] -= lifted
        self.pivots = weights.on_parent - self.below

    def reduce(self, values: Floats, scale: Floats | None = None) -> Floats:
        """Return the right-hand sides for ``scale * values``, after elimination."""
        hierarchy, stages = self.hierarchy, self.hierarchy.stages
        tops = values.take(hierarchy.parents, axis=0)
        on_leaf = hierarchy.edge_is_leaf.astype(float)
        if scale is not None:
            tops *= scale[hierarchy.parents, None]
            on_leaf *= scale[hierarchy.children]
        sums = hierarchy.edge_matrix(on_leaf) @ values
        ratio = (self.below / self.pivots)[:, None]
        for i in range(len(stages) - 1, -1, -1):
            stage = stages[i]
            tops[stage] -= sums[stage]
            if i:
                sums[stage] -= ratio[stage] * tops[stage]
                sums[stages[i - 1]] += hierarchy.lifts[i - 1] @ sums[stage]
        return tops

    def weigh(self, reduced: Floats) -> Floats:
        """For a diagonal W, ``reduce(a).T @ weigh(reduce(b))`` is a'C'(C U)^-1 C b."""
        return reduced / self.pivots[:, None]

    def multipliers(self, reduced: Floats) -> Floats:
        """Return the x that solves (C U) x = C f, given ``reduce(f)``."""
        x = self.weigh(reduced)
        pull = (self.upward / self.pivots)[:, None]
        for stage in self.hierarchy.stages[1:]:
            from_above = x.take(self.hierarchy.above[stage], axis=0)
            from_above *= pull[stage]
            x[stage] -= from_above
        return x


def factorize(system: sparse.sparray, in_order: bool = False) -> SuperLU:
    """Factor a matrix of symmetric pattern, as it is or reordered for little fill."""
    return splu(
        system.tocsc(),
        permc_spec="NATURAL" if in_order else "MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )


class SparseSolver:
    """Sparse LU for sums that are no tree, with the methods of `TreeSolver`."""

    def __init__(self, hierarchy: Hierarchy, weights: FamilyWeights) -> None:
        self.hierarchy = hierarchy
        self.weights = weights
        self.u = hierarchy.member_matrix(weights.on_parent, weights.on_child).T
        self.system = (hierarchy.constraints @ self.u).tocsc()
        nudge = sparse.diags_array(NUDGE * self.system.diagonal())
        self.lu = factorize(self.system + nudge)
        self.pivots = self.lu.U.diagonal()[self.lu.perm_c]

    def reduce(self, values: Floats, scale: Floats | None = None) -> Floats:
        scaled = values if scale is None else values * scale[:, None]
        return self.hierarchy.constraints @ scaled

    def multipliers(self, reduced: Floats, trans: str = "N") -> Floats:
        """Return x, or with ``trans="T"`` the solution of the transposed system."""
        system = self.system if trans == "N" else self.system.T
        x = self.lu.solve(reduced, trans)
        for _ in range(2):
            x += self.lu.solve(reduced - system @ x, trans)
        return x

    weigh = multipliers


Solver: TypeAlias = TreeSolver | SparseSolver


def make_solver(hierarchy: Hierarchy, weights: FamilyWeights) -> Solver:
    """Factor C U."""
    if hierarchy.is_tree:
        return TreeSolver(hierarchy, weights)
    return SparseSolver(hierarchy, weights)


class TreeColumns:
    """`TreeSolver` for a diagonal W that differs from column to column.

    ``variances`` is (series, columns), and all are positive.
    """

    def __init__(self, hierarchy: Hierarchy, variances: Floats) -> None:
        self.hierarchy = hierarchy
        self._own = variances.take(hierarchy.parents, axis=0)
        self._pivots, self._shares = np.empty((2, *self._own.shape))
        of_branch = variances.copy()
        for stage, add in self._upward():
            below = add @ of_branch
            self._pivots[stage] = self._own[stage] + below
            self._shares[stage] = below / self._pivots[stage]
            of_branch[hierarchy.parents[stage]] = self._own[stage] * self._shares[stage]
        self._own /= self._pivots

    def pull(self, values: Floats, n_refinements: int = 0) -> Floats:
        """Return C' x, and overwrite ``values``. Coherent values are f - W C' x."""
        hierarchy = self.hierarchy
        x = np.zeros((hierarchy.n_families + 1, values.shape[1]))
        for stage, add in self._upward():
            parents, sums = hierarchy.parents[stage], add @ values
            gaps = values[parents] - sums
            # Round-off in a family that is all fixed would look like a conflict.
            gaps *= np.abs(gaps) > 1e-13 * np.abs(sums)
            values[parents] = sums + self._shares[stage] * gaps
            x[stage] = gaps / self._pivots[stage]
        on_parents = x[:-1].copy()
        for stage in hierarchy.stages[1:]:
            from_above = x.take(hierarchy.above[stage], axis=0)
            on_parents[stage] -= self._shares[stage] * from_above
            x[stage] += self._own[stage] * from_above
        pull = (-x).take(hierarchy.family_of, axis=0)
        pull[hierarchy.parents] = on_parents
        return pull

    def _upward(self) -> Iterator[tuple[slice, sparse.csr_array]]:
        return zip(
            self.hierarchy.stages[::-1], self.hierarchy.stage_sums[::-1], strict=True
        )


class SparseColumns:
    """`TreeColumns` for sums that are no tree: one LU of all the columns' systems.

    ``usual`` holds the variances from before any series was fixed.
    """

    def __init__(self, hierarchy: Hierarchy, variances: Floats, usual: Floats) -> None:
        self._c = c = hierarchy.constraints[hierarchy.elimination_order]
        self._variances = variances
        pattern, products = pair_products(c)
        entries = products @ variances
        is_diagonal = pattern.indices == np.repeat(
            np.arange(c.shape[0]), np.diff(pattern.indptr)
        )
        entries[is_diagonal] += 10 * NUDGE * (products @ usual)[is_diagonal, None]
        copies = np.arange(variances.shape[1])[:, None]
        rows = pattern.indices + c.shape[0] * copies
        starts = np.append(0, pattern.indptr[1:] + pattern.nnz * copies)
        system = sparse.csc_array((entries.T.ravel(), rows.ravel(), starts))
        self._lu = factorize(system, in_order=True)

    def pull(self, values: Floats, n_refinements: int = 2) -> Floats:
        gaps = (self._c @ values).T
        x = self._lu.solve(gaps.ravel()).reshape(gaps.shape)
        pull = self._c.T @ x.T
        if n_refinements:
            pull += self.pull(values - self._variances * pull, n_refinements - 1)
        return np.asarray(pull)


def pair_products(c: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the pattern of C V C', and the matrix from diag(V) to its entries."""
    n_families, n_series = c.shape
    by_series = c.tocsc()
    counts = np.diff(by_series.indptr)
    series = np.repeat(np.arange(n_series), counts**2)
    number = np.arange(len(series)) - (np.cumsum(counts**2) - counts**2)[series]
    left, right = by_series.indptr[series] + np.divmod(number, counts[series])
    families = by_series.indices.astype(np.int64)
    pairs, pair_of = np.unique(
        families[left] * n_families + families[right], return_inverse=True
    )
    products = by_series.data[left] * by_series.data[right]
    rows, columns = np.divmod(pairs, n_families)
    starts = np.searchsorted(rows, np.arange(n_families + 1))
    return (
        sparse.csr_array((np.ones(len(pairs)), columns, starts)),
        sparse.csr_array((products, (pair_of, series)), (len(pairs), n_series)),
    )
