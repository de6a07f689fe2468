"""Pipelines that a release stored, around each kind of base model, still work."""

import gzip
import pickle
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sktime.base import load

from sktime_mintit import ReconciledPipeline, ReconciliationWarning
from tests.stored import estimators
from tests.stored.estimators import N_DATES, N_FITTED, answers, data, on_dates

pytestmark = pytest.mark.filterwarnings("ignore")

CASES = [
    (version, fast, name)
    for version in estimators.versions("_models")
    for fast in ([False, True] if find_spec("statsforecast") else [False])
    for name in estimators.unfitted(version, fast)
]


@cache
def stored(version, fast):
    return pickle.loads(gzip.decompress(estimators.path(version, fast).read_bytes()))


def updated(name, estimator, update_params):
    y, X, times = data(name)
    new = times[N_FITTED:N_DATES]
    return estimator.update(on_dates(y, new), on_dates(X, new), update_params)


@pytest.mark.parametrize(("version", "fast", "name"), CASES)
def test_it_answers_as_it_did(version, fast, name):
    pickled, saved, expected = stored(version, fast)[name]
    again = pickle.dumps(pickle.loads(pickled))
    for estimator in (
        pickle.loads(pickled),
        load(pickle.loads(saved)),
        pickle.loads(again),
    ):
        points, *intervals = answers(name, estimator)
        assert_allclose(points, expected[0], 1e-6, 1e-9)
        for found, old in zip(intervals, expected[1:], strict=True):
            estimators.assert_sensible(found, old)


@pytest.mark.parametrize("update_params", [True, False])
@pytest.mark.parametrize(("version", "fast", "name"), CASES)
def test_it_updates_as_a_new_one_does(version, fast, name, update_params):
    old = pickle.loads(stored(version, fast)[name][0])
    new = estimators.fitted(name, old)
    holds_adapters = version == 1 and fast and isinstance(old, ReconciledPipeline)
    if holds_adapters and not update_params:
        # Format 1 holds sktime's adapters, which cannot move on as the models can.
        with pytest.warns(ReconciliationWarning, match="ignore those given"):
            assert np.isfinite(
                answers(name, updated(name, old, False), N_DATES)[1]
            ).all()
        return
    found, wanted = (
        answers(name, updated(name, estimator, update_params), N_DATES)
        for estimator in (old, new)
    )
    assert_allclose(found[0], wanted[0], 1e-5 if update_params else 0.02, 1e-9)
    assert np.isfinite(found[-1]).all()
