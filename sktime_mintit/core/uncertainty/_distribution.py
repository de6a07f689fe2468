"""The distribution of a forecast, by series and step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import betainc, gammaincinv, ndtr, ndtri, stdtr, stdtrit

from ..._storage import stored
from .._arrays import Floats, chunks, divide_or_zero

# A shape is a list of quantiles at these normal scores. The normal shape is the list.
SCORES = np.linspace(-3.0, 3.0, 25)
LEVELS = ndtr(SCORES)
_DENSITY = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
# Quantiles at 0 and 1 are taken this far inside, so that they are finite.
LEAST_LEVEL = 1e-12
# The quantiles of counts with a lower mean are found by adding up their probabilities.
SMALL_COUNT = 30
# Counts with a higher standard deviation take the quantiles of a gamma distribution.
WIDE_COUNT = 1000
# SciPy's beta function can abort the process on far larger counts.
MOST_UNITS = 1e7


@stored
@dataclass(frozen=True, eq=False)
class Distribution:
    """One distribution for each series and step, given by its moments and its shape.

    Replacing ``mean`` or ``std`` moves it, and keeps its skew and its kind of values.
    All attributes but ``shapes`` broadcast to (series, steps), and it is indexed as
    such an array is.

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
    is_calibrated : marks the spreads that already allow for errors of estimation, such
        as those from backtests. Reconciliation widens the others.
    degrees : where this is finite, Student's t with a variance of 1 takes the place of
        the normal score. It does not apply to counts.
    """

    mean: Floats
    std: Floats
    shapes: Floats | None = None
    shape_of: Any = 0
    count_unit: Any = 0.0
    is_whole: Any = False
    lower: Any = -np.inf
    upper: Any = np.inf
    is_calibrated: Any = False
    degrees: Any = np.inf

    @classmethod
    def joined(cls, parts: Sequence["Distribution"], axis: int) -> "Distribution":
        """Concatenate distributions along the series (axis 0) or the steps (axis 1)."""
        tables = [SCORES[None] if x.shapes is None else x.shapes for x in parts]
        has_shapes = any(x.shapes is not None for x in parts)
        starts = np.cumsum([0, *map(len, tables)]) * has_shapes
        parts = [
            replace(x, shape_of=start + (0 if x.shapes is None else x.shape_of))
            for x, start in zip(parts, starts, strict=False)
        ]
        joined: dict[str, Any] = {
            name: np.concatenate([x.full(name) for x in parts], axis)
            for name in vars(parts[0]).keys() - {"shapes"}
        }
        return cls(shapes=np.vstack(tables) if has_shapes else None, **joined)

    def __getitem__(self, key: Any) -> "Distribution":
        varying = [k for k, v in vars(self).items() if k != "shapes" and np.ndim(v)]
        return replace(self, **{name: self.full(name)[key] for name in varying})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape

    def full(self, name: str) -> Any:
        """Return an attribute with one value for each series and step."""
        return np.broadcast_to(getattr(self, name), self.shape)

    def effective_degrees(self) -> Floats:
        """Return the degrees of freedom of the scores, which are normal for counts."""
        return np.where(self.full("count_unit") > 0, np.inf, self.degrees)

    def quantiles(self, levels: Any) -> Floats:
        """Return (series, steps, levels), for a list of levels or such an array."""
        levels = np.clip(levels, LEAST_LEVEL, 1 - LEAST_LEVEL)
        degrees = self.effective_degrees()
        if np.isinf(degrees).all():
            return self.at_scores(ndtri(levels))
        if levels.ndim > 1:
            return self.at_scores(_student_scores(levels, degrees[..., None]))
        distinct, place = np.unique(degrees, return_inverse=True)
        scores = _student_scores(levels, distinct[:, None])
        return self.at_scores(scores[place.reshape(degrees.shape)])

    def at_scores(self, scores: Floats) -> Floats:
        """Return (series, steps, scores): the values at standard normal or t scores."""
        values = self.mean[..., None] + self.std[..., None] * self._shaped(scores)
        if (counts := self._is_count()).any():
            part, scores = self[counts], np.broadcast_to(scores, values.shape)[counts]
            found = _count_quantiles(scores, *part._negative_binomial())
            values[counts] = _per_level(part._unit()) * found
        np.rint(values, out=values, where=_per_level(self.is_whole))
        np.clip(values, _per_level(self.lower), _per_level(self.upper), out=values)
        values += 0.0  # Rounding can leave -0.0.
        return values

    def cdf(self, x: Floats) -> Floats:
        """Return the probability of a value of at most x, by series and step."""
        edge = np.where(self.is_whole, np.floor(x) + 0.5, x)
        below = self._uncut_cdf(edge)
        return np.where(x >= self.upper, 1.0, np.where(x < self.lower, 0.0, below))

    def log_density(self, x: Floats) -> Floats:
        """Return the log density at x, or the log probability where x has its own."""
        scores, slopes = self._scores_of(x)
        degrees, counts = self.effective_degrees(), self._is_count()
        step = np.where(counts, self.count_unit / 2, 1e-9 * self.std)
        before = np.nextafter(x - step, -np.inf)
        mass = self.cdf(x) - self.cdf(before)
        with np.errstate(divide="ignore", invalid="ignore"):
            density = stats.t.logpdf(scores, degrees, scale=_student_scale(degrees))
            density = np.where(slopes > 0, density - np.log(self.std * slopes), -np.inf)
            # A mass that is lost in round-off, far in a tail, is close to the density.
            is_possible = (x >= self.lower) & (x <= self.upper) & (self.std > 0)
            is_possible &= (x == np.round(x)) | ~self.full("is_whole")
            is_atom = counts | (mass > np.where(self.is_whole, 1e-12, 1e-6))
            result = np.where(is_atom | ~is_possible, np.log(mass), density)
        if (inside := counts & is_possible & (x > self.lower) & (x < self.upper)).any():
            part = self[inside]
            count = (x[inside] / part._unit()).round(9)
            result[inside] = stats.nbinom.logpmf(count, *part._negative_binomial())
        return result

    def moments(self) -> tuple[Floats, Floats]:
        """Return the means and variances of the values, after rounding and cutting."""
        mean, variance = self.mean.astype(float), self.std.astype(float) ** 2
        counts = self._is_count()
        unit = self.full("count_unit")[counts]
        mean[counts] = np.maximum(mean[counts], 0)
        variance[counts] = np.maximum(variance[counts], unit * mean[counts])
        is_cut = (self.full("lower") > np.where(counts, 0, -np.inf)) & (
            self.cdf(self.full("lower")) > 1e-9
        )
        is_cut |= self._uncut_cdf(self.full("upper")) < 1 - 1e-9
        is_reshaped = self.full("is_whole") | (self.shapes is not None)
        cells = np.nonzero(is_cut | (is_reshaped & ~counts))
        scores = np.linspace(-7, 7, 561)
        weights = np.exp(-(scores**2) / 2)
        weights /= weights.sum()
        for chunk in chunks(len(cells[0]), len(scores)):
            some = tuple(axis[chunk] for axis in cells)
            values = self[some].quantiles(ndtr(scores))
            centre = values[:, len(scores) // 2]
            mean[some] = centre + (values - centre[:, None]) @ weights
            variance[some] = (values - mean[some][:, None]) ** 2 @ weights
        return mean, variance

    def _is_count(self) -> Any:
        return (self.full("count_unit") > 0) & (self.std > 0)

    def _unit(self) -> Floats:
        """Return the unit of counts, or a multiple if they would be too large."""
        units = np.maximum(self.mean, self.std) / self.count_unit
        return np.asarray(self.count_unit * np.ceil(units / MOST_UNITS))

    def _negative_binomial(self) -> tuple[Floats, Floats]:
        """Return SciPy's n and p. The variance is at least that of a Poisson count."""
        unit = self._unit()
        mean = np.maximum(self.mean / unit, 1e-12)
        success = np.clip(mean * (unit / self.std) ** 2, 1e-12, 1 - 1e-6)
        return mean * success / (1 - success), success

    def _shaped(self, scores: Floats) -> Floats:
        """Return the standardised quantiles at some scores."""
        if self.shapes is None:
            return scores
        return _interpolated(self.shapes, _per_level(self.shape_of), scores)

    def _scores_of(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the highest score that gives at most x, and the shape's slope."""
        standard = divide_or_zero(x - self.mean, self.std)
        scores, slopes = standard, np.ones_like(standard)
        if self.shapes is not None:
            rows = self.full("shape_of")
            left = sum(standard >= knot[rows] for knot in self.shapes.T[1:-1])
            low, high = self.shapes[rows, left], self.shapes[rows, left + 1]
            slopes = (high - low) / (SCORES[1] - SCORES[0])
            scores = np.where(
                slopes > 0,
                SCORES[left] + divide_or_zero(standard - low, slopes),
                np.where(standard >= low, np.inf, -np.inf),
            )
        certain = np.where(x >= self.mean, np.inf, -np.inf)
        return np.where(self.std > 0, scores, certain), slopes

    def _uncut_cdf(self, x: Floats) -> Floats:
        degrees = self.effective_degrees()
        below = stdtr(degrees, self._scores_of(x)[0] / _student_scale(degrees))
        if (counts := self._is_count()).any():
            part = self[counts]
            count = np.floor(x[counts] / part._unit() + 1e-9).clip(-1, MOST_UNITS**2)
            below[counts] = stats.nbinom.cdf(count, *part._negative_binomial())
        return np.asarray(below)


@stored
@dataclass(frozen=True, eq=False)
class Samples:
    """The distribution of sorted draws, of shape (series, steps, draws).

    It answers as a `Distribution` does, but has no density.
    """

    values: Floats

    @classmethod
    def joined(cls, parts: Sequence["Samples"], axis: int) -> "Samples":
        return cls(np.concatenate([x.values for x in parts], axis))

    def __getitem__(self, key: Any) -> "Samples":
        return Samples(self.values[key])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    def quantiles(self, levels: Any) -> Floats:
        count = self.values.shape[-1]
        ranks = np.ceil(np.round(np.multiply(levels, count), 9)).astype(int) - 1
        ranks = np.broadcast_to(ranks, (*self.shape, ranks.shape[-1]))
        return np.take_along_axis(self.values, ranks.clip(0, count - 1), axis=-1)

    def cdf(self, x: Floats) -> Floats:
        return np.asarray((self.values <= x[..., None]).mean(axis=-1))

    def log_density(self, x: Floats) -> Floats:
        raise NotImplementedError(
            'Resampled errors have no density. Use intervals="gaussian".'
        )

    def moments(self) -> tuple[Floats, Floats]:
        return self.values.mean(axis=-1), self.values.var(axis=-1)


def shape_moments(quantiles: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of (..., `SCORES`) quantiles."""
    mean = quantiles @ _DENSITY
    squares = (quantiles - mean[..., None]) ** 2 @ _DENSITY
    return mean, np.sqrt(squares / (SCORES**2 @ _DENSITY))


def _per_level(attribute: Any) -> Any:
    return np.asarray(attribute)[..., None]


def _student_scale(degrees: Floats) -> Floats:
    """Return the scale that gives Student's t a variance of 1."""
    return np.sqrt(1 - 2 / degrees)


def _student_scores(levels: Floats, degrees: Floats) -> Floats:
    return np.asarray(stdtrit(degrees, levels) * _student_scale(degrees))


def _interpolated(table: Floats, rows: Any, scores: Floats) -> Floats:
    """Read some rows of a table with a column for each of `SCORES`, at other scores."""
    place = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
    left = place.astype(int).clip(0, len(SCORES) - 2)
    low, high = table[rows, left], table[rows, left + 1]
    return np.asarray(low + (high - low) * (place - left))


def _count_quantiles(scores: Floats, size: Floats, success: Floats) -> Floats:
    """Return negative binomial quantiles at normal scores of shape (counts, scores).

    SciPy's are too slow for sample paths, and can hang on extreme parameters.
    """
    levels = ndtr(scores).clip(LEAST_LEVEL, 1 - 1e-9)
    result = np.full(levels.shape, np.nan)
    is_small = size * (1 - success) < SMALL_COUNT * success
    small, large = np.flatnonzero(is_small), np.flatnonzero(~is_small)
    for chunk in chunks(len(small), levels.shape[1], 1 << 18):
        rows = small[chunk]
        result[rows] = _added_up(levels[rows], size[rows], success[rows])
    if levels.shape[1] > 2 * len(SCORES):
        table = _near_gamma(LEVELS, size[large, None], success[large, None])
        between = _interpolated(table, np.arange(len(large))[:, None], scores[large])
        result[large] = between.round().clip(0)
    rest = np.nonzero(np.isnan(result))
    result[rest] = _near_gamma(levels[rest], size[rest[0]], success[rest[0]])
    return result


def _near_gamma(levels: Floats, size: Floats, success: Floats) -> Floats:
    """Return negative binomial quantiles, by correcting those of a gamma distribution.

    The gamma has the same mean and variance, so it is off by a few counts at most.
    """
    levels, size, success = np.broadcast_arrays(levels, size, success)
    shape = size * (1 - success)
    counts = np.rint(gammaincinv(shape, levels) / success)
    cells = np.nonzero(np.sqrt(shape) < WIDE_COUNT * success)
    for _ in range(50):
        count, level, n, p = (x[cells] for x in (counts, levels, size, success))
        moves = (betainc(n, count + 1, p) < level).astype(int)
        moves -= (count > 0) & (betainc(n, np.maximum(count, 1), p) >= level)
        counts[cells] += moves
        cells = tuple(axis[moves != 0] for axis in cells)
        if not moves.any():
            break
    return np.asarray(counts)


def _added_up(levels: Floats, size: Floats, success: Floats) -> Floats:
    """Return negative binomial quantiles of up to 255, and NaN for higher ones."""
    counts, highest = np.zeros(levels.shape, np.uint8), levels.max(axis=1)
    rows, mass = np.arange(len(levels)), success**size
    below = mass.copy()
    for count in range(255):
        rows = rows[below[rows] < highest[rows]]
        if len(rows) == 0:
            break
        counts[rows] += levels[rows] > below[rows, None]
        mass[rows] *= (count + size[rows]) / (count + 1) * (1 - success[rows])
        below[rows] += mass[rows]
    return np.where(counts < 255, counts, np.nan)
