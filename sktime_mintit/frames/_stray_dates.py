"""Name a row whose year was mistyped, which would make all other series end early."""

import numpy as np
import pandas as pd

from ..core._arrays import Ints
from ._structure import Structure
from ._table import Table
from .calendar._calendar import as_times

# More dates than this at one end, however few series have them, are no slip.
MAX_STRAYS = 3


def refuse_stray_dates(
    table: Table,
    structure: Structure,
    series: Ints,
    known: pd.Index | None = None,
    either_end: bool = False,
) -> None:
    """Refuse a date after all the others that one leaf alone has, if it seems wrong.

    It does if it is far from the others, or if that leaf lacks the same day of another
    year. ``series`` has the series of each key, and ``known`` the dates seen in fit.
    ``either_end`` is for dates that have no calendar: it looks at the first ones too.
    """
    hierarchy = structure.hierarchy
    could_be = table.cells is not None or known is not None
    if not hierarchy.n_families or not (could_be or either_end):
        return
    leaves = np.flatnonzero(hierarchy.is_leaf[series])
    leaves = leaves[np.unique(series[leaves], return_index=True)[1]]
    times, present = as_times(table.times, table.argument), table.present()[leaves]
    counts = present.sum(axis=0)
    usual = times[counts > 1] if known is None else known.union(times[counts > 1])
    if len(usual) < 3:
        return
    longest_step = np.diff(_numbers(usual)).max()
    ends = [(times > usual[-1], usual[-1:]), (times < usual[0], usual[:1])]
    for outside, edge in ends[: 1 + either_end]:
        dates = np.flatnonzero(outside & (counts > 0))
        for date in dates[::-1] if len(dates) <= MAX_STRAYS else []:
            leaf = int(present[:, date].argmax())
            has_begun = np.logical_or.accumulate(present[leaf])
            meant = _in_other_years(times[date], times[has_begun & ~present[leaf]])
            distance = abs(_numbers(times)[date] - _numbers(edge)[0])
            if len(meant) or distance > (len(dates) + 1) * longest_step:
                hint = f" It has no row at {meant[-1]}." if len(meant) else ""
                raise ValueError(
                    f"Series {table.keys.describe(leaves[[leaf]])} of "
                    f"`{table.argument}` has a row at {times[date]}, but the other "
                    f"dates run from {usual[0]} to {usual[-1]}.{hint} Correct that "
                    "date, or drop the row. If it is right, give the other series rows "
                    "up to it."
                )


def _numbers(dates: pd.Index) -> np.ndarray:
    """Return numbers whose differences are proportional to the time between dates."""
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.as_unit("us")
    return np.asarray(dates if dates.dtype.kind == "i" else dates.asi8, dtype=float)


def _in_other_years(date: object, dates: pd.Index) -> pd.Index:
    """Return those of some dates that differ from a date in the year alone."""
    if isinstance(date, pd.Timestamp | pd.Period):
        same = (dates.month == date.month) & (dates.day == date.day)
        return dates[same & (dates.year != date.year)]
    text = str(date)
    return dates[[len(text) > 4 and str(x)[4:] == text[4:] for x in dates]]
