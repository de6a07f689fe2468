"""Read a reconciler's ``bounds``, ``immutable`` and the like as `Constraints`."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core._arrays import Bools, Floats, Ints
from ..core.solving._constraints import ConflictError, Constraints
from ._keys import TOTAL, Keys
from ._labels import respelled_keys
from ._structure import Structure
from .calendar._calendar import Calendar, as_times, same_kind

COLUMNS = ["lower", "upper"]


def check_bounds(bounds: Any) -> None:
    """Refuse anything but None or a frame with numbers under "lower" and "upper"."""
    if bounds is None:
        return
    if not isinstance(bounds, pd.DataFrame):
        raise TypeError(
            "`bounds` must be a pandas DataFrame with the columns 'lower' and 'upper', "
            f"indexed by series or by series and date, not {type(bounds).__name__}."
        )
    names = bounds.columns.tolist()
    if len(set(names) & set(COLUMNS)) != len(names) or not names:
        raise ValueError(
            f"`bounds` has the columns {names}, but takes only 'lower' and 'upper'. "
            "Put the labels of series and the dates in its index, with set_index."
        )
    lower, upper = _numbers(bounds)
    if (empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        row = empty.argmax()
        raise ValueError(
            f"`bounds` leaves no room for {bounds.index.tolist()[row]!r}, whose lower "
            f"bound is {lower[row]:g} and upper bound {upper[row]:g}. Correct that row."
        )


def _numbers(bounds: pd.DataFrame) -> tuple[Floats, Floats]:
    try:
        columns = bounds.reindex(columns=COLUMNS).astype("Float64")
    except (TypeError, ValueError):
        raise TypeError(
            f"`bounds` must hold numbers, but has the types {bounds.dtypes.to_dict()}. "
            "Convert them, and write NaN where there is no bound."
        ) from None
    lower, upper = columns.to_numpy(float, na_value=np.nan).T
    return np.fmax(lower, -np.inf), np.fmin(upper, np.inf)


def immutable_rows(immutable: Any, structure: Structure) -> Ints:
    """Return the rows of the keys in ``immutable``."""
    if immutable is None or len(immutable) == 0:
        return np.zeros(0, dtype=int)
    n_levels, keys = len(structure.keys.levels), _as_tuples(immutable)
    if any(len(key) != n_levels for key in keys):
        example = structure.keys.describe(np.zeros(1, dtype=int))
        raise ValueError(
            f"`immutable` must be a list of whole keys with {n_levels} labels each, "
            f"such as [{example}], but is {immutable!r}."
        )
    return _known_rows(Keys.of_tuples(keys), structure, "immutable")


def _as_tuples(keys: Any) -> list[tuple[Any, ...]]:
    return [tuple(key) if isinstance(key, tuple | list) else (key,) for key in keys]


def _known_rows(keys: Keys, structure: Structure, argument: str) -> Ints:
    rows = structure.keys.find(keys, argument)
    if (rows < 0).any():
        unknown = np.flatnonzero(rows < 0)
        unknown = unknown[~keys.take(unknown).index().duplicated()]
        example = structure.keys.describe(np.zeros(1, dtype=int))
        raise ValueError(
            f"`{argument}` names {keys.describe(unknown)}, which the data does not "
            f"have.{respelled_keys(structure.keys, keys.take(unknown))} Use keys of "
            f"its index, such as {example}."
        )
    return rows


def with_totals_marked(
    immutable: Any, bounds: pd.DataFrame | None, labels: Sequence[Hashable]
) -> tuple[Any, pd.DataFrame | None]:
    """Return ``immutable`` and ``bounds`` with "__total" in place of some labels."""

    def marked(key: Any) -> list[Any]:
        return [TOTAL if x is not pd.NA and x in labels else x for x in key]

    if immutable is not None:
        immutable = [tuple(marked(key)) for key in _as_tuples(immutable)]
    if bounds is not None:
        index = _as_multi(bounds.index)
        levels = map(index.get_level_values, range(index.nlevels))
        arrays = [marked(x) if x.isin(labels).any() else x for x in levels]
        index = pd.MultiIndex.from_arrays(arrays, names=index.names)
        bounds = bounds.set_axis(index)
    return immutable, bounds


@dataclass(frozen=True, eq=False)
class Bounds:
    """A reconciler's constraints, with their keys looked up in a structure.

    Attributes
    ----------
    immutable : the structure's rows that are immutable.
    rows, lower, upper : for each row of ``bounds``, the structure's row and its bounds.
    date_codes : for each of them, its place in ``dates``, or -1 for all dates.
    """

    structure: Structure
    nonnegative: bool | str
    integer: bool
    immutable: Ints
    rows: Ints
    lower: Floats
    upper: Floats
    date_codes: Ints
    dates: pd.Index

    @classmethod
    def of(cls, reconciler: Any, structure: Structure) -> "Bounds":
        """Read the arguments, and refuse keys that the structure does not have."""
        weights = structure.hierarchy.weights
        if reconciler.integer and weights is not None and (weights % 1).any():
            edges = np.flatnonzero(weights % 1)
            parents = structure.hierarchy.parents[
                structure.hierarchy.edge_family[edges]
            ]
            raise ValueError(
                f"integer=True needs whole weights in `sums`, but the parts of "
                f"{structure.describe(np.unique(parents))} have others. Use "
                "integer=False."
            )
        rows = codes = np.zeros(0, dtype=int)
        lower: Floats = np.zeros(0)
        upper, dates = lower, _NO_DATES
        if reconciler.bounds is not None and len(reconciler.bounds):
            lower, upper = _numbers(reconciler.bounds)
            rows, codes, dates = _read_index(reconciler.bounds.index, structure)
        immutable = immutable_rows(reconciler.immutable, structure)
        nonnegative, integer = reconciler.nonnegative, bool(reconciler.integer)
        return cls(
            structure, nonnegative, integer, immutable, rows, lower, upper, codes, dates
        )

    def constraints(
        self,
        base: Floats,
        dates: pd.Index,
        calendar: Calendar | None = None,
        never_negative: Bools | None = None,
    ) -> Constraints:
        """Return the constraints of (series, dates) base forecasts.

        ``never_negative`` marks the series whose history has no negative value.
        """
        lower, upper, fixed = (np.full((1, 1), x) for x in (-np.inf, np.inf, np.nan))
        if len(self.rows):
            lower, upper, fixed = self._arrays(dates, calendar)
        firm_lower = None
        if self.nonnegative != "auto":
            lower = np.maximum(lower, 0.0) if self.nonnegative else lower
        elif never_negative is not None:
            applies = never_negative[:, None] & (base >= 0)
            zeros = np.where(applies, 0, -np.inf) if not applies.all() else 0.0
            firm_lower, lower = lower, np.maximum(lower, zeros)
        return Constraints(lower, upper, fixed, self.integer, firm_lower)

    def positions(self, calendar: Calendar) -> Ints:
        """Return where the dates of ``bounds`` lie, and refuse any off the calendar."""
        if not len(self.dates):
            return np.zeros(0, dtype=int)
        return calendar.positions_of(_like(calendar.times, self.dates), "bounds")

    def _arrays(
        self, dates: pd.Index, calendar: Calendar | None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the lower bounds, the upper bounds and the fixed values."""
        is_dated = self.date_codes >= 0
        places = np.append(self._places(dates, calendar), -1)[self.date_codes]
        series = self.structure.series_of[self.rows]
        shape = self.structure.n_series, len(dates) if (places >= 0).any() else 1

        def tightest(pick: np.ufunc, values: Floats, none: float) -> Floats:
            by_series = np.full(shape[0], none)
            pick.at(by_series, series[~is_dated], values[~is_dated])
            result, now = np.repeat(by_series[:, None], shape[1], axis=1), places >= 0
            pick.at(result, (series[now], places[now]), values[now])
            return result

        is_fixed = self.lower == self.upper
        lower = tightest(np.fmax, np.where(is_fixed, np.nan, self.lower), -np.inf)
        upper = tightest(np.fmin, np.where(is_fixed, np.nan, self.upper), np.inf)
        if not is_fixed.any():
            return lower, upper, np.full((1, 1), np.nan)
        given = np.where(is_fixed, self.lower, np.nan)
        fixed = tightest(np.fmax, given, np.nan)
        # Two different values for one forecast leave no room for it.
        upper[tightest(np.fmin, given, np.nan) < fixed] = -np.inf
        return lower, upper, fixed

    def _places(self, dates: pd.Index, calendar: Calendar | None) -> Ints:
        """Return where the dates of ``bounds`` are among some others, or -1."""
        if not len(self.dates):
            return np.zeros(0, dtype=int)
        with suppress(TypeError):
            dates = as_times(dates, "forecasts")
        places = dates.get_indexer(_like(dates, self.dates))
        if calendar is None and (places < 0).any() and dates.dtype.kind == "M":
            with suppress(ValueError):
                calendar = Calendar.of(dates, "forecasts")
        if calendar is not None:
            self.positions(calendar)
        return places

    def conflict(self, error: ConflictError, dates: pd.Index | None) -> ValueError:
        """Return the error for users, which names the series and their constraints."""
        structure, series = self.structure, error.series
        immutable, bounded = (
            np.unique(rows[np.isin(structure.series_of[rows], series)])
            for rows in (self.immutable, self.rows)
        )
        named = np.union1d(immutable, bounded)
        if len(immutable) and not len(bounded) and not error.has_fixed:
            text = "The `immutable` series {} cannot all keep their forecasts"
        else:
            kinds = ["`bounds`"] * bool(len(bounded))
            kinds += ["`fixed` values"] * (error.has_fixed or not len(named))
            kinds += ["`immutable` forecasts"] * bool(len(immutable))
            text = f"The series {{}} cannot all keep their {' and '.join(kinds)}"
        if error.has_fixed or not len(named):
            named = structure.main_rows()[series]
        text = text.format(structure.keys.describe(named))
        if dates is not None:
            first, *others = error.dates
            text += f" on {dates[first]}" + f" and {len(others)} more" * bool(others)
        text += ", with every total adding up" + " in whole units" * self.integer
        if self.nonnegative and self.nonnegative != "auto":
            text += " and none below zero"
        return ValueError(f"{text}. Loosen or drop some of them.")


_NO_DATES = pd.Index([])


def _as_multi(index: pd.Index) -> pd.MultiIndex:
    if isinstance(index, pd.MultiIndex):
        return index
    if any(isinstance(key, tuple) for key in index):
        return pd.MultiIndex.from_tuples(_as_tuples(index))
    return pd.MultiIndex.from_arrays([index])


def _read_index(index: pd.Index, structure: Structure) -> tuple[Ints, Ints, pd.Index]:
    """Return each entry's row and the code of its date, and the distinct dates."""
    names, n_levels = structure.keys.names, len(structure.keys.levels)
    index = _as_multi(index)
    if (
        len(structure.keys) == index.nlevels == 1
        and not index.isin(structure.keys.index(), 0).all()
    ):
        # A single series has no key, so this index holds dates.
        key = structure.keys.index().repeat(len(index))
        index = pd.MultiIndex.from_arrays([key, index.get_level_values(0)])
    if index.nlevels not in (n_levels, n_levels + 1):
        example = structure.keys.describe(np.zeros(1, dtype=int))
        raise ValueError(
            f"The index of `bounds` must hold whole keys of {n_levels} labels, such as "
            f"{example}, with or without a date after them, but has {index[0]!r}."
        )
    codes, dates = np.full(len(index), -1), _NO_DATES
    if index.nlevels > n_levels:
        others = [i for i, name in enumerate(index.names) if name not in names]
        time = others[0] if len(others) == 1 else n_levels
        codes, dates = pd.factorize(index.get_level_values(time))
        index = _as_multi(index.droplevel(time))
    keys = Keys(list(index.levels), np.array(index.codes, dtype=np.int32))
    return _known_rows(keys, structure, "bounds"), codes, dates


def _like(times: pd.Index, dates: pd.Index) -> pd.Index:
    """Return the dates of ``bounds``, which may be text, in the type of ``times``."""
    if not isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        if times.dtype.kind not in "iu":
            return dates
        with suppress(TypeError, ValueError):
            # A missing date turns the other integers into floats.
            if dates.dtype.kind not in "Mm" and (dates.astype(float) % 1 == 0).all():
                return dates.astype(np.int64)
    with suppress(TypeError, ValueError):
        return same_kind(times, dates, "bounds")
    converted = pd.Index([_one_like(times, date) for date in dates])
    return same_kind(times, converted, "bounds")


def _one_like(times: pd.Index, date: Any) -> Any:
    with suppress(TypeError, ValueError):
        if isinstance(times, pd.PeriodIndex) and not pd.api.types.is_number(date):
            period = pd.Period(date, times.freq)
            if isinstance(date, pd.Period):
                if date.freq == period.freq:
                    return date
            elif str(period) == str(date) or pd.Timestamp(date) in (
                period.start_time,
                period.end_time.normalize(),
            ):
                return period
        elif isinstance(times, pd.DatetimeIndex) and not pd.api.types.is_number(date):
            stamp = pd.Timestamp(date)
            if stamp.tz is None or times.tz is not None:
                return (
                    stamp.tz_convert(times.tz)
                    if stamp.tz
                    else stamp.tz_localize(times.tz)
                )
    raise ValueError(
        f"`bounds` has the date {date}, which is not on the calendar of the data. Use "
        f"dates like {times[-1]!r}."
    )
