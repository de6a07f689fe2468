"""The distribution of a forecast, by series and step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from .._arrays import Floats, divide_or_zero

# A shape is a list of quantiles at these normal scores. The normal shape is the list.
SCORES = np.linspace(-3.0, 3.0, 25)
LEVELS = ndtr(SCORES)


@dataclass(frozen=True, eq=False)
class Distribution:
    """One distribution for each series and step, given by its moments and its shape.

    Replacing ``mean`` or ``std`` moves it, and keeps its skew and its kind of values.
    All attributes but ``shapes`` broadcast to (series, steps).

    Attributes
    ----------
    mean, std : (series, steps), before rounding and before the cut at the bounds.
    shapes : (shapes, `SCORES`) standardised quantiles, or None for the normal shape.
        They are linear in the normal score between these points, and beyond them.
    shape_of : which row of ``shapes`` applies.
    count_unit : where this is positive, the value is that unit times a negative
        binomial count with the given moments, and ``shapes`` does not apply.
    is_whole : marks the values that are rounded to whole numbers.
    lower, upper : the mass beyond a bound is moved onto it.
    """

    mean: Floats
    std: Floats
    shapes: Floats | None = None
    shape_of: Any = 0
    count_unit: Any = 0.0
    is_whole: Any = False
    lower: Any = -np.inf
    upper: Any = np.inf

    def quantiles(self, levels: Any) -> Floats:
        """Return (series, steps, levels), for a list of levels or such an array."""
        levels = np.asarray(levels, dtype=float)
        scores = ndtri(levels.clip(1e-12, 1 - 1e-12))
        values = self.mean[..., None] + self.std[..., None] * self._shaped(scores)
        units = np.broadcast_to(self.count_unit, self.mean.shape)
        if (counts := (units > 0) & (self.std > 0)).any():
            unit = units[counts][:, None]
            values[counts] = unit * _count_quantiles(
                np.broadcast_to(levels, values.shape)[counts],
                self.mean[counts][:, None] / unit,
                self.std[counts][:, None] / unit,
            )
        values = np.where(_per_level(self.is_whole), values.round(), values)
        return np.clip(values, _per_level(self.lower), _per_level(self.upper))

    def sample(self, n_samples: int, rng: np.random.Generator) -> Floats:
        """Return independent draws, of shape (series, steps, samples)."""
        return self.quantiles(rng.random((*self.mean.shape, n_samples)))

    def _shaped(self, scores: Floats) -> Floats:
        """Return the standardised quantiles at some normal scores."""
        if self.shapes is None:
            return scores
        place = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
        left = place.astype(int).clip(0, len(SCORES) - 2)
        rows = _per_level(self.shape_of)
        low, high = self.shapes[rows, left], self.shapes[rows, left + 1]
        return low + (high - low) * (place - left)


def _per_level(attribute: Any) -> Any:
    return np.asarray(attribute)[..., None]


def _count_quantiles(levels: Floats, mean: Floats, std: Floats) -> Floats:
    """Return negative binomial quantiles. The variance is at least the Poisson's."""
    mean = np.maximum(mean, 1e-12)
    success = np.clip(divide_or_zero(mean, std**2), 1e-12, 1 - 1e-6)
    size = mean * success / (1 - success)
    return np.asarray(stats.nbinom.ppf(levels.clip(1e-12, 1 - 1e-9), size, success))
