"""The random processes behind the leaves. Arrays are series by dates."""

import numpy as np
from scipy.signal import lfilter

# The slowest autoregression drawn has a root of 0.94, and 0.94 ** 200 is about 4e-6.
_BURN_IN = 200

INNOVATION_COVARIANCE = np.array(
    [
        [5, 3, 2, 1, 1, 1, 1, 1],
        [3, 4, 2, 1, 1, 1, 1, 1],
        [2, 2, 5, 3, 2, 1, 1, 1],
        [1, 1, 3, 4, 3, 2, 1, 1],
        [1, 1, 2, 3, 5, 3, 2, 1],
        [1, 1, 1, 2, 3, 4, 2, 1],
        [1, 1, 1, 1, 2, 2, 5, 3],
        [1, 1, 1, 1, 1, 1, 3, 4],
    ],
    dtype=float,
)

# Per term: the length of a run of leaves with one sign, and the variance at a leaf.
SMALL_NOISE = ((1, 10.0), (2, 6 / 4), (4, 4 / 16))
LARGE_NOISE = ((1, 0.4), (4, 1 / 40), (16, 1 / 640))


def draw_arima(
    rng: np.random.Generator, max_order: int, max_d: int
) -> tuple[list[float], int, list[float]]:
    """Draw AR coefficients, a number of differences and MA coefficients."""
    p, q = rng.integers(max_order + 1, size=2)
    d = int(rng.integers(max_d + 1))
    ar = [rng.uniform(0.5, 0.7)] if p else []
    ma = [rng.uniform(0.5, 0.7)] if q else []
    if p == 2:
        ar.insert(0, rng.uniform(-1, 1) * (0.9 - ar[0]))
    if q == 2:
        ma.insert(0, rng.uniform(-1, 1) * (0.9 + ma[0]) / 3.2)
    return ar, d, ma


def arima(
    rng: np.random.Generator,
    covariance: np.ndarray,
    length: int,
    max_order: int = 2,
    max_d: int = 1,
) -> np.ndarray:
    """Simulate one randomly drawn ARIMA model per row of the innovation covariance."""
    shocks = rng.standard_normal((len(covariance), _BURN_IN + length))
    series = []
    for innovations in np.linalg.cholesky(covariance) @ shocks:
        ar, d, ma = draw_arima(rng, max_order, max_d)
        arma = lfilter([1, *ma], [1, *np.negative(ar)], innovations)[_BURN_IN:]
        series.append(arma.cumsum() if d else arma)
    return np.array(series)


def cancelling_noise(
    rng: np.random.Generator,
    terms: tuple[tuple[int, float], ...],
    n_leaves: int,
    length: int,
) -> np.ndarray:
    """Simulate white noise of which one term vanishes at each level up the tree."""
    noise = np.zeros((n_leaves, length))
    for run, variance in terms:
        signs = (-1.0) ** (np.arange(n_leaves) // run)
        noise += np.outer(signs, rng.normal(0, np.sqrt(variance), length))
    return noise


def local_linear_trend(rng: np.random.Generator, n: int, length: int) -> np.ndarray:
    """Simulate random walks whose slopes are random walks too."""
    first_level, first_slope = rng.standard_normal((2, n, 1))
    slope = first_slope + rng.normal(0, np.sqrt(0.007), (n, length)).cumsum(axis=1)
    return first_level + (slope + rng.normal(0, np.sqrt(2), (n, length))).cumsum(axis=1)


def quarterly_season(rng: np.random.Generator, n: int, length: int) -> np.ndarray:
    """Simulate seasonal effects whose sum over any four quarters is white noise."""
    season = np.hstack(
        [rng.standard_normal((n, 3)), rng.normal(0, np.sqrt(7), (n, length))]
    )
    for t in range(3, length + 3):
        season[:, t] -= season[:, t - 3 : t].sum(axis=1)
    # The three starting values belong to dates 0, 1 and 2; the series begins at 1.
    return season[:, 1 : length + 1]


def correlated_leaves(rng: np.random.Generator, length: int) -> np.ndarray:
    """Simulate 8 ARIMA series with correlated innovations."""
    return arima(rng, INNOVATION_COVARIANCE, length)


def noisy_leaves(rng: np.random.Generator, length: int) -> np.ndarray:
    """Simulate 8 independent ARIMA series under noise that cancels in their total."""
    return arima(rng, np.eye(8), length) + cancelling_noise(rng, SMALL_NOISE, 8, length)


def seasonal_leaves(rng: np.random.Generator, length: int) -> np.ndarray:
    """Simulate 8 series of trend, quarterly season and correlated ARMA errors."""
    return (
        local_linear_trend(rng, 8, length)
        + quarterly_season(rng, 8, length)
        + arima(rng, INNOVATION_COVARIANCE, length, max_order=1, max_d=0)
    )


def many_noisy_leaves(rng: np.random.Generator, length: int) -> np.ndarray:
    """Simulate 384 independent ARIMA series under noise that cancels up the tree."""
    signal = arima(rng, np.eye(384), length)
    return signal + cancelling_noise(rng, LARGE_NOISE, 384, length)
