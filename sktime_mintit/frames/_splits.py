"""Bring series to a common cutoff if a splitter has cut each of them by position."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._warnings import warn
from ..core._arrays import Ints
from ._dataset import Dataset
from ._keys import Keys
from ._structure import Structure
from ._table import Frame, Table, as_table
from .calendar._calendar import as_times, same_kind

_REMEDY = (
    "To give all series the same last date, split by date: wrap the splitter in "
    "sktime's SyncToLongest, or use compare_reconcilers."
)


def read_history(y: Frame, read: Callable[[Frame], Dataset]) -> Dataset:
    """Return ``read(y)``, cut at a common date if ``y`` looks split by position."""
    dataset = read(y)
    if not any(h.discontinued.any() or h.unreported.any() for h in dataset.histories):
        return dataset
    table = as_table(y, "y")
    cut = _at_common_cutoff(table)
    return dataset if cut is table else read(cut.frame)


def continue_history(
    dataset: Dataset, y: Frame, relate: Callable[[Keys, str], Structure]
) -> Dataset:
    """Like `read_history`, for an update."""
    table = as_table(y, "y")
    # A splitter's windows overlap. A few new rows say nothing of how they were cut.
    if same_kind(dataset.times, table.times, "y")[0] < dataset.times[-1]:
        table = _at_common_cutoff(table)
    return dataset.merged(table, "y", relate=relate)


def _at_common_cutoff(table: Table) -> Table:
    present = table.present()
    starts, counts = present.argmax(axis=1), present.sum(axis=1)
    ends = present.shape[1] - 1 - present[:, ::-1].argmax(axis=1)
    cutoff = int(ends[counts == counts.max()].min())
    if cutoff == ends.max() or not _looks_split(
        table.keys, starts, ends, counts, cutoff
    ):
        return table
    date = table.times[cutoff]
    cause = (
        f"The series {table.keys.describe(np.flatnonzero(ends > cutoff))} go on after "
        f"{date}, where the longest ones end. That is how sktime's splitters cut "
        "series that start late: each by position."
    )
    if (unborn := np.flatnonzero(starts > cutoff)).size:
        raise ValueError(
            f"{cause} In this split, {table.keys.describe(unborn)} have no value by "
            f"then. {_REMEDY}"
        )
    warn(
        f"{cause} So all were cut at {date}, and are forecast from there. {_REMEDY} If "
        "the longest were discontinued, give them rows of zeros."
    )
    dates: pd.Index = as_times(table.frame.index.get_level_values(-1), "y")
    return Table(table.frame[dates <= as_times(table.times, "y")[cutoff]], "y")


def _looks_split(
    keys: Keys, starts: Ints, ends: Ints, counts: Ints, cutoff: int
) -> bool:
    """Tell a cut by position from a long-lived series that was discontinued."""
    beyond, longest = ends > cutoff, (counts == counts.max()) & (ends == cutoff)
    # No total ends before its parts.
    if (keys.canonical()[:, longest] == 0).all(axis=0).any():
        return True
    # A cut by position moves the end of a series with its start: by as much in a
    # window, and by the share that is held out in a fractional split.
    if (counts[ends == ends.max()] == counts.max()).all():
        return True
    later_start = starts[beyond] - starts[longest].min()
    is_fraction = (ends[beyond] - cutoff <= later_start / 2 + 1).all()
    is_most = 2 * np.count_nonzero(ends < ends.max()) > len(ends)
    return bool(is_most and (is_fraction or (counts[beyond] == counts.max()).any()))
