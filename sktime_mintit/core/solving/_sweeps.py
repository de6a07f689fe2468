"""Algorithm 1 of Steinmeister and Pauly: MinT on one family after another."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._storage import stored
from .._arrays import Bools, Floats
from ..covariance._weights import FamilyWeights
from ..structure._hierarchy import Hierarchy
from ._projection import summed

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
