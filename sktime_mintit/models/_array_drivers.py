"""Run models on arrays, with no pandas object or sktime estimator per series."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

from .._sktime import (
    ask_chronos,
    is_chronos,
    set_statsforecast_model,
    statsforecast_model,
)
from .._storage import stored
from ..core._arrays import Floats
from ..core.models._naive import NaiveModel
from ..core.models._protocol import ArrayModel, Future, MapChunks, Past, in_turn
from ..core.uncertainty._distribution import Distribution
from ..frames._exogenous import Exogenous
from ._driver import Driver, Panel
from ._shapes import ASKED_LEVELS, from_quantiles
from ._sktime_driver import SktimeDriver, is_pooled, needs_whole_run
from ._startup import arima_startup


def choose_driver(
    forecaster: BaseForecaster, exogenous: Exogenous | None, period: int
) -> Driver:
    """Return the fastest driver that gives the same forecasts as ``forecaster``.

    A subclass of a known forecaster may forecast differently, so gets `SktimeDriver`.
    """
    if "_on_arrays" in vars(type(forecaster)):
        return WholeArrayDriver(forecaster, forecaster._on_arrays(period), True)
    if type(forecaster) is NaiveForecaster and forecaster.window_length is None:
        naive = NaiveModel(forecaster.strategy, forecaster.sp)
        if naive.is_ordinary():
            return WholeArrayDriver(forecaster, naive)
    has_numbers = exogenous is None or exogenous.is_numeric()
    if has_numbers and is_chronos(forecaster):
        return ChronosDriver(forecaster, None)
    if has_numbers and (model := statsforecast_model(forecaster)) is not None:
        return StatsForecastDriver(forecaster, model)
    whole_run = needs_whole_run(forecaster, exogenous is not None)
    return SktimeDriver(forecaster, is_pooled(forecaster), whole_run)


def through_sktime(
    forecaster: BaseForecaster,
    panel: Panel,
    n_fitted: int,
    steps: list[int] | None = None,
) -> list[Any]:
    """Return a forecaster for each series, fitted on the first dates and updated."""
    driver = SktimeDriver(forecaster, is_pooled(forecaster))
    if panel.missing is not None:
        panel = replace(panel, values=np.where(panel.missing, np.nan, panel.values))
    rows = np.arange(len(panel.values))
    result = []
    for group in [rows] if driver.pooled else rows[:, None]:
        part = panel.take(group)
        fitted = driver.fit(part.between(0, n_fitted), steps)
        if n_fitted < len(part.times):
            fitted = driver.advance(fitted, part, n_fitted)
        result += [fitted] * len(group)
    return result


class _OnArrays:
    """Holds an unfitted model, and makes sktime forecasters only when asked."""

    has_in_sample, reads_raw = True, False

    def __init__(
        self, forecaster: BaseForecaster, template: Any, reads_raw: bool = False
    ) -> None:
        self.forecaster, self.template, self.reads_raw = forecaster, template, reads_raw

    def forecasters(self, model: Any, panel: Panel, n_fitted: int) -> list[Any]:
        return through_sktime(self.forecaster, panel, n_fitted)


@stored
class WholeArrayDriver(_OnArrays):
    """The `Driver` of an `ArrayModel`."""

    pooled = trusted = True
    map_chunks: MapChunks = staticmethod(in_turn)

    @property
    def one_pass(self) -> bool:
        return not isinstance(self.template, NaiveModel)

    def fit(self, panel: Panel, steps: list[int] | None) -> ArrayModel:
        model: ArrayModel = copy.deepcopy(self.template)
        model.fit(self._past(panel), self.map_chunks)
        return model

    def in_sample(self, model: ArrayModel, panel: Panel) -> Floats:
        return model.one_step()

    def forecast(self, model: ArrayModel, ahead: Panel, steps: list[int]) -> Floats:
        if isinstance(model, NaiveModel):
            return model.mean(steps[-1])[:, np.subtract(steps, 1)]
        return self.distribution(model, ahead, steps).mean

    def distribution(
        self, model: ArrayModel, ahead: Panel, steps: list[int]
    ) -> Distribution:
        future = Future(steps[-1], self._columns(ahead), ahead.dates)
        result = model.forecast(future, self.map_chunks)
        return result if len(steps) == steps[-1] else result[:, np.subtract(steps, 1)]

    def advance(self, model: ArrayModel, panel: Panel, since: int) -> ArrayModel:
        model.advance(self._past(panel), self.map_chunks)
        return model

    def _past(self, panel: Panel) -> Past:
        values = panel.values
        if panel.missing is not None:
            values = np.where(panel.missing, np.nan, values)
        columns = self._columns(panel)
        return Past(values, columns, panel.dates, panel.hierarchy, panel.left_out)

    def _columns(self, panel: Panel) -> list[Floats]:
        if panel.exogenous is None:
            return []
        return panel.exogenous.columns if self.reads_raw else panel.exogenous.filled()


@stored
@dataclass(frozen=True, eq=False)
class StatsForecastFit:
    """A fitted model of statsforecast, and the longer history that it has moved to."""

    model: Any
    history: tuple[Floats, Floats | None] | None = None

    def predict(self, h: int, X: Floats | None = None, level: Any = None) -> Any:
        """Forecast as a model of statsforecast does."""
        if self.history is None:
            return self.model.predict(h, X=X, **{"level": level} if level else {})
        y, past = self.history
        return self.model.forward(y, h, past, X, level=level)

    def predict_in_sample(self, level: Any = None) -> Any:
        """Return the predictions of the longer history, for sktime's adapter."""
        assert self.history is not None
        y, past = self.history
        ahead = None if past is None else past[-1:]
        return self.model.forward(y, 1, past, ahead, level=level, fitted=True)


@stored
class StatsForecastDriver(_OnArrays):
    """The `Driver` that calls statsforecast's models as sktime's adapters do."""

    pooled = trusted = one_pass = False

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
        mean = np.asarray(
            model.predict(steps[-1], _series(ahead)[1])["mean"], dtype=float
        )
        return mean[None, np.array(steps) - 1]

    def distribution(
        self, model: StatsForecastFit, ahead: Panel, steps: list[int]
    ) -> Distribution:
        coverages = [round(100 * abs(1 - 2 * level)) for level in ASKED_LEVELS]
        answer = model.predict(steps[-1], _series(ahead)[1], sorted(set(coverages)))
        names = [
            f"{'hi' if level >= 0.5 else 'lo'}-{coverage}"
            for level, coverage in zip(ASKED_LEVELS, coverages, strict=True)
        ]
        table = np.array([answer[name] for name in ("mean", *names)], dtype=float)
        table = table.T[None, np.subtract(steps, 1)]
        return from_quantiles(table[..., 0], table[..., 1:])

    def advance(
        self, model: StatsForecastFit, panel: Panel, since: int
    ) -> StatsForecastFit:
        return StatsForecastFit(model.model, _series(panel))

    def forecasters(self, model: Any, panel: Panel, n_fitted: int) -> list[Any]:
        (adapter,) = super().forecasters(model, panel, n_fitted)
        if model.history is not None:
            # The adapter's own update moves its cutoff, and ignores the values.
            set_statsforecast_model(adapter, model)
        return [adapter]


@stored
class ChronosDriver(_OnArrays):
    """The `Driver` of Chronos-2, whose fitted model is just the history.

    sktime's adapter calls the network once for each series, and keeps only the median.
    """

    pooled = trusted = one_pass = True
    has_in_sample = False

    def fit(self, panel: Panel, steps: list[int] | None) -> Panel:
        return panel

    def in_sample(self, model: Panel, panel: Panel) -> Floats:
        return np.full(panel.values.shape, np.nan)

    def forecast(self, model: Panel, ahead: Panel, steps: list[int]) -> Floats:
        return self.distribution(model, ahead, steps).mean

    def distribution(
        self, model: Panel, ahead: Panel, steps: list[int]
    ) -> Distribution:
        starts = list(enumerate(model.starts))
        inputs = [{"target": model.values[i, start:]} for i, start in starts]
        if model.exogenous is not None and ahead.exogenous is not None:
            past, future = model.exogenous.filled(), ahead.exogenous.filled()
            for (i, start), item in zip(starts, inputs, strict=True):
                item |= {
                    "past_covariates": _named([x[i, start:] for x in past]),
                    "future_covariates": _named([x[i] for x in future]),
                }
        levels, answers = ask_chronos(self.forecaster, inputs, steps[-1])
        table = np.stack([np.asarray(x[0], dtype=float).T for x in answers])
        table = table[:, np.subtract(steps, 1)]
        return from_quantiles(table[..., list(levels).index(0.5)], table, levels)

    def advance(self, model: Panel, panel: Panel, since: int) -> Panel:
        return panel

    def forecasters(self, model: Panel, panel: Panel, n_fitted: int) -> list[Any]:
        return super().forecasters(model, panel, len(panel.times))


def _named(columns: list[Floats]) -> Any:
    return {str(i): values.copy() for i, values in enumerate(columns)}


def _series(panel: Panel) -> tuple[Floats, Floats | None]:
    """Return the values and regressors of a lone series, from its start."""
    start = panel.starts[0]
    X = None if panel.exogenous is None else panel.exogenous.numbers()[0, start:]
    return panel.values[0, start:].copy(), X
