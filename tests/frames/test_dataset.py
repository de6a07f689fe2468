"""Merging rows into a dataset gives what reading them all at once does."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sktime_mintit.frames._dataset import Dataset
from sktime_mintit.frames._structure import Structure
from tests.cases import ROOT, TOTAL, frame

AX, AY, BX, BY, CX = ("A", "x"), ("A", "y"), ("B", "x"), ("B", "y"), ("C", "x")
A, B, C = ("A", TOTAL), ("B", TOTAL), ("C", TOTAL)
MONTHS = pd.period_range("2020-01", periods=8, freq="M")


def rows(rng, keys, times):
    return frame(keys, rng.normal(10, size=(len(keys), len(times))), times=times)


def assert_same(merged, whole):
    keys = merged.structure.keys.index()
    pd.testing.assert_index_equal(keys, whole.structure.keys.index())
    pd.testing.assert_index_equal(merged.times, whole.times)
    assert_array_equal(merged.structure.series_of, whole.structure.series_of)
    assert_array_equal(merged.given, whole.given)
    for name, values in vars(whole.histories[0]).items():
        assert_array_equal(getattr(merged.histories[0], name), values)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([AY, BX, BY], [BY, AX, AY, BX]),
        ([AX, AY], [AX, AY, BX, BY, CX]),
        ([ROOT, A, AX, AY, BX], [ROOT, A, AX, AY, B, BX, BY, C, CX]),
        ([ROOT, A, AX, B], [ROOT, A, AX, B, BX, BY]),
        ([AX, AY], [BX]),
        ([(2, 1), (2, 3)], [(1, 7), (2, 1), (2, 2), (2, 3)]),
        ([AX, AY], [AX, AY, ("B", None)]),
    ],
)
def test_new_series_and_branches(rng, before, after):
    old, new = rows(rng, before, MONTHS[:6]), rows(rng, after, MONTHS[6:])
    dataset = Dataset.of(old, "y")
    merged = dataset.merged(new, "y", relate=Structure.with_totals)
    assert_same(merged, Dataset.of(pd.concat([old, new]), "y"))
    keys = dataset.structure.keys.take(dataset.structure.main_rows())
    assert_array_equal(
        merged.histories[0].values[merged.structure.find(keys, "y"), :6],
        dataset.histories[0].values,
    )
    with pytest.raises(ValueError, match="not seen in fit"):
        dataset.merged(new, "y")


def test_new_series_with_their_levels_in_another_order(rng):
    old, new = rows(rng, [AX, AY], MONTHS[:6]), rows(rng, [AX, AY, BX], MONTHS[6:])
    merged = Dataset.of(old, "y").merged(
        new.swaplevel(0, 1), "y", relate=Structure.with_totals
    )
    assert_same(merged, Dataset.of(pd.concat([old, new]), "y"))


def test_a_discontinued_series_resumes(rng):
    old = pd.concat([rows(rng, [AX], MONTHS[:6]), rows(rng, [AY], MONTHS[:3])])
    new = rows(rng, [AX, AY], MONTHS[6:])
    dataset = Dataset.of(old, "y")
    merged = dataset.merged(new, "y", relate=Structure.with_totals)
    assert merged.structure is dataset.structure
    assert not merged.histories[0].discontinued.any()
    assert_same(merged, Dataset.of(pd.concat([old, new]), "y"))


def test_a_gap_that_turns_out_to_be_a_closed_day_is_dropped(rng):
    days = pd.date_range("2024-01-01", periods=18)
    days = days[days.day_of_week < 6]
    old, new = rows(rng, [AX, AY], days[:12]), rows(rng, [AX, AY], days[12:])
    merged = Dataset.of(old, "y").merged(new, "y")
    assert merged.times.equals(days)
    assert_same(merged, Dataset.of(pd.concat([old, new]), "y"))
