"""What works in sktime works in the pipeline."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import (
    EnsembleForecaster,
    MultiplexForecaster,
    RecursiveReductionForecaster,
)
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import SingleWindowSplitter
from sktime.transformations.compose import MultiplexTransformer, OptionalPassthrough

from sktime_mintit import (
    MinTShrink,
    ReconciledPipeline,
    ReconciliationWarning,
    WLSStructural,
)
from tests.shops import (
    by_date,
    hierarchy,
    shops,
)

SEASONAL = ExponentialSmoothing(seasonal="mul", sp=4)


@pytest.mark.parametrize(
    "model",
    [
        MultiplexForecaster([("ets", SEASONAL), ("naive", NaiveForecaster())], "ets"),
        EnsembleForecaster([("ets", SEASONAL), ("naive", NaiveForecaster())]),
        ForecastingGridSearchCV(
            SEASONAL,
            SingleWindowSplitter(fh=[1, 2]),
            {"trend": [None, "add"]},
            backend=None,
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_one_bad_series_falls_back_alone(model):
    """A zero, which a multiplicative model cannot take, costs one shop its model."""
    wide = shops(20, season=0.1)
    wide.iloc[5, 0] = 0
    with pytest.warns(ReconciliationWarning, match="fitted to the series 'a' "):
        pipe = (MinTShrink() * model).fit(hierarchy(wide))
    assert list(pipe.forecaster_.fallbacks_) == ["a"]
    expected = model.clone().fit(wide["b"]).predict([1, 2])
    np.testing.assert_allclose(
        by_date(pipe.forecaster_.predict([1, 2]))["b"], expected, rtol=1e-3
    )


def test_month_ends_under_a_recursive_reduction():
    """A forecaster that takes month-end dates on its own takes them in the pipeline."""
    wide = shops(16).set_axis(pd.date_range("2020-01-31", periods=16, freq="ME"))
    model = RecursiveReductionForecaster(LinearRegression(), window_length=2)
    expected = model.clone().fit(wide["b"]).predict([1, 2])
    base = by_date(
        (MinTShrink() * model).fit(hierarchy(wide)).forecaster_.predict([1, 2])
    )
    assert list(base.index) == list(expected.index)
    np.testing.assert_allclose(base["b"], expected)


def test_an_optional_reconciler():
    """Forecasts that do add up come with no warning that they will not."""
    pipe = ReconciledPipeline(
        [OptionalPassthrough(WLSStructural()), NaiveForecaster("drift")]
    )
    wide = by_date(hierarchy(shops(16)))
    wide["__total"] += 50  # So that the base forecasts do not add up.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        forecast = by_date(pipe.fit(wide.T.stack().to_frame("sales")).predict([1, 2]))
    np.testing.assert_allclose(forecast["__total"], forecast[list("abc")].sum(axis=1))
    assert not [
        w for w in caught if re.search("no reconciler|will not add up", str(w.message))
    ]


@pytest.mark.parametrize("intervals", ["gaussian", "bootstrap"])
@pytest.mark.peers
def test_predict_proba_gives_an_skpro_distribution(intervals):
    """With skpro installed, predict_proba returns its kind of object."""
    skpro = pytest.importorskip("skpro.distributions.base")
    y, model = hierarchy(shops(16)), TrendForecaster()
    assert isinstance(
        NaiveForecaster().fit(y.loc["b"]).predict_proba([1]), skpro.BaseDistribution
    )
    pipe = (MinTShrink() * model).set_params(intervals=intervals).fit(y, fh=[1, 2])
    distribution = pipe.predict_proba()
    assert isinstance(distribution, skpro.BaseDistribution)
    np.testing.assert_allclose(distribution.mean(), pipe.predict(), rtol=0.02)


@pytest.mark.parametrize("intervals", ["gaussian", "bootstrap"])
@pytest.mark.peers("skpro")
def test_the_skpro_distribution_answers_as_the_pipeline_does(intervals):
    y = hierarchy(shops(16))
    pipe = (MinTShrink() * NaiveForecaster()).set_params(intervals=intervals)
    distribution = pipe.fit(y, fh=[1, 2]).predict_proba()
    quantiles = pipe.predict_quantiles(alpha=[0.1, 0.8])
    np.testing.assert_allclose(distribution.quantile([0.1, 0.8]), quantiles)
    np.testing.assert_allclose(distribution.var(), pipe.predict_var())
    np.testing.assert_allclose(
        distribution.iloc[[2, 3]].mean(), distribution.mean()[2:4]
    )
    assert distribution.iat[2, 0].ppf(0.8) == pytest.approx(quantiles.iloc[2, 1])
    assert distribution.sample(3).shape == (3 * len(quantiles), 1)
    near, far = (CRPS()(pipe.predict() + miss, distribution) for miss in (0, 100))
    assert 0 < near < far


def test_a_reconciler_behind_a_switch_gets_the_models_residuals():
    switch = MultiplexTransformer([("a", WLSStructural()), ("b", MinTShrink())], "b")
    pipe = ReconciledPipeline([switch, NaiveForecaster()]).fit(hierarchy(shops(16)))
    assert isinstance(pipe.reconciler_, MinTShrink)
    assert pipe.reconciler_.residual_source_ == "pipeline"
