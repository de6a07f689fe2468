"""Coverage and loss of reconciled intervals, against those of the base model.

The parts named ``arena_`` take the ``--data`` of the benchmark ``arena``.
"""

import hashlib
import json
import shelve
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsforecast.models import AutoETS
from tqdm import tqdm

from sktime_mintit import AutoReconciler, MinTShrink, PooledGPForecaster, reconcile
from sktime_mintit.study import simulate

from . import arena
from .arena import ALPHAS, Origin
from .common import (
    RECONCILERS,
    TOTAL,
    Rows,
    Run,
    Tables,
    depths,
    formatted,
    geometric_mean,
)
from .data import DATA_SETS, ETS_CELLS, HORIZON, TOY_CELLS, Cell, Fold, folds, to_long

ALPHA = np.array([0.05, 0.95])
WINDOW = 24

Scores = dict[str, pd.DataFrame]


def simulated_folds(n_dates: int, reps: int) -> Iterator[Fold]:
    """Every series is a local level, and is forecast by that model, ETS(A,N,N)."""
    keys = simulate("correlation", 1).index.droplevel(-1)
    labels = keys.to_frame().to_numpy(str)[:, None]
    summing = ((labels == labels[depths(keys) == 3, 0]) | (labels == TOTAL)).all(
        axis=-1
    )
    rng = np.random.default_rng([1, n_dates])
    for _ in range(reps):
        shape = 8, n_dates + HORIZON
        shocks = 1.7 * rng.normal(size=shape) + 1.3 * rng.normal(size=shape[1])
        y = pd.DataFrame(summing @ (100 + (shocks.cumsum(axis=1) + shocks) / 2), keys)
        train, actuals = y.iloc[:, :n_dates], y.iloc[:, n_dates:]
        fits = [
            AutoETS(model="ANN").forecast(row, HORIZON, level=[90], fitted=True)
            for row in train.to_numpy()
        ]
        ahead = (
            pd.DataFrame([fit[part] for fit in fits], keys, actuals.columns)
            for part in ("mean", "lo-90", "hi-90")
        )
        yield Fold(
            train, actuals, *ahead, train - np.array([f["fitted"] for f in fits])
        )


def reconciled(
    base: pd.DataFrame, residuals: pd.DataFrame, make: Callable, coverage: Any
) -> pd.DataFrame:
    """Reconcile a frame of points and 90% bounds, as a pipeline of those fits would."""
    base = base.set_axis(["value", "value-lo-90", "value-hi-90"], axis=1)
    return reconcile(base, make(), residuals, coverage=coverage)


def bounds(fold: Fold) -> dict[str, np.ndarray]:
    """Return (2, series, steps) arrays by method."""
    parts = fold.forecasts, fold.lower_90, fold.upper_90
    base, residuals = pd.concat(map(to_long, parts), axis=1), to_long(fold.residuals)
    return {"base": np.array(parts[1:])} | {
        name: fold.like_actuals(reconciled(base, residuals, make, 0.9))[1:]
        for name, make in RECONCILERS.items()
    }


def score(all_folds: Iterable[Fold]) -> pd.DataFrame:
    """Return the coverage, and the change in pinball loss, by method and depth."""
    parts = []
    for fold in all_folds:
        levels = depths(fold.train.index)
        for method, quantiles in bounds(fold).items():
            misses = fold.actuals.to_numpy() - quantiles
            loss = misses * (ALPHA[:, None, None] - (misses < 0))
            covered = (misses[0] >= 0) & (misses[1] <= 0)
            part = {"coverage": 100 * covered.mean(axis=1), "loss": loss.mean((0, 2))}
            parts.append(pd.DataFrame({"method": method, "depth": levels, **part}))
    table = pd.concat(parts).groupby(["method", "depth"], sort=False).mean()
    table["loss"] = 100 * (table["loss"].div(table.loc["base", "loss"], level=1) - 1)
    return table


def by_level(table: pd.DataFrame) -> Rows:
    return {
        method: {
            **{
                f"level {depth}": f"{coverage:.1f}"
                for depth, coverage in part["coverage"][method].sort_index().items()
            },
            "pinball": f"{part['loss'].mean():+.1f}%",
        }
        for method, part in table.groupby("method", sort=False)
    }


def top_middle_bottom(table: pd.DataFrame) -> pd.DataFrame:
    depth = table.index.get_level_values("depth")
    place = np.select([depth == 0, depth == depth.max()], ["top", "bottom"], "middle")
    return table["coverage"].groupby(["method", place], sort=False).mean().unstack()


def real(run: Run) -> Tables:
    origins = {c.data_set: c.n_origins for c in ETS_CELLS if c.window == WINDOW}
    cells = [Cell(name, "ETS", WINDOW, origins.get(name, 6)) for name in DATA_SETS]
    tables = {
        f"{cell.data_set} ({cell.n_origins})": score(folds(run, cell))
        for cell in tqdm(run.size(cells, TOY_CELLS[:1]), disable=None)
    }
    rows = {
        name: {
            method: f"{part['coverage'].mean():.0f}"
            + ("" if method == "base" else f" / {part['loss'].mean():+.1f}")
            for method, part in table.groupby("method", sort=False)
        }
        for name, table in tables.items()
    }
    yield "Coverage / change in pinball loss, in %, over the levels", rows
    places = pd.concat(map(top_middle_bottom, tables.values())).groupby(level=0).mean()
    losses = pd.concat(t["loss"].groupby("method").mean() for t in tables.values())
    rows = {
        method: {
            **{p: f"{places.loc[method, p]:.1f}" for p in ("top", "middle", "bottom")},
            "pinball": f"{losses[[method]].mean():+.1f}%",
        }
        for method in next(iter(rows.values()))
    }
    yield "Coverage in %, averaged over the real data sets", rows


def simulated(run: Run) -> Tables:
    for n_dates in (12, WINDOW):
        table = score(simulated_folds(n_dates, run.size(200, 1)))
        yield f"Coverage in %, simulated, {n_dates} points", by_level(table)


class Quantiles(NamedTuple):
    """Quantiles at `ALPHAS` that answer as a fitted forecaster does."""

    table: pd.DataFrame

    def predict(self, X: Any) -> pd.DataFrame:
        return self.table.iloc[:, [len(ALPHAS) // 2]]

    def predict_quantiles(self, X: Any, alpha: list[float]) -> pd.DataFrame:
        return self.table


def ets_of(values: np.ndarray, period: int, n_steps: int) -> np.ndarray:
    """Return the forecasts, both 90% bounds and the residuals, end to end."""
    if len(values) < 7:
        # AutoETS refuses so few values, and the naive forecast stands in.
        errors = np.diff(values, prepend=np.nan)
        variance = np.nanmean(errors**2) if len(values) > 1 else values[0] ** 2 / 4
        half = stats.norm.ppf(0.95) * np.sqrt(variance * np.arange(1, n_steps + 1))
        return np.append(values[-1] + np.outer([0, -1, 1], half), errors)
    with warnings.catch_warnings(record=True):
        fit = AutoETS(period).forecast(values.copy(), n_steps, level=[90], fitted=True)
    parts = fit["mean"], fit["lo-90"], fit["hi-90"], values - fit["fitted"]
    return np.concatenate(parts)


def ets_scores(origin: Origin, period: int, fits: Any) -> Scores:
    """Return the scores by series of ETS alone and with MinT; ``fits`` is a cache."""
    n_steps = origin.actual.index.get_level_values(-1).nunique()
    ahead, errors = [], []
    series = origin.y["value"].groupby(origin.y.index.names[:-1], sort=False)
    for _, values in series:
        digest = hashlib.sha256(values.to_numpy(np.float32).tobytes()).hexdigest()
        if (key := f"{period} {n_steps} {digest}") not in fits:
            fits[key] = ets_of(values.to_numpy(), period, n_steps)
        ahead.append(fits[key][: 3 * n_steps].reshape(3, -1).T)
        errors.append(fits[key][3 * n_steps :])
    base = pd.DataFrame(np.vstack(ahead), origin.actual.index)
    residuals = pd.DataFrame({"value": np.concatenate(errors)}, origin.y.index)
    table = reconciled(base, residuals, MinTShrink, np.arange(1, 10) / 10)
    lower, upper = (
        [f"value-{side}-{x}" for x in range(10, 100, 10)] for side in ("lo", "hi")
    )
    scores = stats.norm.ppf(ALPHAS) / stats.norm.ppf(0.95)
    own = base[[0]].to_numpy() + np.outer(base[2] - base[0], scores)
    return {
        "base": origin.score(Quantiles(pd.DataFrame(own, base.index))),
        "reconciled": origin.score(Quantiles(table[[*lower[::-1], "value", *upper]])),
    }


def against_base(run: Run, score: Callable[[arena.Cell, Origin], Scores]) -> Tables:
    """Yield CRPS over the base model's, and coverage, on the arena's hierarchies."""
    rows = {}
    for cell in tqdm(arena.cells(run.data), unit="cell", disable=None):
        found = [score(cell, x) for x in cell.origins[: run.size(None, 1)]]
        tables = {name: arena.by_level([x[name] for x in found]) for name in found[0]}
        for name, table in tables.items():
            ratios = table["crps"] / tables["base"]["crps"]
            rows[name, cell.group, cell.name] = {
                "CRPS": ratios.mean(),
                "CRPS of leaves": ratios.iloc[-1],
                "coverage": table["covered"].mean(),
            }
    table = pd.DataFrame(rows).T
    table.to_csv(run.out / f"intervals_{score.__name__}.csv", float_format="%.3f")
    for name in table.index.unique(0)[1:]:
        own, summary = table.loc[name], {}
        for group in [*own.index.unique(0), "all"]:
            chosen = slice(None) if group == "all" else [group]
            part, base = own.loc[chosen], table.loc["base"].loc[chosen]
            summary[f"{group} ({len(part)})"] = {
                **geometric_mean(part[["CRPS", "CRPS of leaves"]]),
                "worst cell": part["CRPS"].max(),
                "coverage": part["coverage"].mean(),
                "base coverage": base["coverage"].mean(),
            }
        yield f"{name}, over the base model", formatted(pd.DataFrame(summary).T, ".3f")


def arena_ets(run: Run) -> Tables:
    entries = json.loads((run.data / "data/index.json").read_text())

    def ets(cell: arena.Cell, origin: Origin) -> Scores:
        entry = entries[cell.name.split("/")[0]]
        period = 1 if entry["freq"] == "W" else entry.get("seasonal_period", 1)
        return ets_scores(origin, period, fits)

    with shelve.open(str(run.cache / "arena_ets")) as fits:
        yield from against_base(run, ets)


def arena_pooled(run: Run) -> Tables:
    def pooled(cell: arena.Cell, origin: Origin) -> Scores:
        pipe = origin.fit(AutoReconciler() * PooledGPForecaster())
        return {
            "base": origin.score(pipe.forecaster_),
            "reconciled": origin.score(pipe),
        }

    yield from against_base(run, pooled)


PARTS = (simulated, real, arena_ets, arena_pooled)
