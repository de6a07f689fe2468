"""What all reconcilers share: sktime's transformer interface and the residuals."""

import copy
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

from .._checks import check_choice, check_flag
from .._sktime import SktimeReconciler
from .._warnings import StandInWarning, warn
from ..core._arrays import Bools, Floats, Ints
from ..core.covariance._residuals import Residuals
from ..core.covariance._weights import Estimate
from ..core.solving._constraints import ConflictError, Constraints
from ..core.solving._reconciliation import Reconciled, Reconciliation
from ..core.structure._hierarchy import Hierarchy
from ..frames._bounds import Bounds, check_bounds, with_totals_marked
from ..frames._dataset import Dataset
from ..frames._exogenous import Exogenous
from ..frames._forms import Form, as_pandas, is_hierarchical, read
from ..frames._inputs import read_residuals
from ..frames._keys import Keys
from ..frames._structure import Structure
from ..frames._table import Frame, Table, long_frame
from ..frames.calendar._calendar import same_kind
from ..frames.calendar._horizon import redated
from ..frames.sums._named import Matched, relate
from ..frames.sums._sums import check_form, copied
from ..models._outside_pipeline import (
    forecaster_residuals,
    read_exogenous,
    stand_in_residuals,
)
from ..pipeline._chain import ReconcilerChain
from ..pipeline._wrappers import warn_if_wrapped
from ._sktime_quantiles import reconciled_quantiles
from ._state import State


class BaseReconciler(SktimeReconciler):
    """The base of all reconcilers. A subclass's `_estimate` gives its weights."""

    _tags = {
        "authors": "sktime-mintit developers",
        "maintainers": "sktime-mintit developers",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:unequal_length": True,
        "capability:categorical_in_X": False,
    }
    # False if the method can compute its weights without residuals.
    _needs_residuals = True
    _exogenous: Exogenous | None
    # The data to which `forecaster` was last fitted.
    _learned_on: tuple[Dataset, Exogenous | None] | None = None

    def __init__(
        self,
        missing: str = "available",
        forecaster: BaseForecaster | None = None,
        nonnegative: bool | str = False,
        immutable: Sequence[Any] | None = None,
        sums: Any = None,
        bounds: pd.DataFrame | None = None,
        integer: bool = False,
    ) -> None:
        self.missing = missing
        self.forecaster = forecaster
        self.nonnegative = nonnegative
        self.immutable: Any = immutable
        self.sums = sums
        self.bounds = bounds
        self.integer = integer
        super().__init__()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # sktime's conformance suite wants this hook in each reconciler's own class.
        hook = cls._inverse_transform_reconciler
        cls._inverse_transform_reconciler = hook  # type: ignore[method-assign]

    def _estimate(
        self, hierarchy: Hierarchy, residuals: Residuals, immutable: Bools
    ) -> Estimate:
        raise NotImplementedError

    def _project(self, fit: Reconciliation, forecasts: Floats) -> Floats:
        return fit.projection(forecasts)

    def _check_arguments(self) -> None:
        if isinstance(self.nonnegative, str):
            check_choice("nonnegative", self.nonnegative, ("auto",))
        else:
            check_flag("nonnegative", self.nonnegative)
        check_flag("integer", self.integer)
        check_bounds(self.bounds)
        check_choice("missing", self.missing, MISSING_RULES)
        if not isinstance(self.forecaster, BaseForecaster | None):
            raise TypeError(
                "`forecaster` must be an sktime forecaster or None, not "
                f"{self.forecaster!r}."
            )
        if not isinstance(self.immutable, list | tuple | set | pd.Index | None):
            raise TypeError(
                f"`immutable` must be a list of keys or None, not {self.immutable!r}."
            )
        if self.sums is not None:
            check_form(self.sums)

    def __mul__(self, other: Any) -> Any:
        """Build a ``ReconciledPipeline``, or a chain of steps that will become one."""
        return ReconcilerChain([self]) * other

    def clone(self) -> Self:
        """Return an unfitted reconciler with the same arguments."""
        if self.sums is None:
            return super().clone()
        # sktime would clone the names one by one, which takes seconds for 100,000.
        bare = copy.copy(self)
        bare.sums = None
        result = bare.clone()
        result.sums = copied(self.sums)
        return result

    def fit_residuals(self, residuals: Frame) -> Self:
        """Fit to the residuals of models that were fitted elsewhere.

        Parameters
        ----------
        residuals : pd.DataFrame or pd.Series
            Actual minus fitted, one step ahead, for every series, totals included.

        Returns
        -------
        self
            Ready for ``reconcile(forecasts, self)``, with its fitted attributes set.

        Examples
        --------
        >>> from sktime_mintit import MinTShrink
        >>> from sktime_mintit.datasets import load_us_employment
        >>> changes = load_us_employment().groupby(level=[0, 1, 2, 3]).diff()
        >>> MinTShrink().fit_residuals(changes).residual_source_
        'given'
        """
        self.reset()
        self._check_arguments()
        table = Table(self._form(residuals).panel(residuals, "residuals"), "residuals")
        structure = self._structure(table.keys, "residuals")
        Bounds.of(self, structure)
        errors = read_residuals(table, structure, table.layout)
        errors = [replace(e, values=e.values.copy()) for e in errors]
        self._keep(State.fit(self, structure, table.layout, errors), "given")
        return self

    def set_bounds(self, bounds: pd.DataFrame | None) -> Self:
        """Replace ``bounds`` without fitting again, which ``set_params`` would need.

        Parameters
        ----------
        bounds : pd.DataFrame or None
            As in the constructor. None removes all bounds.

        Returns
        -------
        self
            A fitted pipeline uses the new bounds of its ``reconciler_`` until its next
            ``fit``.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> from sktime_mintit import MinTShrink
        >>> from sktime_mintit.datasets import load_us_employment
        >>> pipe = (MinTShrink() * NaiveForecaster()).fit(load_us_employment(months=24))
        >>> total = ("__total",) * 4
        >>> _ = pipe.reconciler_.set_bounds(pd.DataFrame({"upper": 1e5}, [total]))
        >>> pipe.predict(fh=[1]).loc[total, "jobs"].tolist()
        [100000.0]
        """
        check_bounds(bounds)
        if self._fits:
            trial = copy.copy(self)
            trial.bounds = bounds
            read = Bounds.of(trial, self._state.structure)
            if self._state.dataset is not None:
                read.positions(self._state.dataset.calendar)
        self.bounds = bounds
        return self

    def update(self, X: Frame, y: Frame = None, update_params: bool = True) -> Self:
        """Add newer data, and with ``update_params`` estimate the weights again."""
        self.check_is_fitted()
        if self._no_hierarchy:
            return self
        old = self._training_data()
        dataset = old.merged(self._form(X).panel(X, "y"), "y")
        self._exogenous = read_exogenous(
            as_pandas(y), self.forecaster, dataset, older=(self._exogenous, old.times)
        )
        if update_params:
            self._fit_own_residuals(dataset)
        else:
            self._move_to(dataset)
        return self

    def _handles(self, X: Frame) -> bool:
        if self.is_fitted:
            return not self._no_hierarchy
        if isinstance(X, pd.DataFrame | pd.Series) and X.empty:
            Table(X, "y")
        return self._must_add_up(X)

    def _fit(self, X: Frame, y: Frame = None) -> Self:
        self._check_arguments()
        self._no_hierarchy = not self._must_add_up(X)
        if not self._no_hierarchy:
            dataset = self._read(X)
            self._exogenous = read_exogenous(as_pandas(y), self.forecaster, dataset)
            if self.forecaster is None and self._needs_residuals:
                warn(_STAND_IN.format(name=type(self).__name__), StandInWarning)
            self._fit_own_residuals(dataset)
            return self
        warn_if_wrapped()
        if self.bounds is not None or self.integer:
            warn(_NOTHING_TO_BOUND)
        return self

    def _fit_own_residuals(self, dataset: Dataset) -> None:
        dataset.warn_of_quirks()
        if self.forecaster is None:
            self._fit_dataset(dataset, stand_in_residuals(dataset), "stand-in")
        else:
            self._learned_on = dataset, self._exogenous
            residuals = forecaster_residuals(self, dataset, self._exogenous)
            self._fit_dataset(dataset, residuals, "forecaster")

    def _must_add_up(self, y: Frame) -> bool:
        """Tell whether some series of ``y`` must add up to others."""
        if self.sums is None:
            return is_hierarchical(y)
        return isinstance(as_pandas(y), pd.DataFrame | pd.Series)

    def _form(self, data: Frame) -> Form:
        """Return the form of some data. Flat data is no hierarchy without ``sums``."""
        form = Form.of(data, self.sums is not None)
        return replace(form, shape="panel") if form.shape == "single" else form

    def _structure(self, keys: Keys, argument: str) -> Structure:
        """Return how the series of some forecasts or residuals add up."""
        if self.sums is None:
            return Structure.of(keys, argument)
        return Matched.of(self.sums, keys, argument).structure()

    def _relate(self, keys: Keys, argument: str) -> Structure:
        """Return how the series of training data add up, with absent totals added."""
        return relate(self.sums, keys, argument)

    def _read(self, y: Frame) -> Dataset:
        """Read training data, and refuse bad arguments before any model is fitted."""
        self._check_arguments()
        dataset = Dataset.of(read(y, "y", self.sums is not None)[0], "y", self._relate)
        Bounds.of(self, dataset.structure).positions(dataset.calendar)
        return dataset

    def _move_to(self, dataset: Dataset) -> None:
        """Keep the weights, for a longer history of the same series."""
        self._state: State = replace(self._state, dataset=dataset)

    @property
    def _fits(self) -> list[Reconciliation]:
        return self._state.fits if hasattr(self, "_state") else []

    def _reconcile(
        self, column: int, base: Floats, positions: Ints, fixed: Floats | None = None
    ) -> Reconciled:
        state = self._state
        base = np.where(state.discontinued(column, positions), 0.0, base)
        constraints = self._constraints(column, base, positions).fixing(fixed)
        try:
            if np.isnan(base).any():
                return state.solve_in_sample(self, column, base, constraints, positions)
            return state.solve(self, column, base, constraints)
        except ConflictError as error:
            if fixed is not None:
                error.has_fixed = bool((error.cells & ~np.isnan(fixed)).any())
            dates = self._training_data().calendar.dates_at(positions.clip(0))
            raise self._conflict(error, dates) from None

    def _constraints(self, column: int, base: Floats, positions: Ints) -> Constraints:
        state, calendar = self._state, self._training_data().calendar
        bounds = Bounds.of(self, state.structure)
        dates = (
            calendar.dates_at(positions.clip(0))
            if len(bounds.dates)
            else calendar.times[:0]
        )
        is_auto = self.nonnegative == "auto"
        never_negative = state.never_negative[column] if is_auto else None
        return bounds.constraints(base, dates, calendar, never_negative)

    def _conflict(self, error: ConflictError, dates: pd.Index | None) -> ValueError:
        return Bounds.of(self, self._state.structure).conflict(error, dates)

    def _with_total(self, labels: Sequence[Hashable]) -> Self:
        """Return a copy whose constraints read some labels as "__total"."""
        result = copy.copy(self)
        result.immutable, result.bounds = with_totals_marked(
            self.immutable, self.bounds, labels
        )
        return result

    def _fit_dataset(
        self, dataset: Dataset, residuals: Sequence[Floats], source: str
    ) -> None:
        """Fit to residuals that are laid out as the dataset's histories."""
        structure = dataset.structure
        errors = [
            Residuals.of(
                np.where(history.discontinued[:, None], 0.0, values),
                structure.hierarchy,
            )
            for values, history in zip(residuals, dataset.histories, strict=True)
        ]
        state = State.fit(self, structure, dataset.layout, errors)
        self._keep(replace(state, dataset=dataset), source)

    def _keep(self, state: State, source: str) -> None:
        self._state = state
        self._exogenous = getattr(self, "_exogenous", None)
        self._no_hierarchy = False
        self._mark_fitted()
        self.residual_source_ = source
        self._describe(state)

    def _describe(self, state: State) -> None:
        """Set the fitted attributes."""
        intensities: list[Any] = [fit.estimate.shrinkage for fit in state.fits]
        if isinstance(intensities[0], np.ndarray):
            index = state.structure.index(state.structure.hierarchy.parents)
            intensities = [pd.Series(x, index, name="shrinkage") for x in intensities]
        if intensities[0] is not None:
            self.shrinkage_ = state.by_column(intensities)

    def _training_data(self) -> Dataset:
        if self._state.dataset is None:
            raise ValueError(
                "This reconciler was fitted on residuals alone, so it can only "
                "reconcile. Call `fit` with the data to use `transform` or `update`."
            )
        return self._state.dataset

    def _transform(self, X: Frame, y: Frame = None) -> Frame:
        if self._no_hierarchy:
            return X
        fitted = self._training_data()
        form = self._form(X)
        X = form.panel(X, "y")
        dataset = fitted.merged(X, "y", replace=True)
        first = same_kind(
            fitted.times, X.index.get_level_values(-1).unique(), "y"
        ).min()
        dates = slice(int(dataset.times.searchsorted(first)), None)
        if first > fitted.times[-1] and not dataset.adds_up(dates):
            warn(_AFTER_FORECASTER)
        return form.write(dataset.for_forecaster(dates))

    def _inverse_transform(self, X: Frame, y: Frame = None) -> Frame:
        return X if self._no_hierarchy else self._inverse_transform_reconciler(X)

    def _inverse_transform_reconciler(self, X: Frame, y: Frame = None) -> Frame:
        """Reconcile forecasts of all series, and return those seen in fit."""
        state, structure = self._state, self._state.structure
        form = self._form(X)
        panel = form.panel(X, "forecasts")
        if state.dataset is not None:
            panel = redated(panel, state.dataset.calendar)
        table = Table(panel, "forecasts")
        rows = structure.known_rows(table.keys, "forecasts")
        given = np.arange(structure.n_given)
        columns = reconciled_quantiles(self, table, rows) or [
            x.values for x in state.reconcile_table(self, table, rows)
        ]
        columns = [values[structure.series_of[given]] for values in columns]
        keys = structure.keys.take(given)
        return form.write(long_frame(keys, table.times, columns, table.layout))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings on which sktime's conformance suite runs."""
        return [{}, {"forecaster": NaiveForecaster(), "missing": "complete"}]


MISSING_RULES = ("available", "complete")

_STAND_IN = (
    "{name} cannot see the forecaster here, so it uses stand-in residuals from a quick "
    "exponential smoother, which is less accurate. Use `reconciler * forecaster` (a "
    "ReconciledPipeline; put it in brackets if steps come before it), or pass "
    "`{name}(forecaster=...)`."
)
_NOTHING_TO_BOUND = (
    "`y` is no hierarchy, so the reconciler does nothing, and `bounds` and `integer` "
    "have no effect. Give it series with totals, or give the pipeline `temporal`."
)
_AFTER_FORECASTER = (
    "`transform` adds totals but does not reconcile, and these values after the "
    "training data do not add up. A reconciler after the forecaster cannot give "
    "coherent forecasts: put it before, as in `reconciler * forecaster`."
)
