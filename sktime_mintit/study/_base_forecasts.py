"""Base forecasts of one repetition, and the files that let a run resume."""

import hashlib
import os
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sktime_mintit.forecasters._gpr_model import GaussianAutoregression, default_lags
from sktime_mintit.models._startup import arima_startup
from sktime_mintit.study._scenarios import SCENARIOS, draw, horizons

MODELS = ("ETS", "ARIMA", "GPR")


class Cell(NamedTuple):
    """The settings that decide the data and the fits of each repetition."""

    scenario: str
    model: str
    length: int
    seed: int

    @property
    def horizons(self) -> tuple[int, int, int]:
        """Give the horizons scored; the last is the number of dates held out."""
        return horizons(self.scenario, self.model, self.length)


class BaseForecasts(NamedTuple):
    """Arrays of series by dates."""

    forecasts: np.ndarray
    residuals: np.ndarray
    actuals: np.ndarray


def _statsforecast_model(model: str, sp: int) -> Any:
    """Make statsforecast's automatic ETS or ARIMA model."""
    try:
        from statsforecast.models import AutoARIMA, AutoETS
    except ImportError as error:
        raise ImportError(
            f"The study's {model} model needs statsforecast: "
            "pip install 'sktime-mintit[fast]'. GPR runs without it."
        ) from error
    return {"ETS": AutoETS, "ARIMA": AutoARIMA}[model](season_length=sp)


def fit_series(
    model: str, y: np.ndarray, sp: int, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the forecasts and the one-step residuals, NaN where there is none."""
    if model == "GPR":
        # GPRForecaster's numbers, without the cost of sktime's checks on each series.
        process = GaussianAutoregression(default_lags(len(y), sp), sp)
        process.fit(y, np.empty((len(y), 0)))
        return process.forecast(np.empty((n_steps, 0))), y - process.leave_one_out()[0]

    forecaster = _statsforecast_model(model, sp)
    with warnings.catch_warnings(record=True):
        # The search tries many candidates, and complains about those that it rejects.
        warnings.simplefilter("ignore")
        forecaster.fit(y)
    residuals = y - forecaster.predict_in_sample()["fitted"]
    if model == "ARIMA":
        residuals[: arima_startup(forecaster.model_["arma"])] = np.nan
    return forecaster.predict(n_steps)["mean"], residuals


def fit_repetition(cell: Cell, repetition: int) -> BaseForecasts:
    """Simulate a hierarchy and forecast each of its series on its own."""
    values = draw(cell.scenario, cell.length, cell.seed, repetition)
    n_steps, sp = cell.horizons[-1], SCENARIOS[cell.scenario].sp
    train, actuals = values[:, :-n_steps], values[:, -n_steps:]
    forecasts, residuals = np.empty_like(actuals), np.full_like(train, np.nan)
    for row, series in enumerate(train):
        seen = ~np.isnan(series)
        forecasts[row], residuals[row, seen] = fit_series(
            cell.model, series[seen], sp, n_steps
        )
    return BaseForecasts(forecasts, residuals, actuals)


def cell_folder(store: Path, cell: Cell) -> Path:
    """Name the folder of a cell's repetitions.

    The name ends in a digest of a sample of the data and of a sample fit, so that
    files written by a different generator or model are not taken up.
    """
    values = draw(cell.scenario, cell.length, cell.seed, 0)
    n_steps, sp = cell.horizons[-1], SCENARIOS[cell.scenario].sp
    sample_fit = fit_series(cell.model, values[0, :-n_steps], sp, n_steps)
    digest = hashlib.sha256()
    digest.update(
        version("scikit-learn" if cell.model == "GPR" else "statsforecast").encode()
    )
    for array in (values, *sample_fit):
        digest.update(" ".join(f"{value:.4f}" for value in array.ravel()).encode())
    name = f"{cell.scenario}-{cell.model}-{cell.length}-seed{cell.seed}"
    return store / f"{name}-{digest.hexdigest()[:10]}"


def load_or_fit(cell: Cell, repetition: int, folder: Path | None) -> BaseForecasts:
    """Read a repetition from the folder, or else fit it and leave it there."""
    if folder is None:
        return fit_repetition(cell, repetition)
    path = folder / f"{repetition}.npz"
    if path.exists():
        with np.load(path) as arrays:
            return BaseForecasts(**arrays)
    base = fit_repetition(cell, repetition)
    # An interruption must not leave half a file under the final name.
    folder.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.part")
    with partial.open("wb") as file:
        np.savez(file, **base._asdict())
    partial.replace(path)
    return base
