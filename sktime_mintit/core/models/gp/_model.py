"""Gaussian processes on a menu of kernels, with a prior that all series learn."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ...._storage import stored
from ..._arrays import Floats
from ...uncertainty._distribution import Distribution
from .._protocol import Future, MapChunks, Past, in_turn
from ._cleaning import fill_gaps, lasting_share, without_spikes
from ._growth import LogScale, shared_growth
from ._menu import Menu, menu_for
from ._outlook import GPOutlook, GPPriors, look_ahead
from ._pooling import by_length, learn_prior, spans, voters
from ._regression import Regression

# Weights by series and kernel are too many to keep. So the pass that finds the one-step
# forecasts also looks a cycle ahead, within these bounds; only more takes another.
_LEAST_STEPS, _MOST_STEPS = 8, 12


@stored
class PooledGP:
    """An `ArrayModel` for series with a cycle of ``period`` dates, and any gaps."""

    def __init__(self, period: int) -> None:
        self.period = period

    def fit(self, past: Past, map_chunks: MapChunks = in_turn) -> None:
        """Learn the priors over the menu, and the coefficients of ``exog``."""
        values, exog = _usable(past.values), _stacked(past.exog)
        menu = self._menu
        self._units = _units(values)
        self._regression = None
        if exog is not None and exog.shape[2]:
            self._regression = Regression.of(menu, values / self._units, exog)
        self._read(values, exog)
        rows = voters(self._history)
        lasting = lasting_share(menu, self._history[rows])
        self._clean(lasting)
        sample = self._history[rows]
        scale = LogScale(sample)
        relative = scale.logs - scale.loadings * self._shared
        priors = (learn_prior(menu, v[voters(v)]) for v in (sample, relative))
        self._priors = GPPriors(next(priors), next(priors), lasting)
        self._look_ahead()

    def advance(self, past: Past, map_chunks: MapChunks = in_turn) -> None:
        """Move to another history, with the priors and coefficients kept."""
        values, exog = _usable(past.values), _stacked(past.exog)
        if self._regression is None:
            self._units = _units(values)
        self._read(values, exog)
        self._clean(self._priors.lasting)
        self._look_ahead()

    def one_step(self) -> Floats:
        """Return the one-step forecasts, NaN where the date before has no value."""
        return self._in_units(self._outlook.one_step, self._effect)

    def one_step_spread(self) -> Floats:
        """Return their standard deviations."""
        return np.sqrt(self._outlook.one_step_variances) * self._units

    def forecast(self, future: Future, map_chunks: MapChunks = in_turn) -> Distribution:
        """Return the forecasts, by series and step."""
        ahead = future.n_steps, _stacked(future.exog)
        return Distribution(self.mean(*ahead), self.spread(*ahead), lower=self._floors)

    def mean(self, n_steps: int, exog: Floats | None) -> Floats:
        """Return the forecasts, by series and step."""
        effect = None
        if self._regression is not None and exog is not None:
            effect = self._regression.effect(exog)
        return self._in_units(self._reaching(n_steps).forecasts[:, :n_steps], effect)

    def spread(self, n_steps: int, exog: Floats | None) -> Floats:
        """Return their standard deviations."""
        variances = self._reaching(n_steps).variances[:, :n_steps] + self._doubts
        if self._regression is not None and exog is not None:
            variances *= self._regression.inflation[:, None]
            variances += self._regression.variance(exog - self._last_exog)
        return np.sqrt(variances) * self._units

    def quantile(self, mean: Floats, spread: Floats, level: float) -> Floats:
        """Return a quantile of forecasts with these means and standard deviations."""
        with np.errstate(invalid="ignore"):
            shift = np.where(spread == 0, 0, ndtri(level) * spread)
        return np.maximum(mean + shift, self._floors)

    def traits(self) -> Floats:
        """Return the probability of each of `TRAITS`, by series."""
        return self._outlook.traits.copy()

    @property
    def _menu(self) -> Menu:
        return menu_for(self.period)

    @cached_property
    def _further(self) -> list[GPOutlook]:
        """Hold the outlook of the longest horizon asked for; it is never stored."""
        return []

    def _in_units(self, scaled: Floats, effect: Floats | None) -> Floats:
        values = (scaled if effect is None else scaled + effect) * self._units
        return np.maximum(values, self._floors, out=values)

    def _read(self, values: Floats, exog: Floats | None) -> None:
        """Keep the history less its linear terms, with the gaps filled."""
        self._history = values / self._units
        self._missing = np.isnan(values)
        self._floors = np.where((values < 0).any(axis=1, keepdims=True), -np.inf, 0.0)
        self._effect = None
        if self._regression is not None and exog is not None:
            self._effect = self._regression.effect(exog)
            self._last_exog = exog[np.arange(len(exog)), spans(values)[1], None]
            self._history -= self._effect
        fill_gaps(self._menu, self._history)

    def _clean(self, lasting: float) -> None:
        """Take the spikes out of the history, and find the growth that it shares."""
        self._doubts = np.zeros((len(self._history), 1))
        for block in by_length(self._menu, self._history):
            values = self._history[block.cells]
            cleaned = without_spikes(values, self.period, lasting)
            self._history[block.cells] = cleaned
            # The variance of a last jump that either stays whole or goes.
            removed = values[:, -1:] - cleaned[:, -1:]
            self._doubts[block.rows] = removed**2 * lasting / (1 - lasting)
        self._shared = shared_growth(self._history)

    def _look_ahead(self) -> None:
        self._outlook = self._pass(min(max(self.period, _LEAST_STEPS), _MOST_STEPS))
        self._further.clear()

    def _reaching(self, n_steps: int) -> GPOutlook:
        outlook = self._further[0] if self._further else self._outlook
        if outlook.forecasts.shape[1] < n_steps:
            outlook = self._pass(int(n_steps))
            self._further[:] = [outlook]
        return outlook

    def _pass(self, n_steps: int) -> GPOutlook:
        data = self._history, self._missing, self._shared
        return look_ahead(self._menu, self._priors, *data, n_steps)


def _stacked(exog: Sequence[Floats]) -> Floats | None:
    return np.stack(exog, axis=2) if len(exog) else None


def _usable(values: Floats) -> Floats:
    return np.where(np.isnan(values).all(axis=1, keepdims=True), 0.0, values)


def _units(values: Floats) -> Floats:
    """Return a power of two near each series' largest value, which divides exactly."""
    largest = np.fmax(np.fmax.reduce(values, axis=1), -np.fmin.reduce(values, axis=1))
    return np.ldexp(0.5, np.frexp(largest)[1])[:, None]
