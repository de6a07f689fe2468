"""A model per level, a mean of models, and pretrained models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import EnsembleForecaster, HierarchyEnsembleForecaster
from sktime.forecasting.dummy_global import DummyGlobalForecaster
from sktime.forecasting.naive import NaiveForecaster

from sktime_mintit import MinTShrink, PooledGPForecaster, WLSStructural
from sktime_mintit.models._base_models import BaseModels
from tests.cases import TOTAL, Drift
from tests.shops import by_date, hierarchy, shops

FH, ALPHA = [1, 2, 4], [0.05, 0.3, 0.9]
GP, NAIVE = PooledGPForecaster(), NaiveForecaster(sp=4)


def mean_of(*members, **options):
    return EnsembleForecaster(list(zip("abc", members, strict=False)), **options)


@pytest.fixture
def y():
    return hierarchy(shops(20, season=0.1))


def base(forecaster, y):
    return (MinTShrink() * forecaster).fit(y).forecaster_


@pytest.fixture
def no_sktime_gp(monkeypatch):
    """The pooled model must run on arrays, and not through its own ``fit``."""
    monkeypatch.setattr(PooledGPForecaster, "_fit", None)


@pytest.mark.parametrize("weights", [None, [3, 1]])
def test_a_mean_has_the_mean_of_its_members_answers(weights, y, no_sktime_gp):
    members = [("gp", GP), ("naive", NAIVE)]
    mean = base(EnsembleForecaster(members, weights=weights), y)
    first, second = (base(member, y) for _, member in members)
    share = 0.5 if weights is None else 0.75
    for ask, tolerance in (
        (lambda x: x.predict(FH), 1e-9),
        (lambda x: x.predict_quantiles(FH, alpha=ALPHA), 0.2),
        (lambda x: x.residuals_.loc[mean.residuals_.index], 1e-9),
    ):
        expected = share * ask(first) + (1 - share) * ask(second)
        assert_allclose(ask(mean), expected, atol=tolerance)
    assert mean.residual_kind_ == "in-sample"


@pytest.mark.parametrize(
    "ensemble",
    [
        HierarchyEnsembleForecaster([("top", NAIVE, 0), ("shops", GP, 1)]),
        HierarchyEnsembleForecaster([("shops", GP, 1)], default=NAIVE),
        HierarchyEnsembleForecaster([("top", NAIVE, [TOTAL])], "node", GP),
    ],
    ids=["levels", "default", "nodes"],
)
def test_each_level_has_the_answers_of_its_own_model(ensemble, y, no_sktime_gp):
    found = base(ensemble, y).predict_quantiles(FH, alpha=ALPHA)
    top = base(NAIVE, y).predict_quantiles(FH, alpha=ALPHA)
    alone = BaseModels(GP, related=False).fit(y.drop(TOTAL))
    assert_allclose(found.loc[TOTAL], top.loc[TOTAL])
    assert_allclose(found.drop(TOTAL), alone.predict_quantiles(FH, alpha=ALPHA))


@pytest.mark.parametrize(
    "ensemble",
    [
        EnsembleForecaster([("a", NAIVE, 2), ("b", Drift())]),
        mean_of(NAIVE, Drift(), NaiveForecaster(), aggfunc="median"),
        HierarchyEnsembleForecaster(
            [("top", mean_of(NAIVE, Drift()), 0)], default=Drift()
        ),
    ],
    ids=["repeated", "median", "nested"],
)
def test_the_points_are_sktimes_own(ensemble, y):
    pipe = (WLSStructural() * ensemble).set_params(residuals="in-sample").fit(y)
    expected = by_date(ensemble.clone().fit(y).predict(FH))
    assert_allclose(by_date(pipe.forecaster_.predict(FH)), expected)
    held = pipe.forecaster_.forecasters_.loc["a", "sales"].predict(FH)
    assert_allclose(held.loc["a", "sales"] if held.ndim > 1 else held, expected["a"])


def test_a_series_that_is_new_in_an_update_gets_the_model_of_its_level():
    wide = shops(24)
    wide.iloc[:21, 0] = np.nan
    y = hierarchy(wide).dropna()
    old = y.index.get_level_values(-1) < wide.index[20]
    levels = [("top", NAIVE, 0), ("shops", NaiveForecaster(), 1)]
    pipe = (MinTShrink() * HierarchyEnsembleForecaster(levels)).fit(y[old])
    found = by_date(pipe.update(y[~old], update_params=False).forecaster_.predict([1]))
    assert_allclose(found[list("abc")].iloc[0], wide.iloc[-1])
    assert_allclose(found[TOTAL], wide.iloc[-4, 1:].sum() + wide.iloc[-1, 0])


def test_a_series_with_no_member_is_named(y):
    with pytest.raises(ValueError, match="'a'"):
        base(HierarchyEnsembleForecaster([("top", NAIVE, [TOTAL])], "node"), y)


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: mean_of(x, x)])
def test_what_was_pretrained_is_kept(wrap, y, tmp_path):
    for level in (1000, 50):
        model = DummyGlobalForecaster().pretrain(0 * y + level)
        models = BaseModels(wrap(model), memory=tmp_path).fit(y.loc[["a"]])
        assert_allclose(models.predict(FH), level)
        assert_allclose(models.residuals_.iloc[-1], y.loc["a"].iloc[-1] - level)


class Chronos2Forecaster(BaseForecaster):
    """Has the private parts of sktime's adapter, around a log-normal random walk."""

    _tags = {"requires-fh-in-fit": False, "capability:insample": False}
    _config = dict.fromkeys(
        ["batch_size", "context_length", "cross_learning", "limit_prediction_length"]
    )
    quantiles = [0.01, *(np.arange(1, 20) / 20).tolist(), 0.99]
    calls = []

    def _load_pipeline(self):
        class Network:
            quantiles = self.quantiles

            def predict(_, inputs, prediction_length, **options):
                self.calls.append(len(inputs))
                factors = np.exp(0.3 * ndtri(self.quantiles))[None, :, None]
                ones = np.ones(prediction_length)
                return [x["target"][-1] * factors * ones for x in inputs]

        return Network()


def test_chronos_runs_in_batches_and_keeps_its_quantiles(y, no_sktime_gp):
    Chronos2Forecaster.calls.clear()
    models = base(Chronos2Forecaster(), y)
    last = by_date(y).iloc[-1]
    assert_allclose(by_date(models.predict([1])).iloc[0], last)
    found = models.predict_quantiles([1], alpha=ALPHA)
    assert_allclose(found, np.outer(last, np.exp(0.3 * ndtri(ALPHA))), 2e-3)
    assert_allclose(by_date(models.residuals_), by_date(y).diff().iloc[6:])
    assert Chronos2Forecaster.calls == [4] * 15
    mean = base(mean_of(GP, Chronos2Forecaster()), y)
    assert_allclose(
        mean.predict([1]), (base(GP, y).predict([1]) + models.predict([1])) / 2
    )
