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
from sktime_mintit._storage import FORMAT_VERSION
from tests.stored import estimators
from tests.stored.estimators import N_DATES, N_FITTED, answers, data, on_dates, points

pytestmark = pytest.mark.filterwarnings("ignore")

# Those of one name stand together, as they share the new estimator's results.
CASES = [
    pytest.param(version, fast, name, marks=[pytest.mark.peers] * fast)
    for fast in ([False, True] if find_spec("statsforecast") else [False])
    for name in estimators.unfitted(FORMAT_VERSION, fast)
    for version in estimators.versions("_models")
    if name in estimators.unfitted(version, fast)
]
NEW_RESULTS = {}


@cache
def stored(version, fast):
    return pickle.loads(gzip.decompress(estimators.path(version, fast).read_bytes()))


def updated(name, estimator, update_params):
    y, X, times = data(name)
    new = times[N_FITTED:N_DATES]
    return estimator.update(on_dates(y, new), on_dates(X, new), update_params)


def points_of_a_new_one(name, estimator, update_params):
    """Fit the same arguments afresh and update, once for all formats."""
    key = name, str(estimator.get_params()), update_params
    if key not in NEW_RESULTS:
        new = updated(name, estimators.fitted(name, estimator), update_params)
        NEW_RESULTS[key] = points(name, new, N_DATES)
    return NEW_RESULTS[key]


@pytest.mark.parametrize(("version", "fast", "name"), CASES)
def test_it_answers_as_it_did(version, fast, name):
    pickled, saved, expected = stored(version, fast)[name]
    again = pickle.dumps(pickle.loads(pickled))
    for estimator in (
        pickle.loads(pickled),
        load(pickle.loads(saved)),
        pickle.loads(again),
    ):
        forecasts, *intervals = answers(name, estimator)
        assert_allclose(forecasts, expected[0], 1e-6, 1e-9)
        for found, old in zip(intervals, expected[1:], strict=True):
            estimators.assert_sensible(found, old)


@pytest.mark.parametrize("update_params", [True, False])
@pytest.mark.parametrize(("version", "fast", "name"), CASES)
def test_it_updates_as_a_new_one_does(version, fast, name, update_params):
    old = pickle.loads(stored(version, fast)[name][0])
    holds_adapters = version == 1 and fast and isinstance(old, ReconciledPipeline)
    if holds_adapters and not update_params:
        # Format 1 holds sktime's adapters, which cannot move on as the models can.
        with pytest.warns(ReconciliationWarning, match="ignore those given"):
            assert np.isfinite(
                answers(name, updated(name, old, False), N_DATES)[1]
            ).all()
        return
    wanted = points_of_a_new_one(name, old, update_params)
    found = answers(name, updated(name, old, update_params), N_DATES)
    assert_allclose(found[0], wanted, 1e-5 if update_params else 0.02, 1e-9)
    assert np.isfinite(found[-1]).all()
