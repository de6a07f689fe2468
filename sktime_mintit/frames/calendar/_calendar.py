"""The dates on which series are modelled, and their positions."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._storage import stored
from ...core._arrays import Ints
from .._limits import check_cells
from ._model_dates import even_dates
from ._rules import Numbered, Offset, Rule, Steps, Weekly, number, on_clock
from ._search import best_rule, grid_of, rough_count, stated_rule

HOW_TO_STATE = (
    "state the calendar as a pandas frequency, with its holidays if it has any: "
    "y.unstack(levels).asfreq(freq).stack(levels, future_stack=True)"
    ".reorder_levels(y.index.names).sort_index()"
)


@stored
@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates of a history, with none left out, and the rule that continues them.

    Inside the package, time is a position on a calendar; its first date is 0.

    Attributes
    ----------
    guess : the rule that was read from the dates, or None if ``times`` states it.
    absent : the positions for which there were no rows.
    season : the seasonal period, where these dates stand in for others.
    """

    times: pd.Index
    guess: Rule | None = None
    absent: tuple[int, ...] = ()
    season: int | None = None

    @classmethod
    def of(cls, dates: pd.Index, argument: str, hint: Any = None) -> "Calendar":
        """Find the calendar of some sorted dates, preferring the frequency ``hint``."""
        dates = as_times(dates, argument)
        calendar = cls._find(dates, hint)
        if calendar is None:
            raise _no_calendar(dates, argument)
        return calendar

    @classmethod
    def _find(cls, dates: pd.Index, hint: Any) -> "Calendar | None":
        stated = stated_rule(dates, hint)
        if (found := best_rule(dates, stated)) is None:
            return None
        rule, times = found
        return cls._laid_out(
            rule, times, dates, isinstance(rule, Offset) and rule is stated
        )

    @classmethod
    def _laid_out(
        cls, rule: Rule, times: pd.Index, dates: pd.Index, is_stated: bool
    ) -> "Calendar":
        times = _with_frequency(times, rule).rename(dates.name)
        absent = np.flatnonzero(~times.isin(dates))
        is_stated = is_stated and times.freq is not None
        return cls(times, None if is_stated else rule, tuple(absent.tolist()))

    @cached_property
    def rule(self) -> Rule:
        rule = self.guess or stated_rule(self.times)
        return rule or Calendar.of(self.times, "y").rule

    def including(self, dates: pd.Index, argument: str, hint: Any = None) -> "Calendar":
        """Return the calendar that also has some other sorted dates.

        More dates may correct a guess: a missing date turns out to be a closed day, or
        a closed day opens. The old dates then get new positions; see `continues`.
        """
        dates = same_kind(self.times, dates, argument)
        seen = self.times.delete(list(self.absent))
        if dates.isin(seen).all():
            return self
        seen = seen.append(dates).unique().sort_values().rename(self.times.name)
        grid = grid_of(self.rule, seen)
        is_stated = self.guess is None and isinstance(self.rule, Offset)
        kept = grid and self._laid_out(*grid, seen, is_stated)
        if kept and not kept.absent and (is_stated or hint is None):
            return kept
        found = self._find(seen, hint)
        if found and is_stated:
            # Only another stated frequency, as with more holidays, can replace it.
            is_better = found.guess is None and self._is_run_in(found)
        else:
            has_closures = isinstance(getattr(self.guess, "rule", self.guess), Weekly)
            may_move = kept or has_closures or isinstance(self.guess, Numbered)
            is_better = bool(found and (may_move or self._is_run_in(found)))
        if calendar := found if is_better else kept:
            return calendar
        raise ValueError(
            f"The dates of `{argument}` ({dates[0]} to {dates[-1]}) do not continue "
            f"those seen in fit ({self._describe()}). Use dates like those, or fit "
            "again on all the data."
        )

    def continues(self, earlier: "Calendar") -> bool:
        """Tell whether models that were fitted on an earlier calendar fit this one.

        Its dates must have kept their positions, and be shown to models as they were.
        """
        mine, theirs = self.for_models(), earlier.for_models()
        return len(mine) == len(theirs) and all(
            new.times[: len(old.times)].equals(old.times)
            and new.rule.offset(new.times[0]) == old.rule.offset(old.times[0])
            for new, old in zip(mine, theirs, strict=True)
        )

    def until(self, date: Any) -> "Calendar":
        """Return the calendar that ends on one of these dates."""
        length = int(self.times.searchsorted(date, side="right"))
        absent = tuple(i for i in self.absent if i < length)
        return replace(self, times=self.times[:length], absent=absent)

    def dates_at(self, positions: Ints) -> pd.Index:
        """Return the dates at positions >= 0, which may lie after the history."""
        if not len(positions):
            return self.times[:0]
        dates, length = self.times, int(positions.max()) + 1
        if length > len(dates):
            check_cells(1, length, "fh")
            start = self._anchor if positions.min() >= self._anchor else 0
            dates = self._run(start, length - start)
            positions = positions - start
        if (np.diff(positions) == 1).all():
            return _with_frequency(dates[positions[0] : positions[-1] + 1], self.rule)
        return dates[positions]

    def dates_ahead(self, n_steps: int) -> pd.Index:
        """Return the dates that follow the history."""
        return self.dates_at(len(self.times) + np.arange(n_steps))

    def datetimes(self, positions: Ints) -> np.ndarray | None:
        """Return when the dates at some positions begin, on the local clock.

        The result is datetime64, or None if the dates are plain integers.
        """
        dates = self.dates_at(positions)
        if isinstance(self.rule, Numbered):
            dates = self.rule.decode(dates)
        elif isinstance(dates, pd.PeriodIndex):
            # Unlike to_timestamp, this has no limit on the year.
            return np.asarray(dates.asfreq("us", "start").asi8.astype("M8[us]"))
        elif not isinstance(dates, pd.DatetimeIndex):
            return None
        return np.asarray(on_clock(dates).to_numpy().astype("M8[us]"))

    def positions_of(self, dates: pd.Index, argument: str) -> Ints:
        """Return where dates lie, or -1 before the history."""
        times, rule = self.times, self.rule
        dates = same_kind(times, dates, argument)
        if isinstance(rule, Steps):
            numbers = dates.asi8 if isinstance(dates, pd.PeriodIndex) else dates
            positions, rest = np.divmod(
                np.asarray(numbers) - number(times[0]), rule.size
            )
            is_off = rest != 0
        else:
            if (last := dates.max()) > times[-1]:
                start = times[self._anchor]
                check_cells(1, rough_count(rule, start, last), argument)
                times = times[: self._anchor].append(rule.between(start, last))
            positions = times.get_indexer(dates)
            is_off = (positions < 0) & (dates > times[0])
        if is_off.any():
            raise ValueError(
                f"`{argument}` has the date {dates[is_off][0]}, which falls between "
                f"the dates of the data ({self._describe()}). Use dates like those."
            )
        return np.maximum(positions, -1)

    @property
    def seasonal_period(self) -> int:
        """The period of the usual season, or 1 if there is none."""
        if self.season is not None:
            return self.season
        if not isinstance(self.rule, Steps):
            return self.rule.season
        if isinstance(self.times, pd.PeriodIndex):
            return Offset(self.times.freq.base * self.rule.size).season
        return 1

    def for_models(self) -> list["Calendar"]:
        """Return the calendars that may be shown to a forecaster, best first."""
        times, season = self.times, self.seasonal_period
        if isinstance(self.rule, Numbered):
            dates = self.rule.decode(times).rename(times.name)
            rule = self.rule.rule
            return Calendar(_with_frequency(dates, rule), rule).for_models()
        if times.dtype.kind in "iu":
            return [self]
        numbered = Calendar(pd.RangeIndex(len(times), name=times.name), season=season)
        even = even_dates(times, self.rule)
        if even is None:
            return [numbered, self]
        if even is times:
            return [self, numbered]
        return [Calendar(even.rename(times.name), season=season), self, numbered]

    @property
    def _anchor(self) -> int:
        """The position to count new dates from: the last, unless clocks may change."""
        return 0 if getattr(self.times, "tz", None) else len(self.times) - 1

    def _run(self, start: int, n_dates: int) -> pd.Index:
        try:
            return self.rule.run(self.times[start], n_dates).rename(self.times.name)
        except (
            pd.errors.OutOfBoundsDatetime,
            pd.errors.OutOfBoundsTimedelta,
            OverflowError,
        ):
            raise ValueError(
                f"`fh` reaches past the last date of type {self.times.dtype}. Ask for "
                "fewer steps, or use periods."
            ) from None

    def _is_run_in(self, other: "Calendar") -> bool:
        """Tell whether these dates are consecutive on another calendar."""
        positions = other.times.get_indexer(self.times)
        return bool(positions[0] >= 0 and (np.diff(positions) == 1).all())

    def _describe(self) -> str:
        following = ", ".join(self.dates_ahead(3).astype(str))
        return f"{self.times[0]} to {self.times[-1]}, then {following} and so on"


def as_times(times: pd.Index, argument: str) -> pd.Index:
    """Return dates as periods, datetimes or integers, or say how to convert them."""
    if isinstance(times, pd.CategoricalIndex):
        times = times.astype(times.categories.dtype)
    if times.dtype == object or isinstance(times.dtype, pd.ArrowDtype):
        times = pd.Index(times.tolist(), name=times.name)
        times = pd.DatetimeIndex(times) if times.inferred_type == "date" else times
    if isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        return times
    if times.dtype.kind in "iu":
        return times.astype(np.int64)
    raise TypeError(
        f"The last index level of `{argument}` must hold periods, datetimes or "
        f"integers, but has {times[0]!r}. For dates written as text, convert the "
        "column with pd.to_datetime before set_index."
    )


def same_kind(grid: pd.Index, dates: pd.Index, argument: str) -> pd.Index:
    """Return dates in the zone and unit of a grid, and refuse other kinds of date."""
    dates = as_times(dates, argument)
    if isinstance(grid, pd.DatetimeIndex) and isinstance(dates, pd.DatetimeIndex):
        if (grid.tz is None) == (dates.tz is None):
            with suppress(ValueError):
                dates = pd.DatetimeIndex(
                    dates.array.as_unit(grid.unit, round_ok=False), name=dates.name
                )
            return dates if grid.tz is None else dates.tz_convert(grid.tz)
    elif grid.dtype == dates.dtype:
        return dates
    raise TypeError(
        f"`{argument}` has dates of type {dates.dtype}, but the data has {grid.dtype}. "
        "Convert them to that type."
    )


def _with_frequency(times: pd.Index, rule: Rule) -> pd.Index:
    """Set the frequency that pandas has for a rule, which sktime goes by."""
    freq = rule.offset(times[0])
    if freq is not None and (type(times.freq), times.freq) != (type(freq), freq):
        # pandas cannot follow its own offsets through every change of clocks.
        with suppress(Exception):
            return pd.DatetimeIndex(times, freq=freq)
    return times


def _no_calendar(dates: pd.Index, argument: str) -> ValueError:
    if isinstance(dates, pd.DatetimeIndex):
        if (dates.tz_localize(None).floor("s") == pd.Timestamp(0)).all():
            return ValueError(
                f"The dates of `{argument}` all lie in the first second of 1970, as "
                "pd.to_datetime gives for numbers. Leave numbers such as 202412 as "
                "they are; for a spreadsheet's, pass unit='D', origin='1899-12-30'."
            )
        if (swapped := _day_for_month(dates)) is not None:
            dates = on_clock(dates)
            return ValueError(
                f"The dates of `{argument}` seem to have day and month swapped: "
                f"{dates[swapped != dates][0]:%Y-%m-%d} may be "
                f"{swapped[swapped != dates][0]:%Y-%m-%d}. Convert the text again, "
                "with pd.to_datetime(..., dayfirst=True) or with its `format`."
            )
        return ValueError(
            f"The dates of `{argument}` ({len(dates)} from {dates[0]} to {dates[-1]}) "
            "show no regular frequency. Convert them to periods, for example with "
            f"to_period('M'), or number them, or {HOW_TO_STATE}."
        )
    length = number(dates[-1]) - number(dates[0]) + 1
    return ValueError(
        f"`{argument}` has only {len(dates)} of the {length:,} dates from {dates[0]} "
        f"to {dates[-1]}. Number the dates consecutively, or give them their true "
        "frequency, for example with pd.to_datetime or to_period('M')."
    )


def _day_for_month(dates: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Swap day and month wherever that is a date, if the result has a calendar."""
    clock = on_clock(dates)
    swapped = pd.DatetimeIndex(
        [x.replace(month=x.day, day=x.month) if x.day <= 12 else x for x in clock]
    )
    if best_rule(swapped.unique().sort_values(), None) is None or swapped.equals(clock):
        return None
    return swapped
