"""Where cycles begin on the calendar of a history, and the dates of their blocks."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..._storage import stored
from ...core._arrays import Ints
from ...core.temporal._cycle import Span
from ...frames.calendar._calendar import Calendar
from ...frames.calendar._rules import Numbered
from ._dates import Timeline, decoded, months_between, period_starts

MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
# Enough periods to see two years turn in half-months, and two weeks in hours.
MONTHS_AHEAD, HOURS_AHEAD = 50, 400


@stored
@dataclass(frozen=True, eq=False)
class Cycles:
    """A history's calendar, cut into blocks of several lengths.

    Attributes
    ----------
    lengths : shortest first, from 1.
    lead : the periods of the first cycle that lie before the history.
    numbering : if the caller's dates are integers such as 202412, their rule.
        ``calendar`` then has the datetimes that they stand for.
    """

    calendar: Calendar
    lengths: tuple[int, ...]
    lead: int
    numbering: Numbered | None = None

    @classmethod
    def of(cls, calendar: Calendar, lengths: list[int], start: Any) -> "Cycles":
        """Place the cycles as ``cycle_start`` says."""
        calendar, numbering = _with_datetimes(calendar)
        if numbering is not None and isinstance(start, Integral):
            start = decoded(pd.Index([start]), numbering, "cycle_start")[0]
        size, position = lengths[-1], len(calendar.times)
        if isinstance(start, str) and start in ("calendar", "forecast"):
            if start == "calendar" and calendar.times.dtype.kind not in "iu":
                position += _until_calendar_turns(calendar, size)
        else:
            position = _position_of(start, calendar)
        return cls(calendar, tuple(lengths), -position % size, numbering)

    def on(self, calendar: Calendar) -> "Cycles":
        """Return the same cycles on a calendar that goes on for longer."""
        return replace(
            self, calendar=_with_datetimes(calendar)[0] if self.numbering else calendar
        )

    @property
    def now(self) -> int:
        """The number of the first period after the history."""
        return self.lead + len(self.calendar.times)

    def ahead(self, n_steps: int) -> Span:
        """Return the span from the cutoff to the end of the cycle of some step."""
        stop = self.now + n_steps
        return Span(self.lengths, self.now, stop + -stop % self.lengths[-1])

    def whole_blocks(self, length: int) -> range:
        """Return the numbers of the blocks that lie within the history."""
        first = -(-self.lead // length)
        return range(first, max(first, self.now // length))

    def positions(self, length: int, blocks: range) -> Ints:
        """Return the position on the calendar of each block's first period."""
        return np.arange(blocks.start, blocks.stop) * length - self.lead

    def dates(self, length: int, blocks: range) -> pd.Index:
        """Name blocks by periods, by their first datetime, or by counting them."""
        times, positions = self.calendar.times, self.positions(length, blocks)
        if length > 1 and times.dtype.kind in "iu":
            origin = int(times[0] == 1)
            numbers = (times[0] + positions - origin) // length + origin
            return pd.Index(numbers, name=times.name)
        if length > 1 and (periods := self._periods(times, length, blocks)) is not None:
            return periods
        dates = self._dates_at(positions)
        return (
            self.numbering.encode(dates).rename(times.name) if self.numbering else dates
        )

    def touched(self, span: Span, length: int, steps: Ints) -> tuple[Ints, pd.Index]:
        """Return the places and the dates of a span's blocks that hold some steps."""
        blocks = span.blocks(length)
        places = np.unique((span.start + steps - 1) // length) - blocks.start
        dates = self.dates(length, blocks)
        # A slice keeps the frequency of the dates.
        is_run = places[-1] - places[0] + 1 == len(places)
        return places, dates[slice(places[0], places[-1] + 1) if is_run else places]

    def model_calendar(self, length: int) -> Calendar:
        """Return the whole blocks as periods if pandas names them, or as numbers."""
        blocks, times = self.whole_blocks(length), self.calendar.for_models()[0].times
        periods = self._periods(times, length, blocks)
        if periods is not None and periods.freq.n == 1:
            return Calendar(periods)
        season = period_in_blocks(self.calendar.seasonal_period, length)
        return Calendar(pd.RangeIndex(len(blocks), name=times.name), season=season)

    def timeline(self, span: Span) -> Timeline:
        """Return the periods of a span of whole cycles."""
        positions = self.positions(1, range(span.start, span.stop + 1))
        return Timeline(self._dates_at(positions), 1, self.numbering)

    def _dates_at(self, positions: Ints) -> pd.Index:
        """Return dates that may lie before the history, if it has a frequency."""
        times, dates = self.calendar.times, self.calendar.dates_at(positions.clip(0))
        step = 1 if times.dtype.kind in "iu" else times.freq
        early = positions[positions < 0].tolist()
        if not early or step is None:
            return dates
        before = pd.Index([times[0] + i * step for i in early], dtype=dates.dtype)
        return before.append(dates[len(early) :]).rename(times.name)

    def _periods(self, times: pd.Index, length: int, blocks: range) -> pd.Index | None:
        """Return a period for each block, if ``times`` are consecutive periods."""
        if (
            not isinstance(times, pd.PeriodIndex)
            or times[0] + len(times) - 1 != times[-1]
        ):
            return None
        first = times[0] + (blocks.start * length - self.lead)
        extent = first.start_time, (first + length).start_time
        last = (first + (length - 1)).end_time
        month, weekday = MONTHS.split()[last.month - 1], last.day_name()[:3].upper()
        named = f"Y-{month}", "Q-DEC", f"Q-{month}", f"W-{weekday}", "D", "h"
        freq = length * times.freq
        # Days and weeks fill a quarter or a year only by chance.
        are_months = months_between(pd.period_range(first, periods=3).start_time)
        for name in named[:3] if are_months else named[3:]:
            period = first.asfreq(name)
            if (period.start_time, (period + 1).start_time) == extent:
                freq = period.freq
                break
        start = first.asfreq(freq, "start")
        return pd.period_range(start, periods=len(blocks), freq=freq, name=times.name)


def _with_datetimes(calendar: Calendar) -> tuple[Calendar, Numbered | None]:
    """Turn integers such as 202412 into datetimes, and return their rule too."""
    if not isinstance(rule := calendar.rule, Numbered):
        return calendar, None
    dates = pd.DatetimeIndex(
        rule.decode(calendar.times), name=calendar.times.name, freq="infer"
    )
    return Calendar(dates, rule.rule), rule


def period_in_blocks(period: float, length: int) -> int:
    """Return a seasonal period in blocks, or 1 if blocks do not nearly fill it."""
    blocks = round(period / length)
    return blocks if abs(blocks * length - period) <= 0.01 * period else 1


def _until_calendar_turns(calendar: Calendar, size: int) -> int:
    """Return the periods up to a cycle start that suits the calendar, or 0."""
    starts = period_starts(calendar.dates_ahead(MONTHS_AHEAD))
    are_half_months = starts.is_normalized and starts.day.isin([1, 15, 16]).all()
    if months_between(starts) or are_half_months:
        # Quarters such as Q-MAR bring their own year.
        is_period = isinstance(calendar.times, pd.PeriodIndex)
        ending = calendar.times.freqstr.partition("-")[2] if is_period else ""
        units = [f"Y-{ending or 'DEC'}", "Q"]
    else:
        starts = period_starts(calendar.dates_ahead(2 * size + HOURS_AHEAD))
        units = ["W", "D", "h", "min"]
    for unit in units:
        turns = np.flatnonzero(np.diff(starts.to_period(unit).asi8)) + 1
        # The median, as a change of clocks makes a day longer or shorter.
        step = int(np.median(np.diff(turns))) if len(turns) > 1 else 1
        if step > 1 and (step % size == 0 or size % step == 0):
            # A cycle of several units starts with the current one.
            return int(turns[0] % step and turns[0] - step)
    return 0


def _position_of(start: Any, calendar: Calendar) -> int:
    """Return where a date lies, even before the history."""
    times = calendar.times
    wrong = ValueError(
        f"`cycle_start` must be 'calendar', 'forecast' or a date like {times[-1]}, not "
        f"{start!r}."
    )
    is_number = isinstance(start, Integral) and not isinstance(start, bool)
    if is_number != (times.dtype.kind in "iu") or isinstance(
        start, bool | float | None
    ):
        raise wrong
    if is_number:
        return int(start - times[0])
    try:
        instant = (
            start.start_time if isinstance(start, pd.Period) else pd.Timestamp(start)
        )
        if instant.tz is not None and getattr(times, "tz", None):
            instant = instant.tz_convert(times.tz)
        instant = instant.tz_localize(None)
    except (TypeError, ValueError):
        raise wrong from None
    length = len(times) + 2
    while (starts := period_starts(calendar.dates_at(np.arange(length))))[-1] < instant:
        length *= 4
    if instant >= starts[0]:
        # The period that holds the date, or else the first that opens after it.
        if isinstance(times, pd.PeriodIndex) or months_between(starts):
            return int((starts <= instant).sum()) - 1
        return int((starts < instant).sum())
    if months := months_between(starts):
        return (instant.to_period("M") - starts[0].to_period("M")).n // months
    steps = (starts[1:] - starts[:-1]).unique()
    if len(steps) == 1:
        return int((instant - starts[0]) // steps[0])
    raise ValueError(
        f"`cycle_start` is before the first date, {times[0]}, and the calendar is too "
        "uneven to count back. Give the start of a later cycle."
    )
