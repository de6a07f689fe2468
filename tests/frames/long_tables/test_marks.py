"""Which rows are totals, and the warnings when that is in doubt."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster

from sktime_mintit import ReconciliationWarning, WLSStructural, reconcile
from tests.cases import SMALL, TOTAL, crossed_keys, frame
from tests.frames.long_tables.kit import NAMES, frames, relabel, solve, tables

pytestmark = pytest.mark.filterwarnings("error::sktime_mintit.ReconciliationWarning")
BASE, ERRORS, EXPECTED = tables()
T = TOTAL
PLACES = ["country", "state", "city"]
# Denmark has no states. "-" is the name that the expected result gives to that lack.
CITIES = [(T, T, T), ("dk", T, T), ("dk", "-", "aarhus"), ("dk", "-", "odense")]
CITIES += [("us", T, T), ("us", "tx", T), ("us", "tx", "austin"), ("us", "tx", "waco")]
CITIES += [("us", "oh", "akron")]


def nulled(table):
    return relabel(relabel(table, TOTAL, None), "-", None)


@pytest.mark.parametrize(
    "keys",
    [
        crossed_keys(),
        CITIES,
        [*CITIES, ("us", "-", "washington")],
        [*CITIES, *((T, T, key[2]) for key in CITIES if key[2] != T)],
    ],
    ids=["cube", "no states", "one city with no state", "totals across no states"],
)
def test_nulls_before_a_label(keys):
    base, errors, expected = tables(keys=keys, levels=PLACES)
    result = solve(nulled(base), nulled(errors), levels=PLACES)
    assert_allclose(result["y"], expected)


def test_nulls_beside_marked_totals_are_levels_that_a_series_lacks():
    base, errors, expected = tables(keys=[*CITIES, ("dk", "-", T)], levels=PLACES)
    base, errors = (relabel(table, "-", None) for table in (base, errors))
    assert_allclose(solve(base, errors, levels=PLACES)["y"], expected)


def test_rollup_gives_a_country_with_no_states_twice():
    base, errors, expected = tables(keys=CITIES, levels=PLACES)
    base, errors = (nulled(t) for t in (base, errors))
    again = base[3:6]
    result = solve(pd.concat([base, again]), errors, levels=PLACES)
    assert_allclose(result["y"], [*expected, *expected[3:6]])
    for other in (again.assign(y=1.0), base[12:15], base[:3]):
        with pytest.raises(ValueError, match="duplicate rows.*null label stands"):
            solve(pd.concat([base, other]), errors, levels=PLACES)


def test_nulls_that_can_be_read_both_ways():
    base = nulled(tables(keys=CITIES, levels=PLACES)[0])
    namesake = base[-3:].assign(state=None)
    options = {"reconciler": WLSStructural(), "levels": PLACES, "time": "date"}
    with pytest.raises(ValueError, match="may be totals.*akron.*lacks.*aarhus"):
        reconcile(pd.concat([base, namesake]), **options)
    with pytest.warns(ReconciliationWarning, match="akron.*are read as totals"):
        reconcile(pd.concat([base[12:], namesake]), **options)


def test_a_null_among_marked_totals():
    with pytest.raises(ValueError, match="null or empty label"):
        reconcile(relabel(BASE, "z", None), WLSStructural(), **NAMES)
    mixed = BASE.assign(product=BASE["product"].mask(BASE["product"] == TOTAL))
    with pytest.warns(ReconciliationWarning, match="other totals have a label"):
        assert_allclose(solve(mixed, ERRORS)["y"], EXPECTED)
    deeper = {"levels": [*NAMES["levels"], "size"]}
    with pytest.warns(ReconciliationWarning, match="other totals have a label"):
        result = solve(BASE.assign(size=None), ERRORS.assign(size=None), **deeper)
    assert_allclose(result["y"], EXPECTED)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("mark", [None, 0])
def test_labels_that_are_numbers(convert, mark):
    numbers = {TOTAL: mark, "A": 1, "B": 2, "x": 1, "y": 2, "z": 3}
    base, errors = (
        convert(t.assign(**{n: t[n].map(numbers) for n in NAMES["levels"]}))
        for t in (BASE, ERRORS)
    )
    assert_allclose(solve(base, errors, total=mark)["y"], EXPECTED)


def test_a_mark_for_each_level():
    base = BASE.replace({"region": {T: "All regions"}, "product": {T: "All goods"}})
    result = solve(base, ERRORS, total=["All regions", "All goods"])
    assert_allclose(result["y"], EXPECTED)
    with pytest.warns(ReconciliationWarning, match="'All goods' .* looks like a total"):
        reconcile(base, WLSStructural(), **NAMES, total="All regions")


@pytest.mark.parametrize("label", ["All", "Grand Total", "(all)", "__TOTAL", "Acme"])
def test_an_unmarked_total_is_named(label):
    table = relabel(BASE, TOTAL, label)
    indexed = table.set_index(["region", "product", "date"])
    for data, options in ((table, NAMES), (indexed, {})):
        with pytest.warns(ReconciliationWarning, match="Nothing was") as caught:
            result = reconcile(data, WLSStructural(), **options)
        assert f"total={label!r}" in str(caught[0].message)
        pd.testing.assert_frame_equal(result, data)


def test_a_table_without_levels_or_totals():
    with pytest.warns(ReconciliationWarning, match="Nothing was.*`levels` and `time`"):
        pd.testing.assert_frame_equal(reconcile(BASE, WLSStructural()), BASE)
    leaves = BASE[BASE["product"] != TOTAL].assign(y=1.0)
    with pytest.warns(ReconciliationWarning, match="Nothing was.*`levels`.*`sums`"):
        reconcile(leaves, WLSStructural(), **NAMES)


def test_totals_that_are_marked_only_in_part():
    pivot = relabel(BASE, TOTAL, None)
    pivot.loc[pivot["product"].isna(), "region"] += " Total"
    with pytest.warns(ReconciliationWarning, match="'A Total' .* looks like a total"):
        reconcile(pivot, WLSStructural(), **NAMES)
    half = frames()[0].rename(index={TOTAL: "Total"}, level=0)
    with pytest.warns(ReconciliationWarning, match="'Total' .* looks like a total"):
        reconcile(half, WLSStructural())


def test_ordinary_labels_are_not_taken_for_totals():
    base = BASE.replace({"x": "All purpose flour", "y": "Small", "A": "Total nonfarm"})
    assert np.isfinite(reconcile(base, WLSStructural(), **NAMES)["y"]).all()


BOUNDS = ["ETS-lo-80", "ETS-hi-99.5", "yhat_lower", "Upper bound", "p10", "q0.05"]
BOUNDS += ["Lo 95", "97.5%", "salesUpper", "lower_sales", "quantile_90", 0.9]
POINTS = ["plan", "HoltWinters", "high street", "p1", "Q1", "follow", "hip", 2024]


def test_interval_bounds_get_a_warning():
    base = frames()[0]["y"]
    columns = pd.DataFrame(dict.fromkeys(BOUNDS + POINTS, base))
    for data, options in ((columns, {}), (columns.reset_index(), NAMES)):
        with pytest.warns(ReconciliationWarning, match="quantiles do not") as caught:
            reconcile(data, WLSStructural(), **options)
        assert [str(BOUNDS) in str(warning.message) for warning in caught] == [True]


def test_a_bound_has_the_residuals_of_its_forecast():
    base = BASE.assign(**{"other": 1.0, "y-lo-80": BASE["y"]})
    with pytest.warns(ReconciliationWarning, match="interval bounds"):
        result = solve(base, ERRORS.assign(other=tables(keys=SMALL, seed=1)[1]["y"]))
    assert_allclose(result["y-lo-80"], EXPECTED)


@pytest.mark.parametrize(
    "keys", [[("All",), ("a",), ("b",)], [("n", "All"), ("n", "a"), ("s", "a")]]
)
def test_a_pipeline_names_a_total_that_it_takes_for_a_series(keys, rng):
    y = frame(keys, rng.normal(10, 1, (3, 12)))
    with pytest.warns(ReconciliationWarning, match="'All' in `y` looks like a total"):
        (WLSStructural() * NaiveForecaster()).fit(y)
    (WLSStructural() * NaiveForecaster()).fit(y.rename({"All": "Alloys"}))
