"""Non-negative and immutable forecasts, against dense solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls

from sktime_mintit import MinTitReconciler
from tests import dense
from tests.cases import (
    METHODS,
    ROOT,
    SMALL,
    TOTAL,
    assert_coherent,
    crossed_keys,
    random_inputs,
    random_tree,
    run,
)

pytestmark = pytest.mark.filterwarnings("ignore:MinTit is unstable")
LEAST_SQUARES = ["WLS_s", "WLS_v", "MinT", "Auto"]


@pytest.fixture(
    params=[(0, 6), (1, 12), (2, 50), ("crossed", 8), ("crossed", 40)], ids=str
)
def problem(request):
    """A hierarchy whose leaves' forecasts are often negative."""
    seed, dates = request.param
    rng = np.random.default_rng(9 if seed == "crossed" else seed)
    keys = crossed_keys() if seed == "crossed" else random_tree(rng)
    errors, forecasts = random_inputs(rng, keys, dates, horizons=5)
    return (
        keys,
        errors,
        forecasts - 11 * dense.summing_matrix(keys).sum(1, keepdims=True),
    )


def dense_nonnegative(keys, covariance, forecasts):
    summing = dense.summing_matrix(keys)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    leaves = [nnls(whiten @ summing, whiten @ f)[0] for f in forecasts.T]
    return summing @ np.transpose(leaves)


@pytest.mark.parametrize("method", LEAST_SQUARES)
def test_nonnegative_is_the_exact_optimum(method, problem):
    keys, errors, forecasts = problem
    expected = dense_nonnegative(
        keys, dense.covariance_of(method, keys, errors), forecasts
    )
    assert (expected == 0).any()
    assert_allclose(
        run(METHODS[method](nonnegative=True), *problem), expected, atol=1e-8
    )


@pytest.mark.parametrize("method", ["MinTit_g", "MinTit_l"])
def test_nonnegative_mintit_is_the_nearest_to_its_result(method, problem):
    keys, errors, _ = problem
    free = run(METHODS[method](), *problem)
    expected = dense_nonnegative(keys, dense.covariance_of("WLS_v", keys, errors), free)
    assert_allclose(
        run(METHODS[method](nonnegative=True), *problem), expected, atol=1e-8
    )


def test_nonnegative_changes_only_dates_with_a_negative_forecast(make, problem):
    keys, errors, forecasts = problem
    forecasts[:, 0] += 30 * dense.summing_matrix(keys).sum(axis=1)
    forecasts[:, 1] = -1
    result = run(make(nonnegative=True), keys, errors, forecasts)
    assert_coherent(keys, result)
    assert result.min() == 0
    assert (result[:, 0] == run(make(), keys, errors, forecasts)[:, 0]).all()


@pytest.mark.parametrize("method", LEAST_SQUARES)
def test_immutable_series_are_further_constraints(method, problem):
    keys, errors, forecasts = problem
    kept, leaves = [0, len(keys) - 1], dense.leaves_of(keys)
    identity = np.eye(len(keys))
    sums = np.delete(
        identity - dense.summing_matrix(keys) @ identity[leaves], leaves, 0
    )
    rows = np.vstack([sums, identity[kept]])
    misses = np.vstack([sums @ forecasts, 0 * forecasts[kept]])
    covariance = dense.covariance_of(method, keys, errors)
    shift = covariance @ rows.T @ np.linalg.solve(rows @ covariance @ rows.T, misses)
    result = run(METHODS[method](immutable=[keys[i] for i in kept]), *problem)
    assert_allclose(result, forecasts - shift, atol=1e-8)


@pytest.mark.parametrize("method", LEAST_SQUARES)
def test_immutable_series_with_nonnegative_are_the_exact_optimum(method, problem):
    keys, errors, forecasts = problem
    forecasts = forecasts[:, :1]
    forecasts[0], forecasts[-1] = 4, 1
    summing = dense.summing_matrix(keys)
    precision = np.linalg.inv(dense.covariance_of(method, keys, errors))

    def loss(leaves):
        miss = summing @ leaves - forecasts[:, 0]
        return miss @ precision @ miss, 2 * summing.T @ precision @ miss

    best = minimize(
        loss,
        np.ones(summing.shape[1]),
        jac=True,
        bounds=[(0, None)] * (summing.shape[1] - 1) + [(1, 1)],
        constraints={"type": "eq", "fun": lambda leaves: leaves.sum() - 4},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    reconciler = METHODS[method](nonnegative=True, immutable=[keys[0], keys[-1]])
    assert_allclose(
        run(reconciler, keys, errors, forecasts)[:, 0], summing @ best.x, atol=1e-4
    )


@pytest.mark.parametrize("nonnegative", [False, True])
def test_immutable_series_hold_exactly(make, problem, nonnegative):
    keys, errors, forecasts = problem
    forecasts[0], forecasts[-1] = 9, 2
    kept = [keys[0], keys[-1]]
    result = run(make(immutable=kept, nonnegative=nonnegative), keys, errors, forecasts)
    assert_coherent(keys, result)
    assert (result[[0, -1]] == forecasts[[0, -1]]).all()
    assert (result.min() >= 0) == nonnegative


def test_mintit_leaves_an_immutable_series_out_of_its_family(rng):
    errors, forecasts = random_inputs(rng, SMALL)
    covariance = dense.shrunk(errors)
    covariance[0] = covariance[:, 0] = 0
    expected = forecasts.copy()
    for _ in range(500):
        for family in dense.families_of(SMALL):
            signs = np.append(1, -np.ones(len(family) - 1))
            u = covariance[np.ix_(family, family)] @ signs
            expected[family] -= np.outer(u, signs @ expected[family]) / (signs @ u)
    for solver in ("direct", "iterative"):
        reconciler = MinTitReconciler(solver=solver, immutable=[ROOT], stabilize=False)
        assert_allclose(run(reconciler, SMALL, errors, forecasts), expected, rtol=1e-8)


@pytest.mark.parametrize("crossed", [False, True])
def test_immutable_series_that_agree_may_fill_a_family_and_others_raise(
    make, rng, crossed
):
    keys = crossed_keys() if crossed else SMALL
    errors, forecasts = random_inputs(rng, keys)
    family = dense.families_of(keys)[0]
    reconciler = make(immutable=[keys[i] for i in family])
    with pytest.raises(ValueError, match=r"`immutable` series \('__total', '__total'"):
        run(reconciler, keys, errors, forecasts)
    forecasts[family[0]] = forecasts[family[1:]].sum(axis=0)
    result = run(reconciler, keys, errors, forecasts)
    assert_coherent(keys, result)
    assert (result[family] == forecasts[family]).all()


@pytest.mark.parametrize("crossed", [False, True])
@pytest.mark.parametrize(("total", "leaf"), [(5, 8), (5, -1), (-1, 0)])
def test_immutable_series_that_need_a_negative_forecast_raise(
    make, rng, crossed, total, leaf
):
    keys = crossed_keys() if crossed else SMALL
    errors, forecasts = random_inputs(rng, keys)
    forecasts[0], forecasts[-1] = total, leaf
    kept = [keys[0], keys[-1]]
    assert_coherent(keys, run(make(immutable=kept), keys, errors, forecasts))
    with pytest.raises(ValueError, match=r"`immutable` series \(.*none below zero"):
        run(make(immutable=kept, nonnegative=True), keys, errors, forecasts)


def test_a_total_immutable_at_zero_leaves_nothing(make, problem):
    keys, errors, forecasts = problem
    forecasts[0] = 0
    result = run(make(immutable=keys[:1], nonnegative=True), keys, errors, forecasts)
    assert_allclose(result, 0, atol=1e-9)


def test_an_immutable_series_outranks_an_only_child_and_a_series_with_no_error(
    make, rng
):
    keys = [ROOT, ("A", TOTAL), ("A", "x"), ("B", TOTAL)]
    errors = np.zeros((4, 5))
    forecasts = np.array([[10.0], [3], [4], [5]])
    result = run(make(immutable=[ROOT, keys[1]]), keys, errors, forecasts)
    assert_allclose(result[:, 0], [10, 3, 3, 7])
    with pytest.raises(ValueError, match=r"\('A', '__total'\), \('A', 'x'\)"):
        run(make(immutable=keys[1:3]), keys, errors, forecasts)
