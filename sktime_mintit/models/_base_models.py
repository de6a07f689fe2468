"""The base models of a ``ReconciledPipeline``, as one sktime forecaster."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from .._parallel import Parallel
from .._storage import stored
from ..core._arrays import Floats, Ints
from ..core.uncertainty._distribution import Distribution
from ..forecasters._marginals import Marginals
from ..frames._aggregate import Rules
from ..frames._dataset import Dataset
from ..frames._exogenous import Exogenous
from ..frames._structure import Structure
from ..frames._table import Frame, long_frame
from ..frames.calendar._horizon import future_positions, horizon_positions, steps_ahead
from ._array_drivers import through_sktime
from ._cache import Cache
from ._driver import declared_period
from ._ensembles import members_of
from ._hierarchy_forecaster import HierarchyForecaster
from ._jobs import Runner, attempt
from ._like_for_like import LikeForLike
from ._model_set import ModelSet
from ._one_step import BACKTEST, IN_SAMPLE
from ._outside_pipeline import read_exogenous
from ._shapes import averaged, mixed


@stored
class BaseModels(HierarchyForecaster):
    """A forecaster fitted to every series of a hierarchy, totals included.

    This is the ``forecaster_`` of a fitted pipeline, and ``predict`` gives the base
    forecasts. With ``related=False`` the series are taken as they are, with no totals.
    Wherever it takes ``y`` and ``X``, it also takes a `Dataset` and an `Exogenous`.

    Attributes
    ----------
    residuals_ : the one-step errors, as a frame.
    residual_kind_ : "in-sample" or "backtest"; a Series by column if there are several.
    forecasters_ : the fitted forecaster by series and column; None for a fallback.
    fallbacks_ : the keys of the series that could not be fitted.
    has_new_residuals : whether the last fit or update has outdated any weights.
    histories : what the models of each column see.
    models : a `ModelSet` for each column and member. Only an ensemble has several
        members; ``shares`` has their weight in each series.
    n_fitted : the number of dates in the last fit.
    """

    _tags = {
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:pred_int": True,
        "requires-fh-in-fit": False,
    }

    def __init__(
        self,
        forecaster: BaseForecaster,
        on_error: str = "fallback",
        exog_agg: Rules = "mean",
        memory: Any = None,
        progress: bool = False,
        related: bool = True,
        residual_kind: str = "auto",
    ) -> None:
        self.forecaster, self.related = forecaster, related
        self.on_error, self.residual_kind = on_error, residual_kind
        self.exog_agg = exog_agg
        self.memory, self.progress = memory, progress
        super().__init__()

    @property
    def residuals_(self) -> Frame:
        errors = self.residuals()
        # A series with no residual yet keeps one row, so that it is not just absent.
        has_none = np.logical_and.reduce([np.isnan(x).all(axis=1) for x in errors])
        errors[0][has_none, -1] = np.inf
        frame = self.dataset.with_totals(errors, self.dataset.times)
        return frame.replace(np.inf, np.nan) if has_none.any() else frame

    @property
    def residual_kind_(self) -> str | pd.Series:
        kinds = [
            BACKTEST if any(x.kind == BACKTEST for x in members) else IN_SAMPLE
            for _, members in self._columns()
        ]
        labels = self.dataset.layout.labels
        return kinds[0] if len(kinds) == 1 else pd.Series(kinds, labels)

    @property
    def forecasters_(self) -> pd.DataFrame:
        structure = self.dataset.structure
        cells = [
            members[0].forecasters() if len(members) == 1 else self._whole(members[0])
            for _, members in self._columns()
        ]
        index = structure.index(np.arange(structure.n_series))
        return pd.DataFrame(np.stack(cells, axis=1), index, self.dataset.layout.labels)

    @property
    def fallbacks_(self) -> pd.Index:
        failed = sorted(
            {series for models in self.models for series in models.failures}
        )
        return self.dataset.structure.index(np.array(failed, dtype=int))

    @property
    def steps(self) -> list[int] | None:
        """The horizon that was given in fit."""
        return self.models[0].steps

    def residuals(self) -> list[Floats]:
        """Return the residuals of each column, by series and date."""
        return [
            restated.with_young(mixed(self.shares, [x.residuals() for x in members]))
            for restated, members in self._columns()
        ]

    def forecasts(self, positions: Ints, X: Frame) -> list[Floats]:
        """Return each column's base forecasts at sorted positions on the calendar."""
        past = positions[positions < len(self.dataset.times)]
        steps = steps_ahead(positions, self.dataset.calendar)
        if len(past) and not self.forecaster.get_tag("capability:insample"):
            raise NotImplementedError(
                f"{type(self.forecaster).__name__} can not perform in-sample "
                "prediction. Use an `fh` after the cutoff."
            )
        future = self._future(X, steps) if steps else None
        results, runner = [], self._runner()
        for column, (restated, members) in enumerate(self._columns()):
            parts = [self._in_sample(column, past)] if len(past) else []
            if steps:
                points = [x.forecast(steps, _used(future, x), runner) for x in members]
                parts.append(restated.with_young(mixed(self.shares, points)))
            results.append(np.hstack(parts))
        return results

    def distributions(self, steps: list[int], X: Frame) -> list[Distribution]:
        """Return each column's distributions of the base forecasts at some steps."""
        future, runner, results = self._future(X, steps), self._runner(), []
        for restated, members in self._columns():
            parts = [x.distribution(steps, _used(future, x), runner) for x in members]
            results.append(restated.distribution(averaged(self.shares, parts)))
        return results

    def _columns(self) -> list[tuple[LikeForLike, list[ModelSet]]]:
        """Return each column's restated history with the models of its members."""
        return [
            (restated, [x for x in self.models if x.column == column])
            for column, restated in enumerate(self.histories)
        ]

    def _in_sample(self, column: int, positions: Ints) -> Floats:
        """Return one column's in-sample predictions at ``positions``.

        For a restated total, they are its real values minus its model's errors.
        """
        restated, members = self._columns()[column]
        fitted = mixed(self.shares, [x.in_sample(positions) for x in members])
        real = self.dataset.histories[column].values
        if restated.values is real:
            return fitted
        errors = np.nan_to_num(restated.values[:, positions] - fitted)
        return np.asarray(real[:, positions] - restated.with_young(errors))

    def _whole(self, member: ModelSet) -> np.ndarray:
        """Fit an ensemble as sktime does, and return its forecaster for each series."""
        cells = np.full(len(member.fitted), None)
        rows = np.flatnonzero(~member.history.discontinued)
        panel = replace(member.panel, exogenous=self.exogenous, missing=None).take(rows)
        made = attempt(
            through_sktime, self.forecaster, panel, len(panel.times), self.steps
        )
        if isinstance(made, Exception):
            raise made
        for series, forecaster in zip(rows, made, strict=True):
            cells[series] = forecaster
        return cells

    def _takes_over(self, y: Frame) -> bool:
        return True

    def _history(self) -> Frame:
        return given_frame(self.dataset)

    def _runner(self, cache: Cache | None = None) -> Runner:
        return Runner(Parallel.configured_as(self, self.progress), cache)

    def _relate(self) -> Any:
        return Structure.with_totals if self.related else Structure.unrelated

    def _fit(self, y: Frame, X: Frame, fh: ForecastingHorizon | None) -> Self:
        dataset = y if isinstance(y, Dataset) else Dataset.of(y, "y", self._relate())
        exogenous = read_exogenous(X, self.forecaster, dataset, self.exog_agg)
        steps = None
        if fh is not None:
            calendar = dataset.calendar
            steps = steps_ahead(horizon_positions(fh, calendar), calendar)
        self._fit_models(dataset, exogenous, steps or None)
        return self

    def _fit_models(
        self, dataset: Dataset, exogenous: Exogenous | None, steps: list[int] | None
    ) -> None:
        dataset.warn_of_quirks()
        members, self.shares = members_of(self.forecaster, dataset.structure)
        self.n_fitted: int | None = len(dataset.times)
        self.histories = self._like_for_like(dataset)
        self.models: list[ModelSet] = [
            ModelSet(
                member,
                dataset,
                column,
                exogenous if member.get_tag("capability:exogenous") else None,
                steps,
                self._runner(Cache.of(self.memory, member)),
                self.on_error,
                self.residual_kind,
                restated,
                share > 0,
            )
            for column, restated in enumerate(self.histories)
            for member, share in zip(members, self.shares, strict=True)
        ]
        self._keep(dataset, exogenous, True)

    def _like_for_like(self, dataset: Dataset) -> list[LikeForLike]:
        if self.n_fitted is None:
            return [LikeForLike(history.values) for history in dataset.histories]
        period = max(dataset.calendar.seasonal_period, declared_period(self.forecaster))
        return [
            LikeForLike.of(history, dataset.structure.hierarchy, period, self.n_fitted)
            for history in dataset.histories
        ]

    def _keep(self, dataset: Dataset, exogenous: Exogenous | None, new: bool) -> None:
        self.dataset, self.exogenous, self.has_new_residuals = dataset, exogenous, new
        self._set_last_date(dataset.times[-1:])

    def _update(self, y: Frame, X: Frame = None, update_params: bool = True) -> Self:
        old, exogenous = self.dataset, self.exogenous
        dataset = y
        if not isinstance(y, Dataset):
            dataset = old.merged(y, "y", relate=self._relate())
        if exogenous is not None and dataset.structure is not old.structure:
            exogenous = exogenous.renumbered(old.structure, dataset.structure)
        older = exogenous, old.times
        exogenous = read_exogenous(X, self.forecaster, dataset, self.exog_agg, older)
        # If old dates have moved on the calendar, no model can go on from them.
        if update_params or not dataset.calendar.continues(old.calendar):
            self._fit_models(dataset, exogenous, self.steps)
            return self
        dataset.warn_of_quirks()
        self.histories = self._like_for_like(dataset)
        if len(self.shares) == 1:
            self.shares = np.ones((1, dataset.structure.n_series))
        elif dataset.structure is not old.structure:
            self.shares = members_of(self.forecaster, dataset.structure)[1]
        runner = self._runner()
        changed = [
            x.advance(dataset, _used(exogenous, x), runner, restated, share > 0)
            for restated, members in self._columns()
            for x, share in zip(members, self.shares, strict=True)
        ]
        self._keep(dataset, exogenous, any(changed))
        return self

    def _predict(self, fh: ForecastingHorizon, X: Frame = None) -> Frame:
        calendar = self.dataset.calendar
        positions = horizon_positions(fh, calendar)
        forecasts = self.forecasts(positions, X)
        return self.dataset.with_totals(forecasts, calendar.dates_at(positions))

    def _predict_quantiles(self, fh: Any, X: Frame, alpha: list[float]) -> pd.DataFrame:
        return self._marginals(fh, X).quantile(alpha)

    def _predict_interval(self, fh: Any, X: Frame, coverage: Any) -> pd.DataFrame:
        return self._marginals(fh, X).interval(coverage)

    def _predict_var(self, fh: Any, X: Frame = None, cov: bool = False) -> pd.DataFrame:
        return self._marginals(fh, X).var()

    def _predict_proba(self, fh: Any, X: Frame, marginal: bool = True) -> Any:
        return self._marginals(fh, X).as_proba()

    def _marginals(self, fh: ForecastingHorizon, X: Frame) -> Marginals:
        """Return the distributions on the rows of ``predict``."""
        dataset, calendar = self.dataset, self.dataset.calendar
        positions = future_positions(fh, calendar)
        dates = calendar.dates_at(positions)
        n_series = dataset.structure.n_series
        numbers = np.arange(float(n_series))[:, None].repeat(len(dates), axis=1)
        rows = dataset.with_totals([numbers] * len(dataset.histories), dates)
        series = rows.to_numpy(dtype=int).reshape(len(rows), -1)[:: len(dates), 0]
        distributions = self.distributions(steps_ahead(positions, calendar), X)
        return Marginals.of(distributions, rows.index, result_columns(dataset), series)

    def _future(self, X: Frame, steps: list[int]) -> Exogenous | None:
        if self.exogenous is None:
            return None
        if X is None:
            raise ValueError(
                "`X` was given in fit, so it is needed for the forecast dates as well."
            )
        structure = self.dataset.structure
        dates = self.dataset.calendar.dates_ahead(steps[-1])
        if not isinstance(X, Exogenous):
            X = Exogenous.of(X, structure, dates, self.exog_agg)
        future: Exogenous = X.like(self.exogenous)
        needed = np.zeros_like(future.present)
        living = self.exogenous.present[:, -1]
        skips = self.forecaster.get_tag("capability:non_contiguous_X")
        needed[:, np.array(steps) - 1 if skips else slice(None)] = living[:, None]
        future.require(needed, structure, dates)
        return future


def _used(exogenous: Exogenous | None, models: ModelSet) -> Exogenous | None:
    return None if models.panel.exogenous is None else exogenous


def result_columns(dataset: Dataset, *levels: Any) -> pd.Index:
    """Return sktime's columns of a probabilistic forecast: the variable, then more."""
    names = [0 if label is None else label for label in dataset.layout.labels]
    return pd.MultiIndex.from_product([names, *levels]) if levels else pd.Index(names)


def given_frame(dataset: Dataset) -> Frame:
    """Return the values that a dataset was read from."""
    keys = dataset.structure.keys.take(np.arange(dataset.structure.n_given))
    return long_frame(keys, dataset.times, dataset.given, dataset.layout)
