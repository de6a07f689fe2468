"""The quantiles that sktime's own pipeline sends through ``inverse_transform``.

``TransformedTargetForecaster`` sends each one as if it were a point forecast, but
quantiles do not add up. A reconciler with ``forecaster=`` can fit the same models, and
answer with the quantile that a ``ReconciledPipeline`` would give.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._sktime import QuantileRequest, quantile_request
from .._warnings import warn
from ..core._arrays import Floats, Ints
from ..core.uncertainty._distribution import Distribution
from ..frames._forms import as_pandas
from ..frames._table import Table
from ..models._base_models import BaseModels
from ..pipeline._reconciled_models import ReconciledModels
from ..pipeline._uncertainty import Sampling
from ._state import State

# Two fits of one model agree this closely, in standard deviations, on most forecasts.
# They need not be equal, since some models simulate their intervals.
TOLERANCE, LEAST_SHARE = 0.15, 0.75

# Models are fitted when the first quantile arrives, and are not stored.
_MODELS: WeakKeyDictionary[State, BaseModels] = WeakKeyDictionary()


def reconciled_quantiles(
    reconciler: Any, table: Table, rows: Ints
) -> list[Floats] | None:
    """Return each column's reconciled quantiles, if ``table`` holds base quantiles.

    Return None if it holds point forecasts, and also, with a warning, if it holds
    quantiles that cannot be reconciled.
    """
    request = quantile_request()
    if request is None:
        return None
    answer = _answer(reconciler, request, table, rows)
    if not isinstance(answer, str):
        return answer
    warn(
        "sktime's TransformedTargetForecaster reconciles each quantile as if it were "
        f"a point forecast, so its intervals and variances are wrong here: {answer}. "
        "Use `reconciler * forecaster` instead."
    )
    return None


def _answer(
    reconciler: Any, request: QuantileRequest, table: Table, rows: Ints
) -> list[Floats] | str:
    """Return the reconciled quantiles, or the reason that there are none."""
    state: State = reconciler._state
    if reconciler.forecaster is None or state.dataset is None:
        return "the reconciler has no `forecaster=`"
    if request.level is None:
        return "it transforms the forecaster's whole distribution"
    positions = state.dataset.calendar.positions_of(table.times, table.argument)
    if positions[0] < len(state.dataset.times):
        return "`fh` has dates before the cutoff"
    models = ReconciledModels(reconciler, _base_models(reconciler))
    errors = models.uncertainty(positions, as_pandas(request.X), Sampling()).errors
    columns = table.layout.positions_in(state.layout, "the fitted data")
    series = state.structure.series_of[rows]
    for place, column in enumerate(columns):
        if not _agrees(errors[column].base[series], request.level, table.wide(place)):
            return "the steps after the reconciler differ from its `forecaster=`"
    return [
        errors[x].distribution().quantiles([request.level])[..., 0] for x in columns
    ]


def _base_models(reconciler: Any) -> BaseModels:
    """Fit ``forecaster=`` to the data that it last learned, and add any newer data."""
    state: State = reconciler._state
    if state not in _MODELS:
        now = state.dataset, reconciler._exogenous
        learned = reconciler._learned_on or now
        models = BaseModels(reconciler.forecaster)
        models.set_config(**reconciler.get_config()).fit(*learned)
        if learned[0] is not state.dataset:
            models.update(*now, update_params=False)
        _MODELS[state] = models
    return _MODELS[state]


def _agrees(base: Distribution, level: float, values: Floats) -> bool:
    """Tell whether most values are near a distribution's quantiles at some level."""
    misses = np.abs(values - base.quantiles([level])[..., 0])[base.std > 0]
    is_near = misses <= TOLERANCE * base.std[base.std > 0]
    return bool(is_near.sum() >= LEAST_SHARE * is_near.size)
