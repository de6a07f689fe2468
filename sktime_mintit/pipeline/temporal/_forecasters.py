"""Which forecaster serves each block length."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster

from ...models._driver import PERIOD_ARGUMENTS
from ._cycles import period_in_blocks
from ._dates import checked_lengths

# The arguments that count dates back, and the least that each is cut to.
_REACHES = {"window_length": 2, "lags": 1}


def read_temporal(temporal: Any) -> dict[int, BaseForecaster | None]:
    """Return the block lengths above 1, each with the forecaster given for it."""
    if not isinstance(temporal, Mapping | list | tuple | set | range | np.ndarray):
        raise TypeError(
            "`temporal` must be a list of block lengths, such as [3, 12], or a dict "
            f"from those to forecasters, not {temporal!r}."
        )
    lengths = checked_lengths(temporal, "temporal")
    given = temporal if isinstance(temporal, Mapping) else {}
    for length, forecaster in given.items():
        if forecaster is not None and (
            length == 1 or not isinstance(forecaster, BaseForecaster)
        ):
            raise TypeError(
                f"`temporal[{length}]` must be an sktime forecaster or None, and None "
                f"for blocks of 1, which use the pipeline's. It is {forecaster!r}."
            )
    return {length: given.get(length) for length in lengths if length > 1}


def for_blocks(forecaster: BaseForecaster, length: int, season: int) -> BaseForecaster:
    """Return a clone whose seasons, windows and lags are counted in blocks.

    ``season`` is the usual one of those blocks, for a part that states none.
    """
    parameters = forecaster.get_params(deep=True)
    changes: dict[str, Any] = {}
    for path, value in parameters.items():
        name = path.split("__")[-1]
        owner = path.removesuffix(name)
        if name in PERIOD_ARGUMENTS and (value is None or _are_numbers(value, Real)):
            period = season
            if value is not None:
                changes[path] = period = _periods_in_blocks(value, length)
            if np.max(period) == 1:
                changes |= _without_season(parameters, owner)
        elif name == "seasonal_order" and _are_numbers(value, Real) and len(value) == 4:
            period = period_in_blocks(value[3], length)
            changes[path] = (*value[:3], period) if period > 1 else (0, 0, 0, 0)
        elif name in _REACHES and _are_numbers(value, Integral):
            blocks = np.ceil(np.divide(value, length)).astype(int)
            blocks = np.maximum(blocks, np.minimum(value, _REACHES[name]))
            changes[path] = blocks.tolist()
        elif name == "holidays" and value is not None:
            # They name single days, and blocks may have numbers in place of dates.
            changes[path] = None
    result = forecaster.clone().set_params(**changes)
    # What was pretrained on single periods says nothing of their sums.
    for part in [*result.get_params(deep=True).values(), result]:
        if isinstance(part, BaseForecaster) and part.state == "pretrained":
            part.reset()
    return result


def _are_numbers(value: Any, kind: type) -> bool:
    values = value if isinstance(value, list | tuple) else [value]
    return bool(values) and all(
        isinstance(x, kind) and not isinstance(x, bool) for x in values
    )


def _periods_in_blocks(value: Any, length: int) -> Any:
    if not isinstance(value, list | tuple):
        return period_in_blocks(value, length)
    periods = {period_in_blocks(period, length) for period in value}
    return sorted(periods - {1}) or 1


def _without_season(parameters: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """Drop a seasonal component that is asked for by name, as in Holt-Winters."""
    changes: dict[str, Any] = {}
    if parameters.get(f"{owner}seasonal") in (
        "add",
        "mul",
        "additive",
        "multiplicative",
    ):
        changes[f"{owner}seasonal"] = None
    code = parameters.get(f"{owner}model")
    if isinstance(code, str) and len(code) == 3 and set(code) <= set("AMNZ"):
        changes[f"{owner}model"] = code[:2] + "N"
    return changes
