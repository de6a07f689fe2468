"""The time and memory of reconciling alone, and of a pipeline beyond its models."""

import io
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
from hierarchicalforecast.methods import MinTrace, MinTraceSparse
from scipy import sparse
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.trend import TrendForecaster

from sktime_mintit import MinTShrink, WLSStructural, WLSVariance, add_totals, reconcile

from .common import (
    RECONCILERS,
    TOTAL,
    Job,
    Run,
    Tables,
    duration,
    peak_bytes,
    race,
    seconds,
    times,
)
from .problems import N_STEPS, Problem, m5, tree


def ours(problem: Problem, make: Callable, **options: object) -> Job:
    return partial(reconcile, problem.forecasts, make(**options), problem.residuals)


def _each(problem: Problem, rounds: int = 3, **options: object) -> dict[str, str]:
    jobs = {name: ours(problem, make, **options) for name, make in RECONCILERS.items()}
    return {name: duration(elapsed) for name, elapsed in race(jobs, rounds).items()}


def sizes(run: Run) -> Tables:
    rows = {}
    for depth in run.size((3, 4, 5, 6), (2,)):
        problem = Problem(tree(*[10] * depth))
        rows[f"{problem.n_series:,} series"] = _each(problem, 8 - depth)
    rows["its peak memory"] = {
        name: f"{peak_bytes(ours(problem, make)) / 1e6:.0f} MB"
        for name, make in RECONCILERS.items()
    }
    yield "Trees with ten children to a parent", rows


def shapes(run: Run) -> Tables:
    keys = tree(*[10] * run.size(5, 2))
    problem, crossed = Problem(keys), Problem(m5(run.size(1, 100)))
    slow_movers = Problem(keys, intermittent=True, summed=True)
    frames = [problem.by_name(x) for x in (problem.forecasts, problem.residuals)]
    sums = problem.sums()
    as_sums = {
        name: duration(
            seconds(partial(reconcile, frames[0], make(sums=sums), frames[1]))
        )
        for name, make in RECONCILERS.items()
    }
    rows = {
        f"a tree of {problem.n_series:,} series": _each(problem),
        "the same as `sums`": as_sums,
        "the same with `nonnegative=True`": _each(slow_movers, 2, nonnegative=True),
        f"{crossed.n_series:,} series in 12 crossed levels": _each(crossed, 2),
    }
    yield "Constraints, sums and crossed levels", rows


def peers(run: Run) -> Tables:
    rows = {}
    for make, method, widths in (
        (MinTShrink, "mint_shrink", (10, 10)),
        (MinTShrink, "mint_shrink", (10, 10, 10, 4)),
        (WLSVariance, "wls_var", (10,) * 5),
    ):
        problem = Problem(tree(*run.size(widths, (3, 3))))
        own, peer = seconds(ours(problem, make), 9), seconds(_peer(problem, method), 2)
        rows[f"`{make.__name__}`, {problem.n_series:,} series"] = {
            "ours": duration(own),
            "hierarchicalforecast": duration(peer),
            "speed-up": times(peer / own),
        }
    yield "Against hierarchicalforecast on bare arrays", rows


def _peer(problem: Problem, method: str) -> Job:
    order = np.argsort(np.count_nonzero(problem.keys, axis=0), kind="stable")
    make, summing = MinTraceSparse, sparse.csr_matrix(problem.summing[order])
    if method == "mint_shrink":
        make, summing = MinTrace, summing.toarray()
    return partial(
        make(method).fit_predict,
        S=summing,
        y_hat=problem.base[order],
        y_insample=problem.errors[order],
        y_hat_insample=np.zeros_like(problem.errors),
    )


def overhead(run: Run) -> Tables:
    problem = Problem(tree(*run.size((6, 4, 4, 4), (2,))))
    y, fh = problem.history(), np.arange(1, N_STEPS + 1)
    theirs = ReconcilerForecaster(TrendForecaster(), method="mint_shrink")

    def bare() -> None:
        forecaster = TrendForecaster().fit(y)
        forecaster.predict(fh)
        forecaster.predict(np.arange(1 - problem.n_dates, 1))

    jobs = {
        "ours": lambda: (MinTShrink() * TrendForecaster()).fit(y).predict(fh),
        "the forecaster alone": bare,
        "`ReconcilerForecaster`": lambda: theirs.clone().fit(y).predict(fh),
    }
    row = {name: duration(t) for name, t in race(jobs, run.size(2, 1)).items()}
    yield "`MinTShrink() * TrendForecaster()`", {f"{problem.n_series} series": row}


def long_tables(run: Run) -> Tables:
    problem = Problem(tree(*run.size((10, 50, 67), (2, 2, 2))))
    y = problem.history()
    y = y.set_axis(y.index.set_levels(y.index.levels[-1].to_timestamp(), level=-1))
    *levels, time = y.index.names
    rows = {}
    for name, call, frame in (
        ("`reconcile`", partial(reconcile, reconciler=WLSStructural()), y),
        ("`add_totals`", add_totals, y[y.index.get_level_values(-2) != TOTAL]),
    ):
        text = frame.reset_index().to_csv(index=False)
        table = pd.read_csv(io.StringIO(text), parse_dates=[time])
        tables = {
            "pandas": table,
            "pandas, categories": table.astype(dict.fromkeys(levels, "category")),
            "polars": pl.read_csv(io.StringIO(text), try_parse_dates=True),
        }
        jobs = {"sktime frame": partial(call, frame)}
        for kind, table in tables.items():
            jobs[kind] = partial(call, table, levels=levels, time=time)
        row = {kind: duration(elapsed) for kind, elapsed in race(jobs).items()}
        rows[f"{name}, {len(frame):,} rows"] = row
    yield f"Long tables, on pandas {pd.__version__}", rows


PARTS = (sizes, shapes, peers, overhead, long_tables)
