"""Iterative trace minimisation, after Steinmeister and Pauly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sktime.forecasting.base import BaseForecaster

from .._checks import check_choice, check_count, check_flag
from .._storage import public, stored
from .._warnings import ReconciliationWarning, warn
from ..core._arrays import Bools, Floats
from ..core.covariance._residuals import Residuals
from ..core.covariance._weights import Estimate, FamilyWeights
from ..core.methods._mintit import Sweeps, mintit, sweep
from ..core.solving._reconciliation import Reconciliation
from ..core.structure._hierarchy import Hierarchy
from ._base import BaseReconciler
from ._docs import documented
from ._state import State


class SweepsWarning(ReconciliationWarning, ConvergenceWarning):
    """The sweeps of the iterative solver did not converge."""


@stored
@dataclass
class _LastRun:
    """A record of the latest call, which is no part of the fitted model."""

    sweeps: Sweeps = field(default=Sweeps(0, True, False), compare=False)


@public
@documented
class MinTitReconciler(BaseReconciler):
    """Reconcile by MinT on one family at a time, repeated until all of them add up.

    A family is a parent with its children. The limit of those sweeps is
    ``f - U (C U)^-1 C f``, where column F of U is ``W_F c_F``: the family's shrunk
    covariance times its constraint. Time and memory are linear in the number of series.
    Where the limit breaks ``nonnegative`` or ``bounds``, it moves to the nearest
    forecasts that do not, with distance measured as in ``WLSVariance``.

    Parameters
    ----------
    cov : {"global", "local"}, default="global"
        Shrink all families by one intensity, or each by its own.
    solver : {"direct", "iterative"}, default="direct"
        Compute the limit exactly, or run the paper's Algorithm 1.
    max_iter : int, default=1000
        The most sweeps of the iterative solver.
    tol : float, default=1e-8
        Sweeps stop when one moves the forecasts by under this share of their whole
        adjustment.
    stabilize : bool, default=True
        Damp unstable families toward ``WLSVariance``, with a warning.
    missing : {"available", "complete"}, default="available"
        Use each series' own residuals, or only the dates on which all have one (for
        ``cov="local"``, all of the family). The paper uses ``"complete"``.
    {forecaster}
    {nonnegative}
    {immutable}
    {sums}
    {bounds}
    {integer}

    Attributes
    ----------
    shrinkage_ : float or pd.Series
        The weight on the diagonal; for ``cov="local"``, by the key of each parent. It
        gains a dimension if the data has several columns.
    damped_families_ : pd.Series
        How far each unstable family was moved toward WLS, from 0.25 to 1, by the key of
        its parent. A DataFrame if the data has several columns.
    {residual_source_}
    n_iter_ : int
        The sweeps of the latest reconciliation; 0 for the direct solver.
    converged_ : bool
        Whether those sweeps met ``tol``.

    References
    ----------
    Steinmeister and Pauly (2024), Iterative Trace Minimization for the Reconciliation
    of Very Short Hierarchical Time Series, arXiv 2409.18550.

    Examples
    --------
    >>> from sktime.forecasting.trend import TrendForecaster
    >>> from sktime_mintit import MinTitReconciler
    >>> from sktime_mintit.datasets import load_us_employment
    >>> pipe = MinTitReconciler(cov="local") * TrendForecaster()
    >>> pipe.fit(load_us_employment(months=24)).predict(fh=[1, 2]).shape
    (42, 1)
    >>> pipe.reconciler_.shrinkage_.shape
    (6,)
    """

    def __init__(
        self,
        cov: str = "global",
        solver: str = "direct",
        max_iter: int = 1000,
        tol: float = 1e-8,
        stabilize: bool = True,
        missing: str = "available",
        forecaster: BaseForecaster | None = None,
        nonnegative: bool | str = False,
        immutable: Sequence[Any] | None = None,
        sums: Any = None,
        bounds: pd.DataFrame | None = None,
        integer: bool = False,
    ) -> None:
        self.cov = cov
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.stabilize = stabilize
        super().__init__(
            missing, forecaster, nonnegative, immutable, sums, bounds, integer
        )

    @property
    def n_iter_(self) -> int:
        """The number of sweeps of the latest reconciliation."""
        return self._last_run.sweeps.n_sweeps

    @property
    def converged_(self) -> bool:
        """Whether the latest reconciliation converged."""
        return self._last_run.sweeps.converged

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_choice("cov", self.cov, ("global", "local"))
        check_choice("solver", self.solver, ("direct", "iterative"))
        check_count("max_iter", self.max_iter)
        check_flag("stabilize", self.stabilize)
        if not isinstance(self.tol, Real) or not self.tol >= 0:
            raise ValueError(f"`tol` must be a number of at least 0, not {self.tol!r}.")

    def _estimate(
        self, hierarchy: Hierarchy, residuals: Residuals, immutable: Bools
    ) -> Estimate:
        return mintit(
            hierarchy,
            residuals,
            immutable,
            local=self.cov == "local",
            missing=self.missing,
            stabilize=self.stabilize,
        )

    def _project(self, fit: Reconciliation, forecasts: Floats) -> Floats:
        if self.solver == "direct":
            return super()._project(fit, forecasts)
        weights = fit.estimate.weights
        assert isinstance(weights, FamilyWeights)
        result, sweeps = sweep(
            fit.hierarchy, weights, fit.immutable, forecasts, self.max_iter, self.tol
        )
        if self.is_fitted:
            self._last_run.sweeps = sweeps
        outcome = "The forecasts add up, but are not its limit."
        if sweeps.diverged:
            outcome = "These are the forecasts of solver='direct' instead."
            result = super()._project(fit, forecasts)
        if not sweeps.converged:
            warn(
                f"MinTit did not converge in {sweeps.n_sweeps} sweeps. {outcome} "
                "Raise `max_iter`, or use solver='direct'.",
                SweepsWarning,
            )
        if fit.immutable.any():
            # Adding up the leaves has moved them by what the sweeps left undone.
            result[fit.immutable] = forecasts[fit.immutable]
            result = super()._project(fit, result)
        return result

    def _describe(self, state: State) -> None:
        super()._describe(state)
        self._last_run = _LastRun()
        structure = state.structure
        damped = []
        for fit in state.fits:
            families = fit.estimate.damping.nonzero()[0]
            index = structure.index(structure.hierarchy.parents[families])
            damped.append(
                pd.Series(fit.estimate.damping[families], index, name="damping")
            )
        self.damped_families_ = state.by_column(damped)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings on which sktime's conformance suite runs."""
        return [*super().get_test_params(), {"cov": "local", "solver": "iterative"}]
