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

# The first repetitions of each simulation served for tuning, so they are not scored.
N_TUNING_REPETITIONS = 200

# Here the window is the paper's T, and an origin is an independent repetition.
SIMULATED_CELLS = [
    Cell(scenario, "ETS", length, 300)
    for scenario in ("correlation", "smoothing", "seasonality", "degenerate")
    for length in (15, 30, 60)
]
