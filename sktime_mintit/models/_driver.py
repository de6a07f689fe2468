"""What every kind of base model is given, and what it must answer."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._storage import stored
from ..core._arrays import Bools, Floats, Ints
from ..core.structure._hierarchy import Hierarchy
from ..core.uncertainty._distribution import Distribution
from ..frames._exogenous import Exogenous
from ..frames._keys import Keys
from ..frames.calendar._calendar import Calendar

# The names under which forecasters take the period of a season.
PERIOD_ARGUMENTS = ("sp", "m", "season_length", "seasonal_periods", "period", "periods")


@stored
@dataclass(frozen=True, eq=False)
class Panel:
    """The series that base models see, with their exogenous data.

    Attributes
    ----------
    values : (series, dates), NaN before a series starts and nowhere else.
    times : the dates, written as the forecaster needs them.
    missing : marks the values that are interpolated, or of a discontinued series.
    dates : the real dates, if the model reads them and the index has them.
    hierarchy : how the series add up; None if they do not, or are only some of them.
    left_out : the leaves of that hierarchy that are too young to be in all its totals.
    """

    values: Floats
    times: pd.Index
    name: Hashable
    keys: Keys
    exogenous: Exogenous | None
    missing: Bools | None = None
    dates: np.ndarray | None = None
    hierarchy: Hierarchy | None = None
    left_out: Sequence[int] = ()

    @cached_property
    def starts(self) -> Ints:
        return np.asarray(np.isnan(self.values).argmin(axis=1))

    def take(self, rows: Ints) -> "Panel":
        """Return some series, given in rising order."""
        if len(rows) == len(self.values):
            return self
        return replace(
            self,
            values=self.values[rows],
            keys=self.keys.take(rows),
            exogenous=self.exogenous and self.exogenous.of_series(rows),
            missing=None if self.missing is None else self.missing[rows],
            hierarchy=None,
        )

    def longest(self, count: int) -> "Panel":
        """Return some of the longest series, preferring those that vary most."""
        order = np.lexsort((-np.nanstd(self.values, axis=1), self.starts))
        return self.take(np.sort(order[:count]))

    def between(self, start: int, stop: int) -> "Panel":
        """Return a stretch of dates."""
        return replace(
            self,
            values=self.values[:, start:stop],
            times=self.times[start:stop],
            exogenous=self.exogenous
            and self.exogenous.on_dates(np.arange(start, stop)),
            missing=None if self.missing is None else self.missing[:, start:stop],
            dates=None if self.dates is None else self.dates[start:stop],
        )

    def on(
        self,
        times: pd.Index,
        exogenous: Exogenous | None,
        dates: np.ndarray | None = None,
    ) -> "Panel":
        """Return the same series on dates that are to be forecast."""
        values = np.broadcast_to(0.0, (len(self.values), len(times)))
        return Panel(values, times, self.name, self.keys, exogenous, None, dates)

    def ahead(
        self, calendar: Calendar, n_steps: int, future: Exogenous | None, lag: int = 0
    ) -> "Panel":
        """Return the same series on their last ``lag`` dates and the steps after."""
        positions = len(self.times) + np.arange(-lag, n_steps)
        if future is not None and self.exogenous is not None and lag:
            future = self.exogenous.on_dates(positions[:lag]).followed_by(future)
        dates = None if self.dates is None else calendar.datetimes(positions)
        return self.on(calendar.dates_at(positions), future, dates)


class Driver(Protocol):
    """Runs one forecaster on a group of series, and answers in arrays.

    A driver holds nothing that is fitted. ``model`` is what its `fit` returned, and
    ``ahead`` has the model's series from its cutoff to the last of ``steps``.

    Attributes
    ----------
    pooled : whether all series form one group, and not each its own.
    trusted : whether the model's in-sample predictions and updates need no test. Its
        errors and warnings reach the user unchanged.
    reads_raw : whether the model takes the history as it was given, and decides for
        itself what missing values and very short series mean.
    one_pass : whether the model makes its distribution along with its points, so that
        `distribution` serves for both, whatever the forecaster's tags say.
    has_in_sample : whether `in_sample` is worth trying.
    """

    forecaster: BaseForecaster
    pooled: bool
    trusted: bool
    reads_raw: bool
    has_in_sample: bool

    @property
    def one_pass(self) -> bool: ...

    def fit(self, panel: Panel, steps: list[int] | None) -> Any:
        """Return a model of a group."""

    def in_sample(self, model: Any, panel: Panel) -> Floats:
        """Return its predictions of the panel that it was fitted to, or NaN."""

    def forecast(self, model: Any, ahead: Panel, steps: list[int]) -> Floats:
        """Return point forecasts by series and step."""

    def distribution(self, model: Any, ahead: Panel, steps: list[int]) -> Distribution:
        """Return the distributions of those forecasts."""

    def advance(self, model: Any, panel: Panel, since: int) -> Any:
        """Return the model at the end of a panel that is new from a position on."""

    def forecasters(self, model: Any, panel: Panel, n_fitted: int) -> list[Any]:
        """Return a fitted sktime forecaster for each series of the model."""


def declared_period(forecaster: BaseForecaster) -> int:
    """Return the longest seasonal period among a forecaster's arguments, or 1."""
    periods = [1]
    for path, value in forecaster.get_params(deep=True).items():
        if path.split("__")[-1] in (*PERIOD_ARGUMENTS, "seasonal_order"):
            periods += list(value) if isinstance(value, tuple | list) else [value]
    return max(int(x) for x in periods if hasattr(x, "__index__"))


def up_to(n_steps: int) -> list[int]:
    """Return the steps from 1 to ``n_steps``."""
    return list(range(1, n_steps + 1))
