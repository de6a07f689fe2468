"""The reconciler for those who do not want to choose."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._storage import public
from ..core._arrays import Bools
from ..core.covariance._residuals import Residuals
from ..core.covariance._weights import Estimate
from ..core.methods._auto import auto
from ..core.structure._hierarchy import Hierarchy
from ._base import BaseReconciler
from ._docs import documented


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
