"""The methods of a comparison, and their forecasts from one set of base models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.registry import is_scitype

from ..frames._table import Frame, Table, long_frame
from ..pipeline._pipeline import ReconciledPipeline
from ..pipeline._reconciled_models import ReconciledModels
from ..pipeline._sktime_reconcilers import BalancedView
from ..pipeline._uncertainty import Sampling
from ..reconcilers._base import BaseReconciler
from ..reconcilers._least_squares import (
    AutoReconciler,
    MinTShrink,
    WLSStructural,
    WLSVariance,
)
from ..reconcilers._mintit import MinTitReconciler
from ._levels import numbered

BASE = "base"


def named_reconcilers(reconcilers: Any) -> dict[str, Any]:
    """Check the ``reconcilers`` argument, and name each one."""
    if reconcilers is None:
        reconcilers = [
            WLSStructural(),
            WLSVariance(),
            MinTShrink(),
            MinTitReconciler(),
            MinTitReconciler(cov="local"),
            AutoReconciler(),
        ]
    if isinstance(reconcilers, list | tuple):
        calls = (" ".join(repr(x).split()).removesuffix("()") for x in reconcilers)
        reconcilers = dict(zip(numbered(calls), reconcilers, strict=True))
    if not isinstance(reconcilers, Mapping):
        raise TypeError(
            "`reconcilers` must be a list, such as [MinTShrink()], or a dict from "
            f"names to reconcilers, not {reconcilers!r}."
        )
    if not reconcilers:
        raise ValueError(
            "`reconcilers` is empty. Add one, or pass None for the default."
        )
    if BASE in reconcilers:
        raise ValueError(
            f"`reconcilers` has the name {BASE!r}, which stands for the base "
            "forecasts. Choose another."
        )
    for reconciler in reconcilers.values():
        if isinstance(reconciler, type) or not is_scitype(reconciler, "reconciler"):
            raise TypeError(
                f"`reconcilers` must hold reconcilers, such as MinTShrink(), but has "
                f"{reconciler!r}."
            )
        if isinstance(reconciler, BaseReconciler):
            reconciler._check_arguments()
    return dict(reconcilers)


def named_forecasters(forecaster: Any) -> dict[Any, BaseForecaster]:
    """Check the ``forecaster`` argument, and return it by name; a lone one has None."""
    named = dict(forecaster) if isinstance(forecaster, Mapping) else {None: forecaster}
    if not named:
        raise ValueError("`forecaster` is an empty dict. Add a base model to it.")
    for model in named.values():
        if not isinstance(model, BaseForecaster):
            raise TypeError(
                "`forecaster` must be an sktime forecaster, or a dict from names to "
                f"them, but has {model!r}."
            )
        steps = [
            x[1] if isinstance(x, tuple) else x for x in getattr(model, "steps", [])
        ]
        if any(is_scitype(step, "reconciler") for step in steps):
            raise ValueError(
                "`forecaster` has a reconciler among its steps. Pass it without, and "
                "put the reconciler in `reconcilers`."
            )
    return named


class SharedModels:
    """One fold's base models, fitted once and shared by all reconcilers."""

    def __init__(
        self,
        forecaster: BaseForecaster,
        y: Frame,
        X: Frame,
        steps: list[int],
        progress: bool,
        sums: Any = None,
    ) -> None:
        self.forecaster, self.y, self.X, self.steps = forecaster, y, X, steps
        self.models = self._fit_pipeline(WLSStructural(sums=sums), progress).forecaster_
        self.dataset = self.models.dataset
        self.positions = len(self.dataset.times) - 1 + np.array(steps)
        self.dates = self.dataset.calendar.dates_at(self.positions)
        self.base = self.models.forecasts(self.positions, X)

    def points(self, reconciler: Any | None) -> Frame:
        """Return the forecasts of a reconciler, or for None the base forecasts."""
        if reconciler is None:
            return self.dataset.as_given(self.base, self.dates)
        if not isinstance(reconciler, BaseReconciler):
            return self._points_of_sktime(reconciler)
        fitted = self._with_weights(reconciler).reconciler
        columns = [
            fitted._reconcile(column, base, self.positions).values
            for column, base in enumerate(self.base)
        ]
        return self.dataset.as_given(columns, self.dates)

    def quantiles(self, reconciler: Any | None, method: str, **options: Any) -> Frame:
        """Return the result of ``method``: predict_quantiles or predict_interval."""
        levels = {name: np.ravel(value).tolist() for name, value in options.items()}
        if reconciler is None:
            fh = ForecastingHorizon(self.steps)
            return getattr(self.models, method)(fh, self.X, **levels)
        errors = self._with_weights(reconciler).uncertainty(
            self.positions, self.X, Sampling()
        )
        if method == "predict_interval":
            return errors.marginals().interval(**levels)
        return errors.marginals().quantile(**levels)

    def _fit_pipeline(self, reconciler: Any, progress: bool) -> ReconciledPipeline:
        steps = [("reconciler", reconciler), ("forecaster", self.forecaster)]
        pipeline = ReconciledPipeline(steps, progress=progress)
        return pipeline.fit(self.y, X=self.X, fh=self.steps)

    def _with_weights(self, reconciler: BaseReconciler) -> ReconciledModels:
        models = ReconciledModels(reconciler.clone(), self.models)
        models.fit_weights()
        return models

    def _points_of_sktime(self, reconciler: Any) -> Frame:
        """Return the forecasts of one of sktime's own reconcilers."""
        view, fitted = BalancedView(self.dataset), reconciler.clone()
        wanted = Table(view.transformed(fitted.fit_transform), "y")
        series = view.series_of_keys(wanted.keys)
        if not self._holds_plain_sums(wanted, series):
            # Top-down methods forecast shares, for which there are no models yet.
            return self._fit_pipeline(reconciler, False).predict(self.steps, self.X)
        columns = [values[series] for values in self.base]
        dates = pd.Index(self.positions, name=wanted.times.name)
        base = long_frame(wanted.keys, dates, columns, wanted.layout)
        return self.dataset.as_given(
            view.coherent(fitted, base, len(dates)), self.dates
        )

    def _holds_plain_sums(self, wanted: Table, series: Any) -> bool:
        """Tell whether a reconciler of sktime's wants forecasts of our own series."""
        hierarchy = self.dataset.structure.hierarchy
        for place, history in enumerate(self.dataset.histories):
            values = np.nan_to_num(wanted.wide(place))
            sums = hierarchy.sum_up(np.nan_to_num(history.values))[series]
            sums = sums[:, -len(wanted.times) :]
            if not np.allclose(values, sums, 1e-9, 1e-12 * np.abs(sums).max()):
                return False
        return bool((series >= 0).all())
