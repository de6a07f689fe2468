"""Describe and fill in (series, dates) arrays that are NaN where there is no value."""

import numpy as np

from ._arrays import Bools, Floats, Ints

# Among longer series, one with fewer values is new, and no constant if they are equal.
_FEWEST_OF_CONSTANT = 12


def spans(values: Floats) -> tuple[Ints, Ints]:
    """Return the first and the last date at which each series has a value."""
    observed = ~np.isnan(values)
    last = values.shape[1] - 1 - observed[:, ::-1].argmax(axis=1)
    return observed.argmax(axis=1), last


def missing_values(values: Floats) -> Bools:
    """Mark the NaN between a series' first value and its last."""
    missing = np.isnan(values)
    (first, last), counts = spans(values), values.shape[1] - missing.sum(axis=1)
    rows = np.flatnonzero((counts > 0) & (counts <= last - first))
    dates, result = np.arange(values.shape[1]), np.zeros_like(missing)
    is_inner = (dates > first[rows, None]) & (dates < last[rows, None])
    result[rows] = missing[rows] & is_inner
    return result


def interpolate(values: Floats) -> Bools:
    """Bridge the `missing_values` with straight lines, in place, and mark them."""
    missing = missing_values(values)
    if len(rows := np.flatnonzero(missing.any(axis=1))):
        part = values[rows]
        # A missing value has both its neighbours in its row, so rows can be chained.
        known = ~np.isnan(part)
        values[missing] = np.interp(
            np.flatnonzero(missing[rows]), np.flatnonzero(known), part[known]
        )
    return missing


def interpolated(values: Floats, extend: bool = False) -> Floats:
    """Return a copy with `interpolate` applied; ``extend`` also repeats the ends."""
    interpolate(values := values.astype(float))
    if extend and len(rows := np.flatnonzero(np.isnan(values[:, 0] + values[:, -1]))):
        for row, first, last in zip(rows, *spans(values[rows]), strict=True):
            values[row, :first] = values[row, first]
            values[row, last + 1 :] = values[row, last]
    return values


def carried_forward(columns: list[np.ndarray], known: Bools) -> list[np.ndarray]:
    """Fill each cell that is not known from the last one that is, or else the first."""
    if known.all():
        return columns
    dates = np.where(known, np.arange(known.shape[1]), known.argmax(axis=1)[:, None])
    dates = np.maximum.accumulate(dates, axis=1)
    return [np.take_along_axis(values, dates, axis=1) for values in columns]


def has_equal_values(values: Floats) -> Bools:
    """Mark the series that have never moved."""
    return np.asarray(np.fmax.reduce(values, 1) == np.fmin.reduce(values, 1))


def is_constant(values: Floats) -> Bools:
    """Mark the series that have stood still for long enough to count as errorless."""
    counts = np.count_nonzero(values == values, axis=1)
    fewest = max(min(counts.max(), _FEWEST_OF_CONSTANT), 2)
    return np.asarray(has_equal_values(values) & (counts >= fewest))
