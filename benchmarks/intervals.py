"""Coverage and pinball loss of 90% intervals, on simulated and real hierarchies."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import stats
from statsforecast.models import AutoETS
from tqdm import tqdm

from sktime_mintit import reconcile
from sktime_mintit.core.uncertainty._errors import ErrorModel
from sktime_mintit.study import simulate

from .common import RECONCILERS, TOTAL, Rows, Run, Tables, depths
from .data import DATA_SETS, ETS_CELLS, HORIZON, TOY_CELLS, Cell, Fold, folds, to_long

ALPHA = np.array([0.05, 0.95])
WINDOW = 24
BOOTSTRAPPED = ("MinT", "Auto")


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


def bounds(
    fold: Fold, methods: Mapping = RECONCILERS, bootstrapped: tuple = BOOTSTRAPPED
) -> dict[str, np.ndarray]:
    """Return (2, series, steps) arrays, as a pipeline makes them from these fits."""
    result = {"base": np.array([fold.lower_90, fold.upper_90])}
    spread = np.ptp(result["base"], axis=0) / np.ptp(stats.norm.ppf(ALPHA))
    forecasts, residuals = to_long(fold.forecasts), to_long(fold.residuals)
    for name, make in methods.items():
        reconciler = make().fit_residuals(residuals)
        structure, (fit,) = reconciler._state.structure, reconciler._state.fits
        series = structure.series_of
        points = reconcile(forecasts, reconciler).to_numpy().reshape(-1, HORIZON)
        own = structure.by_series(spread, series) * ~fit.residuals.exact[:, None]
        model = ErrorModel(fit, reconciler._estimate, own, list(range(1, HORIZON + 1)))
        quantiles = stats.t.ppf(ALPHA, model.degrees)[:, None, None]
        result[name] = points + quantiles * model.scales()[series]
        if name in bootstrapped:
            paths = model.paths(0 * own, 1000, np.random.default_rng(0), True)
            errors = np.quantile(paths, ALPHA, axis=-1)
            result[f"{name}, bootstrap"] = points + errors[:, series]
    return result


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
        table = score(simulated_folds(n_dates, run.size(500, 1)))
        yield f"Coverage in %, simulated, {n_dates} points", by_level(table)


PARTS = (simulated, real)
