"""Forecast the level of each series by an average over exponential smoothers.

They are weighed by how well they forecast the history, apart for each of a few lags.
So a level can follow the last values at first, and return to the long run later.
"""

import numpy as np
from scipy.signal import lfilter

from ..._arrays import Floats, Ints, row_dots
from ._kernels import mixture, probabilities
from ._rows import recency, row_means

LAGS = np.array([1, 3, 8, 20])
_RATES = np.array([0.003, 0.02, 0.06, 0.15, 0.3, 0.55, 0.9])
# Each of the quicker smoothers also competes when pulled this far back to a slow one.
_PULL = 0.4
_MOST_ORIGINS, _HALF_LIFE = 160, 100
# Added to the values, as a share of their mean, so that a zero forecast can be scored.
FLOOR = 0.03


def lags_for(n_dates: int) -> Ints:
    """Return the lags that a history is long enough to judge."""
    return LAGS[(LAGS == 1) | (n_dates >= 3 * LAGS)]


def by_step(lags: Ints, n_steps: int) -> Floats:
    """Return the (lags, steps) matrix that interpolates from lags to steps."""
    steps = np.log(np.arange(1, n_steps + 1))
    return np.array([np.interp(steps, np.log(lags), x) for x in np.eye(len(lags))])


class Smoothers:
    """The candidates for some series, and how well each has done.

    Attributes
    ----------
    likelihoods : (lags, series, candidates).
    """

    def __init__(self, values: Floats, exposure: Floats, lags: Ints) -> None:
        """Smooth values of at least zero, which are a level times ``exposure``."""
        seen = ~np.isnan(values)
        both = np.array([np.where(seen, values, 0), exposure * seen])
        self._paths = np.empty((len(_RATES), *values.shape))
        with np.errstate(invalid="ignore", divide="ignore"):
            for path, rate in zip(self._paths, _RATES, strict=True):
                sums, exposures = lfilter([1], [1, rate - 1], both)
                np.divide(sums, exposures, out=path)
        # After very long without a value, a quick smoother has forgotten everything.
        np.copyto(self._paths[1:], self._paths[0], where=~np.isfinite(self._paths[1:]))
        identity = np.eye(len(_RATES))
        self._candidates = np.vstack(
            [identity, (1 - _PULL) * identity[3:] + _PULL * identity[1]]
        )
        sizes = row_means(values)
        sizes[sizes == 0] = 1
        width = _MOST_ORIGINS + lags[-1]
        recent = self._paths[..., -width:]
        pulled = np.einsum("ck,kst->cst", self._candidates[len(_RATES) :], recent)
        paths = [*recent, *pulled]
        values, exposure = values[:, -width:] / sizes, exposure[:, -width:] / sizes
        self.likelihoods = np.array(
            [_likelihoods(values, exposure, paths, lag) for lag in lags]
        )

    def vote(self) -> Floats:
        """Return the (lags, candidates) prior that the series vote for."""
        default = np.full(len(self._candidates), 1 / len(self._candidates))
        return np.array([mixture(default, x) for x in self.likelihoods])

    def levels(self, priors: Floats) -> Floats:
        """Return, by series, lag and date, the level to forecast from that date.

        ``priors`` is (series, lags, candidates).
        """
        weights = self.likelihoods.transpose(1, 0, 2) * priors
        weights /= weights.sum(axis=2, keepdims=True)
        return np.asarray(weights @ self._candidates @ self._paths.transpose(1, 0, 2))


def _likelihoods(
    values: Floats, exposure: Floats, paths: list[Floats], lag: int
) -> Floats:
    """Judge each candidate's path by Poisson deviance of unknown scale."""
    actual = values[:, lag:] + FLOOR
    known = ~np.isnan(actual + paths[0][:, :-lag])
    actual = np.where(known, actual, 1)
    weights = actual * recency(actual.shape[1], _HALF_LIFE)
    # Where a value or its forecast is not known, the ratio of the two is 1.
    slopes = np.where(known, exposure[:, lag:] / actual, 0)
    intercepts = np.where(known, FLOOR / actual, 1)
    losses = np.empty((len(values), len(paths)))
    for loss, path in zip(losses.T, paths, strict=True):
        ratios = np.fmax(path[:, :-lag] * slopes, 0) + intercepts
        loss[:] = row_dots(ratios - 1 - np.log(ratios), weights)
    # Errors over a longer lag overlap, and so count for less.
    counts = known.sum(axis=1, keepdims=True).clip(max=_MOST_ORIGINS) / np.sqrt(lag)
    return probabilities(-counts / 2 * np.log(np.maximum(losses, 1e-12)))
