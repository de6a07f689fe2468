"""PooledGPForecaster as users call it, alone and in a pipeline."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal
from sktime.base import load

from sktime_mintit import AutoReconciler, PooledGPForecaster, add_totals

FH = [1, 2, 4]
QUARTERS = pd.period_range("2020Q1", periods=20, freq="Q", name="quarter")


@pytest.fixture
def sales(rng):
    names = ["region", "shop", "quarter"]
    index = pd.MultiIndex.from_product([["n", "s"], list("abc"), QUARTERS], names=names)
    values = np.tile([80.0, 100, 140, 80], 30) + rng.normal(size=120)
    return pd.DataFrame({"sales": values}, index)


@pytest.fixture
def prices(sales, rng):
    return pd.DataFrame({"price": rng.uniform(1, 3, len(sales))}, sales.index)


def split(frame, n_dates=16):
    past = frame.index.get_level_values(-1) < QUARTERS[n_dates]
    return frame[past], frame[~past]


@pytest.mark.parametrize(
    ("dates", "sp"),
    [
        (QUARTERS, 4),
        (pd.period_range("2000", periods=20, freq="Y"), 1),
        (pd.date_range("2020-01-01", periods=20, freq="MS"), 12),
        (
            pd.DatetimeIndex(pd.date_range("2020-01-31", periods=20, freq="ME").values),
            12,
        ),
        (pd.date_range("2020-03-15", periods=20, freq="D", tz="Europe/Paris"), 7),
        (pd.RangeIndex(5, 25), 1),
    ],
)
@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("as_panel", [False, True])
def test_the_cycle_and_the_dates_follow_the_index(dates, sp, as_panel):
    y = pd.Series(np.arange(20.0) + 10, dates, name="y")
    parts = y.iloc[:15], y.iloc[15:18], y.iloc[18:]
    if as_panel:
        parts = [pd.concat({"a": part, "b": part}).to_frame() for part in parts]
    forecaster = PooledGPForecaster().fit(parts[0]).update(parts[1])
    assert forecaster.sp_ == sp
    forecasts = forecaster.predict([1, 2])
    assert forecasts.index.tolist() == parts[2].index.tolist()
    assert_allclose(forecasts, parts[2], rtol=0.01)


def test_the_table_tells_the_series_apart(sales, rng):
    sales.loc[("n", "a"), "sales"] = 50 + 2 * np.arange(20) + rng.normal(size=20)
    table = PooledGPForecaster().fit(sales.iloc[:-3]).describe()
    assert table.index.names == ["region", "shop"]
    assert table["n_points"].tolist() == [20] * 5 + [17]
    assert (table["trend"] > 0.5).tolist() == [True] + [False] * 5
    assert (table["season"] > 0.5).tolist() == [False] + [True] * 5


def test_columns_are_forecast_apart(sales, prices):
    both = PooledGPForecaster().fit(sales.join(prices))
    alone = PooledGPForecaster().fit(prices)
    assert_frame_equal(both.predict(FH)[["price"]], alone.predict(FH))
    bounds = both.predict_interval(FH)[["price"]]
    assert_frame_equal(bounds, alone.predict_interval(FH))
    assert_frame_equal(both.describe().loc["price"], alone.describe())


def test_absent_rows_are_missing_values(sales):
    rows = [*range(19), 25, 26, 59]
    with_nan = sales.copy()
    with_nan.iloc[rows] = np.nan
    forecasts = PooledGPForecaster().fit(sales.drop(sales.index[rows])).predict(FH)
    assert_frame_equal(forecasts, PooledGPForecaster().fit(with_nan).predict(FH))
    assert_allclose(forecasts["sales"], [80, 100, 80] * 6, rtol=0.06)


def test_residuals_variances_and_quantiles_agree(sales):
    y = sales.loc[("n", "a"), "sales"]
    forecaster = PooledGPForecaster().fit(y)
    fh = [-3, 0, 2]
    levels = (np.arange(2000) + 0.5) / 2000
    quantiles = forecaster.predict_quantiles(fh, alpha=levels.tolist())
    assert_allclose(quantiles.mean(axis=1), forecaster.predict(fh), rtol=1e-4)
    assert_allclose(quantiles.var(axis=1), forecaster.predict_var(fh).iloc[:, 0], 0.01)
    residuals = forecaster.predict_residuals(y)
    assert residuals.isna().tolist() == [True] + [False] * 19
    assert 0.5 < residuals.iloc[8:].std() < 2


def test_a_panel_has_residuals(sales):
    y = sales.iloc[5:]
    forecaster = PooledGPForecaster().fit(y)
    residuals = forecaster.predict_residuals()
    assert_frame_equal(residuals, forecaster.predict_residuals(y))
    assert_frame_equal(residuals, (y - forecaster.predict(range(-19, 1))).loc[y.index])
    assert residuals["sales"].isna().sum() == 6


def test_an_update_is_a_fit_on_all_the_data(sales):
    newcomer = pd.concat({("s", "d"): sales.loc[("n", "a")].iloc[-2:]})
    y = pd.concat([sales, newcomer.rename_axis(sales.index.names)])
    old, new = split(y)
    updated = PooledGPForecaster().fit(old).update(new)
    assert_frame_equal(updated.predict(FH), PooledGPForecaster().fit(y).predict(FH))


def test_an_update_without_learning_keeps_the_coefficients(sales, prices):
    y = sales / prices.to_numpy()
    (old, new), (old_X, new_X) = split(y, 12), split(prices, 12)
    (new, _), (new_X, ahead) = split(new), split(new_X)
    forecaster = PooledGPForecaster().fit(old, old_X)

    def slope(X):
        ratios = forecaster.predict(1, 1.1 * X) / forecaster.predict(1, X)
        return np.log(ratios.to_numpy()) / np.log(1.1)

    before = slope(prices)
    forecaster.update(new, new_X, update_params=False)
    assert_allclose(slope(ahead), before, rtol=1e-3)
    assert_allclose(forecaster.describe()[["elasticity of price"]], before, rtol=1e-3)
    assert_allclose(before, -1, rtol=0.1)
    assert_allclose(forecaster.predict([1, 2, 3, 4], ahead), split(y)[1], atol=5)


def test_x_is_needed_only_at_the_dates_asked_for(sales, prices):
    (y, _), (X, ahead) = split(sales), split(prices)
    forecaster = PooledGPForecaster().fit(y, X)
    last = split(ahead, 19)[1]
    assert_frame_equal(forecaster.predict([4], last), forecaster.predict([4], ahead))
    with pytest.raises(
        ValueError, match=r"lacks a value for series \('n', 'a'\).*2024Q1"
    ):
        forecaster.predict(1, last)
    with pytest.raises(ValueError, match=r"Pass it, with the columns \['price'\]"):
        forecaster.predict(1)


@pytest.mark.parametrize(
    ("holidays", "message"),
    [("Narnia", "no country"), ({5: "fair"}, "no date"), (["2024-01-01"], "mapping")],
)
def test_bad_holidays_are_refused(holidays, message, sales):
    with pytest.raises((ValueError, TypeError), match=f"`holidays`.*{message}"):
        PooledGPForecaster(holidays=holidays).fit(sales)


def test_holidays_need_dates():
    with pytest.raises(ValueError, match="`holidays` needs dates"):
        PooledGPForecaster(holidays="US").fit(pd.Series(np.arange(20.0)))


def test_the_table_shows_the_effects(rng):
    days = pd.date_range("2022-01-01", "2024-03-01")
    X = pd.DataFrame({"promo": 1.0 * (rng.random(len(days)) < 0.1)}, days)
    means = 500 * (1 + X["promo"]) * np.where(days.strftime("%m%d") == "0704", 0.5, 1)
    y = pd.Series(rng.poisson(means * np.where(days.day_of_week == 5, 1.4, 1)), days)
    row = PooledGPForecaster().fit(y, X).describe().iloc[0]
    assert row["lift of promo"] == pytest.approx(1, abs=0.05)
    assert row["lift of 4 Jul"] == pytest.approx(-0.5, abs=0.08)
    saturday = (1 + row["lift of Saturday"]) / (1 + row["lift of Friday"])
    assert saturday == pytest.approx(1.4, abs=0.03)


@pytest.mark.parametrize("sp", [0, 2.5, True, "4"])
def test_a_bad_cycle_is_refused(sp, sales):
    with pytest.raises(ValueError, match="`sp` must be a positive integer"):
        PooledGPForecaster(sp).fit(sales)


@pytest.mark.parametrize(("value", "problem"), [(np.inf, "infinite"), (np.nan, "no")])
def test_an_unusable_series_is_named(value, problem, sales):
    sales.loc[("s", "b"), "sales"] = value
    with pytest.raises(ValueError, match=rf"{problem} value for series \('s', 'b'\)"):
        PooledGPForecaster().fit(sales)


def test_it_is_stored_and_owns_its_data(sales, prices):
    (y, _), (X, ahead) = split(sales), split(prices)
    y, X = y.copy(), X.copy()
    forecaster = PooledGPForecaster().fit(y, X)
    bounds = forecaster.predict_interval(FH, ahead)
    y.iloc[:], X.iloc[:] = 0.0, 0.0
    stored = pickle.dumps(forecaster)
    assert b"sktime_mintit.core" not in stored
    for copy in (forecaster, pickle.loads(stored), load(forecaster.save())):
        assert_frame_equal(copy.predict_interval(FH, ahead), bounds)


def test_a_pipeline_gives_the_forecasters_own_numbers(sales, prices):
    (y, actual), (X, ahead) = split(sales / prices.to_numpy()), split(prices)
    pipe = (AutoReconciler() * PooledGPForecaster()).fit(y, X)
    X, all_ahead = (add_totals(part, agg="mean") for part in (X, ahead))
    alone = PooledGPForecaster().fit(add_totals(y), X)
    fh = [1, 2, 3, 4]
    base = pipe.forecaster_.predict(fh, ahead)
    assert_frame_equal(base, alone.predict(fh, all_ahead))
    forecasts = pipe.predict(fh, ahead)
    assert_allclose(forecasts, actual, rtol=0.15)
    assert_index_equal(pipe.predict_interval(fh, ahead).index, forecasts.index)
    inner = pipe.forecaster_.forecasters_.iloc[0, 0]
    assert_allclose(inner.describe(), alone.describe())
