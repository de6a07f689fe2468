"""What has happened since the last whole block reaches the forecasts of blocks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster

from sktime_mintit import (
    AutoReconciler,
    PooledGPForecaster,
    WLSStructural,
    WLSVariance,
    reconcile_temporal,
)
from tests.cases import frame, pipeline

pytestmark = pytest.mark.filterwarnings("ignore")

KEYS = [(f"g{i // 3}", f"p{i}") for i in range(6)]
LAST = NaiveForecaster("last")


def sales(*parts):
    """Return noisy sales of six products, given (months, mean) in turn."""
    means = np.concatenate([np.full(n, mean) for n, mean in parts])
    return means * np.random.default_rng(0).normal(1, 0.01, (6, len(means)))


def forecast(values, reconciler, model, n_steps):
    pipe = pipeline(reconciler, model, temporal=[3, 12], residuals="in-sample")
    forecasts = pipe.fit(frame(KEYS, values)).predict(range(1, n_steps + 1))
    return forecasts.to_numpy().reshape(6, n_steps)


@pytest.mark.parametrize("level", [1200, 700])
def test_december_and_next_year_follow_the_year_so_far(make, level):
    months = forecast(sales((48, 1000), (11, level)), make(), LAST, 13)
    assert_allclose(months.mean(axis=0), level, rtol=0.04)


@pytest.mark.parametrize("model", [PooledGPForecaster(), ExponentialSmoothing()])
def test_that_holds_for_other_base_models(model):
    months = forecast(sales((48, 1000), (11, 1200)), AutoReconciler(), model, 1)
    assert months.mean() == pytest.approx(1200, rel=0.06)


@pytest.mark.parametrize("n_known", [3, 5, 8, 10])
def test_the_rest_of_a_good_year_is_never_below_the_old_level(n_known):
    values = sales((48, 1000), (n_known, 1200))
    months = forecast(values, WLSVariance(), LAST, 12 - n_known).mean(axis=0)
    assert ((months > 1000) & (months < 1230)).all()


def test_a_bulk_order_is_neither_paid_back_nor_repeated():
    values = sales((50, 1000), (1, 4000), (8, 1000))
    months = forecast(values, WLSStructural(), LAST, 13)
    assert_allclose(months.mean(axis=0), 1000, rtol=0.04)


@pytest.mark.parametrize("months", [np.s_[:49], np.s_[:42], np.s_[48:], np.s_[51:]])
@pytest.mark.parametrize("model", [PooledGPForecaster(), LAST])
def test_a_launch_or_a_delisting_leaves_its_siblings_alone(model, months):
    values = sales((54, 100))
    values[0, months] = np.nan
    found = forecast(values, AutoReconciler(), model, 18)
    assert_allclose(found[1:].mean(axis=1), 100, rtol=0.08)


def test_months_that_are_known_inform_forecasts_made_elsewhere():
    dates = pd.period_range("2027-01", periods=24, freq="M")
    months = pd.Series(1200.0, dates)
    base = {1: months, 12: pd.Series(12000.0, dates.asfreq("Y").unique())}
    known = reconcile_temporal(base, WLSStructural(), fixed={1: months[:11]})
    assert_allclose(known[1], 1200, rtol=0.01)
    assert known[12].iloc[0] == pytest.approx(known[1][:12].sum())
    # An override is no news, so the other months make up for it.
    override = reconcile_temporal(base, WLSStructural(), fixed={1: months[:11] + 1})
    assert override[1].iloc[11] == pytest.approx(1200 - 2411 / 13)


def test_integer_dates_follow_the_calendar():
    dates = pd.date_range("2020-03", periods=53, freq="MS")
    y = pd.Series(sales((53, 100))[0], dates)

    def numbered(data):
        return data.set_axis((100 * data.index.year + data.index.month).astype(int))

    budget = pd.Series([1500.0], pd.to_datetime(["2025-01-01"]))
    pipe = pipeline(WLSVariance(), LAST, temporal=[3, 12], fixed={12: budget})
    expected = pipe.fit(y[:-2]).update(y[-2:], None, False).predict_temporal([1, 9])
    pipe.set_params(fixed={12: numbered(budget)}).fit(numbered(y[:-2]))
    found = pipe.update(numbered(y[-2:]), None, False).predict_temporal([1, 9])
    for length, values in expected.items():
        assert found[length].to_dict() == pytest.approx(numbered(values).to_dict())
    with pytest.raises(ValueError, match=r"`fixed\[12\]` has 2025"):
        pipe.set_params(fixed={12: pd.Series([1500.0], [2025])}).fit(numbered(y))
    base = {1: y[10:34], 12: pd.Series(1000.0, dates[[10, 22]])}
    found = reconcile_temporal(
        {k: numbered(x) for k, x in base.items()}, WLSStructural()
    )
    assert_allclose(found[1], reconcile_temporal(base, WLSStructural())[1])


def test_a_cycle_of_too_many_blocks_is_refused_before_any_fit():
    index = pd.MultiIndex.from_product([range(80), range(900)])
    pipe = pipeline(WLSVariance(), LAST, temporal=[24, 8760])
    with pytest.raises(ValueError, match="366 blocks in one cycle.*shorter cycle"):
        pipe.fit(pd.Series(1.0, index))
