"""Estimate the weights of AutoReconciler."""

from ._hierarchy import Hierarchy
from ._methods import mint_shrink, wls_structural
from ._residuals import Residuals
from ._weights import Blend, Covariance, Estimate


def auto(hierarchy: Hierarchy, residuals: Residuals, missing: str) -> Estimate:
    """Blend MinT with structural WLS."""
    mint = mint_shrink(hierarchy, residuals, missing)
    structural = wls_structural(hierarchy, residuals).weights
    assert isinstance(mint.weights, Covariance) and isinstance(structural, Covariance)
    blend = Blend(((0.7, mint.weights), (0.3, structural)))
    return Estimate(blend, mint.shrinkage, too_few_common=mint.too_few_common)
