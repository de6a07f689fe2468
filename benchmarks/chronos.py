"""sktime's Chronos-2 as a base model, on a few small cells of the arena.

It needs the package chronos-forecasting, and downloads ``amazon/chronos-2``.
"""

import time

import pandas as pd
from joblib import Memory
from sktime.forecasting.chronos2 import Chronos2Forecaster
from sktime.forecasting.compose import EnsembleForecaster

from sktime_mintit import AutoReconciler, PooledGPForecaster, WLSStructural, reconcile

from .arena import Origin, by_level, cells, over_chronos
from .common import Run, Tables, duration, formatted, geometric_mean

CELLS = ("nsw_offences/48", "aus_deaths/110", "gefcom_load/90")


def _chronos() -> Chronos2Forecaster:
    # The default, bfloat16, is slower on a processor.
    return Chronos2Forecaster("amazon/chronos-2", {"torch_dtype": "float32"})


def points(run: Run) -> Tables:
    """Reconcile with WLSStructural, which needs no residuals and so no backtest."""
    forecast, scores = Memory(run.cache, verbose=0).cache(_forecast), {}
    for cell in cells(run.data, CELLS):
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


def pipelines(run: Run) -> Tables:
    """Run one origin under AutoReconciler, for which the adapter is backtested."""
    (cell,) = cells(run.data, ["aus_deaths/110"])
    origin, rows = cell.origins[-1], {}
    members = [("pooled model", PooledGPForecaster()), ("adapter", _chronos())]
    for name, model in [*members, ("their mean", EnsembleForecaster(members))]:
        start = time.process_time()
        scores = origin.score(origin.fit(AutoReconciler() * model))
        means = by_level([scores]).mean()
        rows[name] = {
            "RMSE": f"{means['rmse']:.1f}",
            "CRPS": f"{means['crps']:.1f}",
            "coverage": f"{means['covered']:.0%}",
            "time": duration(time.process_time() - start),
        }
    yield f"The last origin of {cell.name}, with {len(scores)} series", rows


PARTS = (points, pipelines)
