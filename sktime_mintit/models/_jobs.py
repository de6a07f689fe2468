"""The jobs that are run on each group of series, and the way that they are run."""

import copy
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._parallel import Parallel
from ..core._arrays import Floats
from ._cache import Cache
from ._driver import Driver, Panel
from ._startup import without_start_up

Result = TypeVar("Result")


@dataclass(frozen=True)
class Runner:
    """Runs jobs in parallel, and reads those of a fit from the cache if it has one."""

    parallel: Parallel
    cache: Cache | None = None

    def each(
        self,
        action: Callable[..., Any],
        driver: Driver,
        jobs: Iterable[tuple[Any, ...]],
        title: str | None = None,
        n_series: int = 0,
    ) -> Generator[Any, None, None]:
        """Yield ``action(driver, *job)`` or its exception, for each job.

        ``title`` labels a progress bar. The jobs of a trusted driver run in this
        process and raise their errors; only its chunks of series run in parallel.
        """
        call = action
        # The other trusted models are fitted quicker than they are read from disk.
        if self.cache is not None and (driver.reads_raw or not driver.trusted):
            call = partial(self.cache, action)
        if driver.trusted:
            driver = copy.copy(driver)
            vars(driver)["map_chunks"] = self.parallel
            results = (call(driver, *job) for job in jobs)
        else:
            n_jobs = 1 if driver.pooled else max(n_series, 2)
            function = partial(_attempted, call, driver)
            results = self.parallel.each(function, jobs, n_jobs, not driver.pooled)
        with closing(results), self.parallel.bar(title, n_series, "series") as bar:
            for result in results:
                bar.update(n_series if driver.pooled else 1)
                yield result


def _attempted(call: Callable[..., Any], driver: Driver, job: tuple[Any, ...]) -> Any:
    return attempt(call, driver, *job)


def attempt(action: Callable[..., Result], *args: Any) -> Result | Exception:
    """Run a step of a model quietly: one warning per series would bury the rest."""
    try:
        # Recording also catches what a library shows by resetting the filters.
        with warnings.catch_warnings(record=True), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return action(*args)
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        return error


def fit(
    driver: Driver,
    panel: Panel,
    steps: list[int] | None,
    ahead: Any,
    period: int | None,
) -> tuple[Any, Floats | None, Floats | None]:
    """Return the model of a group, its in-sample predictions and its forecasts.

    The predictions are made if there is a ``period``, by which the model's start-up is
    recognised. The forecasts are made if the dates ``ahead`` are given.
    """
    model = driver.fit(panel, steps)
    forecasts = None
    if steps and ahead is not None:
        forecasts = driver.forecast(model, panel.on(ahead, None), steps)
    fitted = None if period is None else _in_sample(driver, model, panel, period)
    return model, fitted, forecasts


def refit(driver: Driver, panel: Panel, date: int, period: int | None) -> Floats:
    """Fit on the dates before a position, and return its forecast in that column.

    With a period, the earlier columns have the in-sample predictions of that fit.
    """
    result = np.full(panel.values.shape, np.nan)
    rows = np.flatnonzero((panel.starts < date) | driver.reads_raw)
    begun = panel.take(rows)
    past, ahead = begun.between(0, date), begun.between(date, date + 1)
    model = driver.fit(past, [1])
    result[rows, date] = driver.forecast(model, ahead, [1])[:, 0]
    if period is not None:
        result[rows, :date] = _in_sample(driver, model, past, period)
    return result


def _in_sample(driver: Driver, model: Any, panel: Panel, period: int) -> Floats | None:
    if driver.trusted:
        return driver.in_sample(model, panel)
    values = attempt(driver.in_sample, model, panel)
    if isinstance(values, Exception):
        return None
    values[np.isinf(values)] = np.nan
    if np.isnan(values).all():
        return None
    return without_start_up(panel.values, values, period)
