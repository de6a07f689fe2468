"""On any calendar, values give their forecasts on integers, at the next real dates."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import TransformedTargetForecaster, YfromX
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter

from sktime_mintit import (
    MinTShrink,
    ReconciliationWarning,
    WLSStructural,
    add_totals,
    compare_reconcilers,
    reconcile,
)
from tests.calendars import HOLIDAYS, SIX_DAYS, STATED, bare, ranges

pytestmark = pytest.mark.filterwarnings(
    "error::sktime_mintit.ReconciliationWarning",
    "error::FutureWarning",
    "error::DeprecationWarning",
)

LEAVES = [("shop", "tea"), ("shop", "wine")]
BERLIN = "Europe/Berlin"
CALENDARS = {
    "days": pd.date_range("2024-01-01", periods=127),
    "weeks": pd.date_range("2020-01-06", periods=160, freq="W-MON"),
    "mornings": pd.date_range("2024-03-10 09:00", periods=30, tz=BERLIN),
    "clocks in history": pd.date_range("2024-03-30", periods=60, freq="h", tz=BERLIN),
    "clocks in horizon": pd.date_range("2024-10-25", periods=54, freq="h", tz=BERLIN),
    "six days": pd.date_range("2024-01-01", periods=36, freq=SIX_DAYS),
    "business days": pd.date_range("2024-01-01", periods=30, freq="B"),
    "business hours": pd.date_range("2024-01-01", periods=60, freq="bh"),
    "half-years": pd.date_range("2010-01-01", periods=27, freq="6MS"),
    "half-months": pd.date_range("2020-01-01", periods=30, freq="SMS"),
    "the 15th": pd.date_range("2020-01-15", periods=30, freq=pd.DateOffset(months=1)),
    "first workday": pd.date_range("2020-01-01", periods=30, freq="BMS"),
    "fiscal quarters": pd.date_range("2015-01-01", periods=30, freq="QE-JAN"),
}
FH = [1, 2, 3, 4]


def sales(dates, name="sales"):
    values = np.random.default_rng(0).normal(size=(len(dates), 2)).cumsum(axis=0)
    series = (pd.DataFrame({name: 100 + row}, dates) for row in values.T)
    names = ["place", "product", "date"]
    return pd.concat(dict(zip(LEAVES, series, strict=True)), names=names)


def numbered(dates):
    return sales(pd.RangeIndex(len(dates)))


def dates_of(y):
    return y.index.get_level_values(-1)


def assert_as_on_integers(result, expected, dates):
    assert list(dates_of(result)) == list(dates) * (len(result) // len(dates))
    assert_allclose(result, expected, rtol=1e-6)


def check(pipe, past, future):
    expected = pipe.clone().fit(numbered(past)).predict(FH)
    assert_as_on_integers(pipe.clone().fit(sales(past)).predict(FH), expected, future)


@pytest.mark.parametrize("name", CALENDARS)
def test_dates_from_a_file(name):
    dates = bare(CALENDARS[name])
    check(MinTShrink() * NaiveForecaster(sp=6), dates[:-4], dates[-4:])


@settings(max_examples=settings().max_examples // 2)
@given(
    ranges(STATED, st.just(16)),
    st.sampled_from([NaiveForecaster(sp=3), TrendForecaster(), ExponentialSmoothing()]),
)
def test_any_stated_frequency(dates, forecaster):
    check(MinTShrink() * forecaster, dates[:-4], dates[-4:])


@pytest.mark.parametrize("name", ["six days", "clocks in horizon", "first workday"])
def test_exogenous_data_updates_and_absolute_horizons(name):
    dates = bare(CALENDARS[name])

    def forecast(times):
        y = sales(times)
        X = np.sin(y).rename(columns={"sales": "price"})
        position = np.tile(np.arange(-len(times), 0), len(LEAVES))
        pipe = MinTShrink() * YfromX.create_test_instance()
        pipe.fit(y[position < -5], X[position < -5])
        pipe.update(y[position == -5], X[position == -5])
        fh = ForecastingHorizon(times[-4:], is_relative=False)
        return pipe.predict(fh, X[position > -5])

    expected = forecast(pd.RangeIndex(len(dates)))
    assert_as_on_integers(forecast(dates), expected, dates[-4:])


@pytest.mark.parametrize(("name", "n_first"), [("business days", 5), ("six days", 12)])
def test_an_update_that_shows_the_closed_days(name, n_first):
    dates, pipe = bare(CALENDARS[name][:20]), MinTShrink() * NaiveForecaster(sp=2)
    y = sales(dates[:-4])
    expected = pipe.clone().fit(numbered(dates[:-4])).predict(FH)
    is_first = dates_of(y) < dates[n_first]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*have gaps")
        pipe.fit(sales(dates[:n_first]))
    result = pipe.update(y[~is_first], update_params=False).predict(FH)
    assert_as_on_integers(result, expected, dates[-4:])


def test_a_horizon_of_durations_and_intervals():
    dates, pipe = bare(CALENDARS["business hours"]), MinTShrink() * TrendForecaster()
    expected = pipe.clone().fit(numbered(dates[:-6])).predict_interval([1, 6])
    fh = dates[[-6, -1]] - dates[-7]
    result = pipe.fit(sales(dates[:-6])).predict_interval(fh)
    assert_as_on_integers(result, expected, dates[[-6, -1]])


def test_holidays_are_gaps_until_they_are_stated_as_the_warning_says():
    dates = pd.date_range("2024-03-01", "2024-03-28", freq=HOLIDAYS).append(
        pd.date_range("2024-04-02", periods=9, freq="B")
    )
    y, pipe = sales(dates[:-4]), MinTShrink() * TrendForecaster()
    with pytest.warns(ReconciliationWarning, match="have gaps.*closed day") as caught:
        pipe.fit(y)
    recipe = str(caught[0].message).rpartition(": ")[2].rstrip(".")
    stated = eval(recipe, {"y": y, "levels": ["place", "product"], "freq": HOLIDAYS})
    expected = pipe.clone().fit(numbered(dates[:-4])).predict(FH)
    assert_as_on_integers(pipe.fit(stated).predict(FH), expected, dates[-4:])


@pytest.mark.parametrize("name", ["six days", "business hours", "half-years"])
def test_a_missing_date_is_a_gap(name):
    dates, pipe = bare(CALENDARS[name]), MinTShrink() * NaiveForecaster(sp=6)
    results = []
    for times in (dates[:-4], pd.RangeIndex(len(dates) - 4)):
        with pytest.warns(ReconciliationWarning, match="have gaps"):
            results.append(pipe.fit(sales(times.delete(-3))).predict(FH))
    assert_as_on_integers(*results, dates[-4:])


@pytest.mark.parametrize(
    "name", ["weeks", "clocks in horizon", "six days", "half-months"]
)
def test_sktimes_own_pipeline(name):
    dates, drift = bare(CALENDARS[name]), NaiveForecaster("drift")
    pipe = TransformedTargetForecaster([WLSStructural(), drift])
    check(pipe, dates[:-4], dates[-4:])


@pytest.mark.parametrize("fh", [[1, 2, 3, 4], [2]])
def test_sktimes_own_pipeline_skips_stated_holidays(fh):
    dates = pd.date_range(end="2024-04-04", periods=24, freq=HOLIDAYS)
    pipe = TransformedTargetForecaster([WLSStructural(), NaiveForecaster("drift")])
    expected = pipe.clone().fit(numbered(dates[:-4])).predict(fh)
    result = pipe.fit(sales(dates[:-4])).predict(fh)
    assert_as_on_integers(result, expected, dates[-5 + np.array(fh)])


@pytest.mark.parametrize("name", ["six days", "the 15th"])
def test_reconcile_with_a_fitted_reconciler(name):
    def reconciled(times):
        reconciler = MinTShrink(forecaster=NaiveForecaster(sp=6)).fit(sales(times[:-4]))
        return reconcile(add_totals(sales(times[-4:])) ** 1.1, reconciler)

    dates = bare(CALENDARS[name])
    expected = reconciled(pd.RangeIndex(len(dates)))
    assert_as_on_integers(reconciled(dates), expected, dates[-4:])


@pytest.mark.parametrize("name", ["clocks in horizon", "six days", "the 15th"])
def test_a_comparison(name):
    dates = bare(CALENDARS[name])
    cv = ExpandingWindowSplitter([1, 2], initial_window=len(dates) - 4, step_length=2)
    found, expected = (
        compare_reconcilers(
            NaiveForecaster(sp=6), y, cv, [MinTShrink()], progress=False
        )
        for y in (sales(dates), numbered(dates))
    )
    pd.testing.assert_frame_equal(found, expected)
