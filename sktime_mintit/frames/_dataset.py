"""The training data of a hierarchy, checked and laid out on a regular grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._storage import Fields, migration, stored
from .._warnings import (
    DiscontinuedWarning,
    IncoherentHistoryWarning,
    LabelWarning,
    MissingValueWarning,
    NotLaunchedWarning,
    UnreportedWarning,
    warn,
)
from ..core._arrays import Bools, Floats, Ints
from ._history import History, large_misses
from ._keys import Keys
from ._labels import refuse_row_ids, respelled_keys
from ._limits import check_cells
from ._stray_dates import refuse_stray_dates
from ._structure import Structure
from ._table import Frame, Layout, Table, as_table, long_frame
from .calendar._calendar import HOW_TO_STATE, Calendar, same_kind

Relate: TypeAlias = Callable[[Keys, str], Structure]


@stored
@dataclass(frozen=True, eq=False)
class Dataset:
    """What the caller gave, and the complete history that follows from it.

    Attributes
    ----------
    given : per column, (given rows, dates) with NaN where there was no value.
    histories : per column, the past of every series.
    """

    structure: Structure
    calendar: Calendar
    layout: Layout
    given: list[Floats]
    histories: list[History]

    @property
    def times(self) -> pd.Index:
        return self.calendar.times

    @classmethod
    def of(
        cls, frame: Table | Frame, argument: str, relate: Relate = Structure.with_totals
    ) -> "Dataset":
        """Read a frame; ``relate`` says how the series of its sorted keys add up."""
        table = as_table(frame, argument)
        refuse_row_ids(table)
        keys, order = table.keys.sorted()
        structure = relate(keys, argument)
        calendar = _calendar_of(
            table, structure, structure.series_of[np.argsort(order)]
        )
        times = calendar.times
        check_cells(len(structure.keys), len(times), argument)
        given = on_grid(table, table.layout, np.argsort(order), len(keys), times)
        for label, values in zip(table.layout.labels, given, strict=True):
            if np.isnan(values).all():
                raise ValueError(
                    f"`{argument}` has no value for series {keys.describe(order)}"
                    f"{'' if len(given) == 1 else f' in column {label!r}'}. Give at "
                    "least one series a value, or drop the column."
                )
        return cls._completed(structure, calendar, table.layout, given)

    @classmethod
    def _completed(
        cls,
        structure: Structure,
        calendar: Calendar,
        layout: Layout,
        given: list[Floats],
    ) -> "Dataset":
        histories = [
            History.of(structure.by_priority(values), structure.hierarchy)
            for values in given
        ]
        return cls(structure, calendar, layout, given, histories)

    def merged(
        self,
        frame: Table | Frame,
        argument: str,
        *,
        replace: bool = False,
        relate: Relate | None = None,
    ) -> "Dataset":
        """Add newer or revised rows. With ``replace``, drop the old from there on.

        New series are refused unless ``relate`` is given, as in `of`. If there are
        none, the result has the same ``structure`` object. The old dates may move to
        other positions; see `Calendar.including`.
        """
        table = as_table(frame, argument)
        structure, old_rows = self._grown(table.keys, argument, relate)
        rows = structure.known_rows(table.keys, argument)
        dates = same_kind(self.times, table.times, argument)
        if not replace and dates[-1] > self.times[-1]:
            refuse_stray_dates(table, structure, structure.series_of[rows], self.times)
        calendar = self.calendar.including(dates, argument, table.frequency)
        old = self.times
        if replace:
            old, calendar = old[old < dates[0]], calendar.until(dates[-1])
        times = calendar.times
        check_cells(len(structure.keys), len(times), argument)
        older = self.given, old_rows, old
        given = on_grid(table, self.layout, rows, len(structure.keys), times, older)
        # Totals that were absent in fit are sums again, whatever is given for them now.
        given = [values[: structure.n_given] for values in given]
        return self._completed(structure, calendar, self.layout, given)

    def _grown(
        self, keys: Keys, argument: str, relate: Relate | None
    ) -> tuple[Structure, Ints]:
        """Return the structure with any new keys, and where the old given rows go."""
        structure, n_given = self.structure, self.structure.n_given
        rows = structure.keys.find(keys, argument)
        if relate is None or rows.min() >= 0:
            return structure, np.arange(n_given)
        old = structure.keys.take(np.arange(n_given)).sorted()[0]
        new = keys.take((rows < 0) | (rows >= n_given))
        if hint := respelled_keys(new, old):
            warn(
                f"`{argument}` has new series, which may be misspelt ones of the data "
                f"seen in fit.{hint} If they are the same, spell them alike.",
                LabelWarning,
            )
        joined, order = old.joined(new, argument).sorted()
        return relate(joined, argument), np.argsort(order)[:n_given]

    def as_given(self, columns: Sequence[Floats], times: pd.Index) -> Frame:
        """Build a frame of the caller's series from (series, dates) arrays."""
        rows = np.arange(self.structure.n_given)
        values = [wide[self.structure.series_of[rows]] for wide in columns]
        return long_frame(self.structure.keys.take(rows), times, values, self.layout)

    def with_totals(
        self, columns: Sequence[Floats], times: pd.Index, absent: Bools | None = None
    ) -> Frame:
        """Like `as_given`, with a row too for each series that was added.

        Null labels, which sktime drops, are written as totals. ``absent`` marks cells
        of the given rows that are to be left out.
        """
        structure, keys = self.structure, self.structure.keys
        rows = np.union1d(np.arange(structure.n_given), structure.main_rows())
        if (keys.codes < 0).any():
            keys = keys.without_blanks()
            rows = rows[~keys.take(rows).index().duplicated()]
        values = [wide[structure.series_of[rows]] for wide in columns]
        if absent is not None:
            given = rows < structure.n_given
            for wide in values:
                wide[given] = np.where(absent[rows[given]], np.nan, wide[given])
        return long_frame(keys.take(rows), times, values, self.layout)

    def for_forecaster(self, dates: slice) -> Frame:
        """Return the complete history on some dates."""
        structure = self.structure
        has_value = np.logical_or.reduce([~np.isnan(values) for values in self.given])
        # An only child does not inherit the past of its parent.
        absent = ~np.logical_or.accumulate(has_value, axis=1)
        absent[~has_value.any(axis=1)] = False
        main = structure.main_rows()
        absent[main[main < structure.n_given]] = False
        columns = [history.values[:, dates] for history in self.histories]
        return self.with_totals(columns, self.times[dates], absent[:, dates])

    def adds_up(self, dates: slice = slice(None)) -> bool:
        """Tell whether every total is the sum of its children, up to round-off."""
        hierarchy = self.structure.hierarchy
        return all(
            hierarchy.adds_up(history.values[:, dates]) for history in self.histories
        )

    def warn_of_quirks(self) -> None:
        """Warn of missing values, discontinued series and incoherent totals."""
        structure, hierarchy = self.structure, self.structure.hierarchy
        may_be_closed = self.calendar.absent and self.times.dtype.kind == "M"
        closed = _CLOSED if may_be_closed else ""
        for history, given in zip(self.histories, self.given, strict=True):
            missing_parents = np.union1d(
                hierarchy.parents[history.misses], self._unequal_twins(history, given)
            )
            bridged = history.interpolated.any(axis=1) & hierarchy.is_leaf
            stopped = history.discontinued & hierarchy.is_leaf
            has_past = ~np.isnan(history.values[:, :-1]).all(axis=1)
            for series, message, category in (
                (missing_parents, _MISS, IncoherentHistoryWarning),
                (np.flatnonzero(bridged), _BRIDGED + closed, MissingValueWarning),
                (np.flatnonzero(stopped & has_past), _STOPPED, DiscontinuedWarning),
                (
                    np.flatnonzero(stopped & ~has_past),
                    _NOT_LAUNCHED,
                    NotLaunchedWarning,
                ),
                (np.flatnonzero(history.unreported), _UNREPORTED, UnreportedWarning),
            ):
                if len(series):
                    names = structure.describe(series)
                    warn(message.format(names, self.times[-1]), category)

    def _unequal_twins(self, history: History, given: Floats) -> Ints:
        """Return the series given as a parent and its only child that disagree."""
        series = self.structure.series_of[: len(given)]
        rows = np.flatnonzero(np.bincount(series)[series] > 1)
        values, twins = history.values[series[rows]], given[rows]
        misses = large_misses(values, twins, np.abs(twins), np.zeros(len(rows)))
        return series[rows[misses.any(axis=1)]]


@migration("Dataset", 1)
def _with_calendar(fields: Fields) -> Fields:
    fields["calendar"] = Calendar(fields.pop("times"))
    return fields


_MISS = (
    "The given totals {} are far from the sum of their children. The forecasts will "
    "add up all the same, which distorts them. Add the missing children or a remainder "
    "series, and put a log or other non-linear step after the reconciler, not before."
    " If a total has several breakdowns, or its parts have weights, state them in the "
    "reconciler's `sums`."
)
_BRIDGED = (
    "The series {} have gaps in time. The missing values were interpolated for "
    "fitting. If an absent row means zero, fill it in first."
)
_CLOSED = f" If a date that no series has was a closed day, {HOW_TO_STATE}."
_STOPPED = (
    "The series {} end before {}, so they count as discontinued and are forecast as "
    "zero. If they are only late, cut all series at a common date."
)
_NOT_LAUNCHED = (
    "The series {} have no value up to {}, so they count as not yet launched and are "
    "forecast as zero. If they exist, give each at least one value."
)
_UNREPORTED = (
    "The series {} end before {}, as if discontinued, but a given total still includes "
    "them. They were continued with what that total has over its other children."
)


def _calendar_of(table: Table, structure: Structure, series: Ints) -> Calendar:
    """Find the calendar of a history, and name a row whose date seems mistyped."""
    refuse_stray_dates(table, structure, series)
    try:
        return Calendar.of(table.times, table.argument, table.frequency)
    except ValueError:
        refuse_stray_dates(table, structure, series, either_end=True)
        raise


def on_grid(
    table: Table,
    layout: Layout,
    rows: Ints,
    n_rows: int,
    times: pd.Index,
    older: tuple[list[Floats], Ints, pd.Index] | None = None,
) -> list[Floats]:
    """Copy the columns of ``layout`` from a table into (n_rows, times) arrays.

    ``rows`` says where each of the table's keys goes. Where the table has no value,
    that of ``older`` stays: its arrays, where their rows go, and their dates.
    """
    check_cells(n_rows, len(times), table.argument)
    dates = times.get_indexer(same_kind(times, table.times, table.argument))
    cells = _cells(rows, dates)
    arrays = []
    for i, place in enumerate(layout.positions_in(table.layout, table.argument)):
        wide = table.wide(place)
        table.refuse(
            np.isinf(wide), "an infinite value", "Replace it, or drop the row."
        )
        values = np.full((n_rows, len(times)), np.nan)
        if older is not None:
            places = times.get_indexer(older[2])
            kept = np.flatnonzero(places >= 0)
            values[_cells(older[1], places[kept])] = older[0][i][:, kept]
            wide = np.where(np.isnan(wide), values[cells], wide)
        values[cells] = wide
        arrays.append(values)
    return arrays


def _cells(rows: Ints, dates: Ints) -> Any:
    """Index some rows and dates; a run of dates is copied much quicker as a slice."""
    if len(dates) and dates[-1] - dates[0] + 1 == len(dates):
        return rows, slice(dates[0], dates[-1] + 1)
    return np.ix_(rows, dates)
