"""Gaussian process regression as an sktime forecaster."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.gaussian_process.kernels import Kernel
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_mintit.forecasters._gpr_model import GaussianAutoregression, default_lags

from .._checks import check_count
from .._sktime import output_columns
from .._storage import public


@public
class GPRForecaster(BaseForecaster):
    """Forecast with scikit-learn's Gaussian process regression on lags and season.

    The process predicts the next change of the series, so it follows a trend. Its
    inputs are the last `lags` values, the season, and each exogenous column with its
    change. Longer horizons are forecast recursively.

    In-sample predictions are one step ahead and leave-one-out, so that residuals are
    of the size of forecast errors. The first `lags_` dates have none and give NaN.

    Parameters
    ----------
    lags : int, optional
        Number of past values used. The default grows with the length of the series,
        from 2 up to ``max(4, sp + 1)``.
    sp : int, default=1
        Number of dates in a seasonal cycle; 1 for no season.
    kernel : sklearn.gaussian_process.kernels.Kernel, optional
        Kernel on the standardised inputs. A constant (the drift) and white noise are
        added to it, and scikit-learn optimises all free parameters. The default is a
        sum of linear, RBF and seasonal terms, which is much quicker to fit.

    Attributes
    ----------
    lags_ : int
        Number of past values used.
    regressor_ : sklearn.gaussian_process.GaussianProcessRegressor
        The process, fitted to changes in units of their root mean square.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_mintit import GPRForecaster
    >>> y = pd.Series([10.0, 12, 14, 16, 18, 20, 22, 24])
    >>> forecaster = GPRForecaster().fit(y)
    >>> forecaster.predict(fh=[1, 2, 3]).round().tolist()
    [26.0, 28.0, 30.0]
    >>> forecaster.predict_interval(fh=[1, 2, 3], coverage=0.9).shape
    (3, 2)
    """

    _tags = {
        "authors": "sktime-mintit developers",
        "maintainers": "sktime-mintit developers",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    def __init__(
        self, lags: int | None = None, sp: int = 1, kernel: Kernel | None = None
    ) -> None:
        self.lags = lags
        self.sp = sp
        self.kernel = kernel
        super().__init__()

    def _fit(
        self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon | None
    ) -> "GPRForecaster":
        check_count("sp", self.sp)
        if self.lags is not None:
            check_count("lags", self.lags)
        if self.kernel is not None and not isinstance(self.kernel, Kernel):
            raise TypeError(
                "kernel must be None or a kernel from "
                f"sklearn.gaussian_process.kernels, such as RBF(), not {self.kernel!r}."
            )
        self._exog_columns = [] if X is None else list(X.columns)
        self._learn(y, X, update_params=True)
        return self

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "GPRForecaster":
        earlier = self._history.index < y.index[0]
        history = pd.concat([self._history[earlier], y]).rename(self._history.name)
        if self._exog_columns:
            rows = np.vstack([self._model.exog[earlier], self._exog_at(y.index, X)])
            X = pd.DataFrame(rows, history.index, self._exog_columns)
        # A series that was constant so far has no scale or parameters worth keeping.
        self._learn(history, X, update_params or self._model.unit == 0)
        return self

    def _learn(self, y: pd.Series, X: pd.DataFrame | None, update_params: bool) -> None:
        if update_params:
            lags = int(self.lags or default_lags(len(y), self.sp))
        else:
            lags = self.lags_
        values = _checked_values(y, lags)
        exog = self._exog_at(y.index, X)
        if update_params:
            model = GaussianAutoregression(lags, int(self.sp), self.kernel)
            self._model = model.fit(values, exog)
        else:
            self._model.condition(values, exog)
        self._history = pd.Series(values, y.index, name=y.name)
        self.lags_: int = lags
        self.regressor_ = self._model.regressor

    def _exog_at(self, dates: pd.Index, X: pd.DataFrame | None) -> np.ndarray:
        columns = self._exog_columns
        if not columns:
            return np.empty((len(dates), 0))
        absent = [name for name in columns if X is None or name not in X.columns]
        if X is None or absent:
            raise ValueError(
                f"GPRForecaster was fitted with X: pass X with the columns {absent}."
            )
        rows = X[columns].reindex(dates).to_numpy(float, na_value=np.nan, copy=True)
        unusable = ~np.isfinite(rows).all(axis=1)
        if unusable.any():
            raise ValueError(
                f"X has no finite values for {dates[unusable][0]}. Give it a row for "
                f"every date from {dates[0]} to {dates[-1]}."
            )
        return rows

    def _moment(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, variance: bool
    ) -> pd.Series:
        """Give the predictive mean, or else the variance, at each date of `fh`."""
        dates = fh.to_absolute_index(self.cutoff)
        steps = fh.to_relative(self.cutoff).to_numpy()
        values = np.full(len(steps), np.nan)
        ahead = steps > 0
        if not ahead.all():
            mean_and_variance = self._model.leave_one_out()
            positions = self._history.index.get_indexer(dates[~ahead])
            in_sample = mean_and_variance[variance][positions]
            values[~ahead] = np.where(positions >= 0, in_sample, np.nan)
        if ahead.any():
            every_step = ForecastingHorizon(
                np.arange(1, steps.max() + 1), freq=self.cutoff
            )
            exog = self._exog_at(every_step.to_absolute_index(self.cutoff), X)
            model = self._model
            path = model.forecast_variance(exog) if variance else model.forecast(exog)
            values[ahead] = path[steps[ahead] - 1]
        return pd.Series(values, dates, name=self._history.name)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        return self._moment(fh, X, variance=False)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError(
                "GPRForecaster gives no covariances between dates: use cov=False."
            )
        variance = self._moment(fh, X, variance=True)
        columns = output_columns(self, "predict_var")
        return pd.DataFrame(variance.to_numpy(), variance.index, columns)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        mean = self._moment(fh, X, variance=False)
        deviation = np.sqrt(self._moment(fh, X, variance=True))
        quantiles = mean.to_numpy()[:, None] + np.outer(deviation, ndtri(alpha))
        columns = output_columns(self, "predict_quantiles", alpha=alpha)
        return pd.DataFrame(quantiles, mean.index, columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Give the settings with which sktime's conformance suite runs."""
        return [{}, {"lags": 2, "sp": 4}]


def _checked_values(y: pd.Series, lags: int) -> np.ndarray:
    """Copy the values of a series that is long enough, finite and without gaps."""
    series = "y" if y.name is None else f"y ({y.name!r})"
    if len(y) <= lags:
        raise ValueError(
            f"{series} has {len(y)} dates, but lags={lags} needs at least {lags + 1}. "
            "Pass a longer series or fewer lags."
        )
    values = y.to_numpy(float, na_value=np.nan, copy=True)
    unusable = ~np.isfinite(values)
    if unusable.any():
        raise ValueError(
            f"{series} is not finite at {y.index[unusable][0]}. Replace that value."
        )
    if not _evenly_spaced(y.index):
        raise ValueError(
            f"The dates of {series} are not evenly spaced. Add the missing ones and "
            "fill in their values, for instance with sktime's Imputer."
        )
    return values


def _evenly_spaced(dates: pd.Index) -> bool:
    if isinstance(dates, pd.DatetimeIndex):
        # pandas is changing the type of that answer, which does not matter here.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return len(dates) < 3 or (dates.freq or dates.inferred_freq) is not None
    steps = np.diff(dates.asi8 if isinstance(dates, pd.PeriodIndex) else dates)
    return bool((steps == steps[0]).all())
