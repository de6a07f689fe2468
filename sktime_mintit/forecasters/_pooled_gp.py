"""The model that learns from all series at once, as an sktime forecaster."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from .._checks import check_count
from .._parallel import Parallel
from .._sktime import QuietCutoffForecaster, output_columns
from .._storage import public
from ..core.models.pooled._menu import TRAITS
from ..core.models.pooled._model import PooledGP
from ..core.uncertainty._distribution import Distribution
from ..frames._exogenous import Regressors
from ..frames._table import has_series_keys
from ..frames.calendar._horizon import horizon_positions
from ._holidays import HolidayNames
from ._marginals import Marginals
from ._series_arrays import SeriesArrays

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


@public
class PooledGPForecaster(QuietCutoffForecaster):
    """Forecast each series with what all of them show together.

    The effects of weekdays, special days and ``X`` are multiplicative, and a series
    borrows them from the others as far as its own history is silent. Spikes, closures
    and steps that happened once are taken out. What remains is forecast by Gaussian
    processes and exponential smoothers, on which all series vote. Nothing needs tuning.

    It takes one series, a panel or a hierarchy. Series may start late and have missing
    values, and ``X`` may have categories. Counts get quantiles that are whole. Each
    column of ``y`` is pooled apart. In-sample predictions are one step ahead, and NaN
    at a series' first date.

    Parameters
    ----------
    sp : int, optional
        Number of dates in a season; 1 for none. By default it follows from the index:
        4 for quarters, 12 for months, 52 for weeks, 7 for days, 5 for business days, 24
        for hours, and otherwise 1. Unless it is 1, the week and the year of the real
        calendar are used as well.
    holidays : str or mapping, optional
        Special days that the history is too short to show twice, or that follow no
        simple rule: a country code such as ``"US"`` or ``"DE-BY"``, which needs the
        ``holidays`` extra, or a mapping from past and future dates to names. They
        have no effect on months and longer periods.

    Attributes
    ----------
    sp_ : int
        The length of the cycle that was used.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_mintit import PooledGPForecaster
    >>> quarters = pd.period_range("2022Q1", periods=10, freq="Q")
    >>> y = pd.Series([20.0, 31, 50, 10, 21, 30, 51, 11, 20, 30], quarters)
    >>> forecaster = PooledGPForecaster().fit(y)
    >>> forecaster.predict(fh=[1, 2, 3]).round(-1).tolist()
    [50.0, 10.0, 20.0]
    >>> forecaster.predict_interval(fh=[1, 2, 3], coverage=0.9).shape
    (3, 2)
    >>> forecaster.describe()["season"].round(2).tolist()
    [1.0]
    """

    _tags = {
        "authors": "sktime-mintit developers",
        "maintainers": "sktime-mintit developers",
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    # Format 2 stored none, as X could hold only numbers.
    _regressors: Regressors | None = None

    def __init__(self, sp: int | None = None, holidays: Any = None) -> None:
        self.sp = sp
        self.holidays = holidays
        super().__init__()

    def describe(self) -> pd.DataFrame:
        """Return what was concluded about each series.

        Returns
        -------
        pd.DataFrame
            A row per series, and per column of ``y`` if there are several.

            - ``n_points``: the number of values in its history.
            - ``trend``: the probability that it has a slope that lasts.
            - ``season``: the probability that it has a seasonal pattern.
            - ``moving_level``: the probability that shocks shift its level for good.
            - ``elasticity of <column>``: for a positive column of ``X`` such as a
              price, the percent by which the series rises when that rises by one.
            - ``lift of <name>``: the share by which the series rises with one unit of
              any other column, or on a weekday, a holiday or a special day.

            A part that is too weak to tell from the noise counts as absent.
        """
        self.check_is_fitted()
        data = self._data
        index = data.structure.keys.index() if data.is_panel else None
        names = [] if self._regressors is None else self._regressors.names
        tables = []
        for values, model in zip(data.values, self._models, strict=True):
            table = pd.DataFrame(
                {"n_points": np.count_nonzero(~np.isnan(values), axis=1)}
                | dict(zip(TRAITS, model.traits().T, strict=True))
                | model.effects(names)
            )
            table = table.iloc[data.structure.series_of]
            tables.append(table if index is None else table.set_axis(index))
        if not data.is_panel:
            return pd.concat(tables).set_axis(data.columns)
        if len(tables) == 1:
            return tables[0]
        return pd.concat(tables, keys=data.columns, names=["column"])

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return ``y`` less its predictions, which in the history are one step ahead.

        Unlike sktime's own method, this also takes a panel or a hierarchy.

        Parameters
        ----------
        y : pd.Series or pd.DataFrame, optional
            Actual values, as in ``fit``. For a panel the default is the history.
        X : pd.DataFrame, optional
            Exogenous data, needed only for dates after the history.

        Returns
        -------
        pd.Series or pd.DataFrame
            Residuals, with the index of ``y``.
        """
        self.check_is_fitted()
        data = self._data
        if not data.is_panel:
            return super().predict_residuals(y, X)
        if y is None:
            y = data.frame(data.values, data.calendar.times, data.columns)
            y = y.dropna(how="all")
        if not has_series_keys(y):
            raise TypeError(
                "`y` must be a DataFrame with the index levels seen in fit."
            )
        fh = ForecastingHorizon(y.index.unique(-1).sort_values(), is_relative=False)
        predictions = self._predict(fh, X).reindex(y.index)
        if isinstance(y, pd.Series):
            return y - predictions[y.name or data.columns[0]].rename(y.name)
        return y - predictions[y.columns]

    def _on_arrays(self, seasonal_period: int) -> PooledGP:
        """Return an unfitted `PooledGP`, with ``seasonal_period`` if ``sp`` is None.

        A `ReconciledPipeline` fits that model directly, and does not call `_fit`.
        """
        if self.sp is not None:
            check_count("sp", self.sp)
        holidays = None if self.holidays is None else HolidayNames.of(self.holidays)
        return PooledGP(int(self.sp or seasonal_period), holidays)

    def _fit(
        self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None
    ) -> "PooledGPForecaster":
        self._learn(SeriesArrays.of(y, X))
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "PooledGPForecaster":
        old, data = self._data, self._data.merged(y, X, update_params)
        # Nothing has been learned about new series, or about dates that have moved.
        is_same = data.structure is old.structure
        if (
            update_params
            or not is_same
            or data.calendar.times[0] != old.calendar.times[0]
        ):
            self._learn(data)
            return self
        for past, model in zip(data.pasts(self._encoding()), self._models, strict=True):
            model.advance(past, Parallel.configured_as(self))
        self._data: SeriesArrays = data
        return self

    def _learn(self, data: SeriesArrays) -> None:
        regressors = data.regressors()
        models = [self._on_arrays(data.calendar.seasonal_period) for _ in data.columns]
        for past, model in zip(data.pasts(regressors), models, strict=True):
            model.fit(past, Parallel.configured_as(self))
        self._data, self._regressors = data, regressors
        self._models, self.sp_ = models, models[0].period

    def _encoding(self) -> Regressors | None:
        return self._regressors or self._data.regressors()

    def _at(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None
    ) -> tuple[pd.Index, list[Distribution]]:
        """Return the dates of a horizon, and each column's distributions there."""
        calendar = self._data.calendar
        positions = horizon_positions(fh, calendar)
        past = positions[positions < len(calendar.times)]
        steps = positions[len(past) :] - len(calendar.times) + 1
        parts = [[model.in_sample(past)] if len(past) else [] for model in self._models]
        if len(steps):
            future = self._data.future(X, steps, self._encoding())
            for own, model in zip(parts, self._models, strict=True):
                ahead = model.forecast(future, Parallel.configured_as(self))
                own.append(ahead[:, steps - 1])
        return calendar.dates_at(positions), [Distribution.joined(x, 1) for x in parts]

    def _marginals(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> Marginals:
        data, (dates, distributions) = self._data, self._at(fh, X)
        columns = output_columns(self, "predict_var")
        return Marginals.of(
            distributions, data.index(dates), columns, data.structure.series_of
        )

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        dates, distributions = self._at(fh, X)
        means = np.array([x.mean for x in distributions])
        return self._data.frame(means, dates, self._data.columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError(
                "PooledGPForecaster gives no covariances between dates: use cov=False."
            )
        return self._marginals(fh, X).var()

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        return self._marginals(fh, X).quantile(alpha)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> Any:
        if not marginal:
            raise NotImplementedError(
                "PooledGPForecaster gives no joint distribution. Use marginal=True, or "
                "sample_paths of `reconciler * forecaster`."
            )
        return self._marginals(fh, X).as_proba()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Give the settings with which sktime's conformance suite runs."""
        return [{}, {"sp": 3}]
