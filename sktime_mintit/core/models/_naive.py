"""The naive models on whole arrays, with the numbers of sktime's NaiveForecaster."""

from typing import Any

import numpy as np

from ..._storage import stored
from .._arrays import Floats, Ints
from ..uncertainty._distribution import Distribution
from ._protocol import Future, MapChunks, Past, in_turn


@stored
class NaiveModel:
    """An `ArrayModel`: the last value or the mean of each season, or a drift.

    The mean and the drift keep, after `advance`, a window of the length seen in `fit`.
    """

    def __init__(self, strategy: str, period: Any) -> None:
        self.strategy, self.period = strategy, period

    def is_ordinary(self) -> bool:
        """Tell whether this class gives sktime's numbers for these settings."""
        if type(self.period) is not int or self.period < 1:
            return False
        seasonal = self.strategy in ("last", "mean")
        return seasonal or (self.strategy == "drift" and self.period == 1)

    def fit(self, past: Past, map_chunks: MapChunks = in_turn) -> None:
        self.values, self.windows = past.values, _lengths(past.values)

    def advance(self, past: Past, map_chunks: MapChunks = in_turn) -> None:
        self.values = past.values

    def one_step(self) -> Floats:
        before = _shifted(self.values, self.period)
        if self.strategy == "drift":
            first = self._back(self.windows)
            return before + (before - first) / np.maximum(self.windows - 1, 1)[:, None]
        if self.strategy == "mean":
            for season in range(self.period):
                own = before[:, season :: self.period]
                with np.errstate(invalid="ignore"):
                    own[:] = np.nancumsum(own, axis=1) / (own == own).cumsum(axis=1)
        return before

    def forecast(self, future: Future, map_chunks: MapChunks = in_turn) -> Distribution:
        return Distribution(self.mean(future.n_steps), self._std(future.n_steps))

    def mean(self, n_steps: int) -> Floats:
        """Return the point forecasts alone, by series and step."""
        last = self.values[:, -1:]
        if self.strategy == "drift":
            rise = last - self._back(self.windows)
            slope = rise / np.maximum(self.windows - 1, 1)[:, None]
            return last + slope * np.arange(1, n_steps + 1)
        return self._next_period()[:, np.arange(n_steps) % self.period]

    def _std(self, n_steps: int) -> Floats:
        values, lengths = self.values, _lengths(self.values)[:, None]
        steps = np.arange(1.0, n_steps + 1)
        growth: Any
        with np.errstate(all="ignore"):
            if self.strategy == "mean":
                # sktime lays the seasonal means out from each series' first date.
                ages = np.arange(-values.shape[1], 0) + lengths
                errors = values - np.take_along_axis(
                    self._next_period(), ages % self.period, axis=1
                )
                growth = 1 + np.ones(n_steps) / lengths
            else:
                errors = values - _shifted(values, self.period)
                growth = (steps - 1) // self.period + 1
            degrees = _lengths(errors)
            if self.strategy == "drift":
                errors -= (values[:, -1:] - self._back(lengths[:, 0])) / (lengths - 1)
                growth, degrees = steps * (1 + steps / (lengths - 1)), degrees - 1
            return np.sqrt((np.nansum(errors**2, axis=1) / degrees)[:, None] * growth)

    def _back(self, counts: Ints) -> Floats:
        """Return the first of each series' latest values, as a column."""
        return np.take_along_axis(self.values, -counts[:, None], axis=1)

    def _next_period(self) -> Floats:
        """Return the forecasts of the next period, NaN for a season not yet seen."""
        n_series, n_dates = self.values.shape
        values = self.values[:, -self.period :]
        if self.strategy == "mean":
            inside = np.arange(n_dates, 0, -1) <= self.windows[:, None]
            values = np.where(inside, self.values, np.nan)
        padding = np.full((n_series, -values.shape[1] % self.period), np.nan)
        periods = np.hstack([padding, values]).reshape(n_series, -1, self.period)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(periods, axis=1) / _lengths(periods))


def _lengths(values: Floats) -> Ints:
    return np.asarray(np.count_nonzero(values == values, axis=1))


def _shifted(values: Floats, lag: int) -> Floats:
    result = np.full_like(values, np.nan)
    result[:, lag:] = values[:, :-lag]
    return result
