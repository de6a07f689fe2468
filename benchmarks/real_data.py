"""The public data sets of the benchmarks, as sktime frames with every total."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sktime_mintit import add_totals, from_edges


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


def load(name: str, folder: str | Path) -> pd.DataFrame:
    """Return a data set with its totals, every series covering the same dates.

    The frame has one column, ``value``, and a period index as its last level.
    """
    data_set = DATA_SETS[name]
    if data_set.has_edges:
        series = _read(Path(folder, f"{name}_series.csv"), data_set)
        return from_edges(series, pd.read_csv(Path(folder, f"{name}_edges.csv")))
    table = _read(Path(folder, f"{name}.csv"), data_set)
    levels = list(table.columns[:-2])
    discontinued = table.groupby(levels)["date"].transform("max") < table["date"].max()
    return add_totals(table[~discontinued].set_index([*levels, "date"]))


def _read(path: Path, data_set: DataSet) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    table["value"] = table["value"].astype(float)
    table["date"] = pd.to_datetime(table["date"]).dt.to_period(data_set.frequency)
    if data_set.start is None:
        return table
    return table[table["date"] >= data_set.start]
