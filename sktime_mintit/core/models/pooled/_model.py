"""The pooled model: what it learns from all series, and in which order.

1. Events: the effects of X, of the week and of special days (`_effects`).
2. What happened once, and how often such jumps last (`_cleaning`).
3. The season (`_effects` again).
4. Priors for the Gaussian processes (`_gp`) and for the smoothers (`_smoothers`).
5. Each series' blend of the two (`_blend`), and the shape of its level's errors.

Whatever is pooled is learned on a sample. Other series follow in independent chunks.
Most leaves take all the steps at once, so that they are sent to a worker only once.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...._storage import Fields, migration, stored
from ..._arrays import Bools, Floats, Ints
from ..._missing import is_constant, spans
from ...uncertainty._distribution import Distribution
from .._protocol import Future, MapChunks, Past, in_turn
from ._blend import Baseline, blend, gp_input, smoothers_of
from ._calendar import CalendarTerms, Holidays, Terms
from ._cleaning import JumpRules
from ._decomposition import Decomposition, factors
from ._effects import Fit, fit_effects, typical_errors
from ._exog import ExogScales
from ._format_2 import Format2Fit
from ._gp import GaussianProcesses, Vote
from ._growth import shared_growth
from ._levels import map_rows, parents_of, sampled_levels
from ._smoothers import lags_for
from ._spread import SPARSE_ZEROS, distribution, one_step_distribution, shape_of
from ._stopped import without_stopped

# While the events are learned, so many harmonics keep the season from posing as one.
_ROUGH_SEASON = 4
_MOST_VOTERS = 64
# The pass over the history looks this far ahead at once. Further takes another pass.
_USUAL_STEPS = {7: 28, 24: 48}
_LEAST_STEPS = 13


class LeafFits(NamedTuple):
    """The regressions that most leaves have yet to run; None where there is no term."""

    events: Fit | None
    season: Fit | None


@stored
class PooledGP:
    """An `ArrayModel` for series whose season has ``period`` dates."""

    def __init__(self, period: int, holidays: Holidays | None = None) -> None:
        self.period, self.holidays = period, holidays
        self._format_2: Format2Fit | None = None

    def fit(self, past: Past, map_chunks: MapChunks = in_turn) -> None:
        """Learn everything from the history."""
        if self.holidays is not None and past.dates is None:
            raise ValueError(
                "`holidays` needs dates, but the time index holds plain integers. "
                "Convert it with pd.to_datetime, or drop `holidays`."
            )
        self._format_2 = None
        parents = parents_of(past.hierarchy, len(past.values))
        self._levels = sampled_levels(past.values, parents)
        self._calendar = CalendarTerms.of(
            past.dates, past.values.shape[1], self.period, self.holidays
        )
        self._keep(past)
        self._scales = ExogScales.of(past.values, past.exog)
        self._rules = JumpRules(self._calendar.season_lengths())
        self._event_coefficients: Floats = np.zeros((len(parents), 0))
        self._season_coefficients: Floats = self._event_coefficients
        if not self._levels:
            # No series has a value, so all are forecast as zero.
            return self.fit(replace(past, values=np.zeros_like(past.values)))
        regress = partial(
            fit_effects, levels=self._levels, parents=parents, map_chunks=map_chunks
        )
        fit_events = self._learn_events(regress)
        self._rules = self._rules.learned(
            self._parts()(self._levels[-1].sample).adjusted
        )
        self._season_coefficients, fit_season = regress(
            self._season_terms(),
            np.zeros(0),
            take=self._parts(),
            read=Decomposition.for_season,
        )
        self._move_on(past, map_chunks, LeafFits(fit_events, fit_season))

    def advance(self, past: Past, map_chunks: MapChunks = in_turn) -> None:
        """Move to a longer history, and keep the effects and the priors."""
        if self._format_2 is not None:
            self._format_2 = self._format_2.advanced(past)
            return
        has_values = ~np.isnan(past.values).all(axis=1)
        if not np.array_equal(np.flatnonzero(has_values), self._rows()):
            # Nothing has been learned about a series that is new.
            return self.fit(past, map_chunks)
        self._keep(past)
        self._move_on(past, map_chunks, None)

    def one_step(self) -> Floats:
        """Return the one-step forecasts of the history, NaN at a series' first date."""
        if self._format_2 is not None:
            return self._format_2.one_step
        return self._baseline.one_step

    def in_sample(self, dates: Ints) -> Distribution:
        """Return the distributions of the one-step forecasts of some dates."""
        if self._format_2 is not None:
            return self._format_2.in_sample(dates)
        return one_step_distribution(self._baseline, dates)

    def forecast(self, future: Future, map_chunks: MapChunks = in_turn) -> Distribution:
        """Return the forecasts, by series and step."""
        if self._format_2 is not None:
            return self._format_2.forecast(future)
        baseline = self._further[0] if self._further else self._baseline
        if baseline.gp_means.shape[1] < future.n_steps:
            baseline = self._pass(future.n_steps, map_chunks)[0]
            self._further[:] = [baseline]
        positions = self._past.values.shape[1] + np.arange(future.n_steps)
        events = self._calendar.events(future.dates, future.n_steps).columns
        season = self._calendar.season(future.dates, positions).columns
        result = distribution(
            baseline,
            factors(self._event_coefficients, events, self._scales.terms(future.exog)),
            factors(self._season_coefficients, season),
            self._vote.period,
            self._lags,
            self._shapes,
            self._level_of(),
        )
        rows, values = self._constants
        result.mean[rows], result.std[rows] = values, 0
        return result

    def traits(self) -> Floats:
        """Return the probability of each of `TRAITS`, by series."""
        if self._format_2 is not None:
            return self._format_2.traits.copy()
        return self._baseline.traits.copy()

    def effects(self, exog_names: list[str]) -> dict[str, Floats]:
        """Return each series' lift or elasticity for every term that has a name."""
        if self._format_2 is not None:
            return {}
        coefficients, scales = self._event_coefficients, self._scales
        slopes = (
            coefficients[:, coefficients.shape[1] - len(exog_names) :] / scales.units
        )
        effects = {}
        for name, slope, is_log in zip(
            exog_names, slopes.T, scales.is_log, strict=True
        ):
            if is_log:
                effects[f"elasticity of {name}"] = slope
            else:
                effects[f"lift of {name}"] = np.expm1(slope.clip(max=700))
        for name, logs in self._calendar.named_effects(self._past.dates, coefficients):
            effects[f"lift of {name}"] = np.expm1(logs)
        return effects

    @cached_property
    def _further(self) -> list[Baseline]:
        """Hold the baseline of the longest horizon asked for. It is never stored."""
        return []

    def _keep(self, past: Past) -> None:
        values = without_stopped(past, self._calendar)
        self._past = replace(past, values=values)

    def _learn_events(self, regress: Callable[..., Any]) -> Fit | None:
        dates, n_dates = self._past.dates, self._past.values.shape[1]
        spreads = self._scales.spreads

        def terms() -> Terms:
            events = self._calendar.events(dates, n_dates)
            return Terms.joined([events, self._season_terms(_ROUGH_SEASON)], n_dates)

        if self._calendar.step and dates is not None:
            top = self._parts()(self._levels[0].sample).for_events()
            errors = typical_errors(terms(), spreads, *top)
            self._calendar = self._calendar.with_special_days(dates, errors)
        fit = None
        if len(spreads) or len(self._calendar.events(dates, n_dates).spreads):
            self._event_coefficients, fit = regress(
                terms(), spreads, take=self._parts(), read=Decomposition.for_events
            )
        return fit

    def _season_terms(self, most: int | None = None) -> Terms:
        positions = np.arange(self._past.values.shape[1])
        return self._calendar.season(self._past.dates, positions, most)

    def _parts(self) -> Callable[[Ints], Decomposition]:
        """Return a function that takes some series apart, with what is known by now."""
        past = self._past
        events = self._calendar.events(past.dates, past.values.shape[1]).columns
        season = self._season_terms().columns
        return lambda rows: Decomposition(
            past.values[rows],
            [column[rows] for column in past.exog],
            self._scales.take(rows),
            events,
            self._event_coefficients[rows],
            self._rules,
            season,
            self._season_coefficients[rows],
        )

    def _move_on(
        self, given: Past, map_chunks: MapChunks, fits: LeafFits | None
    ) -> None:
        """Compute and keep the one-step forecasts and the baseline of the next steps.

        With ``fits``, also learn the priors, error shapes and remaining leaf effects.
        """
        self._follow_sample(learn := fits is not None)
        n_steps = _USUAL_STEPS.get(self.period, _LEAST_STEPS)
        self._baseline, shapes = self._pass(n_steps, map_chunks, fits)
        if learn:
            self._shapes = shapes
        self._further.clear()
        values, one_step = self._past.values, self._baseline.one_step
        rows = np.flatnonzero(is_constant(values))
        constants = np.fmin.reduce(values[rows], axis=1, keepdims=True)
        self._constants = rows, constants
        one_step[rows] = constants + 0 * one_step[rows]
        if values is not given.values:
            one_step -= values
            one_step += given.values

    def _follow_sample(self, learn: bool) -> None:
        """Find the growth that the sample shares, and with ``learn`` its votes."""
        period, take, inputs, priors = self._calendar.gp_period, self._parts(), [], []
        if learn:
            self._lags = lags_for(self._past.values.shape[1])
        for level in self._levels:
            parts = take(level.sample)
            inputs.append(gp_input(parts, period)[0])
            if learn:
                priors.append(smoothers_of(parts, self._lags).vote())
        sample = np.vstack(inputs)
        self._shared = shared_growth(sample)
        if learn:
            voters = sample[:: -(-len(sample) // _MOST_VOTERS)]
            self._vote, self._priors = (
                Vote.of(period, voters, self._shared),
                np.array(priors),
            )

    def _pass(
        self, n_steps: int, map_chunks: MapChunks, fits: LeafFits | None = None
    ) -> tuple[Baseline, Floats]:
        """Blend every series. Return that, and the shapes by level and lag."""
        (n_series, n_dates), level_of = self._past.values.shape, self._level_of()
        rows, take, leaves = self._rows(), self._parts(), self._levels[-1].others
        longest = n_dates - 1 - int(spans(self._past.values)[0][rows].min())
        processes = GaussianProcesses(self._vote, self._shared, longest, n_steps)
        is_sampled = np.isin(
            np.arange(n_series), np.concatenate([x.sample for x in self._levels])
        )

        def job(rows: Ints) -> tuple[Decomposition, Floats, Bools]:
            return take(rows), self._priors[level_of[rows]], is_sampled[rows]

        results = []
        for some, own_fits in (leaves, fits), (np.setdiff1d(rows, leaves), None):
            function = partial(
                _blended, processes, self._lags, self._calendar, own_fits
            )
            results += map_rows(map_chunks, function, job, some, n_dates)
        for rows, (_, _, effects) in results if fits else ():
            self._event_coefficients[rows], self._season_coefficients[rows] = effects
        baseline = Baseline.joined([(rows, x[0]) for rows, x in results], n_series)
        sampled = np.concatenate([rows[is_sampled[rows]] for rows, _ in results])
        level_of = np.where(
            baseline.zeros[sampled, 0] < SPARSE_ZEROS, level_of[sampled], -1
        )
        shapes = []
        for i, lag in enumerate(self._lags):
            errors = np.vstack([x[1][i] for _, x in results])
            shapes.append(
                [shape_of(errors[level_of == k], lag) for k in range(len(self._levels))]
            )
        return baseline, np.array(shapes).transpose(1, 0, 2)

    def _rows(self) -> Ints:
        """Return the series that have a value."""
        return np.sort(np.concatenate([level.rows for level in self._levels]))

    def _level_of(self) -> Ints:
        level_of = np.zeros(len(self._past.values), dtype=int)
        for number, level in enumerate(self._levels):
            level_of[level.rows] = number
        return level_of


def _blended(
    processes: GaussianProcesses,
    lags: Ints,
    calendar: CalendarTerms,
    fits: LeafFits | None,
    job: tuple[Decomposition, Floats, Bools],
) -> tuple[Baseline, list[Floats], tuple[Floats, Floats]]:
    """Return a chunk's baseline, the errors of its sampled series, and its effects."""
    parts, priors, is_sampled = job
    # A copy, so that what it works out is freed with this call and not with the job.
    parts = replace(parts)
    if fits and fits.events:
        parts.event_coefficients = fits.events((parts, parts.event_coefficients))
    if fits and fits.season:
        parts.season_coefficients = fits.season((parts, parts.season_coefficients))
    baseline, errors = blend(parts, processes, lags, priors, calendar)
    effects = parts.event_coefficients, parts.season_coefficients
    return baseline, [x[is_sampled] for x in errors], effects


@migration("PooledGP", 2)
def _from_format_2(fields: Fields) -> Fields:
    fit = Format2Fit.of(fields) if "_priors" in fields else None
    return {"period": fields["period"], "holidays": None, "_format_2": fit}
