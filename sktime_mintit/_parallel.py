"""Call a function on many items: here or on sktime's parallel backend, with a bar."""

import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
from sktime.utils.parallel import parallelize
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

# Enough tasks to keep the workers of a cluster even, and few enough to cost nothing.
N_TASKS = 64
# A parallel run is cut into about this many batches, when there is a bar to move.
N_BATCHES = 10

_THIS_THREAD = threading.local()


@dataclass(frozen=True)
class Parallel:
    """Where work is done. ``backend`` and its parameters are sktime's.

    Calling it maps a function over chunks of series, so it serves as a `MapChunks`.
    """

    backend: str | None = None
    backend_params: dict[str, Any] | None = None
    progress: bool = False

    @classmethod
    def configured_as(cls, estimator: Any, progress: bool = False) -> "Parallel":
        """Take the backend from an sktime estimator's configuration."""
        config = estimator.get_config()
        backend = config["backend:parallel"]
        backend = {"None": None, "dask_lazy": "dask"}.get(backend, backend)
        return cls(backend, config["backend:parallel:params"], progress)

    def __call__(
        self, function: Callable[[Any], Any], chunks: Sequence[Any]
    ) -> list[Any]:
        # With nothing to do beside it, a lone chunk is not worth sending away.
        where = self if len(chunks) > 1 else Parallel()
        results = []
        with self.bar("Chunks of series", len(chunks), "chunk") as bar:
            for result in where.each(function, chunks, len(chunks)):
                results.append(result)
                bar.update()
        return results

    def bar(self, title: str | None, total: int, unit: str) -> Any:
        """Return a progress bar, which is hidden without ``progress`` or a title."""
        shown = self.progress and title is not None
        return tqdm(total=total, desc=title, unit=unit, disable=not shown)

    def each(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        n_items: int,
        small: bool = False,
    ) -> Generator[Any, None, None]:
        """Yield the result for each item, in order.

        ``small`` items get one thread each, as do all that share the workers.
        """
        if self.backend is None:
            with _threads(small):
                yield from map(function, items)
            return
        size = None
        if self.progress:
            size = max(4 * (os.cpu_count() or 1), n_items // N_BATCHES)
        items = iter(items)
        while batch := list(islice(items, size)):
            step = -(-len(batch) // N_TASKS)
            tasks = [
                _Task(function, batch[i : i + step], small or n_items > 1)
                for i in range(0, len(batch), step)
            ]
            # Jobs silence their warnings, and threads can leave them silenced.
            with warnings.catch_warnings(), _threads(small or n_items > 1):
                done = parallelize(_run, tasks, None, self.backend, self.backend_params)
            for results in done:
                yield from results


class _Task:
    """Some items for one worker. Dask would take a tuple or a dataclass apart."""

    def __init__(self, function: Any, items: list[Any], one_thread: bool) -> None:
        self.function, self.items, self.one_thread = function, items, one_thread


def _run(task: _Task, meta: Any) -> list[Any]:
    _reserve_heap()
    with _threads(task.one_thread):
        return [task.function(item) for item in task.items]


def _reserve_heap() -> None:
    """Keep about 60 MB in which a worker's temporary arrays are made again and again.

    A fresh process hands each freed array back to the system, and Dask's workers are
    set to. Faulting those pages in anew would double a chunk's time. Free space below
    a block that is still in use cannot be handed back.
    """
    if not hasattr(_THIS_THREAD, "last_block"):
        _THIS_THREAD.last_block = [np.empty(7_500) for _ in range(1_000)][-1]


def _threads(only_one: bool) -> AbstractContextManager[Any]:
    """On a lone series, the threads of BLAS and OpenMP only wait for each other."""
    return _thread_pools().limit(limits=1) if only_one else nullcontext()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
