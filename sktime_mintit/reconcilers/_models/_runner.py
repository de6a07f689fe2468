"""Run one job per series: in parallel, from a cache, with a progress bar."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_memory
from sktime.forecasting.base import BaseForecaster
from sktime.utils.parallel import parallelize
from tqdm.auto import tqdm

from ...frames._table import Frame
from ._fingerprint import data_digest, forecaster_digest
from ._fitting import Fitted, attempt, fit

# A parallel run is cut into this many batches, when there is a bar to move.
PROGRESS_BATCHES = 10


@dataclass(frozen=True)
class Runner:
    """How jobs are run; ``backend`` and its parameters are sktime's."""

    backend: str | None = None
    backend_params: dict[str, Any] | None = None
    memory: Any = None
    progress: bool = False

    @classmethod
    def configured_as(cls, estimator: Any, **options: Any) -> "Runner":
        """Take the parallel backend from an sktime estimator's configuration."""
        config = estimator.get_config()
        backend = config["backend:parallel"]
        backend = {"None": None, "dask_lazy": "dask"}.get(backend, backend)
        return cls(backend, config["backend:parallel:params"], **options)

    def fit_each(
        self,
        forecaster: BaseForecaster,
        data: Iterable[tuple[Frame, pd.DataFrame | None]],
        count: int,
        steps: list[int] | None,
    ) -> Iterator[Fitted]:
        """Fit the forecaster to each (y, X)."""
        action: Callable[..., Fitted] = fit
        if self.memory is not None:
            path = isinstance(self.memory, os.PathLike)
            memory = check_memory(os.fspath(self.memory) if path else self.memory)
            cached = memory.cache(_keyed_fit, ignore=["arguments"])
            action = _CachedFit(cached, forecaster_digest(forecaster))
        jobs = ((action, forecaster, y, X, steps) for y, X in data)
        bar = tqdm(
            total=count, desc="Fitting", unit="series", disable=not self.progress
        )
        size = max(16, count // PROGRESS_BATCHES) if self.progress else count
        with bar:
            while batch := list(islice(jobs, size if self.backend else 1)):
                yield from self._run(batch)
                bar.update(len(batch))

    def attempt_each(
        self, action: Callable[..., Any], jobs: Iterable[Any]
    ) -> list[Any]:
        """Return the result or the exception of ``action(*job)`` for each job."""
        return self._run((attempt, action, *job) for job in jobs)

    def _run(self, jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
        # Dask would take a tuple that starts with a function for a task of its own.
        calls = (_Call(job[0], job[1:]) for job in jobs)
        return list(parallelize(_call, calls, None, self.backend, self.backend_params))


class _Call:
    def __init__(self, action: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.action, self.arguments = action, arguments


def _call(call: _Call, meta: Any) -> Any:
    return call.action(*call.arguments)


@dataclass(frozen=True)
class _CachedFit:
    cached: Callable[..., Fitted]
    digest: str

    def __call__(
        self, forecaster: BaseForecaster, y: Frame, X: Any, steps: list[int] | None
    ) -> Fitted:
        key = f"{self.digest} {data_digest(y)} {data_digest(X)} {steps}"
        try:
            return self.cached(key, (forecaster, y, X, steps))
        except _FailedFitError as failure:
            return Fitted(None, error=failure.args[0])


class _FailedFitError(Exception):
    """Keeps a failure, whose cause may pass, out of the cache."""


def _keyed_fit(key: str, arguments: tuple[Any, ...]) -> Fitted:
    fitted = fit(*arguments)
    if fitted.error is not None:
        raise _FailedFitError(fitted.error)
    return fitted
