"""The variance that independent errors leave in each reconciled series.

That is the diagonal of P diag(v) P', found in linear time on a tree.
"""

import numpy as np
from scipy import sparse

from .._arrays import Floats, chunks, row_dots
from ..solving._projection import CovarianceProjection, Projection
from ..solving._solvers import TreeSolver

MAX_EXACT_CROSSED = 2000
N_PROBES = 128


def propagated_variances(projection: Projection, variances: Floats) -> Floats:
    """Return the diagonal of P diag(v) P' for each column v of ``variances``."""
    if not projection.hierarchy.is_tree:
        return _by_probing(projection, variances)
    low_rank = None
    if isinstance(projection, CovarianceProjection):
        low_rank, projection = projection.low_rank_part(), projection.sparse_part
    assert isinstance(projection.solver, TreeSolver)
    result = _tree_variances(projection.solver, variances)
    if low_rank is not None:
        result += _low_rank_variances(projection.solver, *low_rank, variances)
    return np.maximum(result, 0.0)


def _low_rank_variances(
    solver: TreeSolver, left: Floats, by_family: Floats, variances: Floats
) -> Floats:
    """Return what is added by L R' in P = I - U (C U)^-1 C - L R', with R = C' Y.

    For each V that is the diagonal of (L R'V R - 2 V R + 2 U x) L', where x is
    (C U)^-1 C V R. It is taken a few rows at a time.
    """
    hierarchy, weights = solver.hierarchy, solver.weights
    c = hierarchy.constraints
    right = c.T @ by_family
    u = hierarchy.member_matrix(weights.on_parent, weights.on_child).T.tocsr()
    pieces = [(rows, u[rows]) for rows in chunks(len(left), left.shape[1], 1 << 17)]
    result = -2 * variances * row_dots(left, right)[:, None]
    for column, noise in enumerate(variances.T):
        x = 2 * solver.multipliers(solver.reduce(right, noise))
        scaled = sparse.csr_array(
            (c.data * noise[c.indices], c.indices, c.indptr), c.shape
        )
        inner = by_family.T @ (scaled @ right)
        for rows, pull in pieces:
            terms = left[rows] @ inner
            terms += pull @ x
            result[rows, column] += row_dots(terms, left[rows])
    return result


def _by_probing(projection: Projection, variances: Floats) -> Floats:
    """Form P if it is small. Otherwise estimate from a fixed set of random signs."""
    n_series = len(variances)
    if n_series <= MAX_EXACT_CROSSED:
        return projection(np.eye(n_series)) ** 2 @ variances
    rng = np.random.default_rng(0)
    result = np.zeros_like(variances)
    for column, noise in enumerate(variances.T):
        for block in chunks(N_PROBES, n_series, 1 << 22):
            signs = rng.choice([-1.0, 1.0], size=(n_series, block.stop - block.start))
            probes = projection(np.sqrt(noise)[:, None] * signs)
            result[:, column] += row_dots(probes, probes) / N_PROBES
    return result


def _tree_variances(solver: TreeSolver, noise: Floats) -> Floats:
    """Return each series' variance after reconciling independent noise.

    In the terms of `TreeSolver`, a reconciled series is a - b x, where a depends on its
    own subtree alone, and x is ``gain * a`` plus a term from outside that subtree.
    """
    hierarchy, terms = solver.hierarchy, _Coefficients(solver)
    parents, own = hierarchy.parents, noise[hierarchy.parents]

    inside = noise.copy()
    below = np.empty_like(own)
    for stage, add in zip(
        hierarchy.stages[::-1], hierarchy.stage_sums[::-1], strict=True
    ):
        below[stage] = add @ inside
        ratio = terms.ratio[stage]
        inside[parents[stage]] = (1 + ratio) ** 2 * below[stage] + ratio**2 * own[stage]

    outside = np.zeros_like(noise)
    for stage in hierarchy.stages:
        edges = slice(hierarchy.starts[stage.start], hierarchy.starts[stage.stop])
        family, children = hierarchy.edge_family[edges], hierarchy.children[edges]
        outside[children] = (
            terms.from_children[family] ** 2 * (below[family] - inside[children])
            + terms.from_parent[family] ** 2 * own[family]
            + terms.pull[family] ** 2 * outside[parents[family]]
        )
    return terms.kept**2 * inside + terms.slope**2 * outside


class _Coefficients:
    """How a solver's values depend on each other, as column vectors."""

    def __init__(self, solver: TreeSolver) -> None:
        hierarchy = solver.hierarchy
        ratio, pull = solver.below / solver.pivots, solver.upward / solver.pivots
        from_children = np.zeros(hierarchy.n_families + 1)
        for stage in hierarchy.stages:
            feedback = pull[stage] * from_children[hierarchy.above[stage]]
            from_children[stage] = -1 / solver.pivots[stage] - feedback * (
                1 + ratio[stage]
            )
        from_parent = 1 / solver.pivots + pull * from_children[hierarchy.above] * ratio

        slope, gain = np.zeros((2, hierarchy.n_series))
        slope[hierarchy.children] = solver.weights.on_child
        slope[hierarchy.parents] = -solver.below * pull
        gain[hierarchy.children] = from_children[hierarchy.edge_family]

        self.ratio, self.pull = ratio[:, None], pull[:, None]
        self.from_children = from_children[:-1, None]
        self.from_parent = from_parent[:, None]
        self.slope, self.kept = slope[:, None], (1 - slope * gain)[:, None]
