"""Test whether fitted models take in new values without being fitted again."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..core._arrays import Ints
from ..frames.calendar._calendar import Calendar
from ._driver import Driver, Panel
from ._jobs import attempt

N_PROBED = 3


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
    ahead = ahead_with_last_x(panel, calendar, steps[-1])
    for rows, model in sorted(groups, key=lambda x: -sizes[x[0][0]])[:N_PROBED]:
        job = driver, model, panel.take(rows), since, ahead.take(rows), steps
        if attempt(_follows, *job) is True:
            return True
    return False


def ahead_with_last_x(
    panel: Panel, calendar: Calendar, n_steps: int, lag: int = 0
) -> Panel:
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
