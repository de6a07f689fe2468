"""A pandas panel seen as arrays of series by dates, and the way back."""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._storage import stored
from ..core._arrays import Bools, Floats, Ints, chunks
from ._keys import Keys
from ._limits import check_cells, check_levels

Frame: TypeAlias = Any  # a DataFrame or a Series

KEEP_ONE_ROW = "Keep one row per series and date, for example by summing them."
NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def has_series_keys(data: object) -> bool:
    """Tell whether data is pandas with index levels besides time."""
    return isinstance(data, pd.DataFrame | pd.Series) and data.index.nlevels > 1


@stored
@dataclass(frozen=True, eq=False)
class Layout:
    """The names of a frame's values; ``columns`` is None for a Series."""

    columns: pd.Index | None
    name: Hashable = None

    @classmethod
    def of(cls, frame: Frame) -> "Layout":
        if isinstance(frame, pd.Series):
            return cls(None, frame.name)
        return cls(frame.columns)

    @cached_property
    def labels(self) -> list[Hashable]:
        return [self.name] if self.columns is None else self.columns.tolist()

    def build(self, columns: Sequence[Any], index: pd.Index) -> Frame:
        if self.columns is None:
            return pd.Series(columns[0], index, name=self.name, copy=False)
        if len(columns) == 1 and getattr(columns[0], "dtype", None) is np.dtype(float):
            return pd.DataFrame(np.asarray(columns[0]), index, self.columns, copy=False)
        frame = pd.DataFrame(dict(enumerate(columns)), index, copy=False)
        frame.columns = self.columns
        return frame

    def positions_in(self, other: "Layout", argument: str) -> list[int]:
        """Find each column in another frame. A lone column matches any name."""
        mine, theirs = self.labels, other.labels
        if len(mine) == len(theirs) == 1:
            return [0]
        if absent := [label for label in mine if label not in theirs]:
            raise ValueError(
                f"`{argument}` lacks the columns {absent}. It needs each of {mine}."
            )
        return [theirs.index(label) for label in mine]


class Table:
    """Where each row of a frame falls in a (series, dates) array.

    Attributes
    ----------
    keys : the series, in order of first appearance.
    times : the distinct dates, sorted.
    cells : the flat position of each row, or None if the rows are already that array.
    """

    def __init__(self, frame: Frame, argument: str, may_repeat: bool = False) -> None:
        _check_frame(frame, argument)
        self.frame, self.argument, self.layout = frame, argument, Layout.of(frame)
        self._locate(frame.index)
        if not may_repeat:
            self.refuse_repeats(self.repeats(), KEEP_ONE_ROW)

    def _locate(self, index: pd.MultiIndex) -> None:
        time_level, time_codes = index.levels[-1], index.codes[-1]
        runs, starts = key_runs(index)
        lengths = run_lengths(starts, len(time_codes))
        self.keys, series = runs.distinct()
        self.cells: Ints | None = None
        shared = time_codes[: lengths[0]]
        if series is None and _same_dates(time_codes, shared, lengths):
            is_whole = (
                len(shared) == len(time_level) and (shared[1:] > shared[:-1]).all()
            )
            self.times = time_level if is_whole else time_level[shared]
            if self.times.is_monotonic_increasing and self.times.is_unique:
                return
        if time_codes.min() < 0:
            run = np.searchsorted(starts, time_codes.argmin(), "right") - 1
            raise ValueError(
                f"`{self.argument}` has a row with no date in series "
                f"{_name(runs, run)}. Drop the row or give it a date."
            )
        self.times, rank = _sorted_times(time_level, time_codes, self.argument)
        series = np.arange(len(starts)) if series is None else series
        self.cells = np.repeat(series * len(self.times), lengths)
        for chunk in chunks(len(time_codes), 1):
            self.cells[chunk] += rank.take(time_codes[chunk])

    def repeats(self) -> Ints:
        """Return the rows whose series and date an earlier row has."""
        cells = self.cells
        is_sparse = len(self.keys) * len(self.times) > 100 * len(self.frame)
        if cells is None or (not is_sparse and self.present().sum() == len(cells)):
            return np.zeros(0, dtype=np.intp)
        return np.flatnonzero(pd.Index(cells).duplicated())

    def refuse_repeats(self, rows: Ints, remedy: str) -> None:
        """Raise an error that names the first of some duplicate rows, if any."""
        if len(rows):
            series, date = self._cell_of(rows[0])
            raise ValueError(
                f"`{self.argument}` has duplicate rows for series "
                f"{_name(self.keys, series)} at {self.times[date]}. {remedy}"
            )

    def _cell_of(self, row: int) -> tuple[int, int]:
        return divmod(row if self.cells is None else self.cells[row], len(self.times))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.keys), len(self.times)

    @property
    def frequency(self) -> Any:
        """The frequency that the caller's dates state, or None."""
        return getattr(self.frame.index.levels[-1], "freq", None)

    @property
    def dated(self) -> pd.Index:
        """`times`, with the frequency that the caller stated if it still holds."""
        level = self.frame.index.levels[-1]
        return level if level.equals(self.times) else self.times

    def column(self, place: int) -> pd.Series:
        if self.layout.columns is None:
            return self.frame
        label = self.layout.columns[place]
        # By name is several times as quick, but only text is sure to be one column.
        return self.frame[label] if type(label) is str else self.frame.iloc[:, place]

    def only(self, place: int, label: Hashable) -> "Table":
        """Return the table of one column, under some name."""
        if self.layout.labels == [label]:
            return self
        table = self.with_values(self.column(place))
        table.layout = Layout(None, label)
        return table

    def with_values(self, frame: Frame) -> "Table":
        """Return the table of another frame that has the same index."""
        table = copy(self)
        table.frame, table.layout = frame, Layout.of(frame)
        return table

    def wide(self, place: int) -> Floats:
        """Return a column as floats, NaN where absent. It may view the caller's."""
        return self.spread(self._numbers(place), np.nan)

    def is_numeric(self, place: int) -> bool:
        """Tell whether a column holds numbers, which booleans count as."""
        column = self.column(place)
        return column.dtype.kind in "iufb" or infer_dtype(column) in NUMERIC

    def values(self, place: int) -> np.ndarray:
        """Like `wide`, but a column that holds no numbers comes as objects."""
        if self.is_numeric(place):
            return self.wide(place)
        codes, labels = pd.factorize(self.column(place))
        return np.append(labels.to_numpy(object), np.nan)[self.spread(codes, -1)]

    def spread(self, by_row: np.ndarray, absent: Any) -> np.ndarray:
        """Arrange one value per row of the frame by series and date."""
        if self.cells is None:
            return by_row.reshape(self.shape)
        check_cells(*self.shape, self.argument)
        wide = np.full(self.shape, absent, dtype=by_row.dtype)
        wide.reshape(-1)[self.cells] = by_row
        return wide

    def present(self) -> Bools:
        return self.spread(np.ones(len(self.frame), dtype=bool), False)

    def like_input(self, columns: Sequence[Floats]) -> Frame:
        """Turn (series, dates) arrays into a frame with the input's own rows."""
        flat = [self.by_row(wide) for wide in columns]
        return self.layout.build(flat, self.frame.index.view())

    def by_row(self, wide: np.ndarray) -> np.ndarray:
        """Undo `spread`."""
        return wide.reshape(-1) if self.cells is None else wide.reshape(-1)[self.cells]

    def refuse(self, bad: Bools, problem: str, remedy: str) -> None:
        """Raise an error that names the series with a marked cell, if there is one."""
        if bad.any():
            rows = np.flatnonzero(bad.any(axis=1))
            raise ValueError(
                f"`{self.argument}` has {problem} for series {self.keys.describe(rows)}"
                f", first at {self.times[bad[rows[0]].argmax()]}. {remedy}"
            )

    def _numbers(self, place: int) -> Floats:
        # Making a Series costs more than reading a short, lone column.
        is_short = self.frame.shape[1:] == (1,) and len(self.frame) < 1000
        if is_short and (values := self.frame.values).dtype == np.float64:
            return np.asarray(values[:, 0])
        column = self.column(place)
        if column.dtype == np.float64:
            return np.asarray(column.values)
        if column.dtype.kind not in "iufb":
            column = column.astype(object)
            if infer_dtype(column) not in NUMERIC:
                filled = np.flatnonzero(column.notna())
                numbers = pd.to_numeric(column.iloc[filled], errors="coerce")
                row = filled[numbers.isna().to_numpy().argmax()]
                series = _name(self.keys, self._cell_of(row)[0])
                raise ValueError(
                    f"`{self.argument}` must hold numbers, but column {column.name!r} "
                    f"has {column.iloc[row]!r} in series {series}. "
                    "Convert the column with pd.to_numeric, drop it, or move it to "
                    "the index."
                )
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))


def as_table(data: Table | Frame, argument: str) -> Table:
    """Return the table of a panel, unless it is one already."""
    return data if isinstance(data, Table) else Table(data, argument)


def long_index(keys: Keys, times: pd.Index, keep: Bools | None = None) -> pd.MultiIndex:
    """Return the index of every series at every date, or of the marked cells."""
    dates = small(np.arange(len(times)))
    if keep is None or keep.all():
        counts: Any = len(times)
        dates = np.tile(dates, len(keys))
    else:
        counts = np.count_nonzero(keep, axis=1)
        dates = np.broadcast_to(dates, keep.shape)[keep]
    codes = [*(np.repeat(small(row), counts) for row in keys.codes), dates]
    names = [*keys.names, times.name]
    return pd.MultiIndex(
        [*keys.levels, times], codes, names=names, verify_integrity=False
    )


def long_frame(
    keys: Keys,
    times: pd.Index,
    columns: Sequence[np.ndarray],
    layout: Layout,
    keep: Bools | None = None,
) -> Frame:
    """Build a sorted frame of the marked cells; by default, of those with a value."""
    keys, order = keys.sorted()
    if keep is None:
        keep = reduce(np.logical_or, (pd.notna(wide) for wide in columns))
    keep = keep.take(order, axis=0)
    flat = [kept(wide.take(order, axis=0), keep) for wide in columns]
    return layout.build(flat, long_index(keys, times, keep))


def kept(wide: np.ndarray, keep: Bools) -> np.ndarray:
    """Return the marked cells row by row, with no copy if that is all of them."""
    return wide.reshape(-1) if keep.all() else wide[keep]


def key_runs(index: pd.MultiIndex) -> tuple[Keys, Ints]:
    """Return the key of each run of rows that share one, and where the runs start.

    Sorted data is thus looked at once per series, and not once per row.
    """
    starts = run_starts(index.codes[:-1])
    codes = np.array([x.take(starts) for x in index.codes[:-1]], dtype=np.int32)
    return Keys(list(index.levels[:-1]), codes), starts


def run_starts(key_codes: Sequence[Ints]) -> Ints:
    """Return the rows whose key differs from that of the row before."""
    starts = [np.zeros(1, dtype=np.intp)]
    for chunk in chunks(len(key_codes[0]) - 1, 1, 1 << 18):
        following = slice(chunk.start + 1, chunk.stop + 1)
        changes = key_codes[0][chunk] != key_codes[0][following]
        for codes in key_codes[1:]:
            changes |= codes[chunk] != codes[following]
        starts.append(changes.nonzero()[0] + following.start)
    return np.concatenate(starts)


def run_lengths(starts: Ints, n_rows: int) -> Ints:
    """Return the number of rows in each run."""
    return np.concatenate([starts[1:], [n_rows]]) - starts


def small(codes: Ints) -> Ints:
    """Return codes in the smallest type that pandas would keep them in."""
    return codes.astype(np.min_scalar_type(-2 - int(codes.max(initial=0))), copy=False)


def _same_dates(time_codes: Ints, shared: Ints, lengths: Ints) -> bool:
    """Tell whether every series has the dates of the first."""
    if shared.min() < 0 or (lengths != len(shared)).any():
        return False
    return bool((time_codes[len(shared) :] == time_codes[: -len(shared)]).all())


def _sorted_times(level: pd.Index, codes: Ints, argument: str) -> tuple[pd.Index, Ints]:
    """Return the dates in use, in order, and the place among them of each code."""
    is_used = np.zeros(len(level), dtype=bool)
    is_used[codes] = True
    used = np.flatnonzero(is_used)
    try:
        used = used[level[used].argsort()]
    except TypeError:
        raise ValueError(
            f"The last index level of `{argument}` mixes kinds of date. Convert it "
            "with pd.to_datetime."
        ) from None
    rank = np.zeros(len(level), dtype=np.intp)
    rank[used] = np.arange(len(used))
    return level[used], rank


def _check_frame(frame: Frame, argument: str) -> None:
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise TypeError(
            f"`{argument}` must be a pandas DataFrame or Series, not "
            f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}."
        )
    if frame.empty:
        raise ValueError(f"`{argument}` is empty. Give it at least one row and column.")
    if frame.index.nlevels < 2:
        raise ValueError(
            f"`{argument}` needs one index level per level of the hierarchy, and then "
            "time. Use set_index([*levels, time]); `reconcile` and `add_totals` also "
            "take those columns as `levels` and `time`."
        )
    check_levels(frame.index.nlevels - 1, argument)
    if isinstance(frame, pd.DataFrame) and not frame.columns.is_unique:
        raise ValueError(f"`{argument}` has two columns of one name. Rename one.")


def _name(keys: Keys, row: Any) -> str:
    """Name a series as a tuple, also if it has one label."""
    name = keys.describe(np.array([row]))
    return name if len(keys.levels) > 1 else f"({name},)"
