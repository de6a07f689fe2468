"""Tiny made-up files in the layout of the real data sets, for ``--toy``."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from .data import DATA_SETS

_EDGES = pd.DataFrame({"parent": "GDP", "child": ["a", "b"]})


def write_toy_data(folder: Path) -> Path:
    """Write every file that a benchmark reads, and return their folder."""
    for name, data_set in DATA_SETS.items():
        if data_set.has_edges:
            _with_total(data_set.frequency).to_csv(
                folder / f"{name}_series.csv", index=False
            )
            _EDGES.to_csv(folder / f"{name}_edges.csv", index=False)
        else:
            table = _leaves(["state", "purpose"], data_set.frequency)
            table.to_csv(folder / f"{name}.csv", index=False)
    _with_total("Q").to_csv(folder / "itagdp_series.csv", index=False)
    sums = _EDGES.rename(columns={"child": "part"}).assign(sum="income", weight=1)
    sums.to_csv(folder / "itagdp_sums.csv", index=False)
    _write_published_forecasts(folder)
    _write_arena(folder)
    (folder / "results.csv").write_text(
        "scenario,model,T,level,method,rmse_change_pct\ncorrelation,ETS,15,average,BU,0"
    )
    return folder


def _leaves(levels: list[str], frequency: str) -> pd.DataFrame:
    dates = pd.period_range(end="2017-12", periods=60, freq=frequency).to_timestamp()
    index = pd.MultiIndex.from_product(
        [*[["a", "b"]] * len(levels), dates], names=[*levels, "date"]
    )
    steps = np.random.default_rng(0).normal(size=(2 ** len(levels), len(dates)))
    values = 100 + steps.cumsum(axis=1) + steps[::-1]
    return pd.DataFrame({"value": values.ravel()}, index).reset_index()


def _with_total(frequency: str) -> pd.DataFrame:
    table = _leaves(["series"], frequency)
    total = table.groupby("date", as_index=False)["value"].sum()
    return pd.concat([table, total.assign(series="GDP")])


def _write_published_forecasts(folder: Path) -> None:
    table = _with_total("Q").assign(model="ETS")
    errors = np.random.default_rng(0).normal(size=len(table))
    residuals = table.assign(value=errors)[table["date"] < table["date"].max()]
    residuals.to_csv(folder / "ausgdp_income_ref_residuals.csv", index=False)
    last = table[table["date"] == table["date"].max()].assign(train_length=59)
    columns = dict.fromkeys(["base", "wls_var", "mint_shrink"], last["value"])
    last.assign(**columns).to_csv(
        folder / "ausgdp_income_ref_forecasts.csv", index=False
    )


def _write_arena(folder: Path) -> None:
    (folder / "data").mkdir()
    table = _leaves(["shop", "item"], "Y").iloc[50:]
    table = table.assign(x_price=np.random.default_rng(0).uniform(1, 2, len(table)))
    table.to_csv(folder / "data" / "toy.csv.gz", index=False)
    entry = {"group": "toy", "levels": ["shop", "item"], "freq": "Y"}
    index = {"toy": {**entry, "exogenous": ["x_price"]}}
    (folder / "data" / "index.json").write_text(json.dumps(index))
    rows = product(["Chronos-2", "ETS with MinT"], ["toy/10", "toy/20"], range(3))
    rivals = pd.DataFrame(rows, columns=["method", "cell", "level"])
    rivals.assign(rmse=1, crps=1, covered=1).to_csv(folder / "rivals.csv", index=False)
