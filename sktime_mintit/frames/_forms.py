"""The one reader and the one writer of the caller's data, whatever form it has.

Inside the package, data is a panel: a pandas frame whose index has the key and then
the date. `read` turns any form into that, and the `Form` turns results back.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from narwhals import dependencies
from sktime.datatypes import check_is_scitype, convert_to

from .._storage import Fields, formerly, migration, stored
from .._warnings import LabelWarning, warn
from ..core._arrays import Floats, Ints
from ._keys import TOTAL, position
from ._labels import check_spellings, unmarked_total
from ._table import Frame, Layout, Table, has_series_keys
from .long_tables._columns import plain, with_numbers
from .long_tables._long import INDEX_PREFIX, Group, Roles, read_long

SINGLE_KEY = "y"


def read(
    data: Any,
    argument: str,
    has_sums: bool = False,
    quiet: bool = False,
    roles: Roles | None = None,
) -> tuple[Table, "Form"]:
    """Return the caller's data by series and date, and the form to give results.

    With ``has_sums``, stated sums relate the series, so no label marks a total and a
    frame may have a column per series. ``quiet`` skips the checks of labels. ``roles``
    names the columns of a long table.
    """
    form = Form.of(data, has_sums, roles)
    if form.shape == "single":
        refuse_long_table(data, argument)
    (table,) = form.tables(data, argument, quiet or has_sums).values()
    if not (quiet or has_sums) and (
        doubt := unmarked_total(table, form.shape == "long")
    ):
        warn(doubt, LabelWarning)
    return table, form


@stored
@formerly("Wide")
@dataclass(frozen=True, eq=False)
class Form:
    """How the caller lays out data.

    Attributes
    ----------
    shape : "panel"; "wide" for a column per series; "single" for one series; or "long"
        for a table with its labels and dates in columns.
    columns : the columns of a wide frame.
    polars : "DataFrame" or "LazyFrame" if the data is polars.
    roles : what the columns of a long table are for.
    """

    shape: str = "panel"
    columns: pd.Index | None = None
    polars: str | None = None
    roles: Roles | None = None

    @classmethod
    def of(
        cls, data: Any, has_sums: bool = False, roles: Roles | None = None
    ) -> "Form":
        """Return the form of some data, from its type and its names alone."""
        if roles is not None:
            return cls("long", roles=replace(roles, marks=None) if has_sums else roles)
        polars = type(data).__name__ if is_polars(data) else None
        data = as_pandas(data.head(0)) if polars else data
        if is_flat(data) and not has_sums:
            return cls("single", None, polars)
        if is_flat(data) and data.ndim == 2:
            return cls("wide", data.columns, polars)
        return cls(polars=polars)

    def panel(self, data: Any, argument: str) -> Frame:
        """Return data as a panel. `Table` refuses what cannot be made one."""
        data = as_pandas(data)
        if not is_flat(data) or data.empty:
            return data
        if self.shape == "single":
            return data.set_axis(_stacked_index(pd.Index([SINGLE_KEY]), data.index))
        return data if data.ndim == 1 else _stacked(data, argument)

    def tables(
        self,
        data: Any,
        argument: str,
        quiet: bool = False,
        wanted: Sequence[Hashable] = (),
    ) -> dict[Group, Table]:
        """Return a table for each group of rows; only a long table can have several.

        If a long table has all the ``wanted`` columns, no other is looked at.
        """
        if self.roles is not None:
            return dict(read_long(data, argument, self.roles, wanted))
        table = Table(self.panel(data, argument), argument)
        if not quiet:
            check_spellings(table.frame.index, argument)
        return {(): table}

    def write(self, panel: Frame) -> Any:
        """Give this form to a panel with one value per series, date and column."""
        return self._in_library(self.write_pandas(panel))

    def write_pandas(self, panel: Frame) -> Frame:
        """Like `write`, but the result is pandas even if the data was polars."""
        if self.shape == "single":
            return _without_key(panel)
        if self.shape != "wide":
            return panel
        table, names, rows = self._by_column(panel)
        return pd.DataFrame(table.wide(0)[rows].T, table.dated, names)

    def write_nested(self, panel: pd.DataFrame) -> pd.DataFrame:
        """Give this form to quantiles, intervals or paths. As in sktime, it is pandas.

        In a wide frame, each series takes the place of the variable.
        """
        if self.shape != "wide":
            return self.write_pandas(panel)
        table, names, rows = self._by_column(panel)
        width = panel.shape[1]
        values = np.stack([table.wide(i)[rows].T for i in range(width)], axis=2)
        inner = [
            np.tile(panel.columns.get_level_values(level), len(names))
            for level in range(1, panel.columns.nlevels)
        ]
        columns = pd.MultiIndex.from_arrays(
            [names.to_flat_index().repeat(width), *inner],
            names=[names.name, *panel.columns.names[1:]],
        )
        return pd.DataFrame(values.reshape(len(values), -1), table.times, columns)

    def write_flat(self, panel: pd.DataFrame) -> Any:
        """Return a panel as a long table: its levels, its dates and its own columns."""
        panel = _without_key(panel) if self.shape == "single" else panel
        n_levels = panel.index.nlevels - 1
        defaults = [f"level_{i}" if n_levels > 1 else "series" for i in range(n_levels)]
        names: list[Any] = []
        for name, default in zip(panel.index.names, [*defaults, "time"], strict=True):
            name = default if name is None else name
            while name in names or name in panel.columns:
                name = f"{name}_"
            names.append(name)
        table = panel.rename_axis(names).reset_index()
        return table if self.polars is None else _as_polars(table, self.polars)

    def write_over(self, data: Any, table: Table, columns: Sequence[Floats]) -> Any:
        """Return a table's ``data`` with new (series, dates) values in its rows."""
        flat = map(table.by_row, columns)
        return self.write_rows(data, dict(zip(table.layout.labels, flat, strict=True)))

    def write_rows(self, data: Any, columns: Mapping[Hashable, Floats]) -> Any:
        """Return a copy of data with new values, one for each row of its panel."""
        if self.shape == "long":
            return with_numbers(data, columns)
        if not isinstance(data, pd.DataFrame | pd.Series):
            return self._in_library(self.write_rows(as_pandas(data), columns))
        flat, index, layout = list(columns.values()), data.index.view(), Layout.of(data)
        if self.shape == "wide":
            values = flat[0].reshape(data.shape[::-1]).T
            return pd.DataFrame(values, index, data.columns.view())
        if list(columns) == layout.labels:
            return layout.build(flat, index)
        return with_numbers(data, columns)

    def _in_library(self, frame: Frame) -> Any:
        if self.polars is None:
            return frame
        names = [f"{INDEX_PREFIX}{name}" for name in frame.index.names]
        return _as_polars(frame.rename_axis(names).reset_index(), self.polars)

    def _by_column(self, panel: Frame) -> tuple[Table, pd.Index, Ints]:
        """Return a panel's table, its wide columns, and the table's series in each.

        The caller's series come first, and then any others.
        """
        assert self.columns is not None
        table = Table(panel, "forecasts")
        found = table.keys.index()
        rows = found.get_indexer(self.columns.to_flat_index())
        names, rows = self.columns[rows >= 0], rows[rows >= 0]
        if len(rows) < len(found):
            others = np.setdiff1d(np.arange(len(found)), rows)
            names, rows = names.append(found[others]), np.append(rows, others)
        return table, names, rows


@migration("Wide", 2)
def _as_wide(fields: Fields) -> Fields:
    return fields | {"shape": "wide"}


def as_pandas(data: Any) -> Any:
    """Convert sktime's polars and dask frames to pandas, and Arrow's index types."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return _with_plain_index(data)
    if is_polars(data):
        frame = nw.from_native(data).lazy().collect().to_pandas()
        levels = [name for name in frame if name.startswith(INDEX_PREFIX)]
        names = [name.removeprefix(INDEX_PREFIX) for name in levels]
        return frame.set_index(levels).rename_axis(names) if levels else frame
    if type(data).__module__.startswith("dask") and check_is_scitype(
        data, "Hierarchical"
    ):
        return convert_to(data, "pd_multiindex_hier")
    return data


def is_flat(data: Any) -> bool:
    """Tell whether data is pandas with time as its only index."""
    return isinstance(data, pd.DataFrame | pd.Series) and data.index.nlevels == 1


def is_hierarchical(data: Any) -> bool:
    """Tell whether data has two levels besides time, or one level with a total."""
    data = as_pandas(data)
    if not has_series_keys(data):
        return False
    if data.index.nlevels > 2:
        return True
    total = position(data.index.levels[0], TOTAL)
    return total >= 0 and bool((data.index.codes[0] == total).any())


def _is_label(cell: Any) -> bool:
    """Tell a label or a date from a number, or from a series in a nested panel."""
    return not (pd.api.types.is_number(cell) or pd.api.types.is_list_like(cell))


def refuse_long_table(data: Any, argument: str) -> None:
    """Refuse a frame whose labels or dates are still columns, and say what to do."""
    polars, data = is_polars(data), as_pandas(data)
    if not is_flat(data) or data.ndim == 1 or data.shape[1] == 1:
        return
    names = [
        name
        for name, column in data.loc[
            :, [x.kind not in "iufb" for x in data.dtypes]
        ].items()
        if any(map(_is_label, column.dropna()[:1000]))
    ]
    if names:
        remedy = (
            f"Put {INDEX_PREFIX!r} before the names of its columns of labels and dates"
            if polars
            else "Put the labels and then the dates in the index, with "
            "set_index([*levels, time])"
        )
        raise ValueError(
            f"`{argument}` must hold numbers, but has the column {names[0]!r}, as a "
            f"long table does. {remedy}. Only `reconcile` and `add_totals` take those "
            "columns as `levels` and `time`."
        )


def _with_plain_index(frame: Frame) -> Frame:
    """Convert the levels that have an Arrow type, which pandas can do little with."""
    index = frame.index
    levels = getattr(index, "levels", [index])
    if not any(isinstance(level.dtype, pd.ArrowDtype) for level in levels):
        return frame
    levels = [pd.Index(plain(level.to_series()), name=level.name) for level in levels]
    if isinstance(index, pd.MultiIndex):
        return frame.set_axis(index.set_levels(levels, verify_integrity=False))
    return frame.set_axis(levels[0])


def is_polars(data: Any) -> bool:
    """Tell whether data is a polars frame, without importing polars."""
    is_eager = dependencies.is_polars_dataframe(data)
    return is_eager or dependencies.is_polars_lazyframe(data)


def _as_polars(table: pd.DataFrame, kind: str) -> Any:
    result = nw.from_native(table).to_polars()
    return result.lazy() if kind == "LazyFrame" else result


def _stacked_index(names: pd.Index, times: pd.Index) -> pd.MultiIndex:
    """Return the index of each name at each of some dates, which may repeat."""
    dates, name = np.arange(len(times)), times.name
    if not times.is_unique or times.hasnans:
        dates, times = pd.factorize(times)
    codes = [np.repeat(np.arange(len(names)), len(dates)), np.tile(dates, len(names))]
    return pd.MultiIndex(
        [names, times], codes, names=[names.name, name], verify_integrity=False
    )


def _stacked(data: pd.DataFrame, argument: str) -> pd.Series:
    """Return a frame with a column per series as a panel."""
    names = data.columns.to_flat_index()
    if not names.is_unique:
        twice = names[names.duplicated()][0]
        raise ValueError(f"`{argument}` has two columns named {twice!r}. Rename one.")
    if any(dtype.kind not in "iufb" for dtype in set(data.dtypes.tolist())):
        refuse_long_table(data, argument)
        data = data.mask(data.isna(), np.nan)
    values = data.to_numpy(dtype=float, na_value=np.nan).T.ravel()
    return pd.Series(values, _stacked_index(names, data.index), copy=False)


def _without_key(panel: Frame) -> Frame:
    """Return the one series of a panel, with time as its only index."""
    if panel.index.nlevels == 1:
        return panel
    dates, level = panel.index.get_level_values(-1), panel.index.levels[-1]
    # The level may know its frequency.
    return panel.set_axis(level if level.equals(dates) else dates)
