"""Estimate the weights of AutoReconciler: MinT, with a covariance for short series.

The constants were chosen on the tuning part of benchmarks/accuracy.
"""

import numpy as np

from ._arrays import Floats, blocks, divide_or_zero, row_dots
from ._hierarchy import Hierarchy
from ._methods import usable_dates
from ._residuals import Residuals
from ._shrinkage import global_intensity
from ._weights import Covariance, Estimate

# In root mean squares of a series' residuals.
CLIP = 2.5
# The log of the weight of the last date over that of the first.
RECENCY = 2.0
# The odds of the intensity are this factor times the root of MinT's.
ODDS_FACTOR = 0.7


def auto(hierarchy: Hierarchy, residuals: Residuals, missing: str) -> Estimate:
    """Shrink the covariance of clipped, recent residuals toward a blended diagonal."""
    residuals, too_few_common = usable_dates(hierarchy, residuals, missing)
    usual = global_intensity(residuals)
    odds = ODDS_FACTOR * np.sqrt(usual)
    intensity = float(odds / (odds + np.sqrt(1 - usual)))

    factor, variances = _clipped_and_weighted(residuals)
    of_leaves = hierarchy.sum_up(variances.copy())
    target = np.where(of_leaves > 0, np.sqrt(of_leaves) * np.sqrt(variances), variances)
    covariance = Covariance(target)
    if intensity < 1:
        norms = np.sqrt(row_dots(factor, factor))
        scale = divide_or_zero(np.sqrt((1 - intensity) * variances), norms)
        # A series with a borrowed variance has no row in the sample part.
        share = np.where(norms > 0, intensity, 1.0)
        covariance = Covariance(share * target, scale, factor)
    return Estimate(covariance, intensity, too_few_common=too_few_common)


def _clipped_and_weighted(residuals: Residuals) -> tuple[Floats, Floats]:
    """Return the residuals times the roots of their weights, and their variances."""
    weights = np.exp(RECENCY * np.linspace(0, 1, residuals.n_dates))
    limits = CLIP * np.sqrt(residuals.variances)[:, None]
    factor = np.empty_like(residuals.values)
    for rows in blocks(*factor.shape):
        np.minimum(residuals.values[rows], limits[rows], out=factor[rows])
        np.maximum(factor[rows], -limits[rows], out=factor[rows])
        factor[rows] *= np.sqrt(weights)
    total = weights.sum()
    if residuals.observed is not None:
        total = np.einsum("it,t->i", residuals.observed, weights)
    variances = divide_or_zero(row_dots(factor, factor), total)
    return factor, np.where(residuals.counts > 0, variances, residuals.variances)
