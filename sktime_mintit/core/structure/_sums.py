"""Read a hierarchy off weighted sums of rows, or off a summing matrix."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Bools, Floats, Ints
from ._hierarchy import Hierarchy
from ._keys import merge_chains, tree_depths


class CycleError(ValueError):
    """Rows that are parts of themselves; ``args[0]`` holds them."""


@dataclass(frozen=True, eq=False)
class Sums:
    """Each parent with ``sizes`` of the ``parts``; ``weights`` is None if all are 1."""

    n_rows: int
    parents: Ints
    sizes: Ints
    parts: Ints
    weights: Floats | None

    @cached_property
    def sum_of(self) -> Ints:
        """The sum that each entry of ``parts`` belongs to."""
        return np.repeat(np.arange(len(self.parents)), self.sizes)

    @cached_property
    def starts(self) -> Ints:
        return np.append(0, np.cumsum(self.sizes))

    @cached_property
    def is_plain(self) -> Bools:
        """Mark the sums whose weights are all 1."""
        if self.weights is None:
            return np.ones(len(self.parents), dtype=bool)
        return np.bincount(self.sum_of, self.weights != 1, len(self.parents)) == 0

    def matrix(self) -> sparse.csr_array:
        """Return the weights, by sum and row."""
        weights = np.ones(len(self.parts)) if self.weights is None else self.weights
        shape = len(self.parents), self.n_rows
        return sparse.csr_array((weights, self.parts, self.starts), shape)

    def take(self, chosen: Ints | Bools) -> "Sums":
        sizes = self.sizes[chosen]
        shifts = self.starts[:-1][chosen] - (np.cumsum(sizes) - sizes)
        entries = np.arange(sizes.sum()) + np.repeat(shifts, sizes)
        weights = None
        if self.weights is not None and not self.is_plain[chosen].all():
            weights = self.weights[entries]
        parts = self.parts[entries]
        return Sums(self.n_rows, self.parents[chosen], sizes, parts, weights)

    def graph(self) -> sparse.csr_array:
        """Return the links from parents to their parts."""
        links = np.ones(len(self.parts)), (self.parents[self.sum_of], self.parts)
        return sparse.csr_array(links, (self.n_rows, self.n_rows))


def read_sums(
    sums: Sums, n_given: int, name_ranks: Callable[[], Ints]
) -> tuple[Hierarchy, Ints, Ints]:
    """Return the hierarchy, the series of each row, and the depth of each row.

    Rows from ``n_given`` on have no data, so a sum must define them. Of sums that
    follow from each other the plainest and shortest stay, and then those that come
    first by ``name_ranks``, so that no order of sums or rows changes the result.
    """
    if tree := _as_tree(sums):
        return tree
    sums = _in_order_of_merit(sums, name_ranks())
    closes_loop = _closing_loops(sums, n_given)
    order = np.argsort(closes_loop, kind="stable")
    sums, closes_loop = sums.take(order), closes_loop[order]
    defining = np.unique(sums.parents[~closes_loop], return_index=True)[1]
    kept = independent(sums.parents, sums.matrix(), defining)
    sums, closes_loop = sums.take(kept), closes_loop[kept]
    return _as_tree(sums) or _as_graph(sums, closes_loop)


def _as_tree(sums: Sums) -> tuple[Hierarchy, Ints, Ints] | None:
    if sums.weights is not None or np.bincount(sums.parents).max(initial=0) > 1:
        return None
    parent = np.full(sums.n_rows, -1)
    parent[sums.parts] = np.repeat(sums.parents, sums.sizes)
    if np.count_nonzero(parent >= 0) < len(sums.parts):
        return None
    depths = tree_depths(parent)
    return None if depths is None else (*merge_chains(parent, depths), depths)


def _in_order_of_merit(sums: Sums, rank: Ints) -> Sums:
    marks = np.random.default_rng(0).random(sums.n_rows)[rank]
    # Rounding hides the order in which a sum's terms were added.
    fingerprint = (sums.matrix() @ marks).round(9)
    keys = fingerprint, rank[sums.parents], sums.sizes, ~sums.is_plain
    return sums.take(np.lexsort(keys))


def _on_cycles(sums: Sums, among: Bools) -> Bools:
    """Mark the sums that lead back to their parent, through those ``among``."""
    _, component = connected_components(sums.take(among).graph(), connection="strong")
    returns = component[sums.parts] == component[sums.parents[sums.sum_of]]
    return among & (np.bincount(sums.sum_of, returns, len(among)) > 0)


def _closing_loops(sums: Sums, n_given: int) -> Bools:
    """Mark sums without which no row depends on itself.

    A loop is sound in "net = gross - returns, gross = net + returns", and a mistake
    among plain sums.
    """
    staged = np.ones(len(sums.parents), dtype=bool)
    cyclic = _on_cycles(sums, staged)
    if not cyclic.any():
        return ~staged
    if (plain := _on_cycles(sums, sums.is_plain)).any():
        raise CycleError(np.unique(sums.parents[plain]))
    spare = (sums.parents < n_given) | np.isin(sums.parents, sums.parents[~cyclic])
    for dispensable in (spare & ~sums.is_plain, spare):
        staged &= ~(cyclic & dispensable)
        cyclic = _on_cycles(sums, staged)
    if cyclic.any():
        raise CycleError(np.unique(sums.parents[cyclic]))
    return ~staged


def _longest_paths(graph: sparse.csr_array) -> Ints:
    """Return the number of links on the longest path to each row."""
    waiting = np.bincount(graph.indices, minlength=graph.shape[0])
    depths = np.zeros(len(waiting), dtype=np.intp)
    front, depth = np.flatnonzero(waiting == 0), 0
    while len(front):
        depths[front] = depth
        reached, counts = np.unique(graph[front].indices, return_counts=True)
        waiting[reached] -= counts
        front, depth = reached[waiting[reached] == 0], depth + 1
    return depths


def _as_graph(sums: Sums, closes_loop: Bools) -> tuple[Hierarchy, Ints, Ints]:
    depths = _longest_paths(sums.take(~closes_loop).graph())
    # As in a tree, a parent that is nothing but its only part is that series.
    is_alias = (sums.sizes == 1) & sums.is_plain & ~closes_loop
    is_alias &= np.bincount(sums.parents)[sums.parents] == 1
    same = np.arange(sums.n_rows)
    same[sums.parents[is_alias]] = sums.parts[sums.starts[:-1][is_alias]]
    while not np.array_equal(further := same[same], same):
        same = further
    distinct, series = np.unique(same, return_inverse=True)
    sums, closes_loop = sums.take(~is_alias), closes_loop[~is_alias]

    # The sums of one parent go to successive stages.
    by_parent = np.argsort(sums.parents, kind="stable")
    parents = sums.parents[by_parent]
    turn = np.empty_like(by_parent)
    turn[by_parent] = np.arange(len(parents)) - np.searchsorted(parents, parents)
    stage = depths[sums.parents] * (turn.max(initial=0) + 1) + turn
    order = np.lexsort((stage, closes_loop))
    sums, stage = sums.take(order), stage[order][: np.count_nonzero(~closes_loop)]
    hierarchy = Hierarchy(
        len(distinct),
        series[sums.parents],
        series[sums.parts],
        sums.starts,
        np.append(np.flatnonzero(np.diff(stage, prepend=-1)), len(stage)),
        is_tree=False,
        weights=sums.weights,
    )
    return hierarchy, series, depths


# A coefficient this far below the terms that it came from has cancelled.
CANCELLED = 1e-10


def independent(parents: Ints, weights: sparse.csr_array, defining: Ints) -> Bools:
    """Mark the ``defining`` sums, and each other that says more than those before it.

    The defining sums have distinct parents and no cycle, so they are independent. The
    others are written in terms of the leaves, where most redundant ones vanish.
    """
    kept = np.zeros(len(parents), dtype=bool)
    kept[defining] = True
    others = np.flatnonzero(~kept)
    if len(others) == 0:
        return kept
    n_rows = weights.shape[1]
    identity = sparse.eye_array(n_rows, format="csr")
    source = np.arange(n_rows)
    source[parents[defining]] = n_rows + defining
    substitute = sparse.vstack([identity, weights], format="csr")[source]
    rest = identity[parents[others]] - weights[others]
    while (source[rest.indices] >= n_rows).any():
        size = abs(rest) @ abs(substitute)
        rest = rest @ substitute
        rest = sparse.csr_array(rest.multiply(abs(rest) > CANCELLED * size))
        rest.eliminate_zeros()
    kept[others] = _independent_rows(rest)
    return kept


def _independent_rows(matrix: sparse.csr_array) -> Bools:
    """Eliminate row by row, and mark those of which something is left."""
    uses = np.bincount(matrix.indices, minlength=matrix.shape[1]).tolist()
    kept = np.zeros(matrix.shape[0], dtype=bool)
    pivots: list[tuple[int, dict[int, float]]] = []
    turn_of: dict[int, int] = {}
    for i in np.flatnonzero(np.diff(matrix.indptr)):
        entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
        columns, values = matrix.indices[entries], matrix.data[entries]
        row = dict(zip(columns.tolist(), values.tolist(), strict=True))
        turns = sorted(turn_of[column] for column in row if column in turn_of)
        while turns:
            pivot, other = pivots[heapq.heappop(turns)]
            factor = row.pop(pivot, 0.0)
            for column, value in other.items() if factor else ():
                old = row.pop(column, 0.0)
                if abs(new := old - factor * value) > CANCELLED * abs(old):
                    row[column] = new
                    if not old and column in turn_of:
                        heapq.heappush(turns, turn_of[column])
        if row:
            # Among the large entries, the least used column makes the least fill.
            large = 0.1 * max(map(abs, row.values()))
            pivot = min((c for c in row if abs(row[c]) >= large), key=uses.__getitem__)
            lead = row.pop(pivot)
            turn_of[pivot] = len(pivots)
            pivots.append((pivot, {c: value / lead for c, value in row.items()}))
            kept[i] = True
    return kept


def nested_sums(summing: sparse.csr_array) -> Sums:
    """Write each aggregate as the largest aggregates within it, and the other leaves.

    ``summing`` is (aggregates, leaves). The rows of the result are the aggregates and
    then the leaves. A tree gives its own families; a weighted row stays as it is.
    """
    n_sums, n_leaves = summing.shape
    sizes = np.diff(summing.indptr)
    leaves = np.split(summing.indices, summing.indptr[1:-1])
    weights = np.split(summing.data, summing.indptr[1:-1])
    is_plain = np.array([(row == 1).all() for row in weights])
    plain = sparse.diags_array(1.0 * is_plain) @ summing
    overlap = (plain @ plain.T).tocoo()
    outer, inner = overlap.row, overlap.col
    # Of two aggregates with the same leaves, the earlier is the parent.
    within = (overlap.data == sizes[inner]) & (
        (sizes[inner] < sizes[outer]) | (inner > outer)
    )
    outer, inner = outer[within], inner[within]
    order = np.lexsort((inner, -sizes[inner], outer))
    candidates = np.split(inner[order], np.searchsorted(outer[order], range(1, n_sums)))

    owner = np.full(n_leaves, -1)
    parts = []
    for row, own in enumerate(leaves):
        chosen, left = [], len(own)
        for candidate in candidates[row].tolist():
            if left and (owner[leaves[candidate]] != row).all():
                owner[leaves[candidate]] = row
                chosen.append(candidate)
                left -= sizes[candidate]
        parts.append(np.append(chosen, n_sums + own[owner[own] != row]).astype(np.intp))
        if chosen:
            weights[row] = np.ones(len(parts[-1]))
    return Sums(
        n_sums + n_leaves,
        np.arange(n_sums),
        np.array([len(row) for row in parts]),
        np.concatenate(parts),
        None if is_plain.all() else np.concatenate(weights),
    )
