"""Reconcile forecasts of several frequencies that were made elsewhere."""

from collections.abc import Mapping

import numpy as np

from ..core._arrays import Floats
from ..core.temporal._cycle import Span
from ..core.temporal._reconciliation import TargetConflictError, TemporalReconciliation
from ..frames._table import Frame
from ..frames.temporal._targets import conflict, warn_of_few_cycles
from ._base import BaseReconciler
from ._state import warn_of
from ._temporal_inputs import TemporalInputs


def reconcile_temporal(
    forecasts: Mapping[int, Frame],
    reconciler: BaseReconciler,
    residuals: Mapping[int, Frame] | None = None,
    *,
    fixed: Mapping[int, Frame] | None = None,
) -> dict[int, Frame]:
    """Make forecasts add up over time, and over the hierarchy if there is one.

    Each frequency gets the method's covariance between series from its own residuals;
    errors of different frequencies or dates count as independent. Time and memory are
    linear in the number of series.

    Parameters
    ----------
    forecasts : dict from int to pd.DataFrame or pd.Series
        Base forecasts by block length, such as ``{12: years, 3: quarters, 1: months}``,
        each of one series or as in ``reconcile``. The longest block is one cycle, the
        others must divide it, and all cover the same whole cycles. A block is dated by
        its period, by its first or last date, or by its number from 0 or from 1.
    reconciler : a reconciler of this package
        The method. It is not changed. Its ``immutable`` series keep their forecasts for
        the longest blocks. MinTit reconciles each frequency on its own, after which
        ``WLSVariance`` makes the frequencies agree.
    residuals : dict from int to pd.DataFrame or pd.Series, optional
        Actual minus fitted, one block ahead, for each block length. They need not be
        whole cycles. ``WLSStructural`` needs none.
    fixed : dict from int to pd.DataFrame or pd.Series, optional
        Values that the result must have, for any of the series and dates: a budget
        among the years, or the months that are already known.

    Returns
    -------
    dict from int to pd.DataFrame or pd.Series
        Coherent forecasts, each with the index and columns that it came with.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_mintit import WLSStructural, reconcile_temporal
    >>> quarters = pd.period_range("2027Q1", periods=4, freq="Q")
    >>> years = pd.period_range("2027", periods=1, freq="Y")
    >>> base = {4: pd.Series(48.0, years), 1: pd.Series([7.0, 9, 11, 13], quarters)}
    >>> result = reconcile_temporal(base, WLSStructural())
    >>> result[4].round(6).tolist(), result[1].round(6).tolist()
    ([44.0], [8.0, 10.0, 12.0, 14.0])
    >>> budget = {4: pd.Series(52.0, years)}
    >>> reconcile_temporal(base, WLSStructural(), fixed=budget)[1].round(6).tolist()
    [10.0, 12.0, 14.0, 16.0]
    """
    if not isinstance(reconciler, BaseReconciler):
        raise TypeError(
            "`reconciler` must be a reconciler of sktime_mintit, such as MinTShrink(), "
            f"not {reconciler!r}."
        )
    reconciler = reconciler.clone() if reconciler.is_fitted else reconciler
    reconciler._check_arguments()
    inputs = TemporalInputs(forecasts, reconciler, residuals, fixed)
    n_columns = len(inputs.layout.labels)
    columns = [_reconcile_column(inputs, reconciler, i) for i in range(n_columns)]
    return inputs.like_forecasts(columns)


def _reconcile_column(
    inputs: TemporalInputs, reconciler: BaseReconciler, column: int
) -> dict[int, Floats]:
    structure, nonnegative = inputs.structure, reconciler.nonnegative is True
    pinned = np.zeros(structure.n_series, dtype=bool)
    pinned[structure.series_of[inputs.pins]] = True
    base = inputs.forecasts(column)
    fit = TemporalReconciliation.of(
        structure.hierarchy,
        {length: errors[column] for length, errors in inputs.residuals.items()},
        reconciler._estimate,
        pinned,
        nonnegative=nonnegative,
        structural=not reconciler._needs_residuals,
    )
    warn_of_few_cycles(fit, structure, inputs.unit)
    for of_length in fit.fits.values():
        warn_of(of_length.estimate, structure)
    span = Span.of(base, 0, base[1].shape[1])
    fixed = {length: values[column] for length, values in inputs.fixed.items()}
    try:
        return fit.reconcile(span, base, fixed, reconciler._project)
    except TargetConflictError as error:
        raise conflict(error, structure, nonnegative) from None
