"""A forecast's distributions as sktime's frames and as its distribution object."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from .._sktime import BaseDistribution
from .._storage import Fields, formerly, migration, stored
from ..core._arrays import Floats, Ints, chunks
from ..core.uncertainty._distribution import Distribution, Samples

SIDES = ["lower", "upper"]


def interval_levels(coverage: Sequence[float]) -> list[float]:
    """Return the levels of the quantiles that bound some central intervals."""
    return [round(0.5 + side * share / 2, 14) for share in coverage for side in (-1, 1)]


def interval_columns(coverage: Sequence[float], prefix: str = "") -> list[str]:
    """Return the names of those bounds in a plain table, such as "lo-80"."""
    return [f"{prefix}{side}-{100 * x:.10g}" for x in coverage for side in ("lo", "hi")]


@formerly("StudentMarginals", "EmpiricalMarginals")
@stored
class Marginals(BaseDistribution):
    """One distribution for each row and column of a frame, with sktime's interface."""

    def __init__(self, cells: Any, index: Any = None, columns: Any = None) -> None:
        self.cells: Distribution | Samples = cells
        super().__init__(index=index, columns=columns)

    @classmethod
    def of(
        cls,
        distributions: Sequence[Any],
        index: pd.Index,
        columns: pd.Index,
        series: Ints | None = None,
    ) -> "Marginals":
        """Lay out one (series, steps) distribution per column, series after series.

        ``series`` picks and orders the series; by default all are taken.
        """
        if series is not None:
            distributions = [x[series] for x in distributions]
        n_series, n_steps = distributions[0].shape
        rows = np.divmod(np.arange(n_series * n_steps)[:, None], n_steps)
        parts = [x[rows] for x in distributions]
        return cls(parts[0].joined(parts, axis=1), index, pd.Index(columns))

    def as_proba(self) -> Any:
        """Return what ``predict_proba`` gives: skpro's kind, if that is installed."""
        if find_spec("skpro") is None:
            return self
        from ._skpro import ReconciledMarginals

        return ReconciledMarginals(self, self.index, self.columns)

    def laid_out(self, arrange: Callable[[pd.Series], pd.DataFrame]) -> "Marginals":
        """Return a lone column of distributions as the frame that a function makes."""
        places = arrange(pd.Series(np.arange(len(self.index)), self.index))
        cells = self.cells[places.to_numpy(dtype=int), 0]
        return Marginals(cells, places.index, places.columns)

    def part(self, rows: Ints | None, columns: Ints | None) -> "Marginals":
        """Return the distributions at some positions; None stands for all."""
        rows, columns = (
            np.arange(size) if places is None else np.atleast_1d(places)
            for places, size in zip((rows, columns), self.shape, strict=True)
        )
        cells = self.cells[rows[:, None], columns]
        return Marginals(cells, self.index[rows], self.columns[columns])

    def framed(self, values: Floats, *levels: Any) -> pd.DataFrame:
        """Return (rows, columns, ...) values, each later axis a level of columns."""
        columns = self.columns
        if levels:
            columns = pd.MultiIndex.from_product([columns, *levels])
        return pd.DataFrame(values.reshape(len(self.index), -1), self.index, columns)

    def quantile(self, alpha: Any) -> pd.DataFrame:
        """Return the quantiles at some levels, as ``predict_quantiles`` does."""
        alpha = np.atleast_1d(alpha).tolist()
        return self.framed(self.cells.quantiles(alpha), alpha)

    def interval(self, coverage: Sequence[float]) -> pd.DataFrame:
        """Return central intervals, as ``predict_interval`` does."""
        bounds = self.cells.quantiles(interval_levels(coverage))
        return self.framed(bounds, coverage, SIDES)

    def mean(self) -> pd.DataFrame:
        """Return the expected values."""
        return self.framed(self.cells.moments()[0])

    def var(self) -> pd.DataFrame:
        """Return the variances."""
        return self.framed(self.cells.moments()[1])

    def ppf(self, p: pd.DataFrame) -> pd.DataFrame:
        """Return the quantiles at the probabilities p."""
        part = self._at(p)
        return part.framed(part.cells.quantiles(p.to_numpy(dtype=float)[..., None]))

    def cdf(self, x: pd.DataFrame) -> pd.DataFrame:
        """Return the probabilities of at most x."""
        part = self._at(x)
        return part.framed(part.cells.cdf(x.to_numpy(dtype=float)))

    def log_pdf(self, x: pd.DataFrame) -> pd.DataFrame:
        """Return the log density, or the log probability of a count or of a bound."""
        part = self._at(x)
        return part.framed(part.cells.log_density(x.to_numpy(dtype=float)))

    def pdf(self, x: pd.DataFrame) -> pd.DataFrame:
        """Return the exponential of `log_pdf`."""
        return np.exp(self.log_pdf(x))

    def energy(self, x: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return E|X - x|, or E|X - X'|, summed over columns, from 1,000 quantiles."""
        part = self if x is None else self._at(x)
        levels = (np.arange(1000) + 0.5) / 1000
        values = None if x is None else x.to_numpy(dtype=float)[..., None]
        energy = np.zeros(len(part.index))
        for rows in chunks(len(energy), len(levels) * len(part.columns), 1 << 18):
            q = part.cells[rows].quantiles(levels)
            terms = (4 * levels - 2) * q if values is None else abs(q - values[rows])
            energy[rows] = terms.mean(axis=2).sum(axis=1)
        return pd.DataFrame({"energy": energy}, part.index)

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> "Marginals":
        return self.part(rowidx, colidx)

    def _at(self, x: pd.DataFrame) -> "Marginals":
        """Return the distributions of the rows and columns of a frame."""
        if x.index.equals(self.index) and x.columns.equals(self.columns):
            return self
        rows = self.index.get_indexer_for(x.index)
        columns = self.columns.get_indexer_for(x.columns)
        if (rows < 0).any() or (columns < 0).any():
            unknown = [*x.index[rows < 0], *x.columns[columns < 0]]
            raise KeyError(f"The forecast has no row or column {unknown[0]!r}.")
        return self.part(rows, columns)


@migration("Marginals", 2)
def _from_format_2(fields: Fields) -> Fields:
    """Format 2 had one class for samples, and one for Student's t."""
    if "samples" in fields:
        return fields | {"cells": Samples(fields.pop("samples"))}
    mean, scale, degrees = (fields.pop(name) for name in ("mu", "sigma", "df"))
    lower = 0.0 if fields.pop("nonnegative") else -np.inf
    std = scale * np.sqrt(degrees / (degrees - 2))
    return fields | {"cells": Distribution(mean, std, lower=lower, degrees=degrees)}
