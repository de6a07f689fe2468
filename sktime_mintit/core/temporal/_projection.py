"""Generalised least squares over the cells of one cycle.

W has a frequency's covariance D + F F' between the series of each cell, and is zero
between cells. As within one frequency, the forecasts move by F g and are then
reconciled with D alone, where g solves a ridge regression.
"""

from collections.abc import Mapping

import numpy as np

from .._arrays import Bools, Floats, chunks
from ..covariance._weights import NEGLIGIBLE, Covariance, floored
from ..solving._projection import CovarianceProjection
from ..structure._hierarchy import Hierarchy
from ._cycle import Runs, Span
from ._diagonal import DiagonalSolver
from ._krylov import solve_by_products

# A series' variances meet in one small matrix, so per period none may be less than this
# share of the greatest.
LEAST_SHARE = 1e-6


class CycleProjection:
    """Works on arrays of shape (series, cycles, cells).

    Parameters
    ----------
    covariances : by block length.
    fixed : (series, cells) marks the cells that have to meet a target.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        span: Span,
        covariances: Mapping[int, Covariance],
        fixed: Bools,
    ) -> None:
        self._hierarchy, self._n_periods = hierarchy, span.n_periods
        self._of_periods = covariances[1]
        alone = np.flatnonzero(fixed[:, : span.n_periods].any(axis=0))
        self._runs = runs = Runs(span, alone)
        self._fixed = fixed[:, None, runs.cells]
        lengths = span.cell_lengths[runs.cells]
        sizes = np.append(runs.sizes, np.ones(len(runs.constraints)))

        own = np.column_stack([covariances[k].diagonal for k in lengths]) * sizes
        widths = lengths * sizes
        least = LEAST_SHARE * (own / widths).max(axis=1)[:, None] * widths
        self._raised = ((own == 0) & (least > 0))[:, None, :] & ~self._fixed
        variances = floored(np.maximum(own, least))
        self._variances = variances[:, None, :]
        firm = np.where(self._fixed[:, 0], NEGLIGIBLE**2 * variances.min(), variances)
        self._solver = DiagonalSolver(hierarchy, runs.constraints, firm)

        self._factors = [
            _Factor(covariance.scale, covariance.factor, lengths == k, sizes)
            for k, covariance in covariances.items()
            if covariance.scale is not None
            and covariance.factor is not None
            and k in lengths
        ]

    def __call__(self, forecasts: Floats, targets: Floats) -> Floats:
        """Return the periods, but for each fixed one the value that it is pulled to.

        That value less the target has the sign opposite to the constraint's multiplier.
        """
        runs = self._runs
        reduced, targets = runs.reduce(forecasts), targets[..., runs.cells]
        moved = reduced
        if self._factors:
            slope = self._to_latent(self._force(reduced, targets))
            moved = reduced - self._from_latent(solve_by_products(self._ridge, slope))
        pull = self._solver.refined_pull(np.where(self._fixed, targets, moved))
        if self._raised.any():
            # Aim off by what cells with no error have yielded, and they hardly will.
            moved = moved + self._raised * self._variances * pull
            pull = self._solver.refined_pull(np.where(self._fixed, targets, moved))
        periods = runs.evenly(moved - self._variances * pull)
        if len(runs) < self._n_periods:
            shapes = forecasts[..., : self._n_periods] - runs.evenly(reduced)
            periods += self._within_runs(shapes)
        return periods

    def _within_runs(self, shapes: Floats) -> Floats:
        if not self._hierarchy.n_families:
            return shapes
        unpinned = np.zeros(len(shapes), dtype=bool)
        project = CovarianceProjection(self._hierarchy, self._of_periods, unpinned)
        return project(shapes.reshape(len(shapes), -1)).reshape(shapes.shape)

    def _force(self, values: Floats, targets: Floats | float) -> Floats:
        """Return the gradient of half the distance to coherence, as D measures it."""
        if not self._fixed.any():
            return self._solver.pull(values)
        pull = self._solver.pull(np.where(self._fixed, targets, values))
        return np.where(self._fixed, (values - targets) / self._variances, pull)

    def _ridge(self, latent: Floats) -> Floats:
        return latent + self._to_latent(self._force(self._from_latent(latent), 0.0))

    def _to_latent(self, values: Floats) -> Floats:
        return np.sum(
            [
                np.vstack([factor.gather(values, rows) for factor in self._factors])
                for rows in chunks(len(values), values[0].size)
            ],
            axis=0,
        )

    def _from_latent(self, latent: Floats) -> Floats:
        n_series, _, n_cells = self._variances.shape
        values = np.zeros((n_series, latent.shape[1], n_cells))
        parts = np.split(latent, np.cumsum([factor.size for factor in self._factors]))
        for rows in chunks(n_series, values[0].size):
            for factor, part in zip(self._factors, parts, strict=False):
                values[rows, :, factor.cells] = factor.spread(part, rows)
        return values


class _Factor:
    """The columns of F for one frequency: one for each of its cells and residuals."""

    def __init__(
        self, scale: Floats, errors: Floats, cells: Bools, sizes: Floats
    ) -> None:
        chosen = np.flatnonzero(cells)
        self.cells = slice(chosen[0], chosen[-1] + 1)
        self.size = errors.shape[1] * len(chosen)
        self._errors, self._n_cells = errors, len(chosen)
        self._scale = scale[:, None, None] * np.sqrt(sizes[chosen])

    def spread(self, latent: Floats, rows: slice) -> Floats:
        """Return some rows of F g, from (size, columns) to (series, columns, cells)."""
        values = self._errors[rows] @ latent.reshape(self._errors.shape[1], -1)
        values = values.reshape(len(values), self._n_cells, -1)
        return self._scale[rows] * values.transpose(0, 2, 1)

    def gather(self, values: Floats, rows: slice) -> Floats:
        """Return what some rows add to F' f, the other way."""
        scaled = (self._scale[rows] * values[rows, :, self.cells]).transpose(0, 2, 1)
        latent = scaled.reshape(len(scaled), -1).T @ self._errors[rows]
        return np.asarray(latent.T.reshape(self.size, -1))
