"""sktime's Chronos-2 behind AutoReconciler, on a few small cells of the arena.

It needs the package chronos-forecasting, and downloads ``amazon/chronos-2``.
"""

import time
from typing import Any

import pandas as pd
from sktime.forecasting.chronos2 import Chronos2Forecaster
from sktime.forecasting.compose import EnsembleForecaster

from sktime_mintit import AutoReconciler, PooledGPForecaster

from .arena import by_level, cells, over_chronos
from .common import Run, Tables, duration, geometric_mean

CELLS = ("nsw_offences/24", "infant_deaths/10", "aus_deaths/60")


def _chronos() -> Chronos2Forecaster:
    # The default, bfloat16, is slower on a processor.
    return Chronos2Forecaster("amazon/chronos-2", {"torch_dtype": "float32"})


def alone(run: Run) -> Tables:
    return _scores(run, "pretrained", _chronos())


def averaged(run: Run) -> Tables:
    members = [("pooled", PooledGPForecaster()), ("chronos", _chronos())]
    yield from _scores(run, "pooled", PooledGPForecaster())
    yield from _scores(run, "their mean", EnsembleForecaster(members))


def _scores(run: Run, name: str, model: Any) -> Tables:
    scores, elapsed = {}, []
    for cell in cells(run.data, CELLS):
        start, pipe = time.process_time(), AutoReconciler() * model
        scores[name, cell.name] = by_level([x.score(x.fit(pipe)) for x in cell.origins])
        elapsed.append((time.process_time() - start) / len(cell.origins))
    table = over_chronos(pd.concat(scores, names=["method", "cell"]), run.data).loc[
        name
    ]
    row = {
        **{cell: f"{ratio:.2f}" for cell, ratio in table["crps"].items()},
        "CRPS": f"{geometric_mean(table['crps']):.2f}",
        "RMSE": f"{geometric_mean(table['rmse']):.2f}",
        "coverage": f"{table['covered'].mean():.0%}",
        "time an origin": duration(sum(elapsed) / len(elapsed)),
    }
    yield "Scores over those of Chronos-2 with cross-learning", {name: row}


PARTS = (alone, averaged)
