"""The bounded solver and rounding, on awkward made-up problems."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, lsq_linear, milp

from sktime_mintit import WLSStructural
from sktime_mintit.core.covariance._residuals import Residuals
from sktime_mintit.core.covariance._weights import Covariance, Estimate
from sktime_mintit.core.solving._constraints import ConflictError, Constraints
from sktime_mintit.core.solving._reconciliation import Reconciliation
from sktime_mintit.frames._keys import Keys
from tests.cases import crossed_keys, random_tree
from tests.reconcilers.sums import BOOKS, BREAKDOWNS, names_of, random_sums

seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
KINDS = ["tree", "crossed", "sums"]


def nearest(basis, covariance, forecast, lower, upper):
    """Minimise over ``basis @ x`` within bounds, by Lawson and Hanson's LDP."""
    precision = np.linalg.inv(covariance)
    root = basis @ np.linalg.cholesky(np.linalg.inv(basis.T @ precision @ basis))
    free = root @ root.T @ precision @ forecast
    rows, least = np.vstack([root, -root]), np.r_[lower - free, free - upper] - 1e-10
    system = np.column_stack([rows, least])[np.isfinite(least)].T
    if not system.size:
        return free
    last = np.eye(len(system))[-1]
    # The `nnls` of SciPy 1.15.0 stops short of the optimum on some of these.
    miss = lsq_linear(system, last, (0, np.inf), "bvls", 1e-15, max_iter=10_000).fun
    return free - root @ miss[:-1] / miss[-1]


def exists(hierarchy, lower, upper, integer=False):
    sums = LinearConstraint(hierarchy.dense_constraints, 0, 0)
    costs = np.zeros(len(lower))
    found = milp(costs, integrality=integer, bounds=(lower, upper), constraints=sums)
    return found.x is not None


def hierarchy_of(rng, kind, whole=False):
    if kind != "sums":
        keys = random_tree(rng) if kind == "tree" else crossed_keys()
        return WLSStructural()._structure(Keys.of_tuples(keys), "y").hierarchy
    sums = [BOOKS[:4], BREAKDOWNS, BOOKS, random_sums(rng)][
        rng.integers(2 if whole else 4)
    ]
    keys = Keys.of_tuples([(name,) for name in names_of(sums)])
    return WLSStructural(sums=sums)._structure(keys, "y").hierarchy


def fit_of(rng, hierarchy, decades=1.0):
    """Return a reconciliation with a random W, and that W."""
    n_series, rank = hierarchy.n_series, rng.choice([0, 2, 12])
    scale = 10 ** rng.uniform(-decades / 2, decades / 2, n_series)
    factor = rng.normal(size=(n_series, rank)) + rng.normal(size=rank)
    weights = Covariance(scale**2, *((scale, factor) if rank else ()))
    residuals = Residuals.of(scale[:, None], hierarchy)
    fit = Reconciliation(hierarchy, residuals, Estimate(weights), scale < 0)
    return fit, np.outer(scale, scale) * (np.eye(n_series) + factor @ factor.T)


def bounds_around(rng, values):
    """Return bounds that some values meet, many of them with no room to spare."""
    shape, share = (2, *values.shape), rng.choice([0.1, 0.4, 0.9])
    room = rng.exponential(3, shape) * (rng.random(shape) < rng.choice([0.3, 1]))
    room[rng.random(shape) > share] = np.inf
    return values - room[0], values + room[1]


def problem(rng, hierarchy, n_dates=3):
    """Return a basis of coherent values, some of those, and forecasts far from them."""
    basis = null_space(hierarchy.dense_constraints)
    inside = basis @ rng.normal(0, 10, (basis.shape[1], n_dates))
    return basis, inside, inside + rng.normal(0, 10, inside.shape)


@pytest.mark.parametrize("kind", KINDS)
@given(seeds)
def test_the_result_is_the_dense_optimum(kind, rng):
    hierarchy = hierarchy_of(rng, kind)
    fit, covariance = fit_of(rng, hierarchy)
    basis, inside, base = problem(rng, hierarchy)
    lower, upper = bounds_around(rng, inside)
    result = fit.solve(base, Constraints(lower, upper), None).values
    assert ((lower <= result) & (result <= upper)).all()
    for values, *column in zip(result.T, base.T, lower.T, upper.T, strict=True):
        assert_allclose(values, nearest(basis, covariance, *column), atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@given(seeds)
def test_variances_of_any_size_meet_the_bounds(kind, rng):
    hierarchy = hierarchy_of(rng, kind)
    fit, _ = fit_of(rng, hierarchy, decades=rng.choice([4, 8]))
    if fit.metric.factor is None:
        fit.metric.diagonal[rng.random(hierarchy.n_series) < 0.3] = 0
    _, inside, base = problem(rng, hierarchy)
    lower, upper = bounds_around(rng, inside)
    result = fit.solve(base, Constraints(lower, upper), None).values
    assert ((lower <= result) & (result <= upper)).all()
    assert_allclose(hierarchy.gaps(result), 0, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@given(seeds)
def test_a_conflict_names_bounds_that_cannot_all_hold(kind, rng):
    hierarchy = hierarchy_of(rng, kind)
    fit, _ = fit_of(rng, hierarchy)
    _, inside, base = problem(rng, hierarchy, 1)
    lower, upper = bounds_around(rng, inside + rng.normal(0, 2, inside.shape))
    if exists(hierarchy, lower[:, 0], upper[:, 0]):
        fit.solve(base, Constraints(lower, upper), None)
        return
    with pytest.raises(ConflictError) as caught:
        fit.solve(base, Constraints(lower, upper), None)
    named = caught.value.cells
    lower[~named], upper[~named] = -np.inf, np.inf
    assert not exists(hierarchy, lower[:, 0], upper[:, 0])


@pytest.mark.parametrize("kind", KINDS)
@given(seeds)
def test_whole_units_add_up_within_the_bounds(kind, rng):
    hierarchy = hierarchy_of(rng, kind, whole=True)
    fit, _ = fit_of(rng, hierarchy)
    _, inside, base = problem(rng, hierarchy)
    inside = fit.solve(inside, Constraints(integer=True), None).values
    lower, upper = bounds_around(rng, inside)
    lower, upper = np.ceil(lower), np.floor(upper)
    unrounded, result = (
        fit.solve(base, Constraints(lower, upper, integer=x), None).values
        for x in (False, True)
    )
    assert not (result % 1).any() and not hierarchy.gaps(result).any()
    assert ((lower <= result) & (result <= upper)).all()
    assert np.abs(result - unrounded).max() < (1 if kind == "tree" else 4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("integer", [False, True])
def test_paths_add_up_within_the_bounds(rng, kind, integer):
    hierarchy = hierarchy_of(rng, kind, whole=True)
    fit, _ = fit_of(rng, hierarchy)
    basis, inside, _ = problem(rng, hierarchy, 2)
    lower, upper = np.floor(inside - 1), np.ceil(inside + 1)
    noise = np.tensordot(basis, rng.normal(size=(basis.shape[1], 2, 40)), 1)
    constraints = Constraints(lower, upper, inside + 0.5, integer)
    paths = fit.confine(inside[:, :, None] + noise, constraints)
    assert ((lower[:, :, None] <= paths) & (paths <= upper[:, :, None])).all()
    assert_allclose(hierarchy.gaps(paths.reshape(len(paths), -1)), 0, atol=1e-10)
    assert (paths % 1 == 0).all() == integer
    assert (paths.std(axis=2) > 0.1).all()
