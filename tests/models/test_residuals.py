"""Residuals are as large as true one-step errors, for any forecaster."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.tree import DecisionTreeRegressor
from sktime.forecasting.arima import ARIMA
from sktime.forecasting.compose import (
    RecursiveReductionForecaster,
    make_reduction,
)
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.statsforecast import (
    StatsForecastAutoTheta,
)
from sktime.forecasting.structural import UnobservedComponents
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.compose import Id
from sktime.transformations.detrend import Detrender
from sktime.transformations.difference import Differencer

from sktime_mintit import (
    MinTShrink,
)
from tests.cases import Drift
from tests.shops import (
    assert_residuals_are_like,
    by_date,
    hierarchy,
    rms,
    shops,
    true_errors,
    width,
)


def test_pooled_recursive_reduction():
    """A pooled model's residuals are each series' own one-step errors."""
    y = hierarchy(shops(24).reset_index(drop=True))
    model = RecursiveReductionForecaster(
        LinearRegression(), window_length=2, pooling="global"
    )
    pipe = (MinTShrink() * model).fit(y)
    assert_residuals_are_like(true_errors(model, y, pooled=True), pipe)


@pytest.mark.parametrize(
    "model",
    [
        UnobservedComponents(level="local level"),
        SARIMAX(order=(1, 0, 0), enforce_stationarity=False),
        ARIMA(order=(1, 0, 0), with_intercept=False),
        Detrender(model="multiplicative")
        * ARIMA(order=(1, 0, 0), with_intercept=False),
        Detrender(SARIMAX(order=(0, 1, 0))) * ExponentialSmoothing(),
    ],
    ids=["local level", "SARIMAX", "no intercept", "after Detrender", "in Detrender"],
)
def test_start_up_is_no_error(model):
    """A model that starts from zero does not count its first value as an error."""
    y = hierarchy(shops())
    pipe = (MinTShrink() * model).fit(y)
    assert_residuals_are_like(true_errors(model, y), pipe)


def test_a_tree_does_not_get_its_training_errors():
    """A tree that reproduces its training data still gets honest intervals."""
    y = hierarchy(shops(24).reset_index(drop=True))
    model = RecursiveReductionForecaster(
        DecisionTreeRegressor(random_state=0), window_length=3
    )
    pipe, errors = (MinTShrink() * model).fit(y), true_errors(model, y)
    for shop in "abc":
        honest = 2 * 1.645 * rms(errors[shop])
        assert width(pipe, shop) > honest / 2.5
    assert_residuals_are_like(errors, pipe)


@pytest.mark.peers("statsforecast")
def test_statsforecast_theta():
    """Fitted values that are far off do not become the residuals of a good model."""
    y = hierarchy(shops(24, growth=0.03, season=0.2))
    model = StatsForecastAutoTheta(season_length=4)
    pipe = (MinTShrink() * model).fit(y)
    assert_residuals_are_like(true_errors(model, y), pipe)


def test_sktime_theta_on_a_trend():
    """ThetaForecaster's residuals on growing series are as small as its real errors."""
    y = hierarchy(shops(growth=0.01, season=0.1))
    model = ThetaForecaster(sp=4)
    pipe = (MinTShrink() * model).fit(y)
    assert_residuals_are_like(true_errors(model, y), pipe)


def test_backtest_of_a_regression():
    """Refits on barely more rows than coefficients do not dominate the residuals."""
    y = hierarchy(shops(30, seed=3))
    model = make_reduction(LinearRegression(), window_length=5, strategy="direct")
    pipe = (MinTShrink() * model).fit(y, fh=[1])
    assert_residuals_are_like(true_errors(model, y), pipe)


class Smoother(Drift):
    """Exponential smoothing, whose in-sample predictions can be spoilt."""

    def __init__(self, flaw=None):
        self.flaw = flaw
        super().__init__()

    def _predict(self, fh, X):
        levels = [0.0 if self.flaw == "from zero" else self.y_[0]]
        for value in self.y_:
            levels.append(0.3 * levels[-1] + 0.7 * value)
        steps = fh.to_relative(self.cutoff).to_numpy()
        shift = {"peeks": 1, "lags": -1}.get(self.flaw, 0) * (steps <= 0)
        dates = np.clip(len(self.y_) - 1 + steps + shift, 0, len(self.y_))
        index = fh.to_absolute_index(self.cutoff)
        return pd.Series(np.array(levels)[dates], index, name=self._get_varnames()[0])


@pytest.mark.parametrize(
    ("flaw", "kind"),
    [
        (None, "in-sample"),
        ("from zero", "in-sample"),
        ("peeks", "backtest"),
        ("lags", "backtest"),
    ],
)
def test_a_users_own_model_is_judged_by_what_it_does(flaw, kind):
    y = hierarchy(shops())
    pipe = (MinTShrink() * Smoother(flaw)).fit(y)
    assert pipe.forecaster_.residual_kind_ == kind
    errors = true_errors(Smoother(flaw), y, last=3)
    np.testing.assert_allclose(by_date(pipe.forecaster_.residuals_)[-3:], errors)
    assert rms(by_date(pipe.forecaster_.residuals_)).max() < 15


@pytest.mark.parametrize("n", [12, 24])
@pytest.mark.parametrize(
    "model", [TrendForecaster(), ExponentialSmoothing(seasonal="add", sp=4)], ids=repr
)
def test_a_sound_model_keeps_its_residuals_and_an_early_outlier(model, n):
    wide = shops(n, season=0.1)
    wide.iloc[0, 1] += 200
    pipe = (MinTShrink() * model).fit(hierarchy(wide))
    expected = wide["b"] - model.clone().fit(wide["b"]).predict(range(1 - n, 1))
    np.testing.assert_array_equal(by_date(pipe.forecaster_.residuals_)["b"], expected)


def test_either_kind_can_be_forced():
    y = hierarchy(shops(16))
    for flaw, kind, count in (("peeks", "in-sample", 15), (None, "backtest", 11)):
        pipe = (MinTShrink() * Smoother(flaw)).set_params(residuals=kind).fit(y)
        assert pipe.forecaster_.residual_kind_ == kind
        assert (by_date(pipe.forecaster_.residuals_).count() == count).all()
    direct = MinTShrink() * make_reduction(LinearRegression(), "direct", 2)
    with pytest.raises(ValueError, match="residuals='backtest'"):
        direct.set_params(residuals="in-sample").fit(y, fh=[1])


def test_the_test_costs_no_more_fits_in_a_larger_hierarchy(fits):
    wide = pd.concat([shops(16, seed=i) for i in range(20)], axis=1, ignore_index=True)
    (MinTShrink() * Drift()).fit(hierarchy(wide.rename(columns=str)))
    assert fits.count(16) == 61
    assert 0 < len(fits) - 61 <= 32


@pytest.mark.parametrize("step", [Id(), Differencer(), LogTransformer()], ids=repr)
def test_a_pooled_regression_is_backtested_on_one_table(step, monkeypatch):
    y = hierarchy(shops(16))
    model = step * make_reduction(Ridge(0.01), window_length=2, pooling="global")
    expected = true_errors(model, y, last=2, pooled=True)
    kind, calls = type(model.steps[-1]), []
    fit = kind._fit
    monkeypatch.setattr(kind, "_fit", lambda *a, **k: calls.append(1) or fit(*a, **k))
    residuals = by_date((MinTShrink() * model).fit(y).forecaster_.residuals_)
    np.testing.assert_allclose(residuals[-2:], expected, rtol=1e-6)
    assert len(calls) <= 6 < len(residuals)
