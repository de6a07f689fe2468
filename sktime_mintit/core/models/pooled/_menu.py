"""The menu of kernels: every sum of a short-term part, a trend and a season.

Each part has stationary changes, so a kernel is the autocovariance of those changes.
Variances are relative to that of the short-term part. Stored priors are indexed by this
menu, so its kernels and their order must not change.
"""

from functools import lru_cache

import numpy as np

from ..._arrays import Floats

TRAITS = ("trend", "season", "moving_level")

# The share of a random walk, the persistence of the rest, and the prior weight.
_SHORT_TERM = [
    (0, 0, 1),
    (0.15, 0, 1),
    (1, 0, 1),
    (0.02, 0, 1),
    (0.5, 0, 1),
    (0, 0.7, 1),
]
# The variance and persistence of a changing slope, the variance of a fixed one, and
# the prior weight.
_TRENDS = [
    (0, 0, 0, 5),
    (0.01, 0.9, 0, 1),
    (0.02, 0.9, 0.3, 1),
    (300, 0.98, 0, 1),
    (0.1, 0.8, 0, 1),
    (0.001, 0.9, 0.03, 1),
    (0.3, 0.7, 0.3, 1),
    (0.3, 0.8, 3, 1),
    (3, 0.7, 3, 1),
    (10, 0.9, 10, 1),
    (1, 0.9, 1000, 0.2),
]
# The variance of a pattern, its persistence over a cycle, the power by which its
# harmonics fall, and the prior weight.
_SEASONS = [
    (0, 1, 0, 4),
    (1, 0.98, 2, 1),
    (10, 0.98, 1.5, 1),
    (300, 0.999, 1, 1),
    (0.15, 1, 1, 1),
    (0.6, 1, 0, 1),
    (2, 1, 0, 1),
    (3, 0.95, 0, 1),
    (8, 1, 0, 1),
    (40, 0.997, 0, 1),
    (200, 0.98, 1, 0.5),
]
# Seasons that are nearly a sine. Without them, one cycle of it would pass for a trend.
_WAVES, _SHORTEST_WAVE = [(20, 1, 4, 1), (1000, 1, 8, 1)], 5
# Weaker parts cannot be told from noise in a short series, and count as no trait.
_LEAST_TRAITS = 0.02, 0.5, 0.1
# The cost grows with the square of the cycle, so a longer one than this gets only the
# first few of each part. Only models of format 2 have such cycles.
_LONGEST_FULL_CYCLE, _FEW = 60, 4
# For the same reason, a longer cycle than this votes on the first few of each part.
_LONGEST_SEARCHED, _FIRST_FEW = 24, (4, 3, 6)
_LEAST_WINDOW, _CYCLES_IN_WINDOW = 120, 3


class Menu:
    """The kernels for one length of cycle.

    Attributes
    ----------
    window : how many of a series' last changes it is judged and forecast by.
    prior : (kernels,) their probabilities before any series is seen.
    traits : (kernels, `TRAITS`) what each has.
    candidates : the kernels that series vote on.
    """

    def __init__(self, period: int) -> None:
        self.period = period
        self.window = max(_LEAST_WINDOW, _CYCLES_IN_WINDOW * period)
        most = _FEW if period > _LONGEST_FULL_CYCLE else None
        seasons = _SEASONS[: most if period > 1 else 1]
        seasons += _WAVES if period >= _SHORTEST_WAVE else []
        parts = _SHORT_TERM[:most], _TRENDS[:most], seasons
        self._parts = [np.array(part, dtype=float).T for part in parts]
        choices = np.indices([part.shape[1] for part in self._parts]).reshape(3, -1)
        short, trend, season = map(np.take, self._parts, choices, (1, 1, 1))
        strengths = np.column_stack([trend[0] + trend[2], season[0], short[0]])
        self.traits = strengths >= _LEAST_TRAITS
        prior = short[-1] * trend[-1] * season[-1]
        self.prior: Floats = prior / prior.sum()
        is_early = (choices < np.array(_FIRST_FEW)[:, None]).all(axis=0)
        self.candidates = np.flatnonzero(is_early | (period <= _LONGEST_SEARCHED))

    def autocovariances(self, n_lags: int) -> Floats:
        """Return (lags, kernels) for the changes from one date to the next."""
        lags = np.arange(n_lags + 1)[:, None]
        short, trend, season = self._parts
        of_short = _of_changes((1 - short[0]) * short[1] ** lags)
        of_short[0] += short[0]
        of_trend = trend[0] * trend[1] ** lags[:-1] + trend[2]
        patterns = _patterns(self.period, season[2])[lags[:, 0] % self.period]
        fading = season[1] ** (lags / self.period)
        of_season = _of_changes(season[0] * patterns * fading)
        total = of_short[:, :, None] + of_trend[:, None]
        return (total[..., None] + of_season[:, None, None]).reshape(n_lags, -1)


menu_for = lru_cache(8)(Menu)


def _patterns(period: int, powers: Floats) -> Floats:
    """Return the autocorrelations over a cycle of patterns that sum to zero."""
    if period == 1:
        return np.zeros((1, len(powers)))
    harmonics = np.arange(1, period)
    spectrum = np.zeros((period, len(powers)))
    spectrum[1:] = np.minimum(harmonics, harmonics[::-1])[:, None] ** -powers
    return np.fft.fft(spectrum / spectrum.sum(axis=0), axis=0).real


def _of_changes(of_values: Floats) -> Floats:
    """Turn the autocovariances of a process into those of its changes."""
    return -np.diff(np.vstack([of_values[1], of_values]), 2, axis=0)
