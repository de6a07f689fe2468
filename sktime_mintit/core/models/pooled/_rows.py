"""Operations on (series, dates) arrays that have NaN where there is no value."""

import numpy as np

from ..._arrays import Floats, Ints, divide_or_zero


def from_start(values: Floats, first: Ints) -> Floats:
    """Move each row to the left, so that it starts in the first column."""
    if not first.any():
        return values
    dates = first[:, None] + np.arange(values.shape[1])
    moved = np.take_along_axis(values, dates.clip(max=values.shape[1] - 1), axis=1)
    return np.where(dates < values.shape[1], moved, np.nan)


def row_means(values: Floats, weights: Floats | None = None) -> Floats:
    """Return (series, 1) means, with any weights by date; zero if there is no value."""
    known = ~np.isnan(values)
    values = np.where(known, values, 0)
    if weights is None:
        return divide_or_zero(values.sum(axis=1), known.sum(axis=1))[:, None]
    return divide_or_zero(values @ weights, known @ weights)[:, None]


def row_medians(values: Floats) -> Floats:
    """Return medians along the last axis, which is kept; NaN if there is no value."""
    ordered = np.sort(values, axis=-1)
    counts = np.count_nonzero(ordered == ordered, axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, i // 2, -1) for i in (counts - 1, counts))
    return (low + high) / 2


def recency(n_dates: int, half_life: float) -> Floats:
    """Return weights that halve with age, from 1 at the last date."""
    return 0.5 ** (np.arange(n_dates)[::-1] / half_life)


def offsets_of(values: Floats) -> Floats:
    """Return (series, 1) offsets that lift series with a negative value far above zero.

    Multiplicative effects on the lifted series are then close to additive ones.
    """
    low = np.fmin.reduce(values, axis=1, keepdims=True)
    high = np.fmax.reduce(values, axis=1, keepdims=True)
    return np.where(low < 0, 4 * np.where(high > low, high - low, -low) - low, 0.0)


def zero_shares(values: Floats) -> Floats:
    """Return (series, 1), the share of each row's values that are zero."""
    counts = np.count_nonzero(values == values, axis=1)
    return divide_or_zero(np.count_nonzero(values == 0, axis=1), counts)[:, None]
