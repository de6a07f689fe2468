"""Base models on very short series, and the residuals that they hand over."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.arima import ARIMA, AutoARIMA
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.boxcox import BoxCoxTransformer, LogTransformer
from sktime.transformations.difference import Differencer
from sktime.transformations.exponent import ExponentTransformer

from sktime_mintit import (
    MinTShrink,
    ReconciledPipeline,
    ReconciliationWarning,
    reconcile,
)
from tests import dense
from tests.cases import (
    SMALL,
    TOTAL,
    Drift,
    array,
    assert_coherent,
    frame,
    pipeline,
    random_history,
)

PAIR = [(TOTAL,), ("a",), ("b",)]


def residuals(keys, pipe):
    return (
        pipe.forecaster_.residuals_.iloc[:, 0]
        .unstack()
        .reindex([key if len(key) > 1 else key[0] for key in keys])
    )


def counts(pipe):
    return residuals(PAIR, pipe).count(axis=1).tolist()


def own_warnings(caught):
    return [
        str(w.message) for w in caught if issubclass(w.category, ReconciliationWarning)
    ]


def test_seasonal_arima_on_eleven_points_falls_back(rng):
    y = frame(PAIR, random_history(rng, PAIR, 11))
    with pytest.warns(ReconciliationWarning) as caught:
        result = (MinTShrink() * AutoARIMA(sp=4)).fit(y).predict([1, 2])
    assert len(own_warnings(caught)) == 1
    assert_coherent(PAIR, array(PAIR, result))


def test_a_constant_that_ets_cannot_fit_forecasts_itself(rng):
    history = random_history(rng, PAIR, 12)
    history[1] = 7
    history[0] = history[1:].sum(axis=0)
    with pytest.warns(ReconciliationWarning, match="series 'a'"):
        pipe = (MinTShrink() * AutoETS(auto=True)).fit(frame(PAIR, history))
    assert pipe.forecaster_.fallbacks_.tolist() == ["a"]
    assert (array(PAIR, pipe.predict([1, 2]))[1] == 7).all()


def test_one_warning_names_the_failures_or_an_option_raises(history):
    history[[2, 5], :-3] = np.nan
    y = frame([SMALL[i] for i in (2, 3, 5, 6, 7)], history[[2, 3, 5, 6, 7]])
    with pytest.warns(ReconciliationWarning) as caught:
        (MinTShrink() * Drift(least=5)).fit(y).predict([1])
    (message,) = own_warnings(caught)
    assert "('A', 'x'), ('B', 'x')" in message
    with pytest.raises(ValueError, match=r"\('A', 'x'\).*on_error='fallback'"):
        pipeline(MinTShrink(), Drift(least=5), on_error="raise").fit(y)


@pytest.mark.parametrize(
    ("forecaster", "message"),
    [
        (NaiveForecaster(strategy="lats"), "lats"),
        (AutoETS(error="multiplied"), "(?i)error"),
        (AutoARIMA(information_criterion="aicx"), "aicx"),
    ],
)
def test_a_mistake_in_the_forecasters_arguments_raises(forecaster, message, y):
    with pytest.raises(ValueError, match=message):
        (MinTShrink() * forecaster).fit(y)


@pytest.mark.parametrize(
    ("forecaster", "dropped"),
    [
        (ARIMA(order=(1, 0, 0)), 0),
        (ARIMA(order=(0, 2, 0)), 2),
        (ARIMA(order=(0, 1, 0), seasonal_order=(0, 1, 0, 4)), 5),
        (SARIMAX(order=(0, 1, 0), seasonal_order=(0, 1, 0, 4)), 5),
        (AutoARIMA(d=1, D=1, sp=4, stepwise=False, max_order=1), 5),
        (LogTransformer() * ARIMA(order=(0, 0, 0), seasonal_order=(0, 1, 0, 4)), 4),
        (NaiveForecaster(sp=4), 4),
    ],
    ids=repr,
)
def test_start_up_residuals_are_dropped(forecaster, dropped, rng):
    y = frame(PAIR, random_history(rng, PAIR, 24))
    pipe = (MinTShrink() * forecaster).fit(y)
    assert counts(pipe) == [24 - dropped] * 3
    assert residuals(PAIR, pipe).abs().max(axis=None) < 20


def test_multiplicative_ets_residuals_are_not_relative(rng):
    history = random_history(rng, PAIR)
    pipe = (MinTShrink() * AutoETS(error="mul")).fit(frame(PAIR, history))
    fitted = [
        model._fitted_forecaster.fittedvalues
        for model in pipe.forecaster_.forecasters_["y"]
    ]
    assert_allclose(residuals(PAIR, pipe), history - fitted)


@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_a_pooled_forecaster_stays_pooled(strategy, y):
    forecaster = make_reduction(LinearRegression(), strategy, 2, pooling="global")
    pipe = (MinTShrink() * forecaster).fit(y, fh=[1, 2])
    alone = forecaster.clone().fit(y.sort_index(), fh=[1, 2]).predict()
    assert_allclose(array(SMALL, pipe.forecaster_.predict()), array(SMALL, alone))
    assert residuals(SMALL, pipe).count(axis=1).min() >= 10
    assert_coherent(SMALL, array(SMALL, pipe.predict()))


def test_a_forecaster_that_needs_the_horizon_is_backtested(rng):
    history = random_history(rng, PAIR, 12)
    forecaster = make_reduction(LinearRegression(), "direct", 1)
    pipe = (MinTShrink() * forecaster).fit(frame(PAIR, history), fh=[2])
    for values, found in zip(history, residuals(PAIR, pipe).to_numpy(), strict=True):
        line = np.polyfit(values[:-2], values[1:-1], 1)
        assert found[-1] == pytest.approx(values[-1] - np.polyval(line, values[-2]))
    assert counts(pipe) == [8] * 3


class OnlyAhead(Drift):
    _tags = {"capability:insample": False}


def test_a_forecaster_with_no_in_sample_prediction_is_backtested(history, y):
    pipe = (MinTShrink() * OnlyAhead()).fit(y)
    steps = np.diff(history)
    expected = steps[:, -1] - np.median(steps[:, :-1], axis=1)
    assert_allclose(residuals(SMALL, pipe).iloc[:, -1], expected)


def test_residuals_under_a_log_are_on_the_original_scale(history, y):
    growth = np.exp(np.median(np.diff(np.log(history)), axis=1, keepdims=True))
    errors = history[:, 1:] - growth * history[:, :-1]
    expected = dense.reconciled("MinT", SMALL, errors, growth * history[:, -1:])
    pipe = (MinTShrink() * LogTransformer() * Drift()).fit(y)
    assert_allclose(array(SMALL, pipe.predict([1])), expected, rtol=1e-9)


@pytest.mark.parametrize("step", [BoxCoxTransformer(), Differencer()], ids=repr)
def test_other_steps_between_give_one_step_errors(step, rng):
    y = frame(PAIR, random_history(rng, PAIR, 12))
    pipe = (MinTShrink() * step * TrendForecaster()).fit(y)
    errors = residuals(PAIR, pipe)
    # Some Box-Cox refits overflow here, which says nothing against the full fit.
    assert 0.5 < np.sqrt((errors**2).mean(axis=None)) < 5
    base = pipe.forecaster_
    expected = reconcile(base.predict([1]), MinTShrink(), base.residuals_)
    pd.testing.assert_frame_equal(pipe.predict([1]), expected)


def test_steps_that_break_the_sums_say_so(y):
    with pytest.raises(ValueError, match="not linear"):
        (LogTransformer() * (MinTShrink() * Drift())).fit(y)
    with pytest.raises(ValueError, match="after the forecaster"):
        ReconciledPipeline([Drift(), MinTShrink()]).fit(y)
    with pytest.warns(ReconciliationWarning, match="not coherent"):
        (MinTShrink() * Drift() * ExponentTransformer()).fit(y).predict([1])


def test_sktimes_own_pipeline_warns_of_them_too(y):
    reconciler = MinTShrink(forecaster=Drift())
    with pytest.warns(ReconciliationWarning, match="after the forecaster"):
        (Drift() * reconciler).fit(y.sort_index()).predict([1])
    steps = [LogTransformer(), reconciler, Drift()]
    with pytest.warns(ReconciliationWarning, match="non-linear"):
        type(Drift() * reconciler)(steps).fit(y.sort_index())


def test_a_model_that_resets_the_warning_filters_stays_quiet(y, recwarn):
    class Noisy(Drift):
        def _fit(self, y, X, fh):
            with warnings.catch_warnings():
                warnings.simplefilter("always")
                warnings.warn("possible convergence problem", stacklevel=1)
            return super()._fit(y, X, fh)

    (MinTShrink() * Noisy()).fit(y)
    assert not [w for w in recwarn if "convergence" in str(w.message)]


@pytest.mark.parametrize("sp", [1, 4])
def test_naive_residuals_are_sktimes_own(sp, y):
    y, model = y.sort_index(), NaiveForecaster(sp=sp)
    ours = (MinTShrink() * model).fit(y).forecaster_.residuals_
    theirs = y - model.clone().fit(y).predict(list(range(-19, 1)))
    assert_allclose(array(SMALL, ours), array(SMALL, theirs)[:, sp:])
