"""Backtests on sixteen public hierarchies, against Chronos-2 and ETS with MinT.

``--data`` is a folder with ``data/index.json``, ``data/NAME.csv.gz`` and the rivals'
scores in ``rivals.csv``.
"""

import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from sktime_mintit import AutoReconciler, PooledGPForecaster, add_totals

from .common import Run, Tables, depths, formatted, geometric_mean

ALPHAS = np.arange(1, 20) / 20
MOST_LEAVES, N_ORIGINS = 120, 5
# By frequency: the most dates between the first origin and the last, and then the
# (history, horizon) of each cell.
PROTOCOL = {
    "Y": (20, [(10, 3), (20, 3)]),
    "Q": (30, [(12, 4), (24, 4)]),
    "M": (45, [(24, 6), (48, 12)]),
    "W": (42, [(60, 8), (110, 8)]),
    "D": (292, [(90, 14), (740, 28)]),
}
GROUPS = ["monthly or slower", "weekly", "daily", "sparse"]


class Origin(NamedTuple):
    """sktime frames of all series. The totals of X are means over their leaves."""

    y: pd.DataFrame
    actual: pd.DataFrame
    X: pd.DataFrame | None
    X_ahead: pd.DataFrame | None

    def fit(self, forecaster: Any) -> Any:
        n_steps = self.actual.index.get_level_values(-1).nunique()
        return forecaster.clone().fit(self.y, self.X, np.arange(1, n_steps + 1))

    def rmse(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        """Return the RMSE of some forecasts, and the level, of each series."""
        misses = self._misses(forecasts)
        table = self._by_series(rmse=misses[:, 0] ** 2)
        return table.assign(rmse=np.sqrt(table["rmse"]))

    def score(self, fitted: Any) -> pd.DataFrame:
        """Return what `rmse` does, with the CRPS and the coverage of 90% intervals."""
        misses = self._misses(
            fitted.predict_quantiles(X=self.X_ahead, alpha=list(ALPHAS))
        )
        table = self._by_series(
            crps=2 * (misses * (ALPHAS - (misses < 0))).mean(axis=1),
            covered=(misses[:, 0] > -1e-9) & (misses[:, -1] < 1e-9),
        )
        return table.assign(rmse=self.rmse(fitted.predict(X=self.X_ahead))["rmse"])

    def _misses(self, forecasts: pd.DataFrame) -> np.ndarray:
        misses = (
            self.actual.to_numpy() - forecasts.reindex(self.actual.index).to_numpy()
        )
        assert np.isfinite(misses).all()
        return misses

    def _by_series(self, **scores: np.ndarray) -> pd.DataFrame:
        by_date = pd.DataFrame(scores, self.actual.index.droplevel(-1))
        table = by_date.groupby(by_date.index.names).mean()
        return table.assign(level=depths(table.index))


class Cell(NamedTuple):
    name: str
    group: str
    origins: list[Origin]


def cells(folder: Path, only: Collection[str] = ()) -> Iterator[Cell]:
    """Yield each data set at each length of history for which it has the dates.

    ``only`` names the cells to yield, if not all.
    """
    for name, entry in json.loads((folder / "data/index.json").read_text()).items():
        levels = entry["levels"]
        table = pd.read_csv(
            folder / f"data/{name}.csv.gz",
            dtype=dict.fromkeys(levels, str),
            parse_dates=["date"],
            keep_default_na=False,
        )
        leaf = table.groupby(levels).ngroup()
        chosen = np.random.default_rng(0).permutation(leaf.max() + 1)[:MOST_LEAVES]
        table = table.assign(leaf=leaf)[leaf.isin(chosen)]
        table["step"], dates = pd.factorize(table["date"], sort=True)
        span, windows = PROTOCOL[entry["freq"]]
        for length, horizon in windows:
            last = len(dates) - horizon
            is_wanted = not only or f"{name}/{length}" in only
            if is_wanted and last >= length + N_ORIGINS:
                stops = np.linspace(max(length, last - span), last, N_ORIGINS).round()
                origins = [_origin(table, entry, length, x, horizon) for x in stops]
                yield Cell(f"{name}/{length}", entry["group"], origins)


def _origin(
    table: pd.DataFrame, entry: dict, length: int, stop: int, horizon: int
) -> Origin:
    launched = table["leaf"].isin(table.loc[table["step"] == stop - 1, "leaf"])
    ys, Xs = [], []
    for first, end in ((stop - length, stop), (stop, stop + horizon)):
        rows = table[launched & table["step"].between(first, end - 1)]
        rows = rows.set_index([*entry["levels"], "date"])
        ys.append(add_totals(rows[["value"]]))
        X = rows[entry["exogenous"]]
        Xs.append(add_totals(X, agg="mean") if X.shape[1] else None)
    return Origin(*ys, *Xs)


def by_level(scores: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(scores).groupby("level").mean()


def over_chronos(scores: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Turn scores by method, cell and level into means over levels of ratios.

    The rivals of those cells are added.
    """
    rivals = pd.read_csv(folder / "rivals.csv", index_col=["method", "cell", "level"])
    rivals = rivals[rivals.index.isin(scores.index.unique("cell"), "cell")]
    table = pd.concat([scores, rivals])
    chronos = rivals.xs("Chronos-2").reindex(table.index.droplevel("method"))
    table[["crps", "rmse"]] /= chronos[["crps", "rmse"]].to_numpy()
    levels = table.groupby(["method", "cell"], sort=False)
    return levels.mean().assign(leaves=levels["crps"].last())


def accuracy(run: Run) -> Tables:
    scores, groups = {}, {}
    for cell in tqdm(cells(run.data), unit="cell", disable=None):
        ours, base = [], []
        for origin in cell.origins[: run.size(None, 1)]:
            pipe = origin.fit(AutoReconciler() * PooledGPForecaster())
            ours.append(origin.score(pipe))
            base.append(origin.score(pipe.forecaster_))
        scores["reconciled", cell.name] = by_level(ours)
        scores["base", cell.name] = by_level(base)
        groups[cell.name] = cell.group
    table = over_chronos(pd.concat(scores, names=["method", "cell"]), run.data)
    table.to_csv(run.out / "arena.csv", float_format="%.3f")

    def by_group(column: str, mean: Any = geometric_mean) -> pd.DataFrame:
        wide = table[column].unstack("method")[table.index.unique("method")]
        parts = {x: wide[wide.index.map(groups) == x] for x in GROUPS} | {"all": wide}
        means = {f"{x} ({len(part)})": mean(part) for x, part in parts.items()}
        return pd.DataFrame(means).T

    for column, title in (
        ("crps", "CRPS"),
        ("leaves", "CRPS of the leaves"),
        ("rmse", "RMSE"),
    ):
        ratios = by_group(column).drop(columns="Chronos-2")
        yield f"{title} over Chronos-2's", formatted(ratios, ".3f")
    coverage = by_group("covered", pd.DataFrame.mean)
    yield "Coverage of 90% intervals", formatted(coverage, ".1%")
    by_cell = table["crps"].unstack("method").drop(columns="Chronos-2")
    by_cell = by_cell.sort_values("reconciled")
    yield "CRPS over Chronos-2's, by cell", formatted(by_cell, ".2f")


PARTS = (accuracy,)
