"""The data of a forecaster that takes one series, a panel or a hierarchy as arrays."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._storage import Fields, migration, stored
from ..core._arrays import Floats, Ints
from ..core.models._protocol import Future, Past
from ..frames._dataset import on_grid
from ..frames._exogenous import Exogenous, Regressors
from ..frames._forms import read
from ..frames._keys import Keys
from ..frames._labels import refuse_row_ids
from ..frames._structure import Structure
from ..frames._table import Layout, long_index
from ..frames.calendar._calendar import Calendar, same_kind


@stored
@dataclass(frozen=True, eq=False)
class SeriesArrays:
    """A history as it was given: no total is added and no missing value is filled.

    Attributes
    ----------
    structure : the caller's keys. A parent and its only child are one series.
    is_panel : whether the caller's frames have keys; if not, there is one made-up key.
    values : for each of ``columns``, (series, dates) with NaN where there is no value.
    """

    structure: Structure
    calendar: Calendar
    is_panel: bool
    columns: pd.Index
    values: list[Floats]
    exogenous: Exogenous | None

    @classmethod
    def of(cls, y: pd.DataFrame, X: pd.DataFrame | None) -> "SeriesArrays":
        """Read the data of ``fit``."""
        table, form = read(y, "y", quiet=True)
        refuse_row_ids(table)
        calendar = Calendar.of(table.times, "y", table.frequency)
        rows = np.arange(len(table.keys))
        given = on_grid(table, table.layout, rows, len(rows), calendar.times)
        structure, values = _related(table.keys, given)
        exogenous = None
        if X is not None and len(X.columns):
            exogenous = Exogenous.of(X, structure, calendar.times, "mean")
        is_panel = form.shape == "panel"
        return cls(
            structure, calendar, is_panel, y.columns, values, exogenous
        )._checked()

    def merged(
        self, y: pd.DataFrame, X: pd.DataFrame | None, anew: bool
    ) -> "SeriesArrays":
        """Add newer or revised rows, or new series. The history ends where y does.

        If the series are still the same, the result has this very ``structure``,
        unless that is to be read ``anew``.
        """
        table, _ = read(y, "y", quiet=True)
        old, keys, times = self.structure, self.structure.keys, self.calendar.times
        if (is_new := keys.find(table.keys, "y") < 0).any():
            keys = keys.joined(table.keys.take(is_new), "y")
        calendar = self.calendar.including(table.times, "y", table.frequency)
        calendar = calendar.until(same_kind(times, table.times, "y")[-1])
        older = [x[old.series_of] for x in self.values], np.arange(old.n_given), times
        rows = keys.find(table.keys, "y")
        given = on_grid(
            table, Layout(self.columns), rows, len(keys), calendar.times, older
        )
        structure, values = _related(keys, given, None if anew or is_new.any() else old)
        exogenous = None
        if self.exogenous is not None:
            before = self.exogenous.renumbered(old, structure)
            before = before.on_dates(times.get_indexer(calendar.times))
            exogenous = self._read(X, structure, calendar.times).over(before)
        return SeriesArrays(
            structure, calendar, self.is_panel, self.columns, values, exogenous
        )._checked()

    def regressors(self) -> Regressors | None:
        """Decide how X becomes numbers; a model keeps that until it learns again."""
        return None if self.exogenous is None else Regressors.of(self.exogenous)

    def pasts(self, regressors: Regressors | None) -> list[Past]:
        """Return what the model of each column learns from."""
        exog, hierarchy = [], self.structure.hierarchy
        if regressors is not None and self.exogenous is not None:
            exog = regressors.arrays(self.exogenous, self.structure)
        dates = self.calendar.datetimes(np.arange(len(self.calendar.times)))
        related = hierarchy if hierarchy.n_families else None
        return [Past(values, exog, dates, related) for values in self.values]

    def future(
        self, X: pd.DataFrame | None, steps: Ints, regressors: Regressors | None
    ) -> Future:
        """Return the steps up to the last of some. X may be NaN at the others."""
        n_steps, exog = int(steps.max()), []
        positions = len(self.calendar.times) + np.arange(n_steps)
        if regressors is not None:
            times = self.calendar.dates_at(positions)
            ahead = self._read(X, self.structure, times)
            needed = np.broadcast_to(
                np.isin(np.arange(n_steps), steps - 1), ahead.present.shape
            )
            ahead.require_values(needed, self.structure, times, regressors.columns)
            exog = regressors.arrays(ahead, self.structure)
        return Future(n_steps, exog, self.calendar.datetimes(positions))

    def index(self, dates: pd.Index) -> pd.Index:
        """Return the index of the caller's keys at some dates."""
        return long_index(self.structure.keys, dates) if self.is_panel else dates

    def frame(
        self, cells: Floats | list[Floats], dates: pd.Index, columns: pd.Index
    ) -> pd.DataFrame:
        """Turn (columns, series, dates) into a frame like the caller's."""
        by_key = np.asarray(cells)[:, self.structure.series_of]
        return pd.DataFrame(
            by_key.reshape(len(cells), -1).T, self.index(dates), columns
        )

    def _read(
        self, X: pd.DataFrame | None, structure: Structure, times: pd.Index
    ) -> Exogenous:
        assert self.exogenous is not None
        if X is None:
            raise ValueError(
                "The forecaster was fitted with `X`. Pass it, with the columns "
                f"{self.exogenous.names.tolist()}."
            )
        return Exogenous.of(X, structure, times, "mean").like(self.exogenous)

    def _checked(self) -> "SeriesArrays":
        observed: Any = ~np.isnan(self.values)
        if len(empty := np.flatnonzero(~observed.any(axis=2).all(axis=0))):
            named = f" for series {self.structure.describe(empty)}" * self.is_panel
            raise ValueError(f"`y` has no value{named}. Give each series at least one.")
        if self.exogenous is not None:
            self.exogenous.require(
                observed.any(axis=0), self.structure, self.calendar.times
            )
        return self


@migration("SeriesArrays", 2)
def _with_structure(fields: Fields) -> Fields:
    names, exog = fields.pop("exog_columns"), fields.pop("exog")
    exogenous = None
    if exog is not None:
        present = ~np.isnan(exog).all(axis=2)
        exogenous = Exogenous(names, list(np.moveaxis(exog, 2, 0)), present)
    structure = Structure.unrelated(fields.pop("keys"))
    return fields | {
        "structure": structure,
        "values": list(fields["values"]),
        "exogenous": exogenous,
    }


def _related(
    keys: Keys, given: list[Floats], structure: Structure | None = None
) -> tuple[Structure, list[Floats]]:
    """Return how some keys add up, and their values by series.

    They count as unrelated if they make no hierarchy, or if a parent differs from its
    only child: a forecaster takes any panel.
    """
    with suppress(ValueError):
        structure = structure or Structure.of(keys, "y")
        values = [x[structure.main_rows()] for x in given]
        pairs = zip(values, given, strict=True)
        if all(np.array_equal(x[structure.series_of], y, True) for x, y in pairs):
            return structure, values
    return Structure.unrelated(keys), given
