"""Complete a history for modelling: missing values, totals, discontinued series."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._storage import stored
from ..core._arrays import Bools, Floats, Ints, chunks, divide_or_zero
from ..core._missing import interpolate
from ..core.structure._hierarchy import Hierarchy

# A total may miss its children by this share of their size, or by their rounding.
TOLERATED_MISS = 0.01
ROUNDING_SAMPLE = 100_000


@stored
@dataclass(frozen=True, eq=False)
class History:
    """One column's past, by series and date.

    Attributes
    ----------
    values : NaN before a series starts, and nowhere else.
    interpolated : marks the values that stand in for missing ones.
    discontinued : (series,) marks those that stopped, and are zero since.
    unreported : (series,) marks leaves that stopped but live on in a given total.
    misses : (families,) marks the given totals that are far from their children.
    """

    values: Floats
    interpolated: Bools
    discontinued: Bools
    unreported: Bools
    misses: Bools

    @classmethod
    def of(cls, given: Floats, hierarchy: Hierarchy) -> "History":
        """Complete, in place, an array that is NaN wherever the caller gave no value.

        A leaf that has no value at all is zero on the last date, and discontinued.
        """
        unborn = np.isnan(given).all(axis=1) & hierarchy.is_leaf
        given[unborn, -1] = 0
        is_given = ~np.isnan(given)
        published = np.asarray(is_given.any(axis=1))
        if not hierarchy.is_free:
            # One complete breakdown tells the total, whatever the others lack.
            _fill(given, hierarchy, np.ones_like(published))
            is_given = ~np.isnan(given)
        ended, bridged = np.zeros((2, *given.shape), dtype=bool)
        partial = np.flatnonzero(hierarchy.is_leaf & published & ~is_given.all(axis=1))
        bridged[partial] = interpolate(leaves := given[partial])
        last = is_given[partial, ::-1].argmax(axis=1)
        ended[partial] = np.arange(given.shape[1])[::-1] < last[:, None]
        given[partial] = np.where(ended[partial], 0.0, leaves)

        unreported = np.zeros(len(given), dtype=bool)
        if last.any() and is_given[hierarchy.parents, -1].any():
            values, *_ = _add_up(given.copy(), bridged.copy(), published, hierarchy)
            unreported = _share_remainders(given, ended, values, is_given, hierarchy)
        values, interpolated, summed = _add_up(given, bridged, published, hierarchy)
        is_living = (~ended[:, -1] | unreported) & ~unborn
        living = hierarchy.unweighted.sum_variances(1.0 * is_living)
        misses = is_given[hierarchy.parents] & summed
        if misses.any():
            misses &= _large_misses(values, hierarchy)
        return cls(
            values,
            interpolated,
            living == 0,
            unreported,
            np.asarray(misses.any(axis=1)),
        )


def fill_totals(given: Floats, hierarchy: Hierarchy, copy: bool = True) -> Floats:
    """Sum the children wherever a total is absent, with no interpolation."""
    values = given.copy() if copy else given
    _fill(values, hierarchy, np.asarray(~np.isnan(given).all(axis=1)))
    return values


def _fill(values: Floats, hierarchy: Hierarchy, published: Bools) -> None:
    for i in range(len(hierarchy.stages) - 1, -1, -1):
        _fill_stage(values, hierarchy, i, published)


def _fill_stage(values: Floats, hierarchy: Hierarchy, i: int, published: Bools) -> None:
    """Sum the children in place where a parent is NaN."""
    parents, add = hierarchy.parents[hierarchy.stages[i]], hierarchy.stage_sums[i]
    own = values[parents]
    if not (absent := np.isnan(own)).any():
        return
    sums = add @ values
    # A published total may cover more than the children that exist so far.
    short = np.flatnonzero(np.isnan(sums).any(axis=1) & ~published[parents])
    if len(short):
        add = add[short]
        terms = values.take(add.indices, axis=0)
        known = ~np.isnan(terms)
        np.copyto(terms, 0.0, where=~known)
        partial = sparse.csr_array((add.data, np.arange(add.nnz), add.indptr)) @ terms
        sums[short] = np.where(_any_by_row(known, add.indptr), partial, np.nan)
    values[parents] = np.where(absent, sums, own)


def _any_by_row(marks: Bools, starts: Ints) -> Bools:
    """Tell whether any of each run of rows has a mark, column by column."""
    if (n_marks := np.count_nonzero(marks)) in (0, marks.size):
        return np.full((len(starts) - 1, marks.shape[1]), n_marks > 0)
    entries = np.ones(len(marks), dtype=bool), np.arange(len(marks)), starts
    return np.asarray(sparse.csr_array(entries) @ marks)


def _add_up(
    values: Floats, interpolated: Bools, published: Bools, hierarchy: Hierarchy
) -> tuple[Floats, Bools, Bools]:
    """Fill in the totals and mark what is interpolated, both in place.

    Also mark, by family and date, where all children are fully known.
    """
    seen = ~np.isnan(values) & ~interpolated
    inexact = ~seen
    summed = np.zeros((hierarchy.n_families, values.shape[1]), dtype=bool)
    for i, stage in reversed(list(enumerate(hierarchy.stages))):
        parents, add = hierarchy.parents[stage], hierarchy.stage_sums[i]
        _fill_stage(values, hierarchy, i, published)
        missing = interpolate(totals := values[parents])
        values[parents], known = totals, ~np.isnan(totals)
        has_source = seen[parents] | _any_by_row(seen[add.indices], add.indptr)
        interpolated[parents] = missing | (known & ~has_source)
        seen[parents] = known & ~interpolated[parents]
        summed[stage] = ~_any_by_row(inexact[add.indices], add.indptr)
        inexact[parents] &= ~summed[stage]
    loops = slice(hierarchy.stage_starts[-1], None)
    if len(summed[loops]):
        add = hierarchy.child_sum[loops]
        summed[loops] = ~_any_by_row(inexact[add.indices], add.indptr)
    return values, interpolated, summed


def large_misses(
    totals: Floats, sums: Floats, sizes: Floats, rounding: Floats
) -> Bools:
    """Mark the totals that are far from their sums. ``sizes`` sums absolute values."""
    known = ~np.isnan(sizes)
    typical = divide_or_zero(np.where(known, sizes, 0).sum(axis=1), known.sum(axis=1))
    allowed = TOLERATED_MISS * np.maximum(sizes, typical[:, None])
    return np.asarray(np.abs(totals - sums) > np.maximum(allowed, rounding[:, None]))


def _large_misses(values: Floats, hierarchy: Hierarchy) -> Bools:
    add, add_sizes = hierarchy.child_sum, hierarchy.absolute.child_sum
    rounding = _rounding_unit(values) * (add_sizes.sum(axis=1) + 1) / 2
    sums = add @ values
    is_plain = add is add_sizes and not (values < 0).any()
    sizes = sums if is_plain else add_sizes @ np.abs(values)
    return large_misses(values[hierarchy.parents], sums, sizes, rounding)


def _rounding_unit(values: Floats) -> float:
    """Return the last decimal place in use, or 0 if the values are not rounded."""
    sample = np.zeros(0)
    for rows in chunks(len(values), values.shape[1], ROUNDING_SAMPLE):
        sample = np.append(sample, values[rows][~np.isnan(values[rows])])
        if len(sample) >= ROUNDING_SAMPLE:
            sample = sample[:ROUNDING_SAMPLE]
            break
    for unit in (1.0, 0.1, 0.01, 0.001):
        steps = sample / unit
        # Interpolated values are not rounded, so most values suffice.
        rounded = np.abs(steps - np.round(steps)) <= 1e-9 * np.abs(steps)
        if len(sample) and rounded.mean() > 0.9:
            return unit
    return 0.0


def _share_remainders(
    bottom: Floats, ended: Bools, values: Floats, is_given: Bools, hierarchy: Hierarchy
) -> Bools:
    """Continue stopped leaves, in place, with what a given total has over the rest.

    This applies where the nearest given total still misses its children by far, and
    leaves share the remainder as their last values do. Return the leaves it applies to.
    """
    stopped = np.flatnonzero(ended[:, -1] & (hierarchy.edge_of >= 0))
    weights = np.append(hierarchy.weighted(np.ones(len(hierarchy.children))), 1.0)
    edge = hierarchy.edge_of[stopped]
    family, weight = hierarchy.edge_family[edge], weights[edge]
    is_published = np.append(is_given[hierarchy.parents, -1], True)
    while (climbing := ~is_published[family]).any():
        weight[climbing] *= weights[
            hierarchy.edge_of[hierarchy.parents[family[climbing]]]
        ]
        family[climbing] = hierarchy.above[family[climbing]]
    last = weight * bottom[stopped, ended[stopped].argmax(axis=1) - 1]
    remainder = np.nan_to_num(hierarchy.gaps(values))
    counted = np.append(_large_misses(values, hierarchy)[:, -1], False)[family]
    counted &= last * np.append(remainder[:, -1], 0)[family] > 0
    stopped, family, last, weight = (
        x[counted] for x in (stopped, family, last, weight)
    )
    claims = last[:, None] * ended[stopped]
    all_claims = np.zeros_like(remainder)
    np.add.at(all_claims, family, claims)
    shares = divide_or_zero(claims, all_claims[family])
    bottom[stopped] += shares * remainder[family] / weight[:, None]
    unreported = np.zeros(len(bottom), dtype=bool)
    unreported[stopped] = True
    return unreported
