"""Where a pipeline's cycles begin, and the forecasters of their blocks."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sktime.forecasting.arima import ARIMA
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.detrend import Deseasonalizer

from sktime_mintit import WLSStructural, reconcile_temporal
from sktime_mintit.pipeline.temporal._forecasters import for_blocks
from tests.cases import pipeline


def periods(end, freq, n=60):
    return pd.period_range(end=end, periods=n, freq=freq)


def dates(end, freq, n=60, **options):
    return pd.date_range(end=end, periods=n, freq=freq, **options)


MAY, P, T = periods("2026-05", "M"), pd.Period, pd.Timestamp
OPEN = dates("2026-05-06 11:00", "h", 400)
# The history, the cycle, cycle_start, the periods of it seen, and its name.
CASES = {
    "year": (MAY, 12, "calendar", 5, P("2026")),
    "half": (MAY + 3, 6, "calendar", 2, P("2026-07", "6M")),
    "two years": (MAY, 24, "calendar", 5, P("2026-01", "24M")),
    "whole": (MAY + 7, 12, "calendar", 0, P("2027")),
    "five months": (MAY + 1, 5, "calendar", 0, P("2026-07", "5M")),
    "last date": (MAY, 12, "forecast", 0, P("2027", "Y-MAY")),
    "budget year": (MAY, 12, "2024-04", 2, P("2027", "Y-MAR")),
    "long ago": (MAY, 12, P("1990-07"), 11, P("2026", "Y-JUN")),
    "to come": (MAY, 3, T("2040-02-01"), 1, P("2026-05", "Q-JUL")),
    "begun before": (MAY[-3:], 12, "calendar", 5, P("2026")),
    "quarters": (periods("2026Q3", "Q"), 4, "calendar", 3, P("2026")),
    "own year": (periods("2026Q3", "Q-MAR"), 4, "calendar", 3, P("2026", "Y-MAR")),
    "years": (dates("2026", "YS", 30), 5, "calendar", 0, T("2027")),
    "half-months": (dates("2026-03-01", "SMS"), 24, "calendar", 5, T("2026")),
    "month ends": (dates("2026-05-31", "ME"), 12, "2000-04", 2, T("2026-04-30")),
    "month starts": (dates("2026-05", "MS", 4), 12, "calendar", 5, T("2026-01")),
    "quarter ends": (dates("2026-09-30", "QE"), 4, "calendar", 3, T("2026-03-31")),
    "weeks": (dates("2026-05-03", "W", 200), 52, "calendar", 0, T("2026-05-10")),
    "weeks from": (dates("2026-05-03", "W"), 13, "2026-04-05", 5, T("2026-04-05")),
    "days": (periods("2026-05-06", "D"), 7, "calendar", 3, P("2026-05-06", "W")),
    "four weeks": (dates("2026-05-06", "D"), 28, "calendar", 3, T("2026-05-04")),
    "working days": (dates("2026-05-07", "B"), 5, "calendar", 4, T("2026-05-04")),
    "hours": (periods("2026-05-06 04:00", "h"), 24, "calendar", 5, P("2026-05-06")),
    "local hours": (
        dates("2026-05-06 04:00", "h", tz="Asia/Kolkata"),
        24,
        "calendar",
        5,
        T("2026-05-06", tz="Asia/Kolkata"),
    ),
    "open hours": (
        OPEN[OPEN.hour.isin(range(9, 17))],
        8,
        "calendar",
        3,
        T("2026-05-06 09:00"),
    ),
    "from 0": (pd.RangeIndex(48), 12, "calendar", 0, 4),
    "from 1": (pd.RangeIndex(1, 49), 12, "calendar", 0, 5),
    "counted": (pd.RangeIndex(50), 12, 0, 2, 4),
}


@pytest.mark.parametrize("name", CASES)
def test_cycles_begin_where_they_should(rng, name):
    times, size, start, n_seen, label = CASES[name]
    y = pd.Series(rng.uniform(1, 2, len(times)), times)
    options = {"temporal": [size], "cycle_start": start}
    budget = {size: pd.Series([99.0], [label])}
    pipe = pipeline(WLSStructural(), NaiveForecaster(), fixed=budget, **options)
    plans = pipe.fit(y).predict_temporal(range(1, 2 * size + 1))
    assert plans[size].index[0] == label
    cycle = [*y.iloc[max(len(y) - n_seen, 0) :], *plans[1].iloc[: size - n_seen]]
    assert sum(cycle) == pytest.approx(99)
    if n_seen == 0:
        again = reconcile_temporal(plans, WLSStructural())
        np.testing.assert_allclose(again[1], plans[1])


HOLT_WINTERS = ExponentialSmoothing(seasonal="add", sp=12)
SARIMA = ARIMA(seasonal_order=(0, 1, 1, 12))


@pytest.mark.parametrize(
    ("forecaster", "length", "expected"),
    [
        (NaiveForecaster(sp=12), 3, {"sp": 4}),
        (NaiveForecaster(sp=12), 12, {"sp": 1}),
        (NaiveForecaster(sp=7), 28, {"sp": 1}),
        (NaiveForecaster(sp=365), 7, {"sp": 52}),
        (NaiveForecaster("drift", window_length=12), 12, {"window_length": 2}),
        (HOLT_WINTERS, 3, {"sp": 4, "seasonal": "add"}),
        (HOLT_WINTERS, 12, {"sp": 1, "seasonal": None}),
        (SARIMA, 3, {"seasonal_order": (0, 1, 1, 4)}),
        (SARIMA, 12, {"seasonal_order": (0, 0, 0, 0)}),
        (make_reduction(Ridge(), window_length=12), 3, {"window_length": 4}),
        (Deseasonalizer(sp=12) * NaiveForecaster(), 6, {"Deseasonalizer__sp": 2}),
    ],
)
def test_seasons_and_windows_are_counted_in_blocks(forecaster, length, expected):
    before = repr(forecaster)
    parameters = for_blocks(forecaster, length, 1).get_params()
    assert {name: parameters[name] for name in expected} == expected
    assert repr(forecaster) == before


def test_blocks_drop_the_holidays_of_single_days():
    class WithHolidays(NaiveForecaster):
        def __init__(self, holidays=None):
            self.holidays = holidays
            super().__init__()

    assert for_blocks(WithHolidays("US"), 7, 1).holidays is None
