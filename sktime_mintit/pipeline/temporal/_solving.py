"""What a pipeline and ``reconcile_temporal`` both do between arrays and the solver."""

from collections.abc import Mapping

import numpy as np

from ..._warnings import warn
from ...core._arrays import Bools
from ...core.covariance._residuals import Residuals
from ...core.temporal._reconciliation import (
    LEAST_FOR_CORRELATIONS,
    LEAST_FOR_VARIANCE,
    TemporalReconciliation,
)
from ...frames._structure import Structure
from .._reconciler import Reconciler


def fitted_weights(
    reconciler: Reconciler,
    structure: Structure,
    residuals: Mapping[int, Residuals],
    immutable: Bools,
    unit: int = 1,
) -> TemporalReconciliation:
    """Estimate one column's weights, and warn where its history is too short.

    Lengths count the shortest blocks, and one of those is ``unit`` periods.
    """
    fit = TemporalReconciliation.of(
        structure.hierarchy,
        residuals,
        reconciler._estimate,
        immutable,
        structural=not reconciler._needs_residuals,
    )
    for length, scant in fit.scant.items():
        if scant.any():
            warn(
                f"The series {structure.describe(np.flatnonzero(scant))} have under "
                f"{LEAST_FOR_VARIANCE} residuals for blocks of {length * unit}, too "
                f"few cycles for a variance. It is taken as at least {length**2} times "
                "that of the shortest blocks, so those forecasts count for little."
            )
        if length in fit.uncorrelated and not scant.all():
            warn(
                f"Blocks of {length * unit} have under {LEAST_FOR_CORRELATIONS} "
                "residuals, too few cycles for a covariance. They are weighed by their "
                "variances alone, as in WLSVariance."
            )
    return fit


def refuse_immutable(reconciler: Reconciler) -> None:
    """Refuse ``immutable`` for a single series."""
    if reconciler.immutable is not None and len(reconciler.immutable):
        raise ValueError(
            "`immutable` takes keys, and a single series has none. To keep a yearly "
            "total, give it in `fixed`, as in fixed={12: years}."
        )
