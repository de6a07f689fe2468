"""The stability guard of MinTit.

C U is not symmetric and can be nearly singular. A family is unstable if its pivot is
not positive, or if reconciling the residuals leaves its members with a sum of squares,
each scaled by its variance, well above what WLS with variances leaves.

Isolated trouble is traced with care, in trials of only the families around it. Trouble
that is everywhere, or that outlasts a fixed amount of work, is damped wholesale.
"""

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats
from ..covariance._residuals import Residuals
from ..covariance._weights import FamilyWeights, floored
from ..structure._hierarchy import Hierarchy
from ._trials import TreeTrial, Trial, blended, make_trial

TOLERATED_RATIO = 1.25
STEP = 0.25
# After this many rounds of damping only the worst, every unstable family is damped.
CAREFUL_ROUNDS = 16
# Care may cost this many trials of the whole hierarchy, and of so many more families.
CAREFUL_PASSES, CAREFUL_FAMILIES = 3, 8192
# More unstable families than this are everywhere, if most families are near one.
MANY = 32
# A smaller tree costs more to prune than to try whole.
LEAST_PRUNED = 256


def stabilized(
    hierarchy: Hierarchy, weights: FamilyWeights, residuals: Residuals, immutable: Bools
) -> tuple[FamilyWeights, Floats]:
    """Blend unstable families toward WLS; return the weights and each one's blend."""
    safe = FamilyWeights.of_diagonal(floored(residuals.variances, immutable), hierarchy)
    damping = np.zeros(hierarchy.n_families)
    with np.errstate(all="ignore"):
        trial = make_trial(hierarchy, weights, safe, residuals, immutable)
        # Each series enters with a sum of squares of 1, so this slack is round-off.
        reference = trial.squares(damping + 1) + 1e-9
        ratio = _ratios(trial, damping, reference)
        if ratio.max() <= TOLERATED_RATIO:
            return weights, damping
        search = _Search(trial, reference, damping)
        search.wholesale(search.carefully(ratio))
    return blended(hierarchy, weights, safe, damping), damping


def _ratios(trial: Trial, damping: Floats, reference: Floats) -> Floats:
    ratio = trial.squares(damping) / reference
    ratio[np.isnan(ratio)] = np.inf
    return ratio


class _Search:
    """Raises ``damping``, in place, until no family is unstable."""

    def __init__(self, trial: Trial, reference: Floats, damping: Floats) -> None:
        self.trial, self.reference, self.damping = trial, reference, damping
        self.neighbours = trial.neighbours()
        self.budget = CAREFUL_PASSES * len(damping) + CAREFUL_FAMILIES
        self.rounds = 0

    def carefully(self, ratio: Floats) -> Floats:
        """Damp by small steps while that is affordable; return the last ratios."""
        trial, n_families = self.trial, len(ratio)
        while self.budget > 0 and (unstable := ratio > TOLERATED_RATIO).any():
            region = self._around(unstable, 2)
            is_local = 2 * np.count_nonzero(region) <= n_families
            if not is_local and np.count_nonzero(unstable) > MANY:
                break
            if is_local and isinstance(trial, TreeTrial) and n_families >= LEAST_PRUNED:
                self._within(trial, trial.with_ancestors(region), ratio)
            else:
                self._step(self.damping, ratio, self.neighbours)
            self.budget -= n_families
            ratio = _ratios(trial, self.damping, self.reference)
        return ratio

    def wholesale(self, ratio: Floats) -> None:
        """Turn ever wider surroundings of the unstable families into WLS."""
        radius = 1
        while (unstable := ratio > TOLERATED_RATIO).any() and radius < 9 * len(ratio):
            self.damping[self._around(unstable, radius)] = 1
            if self.damping.min() == 1:
                return
            ratio = _ratios(self.trial, self.damping, self.reference)
            radius *= 3

    def _within(self, whole: TreeTrial, region: Bools, ratio: Floats) -> None:
        """Damp inside a region, until it is stable or the blame may lie outside."""
        trial, at_edge = whole.pruned(region)
        neighbours, ratio = trial.neighbours(), ratio[region]
        damping, reference = self.damping[region], self.reference[region]
        while self.budget > 0:
            self._step(damping, ratio, neighbours)
            self.budget -= max(len(ratio), LEAST_PRUNED)
            ratio = _ratios(trial, damping, reference)
            unstable = ratio > TOLERATED_RATIO
            if not unstable.any() or (damping[unstable & at_edge] == 1).any():
                break
        self.damping[region] = damping

    def _step(
        self, damping: Floats, ratio: Floats, neighbours: sparse.csr_array
    ) -> None:
        unstable, undamped = ratio > TOLERATED_RATIO, damping < 1
        self.rounds += 1
        if self.rounds <= CAREFUL_ROUNDS:
            unstable = _worst_locally(unstable, ratio, undamped, neighbours)
        culprits = _nearest_undamped(unstable, undamped, neighbours)
        damping[culprits] += STEP
        if not culprits.any():
            self.budget = 0

    def _around(self, marked: Bools, radius: int) -> Bools:
        for _ in range(radius):
            marked, before = self.neighbours @ marked.astype(float) > 0, marked
            if np.array_equal(marked, before):
                break
        return marked


def _worst_locally(
    unstable: Bools, ratio: Floats, undamped: Bools, neighbours: sparse.csr_array
) -> Bools:
    """Narrow the blame, since a bad family upsets its neighbours too.

    It falls on those that are worse than their neighbours. One that is fully damped
    passes it to its worst neighbour that is not, and last to a stable one above it.
    """
    rows = np.flatnonzero(unstable)
    near = neighbours[rows]
    others, starts, sizes = near.indices, near.indptr[:-1], np.diff(near.indptr)
    is_peak = ratio[rows] >= np.maximum.reduceat(ratio[others], starts)
    is_stable_above = (others < np.repeat(rows, sizes)) & ~unstable[others]
    suspicion = np.where(is_stable_above, 0, ratio[others])
    suspicion[~undamped[others]] = -1
    highest = np.maximum.reduceat(suspicion, starts)
    passes = is_peak & ~undamped[rows] & (highest >= 0)
    heirs = np.repeat(passes, sizes) & (suspicion == np.repeat(highest, sizes))
    blamed = np.zeros_like(unstable)
    blamed[rows[is_peak & ~passes]] = True
    blamed[others[heirs]] = True
    return blamed


def _nearest_undamped(
    unstable: Bools, undamped: Bools, neighbours: sparse.csr_array
) -> Bools:
    """Pass the blame from families that are fully damped to the nearest others."""
    culprits = unstable & undamped
    seen, front = unstable.copy(), unstable & ~undamped
    while front.any():
        front = (neighbours @ front.astype(float) > 0) & ~seen
        seen |= front
        if (front & undamped).any():
            return culprits | (front & undamped)
    return culprits
