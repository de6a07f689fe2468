"""Series as growth: on a log scale, and relative to the growth that they share."""

import numpy as np

from ..._arrays import Floats, chunks, divide_or_zero

# A constant is added to a series until its largest value is at most this many times
# its smallest. Logs of values near zero would be all noise.
_WIDEST_RATIO = 4.0
# Beyond this multiple of the largest value, growth is linear, so that none explodes.
_COMPOUND_UP_TO = 2.0
_MOST_SKEW = 0.15
_NOISE_FLOOR = 0.25  # times the median noise: no smooth series speaks for all


class LogScale:
    """The logs of some series, of which those with a negative value have none.

    Attributes
    ----------
    usable : (series, 1) which have logs.
    logs : (series, dates), zero for the others.
    loadings : (series, 1) how far the logs move when the series grows by one part.
    """

    def __init__(self, values: Floats) -> None:
        low = np.fmin.reduce(values, axis=1, keepdims=True)
        high = np.fmax.reduce(values, axis=1, keepdims=True)
        self.usable = (low >= 0) & (high > 0)
        self._shift = np.maximum(high - _WIDEST_RATIO * low, 0) / (_WIDEST_RATIO - 1)
        self.logs = np.log(np.where(self.usable, values + self._shift, 1 + 0 * values))
        self._top = np.log(np.where(self.usable, high + self._shift, 1))
        self._top += np.log(_COMPOUND_UP_TO)
        mean = np.nanmean(values, axis=1, keepdims=True)
        self.loadings = divide_or_zero(mean * self.usable, mean + self._shift)

    def back(self, logs: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Return means and variances, from those of their logs."""
        # The mean is above the median, and only means add up.
        logs = logs + np.minimum(variances / 2, _MOST_SKEW)
        slopes = np.exp(np.minimum(logs, self._top))
        values = slopes * (1 + np.maximum(logs - self._top, 0)) - self._shift
        return values, variances * slopes**2


def shared_growth(values: Floats) -> Floats:
    """Return the running sum of the mean change in logs; quiet series count for more.

    It is NaN outside the dates of the series that count, and zero if none does.
    """
    noise = np.zeros(len(values))
    for block in chunks(*values.shape):
        scale = LogScale(values[block])
        changes = np.diff(scale.logs)
        counts = np.count_nonzero(~np.isnan(changes), axis=1)
        means = divide_or_zero(np.nansum(changes, axis=1), counts)
        squares = np.nansum((changes - means[:, None]) ** 2, axis=1)
        spread = np.sqrt(divide_or_zero(squares, np.maximum(counts - 1, 0)))
        noise[block] = divide_or_zero(spread * (spread > 1e-12), scale.loadings[:, 0])
    total, weight = np.zeros((2, values.shape[1] - 1))
    if noise.any():
        floor = _NOISE_FLOOR * np.median(noise[noise > 0])
        weights = (noise > 0) / (noise + floor)
        for block in chunks(*values.shape):
            scale = LogScale(values[block])
            changes = np.diff(scale.logs)
            total += weights[block] @ np.nan_to_num(changes)
            weight += (weights[block] * scale.loadings[:, 0]) @ ~np.isnan(changes)
    path = np.append(0, divide_or_zero(total, weight).cumsum())
    if len(known := np.flatnonzero(weight)):
        path[: known[0]] = path[known[-1] + 2 :] = np.nan
    return path
