"""Which series add up to which."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._storage import stored
from .._arrays import DENSE_CELLS, Bools, Floats, Ints, weighted_sums


@stored
@dataclass(eq=False)
class Hierarchy:
    """Series numbered from zero, and families: a parent and the children it sums.

    Families are ordered in stages from the top down. The families of one stage have
    distinct parents, and a child's own families are in later stages: in a tree, the
    next one. A family that would close a loop comes after all stages, and does not
    define its parent.

    Attributes
    ----------
    parents : (families,) the parent of each family.
    children : (edges,) the children, family after family.
    starts : (families + 1,) where each family begins in ``children``.
    stage_starts : (stages + 1,) where each stage begins among the families.
    is_tree : whether no series has two parents or two families, and all weights are 1.
    weights : (edges,) what each child is multiplied by, or None for 1.
    """

    n_series: int
    parents: Ints
    children: Ints
    starts: Ints
    stage_starts: Ints
    is_tree: bool
    weights: Floats | None = None

    @property
    def n_families(self) -> int:
        return len(self.parents)

    @property
    def is_free(self) -> bool:
        """Whether the leaves may take any values, as each family defines its parent."""
        return self.is_tree or self.n_families == np.count_nonzero(~self.is_leaf)

    @property
    def unweighted(self) -> "Hierarchy":
        """The same families with weights of 1, for counting members."""
        return self if self.weights is None else self._variants[0]

    @property
    def absolute(self) -> "Hierarchy":
        """The same families with no negative weight, for the size of their terms."""
        return self if self.weights is None else self._variants[1]

    @property
    def squared(self) -> "Hierarchy":
        """The same families with squared weights, for variances."""
        return self if self.weights is None else self._variants[2]

    @cached_property
    def _variants(self) -> list["Hierarchy"]:
        assert self.weights is not None
        variants = None, np.abs(self.weights), self.weights**2
        return [replace(self, weights=weights) for weights in variants]

    @cached_property
    def stages(self) -> list[slice]:
        return [slice(a, b) for a, b in pairwise(self.stage_starts.tolist())]

    @cached_property
    def sizes(self) -> Ints:
        """The number of children of each family."""
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def families_by_size(self) -> list[Ints]:
        order = np.argsort(self.sizes, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.sizes[order])) + 1)

    @cached_property
    def edge_family(self) -> Ints:
        return np.repeat(np.arange(self.n_families), self.sizes)

    @cached_property
    def is_leaf(self) -> Bools:
        is_leaf = np.ones(self.n_series, dtype=bool)
        is_leaf[self.parents[: self.stage_starts[-1]]] = False
        return is_leaf

    @cached_property
    def edge_is_leaf(self) -> Bools:
        return self.is_leaf[self.children]

    @cached_property
    def edge_of(self) -> Ints:
        """An edge on which each series is the child, or -1 for a root."""
        edge = np.full(self.n_series, -1)
        n_staged = self.starts[self.stage_starts[-1]]
        edge[self.children[:n_staged]] = np.arange(n_staged)
        return edge

    @cached_property
    def family_of(self) -> Ints:
        """A family in which each series is a child, or -1 for a root."""
        return np.append(self.edge_family, -1)[self.edge_of]

    @cached_property
    def above(self) -> Ints:
        """A family in which each family's parent is a child, or -1."""
        return self.family_of[self.parents]

    @cached_property
    def child_sum(self) -> sparse.csr_array:
        parts = self.weighted(np.ones(len(self.children))), self.children, self.starts
        return sparse.csr_array(parts, (self.n_families, self.n_series))

    @cached_property
    def stage_sums(self) -> list[sparse.csr_array]:
        """`child_sum`, stage by stage."""
        sums = []
        for stage in self.stages:
            starts = self.starts[stage.start : stage.stop + 1]
            edges = slice(starts[0], starts[-1])
            parts = self.child_sum.data[edges], self.children[edges], starts - starts[0]
            sums.append(sparse.csr_array(parts, (len(starts) - 1, self.n_series)))
        return sums

    @cached_property
    def lifts(self) -> list[Any]:
        return stage_lifts(self.above, self.stages)

    @cached_property
    def leaf_counts(self) -> Floats:
        return self.sum_variances(np.ones(self.n_series))

    def weighted(self, on_child: Floats) -> Floats:
        """Multiply one number per edge by its weight."""
        return on_child if self.weights is None else on_child * self.weights

    def edge_matrix(self, on_child: Floats) -> Any:
        """Return a (families, series) matrix for finite values, by its edges."""
        return weighted_sums(on_child, self.children, self.starts, self.n_series)

    def member_matrix(self, on_parent: Floats, on_child: Floats) -> sparse.csr_array:
        """Return the (families, series) matrix with an entry for every member."""
        rows = np.concatenate([np.arange(self.n_families), self.edge_family])
        columns = np.concatenate([self.parents, self.children])
        entries = np.concatenate([on_parent, on_child])
        shape = self.n_families, self.n_series
        return sparse.csr_array((entries, (rows, columns)), shape)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        """C: +1 for each family's parent and minus the weight for its children."""
        return self.member_matrix(np.ones(self.n_families), -self.child_sum.data)

    @cached_property
    def elimination_order(self) -> Ints:
        """An order of the families in which factoring C C' makes little fill."""
        system = self.constraints @ self.constraints.T + sparse.eye_array(
            self.n_families
        )
        options = {"SymmetricMode": True}
        return np.argsort(
            splu(system.tocsc(), "MMD_AT_PLUS_A", 0, options=options).perm_c
        )

    @cached_property
    def dense_constraints(self) -> Floats:
        return self.constraints.toarray()

    def sum_edges(self, on_child: Floats) -> Floats:
        """Add up one number per edge within each family."""
        return np.add.reduceat(on_child, self.starts[:-1])

    def gaps(self, values: Floats) -> Floats:
        """Return each parent minus the sum of its children."""
        return values[self.parents] - self.child_sum @ values

    def adds_up(self, values: Floats, tolerance: float = 1e-7) -> bool:
        """Tell whether no gap exceeds round-off. Families with a NaN do not count."""
        size = np.abs(values[self.parents]) + self.absolute.child_sum @ np.abs(values)
        return not (np.abs(self.gaps(values)) > tolerance * size).any()

    def sum_up(self, values: Floats) -> Floats:
        """Overwrite every parent with the sum of its leaves, in place."""
        if values.size <= DENSE_CELLS and self.weights is None:
            # Quicker than building the matrices.
            for stage in self.stages[::-1]:
                starts = self.starts[stage.start : stage.stop + 1]
                rows = values[self.children[starts[0] : starts[-1]]]
                sums = np.add.reduceat(rows, starts[:-1] - starts[0])
                values[self.parents[stage]] = sums
            return values
        for stage, add in zip(self.stages[::-1], self.stage_sums[::-1], strict=True):
            values[self.parents[stage]] = add @ values
        return values

    def sum_variances(self, variances: Floats) -> Floats:
        """Give every parent, in place, the variance that independent leaves imply.

        A parent with several families gets the mean over them.
        """
        if self.is_free:
            return self.squared.sum_up(variances)
        n_sums = np.bincount(self.parents[: self.stage_starts[-1]])
        variances[~self.is_leaf] = 0
        sums = self.squared.stage_sums
        for stage, add in zip(self.stages[::-1], sums[::-1], strict=True):
            parents = self.parents[stage]
            variances[parents] += add @ variances / n_sums[parents]
        return variances

    def on_leaves(self, rows: sparse.sparray) -> sparse.csr_array:
        """Rewrite weighted sums of series, one to a row, as sums of the leaves."""
        rows = sparse.csr_array(rows)
        for stage in self.stages:
            rows = rows - rows[:, self.parents[stage]] @ self.constraints[stage]
        rows.eliminate_zeros()
        return rows


def stage_lifts(above: Ints, stages: list[slice]) -> list[Any]:
    """Return the sums that take each lower stage of a tree to the one above."""
    lifts = []
    for upper, lower in pairwise(stages):
        count, rows = lower.stop - lower.start, above[lower] - upper.start
        width = upper.stop - upper.start
        lifts.append(weighted_sums(np.ones(count), rows, np.arange(count + 1), width).T)
    return lifts


def from_families(
    n_series: int, parent: Ints, child: Ints, stage: Ints, is_tree: bool
) -> Hierarchy:
    """Build a hierarchy from its edges and the stage of each series' own family."""
    sizes = np.bincount(parent, minlength=n_series)
    parents = np.flatnonzero(sizes)
    parents = parents[np.argsort(stage[parents], kind="stable")]
    family_of = np.zeros(n_series, dtype=np.intp)
    family_of[parents] = np.arange(len(parents))
    children = child[np.argsort(family_of[parent], kind="stable")]
    starts = np.concatenate([[0], np.cumsum(sizes[parents])])
    firsts = np.flatnonzero(np.diff(stage[parents], prepend=-1))
    stage_starts = np.append(firsts, len(parents))
    return Hierarchy(n_series, parents, children, starts, stage_starts, is_tree)
