"""Look for the causes of gaps to the paper, by changing one thing at a time.

Each probe is scored beside the study itself on the same repetitions. None of them
feeds back into the study. The probe "r_ets" needs Rscript with the package forecast.
"""

import argparse
import io
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.study.cells import SEED
from benchmarks.study.score import tabulate
from sktime_mintit.study._base_forecasts import (
    BaseForecasts,
    Cell,
    cell_folder,
    load_or_fit,
)
from sktime_mintit.study._models import fit_series
from sktime_mintit.study._processes import LARGE_NOISE, cancelling_noise
from sktime_mintit.study._scenarios import SCENARIOS, draw, series_names
from sktime_mintit.study._scoring import METHODS, squared_errors

# Reads a series per line; writes its forecasts and then its residuals.
R_ETS = """
suppressMessages(library(forecast))
settings <- as.integer(commandArgs(TRUE))
input <- file("stdin")
for (line in readLines(input)) {
  y <- scan(text = line, quiet = TRUE, na.strings = "nan")
  fit <- ets(ts(y[!is.na(y)], frequency = settings[1]))
  y[!is.na(y)] <- residuals(fit, type = "response")
  cat(forecast(fit, h = settings[2], PI = FALSE)$mean, y, fill = 1e5)
}
"""


def r_ets(cell: Cell, train: np.ndarray) -> np.ndarray:
    """Fit the paper's own ETS implementation."""
    text = io.StringIO()
    np.savetxt(text, train)
    settings = [str(SCENARIOS[cell.scenario].sp), str(cell.horizons[-1])]
    output = subprocess.check_output(
        ["Rscript", "-e", R_ETS, *settings], input=text.getvalue(), text=True
    )
    return np.loadtxt(io.StringIO(output.replace("NA", "nan")))


def no_season(cell: Cell, train: np.ndarray) -> np.ndarray:
    """Do not tell the model that the data are quarterly."""
    return np.array(
        [np.concatenate(fit_series(cell.model, y, 1, cell.horizons[-1])) for y in train]
    )


def more_noise(data: np.ndarray) -> np.ndarray:
    """Give the noise of "large" 25 times its variance, which is that of "smoothing"."""
    names, rng = series_names("large"), np.random.default_rng(SEED)
    summing = np.array([[x.startswith(name) for x in names[-384:]] for name in names])
    noise = [cancelling_noise(rng, LARGE_NOISE, 384, data.shape[-1]) for _ in data]
    return data + np.sqrt(24) * (summing @ np.array(noise))


# Probe: how its series are fitted. "large" has no season anyway.
PROBES = {"r_ets": r_ets, "no_season": no_season, "more_noise": no_season}


def probe_forecasts(probe: str, cell: Cell, reps: int) -> list[BaseForecasts]:
    n_steps = cell.horizons[-1]
    data = np.array([draw(cell.scenario, cell.length, SEED, i) for i in range(reps)])
    if probe == "more_noise":
        data = more_noise(data)
    train = data[..., :-n_steps].reshape(-1, cell.length - n_steps)
    fits = PROBES[probe](cell, train).reshape(data.shape)
    return [
        BaseForecasts(fit[:, :n_steps], fit[:, n_steps:], values[:, -n_steps:])
        for fit, values in zip(fits, data, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "store", type=Path, help="folder that benchmarks.study.fit has filled"
    )
    parser.add_argument("probe", choices=PROBES)
    parser.add_argument("scenario", choices=SCENARIOS)
    parser.add_argument("length", type=int)
    parser.add_argument("reps", type=int)
    parser.add_argument("--model", choices=["ETS", "ARIMA"], default="ETS")
    args = parser.parse_args()
    if args.probe == "r_ets" and args.model != "ETS":
        parser.error("r_ets stands in for ETS only.")
    if args.probe == "no_season" and args.scenario != "seasonality":
        parser.error("no_season applies to the scenario seasonality only.")
    if args.probe == "more_noise" and args.scenario != "large":
        parser.error("more_noise applies to the scenario large only.")

    cell = Cell(args.scenario, args.model, args.length, SEED)
    folder = cell_folder(args.store, cell)
    runs = {
        "study": [load_or_fit(cell, rep, folder) for rep in range(args.reps)],
        args.probe: probe_forecasts(args.probe, cell, args.reps),
    }
    tables = {
        name: tabulate(cell, np.array([squared_errors(cell, b) for b in bases]), False)
        for name, bases in runs.items()
    }
    table = pd.concat(tables).query("horizon == 'all' and level == 'average'")
    print(table[[*METHODS, "MinT_se", "MinTit_g_se", "base_rmse"]].round(1).to_string())


if __name__ == "__main__":
    main()
