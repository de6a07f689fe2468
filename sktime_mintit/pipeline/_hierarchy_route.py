"""The route of a hierarchy through a pipeline: steps, base models, reconciler."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from .._storage import stored
from ..core._arrays import Floats, Ints
from ..core.uncertainty._errors import ErrorModel
from ..frames._dataset import Dataset
from ..frames._keys import Keys
from ..frames._polars import as_pandas, as_polars, polars_kind
from ..frames._splits import continue_history, read_history
from ..frames._structure import Structure
from ..frames._table import Frame
from ..frames._wide import Wide, as_panel
from ..frames.calendar._horizon import future_positions, horizon_positions, steps_ahead
from ..models._base_models import BaseModels, given_frame
from ._outlook import Outlook, Sampling
from ._steps import OuterSteps, Steps


@runtime_checkable
class ArrayReconciler(Protocol):
    """All that a pipeline knows of this package's reconcilers."""

    def _relates(self, y: Frame) -> bool: ...

    def _relate(self, keys: Keys, argument: str) -> Structure: ...

    def _read(self, y: Frame) -> Dataset: ...

    def _fit_dataset(
        self, dataset: Dataset, residuals: Sequence[Floats], source: str
    ) -> None: ...

    def _move_to(self, dataset: Dataset) -> None: ...

    def _reconcile_arrays(
        self, base: list[Floats], positions: Ints
    ) -> list[Floats]: ...

    def _error_models(
        self, spreads: list[Floats], steps: list[int]
    ) -> list[ErrorModel]: ...


class HierarchyRoute:
    """A `Route` between the user's frames and the arrays that a subclass answers in.

    A subclass has `dataset`, `fit_hierarchy`, `update_hierarchy` and `coherent`, and
    `reconciled_outlook` if it knows its errors.
    """

    polars: str | None = None
    wide: Wide | None = None

    def __init__(
        self,
        outer: OuterSteps,
        reconciler: tuple[str, Any],
        models: tuple[str, BaseModels],
        sampling: Sampling,
    ) -> None:
        self.outer, self.sampling = outer, sampling
        self.reconciler, self.models = reconciler[1], models[1]
        self.steps_: Steps = [*outer.before, reconciler, models, *outer.after]

    @property
    def dataset(self) -> Dataset:
        return self.models.dataset

    @property
    def cutoff(self) -> pd.Index:
        return self.dataset.times[-1:]

    def read(self, y: Frame) -> Dataset:
        return Dataset.of(y, "y")

    def fit_hierarchy(self, y: Frame, X: Frame, fh: ForecastingHorizon | None) -> None:
        raise NotImplementedError

    def update_hierarchy(self, y: Frame, X: Frame, update_params: bool) -> None:
        raise NotImplementedError

    def coherent(self, positions: Ints, X: Frame) -> list[Floats]:
        """Return each column's reconciled forecasts, by series and position."""
        raise NotImplementedError

    def reconciled_outlook(self, positions: Ints, X: Frame) -> Outlook:
        raise NotImplementedError(_NO_UNCERTAINTY)

    def inward(self, y: Frame) -> Frame:
        """Return the user's data with an index of keys and dates."""
        return as_panel(as_pandas(y), "y")

    def outward(self, frame: Frame) -> Frame:
        """Return one value per series and date in the form of the user's data."""
        frame = frame if self.wide is None else self.wide.restore(frame)
        return frame if self.polars is None else as_polars(frame, self.polars)

    def outward_nested(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Like `outward`, for several values. As in sktime, these stay pandas."""
        return frame if self.wide is None else self.wide.restore_nested(frame)

    def fit(self, y: Frame, X: Frame, fh: ForecastingHorizon | None) -> None:
        self.polars, y, X = polars_kind(y), as_pandas(y), as_pandas(X)
        self.wide = Wide.of(y)
        self.fit_hierarchy(self.outer.fit(self.inward(y), X, self.read), X, fh)

    def update(self, y: Frame, X: Frame, update_params: bool) -> None:
        X = as_pandas(X)
        y = self.outer.update(self.inward(y), X, update_params)
        self.update_hierarchy(y, X, update_params)

    def history(self) -> Frame:
        if self.outer.before:
            raise NotImplementedError(
                "With steps before the reconciler, update_predict cannot go back to "
                "cutoffs already seen. Fit on the data up to the first cutoff."
            )
        return as_pandas(self.outward(given_frame(self.dataset)))

    def predict(self, fh: ForecastingHorizon, X: Frame) -> Frame:
        X, dataset = as_pandas(X), self.dataset
        positions = horizon_positions(fh, dataset.calendar)
        dates = dataset.calendar.dates_at(positions)
        forecasts = dataset.as_given(self.coherent(positions, X), dates)
        return self.outward(self.outer.finish(forecasts, X, dataset))

    def outlook(self, fh: ForecastingHorizon, X: Frame) -> Outlook:
        if self.outer.acting_on_forecasts:
            raise NotImplementedError(_NO_UNCERTAINTY)
        positions = future_positions(fh, self.dataset.calendar)
        return self.reconciled_outlook(positions, as_pandas(X))

    def predict_quantiles(self, fh: Any, X: Frame, alpha: list[float]) -> pd.DataFrame:
        return self.outward_nested(self.outlook(fh, X).quantiles(alpha))

    def predict_interval(
        self, fh: Any, X: Frame, coverage: list[float]
    ) -> pd.DataFrame:
        return self.outward_nested(self.outlook(fh, X).interval(coverage))

    def predict_var(self, fh: Any, X: Frame, cov: bool) -> pd.DataFrame:
        if cov:
            raise NotImplementedError("For covariances, use sample_paths.")
        variances = self.outlook(fh, X).marginals().var()
        return (
            variances if self.wide is None else self.wide.restore(variances.iloc[:, 0])
        )

    def predict_proba(self, fh: Any, X: Frame, marginal: bool) -> Any:
        if not marginal:
            raise NotImplementedError("For the joint distribution, use sample_paths.")
        marginals = self.outlook(fh, X).marginals()
        if self.wide is not None:
            marginals = marginals.laid_out(self.wide.restore)
        return marginals.as_proba()

    def sample_paths(self, fh: Any, X: Frame, n_paths: int, seed: Any) -> pd.DataFrame:
        return self.outward_nested(self.outlook(fh, X).paths(n_paths, seed))


@stored
class OwnRoute(HierarchyRoute):
    """The route of an `ArrayReconciler`: models on all series, weights from errors."""

    reconciler: ArrayReconciler

    def read(self, y: Frame) -> Dataset:
        return self.reconciler._read(y)

    def fit_hierarchy(self, y: Frame, X: Frame, fh: ForecastingHorizon | None) -> None:
        self.models.fit(read_history(y, self.read), X=X, fh=fh)
        self.fit_reconciler()

    def update_hierarchy(self, y: Frame, X: Frame, update_params: bool) -> None:
        dataset = continue_history(self.dataset, y, self.reconciler._relate)
        self.models.update(dataset, X, update_params=update_params)
        if self.models.has_new_residuals:
            self.fit_reconciler()
        else:
            self.reconciler._move_to(dataset)

    def fit_reconciler(self) -> None:
        self.reconciler._fit_dataset(self.dataset, self.models.residuals(), "pipeline")

    def coherent(self, positions: Ints, X: Frame) -> list[Floats]:
        base = self.models.forecasts(positions, X)
        return self.reconciler._reconcile_arrays(base, positions)

    def reconciled_outlook(self, positions: Ints, X: Frame) -> Outlook:
        calendar = self.dataset.calendar
        steps = steps_ahead(positions, calendar)
        points = self.coherent(positions, X)
        errors = self.reconciler._error_models(self.models.spreads(steps, X), steps)
        dates = calendar.dates_at(positions)
        return Outlook(self.dataset, dates, points, errors, self.sampling)


_NO_UNCERTAINTY = (
    "Reconciled uncertainty needs a reconciler of sktime_mintit, and no step that acts "
    "on the forecasts after it. Put such steps between the reconciler and the "
    "forecaster."
)
