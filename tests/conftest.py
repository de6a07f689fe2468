import gc
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.cases import METHODS, SMALL, Drift, frame, random_history

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=int(os.environ.get("HYPOTHESIS_EXAMPLES", 25)),
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# The tests run in parallel, on matrices so small that more threads only slow them.
threadpool_limits(1)


def pytest_collection_finish():
    # Otherwise the garbage collector keeps going through all that is imported.
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_runtest_setup(item):
    for mark in item.iter_markers("peers"):
        for package in mark.args:
            pytest.importorskip(package)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=METHODS)
def make(request):
    """The constructor of each reconciler in turn."""
    return METHODS[request.param]


@pytest.fixture
def history(rng):
    """Twenty months of the small tree, by series and date."""
    return random_history(rng)


@pytest.fixture
def y(history):
    return frame(SMALL, history)


@pytest.fixture
def fits():
    """The length of each series that Drift is fitted to during the test."""
    Drift.fits.clear()
    return Drift.fits
