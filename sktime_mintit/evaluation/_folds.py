"""The actual values of a hierarchy, and their split into folds."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.split.base import BaseSplitter

from ..core._arrays import Floats, Ints
from ..frames._dataset import Dataset
from ..frames._history import History
from ..frames._keys import Keys
from ..frames._structure import Structure
from ..frames._table import Frame, Layout, Table, long_frame
from ..frames._totals import repeats_its_leaf
from ..frames.sums._named import relate
from ..frames.sums._sums import NamedSums
from ._levels import levels_by_depth, levels_of, read_series


@dataclass(frozen=True, eq=False)
class Fold:
    """The positions of the dates to train on, and of those to test on."""

    train: Ints
    test: Ints

    @property
    def steps(self) -> list[int]:
        return (self.test - self.train[-1]).tolist()


@dataclass(frozen=True, eq=False)
class Actuals:
    """The series that ``add_totals`` would give, on one grid of dates.

    Attributes
    ----------
    values : (columns, series, dates), NaN where the truth is not known.
    level : (series,) positions in ``level_names``.
    """

    keys: Keys
    times: pd.Index
    layout: Layout
    values: Floats
    level_names: list[str]
    level: Ints

    @classmethod
    def of(cls, y: Frame, sums: NamedSums | None = None) -> "Actuals":
        # Each fold's pipeline checks the labels.
        dataset = Dataset.of(
            read_series(y, "y", sums, quiet=True), "y", partial(relate, sums)
        )
        rows, levels = (_rows_by_key if sums is None else _rows_by_sum)(
            dataset.structure
        )
        structure = dataset.structure
        pairs = zip(dataset.given, dataset.histories, strict=True)
        values = np.stack([_known(structure, *pair)[rows] for pair in pairs])
        keys = structure.keys.take(rows)
        return cls(keys, dataset.times, dataset.layout, values, *levels)

    def folds(self, cv: Any) -> list[Fold]:
        """Split the dates, so that all series of a fold have the same cutoff."""
        if not isinstance(cv, BaseSplitter) or cv.get_tag("split_type") != "temporal":
            raise TypeError(
                "`cv` must be an sktime splitter of dates, such as "
                f"ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=24), not {cv!r}."
            )
        template = getattr(cv, "y_template", None)
        if template is not None and template.index.nlevels > 1:
            # SameLocSplitter can only split rows like those of its template.
            dates = self.times.get_indexer(template.index.get_level_values(-1))
            splits = [(dates[a], dates[b]) for a, b in cv.split(template.index)]
        else:
            splits = list(cv.split(self.times))
        folds = [Fold(self._on_grid(a), self._on_grid(b)) for a, b in splits]
        folds = [fold for fold in folds if len(fold.train) and len(fold.test)]
        if not folds:
            raise ValueError(
                f"`cv` gives no fold with dates to train on and to test among the "
                f"{len(self.times)} of `y`. Use a shorter window or horizon."
            )
        return folds

    def training_frame(self, fold: Fold) -> Frame:
        """Return the series that have a value on the training dates."""
        keep = np.zeros(self.values.shape[1:], dtype=bool)
        keep[:, fold.train] = ~np.isnan(self.values[:, :, fold.train]).all(axis=0)
        span = slice(fold.train[0], fold.train[-1] + 1)
        columns = list(self.values[:, :, span])
        return long_frame(
            self.keys, self.times[span], columns, self.layout, keep[:, span]
        )

    def aligned(self, forecasts: Frame) -> Floats:
        """Return a frame as (columns, series, dates), NaN for the series it lacks."""
        table = Table(forecasts, "forecasts")
        rows = table.keys.find(self.keys, "y")
        wide = [table.wide(place)[rows] for place in range(len(table.layout.labels))]
        return np.where((rows >= 0)[:, None], wide, np.nan)

    def _on_grid(self, positions: Ints) -> Ints:
        return np.unique(positions[(positions >= 0) & (positions < len(self.times))])


def _rows_by_key(structure: Structure) -> tuple[Ints, tuple[list[str], Ints]]:
    """Return the rows to score, and their levels."""
    repeats = repeats_its_leaf(structure)
    rows = np.flatnonzero(~repeats)
    # A leaf spelled (B, BB, BB) belongs to the same level as (B, BB, total).
    named = structure.keys.canonical() != 0
    shortest = np.ones((structure.n_series, len(named)), dtype=bool)
    np.logical_and.at(shortest, structure.series_of[repeats], named.T[repeats])
    named = (named & shortest[structure.series_of].T)[:, rows]
    return rows, levels_of(named, structure.keys.names)


def _rows_by_sum(structure: Structure) -> tuple[Ints, tuple[list[str], Ints]]:
    hierarchy, series = structure.hierarchy, structure.series_of
    related = np.bincount(series) > 1
    related[hierarchy.parents] = related[hierarchy.children] = True
    return np.arange(len(series)), levels_by_depth(structure.depths(), related[series])


def _known(structure: Structure, given: Floats, history: History) -> Floats:
    """Return the actual values: those given, and sums whose parts were all given."""
    hierarchy = structure.hierarchy.unweighted
    seen = ~np.isnan(structure.by_priority(given))
    guessed = history.interpolated | (history.unreported[:, None] & ~seen)
    is_sum = (hierarchy.sum_up(1.0 * guessed) == 0) & (hierarchy.sum_up(1.0 * seen) > 0)
    added = structure.series_of[structure.n_given :]
    return np.vstack([given, np.where(seen | is_sum, history.values, np.nan)[added]])
