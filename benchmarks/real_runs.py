"""Run every data set through a pipeline as it is, and check published forecasts."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sktime.forecasting.statsforecast import StatsForecastAutoETS

from benchmarks.common import RECONCILERS, Rows, markdown
from benchmarks.real_data import DATA_SETS, load_whole, read_edges
from sktime_mintit import (
    AutoReconciler,
    MinTShrink,
    WLSVariance,
    add_totals,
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
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pipe = (AutoReconciler() * model).fit(train, fh=fh)
        results = [pipe.predict()]
    elapsed = time.perf_counter() - start
    base = pipe.forecaster_.predict()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        residuals = pipe.forecaster_.residuals_
        results += [reconcile(base, make(), residuals) for make in RECONCILERS.values()]
        gap = max(incoherence(add_totals(r))["percent"].max() for r in results) / 100
    for warning in caught:
        print(f"{name}: {warning.message}")
    errors = [((r - y) ** 2).dropna().mean().iloc[0] ** 0.5 for r in (base, results[0])]
    return {
        "series": str(len(results[0]) // N_HELD_OUT),
        "dates": str(dates.nunique()),
        "finite": str(all(np.isfinite(r.to_numpy()).all() for r in results)),
        "largest relative gap": f"{gap:.0e}",
        "warnings": str(len(caught)),
        "Auto, change in RMSE": f"{errors[1] / errors[0] - 1:+.1%}",
        "seconds": f"{elapsed:.0f}",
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
    print(markdown("Each data set as it is", rows))


if __name__ == "__main__":
    main()
