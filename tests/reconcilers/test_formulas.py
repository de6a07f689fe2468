"""The fast code against the reference results and the dense formulas."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sktime_mintit import MinTitReconciler, MinTShrink, reconcile
from tests import dense
from tests.cases import (
    PAPER_METHODS,
    SMALL,
    array,
    assert_coherent,
    crossed_keys,
    frame,
    random_inputs,
    random_tree,
    run,
)

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "data/small_cases.json").read_text()
)


def undamped(method, **options):
    if method.startswith("MinTit"):
        options["stabilize"] = False
    return PAPER_METHODS[method](**options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("name", REFERENCE)
def test_reference_results(name, method):
    case = REFERENCE[name]
    keys = [tuple(key) for key in case["series"]]
    errors = np.array(case["residuals"], dtype=float)
    reconciler = PAPER_METHODS[method](missing="complete")
    result = run(reconciler, keys, errors, np.array(case["forecasts"]))
    assert_allclose(result, case["expected"][method], rtol=0, atol=1e-8)
    if method in ("MinT", "MinTit_g"):
        fitted = reconciler.fit_residuals(frame(keys, errors))
        assert fitted.shrinkage_ == pytest.approx(case["global_shrinkage"], abs=1e-8)


@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("missing", [None, "available", "complete"])
@pytest.mark.parametrize(("seed", "dates"), [(0, 9), (1, 14), (2, 14), (3, 80)])
def test_dense_formula_on_unbalanced_trees(method, missing, seed, dates):
    rng = np.random.default_rng(seed)
    keys = random_tree(rng)
    errors, forecasts = random_inputs(rng, keys, dates)
    if missing:
        errors[:, :3][rng.random((len(keys), 3)) < 0.4] = np.nan
        errors[-1, :4] = errors[-2, -1] = np.nan
    missing = missing or "available"
    result = run(undamped(method, missing=missing), keys, errors, forecasts)
    expected = dense.reconciled(method, keys, errors, forecasts, missing)
    assert_allclose(result, expected, rtol=1e-9)


@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("dates", [8, 60])
def test_dense_formula_on_a_crossed_hierarchy(rng, method, dates):
    keys = crossed_keys()
    errors, forecasts = random_inputs(rng, keys, dates)
    result = run(undamped(method), keys, errors, forecasts)
    assert_allclose(
        result, dense.reconciled(method, keys, errors, forecasts), rtol=1e-9
    )


def test_a_family_wider_than_its_dates(rng):
    keys = [(dense.TOTAL,), *((f"s{i}",) for i in range(40))]
    errors, forecasts = random_inputs(rng, keys, dates=6)
    expected = dense.reconciled("MinT", keys, errors, forecasts)
    for reconciler in (MinTShrink(), undamped("MinTit_g"), undamped("MinTit_l")):
        assert_allclose(run(reconciler, keys, errors, forecasts), expected, rtol=1e-9)


def test_local_shrinkage_is_reported_by_family(rng):
    errors, _ = random_inputs(rng, SMALL)
    fitted = MinTitReconciler(cov="local").fit_residuals(frame(SMALL, errors))
    expected = {
        SMALL[family[0]]: dense.intensity(errors[family])
        for family in dense.families_of(SMALL)
    }
    assert fitted.shrinkage_.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("cov", ["global", "local"])
@pytest.mark.parametrize("crossed", [False, True])
def test_the_two_solvers_agree(rng, cov, crossed):
    keys = crossed_keys() if crossed else random_tree(rng, depth=4)
    errors, forecasts = random_inputs(rng, keys, dates=30)
    iterative = MinTitReconciler(cov, "iterative", tol=1e-12)
    iterative.fit_residuals(frame(keys, errors))
    result = array(keys, reconcile(frame(keys, forecasts), iterative))
    assert_allclose(result, run(MinTitReconciler(cov), keys, errors, forecasts), 1e-10)
    assert iterative.converged_
    assert 5 < iterative.n_iter_ < 1000


def test_unfinished_sweeps_are_those_of_the_paper_added_up(rng):
    keys = random_tree(rng)
    errors, forecasts = random_inputs(rng, keys)
    reconciler = undamped("MinTit_g", solver="iterative", max_iter=2)
    reconciler.fit_residuals(frame(keys, errors))
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 sweeps"):
        result = array(keys, reconcile(frame(keys, forecasts), reconciler))
    leaves = dense.leaves_of(keys)
    expected = dense.mintit(keys, errors, forecasts, local=False, sweeps=2)
    assert_allclose(result[leaves], expected[leaves], rtol=1e-10)
    assert_coherent(keys, result)
    assert (reconciler.n_iter_, reconciler.converged_) == (2, False)
