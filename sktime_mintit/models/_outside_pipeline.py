"""The residuals that a reconciler gets for itself, outside a ``ReconciledPipeline``."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._parallel import Parallel
from ..core._arrays import Floats
from ..core.models._smoother import one_step_errors
from ..frames._aggregate import Rules
from ..frames._dataset import Dataset
from ..frames._exogenous import Exogenous
from ..frames._table import Frame
from ._jobs import Runner
from ._model_set import ModelSet


def forecaster_residuals(
    reconciler: Any, dataset: Dataset, exogenous: Exogenous | None
) -> list[Floats]:
    """Fit the reconciler's own forecaster to each series."""
    runner = Runner(Parallel.configured_as(reconciler))
    return [
        ModelSet(
            reconciler.forecaster, dataset, column, exogenous, None, runner
        ).residuals()
        for column in range(len(dataset.histories))
    ]


def stand_in_residuals(dataset: Dataset) -> list[Floats]:
    """Use the errors of a quick smoother in place of the forecaster's."""
    period = dataset.calendar.seasonal_period
    return [
        np.where(history.interpolated, np.nan, one_step_errors(history.values, period))
        for history in dataset.histories
    ]


def read_exogenous(
    X: Frame,
    forecaster: BaseForecaster | None,
    dataset: Dataset,
    rules: Rules = "mean",
    older: tuple[Exogenous | None, pd.Index] | None = None,
) -> Exogenous | None:
    """Return X on the dataset's dates, if the forecaster uses it.

    In an update, ``older`` is what was read before, with its dates.
    """
    if forecaster is None or not forecaster.get_tag("capability:exogenous"):
        return None
    new = X
    if isinstance(X, pd.DataFrame) and X.columns.empty:
        new = None
    elif not isinstance(X, Exogenous | None):
        new = Exogenous.of(X, dataset.structure, dataset.times, rules)
    if older is None:
        return new
    before, times = older
    if before is None:
        return None
    before = before.on_dates(times.get_indexer(dataset.times))
    return before if new is None else new.over(before)
