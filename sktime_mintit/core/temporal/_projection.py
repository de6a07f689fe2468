"""Generalised least squares over the cells of one cycle.

W has a frequency's covariance D + F F' between the series of each cell, and is zero
between cells. As within one frequency, the forecasts move by F g and are then
reconciled with D alone, where g solves a ridge regression.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.linalg import orth

from .._arrays import Bools, Floats, chunks
from ..covariance._weights import NEGLIGIBLE, Covariance, floored
from ..solving._projection import CovarianceProjection
from ..structure._hierarchy import Hierarchy
from ._cycle import Runs, Span
from ._diagonal import DiagonalSolver

# A series' variances meet in one small matrix, so per period none may be less than this
# share of the greatest.
LEAST_SHARE = 1e-6


class CycleProjection:
    """Works on arrays of shape (series, cycles, cells).

    Parameters
    ----------
    covariances : by block length.
    freedom : (series, cells) 1 for a free cell and 0 for a fixed one, as in `Attempt`.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        span: Span,
        covariances: Mapping[int, Covariance],
        freedom: Floats,
    ) -> None:
        self._hierarchy, self._n_periods = hierarchy, span.n_periods
        self._of_periods = covariances[1]
        alone = np.flatnonzero(freedom[:, : span.n_periods].min(axis=0) < 1)
        self._runs = runs = Runs(span, alone)
        self._freedom = freedom[:, None, runs.cells]
        lengths = span.cell_lengths[runs.cells]
        sizes = np.append(runs.sizes, np.ones(len(runs.constraints)))

        own = np.column_stack([covariances[k].diagonal for k in lengths]) * sizes
        widths = lengths * sizes
        least = LEAST_SHARE * (own / widths).max(axis=1)[:, None] * widths
        self._raised = ((own == 0) & (least > 0))[:, None, :] & (self._freedom > 0)
        variances = floored(np.maximum(own, least))
        self._variances = variances[:, None, :]
        firm = np.maximum(
            self._freedom[:, 0] * variances, NEGLIGIBLE**2 * variances.min()
        )
        self._solver = DiagonalSolver(hierarchy, runs.constraints, firm)

        self._factors = [
            _Factor(covariance.scale, covariance.factor, lengths == k, sizes)
            for k, covariance in covariances.items()
            if covariance.scale is not None
            and covariance.factor is not None
            and k in lengths
        ]

    def __call__(self, forecasts: Floats, given: Floats) -> Floats:
        """Return the periods, but for each fixed one the value that it is pulled to.

        ``given`` holds the anchors of the cells that are not free.
        """
        runs = self._runs
        reduced, given = runs.reduce(forecasts), given[..., runs.cells]
        given = np.where(self._freedom < 1, (1 - self._freedom) * given, 0.0)
        moved = reduced
        if self._factors:
            slope = self._to_latent(self._force(reduced, given))
            moved = reduced - self._from_latent(_solve_by_products(self._ridge, slope))
        pull = self._solver.refined_pull(self._freedom * moved + given)
        if self._raised.any():
            # Aim off by what cells with no error have yielded, and they hardly will.
            moved = moved + self._raised * self._variances * pull
            pull = self._solver.refined_pull(self._freedom * moved + given)
        periods = runs.evenly(moved - self._variances * pull)
        if len(runs) < self._n_periods:
            shapes = forecasts[..., : self._n_periods] - runs.evenly(reduced)
            periods += self._within_runs(shapes)
        return periods

    def _within_runs(self, shapes: Floats) -> Floats:
        if not self._hierarchy.n_families:
            return shapes
        none = np.zeros(len(shapes), dtype=bool)
        project = CovarianceProjection(self._hierarchy, self._of_periods, none)
        return project(shapes.reshape(len(shapes), -1)).reshape(shapes.shape)

    def _force(self, values: Floats, given: Floats | float) -> Floats:
        """Return the gradient of half the distance to coherence, as D measures it."""
        if self._freedom.min() == 1:
            return self._solver.pull(values)
        kept = self._freedom * values + given
        return (values - kept) / self._variances + self._freedom * self._solver.pull(
            kept
        )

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
        if errors.shape[1] > len(errors):
            # As many columns as there are series give the same F F'.
            errors = np.asarray(np.linalg.qr(errors.T, mode="r")).T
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


def _solve_by_products(times: Callable[[Floats], Floats], right: Floats) -> Floats:
    """Return the x of shape (size, columns) with ``times(x) = right``.

    The system is solved exactly within a subspace, which then grows by the residuals.
    That takes the steps of block conjugate gradients. But the basis is kept, so that
    round-off cannot stall it, and it ends at the latest when the space is full.
    """
    size = len(right)
    enough = 1e-12 * np.linalg.norm(right, axis=0)
    basis, images, system = np.zeros((size, 0)), np.zeros((size, 0)), np.zeros((0, 0))
    solution, residuals = np.zeros_like(right), right
    while basis.shape[1] < size:
        norms = np.linalg.norm(residuals, axis=0)
        unsolved = norms > enough
        if not unsolved.any():
            break
        new = residuals[:, unsolved] / norms[unsolved]
        for _ in range(2):
            new = orth(new - basis @ (basis.T @ new), rcond=1e-8)
        new = new[:, : size - basis.shape[1]]
        if new.shape[1] == 0:
            break
        image = times(new)
        system = np.block([[system, basis.T @ image], [new.T @ images, new.T @ image]])
        basis, images = np.hstack([basis, new]), np.hstack([images, image])
        coordinates = np.linalg.solve(system, basis.T @ right)
        solution, residuals = basis @ coordinates, right - images @ coordinates
    return solution
