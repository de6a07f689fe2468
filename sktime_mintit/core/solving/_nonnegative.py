"""The nearest coherent forecasts that are not negative.

Guess the leaves that are zero, solve with those fixed, and exchange every leaf that the
solution contradicts. Each guess costs one linear-time solve, and a handful are typical.
"""

import numpy as np

from .._arrays import Bools, Floats, chunks
from ..covariance._weights import Covariance
from ..structure._hierarchy import Hierarchy
from ._bounded import nearest_bounded
from ._pivoting import pivot
from ._projection import CovarianceProjection


def nearest_nonnegative(
    hierarchy: Hierarchy,
    covariance: Covariance,
    pinned: Bools,
    forecasts: Floats,
    unconstrained: Floats,
) -> Floats:
    """Minimise (r - f)' W^-1 (r - f) over coherent r >= 0, for each column f.

    ``unconstrained`` is the minimum without the bound. It is updated in place, and its
    columns with no negative value are left as they are.
    """
    solve, negative = nearest_bounded, unconstrained < 0
    if hierarchy.is_free and (hierarchy.weights is None or hierarchy.weights.min() > 0):
        # Any leaves that are not negative will do.
        solve, negative = _by_leaves, negative & hierarchy.is_leaf[:, None]
    columns = np.flatnonzero(negative.any(axis=0))
    # Columns with a diagonal W are solved many at a time, as copies of the hierarchy.
    cells = 1 << 17 if covariance.factor is None else 1
    for block in chunks(len(columns), hierarchy.n_series, cells):
        chosen = columns[block]
        unconstrained[:, chosen] = solve(
            hierarchy, covariance, pinned, forecasts[:, chosen], negative[:, chosen]
        )
    return unconstrained


def _by_leaves(
    hierarchy: Hierarchy,
    covariance: Covariance,
    pinned: Bools,
    forecasts: Floats,
    zeroed: Bools,
) -> Floats:
    n_columns = forecasts.shape[1]
    copies = hierarchy.tiled(n_columns)
    if n_columns > 1:
        covariance = Covariance(np.repeat(covariance.diagonal, n_columns))
        pinned = np.repeat(pinned, n_columns)
    stacked = forecasts.reshape(-1, 1)
    slack = 1e-13 * np.abs(forecasts).max(axis=0)

    def attempt(zeroed: Bools) -> tuple[Floats, Bools]:
        projection = CovarianceProjection(copies, covariance, pinned, zeroed.ravel())
        pulled = projection.unconstrained_leaves(stacked).reshape(forecasts.shape)
        wrong = (zeroed & (pulled > slack)) | (~zeroed & (pulled < -slack))
        return pulled, wrong & hierarchy.is_leaf[:, None]

    pulled, zeroed = pivot(attempt, zeroed)
    return hierarchy.sum_up(np.maximum(pulled, 0.0) * ~zeroed + 0.0)
