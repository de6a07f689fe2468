"""The base models' own distributions, and what happens when they have none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import LogTransformer
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from sktime_mintit import (
    PooledGPForecaster,
    ReconciliationWarning,
    WLSVariance,
)
from sktime_mintit.core.models._naive import NaiveModel
from sktime_mintit.models._shapes import ASKED_LEVELS, from_quantiles
from tests.cases import Drift, pipeline
from tests.shops import hierarchy, shops


def fitted(model, wide, **options):
    pipe = pipeline(WLSVariance(), model, residuals="in-sample", **options)
    return pipe.fit(hierarchy(wide))


def growing(noise):
    factors = np.exp(noise * np.random.default_rng(0).normal(size=(32, 3)))
    return 0 * shops() + 20 * 1.08 ** np.arange(32)[:, None] * factors


@pytest.mark.parametrize("sigma", [0.01, 0.5])
def test_a_few_quantiles_give_back_a_log_normal(sigma):
    levels = np.array([0.01, 0.1, 0.35, 0.5, 0.75, 0.975])
    quantiles = np.exp(sigma * ndtri(ASKED_LEVELS))[None, None]
    found = from_quantiles(np.ones((1, 1)), quantiles)
    assert_allclose(found.quantiles(levels)[0, 0], np.exp(sigma * ndtri(levels)), 0.015)
    true_std = np.sqrt(np.expm1(sigma**2) * np.exp(sigma**2))
    assert found.std.item() == pytest.approx(true_std, rel=0.03)


def test_quantiles_variance_and_distribution_keep_the_models_skew():
    wide, model, alpha = growing(0.2), LogTransformer() * NaiveForecaster(), [0.1, 0.95]
    base = fitted(model, wide).forecaster_
    quantiles = base.predict_quantiles([1, 2], alpha=alpha)
    own = model.clone().fit(wide["a"]).predict_quantiles([1, 2], alpha=alpha)
    assert_allclose(quantiles.loc["a"], own, 0.01)
    assert_allclose(base.predict_proba([1, 2]).quantile(alpha), quantiles)
    many = base.predict_quantiles([1, 2], alpha=list((np.arange(2000) + 0.5) / 2000))
    assert_allclose(base.predict_var([1, 2]).iloc[:, 0], many.var(axis=1), 0.03)


def test_no_base_quantile_of_the_pooled_model_is_negative_for_counts():
    wide = 0 * shops(24) + np.random.default_rng(0).poisson(0.7, (24, 3))
    base = fitted(PooledGPForecaster(), wide).forecaster_
    assert base.predict_quantiles([1], alpha=[0.01]).min().item() == 0


def test_multiplicative_ets_gives_its_own_spread():
    wide = growing(0.05)
    base = fitted(AutoETS(error="mul", trend="mul"), wide, on_error="raise").forecaster_
    fit = ETSModel(wide["a"], error="mul", trend="mul").fit(disp=False)
    # One step ahead, the error is the forecast times a normal relative error.
    expected = 2 * 1.645 * fit.forecast(1).item() * np.sqrt(fit.mse)
    bounds = base.predict_interval([1, 2, 3], coverage=0.9).loc["a"]
    assert np.diff(bounds)[0, 0] == pytest.approx(expected, rel=0.06)
    assert_allclose(base.predict_interval([3], coverage=0.9).loc["a"], bounds[2:], 1e-3)


class Failing(Drift):
    _tags = {"capability:pred_int": True}

    def _predict_quantiles(self, fh, X, alpha):
        raise ArithmeticError("singular")


def test_intervals_that_fail_are_reported_once(recwarn):
    pipe = fitted(Failing(), shops(12))
    pipe.predict([1])
    assert not [x for x in recwarn if issubclass(x.category, ReconciliationWarning)]
    with pytest.warns(ReconciliationWarning, match="intervals.*singular") as caught:
        bounds = pipe.predict_interval([1])
        pipe.predict_var([1, 2])
    assert len(caught) == 1 and (np.diff(bounds) > 5).all()
    with pytest.raises(ValueError, match="could not give intervals"):
        fitted(Failing(), shops(12), on_error="raise").predict_interval([1])


def test_points_alone_ask_for_no_spread(monkeypatch):
    monkeypatch.setattr(NaiveModel, "_std", None)
    found = fitted(NaiveForecaster(), shops(12)).predict([1])
    assert_allclose(found.drop("__total")["sales"], shops(12).iloc[-1])
