"""Notice a forecaster that takes a hierarchy apart before a pipeline sees it."""

import inspect

from sktime.forecasting.base import BaseForecaster

from .._warnings import warn
from ..frames._forms import is_hierarchical
from ..models._hierarchy_forecaster import HierarchyForecaster


def warn_if_wrapped() -> None:
    """Warn, once per fit, if flat data was cut from a hierarchy by another forecaster.

    The data looks like any single series, so only the callers of ``fit`` show this.
    """
    wrapper, frame = None, inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name != "fit":
            continue
        owner, y = frame.f_locals.get("self"), frame.f_locals.get("y")
        if isinstance(owner, BaseForecaster) and is_hierarchical(y):
            if isinstance(owner, HierarchyForecaster):
                return  # A pipeline further out reconciles the series.
            wrapper = owner if wrapper is None else wrapper
    # The mark lasts until the wrapper's next fit, which resets it.
    if wrapper is not None and not hasattr(wrapper, "_warned_of_parts"):
        wrapper._warned_of_parts = True
        name = type(wrapper).__name__
        warn(
            f"{name} hands the reconciler one part of the hierarchy at a time, so the "
            "forecasts will not add up. Wrap it the other way round, as in "
            f"`reconciler * {name}(...)`, with no reconciler inside."
        )
