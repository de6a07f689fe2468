"""Rerun Table 11.2 of Forecasting: Principles and Practice, 3rd edition."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sktime.forecasting.statsforecast import StatsForecastAutoETS

from benchmarks.common import RECONCILERS, markdown
from benchmarks.real_data import load_whole
from sktime_mintit import MinTShrink, add_totals, reconcile
from sktime_mintit.frames._keys import TOTAL

# Whether state, region and purpose are named.
LEVELS = {
    "Total": (False, False, False),
    "Purpose": (False, False, True),
    "State": (True, False, False),
    "Regions": (True, True, False),
    "Bottom": (True, True, True),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.tourism", None, __doc__)
    parser.add_argument("data", type=Path, help="folder with tourism_quarterly.csv")
    y = add_totals(load_whole("tourism_quarterly", parser.parse_args().data), "purpose")
    train = y[y.index.get_level_values("date") <= "2015Q4"]
    pipe = (MinTShrink() * StatsForecastAutoETS(4)).set_params(progress=True)
    base = pipe.fit(train, fh=np.arange(1, 9)).forecaster_.predict()
    leaves = base[base.index.to_frame().iloc[:, :3].ne(TOTAL).all(axis=1)]
    forecasts = {"base": base, "bottom-up": add_totals(leaves, "purpose")}
    for name, make in RECONCILERS.items():
        forecasts[name] = reconcile(base, make(), pipe.forecaster_.residuals_)

    history = train["value"].unstack()
    naive_error = history.diff(4, axis=1).abs().mean(axis=1)
    named = history.index.to_frame() != TOTAL
    members = {name: (named == marks).all(axis=1) for name, marks in LEVELS.items()}
    members[f"All {len(history)} series"] = pd.Series(True, history.index)
    scores = {"RMSE": {}, "MASE": {}}
    for name, forecast in forecasts.items():
        errors = (forecast - y)["value"].dropna().unstack()
        scores["RMSE"][name] = np.sqrt((errors**2).mean(axis=1))
        scores["MASE"][name] = errors.abs().mean(axis=1) / naive_error
    for metric, by_method in scores.items():
        rows = {
            level: {name: f"{x[marks].mean():.2f}" for name, x in by_method.items()}
            for level, marks in members.items()
        }
        print(markdown(metric, rows))


if __name__ == "__main__":
    main()
