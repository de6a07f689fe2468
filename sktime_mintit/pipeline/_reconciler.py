"""The one protocol by which a pipeline knows the reconcilers of this package."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from .._warnings import warn
from ..core._arrays import Bools, Floats, Ints
from ..core.covariance._residuals import Residuals
from ..core.covariance._weights import Estimate
from ..core.solving._constraints import ConflictError, Constraints
from ..core.solving._reconciliation import Reconciled, Reconciliation
from ..core.structure._hierarchy import Hierarchy
from ..frames._dataset import Dataset
from ..frames._keys import Keys
from ..frames._structure import Structure
from ..frames._table import Frame


@runtime_checkable
class Reconciler(Protocol):
    """Reads training data, is fitted to residuals, and reconciles arrays.

    Arrays are (series, dates), and dates are positions on the dataset's calendar.
    """

    immutable: Any
    bounds: Any
    integer: bool
    sums: Any
    _needs_residuals: bool

    @property
    def _fits(self) -> list[Reconciliation]:
        """The fitted weights of each column."""

    def _check_arguments(self) -> None:
        """Refuse arguments that are wrong whatever the data."""

    def _must_add_up(self, y: Frame) -> bool:
        """Tell whether some series of ``y`` must add up to others."""

    def _structure(self, keys: Keys, argument: str) -> Structure:
        """Return how the series of some forecasts or residuals add up."""

    def _relate(self, keys: Keys, argument: str) -> Structure:
        """Return how the series of training data add up, with absent totals added."""

    def _read(self, y: Frame) -> Dataset:
        """Read training data, and refuse the constraints that do not fit it."""

    def _fit_dataset(
        self, dataset: Dataset, residuals: Sequence[Floats], source: str
    ) -> None:
        """Estimate the weights from each column's residuals."""

    def _move_to(self, dataset: Dataset) -> None:
        """Keep the weights, for a longer history of the same series."""

    def _estimate(
        self, hierarchy: Hierarchy, residuals: Residuals, immutable: Bools
    ) -> Estimate:
        """Return the method's weights for any residuals."""

    def _project(self, fit: Reconciliation, forecasts: Floats) -> Floats:
        """Return ``forecasts`` reconciled with the weights of ``fit``, unbounded."""

    def _reconcile(
        self, column: int, base: Floats, positions: Ints, fixed: Floats | None = None
    ) -> Reconciled:
        """Reconcile one column; ``fixed`` is NaN where it leaves a forecast free."""

    def _constraints(self, column: int, base: Floats, positions: Ints) -> Constraints:
        """Return what ``nonnegative``, ``bounds`` and ``integer`` ask of forecasts."""

    def _conflict(self, error: ConflictError, dates: pd.Index | None) -> ValueError:
        """Return the error for users, given the dates of the forecasts."""


def warn_of(estimate: Estimate, structure: Structure) -> None:
    """Tell the user where a method could not be applied as it stands."""
    if estimate.damping.any():
        parents = structure.hierarchy.parents[estimate.damping > 0]
        warn(
            f"MinTit is unstable in the families of {structure.describe(parents)}, so "
            "they were damped toward WLSVariance (see `damped_families_`). MinTShrink "
            "needs no damping; stabilize=False turns it off."
        )
    if len(estimate.too_few_common):
        warn(
            "missing='complete' leaves under two dates for the families of "
            f"{structure.describe(estimate.too_few_common)}, so they use each series' "
            "own dates, as missing='available' does."
        )
