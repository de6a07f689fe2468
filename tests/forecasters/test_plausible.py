"""The recommended pipeline gives forecasts that a planner would accept.

Products are named p0, p1, ... and stand three to a group.
"""

import numpy as np
import pandas as pd
import pytest

from sktime_mintit import AutoReconciler, PooledGPForecaster

pytestmark = pytest.mark.filterwarnings("ignore")


def counts(means, n_series=6, seed=0):
    """Draw Poisson sales, a row per product."""
    shape = (n_series, np.shape(means)[-1])
    return np.random.default_rng(seed).poisson(means, shape).astype(float)


def months(n):
    return pd.period_range("2021-01", periods=n, freq="M")


def mondays(n):
    return pd.date_range("2022-01-03", periods=n, freq="W-MON")


def wave(n, level, swing, period=12):
    return level * (1 + swing * np.sin(2 * np.pi * np.arange(n) / period))


def frame(rows, dates, name="sales"):
    series = {(f"g{i // 3}", f"p{i}"): pd.Series(r, dates) for i, r in enumerate(rows)}
    return pd.concat(series, names=["group", "product", "date"]).to_frame(name)


def by_product(forecasts):
    wide = forecasts.iloc[:, 0].droplevel("group").unstack("date")
    return wide.loc[[f"p{i}" for i in range(len(wide))]].to_numpy()


def fitted(rows, dates, steps, X=None, **params):
    pipe = (AutoReconciler() * PooledGPForecaster()).set_params(**params)
    return pipe.fit(frame(rows, dates), X, fh=list(range(1, steps + 1)))


def forecast(rows, dates, steps, x=None, **params):
    """Return (products, steps). `x` and `dates` may run past the end of `rows`."""
    n = rows.shape[1]
    if x is None:
        return by_product(fitted(rows, dates[:n], steps, **params).predict())
    past, future = frame(x[:, :n], dates[:n], "x"), frame(x[:, n:], dates[n:], "x")
    return by_product(fitted(rows, dates[:n], steps, past, **params).predict(X=future))


def test_good_year_does_not_wipe_out_december():
    sales = counts(np.r_[np.full(48, 1000), np.full(11, 1200)])
    december = forecast(sales, months(59), 1, temporal=[3, 12])
    assert december.mean() == pytest.approx(1200, rel=0.15)


def three_years_of_days(last, seed):
    days = pd.date_range("2022-01-01", "2025-12-31")
    means = 100 * (
        1 + 0.4 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 180) / 365)
    )
    n = days.get_loc(last) + 1
    return counts(means[:n], 4, seed), days, means[n : n + 180]


def test_daily_summer_peak_is_not_a_trend():
    sales, days, truth = three_years_of_days("2024-06-30", 1)
    assert forecast(sales, days, 180).mean() == pytest.approx(truth.mean(), rel=0.3)


def christmas_weeks(first_year, last_year):
    weeks = pd.date_range(f"{first_year}-01-01", f"{last_year + 1}-01-20", freq="W-MON")
    is_peak = (weeks.month == 12) & (weeks.day >= 17) & (weeks.day <= 23)
    n = int((weeks <= f"{last_year}-11-15").sum())
    sales = counts(np.where(is_peak, 300, 100)[:n], 3)
    return forecast(sales, weeks, 8).mean(axis=0), int(is_peak[n:].argmax())


def test_christmas_peak_survives_a_53_week_year():
    weekly, peak = christmas_weeks(2023, 2025)
    assert weekly.argmax() == peak
    assert weekly.sum() - 8 * 100 == pytest.approx(200, rel=0.3)


def test_fading_product_stops_at_zero():
    sales = counts(np.full(24, 100))
    sales[0] = counts(np.linspace(1000, 100, 24), 1, seed=5)
    assert forecast(sales, months(24), 12).min() >= -1e-6


def test_lower_bounds_of_slow_movers_are_not_negative():
    sales = counts(np.outer([200, 80, 0.3, 40, 0.5, 2], np.ones(36)))
    bounds = fitted(sales, months(36), 6).predict_interval(coverage=0.9)
    assert bounds.to_numpy().min() >= -1e-6


def test_launch_does_not_lower_its_siblings():
    sales = counts(np.full(36, 100))
    sales[0] = np.r_[np.full(35, np.nan), 500]
    assert forecast(sales, months(36), 6)[1:3].mean() == pytest.approx(100, rel=0.1)


def test_delisting_does_not_raise_its_siblings_across_frequencies():
    sales = counts(np.full(54, 100))
    sales[0, -6:] = np.nan
    result = forecast(sales, months(54), 12, temporal=[3, 12])
    assert result[1].mean() == pytest.approx(100, rel=0.15)


def test_product_with_one_value_takes_the_season():
    sales = counts(wave(36, 100, 0.4))
    sales[0] = np.r_[np.full(35, np.nan), 80]
    result = forecast(sales, months(36), 12)[0]
    assert result[3] / result[9] == pytest.approx(140 / 60, rel=0.3)


def test_six_months_of_zeros_stay_near_zero():
    sales = counts(wave(36, 100, 0.4), seed=1)
    sales[0, -6:] = 0
    assert forecast(sales, months(36), 12)[0].max() < 10


def test_season_survives_a_lockdown():
    means = wave(60, 1000, 0.3)
    shocked = means[:48] * np.where(np.isin(np.arange(48), [27, 28, 29]), 0.1, 1)
    result = forecast(counts(shocked), months(48), 12).mean(axis=0)
    assert result == pytest.approx(means[48:], rel=0.15)


def test_one_bulk_order_is_not_repeated():
    sales = counts(np.full(18, 100), seed=1)
    sales[0, 8] = 2000
    assert forecast(sales, months(18), 12)[0].max() < 500


def test_one_large_order_starts_no_trend_in_a_slow_mover():
    sales = counts(np.full(36, 100), seed=2)
    sales[0] = counts(np.full(36, 0.5), 1, seed=7)
    sales[0, -1] = 60
    assert forecast(sales, months(36), 12)[0, -1] < 3 * sales[0].mean()


def test_price_that_barely_moved_explains_nothing():
    rng = np.random.default_rng(5)
    price = np.where(rng.random((6, 39)) < 0.1, 19.95, 19.99)
    price[:, 36:] = 21.99
    sales = rng.poisson(100, (6, 36)).astype(float)
    result = forecast(sales, months(39), 3, price)
    assert result.min() > 70 and result.max() < 130


def first_promotion():
    rng = np.random.default_rng(0)
    promoted = (rng.random((12, 37)) < 0.2).astype(float)
    promoted[0], promoted[:, 36] = 0, 0
    promoted[0, 36] = 1
    sales = rng.poisson(100 * (1 + promoted[:, :36])).astype(float)
    return forecast(sales, months(37), 1, promoted)[:, 0]


def test_first_promotion_takes_the_lift_of_the_others():
    assert first_promotion()[0] > 150


def promotions():
    rng = np.random.default_rng(0)
    promoted = (rng.random((6, 42)) < 0.25).astype(float)
    promoted[:, 40:] = [0, 1]
    return rng.poisson(100 * (1 + promoted[:, :40])).astype(float), promoted


def test_lagged_regressor_with_no_first_value():
    sales, promoted = promotions()
    promoted[:, 0] = np.nan
    promoted_month = forecast(sales, months(42), 2, promoted)[0, 1]
    assert promoted_month == pytest.approx(200, rel=0.15)


@pytest.mark.parametrize("n_months", [18, 30, 40])
def test_a_step_is_not_repeated(n_months):
    sales = counts(np.full(n_months, 100), seed=3)
    sales[0, -10:] += 200
    assert forecast(sales, months(n_months), 12)[0] == pytest.approx(300, rel=0.12)


def test_a_weekly_product_that_stopped_stays_near_zero():
    sales = counts(wave(120, 20, 0.4, 52))
    sales[0, -15:] = 0
    assert forecast(sales, mondays(120), 26)[0].max() < 1


def test_a_product_that_rests_each_winter_comes_back():
    sales = counts(np.full(36, 100))
    sales[0] *= np.isin(np.arange(36) % 12, range(1, 7))
    result = forecast(sales, months(36), 12)[0]
    assert result[1:7] == pytest.approx(100, rel=0.25) and result[7:].max() < 15


def test_weekdays_the_year_and_a_moving_holiday_together():
    days = pd.date_range("2022-01-01", "2024-12-10")
    is_thanksgiving = (
        (days.month == 11) & (days.day_of_week == 3) & ((days.day - 1) // 7 == 3)
    )
    means = 200 * (1 + 0.3 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365))
    means *= np.where(days.day_of_week > 4, 1.5, 1) * np.where(is_thanksgiving, 0.2, 1)
    result = forecast(counts(means[:-28]), days, 28).mean(axis=0)
    assert result == pytest.approx(means[-28:], rel=0.1)


@pytest.mark.parametrize("as_country", [False, True])
def test_a_named_holiday_that_was_never_seen_takes_the_others_effect(as_country):
    closed = ["2024-09-02", "2024-10-14", "2024-11-11", "2024-11-28"]
    days = pd.date_range("2024-08-20", "2024-11-30")
    means = np.where(days.isin(pd.to_datetime(closed)), 40, 200)
    holidays = "US" if as_country else {day: f"fair of {day}" for day in closed}
    result = forecast(counts(means[:-7]), days, 7, forecaster__holidays=holidays)
    assert result.mean(axis=0) == pytest.approx(means[-7:], rel=0.2)


def test_hours_have_a_daily_and_a_weekly_cycle():
    hours = pd.date_range("2024-01-01", periods=6 * 168, freq="h")
    means = wave(len(hours), 100, 0.5, 24) * np.where(hours.day_of_week > 4, 0.5, 1)
    result = forecast(counts(means[:-168]), hours, 168).mean(axis=0)
    assert result == pytest.approx(means[-168:], rel=0.12)


def test_a_category_in_x_has_its_own_lift():
    kinds = np.random.default_rng(0).choice(["none", "none", "flyer", "tv"], (6, 39))
    kinds[:, 36:] = ["none", "flyer", "tv"]
    means = 100 * np.select([kinds == "flyer", kinds == "tv"], [1.5, 3], 1)
    result = forecast(counts(means[:, :36]), months(39), 3, kinds)
    assert result == pytest.approx(means[:, 36:], rel=0.12)


@pytest.mark.parametrize(
    ("freq", "period", "n_dates"), [("h", 8760, 9000), ("min", 1440, 10080)]
)
def test_a_very_long_season_is_forecast(freq, period, n_dates):
    dates = pd.date_range("2022-01-03", periods=n_dates + 24, freq=freq)
    means = wave(len(dates), 1000, 0.3, period)
    result = forecast(counts(means[:-24], 3), dates, 24, forecaster__sp=period)
    assert result.mean(axis=0) == pytest.approx(means[-24:], rel=0.05)


def test_chunks_on_other_processes_give_the_same_numbers():
    y = frame(counts(wave(60, 50, 0.3), 600), months(60))
    pipe = AutoReconciler() * PooledGPForecaster()
    here = pipe.clone().fit(y).predict_interval([1, 20])
    backend = {"backend:parallel": "loky", "backend:parallel:params": {"n_jobs": 2}}
    there = pipe.set_config(**backend).fit(y).predict_interval([1, 20])
    np.testing.assert_allclose(there, here, rtol=1e-9)


def test_whole_units_leave_the_intervals_of_slow_movers_alone():
    sales = counts(np.outer([200, 80, 0.4, 40, 0.5, 0.3], np.ones(36)))
    whole, plain = (
        fitted(sales, months(36), 6, reconciler__integer=x) for x in (True, False)
    )
    assert by_product(whole.predict()).min() == 0
    pd.testing.assert_frame_equal(whole.predict_interval(), plain.predict_interval())
