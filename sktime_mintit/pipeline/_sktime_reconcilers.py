"""Run one of sktime's own reconcilers inside a ``ReconciledPipeline``.

They know only balanced trees of text labels, so they are shown one: the leaves,
with a branch that ends early continued by repeating its last label, and with
positions for dates.
"""

import warnings
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from .._storage import stored
from ..core._arrays import Floats, Ints, find
from ..core.solving._constraints import Constraints
from ..core.solving._reconciliation import Reconciled
from ..frames._aggregate import Rules
from ..frames._dataset import Dataset
from ..frames._exogenous import Exogenous
from ..frames._forms import read
from ..frames._keys import TOTAL, Keys
from ..frames._splits import continue_history
from ..frames._structure import Structure
from ..frames._table import Frame, Layout, Table, long_frame
from ..models._sktime_driver import as_text
from ._reconciled_models import ReconciledModels

TINY = 1e-100
TIME = "__position"


@stored
class SktimeReconciledModels(ReconciledModels):
    """For sktime's reconcilers, which choose the series that get a base model."""

    reconciler: Any

    @property
    def dataset(self) -> Dataset:
        return self.view.dataset

    def read(self, y: Frame) -> Dataset:
        return Dataset.of(read(y, "y")[0], "y")

    def fit(self, dataset: Dataset, X: Frame, fh: ForecastingHorizon | None) -> None:
        self.view = BalancedView(dataset)
        dataset.warn_of_quirks()
        modelled = self._modelled(self.reconciler.fit_transform)
        self.base.fit(modelled, X=self._exogenous(X), fh=fh)

    def update(self, y: Frame, X: Frame, update_params: bool) -> None:
        old, reconciler = self.dataset, self.reconciler
        self.view = BalancedView(continue_history(old, y, Structure.with_totals))
        # With new series, what the reconciler wants forecast may mean something else.
        refit = update_params or self.dataset.structure is not old.structure
        transform = reconciler.fit_transform if refit else reconciler.transform
        modelled = self._modelled(transform)
        self.base.update(modelled, self._exogenous(X), update_params=refit)

    def forecasts(self, positions: Ints, X: Frame) -> list[Reconciled]:
        """Return the forecasts. A series with no model has NaN as its base forecast."""
        modelled = self.base.dataset
        base = self.base.forecasts(positions, self._exogenous(X))
        frame = modelled.as_given(base, pd.Index(positions, name=TIME))
        results = []
        rows = modelled.structure.series_of[: len(self.wanted)]
        series = self.view.series_of_keys(self.wanted)
        coherent = self.view.coherent(self.reconciler, frame, len(positions))
        for column, values in enumerate(coherent):
            # Top-down methods forecast a series' share in place of the series.
            seen = np.nan_to_num(modelled.histories[column].values[rows])
            past = np.nan_to_num(self.dataset.histories[column].values[series])
            is_own = np.isclose(seen, past, 1e-6, 0).all(axis=1) & (series >= 0)
            own = np.full(values.shape, np.nan)
            own[series[is_own]] = base[column][rows[is_own]]
            results.append(Reconciled(own, values, Constraints()))
        return results

    def uncertainty(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError(
            "sktime's reconcilers give point forecasts only. For uncertainty, use a "
            "reconciler of sktime_mintit, such as MinTShrink()."
        )

    def _modelled(self, transform: Any) -> Dataset:
        wanted = Dataset.of(self.view.transformed(transform), "y", Structure.unrelated)
        self.wanted = wanted.structure.keys
        return replace(wanted, calendar=self.dataset.calendar)

    def _exogenous(self, X: Frame) -> Frame:
        return self.view.exogenous(X, self.wanted, self.base.exog_agg)


@stored
class BalancedView:
    """Translates between a dataset and the frames of an sktime reconciler."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        structure = dataset.structure
        hierarchy = structure.hierarchy
        rows = np.argsort(-structure.depths(), kind="stable")
        lowest = rows[np.unique(structure.series_of[rows], return_index=True)[1]]
        self.leaves: Ints = np.flatnonzero(hierarchy.is_leaf)
        text = as_text(structure.keys).take(lowest[self.leaves])
        labels = text.index().to_frame(index=False)
        labels = labels.mask(labels == TOTAL).ffill(axis=1)
        index = pd.MultiIndex.from_frame(labels)
        self.keys = Keys(list(index.levels), np.array(index.codes, dtype=np.int32))
        self.tree = Structure.with_totals(self.keys, "y")

    def transformed(self, transform: Any) -> pd.DataFrame:
        """Return the series that a reconciler's ``transform`` wants forecast."""
        table = Table(quietly(transform, self._history()), "y")
        hierarchy = self.dataset.structure.hierarchy
        series = self.series_of_keys(table.keys)
        columns = []
        for place, past in enumerate(self.dataset.histories):
            values = table.wide(place)
            # A share of nothing is 0 / 0. Equal shares keep the branch at its total.
            exists = ~np.isnan(past.values[series, -len(table.times) :])
            siblings = np.append(hierarchy.sizes[hierarchy.edge_family], 1)
            equal = 1 / siblings[hierarchy.edge_of[series], None]
            columns.append(np.where(exists & ~np.isfinite(values), equal, values))
        return table.like_input(columns)

    def _history(self) -> pd.DataFrame:
        """Return the leaves; on one level, sktime needs to see a total too."""
        keys, series = self.keys, self.leaves
        if len(keys.levels) == 1:
            keys, series = self.tree.keys, self.series_of_keys(self.tree.keys)
        columns = [history.values[series] for history in self.dataset.histories]
        layout = Layout(pd.Index(self.dataset.layout.labels).fillna("y"))
        positions = pd.RangeIndex(len(self.dataset.times), name=TIME)
        return long_frame(keys, positions, columns, layout)

    def exogenous(self, X: Frame, keys: Keys, rules: Rules) -> Frame:
        """Return X for the series that the reconciler wants forecast."""
        if X is None or X.index.nlevels == 1 or X.empty:
            return X
        times = X.index.get_level_values(-1).unique().sort_values()
        whole = Exogenous.of(X, self.dataset.structure, times, rules)
        part = whole.of_series(self.series_of_keys(keys))
        return long_frame(keys, times, part.columns, Layout(part.names), part.present)

    def coherent(self, reconciler: Any, base: Frame, n_dates: int) -> list[Floats]:
        """Return a reconciler's result for every series, from its leaves."""
        # Top-down methods divide by sums of forecasts, which may be zero.
        size = np.abs(base.to_numpy()).max()
        base = base.mask(base == 0, TINY * size or TINY)
        table = Table(quietly(reconciler.inverse_transform, base), "forecasts")
        rows = table.keys.find(self.keys, "forecasts")
        hierarchy = self.dataset.structure.hierarchy
        results = []
        for place in range(len(self.dataset.histories)):
            values = np.zeros((hierarchy.n_series, n_dates))
            values[self.leaves] = table.wide(place)[rows]
            if (rows < 0).any() or not np.isfinite(values).all():
                raise ValueError(
                    "This sktime reconciler left bottom series without a forecast. Use "
                    "a reconciler of sktime_mintit for these data and dates."
                )
            values[np.abs(values) < 1e6 * TINY * max(size, 1)] = 0
            results.append(hierarchy.sum_up(values))
        return results

    def series_of_keys(self, keys: Keys) -> Ints:
        """Match series of the balanced tree to the dataset's by the leaves they sum."""
        structure = self.dataset.structure
        marks = np.random.default_rng(0).random(len(self.leaves))
        # Whole numbers add up exactly in any order.
        marks = np.floor(marks * 2**52 / len(marks))
        own, balanced = np.zeros(structure.n_series), np.zeros(self.tree.n_series)
        own[self.leaves] = marks
        balanced[self.tree.series_of[: len(marks)]] = marks
        wanted = self.tree.hierarchy.sum_up(balanced)[self.tree.find(keys, "y")]
        return find(
            wanted.astype(np.int64), structure.hierarchy.sum_up(own).astype(np.int64)
        )


def quietly(action: Any, *args: Any) -> Any:
    """Call sktime's reconciler without its warnings about given totals."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Found elements in the index")
        return action(*args)
