from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sktime_mintit.core.uncertainty._distribution import SCORES, Distribution, Samples

MEAN, STD = np.array([[0.4, 3.0], [12.0, 80.0]]), np.array([[1.0, 2.5], [6.0, 30.0]])
SKEWED = np.stack([np.expm1(SCORES / 2), -np.expm1(-SCORES / 3)])
KINDS = {
    "normal": Distribution(MEAN, STD),
    "student": Distribution(MEAN, STD, degrees=np.array([[7.0], [np.inf]])),
    "cut": Distribution(MEAN, STD, lower=0.0, upper=100.0, degrees=9.0),
    "skewed": Distribution(MEAN, STD, SKEWED, np.array([[0], [1]]), lower=0.0),
    "whole": Distribution(MEAN, STD, SKEWED, is_whole=True, lower=0.0),
    "counts": Distribution(MEAN, STD, count_unit=1.0, degrees=5.0),
    "packs": Distribution(6 * MEAN, 6 * STD, count_unit=6.0, upper=300.0),
    "certain": Distribution(MEAN, 0 * STD, count_unit=1.0),
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
GRID = (np.arange(20_000) + 0.5) / 20_000


def negative_binomial(mean, variance):
    return stats.nbinom(mean**2 / (variance - mean), mean / variance)


def test_student_is_scipys():
    reference = stats.t(9, MEAN, STD * np.sqrt(7 / 9))
    ours = Distribution(MEAN, STD, degrees=9.0)
    assert_allclose(ours.quantiles([0.9])[..., 0], reference.ppf(0.9))
    assert_allclose(ours.cdf(MEAN + 1), reference.cdf(MEAN + 1))
    assert_allclose(ours.log_density(MEAN + 1), reference.logpdf(MEAN + 1))
    assert_allclose(ours.moments(), [MEAN, STD**2])


@given(st.floats(0.01, 500), st.floats(1.01, 200))
def test_counts_are_scipys(mean, dispersion):
    reference = negative_binomial(mean, dispersion * mean)
    ours = Distribution(np.array([mean]), reference.std()[None], count_unit=1.0)
    levels = [0.001, 0.05, 0.5, 0.95, 0.9999]
    assert_array_equal(ours.quantiles(levels)[0], reference.ppf(levels))
    for x in (0.0, np.round(mean), np.round(3 * mean + 40)):
        found = ours.log_density(np.array([x]))
        assert_allclose(found, reference.logpmf(x), rtol=1e-3)
    # Many levels at once are interpolated for large counts.
    error = ours.quantiles(GRID[50::100])[0] - reference.ppf(GRID[50::100])
    assert np.abs(error).max() <= (mean >= 30) * (1 + 0.03 * reference.std())


@pytest.mark.parametrize("unit", [1e-15, 1e-7, 1.0, 1e9])
def test_counts_with_extreme_moments_have_sensible_quantiles(unit):
    mean, std = np.meshgrid(*[np.append(0, 10.0 ** np.arange(-12, 16, 3))] * 2)
    counts = Distribution(mean, std, count_unit=unit)
    for levels in ([0, 0.05, 0.5, 0.95, 1], GRID[::200]):
        values = counts.quantiles(levels)
        assert np.isfinite(values).all() and (np.diff(values) >= 0).all()
    # A median is never further from the mean than one standard deviation.
    spread = np.sqrt(np.maximum(std**2, 1.001 * unit * mean)) + 1e-3 * mean
    median = counts.quantiles([0.5])[..., 0]
    assert (np.abs(median - mean) <= spread).all()
    assert not np.isnan([counts.cdf(median), counts.log_density(median)]).any()
    assert np.isfinite(counts.moments()).all()
    assert_allclose(counts.cdf(np.full(mean.shape, 1e200)), 1)


@every_kind
def test_moments_are_those_of_the_quantiles(kind):
    values, (mean, variance) = kind.quantiles(GRID), kind.moments()
    assert (np.abs(mean - values.mean(axis=2)) <= 0.01 * kind.std + 1e-9).all()
    assert_allclose(variance, values.var(axis=2), rtol=0.02, atol=1e-12)


@every_kind
@pytest.mark.parametrize("level", [0.0001, 0.2, 0.5, 0.93])
def test_the_cdf_inverts_the_quantiles(kind, level):
    x = kind.quantiles([level])[..., 0]
    assert (kind.cdf(x) >= level - 1e-9).all()
    assert (kind.cdf(x - 1e-4) < level).all()


@every_kind
def test_the_density_is_the_growth_of_the_cdf(kind):
    x = kind.quantiles([0.3])[..., 0]
    growth = kind.cdf(x) - kind.cdf(x - 1e-6)
    expected = np.where(growth > 1e-4, growth, growth / 1e-6)
    assert_allclose(np.exp(kind.log_density(x)), expected, rtol=1e-3)


def test_impossible_values_have_no_density_and_far_ones_have_some():
    for name, x in (("counts", 0.5), ("whole", 0.5), ("cut", -1.0), ("packs", 7.0)):
        assert np.isneginf(KINDS[name].log_density(np.full((2, 2), x))).all()
    for name in ("counts", "whole", "skewed"):
        assert np.isfinite(KINDS[name].log_density(np.full((2, 2), 5000.0))).all()


def test_joined_distributions_keep_their_parts():
    joined = Distribution.joined(list(KINDS.values()), axis=0)
    for i, kind in enumerate(KINDS.values()):
        part = joined[2 * i : 2 * i + 2]
        assert_allclose(part.quantiles([0.1, 0.999]), kind.quantiles([0.1, 0.999]))


def test_a_flat_stretch_of_a_shape_has_its_own_probability():
    kind = replace(KINDS["normal"], shapes=np.maximum(SCORES, 0)[None])
    assert_allclose(np.exp(kind.log_density(MEAN)), 0.5)


def test_samples_answer_with_their_own_values():
    samples = Samples(np.array([[[1.0, 2.0, 4.0, 9.0]]]))
    assert samples.quantiles([0, 0.25, 0.6, 1]).ravel().tolist() == [1, 1, 4, 9]
    assert samples.cdf(np.array([[2.0]])) == 0.5
    with pytest.raises(NotImplementedError, match="no density"):
        samples.log_density(np.array([[2.0]]))
