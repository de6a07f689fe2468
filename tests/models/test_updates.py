"""Updates that do not fit again, and rolling forecasts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sktime.forecasting import statsforecast as adapters
from sktime.forecasting.arima import ARIMA
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.statsforecast import StatsForecastAutoETS
from sktime.forecasting.trend import STLForecaster, TrendForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.difference import Differencer
from sktime.transformations.hierarchical.reconcile import BottomUpReconciler

from sktime_mintit import (
    MinTShrink,
    PooledGPForecaster,
    ReconciliationWarning,
    WLSVariance,
)
from tests.cases import Drift, pipeline
from tests.shops import by_date, hierarchy, shops, width


def jumped():
    wide = shops()
    wide.iloc[28:] += 300
    return wide


@pytest.mark.parametrize(
    "model",
    [StatsForecastAutoETS, Drift, lambda: LogTransformer() * NaiveForecaster(sp=4)],
    ids=["statsforecast", "own class", "a cycle later"],
)
@pytest.mark.peers
def test_the_forecast_follows(model):
    if model is StatsForecastAutoETS:
        pytest.importorskip("statsforecast")
    wide = jumped()
    pipe = (MinTShrink() * model()).fit(hierarchy(wide.iloc[:28]))
    pipe.update(hierarchy(wide.iloc[28:29]), update_params=False)
    assert by_date(pipe.predict([4]))["b"].iloc[0] > wide["b"].iloc[27] + 100


@pytest.mark.parametrize(
    "model", [ARIMA(order=(1, 1, 0)), ExponentialSmoothing(trend="add")], ids=repr
)
def test_a_model_that_cannot_follow_says_so_and_keeps_its_dates(model):
    wide = jumped()
    pipe = (MinTShrink() * model).fit(hierarchy(wide.iloc[:28]))
    expected = pipe.predict([5, 7]), pipe.predict_interval([5, 7])
    with pytest.warns(ReconciliationWarning, match="update_params=True"):
        pipe.update(hierarchy(wide.iloc[28:]), update_params=False)
    assert_frame_equal(pipe.predict([1, 3]), expected[0])
    assert (width(pipe, "b") > 0) and pipe.cutoff[0] == wide.index[-1]


@pytest.mark.parametrize("first", [0, 10])
def test_update_predict_over_dates_already_seen(first):
    wide = shops(16)
    cv = ExpandingWindowSplitter(fh=[1, 2], initial_window=12 - first)
    pipe = (MinTShrink() * NaiveForecaster()).fit(hierarchy(wide))
    result = pipe.update_predict(hierarchy(wide.iloc[first:]), cv).loc["b"]
    at_cutoffs = wide["b"].iloc[11:14]
    assert list(result.columns.get_level_values(0)) == list(at_cutoffs.index)
    # One step on, a naive forecast is the value at its cutoff, reconciled or not.
    assert_allclose(result.bfill().iloc[0], at_cutoffs)
    assert pipe.cutoff[0] == wide.index[-1]


@pytest.mark.parametrize("model", [NaiveForecaster(), Drift()], ids=repr)
def test_a_zero_series_that_starts_selling_loses_its_certainty(model):
    wide = shops(24)
    wide.iloc[:20, 0] = 0
    pipe = (MinTShrink() * model).fit(hierarchy(wide.iloc[:20]))
    assert width(pipe, "a") < 1e-12
    assert width(pipe.update(hierarchy(wide.iloc[20:]), update_params=False), "a") > 2


def test_a_series_that_stops_in_an_update_goes_to_zero():
    y = hierarchy(shops(24)).drop("__total")
    late = y.index.get_level_values(-1) >= "2015Q1"
    pipe = (MinTShrink() * Drift()).fit(hierarchy(shops(24)[:20]))
    with pytest.warns(ReconciliationWarning, match="discontinued"):
        pipe.update(y[late].drop("a"), update_params=False)
    assert by_date(pipe.predict([1]))["a"].item() == 0


@pytest.mark.parametrize("update_params", [True, False])
@pytest.mark.parametrize("reconciler", [MinTShrink(), BottomUpReconciler()], ids=repr)
def test_a_new_series_brings_its_exogenous_data(reconciler, update_params, fits):
    wide = shops(24)
    wide.iloc[:20, 0] = np.nan
    y = hierarchy(wide).dropna()
    X = hierarchy(shops(25, seed=1)).drop("__total") / 100
    old = y.index.get_level_values(-1) < "2015Q1"
    pipe = pipeline(reconciler, Drift()).fit(y[old], X)
    fits.clear()
    forecast = by_date(pipe.update(y[~old], X, update_params).predict([1], X))
    assert_allclose(forecast["__total"], forecast[list("abc")].sum(axis=1))
    assert_allclose(forecast[list("abc")].iloc[0], wide.iloc[-1], rtol=0.2)
    if isinstance(reconciler, MinTShrink) and not update_params:
        assert fits == [4]


def walks(n, seed=0, season=5.0, slope=0.0, noise=1.0):
    rng, t = np.random.default_rng(seed), np.arange(n)
    pattern = season * np.array([[1, -1, 0.5, -0.5], [-0.5, 1, -1, 0.5]])[:, t % 4]
    shocks = rng.normal(size=(2, n)).cumsum(axis=1) + rng.normal(size=(2, n))
    return 0 * shops(n)[["a", "b"]] + (60 + slope * t + pattern + noise * shocks).T


def updated(model, wide, n_updates=1):
    """Return a pipeline that got the last dates one by one, and one fitted to all."""
    pipe = pipeline(WLSVariance(), model, residuals="in-sample")
    whole = pipe.clone().fit(hierarchy(wide))
    pipe.fit(hierarchy(wide.iloc[:-n_updates]))
    for date in wide.index[-n_updates:]:
        pipe.update(hierarchy(wide.loc[[date]]), update_params=False)
    return pipe, whole


@pytest.mark.parametrize(
    ("name", "arguments", "data"),
    [
        ("AutoCES", {}, {"n": 37, "seed": 2, "season": 2}),
        (
            "AutoTheta",
            {"season_length": 4, "decomposition_type": "additive"},
            {"n": 41, "season": 30, "slope": 3, "noise": 0.3},
        ),
    ],
)
@pytest.mark.peers("statsforecast")
def test_a_forward_that_goes_astray_is_replaced_by_a_fit(name, arguments, data):
    model = getattr(adapters, f"StatsForecast{name}")(**arguments)
    assert_allclose(
        *(x.predict([1, 2, 3, 4]) for x in updated(model, walks(**data))), 0.02
    )


@pytest.mark.parametrize(
    "model", [STLForecaster(sp=4), Differencer() * NaiveForecaster("mean")], ids=repr
)
def test_so_is_an_update_of_sktime(model):
    pipe, whole = updated(model, walks(18, season=20, noise=0.2), n_updates=2)
    assert_allclose(pipe.predict([1, 2, 3, 4]), whole.predict([1, 2, 3, 4]), 0.02)


def test_a_sound_update_fits_nothing(fits):
    wide = jumped()
    pipe = (MinTShrink() * Drift()).fit(hierarchy(wide.iloc[:28]))
    fits.clear()
    pipe.update(hierarchy(wide.iloc[28:]), update_params=False)
    assert fits == []


@pytest.mark.parametrize(
    "model",
    [lambda: StatsForecastAutoETS(4), PooledGPForecaster, Drift, TrendForecaster],
)
@pytest.mark.filterwarnings("ignore:.*cannot take in new values")
@pytest.mark.peers
def test_the_fitted_forecasters_make_the_base_forecasts(model):
    if not isinstance(model, type):
        pytest.importorskip("statsforecast")
    base = updated(model(), walks(25, season=10))[0].forecaster_
    held = base.forecasters_.loc["a", "sales"].predict([1, 2])
    held = held.loc["a", "sales"] if held.ndim > 1 else held
    assert_series_equal(held, base.predict([1, 2]).loc["a", "sales"], check_names=False)


def test_a_differencer_inside_the_forecaster_may_skip_steps():
    pipe = updated(Differencer() * NaiveForecaster("mean"), walks(12))[1]
    assert_allclose(by_date(pipe.predict([3])), by_date(pipe.predict([1, 2, 3]))[2:])
