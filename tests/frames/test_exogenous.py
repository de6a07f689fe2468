"""X as the numbers that a model of the whole array gets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_mintit import ReconciliationWarning
from sktime_mintit.frames._exogenous import Exogenous, Regressors
from sktime_mintit.frames._keys import Keys
from sktime_mintit.frames._structure import Structure
from tests.cases import TOTAL

TIMES = pd.RangeIndex(3)
INDEX = pd.MultiIndex.from_product([["a", "b"], TIMES])
STRUCTURE = Structure.with_totals(Keys.of_tuples([("a",), ("b",)]), "y")
ORDER = STRUCTURE.find(Keys.of_tuples([("a",), ("b",), (TOTAL,)]), "X")
X = pd.DataFrame(
    {
        "price": [1, 2, np.nan, 3, 4, 5],
        "promo": ["none", "tv", "none", "flyer", "tv", None],
        "open": [True, False, True, True, True, True],
    },
    INDEX,
).replace({"flyer": "none"})


def read(data):
    return Exogenous.of(data, STRUCTURE, TIMES, "mean")


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_becomes_indicators_and_totals_get_their_mean(dtype):
    exogenous = read(X.astype({"promo": dtype}))
    regressors = Regressors.of(exogenous)
    assert regressors.names == ["price", "promo=tv", "open"]
    price, tv, is_open = (x[ORDER] for x in regressors.arrays(exogenous, STRUCTURE))
    assert_allclose(price, [[1, 2, np.nan], [3, 4, 5], [2, 3, 5]])
    assert_allclose(tv, [[0, 1, 0], [0, 1, np.nan], [0, 1, 0]])
    assert_allclose(is_open, [[1, 0, 1], [1, 1, 1], [1, 0.5, 1]])


def test_what_all_series_share_is_held_once():
    shared = X.loc["a"].fillna(3)
    for data in (shared, pd.concat({"a": shared, "b": shared})):
        exogenous = read(data)
        longer = exogenous.followed_by(exogenous).on_dates(np.array([0, 4, -1]))
        arrays = Regressors.of(exogenous).arrays(longer.of_series(ORDER), STRUCTURE)
        assert [values.strides[0] for values in arrays] == [0, 0, 0]
        assert_allclose(arrays[1], [[0, 1, np.nan]] * 3)


def test_a_later_edit_of_x_changes_nothing():
    for data in (X.copy(), X.loc["a"].copy()):
        exogenous = read(data)
        data.iloc[0, 0] = 99
        assert exogenous.columns[0][ORDER[0], 0] == 1


def test_a_new_category_counts_as_the_commonest():
    regressors = Regressors.of(read(X))
    with pytest.warns(ReconciliationWarning, match=r"'promo'.*\['radio'\].*'none'"):
        arrays = regressors.arrays(read(X.assign(promo="radio")), STRUCTURE)
    assert not arrays[1].any()


def test_an_id_is_left_out():
    times = pd.RangeIndex(60)
    data = pd.DataFrame({"id": times.astype(str), "price": 1.0})
    with pytest.warns(ReconciliationWarning, match="'id' of `X` has 60 categories"):
        regressors = Regressors.of(Exogenous.of(data, STRUCTURE, times, "mean"))
    assert regressors.names == ["price"]


def test_a_needed_value_that_is_missing_or_infinite_is_named():
    regressors, needed = Regressors.of(read(X)), np.ones((3, 3), dtype=bool)
    read(X).require_values(needed & [True, True, False], STRUCTURE, TIMES)
    with pytest.raises(ValueError, match="series 'a' in column 'price', first at 2"):
        read(X).require_values(needed, STRUCTURE, TIMES, regressors.columns)
    with pytest.raises(ValueError, match="'price' of `X` has an infinite"):
        regressors.arrays(read(X.fillna({"price": np.inf})), STRUCTURE)
