import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from sktime_mintit import GPRForecaster

FH = [1, 2, 3, 4]
KERNELS = pytest.mark.parametrize("kernel", [None, RBF()], ids=["default", "RBF"])


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def walk(n, seed=0):
    return pd.Series(50 + noise(n, seed).cumsum())


@parametrize_with_checks([GPRForecaster])
def test_sktime_conformance(obj, test_name):
    check_estimator(obj, tests_to_run=test_name, raise_exceptions=True)


@KERNELS
def test_in_sample_predictions_equal_refits_without_the_date(kernel):
    y = walk(20)
    forecaster = GPRForecaster(lags=3, sp=4, kernel=kernel).fit(y)
    mean = forecaster.predict(np.arange(-19, 1))
    variance = forecaster.predict_var(np.arange(-19, 1)).iloc[:, 0]
    assert mean[:3].isna().all()

    inputs, changes = forecaster.regressor_.X_train_, y.diff().to_numpy()[3:]
    unit = np.sqrt((y.diff() ** 2).mean())
    for row in range(17):
        others = np.arange(17) != row
        refit = GaussianProcessRegressor(forecaster.regressor_.kernel_, optimizer=None)
        refit.fit(inputs[others], changes[others])
        change, deviation = refit.predict(inputs[[row]], return_std=True)
        assert_allclose(mean[row + 3], y[row + 2] + change[0])
        assert_allclose(variance[row + 3], (unit * deviation[0]) ** 2, rtol=1e-6)


def test_residuals_are_as_large_as_the_innovations():
    residuals = [GPRForecaster().fit(y).predict_residuals(y) for y in walks(15, 24)]
    assert 0.85 < np.sqrt(np.nanmean(np.square(residuals))) < 1.2


def walks(count, n):
    return [walk(n, seed) for seed in range(count)]


@KERNELS
@pytest.mark.parametrize("n", [8, 30])
@pytest.mark.parametrize("slope", [0.1, -7])
def test_continues_a_straight_line(kernel, n, slope):
    line = 1000 + slope * np.arange(n + 12)
    forecast = GPRForecaster(kernel=kernel).fit_predict(
        pd.Series(line[:n]), fh=np.arange(1, 13)
    )
    assert_allclose(forecast, line[n:], atol=0.1 * abs(slope))


@pytest.mark.parametrize("sp", [1, 4, 12])
def test_follows_a_noisy_trend_from_eight_points(sp):
    y = pd.Series(5 * np.arange(8) + noise(8))
    assert_allclose(
        GPRForecaster(sp=sp).fit_predict(y, fh=FH), [40, 45, 50, 55], atol=5
    )


def test_learns_a_season_on_a_trend():
    signal = np.arange(26) + np.resize([10, -4, 3, -9], 26)
    y = pd.Series(signal[:22] + 0.2 * noise(22))
    assert_allclose(GPRForecaster(sp=4).fit_predict(y, fh=FH), signal[22:], atol=1)


def test_returns_to_the_mean_of_white_noise():
    y = pd.Series(np.r_[noise(60), 3])
    assert abs(GPRForecaster().fit_predict(y, fh=[4]).item()) < 1


def test_explosive_growth_is_continued_in_a_straight_line():
    y = pd.Series(1.3 ** np.arange(20))
    changes = GPRForecaster().fit_predict(y, fh=np.arange(1, 201)).diff().dropna()
    assert changes.between(0, 2 * y.diff().max()).all()


@KERNELS
@pytest.mark.parametrize("level", [0, 0.1, -3e12])
def test_constant_series(kernel, level):
    y = pd.Series([level] * 9)
    forecaster = GPRForecaster(sp=4, kernel=kernel).fit(y)
    assert (forecaster.predict(FH) == level).all()
    assert (forecaster.predict_interval(FH) == level).all(axis=None)
    assert (forecaster.predict_residuals(y)[2:] == 0).all()


@pytest.mark.parametrize("scale, shift", [(1e-12, 0), (1e12, 0), (-1, 0), (1, 1e6)])
def test_units_do_not_matter(scale, shift):
    y, X, fh = walk(24), pd.DataFrame({"x": noise(28, 1)}), [-2, 0, 1, 4]
    plain = GPRForecaster(sp=4).fit(y, X[:24], fh)
    X_scaled = X * scale + shift
    scaled = GPRForecaster(sp=4).fit(y * scale + shift, X_scaled[:24], fh)
    assert_allclose((scaled.predict(X=X_scaled) - shift) / scale, plain.predict(X=X))
    assert_allclose(
        scaled.predict_var(X=X_scaled) / scale**2, plain.predict_var(X=X), rtol=1e-6
    )


@pytest.mark.parametrize(
    "dates",
    [
        pd.period_range("2020-03", periods=24, freq="M"),
        pd.date_range("2020-03-01", periods=24, freq="MS"),
        pd.date_range("2020-03-31", periods=24, freq="ME"),
        pd.date_range("2020-03-01", periods=24, freq="W-SUN"),
        pd.date_range("2020-03-28", periods=24, freq="D", tz="Europe/Berlin"),
        pd.DatetimeIndex(list(pd.date_range("2020-03-01", periods=24))),
        pd.Index(np.arange(1990, 2014)),
    ],
    ids=["period", "start", "end", "week", "zone", "no_freq", "integer"],
)
def test_kind_of_time_index_does_not_matter(dates):
    y, fh = walk(20), [-1, 0, 1, 4]
    expected = GPRForecaster(sp=4).fit_predict(y, fh=fh)
    y = y.set_axis(dates[:20])
    forecaster = GPRForecaster(sp=4).fit(y[:17]).update(y[17:])
    assert list(forecaster.predict(fh).index) == list(dates[[18, 19, 20, 23]])
    assert_allclose(forecaster.predict(fh), expected)
    assert forecaster.predict_residuals(y).notna().sum() == 20 - forecaster.lags_


def test_exogenous_data_are_used_and_matched_by_name():
    X = pd.DataFrame({"price": noise(34, 1), "idle": noise(34, 2), "one": 1.0})
    X.loc[32:, "price"] = 6
    y = 5 * X["price"] + 0.1 * noise(34)
    forecaster = GPRForecaster().fit(y[:30], X[:30])
    assert_allclose(forecaster.predict(FH, X.iloc[30:, ::-1]), y[30:], atol=1)
    with pytest.raises(ValueError, match="pass X with the columns"):
        forecaster.predict(FH)
    with pytest.raises(ValueError, match="no finite values for 31"):
        forecaster.predict([1, 4], X.loc[[30, 33]])


def test_update_equals_a_fit_on_everything():
    y, X = walk(30), pd.DataFrame({"x": noise(34, 1)})
    stale = y[:20] + (np.arange(20) >= 18)
    updated = GPRForecaster(sp=4).fit(stale, X[:20]).update(y[18:], X[18:30])
    whole = GPRForecaster(sp=4).fit(y, X[:30])
    assert_allclose(updated.predict(FH, X), whole.predict(FH, X))


def test_update_can_keep_the_parameters():
    y = pd.Series(5 * np.arange(30) + noise(30))
    forecaster = GPRForecaster().fit(y[:15])
    kernel, lags = forecaster.regressor_.kernel_, forecaster.lags_
    forecaster.update(y[15:], update_params=False)
    assert (forecaster.regressor_.kernel_, forecaster.lags_) == (kernel, lags)
    assert_allclose(forecaster.predict(FH), [150, 155, 160, 165], atol=4)
    assert forecaster.predict_residuals(y)[15:].notna().all()


def test_a_constant_series_can_come_to_life():
    y = pd.Series(np.r_[np.zeros(8), 1:9])
    forecaster = GPRForecaster().fit(y[:8]).update(y[8:], update_params=False)
    assert forecaster.predict([1]).item() > 8.5


@KERNELS
def test_intervals_widen_around_the_forecast(kernel):
    forecaster = GPRForecaster(kernel=kernel).fit(walk(40), fh=np.arange(1, 9))
    lower, upper = forecaster.predict_interval().to_numpy().T
    assert_allclose((lower + upper) / 2, forecaster.predict())
    assert (np.diff(upper - lower) > 0).all()


def test_intervals_cover_about_what_they_promise():
    hits = []
    for y in walks(60, 44):
        bounds = GPRForecaster().fit(y[:40]).predict_interval(FH, coverage=0.8)
        hits.append(y[40:].between(*bounds.to_numpy().T))
    assert 0.68 < np.mean(hits) < 0.9


def test_kernel_is_used_and_left_unchanged():
    kernel, y = Matern(2.0), walk(20)
    forecaster = GPRForecaster(kernel=kernel).fit(y)
    assert isinstance(forecaster.regressor_.kernel_.k1.k1, Matern)
    assert kernel.length_scale == 2.0


def test_forecasts_survive_pickling_and_changes_to_the_data():
    y = walk(20)
    forecaster = GPRForecaster(lags=1).fit(y)
    expected = forecaster.predict(FH)
    y[:] = 0
    assert_allclose(pickle.loads(pickle.dumps(forecaster)).predict(FH), expected)


@pytest.mark.parametrize(
    "settings, y, message",
    [
        ({"lags": 0}, walk(9), "`lags` must be"),
        ({"lags": 2.5}, walk(9), "`lags` must be"),
        ({"sp": None}, walk(9), "`sp` must be"),
        ({"kernel": "rbf"}, walk(9), "kernel must be"),
        ({"lags": 9}, walk(9), "needs at least 10"),
        ({}, walk(2), "needs at least 3"),
        ({}, walk(9).drop(4), "not evenly spaced"),
        ({}, pd.Series([1, 2, np.inf, 4]), "not finite at 2"),
    ],
)
def test_bad_input_is_named(settings, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GPRForecaster(**settings).fit(y)
