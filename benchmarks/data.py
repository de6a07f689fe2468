"""The ten public hierarchies, and backtests on them with cached base forecasts."""

import hashlib
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_mintit import add_totals, from_edges

from .common import Run, depths

HORIZON = 4


class DataSet(NamedTuple):
    frequency: str
    period: int
    has_edges: bool = False
    # The date from which every series that is still published has values.
    start: str | None = None


DATA_SETS = {
    "tourism_quarterly": DataSet("Q", 4),
    "tourism_small": DataSet("Q", 4),
    "ausgdp_income": DataSet("Q", 4, has_edges=True),
    "ausgdp_expenditure": DataSet("Q", 4, has_edges=True),
    "labour": DataSet("M", 12),
    "visitor_nights_monthly": DataSet("M", 12),
    "wiki2": DataSet("D", 7),
    "aus_retail": DataSet("M", 12, start="1988-04"),
    "swiss_tourism": DataSet("M", 12),
    "us_employment": DataSet("M", 12, has_edges=True, start="2001-01"),
}
# These were set aside while AutoReconciler and the stand-in residuals were tuned.
HELD_OUT = ("aus_retail", "swiss_tourism", "us_employment")


class Cell(NamedTuple):
    data_set: str
    model: str
    window: int
    n_origins: int


# Data set: ({window: origins} for ETS, the same for ARIMA, which is ten times slower).
_ORIGINS = {
    "tourism_quarterly": ({12: 8, 24: 8}, {12: 3}),
    "tourism_small": ({12: 10, 24: 9}, {12: 4}),
    "ausgdp_income": ({12: 24, 24: 24, 60: 16}, {12: 10, 24: 10}),
    "ausgdp_expenditure": ({12: 16, 24: 16, 60: 8}, {24: 4}),
    "labour": ({18: 24, 24: 16, 36: 24, 96: 8}, {18: 12, 36: 5}),
    "visitor_nights_monthly": ({18: 10, 36: 8}, {18: 3}),
    "wiki2": ({16: 12, 30: 12}, {30: 4}),
    "aus_retail": ({18: 16, 24: 8, 36: 16, 96: 5}, {18: 6, 36: 3}),
    "swiss_tourism": ({18: 24, 24: 16, 36: 24, 96: 12}, {18: 12, 36: 8}),
    "us_employment": ({18: 16, 24: 8, 36: 16, 96: 5}, {18: 6, 36: 3}),
}
CELLS = [
    Cell(data_set, model, window, n_origins)
    for position, model in enumerate(("ETS", "ARIMA"))
    for data_set, origins in _ORIGINS.items()
    for window, n_origins in origins[position].items()
]
ETS_CELLS = [cell for cell in CELLS if cell.model == "ETS"]
TOY_CELLS = [Cell("tourism_small", "ETS", 12, 2), Cell("us_employment", "ETS", 18, 2)]


class Fold(NamedTuple):
    """One origin. Every table has a row per series and a column per date."""

    train: pd.DataFrame
    actuals: pd.DataFrame
    forecasts: pd.DataFrame
    lower_90: pd.DataFrame
    upper_90: pd.DataFrame
    residuals: pd.DataFrame

    def like_actuals(self, frame: pd.DataFrame) -> np.ndarray:
        """Return an sktime frame as (columns, series, steps), in this fold's order."""
        rows = frame.reindex(to_long(self.actuals).index).to_numpy()
        assert np.isfinite(rows).all()
        return rows.T.reshape(-1, *self.actuals.shape)

    def by_level(self, of_series: np.ndarray) -> np.ndarray:
        """Average the last axis, the series, within each level."""
        level = depths(self.train.index)
        members = np.equal.outer(level, np.unique(level))
        return of_series @ (members / members.sum(axis=0))


@cache
def load(name: str, folder: Path, whole: bool = False) -> pd.DataFrame:
    """Return a data set with its totals. Unless whole, all series share their dates."""
    data_set = DATA_SETS[name]
    path = folder / f"{name}{'_series' if data_set.has_edges else ''}.csv"
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    table["value"] = table["value"].astype(float)
    table["date"] = pd.to_datetime(table["date"]).dt.to_period(data_set.frequency)
    if data_set.start is not None and not whole:
        table = table[table["date"] >= data_set.start]
    if data_set.has_edges:
        return from_edges(table, pd.read_csv(folder / f"{name}_edges.csv"))
    levels = list(table.columns[:-2])
    discontinued = table.groupby(levels)["date"].transform("max") < table["date"].max()
    return add_totals(table[whole | ~discontinued].set_index([*levels, "date"]))


def to_long(wide: pd.DataFrame) -> pd.DataFrame:
    """Turn a table of series by dates into an sktime frame."""
    return wide.stack(future_stack=True).to_frame("value")


def folds(run: Run, cell: Cell, n_chosen: int | None = None) -> Iterator[Fold]:
    """Yield a cell's folds at evenly spaced origins, or an even sample of them."""
    wide = load(cell.data_set, run.data).iloc[:, 0].unstack(-1)
    period = DATA_SETS[cell.data_set].period
    period = period if cell.window >= 2 * period else 1
    origins = np.linspace(cell.window, wide.shape[1] - HORIZON, cell.n_origins)
    if n_chosen is not None:
        origins = [x[len(x) // 2] for x in np.array_split(origins, n_chosen) if len(x)]
    for origin in np.round(origins).astype(int):
        train = wide.iloc[:, origin - cell.window : origin]
        actuals = wide.iloc[:, origin : origin + HORIZON]
        yield fit_fold(run, train, actuals, cell.model, period)


def fit_fold(
    run: Run, train: pd.DataFrame, actuals: pd.DataFrame, model: str, period: int
) -> Fold:
    """Forecast each series on its own, and fit only those that the cache lacks."""
    keys = [
        f"{model} {period} {HORIZON} {hashlib.sha256(row.tobytes()).hexdigest()}"
        # Single precision hides the order in which a total was summed.
        for row in train.to_numpy().astype(np.float32)
    ]
    path, fits, new = run.cache / "fits.sqlite", {}, []
    with closing(sqlite3.connect(path, timeout=60)) as store, store:
        store.execute("CREATE TABLE IF NOT EXISTS fits (key PRIMARY KEY, fit)")
        for key, values in dict(zip(keys, train.to_numpy(), strict=True)).items():
            found = store.execute("SELECT fit FROM fits WHERE key=?", [key]).fetchone()
            if found:
                fits[key] = np.frombuffer(found[0])
            else:
                fits[key] = _fit(values, model, period)
                new.append((key, fits[key].tobytes()))
        store.executemany("INSERT OR IGNORE INTO fits VALUES (?, ?)", new)
    rows = np.array([fits[key] for key in keys])
    *ahead, residuals = np.split(rows, HORIZON * np.arange(1, 4), axis=1)
    return Fold(
        train,
        actuals,
        *(pd.DataFrame(part, train.index, actuals.columns) for part in ahead),
        pd.DataFrame(residuals, train.index, train.columns),
    )


def residuals_of(forecaster: object, errors: np.ndarray) -> np.ndarray:
    """Blank the errors of the values that a statsforecast ARIMA differences away."""
    *_, period, d, seasonal_d = forecaster.model_.get("arma", (0, 0, 0))
    return np.where(np.arange(len(errors)) < d + seasonal_d * period, np.nan, errors)


def _fit(values: np.ndarray, model: str, period: int) -> np.ndarray:
    """Return the forecasts, both 90% bounds and the residuals, end to end."""
    from statsforecast.models import AutoARIMA, AutoETS

    make = {"ETS": AutoETS, "ARIMA": AutoARIMA}[model]
    # statsforecast switches its own warnings back on.
    with warnings.catch_warnings(record=True):
        try:
            forecaster = make(season_length=period).fit(values.copy())
        except RuntimeError:
            # AutoARIMA's seasonal search fails on a few series of three cycles.
            forecaster = make(season_length=1).fit(values.copy())
        ahead = forecaster.predict(HORIZON, level=[90])
        errors = values - forecaster.predict_in_sample()["fitted"]
    parts = ahead["mean"], ahead["lo-90"], ahead["hi-90"]
    return np.concatenate([*parts, residuals_of(forecaster, errors)])
