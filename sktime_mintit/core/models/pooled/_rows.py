"""Operations on (series, dates) arrays that have NaN where there is no value."""

import numpy as np

from ..._arrays import Floats, Ints, divide_or_zero


def spans(values: Floats) -> tuple[Ints, Ints]:
    """Return the first and the last date at which each series has a value."""
    observed = ~np.isnan(values)
    last = values.shape[1] - 1 - observed[:, ::-1].argmax(axis=1)
    return observed.argmax(axis=1), last


def from_start(values: Floats, first: Ints) -> Floats:
    """Move each row to the left, so that it starts in the first column."""
    if not first.any():
        return values
    dates = first[:, None] + np.arange(values.shape[1])
    moved = np.take_along_axis(values, dates.clip(max=values.shape[1] - 1), axis=1)
    return np.where(dates < values.shape[1], moved, np.nan)


def interpolated(values: Floats, extend: bool = False) -> Floats:
    """Bridge missing values with straight lines; with ``extend``, repeat the ends."""
    result, rows = values.copy(), np.flatnonzero(np.isnan(values).any(axis=1))
    values, dates = values[rows], np.arange(values.shape[1])
    missing = np.isnan(values)
    before = np.maximum.accumulate(np.where(missing, 0, dates), axis=1)
    after = np.minimum.accumulate(np.where(missing, dates[-1], dates)[:, ::-1], axis=1)
    after = after[:, ::-1]
    left, right = (np.take_along_axis(values, side, 1) for side in (before, after))
    if extend:
        left, right = (
            np.where(left == left, left, right),
            np.where(right == right, right, left),
        )
    result[rows] = left + (right - left) * (dates - before) / np.maximum(
        after - before, 1
    )
    return result


def row_means(values: Floats, weights: Floats | float = 1.0) -> Floats:
    """Return (series, 1) weighted means, with zero for a row that has no value."""
    known = ~np.isnan(values)
    total = (np.where(known, values, 0) * weights).sum(axis=1, keepdims=True)
    return divide_or_zero(total, (known * weights).sum(axis=1, keepdims=True))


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
