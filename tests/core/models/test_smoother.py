from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktime_mintit.core.models import _smoother
from sktime_mintit.core.models._smoother import one_step_errors


def mixed_series(n_series, n_dates, period=4):
    rng = np.random.default_rng(0)
    noise, steps = rng.normal(size=(2, n_series, n_dates))
    walk, slope, swing = 2 * rng.integers(2, size=(3, n_series, 1))
    dates = np.arange(n_dates)
    season = np.cos(2 * np.pi * dates / period)
    return 50 + noise + walk * steps.cumsum(axis=1) + slope * dates + 4 * swing * season


def recursion_errors(values, alpha, beta, gamma, states):
    level, slope, *season = states
    errors = []
    for value in values:
        error = value - level - slope - season[0]
        level, slope = level + slope + alpha * error, slope + beta * error
        season = [*season[1:], season[0] + gamma * error]
        errors.append(error)
    return np.array(errors)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(
    ("alpha", "beta", "gamma", "cycle"),
    [(0.3, None, 0, 1), (0.5, 0.2, 0, 1), (0.3, None, 0.4, 4), (0.5, 0.2, 0.3, 4)],
)
def test_filter_equals_the_ets_recursion(alpha, beta, gamma, cycle, dense):
    [values] = mixed_series(1, 20)
    weights = alpha, beta or 0.0, gamma
    states = np.eye(2 + cycle)
    free = np.delete(states, 1, axis=0) if beta is None else states
    start_up = np.array([recursion_errors(0 * values, *weights, s) for s in free]).T
    errors = recursion_errors(values, *weights, np.zeros(2 + cycle))
    expected = errors - start_up @ np.linalg.lstsq(start_up, errors, rcond=1e-10)[0]

    smoother = _smoother._smoother(alpha, beta, gamma, cycle)
    errors_of = _smoother._error_function(smoother, len(values), dense)
    assert_allclose(errors_of(values[None])[0], expected, atol=1e-9)


@pytest.mark.parametrize("period", [4, 12, 52])
def test_errors_recover_the_noise_under_a_trend_and_a_season(period):
    dates = np.arange(20 * period)
    noise = np.random.default_rng(1).normal(size=len(dates))
    values = noise + 0.5 * dates + 10 * (dates % period)
    assert np.std(one_step_errors(values[None], period)[0] - noise) < 0.4
    assert np.std(one_step_errors(values[None], 1)[0] - noise) > 5


def test_errors_of_a_random_walk_are_its_steps():
    steps = np.random.default_rng(2).normal(size=300)
    errors = one_step_errors(steps.cumsum()[None], 1)[0]
    assert_allclose(errors[1:], steps[1:], atol=0.15)


def test_errors_do_not_add_up():
    leaves = mixed_series(6, 24)
    errors = one_step_errors(np.vstack([leaves.sum(axis=0), leaves]), 4)
    assert np.std(errors[0] - errors[1:].sum(axis=0)) > 0.1 * np.std(errors[0])


@pytest.mark.parametrize("unit", [1e-150, -3.7, 1e150])
def test_errors_follow_the_unit_and_ignore_the_level(unit):
    values = mixed_series(40, 24)
    errors = one_step_errors(unit * (values + 1000), 4) / unit
    assert_allclose(errors, one_step_errors(values, 4), atol=1e-8)


def test_a_series_is_smoothed_alone_wherever_it_starts_and_ends(monkeypatch):
    monkeypatch.setattr(_smoother, "chunks", partial(_smoother.chunks, cells=100))
    values = mixed_series(40, 24)
    values[::5, :9] = values[1::10, -9:] = values[2, :21] = np.nan
    before = values.copy()
    errors = one_step_errors(values, 4)
    assert_array_equal(values, before)
    assert_array_equal(np.isnan(errors), np.isnan(values))
    for row, row_errors in zip(values, errors, strict=True):
        present = ~np.isnan(row)
        alone = one_step_errors(row[None, present], 4)[0]
        assert_allclose(row_errors[present], alone, atol=1e-9)


def test_a_gap_has_no_errors_and_spoils_no_others():
    values = 100 + np.random.default_rng(3).normal(size=(1, 30))
    values[0, 10:13] = np.nan
    errors = one_step_errors(values, 4)
    assert_array_equal(np.isnan(errors), np.isnan(values))
    assert np.nanmax(np.abs(errors)) < 5


@pytest.mark.parametrize("n_dates", [2, 3, 5, 30])
def test_only_a_constant_series_has_zero_errors(n_dates):
    dates = np.arange(n_dates)
    values = np.array([0 * dates, 0 * dates + 0.1, dates, dates % 2])
    errors = one_step_errors(values, 2)
    assert_array_equal(errors[:2], 0.0)
    assert (np.abs(errors[2:]).max(axis=1) > 1e-3).all()


def test_a_series_of_one_point_or_none_has_no_errors():
    values = np.array([[np.nan, np.nan, 1.0], [np.nan, np.nan, np.nan]])
    assert np.isnan(one_step_errors(values, 1)).all()
