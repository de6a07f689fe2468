"""The simulations of Steinmeister and Pauly, in every scenario, model and length.

Paired differences need each repetition's errors, so this uses the study's private
parts. ``--data`` is a folder with the paper's tables in ``results.csv``.
"""

import io
import subprocess
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

from sktime_mintit import MinTitReconciler, reconcile
from sktime_mintit.study._base_forecasts import (
    MODELS,
    BaseForecasts,
    Cell,
    cell_folder,
    fit_series,
    load_or_fit,
)
from sktime_mintit.study._processes import LARGE_NOISE, cancelling_noise
from sktime_mintit.study._scenarios import SCENARIOS, draw, series_names, to_frame
from sktime_mintit.study._scoring import (
    METHODS,
    jackknife_error,
    rmse_changes,
    squared_errors,
)

from .common import Rows, Run, Tables, formatted

SEED = 1
REPETITIONS = {"ETS": 1000, "ARIMA": 100, "GPR": 200}
PAIRED = "MinTit_g minus MinT"
SHOWN = ["WLS_s", "WLS_v", "MinT", "MinTit_g", "MinTit_l"]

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
PROBES = [
    ("R's ets", Cell("correlation", "ETS", 30, SEED), 400),
    ("R's ets", Cell("degenerate", "ETS", 30, SEED), 400),
    ("R's ets", Cell("degenerate", "ETS", 60, SEED), 400),
    ("no season", Cell("seasonality", "ETS", 60, SEED), 200),
    ("no season", Cell("seasonality", "ARIMA", 60, SEED), 30),
    ("more noise", Cell("large", "ETS", 30, SEED), 15),
]


def results(run: Run) -> Tables:
    by_cell = {cell[:3]: _changes(cell, bases) for cell, bases in _fitted(run)}
    cells = pd.concat(by_cell, names=["scenario", "model", "T", "method"])
    cells.to_csv(run.out / "study.csv", float_format="%.2f")
    # The lengths have independent repetitions.
    groups = cells.groupby(["model", "scenario", "method"], sort=False)
    table = groups.agg({"change": "mean", "se": lambda x: np.linalg.norm(x) / len(x)})
    paper = pd.read_csv(run.data / "results.csv", dtype={"T": str})
    paper = paper.query("level == 'average' and T != 'all'")
    table["paper"] = paper.groupby(table.index.names)["rmse_change_pct"].mean()
    rows: dict[str, dict[str, str]] = {}
    for (model, scenario, method), (change, se, theirs) in table.iterrows():
        text = f"{change:.1f} ± {se:.1f}" + f" ({theirs:.1f})" * (method != PAIRED)
        rows.setdefault(f"{model}, {scenario}", {})[method] = text
    _draw(table).savefig(run.out / "study.png", dpi=100)
    yield "Change in RMSE (%), with the paper's in brackets", rows


def _fitted(run: Run, most: int = 1000) -> Iterator[tuple[Cell, list[BaseForecasts]]]:
    cells = [
        Cell(scenario, model, length, SEED)
        for model in MODELS
        for scenario, spec in SCENARIOS.items()
        for length in spec.lengths
    ]
    for cell in tqdm(run.size(cells, cells[:1]), unit="cell", disable=None):
        count = REPETITIONS[cell.model]
        count = max(10, count // 20) if cell.scenario == "large" else count
        yield cell, _bases(run, cell, min(count, run.size(most, 2)))


def _bases(run: Run, cell: Cell, count: int) -> list[BaseForecasts]:
    folder = cell_folder(run.cache, cell)
    return [load_or_fit(cell, repetition, folder) for repetition in range(count)]


def _changes(cell: Cell, bases: list[BaseForecasts]) -> pd.DataFrame:
    """Return each method's change in RMSE over all series, averaged over horizons."""
    errors = np.array([squared_errors(cell, base) for base in bases])
    depths = [len(name) for name in series_names(cell.scenario)]
    estimate, left_out = rmse_changes(errors, depths)
    changes = np.concatenate([estimate[None], left_out])[..., -1].mean(axis=-1)
    table = pd.DataFrame(changes, columns=METHODS)
    table[PAIRED] = table["MinTit_g"] - table["MinT"]
    return pd.DataFrame(
        {"change": table.loc[0], "se": jackknife_error(table[1:].values)}
    )


def _draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    panels = figure.subplots(len(MODELS), len(SCENARIOS), sharex="row", sharey=True)
    for (model, scenario), part in table.groupby(["model", "scenario"]):
        change, se, paper = part.droplevel([0, 1]).loc[SHOWN].to_numpy().T
        panel = panels[MODELS.index(model), list(SCENARIOS).index(scenario)]
        panel.axvline(0, color="0.3", linewidth=0.8)
        label = "this package, ± 2 standard errors"
        panel.errorbar(change, SHOWN, None, 2 * se, "o", ms=5, c="#0072B2", label=label)
        label = "Steinmeister and Pauly"
        panel.plot(paper, SHOWN, "D", color="#D55E00", fillstyle="none", label=label)
        panel.set_title(f"{scenario}, {model}", fontsize=10)
        panel.set_ylim(len(SHOWN) - 0.5, -0.5)
        panel.grid(color="0.92")
        panel.spines[["top", "right"]].set_visible(False)
    title = "Change in RMSE against the base forecasts (%); further left is better"
    figure.supxlabel(title, fontsize=11)
    handles = panel.get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=2, frameon=False)
    return figure


def sweeps(run: Run) -> Tables:
    records = []
    for cell, bases in _fitted(run, 100):
        for base in bases:
            forecasts = to_frame(cell.scenario, base.forecasts, base.residuals.shape[1])
            records += count_sweeps(forecasts, to_frame(cell.scenario, base.residuals))
    yield "The paper's Algorithm 1", summarize_sweeps(records)


def count_sweeps(forecasts: pd.DataFrame, residuals: pd.DataFrame) -> list[dict]:
    """Run the literal algorithm, and compare it with the package's default."""
    records = []
    for cov in ("global", "local"):
        default = MinTitReconciler(cov=cov, missing="complete")
        literal = default.clone().set_params(solver="iterative", stabilize=False)
        swept = reconcile(forecasts, literal.fit_residuals(residuals)).to_numpy()
        limit = reconcile(forecasts, default.fit_residuals(residuals)).to_numpy()
        damped = len(default.damped_families_) > 0
        difference = np.abs(swept - limit).max() / np.abs(limit).max()
        records.append(
            {
                "cov": cov,
                "sweeps": literal.n_iter_ if literal.converged_ else np.nan,
                "failed": not literal.converged_,
                "damped": damped,
                "difference": difference * (literal.converged_ and not damped),
            }
        )
    return records


def summarize_sweeps(records: list[dict]) -> Rows:
    groups = pd.DataFrame(records).groupby("cov")
    table = groups.agg(
        runs=("failed", "size"),
        median_sweeps=("sweeps", "median"),
        not_converged=("failed", "sum"),
        damped=("damped", "sum"),
        largest_difference=("difference", "max"),
    )
    return formatted(table, ".4g")


def probes(run: Run) -> Tables:
    """Change one thing at a time, to find why figures differ from the paper's."""
    rows = {}
    toy = [("no season", Cell("seasonality", "ETS", 15, SEED), 2)]
    for probe, cell, count in run.size(PROBES, toy):
        before, after = (
            _changes(cell, bases)["change"]
            for bases in (_bases(run, cell, count), _probed(probe, cell, count))
        )
        label = f"{probe}: {cell.model}, {cell.scenario}, {cell.length}"
        rows[label] = {m: f"{before[m]:.1f} → {after[m]:.1f}" for m in METHODS}
    yield "The study's change in RMSE (%), and then the probe's", rows


def _probed(probe: str, cell: Cell, count: int) -> list[BaseForecasts]:
    n_steps = cell.horizons[-1]
    data = np.array([draw(cell.scenario, cell.length, SEED, i) for i in range(count)])
    if probe == "more noise":
        # With 25 times its variance, the noise of "large" is that of "smoothing".
        names, rng = series_names("large"), np.random.default_rng(SEED)
        summing = np.array([[x.startswith(top) for x in names[-384:]] for top in names])
        noise = [cancelling_noise(rng, LARGE_NOISE, 384, cell.length) for _ in data]
        data = data + np.sqrt(24) * (summing @ np.array(noise))
    train = data[..., :-n_steps].reshape(-1, cell.length - n_steps)
    if probe == "R's ets":
        text = io.StringIO()
        np.savetxt(text, train)
        command = ["Rscript", "-e", R_ETS, "1", str(n_steps)]
        output = subprocess.check_output(command, input=text.getvalue(), text=True)
        fits = np.loadtxt(io.StringIO(output.replace("NA", "nan")))
    else:
        fits = [np.concatenate(fit_series(cell.model, y, 1, n_steps)) for y in train]
    return [
        BaseForecasts(fit[:, :n_steps], fit[:, n_steps:], values[:, -n_steps:])
        for fit, values in zip(np.reshape(fits, data.shape), data, strict=True)
    ]


PARTS = (results, sweeps, probes)
