"""Run every data set through a pipeline as it is, and check published forecasts."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sktime.forecasting.statsforecast import StatsForecastAutoETS
from sktime.split import SingleWindowSplitter

from benchmarks.common import RECONCILERS, Rows, markdown
from benchmarks.real_data import DATA_SETS, load_whole, read_edges
from sktime_mintit import (
    AutoReconciler,
    MinTShrink,
    WLSVariance,
    compare_reconcilers,
    from_edges,
    reconcile,
)
from sktime_mintit.evaluation import incoherence

N_HELD_OUT = 4


def run_as_is(name: str, folder: Path) -> dict[str, str]:
    """Fit ETS to the whole history but its last dates, and try every reconciler."""
    y = load_whole(name, folder)
    dates = y.index.get_level_values(-1)
    train = y[dates <= dates.max() - N_HELD_OUT]
    model = StatsForecastAutoETS(DATA_SETS[name].period, model="AAA", damped=True)
    fh = list(range(1, N_HELD_OUT + 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = compare_reconcilers(
            model,
            y,
            SingleWindowSplitter(fh),
            {method: make() for method, make in RECONCILERS.items()},
            progress=False,
        )
        result = (AutoReconciler() * model).fit(train).predict(fh)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"{name}: {message}")
    changes = table[table["level"] != "all"].groupby("method")["change"].mean()
    return {
        "series": str(len(result) // N_HELD_OUT),
        "dates": str(dates.nunique()),
        "finite": str(np.isfinite(result.to_numpy()).all()),
        "largest gap": f"{incoherence(result)['percent'].max():.0e}%",
        **{method: f"{changes[method]:+.1f}" for method in RECONCILERS},
    }


def published_gdp(folder: Path) -> Rows:
    """Reconcile the last window of Athanasopoulos et al. from their base forecasts."""
    forecasts = pd.read_csv(folder / "ausgdp_income_ref_forecasts.csv")
    residuals = pd.read_csv(folder / "ausgdp_income_ref_residuals.csv")
    edges = read_edges("ausgdp_income", folder)
    last = forecasts[forecasts["train_length"] == forecasts["train_length"].max()]
    rows = {}
    for model, part in last.groupby("model"):
        columns = ["series", "date", "base", "wls_var", "mint_shrink"]
        published = from_edges(part[columns], edges)
        own = residuals.loc[residuals["model"] == model, ["series", "date", "value"]]
        errors = from_edges(own, edges)["value"].rename("base")
        rows[model] = {}
        for column, method in (("wls_var", WLSVariance), ("mint_shrink", MinTShrink)):
            ours = reconcile(published["base"], method(), errors)
            miss = (ours / published[column] - 1).abs().max()
            rows[model][method.__name__] = f"{miss:.0e}"
    return rows


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.real_runs", None, __doc__)
    parser.add_argument("data", type=Path, help="folder of the data sets")
    parser.add_argument("--only", nargs="*", choices=DATA_SETS, default=DATA_SETS)
    args = parser.parse_args()
    title = "Largest relative difference from the published Australian GDP forecasts"
    print(markdown(title, published_gdp(args.data)))
    rows = {name: run_as_is(name, args.data) for name in args.only}
    print(markdown("Each data set as it is, and changes in RMSE (%)", rows))


if __name__ == "__main__":
    main()
