"""Run any sktime forecaster: one per series, or one for a pool of them."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import mtype_to_scitype
from sktime.forecasting import compose
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.transformations.base import BaseTransformer
from sktime.transformations.difference import Differencer

from .._sktime import ets_results, simulated_intervals
from .._storage import stored
from ..core._arrays import Floats, Ints
from ..core.uncertainty._distribution import Distribution
from ..frames._keys import Keys
from ..frames._table import Frame, long_index
from ._driver import Panel, up_to
from ._shapes import ASKED_LEVELS, from_quantiles
from ._startup import declared_differencing, fitted_parts

# These treat a series by its key, so they need to see the keys.
_KEYED = (
    compose.ForecastByLevel,
    compose.GroupbyCategoryForecaster,
    compose.HierarchyEnsembleForecaster,
    ReconcilerForecaster,
)


@stored
class SktimeDriver:
    """The `Driver` that builds pandas objects and calls sktime's public methods."""

    trusted = reads_raw = one_pass = asks_whole_run = False

    def __init__(
        self, forecaster: BaseForecaster, pooled: bool, asks_whole_run: bool = False
    ) -> None:
        self.forecaster, self.pooled = forecaster, pooled
        self.asks_whole_run = asks_whole_run
        self.needs_horizon = forecaster.get_tag("requires-fh-in-fit")
        self.has_in_sample = (
            forecaster.get_tag("capability:insample") and not self.needs_horizon
        )

    def fit(self, panel: Panel, steps: list[int] | None) -> BaseForecaster:
        horizon = self._asked(steps) if steps else [1] if self.needs_horizon else None
        return self.forecaster.clone().fit(*self.frames(panel), fh=horizon)

    def in_sample(self, model: BaseForecaster, panel: Panel) -> Floats:
        starts, n_dates = panel.starts, len(panel.times)
        steps = list(range(1 + int(starts.min()) - n_dates, 1))
        prediction = model.predict(fh=steps, X=self._exogenous(panel))
        result = np.full(panel.values.shape, np.nan)
        if self.pooled:
            order, index, exists = _pool_layout(panel)
            prediction = prediction.reindex(index)
            rows, dates = np.nonzero(exists)
            result[order[rows], dates] = prediction.to_numpy(dtype=float).ravel()
        else:
            result[0, starts[0] :] = prediction.to_numpy(dtype=float).ravel()
        first = starts + declared_differencing(model)
        result[np.arange(n_dates) < first[:, None]] = np.nan
        return result

    def forecast(self, model: BaseForecaster, ahead: Panel, steps: list[int]) -> Floats:
        asked = self._asked(steps)
        prediction = model.predict(fh=asked, X=self._exogenous(ahead))
        return self._by_series(prediction, ahead, asked, steps)[:, :, 0]

    def distribution(
        self, model: BaseForecaster, ahead: Panel, steps: list[int]
    ) -> Distribution:
        results = ets_results(fitted_parts(model))
        # A simulation begins at the first step, whichever one is asked for.
        asked = (
            up_to(steps[-1])
            if results and not self.needs_horizon
            else self._asked(steps)
        )
        with simulated_intervals(results):
            table = model.predict_quantiles(asked, self._exogenous(ahead), ASKED_LEVELS)
        quantiles = self._by_series(table, ahead, asked, steps)
        return from_quantiles(self.forecast(model, ahead, steps), quantiles)

    def advance(self, model: BaseForecaster, panel: Panel, since: int) -> Any:
        new = panel.between(since, len(panel.times))
        return model.update(*self.frames(new), update_params=False)

    def forecasters(self, model: Any, panel: Panel, n_fitted: int) -> list[Any]:
        return [model] * len(panel.values)

    def frames(self, panel: Panel) -> tuple[Frame, pd.DataFrame | None]:
        """Return y and X for one series, or for a pool in the order of its keys."""
        if self.pooled:
            order, index, exists = _pool_layout(panel)
            name = 0 if panel.name is None else panel.name
            y = pd.DataFrame({name: panel.values[order][exists]}, index)
        else:
            start = panel.starts[0]
            values = panel.values[0, start:].copy()
            y = pd.Series(values, panel.times[start:], name=panel.name)
        return y, self._exogenous(panel)

    def _exogenous(self, panel: Panel) -> pd.DataFrame | None:
        if panel.exogenous is None:
            return None
        columns = panel.exogenous.filled()
        if self.pooled:
            order, index, exists = _pool_layout(panel)
            data = [values[order][exists] for values in columns]
        else:
            start = panel.starts[0]
            data, index = [x[0, start:] for x in columns], panel.times[start:]
        frame = pd.DataFrame(dict(enumerate(data)), index)
        return frame.set_axis(panel.exogenous.names, axis=1)

    def _asked(self, steps: list[int]) -> list[int]:
        return up_to(steps[-1]) if self.asks_whole_run else steps

    def _by_series(
        self, prediction: Frame, ahead: Panel, asked: list[int], steps: list[int]
    ) -> Floats:
        """Return a prediction of the steps ``asked`` as (series, steps, columns)."""
        if self.pooled:
            prediction = prediction.loc[prediction.index.sort_values()]
        values = prediction.to_numpy(dtype=float)
        values = values.reshape(len(ahead.values), len(asked), -1)
        values = values[:, np.searchsorted(asked, steps)]
        if self.pooled:
            values = values[np.argsort(as_text(ahead.keys).sorted()[1])]
        return np.asarray(values)


def holds_differencer(estimator: Any) -> bool:
    """Tell whether an estimator is or has a step that undoes from its last fit on."""
    return any(isinstance(part, Differencer) for part in _parts(estimator))


def needs_whole_run(estimator: Any, has_X: bool) -> bool:
    """Tell whether a step may undo a forecast rightly only if no step is skipped.

    With X, which would then be needed for the skipped steps, it must be sure to.
    """
    if has_X:
        return holds_differencer(estimator)
    return any(
        isinstance(part, BaseTransformer) and not part.get_tag("fit_is_empty")
        for part in _parts(estimator)
    )


def _parts(estimator: Any) -> list[Any]:
    return [estimator, *estimator.get_params(deep=True).values()]


def is_pooled(forecaster: BaseForecaster) -> bool:
    """Tell whether a forecaster learns from several series at once."""
    arguments = forecaster.get_params(deep=True)
    if any(
        name.endswith("pooling") and value in ("global", "panel")
        for name, value in arguments.items()
    ):
        return True
    parts = [x for x in arguments.values() if isinstance(x, BaseForecaster)]
    kinds = (kind.__module__ for kind in type(forecaster).__mro__[:-1])
    is_sktimes = any(
        name.startswith("sktime.forecasting.") and ".base._base" not in name
        for name in kinds
    )
    # sktime's composites accept hierarchies only to hand them on to their parts.
    if parts and is_sktimes and not isinstance(forecaster, _KEYED):
        return any(map(is_pooled, parts))
    mtypes = forecaster.get_tag("y_inner_mtype")
    mtypes = mtypes if isinstance(mtypes, list) else [mtypes]
    return set(mtype_to_scitype(mtypes)) != {"Series"}


def as_text(keys: Keys) -> Keys:
    """Return keys of distinct, sorted text, as sktime cannot sort mixed labels."""
    keys = keys.without_blanks()
    levels, codes = [], keys.codes.copy()
    for i, (row, level) in enumerate(zip(codes, keys.levels, strict=True)):
        text = [str(label) for label in level]
        if len(set(text)) < len(text):
            text = [
                label if isinstance(label, str) else f"<{label!r}>" for label in level
            ]
        labels, rank = np.unique(np.array(text, dtype=object), return_inverse=True)
        row[:] = rank[row]
        name = f"level_{i}" if level.name is None else level.name
        levels.append(pd.Index(labels, dtype=object, name=name))
    return Keys(levels, codes)


def cells_of(panel: Panel, index: pd.Index) -> tuple[Ints, Ints]:
    """Return the series and date of some rows of a pool's frame."""
    order, own, exists = _pool_layout(panel)
    rows = own.get_indexer(index)
    if (rows < 0).any():
        raise KeyError("a row is not of this pool")
    series, dates = np.nonzero(exists)
    return order[series[rows]], dates[rows]


def _pool_layout(panel: Panel) -> tuple[Ints, pd.MultiIndex, Any]:
    """Return the series in the order of their keys, the index, and its cells."""
    keys, order = as_text(panel.keys).sorted()
    exists = ~np.isnan(panel.values[order])
    return order, long_index(keys, panel.times, exists).remove_unused_levels(), exists
