"""Reconcile the residuals themselves, with each family's weights damped as asked.

A trial gives each family's sum of squares, with every member scaled by its variance.
It is infinite where the family's pivot is not positive.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints, divide_or_zero, row_dots, weighted_sums
from ..covariance._residuals import Residuals
from ..covariance._weights import FamilyWeights
from ..solving._solvers import SparseSolver
from ..structure._hierarchy import Hierarchy, stage_lifts


@dataclass(eq=False)
class _Leaves:
    """All that each family's leaves add to a trial, whatever the damping.

    A leaf with the row a and the entry b ends as a - b x. Pairs hold the own and the
    safe weights, and all but the first two sums are weighed by precision.
    """

    a: Floats
    b: Floats
    aa: Floats
    ab: tuple[Floats, Floats]
    bb: Floats  # own * own, own * safe, safe * safe

    @classmethod
    def of(
        cls,
        values: Floats,
        rows: Ints,
        starts: Ints,
        scale: Floats,
        entries: Floats,
        squares: Floats,
        precision: Floats,
    ) -> "_Leaves":
        """Add up runs of ``rows``; the last four arguments have one item for each."""
        family = np.repeat(np.arange(len(starts) - 1), starts[1:] - starts[:-1])
        own, safe = weighed = entries * precision
        terms = (
            *entries,
            squares * precision,
            *(weighed * entries[0]),
            safe * entries[1],
        )
        sums = np.array([np.bincount(family, x, len(starts) - 1) for x in terms], float)
        a, *ab = (
            weighted_sums(weights, rows, starts, len(values)) @ values
            for weights in (scale, own * scale, safe * scale)
        )
        return cls(a, sums[:2], sums[2], (ab[0], ab[1]), sums[3:])

    def add(self, other: "_Leaves", families: Ints) -> "_Leaves":
        """Add those of some other families to these, in place."""
        self.a += other.a.take(families, axis=0)
        for mine, theirs in zip(self.ab, other.ab, strict=True):
            mine += theirs.take(families, axis=0)
        self.b = self.b + other.b[:, families]
        self.aa = self.aa + other.aa[families]
        self.bb = self.bb + other.bb[:, families]
        return self


@dataclass(eq=False)
class TreeTrial:
    """The elimination of `TreeSolver`, at a cost per family and not per series.

    Attributes
    ----------
    tops, precision : those of each family's parent.
    entries, upward : (2, families) its own and safe entry, there and one family up.
    """

    above: Ints
    stages: list[slice]
    lifts: list[Any]
    tops: Floats
    precision: Floats
    entries: Floats
    upward: Floats
    leaves: _Leaves

    def __post_init__(self) -> None:
        self._sums, self._x = np.empty((2, *self.tops.shape))

    def squares(self, damping: Floats) -> Floats:
        leaves, above, stages = self.leaves, self.above, self.stages
        kept = 1 - damping
        on_parent = kept * self.entries[0] + damping * self.entries[1]
        upward = kept[above] * self.upward[0] + damping[above] * self.upward[1]
        below = kept * leaves.b[0] + damping * leaves.b[1]
        pivots = np.empty_like(below)
        # Going up, `sums` becomes each parent's a, and x its multiplier as a root.
        sums, x = self._sums, self._x
        sums[stages[-1]] = leaves.a[stages[-1]]
        for i, stage in reversed(list(enumerate(stages))):
            pivots[stage] = on_parent[stage] - below[stage]
            np.subtract(self.tops[stage], sums[stage], out=x[stage])
            x[stage] *= (1 / pivots[stage])[:, None]
            sums[stage] -= below[stage, None] * x[stage]
            if i:
                upper, lift = stages[i - 1], self.lifts[i - 1]
                np.add(leaves.a[upper], lift @ sums[stage], out=sums[upper])
                below[upper] -= lift @ (below[stage] / pivots[stage] * upward[stage])
        self._slopes = -below / pivots

        # Going down, a parent ends as a - b x, with the x of the family above.
        own, b, pull = np.empty_like(below), self._slopes * upward, upward / pivots
        own[stages[0]] = row_dots(sums[stages[0]], sums[stages[0]])
        for stage in stages[1:]:
            from_above = x.take(above[stage], axis=0)
            top = b[stage, None] * from_above
            top -= sums[stage]
            own[stage] = row_dots(top, top)
            from_above *= pull[stage, None]
            x[stage] -= from_above
        own *= self.precision
        squares = own + np.bincount(above + 1, own, len(own) + 1)[1:] + leaves.aa
        for share, ab in zip((kept, damping), leaves.ab, strict=True):
            if share.any():
                squares -= 2 * share * row_dots(ab, x)
        bb = kept * (kept * leaves.bb[0] + 2 * damping * leaves.bb[1])
        squares += (bb + damping**2 * leaves.bb[2]) * row_dots(x, x)
        return np.where(pivots > 0, squares, np.inf)

    def neighbours(self) -> sparse.csr_array:
        """Return the pattern of the families that share a member."""
        families = np.arange(len(self.above))
        lower = families[self.above >= 0]
        upper = self.above[lower]
        pairs = np.r_[upper, families, lower], np.r_[lower, families, upper]
        return sparse.csr_array((np.ones(len(pairs[0])), pairs))

    def with_ancestors(self, marked: Bools) -> Bools:
        marked = marked.copy()
        for stage in self.stages[:0:-1]:
            marked[self.above[stage][marked[stage]]] = True
        return marked

    def pruned(self, kept: Bools) -> tuple["TreeTrial", Bools]:
        """Return the trial of some families, and mark those that lost a child's.

        Their ancestors must be kept too. A branch that is cut off acts as one leaf, so
        the trial is exact while that branch has the damping of the last `squares`.
        """
        families = np.flatnonzero(kept)
        place = np.append(np.cumsum(kept) - 1, -1)
        cut = np.flatnonzero(~kept & np.append(kept, False)[self.above])
        cut = cut[np.argsort(self.above[cut], kind="stable")]
        counts = np.bincount(place[self.above[cut]], minlength=len(families))
        rows = self._sums.take(cut, axis=0)
        leaves = _Leaves.of(
            rows,
            np.arange(len(cut)),
            np.append(0, np.cumsum(counts)),
            np.ones(len(cut)),
            self._slopes[cut] * self.upward[:, cut],
            row_dots(rows, rows),
            self.precision[cut],
        ).add(self.leaves, families)
        ends = np.searchsorted(families, [0, *(stage.stop for stage in self.stages)])
        stages = [slice(a, b) for a, b in pairwise(ends.tolist()) if a < b]
        above = place[self.above[families]]
        return TreeTrial(
            above,
            stages,
            stage_lifts(above, stages),
            self.tops.take(families, axis=0),
            self.precision[families],
            self.entries[:, families],
            self.upward[:, families],
            leaves,
        ), counts > 0


def tree_trial(
    hierarchy: Hierarchy,
    own: FamilyWeights,
    safe: FamilyWeights,
    residuals: Residuals,
    precision: Floats,
) -> TreeTrial:
    """Go over the residuals once, and keep what every trial needs of them."""
    values, scale = residuals.values, residuals.scale
    parents, on_child = hierarchy.parents, np.array([own.on_child, safe.on_child])
    edges = np.flatnonzero(hierarchy.edge_is_leaf)
    rows = hierarchy.children[edges]
    leaves = _Leaves.of(
        values,
        rows,
        np.searchsorted(edges, hierarchy.starts),
        scale[rows],
        on_child.take(edges, axis=1),
        (residuals.variances * (residuals.norms > 0))[rows],
        precision[rows],
    )
    tops = values.take(parents, axis=0)
    tops *= scale[parents, None]
    return TreeTrial(
        hierarchy.above,
        hierarchy.stages,
        hierarchy.lifts,
        tops,
        precision[parents],
        np.array([own.on_parent, safe.on_parent]),
        on_child.take(hierarchy.edge_of[parents], axis=1) * (hierarchy.above >= 0),
        leaves,
    )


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
    # A series that cannot move makes C U too nearly singular for a dense solver.
    if hierarchy.n_series <= MOST_DENSE and precision.all():
        return DenseTrial(hierarchy, own, safe, values * scale[:, None], precision)
    return tree_trial(hierarchy, own, safe, residuals, precision)
