import pandas as pd
import pytest

from sktime_mintit import from_edges
from sktime_mintit.datasets import load_us_employment
from tests.cases import TOTAL, array
from tests.dense import leaves_of, summing_matrix

EDGES = [("all", "a"), ("all", "b"), ("a", "a1"), ("a", "a2")]


def long(*names, date="2020-01-01"):
    return pd.DataFrame(
        {"series": names, "date": date, "value": range(1, len(names) + 1)}
    )


@pytest.mark.parametrize(
    "edges",
    [
        EDGES,
        EDGES[::-1] + EDGES[:1],
        pd.DataFrame(EDGES, columns=["parent", "child"])[["child", "parent"]],
    ],
)
def test_keys_are_paths(edges):
    y = from_edges(long("a1", "a2", "b"), edges)
    assert y["value"].droplevel(-1).to_dict() == {
        (TOTAL, TOTAL): 6,
        ("a", TOTAL): 3,
        ("a", "a1"): 1,
        ("a", "a2"): 2,
        ("b", TOTAL): 3,
    }
    assert y.index.levels[-1][0] == pd.Timestamp("2020-01-01")


def test_a_parent_keeps_its_own_older_history():
    series = pd.concat([long("a1", "a2", "b"), long("a", date="2019-01-01")])
    y = from_edges(series.set_index(["series", "date"]), EDGES)
    assert y.loc[("a", TOTAL), "value"].iloc[0] == 1
    assert len(y.loc[("a", "a1")]) == 1


def test_several_roots_and_integer_names():
    y = from_edges(long(11, 12, 21), [(1, 11), (1, 12), (2, 21)])
    assert array([(TOTAL, TOTAL), (1, TOTAL), (2, 21)], y).ravel().tolist() == [6, 3, 3]


@pytest.mark.parametrize(
    ("names", "extra", "message"),
    [
        ((), [("a1", "all")], "cycle"),
        ((), [("p", "q"), ("q", "p")], "cycle through '[pq]'"),
        ((), [("p", "p")], "cycle through 'p'"),
        ((), [("b", "a1")], "two parents to 'a1'"),
        (("c",), [], "`series` has the unknown names 'c'"),
        ((), [("a", "a3")], "`edges` has the unknown names 'a3'"),
        ((), [(None, "all")], "no nulls"),
        (("a1",), [], r"duplicate rows for series \('a1',\)"),
        (
            (50_000,),
            [("b", 0), *((i, i + 1) for i in range(50_000))],
            "over 100 levels",
        ),
    ],
)
def test_refusals(names, extra, message):
    with pytest.raises(ValueError, match=message):
        from_edges(long("a1", "a2", "b", *names), EDGES + extra)


def test_the_bundled_data_is_a_tree_that_adds_up_but_for_rounding():
    y = load_us_employment()
    keys = y.index.droplevel(-1).unique().tolist()
    values = array(keys, y)
    assert values.shape == (21, 120)
    assert abs(summing_matrix(keys) @ values[leaves_of(keys)] - values).max() < 1
    assert values[keys.index((TOTAL,) * 4), 0] == 135450
