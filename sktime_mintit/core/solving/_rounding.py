"""Round coherent forecasts to whole numbers that still add up."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from .._arrays import Bools, Floats, Ints
from ..structure._hierarchy import Hierarchy
from ._constraints import ConflictError, Limits


def rounded(
    hierarchy: Hierarchy, values: Floats, limits: Limits, immutable: Bools | None = None
) -> Floats:
    """Return whole numbers near the values, within their limits rounded outward."""
    lean = None
    if immutable is not None and immutable.any():
        lean = immutable[:, None] * np.sign(values % 1 - 0.5)
    whole = largest_remainders(hierarchy, values, lean)
    if hierarchy.is_tree:
        return whole
    limits = limits.outward()
    series, rules, of_rules = rules_of(hierarchy, limits, values.shape[1])
    failed = repair(whole, values, limits, rules, of_rules)
    if failed.any():
        cells = np.zeros(values.shape, dtype=bool)
        np.logical_or.at(cells, series, failed)
        raise ConflictError(cells)
    return hierarchy.sum_up(whole)


def narrowed(
    hierarchy: Hierarchy, values: Floats, limits: Limits
) -> tuple[Floats, Bools]:
    """Round the values that whole limits leave only their floor, or only their ceiling.

    Also mark the columns in which `largest_remainders` can then meet those limits.
    """
    if not hierarchy.is_tree:
        return values, np.zeros(values.shape[1], dtype=bool)
    least = np.maximum(np.floor(values + 1e-7), limits.lower)
    most = np.minimum(np.ceil(values - 1e-7), limits.upper)
    for stage, add in zip(
        hierarchy.stages[::-1], hierarchy.stage_sums[::-1], strict=True
    ):
        parents = hierarchy.parents[stage]
        least[parents] = np.maximum(least[parents], add @ least)
        most[parents] = np.minimum(most[parents], add @ most)
    return np.clip(values, least, most), np.asarray((least <= most).all(axis=0))


def largest_remainders(
    hierarchy: Hierarchy, values: Floats, lean: Floats | None = None
) -> Floats:
    """Round the top, and deal each family's remainder to its largest fractions.

    That goes down one tree, in which each series gets its floor or its ceiling. Other
    totals are summed. ``lean`` is added to the fractions before they are compared.
    """
    whole = np.floor(values)
    claims = values - whole
    if lean is not None:
        # Nothing moves a value that is whole but for round-off.
        is_whole = np.abs(values - np.round(values)) < 1e-6
        claims += np.where(is_whole, np.sign(claims - 0.5) * 3, np.clip(lean, -2, 2))
    batches = list(_one_tree(hierarchy))
    is_top = np.ones(len(values), dtype=bool)
    for _, children in batches:
        is_top[children] = False
    whole[is_top] += claims[is_top] >= 0.5
    for parents, children in batches:
        size = children.shape[1]
        floors = whole.take(children.T, axis=0)
        left = (whole[parents] - floors.sum(axis=0)).astype(np.int64)
        # Distinct ranks, in which the first child wins a tie.
        ranks = np.rint(claims.take(children.T, axis=0) * 2.0**30) * size
        ranks -= np.arange(size)[:, None, None]
        in_order = np.moveaxis(ranks, 0, 2).copy()
        in_order.sort()
        last = np.clip(size - left, 0, size - 1)[:, :, None]
        floors += (ranks >= np.take_along_axis(in_order, last, 2)[:, :, 0]) & (left > 0)
        whole[children.T] = floors
    return whole if hierarchy.is_tree else hierarchy.sum_up(whole)


def _one_tree(hierarchy: Hierarchy) -> Iterator[tuple[Ints, Ints]]:
    """Yield the parents and (families, size) children of one tree, from the top down.

    A series with several parents stays with the one under the largest total.
    """
    is_used = np.ones(hierarchy.n_families, dtype=bool)
    if not hierarchy.is_tree:
        reach = hierarchy.unweighted.leaf_counts.copy()
        above = hierarchy.parents[hierarchy.edge_family]
        for _ in hierarchy.stages:
            np.maximum.at(reach, hierarchy.children, reach[above])
        order = np.argsort(-reach[above], kind="stable")
        is_first = np.zeros(len(order))
        is_first[order[np.unique(hierarchy.children[order], return_index=True)[1]]] = 1
        is_plain = hierarchy.weighted(is_first) == 1
        is_used = np.logical_and.reduceat(is_plain, hierarchy.starts[:-1])
    for stage in hierarchy.stages:
        for alike in hierarchy.families_by_size:
            alike = alike[(stage.start <= alike) & (alike < stage.stop)]
            if len(families := alike[is_used[alike]]):
                places = np.arange(hierarchy.sizes[families[0]])
                edges = hierarchy.starts[families, None] + places
                yield hierarchy.parents[families], hierarchy.children[edges]


def rules_of(
    hierarchy: Hierarchy, limits: Limits, n_columns: int, leaves: bool = False
) -> tuple[Ints, sparse.csr_array, Limits]:
    """Write the limits of totals, and the sums that bind leaves, as rules on leaves.

    With ``leaves``, their own limits are rules too. Return the series of each rule,
    the (rules, series) matrix, and the rules' limits.
    """
    lower, upper = limits.without_implied(hierarchy)
    has_limit = (np.isfinite(lower) | np.isfinite(upper)).any(axis=1)
    totals = np.flatnonzero(has_limit & (~hierarchy.is_leaf | leaves))
    families = np.arange(0 if hierarchy.is_free else hierarchy.n_families)
    own = sparse.eye_array(hierarchy.n_series, format="csr")[totals]
    rules = hierarchy.on_leaves(sparse.vstack([own, hierarchy.constraints[families]]))
    sides = np.zeros((2, rules.shape[0], n_columns))
    sides[0, : len(totals)], sides[1, : len(totals)] = lower[totals], upper[totals]
    return np.append(totals, hierarchy.parents[families]), rules, Limits(*sides)


def repair(
    whole: Floats,
    values: Floats,
    limits: Limits,
    rules: sparse.csr_array,
    of_rules: Limits,
) -> Bools:
    """Change ``whole``, in place, until ``rules @ whole`` is within ``of_rules``.

    One value after another is rounded the other way. If that does not do, an integer
    program decides. Return the (rules, columns) that no whole numbers could meet.
    """
    broken = of_rules.broken_by(rules @ whole, 0.5)
    if not broken.any():
        return broken
    used = np.unique(rules.indices)
    rules, near, part = rules[:, used], values[used], whole[used]
    _round_the_other_way(part, near, rules, of_rules)
    broken = of_rules.broken_by(rules @ part, 0.5)
    lower, upper = (np.broadcast_to(side, whole.shape)[used] for side in limits)
    for j in np.flatnonzero(broken.any(axis=0)):
        floors, ceilings = np.floor(near[:, j]), np.ceil(near[:, j])
        least, most = (side[:, j] - rules @ floors for side in of_rules)
        # The unknowns: up to the ceiling, further up, and down from the floor.
        room = np.r_[ceilings - floors, upper[:, j] - ceilings, floors - lower[:, j]]
        found = milp(
            np.r_[1 - 2 * (near[:, j] - floors), np.ones(2 * len(used))],
            integrality=1,
            bounds=(0, room.clip(0)),
            constraints=LinearConstraint(
                sparse.hstack([rules, rules, -rules]), least, most
            ),
            options={"node_limit": 10_000, "mip_rel_gap": 0.01},
        )
        if found.x is not None:
            part[:, j] = floors + [1, 1, -1] @ found.x.round().reshape(3, -1)
            broken[:, j] = False
    whole[used] = part
    return broken


def _round_the_other_way(
    whole: Floats, values: Floats, rules: sparse.csr_array, limits: Limits
) -> None:
    """In each column, keep moving the value that mends most. None moves twice."""
    rising, falling = rules.maximum(0).T.tocsr(), (-rules).maximum(0).T.tocsr()
    moves = np.sign(values - whole) * (np.abs(values - whole) > 1e-6)
    sums, columns = rules @ whole, np.arange(whole.shape[1])
    while len(columns):
        now, (lower, upper) = sums[:, columns], limits.take(columns)
        # Mending a rule outweighs breaking another, which a later move can mend.
        if_up = 1.25 * (now < lower) - (now >= upper)
        if_down = 1.25 * (now > upper) - (now <= lower)
        steps = moves[:, columns]
        gains = (steps > 0) * (rising @ if_up + falling @ if_down)
        gains += (steps < 0) * (rising @ if_down + falling @ if_up)
        errors = np.abs(values[:, columns] - whole[:, columns])
        rows = np.argmax(gains + errors / 8, axis=0)
        helps = gains[rows, np.arange(len(rows))] > 0
        cells = rows, columns = rows[helps], columns[helps]
        whole[cells] += moves[cells]
        sums[:, columns] += (rising[rows] - falling[rows]).T.toarray() * moves[cells]
        moves[cells] = 0
