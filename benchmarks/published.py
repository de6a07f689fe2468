"""Protocols that others have published figures for."""

import numpy as np
import pandas as pd
from sktime.forecasting.statsforecast import StatsForecastAutoETS

from sktime_mintit import (
    AutoReconciler,
    MinTShrink,
    PooledGPForecaster,
    WLSVariance,
    add_totals,
    from_edges,
    reconcile,
)

from .common import RECONCILERS, TOTAL, Run, Tables, formatted
from .data import load

# hierarchicalforecast's name: the data set, its horizon, and a level that is crossed.
STANDARD = {
    "Labour": ("labour", 12, None),
    "TourismSmall": ("tourism_small", 4, None),
    "TourismLarge": ("visitor_nights_monthly", 12, "purpose"),
    "Wiki2": ("wiki2", 7, None),
}


def standard(run: Run) -> Tables:
    """Follow experiments/hierarchical_baselines of hierarchicalforecast."""
    alphas, scores = np.arange(1, 100) / 100, {}
    for title, (name, horizon, crossed) in STANDARD.items():
        y = add_totals(load(name, run.data), crossed)
        # The protocol leaves out the pandemic.
        y = y[y.index.get_level_values("date").year < 2020]
        dates = y.index.get_level_values("date")
        ahead = dates > dates.max() - horizon
        train, actual = y[~ahead], y[ahead].to_numpy()
        pipe = AutoReconciler() * PooledGPForecaster()
        pipe.fit(train, fh=np.arange(1, horizon + 1))
        row = scores[f"{title} ({len(actual) // horizon} series)"] = {}
        for label, model in (("reconciled", pipe), ("base", pipe.forecaster_)):
            quantiles = model.predict_quantiles(alpha=alphas.tolist())
            misses = actual - quantiles.reindex(y.index[ahead]).to_numpy()
            loss = (misses * (alphas - (misses < 0))).mean()
            row[label] = 2 * loss / np.abs(actual).mean()
    yield "Scaled CRPS of all series", formatted(pd.DataFrame(scores).T, ".4f")


def textbook(run: Run) -> Tables:
    """Follow Table 11.2 of Forecasting: Principles and Practice, 3rd edition."""
    y = add_totals(load("tourism_quarterly", run.data), "purpose")
    train = y[y.index.get_level_values("date") <= "2015Q4"]
    pipe = (MinTShrink() * StatsForecastAutoETS(4)).fit(train, fh=np.arange(1, 9))
    base = pipe.forecaster_.predict()
    leaves = base[base.index.to_frame().iloc[:, :-1].ne(TOTAL).all(axis=1)]
    forecasts = {"base": base, "bottom-up": add_totals(leaves, "purpose")}
    for name, make in RECONCILERS.items():
        forecasts[name] = reconcile(base, make(), pipe.forecaster_.residuals_)
    rmse = pd.DataFrame(
        {
            name: ((x - y)["value"].dropna().unstack() ** 2).mean(axis=1) ** 0.5
            for name, x in forecasts.items()
        }
    )
    named = rmse.index.to_frame() != TOTAL
    levels = named.apply(lambda row: " x ".join(row.index[row]) or "total", axis=1)
    table = pd.concat([rmse.groupby(levels).mean(), rmse.mean().to_frame("all").T])
    yield "RMSE of Australian tourism", formatted(table, ".2f")


def gdp(run: Run) -> Tables:
    """Reconcile the last window of Athanasopoulos et al. from their base forecasts."""
    forecasts, residuals, edges = (
        pd.read_csv(run.data / f"ausgdp_income_{part}.csv")
        for part in ("ref_forecasts", "ref_residuals", "edges")
    )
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
    yield "Largest relative difference from the published forecasts of GDP", rows


PARTS = (standard, textbook, gdp)
