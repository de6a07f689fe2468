"""add_totals on long tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sktime_mintit import ReconciliationWarning, WLSStructural, add_totals, reconcile
from tests.cases import SMALL, TOTAL, bottom
from tests.frames.long_tables.kit import NAMES, frames

pytestmark = pytest.mark.filterwarnings("error")
LEAVES = bottom(SMALL, frames()[0])
TABLE = LEAVES.reset_index()


@pytest.mark.parametrize("options", [{}, {"crossed": "product"}, {"agg": "mean"}])
def test_a_table_gives_what_its_frame_gives(options):
    expected = add_totals(LEAVES[1:], **options).reset_index()
    table = TABLE[1:].sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(add_totals(table, **NAMES, **options), expected)
    pd.testing.assert_frame_equal(add_totals(expected, **NAMES, **options), expected)
    result = add_totals(pl.from_pandas(table), **NAMES, **options)
    assert_frame_equal(result, pl.from_pandas(expected))


def test_text_stays_in_its_rows_unless_carried_up():
    table = pd.DataFrame(
        {
            "note": ["b", None, "c", "d"],
            "unit": ["kg", "kg", None, "l"],
            "month": ["Jan 2024", "Dec 2023", "Jan 2024", "December 2023"],
            "item": ["wine", "wine", "tea", "tea"],
            "sold": [1, 2, 4, 8],
        }
    )
    options = {"levels": "item", "time": "month", "agg": {"unit": "first"}}
    expected = [
        (None, "l", "December 2023", TOTAL, 10),
        (None, "kg", "Jan 2024", TOTAL, 5),
        ("d", "l", "December 2023", "tea", 8),
        ("c", None, "Jan 2024", "tea", 4),
        (None, "kg", "Dec 2023", "wine", 2),
        ("b", "kg", "Jan 2024", "wine", 1),
    ]
    assert pl.from_pandas(add_totals(table, **options)).rows() == expected
    assert add_totals(pl.from_pandas(table), **options).rows() == expected
    with pytest.raises(ValueError, match="'first' for 'unit'"):
        add_totals(table, **{**options, "agg": {"unit": "sum"}})


def test_columns_keep_their_types():
    table = TABLE.astype({"region": "category", "product": "string"})
    table["date"] = table["date"].dt.to_period("M")
    result = add_totals(table, **NAMES)
    assert list(map(str, result.dtypes)) == list(map(str, table.dtypes))
    types = {"region": pl.Enum(["B", "A"]), "product": pl.Categorical, "date": pl.Date}
    result = add_totals(pl.from_pandas(TABLE).cast(types), **NAMES)
    assert result.dtypes[:3] == [pl.Enum(["B", "A", TOTAL]), pl.Categorical, pl.Date]


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame])
def test_labels_that_are_numbers(convert):
    table = convert({"store": [10, 2], "t": [0, 0], "y": [1, 2]})
    result = add_totals(table, levels="store", time="t")
    assert list(map(str, result["store"])) == ["2", "10", TOTAL]
    again = reconcile(result, WLSStructural(), levels="store", time="t")
    assert list(again["y"]) == [2, 1, 3]


def test_nulls_are_totals_or_ends_of_branches():
    rows = [("A", None, 0, 3.0), ("A", "x", 0, 1), ("A", "y", 0, 2), ("B", None, 0, 4)]
    table = pd.DataFrame(rows, columns=TABLE.columns)
    result = add_totals(table, **NAMES)
    assert result["product"].fillna("null").tolist() == [TOTAL, "x", "y", "null", TOTAL]
    assert result["y"].tolist() == [3, 1, 2, 4, 7]
    assert np.allclose(reconcile(result, WLSStructural(), **NAMES)["y"], result["y"])
    with pytest.warns(ReconciliationWarning, match="'A'.* far from the sum"):
        add_totals(table.assign(y=1.0), **NAMES)


def test_a_total_under_another_name():
    with pytest.warns(ReconciliationWarning, match="'Total' in `y` looks like a total"):
        add_totals(TABLE.replace({"z": "Total"}), **NAMES)
