"""sktime's Chronos-2 behind AutoReconciler, on a few small cells of the arena.

It needs the package chronos-forecasting, and downloads ``amazon/chronos-2``.
"""

import time

import pandas as pd
from sktime.forecasting.chronos2 import Chronos2Forecaster
from sktime.forecasting.compose import EnsembleForecaster

from sktime_mintit import AutoReconciler, PooledGPForecaster

from .arena import by_level, cells, over_chronos
from .common import Run, Tables, duration, geometric_mean

CELLS = ("infant_deaths/20", "nsw_offences/48", "aus_deaths/110", "gefcom_load/90")


def accuracy(run: Run) -> Tables:
    chronos, pooled = Chronos2Forecaster("amazon/chronos-2"), PooledGPForecaster()
    models = {
        "pooled model": pooled,
        "Chronos-2, reconciled": chronos,
        "their mean": EnsembleForecaster([("pooled", pooled), ("chronos", chronos)]),
    }
    scores, elapsed = {}, dict.fromkeys(models, 0.0)
    chosen = [cell for cell in cells(run.data) if cell.name in CELLS]
    for cell in chosen:
        for name, model in models.items():
            start = time.process_time()
            pipe = AutoReconciler() * model
            scores[name, cell.name] = by_level(
                [x.score(x.fit(pipe)) for x in cell.origins]
            )
            elapsed[name] += (time.process_time() - start) / len(cell.origins)
    table = over_chronos(pd.concat(scores, names=["method", "cell"]), run.data)
    rows = {}
    for name in models:
        own = table.loc[name]
        rows[name] = {
            **{cell: f"{ratio:.2f}" for cell, ratio in own["crps"].items()},
            "CRPS": f"{geometric_mean(own['crps']):.2f}",
            "RMSE": f"{geometric_mean(own['rmse']):.2f}",
            "coverage": f"{own['covered'].mean():.0%}",
            "time a fit": duration(elapsed[name] / len(chosen)),
        }
    yield "Scores over those of Chronos-2 on its own", rows


PARTS = (accuracy,)
