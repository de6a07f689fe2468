"""Fit a forecaster to each group of a panel, and tell why it fails where it does."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..core._arrays import Ints
from ..frames.calendar._calendar import Calendar
from ._driver import Driver, Panel, declared_period
from ._jobs import Runner, attempt, fit, refit

# Before this many failures in a row, a success may spare us the trial on easy data.
PATIENCE = 5


def fit_groups(
    driver: Driver,
    panel: Panel,
    rows: Ints,
    options: tuple[Any, ...],
    runner: Runner,
) -> Iterator[tuple[Ints, Any]]:
    """Yield groups of some rows, each with the result of `fit` or with its exception.

    A pool that fails is tried again without its shortest series.
    """
    if not driver.pooled:
        jobs = ((panel.take(group), *options) for group in rows[:, None])
        with closing(runner.each(fit, driver, jobs, "Fitting", len(rows))) as results:
            yield from zip(rows[:, None], results, strict=True)
        return
    while len(rows):
        job = panel.take(rows), *options
        (result,) = runner.each(fit, driver, [job], "Fitting", len(rows))
        if not isinstance(result, Exception):
            yield rows, result
            return
        lengths = len(panel.times) - panel.starts[rows]
        shortest = lengths.min()
        short = lengths < max(min(2 * shortest, lengths.max()), shortest + 1)
        yield rows[short], result
        rows = rows[~short]


def check_arguments(
    driver: Driver,
    panel: Panel,
    calendar: Calendar,
    steps: list[int] | None,
    error: Exception,
) -> None:
    """Raise an error of a fit, if the forecaster fails on easy data as well.

    Those are long, positive, noisy series, with dates like the real ones.
    """
    steps = steps or [1]
    length = max(48, 3 * declared_period(driver.forecaster)) + steps[-1]
    panel = panel.longest(2)
    rng = np.random.default_rng(0)
    dates = rng.integers(len(panel.times), size=length + steps[-1])
    whole = replace(
        panel,
        values=100 + rng.normal(size=(len(panel.values), len(dates))),
        times=calendar.dates_at(np.arange(len(dates))),
        exogenous=panel.exogenous and panel.exogenous.on_dates(dates),
    )

    def use() -> None:
        model = driver.fit(whole.between(0, length), steps)
        driver.forecast(model, whole.between(length, len(dates)), steps)

    if isinstance(attempt(use), Exception):
        error.add_note(
            f"{driver.forecaster!r} also fails on a long, well-behaved series, so "
            "check its arguments, and `X` if there is one."
        )
        raise error


def works_on(driver: Driver, panel: Panel, runner: Runner) -> bool:
    """Tell whether a forecaster can forecast the last date of its longest series."""
    job = panel.longest(2 if driver.pooled else 1), len(panel.times) - 1, None
    (result,) = runner.each(refit, driver, [job])
    return not isinstance(result, Exception) and bool(np.isfinite(result[:, -1]).any())
