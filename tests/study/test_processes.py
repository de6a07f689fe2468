"""Moments of the generators, against figures from the paper's text."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sktime_mintit.study import _processes
from sktime_mintit.study._scenarios import draw

N = 40_000
SIGMA = np.array(
    [
        [int(digit) for digit in row]
        for row in [
            "53211111",
            "34211111",
            "22532111",
            "11343211",
            "11235321",
            "11123421",
            "11112253",
            "11111134",
        ]
    ]
)
NOISE_ROW = [11.75, -8.25, 8.75, -11.25, 11.25, -8.75, 8.25, -11.75]
# The paper's matrix depends only on the bits in which two leaves' numbers differ.
NOISE = np.array([[NOISE_ROW[i ^ j] for j in range(8)] for i in range(8)])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def white(monkeypatch):
    """Make every ARIMA model white noise, which lays the innovations bare."""
    monkeypatch.setattr(_processes, "draw_arima", lambda *_: ([], 0, []))


def test_orders_and_coefficients_are_uniform_on_the_papers_ranges(rng):
    models = [_processes.draw_arima(rng, 2, 1) for _ in range(4000)]
    ars, ds, mas = zip(*models, strict=True)
    assert_allclose(np.bincount(ds) / 4000, [0.5, 0.5], atol=0.03)
    for drawn, limit in ((ars, lambda c: 0.9 - c), (mas, lambda c: (0.9 + c) / 3.2)):
        assert_allclose(np.bincount(list(map(len, drawn))) / 4000, 1 / 3, atol=0.03)
        last = [c[-1] for c in drawn if c]
        assert_allclose(np.quantile(last, [0, 0.5, 1]), [0.5, 0.6, 0.7], atol=0.01)
        first = [c[0] / limit(c[1]) for c in drawn if len(c) == 2]
        assert_allclose(np.quantile(first, [0, 0.5, 1]), [-1, 0, 1], atol=0.07)


def test_inverting_the_drawn_model_gives_white_noise(rng, monkeypatch):
    monkeypatch.setattr(
        _processes, "draw_arima", lambda *_: ([0.2, 0.6], 1, [-0.3, 0.5])
    )
    [y] = _processes.arima(rng, np.array([[4.0]]), N)
    shocks = lfilter([1, -0.2, -0.6], [1, -0.3, 0.5], np.diff(y))
    covariances = [np.mean(shocks * np.roll(shocks, lag)) for lag in range(4)]
    assert_allclose(covariances, [4, 0, 0, 0], atol=0.1)


def test_autoregressions_are_stationary_from_the_first_date(rng, monkeypatch):
    monkeypatch.setattr(_processes, "draw_arima", lambda *_: ([0.7], 0, []))
    first = _processes.arima(rng, np.eye(1000), 1)
    assert first.var() == pytest.approx(1 / (1 - 0.49), rel=0.12)


@pytest.mark.parametrize(
    "scenario, expected", [("correlation", SIGMA), ("smoothing", NOISE + np.eye(8))]
)
def test_covariance_of_the_leaves(white, scenario, expected):
    leaves = draw(scenario, N, 1, 0)[7:]
    assert_allclose(leaves.mean(axis=1), 0, atol=0.06)
    assert_allclose(np.cov(leaves), expected, atol=0.02 * expected.max())


def test_degenerate_keeps_the_sum_of_the_deleted_leaves(white):
    assert draw("degenerate", N, 1, 0)[6].var() == pytest.approx(5 + 4 + 6, rel=0.03)


def test_lengths_has_the_noise_of_smoothing(white):
    last = np.hstack([draw("lengths", 120, 1, rep)[:, -15:] for rep in range(300)])
    assert_allclose(np.cov(last[7:]), NOISE + np.eye(8), atol=0.8)
    assert last[0].var() == pytest.approx(8, rel=0.08)


def test_noise_of_the_large_tree_cancels_level_by_level(monkeypatch):
    monkeypatch.setattr(_processes, "arima", lambda *_: 0)
    levels = np.split(draw("large", 10_000, 1, 0), [1, 7, 31, 127])
    # Alternating signs cancel in fours: each term is gone one level above its run.
    variances = [level.var() for level in levels]
    assert_allclose(variances, [0, 0, 0.4, 0.425, 0.427], rtol=0.05, atol=1e-20)


def test_trend_has_the_papers_variances(rng):
    trend = _processes.local_linear_trend(rng, N, 41)
    changes = np.diff(trend)
    assert trend[:, 0].var() == pytest.approx(1 + 1 + 0.007 + 2, rel=0.03)
    assert np.diff(changes).var() == pytest.approx(2 * 2 + 0.007, rel=0.01)
    slope_variance = np.mean(changes[:, -1] * changes[:, -2])
    assert slope_variance == pytest.approx(1 + 40 * 0.007, abs=0.06)


def test_seasonal_effects_sum_to_white_noise(rng):
    [season] = _processes.quarterly_season(rng, 1, N)
    sums = np.convolve(season, np.ones(4), "valid")
    assert_allclose([sums.var(), np.mean(sums[1:] * sums[:-1])], [7, 0], atol=0.2)


def test_seasonality_adds_trend_season_and_errors(white):
    leaves = draw("seasonality", N, 1, 0)[7:]
    yearly_changes = np.diff(leaves[:, 4:] - leaves[:, :-4])
    # Level shocks twice, slope shocks four times, the season's filter (1, -2, 1).
    expected = (2 * 2 + 4 * 0.007 + 6 * 7) * np.eye(8) + 4 * SIGMA
    assert_allclose(np.cov(yearly_changes), expected, atol=2)
