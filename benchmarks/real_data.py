"""The public data sets of the benchmarks, as sktime frames with every total."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sktime_mintit import add_totals, from_edges


class DataSet(NamedTuple):
    frequency: str
    period: int
    has_edges: bool = False
    has_totals: bool = False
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
    "aus_retail": DataSet("M", 12, has_totals=True, start="1988-04"),
    "swiss_tourism": DataSet("M", 12, has_totals=True),
    "us_employment": DataSet("M", 12, has_edges=True, start="2001-01"),
}


def load(name: str, folder: Path) -> pd.DataFrame:
    """Return a data set with its totals, every series covering the same dates."""
    data_set = DATA_SETS[name]
    table = _read(name, folder, "_series" if data_set.has_edges else "")
    if data_set.start is not None:
        table = table[table["date"] >= data_set.start]
    if data_set.has_edges:
        return from_edges(table, read_edges(name, folder))
    levels = list(table.columns[:-2])
    discontinued = table.groupby(levels)["date"].transform("max") < table["date"].max()
    return add_totals(table[~discontinued].set_index([*levels, "date"]))


def load_whole(name: str, folder: Path) -> pd.DataFrame:
    """Return every row of a data set, its published totals included."""
    if DATA_SETS[name].has_edges:
        return from_edges(_read(name, folder, "_series"), read_edges(name, folder))
    parts = ["", "_totals"] if DATA_SETS[name].has_totals else [""]
    table = pd.concat(_read(name, folder, part) for part in parts)
    return add_totals(table.set_index(list(table.columns[:-1])))


def read_edges(name: str, folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}_edges.csv")


def _read(name: str, folder: Path, part: str) -> pd.DataFrame:
    table = pd.read_csv(folder / f"{name}{part}.csv", dtype=str, keep_default_na=False)
    table["value"] = table["value"].astype(float)
    frequency = DATA_SETS[name].frequency
    table["date"] = pd.to_datetime(table["date"]).dt.to_period(frequency)
    return table
