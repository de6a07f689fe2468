"""Read a long table: a row per series and date, with the labels in columns."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import narwhals as nw
import numpy as np
import pandas as pd

from ...core._arrays import Ints, pack
from .._labels import check_spellings, marked, respelling
from .._limits import check_levels
from .._table import KEEP_ONE_ROW, Frame, Table, key_runs, run_lengths, small
from ._columns import AnyTable, columns_of, encode
from ._nulls import nulls_as_totals, rolled_up_twice
from ._text_dates import as_date, is_text, read_dates
from ._value_columns import read_numbers

# Pairs of a column of ``by`` and its label.
Group: TypeAlias = tuple[tuple[Hashable, Any], ...]
# Each row's place among the labels, or -1; and the labels, under the column's name.
Coded: TypeAlias = tuple[Ints, pd.Index]

# sktime marks the index of a polars frame by the names of its columns.
INDEX_PREFIX = "__index__"


@dataclass(frozen=True)
class Roles:
    """What the columns of a long table are for, and how to read them.

    Attributes
    ----------
    levels, time : the columns of labels and of dates; None to take the index.
    by : the columns whose groups of rows are read apart.
    marks : the labels of totals; None where sums are stated, and no label is one.
    need : what must be certain about dates written as text; see `read_dates`.
    period : the frequency of periods to read dates as, which a file cannot say.
    keep_ends : whether a null that only ends a branch stays a null.
    """

    levels: list[Hashable] | None
    time: Hashable
    by: list[Hashable]
    marks: list[Hashable] | None
    need: str = "order"
    period: Any = None
    keep_ends: bool = False

    @classmethod
    def of(
        cls, table: AnyTable, levels: Any, time: Any, by: Any = None, total: Any = None
    ) -> "Roles":
        """Check the caller's arguments."""
        if (
            levels is None
            and time is None
            and nw.dependencies.is_polars_dataframe(table)
        ):
            index = [name for name in table.columns if name.startswith(INDEX_PREFIX)]
            levels, time = (index[:-1], index[-1]) if len(index) > 1 else (None, None)
        if (levels is None) != (time is None):
            raise ValueError(
                "Give both `levels`, the columns of labels from coarse to fine, and "
                "`time`, the column of dates."
            )
        if not isinstance(time, Hashable) or isinstance(levels, set | frozenset):
            raise TypeError("`levels` must be a name or a list, and `time` one name.")
        roles = cls(
            None if levels is None else _list(levels), time, _list(by), as_marks(total)
        )
        if roles.levels == []:
            raise ValueError("`levels` is empty. Name the columns of labels.")
        names = roles.names
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"`levels`, `time` and `by` name the column {twice[0]!r} twice. Name "
                "each column once."
            )
        return roles

    @property
    def names(self) -> list[Hashable]:
        return self.by if self.levels is None else [*self.by, *self.levels, self.time]


class LongRows(Table):
    """The table of some rows of a long table.

    Attributes
    ----------
    rows : the positions of those rows, or None for all.
    has_nulls : whether any label of the long table was null.
    """

    def __init__(
        self, panel: Frame, argument: str, rows: Ints | None, has_nulls: bool
    ) -> None:
        super().__init__(panel, argument, may_repeat=True)
        self.rows, self.has_nulls = rows, has_nulls
        if len(repeats := self.repeats()):
            assert self.cells is not None
            harmless = rolled_up_twice(self.keys)[self.cells // len(self.times)]
            for place, values in enumerate(panel.to_numpy().T):
                kept = self.by_row(self.wide(place))
                unlike = (kept != values) & ~(np.isnan(kept) & np.isnan(values))
                harmless &= ~np.isin(self.cells, self.cells[unlike])
            self.refuse_repeats(repeats[~harmless[repeats]], _WHY_REPEATED)


def read_long(
    table: AnyTable, argument: str, roles: Roles, wanted: Sequence[Hashable] = ()
) -> Iterator[tuple[Group, LongRows]]:
    """Yield each group of a long table, with its numbers by series and date."""
    by, levels, time, others = _find_columns(table, argument, roles)
    if len(table) == 0:
        raise ValueError(f"`{argument}` is empty. Give it at least one row.")
    check_levels(len(levels), argument)
    by = [_with_one_spelling_of_dates(*column) for column in by]
    if roles.marks is not None:
        levels = [marked(*column, roles.marks, argument) for column in levels]
    time = _as_dates(*time, argument, roles)
    numbers = read_numbers(others, argument, wanted)
    check_spellings(_index([*by, *levels, time]), argument, strict=True)
    names = pd.Index(list(numbers), dtype=object, tupleize_cols=False)
    panel = pd.DataFrame(
        dict(enumerate(numbers.values())), _index([*levels, time]), copy=False
    )
    panel.columns = names

    rows = None
    if time[0].min() < 0:
        # Spreadsheets have rows with neither date nor number.
        filled = (time[0] >= 0) | panel.notna().any(axis=1).to_numpy()
        rows = np.flatnonzero(filled) if filled.any() else None
        panel = panel if rows is None else panel.iloc[rows]
    has_nulls = roles.marks is not None and any(
        x.min() < 0 for x in panel.index.codes[:-1]
    )
    if has_nulls:
        panel.index = _with_nulls_read(panel.index, argument, roles.keep_ends)
    if not by:
        yield (), LongRows(panel, argument, rows, has_nulls)
        return
    rows = np.arange(len(table)) if rows is None else rows
    group_of = pd.factorize(pack(codes[rows].astype(np.intp) + 1 for codes, _ in by))[0]
    order = np.argsort(group_of, kind="stable")
    choices = [(codes, level.name, [*level.tolist(), None]) for codes, level in by]
    for members in np.split(order, np.bincount(group_of).cumsum()[:-1]):
        first = rows[members[0]]
        group = tuple((name, labels[codes[first]]) for codes, name, labels in choices)
        with naming(group):
            part = LongRows(panel.iloc[members], argument, rows[members], has_nulls)
        yield group, part


@contextmanager
def naming(group: Group) -> Iterator[None]:
    """Put the name of a group before the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        if not group:
            raise
        raise ValueError(f"In the group {dict(group)}: {error}") from None


def as_marks(total: Any) -> list[Hashable]:
    """Return the labels in the argument ``total``."""
    if isinstance(total, Mapping):
        raise TypeError("`total` must be a label or a list of labels.")
    return _list(total)


def with_marks(panel: Frame, marks: Sequence[Hashable], argument: str) -> Frame:
    """Return a panel in which the ``marks`` of totals are written as "__total"."""
    *levels, time = zip(panel.index.codes, panel.index.levels, strict=True)
    return panel.set_axis(
        _index([*(marked(*x, marks, argument) for x in levels), time])
    )


def _index(columns: Sequence[Coded]) -> pd.MultiIndex:
    codes, levels = zip(*columns, strict=True)
    names = [level.name for level in levels]
    return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)


def _with_one_spelling_of_dates(codes: Ints, labels: pd.Index) -> Coded:
    """Let a cutoff be the same group however it is written."""
    if labels.dtype != object:
        return codes, labels
    places, distinct = pd.factorize(pd.Series(map(as_date, labels), dtype=object))
    return _recoded(codes, places, distinct.rename(labels.name))


def _as_dates(codes: Ints, labels: pd.Index, argument: str, roles: Roles) -> Coded:
    name = labels.name
    if is_text(labels):
        where = f"Column {name!r} of `{argument}`"
        codes, labels = _recoded(codes, *read_dates(labels, where, roles.need))
    if roles.period is not None and labels.dtype.kind == "M":
        periods = labels.tz_localize(None).to_period(roles.period)
        codes, labels = _recoded(codes, *pd.factorize(periods))
    return codes, labels.rename(name)


def _recoded(codes: Ints, places: Ints, labels: pd.Index) -> Coded:
    return small(np.append(places, -1))[codes], labels


def _with_nulls_read(
    index: pd.MultiIndex, argument: str, keep_ends: bool
) -> pd.MultiIndex:
    runs, starts = key_runs(index)
    runs, lengths = (
        nulls_as_totals(runs, argument, keep_ends),
        run_lengths(starts, len(index)),
    )
    codes = [np.repeat(small(row), lengths) for row in runs.codes]
    return _index(
        [*zip(codes, runs.levels, strict=True), (index.codes[-1], index.levels[-1])]
    )


_WHY_REPEATED = (
    f"{KEEP_ONE_ROW} If another column tells them apart, name it in `levels`, or in "
    "`by` if it is a cutoff or a scenario. A null label stands for a total, so give "
    "any other a name such as 'Other'."
)


def _list(names: Any) -> list[Hashable]:
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def _find_columns(
    table: AnyTable, argument: str, roles: Roles
) -> tuple[list[Coded], list[Coded], Coded, dict[Hashable, pd.Series]]:
    """Return the columns of groups, of labels and of dates, and then the others."""
    others = columns_of(table, argument)
    index = table.index if isinstance(table, pd.DataFrame | pd.Series) else None
    in_index = [] if index is None else list(index.names)
    known = [*(name for name in in_index if name is not None), *others]

    def level(place: int) -> Coded:
        assert index is not None
        if not isinstance(index, pd.MultiIndex):
            codes, labels = encode(index.to_series())
        else:
            used = np.setdiff1d(pd.unique(index.codes[place]), [-1])
            places = np.full(len(index.levels[place]), -1)
            places[used], labels = encode(index.levels[place][used].to_series())
            codes, labels = _recoded(index.codes[place], places, labels)
        return codes, labels.rename(in_index[place])

    def named(name: Hashable, role: str) -> Coded:
        if name not in known:
            raise _no_column(argument, name, role, known)
        if name not in others:
            return level(in_index.index(name))
        codes, labels = encode(others.pop(name))
        return codes, labels.rename(name)

    # Residuals may be an sktime frame, and without a column of `by` serve all groups.
    is_past = argument in ("residuals", "fitted")
    by = [
        named(name, "by")
        for name in roles.by
        if name in known or not is_past or respelling([name], known)
    ]
    places = [i for i, name in enumerate(in_index) if name not in roles.by]
    if roles.levels is not None:
        is_unnamed = is_past and all(in_index[i] is None for i in places)
        fits = len(places) == len(roles.levels) + 1 and roles.time not in known
        if not (is_unnamed and fits):
            levels = [named(name, "levels") for name in roles.levels]
            return by, levels, named(roles.time, "time"), others
    if len(places) < 2:
        raise ValueError(
            f"`{argument}` has no index of labels and dates. Name its columns in "
            "`levels` and `time`."
        )
    return by, [level(i) for i in places[:-1]], level(places[-1]), others


def _no_column(
    argument: str, name: Hashable, role: str, names: list[Any]
) -> ValueError:
    hint = respelling([name], names)
    if not hint and len(names) == 1 and str(name) in str(names[0]):
        hint = " It has a single column, so the file may need another `sep`."
    elif not hint and (len(names) == 1 or "Unnamed: 1" in names):
        hint = " The file may have lines above its header, which `skiprows` skips."
    return ValueError(
        f"`{role}` names {name!r}, which is no column of `{argument}`.{hint} Its "
        f"columns are {names[:30]}."
    )
