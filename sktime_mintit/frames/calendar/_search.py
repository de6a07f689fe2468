"""Find the rule that explains some dates best."""

from collections.abc import Iterator
from math import inf, lgamma
from typing import Any

import numpy as np
import pandas as pd

from ._guesses import guesses, numbered_guesses
from ._rules import Numbered, Offset, PeriodsAt, Rule, Steps, number

# A grid this much longer than the dates seen means that the dates are misread.
MAX_SPARSITY = 3
# The log of the odds against a missing date, and against an unstated frequency.
MISSING_PRICE, OVERRULING_PRICE = 0.5, 3.0


def stated_rule(dates: pd.Index, hint: Any = None) -> Rule | None:
    """Return the rule that the type or frequency of some dates gives."""
    if isinstance(dates, pd.PeriodIndex):
        return Steps(int(np.gcd.reduce(np.append(np.diff(dates.asi8), dates.freq.n))))
    if not isinstance(dates, pd.DatetimeIndex):
        return Steps()
    freq = dates.freq if hint is None else hint
    return None if freq is None else Offset(freq if freq.n > 0 else -freq)


def best_rule(dates: pd.Index, stated: Rule | None) -> tuple[Rule, pd.Index] | None:
    """Return the rule with the least price, and the dates that it gives.

    The price is that of the rule plus that of the dates that would be missing.

    Even a stated frequency can lose: an index keeps it when rows are filtered out.
    """
    best, least = None, inf
    for rule, price in _candidates(dates, stated):
        if price >= least or (grid := grid_of(rule, dates, rule is not stated)) is None:
            continue
        rule, times = grid
        n_missing = len(times) - len(dates)
        ways = lgamma(len(times) + 1) - lgamma(n_missing + 1) - lgamma(len(dates) + 1)
        if (price := price + ways + MISSING_PRICE * n_missing) < least:
            best, least = grid, price
        if not n_missing:
            break
    return best


def grid_of(
    rule: Rule, dates: pd.Index, thin: bool = False
) -> tuple[Rule, pd.Index] | None:
    """Return a rule and its dates over the span of ``dates``, or None if it lacks any.

    With ``thin``, the rule keeps only every nth date, for the largest n that fits.
    """
    most = MAX_SPARSITY * len(dates)
    # Thinning may save a grid that is far too fine, but only up to a point.
    if rough_count(rule, dates[0], dates[-1]) > (200 if thin else 10) * most:
        return None
    times = rule.between(dates[0], dates[-1])
    positions = times.get_indexer(dates)
    if positions.min() < 0:
        return None
    if thin and (stride := int(np.gcd.reduce(positions))) > 1:
        rule, times = rule.every(stride), times[::stride]
    return (rule, times) if len(times) <= most else None


def rough_count(rule: Rule, start: Any, end: Any) -> int:
    """Return about how many dates a rule has between two, without listing them."""
    if isinstance(rule, Steps):
        return (number(end) - number(start)) // rule.size + 1
    if isinstance(rule, Numbered):
        start, end = rule.decode([start, end])
    if isinstance(start, pd.Period):
        start, end = start.start_time, end.start_time
    return int((end.timestamp() - start.timestamp()) / _seconds(rule.spacing)) + 1


def _seconds(duration: pd.Timedelta) -> float:
    return float(duration / pd.Timedelta(seconds=1))


def _candidates(dates: pd.Index, stated: Rule | None) -> Iterator[tuple[Rule, float]]:
    extra = 0.0 if stated is None else OVERRULING_PRICE
    if dates.dtype.kind == "i":
        numbered = list(numbered_guesses(dates.to_numpy()))
        yield from numbered or [(stated or Steps(), 0.0)]
    elif stated is not None:
        yield stated, 0.0
    if len(dates) < 2:
        return
    if isinstance(dates, pd.DatetimeIndex):
        yield from ((rule, price + extra) for rule, price in guesses(dates))
    elif isinstance(dates, pd.PeriodIndex) and len(dates) > 2:
        yield Steps(int(np.gcd.reduce(np.diff(dates.asi8)))), extra
        if isinstance(dates.freq, pd.offsets.Tick | pd.offsets.Day):
            for rule, price in guesses(dates.to_timestamp()):
                yield PeriodsAt(rule), price + extra
