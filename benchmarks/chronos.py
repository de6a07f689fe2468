"""sktime's Chronos-2 behind AutoReconciler, on a few small cells of the arena.

It needs the package chronos-forecasting, and downloads ``amazon/chronos-2``.
"""

import time
from typing import Any

import pandas as pd
from joblib import Memory
from sktime.forecasting.chronos2 import Chronos2Forecaster
from sktime.forecasting.compose import EnsembleForecaster

from sktime_mintit import AutoReconciler, PooledGPForecaster, WLSStructural, reconcile

from .arena import Origin, by_level, cells, over_chronos
from .common import Run, Tables, duration, formatted, geometric_mean

POINT_CELLS = ("nsw_offences/48", "aus_deaths/110", "gefcom_load/90")
# A pipeline backtests the model, so these have shorter histories.
CELLS = ("nsw_offences/24", "infant_deaths/10", "aus_deaths/60")


def _chronos() -> Chronos2Forecaster:
    # The default, bfloat16, is slower on a processor.
    return Chronos2Forecaster("amazon/chronos-2", {"torch_dtype": "float32"})


def points(run: Run) -> Tables:
    """Reconcile with WLSStructural, which needs no residuals and so no backtest."""
    forecast, scores = Memory(run.cache, verbose=0).cache(_forecast), {}
    for cell in cells(run.data, POINT_CELLS):
        for origin in cell.origins:
            pooled = origin.fit(AutoReconciler() * PooledGPForecaster()).forecaster_
            bases = {"pooled model": pooled.predict(), "adapter": forecast(origin)}
            bases["their mean"] = sum(bases.values()) / 2
            for name, base in bases.items():
                errors = origin.rmse(reconcile(base, WLSStructural()))
                scores.setdefault((name, cell.name), []).append(errors)
    levels = {key: by_level(errors) for key, errors in scores.items()}
    table = over_chronos(pd.concat(levels, names=["method", "cell"]), run.data)
    ratios = table["rmse"].unstack("method")[list(bases)]
    ratios.loc["all"] = geometric_mean(ratios)
    yield "RMSE over that of Chronos-2 with cross-learning", formatted(ratios.T, ".2f")


def _forecast(origin: Origin) -> pd.DataFrame:
    return origin.fit(_chronos()).predict()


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


PARTS = (points, alone, averaged)
