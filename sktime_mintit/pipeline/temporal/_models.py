"""The models and weights of a pipeline that also reconciles across frequencies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from ..._storage import stored
from ..._warnings import warn
from ...core._arrays import Floats, Ints
from ...core.solving._constraints import ConflictError, Constraints
from ...core.solving._reconciliation import Reconciled
from ...core.temporal._cycle import Span
from ...forecasters._marginals import SIDES, interval_levels
from ...frames._bounds import Bounds
from ...frames._dataset import Dataset
from ...frames._exogenous import Exogenous
from ...frames._forms import Form, read
from ...frames._keys import Keys
from ...frames._splits import continue_history
from ...frames._structure import Structure
from ...frames._table import Frame, Layout, Table
from ...frames.calendar._horizon import horizon_positions, steps_ahead
from ...models._base_models import BaseModels, result_columns
from ...models._outside_pipeline import read_exogenous
from .._reconciled_models import ReconciledModels
from .._uncertainty import Sampling
from ._blocks import BlockModels, first_steps, raised_by, renew, too_young
from ._cycles import Cycles
from ._dates import check_by_length, read_fixed
from ._forecasters import read_temporal
from ._solving import check_blocks_per_cycle, fitted_weights, informed, refuse_immutable


class Plan(NamedTuple):
    """One column's forecasts from the cutoff on, by block length.

    Attributes
    ----------
    periods : the forecasts of single periods.
    blocks : the (series, blocks) reconciled forecasts.
    known : the part of each of those that lies in the history.
    """

    periods: Reconciled
    blocks: dict[int, Floats]
    known: dict[int, Floats]


@stored
class TemporalModels(ReconciledModels):
    """Adds a base model for each block length, and reconciles whole cycles.

    Attributes
    ----------
    related : whether any series must add up to others.
    fixed : the pipeline's ``fixed``, as panels.
    n_steps : the last step of the horizon given in fit, or 0.
    exogenous : X of single periods, if any forecaster uses it.
    fits : the weights of each column.
    informs_blocks : False in a pipeline of format 2, until it gets new data.
    """

    def __init__(
        self, reconciler: Any, base: BaseModels, temporal: Any, cycle_start: Any
    ) -> None:
        super().__init__(reconciler, base)
        given = {} if temporal is None else read_temporal(temporal)
        self.blocks = {k: BlockModels(k, forecaster) for k, forecaster in given.items()}
        self.lengths, self.cycle_start = [1, *self.blocks], cycle_start

    def take(self, y: Frame, fixed: Mapping[int, Frame] | None, form: Form) -> None:
        """Check the arguments against the form of the caller's data."""
        self.reconciler._check_arguments()
        self.related = self.reconciler._must_add_up(y)
        if form.shape == "single":
            refuse_immutable(self.reconciler)
        fixed = {} if fixed is None else fixed
        if not self.blocks and isinstance(fixed, Mapping) and set(fixed) - {1}:
            raise ValueError(
                f"`fixed` needs `temporal` for blocks of {list(set(fixed) - {1})}. Add "
                "those lengths to `temporal`, or fix single periods under the key 1."
            )
        check_by_length(fixed, "fixed", self.lengths)
        self.fixed = {k: form.panel(x, f"fixed[{k}]") for k, x in fixed.items()}

    def read(self, y: Frame) -> Dataset:
        if self.related:
            return super().read(y)
        dataset = Dataset.of(read(y, "y")[0], "y", self._relate)
        # This refuses bounds off the calendar before any model is fitted.
        Bounds.of(self.reconciler, dataset.structure).positions(dataset.calendar)
        return dataset

    def fit(self, dataset: Dataset, X: Frame, fh: ForecastingHorizon | None) -> None:
        """Refuse bad arguments, and only then fit the models."""
        self.n_steps = 0 if fh is None else max(_steps(fh, dataset), default=0)
        _check_size(dataset, self.lengths)
        self.cycles = Cycles.of(dataset.calendar, self.lengths, self.cycle_start)
        self._fixed_values(dataset, self.cycles.ahead(1))
        self.fixed = {length: frame.copy() for length, frame in self.fixed.items()}
        if not self.n_steps and (needy := self._forecaster_with("requires-fh-in-fit")):
            raise ValueError(
                f"{type(needy).__name__} needs the horizon in fit. Pass an `fh` after "
                "the cutoff."
            )
        self._renew(dataset, self._read_exogenous(X, dataset, None), refit=True)

    def update(self, y: Frame, X: Frame, update_params: bool) -> None:
        """Move to a longer history. Cycles stay where they are until the next fit."""
        old, exogenous = self.dataset, self.exogenous
        dataset = continue_history(old, y, self._relate)
        if exogenous is not None:
            exogenous = exogenous.renumbered(old.structure, dataset.structure)
        exogenous = self._read_exogenous(X, dataset, (exogenous, old.times))
        refit = update_params or not dataset.calendar.continues(old.calendar)
        if refit:
            self.cycles = Cycles.of(dataset.calendar, self.lengths, self.cycle_start)
        else:
            self.cycles = self.cycles.on(dataset.calendar)
        self._renew(dataset, exogenous, refit)

    def fit_weights(self) -> None:
        """Fit the reconciler to the residuals of every frequency."""
        super().fit_weights()
        dataset, of_periods = self.dataset, self.reconciler._fits
        residuals = {1: [fit.residuals for fit in of_periods]}
        for length, models in self.blocks.items():
            residuals[length] = models.residuals(dataset, self.cycles, residuals[1])
        self.fits = [
            fitted_weights(
                self.reconciler,
                dataset.structure,
                {length: errors[column] for length, errors in residuals.items()},
                fit.immutable,
            )
            for column, fit in enumerate(of_periods)
        ]

    def forecasts(self, positions: Ints, X: Frame) -> list[Reconciled]:
        """Return the forecasts of periods. In-sample ones ignore the blocks."""
        steps = np.array(steps_ahead(positions, self.dataset.calendar))
        if len(steps) == 0:
            return super().forecasts(positions, X)
        ahead = [x.periods.take(steps - 1) for x in self._plans(int(steps[-1]), X)[1]]
        if len(steps) == len(positions):
            return ahead
        past = super().forecasts(positions[: -len(steps)], X)
        # Only intervals read the constraints, and they are for the future alone.
        return [
            Reconciled(
                np.hstack([a.base, b.base]),
                np.hstack([a.values, b.values]),
                Constraints(),
            )
            for a, b in zip(past, ahead, strict=True)
        ]

    def block_forecasts(self, fh: ForecastingHorizon, X: Frame) -> dict[int, Frame]:
        """Return a panel for each length, of the blocks that a horizon touches."""
        steps = self._future_steps(fh)
        span, plans = self._plans(int(steps[-1]), X, whole=True)
        panels = {}
        for length in self.lengths:
            places, dates = self.cycles.touched(span, length, steps)
            columns = [plan.blocks[length][:, places] for plan in plans]
            panels[length] = self.dataset.as_given(columns, dates)
        return panels

    def block_intervals(
        self, fh: Any, X: Frame, coverage: list[float], sampling: Sampling
    ) -> dict[int, Frame]:
        """Like `block_forecasts`, with quantiles of summed paths, but not for 1."""
        steps = self._future_steps(fh)
        span, plans = self._plans(int(steps[-1]), X, whole=True)
        positions = len(self.dataset.times) + np.arange(span.n_periods)
        errors = self.uncertainty(positions, X, sampling, [x.periods for x in plans])
        paths = errors.path_arrays(sampling.n_paths, sampling.random_state)
        layout = Layout(result_columns(self.dataset, coverage, SIDES))
        # Interpolating between whole numbers would give fractions.
        method: Any = "nearest" if plans[0].periods.constraints.integer else "linear"
        panels = {}
        for length in self.blocks:
            places, dates = self.cycles.touched(span, length, steps)
            columns: list[Floats] = []
            for values, plan in zip(paths, plans, strict=True):
                sums = span.sums(values, length) + plan.known[length][:, :, None]
                levels = interval_levels(coverage)
                columns += list(np.quantile(sums[:, places], levels, 2, method=method))
            panels[length] = replace(self.dataset, layout=layout).as_given(
                columns, dates
            )
        return panels

    def _plans(
        self, n_steps: int, X: Frame, whole: bool = False
    ) -> tuple[Span, list[Plan]]:
        """Forecast the cycles that some steps touch, as far as ``X`` reaches.

        With ``whole``, ``X`` must reach their end.
        """
        span = self.cycles.ahead(n_steps)
        fixed, future = self._fixed_values(self.dataset, span), None
        if self.exogenous is not None and X is not None:
            span, future = self._covered(span, X, n_steps, fixed, whole)
        base = {1: first_steps(self.base, span.n_periods, future)}
        exogenous = [self.exogenous, future] if self.exogenous and future else []
        for length, models in self.blocks.items():
            if (
                forecasts := models.forecasts(self.cycles, span, exogenous)
            ) is not None:
                base[length] = forecasts
        return span, [
            self._plan(
                span,
                column,
                *({k: x[column] for k, x in of.items()} for of in (base, fixed)),
            )
            for column in range(len(self.fits))
        ]

    def _plan(
        self, span: Span, column: int, base: dict[int, Floats], fixed: dict[int, Floats]
    ) -> Plan:
        """Reconcile what is left of each block, and add the part that is known."""
        reconciler = self.reconciler
        known = {length: self._known(span, column, length) for length in self.lengths}
        rest = {length: span.sums(base[1], length) for length in self.lengths}
        for length in base.keys() - {1}:
            sums = known[length] + rest[length]
            rest[length] = (
                self._revised(column, length, base[length], sums) - known[length]
            )
        fixed = {k: x[:, : known[k].shape[1]] for k, x in fixed.items()}
        constraints = {k: Constraints(fixed=x - known[k]) for k, x in fixed.items()}
        positions = len(self.dataset.times) + np.arange(span.n_periods)
        of_periods = reconciler._constraints(column, base[1], positions)
        constraints[1] = of_periods.fixing(fixed.get(1))
        try:
            result = self.fits[column].solve(
                span, rest, constraints, reconciler._project
            )
        except ConflictError as error:
            error.has_fixed = any(not np.isnan(x).all() for x in fixed.values())
            dates = self.dataset.calendar.dates_at(positions)
            raise reconciler._conflict(error, dates) from None
        blocks: dict[int, Floats] = {k: x.values + known[k] for k, x in result.items()}
        for length, values in fixed.items():
            np.copyto(blocks[length], values, where=~np.isnan(values))
        return Plan(result[1], blocks, known)

    def _revised(
        self, column: int, length: int, blocks: Floats, sums: Floats
    ) -> Floats:
        """Add to forecasts of blocks what their models have not seen.

        ``sums`` adds up each block's known periods and the forecasts of the others.
        """
        structure, history = self.dataset.structure, self.dataset.histories[column]
        young = too_young(history, self.cycles, length)[:, None]
        stopped = history.discontinued[:, None]
        if not self.informs_blocks:
            return np.where(young | stopped, sums, blocks)
        # The model of a total leaves out the leaves that have no model of their own.
        blocks = blocks + structure.hierarchy.sum_up(sums * stopped)
        blocks += raised_by(self.base, column, sums * young)
        blocks = np.where(young | stopped, sums, blocks)
        immutable = self.fits[column].fits[length].immutable
        share = self.cycles.now % length / length
        if share and immutable.any():
            warn(
                f"The `immutable` series {structure.describe(immutable.nonzero()[0])} "
                f"keep forecasts for blocks of {length} that have not seen the current "
                "cycle, so the rest of it makes up all that it is ahead or behind. "
                "To avoid that, use cycle_start='forecast', or drop `immutable`."
            )
        return informed(blocks, sums, share, immutable)

    def _known(self, span: Span, column: int, length: int) -> Floats:
        """Return the part of each block that lies in the history."""
        values, fit = self.dataset.histories[column].values, self.fits[column].fits[1]
        known = np.zeros((len(values), len(span.blocks(length))))
        if known.size and (n_known := span.start % length):
            known[:, 0] = fit.hierarchy.sum_up(np.nansum(values[:, -n_known:], axis=1))
            if not fit.hierarchy.is_free:
                # Published breakdowns of one total seldom agree to the last digit.
                known[:, :1] = fit.projection(known[:, :1])
        return known

    def _fixed_values(self, dataset: Dataset, span: Span) -> dict[int, list[Floats]]:
        """Return ``fixed`` on a span that ends with a cycle, by length and column."""
        values, size = {}, self.lengths[-1]
        whole = replace(span, start=span.start // size * size)
        for length, frame in self.fixed.items():
            columns = read_fixed(
                Table(frame, f"fixed[{length}]"),
                dataset.structure,
                dataset.layout,
                self.cycles.timeline(whole),
                length,
                self.cycles.dates(length, whole.blocks(length)),
                drop_outside=True,
            )
            values[length] = [x[:, -len(span.blocks(length)) :] for x in columns]
        return values

    def _covered(
        self,
        span: Span,
        X: Frame,
        n_steps: int,
        fixed: dict[int, list[Floats]],
        whole: bool,
    ) -> tuple[Span, Exogenous]:
        """Read ``X`` and cut a span where it ends, unless the rest is needed."""
        assert self.exogenous is not None
        structure, living = self.dataset.structure, self.exogenous.present[:, -1]
        dates = self.dataset.calendar.dates_ahead(span.n_periods)
        future = Exogenous.of(X, structure, dates, self.base.exog_agg)
        future = future.like(self.exogenous)
        has_rows = future.present[living].all(axis=0)
        if has_rows.all():
            return span, future
        needed = living[:, None] & (np.arange(span.n_periods) < n_steps)
        future.require(needed, structure, dates)
        cut = replace(span, stop=span.start + int(has_rows.argmin()))
        dropped = [x[:, len(cut.blocks(k)) :] for k, of in fixed.items() for x in of]
        whole = whole or bool(self.reconciler._fits[0].immutable.any())
        ending = f"`X` ends before {dates[-1]}, where the cycle ends"
        if whole or not all(np.isnan(x).all() for x in dropped):
            raise ValueError(
                f"{ending}. Give it rows up to there: they are needed for `fixed`, for "
                "`immutable` and for the forecasts of blocks."
            )
        warn(
            f"{ending}, so the forecasts take no account of the blocks that it does "
            "not cover. Give it rows up to there to reconcile them too."
        )
        return cut, future.on_dates(np.arange(cut.n_periods))

    def _renew(self, dataset: Dataset, X: Exogenous | None, refit: bool) -> None:
        self.exogenous: Exogenous | None = X
        self.informs_blocks = True
        n_periods = self.cycles.ahead(self.n_steps).n_periods if self.n_steps else 0
        renew(self.base, dataset, X, n_periods, refit)
        outdated = [
            models.renew(self.base, self.cycles, X, self.n_steps, refit)
            for models in self.blocks.values()
        ]
        if self.base.has_new_residuals or any(outdated):
            self.fit_weights()
        else:
            self.reconciler._move_to(dataset)

    def _future_steps(self, fh: ForecastingHorizon) -> Ints:
        steps = _steps(fh, self.dataset)
        if len(steps) < len(fh):
            raise ValueError(
                "Frequencies are reconciled after the cutoff only. Use an `fh` there."
            )
        return np.array(steps)

    def _relate(self, keys: Keys, argument: str) -> Structure:
        if self.related:
            return self.reconciler._relate(keys, argument)
        return Structure.unrelated(keys)

    def _forecaster_with(self, tag: str) -> BaseForecaster | None:
        chosen = [self.base.forecaster, *(x.given for x in self.blocks.values())]
        return next((x for x in chosen if x is not None and x.get_tag(tag)), None)

    def _read_exogenous(self, X: Frame, dataset: Dataset, old: Any) -> Exogenous | None:
        user = self._forecaster_with("capability:exogenous")
        return read_exogenous(X, user, dataset, self.base.exog_agg, old)


def _check_size(dataset: Dataset, lengths: list[int]) -> None:
    """Refuse a cycle that is far longer than the history, or too large to solve."""
    size, n_dates = lengths[-1], len(dataset.times)
    if size > max(10 * n_dates, 1000):
        raise ValueError(
            f"`temporal` has a cycle of {size:,} periods, but `y` has only {n_dates:,} "
            "dates. Count its blocks in periods of the data, such as 12 for a year of "
            "months."
        )
    check_blocks_per_cycle(dataset.structure.n_series, lengths, "temporal")


def _steps(fh: ForecastingHorizon, dataset: Dataset) -> list[int]:
    return steps_ahead(horizon_positions(fh, dataset.calendar), dataset.calendar)
