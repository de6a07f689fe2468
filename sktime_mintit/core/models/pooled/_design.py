"""The linear algebra of the effects' regression, for many series at once."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._arrays import Floats, row_dots

MOST_KNOTS, _LEAST_KNOT_DISTANCE = 20, 6


class Design:
    """The columns that all series share: a level between knots, then the calendar's.

    A series' coefficients are its last level, the level's change from each knot to the
    next, those of the calendar, and those of its own columns of X, which are ``exog``.
    """

    def __init__(self, calendar_columns: Floats) -> None:
        n_dates = len(calendar_columns)
        self.n_knots = min(max(n_dates // _LEAST_KNOT_DISTANCE, 3), MOST_KNOTS)
        knots = np.arange(self.n_knots)
        self._at_knots = np.tri(self.n_knots, k=-1)[:, knots - 1] - 1
        self._at_knots[:, 0] = 1
        places = np.linspace(0, self.n_knots - 1, n_dates)
        shares = (1 - np.abs(places[:, None] - knots)).clip(0)
        self._columns = np.hstack([shares @ self._at_knots, calendar_columns])
        # A knot acts only on the dates up to its neighbours.
        self._near_knots = []
        for knot in knots:
            near = slice(*np.searchsorted(places, [knot - 1, knot + 1]))
            self._near_knots.append((near, self._columns[near] * shares[near, [knot]]))

    def logs(self, coefficients: Floats, exog: Sequence[Floats]) -> Floats:
        """Return the sum of all terms, by series and date."""
        n_shared = self._columns.shape[1]
        logs = coefficients[:, :n_shared] @ self._columns.T
        for column, slopes in zip(exog, coefficients[:, n_shared:].T, strict=True):
            logs += column * slopes[:, None]
        return logs

    def sums(self, weights: Floats, exog: Sequence[Floats]) -> Floats:
        """Return (series, coefficients): each column times the weights, summed."""
        own = [row_dots(weights, column) for column in exog]
        return np.column_stack([weights @ self._columns, *own])

    def covariance_root(
        self, weights: Floats, exog: Sequence[Floats], variances: Floats
    ) -> Floats:
        """Return a lower triangular R per series, with R'R its posterior covariance.

        ``weights`` are the precisions of the dates, and ``variances`` the prior ones.
        """
        columns, (n_series, size) = self._columns, variances.shape
        n_knots, n_shared = self.n_knots, columns.shape[1]
        # Only the lower triangle of the Hessian is needed.
        hessian = np.zeros((n_series, size, size))
        by_knot = np.stack([weights[:, near] @ x for near, x in self._near_knots], 1)
        hessian[:, :n_shared, :n_knots] = by_knot.transpose(0, 2, 1) @ self._at_knots
        for i in range(n_knots, n_shared):
            earlier, row = columns[:, n_knots : i + 1], hessian[:, i, n_knots : i + 1]
            # The column multiplies the smaller of the two matrices.
            if n_series < earlier.shape[1]:
                row[:] = (weights * columns[:, i]) @ earlier
            else:
                row[:] = weights @ (earlier * columns[:, i, None])
        for i, column in enumerate(exog, n_shared):
            hessian[:, i] = self.sums(weights * column, exog)
        diagonal = np.einsum("spp->sp", hessian)
        # The factor keeps round-off from making collinear terms indefinite.
        diagonal[:] = (1 + 1e-13) * diagonal + 1 / variances
        for matrix in hessian:
            # Both work in place, on what is an upper triangle in Fortran's order.
            if dpotrf(matrix.T, overwrite_a=True)[1]:
                raise np.linalg.LinAlgError("The effects' Hessian is not positive.")
            dtrtri(matrix.T, overwrite_c=True)
        return hessian
