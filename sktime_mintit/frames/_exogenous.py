"""Exogenous data for every series of a hierarchy, and the numbers that models get."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._storage import Fields, migration, stored
from .._warnings import warn
from ..core._arrays import Bools, Floats, Ints
from ..core._missing import carried_forward
from ._aggregate import Rules, aggregate, column_rules, mean_of_leaves
from ._forms import Form, as_pandas, is_flat
from ._history import fill_totals
from ._structure import Structure
from ._table import Frame, Table
from .calendar._calendar import same_kind

MAX_CATEGORIES = 50


@stored
@dataclass(frozen=True, eq=False)
class Exogenous:
    """One (series, dates) array per column of X, and the cells that have a row.

    An array holds floats or, for text, objects, and is NaN where there is no row. What
    all series share is a broadcast view of one row, so never write to an array.
    """

    names: pd.Index
    columns: list[np.ndarray]
    present: Bools

    @classmethod
    def of(
        cls, X: Frame, structure: Structure, times: pd.Index, rules: Rules
    ) -> "Exogenous":
        """Read X on some dates. With time as its only index, all series share it."""
        X = as_pandas(X)
        X = X.to_frame() if isinstance(X, pd.Series) else X
        table = Table(Form("single").panel(X, "X"), "X")
        chosen = column_rules(rules, table, "mean", "exog_agg")
        if is_flat(X):
            shape = structure.n_series, len(table.times)
            *columns, present = (
                np.broadcast_to(row.copy(), shape)
                for row in (*map(table.values, range(len(chosen))), table.present())
            )
        else:
            series = structure.find(table.keys, "X")
            present = _present(table, structure, series)
            columns = [
                _shared_if_equal(aggregate(table, place, rule, structure, series))
                for place, rule in enumerate(chosen)
            ]
        dates = same_kind(times, table.times, "X").get_indexer(times)
        return cls(X.columns, columns, present).on_dates(dates)

    def on_dates(self, dates: Ints) -> "Exogenous":
        """Select dates by position; -1 gives a date with no rows."""
        if len(dates) and dates[0] >= 0 and (np.diff(dates) == 1).all():
            run = slice(dates[0], dates[-1] + 1)
            # A short view would keep the whole array alive.
            if 2 * len(dates) > self.present.shape[1]:
                return self._mapped(lambda values: values[:, run])
        return self._mapped(lambda values: _taken(values, dates, axis=1))

    def of_series(self, series: Ints) -> "Exogenous":
        """Select series by position; -1 gives a series with no rows."""

        def take(values: np.ndarray) -> np.ndarray:
            if _is_shared(values) and series.min(initial=0) >= 0:
                return np.broadcast_to(values[0], (len(series), values.shape[1]))
            return _taken(values, series, axis=0)

        columns = [take(values) for values in self.columns]
        return replace(self, columns=columns, present=take(self.present))

    def renumbered(self, old: Structure, new: Structure) -> "Exogenous":
        """Follow a hierarchy that has grown; its new series have no rows yet."""
        return (
            self
            if new is old
            else self.of_series(old.find(new.keys.take(new.main_rows()), "X"))
        )

    def like(self, fitted: "Exogenous") -> "Exogenous":
        """Return the columns that ``fitted`` has, in its order, or refuse."""
        places = self.names.get_indexer(fitted.names)
        if (places < 0).any():
            raise ValueError(
                f"`X` lacks the columns {fitted.names[places < 0].tolist()}, which it "
                "had in fit. Pass the same columns."
            )
        return Exogenous(fitted.names, [self.columns[i] for i in places], self.present)

    def over(self, older: "Exogenous") -> "Exogenous":
        """Fill the absent rows from older data on the same dates."""
        pairs = zip(self.like(older).columns, older.columns, strict=True)
        columns = [_by_rows(np.where, self.present, *pair) for pair in pairs]
        present = _by_rows(np.logical_or, self.present, older.present)
        return Exogenous(older.names, columns, present)

    def require(self, needed: Bools, structure: Structure, times: pd.Index) -> None:
        """Refuse to go on if a needed cell has no row."""
        if (lacking := needed & ~self.present).any():
            series, date = _name_cells(lacking, structure, times)
            raise ValueError(
                f"`X` has no row for series {series}, first at {date}. Give it a row "
                "for every series and date that is fitted or forecast. In a backtest "
                "of series with different starts, split by date, as SyncToLongest does."
            )

    def require_values(
        self,
        needed: Bools,
        structure: Structure,
        times: pd.Index,
        names: list[Hashable] | None = None,
    ) -> None:
        """Refuse a NaN in a needed cell of some columns; by default, of any."""
        for name in self.names if names is None else names:
            values = self.columns[self.names.get_loc(name)]
            if (lacking := needed & pd.isna(values)).any():
                # A total lacks a value because its leaves do, so name those.
                leaves = lacking & structure.hierarchy.is_leaf[:, None]
                named = leaves if leaves.any() else lacking
                series, date = _name_cells(named, structure, times)
                raise ValueError(
                    f"`X` lacks a value for series {series} in column {name!r}, first "
                    f"at {date}. Give it one for each date that is forecast. If NaN "
                    "means none, use fillna."
                )

    def followed_by(self, later: "Exogenous") -> "Exogenous":
        """Append the dates of the same series and columns."""
        pairs = zip(self.columns, later.columns, strict=True)
        *columns, present = (
            _by_rows(lambda *both: np.hstack(both), *pair)
            for pair in (*pairs, (self.present, later.present))
        )
        return Exogenous(self.names, columns, present)

    def filled(self) -> list[np.ndarray]:
        """Return the columns, with the nearest earlier row wherever one is absent."""
        return carried_forward(self.columns, self.present)

    def bridged(self) -> "Exogenous":
        """Put the value before it in place of each NaN, or else the first one after."""
        columns = [carried_forward([x], pd.notna(x))[0] for x in self.columns]
        return replace(self, columns=columns)

    def is_numeric(self) -> bool:
        return all(values.dtype != object for values in self.columns)

    def numbers(self) -> Floats:
        """Return `filled` as one array by series, date and column."""
        return np.stack(self.filled(), axis=2).astype(float, copy=False)

    def digest(self) -> str:
        """Return a text that is equal only for equal data."""
        digest = hashlib.sha256(repr(self.names.tolist()).encode())
        for values in (*self.filled(), self.present):
            is_text = values.dtype == object
            digest.update(
                repr(values.tolist()).encode() if is_text else values.tobytes()
            )
        return digest.hexdigest()

    def _mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Exogenous":
        columns = [_by_rows(change, values) for values in self.columns]
        return replace(self, columns=columns, present=_by_rows(change, self.present))


@migration("Exogenous", 2)
def _with_nan_where_absent(fields: Fields) -> Fields:
    columns = [np.where(fields["present"], x, np.nan) for x in fields["columns"]]
    return fields | {"columns": columns}


@stored
@dataclass(frozen=True, eq=False)
class Regressors:
    """How the columns of X become numbers, as decided in fit.

    A column of text becomes one indicator for each category but the commonest.

    Attributes
    ----------
    columns : the columns of X that are used.
    categories : for each, its categories with the commonest first; None for numbers.
    """

    columns: list[Hashable]
    categories: list[pd.Index | None]

    @classmethod
    def of(cls, exogenous: Exogenous) -> "Regressors":
        """Find the categories, and leave out a column that has too many."""
        columns, categories = [], []
        for name, values in zip(exogenous.names, exogenous.columns, strict=True):
            seen = None
            if values.dtype == object:
                cells = values[0] if _is_shared(values) else values.ravel()
                codes, labels = pd.factorize(cells)
                order = np.argsort(-np.bincount(codes + 1)[1:], kind="stable")
                seen = pd.Index(labels[order], dtype=object, tupleize_cols=False)
            if seen is not None and len(seen) > MAX_CATEGORIES:
                warn(
                    f"Column {name!r} of `X` has {len(seen):,} categories, such as "
                    f"{seen[0]!r}, so the model leaves it out. Group them into at most "
                    f"{MAX_CATEGORIES}, convert the column to numbers, or drop it."
                )
                continue
            columns.append(name)
            categories.append(seen)
        return cls(columns, categories)

    @property
    def names(self) -> list[str]:
        """The name of each array, such as "price" or "promotion=flyer"."""
        names = []
        for name, seen in zip(self.columns, self.categories, strict=True):
            names += [str(name)] if seen is None else [f"{name}={x}" for x in seen[1:]]
        return names

    def arrays(self, exogenous: Exogenous, structure: Structure) -> list[Floats]:
        """Return a (series, dates) array for each of `names`, NaN where X is missing.

        The indicator of a total is the mean of those of its leaves.
        """
        arrays = []
        for name, seen in zip(self.columns, self.categories, strict=True):
            values = exogenous.columns[exogenous.names.get_loc(name)]
            if seen is not None:
                arrays += _indicators(values, seen, name, structure)
            elif values.dtype == object:
                raise ValueError(
                    f"Column {name!r} of `X` held numbers in fit, but now has text. "
                    "Convert it with pd.to_numeric."
                )
            elif (
                infinite := np.isinf(values[:1] if _is_shared(values) else values)
            ).any():
                series = np.flatnonzero(infinite.any(axis=1))
                raise ValueError(
                    f"Column {name!r} of `X` has an infinite value for series "
                    f"{structure.describe(series)}. Replace it with a number or NaN."
                )
            else:
                arrays.append(values)
        return arrays


def _name_cells(
    cells: Bools, structure: Structure, times: pd.Index
) -> tuple[str, Hashable]:
    """Name the series that have a marked cell, and give the first such cell's date."""
    series = np.flatnonzero(cells.any(axis=1))
    return structure.describe(series), times[cells[series[0]].argmax()]


def _indicators(
    values: np.ndarray, seen: pd.Index, name: Hashable, structure: Structure
) -> list[Floats]:
    """Return an array of ones and zeros for each category but the first."""
    is_shared = _is_shared(values)
    cells = values[:1] if is_shared else values
    codes, labels = pd.factorize(cells.ravel())
    places = seen.get_indexer(pd.Index(labels, dtype=object, tupleize_cols=False))
    if len(seen) and (places < 0).any():
        warn(
            f"Column {name!r} of `X` has the categories "
            f"{labels[places < 0][:8].tolist()}, which it did not have in fit. They "
            f"count as the commonest one, {seen[0]!r}."
        )
    arrays = []
    for place in range(1, len(seen)):
        ones = np.append(places == place, np.nan)[codes].reshape(cells.shape)
        if is_shared:
            ones = np.broadcast_to(ones, values.shape)
        else:
            mean_of_leaves(ones, structure.hierarchy, overwrite=True)
        arrays.append(ones)
    return arrays


def _present(table: Table, structure: Structure, series: Ints) -> Bools:
    """Mark the cells that have a row, or whose value can be made from those below."""
    is_given = np.isin(np.arange(structure.n_series), series)
    if table.cells is None and is_given[structure.hierarchy.is_leaf].all():
        return np.broadcast_to(True, (structure.n_series, len(table.times)))
    marks = structure.by_series(np.where(table.present(), 1.0, np.nan), series)
    return np.asarray(~np.isnan(fill_totals(marks, structure.hierarchy, copy=False)))


def _is_shared(values: np.ndarray) -> bool:
    return values.strides[0] == 0 and len(values) > 0


def _shared_if_equal(values: np.ndarray) -> np.ndarray:
    if (values[0] == values[-1]).all() and (values == values[0]).all():
        return np.broadcast_to(values[0].copy(), values.shape)
    return values


def _by_rows(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Apply a function that treats all rows alike; to one row, if all are shared."""
    if not all(map(_is_shared, arrays)):
        return function(*arrays)
    row = function(*(values[:1] for values in arrays))
    return np.broadcast_to(row, (len(arrays[0]), row.shape[1]))


def _taken(values: np.ndarray, places: Ints, axis: int) -> np.ndarray:
    """Take rows or columns, with NaN or False for the place -1."""
    taken = values.take(places, axis)
    taken.swapaxes(0, axis)[places < 0] = False if values.dtype == bool else np.nan
    return taken
