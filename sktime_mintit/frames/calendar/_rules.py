"""The rules that say which dates a calendar has."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas import offsets

from ..._storage import stored
from ...core._arrays import Ints

HOUR, DAY, WEEK = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(weeks=1)
YEAR = pd.Timedelta(days=365.2425)
EVERY_DAY, WORKDAYS = "1111111", "1111100"
WEEKDAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"
MONTH_END = 31
YEAR_FACTORS = {"quarter": 10, "month": 100, "week": 100, "day": 10_000}

_CLOCK_UNITS = {"hours", "minutes", "seconds", "milliseconds", "microseconds"}


class Rule:
    """A way to list dates. The first date decides their time zone and unit."""

    def between(self, start: Any, end: Any) -> pd.Index:
        """Return the dates from ``start`` up to and including ``end``."""
        raise NotImplementedError

    def run(self, start: Any, n_dates: int) -> pd.Index:
        """Return ``n_dates`` dates, from ``start`` on."""
        span = self.spacing * (n_dates + 1)
        while len(dates := self.between(start, start + span)) < n_dates:
            span += span / 4 + DAY
        return dates[:n_dates]

    def every(self, n: int) -> "Rule":
        """Return the rule that takes one date in ``n``."""
        raise NotImplementedError

    def offset(self, start: Any) -> Any:
        """Return the pandas offset that has the same dates, if there is one."""
        return None

    @property
    def spacing(self) -> pd.Timedelta:
        """The usual time from one date to the next, closed times averaged in."""
        raise NotImplementedError

    @property
    def is_even(self) -> bool:
        """Whether every step is `spacing`, on the clock or in UTC."""
        return False

    @property
    def counts_in_utc(self) -> bool:
        """Whether the dates ignore a change of clocks."""
        return False

    @property
    def season(self) -> int:
        """The number of dates in a day, else a week, else a year; or 1."""
        if self.spacing >= WEEK:
            count = YEAR / self.spacing
            fits = abs(count - round(count)) < 0.01 * count
            return round(count) if fits else 1
        cycle = WEEK if self.spacing >= DAY else DAY
        fits = self.spacing >= HOUR / 60 and not cycle % self.spacing
        return int(cycle // self.spacing) if fits else 1


@stored
@dataclass(frozen=True)
class Offset(Rule):
    """The dates of a pandas offset. Hours and less count in UTC, the rest locally."""

    freq: Any

    def between(self, start: Any, end: Any) -> pd.Index:
        if self.counts_in_utc or start.tz is None:
            return self._range(start, end=end)
        dates = localized(self._range(on_clock(start), end=on_clock(end)), start.tz)
        return dates[dates <= end]

    def run(self, start: Any, n_dates: int) -> pd.Index:
        if self.counts_in_utc:
            return self._range(start, periods=n_dates)
        dates = localized(self._range(on_clock(start), periods=n_dates), start.tz)
        # A change of clocks may drop an hour, and pandas miscounts some night shifts.
        return dates[:n_dates] if len(dates) >= n_dates else super().run(start, n_dates)

    def every(self, n: int) -> Rule:
        return Offset(self.freq * n)

    def offset(self, start: Any) -> Any:
        return self.freq

    @property
    def spacing(self) -> pd.Timedelta:
        if isinstance(self.freq, offsets.Tick):
            return pd.Timedelta(self.freq.nanos)
        start = pd.Timestamp("2001-01-01").as_unit("us") + self.freq.base
        return (start + self.freq.base * 24 - start) / 24 * self.freq.n

    @property
    def is_even(self) -> bool:
        if type(self.freq) is pd.DateOffset:
            return set(self.freq.kwds) <= {"weeks", "days", *_CLOCK_UNITS}
        return isinstance(self.freq, offsets.Tick | offsets.Day | offsets.Week)

    @property
    def season(self) -> int:
        freq = self.freq
        if isinstance(freq, offsets.BusinessHour):
            minutes = sum(
                (60 * (b.hour - a.hour) + b.minute - a.minute) % 1440
                for a, b in zip(freq.start, freq.end, strict=True)
            )
            return _whole(minutes, 60 * freq.n)
        if isinstance(freq, offsets.BusinessDay):
            week = getattr(freq, "calendar", None) or np.busdaycalendar()
            return _whole(int(week.weekmask.sum()), freq.n)
        return super().season

    @property
    def counts_in_utc(self) -> bool:
        if type(self.freq) is pd.DateOffset:
            return bool(self.freq.kwds) and set(self.freq.kwds) <= _CLOCK_UNITS
        is_day = isinstance(self.freq, offsets.Day)
        return isinstance(self.freq, offsets.Tick) and not is_day

    def _range(self, start: pd.Timestamp, **limit: Any) -> pd.DatetimeIndex:
        return pd.date_range(start, freq=self.freq, unit=start.unit, **limit)


@stored
@dataclass(frozen=True, eq=False)
class Weekly(Rule):
    """Opening times that repeat each week, as times since Monday began."""

    slots: pd.TimedeltaIndex
    stride: int = 1

    def between(self, start: Any, end: Any) -> pd.Index:
        monday = on_clock(start).normalize() - DAY * start.weekday()
        mondays = pd.date_range(monday, on_clock(end), freq="7D", unit=start.unit)
        clock = mondays.to_numpy()[:, None] + self.slots.as_unit(start.unit).to_numpy()
        return _within(clock, start, end)[:: self.stride]

    def every(self, n: int) -> Rule:
        return replace(self, stride=self.stride * n)

    def offset(self, start: Any) -> Any:
        days, times = self._days_and_times()
        if len(days) * len(times) > len(self.slots):
            return None
        mask = "".join("01"[day in days] for day in range(7))
        names = " ".join(WEEKDAYS[day] for day in days)
        if len(times) == 1:
            if mask == WORKDAYS:
                return offsets.BusinessDay(self.stride)
            return offsets.CustomBusinessDay(self.stride, weekmask=names)
        if len(times) == 24 or (times[1:] - times[:-1] != HOUR).any():
            return None
        opens, closes = (
            f"{pd.Timestamp(0) + time:%H:%M}" for time in (times[0], times[-1] + HOUR)
        )
        if mask == WORKDAYS:
            return offsets.BusinessHour(self.stride, start=opens, end=closes)
        return offsets.CustomBusinessHour(
            self.stride, weekmask=names, start=opens, end=closes
        )

    @property
    def spacing(self) -> pd.Timedelta:
        return WEEK * self.stride / len(self.slots)

    @property
    def season(self) -> int:
        days, times = self._days_and_times()
        same_daily = len(times) > 1 and len(days) * len(times) == len(self.slots)
        return _whole(len(times if same_daily else self.slots), self.stride)

    def _days_and_times(self) -> tuple[Ints, pd.TimedeltaIndex]:
        return np.unique(self.slots.days), (self.slots % DAY).unique().sort_values()


@stored
@dataclass(frozen=True)
class Monthly(Rule):
    """Some ``days`` of each month, or its last day if the month is too short.

    Each rolls to a weekday in ``weekmask``, and then moves by ``count`` such weekdays.
    """

    days: tuple[int, ...]
    time: pd.Timedelta
    weekmask: str = EVERY_DAY
    roll: Literal["forward", "backward"] = "forward"
    count: int = 0
    stride: int = 1

    def between(self, start: Any, end: Any) -> pd.Index:
        first, last = (12 * (x.year - 1970) + x.month - 1 for x in (start, end))
        starts = _days(np.arange(first - 1, last + 3), "M")[:, None]
        numbers = np.minimum(starts[:-1] + np.array(self.days), starts[1:]) - 1
        days = np.busday_offset(
            numbers.astype("M8[D]"), self.count, self.roll, self.weekmask
        )
        clock = np.unique(days) + self.time.as_unit(start.unit).to_numpy()
        return _within(clock, start, end)[:: self.stride]

    def every(self, n: int) -> Rule:
        return replace(self, stride=self.stride * n)

    def offset(self, start: Any) -> Any:
        n, days = self.stride, self.days
        shape = days, self.weekmask, self.count
        if len(days) > 1:
            if len(days) == 2 and self.weekmask == EVERY_DAY:
                with suppress(ValueError):
                    if days[0] == 1:
                        return offsets.SemiMonthBegin(n, day_of_month=days[1])
                    if days[1] == MONTH_END:
                        return offsets.SemiMonthEnd(n, day_of_month=days[0])
            return None
        if self.weekmask.count("1") == 1:
            if days == (1,):
                return offsets.WeekOfMonth(n, week=self.count, weekday=start.weekday())
            return offsets.LastWeekOfMonth(n, weekday=start.weekday())
        names: dict[tuple[Any, ...], str] = {
            ((1,), EVERY_DAY, 0): "{}Begin",
            ((MONTH_END,), EVERY_DAY, 0): "{}End",
            ((1,) if self.roll == "forward" else (), WORKDAYS, 0): "B{}Begin",
            ((MONTH_END,) if self.roll == "backward" else (), WORKDAYS, 0): "B{}End",
        }
        if (name := names.get(shape)) is None:
            is_plain = days[0] <= 28 and shape[1:] == (EVERY_DAY, 0)
            return pd.DateOffset(months=n) if is_plain else None
        if n % 12 == 0:
            return getattr(offsets, name.format("Year"))(n // 12, month=start.month)
        if n == 3:
            month = (start.month - 1) % 3 + (1 if days == (1,) else 10)
            return getattr(offsets, name.format("Quarter"))(startingMonth=month)
        return getattr(offsets, name.format("Month"))(n)

    @property
    def spacing(self) -> pd.Timedelta:
        return YEAR / (12 * len(self.days)) * self.stride


@stored
@dataclass(frozen=True)
class Steps(Rule):
    """Integers, or the ordinals of periods, that are ``size`` apart."""

    size: int = 1

    def between(self, start: Any, end: Any) -> pd.Index:
        return self.run(start, (number(end) - number(start)) // self.size + 1)

    def run(self, start: Any, n_dates: int) -> pd.Index:
        first = number(start)
        numbers = pd.RangeIndex(first, first + self.size * n_dates, self.size)
        if isinstance(start, pd.Period):
            return pd.PeriodIndex.from_ordinals(numbers.to_numpy(), freq=start.freq)
        return numbers

    def every(self, n: int) -> Rule:
        return Steps(self.size * n)


@dataclass(frozen=True)
class Rewritten(Rule):
    """The dates of another rule, written as something other than datetimes."""

    rule: Rule

    def every(self, n: int) -> Rule:
        return replace(self, rule=self.rule.every(n))

    @property
    def spacing(self) -> pd.Timedelta:
        return self.rule.spacing

    @property
    def season(self) -> int:
        return self.rule.season


@stored
@dataclass(frozen=True)
class PeriodsAt(Rewritten):
    """The periods that begin at the dates of another rule."""

    def between(self, start: Any, end: Any) -> pd.Index:
        return self.rule.between(start.start_time, end.start_time).to_period(start.freq)

    def run(self, start: Any, n_dates: int) -> pd.Index:
        return self.rule.run(start.start_time, n_dates).to_period(start.freq)


@stored
@dataclass(frozen=True)
class Numbered(Rewritten):
    """The dates of another rule, written as integers such as 202412 or 20240331.

    Attributes
    ----------
    unit : what follows the year: "quarter", "month", "week", or month and "day".
    long_years : the years that have 53 weeks, or None for those of ISO 8601.
    first_year : a year whose first week is ISO's, if ``long_years`` are given.
    """

    unit: str
    long_years: tuple[int, ...] | None = None
    first_year: int = 0

    def decode(self, numbers: Any) -> pd.DatetimeIndex:
        """Return the day on which each of some numbers begins."""
        years, rest = np.divmod(np.asarray(numbers), YEAR_FACTORS[self.unit])
        if self.unit == "week":
            days = self._first_mondays(years) + 7 * (rest - 1)
        else:
            months, day = np.divmod(rest, 100) if self.unit == "day" else (rest, 1)
            months = (months - 1) * (3 if self.unit == "quarter" else 1)
            days = _days(12 * (years - 1970) + months, "M") + day - 1
        return pd.DatetimeIndex(days.astype("M8[D]").astype("M8[s]"))

    def encode(self, dates: pd.Index) -> pd.Index:
        """Return the number of each date."""
        years, months = (np.asarray(x, np.int64) for x in (dates.year, dates.month))
        if self.unit == "week":
            days = dates.to_numpy().astype("M8[D]").astype(np.int64)
            known = np.arange(years.min() - 1, years.max() + 3)
            years = known[self._first_mondays(known).searchsorted(days, "right") - 1]
            rest = (days - self._first_mondays(years)) // 7 + 1
        elif self.unit == "day":
            rest = 100 * months + np.asarray(dates.day)
        else:
            rest = (months + 2) // 3 if self.unit == "quarter" else months
        return pd.Index(years * YEAR_FACTORS[self.unit] + rest)

    def between(self, start: Any, end: Any) -> pd.Index:
        dates = self.rule.between(*self.decode([start, end]))
        return self.encode(dates) if len(dates) else pd.RangeIndex(0)

    def run(self, start: Any, n_dates: int) -> pd.Index:
        return self.encode(self.rule.run(self.decode([start])[0], n_dates))

    def _first_mondays(self, years: Ints) -> Ints:
        """Return the day, counted from 1970, on which week 1 of each year begins."""
        if self.long_years is None:
            return _iso_mondays(years)
        weeks = 52 * (years - self.first_year) + np.searchsorted(self.long_years, years)
        return _iso_mondays(np.array([self.first_year])) + 7 * weeks


def _days(since_1970: Ints, unit: str) -> Ints:
    """Count the days from 1970 to the start of some months or years."""
    return since_1970.astype(f"M8[{unit}]").astype("M8[D]").astype(np.int64)


def _iso_mondays(years: Ints) -> Ints:
    fourth = _days(years - 1970, "Y") + 3  # Week 1 has 4 January.
    return fourth - (fourth + 3) % 7  # 1970 began on a Thursday.


def number(date: Any) -> int:
    """Return an integer as it is, and a period's ordinal."""
    return int(date.ordinal if isinstance(date, pd.Period) else date)


def on_clock(dates: Any) -> Any:
    """Return a date or dates as the local clock shows them."""
    return dates if dates.tz is None else dates.tz_localize(None)


def localized(clock: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Put clock times in a zone.

    Hourly ones follow a change of clocks, with an hour twice or not at all. Those
    further apart happen once each, at the first chance.
    """
    if zone is None:
        return clock
    first = np.ones(len(clock), dtype=bool)
    if not (clock[1:] - clock[:-1] <= HOUR).any():
        return clock.tz_localize(zone, first, "shift_forward")
    early, late = (clock.tz_localize(zone, x, "NaT") for x in (first, ~first))
    return early.append(late).dropna().unique().sort_values()


def _within(clock: np.ndarray, start: pd.Timestamp, end: pd.Timestamp) -> pd.Index:
    dates = localized(pd.DatetimeIndex(clock.ravel()), start.tz)
    return dates[(dates >= start) & (dates <= end)].as_unit(start.unit)


def _whole(length: int, step: int) -> int:
    return 1 if length % step else length // step
