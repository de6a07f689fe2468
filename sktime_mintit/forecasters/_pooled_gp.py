"""Gaussian processes that learn from all series at once, as an sktime forecaster."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from .._checks import check_count
from .._sktime import QuietCutoffForecaster, columns_of
from .._storage import public
from ..core._arrays import Floats
from ..core.models.gp._menu import TRAITS
from ..core.models.gp._model import PooledGP
from ..frames._table import has_series_keys
from ..frames.calendar._horizon import horizon_positions
from ._series_arrays import SeriesArrays

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


@public
class PooledGPForecaster(QuietCutoffForecaster):
    """Forecast short series with Gaussian processes that learn from all of them.

    Each series is forecast by an average over a fixed menu of kernels: sums of noise,
    a moving level, a trend and a season. All series vote on how likely each kernel is,
    so a short or new one leans on the others. Nothing needs tuning.

    It takes one series, a panel or a hierarchy. Series may start late and have gaps.
    Columns of ``X`` enter as linear terms, with coefficients for each series. Each
    column of ``y`` is pooled apart. In-sample predictions are one step ahead, and NaN
    at a series' first date.

    Parameters
    ----------
    sp : int, optional
        Number of dates in a seasonal cycle; 1 for no season. By default it follows from
        the frequency of the index: 4 for quarters, 12 for months, 52 for weeks, 7 for
        days, 5 for business days, 24 for hours, and otherwise 1.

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
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    def __init__(self, sp: int | None = None) -> None:
        self.sp = sp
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

            A part that is too weak to tell from the noise counts as absent.
        """
        self.check_is_fitted()
        data = self._data
        index = data.structure.keys.index() if data.is_panel else None
        tables = []
        for values, model in zip(data.values, self._models, strict=True):
            table = pd.DataFrame(model.traits(), None, list(TRAITS))
            table.insert(0, "n_points", np.count_nonzero(~np.isnan(values), axis=1))
            tables.append(
                table.iloc[data.structure.series_of].set_axis(index)
                if data.is_panel
                else table
            )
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
            y = data.frame(np.array(data.values), data.calendar.times, data.columns)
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
        """Return the unfitted model of all series; the argument serves for sp=None."""
        if self.sp is None:
            return PooledGP(seasonal_period)
        check_count("sp", self.sp)
        return PooledGP(int(self.sp))

    def _fit(
        self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None
    ) -> "PooledGPForecaster":
        self._learn(SeriesArrays.of(y, X))
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "PooledGPForecaster":
        data = self._data.merged(y, X)
        if (
            update_params
            or data.structure.hierarchy.n_families
            and data.structure is not self._data.structure
        ):
            self._learn(data)
            return self
        for past, model in zip(
            data.pasts(data.regressors()), self._models, strict=True
        ):
            model.advance(past)
        self._data: SeriesArrays = data
        return self

    def _learn(self, data: SeriesArrays) -> None:
        models = [self._on_arrays(data.calendar.seasonal_period) for _ in data.columns]
        for past, model in zip(data.pasts(data.regressors()), models, strict=True):
            model.fit(past)
        self._data, self._models, self.sp_ = data, models, models[0].period

    def _at(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, with_spread: bool
    ) -> tuple[pd.Index, Floats, Floats]:
        """Return the dates, and means and spreads by column, series and date."""
        data = self._data
        n_series, n_dates = data.values[0].shape
        positions = horizon_positions(fh, data.calendar)
        past = positions < n_dates
        steps = positions[~past] - n_dates + 1
        exog = None
        if len(steps) and data.exogenous is not None:
            exog = np.nan_to_num(
                np.stack(data.future(X, steps, data.regressors()).exog, 2)
            )
        means, spreads = np.zeros((2, len(data.columns), n_series, len(positions)))
        for mean, spread, model in zip(means, spreads, self._models, strict=True):
            if past.any():
                mean[:, past] = model.one_step()[:, positions[past]]
            if past.any() and with_spread:
                spread[:, past] = model.one_step_spread()[:, positions[past]]
            if len(steps):
                mean[:, ~past] = model.mean(steps.max(), exog)[:, steps - 1]
            if len(steps) and with_spread:
                spread[:, ~past] = model.spread(steps.max(), exog)[:, steps - 1]
        return data.calendar.dates_at(positions), means, spreads

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        dates, means, _ = self._at(fh, X, with_spread=False)
        return self._data.frame(means, dates, self._data.columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError(
                "PooledGPForecaster gives no covariances between dates: use cov=False."
            )
        dates, _, spreads = self._at(fh, X, with_spread=True)
        return self._data.frame(spreads**2, dates, columns_of(self, "predict_var"))

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        dates, means, spreads = self._at(fh, X, with_spread=True)
        quantiles = [
            model.quantile(mean, spread, level)
            for mean, spread, model in zip(means, spreads, self._models, strict=True)
            for level in alpha
        ]
        columns = columns_of(self, "predict_quantiles", alpha=alpha)
        return self._data.frame(np.array(quantiles), dates, columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Give the settings with which sktime's conformance suite runs."""
        return [{}, {"sp": 3}]
