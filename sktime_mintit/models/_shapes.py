"""Make a `Distribution` from a model's quantiles or residuals, or from several."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from ..core._arrays import Floats, Ints, divide_or_zero, row_dots
from ..core.uncertainty._distribution import LEVELS, SCORES, Distribution, shape_moments

# A model is asked for these quantiles, and the others are interpolated.
ASKED_LEVELS = [0.005, 0.05, 0.2, 0.5, 0.8, 0.95, 0.995]


def from_quantiles(
    points: Floats, quantiles: Floats, levels: Sequence[float] = ASKED_LEVELS
) -> Distribution:
    """Return the distribution with some (series, steps, levels) quantiles.

    Its spread is NaN where one of them is not finite.
    """
    scores, offsets = ndtri(levels), np.sort(quantiles) - points[..., None]
    is_known = np.isfinite(offsets).all(axis=-1)
    offsets[~is_known] = 0
    std = offsets[..., -2] / scores[-2]
    misses = np.abs(offsets - std[..., None] * scores)
    if (misses <= 1e-6 * std[..., None]).all():
        return Distribution(points, np.where(is_known, std, np.nan))
    curve = PchipInterpolator(scores, offsets, axis=-1)
    inner = SCORES.clip(scores[0], scores[-1])
    shaped = from_offsets(points, curve(inner) + curve(inner, 1) * (SCORES - inner))
    return replace(shaped, std=np.where(is_known, shaped.std, np.nan))


def from_offsets(points: Floats, offsets: Floats) -> Distribution:
    """Return the distribution whose quantiles at `SCORES` lie so far from points."""
    std = shape_moments(offsets)[1]
    shapes = divide_or_zero(offsets, std[..., None]).reshape(-1, len(SCORES))
    shapes[std.ravel() == 0] = SCORES
    return Distribution(points, std, shapes, np.arange(std.size).reshape(std.shape))


def overlaid(
    default: Distribution, parts: Sequence[tuple[Ints, Distribution]]
) -> Distribution:
    """Return a distribution with some of its rows replaced by those of others."""
    parts = [(rows, part) for rows, part in parts if len(rows)]
    if not parts:
        return default
    n_series = default.shape[0]
    rows = np.concatenate([rows for rows, _ in parts])
    if len(parts) == 1 and np.array_equal(rows, np.arange(n_series)):
        return parts[0][1]
    source = np.arange(n_series)
    source[rows] = n_series + np.arange(len(rows))
    return Distribution.joined([default, *(part for _, part in parts)], 0)[source]


def residual_spread(
    fitted: Floats | None, residuals: Floats, variances: Floats, steps: list[int]
) -> Floats:
    """Return standard deviations by step for models that give no intervals.

    The variance at step h is 1 + (h - 1) a^2 times that of the residuals, as under
    exponential smoothing, where a is how far the fitted values follow the last error.
    Without fitted values a is 0.5, halfway between noise and a random walk.
    """
    rate: Floats = np.full(len(variances), 0.5)
    if fitted is not None:
        moves, errors = np.diff(fitted, axis=1), residuals[:, :-1]
        known = ~np.isnan(moves) & ~np.isnan(errors)
        moves, errors = np.where(known, moves, 0.0), np.where(known, errors, 0.0)
        drift = divide_or_zero(errors.sum(axis=1), known.sum(axis=1))
        errors = (errors - drift[:, None]) * known
        rate = divide_or_zero(row_dots(moves, errors), row_dots(errors, errors))
        rate = np.where(known.sum(axis=1) > 2, np.clip(rate, 0, 1), 1.0)
    return np.sqrt(variances[:, None] * (1 + np.outer(rate**2, np.array(steps) - 1)))


def averaged(shares: Floats, parts: list[Distribution]) -> Distribution:
    """Return the distribution whose quantiles are a weighted mean of those of others.

    ``shares`` is (parts, series). A series with one part keeps that distribution.
    """
    if len(parts) == 1:
        return parts[0]
    alone = [np.flatnonzero(share == 1) for share in shares]
    pieces = [(rows, part[rows]) for rows, part in zip(alone, parts, strict=True)]
    first, rows = parts[0], np.flatnonzero((shares < 1).all(axis=0))
    shares, parts = shares[:, rows], [part[rows] for part in parts]
    points, lower, upper, calibrated = (
        mixed(shares, [1.0 * part.full(name) for part in parts])
        for name in ("mean", "lower", "upper", "is_calibrated")
    )
    quantiles = mixed(shares, [part.quantiles(LEVELS) for part in parts])
    mean = from_offsets(points, quantiles - points[..., None])
    mean = replace(mean, lower=lower, upper=upper, is_calibrated=calibrated >= 0.5)
    return overlaid(first, [*pieces[1:], (rows, mean)])


def mixed(shares: Floats, parts: list[Floats]) -> Floats:
    """Add up some (series, ...) arrays, weighted by (parts, series) shares."""
    if len(parts) == 1:
        return parts[0]
    result = np.zeros(parts[0].shape)
    for share, part in zip(shares, parts, strict=True):
        rows = np.flatnonzero(share)
        result[rows] += (share[rows] * part[rows].T).T
    return result
