"""Tell the products that have stopped selling from those that pause."""

import numpy as np
from scipy.special import expit

from ..._arrays import Bools, Floats, chunks, divide_or_zero
from .._protocol import Past
from ._calendar import CalendarTerms

# A last run of zeros is as likely an end as not once it is this improbable, in logs.
_EVEN_ODDS = 5.0


def last_zeros(values: Floats) -> Bools:
    """Mark the dates since each series last had a value other than zero."""
    return np.logical_and.accumulate(~(np.abs(values[:, ::-1]) > 0), axis=1)[:, ::-1]


def alive(values: Floats, calendar: CalendarTerms) -> Floats:
    """Return (series, 1), the probability that a last run of zeros is only a pause."""
    result, rows = np.ones((len(values), 1)), np.flatnonzero(values[:, -1] == 0)
    is_zero, in_run = values[rows] == 0, last_zeros(values[rows])
    earlier = is_zero & ~in_run
    stays = (earlier[:, :-1] & earlier[:, 1:]).sum(axis=1)
    # The chance that a pause goes on. A few days mean less than a few months.
    default = np.exp(-1.4 * np.sqrt(min(calendar.months_per_step, 1)))
    stay = np.maximum((stays + default) / (earlier.sum(axis=1) + 1), default)
    length = 1.0 * (is_zero & in_run).sum(axis=1)
    if lag := round(max(calendar.season_lengths(), default=0)):
        # Zeros say nothing as far as the cycle before had them too.
        compared = in_run[:, lag:] & ~in_run[:, :-lag]
        n_alike = (compared & is_zero[:, :-lag]).sum(axis=1)
        length *= 1 - divide_or_zero(n_alike, compared.sum(axis=1))
    result[rows, 0] = expit(_EVEN_ODDS + length * np.log(stay)) / expit(_EVEN_ODDS)
    return result


def without_stopped(past: Past, calendar: CalendarTerms) -> Floats:
    """Return the values, with the past of stopped leaves taken out of their totals."""
    values, hierarchy = past.values, past.hierarchy
    if hierarchy is None:
        return values
    is_stopped = hierarchy.is_leaf.copy()
    is_stopped[np.asarray(past.left_out, dtype=int)] = False
    for rows in chunks(*values.shape):
        is_stopped[rows] &= alive(values[rows], calendar)[:, 0] < 0.5
    if not np.nan_to_num(values[is_stopped]).any():
        return values
    result = np.zeros_like(values)
    result[is_stopped] = np.nan_to_num(values[is_stopped])
    hierarchy.sum_up(result)[is_stopped] = 0
    np.subtract(values, result, out=result)
    has_negative = np.asarray((values < 0).any(axis=1))
    return np.maximum(result, 0, out=result, where=~has_negative[:, None])
