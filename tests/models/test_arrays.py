"""Models that run on arrays give the numbers of the forecasters that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting import statsforecast as adapters
from sktime.forecasting.naive import NaiveForecaster

from sktime_mintit import MinTShrink
from tests.shops import hierarchy, shops


def subclassed(forecaster):
    """Return the same forecaster as one that takes the general way."""
    kind = type("Subclass", (type(forecaster),), {})
    return kind(**forecaster.get_params(deep=False))


def assert_same_numbers(forecaster, X=None, update=False):
    wide = shops(19, growth=0.02, season=0.1)
    wide.iloc[:4, 0] = np.nan
    y = hierarchy(wide).dropna()
    old = y.index.get_level_values(-1) < wide.index[-2]
    fast, general = (
        (MinTShrink() * model).fit(y[old], X)
        for model in (forecaster, subclassed(forecaster))
    )
    for pipe, on_arrays in ((fast, True), (general, False)):
        driver = type(pipe.forecaster_.models[0].driver).__name__
        assert (driver != "SktimeDriver") == on_arrays
    assert_allclose(fast.forecaster_.residuals_, general.forecaster_.residuals_, 1e-9)
    fh = [1, 2, 3, 4, 5] if X is not None else [1, 2, 5]
    for _ in range(1 + update):
        assert_allclose(fast.predict(fh, X), general.predict(fh, X), 1e-9)
        assert_allclose(*(x.predict_interval(fh, X) for x in (fast, general)), 1e-9)
        quantiles = (
            x.forecaster_.predict_quantiles(fh, X, [0.2, 0.9]) for x in (fast, general)
        )
        assert_allclose(*quantiles, 1e-9)
        if X is None:
            made = fast.forecaster_.forecasters_.loc["a", "sales"]
            assert type(made) is type(forecaster)
            assert_allclose(
                made.predict(fh), fast.forecaster_.predict(fh).loc["a", "sales"]
            )
        if update:
            fast.update(y[~old], update_params=False)
            general.update(y[~old], update_params=False)


@pytest.mark.parametrize(
    ("strategy", "sp"),
    [("last", 1), ("last", 4), ("mean", 1), ("mean", 4), ("drift", 1)],
)
def test_naive(strategy, sp):
    assert_same_numbers(NaiveForecaster(strategy, sp=sp), update=True)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("AutoETS", {"season_length": 4, "model": "AZA"}),
        ("AutoARIMA", {"d": 1, "max_p": 0, "max_q": 0}),
        ("AutoCES", {}),
    ],
)
@pytest.mark.peers("statsforecast")
def test_statsforecast(name, arguments):
    assert_same_numbers(getattr(adapters, f"StatsForecast{name}")(**arguments))


@pytest.mark.peers("statsforecast")
def test_statsforecast_with_exogenous_data():
    X = hierarchy(shops(22, seed=1))
    assert_same_numbers(adapters.StatsForecastAutoARIMA(d=0, max_p=0, max_q=0), X)
