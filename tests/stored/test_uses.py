"""Each way of using the package survives storage, with its point forecasts."""

import gzip
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_mintit._storage import FORMAT_VERSION
from tests.stored.estimators import FOLDER, assert_sensible, versions
from tests.stored.uses import N_AHEAD, N_NEW, SHORT, Use, numbers, uses

pytestmark = pytest.mark.filterwarnings("ignore")

NAMES = {version: set(uses(version)) for version in versions("_uses")}
# Those of one name stand together, as they share the new estimator's results.
USES = {
    (version, name): use
    for name, use in uses(FORMAT_VERSION).items()
    for version in versions("_uses")
    if name in NAMES[version]
}


@cache
def stored(version):
    path = FOLDER / f"format_{version}_uses.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


@cache
def points_of_a_new_one(name):
    use = USES[FORMAT_VERSION, name]
    new = use.fitted().update(*use.both(0, N_NEW))
    return numbers(new.predict(SHORT, use.part(use.X, N_NEW, N_NEW + N_AHEAD)))


@pytest.mark.parametrize(("version", "name"), USES)
def test_it_gives_its_old_points_also_when_stored_again(version, name):
    pickled, expected = stored(version)[name]
    again = pickle.loads(pickle.dumps(pickle.loads(pickled)))
    found = USES[version, name].points(again)
    assert found.keys() == expected.keys()
    # In mid-cycle, format 2 held wrong forecasts, which new data corrects.
    is_corrected = version == 2 and name.startswith("temporal")
    for question, wanted in expected.items():
        if is_corrected and not question.endswith("from 0"):
            continue
        assert_allclose(found[question], wanted, 1e-6, 1e-7, err_msg=question)


@pytest.mark.parametrize(
    ("version", "name"), [case for case, use in USES.items() if isinstance(use, Use)]
)
def test_it_gives_intervals_and_learns_again(version, name):
    use, fit = USES[version, name], pickle.loads(stored(version)[name][0])
    if use.intervals:
        X = use.part(use.X, 0, N_AHEAD)
        assert_sensible(numbers(fit.predict_interval(SHORT, X)))
    fit.update(*use.both(0, N_NEW))
    X = use.part(use.X, N_NEW, N_NEW + N_AHEAD)
    found = numbers(fit.predict(SHORT, X))
    assert np.isfinite(found).all()
    # "negative" keeps the default of the release that stored it.
    if use.moves and name != "negative":
        assert_allclose(found, points_of_a_new_one(name), 1e-5, 1e-7)
