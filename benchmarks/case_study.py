"""The protocol of the paper's case study, on 124 monthly series of US employment."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib import Memory
from statsforecast.models import AutoARIMA, AutoETS
from tqdm import tqdm

from sktime_mintit import GPRForecaster
from sktime_mintit.study._scoring import (
    METHODS,
    apply_methods,
    jackknife_error,
    rmse_changes,
)

from .common import Run, Tables, depths
from .data import load, residuals_of, to_long
from .study import count_sweeps, summarize_sweeps

PERIOD, N_ORIGINS, REFIT_EVERY = 12, 68, 24


def employment(run: Run) -> Tables:
    y = load("us_employment", run.data, True)["value"].unstack().sort_index(axis=1)
    n_origins, levels = run.size(N_ORIGINS, 2), depths(y.index)
    paths = [
        np.atleast_1d(key)[:n].tolist() for key, n in zip(y.index, levels, strict=True)
    ]
    is_leaf = np.array([all(x[:-1] != path for x in paths if x) for path in paths])
    roll, rows = Memory(run.cache, verbose=0).cache(_roll), {}
    for model in run.size(("ETS", "ARIMA", "GPR"), ("ETS", "GPR")):
        rolled = [roll(model, x, n_origins) for x in tqdm(y.to_numpy(), disable=None)]
        errors, sweeps = [], []
        for origin, stop in enumerate(range(y.shape[1] - n_origins, y.shape[1])):
            table = pd.DataFrame([x[origin] for x in rolled], y.index, y.columns)
            base, residuals = (
                to_long(table.iloc[:, [stop]]),
                to_long(table.iloc[:, :stop]),
            )
            forecasts = apply_methods(base, residuals, is_leaf)
            errors.append((forecasts - y.iloc[:, stop].to_numpy()) ** 2)
            sweeps += count_sweeps(base, residuals)
        change, left_out = rmse_changes(np.array(errors), levels)
        figures = zip(METHODS, change, jackknife_error(left_out), strict=True)
        rows[model] = {m: f"{x[-1]:.1f} ± {se[-1]:.1f}" for m, x, se in figures}
        yield f"The paper's Algorithm 1, under {model}", summarize_sweeps(sweeps)
    yield "Change in RMSE (%) over all series", rows


def _roll(model: str, y: np.ndarray, n_origins: int) -> np.ndarray:
    """Return a row per origin: the residuals before it, and its one-step forecast."""
    rows = np.full((n_origins, len(y)), np.nan)
    start = np.flatnonzero(~np.isnan(y))[0]
    histories = [y[start:stop] for stop in range(len(y) - n_origins, len(y))]
    with warnings.catch_warnings(record=True):
        for row, values in zip(rows, _one_step(model, histories), strict=True):
            row[start : start + len(values)] = values
    return rows


def _one_step(model: str, histories: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Between refits a model keeps its parameters, but sees each new value."""
    for origin, y in enumerate(histories):
        refit = origin % REFIT_EVERY == 0
        if model == "GPR":
            if refit:
                fitted = GPRForecaster(sp=PERIOD).fit(pd.Series(y))
            else:
                fitted.update(pd.Series(y)[-1:], update_params=False)
            means = fitted.predict(np.arange(1 - len(y), 2)).to_numpy()
            yield np.append(y - means[:-1], means[-1])
            continue
        if refit:
            # On long series, R's auto.arima also approximates the likelihood.
            arima = AutoARIMA(season_length=PERIOD, approximation=True)
            fitted = (AutoETS(PERIOD) if model == "ETS" else arima).fit(y)
        result = fitted.forward(y, 1, fitted=True)
        yield np.append(residuals_of(fitted, y - result["fitted"]), result["mean"])


PARTS = (employment,)
