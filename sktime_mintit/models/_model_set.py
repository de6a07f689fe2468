"""One forecaster's fitted models, for one column of a hierarchy."""

from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._storage import Fields, migration, retired, stored
from .._warnings import FallbackWarning, warn
from ..core._arrays import Bools, Floats, Ints
from ..core.covariance._residuals import Residuals
from ..core.models._fallback import smooth
from ..core.uncertainty._distribution import Distribution
from ..frames._dataset import Dataset
from ..frames._exogenous import Exogenous, Regressors
from ..frames.calendar._calendar import Calendar
from ._array_drivers import choose_driver
from ._driver import Panel, declared_period
from ._fitting import PATIENCE, check_arguments, fit_groups, works_on
from ._jobs import Runner, attempt
from ._one_step import backtests, trusts_in_sample
from ._shapes import overlaid, residual_spread
from ._sktime_driver import SktimeDriver
from ._updating import follow_new_values

IN_SAMPLE, BACKTEST = "in-sample", "backtest"
N_ANSWERS_KEPT = 3

Errors = dict[int, Exception]


@stored
class ModelSet:
    """A forecaster on each series, and a fallback for the series that it fails on.

    Every array has a row for each series of the hierarchy.

    Attributes
    ----------
    groups : each fitted model, with the series that it forecasts.
    failures : why each series that uses the fallback does so.
    fitted : (series, dates) one-step forecasts, NaN where there is none.
    kind : where those come from, "in-sample" or "backtest"; "auto" before the fit.
    steps, planned : the horizon given in fit, and the forecasts made for it then.
    ages : (series,) how many dates have come since each series was fitted.
    follows : whether the models take in new values without a fit; None until tested.
        Those that do not stay at their cutoff, and forecast further ahead.
    view : which of the calendar's ways of writing dates the models see; None for the
        user's own.
    regressors : how X becomes numbers, for a model that reads the raw history.
    """

    def __init__(
        self,
        forecaster: BaseForecaster,
        dataset: Dataset,
        column: int,
        exogenous: Exogenous | None,
        steps: list[int] | None,
        runner: Runner,
        on_error: str = "fallback",
        kind: str = "auto",
    ) -> None:
        self.column, self.steps = column, steps
        self.on_error, self.kind = on_error, kind
        period = dataset.calendar.seasonal_period
        self.driver = driver = choose_driver(forecaster, exogenous, period)
        if kind == IN_SAMPLE and not driver.has_in_sample:
            raise ValueError(
                f"{self._name} has no in-sample predictions. Use residuals='backtest' "
                "or 'auto'."
            )
        self.view: int | None = None if driver.reads_raw else 0
        self.regressors = None
        if driver.reads_raw and exogenous is not None:
            self.regressors = Regressors.of(exogenous)
        self._take_data(dataset, exogenous)
        if isinstance(driver, SktimeDriver):
            self._choose_view(dataset.calendar.for_models(), runner)
        self.groups: list[tuple[Ints, Any]] = []
        self.failures: Errors = {}
        self.follows: bool | None = True if driver.trusted else None
        self.fitted = np.broadcast_to(np.nan, self.panel.values.shape)
        self.ages = np.zeros(len(self.fitted), dtype=int)
        self.planned = np.full((len(self.fitted), len(steps or [])), np.nan)
        self._fit(self._modelled(), runner, is_first=True)

    def residuals(self) -> Floats:
        """Return actual minus fitted, NaN where that is no true one-step error."""
        values, constant = self.panel.values, self._constant
        residuals = values - self.fitted
        residuals[self.history.discontinued] = np.nan
        residuals[constant] = 0 * values[constant]
        residuals[self.history.interpolated] = np.nan
        residuals[self.panel.starts == values.shape[1] - 1] = np.nan
        return residuals

    def in_sample(self, positions: Ints) -> Floats:
        """Return fitted values, or the actual ones where a model has none."""
        fitted, values = self.fitted[:, positions], self.panel.values[:, positions]
        has_none = self._constant | self.history.discontinued
        return np.where(np.isnan(fitted) | has_none[:, None], values, fitted)

    def forecast(
        self, steps: list[int], future: Exogenous | None, runner: Runner
    ) -> Floats:
        """Return the point forecasts, by series and step."""
        values = self.panel.values
        result = np.full((len(values), len(steps)), np.nan)
        if steps == self.steps:
            result[:] = self.planned
        # Such a model makes its points and its distribution in one pass.
        question = "distribution" if self.driver.reads_raw else "forecast"
        answers, errors = self._ask(question, steps, future, runner)
        for rows, answer in answers:
            result[rows] = answer.mean if self.driver.reads_raw else answer
        if errors and len(errors) == sum(len(rows) for rows, _ in self.groups):
            raise next(iter(errors.values()))
        result[self._constant] = values[self._constant, -1:]
        result[self.history.discontinued] = 0
        lacking = np.flatnonzero(~np.isfinite(result).all(axis=1)).tolist()
        not_finite = ValueError("its forecast is not finite")
        new = {i: errors.get(i, not_finite) for i in lacking if i not in self.failures}
        self._report(new, "could not be used to forecast", _FALLBACK)
        for series in lacking:
            result[series] = smooth(values[series, ~np.isnan(values[series])])[1]
        return result

    def distribution(
        self, steps: list[int], future: Exogenous | None, runner: Runner
    ) -> Distribution:
        """Return the distributions of those forecasts.

        They are the models' own, or else normal with the spread of the residuals.
        """
        points = self.forecast(steps, future, runner)
        answers: list[tuple[Ints, Any]] = []
        if self.driver.forecaster.get_tag("capability:pred_int"):
            answers = self._ask("distribution", steps, future, runner)[0]
        own = overlaid(Distribution(points, np.full(points.shape, np.nan)), answers)
        own = replace(own, mean=points)
        usable = (np.isfinite(own.std) & (own.std > 0)).all(axis=1)
        certain = self.history.discontinued.copy()
        std = np.zeros(points.shape)
        if self.driver.reads_raw and (usable | certain).all():
            certain |= self._constant
        else:
            errors = self.residuals()
            residuals = Residuals.of(errors, self.structure.hierarchy)
            certain |= residuals.exact
            if not self.driver.reads_raw:
                # On a value or two, a model's own intervals can have no width at all.
                usable &= residuals.counts > 1
            rows = np.flatnonzero(~usable & ~certain)
            variances = residuals.variances[rows]
            std[rows] = residual_spread(
                self.fitted[rows], errors[rows], variances, steps
            )
        rows = np.flatnonzero(~usable | certain)
        return overlaid(own, [(rows, Distribution(points[rows], std[rows]))])

    def forecasters(self) -> np.ndarray:
        """Return a fitted sktime forecaster for each series, or None."""
        if "forecasters" not in self._remembered:
            cells = np.full(len(self.fitted), None)
            for rows, model in self.groups:
                n_fitted = len(self.times) - self.ages[rows[0]]
                job = model, self.panel.take(rows), n_fitted
                made = attempt(self.driver.forecasters, *job)
                if isinstance(made, Exception):
                    raise made
                for series, forecaster in zip(rows, made, strict=True):
                    cells[series] = forecaster
            cells[self.history.discontinued] = None
            self._remembered["forecasters"] = cells
        return np.asarray(self._remembered["forecasters"])

    def advance(
        self, dataset: Dataset, exogenous: Exogenous | None, runner: Runner
    ) -> bool:
        """Move to a later cutoff, and fit only the series that have no model to move.

        Tell whether a series was fitted or has stopped, which outdates the weights.
        """
        since, stopped = len(self.times), self.history.discontinued
        errors = self.residuals()
        was_still = stopped | self._constant
        was_still |= (errors == 0).any(axis=1) & ~np.nan_to_num(errors).any(axis=1)
        keys = self.panel.keys
        self._take_data(dataset, exogenous)
        now = self.structure.find(keys, "y")

        fresh = np.ones(len(self.panel.values), dtype=bool)
        fresh[now] = was_still & ~self._constant[now]
        fresh &= ~self.history.discontinued
        is_reordered = len(now) < len(fresh) or (np.diff(now) < 0).any()
        if self.driver.pooled and (fresh.any() or is_reordered):
            fresh = self._modelled()
        self._renumber(now, fresh, len(self.times) - since)
        if since < len(self.times):
            period = dataset.calendar.seasonal_period
            self._move_on(since, period, runner)
        if fresh.any():
            self._fit(fresh, runner, is_first=False)
        return bool(fresh.any() or (self.history.discontinued[now] != stopped).any())

    @property
    def _name(self) -> str:
        return type(self.driver.forecaster).__name__

    @cached_property
    def _remembered(self) -> dict[str, Any]:
        """Keep what was worked out for the present data; it is never stored."""
        return {}

    @cached_property
    def _constant(self) -> Bools:
        values = self.panel.values
        return np.asarray(np.fmax.reduce(values, 1) == np.fmin.reduce(values, 1))

    def _modelled(self) -> Bools:
        """Mark the series that are fitted. A model of the whole array gets them all."""
        return np.asarray(~self.history.discontinued | self.driver.reads_raw)

    def _take_data(self, dataset: Dataset, exogenous: Exogenous | None) -> None:
        self.structure, self.times = structure, _ = dataset.structure, dataset.times
        self.history = history = dataset.histories[self.column]
        self.calendar = dataset.calendar
        if self.view is not None:
            self.calendar = self.calendar.for_models()[self.view]
        if exogenous is not None:
            needed = ~np.isnan(history.values) & ~history.interpolated
            needed[history.discontinued | history.unreported] = False
            exogenous.require(needed, structure, self.times)
        keys = structure.keys.take(structure.main_rows())
        name = dataset.layout.labels[self.column]
        self.panel = Panel(
            history.values, self.calendar.times, name, keys, self._encoded(exogenous)
        )
        if self.driver.reads_raw:
            missing = history.interpolated | history.discontinued[:, None]
            self.panel = replace(
                self.panel,
                missing=missing if missing.any() else None,
                dates=self.calendar.datetimes(np.arange(len(self.times))),
                hierarchy=structure.hierarchy
                if structure.hierarchy.n_families
                else None,
            )
        for name in ("_remembered", "_constant"):
            vars(self).pop(name, None)

    def _encoded(self, exogenous: Exogenous | None) -> Exogenous | None:
        if exogenous is None or self.regressors is None:
            return exogenous
        arrays = self.regressors.arrays(exogenous, self.structure)
        return Exogenous(pd.Index(self.regressors.names), arrays, exogenous.present)

    def _choose_view(self, views: list[Calendar], runner: Runner) -> None:
        """Take the first way of writing the dates on which the forecaster works."""
        for number, view in enumerate(views if len(views) > 1 else []):
            panel = replace(self.panel, times=view.times)
            if works_on(self.driver, panel, runner):
                self.view, self.calendar, self.panel = number, view, panel
                return

    def _fit(self, chosen: Bools, runner: Runner, is_first: bool) -> None:
        """Fit some series, and find their one-step forecasts."""
        driver, panel, rows = self.driver, self.panel, np.flatnonzero(chosen)
        period, ahead = declared_period(driver.forecaster), None
        if self.steps and panel.exogenous is None and not driver.trusted:
            ahead = self.calendar.dates_ahead(self.steps[-1])
        predicts = driver.has_in_sample and self.kind != BACKTEST
        options = self.steps, ahead, period if predicts else None
        groups: list[tuple[Ints, Any]] = []
        failures: Errors = {}
        one_step = []
        for group, result in fit_groups(driver, panel, rows, options, runner):
            if not isinstance(result, Exception):
                groups.append((group, result[0]))
                one_step.append((group, result[1]))
                if result[2] is not None:
                    self.planned[group] = result[2]
                continue
            failures |= dict.fromkeys(group.tolist(), result)
            is_stuck = driver.pooled or len(failures) >= min(PATIENCE, len(rows))
            if is_first and not groups and is_stuck:
                check_arguments(
                    driver, panel.take(group), self.calendar, self.steps, result
                )
                is_first = False
            if self.on_error == "raise":
                self._report(failures, "could not be fitted to", _FALLBACK)
        self.groups += groups
        self.failures |= failures
        self._write_fitted(rows, one_step, period, runner)
        self._report(failures, "could not be fitted to", _FALLBACK)
        for series in failures:
            exists = ~np.isnan(panel.values[series])
            self.fitted[series, exists] = smooth(panel.values[series, exists])[0]

    def _write_fitted(
        self,
        rows: Ints,
        one_step: list[tuple[Ints, Floats | None]],
        period: int,
        runner: Runner,
    ) -> None:
        """Keep the in-sample predictions of some groups, or else backtest them."""
        driver, panel = self.driver, self.panel
        groups = [group for group, _ in one_step]
        lacking = [group for group, values in one_step if values is None]
        known = [(group, values) for group, values in one_step if values is not None]
        if driver.trusted and known and len(rows) == len(self.fitted):
            self.fitted = known[0][1]  # The model's own array is large, so not copied.
        else:
            self.fitted = self.fitted.copy()
            self.fitted[rows] = np.nan
            for group, values in known:
                self.fitted[group] = values
        if self.kind == "auto":
            self.kind = BACKTEST if lacking and not known else IN_SAMPLE
            if known and not driver.trusted:
                rows = np.concatenate(groups)
                sample = panel.take(rows), self.fitted[rows], period, runner
                if not trusts_in_sample(driver, *sample):
                    self.kind = BACKTEST
        if lacking := groups if self.kind == BACKTEST else lacking:
            for group, values in backtests(driver, panel, lacking, runner):
                self.fitted[group] = values

    def _ask(
        self, question: str, steps: list[int], future: Exogenous | None, runner: Runner
    ) -> tuple[list[tuple[Ints, Any]], Errors]:
        """Call a method of the driver on each group, and return answers and errors.

        The last ones are kept, as forecasts and intervals ask the same questions.
        """
        key = question, tuple(steps), future and future.digest()
        kept = self._remembered.setdefault("answers", {})
        if key in kept:
            return kept[key]  # type: ignore[no-any-return]
        if self.regressors is not None and future is not None:
            needed = np.zeros(future.present.shape, dtype=bool)
            needed[:, np.subtract(steps, 1)] = ~self.history.discontinued[:, None]
            dates = self.calendar.dates_ahead(steps[-1])
            self.regressors.require(future, needed, self.structure, dates)
        future = self._encoded(future)
        groups = self.groups
        if question == "forecast" and steps == self.steps:
            groups = [x for x in groups if np.isnan(self.planned[x[0]]).any()]
        lags = [self.ages[rows[0]] * self._stays_behind() for rows, _ in groups]
        aheads = {
            lag: self.panel.ahead(self.calendar, steps[-1], future, lag)
            for lag in set(lags)
        }
        # Some models cannot skip steps when they have X.
        jobs = (
            (model, aheads[lag].take(rows), _up_to(lag + steps[-1]) if lag else steps)
            for (rows, model), lag in zip(groups, lags, strict=True)
        )
        results = runner.each(getattr(type(self.driver), question), self.driver, jobs)
        answers, errors = [], {}
        for (rows, _), lag, result in zip(groups, lags, results, strict=True):
            if isinstance(result, Exception):
                errors.update(dict.fromkeys(rows.tolist(), result))
            else:
                answers.append(
                    (rows, result[:, np.add(steps, lag - 1)] if lag else result)
                )
        recent = [*kept.items(), (key, (answers, errors))][-N_ANSWERS_KEPT:]
        self._remembered["answers"] = dict(recent)
        return answers, errors

    def _renumber(self, now: Ints, fresh: Bools, n_new: int) -> None:
        """Follow the series to their new rows, and forget what is fitted afresh."""
        fitted = np.full_like(self.panel.values, np.nan)
        fitted[now, : self.fitted.shape[1]] = self.fitted
        ages = np.zeros(len(fitted), dtype=int)
        ages[now] = self.ages + n_new
        self.fitted, self.ages = fitted, np.where(fresh, 0, ages)
        self.planned = np.full((len(fitted), len(self.steps or [])), np.nan)
        groups = ((now[rows], model) for rows, model in self.groups)
        self.groups = [x for x in groups if not fresh[x[0]].any()]
        failures = ((int(now[i]), error) for i, error in self.failures.items())
        self.failures = {i: error for i, error in failures if not fresh[i]}

    def _move_on(self, since: int, period: int, runner: Runner) -> None:
        """Show the models the dates from a position on, if they can take them in."""
        driver, panel = self.driver, self.panel
        steps = _up_to(max(period, declared_period(driver.forecaster)))
        # A seasonal model may show a new value only a season later.
        horizons = [[1], steps][: len(steps)]
        if self._has_fixed_horizon():
            horizons = [self.steps or [1]]
        if self.follows is None and self.groups:
            data = driver, self.groups, panel, self.calendar, since
            self.follows = any(follow_new_values(*data, x) for x in horizons)
        if self.follows is False:
            warn(
                f"{self._name} cannot take in new values without being fitted again, "
                "so its forecasts ignore those given to `update`. Use "
                "update_params=True."
            )
        if self._stays_behind():
            return
        jobs = ((model, panel.take(rows), since) for rows, model in self.groups)
        moved = list(runner.each(type(driver).advance, driver, jobs))
        for model in moved:
            if isinstance(model, Exception):
                raise model
        self.groups = [
            (x[0], model) for x, model in zip(self.groups, moved, strict=True)
        ]

    def _stays_behind(self) -> bool:
        return self.follows is False and not self._has_fixed_horizon()

    def _has_fixed_horizon(self) -> bool:
        return bool(self.driver.forecaster.get_tag("requires-fh-in-fit"))

    def _report(self, failures: Errors, problem: str, remedy: str) -> None:
        """Warn of the series that a model fails on, or raise if the user wants that."""
        if not failures:
            return
        error = next(iter(failures.values()))
        names = self.structure.describe(np.array(list(failures)))
        problem = (
            f"{self._name} {problem} the series {names} ({type(error).__name__}: "
            f"{str(error)[:200]})."
        )
        if self.on_error == "raise":
            raise ValueError(
                f"{problem} Use a simpler forecaster, or on_error='fallback'."
            ) from error
        warn(
            f"{problem} {remedy} Set on_error='raise' to stop instead.", FallbackWarning
        )


_FALLBACK = (
    "They fall back on simple exponential smoothing, under which a constant forecasts "
    "itself."
)


def _up_to(n_steps: int) -> list[int]:
    return list(range(1, n_steps + 1))


retired("FittedGroups", "Fitted")


@migration("ModelSet", 1)
def _from_format_1(fields: Fields) -> Fields:
    """Format 1 held sktime forecasters, and did not say which residuals they gave."""
    driver = SktimeDriver(fields.pop("forecaster"), fields.pop("pooled"))
    groups = []
    for rows, fit in fields.pop("groups"):
        order = np.argsort(rows)
        forecasts = None if fit.forecasts is None else fit.forecasts[order]
        fit = SimpleNamespace(model=fit.model, forecasts=forecasts, advanced=0)
        groups.append((rows[order], fit))
    times, steps = fields["panel"].times, fields.pop("steps")
    return fields | {
        "models": SimpleNamespace(
            driver=driver, steps=steps, groups=groups, follows=None
        ),
        "calendar": Calendar(times),
        "view": None if times.dtype == fields["times"].dtype else 0,
        "kind": IN_SAMPLE if driver.has_in_sample else BACKTEST,
    }


@migration("ModelSet", 2)
def _from_format_2(fields: Fields) -> Fields:
    """Format 2 kept the models in a holder of their own, and each in another."""
    old, n_series = fields.pop("models"), len(fields["fitted"])
    ages = np.zeros(n_series, dtype=int)
    planned = np.full((n_series, len(old.steps or [])), np.nan)
    for rows, fit in old.groups:
        ages[rows] = fit.advanced
        if fit.forecasts is not None:
            planned[rows] = fit.forecasts
    return fields | {
        "driver": old.driver,
        "steps": old.steps,
        "follows": old.follows,
        "groups": [(rows, fit.model) for rows, fit in old.groups],
        "ages": ages,
        "planned": planned,
        "regressors": None,
    }
