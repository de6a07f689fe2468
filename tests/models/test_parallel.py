"""Chunks give the same results wherever they are worked on."""

import os

import pytest

from sktime_mintit._parallel import Parallel


@pytest.mark.parametrize("progress", [False, True])
@pytest.mark.parametrize("backend", [None, "threading", "dask"])
def test_results_come_in_order(backend, progress, capsys):
    chunks = [(i, -i) for i in range(150)]
    params = {"n_jobs": 2} if backend == "threading" else None
    assert Parallel(backend, params, progress)(max, chunks) == list(range(150))
    assert ("150/150" in capsys.readouterr().err) == progress


def test_only_several_chunks_leave_the_process():
    parallel = Parallel("loky", {"n_jobs": 2})
    assert parallel(lambda _: os.getpid(), [0]) == [os.getpid()]
    assert os.getpid() not in parallel(lambda _: os.getpid(), [0, 1])
