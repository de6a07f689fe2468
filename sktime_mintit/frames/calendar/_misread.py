"""Correct the dates that sktime gives to forecasts on a calendar it misreads."""

from contextlib import suppress

import pandas as pd
from pandas.tseries.frequencies import to_offset

from .._table import Frame, has_series_keys
from ._calendar import Calendar
from ._rules import Numbered


def redated(forecasts: Frame, calendar: Calendar) -> Frame:
    """Move forecasts from the dates that sktime counted to those of the calendar.

    sktime counts steps by the name of a frequency, which leaves out its weekdays,
    holidays and opening hours: a six-day week goes on from Monday to Friday. It also
    goes on from 202412 to 202413.
    """
    if isinstance(calendar.rule, Numbered) and has_series_keys(forecasts):
        return _renumbered(forecasts, calendar)
    freq = getattr(calendar.times, "freq", None)
    if not isinstance(freq, pd.offsets.BusinessDay | pd.offsets.BusinessHour):
        return forecasts
    named = to_offset(freq.freqstr)
    if named == freq or not has_series_keys(forecasts):
        return forecasts
    index, cutoff = forecasts.index.remove_unused_levels(), calendar.times[-1]
    dates = index.levels[-1]
    if not isinstance(dates, pd.DatetimeIndex) or dates.tz != cutoff.tz:
        return forecasts
    counted = pd.date_range(cutoff + named, max(dates.max(), cutoff), freq=named)
    steps = counted.get_indexer(dates)
    if steps.min() < 0:
        return forecasts
    if len(dates) < len(counted):
        # Scattered dates that the calendar has may well be meant as they are.
        with suppress(ValueError):
            calendar.positions_of(dates, "forecasts")
            return forecasts
    own = calendar.dates_at(len(calendar.times) + steps)
    return forecasts.set_axis(index.set_levels(own.rename(dates.name), level=-1))


def _renumbered(forecasts: Frame, calendar: Calendar) -> Frame:
    """Read the integers after the cutoff as steps, unless they are the calendar's."""
    index, cutoff = forecasts.index.remove_unused_levels(), calendar.times[-1]
    dates = index.levels[-1]
    if dates.dtype.kind != "i" or dates.min() <= cutoff:
        return forecasts
    steps = dates.to_numpy() - cutoff
    if steps.max() > len(steps):
        with suppress(ValueError):
            calendar.positions_of(dates, "forecasts")
            return forecasts
    own = calendar.dates_at(len(calendar.times) + steps - 1)
    return forecasts.set_axis(index.set_levels(own.rename(dates.name), level=-1))
