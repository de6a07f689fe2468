"""Stand-in residuals: the one-step errors of an exponential smoother per series.

With its weights fixed, an additive ETS model is a linear filter, and its errors are
linear in the initial states. So a grid of weights and one projection per grid point
fit all series at once, with no optimiser.

What matters for reconciliation is which series get a trend or a season, as their
errors then stop adding up. Parameters are therefore counted as automatic ETS counts
them: an AICc penalty 20% higher or lower lost MinT a quarter to a half of its gain.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._arrays import chunks
from .._missing import carried_forward, spans

_LEVEL_WEIGHTS = (0.0, 0.15, 0.3, 0.5, 0.75, 1.0)
_TREND_SHARES = (None, 0.0, 0.4)  # beta / alpha; None is no trend
_SEASON_SHARES = (0.0, 0.6)  # gamma / (1 - alpha)
_LONGEST_CYCLE = 53  # each date of a cycle is a state, and the cost is their square
_LONGEST_DENSE = 128  # up to this length a matrix product beats the recursion
_EXACT_FIT = 1e-16  # mean squared error, for a series scaled to [-1, 1]


class _Smoother(NamedTuple):
    """The filter ``errors = ar(L) / ma(L) values``, and its parameter count."""

    ar: np.ndarray
    ma: np.ndarray
    n_parameters: int


_ErrorFunction = Callable[[np.ndarray], np.ndarray]


def one_step_errors(values: np.ndarray, period: int) -> np.ndarray:
    """Return the in-sample errors of the smoother that AICc picks for each series.

    Parameters
    ----------
    values : ndarray of shape (n_series, n_dates)
        NaN where a series has no observation.
    period : int
        Length of the seasonal cycle, or 1 if unknown. A season is tried for a series
        with two full cycles, of at most 53 dates each.

    Returns
    -------
    ndarray of shape (n_series, n_dates)
        Actual minus fitted. NaN where ``values`` is, and for a series of one point.
        Exactly zero for a constant series, and for no other.
    """
    values = np.asarray(values, dtype=float)
    errors = np.full(values.shape, np.nan)
    observed = ~np.isnan(values)
    usable = np.flatnonzero(observed.sum(axis=1) >= 2)
    if not usable.size:
        return errors
    starts, ends = spans(values)
    lengths = ends + 1 - starts
    usable = usable[np.argsort(lengths[usable], kind="stable")]
    for group in np.split(usable, np.flatnonzero(np.diff(lengths[usable])) + 1):
        length = lengths[group[0]]
        models = _models(length, period, len(group))
        for chunk in chunks(len(group), length):
            rows = group[chunk, None]
            span = rows, starts[rows] + np.arange(length)
            (complete,) = carried_forward([values[span]], observed[span])
            errors[span] = _best_errors(complete, models)
    errors[~observed] = np.nan
    return errors


def _best_errors(
    values: np.ndarray, models: list[tuple[_ErrorFunction, float]]
) -> np.ndarray:
    values = values - values[:, :1]
    scale = np.abs(values).max(axis=1, keepdims=True)
    values /= np.where(scale > 0, scale, 1.0)
    # The mean serves series that are constant or too short for AICc.
    best = values - values.mean(axis=1, keepdims=True)
    best_loss = np.full(len(values), np.inf)
    for errors_of, penalty in models:
        errors = errors_of(values)
        mse = np.einsum("it,it->i", errors, errors) / values.shape[1]
        # Rounding must not break ties, and an exact fit would pin a forecast that
        # another model made.
        better = (mse * penalty < best_loss * (1 - 1e-7)) & (mse > _EXACT_FIT)
        best[better] = errors[better]
        best_loss[better] = mse[better] * penalty
    return best * scale


def _models(
    length: int, period: int, n_series: int
) -> list[tuple[_ErrorFunction, float]]:
    """Return the models that ``length`` points support, with AICc's factor on MSE."""
    smoothers = _grid(1)
    if 1 < period <= min(length // 2, _LONGEST_CYCLE):
        smoothers += _grid(period)
    dense = length <= min(n_series, _LONGEST_DENSE)
    return [
        (_error_function(smoother, length, dense), np.exp(2 * k / (length - k - 1)))
        for smoother in smoothers
        if (k := smoother.n_parameters) + 1 < length
    ]


def _error_function(smoother: _Smoother, length: int, dense: bool) -> _ErrorFunction:
    """Return the map from values to errors under the least-squares initial states."""
    impulses = np.eye(len(smoother.ar) - 1, length)
    start_up, _ = np.linalg.qr(lfilter([1.0], smoother.ma, impulses).T)

    def errors_of(values: np.ndarray) -> np.ndarray:
        errors = lfilter(smoother.ar, smoother.ma, values)
        return errors - (errors @ start_up) @ start_up.T

    if not dense:
        return errors_of
    matrix = errors_of(np.eye(length))
    return lambda values: values @ matrix


@lru_cache
def _grid(cycle: int) -> tuple[_Smoother, ...]:
    """Return the distinct, stable smoothers with this period; 1 means no season."""
    weights = dict.fromkeys(
        (alpha, None if trend is None else trend * alpha, season * (1 - alpha))
        for alpha, trend, season in product(
            _LEVEL_WEIGHTS, _TREND_SHARES, _SEASON_SHARES if cycle > 1 else (0.0,)
        )
    )
    smoothers = (_smoother(*point, cycle) for point in weights)
    return tuple(s for s in smoothers if np.all(np.abs(np.roots(s.ma)) < 1 + 1e-6))


def _smoother(alpha: float, beta: float | None, gamma: float, cycle: int) -> _Smoother:
    """Write additive ETS as a filter, with no trend if ``beta`` is None."""
    trend = np.array([1.0] if beta is None else [1.0, -1.0])
    ar = np.convolve(trend, np.r_[1.0, np.zeros(cycle - 1), -1.0])
    ma = ar.copy()
    ma[1:] += alpha * np.convolve(trend, np.ones(cycle))
    ma[1 : cycle + 1] += beta or 0.0
    ma[cycle:] += gamma * trend
    n_weights = len(trend) + (cycle > 1)
    n_states = len(ar) - 1
    return _Smoother(ar, ma, n_weights + n_states + 1)  # the last is the variance
