"""sktime's Chronos-2 as a base model, on a few small cells of the arena.

It needs the package chronos-forecasting, and downloads ``amazon/chronos-2``.
"""

import time
from typing import Any

import pandas as pd
from sktime.forecasting.chronos2 import Chronos2Forecaster
from sktime.forecasting.compose import EnsembleForecaster

from sktime_mintit import AutoReconciler, PooledGPForecaster, WLSStructural

from .arena import by_level, cells, over_chronos
from .common import Run, Tables, duration, geometric_mean, seconds

CELLS = ("nsw_offences/48", "aus_deaths/110", "gefcom_load/90")


def _chronos() -> Chronos2Forecaster:
    # The default, bfloat16, is slower on most processors.
    return Chronos2Forecaster("amazon/chronos-2", {"torch_dtype": "float32"})


def alone(run: Run) -> Tables:
    return _scores(run, "Chronos-2", _chronos())


def averaged(run: Run) -> Tables:
    members = [("pooled", PooledGPForecaster()), ("chronos", _chronos())]
    yield from _scores(run, "the pooled model", PooledGPForecaster())
    yield from _scores(run, "their mean", EnsembleForecaster(members))


def _scores(run: Run, name: str, model: Any) -> Tables:
    """Score point forecasts under WLSStructural, which needs no residuals."""
    scores, elapsed, n_series = {}, 0.0, 0
    for cell in cells(run.data, CELLS):
        start = time.process_time()
        fits = [origin.fit(WLSStructural() * model) for origin in cell.origins]
        errors = [x.rmse(fit) for x, fit in zip(cell.origins, fits, strict=True)]
        elapsed += time.process_time() - start
        n_series += sum(map(len, errors))
        scores[name, cell.name] = by_level(errors)
    table = over_chronos(pd.concat(scores, names=["method", "cell"]), run.data)
    ratios = table.loc[name, "rmse"]
    row = {cell: f"{x:.2f}" for cell, x in ratios.items()}
    row["all"] = f"{geometric_mean(ratios):.2f}"
    row["time a series"] = duration(elapsed / n_series)
    yield "RMSE over that of Chronos-2 with cross-learning", {name: row}


def with_residuals(run: Run) -> Tables:
    """Time one origin under AutoReconciler, for which the model is backtested."""
    (cell,) = cells(run.data, ["aus_deaths/110"])
    origin = cell.origins[-1]
    pipe = AutoReconciler() * _chronos()
    elapsed = seconds(lambda: origin.score(origin.fit(pipe)), 1)
    n_series = origin.y.index.droplevel(-1).nunique()
    row = {"time a series": duration(elapsed / n_series)}
    yield "Forecasts and quantiles", {"`AutoReconciler() * chronos`": row}


PARTS = (alone, averaged, with_residuals)
