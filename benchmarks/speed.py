"""The whole job: from a table of leaves to reconciled forecasts and 90% intervals."""

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.methods import MinTrace
from hierarchicalforecast.utils import aggregate
from matplotlib.figure import Figure
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.statsforecast import StatsForecastAutoETS
from statsforecast import StatsForecast
from statsforecast.models import MSTL, AutoETS, SeasonalNaive

from sktime_mintit import AutoReconciler, MinTShrink, PooledGPForecaster, add_totals

from .common import (
    Run,
    Tables,
    duration,
    in_new_process,
    peak_bytes,
    race,
    seconds,
    times,
    with_peak,
)
from .problems import m5, tree


class Kind(NamedTuple):
    frequency: str
    n_dates: int
    n_steps: int
    periods: tuple[float, ...]
    columns: tuple[str, ...]


KINDS = {
    "quarters": Kind("QS", 24, 4, (4,), ()),
    "weeks": Kind("W-MON", 156, 13, (52.18,), ("price", "promotion")),
    "days": Kind("D", 730, 13, (7, 365.25), ("price", "promotion")),
}
PEERS = {"quarters": AutoETS(4), "weeks": MSTL(52), "days": AutoETS(7)}
PATTERNS = ("tidy", "launches", "own starts", "missing values", "early ends")
# The peer fits one series at a time, so its time for this many is scaled to all.
N_SAMPLED = 100


class Sales(NamedTuple):
    """Long tables of leaves: the labels, "ds", the columns of X and, so far, "y"."""

    past: pd.DataFrame
    future: pd.DataFrame
    kind: Kind

    @property
    def levels(self) -> list[str]:
        return [name for name in self.past if name.startswith("level")]


def sales(
    keys: np.ndarray, kind: Kind, pattern: str = "tidy", mean: float = 100
) -> Sales:
    """Make up counts with trends, seasons, shared shocks, prices and promotions."""
    rng, leaves = np.random.default_rng(0), keys[:, keys.all(axis=0)]
    n, end = leaves.shape[1], kind.n_dates
    steps = np.arange(end + kind.n_steps)
    shape = n, len(steps)
    logs = (rng.normal(size=shape) + rng.normal(size=len(steps)) / 2).cumsum(axis=1)
    logs = 0.15 * logs / np.sqrt(end) + rng.normal(np.log(mean), 1, (n, 1))
    for period in kind.periods:
        wave = np.sin(2 * np.pi * steps / period + rng.normal(0, 0.3, (n, 1)))
        logs += rng.normal(0.2, 0.05, (n, 1)) * wave
    X = {}
    for name in kind.columns:
        flags = (rng.random(shape) < 0.08).astype(float)
        X[name] = 5 * np.exp(rng.normal(0, 0.05, shape)) if name == "price" else flags
        logs += -1.5 * np.log(X[name] / 5) if name == "price" else 0.4 * flags
    values = rng.poisson(np.exp(logs + rng.normal(0, 0.05, shape))).astype(float)

    some = rng.random((n, 1)) < 0.3
    moment = rng.integers(1, max(end * 9 // 10, 2), (n, 1))
    absent = {
        "tidy": False,
        "launches": some & (steps < moment),
        "own starts": steps < moment - 1,
        "missing values": some & (rng.random(shape) < 0.05) & (steps < end - 1),
        "early ends": some & (steps > moment) & (steps < end),
    }[pattern] | np.zeros(shape, dtype=bool)
    dates = pd.date_range("2015-01-01", periods=len(steps), freq=kind.frequency)
    names = [f"s{i:04}" for i in range(leaves.max() + 1)]

    def table(rows: np.ndarray, columns: dict) -> pd.DataFrame:
        leaf, step = np.nonzero(rows)
        labels = {
            f"level_{i}": pd.Categorical.from_codes(codes[leaf], names)
            for i, codes in enumerate(leaves)
        }
        columns = {name: x[rows] for name, x in columns.items()}
        return pd.DataFrame({**labels, "ds": dates[step], **columns}, copy=False)

    past = table(~absent & (steps < end), {**X, "y": values})
    return Sales(past, table(~absent & (steps >= end), X), kind)


def ours(
    data: Sales, pipe: Any = None, crossed: list | None = None, **config: Any
) -> pd.DataFrame:
    """Do the whole job, by default with the recommended pipeline."""
    past, future = (x.set_index([*data.levels, "ds"]) for x in data[:2])
    columns = list(data.kind.columns)
    X, X_ahead = (past[columns], future) if columns else (None, None)
    y = add_totals(past[["y"]], crossed) if crossed else past[["y"]]
    pipe = (pipe or AutoReconciler() * PooledGPForecaster()).clone()
    pipe.set_config(**config).fit(y, X, np.arange(1, data.kind.n_steps + 1))
    pipe.predict(X=X_ahead)
    return pipe.predict_interval(X=X_ahead, coverage=0.9)


def nixtla(data: Sales, model: Any) -> None:
    """Do the whole job with statsforecast and hierarchicalforecast's MinT."""
    levels = ["all", *data.levels]
    table = data.past.astype(dict.fromkeys(data.levels, str)).assign(all="all")
    y, summing, tags = aggregate(table, [levels[: i + 1] for i in range(len(levels))])
    stack = StatsForecast([model], data.kind.frequency)
    base = stack.forecast(data.kind.n_steps, y, level=[90], fitted=True)
    HierarchicalReconciliation([MinTrace("mint_shrink")]).reconcile(
        base, tags, summing, stack.forecast_fitted_values(), level=[90]
    )


def bare_fits(data: Sales, model: Any, n_sampled: int) -> float:
    """Return statsforecast's time for all series, without X, scaled from a sample."""
    y = add_totals(data.past.set_index([*data.levels, "ds"])["y"]).unstack()
    sample = y.sample(n_sampled, random_state=0)
    rows = [row[~np.isnan(row)] for row in sample.to_numpy()]

    def fit(series: list[np.ndarray]) -> None:
        for values in series:
            model.forecast(values, data.kind.n_steps, level=[90])

    fit(rows[:1])
    return seconds(partial(fit, rows), 1) * len(y) / n_sampled


def _tree(run: Run, depth: int = 3) -> np.ndarray:
    return tree(*run.size([10] * depth, [2] * (depth - 1)))


def _kind(run: Run, name: str) -> Kind:
    kind = KINDS[name]
    return kind._replace(n_dates=min(kind.n_dates, 30)) if run.toy else kind


def against_statsforecast(run: Run) -> Tables:
    rows, measured, keys = {}, {}, _tree(run)
    for name, model in PEERS.items():
        kind = _kind(run, name)
        data = sales(keys, kind, "launches" if kind.columns else "tidy")
        own = seconds(partial(ours, data), run.size(2, 1))
        if kind.columns:
            peer = bare_fits(data, model, run.size(N_SAMPLED, 1))
        else:
            peer = seconds(partial(nixtla, data, model), 1)
        label = f"{kind.n_dates} {name}"
        measured[label] = own, peer, f"{model}"
        rows[label] = {
            "ours": duration(own),
            "Nixtla": duration(peer),
            "speed-up": times(peer / own),
        }
    _draw(measured, keys.shape[1]).savefig(run.out / "speed.png", dpi=120)
    yield f"The recommended pipeline on {keys.shape[1]:,} series", rows


def _draw(measured: dict[str, tuple], n_series: int) -> Figure:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = figure.subplots(len(measured))
    for panel, (label, (own, peer, model)) in zip(
        panels, measured.items(), strict=True
    ):
        names = [f"statsforecast's {model}", "recommended pipeline"]
        bars = panel.barh(names, [peer, own], 0.75, color=["#d9711c", "#2166ac"])
        texts = duration(peer), f"{duration(own)}, {times(peer / own)} as fast"
        panel.bar_label(bars, texts, padding=4)
        panel.set_title(label, loc="left", fontsize=10, fontweight="bold", pad=2)
        panel.set(xticks=[], xlim=(0, 1.12 * max(own, peer)))
        panel.tick_params(length=0)
        panel.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle(f"Forecasts and intervals for {n_series:,} series, on one core")
    return figure


def untidy(run: Run) -> Tables:
    rows = {}
    for name in run.size(("weeks", "days"), ("weeks",)):
        data = {x: sales(_tree(run), _kind(run, name), x) for x in PATTERNS}
        best = race({x: partial(ours, data[x]) for x in PATTERNS}, run.size(2, 1))
        rows[name] = {x: f"{t / best['tidy']:.2f}×" for x, t in best.items()}
        rows[name]["tidy"] = duration(best["tidy"])
    yield "Time over that of a tidy table", rows


def scaling(run: Run) -> Tables:
    rows = {}
    for name, depth, more_dates in run.size(
        [
            *(("quarters", depth, 1) for depth in (3, 4, 5)),
            *(("weeks", depth, 1) for depth in (3, 4)),
            *(("days", depth, 1) for depth in (3, 4)),
            ("days", 3, 10),
        ],
        [("weeks", 3, 1)],
    ):
        keys, kind = _tree(run, depth), _kind(run, name)
        kind = kind._replace(n_dates=more_dates * kind.n_dates)
        job = partial(ours, sales(keys, kind, "launches" if kind.columns else "tidy"))
        size = 8 * keys.shape[1] * kind.n_dates * (1 + len(kind.columns))
        elapsed, peak = seconds(job, 2 if size < 5e6 else 1), peak_bytes(job)
        rows[f"{keys.shape[1]:,} series, {kind.n_dates:,} {name}"] = {
            "time": duration(elapsed),
            "peak memory": f"{peak / 1e6:,.0f} MB",
            "copies of the values and X": f"{peak / size:.1f}",
        }
    yield "More series and more dates", rows


def same_model(run: Run) -> Tables:
    data, rows = sales(_tree(run), KINDS["quarters"]), {}
    for name, forecaster, model in (
        ("seasonal naive", NaiveForecaster(sp=4), SeasonalNaive(4)),
        ("AutoETS", StatsForecastAutoETS(4), AutoETS(4)),
    ):
        jobs = {
            "ours": partial(ours, data, MinTShrink() * forecaster),
            "Nixtla": partial(nixtla, data, model),
        }
        best = race(jobs, 1 if name == "AutoETS" else 3)
        rows[name] = {who: duration(elapsed) for who, elapsed in best.items()}
        rows[name]["speed-up"] = times(best["Nixtla"] / best["ours"])
    yield "The same base model with MinT, on quarters", rows


def m5_shape(run: Run) -> Tables:
    job = partial(_m5, run.size(1, 140), run.size(1941, 30))
    (n_series, elapsed, table), peak = (with_peak if run.toy else in_new_process)(job)
    row = {
        "time": duration(elapsed),
        "peak of the process": f"{peak / 1e9:.1f} GB",
        "the table alone": f"{table / 1e9:.1f} GB",
    }
    yield "The shape of the M5 competition", {f"{n_series:,} series": row}


def _m5(thinning: int, n_dates: int) -> tuple[int, float, int]:
    kind = Kind("D", n_dates, 28, (7, 365.25), ("price", "promotion", "event"))
    data = sales(m5(thinning), kind, "launches", mean=0.4)
    start = time.process_time()
    result = ours(data, crossed=[tuple(data.levels[2:])])
    elapsed = time.process_time() - start
    return len(result) // kind.n_steps, elapsed, data.past.memory_usage().sum()


def two_cores(run: Run) -> Tables:
    """Time the job by the wall clock, with two workers that are already running."""
    from distributed import Client, LocalCluster

    keys = _tree(run, 4)
    data, rows = sales(keys, _kind(run, "days"), "launches"), {}
    small = sales(_tree(run), _kind(run, "days"))
    results = []

    def measure(name: str, backend: str | None, params: dict | None = None) -> float:
        config = {"backend:parallel": backend, "backend:parallel:params": params}
        ours(small, **config)
        elapsed = seconds(
            lambda: results.append(ours(data, **config)), 1, time.perf_counter
        )
        difference = (results[-1] - results[0]).abs().to_numpy().max()
        rows[name] = {"time": duration(elapsed), "difference": f"{difference:.1g}"}
        return elapsed

    serial = measure("one process", None)
    # Starting processes would take most of a toy run's time.
    pool = measure("joblib", run.size("loky", "threading"), {"n_jobs": 2})
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(
            host="127.0.0.1", protocol="tcp", processes=not run.toy, **settings
        ) as cluster,
        Client(cluster),
    ):
        dask = measure("Dask", "dask")
    for name, elapsed in (("joblib", pool), ("Dask", dask)):
        rows[name]["speed-up"] = times(serial / elapsed)
    yield f"Two cores, on {keys.shape[1]:,} daily series", rows


PARTS = (against_statsforecast, untidy, scaling, same_model, m5_shape, two_cores)
