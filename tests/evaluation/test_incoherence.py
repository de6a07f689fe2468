import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_mintit.evaluation import incoherence
from tests import dense
from tests.cases import (
    ROOT,
    SMALL,
    TOTAL,
    bottom,
    crossed_keys,
    frame,
    random_inputs,
    random_tree,
)


@pytest.mark.parametrize("crossed", [False, True])
def test_each_family_matches_a_loop(crossed, rng):
    keys = crossed_keys() if crossed else random_tree(rng)
    forecasts = random_inputs(rng, keys)[1]
    table = incoherence(frame(keys, forecasts).sample(frac=1, random_state=0))
    families = dense.families_of(keys)
    assert len(table) == len(families)
    assert table["percent"].is_monotonic_decreasing
    for parent, *children in families:
        sums = forecasts[children].sum(axis=0)
        gaps, size = forecasts[parent] - sums, np.maximum(forecasts[parent], sums).sum()
        expected = [gaps.mean(), abs(gaps).max(), 100 * abs(gaps).sum() / size]
        row = table.loc[keys[parent]].tolist()
        assert row[:2] == ["y", len(children)]
        assert_allclose(row[2:], expected)


def test_an_only_child_that_differs_from_its_parent_is_shown():
    keys = [ROOT, ("A", TOTAL), ("A", "x"), ("B", TOTAL)]
    table = incoherence(frame(keys, np.array([[15.0], [10], [8], [5]])))
    assert table["mean_gap"].to_dict() == {("A", TOTAL): 2, ROOT: 0}


def test_leaves_alone_are_refused(y):
    with pytest.raises(ValueError, match="has no totals"):
        incoherence(bottom(SMALL, y))
