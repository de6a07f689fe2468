"""The pooled GP on arrays: its algebra against dense formulas, and what it learns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz

from sktime_mintit.core.models._protocol import Future, Past
from sktime_mintit.core.models.pooled import _levels, _model
from sktime_mintit.core.models.pooled._design import Design
from sktime_mintit.core.models.pooled._kernels import Kernels
from sktime_mintit.core.models.pooled._menu import menu_for
from sktime_mintit.core.models.pooled._model import PooledGP

pytestmark = pytest.mark.filterwarnings("error")

PATTERN = 1 + 0.4 * np.sin(np.arange(48) * np.pi / 6)


def fitted(values, period=1, exog=None):
    model = PooledGP(period)
    columns = [] if exog is None else list(np.moveaxis(exog, 2, 0))
    model.fit(Past(np.atleast_2d(np.asarray(values, dtype=float)), columns))
    return model


def ahead_of(model, n_steps, exog=None):
    columns = [] if exog is None else list(np.moveaxis(exog, 2, 0))
    return model.forecast(Future(n_steps, columns))


def answers(model, n_steps=5):
    ahead = ahead_of(model, n_steps).mean, ahead_of(model, n_steps).std
    return np.hstack([model.one_step(), *ahead])


def seasonal(rng, n_series=30, n_dates=36):
    return 100 * PATTERN[:n_dates] * (1 + 0.05 * rng.normal(size=(n_series, n_dates)))


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def dense_average(menu, changes, n_steps):
    """Condition each kernel by its Cholesky factor, and average."""
    n, parts = len(changes), []
    for lags in menu.autocovariances(n + n_steps).T:
        factor = np.linalg.cholesky(toeplitz(lags))
        diagonal = factor.diagonal()[:n]
        z = np.linalg.solve(factor[:n, :n], changes)
        sums, scale = factor[n:].cumsum(axis=0), z @ z / n
        likelihood = -n / 2 * np.log(scale) - np.log(diagonal).sum()
        within = scale * (sums[:, n:] ** 2).sum(axis=1)
        parts.append(
            (likelihood, diagonal * z, scale * diagonal**2, sums[:, :n] @ z, within)
        )
    likelihood, errors, variances, moves, within = map(
        np.array, zip(*parts, strict=True)
    )
    weights = menu.prior * np.exp(likelihood - likelihood.max())
    weights /= weights.sum()
    mean = weights @ moves
    between = (moves - mean) ** 2
    return weights @ errors, weights @ variances, mean, weights @ (within + between)


@pytest.mark.parametrize(("period", "lengths"), [(1, [2, 1, 60]), (4, [11, 3, 11, 7])])
def test_the_average_is_that_of_dense_gaussian_processes(period, lengths, rng):
    menu, lengths = menu_for(period), np.array(lengths)
    changes = 0.5 + rng.normal(size=(len(lengths), lengths.max()))
    changes *= np.arange(lengths.max()) < lengths[:, None]
    kernels = Kernels(menu, menu.prior, lengths.max(), 6)
    moments = kernels.average(changes, lengths, menu.prior)
    for row, length in enumerate(lengths):
        dense = dense_average(menu, changes[row, :length], 6)
        for found, wanted in zip(moments, dense, strict=False):
            assert_allclose(found[row, : len(wanted)], wanted, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("n_dates", [1, 2, 7, 39, 200])
@pytest.mark.parametrize(("n_terms", "n_exog"), [(0, 1), (3, 0), (4, 2)])
def test_the_regressions_algebra_is_the_dense_one(n_dates, n_terms, n_exog, rng):
    columns = rng.normal(size=(n_dates, n_terms))
    exog, weights = rng.normal(size=(n_exog, 3, n_dates)), rng.random((3, n_dates))
    design = Design(columns)
    places = np.linspace(0, design.n_knots - 1, n_dates)[:, None]
    ramps = (places - np.arange(design.n_knots - 1)).clip(0, 1) - 1
    theta, variances = 0.1 + rng.random((2, 3, design.n_knots + n_terms + n_exog))
    roots = design.covariance_root(weights, exog, variances)
    for i, root in enumerate(roots):
        X = np.hstack([np.ones((n_dates, 1)), ramps, columns, exog[:, i].T])
        hessian = X.T * weights[i] @ X + np.diag(1 / variances[i])
        assert_allclose(root.T @ root, np.linalg.inv(hessian), atol=1e-10)
        assert_allclose(design.logs(theta, exog)[i], X @ theta[i], atol=1e-10)
        assert_allclose(design.sums(weights, exog)[i], weights[i] @ X, atol=1e-10)


@pytest.mark.parametrize(
    ("history", "period", "wanted"),
    [
        (10 + 3 * np.arange(12), 4, [46, 49, 52, 55]),
        (-10 - 3 * np.arange(12), 1, [-46, -49, -52, -55]),
        (100 * 1.05 ** np.arange(-16, 0), 1, 100 * 1.05 ** np.arange(4)),
        ([10, 50, 90, 20, 10, 50], 4, [90, 20, 10, 50]),
    ],
)
def test_plain_patterns_are_continued(history, period, wanted):
    forecasts = ahead_of(fitted(history, period), 4).mean[0]
    assert_allclose(forecasts, wanted, atol=0.015 * np.abs(wanted).max())


@pytest.mark.parametrize("value", [0.0, 0.1, -7.0])
def test_a_constant_stays_exact_among_seasonal_series(value, rng):
    values = seasonal(rng)
    values[0] = value
    model = fitted(values, 12)
    assert (ahead_of(model, 20).mean[0] == value).all()
    assert (model.one_step()[0, 1:] == value).all()
    assert_allclose(ahead_of(model, 3).std[0], 0, atol=1e-12)


@pytest.mark.parametrize("n_points", [1, 2, 5])
def test_a_new_product_borrows_season_and_spread(n_points, rng):
    values = seasonal(rng)
    values[0] = 10 * PATTERN[:36]
    values[0, :-n_points] = np.nan
    model = fitted(values, 12)
    assert_allclose(ahead_of(model, 12).mean[0], 10 * PATTERN[36:], rtol=0.06)
    assert 0.2 < ahead_of(model, 1).std[0, 0] < 1


def test_a_series_keeps_its_own_ways_among_others(rng):
    values = seasonal(rng)
    values[0] = 100 + rng.normal(size=36)
    model = fitted(values, 12)
    assert_allclose(ahead_of(model, 12).mean[0], 100, atol=2)
    assert model.traits()[0, 1] < 0.5 < 0.99 < model.traits()[1:, 1].min()


def test_pooling_beats_series_on_their_own(rng):
    values = seasonal(rng, 20, 20)
    alone = np.vstack([ahead_of(fitted(row, 12), 6).mean for row in values[:, :14]])
    pooled = ahead_of(fitted(values[:, :14], 12), 6).mean
    assert rmse(pooled - values[:, 14:]) < min(0.9 * rmse(alone - values[:, 14:]), 10)


@pytest.mark.parametrize("walk", [0, 1])
@pytest.mark.parametrize("gaps", [0, 0.15])
def test_intervals_cover(walk, gaps, rng):
    noise = rng.normal(size=(2, 300, 24))
    values = 100 + noise[0] + walk * noise[1].cumsum(axis=1)
    values += np.tile(5 * rng.normal(size=(300, 4)), 6)
    model = fitted(np.where(rng.random((300, 20)) < gaps, np.nan, values[:, :20]), 4)
    errors = ahead_of(model, 4).mean - values[:, 20:]
    assert 0.85 < np.mean(np.abs(errors) < 1.645 * ahead_of(model, 4).std) < 0.95
    assert rmse(errors) < (2.8 if walk else 1.35)


def test_a_one_step_error_is_as_large_as_a_forecast_error(rng):
    values = 100 + rng.normal(size=(300, 25)).cumsum(axis=1)
    last = fitted(values).one_step()[:, -1]
    refitted = ahead_of(fitted(values[:, :-1]), 1).mean[:, 0]
    assert rmse(last - values[:, -1]) > 0.95 * rmse(refitted - values[:, -1])
    assert rmse(last - refitted) < 0.1


def test_intermittent_demand_is_forecast_at_its_mean(rng):
    model = fitted(10 * (rng.random((300, 24)) < 0.2), 12)
    forecasts = ahead_of(model, 6).mean
    assert forecasts.min() >= 0
    assert forecasts.mean() == pytest.approx(2, rel=0.08)
    assert ahead_of(model, 6).quantiles([0.01]).min() == 0


def test_a_missing_peak_is_still_forecast(rng):
    values = np.tile([10.0, 20, 90, 20], 5) + rng.normal(size=20)
    values[[6, 18, 19]] = np.nan
    assert_allclose(ahead_of(fitted(values, 4), 4).mean[0], [10, 20, 90, 20], atol=4)


def test_a_series_that_ends_early_is_forecast_further(rng):
    values = seasonal(rng, 3)
    early = fitted(np.pad(values, ((0, 0), (0, 3)), constant_values=np.nan), 12)
    assert_allclose(
        ahead_of(early, 2).mean, ahead_of(fitted(values, 12), 5).mean[:, 3:], rtol=2e-3
    )


def test_a_spike_is_ignored_but_a_yearly_peak_is_not(rng):
    values = 100 + rng.normal(size=(2, 36))
    values[0, 26] = 1000
    values[1, 2::12] = 1000
    forecasts = ahead_of(fitted(values, 12), 3).mean
    assert_allclose(forecasts, [[100, 100, 100], [100, 100, 1000]], rtol=0.06)


@pytest.mark.parametrize(("lasts", "wanted"), [(True, 200), (False, 100)])
def test_a_last_jump_lasts_if_those_of_the_others_did(lasts, wanted, rng):
    values = 100 + rng.normal(size=(30, 24))
    for row, date in enumerate(rng.integers(3, 18, 29), 1):
        values[row, date : None if lasts else date + 1] += 100
    values[0, -1] += 100
    assert ahead_of(fitted(values), 1).mean[0, 0] == pytest.approx(wanted, abs=20)


@pytest.mark.parametrize("period", [12, 70])
def test_a_long_history_has_every_one_step_forecast(period, rng):
    truth = 50 + 10 * np.sin(2 * np.pi * np.arange(2000 + period) / period)
    model = fitted(truth[:2000] + rng.normal(size=2000), period)
    assert rmse(model.one_step()[0, 2 * period :] - truth[2 * period : 2000]) < 1
    assert rmse(ahead_of(model, period).mean - truth[2000:]) < 1


@pytest.mark.parametrize("slope", [0, 5])
def test_effects_cost_little_more_than_knowing_them(slope, rng):
    exog = rng.normal(size=(60, 28, 4))
    exog[..., 1] = exog[..., 1].cumsum(axis=1)
    exog[..., 2] = 3
    exog[..., 3] = 1e9 * exog[..., 0]
    rest = 100 + rng.normal(size=(60, 28)) + np.tile(9 * rng.normal(size=(60, 4)), 7)
    lift = np.exp(slope / 100 * exog[..., 0])
    values = rest * lift
    model = fitted(values[:, :24], 4, exog[:, :24])
    known = ahead_of(fitted(rest[:, :24], 4), 4).mean - rest[:, 24:]
    assert rmse(ahead_of(model, 4, exog[:, 24:]).mean - values[:, 24:]) < 1.2 * rmse(
        known
    )


def test_order_and_units_do_not_matter_even_with_a_sample_of_voters(rng, monkeypatch):
    monkeypatch.setattr(_model, "_MOST_VOTERS", 7)
    monkeypatch.setattr(_levels, "_MOST_SAMPLED", 14)
    values = seasonal(rng, 20, 18)
    values[:5, :9] = values[7, 4] = np.nan
    order, units = rng.permutation(20), 10 ** rng.uniform(-150, 150, (20, 1))
    changed = answers(fitted(values[order] * units, 12)) / units
    assert_allclose(changed, answers(fitted(values, 12))[order], rtol=1e-7)


def test_series_outside_the_sample_get_their_own_effects(rng, monkeypatch):
    monkeypatch.setattr(_levels, "_MOST_SAMPLED", 8)
    lifts, flags = rng.uniform(0.2, 1, (30, 1)), 1.0 * (rng.random((30, 48, 1)) < 0.3)
    truth = 100 * PATTERN * (1 + lifts * flags[..., 0])
    values = truth[:, :36] * (1 + 0.01 * rng.normal(size=(30, 36)))
    model = fitted(values, 12, flags[:, :36])
    assert_allclose(model.effects(["x"])["lift of x"], lifts[:, 0], atol=0.04)
    assert_allclose(ahead_of(model, 12, flags[:, 36:]).mean, truth[:, 36:], rtol=0.05)
    # A longer horizon takes another pass, which must fit nothing again.
    longer = ahead_of(model, 24, np.tile(flags[:, 36:], (1, 2, 1))).mean
    assert_allclose(longer[:, :12], ahead_of(model, 12, flags[:, 36:]).mean)


def test_a_forecast_does_not_depend_on_the_horizon(rng):
    model = fitted(seasonal(rng), 12)
    near = answers(model)
    assert_allclose(ahead_of(model, 40).mean[:, :5], near[:, -10:-5])
    assert_allclose(answers(model), near)


CELLS = st.sampled_from([np.nan, 0, 0, 1, 1, 2.5, -3, 1e6]) | st.floats(0.01, 100)


@given(st.data(), st.integers(1, 4), st.integers(1, 14), st.sampled_from([1, 2, 4]))
def test_any_history_gets_finite_answers(data, n_series, n_dates, period):
    rows = st.lists(CELLS, min_size=n_dates, max_size=n_dates)
    rows = rows.filter(lambda row: not np.isnan(row).all())
    values = np.array([data.draw(rows) for _ in range(n_series)], dtype=float)
    exog = np.cos(np.arange(n_series * (n_dates + 3)) ** 2).reshape(n_series, -1, 1)
    past, ahead = (None, None)
    if data.draw(st.booleans()):
        past, ahead = exog[:, :n_dates], exog[:, n_dates:]
    before = values.copy()
    model = fitted(values, period, past)
    assert_array_equal(values, before)
    forecasts = ahead_of(model, 3, ahead).mean
    assert np.isfinite([forecasts, ahead_of(model, 3, ahead).std]).all()
    assert (forecasts[np.nanmin(values, axis=1) >= 0] >= 0).all()
    observed = ~np.isnan(values)
    assert np.isfinite(
        model.one_step()[:, 1:][observed[:, 1:] & observed[:, :-1]]
    ).all()
    assert np.isnan(model.one_step()[:, 1:][~observed[:, :-1]]).all()
