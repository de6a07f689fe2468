"""Split the change of one series among the families' gaps and the limits."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..covariance._weights import Covariance, floored
from ._bounded import nearest_within
from ._constraints import Limits
from ._projection import CovarianceProjection
from ._reconciliation import Projector, Reconciliation
from ._solvers import SparseSolver


class Attribution(NamedTuple):
    """What each (families, dates) gap and each (series, dates) limit added.

    ``values`` holds the forecasts of all series that result, before any rounding.
    """

    by_gap: Floats
    by_limit: Floats
    values: Floats


def attribute(
    fit: Reconciliation, series: int, base: Floats, limits: Limits, project: Projector
) -> Attribution:
    """Take one row of r - f = -U (C U)^-1 C f + P W m, for the multipliers m."""
    hierarchy, weights, metric = fit.hierarchy, fit.estimate.weights, fit.metric
    if not hierarchy.n_families:
        values = np.clip(base, *limits)
        is_own = np.arange(len(base))[:, None] == series
        return Attribution(base[:0], (values - base) * is_own, values)
    # W and P W are symmetric, so a column of each serves as the row.
    column = np.zeros((len(base), 1))
    if metric.scale is not None and metric.factor is not None:
        own = metric.scale[series] * metric.factor[series]
        column[:, 0] = metric.scale * (metric.factor @ own)
    column[series] += floored(metric.diagonal)[series]
    projection = CovarianceProjection(hierarchy, metric, np.zeros(len(base), bool))
    if isinstance(weights, Covariance):
        start, values, gains = base, projection(base), projection.multipliers(column)
    else:
        solver = SparseSolver(hierarchy, weights)
        start = values = project(fit, base)
        gains = solver.multipliers(solver.u.tocsr()[[series]].toarray().T, "T")
    by_limit = np.zeros((len(base), 1))
    if limits.broken_by(values, 0.0).any():
        values, m = nearest_within(hierarchy, metric, start, values, limits, projection)
        by_limit = m * projection(column)
    by_limit = np.broadcast_to(by_limit, base.shape)
    return Attribution(-gains * hierarchy.gaps(base), by_limit, values)
