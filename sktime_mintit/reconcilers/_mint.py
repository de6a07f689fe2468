"""Minimum trace reconciliation with a shrunk covariance."""

from .._storage import public
from ..core._arrays import Bools
from ..core.covariance._residuals import Residuals
from ..core.covariance._weights import Estimate
from ..core.methods._mint import mint_shrink
from ..core.structure._hierarchy import Hierarchy
from ._base import BaseReconciler
from ._docs import documented


@public
@documented
class MinTShrink(BaseReconciler):
    """Reconcile by minimum trace, with the residual covariance shrunk to its diagonal.

    This is ``f - W C' (C W C')^-1 C f`` with ``W = s D + (1 - s) E E' / T``, for
    residuals E of shape (series, T), their mean squares D, and the shrinkage s of R's
    ``hts``. W is never formed, so time and memory are linear in the number of series.

    Parameters
    ----------
    {missing}
    {forecaster}
    {nonnegative}
    {immutable}
    {sums}
    {bounds}
    {integer}

    Attributes
    ----------
    {shrinkage_}
    {residual_source_}

    References
    ----------
    Wickramasuriya, Athanasopoulos and Hyndman (2019), Journal of the American
    Statistical Association 114, 804-819.

    Examples
    --------
    >>> from sktime.forecasting.trend import TrendForecaster
    >>> from sktime_mintit import MinTShrink
    >>> from sktime_mintit.datasets import load_us_employment
    >>> pipe = MinTShrink() * TrendForecaster()
    >>> pipe.fit(load_us_employment(months=24)).predict(fh=[1, 2]).shape
    (42, 1)
    >>> pipe.reconciler_.shrinkage_ < 1
    True
    """

    def _estimate(
        self, hierarchy: Hierarchy, residuals: Residuals, immutable: Bools
    ) -> Estimate:
        return mint_shrink(hierarchy, residuals, self.missing)
