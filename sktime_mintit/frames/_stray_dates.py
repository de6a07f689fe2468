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
    leaves = np.flatnonzero(structure.hierarchy.is_leaf[series])
    if table.cells is None and known is None and not either_end:
        return
    leaves = leaves[np.unique(series[leaves], return_index=True)[1]]
    times, present = as_times(table.times, table.argument), table.present()[leaves]
    is_shared = present.sum(axis=0) > 1
    if not is_shared.any() and known is None and either_end:
        is_shared[1:-1] = True
    body = times[is_shared] if known is None else known.union(times[is_shared])
    is_alone = structure.hierarchy.is_leaf.sum() == 1 and not either_end
    if len(body) < 3 or is_alone or not structure.hierarchy.n_families:
        return
    late, early = times > body[-1], (times < body[0]) & either_end
    longest = np.diff(_numbers(body)).max()
    for outside, edge in ((late, body[-1:]), (early, body[:1])):
        dates = np.flatnonzero(outside & present.any(axis=0))
        for date in dates[::-1] if len(dates) <= MAX_STRAYS else []:
            leaf = int(present[:, date].argmax())
            distance = abs(_numbers(times)[date] - _numbers(edge)[0])
            lacking = times[is_shared & ~present[leaf]]
            lacking = (
                lacking[lacking >= times[present[leaf].argmax()]]
                if outside is late
                else lacking
            )
            meant = _in_other_years(times[date], lacking)
            if len(meant) or distance > (len(dates) + 1) * longest:
                hint = f" It has no row at {meant[-1]}." if len(meant) else ""
                raise ValueError(
                    f"Series {table.keys.describe(leaves[[leaf]])} of "
                    f"`{table.argument}` has a row at {times[date]}, but the other "
                    f"dates run from {body[0]} to {body[-1]}.{hint} Correct that date, "
                    "or drop the row. If it is right, give the other series rows up to "
                    "it."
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
