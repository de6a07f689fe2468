"""Turn squared errors into changes in RMSE, and those into the published tables."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from benchmarks.accuracy.cells import HELD_OUT, SIMULATED_CELLS, Cell
from benchmarks.accuracy.methods import METHODS, PEER, STAND_INS, Case, squared_errors
from benchmarks.common import PAPER_METHODS, RECONCILERS, markdown
from sktime_mintit.frames._keys import TOTAL
from sktime_mintit.study._scoring import jackknife_error

_LONGEST_SHORT_WINDOW = 36
_COLUMNS = [*RECONCILERS, PEER]


class Score:
    """A cell's change in RMSE by method, and the same with each origin left out."""

    def __init__(self, cell: Cell, cases: Iterable[Case]) -> None:
        errors = []
        for case in cases:
            errors.append(squared_errors(case))
        depths = [len(key) - key.count(TOTAL) for key in case.keys]
        total = np.sum(errors, axis=0)
        self.change = pd.Series(mean_change(total, depths), METHODS)
        left_out = mean_change(np.maximum(total - errors, 0), depths)
        self.left_out = pd.DataFrame(left_out, columns=METHODS)
        self.cell = cell


def mean_change(squares: np.ndarray, depths: list[int]) -> np.ndarray:
    """Take RMSE per series, average it per level, and average the levels' changes.

    The last axes of `squares` are the methods, the base forecasts first, and series.
    """
    by_level = np.sqrt(squares) @ np.equal.outer(depths, np.unique(depths))
    return 100 * (by_level[..., 1:, :] / by_level[..., :1, :] - 1).mean(axis=-1)


def report(scores: list[Score]) -> str:
    """Return the tables as Markdown."""
    groups = _groups(scores)
    cells = {" ".join(map(str, s.cell[:3])) + f" ({s.cell[3]})": [s] for s in scores}
    tables = {
        "Change in RMSE (%) by cell, with its origins": {
            name: {method: _mean(cell, method) for method in _COLUMNS}
            for name, cell in cells.items()
        },
        "Mean change in RMSE (%)": {
            name: {method: _mean(group, method) for method in _COLUMNS}
            for name, group in groups.items()
        },
        "Worst cell": {
            name: {m: f"{max(s.change[m] for s in group):+.1f}" for m in _COLUMNS}
            for name, group in groups.items()
        },
        "Auto against the best of the paper's methods": {
            name: _against_best(group) for name, group in groups.items()
        },
        "Points lost with stand-in residuals": {
            name: {
                true: _mean(group, column, true) for column, true in STAND_INS.items()
            }
            for name, group in groups.items()
        },
    }
    return "\n".join(markdown(title, rows) for title, rows in tables.items())


def _groups(scores: list[Score]) -> dict[str, list[Score]]:
    real = [s for s in scores if s.cell not in SIMULATED_CELLS]
    groups = {
        "simulations": [s for s in scores if s.cell in SIMULATED_CELLS],
        "real": real,
        "real, tuning": [s for s in real if s.cell.data_set not in HELD_OUT],
        "real, held out": [s for s in real if s.cell.data_set in HELD_OUT],
        "real, ETS": [s for s in real if s.cell.model == "ETS"],
        "real, ARIMA": [s for s in real if s.cell.model == "ARIMA"],
        "real, long": [s for s in real if s.cell.window > _LONGEST_SHORT_WINDOW],
    }
    return {f"{name} ({len(group)})": group for name, group in groups.items() if group}


def _mean(scores: list[Score], method: str, minus: str | None = None) -> str:
    """Format a mean over cells, with an error that takes the cells as independent."""
    contrast = pd.Series(0.0, METHODS)
    contrast[method] = 1.0
    if minus is not None:
        contrast[minus] = -1.0
    mean = np.mean([s.change @ contrast for s in scores])
    errors = [jackknife_error((s.left_out @ contrast).to_numpy()) for s in scores]
    return f"{mean:+.2f} ± {np.linalg.norm(errors) / len(scores):.2f}"


def _against_best(scores: list[Score]) -> dict[str, str]:
    changes = pd.DataFrame([s.change for s in scores])
    best = changes[list(PAPER_METHODS)].mean().idxmin()
    gaps = changes["Auto"] - changes[best]
    return {
        "best": best,
        "Auto minus best": _mean(scores, "Auto", best),
        "median": f"{gaps.median():+.2f}",
        "cells won": str((gaps < 0).sum()),
    }
