"""reconcile_temporal against published software and against dense formulas.

The expected values of temporal_cases.json were computed from our made-up inputs with
FoReco 1.3.1.9000 (Girolimetto and Di Fonzo), by its methods str, wlsv and bdshr.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

import sktime_mintit
from sktime_mintit import (
    MinTShrink,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
    reconcile_temporal,
)
from tests import cases, dense
from tests.cases import METHODS, ROOT, SMALL, crossed_keys, random_tree
from tests.pipeline.temporal.dense_temporal import (
    assert_adds_up,
    assert_same,
    gls,
    random_problem,
    reconciled,
    run,
)

CASES = json.loads((Path(__file__).parents[2] / "data/temporal_cases.json").read_text())
COVARIANCE_METHODS = ["WLS_s", "WLS_v", "MinT", "Auto"]


def by_length(values):
    return {int(k): np.array(v) for k, v in values.items()}


def method_of(name, **options):
    extra = {"stabilize": False} if name.startswith("MinTit") else {}
    return METHODS[name](**options, **extra)


def unfixed(forecasts):
    return {k: np.full_like(values, np.nan) for k, values in forecasts.items()}


@pytest.mark.parametrize("method", ["WLSStructural", "WLSVariance", "MinTShrink"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_matches_foreco(case, method):
    keys, reconciler = (
        list(map(tuple, case["series"])),
        getattr(sktime_mintit, method)(),
    )
    errors, base = by_length(case["residuals"]), by_length(case["forecasts"])
    if keys == [()]:
        base, errors = (
            {k: pd.Series(v[0]) for k, v in x.items()} for x in (base, errors)
        )
        result = reconcile_temporal(base, reconciler, errors)
        result = {k: v.to_numpy()[None] for k, v in result.items()}
    else:
        result = run(reconciler, keys, errors, base)
    assert_same(result, by_length(case["expected"][method]), 1e-11)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("keys", [SMALL, crossed_keys()], ids=["tree", "crossed"])
def test_matches_the_dense_formula(rng, keys, name):
    errors, base = random_problem(rng, keys, [6, 3, 2, 1], cycles=2, history=12)
    expected = reconciled(name, keys, errors, base)
    assert_same(run(method_of(name), keys, errors, base), expected)


@settings(max_examples=12)
@given(
    st.integers(0, 2**32),
    st.sampled_from([[4, 1], [4, 2, 1], [12, 3, 1], [12, 6, 4, 1], [7, 1]]),
    st.sampled_from(COVARIANCE_METHODS),
    st.floats(0, 0.2),
)
def test_any_fixed_values_are_met_at_the_least_distance(seed, lengths, name, share):
    rng = np.random.default_rng(seed)
    keys = random_tree(rng, depth=2)
    errors, base = random_problem(rng, keys, lengths)
    # Taken from a coherent plan, they may repeat each other but cannot conflict.
    plan = reconciled("WLS_s", keys, *random_problem(rng, keys, lengths))
    fixed = {
        k: np.where(rng.random(v.shape) < share, v, np.nan) for k, v in plan.items()
    }
    fixed = {k: v for k, v in fixed.items() if not np.isnan(v).all()}
    result = run(method_of(name), keys, errors, base, fixed)
    assert_same(result, reconciled(name, keys, errors, base, fixed=fixed))
    for k, values in fixed.items():
        assert (result[k] == values)[~np.isnan(values)].all()


@pytest.mark.parametrize("options", [{}, {"nonnegative": True}, {"immutable": [ROOT]}])
def test_one_frequency_is_plain_reconciliation(rng, make, options):
    errors, base = cases.random_inputs(rng, SMALL, dates=30)
    base[2] -= 25
    expected = cases.run(make(**options), SMALL, errors, base)
    assert_same(run(make(**options), SMALL, {1: errors}, {1: base}), {1: expected})


@pytest.mark.parametrize("missing", ["available", "complete"])
@pytest.mark.parametrize("name", ["WLS_v", "MinT", "MinTit_l", "Auto"])
def test_missing_residuals_follow_the_rule(rng, name, missing):
    errors, base = random_problem(rng, SMALL, [4, 1], history=14)
    errors[4][3, :4], errors[1][3, :14] = np.nan, np.nan
    expected = reconciled(name, SMALL, errors, base, missing)
    assert_same(run(method_of(name, missing=missing), SMALL, errors, base), expected)


@pytest.mark.parametrize("name", METHODS)
def test_immutable_series_keep_their_longest_blocks(rng, name):
    errors, base = random_problem(rng, SMALL, [12, 3, 1], cycles=2, history=10)
    result = run(method_of(name, immutable=[ROOT, ("B", "x")]), SMALL, errors, base)
    assert_adds_up(SMALL, result)
    assert (result[12][[0, 5]] == base[12][[0, 5]]).all()
    if name in COVARIANCE_METHODS:
        fixed = unfixed(base)
        fixed[12][[0, 5]] = base[12][[0, 5]]
        assert_same(result, reconciled(name, SMALL, errors, base, fixed=fixed))


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("keys", [SMALL, crossed_keys()], ids=["tree", "crossed"])
@pytest.mark.parametrize("has_budget", [False, True])
def test_nonnegative_is_the_optimum(rng, keys, name, has_budget):
    errors, base = random_problem(rng, keys, [4, 2, 1], cycles=2, history=12)
    for k, values in base.items():
        values -= 11 * k * dense.summing_matrix(keys).sum(axis=1, keepdims=True)
    fixed = None
    if has_budget:
        fixed = {4: unfixed(base)[4]}
        fixed[4][0, 0] = 9.0
    result = run(method_of(name, nonnegative=True), keys, errors, base, fixed)
    assert result[1].min() == 0
    expected = reconciled(name, keys, errors, base, fixed=fixed, nonnegative=True)
    assert_same(result, expected, 1e-7)


def test_a_small_series_absorbs_what_large_fixed_ones_leave(rng):
    keys = [("__total",), ("large",), ("small",)]
    errors, base = random_problem(rng, keys, [4, 1])
    for values in (*errors.values(), *base.values()):
        values[:2] *= 1e5
    fixed = {4: np.array([[3e6 + 50], [3e6], [np.nan]])}
    result = run(MinTShrink(), keys, errors, base, fixed)
    assert_adds_up(keys, result)
    assert result[4][2, 0] == pytest.approx(50, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(rng, scale):
    errors, base = random_problem(rng, SMALL, [4, 2, 1])
    expected = run(MinTShrink(), SMALL, errors, base)
    scaled = ({k: scale * v for k, v in x.items()} for x in (errors, base))
    result = run(MinTShrink(), SMALL, *scaled)
    assert_same({k: v / scale for k, v in result.items()}, expected)


@pytest.mark.parametrize("name", METHODS)
def test_an_empty_branch_stays_empty(rng, name):
    errors, base = random_problem(rng, SMALL, [4, 2, 1], history=10)
    for values in (*errors.values(), *base.values()):
        values[1:4] = 0
    result = run(method_of(name), SMALL, errors, base)
    assert_adds_up(SMALL, result)
    assert not result[1][1:4].any()


def test_exact_forecasts_that_disagree_still_add_up(rng):
    errors, base = random_problem(rng, SMALL, [4, 2, 1])
    errors[4][:] = errors[2][:] = errors[1][1:4] = 0
    result = run(WLSVariance(), SMALL, errors, base)
    assert_adds_up(SMALL, result)
    assert np.abs(result[4]).max() < 2 * np.abs(base[4]).max()


def test_a_year_with_no_error_keeps_its_forecast(rng):
    errors, base = random_problem(rng, SMALL, [4, 2, 1])
    errors[4][0] = 0
    result = run(MinTShrink(), SMALL, errors, base)
    assert result[4][0] == pytest.approx(base[4][0], rel=1e-10)


def test_a_pin_wins_against_blocks_with_no_error(rng):
    errors, base = random_problem(rng, SMALL, [4, 2, 1])
    errors[4][1:] = errors[2][1:] = 0
    result = run(WLSVariance(immutable=[ROOT], nonnegative=True), SMALL, errors, base)
    assert_adds_up(SMALL, result)
    assert result[4][0] == base[4][0]


def test_collinear_residuals_are_solved(rng):
    errors, base = random_problem(rng, SMALL, [4, 1])
    for k, values in errors.items():
        signs = rng.choice([-1, 1], values.shape[1])
        errors[k] = np.outer(values[:, 0], signs) + 1e-2 * rng.normal(size=values.shape)
    expected = reconciled("MinT", SMALL, errors, base)
    assert_same(run(MinTShrink(), SMALL, errors, base), expected, 1e-7)


@pytest.mark.parametrize("history", [1, 2, 3])
def test_few_cycles_fall_back_on_variances(rng, history):
    errors, base = random_problem(rng, SMALL, [12, 1], history=history)
    variances = np.mean(errors[12] ** 2, axis=1)
    if history < 3:
        variances = np.maximum(variances, 144 * np.mean(errors[1] ** 2, axis=1))
    covariances = {12: np.diag(variances), 1: dense.shrunk(errors[1])}
    with pytest.warns(ReconciliationWarning, match="of 12.*too few cycles"):
        result = run(MinTShrink(), SMALL, errors, base)
    assert_same(result, gls(dense.summing_matrix(SMALL), covariances, base))


def test_structural_weights_need_no_residuals(rng):
    errors, base = random_problem(rng, SMALL, [12, 4, 3, 1])
    expected = reconciled("WLS_s", SMALL, errors, base)
    assert_same(run(WLSStructural(), SMALL, None, base), expected)


SUMS = {
    "two ways": [("t", {"a": 1, "b": 1}), ("t", {"c": 1, "d": 1})],
    "difference": [("t", {"a": 1, "b": -1}), ("a", {"c": 1, "d": 1})],
    "weighted": [("t", {"a": 0.7, "b": 0.3}), ("a", {"c": 2, "d": 1})],
}


def wide_problem(rng, sums):
    """Return wide frames of residuals and forecasts, and the sums as a matrix."""
    frames = (
        {k: pd.DataFrame(v[:5].T, columns=list("tabcd")) for k, v in values.items()}
        for values in random_problem(rng, SMALL, [4, 2, 1], history=10)
    )
    rules = [[({top: -1} | parts).get(x, 0) for x in "tabcd"] for top, parts in sums]
    return *frames, np.array(rules)


def by_series(frames):
    return {k: frame.to_numpy().T for k, frame in frames.items()}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("kind", SUMS)
def test_any_sums_hold_at_every_frequency(rng, kind, name):
    errors, base, rules = wide_problem(rng, SUMS[kind])
    budget = {4: pd.DataFrame({"t": [100.0]})}
    method = method_of(name, sums=SUMS[kind])
    result = by_series(reconcile_temporal(base, method, errors, fixed=budget))
    np.testing.assert_allclose(rules @ result[1], 0, atol=1e-10)
    assert result[1][0].sum() == pytest.approx(100, rel=1e-12)
    if name == "MinT":
        covariances = {k: dense.shrunk(v) for k, v in by_series(errors).items()}
        fixed = {4: np.array([[100], *[[np.nan]] * 4])}
        assert_same(result, gls(null_space(rules), covariances, by_series(base), fixed))


@pytest.mark.parametrize("kind", ["two ways", "difference"])
def test_nonnegative_holds_where_leaves_do_not_decide_it(rng, kind):
    errors, base, rules = wide_problem(rng, SUMS[kind])
    base = {k: frame - 0.9 * frame.mean(axis=None) for k, frame in base.items()}
    methods = (MinTShrink(nonnegative=x, sums=SUMS[kind]) for x in (False, True))
    free, bounded = (by_series(reconcile_temporal(base, x, errors))[1] for x in methods)
    np.testing.assert_allclose(rules @ bounded, 0, atol=1e-10)
    assert free.min() < 0 == bounded.min()
