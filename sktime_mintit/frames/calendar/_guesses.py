"""The rules that some dates may follow, simplest first.

Each comes with a price, which is the log of the odds against it before the dates are
seen. `_search.py` adds a price for the missing dates, and takes the cheapest rule.
"""

from collections.abc import Iterator
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas import offsets

from ...core._arrays import Bools, Ints
from ._rules import (
    DAY,
    HOUR,
    MONTH_END,
    WEEK,
    WORKDAYS,
    YEAR_FACTORS,
    Monthly,
    Numbered,
    Offset,
    Rule,
    Weekly,
    on_clock,
)

Guesses: TypeAlias = Iterator[tuple[Rule, float]]

HALF_MONTHS = (1, 15), (15, MONTH_END), (1, 16)
MAX_DAYS_A_MONTH = 4
MAX_MEAN_STEP = 1.6
# Hours that are shut for this long around midnight are a night, if only seen once.
NIGHT = 8 * HOUR

_TICKS = offsets.Hour, offsets.Minute, offsets.Second, offsets.Milli, offsets.Micro
_YEARS = range(1800, 2200)
# Months come before weeks, so 202401 to 202412 are months.
_PARTS_OF_A_YEAR = {
    "quarter": offsets.MonthBegin(3),
    "month": offsets.MonthBegin(),
    "week": offsets.Week(weekday=0),
    "day": offsets.Day(),
}
_SECOND = pd.Timedelta(seconds=1)


def guesses(dates: pd.DatetimeIndex) -> Guesses:
    """Yield rules that two or more sorted dates may follow, or follow every nth of."""
    clock = on_clock(dates)
    days = clock.normalize()
    least_gap = (clock[1:] - clock[:-1]).min()
    if least_gap < DAY - 2 * HOUR:
        yield _ticks(dates), 0
        yield _on_workdays(HOUR * np.arange(9, 17)), 1
        yield from _opening_times(clock)
        return

    # Not simply the first time of day: a change of clocks may have moved that.
    time = (clock - days).value_counts().index[0]
    if is_monthly := least_gap > 3 * WEEK:
        yield Monthly((MONTH_END,), time), 0
        yield Monthly((int(days.day.max()),), time), 0
        yield Monthly((1,), time, WORKDAYS), 0
        yield Monthly((MONTH_END,), time, WORKDAYS, "backward"), 0
    n_days = int(np.gcd.reduce((days - days[0]).days))
    if n_days % 7:
        yield Offset(offsets.Day(n_days)), 0
    else:
        yield Offset(offsets.Week(n_days // 7, weekday=days[0].weekday())), 0
    yield _ticks(dates), 0
    if is_monthly:
        yield from _once_a_month(days, time)
        yield from _fiscal(days)
    if least_gap > 4 * DAY:
        yield from _days_of_the_month(days, time)
    yield _on_workdays([time]), 1
    yield from _opening_times(days + time)


def numbered_guesses(numbers: Ints) -> Guesses:
    """Yield rules for sorted integers, if they are a year and then a part of it."""
    for unit, freq in _PARTS_OF_A_YEAR.items():
        years, rest = np.divmod(numbers, YEAR_FACTORS[unit])
        if years[0] not in _YEARS or years[-1] not in _YEARS:
            continue
        rule = Numbered(Offset(freq), unit)
        readings = [rule]
        if unit == "week":
            # Fiscal calendars have their 53rd weeks in other years, or never.
            long_years = tuple(years[rest == 53].tolist())
            readings.append(Numbered(rule.rule, unit, long_years, int(years[0])))
        readings = [
            x for x in readings if (x.encode(x.decode(numbers)) == numbers).all()
        ]
        if unit == "day" and readings and len(numbers) > 1:
            for daily, price in guesses(rule.decode(numbers)):
                yield Numbered(daily, unit), price
        elif readings:
            yield from ((x, price) for price, x in enumerate(readings))
            return


def _ticks(dates: pd.DatetimeIndex) -> Rule:
    step = pd.Timedelta(int(np.gcd.reduce(np.diff(dates.asi8))), dates.unit)
    tick = next((x for x in _TICKS if not step % pd.Timedelta(x())), offsets.Nano)
    return Offset(tick(step // pd.Timedelta(tick())))


def _on_workdays(times: list[pd.Timedelta]) -> Rule:
    return Weekly(pd.TimedeltaIndex([DAY * i + x for i in range(5) for x in times]))


def _once_a_month(days: pd.DatetimeIndex, time: pd.Timedelta) -> Guesses:
    """Yield rules such as the third Friday, or the 25th moved off weekends."""
    first = days[0]
    before, after = first.day - 1, first.days_in_month - first.day
    weekday = "".join("01"[day == first.weekday()] for day in range(7))
    if after < 7:
        yield Monthly((MONTH_END,), time, weekday, "backward"), 1
    if before < 28:
        yield Monthly((1,), time, weekday, count=before // 7), 1
    for shift in range(3):
        earlier, later = (first - DAY * shift).day, (first + DAY * shift).day
        yield Monthly((earlier,), time, WORKDAYS), 2
        yield Monthly((later,), time, WORKDAYS, "backward"), 2
    away = np.array([[-before, 1], [0, after + 1]], dtype="m8[D]")
    since, left = np.busday_count(*(np.datetime64(first.date()) + away))
    yield Monthly((1,), time, WORKDAYS, count=int(since)), 2
    yield Monthly((MONTH_END,), time, WORKDAYS, "backward", -int(left)), 2
    yield Monthly((MONTH_END,), time, count=-after), 2
    # This offset stays on the day that a short month has cut it to.
    months = int(np.gcd.reduce(np.diff(12 * days.year + days.month)))
    if months:
        yield Offset(pd.DateOffset(months=months)), 2


def _fiscal(days: pd.DatetimeIndex) -> Guesses:
    """Try the years and quarters of 52 or 53 weeks."""
    if days.day_of_week.nunique() > 1 or (days[1:] - days[:-1]).min() < 13 * WEEK:
        return
    first = days[0]
    for shift, variation in product(range(12), ("last", "nearest")):
        month = ((first - WEEK).month + shift - 1) % 12 + 1
        year = {"weekday": first.weekday(), "startingMonth": month}
        kinds = [offsets.FY5253(variation=variation, **year)] + [
            offsets.FY5253Quarter(qtr_with_extra_week=i, variation=variation, **year)
            for i in (4, 1, 2, 3)
        ]
        for freq in kinds:
            if all(map(freq.is_on_offset, days)):
                yield Offset(freq), 2


def _days_of_the_month(days: pd.DatetimeIndex, time: pd.Timedelta) -> Guesses:
    """Try half-months, and any few days that each occur again."""
    for pair in HALF_MONTHS:
        yield Monthly(pair, time), 1
    for pair in HALF_MONTHS:
        yield Monthly(pair, time, WORKDAYS, "backward"), 2
        yield Monthly(pair, time, WORKDAYS), 2
    for numbers in (np.where(days.is_month_end, MONTH_END, days.day), days.day):
        seen, counts = np.unique(numbers, return_counts=True)
        if len(seen) <= MAX_DAYS_A_MONTH and counts.min() > 1:
            yield Monthly(tuple(seen.tolist()), time), 2 * len(seen)


def _opening_times(clock: pd.DatetimeIndex) -> Guesses:
    """Yield weekly rules that are closed on the days and at the times never seen.

    One that was passed over only once is missing, unless it is a night or a weekend.
    """
    monday = clock[0].normalize() - DAY * clock[0].weekday()
    if (clock != clock.floor("s")).any():
        return
    seconds = np.asarray((clock - monday) // _SECOND)
    step = int(np.gcd.reduce(np.append(np.diff(seconds), DAY // _SECOND)))
    slots, per_day = seconds // step, DAY // _SECOND // step
    days, times = np.divmod(slots, per_day)

    shut_times = _never(
        per_day * np.unique(days, return_inverse=True)[1] + times, per_day
    )
    night = (np.arange(per_day) < times.min()) | (np.arange(per_day) > times.max())
    if has_nights := days[-1] > days[0] and night.sum() * step * _SECOND >= NIGHT:
        shut_times |= night
    shut_days = _never(days, 7)
    if (days % 7 < 5).all() and (has_nights or days[-1] >= 7):
        shut_days[5:] = True
    shut = np.logical_or.outer(shut_days, shut_times).ravel()
    price = 1 + _price(shut_days) + _price(shut_times)
    also = _never(slots, 7 * per_day) & ~shut

    choices = [(shut, price)]
    if also.any():
        choices.append((shut | also, price + 1 + _price(also)))
    for closed, cost in choices:
        opens = np.flatnonzero(~closed) * step + seconds[0] % step
        weeks, places = np.divmod(slots, len(closed))
        steps = np.diff(weeks * len(opens) + np.cumsum(~closed)[places])
        # Any dates at all follow a pattern that has a slot for each, mostly empty.
        if steps.any() and steps.mean() < MAX_MEAN_STEP * np.gcd.reduce(steps):
            yield Weekly(pd.TimedeltaIndex(opens.astype("m8[s]"))), cost


def _never(slots: Ints, cycle: int) -> Bools:
    """Mark the places in a cycle that were passed at least twice, and never seen."""
    places = np.arange(cycle)
    passed = (slots.max() - places) // cycle - (slots.min() - 1 - places) // cycle
    return np.asarray((passed > 1) & (np.bincount(slots % cycle, None, cycle) == 0))


def _price(shut: Bools) -> float:
    """Return the price of a pattern: the log of its length per closed stretch."""
    return float(np.count_nonzero(shut & ~np.roll(shut, 1)) * np.log(len(shut)))
