"""Run models on arrays, with no pandas object or sktime estimator per series."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

from .._sktime import statsforecast_model
from .._storage import stored
from ..core._arrays import Floats
from ..core.models._naive import NaiveModel
from ..core.models._protocol import ArrayModel, Future, Past
from ._driver import Driver
from ._panel import Panel
from ._sktime_driver import SktimeDriver, is_pooled
from ._startup import arima_startup


def choose_driver(forecaster: BaseForecaster, panel: Panel, period: int) -> Driver:
    """Return the quickest way to run a forecaster that gives its own numbers.

    A subclass may change any of them, so it takes the general way.
    """
    if panel.exogenous is None or panel.exogenous.is_numeric():
        if "_on_arrays" in vars(type(forecaster)):
            return WholeArrayDriver(forecaster, forecaster._on_arrays(period))
        if type(forecaster) is NaiveForecaster and forecaster.window_length is None:
            naive = NaiveModel(forecaster.strategy, forecaster.sp)
            if naive.is_ordinary():
                return WholeArrayDriver(forecaster, naive)
        if (model := statsforecast_model(forecaster)) is not None:
            return StatsForecastDriver(forecaster, model)
    return SktimeDriver(forecaster, is_pooled(forecaster))


class _OnArrays:
    """Holds an unfitted model, and makes sktime forecasters only when asked."""

    has_in_sample = True

    def __init__(self, forecaster: BaseForecaster, template: Any) -> None:
        self.forecaster, self.template = forecaster, template

    def forecasters(self, model: Any, panel: Panel, n_fitted: int) -> list[Any]:
        driver = SktimeDriver(self.forecaster, is_pooled(self.forecaster))
        rows = np.arange(len(panel.values))
        result = []
        for group in [rows] if driver.pooled else rows[:, None]:
            part = panel.take(group)
            fitted = driver.fit(part.between(0, n_fitted), None)
            if n_fitted < len(part.times):
                fitted = driver.advance(fitted, part, n_fitted)
            result += [fitted] * len(group)
        return result


@stored
class WholeArrayDriver(_OnArrays):
    """The `Driver` of an `ArrayModel`."""

    pooled = trusted = True

    def fit(self, panel: Panel, steps: list[int] | None) -> ArrayModel:
        model: ArrayModel = copy.deepcopy(self.template)
        model.fit(Past(panel.values, _columns(panel)))
        return model

    def in_sample(self, model: ArrayModel, panel: Panel) -> Floats:
        return model.one_step()

    def forecast(self, model: ArrayModel, ahead: Panel, steps: list[int]) -> Floats:
        future = Future(steps[-1], _columns(ahead))
        return model.forecast(future).mean[:, np.array(steps) - 1]

    def quantiles(
        self, model: ArrayModel, ahead: Panel, steps: list[int], alphas: list[float]
    ) -> Floats:
        future = Future(steps[-1], _columns(ahead))
        spread = model.forecast(future).std[:, np.array(steps) - 1]
        result = spread[:, :, None] * ndtri(alphas)
        result += self.forecast(model, ahead, steps)[:, :, None]
        return np.asarray(result)

    def advance(self, model: ArrayModel, panel: Panel, since: int) -> ArrayModel:
        model.advance(Past(panel.values, _columns(panel)))
        return model


@stored
@dataclass(frozen=True, eq=False)
class StatsForecastFit:
    """A fitted model of statsforecast, and the longer history that it has moved to."""

    model: Any
    history: tuple[Floats, Floats | None] | None = None

    def predict(self, ahead: Panel, levels: list[float] | None) -> dict[str, Any]:
        n_steps, X = len(ahead.times), _series(ahead)[1]
        if self.history is None:
            options = {} if levels is None else {"level": levels}
            return dict(self.model.predict(n_steps, X=X, **options))
        y, past = self.history
        return dict(self.model.forward(y, n_steps, past, X, level=levels))


@stored
class StatsForecastDriver(_OnArrays):
    """The `Driver` that calls statsforecast's models as sktime's adapters do."""

    pooled = trusted = False

    def fit(self, panel: Panel, steps: list[int] | None) -> StatsForecastFit:
        y, X = _series(panel)
        return StatsForecastFit(copy.deepcopy(self.template).fit(y, X=X))

    def in_sample(self, model: StatsForecastFit, panel: Panel) -> Floats:
        start = panel.starts[0]
        result = np.full(panel.values.shape, np.nan)
        result[0, start:] = model.model.predict_in_sample()["fitted"]
        details = getattr(model.model, "model_", None)
        if isinstance(details, dict) and "arma" in details:
            result[0, : start + arima_startup(details["arma"])] = np.nan
        return result

    def forecast(
        self, model: StatsForecastFit, ahead: Panel, steps: list[int]
    ) -> Floats:
        mean = np.asarray(model.predict(ahead, None)["mean"], dtype=float)
        return mean[None, np.array(steps) - 1]

    def quantiles(
        self,
        model: StatsForecastFit,
        ahead: Panel,
        steps: list[int],
        alphas: list[float],
    ) -> Floats:
        levels = [100 * round(abs(1 - 2 * alpha), 12) for alpha in alphas]
        answer = model.predict(ahead, sorted(set(levels)))
        bounds = [
            answer[f"{'hi' if alpha >= 0.5 else 'lo'}-{level}"]
            for alpha, level in zip(alphas, levels, strict=True)
        ]
        return np.array(bounds, dtype=float).T[None, np.array(steps) - 1]

    def advance(
        self, model: StatsForecastFit, panel: Panel, since: int
    ) -> StatsForecastFit:
        return StatsForecastFit(model.model, _series(panel))


def _columns(panel: Panel) -> list[Floats]:
    return [] if panel.exogenous is None else panel.exogenous.filled()


def _series(panel: Panel) -> tuple[Floats, Floats | None]:
    """Return the values and regressors of a lone series, from its start."""
    start, regressors = panel.starts[0], panel.regressors()
    X = None if regressors is None else regressors[0, start:]
    return panel.values[0, start:].copy(), X
