import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_mintit import ReconciliationWarning, add_totals
from tests.cases import (
    ROOT,
    SMALL,
    TOTAL,
    array,
    bottom,
    crossed_keys,
    frame,
    random_history,
    random_tree,
)


@pytest.mark.parametrize("seed", range(4))
def test_totals_of_unbalanced_trees(seed):
    rng = np.random.default_rng(seed)
    keys = random_tree(rng)
    y = frame(keys, random_history(rng, keys, dates=3))
    result = add_totals(bottom(keys, y).sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(result, y.sort_index())
    pd.testing.assert_frame_equal(add_totals(result), result)


@pytest.mark.parametrize(
    "crossed", ["level_2", 2, ["level_2"], [("level_0", "level_1")]]
)
def test_crossed_totals(rng, crossed):
    keys = crossed_keys()
    y = frame(keys, random_history(rng, keys, dates=3))
    pd.testing.assert_frame_equal(add_totals(bottom(keys, y), crossed), y.sort_index())


def test_given_totals_are_kept_and_feed_the_added_ones():
    keys = [("A", TOTAL), ("A", "x"), ("A", "y"), ("B", "x")]
    values = np.array([[9, 3.1], [np.nan, 1], [np.nan, 2], [5, 6]])
    result = array([*keys, ROOT, ("B", TOTAL)], add_totals(frame(keys, values)))
    assert_allclose(result, [*values, [14, 9.1], [5, 6]])


@pytest.mark.parametrize("end", [TOTAL, "", np.nan, "B"])
def test_a_branch_that_ends_early_gets_no_second_row(end):
    keys = [("A", "x"), ("A", "y"), ("B", end)]
    result = add_totals(frame(keys, np.array([[1.0], [2], [4]])))
    assert len(result) == 5
    assert_allclose(array([*keys, ROOT], result)[:, 0], [1, 2, 4, 7])


def test_integer_and_categorical_labels_keep_their_kind():
    index = pd.MultiIndex.from_product(
        [[10, 2], pd.Categorical(["b", "a"], ["b", "c", "a"]), [0]]
    )
    result = add_totals(pd.Series([1, 2, 3, 4], index))
    assert result.index.levels[0].tolist() == [2, 10, TOTAL]
    assert result.index.levels[1].dtype == "category"
    assert result.tolist() == [3, 4, 7, 1, 2, 3, 10]


def test_rules_by_column():
    X = bottom(SMALL, frame(SMALL, np.arange(8.0)[:, None]))
    X = X.assign(mean=X["y"], first=X["y"], text=list("abcde"))
    rules = {"mean": "mean", "first": "first", "text": "first"}
    result = add_totals(X.iloc[::-1], agg=rules).droplevel(-1)
    assert result.loc[ROOT].tolist() == [23, 4.6, 2, "a"]
    assert result.loc[("B", TOTAL)].tolist() == [18, 6, 5, "c"]


def test_gaps_are_reported(rng):
    y = bottom(SMALL, frame(SMALL, random_history(rng)))
    with pytest.warns(ReconciliationWarning, match=r"\('A', 'x'\) have gaps"):
        add_totals(y.drop(y.index[3]))


@pytest.mark.parametrize(
    "options",
    [
        {"crossed": "nowhere"},
        {"crossed": [0, "level_0"]},
        {"agg": "max"},
        {"agg": {"z": "sum"}},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}`"):
        add_totals(frame(SMALL, np.ones((8, 1))), **options)


@pytest.mark.parametrize(("agg", "expected"), [("sum", 15.0), ("first", 12.0)])
def test_a_given_total_outranks_its_only_child(agg, expected):
    keys = [("A", TOTAL), ("A", "x"), ("B", "x"), ("B", "y")]
    totals = add_totals(frame(keys, np.array([[12.0], [10], [1], [2]])), agg=agg)
    assert array([ROOT, *keys[:2]], totals).ravel().tolist() == [expected, 12, 10]
