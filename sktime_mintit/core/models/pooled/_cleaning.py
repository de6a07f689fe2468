"""Take out of a history what happened once: a spike, a closure or a step.

All three begin with a jump: a change far beyond the series' usual ones, which its other
cycles do not have. If the series comes back, the values in between count as missing. If
it stays, the earlier history is moved to the new level. A recent jump counts as far as
such jumps have lasted in the hierarchy.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...._storage import stored
from ..._arrays import Bools, Floats, Ints
from ..._missing import interpolated
from ._rows import row_means, row_medians, zero_shares

_JUMP = 6.0  # in median absolute changes
_ALIKE = 2.0  # a change is like another if it is at most this many times as large
_BACK = 0.3  # a series is back when less than this share of the jump is left
_SHORT, _LONG = 6, 64  # after a short time, only another jump can bring it back
_STRETCH = 16  # the dates over which the usual change is taken
_LEAST_CHANGES = 7
_SHIFT = 0.1  # the share of its mean that is added to a series before taking logs
_SPARSE_SHIFT = 8.0  # in median values that are not zero
_BUSY = 0.2  # a date is busy if this share of the series change by half a jump
# Before any is seen, so many jumps are taken to have ended at these rates by age.
_DEFAULT_JUMPS, _DEFAULT_HAZARDS = 2.0, 0.45 / np.arange(1, _LONG) ** 2.0


class Jumps(NamedTuple):
    """For each jump: its series, date, size in logs, and the dates it has lasted."""

    rows: Ints
    dates: Ints
    sizes: Floats
    lengths: Ints
    has_ended: Bools

    def take(self, chosen: Bools) -> "Jumps":
        return Jumps(*(x[chosen] for x in self))  # type: ignore[arg-type]


class Cleaned(NamedTuple):
    """Some series without their jumps.

    Attributes
    ----------
    values : (series, dates) at today's level, with NaN for a spike or a closure.
    factors, shifts : what moved them, as in `moved`.
    doubts : (series, 1) the variance of the log level, from jumps that may yet end.
    """

    values: Floats
    factors: Floats
    shifts: Floats
    doubts: Floats

    def moved(self, values: Floats) -> Floats:
        """Move values to today's level."""
        return np.maximum(values + (values + self.shifts) * (self.factors - 1), 0)

    def restored(self, forecasts: Floats) -> Floats:
        """Move one-step forecasts back to the level of the date before."""
        before = np.hstack([self.factors[:, :1], self.factors[:, :-1]])
        return forecasts + (forecasts + self.shifts) * (1 / before - 1)


@stored
@dataclass(frozen=True, eq=False)
class JumpRules:
    """How jumps are told and treated. Values are at least zero, or NaN.

    Attributes
    ----------
    season_lengths : the dates in each cycle, which need not be a whole number.
    busy_dates : those on which many series moved, as they do with a shared season.
    hazards : the share of jumps that end after 1, 2, ... dates.
    """

    season_lengths: list[float]
    busy_dates: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    hazards: Floats = field(default_factory=_DEFAULT_HAZARDS.copy)

    def learned(self, sample: Floats) -> "JumpRules":
        """Return the rules with the busy dates and the hazards of some series."""
        _, surprises, usual = _surprises(sample, shifts := _shifts(sample))
        n_large = (np.abs(surprises) > _JUMP / 2 * usual).sum(axis=0)
        n_known = (surprises == surprises).sum(axis=0)
        is_busy = (n_large >= np.minimum(2, n_known)) & (n_large > _BUSY * n_known)
        rules = replace(self, busy_dates=np.flatnonzero(is_busy))
        jumps, ages = rules._find(sample, shifts), np.arange(1, _LONG)
        # Series that jump together count for less.
        weights = np.bincount(jumps.dates, minlength=1)[jumps.dates] ** -0.5
        # So do small ones, which may be noise.
        sizes = np.abs(jumps.sizes)
        weights *= np.minimum(sizes / np.median(sizes), 1) if len(sizes) else 1
        ended = (weights * jumps.has_ended) @ (jumps.lengths[:, None] == ages)
        at_risk = ended + weights @ (jumps.lengths[:, None] > ages)
        defaults = _DEFAULT_JUMPS * np.sqrt(ages)
        hazards = (ended + defaults * _DEFAULT_HAZARDS) / (at_risk + defaults)
        return replace(rules, hazards=hazards)

    def remove(self, values: Floats) -> Cleaned:
        """Return some series without their jumps."""
        jumps = self._find(values, shifts := _shifts(values))
        stays, ended = jumps.take(~jumps.has_ended), jumps.take(jumps.has_ended)
        lasting = np.append(np.cumprod(1 - self.hazards[::-1])[::-1], 1.0)
        share = lasting[stays.lengths.clip(max=_LONG) - 1]
        # A rise in a series that is often zero is one large order.
        share *= (
            1
            - (stays.sizes > 0)
            * np.minimum(2 * zero_shares(values)[stays.rows, 0], 1)
            / stays.lengths
        )
        steps = np.zeros(values.shape)
        steps[:, 0] = np.bincount(stays.rows, share * stays.sizes, len(values))
        np.add.at(steps, (stays.rows, stays.dates), -stays.sizes)
        doubts = np.bincount(
            stays.rows, share * (1 - share) * stays.sizes**2, len(values)
        )
        factors = np.exp(steps.cumsum(axis=1, out=steps), out=steps)
        cleaned = Cleaned(values, factors, shifts, 1.0 * doubts[:, None])
        values = cleaned.moved(values)
        rows, ages = np.nonzero(np.arange(_LONG) < ended.lengths[:, None])
        values[ended.rows[rows], ended.dates[rows] + ages] = np.nan
        return cleaned._replace(values=values)

    def _find(self, values: Floats, shifts: Floats) -> Jumps:
        logs, surprises, usual = _surprises(values, shifts)
        is_jump = np.abs(surprises) > _JUMP * usual
        rows = np.flatnonzero(is_jump.any(axis=1))
        for length in self.season_lengths:
            is_jump[rows] &= ~self._recurs(surprises[rows], usual[rows], length)
        return _without_nested(
            _followed(logs, surprises, usual, is_jump), logs.shape[1]
        )

    def _recurs(self, surprises: Floats, usual: Floats, length: float) -> Bools:
        """Mark the changes that the cycle before or after has too.

        Where the history has no other cycle, a busy date is taken for seasonal.
        """
        lag, alike = round(length), np.full(surprises.shape, np.nan)
        # The same day of another year may be a date off.
        width, known = 1 if length == lag else 3, np.nan_to_num(surprises)
        up, down = (maximum_filter1d(x, width) + 0 * surprises for x in (known, -known))
        late, early = np.s_[:, lag:], np.s_[:, :-lag]
        for here, there in ((late, early), (early, late)):
            other = np.where(known[here] > 0, up[there], down[there])
            alike[here] = np.fmax(alike[here], other)
        is_busy = np.isin(np.arange(known.shape[1]), self.busy_dates)
        is_alike = np.abs(known) <= _ALIKE * alike + _JUMP / 2 * usual
        return np.asarray(is_alike | (np.isnan(alike) & is_busy))


def _shifts(values: Floats) -> Floats:
    """Return what is added before taking logs: enough to keep usual orders small."""
    shifts = _SHIFT * row_means(values)
    zeros = zero_shares(values)
    rows = np.flatnonzero((zeros > 0) & (shifts > 0))
    orders = row_medians(np.where(values[rows] > 0, values[rows], np.nan))
    shifts[rows] += _SPARSE_SHIFT * zeros[rows] ** 2 * orders
    return np.where(shifts > 0, shifts, 1.0)


def _surprises(values: Floats, shifts: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the logs, their changes less the median, and the usual size of those.

    That size is a median over the history, or around each date if that is more. It
    leaves out the dates on which a series stood still, as a sparse one mostly does.
    """
    logs = np.log(interpolated(values) + shifts)
    changes = np.diff(logs, prepend=np.nan)
    sizes, (n_series, n_dates) = np.abs(changes), values.shape
    sizes[sizes < 1e-9] = np.nan
    overall = row_medians(sizes)
    overall[np.count_nonzero(sizes == sizes, axis=1) < _LEAST_CHANGES] = np.inf
    n_stretches = n_dates // _STRETCH
    stretches = sizes[:, n_dates % _STRETCH :].reshape(n_series, n_stretches, _STRETCH)
    usual = np.hstack([overall, np.fmax(row_medians(stretches)[..., 0], overall)])
    usual = np.repeat(usual, [n_dates % _STRETCH] + [_STRETCH] * n_stretches, axis=1)
    return logs, changes - np.nan_to_num(row_medians(changes)), usual


def _followed(logs: Floats, surprises: Floats, usual: Floats, is_jump: Bools) -> Jumps:
    """Find out how long each jump lasted."""
    rows, dates = np.nonzero(is_jump)
    sizes, ages = surprises[rows, dates], np.arange(-_SHORT, _LONG + 1)
    around = dates[:, None] + ages
    cells = rows[:, None], around.clip(0, logs.shape[1] - 1)
    # The path in units of the jump: near 0 before it, and near 1 while it lasts.
    path = (logs[cells] - logs[rows, dates - 1, None]) / sizes[:, None]
    path[around != cells[1]] = np.nan
    least = np.maximum(_BACK * np.abs(sizes[:, None]), _JUMP / 2 * usual[cells])
    is_sudden = np.abs(surprises[cells]) > least
    is_back = (path < _BACK) & (ages > 0) & ((ages <= _SHORT) | is_sudden)
    has_ended = is_back.any(axis=1)
    n_seen = np.count_nonzero((path == path) & (ages >= 0), axis=1)
    lengths = np.where(has_ended, ages[is_back.argmax(axis=1)], n_seen)
    # A step parts two levels. Any other jump that stays only undoes a slower move.
    before, after = row_medians(path[:, : 2 * _SHORT].reshape(-1, 2, _SHORT))[..., 0].T
    sizes = np.where(has_ended, sizes, sizes * np.minimum(after - before, 1))
    jumps = Jumps(rows, dates, sizes, lengths, has_ended)
    return jumps.take(has_ended | (after - before > 1 - _BACK))


def _without_nested(jumps: Jumps, n_dates: int) -> Jumps:
    """Drop the jumps that fall within one that ended, such as its way back."""
    starts = 2 * n_dates * jumps.rows + jumps.dates
    ends, is_own = starts + jumps.lengths * jumps.has_ended, np.ones(len(starts), bool)
    # A jump that is dropped hides no others, which takes a second look.
    for _ in range(2):
        covered = np.maximum.accumulate(np.append(-1, np.where(is_own, ends, -1)))
        is_own = starts > covered[:-1]
    return jumps.take(is_own)
