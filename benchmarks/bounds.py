"""What bounds, whole units and an explanation cost, over the unconstrained time."""

from functools import partial

import numpy as np
import pandas as pd
from sktime.forecasting.naive import NaiveForecaster

from sktime_mintit import AutoReconciler, reconcile
from sktime_mintit.evaluation import explain

from .common import RECONCILERS, Run, Tables, duration, race, times
from .problems import N_STEPS, Problem, m5, tree
from .solvers import ours


def active_bounds(problem: Problem, free: pd.DataFrame) -> pd.DataFrame:
    """Bound a random 1% of the series, totals too, 5% off each unconstrained value."""
    rng = np.random.default_rng(0)
    chosen = rng.choice(problem.n_series, max(problem.n_series // 100, 2), False)
    rows = (np.sort(chosen)[:, None] * N_STEPS + np.arange(N_STEPS)).ravel()
    values = free["y"].iloc[rows]
    is_cap = np.repeat(rng.random(len(chosen)) < 0.5, N_STEPS)
    lower, upper = (1.05 * values).where(~is_cap), (0.95 * values).where(is_cap)
    return pd.DataFrame({"lower": lower, "upper": upper})


def _over_plain(rows: dict, name: str, jobs: dict, rounds: int = 3) -> None:
    elapsed = race(jobs, rounds)
    plain, *others = jobs
    rows.setdefault(plain, {})[name] = duration(elapsed[plain])
    for job in others:
        rows.setdefault(job, {})[name] = times(elapsed[job] / max(elapsed[plain], 1e-9))


def constraints(run: Run) -> Tables:
    for problem in Problem(tree(*[10] * run.size(5, 2))), Problem(m5(run.size(1, 100))):
        rows: dict = {}
        for name, make in RECONCILERS.items():
            plain = ours(problem, make)
            bounds = active_bounds(problem, plain())
            jobs = {
                "unconstrained": plain,
                "1% bounded": ours(problem, make, bounds=bounds),
                "`integer=True`": ours(problem, make, integer=True),
            }
            _over_plain(rows, name, jobs, run.size(3, 1))
            result = jobs["1% bounded"]()["y"].loc[bounds.index]
            share = bounds.eq(result, axis=0).any(axis=1).mean()
            rows.setdefault("bounds that are active", {})[name] = f"{share:.0%}"
        yield f"`reconcile` on {problem.n_series:,} series and {N_STEPS} dates", rows


def explanation(run: Run) -> Tables:
    problem = Problem(tree(*[10] * run.size(5, 2)))
    y, fh, rows = problem.history(), np.arange(1, N_STEPS + 1), {}
    y += np.random.default_rng(0).normal(size=y.shape)
    leaf = y.index[-1][:-1]
    for name, make in RECONCILERS.items():
        pipe = (make() * NaiveForecaster()).fit(y)
        jobs = {
            "`predict`": partial(pipe.predict, fh),
            "`explain`": partial(explain, pipe, leaf, fh),
        }
        _over_plain(rows, name, jobs, run.size(3, 1))
    yield f"One explanation among {problem.n_series:,} series", rows


def slow_movers(run: Run) -> Tables:
    rows: dict = {}
    for n_dates in run.size((30, 365), (30,)):
        keys = m5(run.size(1, 100))
        problem = Problem(keys, n_dates, True, True, n_steps=28)
        fitted = [
            AutoReconciler(nonnegative=x).fit_residuals(problem.residuals)
            for x in (False, True)
        ]
        jobs = [partial(reconcile, problem.forecasts, x) for x in fitted]
        name = f"{n_dates:,} residuals"
        _over_plain(rows, name, {"unconstrained": jobs[0], "bounded at 0": jobs[1]}, 1)
        share = (jobs[0]()["y"] < 0).mean()
        rows.setdefault("negative without bounds", {})[name] = f"{share:.0%}"
    yield f"`AutoReconciler` on {problem.n_series:,} crossed series and 28 dates", rows


PARTS = (constraints, explanation, slow_movers)
