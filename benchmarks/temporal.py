"""What reconciling across frequencies does to accuracy, and what it costs."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.statsforecast import StatsForecastAutoETS
from tqdm import tqdm

from sktime_mintit import MinTShrink, PooledGPForecaster, reconcile, reconcile_temporal

from .common import RECONCILERS, Rows, Run, Tables, duration, peak_bytes, seconds
from .data import DATA_SETS, load
from .problems import Problem, tree

AE_SUMS = [
    (
        "Total Attendances",
        [
            "Type 1 Departments - Major A&E",
            "Type 2 Departments - Single Specialty",
            "Type 3 Departments - Other A&E/Minor Injury Unit",
        ],
    ),
    (
        "Total Attendances > 4 hours",
        [
            "Type 1 Departments - Major A&E > 4 hours",
            "Type 2 Departments - Single Specialty > 4 hours",
            "Type 3 Departments - Other A&E/Minor Injury Unit > 4 hours",
        ],
    ),
    (
        "Total Emergency Admissions",
        [
            "Total Emergency Admissions via A&E",
            "Other Emergency Admissions (i.e not via A&E)",
        ],
    ),
]
BLOCKS = {52: [2, 4, 13, 26, 52], 12: [3, 12], 4: [2, 4], 7: [7]}
METHODS = ("WLS_s", "WLS_v", "MinT", "MinTit_g", "Auto")
MODELS = {
    "GP": PooledGPForecaster,
    "ETS": lambda size: StatsForecastAutoETS(season_length=size),
}
COVERAGE = 0.9
N_YEARS = 4


class Cell(NamedTuple):
    data_set: str
    model: str
    n_cycles: int
    n_origins: int


CELLS = [
    Cell("ae_demand", "GP", 3, 5),
    *(
        Cell(name, "GP", 6, 6)
        for name in (
            "labour",
            "aus_retail",
            "swiss_tourism",
            "us_employment",
            "tourism_quarterly",
            "ausgdp_expenditure",
            "wiki2",
        )
    ),
    *(Cell(name, "ETS", 6, 6) for name in ("swiss_tourism", "ausgdp_income")),
]


def accuracy(run: Run) -> Tables:
    cells = run.size(CELLS, [Cell("tourism_small", "GP", 4, 2)])
    scores = {cell: _score(run, cell) for cell in tqdm(cells, disable=None)}
    table = pd.DataFrame(scores.values())
    # One row per model and length of history, but for the weekly set.
    groups = [
        f"{name if name == 'ae_demand' else 'hierarchies'}, {model}, {n} cycles"
        for name, model, n, _ in scores
    ]
    means = table.groupby(np.array(groups), sort=False).mean()
    yield "RMSE of periods", _changes(means, "periods")
    mid_cycle = means.dropna(subset=[("rest", "MinT")])
    yield "RMSE of the rest of a cycle that has begun", _changes(mid_cycle, "rest")
    yield "RMSE of the total over a cycle", _changes(means, "total")
    coverage = {
        name: {key[1]: f"{x:.0%}" for key, x in row.items() if key[0] == "covered"}
        for name, row in means.iterrows()
    }
    yield f"Coverage of {COVERAGE:.0%} intervals", coverage


def _changes(logs: pd.DataFrame, kind: str) -> Rows:
    return {
        name: {
            key[1]: f"{np.expm1(x):+.1%}" for key, x in row.items() if key[0] == kind
        }
        for name, row in logs.iterrows()
    }


def _score(run: Run, cell: Cell) -> dict[tuple[str, str], float]:
    """Return the mean log ratio of each series' RMSE to that of the base forecasts."""
    y, size, sums = _load(cell.data_set, run.data)
    forecaster = MODELS[cell.model](size)
    errors, covered = defaultdict(list), defaultdict(list)
    fh, is_rest = np.arange(1, size + 1), []
    for train, ahead in _folds(y, size, cell):
        actual, n_left = _wide(ahead, train), _periods_left(train, size)
        is_rest.append((fh <= n_left) & (n_left < size))
        options = {"temporal": BLOCKS[size], "n_paths": 300, "memory": str(run.cache)}
        pipes = {name: RECONCILERS[name](sums=sums) * forecaster for name in METHODS}
        for pipe in pipes.values():
            pipe.set_params(**options).fit(train, fh=fh)
        base, residuals = pipe.forecaster_.predict(fh), pipe.forecaster_.residuals_
        forecasts = {
            "base": base,
            "MinT alone": reconcile(base, MinTShrink(sums=sums), residuals),
            **{name: pipe.predict(fh) for name, pipe in pipes.items()},
        }
        for name, frame in forecasts.items():
            errors[name].append(_wide(frame, train) - actual)
        for name, hits in _hits(pipes["MinT"], train, actual, size).items():
            covered[name].append(hits.mean())
    scores = {("covered", name): np.mean(hits) for name, hits in covered.items()}
    # Each turns errors by series, origin and step into those that it scores.
    kinds = {"periods": lambda x: x.reshape(len(x), -1), "total": lambda x: x.sum(2)}
    if np.any(is_rest):
        kinds["rest"] = lambda x: x[:, np.array(is_rest)]
    for kind, scored in kinds.items():
        squares = {
            name: np.mean(scored(np.stack(by_fold, axis=1)) ** 2, axis=1)
            for name, by_fold in errors.items()
        }
        base = squares.pop("base")
        for name, own in squares.items():
            scores[kind, name] = np.mean(np.log(own[base > 0] / base[base > 0])) / 2
    return scores


def _periods_left(train: pd.DataFrame, size: int) -> int:
    """Count to the end of the calendar year or week, or else a whole cycle."""
    last = train.index.get_level_values(-1).max()
    known = {12: last.month, 4: last.quarter, 7: last.dayofweek + 1}.get(size, 0)
    return size - known % size


def _hits(pipe: Any, train: pd.DataFrame, actual: np.ndarray, size: int) -> dict:
    """Mark the intervals of the current cycle, and of its periods, that held."""
    n_left = _periods_left(train, size)
    bounds = pipe.predict_temporal_interval(np.arange(1, n_left + 1), coverage=COVERAGE)
    seen = _wide(train, train)[:, ::-1][:, : size - n_left].sum(axis=1, keepdims=True)
    periods = actual[:, :n_left]
    outcomes = {1: periods, size: seen + periods.sum(axis=1, keepdims=True)}
    hits = {}
    for name, (length, values) in zip(
        ("periods", "cycles"), outcomes.items(), strict=True
    ):
        lower, upper = (_wide(bounds[length].iloc[:, [i]], train) for i in (0, 1))
        hits[name] = (lower <= values) & (values <= upper)
    return hits


def _wide(frame: pd.DataFrame, like: pd.DataFrame) -> np.ndarray:
    keys = like.index.droplevel(-1).unique()
    return frame.iloc[:, 0].unstack().reindex(keys).to_numpy()


def _folds(
    y: pd.DataFrame, size: int, cell: Cell
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Slide a window back from the end, through different places in the cycle."""
    dates = y.index.get_level_values(-1)
    times = dates.unique().sort_values()
    window = cell.n_cycles * size
    room = len(times) - window - size
    step = min(size + 1 + size // 12, room // (cell.n_origins - 1))
    step -= step % size == 0
    for back in range(cell.n_origins):
        stop = len(times) - size - back * step
        yield (
            y[dates.isin(times[stop - window : stop])],
            y[dates.isin(times[stop : stop + size])],
        )


def _load(name: str, data: Path) -> tuple[pd.DataFrame, int, list | None]:
    if name == "ae_demand":
        table = pd.read_csv(data / "ae_demand.csv", parse_dates=["date"])
        return table.set_index(["series", "date"]).sort_index(), 52, AE_SUMS
    y = load(name, data)
    # The years before the pandemic, which no model could have foreseen.
    y = y[y.index.get_level_values(-1).year < 2020]
    return y, DATA_SETS[name].period, None


def speed(run: Run) -> Tables:
    rows = {}
    for depth in run.size((3, 4, 5), (1,)):
        forecasts, residuals = _monthly_problem(depth)
        row = rows[f"{len(forecasts[12]):,} series"] = {}
        for name, make in RECONCILERS.items():
            job = partial(reconcile_temporal, forecasts, make(), residuals)
            row[name] = f"{duration(seconds(job, 2))}, {peak_bytes(job) / 1e6:.3g} MB"
    yield "Time and memory for months, quarters and a year", rows


def _monthly_problem(depth: int) -> tuple[dict, dict]:
    """Return a year of forecasts and the residuals before it, by block length.

    Leaves share a factor, a block's error is that of its months and some of its own,
    and every total has noise of its own.
    """
    problem, rng = Problem(tree(*[10] * depth)), np.random.default_rng(0)
    shape = len(problem.leaves), 12 * (N_YEARS + 1)
    shocks = rng.normal(size=shape) + 0.3 * rng.normal(size=shape[1])
    months = problem.summing @ (shocks * rng.lognormal(0, 0.5, (shape[0], 1)))
    counts = problem.summing.sum(axis=1)[:, None]
    forecasts, residuals = {}, {}
    for length in (12, 3, 1):
        errors = months.reshape(len(months), -1, length).sum(axis=2)
        errors += 0.5 * np.sqrt(length * counts) * rng.normal(size=errors.shape)
        past, ahead = np.split(errors, [12 * N_YEARS // length], axis=1)
        residuals[length] = _frame(problem, past, 2020, length)
        ahead = ahead + 100 * length * counts
        forecasts[length] = _frame(problem, ahead, 2020 + N_YEARS, length)
    return forecasts, residuals


def _frame(
    problem: Problem, values: np.ndarray, year: int, length: int
) -> pd.DataFrame:
    frame = problem.frame(values, f"{year}-01")
    freq = {12: "Y", 3: "Q", 1: "M"}[length]
    dates = pd.period_range(f"{year}-01", periods=values.shape[1], freq=freq)
    return frame.set_axis(frame.index.set_levels(dates, level=-1))


PARTS = (accuracy, speed)
