"""The reconcilers that solve one least-squares problem: WLS, MinT and Auto."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._storage import public
from ..core._arrays import Bools
from ..core.covariance._residuals import Residuals
from ..core.covariance._weights import Estimate
from ..core.methods._mint import auto, mint_shrink, wls_structural, wls_variance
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


@public
@documented
class AutoReconciler(BaseReconciler):
    """Reconcile by MinT, with a covariance that is made for short, real series.

    Residuals are clipped at 2.5 times their root mean square, and weighted so that the
    last date counts about seven times as much as the first. Their covariance is shrunk
    toward a diagonal: the geometric mean of a series' own variance and the sum of its
    leaves'. The odds of that shrinkage are 0.75 times the geometric mean of two:
    MinT's, and the same estimate for the gaps between parents' and children's
    residuals.

    Parameters
    ----------
    {missing}
    {forecaster}
    nonnegative : bool or "auto", default="auto"
        Return the best coherent forecasts among those that are not negative. With
        ``"auto"``, only where neither a series' history nor its base forecast is.
    {immutable}
    {sums}
    {bounds}
    {integer}

    Attributes
    ----------
    {shrinkage_}
    {residual_source_}

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_mintit import AutoReconciler
    >>> from sktime_mintit.datasets import load_us_employment
    >>> pipe = AutoReconciler() * NaiveForecaster(strategy="drift")
    >>> pipe.fit(load_us_employment(months=24)).predict(fh=[1, 2]).shape
    (42, 1)
    >>> pipe.reconciler_.residual_source_
    'pipeline'
    """

    def __init__(
        self,
        missing: str = "available",
        forecaster: BaseForecaster | None = None,
        nonnegative: bool | str = "auto",
        immutable: Sequence[Any] | None = None,
        sums: Any = None,
        bounds: pd.DataFrame | None = None,
        integer: bool = False,
    ) -> None:
        super().__init__(
            missing, forecaster, nonnegative, immutable, sums, bounds, integer
        )

    def _estimate(
        self, hierarchy: Hierarchy, residuals: Residuals, immutable: Bools
    ) -> Estimate:
        return auto(hierarchy, residuals, self.missing)
