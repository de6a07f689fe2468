from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sktime_mintit import MinTShrink, WLSStructural, WLSVariance
from sktime_mintit.core.solving._constraints import Constraints
from sktime_mintit.core.uncertainty._distribution import SCORES, Distribution
from sktime_mintit.core.uncertainty._errors import ErrorModel
from tests import dense
from tests.cases import METHODS, SMALL, crossed_keys, frame, random_inputs, random_tree

pytestmark = pytest.mark.filterwarnings("ignore:MinTit is unstable")


class Case:
    """A fitted reconciler and plausible base forecasts, in the hierarchy's order."""

    def __init__(self, reconciler, keys=SMALL, dates=30, seed=0):
        self.errors, _ = random_inputs(np.random.default_rng(seed), keys, dates)
        self.reconciler = reconciler.fit_residuals(frame(keys, self.errors))
        (self.fit,) = self.reconciler._fits
        self.hierarchy = hierarchy = self.fit.hierarchy
        self.leaves = np.flatnonzero(hierarchy.is_leaf)
        self.top = hierarchy.leaf_counts.argmax()
        mean = hierarchy.sum_up(np.full((hierarchy.n_series, 2), 2.0))
        std = np.sqrt(np.outer(self.fit.residuals.variances, [1, 2]))
        self.base = Distribution(mean, std)

    def model(self, constraints=None, points=None, **fields):
        base = replace(self.base, **fields)
        points = self.fit.projection(base.mean) if points is None else points
        estimate = self.reconciler._estimate
        return ErrorModel(self.fit, estimate, base, points, [1, 2], constraints)

    def paths(self, model, n_paths=4000, bootstrap=False):
        paths = model.paths(n_paths, np.random.default_rng(0), bootstrap)
        assert self.hierarchy.adds_up(paths.reshape(len(paths), -1), 1e-9)
        return paths


@pytest.mark.parametrize("method", ["WLS_v", "MinT", "MinTit_g", "Auto"])
def test_variances_against_the_dense_formula(method):
    case = Case(METHODS[method]())
    errors, count = case.errors, case.errors.shape[1]
    own = np.mean(errors**2, axis=1)
    expected = dense.summing_matrix(SMALL) @ own[dense.leaves_of(SMALL)] / (count + 1)
    for fold in range(3):
        out = np.arange(count) % 3 == fold
        part = dense.reconciled(method, SMALL, errors[:, ~out], errors[:, out])
        expected += (part**2).sum(axis=1) / (count + 1)
    expected *= (count + 1) / (count - 1) * count / (count - 2)
    found = case.model().distribution().moments()[1]
    assert_allclose(np.sort(found, axis=0), np.outer(np.sort(expected), [1, 2]))


def test_only_recent_residuals_are_reconciled(monkeypatch):
    case, seen = Case(MinTShrink(), dates=400), []
    estimate = case.reconciler._estimate
    monkeypatch.setattr(
        case.reconciler,
        "_estimate",
        lambda h, residuals, i: (
            seen.append(residuals.n_dates) or estimate(h, residuals, i)
        ),
    )
    case.model().distribution()
    assert seen == [48, 48, 48]


def test_a_model_with_many_parameters_is_widened_by_their_share():
    case = Case(WLSVariance())
    plain = case.model().distribution().std
    # Ten parameters on thirty residuals.
    wider = case.model(std=case.base.std * np.sqrt(30 / 20)).distribution().std
    assert_allclose((wider / plain) ** 2, 30 / 20 * (1 + 10 / 30) / (31 / 29))


def test_a_calibrated_model_is_never_widened(make):
    case = Case(make())
    found = case.model(is_calibrated=True).distribution()
    assert np.isinf(found.degrees).all()
    assert (found.std <= case.base.std * (1 + 1e-12)).all()
    assert (found.std < case.base.std * 0.99).any()


@pytest.mark.parametrize("is_calibrated", [False, True])
def test_one_wild_spread_stays_in_its_series(make, is_calibrated):
    case = Case(make())
    std, wild = case.base.std.copy(), case.leaves[0]
    std[wild, 1] *= 1000
    model = case.model(std=std, is_calibrated=is_calibrated)
    ratios = np.delete(model.distribution().std / case.base.std, wild, axis=0)
    assert ratios.max() < 1.7
    assert (case.paths(model).std(axis=2) / case.base.std)[case.top].max() < 2.5


def test_the_spread_of_a_value_that_cannot_be_negative_follows_its_level():
    case = Case(WLSVariance())
    points = case.base.mean * [1.5, 9]
    free, bounded = (
        case.model(points=points, lower=lower).distribution().std for lower in (-9, 0)
    )
    assert_allclose(bounded, free * [1.5, 2])


def test_weights_that_move_a_series_far_widen_it():
    case = Case(WLSStructural())
    std, mean, quiet = case.base.std.copy(), case.base.mean.copy(), case.leaves[0]
    std[quiet] /= 100
    mean[case.top] += 10
    found = case.model(mean=mean, std=std).distribution()
    assert (found.std[quiet] > 20 * std[quiet]).all()


@pytest.mark.parametrize("keys", [SMALL, crossed_keys()], ids=["tree", "crossed"])
def test_skew_survives_in_quantiles_and_paths(keys):
    case = Case(MinTShrink(), keys)
    model = case.model(shapes=np.expm1(SCORES / 2)[None], is_calibrated=True)
    levels = [0.05, 0.5, 0.95]
    quantiles = model.distribution().quantiles(levels)
    below, above = np.moveaxis(np.diff(quantiles), 2, 0)
    assert (above > 2 * below).all()
    paths = case.paths(model)[case.leaves, :, :, None]
    shares = (paths <= quantiles[case.leaves, :, None]).mean(axis=2)
    assert_allclose(shares - levels, 0, atol=0.03)


@pytest.mark.parametrize("bootstrap", [False, True])
def test_zeros_and_whole_numbers_survive(make, bootstrap):
    case = Case(make())
    mean = case.base.mean * np.where(case.hierarchy.is_leaf, 0.3, 0.35)[:, None]
    model = case.model(mean=mean, count_unit=1.0, is_calibrated=True)
    found, paths = model.distribution(), case.paths(model, bootstrap=bootstrap)
    for values in (found.quantiles([0.01, 0.5, 0.9]), paths):
        assert values.min() == 0
        assert_array_equal(values, values.round())
    assert_allclose(found.moments()[0], model.points)
    zeros = found.cdf(0 * mean) - (paths == 0).mean(axis=2)
    assert_allclose(zeros[case.leaves], 0, atol=0.03)


def test_paths_of_totals_have_the_totals_spread_when_the_leaves_suggest_another():
    case = Case(WLSVariance())
    std = case.base.std * np.where(case.hierarchy.is_leaf, 1, 0.6)[:, None]
    model = case.model(std=std, is_calibrated=True)
    assert_allclose(case.paths(model).std(axis=2), model.distribution().std, rtol=0.1)


def test_paths_follow_the_correlations_of_the_reconciled_residuals():
    case = Case(WLSVariance(), dates=60)
    errors = case.fit.projection(case.fit.residuals.values)
    paths = case.paths(case.model())[:, 0]
    assert_allclose(np.corrcoef(paths), np.corrcoef(errors), atol=0.1)


@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize("counts", [False, True])
def test_bounds_cut_quantiles_and_paths(counts, bootstrap):
    case = Case(MinTShrink())
    upper = np.full((8, 2), np.inf)
    upper[case.top, 1], upper[case.leaves[0]] = 11, 3
    bounds = Constraints(np.zeros((1, 1)), upper)
    model = case.model(bounds, count_unit=float(counts))
    paths = case.paths(model, 300, bootstrap)
    for values in (model.distribution().quantiles([0.001, 0.999]), paths):
        assert values.min() == 0
        assert_allclose(values.max(axis=2)[upper < 99], upper[upper < 99])
        assert np.array_equal(values, values.round()) == counts


def test_integer_makes_quantiles_and_paths_whole():
    case = Case(MinTShrink(), crossed_keys())
    model = case.model(Constraints(integer=True))
    for values in (model.distribution().quantiles([0.2]), case.paths(model, 50)):
        assert_array_equal(values, values.round())


def test_a_count_that_is_forced_far_below_zero_is_centred_there():
    case = Case(WLSVariance())
    model = case.model(points=-50 * case.base.mean, count_unit=1.0, lower=0.0)
    assert_allclose(model.distribution().quantiles([0.5])[..., 0], model.points)


def test_a_total_with_no_error_has_none_in_its_paths():
    case = Case(WLSVariance())
    std = case.base.std.copy()
    std[case.top] = 0
    paths = case.paths(case.model(std=std), 50)
    assert_allclose(paths[case.top], 10)
    assert (paths[case.leaves].std(axis=2) > 0.3).all()


@given(st.integers(0, 1000), st.integers(1, 12), st.floats(1e-6, 1e6))
def test_spreads_scale_with_the_unit_on_any_tree(seed, dates, unit):
    case = Case(MinTShrink(), random_tree(np.random.default_rng(seed)), dates, seed)
    model = case.model(is_calibrated=True)
    scaled = case.model(
        mean=unit * case.base.mean, std=unit * case.base.std, is_calibrated=True
    )
    assert_allclose(scaled.distribution().std, unit * model.distribution().std)
    assert np.isfinite(case.paths(scaled, 3)).all()
