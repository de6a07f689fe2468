"""What all benchmarks share: their options, the reconcilers, meters and tables."""

import gc
import multiprocessing
import resource
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sktime_mintit import (
    AutoReconciler,
    MinTitReconciler,
    MinTShrink,
    WLSStructural,
    WLSVariance,
)

TOTAL = "__total"
RECONCILERS = {
    "WLS_s": WLSStructural,
    "WLS_v": WLSVariance,
    "MinT": MinTShrink,
    "MinTit_g": partial(MinTitReconciler, cov="global"),
    "MinTit_l": partial(MinTitReconciler, cov="local"),
    "Auto": AutoReconciler,
}

T = TypeVar("T")
Job = Callable[[], Any]
Rows = Mapping[str, Mapping[str, str]]
Tables = Iterator[tuple[str, Rows]]


@dataclass(frozen=True)
class Run:
    """The options of the command line."""

    data_folder: Path | None
    cache: Path
    out: Path
    toy: bool

    @property
    def data(self) -> Path:
        if self.data_folder is None or not self.data_folder.is_dir():
            raise SystemExit("Give --data the folder of docs/evidence/datasets.md.")
        return self.data_folder

    def size(self, full: T, toy: T) -> T:
        """Return the first argument, or the second in a toy run."""
        return toy if self.toy else full


def markdown(title: str, rows: Rows) -> str:
    """Return a titled table with a line per row. Absent cells are left empty."""
    columns = list(dict.fromkeys(name for row in rows.values() for name in row))
    body = [[name, *(row.get(c, "") for c in columns)] for name, row in rows.items()]
    rule = ["---", *["--:"] * len(columns)]
    lines = (f"| {' | '.join(line)} |" for line in [["", *columns], rule, *body])
    return "\n".join([f"## {title}", "", *lines, ""])


def formatted(table: pd.DataFrame, spec: str) -> Rows:
    """Return a table of numbers as rows of text, without its NaN."""
    return {
        str(name): {column: format(x, spec) for column, x in row.dropna().items()}
        for name, row in table.iterrows()
    }


def duration(elapsed: float) -> str:
    if elapsed >= 100:
        return f"{elapsed:,.0f} s"
    return f"{elapsed:.3g} s" if elapsed >= 0.9995 else f"{1000 * elapsed:.3g} ms"


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:#.2g}×"


def geometric_mean(ratios: Any) -> Any:
    return np.exp(np.log(ratios).mean(axis=0))


def depths(keys: Iterable) -> np.ndarray:
    """Return, for each key, how many of its labels are no total."""
    return np.array([sum(x != TOTAL for x in np.atleast_1d(key)) for key in keys])


def race(
    jobs: Mapping[T, Job], rounds: int = 3, clock: Job = time.process_time
) -> dict[T, float]:
    """Return each job's best time in seconds. They take turns, to share any noise."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = clock()
            job()
            best[name] = min(best[name], clock() - start)
    return best


def seconds(job: Job, rounds: int = 3, clock: Job = time.process_time) -> float:
    return race({0: job}, rounds, clock)[0]


def peak_bytes(job: Job) -> int:
    """Return the most memory that Python and NumPy hold for a job."""
    gc.collect()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_new_process(job: Callable[[], T]) -> tuple[T, int]:
    """Return a job's result, and the peak bytes of a process that does nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(with_peak, job).result()


def with_peak(job: Job) -> tuple[Any, int]:
    """Return a job's result, and the peak bytes of this process so far."""
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        # Linux counts in kilobytes.
        return job(), 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
