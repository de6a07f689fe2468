"""Meet the sums over time and over the hierarchy together, for a diagonal W.

With G the constraints of both kinds, this solves (G D G') x = G f. Each series' own
sums over time are eliminated first, which leaves it a small covariance V between its
runs. What remains has a submatrix of that size where C C' has an entry.
"""

import numpy as np
from scipy import sparse

from .._arrays import Floats, chunks
from ..solving._solvers import NUDGE, factorize, pair_products
from ..structure._hierarchy import Hierarchy

MAX_REFINEMENTS = 8


class DiagonalSolver:
    """Works on arrays of shape (series, columns, cells), the runs being first.

    Parameters
    ----------
    over_time : (blocks, cells) the constraints within each series.
    variances : (series, cells), all positive.
    """

    def __init__(
        self, hierarchy: Hierarchy, over_time: Floats, variances: Floats
    ) -> None:
        self._over_time, self._over_series = over_time, hierarchy.constraints
        self._variances = variances[:, None, :]
        n_blocks, n_cells = over_time.shape
        self._n_runs = n_runs = n_cells - n_blocks
        self._inverses = np.empty((len(variances), n_blocks, n_blocks))
        between_runs = np.empty((len(variances), n_runs, n_runs))
        for rows in chunks(len(variances), n_cells**2):
            weighed = over_time * self._variances[rows]
            self._inverses[rows] = _inverses(weighed @ over_time.T)
            on_runs = weighed[:, :, :n_runs]
            explained = on_runs.transpose(0, 2, 1) @ self._inverses[rows] @ on_runs
            own = (1 + NUDGE) * np.eye(n_runs) * self._variances[rows, :, :n_runs]
            between_runs[rows] = own - explained
        self._lu = None
        if hierarchy.n_families:
            # Families are listed from the top down, and the reverse makes no fill.
            self._over_series = self._over_series[::-1]
            system = _block_system(self._over_series, between_runs)
            system = system + sparse.diags_array(10 * NUDGE * system.diagonal())
            self._lu = factorize(system, in_order=hierarchy.is_tree)

    def pull(self, values: Floats) -> Floats:
        """Return G' x. The coherent values are ``values - variances * pull``."""
        n_series, n_columns, n_cells = values.shape
        # Chunks of series keep the temporaries in the cache.
        pieces = list(chunks(n_series, n_columns * n_cells))
        runs = np.s_[:, :, : self._n_runs]
        pull = np.empty(values.shape)
        agreed = np.empty((n_series, n_columns, self._n_runs))
        for rows in pieces:
            pull[rows] = self._pull_over_time(values[rows], rows)
            agreed[rows] = (values[rows] - self._variances[rows] * pull[rows])[runs]
        if self._lu is None:
            return pull
        gaps = self._over_series @ agreed.reshape(n_series, -1)
        gaps = gaps.reshape(-1, n_columns, self._n_runs).transpose(0, 2, 1)
        x = self._lu.solve(gaps.reshape(-1, n_columns)).reshape(gaps.shape)
        by_series = self._over_series.T @ x.transpose(0, 2, 1).reshape(len(x), -1)
        by_series = by_series.reshape(agreed.shape)
        for rows in pieces:
            across = np.zeros_like(pull[rows])
            across[runs] = by_series[rows]
            across -= self._pull_over_time(across * self._variances[rows], rows)
            pull[rows] += across
        return pull

    def refined_pull(self, values: Floats) -> Floats:
        """Like `pull`, repeated on its own result while that gains digits."""
        pull = self.pull(values)
        least, last = 1e-14 * np.abs(values).max(), np.inf
        for _ in range(MAX_REFINEMENTS):
            step = self.pull(values - self._variances * pull)
            move = np.abs(self._variances * step).max()
            if not move < last:
                break
            pull += step
            if move <= least:
                break
            last = move
        return pull

    def _pull_over_time(self, values: Floats, rows: slice) -> Floats:
        n_series, n_columns, n_cells = values.shape
        gaps = values.reshape(-1, n_cells) @ self._over_time.T
        x = gaps.reshape(n_series, n_columns, -1) @ self._inverses[rows]
        pull = x.reshape(gaps.shape) @ self._over_time
        return np.asarray(pull.reshape(values.shape))


def _inverses(matrices: Floats) -> Floats:
    """Invert semidefinite matrices whose rows may differ in size by any factor."""
    scale = np.einsum("ijj->ij", matrices) ** -0.5
    scales = scale[:, :, None] * scale[:, None, :]
    return np.linalg.inv(matrices * scales + NUDGE * np.eye(scale.shape[1])) * scales


def _block_system(
    constraints: sparse.csr_array, covariances: Floats
) -> sparse.csc_array:
    """Return the matrix whose part (f, g) is the sum of c_fi c_gi V_i over series."""
    pattern, products = pair_products(constraints)
    n_series, size, _ = covariances.shape
    entries = (products @ covariances.reshape(n_series, -1)).reshape(-1, size, size)
    # It is symmetric, so the transpose gives the columns without a copy.
    return sparse.bsr_array((entries, pattern.indices, pattern.indptr)).tocsr().T
