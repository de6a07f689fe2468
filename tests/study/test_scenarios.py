import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.datatypes import check_is_mtype

from sktime_mintit.study import simulate

T = "__total"
SIZES = {
    "correlation": 15,
    "smoothing": 15,
    "seasonality": 15,
    "lengths": 15,
    "degenerate": 13,
    "large": 511,
}


def wide(scenario, length=120, **settings):
    return simulate(scenario, length, **settings)["value"].unstack()


@pytest.mark.parametrize("scenario, n_series", SIZES.items())
def test_frames_are_coherent_sktime_hierarchies(scenario, n_series):
    assert check_is_mtype(simulate(scenario, 120), "pd_multiindex_hier")
    table = wide(scenario).iloc[:, -15:]
    assert table.shape == (n_series, 15)
    series = {
        tuple(label for label in key if label != T): row
        for key, row in zip(table.index, table.to_numpy(), strict=True)
    }
    for parent in {path[:-1] for path in series if path}:
        children = [row for path, row in series.items() if path and path[:-1] == parent]
        assert_allclose(series[parent], np.sum(children, axis=0), atol=1e-9)


@pytest.mark.parametrize("scenario", SIZES)
def test_seed_and_repetition_decide_the_data(scenario):
    first = simulate(scenario, 120, seed=3)
    pd.testing.assert_frame_equal(first, simulate(scenario, 120, seed=3))
    for other in ({"seed": 4}, {"seed": 3, "repetition": 1}):
        assert (first != simulate(scenario, 120, **other)).all(axis=None)


def test_lengths_are_those_of_the_paper_and_end_together():
    table = wide("lengths")
    counts = table.count(axis=1)
    assert counts[T, T, T] == counts["A", T, T] == counts["A", "AA", T] == 120
    assert sorted(counts) == [15] * 2 + [45] * 2 + [60] * 4 + [90] * 4 + [120] * 3
    assert (counts["B", "BB", "BBA"], counts["B", "BA", "BAB"]) == (15, 45)
    assert table.iloc[:, -1].notna().all()


def test_degenerate_has_a_leaf_above_the_bottom():
    assert [key for key in wide("degenerate").index if key[1] == "BB"] == [
        ("B", "BB", T)
    ]


@pytest.mark.parametrize(
    "arguments, settings, message",
    [
        (("smooth", 30), {}, "scenario must be one of"),
        (("lengths", 30), {}, "length must be 120"),
        (("large", 2.5), {}, "`length` must be a positive integer"),
        (("large", 30), {"seed": -1}, "`seed` must be"),
        (("large", 30), {"repetition": None}, "`repetition` must be"),
    ],
)
def test_bad_arguments_are_named(arguments, settings, message):
    with pytest.raises(ValueError, match=message):
        simulate(*arguments, **settings)
