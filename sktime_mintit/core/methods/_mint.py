"""Estimate the covariance W of WLS, MinT and AutoReconciler."""

import numpy as np

from .._arrays import Floats, Ints, divide_or_zero, row_dots
from ..covariance._residuals import Residuals
from ..covariance._shrinkage import global_intensity, intensity_of_rows
from ..covariance._weights import Covariance, Estimate
from ..structure._hierarchy import Hierarchy


def wls_structural(hierarchy: Hierarchy, residuals: Residuals) -> Estimate:
    """Weigh by the number of leaves, but do not move a series that has no error."""
    return Estimate(Covariance(np.where(residuals.exact, 0.0, hierarchy.leaf_counts)))


def wls_variance(residuals: Residuals) -> Estimate:
    """Weigh by each series' mean squared residual."""
    return Estimate(Covariance(residuals.variances))


def mint_shrink(hierarchy: Hierarchy, residuals: Residuals, missing: str) -> Estimate:
    """Weigh by the sample covariance, shrunk toward its diagonal."""
    residuals, too_few_common = usable_dates(hierarchy, residuals, missing)
    intensity = global_intensity(residuals)
    covariance = shrunk_covariance(residuals, intensity)
    return Estimate(covariance, intensity, too_few_common=too_few_common)


def usable_dates(
    hierarchy: Hierarchy, residuals: Residuals, missing: str
) -> tuple[Residuals, Ints]:
    """Apply the rule for missing residuals; also give `Estimate.too_few_common`."""
    usable = residuals.complete(hierarchy) if missing == "complete" else residuals
    if usable is None:
        return residuals, hierarchy.parents
    return usable, hierarchy.parents[:0]


def shrunk_covariance(residuals: Residuals, intensity: float) -> Covariance:
    """Return W for a given weight on the diagonal."""
    if intensity == 1:
        return Covariance(residuals.variances)
    # A series with a borrowed variance has no row in the sample part.
    share = np.where(residuals.norms > 0, intensity, 1.0)
    scale = np.sqrt(1 - intensity) * residuals.scale
    return Covariance(share * residuals.variances, scale, residuals.values)


# The constants of AutoReconciler were chosen on the benchmarks' tuning data.
# Residuals are clipped at so many times their root mean square.
CLIP = 2.5
# The log of the weight of the last date over that of the first.
RECENCY = 2.0
ODDS_FACTOR = 0.75
# The gaps' intensity is capped. With few families it is often 1 by chance, and its
# odds would be infinite.
MOST_FOR_GAPS = 0.97
# Below this share of a family's residuals, its gaps are round-off.
LEAST_GAP = 1e-7


def auto(hierarchy: Hierarchy, residuals: Residuals, missing: str) -> Estimate:
    """Shrink the covariance of clipped, recent residuals toward a blended diagonal."""
    residuals, too_few_common = usable_dates(hierarchy, residuals, missing)
    factor = _clipped(residuals)
    intensity = _intensity(hierarchy, residuals, factor)

    weights = np.exp(RECENCY * np.linspace(0, 1, residuals.n_dates))
    factor *= np.sqrt(weights)
    total = weights.sum()
    if residuals.observed is not None:
        total = np.einsum("it,t->i", residuals.observed, weights)
    squares = row_dots(factor, factor)
    has_row = squares > 0
    variances = divide_or_zero(residuals.counts * squares, total)
    variances = np.where(has_row, variances, residuals.variances)

    of_leaves = hierarchy.sum_variances(variances.copy())
    diagonal = np.where(
        of_leaves > 0, np.sqrt(of_leaves) * np.sqrt(variances), variances
    )
    covariance = Covariance(diagonal)
    if intensity < 1:
        scale = np.sqrt(divide_or_zero((1 - intensity) * variances, squares))
        covariance = Covariance(
            np.where(has_row, intensity, 1.0) * diagonal, scale, factor
        )
    return Estimate(covariance, intensity, too_few_common=too_few_common)


def _clipped(residuals: Residuals) -> Floats:
    """Return the clipped residuals, each series divided by the root of its count."""
    clipped = residuals.values * residuals.scale[:, None]
    limits = (CLIP * np.sqrt(residuals.variances) * residuals.scale)[:, None]
    np.minimum(clipped, limits, out=clipped)
    np.maximum(clipped, -limits, out=clipped)
    return clipped


def _intensity(hierarchy: Hierarchy, residuals: Residuals, clipped: Floats) -> float:
    """Return the share of W that goes to its diagonal, from 0 to 1.

    It combines the shrinkage of the residuals with that of the gaps of ``clipped``.
    """
    of_series = of_gaps = global_intensity(residuals)
    gaps = hierarchy.gaps(clipped)
    norms = np.sqrt(row_dots(gaps, gaps))
    sizes = hierarchy.absolute.child_sum @ np.sqrt(residuals.variances)
    norms[norms <= LEAST_GAP * sizes] = 0
    if np.count_nonzero(norms) > 1:
        of_gaps = min(intensity_of_rows(gaps, norms), MOST_FOR_GAPS)
    shrunk = ODDS_FACTOR * np.sqrt(of_series * of_gaps)
    return float(shrunk / (shrunk + np.sqrt((1 - of_series) * (1 - of_gaps))))
