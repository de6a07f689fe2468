"""Run the repetitions of one scenario, model and length."""

from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from sktime_mintit._checks import check_count
from sktime_mintit.study._base_forecasts import MODELS, Cell, cell_folder, load_or_fit
from sktime_mintit.study._scenarios import check_scenario
from sktime_mintit.study._scoring import squared_errors, summarize

# Four dates are held out, and the base models need eight.
_SHORTEST = 12


def run_study(
    scenario: str,
    model: str,
    length: int,
    *,
    reps: int = 100,
    seed: int = 1,
    n_jobs: int = 1,
    store: str | Path | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Compare the six methods of Steinmeister and Pauly on simulated hierarchies.

    Parameters
    ----------
    scenario : str
        One of the scenarios of `simulate`.
    model : {"ETS", "ARIMA", "GPR"}
        The base model. The first two need statsforecast.
    length : int
        Number of dates, 12 or more, including the 4 to 8 that are held out.
    reps : int, default=100
        Number of hierarchies simulated.
    seed : int, default=1
        Seed of the study, zero or more.
    n_jobs : int, default=1
        Number of processes; -1 for one per core. It does not affect the result.
    store : str or pathlib.Path, optional
        Folder that keeps each repetition's base forecasts. A run that finds them
        there does not fit them again. Different studies can share a folder.
    progress : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    pandas.DataFrame
        The columns ``scenario``, ``model``, ``T``, ``horizon``, ``level``,
        ``method``, ``rmse_change_pct`` (against the base forecasts; lower is better)
        and ``se``, its Monte Carlo standard error (NaN for a single repetition).
        The level ``average`` pools the errors of all series.

    Examples
    --------
    >>> from sktime_mintit.study import run_study
    >>> results = run_study("smoothing", "GPR", 15, reps=3)
    >>> results["method"].unique().tolist()
    ['MinT', 'WLS_s', 'WLS_v', 'BU', 'MinTit_g', 'MinTit_l']
    """
    check_count("length", length, _SHORTEST)
    check_scenario(scenario, length)
    if model not in MODELS:
        raise ValueError(f"model must be one of {', '.join(MODELS)}, not {model!r}.")
    check_count("reps", reps, 1)
    check_count("seed", seed, 0)
    if n_jobs != -1:
        check_count("n_jobs", n_jobs, 1)

    cell = Cell(scenario, model, length, seed)
    folder = None if store is None else cell_folder(Path(store).absolute(), cell)
    errors = Parallel(n_jobs, return_as="generator")(
        delayed(_run_repetition)(cell, repetition, folder) for repetition in range(reps)
    )
    label = f"{scenario}, {model}, T={length}"
    shown = tqdm(errors, label, total=reps, unit="rep", disable=not progress)
    return summarize(cell, np.array(list(shown)))


def _run_repetition(cell: Cell, repetition: int, folder: Path | None) -> np.ndarray:
    return squared_errors(cell, load_or_fit(cell, repetition, folder))
