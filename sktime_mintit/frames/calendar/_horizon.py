"""Place a forecasting horizon, and the dates of forecasts, on the data's calendar."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from sktime.forecasting.base import ForecastingHorizon

from ...core._arrays import Ints
from .._table import Frame, has_series_keys
from ._calendar import Calendar
from ._rules import Numbered, on_clock


def horizon_positions(fh: ForecastingHorizon, calendar: Calendar) -> Ints:
    """Return where a horizon lies on a calendar whose last date is the cutoff."""
    values, times = fh.to_pandas(), calendar.times
    if not fh.is_relative:
        positions = calendar.positions_of(values, "fh")
    elif values.dtype.kind in "iu":
        positions = len(times) - 1 + values.to_numpy(dtype=np.int64)
    else:
        positions = calendar.positions_of(_after(times[-1], values, calendar), "fh")
    if positions.min() < 0:
        raise ValueError(
            f"`fh` reaches back before the first date, {times[0]}. Ask for later dates."
        )
    return positions


def future_positions(fh: ForecastingHorizon, calendar: Calendar) -> Ints:
    """Like `horizon_positions`, for what exists only after the cutoff."""
    positions = horizon_positions(fh, calendar)
    if positions.min() < len(calendar.times):
        raise NotImplementedError(
            "A hierarchy has no in-sample prediction intervals. Use an `fh` after the "
            "cutoff."
        )
    return positions


def steps_ahead(positions: Ints, calendar: Calendar) -> list[int]:
    """Return the steps after the cutoff among some positions."""
    n_dates = len(calendar.times)
    return [int(i) - n_dates + 1 for i in positions if i >= n_dates]


def _after(cutoff: Any, durations: pd.Index, calendar: Calendar) -> pd.Index:
    """Add durations to the cutoff: on the local clock, unless time counts in UTC."""
    if calendar.times.dtype.kind in "iu":
        raise TypeError(
            "`fh` holds durations, but the dates of the data are integers. Give it "
            "numbers of steps."
        )
    zone = getattr(cutoff, "tz", None)
    if zone is None or calendar.rule.counts_in_utc:
        return pd.Index([cutoff + x for x in durations])
    clock = pd.DatetimeIndex([on_clock(cutoff) + x for x in durations])
    return clock.tz_localize(zone, np.ones(len(clock), dtype=bool), "shift_forward")


def redated(forecasts: Frame, calendar: Calendar) -> Frame:
    """Move forecasts from the dates that sktime counted to those of the calendar.

    sktime counts steps by the name of a frequency, which leaves out its weekdays,
    holidays and opening hours: a six-day week goes on from Monday to Friday. It also
    goes on from 202412 to 202413.
    """
    freq = getattr(calendar.times, "freq", None)
    is_custom = isinstance(freq, pd.offsets.BusinessDay | pd.offsets.BusinessHour)
    if not (is_custom or isinstance(calendar.rule, Numbered)) or not has_series_keys(
        forecasts
    ):
        return forecasts
    index = forecasts.index.remove_unused_levels()
    dates = index.levels[-1]
    steps = _counted_steps(dates, calendar.times[-1], freq)
    if steps is None or steps.min() < 1:
        return forecasts
    if steps.max() > len(steps):
        # Scattered dates that the calendar has may well be meant as they are.
        with suppress(ValueError):
            calendar.positions_of(dates, "forecasts")
            return forecasts
    own = calendar.dates_at(len(calendar.times) + steps - 1)
    return forecasts.set_axis(index.set_levels(own.rename(dates.name), level=-1))


def _counted_steps(dates: pd.Index, cutoff: Any, freq: Any) -> Ints | None:
    """Return the steps at which sktime arrives at some dates, if it may miscount."""
    if freq is None:
        return dates.to_numpy() - cutoff if dates.dtype.kind == "i" else None
    named = to_offset(freq.freqstr)
    if (
        named == freq
        or not isinstance(dates, pd.DatetimeIndex)
        or dates.tz != cutoff.tz
    ):
        return None
    counted = pd.date_range(cutoff + named, max(dates.max(), cutoff), freq=named)
    return np.asarray(counted.get_indexer(dates) + 1)
