"""What the models get of X, and a NaN in it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.sarimax import SARIMAX

from sktime_mintit import PooledGPForecaster, ReconciliationWarning, WLSVariance
from sktime_mintit.core.models._naive import NaiveModel
from tests.cases import pipeline
from tests.shops import by_date, hierarchy, shops

MODELS = [PooledGPForecaster(), SARIMAX(order=(0, 0, 0), trend="c")]


def promoted(model, blank):
    """Return the forecast of a promotion that doubles sales, with a NaN in X."""
    rng = np.random.default_rng(0)
    x = 0 * shops(41) + (rng.random((41, 3)) < 0.3)
    x.iloc[-1] = 1
    y = hierarchy(0 * x + rng.poisson(100 * (1 + x))).drop(x.index[-1], level=-1)
    X = hierarchy(x).drop("__total")
    X.loc[[("a", date) for date in x.index[blank]]] = np.nan
    pipe = pipeline(WLSVariance(), model, residuals="in-sample").fit(y, X)
    assert pipe.forecaster_.fallbacks_.empty
    return by_date(pipe.predict([1], X))["a"].item()


def test_a_nan_in_the_past_is_bridged():
    with pytest.warns(ReconciliationWarning, match="`X` has missing values.*'a'"):
        assert promoted(MODELS[1], [0, 9]) == pytest.approx(200, rel=0.1)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_nan_in_the_future_is_refused(model):
    with pytest.raises(ValueError, match="`X` .*series 'a' in column"):
        promoted(model, [-1])


def test_a_column_that_a_series_never_has_is_refused():
    with pytest.raises(ValueError, match="`X` .*series 'a' in column"):
        promoted(MODELS[1], slice(None))


@pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")
def test_a_model_of_the_whole_array_gets_the_history_as_it_was(monkeypatch):
    seen = []

    class Model(NaiveModel):
        def fit(self, past, map_chunks):
            seen.append(past)
            super().fit(past)

    monkeypatch.setattr(PooledGPForecaster, "_on_arrays", lambda *_: Model("last", 1))
    wide = shops(8)
    wide.iloc[3, 0] = wide.iloc[-2:, 2] = np.nan
    y = wide.T.stack().rename_axis(["shop", "date"]).to_frame("sales").dropna()
    X = pd.DataFrame({"kind": ["tv", None, "none", "none"] * 2}, wide.index)
    (WLSVariance() * PooledGPForecaster()).fit(pd.concat({"all": y}), X)
    (past,) = seen
    leaves = past.values[past.hierarchy.is_leaf]
    assert_allclose(leaves, wide.assign(c=np.nan).T)
    assert_array_equal(past.dates, wide.index.to_timestamp())
    assert_array_equal(past.exog[0][0], [1, np.nan, 0, 0] * 2)
