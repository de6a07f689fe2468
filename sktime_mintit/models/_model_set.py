"""One forecaster's fitted models, for one column of a hierarchy."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster

from .._storage import stored
from .._warnings import warn
from ..core._arrays import Bools, Floats, Ints
from ..core.covariance._residuals import Residuals
from ..core.models._fallback import smooth
from ..core.uncertainty._distribution import Distribution
from ..frames._dataset import Dataset
from ..frames._exogenous import Exogenous
from ._array_drivers import choose_driver
from ._driver import declared_period, up_to
from ._fitting import PATIENCE, check_arguments, fit_groups
from ._inputs import ModelInputs
from ._jobs import Runner, attempt
from ._like_for_like import LikeForLike
from ._one_step import BACKTEST, IN_SAMPLE, one_step_forecasts
from ._shapes import overlaid, residual_spread
from ._sktime_driver import holds_differencer
from ._updating import at_last_date, follow_new_values, moved_on

N_ANSWERS_KEPT = 3

Errors = dict[int, Exception]


@stored
class ModelSet(ModelInputs):
    """A forecaster on each series, and a fallback for the series that it fails on.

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
        restated: LikeForLike | None = None,
        serves: Bools | None = None,
    ) -> None:
        self.steps, self.on_error, self.kind = steps, on_error, kind
        driver = choose_driver(forecaster, exogenous, dataset.calendar.seasonal_period)
        if kind == IN_SAMPLE and not driver.has_in_sample:
            raise ValueError(
                f"{type(forecaster).__name__} has no in-sample predictions. Use "
                "residuals='backtest' or 'auto'."
            )
        super().__init__(driver, dataset, column, exogenous, runner, restated, serves)
        self.groups: list[tuple[Ints, Any]] = []
        self.failures: Errors = {}
        self.follows: bool | None = True if driver.trusted else None
        self.fitted = np.broadcast_to(np.nan, self.panel.values.shape)
        self.ages = np.zeros(len(self.fitted), dtype=int)
        self.planned = np.full((len(self.fitted), len(steps or [])), np.nan)
        self._fit(self._modelled(), runner, is_first=True)

    def residuals(self) -> Floats:
        """Return actual minus fitted, NaN where that is no true one-step error."""
        values, equal = self.panel.values, self._has_equal_values
        residuals = values - self.fitted
        residuals[self._idle] = np.nan
        residuals[equal] = 0 * values[equal]
        residuals[self.history.interpolated] = np.nan
        residuals[equal & ~self._constant] = np.nan
        return residuals

    def in_sample(self, positions: Ints) -> Floats:
        """Return fitted values, or the actual ones where a model has none."""
        fitted, values = self.fitted[:, positions], self.panel.values[:, positions]
        has_none = (self._repeats_last | self._idle)[:, None]
        return np.where(np.isnan(fitted) | has_none, values, fitted)

    def forecast(
        self, steps: list[int], future: Exogenous | None, runner: Runner
    ) -> Floats:
        """Return the point forecasts, by series and step."""
        values = self.panel.values
        result = np.full((len(values), len(steps)), np.nan)
        if steps == self.steps:
            result[:] = self.planned
        question = "distribution" if self.driver.one_pass else "forecast"
        answers, errors = self._ask(question, steps, future, runner)
        for rows, answer in answers:
            result[rows] = answer.mean if self.driver.one_pass else answer
        result[self._repeats_last] = values[self._repeats_last, -1:]
        result[self._idle] = 0
        is_lacking = ~np.isfinite(result).all(axis=1)
        if future is not None and is_lacking.any():
            self._refuse_nan(future, is_lacking, up_to(steps[-1]))
        if errors and len(errors) == sum(len(rows) for rows, _ in self.groups):
            raise next(iter(errors.values()))
        lacking = np.flatnonzero(is_lacking).tolist()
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
        errors: Errors = {}
        has_own = self.driver.forecaster.get_tag("capability:pred_int")
        if has_own or self.driver.one_pass:
            answers, errors = self._ask("distribution", steps, future, runner)
        own = overlaid(Distribution(points, np.full(points.shape, np.nan)), answers)
        own = replace(own, mean=points)
        usable = (np.isfinite(own.std) & (own.std > 0)).all(axis=1)
        certain, std = self._idle | self._constant, np.zeros(points.shape)
        if not (self.driver.reads_raw and (usable | certain).all()):
            one_step_errors = self.residuals()
            residuals = Residuals.of(one_step_errors, self.structure.hierarchy)
            certain |= residuals.exact
            # On a value or two, a model's own intervals can have no width at all.
            is_informed = (residuals.counts > 1) | self.driver.reads_raw
            usable &= is_informed
            if not self.driver.trusted:
                failed = np.isnan(own.std).any(axis=1) & is_informed & ~certain
                self._report_intervals(failed, answers, errors)
            rows = np.flatnonzero(~usable & ~certain)
            variances = residuals.variances[rows]
            std[rows] = residual_spread(
                self.fitted[rows], one_step_errors[rows], variances, steps
            )
        rows = np.flatnonzero(~usable | certain)
        return overlaid(own, [(rows, Distribution(points[rows], std[rows]))])

    def forecasters(self) -> np.ndarray:
        """Return a fitted sktime forecaster for each series, or None."""
        if "forecasters" not in self._remembered:
            cells = np.full(len(self.fitted), None)
            panel = self.panel
            if self.regressors is not None:
                panel = replace(panel, exogenous=self.exogenous)
            for rows, model in self.groups:
                n_fitted = len(self.times) - self.ages[rows[0]]
                if self._stays_behind() and n_fitted < len(self.times):
                    job = panel.take(rows), self.calendar, n_fitted
                    model = at_last_date(self.driver, model, *job)
                made = attempt(
                    self.driver.forecasters, model, panel.take(rows), n_fitted
                )
                if isinstance(made, Exception):
                    raise made
                for series, forecaster in zip(rows, made, strict=True):
                    cells[series] = forecaster
            cells[self._idle] = None
            self._remembered["forecasters"] = cells
        return np.asarray(self._remembered["forecasters"])

    def advance(
        self,
        dataset: Dataset,
        exogenous: Exogenous | None,
        runner: Runner,
        restated: LikeForLike,
        serves: Bools,
    ) -> bool:
        """Move to a later cutoff, and fit only the series whose model cannot move.

        Tell whether a series was fitted or has stopped, which outdates the weights.
        """
        since, was_idle, before = len(self.times), self._idle, self.panel
        real_before, errors = self.history.values, self.residuals()
        was_still = was_idle | self._repeats_last
        was_still |= (errors == 0).any(axis=1) & ~np.nan_to_num(errors).any(axis=1)
        del errors
        self._take_data(dataset, exogenous, restated, serves)
        self._bridge_exogenous(runner)
        self._remembered.clear()
        values = restated.values
        now, real = self.structure.find(before.keys, "y"), self.history.values

        fresh = np.ones(len(values), dtype=bool)
        fresh[now] = was_still & (was_idle | ~self._repeats_last[now])
        if values is not real or before.values is not real_before:
            # A total whose past is restated in another way is another series.
            again = values[now, :since] - real[now, :since] + real_before
            fresh[now] |= ~np.isclose(again, before.values, 1e-9, 0, True).all(axis=1)
        if since < len(self.times) and holds_differencer(self.driver.forecaster):
            fresh[:] = True
        fresh &= ~self._idle
        is_reordered = len(now) < len(fresh) or (np.diff(now) < 0).any()
        if self.driver.pooled and (fresh.any() or is_reordered):
            fresh = self._modelled()
        self._renumber(now, len(self.times) - since)
        self._forget(fresh)
        if since < len(self.times) and self.groups:
            fresh |= self._move_on(since, dataset.calendar.seasonal_period, runner)
            self._forget(fresh)
        if fresh.any():
            self._fit(fresh & self._modelled(), runner, is_first=False)
        return bool(fresh.any() or (self._idle[now] != was_idle).any())

    @cached_property
    def _remembered(self) -> dict[str, Any]:
        """Keep what was worked out for the present data; it is never stored."""
        return {}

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
        if driver.trusted and predicts and chosen.all():
            # The model's own array is large, so it is not copied.
            self.fitted, self.kind = one_step[0][1], IN_SAMPLE
        else:
            self.fitted = np.where(chosen[:, None], np.nan, self.fitted)
            self.kind = one_step_forecasts(
                driver, panel, one_step, self.fitted, self.kind, runner
            )
        self._report(failures, "could not be fitted to", _FALLBACK)
        for series in failures:
            exists = ~np.isnan(panel.values[series])
            self.fitted[series, exists] = smooth(panel.values[series, exists])[0]

    def _ask(
        self, question: str, steps: list[int], future: Exogenous | None, runner: Runner
    ) -> tuple[list[tuple[Ints, Any]], Errors]:
        """Call the driver's method named ``question`` on each fitted model.

        Return (series, result) pairs, and errors by series. Recent results are kept,
        since forecasts and intervals make the same calls.
        """
        key = question, tuple(steps), future and future.digest()
        kept = self._remembered.setdefault("answers", {})
        if key in kept:
            return kept[key]
        if self.regressors is not None and future is not None:
            self._refuse_nan(future, ~self._idle, steps)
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
            (model, aheads[lag].take(rows), up_to(lag + steps[-1]) if lag else steps)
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

    def _renumber(self, now: Ints, n_new: int) -> None:
        """Follow the series to their rows in a history with some more dates."""
        fitted = np.full_like(self.panel.values, np.nan)
        fitted[now, : self.fitted.shape[1]] = self.fitted
        ages = np.zeros(len(fitted), dtype=int)
        ages[now] = self.ages + n_new
        self.fitted, self.ages = fitted, ages
        self.planned = np.full((len(fitted), len(self.steps or [])), np.nan)
        self.groups = [(now[rows], model) for rows, model in self.groups]
        self.failures = {int(now[i]): error for i, error in self.failures.items()}

    def _forget(self, series: Bools) -> None:
        self.ages[series] = 0
        self.groups = [x for x in self.groups if not series[x[0]].any()]
        self.failures = {i: x for i, x in self.failures.items() if not series[i]}

    def _move_on(self, since: int, period: int, runner: Runner) -> Bools:
        """Show the models the dates from a position on, and mark those gone astray."""
        driver, astray = self.driver, np.zeros(len(self.fitted), dtype=bool)
        data = driver, self.groups, self.panel, self.calendar, since
        # A seasonal model may show a new value only a season later.
        period = max(period, declared_period(driver.forecaster))
        horizons = [[1], up_to(period)][:period]
        if self._has_fixed_horizon():
            horizons = [self.steps or [1]]
        if self.follows is None:
            self.follows = any(follow_new_values(*data, x) for x in horizons)
        if not self.follows:
            warn(
                f"{self._name} cannot take in new values without being fitted again, "
                "so its forecasts ignore those given to `update`. Use "
                "update_params=True."
            )
        if not self._stays_behind():
            n_tested = (
                0 if driver.trusted or self._has_fixed_horizon() else max(period, 2)
            )
            moved = moved_on(*data, n_tested, self.fitted, runner)
            pairs = zip(self.groups, moved, strict=True)
            self.groups = [(rows, model) for (rows, _), model in pairs]
        for rows, model in self.groups:
            astray[rows] = isinstance(model, Exception)
        return astray

    def _stays_behind(self) -> bool:
        return self.follows is False and not self._has_fixed_horizon()

    def _has_fixed_horizon(self) -> bool:
        return bool(self.driver.forecaster.get_tag("requires-fh-in-fit"))

    def _report_intervals(
        self, failed: Bools, answers: list[tuple[Ints, Any]], errors: Errors
    ) -> None:
        """Say once which of the series that were asked have no intervals."""
        asked = [*errors, *(i for rows, _ in answers for i in rows.tolist())]
        not_finite = ValueError("its quantiles are not finite")
        failures = {i: errors.get(i, not_finite) for i in sorted(asked) if failed[i]}
        if failures and not self._remembered.get("has reported intervals"):
            remedy = "Their spread is taken from their residuals."
            self._report(failures, "could not give intervals for", remedy)
            self._remembered["has reported intervals"] = True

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
        warn(f"{problem} {remedy} Set on_error='raise' to stop instead.")


_FALLBACK = (
    "They fall back on simple exponential smoothing, under which a constant forecasts "
    "itself."
)
