import pandas as pd
import pytest

from sktime_mintit.frames._calendar import seasonal_period


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("freq", "period"),
    {
        "MS": 12,
        "ME": 12,
        "QS": 4,
        "W-MON": 52,
        "D": 7,
        "B": 5,
        "h": 24,
        "2D": 1,
    }.items(),
)
def test_the_seasonal_period_of_a_frequency(freq, period):
    assert seasonal_period(pd.date_range("2020", periods=30, freq=freq)) == period
