"""The paper's six methods, and its measure of their accuracy."""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sktime_mintit import (
    MinTitReconciler,
    MinTShrink,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
    add_totals,
    reconcile,
)
from sktime_mintit.study._base_forecasts import BaseForecasts, Cell
from sktime_mintit.study._scenarios import series_names, to_frame

METHODS = ("MinT", "WLS_s", "WLS_v", "BU", "MinTit_g", "MinTit_l")


@cache
def _reconcilers() -> dict[str, Any]:
    return {
        "MinT": MinTShrink(missing="complete"),
        "WLS_s": WLSStructural(),
        "WLS_v": WLSVariance(missing="complete"),
        "MinTit_g": MinTitReconciler(cov="global", missing="complete"),
        "MinTit_l": MinTitReconciler(cov="local", missing="complete"),
    }


def apply_methods(
    forecasts: pd.DataFrame, residuals: pd.DataFrame, is_leaf: np.ndarray
) -> np.ndarray:
    """Stack the base forecasts and those of each method; `is_leaf` marks rows."""
    frames = {"BU": add_totals(forecasts[is_leaf]).reindex(forecasts.index)}
    with warnings.catch_warnings():
        # Among thousands of short hierarchies, some always need MinTit's guard.
        warnings.simplefilter("ignore", ReconciliationWarning)
        for method, reconciler in _reconcilers().items():
            frames[method] = reconcile(forecasts, reconciler, residuals)
    ordered = [forecasts, *(frames[method] for method in METHODS)]
    return np.array([frame.to_numpy().ravel() for frame in ordered])


def squared_errors(cell: Cell, base: BaseForecasts) -> np.ndarray:
    """Give mean squared errors by method (base first), horizon and series."""
    names = series_names(cell.scenario)
    parents = {name[:-1] for name in names}
    n_series, n_steps = base.forecasts.shape
    stacked = apply_methods(
        to_frame(cell.scenario, base.forecasts, start=cell.length - n_steps),
        to_frame(cell.scenario, base.residuals),
        np.repeat([name not in parents for name in names], n_steps),
    )
    squares = (stacked.reshape(-1, n_series, n_steps) - base.actuals) ** 2
    return np.stack([squares[..., :h].mean(axis=-1) for h in cell.horizons], axis=1)


def level_names(depths: Sequence[int]) -> list[str]:
    """Spell the levels as the paper's tables do."""
    middle = (f"level_{depth}" for depth in range(1, max(depths)))
    return ["top", *middle, "bottom", "average"]


def level_rmse(mean_squares: np.ndarray, depths: Sequence[int]) -> np.ndarray:
    """Pool the last axis, the series, by level and then all together.

    The paper does not define its "average"; pooling all series is what reproduces
    that row from its other rows.
    """
    by_level = np.equal.outer(depths, np.arange(max(depths) + 1))
    members = np.column_stack([by_level, np.ones(len(depths))])
    return np.sqrt(mean_squares @ (members / members.sum(axis=0)))


def rmse_changes(
    errors: np.ndarray, depths: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the percentage change in RMSE, and the same with each repetition left out.

    `errors` holds squared errors by repetition, method (base first), ... and series.
    Errors are pooled over repetitions and series before the square root is taken.
    """

    def change(mean_squares: np.ndarray) -> np.ndarray:
        rmse = level_rmse(mean_squares, depths)
        return 100 * (rmse[:, 1:] / rmse[:, :1] - 1)

    total = errors.sum(axis=0, keepdims=True)
    estimate = change(total)[0]
    if len(errors) == 1:
        return estimate, np.full((1, *estimate.shape), np.nan)
    return estimate, change(total - errors)


def jackknife_error(left_out: np.ndarray) -> np.ndarray:
    """Give the standard error from estimates that each omit one repetition."""
    return np.sqrt((len(left_out) - 1) * left_out.var(axis=0))


def summarize(cell: Cell, errors: np.ndarray) -> pd.DataFrame:
    """Lay out the `squared_errors` of all repetitions like the paper's tables."""
    depths = [len(name) for name in series_names(cell.scenario)]
    estimate, left_out = rmse_changes(errors, depths)
    rows = pd.MultiIndex.from_product(
        [
            [cell.scenario],
            [cell.model],
            [cell.length],
            ["1" if h == 1 else f"1:{h}" for h in cell.horizons],
            level_names(depths),
            METHODS,
        ],
        names=["scenario", "model", "T", "horizon", "level", "method"],
    )
    columns = {"rmse_change_pct": estimate, "se": jackknife_error(left_out)}
    table = {name: np.moveaxis(a, 0, -1).ravel() for name, a in columns.items()}
    return pd.DataFrame(table, rows).reset_index()
