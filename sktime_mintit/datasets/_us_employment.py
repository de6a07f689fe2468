"""Monthly US employment by industry."""

from importlib.resources import files

import pandas as pd

from ..frames._edges import from_edges

_CHILDREN = {
    "nonfarm": ["private", "government"],
    "private": ["goods_producing", "private_service_providing"],
    "goods_producing": ["mining_and_logging", "construction", "manufacturing"],
    "manufacturing": ["durable_goods", "nondurable_goods"],
    "private_service_providing": [
        "trade_transportation_utilities",
        "information",
        "financial_activities",
        "professional_and_business_services",
        "education_and_health_services",
        "leisure_and_hospitality",
        "other_services",
    ],
    "trade_transportation_utilities": [
        "wholesale_trade",
        "retail_trade",
        "transportation_and_warehousing",
        "utilities",
    ],
}


def load_us_employment(months: int | None = None) -> pd.DataFrame:
    """Load US nonfarm employment, an unbalanced tree of 21 monthly series.

    The figures are thousands of jobs, seasonally adjusted, from January 2006 to
    December 2015. The totals are the published ones, and add up but for rounding.

    They come from the Current Employment Statistics of the US Bureau of Labor
    Statistics, and are in the public domain. This copy is ``us-employment.csv`` of the
    Vega datasets, which was downloaded in November 2018.

    Parameters
    ----------
    months : int, optional
        Keep only this many of the latest months.

    Returns
    -------
    pd.DataFrame
        The column ``jobs``, indexed by four levels of industry and ``month``.

    Examples
    --------
    >>> from sktime_mintit.datasets import load_us_employment
    >>> load_us_employment(months=24).shape
    (504, 1)
    """
    with (files(__package__) / "us_employment.csv").open(encoding="utf-8") as source:
        table = pd.read_csv(source)
    if months is not None:
        if not 1 <= months <= len(table):
            raise ValueError(f"`months` must be from 1 to {len(table)}, not {months}.")
        table = table.tail(months)
    table = table.drop(columns=["service_providing", "nonfarm_change"])
    table.columns = table.columns.str.replace("utilties", "utilities")
    table["month"] = pd.to_datetime(table["month"]).dt.to_period("M")
    long = table.melt("month", var_name="industry", value_name="jobs")
    edges = [
        (parent, child) for parent, family in _CHILDREN.items() for child in family
    ]
    return from_edges(long[["industry", "month", "jobs"]], edges)
