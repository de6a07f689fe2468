"""Read arguments that are given by block length, and match their dates to blocks."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Bools, Floats, Ints, find
from ...frames._structure import Structure
from ...frames._table import Layout, Table
from ...frames.calendar._calendar import Calendar, as_times
from ...frames.calendar._rules import Numbered

# A date this late in the last month of a quarter or a year marks the end of it.
LATE_IN_MONTH = 25


def checked_lengths(lengths: Iterable[Any], argument: str) -> list[int]:
    """Return block lengths, shortest first, if each divides the longest."""
    for length in lengths:
        if isinstance(length, bool) or not isinstance(length, Integral) or length < 1:
            raise ValueError(
                f"`{argument}` must have block lengths, which are positive integers "
                f"such as 12 for a year of months, but has {length!r}."
            )
    ordered = sorted({int(length) for length in lengths})
    if not ordered:
        raise ValueError(f"`{argument}` is empty. Give it block lengths, such as 3.")
    if odd := [length for length in ordered if ordered[-1] % length]:
        raise ValueError(
            f"The longest block in `{argument}` is one cycle, but blocks of {odd} do "
            f"not fill {ordered[-1]} periods. Drop them, or add a block of "
            f"{np.lcm.reduce(ordered)}."
        )
    return ordered


def check_by_length(frames: Any, argument: str, lengths: list[int] | None) -> None:
    """Refuse anything but a dict whose keys are among some block lengths."""
    if not isinstance(frames, Mapping):
        raise TypeError(
            f"`{argument}` must be a dict from block length to frame, such as "
            f"{{12: years, 1: months}}, not {type(frames).__name__}."
        )
    if lengths is not None and (unknown := [k for k in frames if k not in lengths]):
        raise ValueError(
            f"`{argument}` has the block lengths {unknown}, which are not forecast. "
            f"Use some of {lengths}."
        )


def read_fixed(
    table: Table,
    structure: Structure,
    layout: Layout,
    timeline: "Timeline",
    length: int,
    labels: pd.Index,
    *,
    drop_outside: bool,
) -> list[Floats]:
    """Return each column's (series, blocks) fixed values, NaN where none is given.

    ``labels`` are those of the timeline's blocks of that length.
    """
    argument = table.argument
    series = structure.find(table.keys, argument)
    if (series < 0).any():
        raise ValueError(
            f"`{argument}` has the series "
            f"{table.keys.describe(np.flatnonzero(series < 0))}, which are not "
            "forecast. Use keys of the data's index."
        )
    dates = decoded(as_times(table.times, argument), timeline.numbering, argument)
    if timeline.is_counted(dates, argument):
        numbers = labels.get_indexer(dates)
    else:
        numbers = timeline.numbers(dates, length, argument)
    inside = numbers >= 0
    if not drop_outside and not inside.all():
        raise ValueError(
            f"`{argument}` has the date {dates[~inside][0]}, but the forecasts are "
            f"from {labels[0]} to {labels[-1]}. Drop it."
        )
    if len(np.unique(numbers[inside])) < inside.sum():
        raise ValueError(f"`{argument}` has two dates in one block. Keep one.")
    fixed = [np.full((structure.n_series, len(labels)), np.nan) for _ in layout.labels]
    for place, column in enumerate(table.layout.positions_in(layout, "the forecasts")):
        wide = table.wide(place)
        table.refuse(np.isinf(wide), "an infinite value", "Replace it by NaN.")
        values = structure.by_series(wide, series)
        table.refuse(
            np.abs(values[series] - wide) > 1e-10 * np.abs(wide),
            "different values for a total and its only child",
            "Give one of them.",
        )
        fixed[column][:, numbers[inside]] = values[:, inside]
    return fixed


def check_line_up(tables: Mapping[int, Table], argument: str) -> "Timeline":
    """Refuse tables, by block length, unless they cover the same whole cycles."""
    shortest, longest = min(tables), max(tables)
    times = {k: as_times(table.times, table.argument) for k, table in tables.items()}
    n_periods = len(times[longest]) * longest
    for length, dates in times.items():
        if len(dates) * length != n_periods:
            raise ValueError(
                f"The frames of `{argument}` do not line up: the {len(times[longest])} "
                f"dates of `{argument}[{longest}]` need {n_periods // length} in "
                f"`{argument}[{length}]`, which has {len(dates)}. Give every frequency "
                "the same whole cycles."
            )
    base = times[shortest]
    hint = getattr(tables[shortest].frame.index.levels[-1], "freq", None)
    calendar = Calendar.of(base, f"{argument}[{shortest}]", hint)
    if len(calendar.times) > len(base):
        raise ValueError(
            f"`{argument}[{shortest}]` skips {calendar.times.difference(base)[0]}. "
            "Give every frequency consecutive dates."
        )
    # Integers such as 202412 are dates, unless every frequency counts up by one.
    counts_up = all(
        (np.diff(x) == 1).all() for x in times.values() if x.dtype.kind == "i"
    )
    rule = calendar.rule
    numbering = rule if isinstance(rule, Numbered) and not counts_up else None
    periods = calendar.dates_at(np.arange(len(base) + 1))
    timeline = Timeline(decoded(periods, numbering, argument), shortest, numbering)
    for length, dates in times.items():
        name = f"{argument}[{length}]"
        dates = decoded(dates, numbering, name)
        if timeline.is_counted(dates, name):
            numbers = _counted(dates, length, base, shortest)
        else:
            numbers = timeline.numbers(dates, length, name)
        if (wrong := numbers != np.arange(len(dates))).any():
            raise timeline.mismatch(dates, length, name, int(wrong.argmax()))
    return timeline


def _counted(dates: pd.Index, length: int, base: pd.Index, shortest: int) -> Ints:
    """Number integer-dated blocks from 0, or give -1 if they start at the wrong one."""
    firsts = [(base[0] - origin) * shortest / length + origin for origin in (0, 1)]
    if dates[0] in (*firsts, base[0]):
        return np.asarray(dates - dates[0])
    return np.full(len(dates), -1)


class Timeline:
    """Some periods that start with a cycle, and the blocks that they form.

    Parameters
    ----------
    dates : those of the periods, and of one more.
    unit : the block length of one of these periods.
    numbering : the rule by which the caller writes dates as integers, if any.
    """

    def __init__(self, dates: pd.Index, unit: int, numbering: Numbered | None) -> None:
        self.dates, self.unit, self.numbering = dates, unit, numbering

    def is_counted(self, labels: pd.Index, argument: str) -> bool:
        """Tell whether time is integers, and refuse labels of the other kind."""
        counted = self.dates.dtype.kind in "iu"
        if counted != (labels.dtype.kind in "iu"):
            raise TypeError(
                f"`{argument}` has dates of type {labels.dtype}, but the shortest "
                f"blocks have {self.dates.dtype}. Use integers for all frequencies, or "
                "periods or datetimes for all."
            )
        return bool(counted)

    def numbers(self, labels: pd.Index, length: int, argument: str) -> Ints:
        """Return the block that each period or datetime names, or -1 if it is outside.

        A datetime names a block by lying in its first or its last period. A period must
        be the block; as weeks fill no quarter or year, of those it must be most.
        """
        size = length // self.unit
        edges = period_starts(self.dates)
        if isinstance(labels, pd.PeriodIndex):
            numbers, fits = _by_extent(labels, edges, size)
        else:
            zone = getattr(self.dates, "tz", None)
            local = labels.tz_convert(zone) if zone and labels.tz else labels
            numbers, fits = _by_instant(local.tz_localize(None), edges, size)
            if labels.dtype == self.dates.dtype:
                # The clock shows an hour twice when daylight saving ends.
                exact = find(labels.asi8, self.dates.asi8)
                is_end = (exact >= 0) & np.isin(exact % size, (0, size - 1))
                numbers, fits = np.where(is_end, exact // size, numbers), fits | is_end
        inside = (numbers >= 0) & (numbers < (len(edges) - 1) // size)
        if (wrong := inside & ~fits).any():
            place = int(wrong.argmax())
            raise self.mismatch(labels[place:], length, argument, 0, numbers[place])
        return np.where(inside, numbers, -1)

    def mismatch(
        self,
        labels: pd.Index,
        length: int,
        argument: str,
        place: int,
        block: int | None = None,
    ) -> ValueError:
        """Return the error for a label that is not that of its block."""
        size = length // self.unit
        first = (place if block is None else block) * size
        remedy = "Date each block by its period, or by its first or last date."
        if self.dates.dtype.kind in "iu":
            remedy = "Count the blocks of every frequency from 0, or all from 1."
        return ValueError(
            f"`{argument}` does not line up: it has {labels[place]} for the block from "
            f"{self.dates[first]} to {self.dates[first + size - 1]}. {remedy}"
        )


def decoded(dates: pd.Index, numbering: Numbered | None, argument: str) -> pd.Index:
    """Turn integers such as 202412 into datetimes, and leave other dates alone."""
    if numbering is None or dates.dtype.kind != "i":
        return dates
    result = numbering.decode(dates)
    if (wrong := (numbering.encode(result) != dates) | (result.year < 1000)).any():
        raise ValueError(
            f"`{argument}` has {dates[wrong][0]}, which is not written as the dates of "
            "the data are. Date each block by its first or its last period."
        )
    return result


def months_between(starts: pd.DatetimeIndex) -> int:
    """Return the constant number of months from one date to the next, or 0."""
    steps = np.unique(np.diff(starts.year * 12 + starts.month))
    is_sparse = (starts[1:] - starts[:-1]).min() > pd.Timedelta(days=LATE_IN_MONTH)
    return int(steps[0]) if len(steps) == 1 and is_sparse else 0


def period_starts(dates: pd.Index) -> pd.DatetimeIndex:
    """Return the clock time at which the period of each of two or more dates begins."""
    if isinstance(dates, pd.PeriodIndex):
        return dates.start_time
    dates = dates.tz_localize(None)
    if months := months_between(dates):
        earlier = months - 1 if dates.day.min() >= LATE_IN_MONTH else 0
        return (dates.to_period("M") - earlier).start_time
    return dates


def _by_extent(
    labels: pd.PeriodIndex, edges: pd.Index, size: int
) -> tuple[Ints, Bools]:
    starts, stops = labels.start_time, (labels + 1).start_time
    if (stops - starts).max() <= (edges[1:] - edges[:-1]).max():
        return _by_instant(starts, edges, size)
    numbers = _places(starts + (stops - starts) / 2, edges) // size
    steps = edges[1:] - edges[:-1]
    excess = np.abs(np.asarray((stops - starts) / (size * steps.min())) - 1)
    are_weeks = steps.min() >= pd.Timedelta(days=7) and not months_between(edges)
    if are_weeks and excess.any():
        return numbers, excess < 0.25
    firsts, lasts = (edges.searchsorted(x.as_unit(edges.unit)) for x in (starts, stops))
    is_whole = edges[0] - starts < steps.max()
    is_whole &= stops <= edges[-1]
    return numbers, is_whole & (firsts == numbers * size) & (lasts == firsts + size)


def _by_instant(
    instants: pd.DatetimeIndex, edges: pd.Index, size: int
) -> tuple[Ints, Bools]:
    days = edges.normalize()
    are_whole_days = (days[size - 1 : -1 : size] < days[size::size]).all()
    if are_whole_days and instants.is_normalized and not days.is_unique:
        # Blocks of hours may be dated by their first or their last day.
        numbers = _places(instants, days[::size])
        firsts, lasts = days[:-1:size], days[size - 1 : -1 : size]
        return numbers, instants.isin(firsts) | instants.isin(lasts)
    numbers, within = np.divmod(_places(instants, edges), size)
    return numbers, (within == 0) | (within == size - 1)


def _places(instants: pd.DatetimeIndex, edges: pd.Index) -> Ints:
    return np.searchsorted(edges.to_numpy(), instants.to_numpy(), side="right") - 1
