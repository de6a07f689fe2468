"""Sums that are no tree, against FoReco, dense formulas and the trees they spell."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import nnls

from sktime_mintit import MinTitReconciler, MinTShrink, WLSStructural, WLSVariance
from tests import cases, dense
from tests.reconcilers.sums import (
    BOOKS,
    BREAKDOWNS,
    assert_adds_up,
    constraints,
    inputs,
    mintit,
    projected,
    random_sums,
    run,
    summing_frame,
    tree_as_sums,
)

pytestmark = pytest.mark.filterwarnings("ignore:MinTit is unstable")
seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
# Computed with FoReco 1.3.1.9000 (Girolimetto and Di Fonzo), by `csrec`.
FORECO = json.loads((Path(__file__).parents[1] / "data/sums_cases.json").read_text())
TABLE = next(case["sums"] for case in FORECO if case["name"] == "redundant_table")
LOPSIDED = [*cases.SMALL, ("C", cases.TOTAL), ("C", "x"), ("D", cases.TOTAL)]


@pytest.mark.parametrize("case", FORECO, ids=lambda case: case["name"])
@pytest.mark.parametrize("method", [WLSVariance, MinTShrink])
def test_foreco(case, method):
    arrays = np.array(case["residuals"]), np.array(case["forecasts"])
    result = run(method(sums=case["sums"]), case["series"], *arrays)
    assert_allclose(result, case["expected"][method.__name__], rtol=1e-11)


@given(seeds)
def test_any_sums_follow_the_formulas(rng):
    sums = random_sums(rng)
    names, errors, base = data = inputs(rng, sums)
    expected = projected(sums, names, dense.shrunk(errors), base)
    assert_allclose(run(MinTShrink(sums=sums), *data), expected, atol=1e-8)
    if np.linalg.matrix_rank(constraints(sums, names)) == len(sums):
        local = MinTitReconciler("local", stabilize=False, sums=sums)
        expected = mintit(sums, names, errors, base, True)
        assert_allclose(run(local, *data), expected, atol=1e-7)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_each_sum_is_a_family_of_mintit(solver, rng):
    data = inputs(rng, BOOKS)
    method = MinTitReconciler(solver=solver, tol=1e-12, stabilize=False, sums=BOOKS)
    assert_allclose(run(method, *data), mintit(BOOKS, *data, False), rtol=1e-8)


def test_sweeps_that_stop_early_still_add_up(rng):
    data = inputs(rng, BOOKS)
    with pytest.warns(match="did not converge"):
        result = run(
            MinTitReconciler(solver="iterative", max_iter=1, sums=BOOKS), *data
        )
    assert_adds_up(BOOKS, data[0], result)


def test_structural_weights_are_the_variances_that_equal_leaves_imply(rng):
    names, errors, base = inputs(rng, BOOKS)
    counts = {"stock": 3, "assets": (4 + 2) / 2, "net debt": 2, "mean drink": 0.38}
    weights = np.diag([counts.get(name, 1.0) for name in names])
    result = run(WLSStructural(sums=BOOKS), names, errors, base)
    assert_allclose(result, projected(BOOKS, names, weights, base))


@pytest.mark.parametrize("form", ["pairs", "weights", "redundant", "S_df"])
def test_a_tree_as_sums_is_the_tree(make, form, rng):
    errors, base = cases.random_inputs(rng, LOPSIDED)
    errors[2, :5] = np.nan
    names, sums = tree_as_sums(LOPSIDED)
    matrix = summing_frame(LOPSIDED)
    forms = {
        "pairs": sums[::-1],
        "weights": {parent: dict.fromkeys(parts, 1.0) for parent, parts in sums},
        "redundant": [
            (names[0], list(matrix.columns)),
            ("A/x", {"A/__total": 1, "A/y": -1}),
            *sums,
            sums[1],
        ],
        "S_df": matrix,
    }
    result = run(make(sums=forms[form]), names, errors, base)
    assert_allclose(result, cases.run(make(), LOPSIDED, errors, base), rtol=1e-11)


@pytest.mark.parametrize(
    "convert",
    [
        lambda s: s,
        lambda s: s.astype(bool).iloc[::-1, ::-1],
        lambda s: s.astype(pd.SparseDtype(float, 0.0)),
        lambda s: s.rename_axis("unique_id").reset_index(),
        lambda s: pl.DataFrame({"id": list(s.index), **s.to_dict("list")}),
    ],
)
def test_a_crossed_summing_matrix_in_any_form(convert, rng):
    keys = cases.crossed_keys()
    data = cases.random_inputs(rng, keys)
    matrix = summing_frame(keys)
    result = run(MinTShrink(sums=convert(matrix)), list(matrix.index), *data)
    assert_allclose(result, dense.reconciled("MinT", keys, *data))


@pytest.mark.peers
def test_hierarchicalforecasts_own_summing_matrices(rng):
    utils = pytest.importorskip("hierarchicalforecast.utils")
    table = pd.DataFrame({"all": "all", "a": [*"xxyyy"], "b": [*"pqpqr"], "ds": 1})
    spec = [["all"], ["all", "a"], ["all", "a", "b"]]
    errors, base = cases.random_inputs(rng, cases.SMALL)
    order = [0, 1, 4, 2, 3, 5, 6, 7]
    expected = cases.run(MinTitReconciler(), cases.SMALL, errors, base)[order]
    for is_sparse in (False, True):
        y, matrix, _ = utils.aggregate(table.assign(y=1.0), spec, sparse_s=is_sparse)
        data = y["unique_id"].tolist(), errors[order], base[order]
        assert_allclose(run(MinTitReconciler(sums=matrix), *data), expected)


def test_a_summing_matrix_with_weights(rng):
    rows = {"all": [1, 1, 1], "mean": [0.5, 0.3, 0.2], "gap": [1, -1, 0]}
    matrix = pd.DataFrame(rows, ["a", "b", "c"]).T
    sums = list(matrix.to_dict("index").items())
    names, errors, base = data = inputs(rng, sums)
    expected = projected(sums, names, dense.shrunk(errors), base)
    assert_allclose(run(MinTShrink(sums=matrix), *data), expected)


@pytest.mark.parametrize("sums", [BOOKS, TABLE], ids=["books", "table"])
def test_no_order_of_sums_or_rows_matters(make, sums, rng):
    names, errors, base = inputs(rng, sums)
    result = run(make(sums=sums), names, errors, base)
    assert_adds_up(sums, names, result)
    backwards = run(make(sums=sums[::-1]), names[::-1], errors[::-1], base[::-1])
    assert_allclose(backwards[::-1], result, rtol=1e-9)
    assert_allclose(run(make(sums=sums), names, errors, result), result, rtol=1e-9)


@pytest.mark.parametrize(
    "sums",
    [
        [("gdp", ["c", "i"]), ("c", {"gdp": 0.6, "gifts": 1})],
        [("a", {"b": 2, "c": 1}), ("b", {"a": 0.1, "d": 1})],
        [*BREAKDOWNS, ("north", {"food": 1, "clothes": 1, "toys": 1, "south": -1})],
        [("a", {"b": 0.1, "c": 0.2}), ("d", {"a": 3}), ("d", {"b": 0.3, "c": 0.6})],
    ],
)
def test_loops_and_sums_that_follow_from_others(sums, rng):
    names, errors, base = data = inputs(rng, sums)
    expected = projected(sums, names, dense.shrunk(errors), base)
    assert_allclose(run(MinTShrink(sums=sums), *data), expected)
    assert_adds_up(sums, names, run(MinTitReconciler(sums=sums), *data))


def test_pins(make, rng):
    names, errors, base = data = inputs(rng, BOOKS)
    kept = ["assets", "net debt", "tea"]
    result = run(make(sums=BOOKS, immutable=kept), *data)
    assert_adds_up(BOOKS, names, result)
    rows = [names.index(name) for name in kept]
    assert (result[rows] == base[rows]).all()
    for kept in (["cash", "stock", "debt", "equity"], ["net debt", "debt", "cash"]):
        with pytest.raises(ValueError, match="cannot all keep"):
            run(make(sums=BOOKS, immutable=kept), names, errors, base)


def test_breakdowns_without_error_that_disagree_still_add_up(make, rng):
    names, errors, base = inputs(rng, BREAKDOWNS)
    errors[1:] = 0
    result = run(make(sums=BREAKDOWNS, immutable=["north"]), names, errors, base)
    assert_adds_up(BREAKDOWNS, names, result)
    assert (result[1] == base[1]).all()


def nearest_nonnegative(rules, covariance, forecast):
    """Solve the dual problem, whose multipliers are the bounded unknowns."""
    basis = null_space(rules)
    if not basis.size:
        return 0 * forecast
    precision = np.linalg.inv(covariance)
    root = basis @ np.linalg.cholesky(np.linalg.inv(basis.T @ precision @ basis))
    root[np.abs(root) < 1e-12] = 0
    free = root.T @ precision @ forecast
    return root @ (free + root.T @ nnls(root.T, -free, maxiter=1000)[0])


@given(seeds, st.sampled_from(["WLS_v", "MinT"]))
def test_nonnegative_is_the_optimum_with_every_series_bounded(rng, method):
    sums = [BOOKS, BREAKDOWNS, random_sums(rng)][rng.integers(3)]
    names, errors, base = data = inputs(rng, sums, level=rng.choice([-2, 2]))
    result = run(cases.METHODS[method](nonnegative=True, sums=sums), *data)
    covariance = dense.covariance_of(method, None, errors)
    rules = constraints(sums, names)
    expected = [nearest_nonnegative(rules, covariance, column) for column in base.T]
    assert result.min() >= 0
    assert_allclose(result.T, expected, atol=1e-7)


def test_nonnegative_with_immutable_series_and_series_without_error(make, rng):
    names, errors, base = inputs(rng, BOOKS, level=1)
    base[0], errors[names.index("rum")], base[names.index("rum")] = 3, 0, 0
    method = make(sums=BOOKS, nonnegative=True, immutable=["assets", "debt"])
    base[names.index("debt")] = 2
    result = run(method, names, errors, base)
    assert_adds_up(BOOKS, names, result)
    assert result.min() == 0 == result[names.index("rum")].max()
    assert (result[0] == 3).all()
    base[names.index("debt")] = 4
    with pytest.raises(ValueError, match="none below zero"):
        run(method, names, errors, base)


@given(seeds, st.sampled_from(list(cases.METHODS)), st.booleans())
def test_series_of_very_different_sizes_add_up(rng, method, nonnegative):
    names, errors, base = inputs(rng, BOOKS, level=3)
    sizes = 10 ** rng.uniform(-4, 4, (len(names), 1))
    base = sizes * np.vstack([np.abs(base[:1]), base[1:]])
    reconciler = cases.METHODS[method](
        nonnegative=nonnegative, immutable=["assets"], sums=BOOKS
    )
    result = run(reconciler, names, sizes * errors, base)
    gaps = constraints(BOOKS, names) @ result
    assert np.abs(gaps).max() <= 1e-10 * np.abs(base).max()
    assert (result[0] == base[0]).all()
    assert result.min() >= 0 or not nonnegative


@pytest.mark.parametrize(
    ("sums", "message"),
    [
        ([("all", ["north", "suoth"])], "unknown names 'suoth'.*it has 'south'"),
        ([("total", ["north", "south"])], "unknown names 'total'"),
        ([("all", ["all", "south"])], "'all' in the sum for 'all'.*own part"),
        ([("all", ["north", "toys"]), ("north", ["all", "food"])], "cycle.*'north'"),
        ([("all", {"north": np.nan})], "weight nan for 'north' in the sum for 'all'"),
        ([("all", {"north": 1, "toys": np.inf})], "weight inf for 'toys'"),
        ([("all", {"north": "1"})], "weight '1' for 'north'"),
        ([("all", {"north": 0})], "parts of 'all' the weight 0"),
        ([("all", ["north", "north"])], "'north' in the sum for 'all' twice"),
        ([("all", [])], "'all' no parts"),
        ([("all", "north")], r"pairs.*\('all', 'north'\)"),
        ([("all", [["north"], ["south"]])], "one label"),
        (("all", ["north", "south"]), "pairs.*but has 'all'"),
        ([], "empty"),
        ("all", "list of pairs"),
        (pd.DataFrame({"parent": ["all"], "part": ["north"]}), "must be an S_df"),
        (pd.DataFrame({"north": [1], "south": [np.nan]}, ["all"]), "nan for 'south'"),
    ],
)
def test_bad_sums_are_named(sums, message, rng):
    with pytest.raises((ValueError, TypeError), match=message):
        run(MinTShrink(sums=sums), *inputs(rng, BREAKDOWNS))


def test_sums_refuse_keys_of_several_levels(y):
    with pytest.raises(ValueError, match="one name"):
        MinTShrink(sums=BREAKDOWNS).fit_residuals(y)


def test_the_docstring_has_every_argument(make):
    reconciler = make()
    for name in reconciler.get_params():
        assert f"{name} : " in type(reconciler).__doc__
