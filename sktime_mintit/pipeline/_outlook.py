"""The probabilistic forecasts of a ``ReconciledPipeline``."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..core._arrays import Floats
from ..core.uncertainty._errors import ErrorModel
from ..forecasters._marginals import Marginals
from ..frames._dataset import Dataset
from ._uncertainty import Sampling, Uncertainty


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each column's reconciled forecasts at some dates, with their errors."""

    dataset: Dataset
    dates: pd.Index
    points: list[Floats]
    errors: list[ErrorModel]
    sampling: Sampling

    def _new(self) -> Uncertainty:
        for model, points in zip(self.errors, self.points, strict=True):
            model.points = points
        return Uncertainty(self.dataset, self.dates, self.errors, self.sampling)

    def marginals(self) -> Marginals:
        return self._new().marginals(self._index())

    def quantiles(self, alpha: list[float]) -> pd.DataFrame:
        return self.marginals().quantile(alpha)

    def interval(self, coverage: list[float]) -> pd.DataFrame:
        return self.marginals().interval(coverage)

    def paths(self, n_paths: int, random_state: Any) -> pd.DataFrame:
        return self._new().paths(n_paths, random_state, self._index())

    def _index(self) -> pd.Index | None:
        return None
