"""Terms that describe the dates: the week, the hours, special days and the season."""

import calendar
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._storage import stored
from ..._arrays import Bools, Floats, Ints
from ._special_days import (
    DAY,
    find_special_days,
    rule_name,
    special_day_columns,
    weekdays,
)

# Gives the name of the holiday on each of some days, or "".
Holidays: TypeAlias = Callable[[np.ndarray], np.ndarray]

_YEAR = 365.25
_LONGEST_STEP = 15  # in days; a longer period hides its special days
_MOST_HARMONICS = 12
# One cycle cannot tell a fine season from noise, so each further one allows more waves.
_FIRST_HARMONICS, _HARMONICS_PER_CYCLE = 2, 8
# The kernels' cost grows with the square of the period.
_LONGEST_GP_PERIOD = 60
_WEEKDAY, _HOLIDAY, _SPECIAL_DAY = "weekday", "named holiday", "special day"


class Terms(NamedTuple):
    """Columns of a regression.

    Attributes
    ----------
    columns : (dates, terms).
    spreads : (terms,) the prior standard deviation of each coefficient.
    kinds : (terms,) the terms of one kind learn together how far that prior is off.
    """

    columns: Floats
    spreads: Floats
    kinds: list[str]

    @classmethod
    def of(cls, columns: np.ndarray, spreads: Floats | float, kind: str) -> "Terms":
        n_terms = columns.shape[1]
        return cls(1.0 * columns, np.ones(n_terms) * spreads, [kind] * n_terms)

    @classmethod
    def joined(cls, parts: list["Terms"], n_dates: int) -> "Terms":
        return cls(
            np.hstack([np.zeros((n_dates, 0)), *(part.columns for part in parts)]),
            np.concatenate([[], *(part.spreads for part in parts)]),
            [kind for part in parts for kind in part.kinds],
        )

    def own_dates(self) -> Bools:
        """Mark the dates that have a term of their own, and so are no outliers."""
        is_rare = np.isin(self.kinds, [_HOLIDAY, _SPECIAL_DAY])
        return np.asarray(self.columns[:, is_rare].any(axis=1))


@stored
@dataclass(frozen=True, eq=False)
class CalendarTerms:
    """The patterns of the calendar that a history can show.

    Attributes
    ----------
    step : the days from one date to the next, or 0 if dates are only counted.
    has_week : whether the weekday matters, and the time of day if there is one.
    year_waves : the number of harmonics of the day of the year.
    period, period_waves : the same for a season that follows the count of dates.
    gp_period : the season that the Gaussian processes model themselves, or 1.
    holiday_names : those of ``holidays`` that the history has.
    special_days : those that were found in the history.
    """

    step: float
    has_week: bool
    year_waves: int
    period: int
    period_waves: int
    gp_period: int
    holidays: Holidays | None = None
    holiday_names: tuple[str, ...] = ()
    special_days: tuple[Ints, ...] = ()

    @classmethod
    def of(
        cls,
        dates: np.ndarray | None,
        n_dates: int,
        period: int,
        holidays: Holidays | None,
    ) -> "CalendarTerms":
        """Choose the terms for a history whose season has ``period`` dates."""
        step = 0.0
        if dates is not None and n_dates > 1:
            step = float(np.median(np.diff(dates) / DAY))
            step *= step <= _LONGEST_STEP
        has_week, year_waves, names = 0 < step <= 1 < period, 0, []
        if step and dates is not None:
            years = ((dates[-1] - dates[0]) / DAY + step) / _YEAR
            year_waves = _n_waves(years, _YEAR / step) * (period > 1)
            if holidays is not None:
                names = [str(x) for x in np.unique(holidays(_days(dates, step))) if x]

        def is_cycle(days: float) -> bool:
            return abs(period * step / days - 1) < 0.02

        # A period that is a cycle of the calendar has its terms already.
        in_week = has_week and any(map(is_cycle, (1, 5, 7)))
        is_counted = not in_week and not is_cycle(_YEAR)
        period_waves = _n_waves(n_dates / period, period) * is_counted
        gp_period = 1 if in_week or period > _LONGEST_GP_PERIOD else period
        return cls(
            step,
            has_week,
            year_waves,
            period,
            period_waves,
            gp_period,
            holidays,
            tuple(names),
        )

    @property
    def months_per_step(self) -> float:
        """The length of a step, taken to be a month if it is not known."""
        return self.step / 30 or 1.0

    def season_lengths(self) -> list[float]:
        """Return the dates in each cycle in which a sudden change may recur."""
        lengths = [_YEAR / self.step] if self.year_waves else []
        return lengths + [self.period] * (self.gp_period > 1 or self.period_waves > 0)

    def with_special_days(self, dates: np.ndarray, errors: Floats) -> "CalendarTerms":
        """Add the days of the year on which some standardised errors were large."""
        days = _days(dates, self.step)
        if self.step < 1:
            distinct, day_of = np.unique(days[:, 0], return_inverse=True)
            days, errors = (
                distinct[:, None],
                np.bincount(day_of, errors) / np.bincount(day_of),
            )
        return replace(self, special_days=find_special_days(days, errors))

    def events(self, dates: np.ndarray | None, n_dates: int) -> Terms:
        """Return the terms that change from day to day."""
        if dates is None or not self.step:
            return Terms.joined([], n_dates)
        parts, days = [], _days(dates, self.step)
        weekday = weekdays(days)
        if self.has_week:
            parts.append(Terms.of((weekday == np.arange(7)) - 1 / 7, 0.5, _WEEKDAY))
        if self.has_week and self.step < 1:
            time = (dates - days[:, 0]) / DAY
            daily = _waves(time, min(round(0.5 / self.step), _MOST_HARMONICS), "time")
            weekend = daily.columns[:, :12] * ((weekday > 4) - 2 / 7)
            parts += [daily, _waves((weekday[:, 0] + time) / 7, 3, "time in the week")]
            parts.append(Terms.of(weekend, daily.spreads[:12] / 2, "time at weekends"))
        if self.holidays is not None and self.holiday_names:
            parts += self._holiday_terms(self.holidays, days)
        if self.special_days:
            columns = special_day_columns(days, self.special_days)
            parts.append(Terms.of(columns, 0.7, _SPECIAL_DAY))
        return Terms.joined(parts, n_dates)

    def season(
        self, dates: np.ndarray | None, positions: Ints, most: int | None = None
    ) -> Terms:
        """Return the harmonics of the season, or at ``most`` so many of the year."""
        parts = [_waves(positions / self.period, self.period_waves, "season")]
        if self.year_waves and dates is not None:
            phase = (dates - dates.astype("M8[Y]")) / DAY / _YEAR
            parts.append(_waves(phase, most or self.year_waves, "year"))
        return Terms.joined(parts, len(positions))

    def named_effects(
        self, dates: np.ndarray | None, coefficients: Floats
    ) -> Iterator[tuple[str, Floats]]:
        """Yield each weekday, holiday and special day, with its effects in logs."""
        if dates is None:
            return
        kinds = np.array(self.events(dates[:1], 1).kinds)
        of_kind = {x: coefficients[:, np.flatnonzero(kinds == x)].T for x in set(kinds)}
        if self.has_week:
            logs = of_kind[_WEEKDAY]
            yield from zip(calendar.day_name, logs - logs.mean(axis=0), strict=True)
        if self.holiday_names:
            logs = of_kind[_HOLIDAY] + of_kind["any holiday"][0]
            yield from zip(self.holiday_names, logs, strict=False)
        names = [rule_name(*rules[:, 0]) for rules in self.special_days]
        yield from zip(names, of_kind.get(_SPECIAL_DAY, ()), strict=True)

    def _holiday_terms(self, holidays: Holidays, days: np.ndarray) -> list[Terms]:
        """Give each holiday a term, and all of them one, which serves an unseen one."""
        # Shopping comes before a holiday, and a week may be dated by its last day.
        sides = [holidays(days + side * days.shape[1] * DAY) for side in (0, 1, -1)]
        shared = np.column_stack([(names != "").any(axis=1) for names in sides])
        named = [
            (names == name).any(axis=1)
            for names in sides[: 1 if days.shape[1] == 1 else None]
            for name in self.holiday_names
        ]
        return [
            Terms.of(shared, np.array([0.7, 0.2, 0.2]), "any holiday"),
            Terms.of(np.column_stack(named), 0.4, _HOLIDAY),
        ]


def _n_waves(n_cycles: float, period: float) -> int:
    """Return how many harmonics so many cycles can support."""
    if n_cycles <= 1:
        return 0
    supported = _FIRST_HARMONICS + _HARMONICS_PER_CYCLE * (n_cycles - 1)
    return int(min(period / 2, _MOST_HARMONICS, supported if period > 24 else period))


def _waves(phase: Floats, n_waves: int, kind: str) -> Terms:
    orders = np.repeat(np.arange(1, n_waves + 1), 2)
    angles = 2 * np.pi * (phase[:, None] * orders + np.arange(2 * n_waves) % 2 / 4)
    return Terms.of(np.cos(angles), 0.3 / orders, kind)


def _days(dates: np.ndarray, step: float) -> np.ndarray:
    """Return (dates, days): the days that each date stands for."""
    return np.asarray(
        dates.astype("M8[D]")[:, None] + np.arange(max(round(step), 1)) * DAY
    )
