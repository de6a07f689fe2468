"""Fit base models and a reconciler to a `Dataset`, and return forecasts as arrays."""

from typing import Any

from sktime.forecasting.base import ForecastingHorizon

from .._storage import stored
from ..core._arrays import Floats, Ints
from ..core.solving._reconciliation import Reconciled
from ..core.uncertainty._errors import ErrorModel
from ..frames._dataset import Dataset
from ..frames._splits import continue_history
from ..frames._table import Frame
from ..frames.calendar._horizon import steps_ahead
from ..models._base_models import BaseModels
from ._reconciler import Reconciler
from ._uncertainty import Sampling, Uncertainty, base_distributions


@stored
class ReconciledModels:
    """Fits a model to every series, and the reconciler to their residuals.

    ``y`` is a panel. Dates are sorted positions on the dataset's calendar, and results
    are lists with an item for each column of ``y``.
    """

    def __init__(self, reconciler: Any, base: BaseModels) -> None:
        self.reconciler: Reconciler = reconciler
        self.base = base

    @property
    def dataset(self) -> Dataset:
        return self.base.dataset

    def read(self, y: Frame) -> Dataset:
        return self.reconciler._read(y)

    def fit(self, dataset: Dataset, X: Frame, fh: ForecastingHorizon | None) -> None:
        self.base.fit(dataset, X=X, fh=fh)
        self.fit_weights()

    def fit_weights(self) -> None:
        self.reconciler._fit_dataset(self.dataset, self.base.residuals(), "pipeline")

    def update(self, y: Frame, X: Frame, update_params: bool) -> None:
        dataset = continue_history(self.dataset, y, self.reconciler._relate)
        self.base.update(dataset, X, update_params=update_params)
        if self.base.has_new_residuals:
            self.fit_weights()
        else:
            self.reconciler._move_to(dataset)

    def forecasts(self, positions: Ints, X: Frame) -> list[Reconciled]:
        """Return the base and the reconciled forecasts, by series and date."""
        by_column: list[Floats] = self.base.forecasts(positions, X)
        return [
            self.reconciler._reconcile(column, base, positions)
            for column, base in enumerate(by_column)
        ]

    def uncertainty(
        self,
        positions: Ints,
        X: Frame,
        sampling: Sampling,
        forecasts: list[Reconciled] | None = None,
    ) -> Uncertainty:
        """Return the errors of future forecasts, which the caller may have already."""
        calendar, estimate = self.dataset.calendar, self.reconciler._estimate
        steps = steps_ahead(positions, calendar)
        forecasts = forecasts or self.forecasts(positions, X)
        errors = [
            ErrorModel(fit, estimate, base, x.means, steps, x.constraints, first)
            for fit, x, (base, first) in zip(
                self.reconciler._fits,
                forecasts,
                base_distributions(self.base, steps, X),
                strict=True,
            )
        ]
        return Uncertainty(self.dataset, calendar.dates_at(positions), errors, sampling)
