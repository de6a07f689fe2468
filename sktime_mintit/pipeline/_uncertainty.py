"""The probabilistic forecasts of a ``ReconciledPipeline``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._storage import stored
from ..core._arrays import Floats, Ints
from ..core.uncertainty._distribution import Distribution, Samples
from ..core.uncertainty._errors import ErrorModel
from ..forecasters._marginals import Marginals
from ..frames._dataset import Dataset
from ..frames._limits import MAX_CELLS
from ..frames._table import Frame, long_index
from ..models._base_models import BaseModels, result_columns


@stored
@dataclass(frozen=True)
class Sampling:
    """The pipeline's arguments on how errors are modelled."""

    bootstrap: bool = False
    n_paths: int = 1000
    random_state: Any = 0


def base_distributions(
    models: BaseModels, steps: list[int], X: Frame
) -> list[tuple[Distribution, Floats | None]]:
    """Return each column's distribution at some steps, and its spread at step 1.

    That spread is None if the models cannot be asked for a step that is not in ``fh``.
    """
    tags = models.forecaster.get_tags()
    skips = models.exogenous is not None and tags["capability:non_contiguous_X"]
    if steps[0] == 1 or tags["requires-fh-in-fit"] or skips:
        return [(x, None) for x in models.distributions(steps, X)]
    return [(x[:, 1:], x.std[:, 0]) for x in models.distributions([1, *steps], X)]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The errors of each column's reconciled forecasts, at some dates.

    Frames have the rows of the user's series, unless ``index`` gives other labels.
    """

    dataset: Dataset
    dates: pd.Index
    errors: list[ErrorModel]
    sampling: Sampling

    def distributions(self) -> list[Distribution] | list[Samples]:
        """Return each column's distribution, for all series and steps."""
        if not self.sampling.bootstrap:
            return [model.distribution() for model in self.errors]
        paths = self.path_arrays(self.sampling.n_paths, self.sampling.random_state)
        return [Samples(np.sort(values)) for values in paths]

    def marginals(self, index: pd.Index | None = None) -> Marginals:
        """Return the source of quantiles, intervals, variances and distributions."""
        columns = result_columns(self.dataset)
        return Marginals.of(
            self.distributions(), self._rows(index), columns, self._series()
        )

    def path_arrays(self, n_paths: int, random_state: Any) -> list[Floats]:
        """Return each column's coherent paths, of shape (series, steps, paths)."""
        n_series, n_steps = self.dataset.structure.n_series, len(self.dates)
        if n_series * n_steps * int(n_paths) > MAX_CELLS:
            raise ValueError(
                f"`n_paths` is too large: {n_paths:,} paths of {n_series:,} series and "
                f"{n_steps:,} steps are over the limit of {MAX_CELLS:,} values. Use at "
                f"most {MAX_CELLS // (n_series * n_steps):,} paths, or a shorter `fh`."
            )
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**31)
        rng, bootstrap = np.random.default_rng(random_state), self.sampling.bootstrap
        return [model.paths(n_paths, rng, bootstrap) for model in self.errors]

    def paths(
        self, n_paths: int, random_state: Any, index: pd.Index | None = None
    ) -> pd.DataFrame:
        """Return coherent paths, with a column for each variable and path."""
        paths = [x[self._series()] for x in self.path_arrays(n_paths, random_state)]
        values = paths[0] if len(paths) == 1 else np.concatenate(paths, axis=2)
        rows, columns = self._rows(index), result_columns(self.dataset, range(n_paths))
        return pd.DataFrame(values.reshape(len(rows), -1), rows, columns, copy=False)

    def _series(self) -> Ints:
        """Return the user's series, which are sorted."""
        structure = self.dataset.structure
        return structure.series_of[: structure.n_given]

    def _rows(self, index: pd.Index | None) -> pd.Index:
        if index is not None:
            return index
        structure = self.dataset.structure
        keys, _ = structure.keys.take(np.arange(structure.n_given)).sorted()
        return long_index(keys, self.dates)
