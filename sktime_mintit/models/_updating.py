"""Move fitted models to a later cutoff, and test that they arrive where they should."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..core._arrays import Floats, Ints
from ..frames.calendar._calendar import Calendar
from ._driver import Driver, Panel, up_to
from ._jobs import Runner, attempt

N_PROBED = 3
# A sound update misses its own forecasts by less than this many typical residuals.
# Over several dates it may be twice that, as a model with a window forgets old ones.
TOLERANCE = 0.5
# It moves a forecast by less than this many times the largest surprise.
MOST_GAIN = 10


def follow_new_values(
    driver: Driver,
    groups: list[tuple[Ints, Any]],
    panel: Panel,
    calendar: Calendar,
    since: int,
    steps: list[int],
) -> bool:
    """Tell whether a few models react to the values from a position on."""
    sizes = np.nanstd(panel.values, axis=1)
    ahead = _ahead(panel, calendar, steps[-1])
    for rows, model in sorted(groups, key=lambda x: -sizes[x[0][0]])[:N_PROBED]:
        job = driver, model, panel.take(rows), since, ahead.take(rows), steps
        if attempt(_follows, *job) is True:
            return True
    return False


def moved_on(
    driver: Driver,
    groups: list[tuple[Ints, Any]],
    panel: Panel,
    calendar: Calendar,
    since: int,
    n_steps: int,
    fitted: Floats,
    runner: Runner,
) -> list[Any]:
    """Return each model at the end of a panel, or an exception if it went astray.

    Unless ``n_steps`` is zero, that many steps ahead are tested.
    """
    if not n_steps:
        jobs: Any = ((model, panel.take(rows), since) for rows, model in groups)
        return list(runner.each(type(driver).advance, driver, jobs))
    ahead = _ahead(panel, calendar, n_steps, lag=len(panel.times) - since)
    jobs = (
        (model, panel.take(rows), since, ahead.take(rows), fitted[rows])
        for rows, model in groups
    )
    return list(runner.each(_tested_advance, driver, jobs))


def at_last_date(
    driver: Driver, model: Any, panel: Panel, calendar: Calendar, since: int
) -> Any:
    """Move a copy of a model that ignores new values, if its forecasts then stay.

    Otherwise return the model, whose forecasts hold for dates and not for steps.
    """
    ahead = _ahead(panel, calendar, 2, lag=len(panel.times) - since)
    job = driver, copy.deepcopy(model), panel, since, ahead, panel.values
    moved = attempt(_tested_advance, *job)
    return model if isinstance(moved, Exception) else moved


def _ahead(panel: Panel, calendar: Calendar, n_steps: int, lag: int = 0) -> Panel:
    """Like `Panel.ahead`, for a test: X stays as it is at the last date."""
    last = np.full(n_steps, len(panel.times) - 1)
    future = panel.exogenous and panel.exogenous.on_dates(last)
    return panel.ahead(calendar, n_steps, future, lag)


def _follows(
    driver: Driver, model: Any, panel: Panel, since: int, ahead: Panel, steps: list[int]
) -> bool:
    other = panel.values.copy()
    new = other[:, since:]
    new += 0.5 * np.abs(new) + np.nanstd(other, axis=1, keepdims=True)
    first, second = (
        driver.forecast(driver.advance(copy.deepcopy(model), x, since), ahead, steps)
        for x in (panel, replace(panel, values=other))
    )
    return not np.array_equal(first, second, equal_nan=True)


def _tested_advance(
    driver: Driver, model: Any, panel: Panel, since: int, ahead: Panel, fitted: Floats
) -> Any:
    """Advance a model, and raise if its update cannot be right.

    A model that is shown its own forecasts learns nothing, so its forecasts of the
    later dates must stay as they were. That needs no fit, and holds for any model.
    """
    values, n_new, n_dates = panel.values, len(panel.times) - since, len(ahead.times)
    old = driver.forecast(model, ahead, up_to(n_dates))
    expected = replace(panel, values=np.hstack([values[:, :since], old[:, :n_new]]))
    later = ahead.between(n_new, n_dates), up_to(n_dates - n_new)
    copied = driver.advance(copy.deepcopy(model), expected, since)
    drift = np.abs(driver.forecast(copied, *later) - old[:, n_new:]).max(axis=1)
    model = driver.advance(model, panel, since)
    move = np.abs(driver.forecast(model, *later) - old[:, n_new:]).max(axis=1)
    # For normal errors this is their standard deviation, and outliers do not raise it.
    typical = np.nan_to_num(1.48 * np.nanmedian(np.abs(values - fitted), axis=1))
    allowed = TOLERANCE * min(n_new**0.5, 2) * typical
    allowed += 1e-6 * np.nanmax(np.abs(values), axis=1)
    surprise = np.abs(values - expected.values)[:, since:].max(axis=1)
    if not ((drift <= allowed) & (move <= allowed + MOST_GAIN * surprise)).all():
        raise ValueError("its update disagrees with its own forecasts")
    return model
