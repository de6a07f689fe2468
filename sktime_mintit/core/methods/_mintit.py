"""MinTit, one small MinT problem per family: its weights, and its sweeps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._storage import stored
from .._arrays import Bools, Floats, Ints, chunks, divide_or_zero
from ..covariance._residuals import Residuals
from ..covariance._shrinkage import batch_intensity, global_intensity
from ..covariance._weights import NEGLIGIBLE, Estimate, FamilyWeights, floored
from ..solving._projection import summed
from ..structure._hierarchy import Hierarchy
from ._guard import stabilized
from ._mint import usable_dates


def mintit(
    hierarchy: Hierarchy,
    residuals: Residuals,
    immutable: Bools,
    *,
    local: bool,
    missing: str,
    stabilize: bool,
) -> Estimate:
    """Return the U whose column for family F is W_F c_F."""
    common = None
    too_few_common = [hierarchy.parents[:0]]
    if not local:
        residuals, too_few_common[0] = usable_dates(hierarchy, residuals, missing)
        common = global_intensity(residuals)
    by_family_dates = local and residuals.observed is not None
    floors = floored(residuals.variances, immutable)
    movable = ~immutable & ~residuals.exact
    least = floors[~immutable].min(initial=np.inf)

    on_parent: Floats = np.empty(hierarchy.n_families)
    on_child = np.empty(len(hierarchy.children))
    intensities = np.empty(hierarchy.n_families)
    for families, edges, members in _batches(hierarchy, residuals.n_dates):
        errors = residuals.values.take(members, axis=0)
        norms, variances = residuals.norms[members], residuals.variances[members]
        n_dates: int | Ints = residuals.n_dates
        if by_family_dates and residuals.observed is not None:
            observed = residuals.observed.take(members, axis=0)
            n_dates = observed.any(axis=1).sum(axis=1)
            if missing == "complete":
                enough = _keep_common(errors, observed, norms, variances, n_dates)
                too_few_common.append(members[~enough, 0])
        inverse_norms = divide_or_zero(1.0, norms)
        if common is None:
            unit = errors * inverse_norms[:, :, None]
            intensities[families] = batch_intensity(unit, n_dates)
        else:
            intensities[families] = common
        weight = intensities[families, None]

        moves = movable[members] & (variances > 0)
        scale = np.sqrt(variances) * inverse_norms * moves
        signs = np.ones(
            (1 if hierarchy.weights is None else len(edges), len(members.T))
        )
        signs[:, 1:] = -1 if hierarchy.weights is None else -hierarchy.weights[edges]
        gaps = (scale * signs)[:, None, :] @ errors
        column = (1 - weight) * scale * (errors @ gaps.transpose(0, 2, 1))[:, :, 0]
        diagonal = np.where(norms > 0, weight, 1.0) * variances
        if not moves.all():
            negligible = np.where(movable[members], NEGLIGIBLE * least, floors[members])
            diagonal = np.where(moves, diagonal, negligible)
        column += diagonal * signs
        on_parent[families], on_child[edges] = column[:, 0], column[:, 1:]

    weights = FamilyWeights(on_parent, on_child)
    damping: Floats = np.zeros(hierarchy.n_families)
    if stabilize:
        weights, damping = stabilized(hierarchy, weights, residuals, immutable)
    shrinkage = intensities if common is None else common
    return Estimate(weights, shrinkage, damping, np.concatenate(too_few_common))


def _batches(hierarchy: Hierarchy, n_dates: int) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield families of one size, their edges, and their members, parent first."""
    for alike in hierarchy.families_by_size:
        size = int(hierarchy.sizes[alike[0]])
        for chunk in chunks(len(alike), (size + 1) * n_dates, 1 << 17):
            families = alike[chunk]
            edges = hierarchy.starts[families, None] + np.arange(size)
            members = [hierarchy.parents[families, None], hierarchy.children[edges]]
            yield families, edges, np.concatenate(members, axis=1)


def _keep_common(
    errors: Floats, observed: Bools, norms: Floats, variances: Floats, n_dates: Ints
) -> Bools:
    """Cut each family, in place, to its complete dates if it has two; mark those."""
    common = observed.all(axis=1)
    counts = common.sum(axis=1)
    enough = counts >= 2
    errors *= (common | ~enough[:, None])[:, None, :]
    squares = np.einsum("bmt,bmt->bm", errors, errors)[enough]
    norms[enough] = np.sqrt(squares)
    variances[enough] = squares / counts[enough, None]
    n_dates[enough] = counts[enough]
    return enough


# A sweep that moves this many times as far as the first will not come back.
RUNAWAY = 1e6


@stored
class Sweeps(NamedTuple):
    """How a run of sweeps ended."""

    n_sweeps: int
    converged: bool
    diverged: bool


def sweep(
    hierarchy: Hierarchy,
    weights: FamilyWeights,
    immutable: Bools,
    forecasts: Floats,
    max_iter: int,
    tol: float,
) -> tuple[Floats, Sweeps]:
    """Sweep from the top down, then add up the leaves so that the result is coherent.

    A sweep is a Gauss-Seidel step, so one triangular solve. The run stops when a sweep
    moves the forecasts by under ``tol`` times their whole adjustment.
    """
    u = hierarchy.member_matrix(weights.on_parent, weights.on_child).T.tocsr()
    earlier = sparse.tril(hierarchy.constraints @ u, format="csc")
    in_turn = splu(earlier, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    round_off = 1e-15 * np.linalg.norm(forecasts)
    current = forecasts.copy()
    first = None
    for count in range(1, max_iter + 1):
        move = u @ in_turn.solve(hierarchy.constraints @ current)
        current -= move
        change = float(np.linalg.norm(move))
        first = change if first is None else first
        if change <= max(tol * np.linalg.norm(current - forecasts), round_off):
            return summed(hierarchy, current, immutable), Sweeps(count, True, False)
        if not change <= RUNAWAY * first:
            break
    diverged = first is not None and not change <= first
    return summed(hierarchy, current, immutable), Sweeps(count, False, diverged)
