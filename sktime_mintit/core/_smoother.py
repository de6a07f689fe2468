"""Stand-in residuals: the one-step errors of an exponential smoother per series.

With its weights fixed, an additive ETS model is a linear filter, and its errors are
linear in the initial states. So a grid of weights and one projection per grid point
fit all series at once, with no optimiser.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

_LEVEL_WEIGHTS = (0.0, 0.15, 0.3, 0.5, 0.75, 1.0)
_CHUNK_SIZE = 2**18  # values held at once by each working array
_EXACT_FIT = 1e-16  # mean squared error, for a series scaled to [-1, 1]


class _Smoother(NamedTuple):
    """The filter ``errors = ar(L) / ma(L) values``, and its parameter count."""

    ar: np.ndarray
    ma: np.ndarray
    n_parameters: int


def one_step_errors(values: np.ndarray, period: int) -> np.ndarray:
    """Return the in-sample errors of the smoother that AICc picks for each series.

    Parameters
    ----------
    values : ndarray of shape (n_series, n_dates)
        NaN where a series has no observation.
    period : int
        Length of the seasonal cycle, or 1 if unknown.

    Returns
    -------
    ndarray of shape (n_series, n_dates)
        Actual minus fitted. NaN where ``values`` is, and for a series of one point.
        Exactly zero for a constant series, and for no other.
    """
    values = np.asarray(values, dtype=float)
    errors = np.full(values.shape, np.nan)
    observed = np.isfinite(values)
    usable = np.flatnonzero(observed.sum(axis=1) >= 2)
    if not usable.size:
        return errors
    starts = observed.argmax(axis=1)
    lengths = values.shape[1] - observed[:, ::-1].argmax(axis=1) - starts
    usable = usable[np.argsort(lengths[usable], kind="stable")]
    for group in np.split(usable, np.flatnonzero(np.diff(lengths[usable])) + 1):
        length = lengths[group[0]]
        step = max(1, _CHUNK_SIZE // length)
        for first in range(0, len(group), step):
            rows = group[first : first + step, None]
            span = rows, starts[rows] + np.arange(length)
            errors[span] = _best_errors(_bridge_gaps(values[span]), period)
    errors[~observed] = np.nan
    return errors


def _bridge_gaps(values: np.ndarray) -> np.ndarray:
    """Carry the last observation over each gap."""
    dates = np.where(np.isfinite(values), np.arange(values.shape[1]), 0)
    return np.take_along_axis(values, np.maximum.accumulate(dates, axis=1), axis=1)


def _best_errors(values: np.ndarray, period: int) -> np.ndarray:
    length = values.shape[1]
    values = values - values[:, :1]
    scale = np.abs(values).max(axis=1, keepdims=True)
    values /= np.where(scale > 0, scale, 1.0)
    best = values - values.mean(axis=1, keepdims=True)
    best_aicc = np.full(len(values), np.inf)
    for smoother in _smoothers(length, period):
        errors = _errors(smoother, values)
        mse = np.einsum("it,it->i", errors, errors) / length
        k = smoother.n_parameters
        aicc = np.log(np.maximum(mse, _EXACT_FIT)) + 2 * k / (length - k - 1)
        # An exact fit would pin a forecast that another model made.
        better = (aicc < best_aicc - 1e-9) & (mse > _EXACT_FIT)
        best[better] = errors[better]
        best_aicc[better] = aicc[better]
    return best * scale


def _errors(smoother: _Smoother, values: np.ndarray) -> np.ndarray:
    """Return the errors under the least-squares initial states."""
    impulses = np.eye(len(smoother.ar) - 1, values.shape[1])
    start_up, _ = np.linalg.qr(lfilter([1.0], smoother.ma, impulses).T)
    errors = lfilter(smoother.ar, smoother.ma, values)
    return errors - (errors @ start_up) @ start_up.T


def _smoothers(length: int, period: int) -> Iterator[_Smoother]:
    """Yield the grid of models that ``length`` points can support."""
    for cycle in (1, period) if 1 < period <= length // 2 else (1,):
        for alpha in _LEVEL_WEIGHTS:
            for beta, phi in ((0.0, 0.0), (0.0, 1.0)):
                smoother = _smoother(alpha, beta, phi, 0.0, cycle)
                if smoother.n_parameters + 1 < length:
                    yield smoother


def _smoother(
    alpha: float, beta: float, phi: float, gamma: float, cycle: int
) -> _Smoother:
    """Write ETS(A, Ad, A) as a filter; phi 0 is no trend and cycle 1 no season."""
    trend = np.array([1.0, -phi] if phi else [1.0])
    ar = np.convolve(trend, np.r_[1.0, np.zeros(cycle - 1), -1.0])
    ma = ar.copy()
    ma[1:] += alpha * np.convolve(trend, np.ones(cycle))
    ma[1 : cycle + 1] += beta * phi
    ma[cycle:] += gamma * trend
    n_weights = 1 + (phi > 0) + (0 < phi < 1) + (cycle > 1)
    n_states = len(ar) - 1
    return _Smoother(ar, ma, n_weights + n_states + 1)
