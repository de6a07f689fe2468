"""Accuracy, interval coverage and cost of GPRForecaster on the study's series."""

import time

import numpy as np
import pandas as pd

from sktime_mintit import GPRForecaster
from sktime_mintit.study._scenarios import SCENARIOS, draw

FH = [1, 2, 3, 4]


def measure(scenario: str, n_dates: int) -> dict[str, float]:
    series = np.vstack([draw(scenario, n_dates + 4, 2, rep)[7:] for rep in range(25)])
    errors, naive_errors, residuals, hits, seconds = [], [], [], [], 0.0
    sp = SCENARIOS[scenario].sp
    for values in series:
        y, future = pd.Series(values[:-4]), values[-4:]
        start = time.process_time()
        forecaster = GPRForecaster(sp=sp).fit(y)
        errors.append(future - forecaster.predict(FH).to_numpy())
        seconds += time.process_time() - start
        naive_errors.append(future - np.resize(values[-4 - sp : -4], 4))
        residuals.append(forecaster.predict_residuals(y))
        lower, upper = forecaster.predict_interval(FH, coverage=0.9).to_numpy().T
        hits.append((lower <= future) & (future <= upper))
    return {
        "RMSE / naive": rms(errors) / rms(naive_errors),
        "residual / one-step RMSE": rms(residuals) / rms(np.array(errors)[:, 0]),
        "90% coverage": np.mean(hits),
        "ms": 1000 * seconds / len(series),
    }


def rms(errors: list | np.ndarray) -> float:
    return np.sqrt(np.nanmean(np.square(errors)))


if __name__ == "__main__":
    results = {
        (scenario, n_dates): measure(scenario, n_dates)
        for scenario in ("correlation", "smoothing", "seasonality")
        for n_dates in (8, 24, 60)
    }
    print(pd.DataFrame(results).T.round(2).to_string())
