import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktime_mintit._storage import restore
from sktime_mintit.core.uncertainty._distribution import Distribution
from sktime_mintit.forecasters._marginals import Marginals

INDEX = pd.MultiIndex.from_product([["a", "b"], [1, 2]])
MEAN = np.array([[5.0, 6.0], [1.0, 2.0]])


@pytest.fixture
def marginals():
    normal = Distribution(MEAN, np.ones((2, 2)))
    counts = Distribution(MEAN, np.full((2, 2), 3.0), count_unit=1.0)
    return Marginals.of([normal, counts], INDEX, ["u", "v"], np.array([1, 0]))


def test_frames_have_sktimes_layout(marginals):
    interval = marginals.interval([0.5, 0.9])
    assert interval.columns[3] == ("u", 0.9, "upper")
    assert_allclose(interval.iloc[:, 3], np.array([1, 2, 5, 6]) + 1.6448536)
    assert interval["v", 0.5, "lower"].equals(marginals.quantile(0.25)["v", 0.25])
    assert marginals.var().iloc[0].tolist() == [1, 9]


def test_parts_are_found_by_label(marginals):
    x = pd.DataFrame({"u": [6.0, 1.0]}, INDEX[[3, 1]])
    assert_allclose(marginals.cdf(x)["u"], stats.norm.cdf([0, -1]))
    assert marginals.iloc[[2], [1]].mean().to_numpy().item() == 5
    with pytest.raises(KeyError, match="'w'"):
        marginals.cdf(x.rename(columns={"u": "w"}))


def test_energy_gives_the_crps_of_a_normal(marginals):
    x = marginals.mean()[["u"]] + 1
    part = marginals.part(None, np.array([0]))
    expected = 2 * stats.norm.cdf(1) - 1 + 2 * stats.norm.pdf(1) - np.pi**-0.5
    assert_allclose(part.energy(x) - part.energy() / 2, expected, rtol=1e-3)


def opened(name, **fields):
    old = restore(name, 2)
    old.__setstate__(
        (2, {"index": INDEX[:2], "columns": pd.Index(["u", "v"]), **fields})
    )
    return old


def test_the_distributions_of_format_2_open():
    df = np.full((2, 2), 6.0)
    student = opened("StudentMarginals", mu=MEAN, sigma=MEAN, df=df, nonnegative=True)
    assert_allclose(student.quantile(0.9), MEAN * (1 + stats.t.ppf(0.9, 6)))
    assert_allclose(student.quantile(0.01), 0)
    empirical = opened("EmpiricalMarginals", samples=MEAN[..., None] + [0, 1, 5])
    assert_allclose(empirical.quantile(0.5), MEAN + 1)
    assert_allclose(empirical.mean(), MEAN + 2)


@pytest.mark.peers("skpro")
def test_skpros_class_is_found_where_format_2_names_it(marginals):
    found = pickle.loads(b"csktime_mintit.pipeline._skpro\nReconciledMarginals\n.")
    assert found is type(marginals.as_proba())
