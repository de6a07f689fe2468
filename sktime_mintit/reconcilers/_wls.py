"""Reconciliation by weighted least squares."""

from .._storage import public
from ..core._arrays import Bools
from ..core.covariance._residuals import Residuals
from ..core.covariance._weights import Estimate
from ..core.methods._mint import wls_structural, wls_variance
from ..core.structure._hierarchy import Hierarchy
from ._base import BaseReconciler
from ._docs import documented


@public
@documented
class WLSStructural(BaseReconciler):
    """Reconcile with each series weighed by the number of bottom series in it.

    This is ``f - W C' (C W C')^-1 C f`` with W the diagonal of those numbers. It needs
    no residuals. If it has them, a series whose residuals are all zero keeps its
    forecast, so that an empty branch stays empty.

    Parameters
    ----------
    missing : {"available", "complete"}, default="available"
        Has no effect here, so that one grid of settings serves all methods.
    {forecaster}
    {nonnegative}
    {immutable}
    {sums}
    {bounds}
    {integer}

    Attributes
    ----------
    {residual_source_}

    Examples
    --------
    >>> from sktime.forecasting.trend import TrendForecaster
    >>> from sktime_mintit import WLSStructural
    >>> from sktime_mintit.datasets import load_us_employment
    >>> pipe = WLSStructural() * TrendForecaster()
    >>> pipe.fit(load_us_employment(months=24)).predict(fh=[1, 2]).shape
    (42, 1)
    >>> pipe.reconciler_.residual_source_
    'pipeline'
    """

    _needs_residuals = False

    def _estimate(
        self, hierarchy: Hierarchy, residuals: Residuals, immutable: Bools
    ) -> Estimate:
        return wls_structural(hierarchy, residuals)


@public
@documented
class WLSVariance(BaseReconciler):
    """Reconcile with each series weighed by its mean squared residual.

    This is ``f - W C' (C W C')^-1 C f`` with W the diagonal of those means.

    Parameters
    ----------
    missing : {"available", "complete"}, default="available"
        Under either rule, each variance comes from the series' own dates. The
        argument is there so that one grid of settings serves all methods.
    {forecaster}
    {nonnegative}
    {immutable}
    {sums}
    {bounds}
    {integer}

    Attributes
    ----------
    {residual_source_}

    Examples
    --------
    >>> from sktime.forecasting.trend import TrendForecaster
    >>> from sktime_mintit import WLSVariance
    >>> from sktime_mintit.datasets import load_us_employment
    >>> pipe = WLSVariance() * TrendForecaster()
    >>> pipe.fit(load_us_employment(months=24)).predict(fh=[1, 2]).shape
    (42, 1)
    >>> pipe.reconciler_.residual_source_
    'pipeline'
    """

    def _estimate(
        self, hierarchy: Hierarchy, residuals: Residuals, immutable: Bools
    ) -> Estimate:
        return wls_variance(residuals)
