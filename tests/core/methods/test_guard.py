"""The guard's quick trials against dense ones, and its promise on large trees."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_mintit.core.covariance._residuals import Residuals
from sktime_mintit.core.covariance._weights import FamilyWeights
from sktime_mintit.core.methods._mintit import mintit
from sktime_mintit.core.methods._trials import TreeTrial, blended, make_trial
from sktime_mintit.core.solving._projection import make_projection
from sktime_mintit.core.structure._keys import merge_chains
from sktime_mintit.frames._keys import Keys
from sktime_mintit.frames._structure import Structure
from tests.cases import crossed_keys, random_tree


def estimate(hierarchy, residuals, stabilize):
    free = np.zeros(hierarchy.n_series, dtype=bool)
    options = {"local": True, "missing": "available", "stabilize": stabilize}
    return mintit(hierarchy, residuals, free, **options)


@given(st.integers(0, 2**32 - 1).map(np.random.default_rng), st.booleans())
def test_trials_are_the_squares_of_the_reconciled_residuals(rng, crossed):
    keys = crossed_keys() if crossed else random_tree(rng, rng.choice([2, 4]))
    hierarchy = Structure.of(Keys.of_tuples(keys), "y").hierarchy
    errors = rng.normal(size=(len(keys), 9)) + 0.3 * rng.normal(size=9)
    residuals = Residuals.of(errors, hierarchy)
    own = estimate(hierarchy, residuals, False).weights
    safe = FamilyWeights.of_diagonal(residuals.variances, hierarchy)
    immutable = rng.random(len(keys)) < rng.choice([0, 0.1])
    trial = make_trial(hierarchy, own, safe, residuals, immutable)
    damping = rng.choice([0, 0.25, 1], hierarchy.n_families)

    weights, c = blended(hierarchy, own, safe, damping), hierarchy.constraints.toarray()
    u = hierarchy.member_matrix(weights.on_parent, weights.on_child).toarray().T
    moved = errors - u @ np.linalg.solve(c @ u, c @ errors)
    expected = np.abs(c) @ ((moved**2).mean(axis=1) / residuals.variances * ~immutable)
    assert_allclose(trial.squares(damping), expected, rtol=1e-8, atol=1e-10)

    if isinstance(trial, TreeTrial):
        kept = trial.with_ancestors(rng.random(len(damping)) < 0.3)
        kept[0] = True
        part, _ = trial.pruned(kept)
        damping[kept] = rng.random(kept.sum())
        assert_allclose(part.squares(damping[kept]), trial.squares(damping)[kept])


def full_tree(width, depth):
    n_series = sum(width**level for level in range(depth + 1))
    return merge_chains((np.arange(n_series) - 1) // width)[0]


def worst_ratio(hierarchy, residuals, weights):
    def squares(weights):
        free = np.zeros(hierarchy.n_series, dtype=bool)
        moved = make_projection(hierarchy, weights, free)(residuals.values)
        own = (moved**2).mean(axis=1) / residuals.variances
        return abs(hierarchy.constraints) @ own

    safe = FamilyWeights.of_diagonal(residuals.variances, hierarchy)
    return (squares(weights) / squares(safe)).max()


@pytest.mark.parametrize(("width", "depth"), [(2, 11), (10, 4), (5, 5)])
@pytest.mark.parametrize("n_dates", [8, 30])
def test_no_family_stays_unstable_under_a_common_shock(width, depth, n_dates, rng):
    hierarchy = full_tree(width, depth)
    errors = rng.normal(size=(hierarchy.n_series, n_dates)) + rng.normal(size=n_dates)
    residuals = Residuals.of(errors, hierarchy)
    free, guarded = (estimate(hierarchy, residuals, x).weights for x in (False, True))
    assert worst_ratio(hierarchy, residuals, free) > 1.25
    assert worst_ratio(hierarchy, residuals, guarded) <= 1.25


def test_scattered_trouble_in_a_large_tree_stays_local(rng):
    hierarchy = full_tree(3, 8)
    errors = hierarchy.sum_up(rng.normal(size=(hierarchy.n_series, 8)))
    errors += np.sqrt(hierarchy.leaf_counts)[:, None] * rng.normal(size=errors.shape)
    for top in range(400, 1000, 10):
        children = 3 * top + np.arange(1, 4)
        branch = np.r_[top, children, (3 * children[:, None] + [1, 2, 3]).ravel()]
        shock = rng.choice([-1, 1], 8) + 0.15 * rng.normal(size=(13, 8))
        errors[branch] = 3 * rng.normal(size=(13, 1)) * shock
    residuals = Residuals.of(errors, hierarchy)
    free, guarded = (estimate(hierarchy, residuals, x) for x in (False, True))
    assert worst_ratio(hierarchy, residuals, free.weights) > 10
    assert worst_ratio(hierarchy, residuals, guarded.weights) <= 1.25
    assert np.count_nonzero(guarded.damping) < 0.1 * hierarchy.n_families
