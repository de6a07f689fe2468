"""What a pipeline and ``reconcile_temporal`` both do between arrays and the solver."""

from collections.abc import Mapping

import numpy as np

from ..._warnings import warn
from ...core._arrays import Bools, Floats
from ...core.covariance._residuals import Residuals
from ...core.temporal._reconciliation import (
    LEAST_FOR_CORRELATIONS,
    LEAST_FOR_VARIANCE,
    TemporalReconciliation,
)
from ...frames._structure import Structure
from .._reconciler import Reconciler

FEW_BLOCKS, MAX_ENTRIES = 100, 10**7


def check_blocks_per_cycle(n_series: int, lengths: list[int], argument: str) -> None:
    """Refuse a cycle for which the solver's matrices would be too large.

    Each series has a dense matrix whose side grows with the blocks in a cycle.
    """
    n_blocks = sum(lengths[-1] // length for length in lengths[1:])
    if n_blocks > FEW_BLOCKS and n_series * n_blocks**2 > MAX_ENTRIES:
        most = max(int((MAX_ENTRIES / n_series) ** 0.5), FEW_BLOCKS)
        raise ValueError(
            f"`{argument}` puts {n_blocks:,} blocks in one cycle of {lengths[-1]:,} "
            f"periods, and the limit for {n_series:,} series is {most:,}. Use a "
            "shorter cycle, such as a week of hours, or drop the shortest blocks."
        )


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


def informed(blocks: Floats, sums: Floats, share: float, immutable: Bools) -> Floats:
    """Revise forecasts of blocks that were made before the first block began.

    ``blocks`` is (series, blocks), and ``share`` of the first block is known by now.
    ``sums`` adds up the known periods and the forecasts of the others, which are newer.

    The two differ over the first block. Of that difference, ``share`` counts as the
    block model's error, and is taken off all its forecasts; a later block moves only
    toward its sum, and never past it. What is left is spread over the whole first
    block, and the known periods take their share of it away.
    """
    if share == 0 or blocks.size == 0:
        return blocks
    ahead = blocks - sums
    revised = ahead - share * ahead[:, :1]
    revised = np.clip(revised, np.minimum(ahead, 0), np.maximum(ahead, 0))
    revised[:, 0] *= 1 - share
    return np.where(immutable[:, None], blocks, sums + revised)


def refuse_immutable(reconciler: Reconciler) -> None:
    """Refuse ``immutable`` for a single series."""
    if reconciler.immutable is not None and len(reconciler.immutable):
        raise ValueError(
            "`immutable` takes keys, and a single series has none. To keep a yearly "
            "total, give it in `fixed`, as in fixed={12: years}."
        )
