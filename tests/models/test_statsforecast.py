"""The fast extra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.statsforecast import (
    StatsForecastAutoARIMA,
    StatsForecastAutoETS,
)

from sktime_mintit import MinTitReconciler, MinTShrink
from tests.cases import SMALL, array, assert_coherent, pipeline

models = pytest.importorskip("statsforecast.models")
pytestmark = pytest.mark.peers


@pytest.mark.parametrize(
    "forecaster",
    [StatsForecastAutoETS(season_length=4), StatsForecastAutoARIMA()],
    ids=["ETS", "ARIMA"],
)
def test_both_routes_agree(forecaster, y):
    y = y.sort_index()
    pipe = pipeline(MinTitReconciler(), forecaster, on_error="raise").fit(y)
    steps = [MinTitReconciler(forecaster=forecaster), forecaster]
    expected = TransformedTargetForecaster(steps).fit(y).predict([1, 3])
    assert_frame_equal(pipe.predict([1, 3]), expected)
    assert_coherent(SMALL, array(SMALL, expected))
    lower, upper = pipe.predict_interval([1, 3]).to_numpy().T
    assert ((lower < expected["y"]) & (expected["y"] < upper)).all()


def test_multiplicative_residuals_are_actual_minus_fitted(history, y):
    pipe = (MinTShrink() * StatsForecastAutoETS(model="MNN")).fit(y)
    fitted = [
        models.AutoETS(model="MNN").fit(values).predict_in_sample()["fitted"]
        for values in history
    ]
    assert_allclose(array(SMALL, pipe.forecaster_.residuals_), history - fitted)


def test_start_up_residuals_are_dropped(y):
    pipe = (MinTShrink() * StatsForecastAutoARIMA(d=1, D=1, sp=4)).fit(y)
    residuals = array(SMALL, pipe.forecaster_.residuals_)
    assert residuals.shape == (len(SMALL), 20 - 5)
    assert np.isfinite(residuals).all()
