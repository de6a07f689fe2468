"""Estimators that were stored by a release still open and give the same points."""

import gzip
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.hierarchical.reconcile import BottomUpReconciler

from sktime_mintit import GPRForecaster, MinTitReconciler, MinTShrink, reconcile
from tests.cases import METHODS, ROOT, crossed_keys, frame, pipeline, random_history
from tests.stored.estimators import FOLDER, assert_sensible, versions

FH = [1, 2]


def data():
    keys = crossed_keys(("n1", "n2", "s1"))
    values = random_history(np.random.default_rng(0), keys, 14).round()
    crossed = frame(keys, values).sort_index()
    return crossed, crossed.xs("__total", level=2)


def fit_estimators():
    crossed, tree = data()
    naive = NaiveForecaster(strategy="drift")
    options = {"nonnegative": True, "immutable": [ROOT]}
    pipes = {
        **{name: make() * naive for name, make in METHODS.items()},
        "options": MinTitReconciler(solver="iterative", **options) * naive,
        "GPR": MinTShrink() * GPRForecaster(),
        "sktime's reconciler": pipeline(BottomUpReconciler(), naive),
        "sktime's class": TransformedTargetForecaster(
            [MinTShrink(forecaster=naive), naive]
        ),
    }
    return {
        **{name: pipe.fit(tree) for name, pipe in pipes.items()},
        "crossed": (MinTShrink() * naive).fit(crossed),
        "X": (MinTShrink() * GPRForecaster()).fit(tree, tree**0.5),
        "residuals": MinTShrink().fit_residuals(np.sin(tree)),
    }


def results(name, estimator):
    crossed, tree = data()
    if name == "residuals":
        return [reconcile(tree**0.5, estimator)]
    y = crossed if name == "crossed" else tree
    later = y.rename(lambda month: month + 14, level="time")
    X = later**0.5 if name == "X" else None
    found = [estimator.predict(FH, X)]
    if not name.startswith("sktime"):
        found.append(estimator.predict_interval(FH, X))
    if name != "sktime's class":
        estimator.update(later, X)
        X = None if X is None else X.rename(lambda month: month + 14, level="time")
        found.append(estimator.predict(FH, X))
    return found


@pytest.mark.parametrize("version", versions(""))
def test_each_format_opens_whole(version):
    packed = (FOLDER / f"format_{version}.pickle.gz").read_bytes()
    estimators, expected = pickle.loads(gzip.decompress(packed))
    assert len(estimators) >= 13
    for name, estimator in estimators.items():
        for found, wanted in zip(results(name, estimator), expected[name], strict=True):
            if found.columns.nlevels > 1:
                assert_sensible(found.to_numpy(), wanted)
            else:
                assert_allclose(found, wanted, rtol=1e-6, err_msg=name)
