"""Dates on which sktime's forecasters behave as they do on integers.

They count in periods, so they go wrong, some silently, on datetimes that periods cannot
stand for: weeks and months, closed days, time zones, and times off the hour or day.
"""

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ._rules import DAY, WEEK, WEEKDAYS, YEAR, Rule, Steps, on_clock


def even_dates(times: pd.Index, rule: Rule) -> pd.Index | None:
    """Return evenly spaced dates close to the real ones, or None if there are none."""
    first, length = times[0], len(times)
    if isinstance(rule, Steps):
        if not isinstance(times, pd.PeriodIndex) or rule.size == times.freq.n:
            return times
        freq = times.freq.base * rule.size
        return pd.period_range(first.asfreq(freq, "start"), periods=length)
    if isinstance(times, pd.PeriodIndex):
        return None
    start = on_clock(first)
    if not rule.is_even:
        freq = _whole_months(rule)
    elif not rule.spacing % WEEK:
        # The week that begins on the date, since sktime dates a period by its start.
        freq = f"{rule.spacing // WEEK}W-{WEEKDAYS[start.weekday() - 1].upper()}"
    else:
        days, rest = divmod(rule.spacing, DAY)
        freq = to_offset(rule.spacing) if rest else pd.offsets.Day(days)
        if start == start.floor(freq.base):
            dates = pd.date_range(start, periods=length, freq=freq, unit=start.unit)
            is_same = times.tz is None and type(times.freq) is type(freq)
            return times if is_same else dates
    if freq is None:
        return None
    return pd.period_range(start.to_period(freq), periods=length)


def _whole_months(rule: Rule) -> str | None:
    """Return the periods of a rule whose dates are months, quarters or years apart."""
    months = rule.spacing / (YEAR / 12)
    if not np.isclose(months, n := round(months), rtol=0.01):
        return None
    return f"{n // 12}Y" if n % 12 == 0 else "Q" if n == 3 else f"{n}M"
