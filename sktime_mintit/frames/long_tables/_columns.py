"""Take the columns of a long table as pandas, and build a table of its own library.

Everything but pandas goes through narwhals, which needs no pyarrow for polars.
"""

from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from typing import Any, TypeAlias

import narwhals as nw
import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from ...core._arrays import Floats, Ints
from .._table import run_lengths, small

AnyTable: TypeAlias = Any  # a DataFrame of pandas or polars

_TEXT = nw.String, nw.Categorical, nw.Enum


def columns_of(table: AnyTable, argument: str) -> dict[Hashable, pd.Series]:
    """Return the columns by name, and refuse what is no table."""
    if isinstance(table, pd.Series):
        return {table.name: table}
    if isinstance(table, pd.DataFrame):
        if not table.columns.is_unique:
            raise ValueError(f"`{argument}` has two columns of one name. Rename one.")
        return dict(table.items())
    frame = nw.from_native(table, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        remedy = " Call its collect()." if hasattr(table, "collect") else ""
        remedy = " Call its compute()." if hasattr(table, "compute") else remedy
        raise TypeError(
            f"`{argument}` must be a pandas or polars DataFrame, not "
            f"{type(table).__name__}.{remedy}"
        )
    return {x.name: pd.Series(_values(x), copy=False) for x in frame.iter_columns()}


def _values(column: nw.Series[Any]) -> Any:
    """Return a column as an array for pandas; text becomes a categorical."""
    dtype = column.dtype
    if dtype in _TEXT:
        # Labels mostly come in runs, so only the first row of each is looked up.
        is_new = (column != column.shift(1)).fill_null(True)
        text = column.filter(is_new).cast(nw.String)
        labels = text.drop_nulls().unique(maintain_order=True).to_list()
        if not labels:
            return np.full(len(column), np.nan)
        found = text.replace_strict(labels, range(len(labels)), return_dtype=nw.Int32)
        lengths = run_lengths(np.flatnonzero(is_new.to_numpy()), len(column))
        codes = np.repeat(small(found.fill_null(-1).to_numpy()), lengths)
        return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))
    if dtype.is_integer():
        nulls = column.is_null().to_numpy()
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), nulls)
    if dtype.is_numeric():
        return column.cast(nw.Float64).to_numpy()
    if zone := getattr(dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    # Lists and the like can be neither labels nor values.
    return np.full(len(column), np.nan) if dtype.is_nested() else column.to_numpy()


def plain(column: pd.Series) -> pd.Series:
    """Convert a column of Arrow's to the type that pandas has for its values."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import pyarrow

    values = pyarrow.chunked_array(column.array.__arrow_array__())
    if pyarrow.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    return values.to_pandas(date_as_object=False, integer_object_nulls=True)


def encode(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Return each row's place among a column's distinct values, or -1; and those."""
    codes, labels = pd.factorize(plain(column))
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    if labels.dtype.kind in "OU" and not isinstance(labels, pd.PeriodIndex):
        # pandas looks labels up several times as quickly among objects.
        labels = labels.astype(object)
    elif hasattr(labels.dtype, "numpy_dtype"):
        labels = labels.astype(labels.dtype.numpy_dtype)
    return small(codes), labels


def with_numbers(table: AnyTable, numbers: Mapping[Hashable, Floats]) -> AnyTable:
    """Return a copy of a table with new values in some columns, and any new columns."""
    if isinstance(table, pd.Series):
        return pd.Series(numbers[table.name], table.index.view(), name=table.name)
    if isinstance(table, pd.DataFrame):
        # Only from pandas 3 on does a shallow copy keep later edits from the original.
        result = table.copy(deep=pd.__version__.startswith("2."))
        for name, values in numbers.items():
            result[name] = values
        return result
    frame = nw.from_native(table, eager_only=True)
    columns = [_numbers(frame, name, values) for name, values in numbers.items()]
    return frame.with_columns(*columns).to_native()


def assemble(
    table: AnyTable,
    rows: Mapping[Hashable, Ints],
    labels: Mapping[Hashable, tuple[Ints, pd.Index]],
    numbers: Mapping[Hashable, Floats],
) -> AnyTable:
    """Return a new table with the columns of an old one.

    A column is some of its old ``rows``, or codes in ``labels``, or ``numbers``. The
    row or code -1 is a null.
    """
    sources = {name: (places, None) for name, places in rows.items()} | dict(labels)
    if isinstance(table, pd.DataFrame):
        columns: Iterable[Any] = (
            numbers[name] if name in numbers else _pandas_column(old, *sources[name])
            for name, old in table.items()
        )
        result = table._constructor(dict(enumerate(columns)), copy=False)
        result.columns, result.attrs = table.columns.view(), deepcopy(table.attrs)
        return result
    frame = nw.from_native(table, eager_only=True)
    first, *rest = (
        _numbers(frame, name, numbers[name])
        if name in numbers
        else _column(frame[name], *sources[name])
        for name in frame.columns
    )
    return first.to_frame().with_columns(*rest).to_native()


def _pandas_column(old: pd.Series, places: Ints, labels: pd.Index | None) -> pd.Series:
    if isinstance(old.dtype, pd.ArrowDtype) and not is_string_dtype(old.dtype):
        old = old if labels is None else plain(old)
    values = old.array if labels is None else labels.array
    if labels is not None and isinstance(old.dtype, pd.CategoricalDtype):
        added = labels.difference(old.cat.categories)
        values = pd.Categorical(labels, dtype=old.cat.add_categories(added).dtype)
    elif labels is not None and old.dtype != object and is_string_dtype(old.dtype):
        values = pd.array(labels, dtype=old.dtype)
    taken = values.take(places, allow_fill=True)
    if type(taken) is pd.arrays.NumpyExtensionArray:
        taken = np.asarray(taken)
    return pd.Series(taken, dtype=taken.dtype, copy=False)


def _column(old: nw.Series[Any], places: Ints, labels: pd.Index | None) -> Any:
    values = old
    if labels is not None:
        # A column has one type, so numbers beside "__total" become text.
        texts = [str(label) for label in labels]
        dtype: Any = old.dtype if old.dtype in _TEXT else nw.String
        if isinstance(dtype, nw.Enum):
            dtype = nw.Enum(dict.fromkeys([*dtype.categories, *texts]))
        values = nw.new_series(old.name, texts, dtype, backend=old.implementation)
    null = values.head(1).shift(1)
    joined = nw.concat([null.to_frame(), values.to_frame()])[old.name]
    return joined[places.astype(np.intp) + 1]


def _numbers(frame: nw.DataFrame[Any], name: Any, values: Floats) -> nw.Series[Any]:
    return nw.new_series(name, values, backend=frame.implementation).fill_nan(None)
