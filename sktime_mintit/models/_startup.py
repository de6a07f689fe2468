"""Find the first fitted values of a series that are no one-step forecasts."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster

from .._sktime import wrapped_model
from ..core._arrays import Floats

# An error is wild if it is this many times those of the later half of the series.
WILD = 4.0


def without_start_up(values: Floats, fitted: Floats, period: int) -> Floats:
    """Blank, in place, the in-sample predictions that look padded or not yet begun."""
    for actual, predicted in zip(values, fitted, strict=True):
        known = np.flatnonzero(np.isfinite(predicted) & ~np.isnan(actual))
        if len(known) >= 3:
            y, f = actual[known], predicted[known]
            padded = 0
            # A model that leaves the first value unpredicted does not pad.
            if np.isnan(actual[: known[0]]).all():
                padded = _padded(y, f, actual[known[0] + 1])
            count = padded + _from_nothing(y[padded:], f[padded:], period)
            predicted[known[:count]] = np.nan
    return fitted


def without_wild_refits(values: Floats, fitted: Floats) -> Floats:
    """Blank, in place, a backtest up to its last wild forecast in the first half.

    Those come from refits on barely more data than the model has parameters.
    """
    for actual, predicted in zip(values, fitted, strict=True):
        known = np.flatnonzero(np.isfinite(predicted))
        if len(known) >= 4:
            y, f, last = actual[known], predicted[known], actual[known - 1]
            # Where the data itself jumps, a large error is a true one.
            wild = _is_wild(y - f) & (np.abs(f - last) > np.abs(y - last))
            predicted[known[: np.flatnonzero(wild).max(initial=-1) + 1]] = np.nan
    return fitted


def _padded(y: Floats, f: Floats, second: float) -> int:
    """Count the leading predictions that are copies of values not yet seen."""
    copied = np.abs(f - y) <= 1e-13 * np.abs(y)
    copied[0] |= abs(f[0] - second) <= 1e-13 * abs(second)
    run = int(copied.argmin())
    # While a series stands still, a forecast can be exactly right.
    moved = np.append(y[0] != y[1], np.diff(y) != 0)[:run]
    return int(np.flatnonzero(moved).max(initial=-1)) + 1


def _from_nothing(y: Floats, f: Floats, period: int) -> int:
    """Count the leading errors of a model that begins far from the data."""
    wild = np.flatnonzero(_is_wild(y - f))
    if len(y) < 3 or not len(wild) or wild[0] > 1:
        return 0
    first, near = wild[0], y[: max(period, 3) + 1]
    # If the prediction lies among the first values, it is the data that is odd.
    outside = max(near.min() - f[first], f[first] - near.max())
    is_nothing = abs(f[first]) <= 0.01 * abs(y[first])
    if not is_nothing and outside <= abs(y[first] - f[first]) / 4:
        return 0
    breaks = np.flatnonzero(np.diff(wild) > period + 1)
    return int(wild[breaks[0] if len(breaks) else -1]) + 1


def _is_wild(errors: Floats) -> Any:
    """Mark the wild errors, which are sought in the first half."""
    half = len(errors) // 2
    # A scale from under eight errors may be too small by chance.
    limit = WILD * max(1, 8 / (len(errors) - half))
    wild = np.abs(errors) > limit * np.sqrt(np.mean(errors[half:] ** 2))
    wild[half:] = False
    return wild


def arima_startup(arma: Sequence[int]) -> int:
    """Return d + D m, given statsforecast's (p, q, P, Q, m, d, D)."""
    *_, period, differences, seasonal_differences = arma
    return int(differences + seasonal_differences * period)


def declared_differencing(fitted: Any) -> int:
    """Return how many values a fitted forecaster, or a part, says it differences away.

    Their errors need not stand out: some libraries scale them down.
    """
    return max(map(_own_differencing, fitted_parts(fitted)))


def _own_differencing(fitted: Any) -> int:
    counts = [0]
    backend = wrapped_model(fitted)
    model = getattr(backend, "model_", backend)
    if isinstance(model, dict) and "arma" in model:
        counts.append(arima_startup(model["arma"]))
    for holder in (model, fitted):
        order = getattr(holder, "order", None)
        if isinstance(order, tuple | list) and len(order) == 3:
            _, seasonal, _, period = getattr(holder, "seasonal_order", None) or (0,) * 4
            counts.append(int(order[1] + seasonal * period))
    return max(counts)


def fitted_parts(fitted: Any) -> Iterator[BaseForecaster]:
    """Yield a fitted forecaster, and each that it holds at any depth."""
    yield fitted
    for value in vars(fitted).values():
        for item in value if isinstance(value, list) else [value]:
            part = item[1] if isinstance(item, tuple) and len(item) > 1 else item
            if isinstance(part, BaseForecaster) and part.is_fitted:
                yield from fitted_parts(part)
