"""Which data sets, base models and windows the suite covers."""

from typing import NamedTuple

HORIZON = 4

# Set aside before AutoReconciler and the stand-in residuals were tuned.
HELD_OUT = ("aus_retail", "swiss_tourism", "us_employment")


class Cell(NamedTuple):
    data_set: str
    model: str
    window: int
    n_origins: int


# Data set: ({window: origins} for ETS, the same for ARIMA, which is ten times dearer).
_ORIGINS = {
    "tourism_quarterly": ({12: 8, 24: 8}, {12: 3}),
    "tourism_small": ({12: 10, 24: 9}, {12: 4, 24: 3}),
    "ausgdp_income": ({12: 24, 24: 24, 60: 16}, {12: 12, 24: 12}),
    "ausgdp_expenditure": ({12: 16, 24: 16, 60: 8}, {12: 5, 24: 5}),
    "labour": ({18: 24, 24: 16, 36: 24, 96: 8}, {18: 12, 36: 6}),
    "visitor_nights_monthly": ({18: 10, 36: 8}, {18: 4}),
    "wiki2": ({16: 12, 30: 12}, {30: 5}),
    "aus_retail": ({18: 16, 24: 8, 36: 16, 96: 5}, {18: 6, 36: 3}),
    "swiss_tourism": ({18: 24, 24: 16, 36: 24, 96: 12}, {18: 12, 36: 10}),
    "us_employment": ({18: 16, 24: 8, 36: 16, 96: 5}, {18: 6, 36: 3}),
}

CELLS = [
    Cell(data_set, model, window, n_origins)
    for position, model in enumerate(("ETS", "ARIMA"))
    for data_set, origins in _ORIGINS.items()
    for window, n_origins in origins[position].items()
]
