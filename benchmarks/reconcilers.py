"""The accuracy of each reconciler, on the same base forecasts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from hierarchicalforecast.methods import MinTrace
from sktime.split import ExpandingWindowSplitter
from tqdm import tqdm

from sktime_mintit import PooledGPForecaster, compare_reconcilers, reconcile
from sktime_mintit.study import simulate

from .common import RECONCILERS, TOTAL, Run, Tables, formatted
from .data import (
    CELLS,
    HELD_OUT,
    HORIZON,
    TOY_CELLS,
    Cell,
    Fold,
    fit_fold,
    folds,
    to_long,
)

STAND_INS = {f"{name} stand-in": name for name in RECONCILERS if name != "WLS_s"}
SHOWN = [*RECONCILERS, "mint_shrink"]
METHODS = [*SHOWN, *STAND_INS]
# The first repetitions of each simulation served for tuning, so they are not scored.
N_TUNING_REPETITIONS = 200
# Here the window is the paper's length, and an origin is an independent repetition.
SIMULATED_CELLS = [
    Cell(scenario, "ETS", length, 300)
    for scenario in ("correlation", "smoothing", "seasonality", "degenerate")
    for length in (15, 30, 60)
]


def real(run: Run) -> Tables:
    cells = run.size(CELLS, TOY_CELLS)
    scores = {c: _changes(folds(run, c)) for c in tqdm(cells, disable=None)}
    groups = {
        "real data": cells,
        "used for tuning": [c for c in cells if c.data_set not in HELD_OUT],
        "held out": [c for c in cells if c.data_set in HELD_OUT],
        "ETS": [c for c in cells if c.model == "ETS"],
        "ARIMA": [c for c in cells if c.model == "ARIMA"],
    }
    yield from _report({x: [scores[c] for c in part] for x, part in groups.items()})


def simulated(run: Run) -> Tables:
    cells = run.size(SIMULATED_CELLS, [Cell("degenerate", "ETS", 15, 2)])
    scores = [_changes(_simulated_folds(run, c)) for c in tqdm(cells, disable=None)]
    yield from _report({"simulations": scores})


def sums(run: Run) -> Tables:
    """Backtest Italian GDP, which adds up by output, by income and by expenditure."""
    table = pd.read_csv(run.data / "itagdp_series.csv", parse_dates=["date"])
    y = table.pivot(index="date", columns="series", values="value").to_period("Q")
    terms = pd.read_csv(run.data / "itagdp_sums.csv").groupby(["sum", "parent"])
    pairs = [(key[1], x.set_index("part")["weight"].to_dict()) for key, x in terms]
    cv = ExpandingWindowSplitter([1, 2, 3, 4], run.size(40, 56), step_length=2)
    methods = {name: make() for name, make in RECONCILERS.items()}
    table = compare_reconcilers(
        PooledGPForecaster(), y, cv, methods, progress=False, sums=pairs
    )
    changes = table.pivot(index="level", columns="method", values="change")
    title = f"Change in RMSE (%) on Italian GDP, in {table.attrs['n_folds']} folds"
    yield title, formatted(changes.loc[["total", "all"], list(methods)], "+.1f")


def _simulated_folds(run: Run, cell: Cell) -> Iterator[Fold]:
    # The paper holds out eight dates of sixty, and four of fewer.
    stop = cell.window - (8 if cell.window == 60 else 4)
    period = 4 if cell.data_set == "seasonality" else 1
    for i in range(cell.n_origins):
        y = simulate(cell.data_set, cell.window, repetition=N_TUNING_REPETITIONS + i)
        wide = y["value"].unstack()
        parts = wide.iloc[:, :stop], wide.iloc[:, stop : stop + HORIZON]
        yield fit_fold(run, *parts, cell.model, period)


def _changes(cell_folds: Iterator[Fold]) -> pd.DataFrame:
    """Return the changes in RMSE: on all origins, and then with each left out."""
    squares = []
    for fold in cell_folds:
        errors = _forecasts(fold) - fold.actuals.to_numpy()
        squares.append((errors**2).mean(axis=-1))
    totals = np.sum(squares, axis=0) - np.array([0 * squares[0], *squares])
    rmse = fold.by_level(np.sqrt(np.maximum(totals, 0)))
    changes = 100 * (rmse[:, 1:] / rmse[:, :1] - 1).mean(axis=-1)
    return pd.DataFrame(changes, columns=METHODS)


def _forecasts(fold: Fold) -> np.ndarray:
    """Return (methods, series, steps), with the base forecasts first."""
    base, residuals, y = map(to_long, (fold.forecasts, fold.residuals, fold.train))
    true = [reconcile(base, make(), residuals) for make in RECONCILERS.values()]
    # A history would switch on nonnegative="auto", which the true residuals lack.
    fitted = (RECONCILERS[x](nonnegative=False).fit(y) for x in STAND_INS.values())
    guessed = [reconcile(base, reconciler) for reconciler in fitted]
    forecasts = [base, *true, _peer(fold), *guessed]
    return np.array([np.reshape(np.asarray(x), fold.actuals.shape) for x in forecasts])


def _peer(fold: Fold) -> np.ndarray:
    """Return hierarchicalforecast's mint_shrink, which wants the leaves last."""
    labels = fold.train.index.to_frame().to_numpy(str)
    covers = ((labels[:, None] == labels) | (labels[:, None] == TOTAL)).all(axis=-1)
    is_leaf = covers.sum(axis=1) == 1
    order = np.argsort(is_leaf, kind="stable")
    train, base, residuals = (
        x.to_numpy()[order] for x in (fold.train, fold.forecasts, fold.residuals)
    )
    result = MinTrace("mint_shrink").fit_predict(
        covers[order][:, is_leaf].astype(float),
        base,
        y_insample=train,
        y_hat_insample=train - residuals,
    )
    return result["mean"][np.argsort(order)]


def _report(groups: dict[str, list[pd.DataFrame]]) -> Tables:
    changes, stand_ins = {}, {}
    for name, cells in groups.items():
        if not cells:
            continue
        label = f"{name} ({len(cells)})"
        changes[label] = {m: _mean([x[m] for x in cells]) for m in SHOWN}
        changes[label]["Auto minus MinT"] = _mean([x.Auto - x.MinT for x in cells])
        changes[f"{name}, worst cell"] = {
            m: f"{max(x[m][0] for x in cells):+.1f}" for m in SHOWN
        }
        stand_ins[label] = {
            true: _mean([x[guessed] - x[true] for x in cells])
            for guessed, true in STAND_INS.items()
        }
    yield "Mean change in RMSE (%)", changes
    yield "Points lost with stand-in residuals", stand_ins


def _mean(cells: list[pd.Series]) -> str:
    """Format the mean of cells, with a jackknife error as if they were independent."""
    variances = [(len(x) - 2) * x[1:].var(ddof=0) for x in cells]
    mean = np.mean([x[0] for x in cells])
    return f"{mean:+.1f} ± {np.sqrt(sum(variances)) / len(cells):.1f}"


PARTS = (real, simulated, sums)
