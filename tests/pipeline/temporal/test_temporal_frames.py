"""The frames that reconcile_temporal takes, and those that it refuses."""

import numpy as np
import pandas as pd
import pytest

from sktime_mintit import (
    MinTShrink,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
    reconcile_temporal,
)
from tests.cases import SMALL, array
from tests.dense import TOTAL
from tests.pipeline.temporal.dense_temporal import (
    assert_same,
    frames,
    gls,
    random_problem,
    reconciled,
    run,
)


def periods(start, n, freq):
    return pd.period_range(start, periods=n, freq=freq)


def dates(start, n, freq, **options):
    return pd.date_range(start, periods=n, freq=freq, **options)


MONTHS, YEARS = periods("2027-01", 24, "M"), periods("2027", 2, "Y")
WEEKS = dates("2010-11-07", 104, "W")
HOURS = dates("2027-10-30", 48, "h", tz="Europe/Berlin")
WORKDAYS = dates("2027-01-04", 10, "B")
LINED_UP = {
    "periods": {12: YEARS, 3: periods("2027Q1", 8, "Q"), 1: MONTHS},
    "multiples": {6: periods("2027-01", 4, "6M"), 1: MONTHS},
    "first months": {12: MONTHS[::12], 1: MONTHS},
    "last months": {12: MONTHS[11::12], 1: MONTHS},
    "budget year": {12: periods("2028", 2, "Y-MAR"), 1: MONTHS + 3},
    "starts": {12: dates("2027", 2, "YS"), 1: dates("2027", 24, "MS")},
    "ends": {3: dates("2027", 8, "QE"), 1: dates("2027", 24, "ME")},
    "starts and ends": {12: dates("2027", 2, "YS"), 1: dates("2027", 24, "ME")},
    "ends and starts": {4: dates("2027", 2, "YE"), 1: dates("2027", 8, "QS")},
    "quarter ends": {4: YEARS, 1: dates("2027", 8, "QE")},
    "periods and datetimes": {12: dates("2027", 2, "YE"), 1: MONTHS},
    "one cycle of two": {2: YEARS[:1], 1: dates("2027", 2, "6MS")},
    "no months": {12: YEARS, 3: periods("2027Q1", 8, "Q")},
    "52 weeks": {52: WEEKS[::52], 13: WEEKS[12::13], 4: WEEKS[::4], 1: WEEKS},
    "weeks in years": {52: YEARS, 1: periods("2027-01-04", 104, "W")},
    "days": {7: periods("2027-01-04", 2, "W"), 1: periods("2027-01-04", 14, "D")},
    "working days": {5: periods("2027-01-04", 2, "W"), 1: WORKDAYS},
    "working days by Sunday": {5: dates("2027-01-04", 2, "W"), 1: WORKDAYS},
    "hours": {168: dates("2027-01-10", 1, "W"), 1: dates("2027-01-04", 168, "h")},
    "clock change": {24: HOURS[::24], 3: HOURS[::3].tz_convert("UTC"), 1: HOURS},
    "from 0": {4: pd.Index([5, 6]), 1: pd.RangeIndex(20, 28)},
    "from 1": {4: pd.Index([6, 7]), 1: pd.RangeIndex(21, 29)},
}
ASKEW = {
    "a month late": {12: YEARS, 1: MONTHS + 1},
    "a month early": {12: YEARS, 1: MONTHS - 1},
    "a year late": {12: YEARS + 1, 1: MONTHS},
    "a year skipped": {12: YEARS[:1].append(YEARS[1:] + 1), 1: MONTHS},
    "too few months": {12: YEARS, 1: MONTHS[:18]},
    "too few years": {12: YEARS[:1], 1: MONTHS},
    "swapped": {1: YEARS, 12: MONTHS},
    "wrong length": {4: periods("2027Q1", 6, "Q"), 1: MONTHS},
    "starts": {12: dates("2027", 2, "YS"), 1: dates("2026-12", 24, "MS")},
    "ends": {3: dates("2027", 8, "QE"), 1: dates("2027-04", 24, "MS")},
    "weeks": {4: periods("2027-01-11", 2, "4W"), 1: periods("2027-01-04", 8, "W")},
    "days": {7: periods("2027-01-04", 2, "W"), 1: periods("2027-01-05", 14, "D")},
    "hours": {24: dates("2027", 2, "D"), 1: dates("2027-01-01 05:00", 48, "h")},
    "integers": {4: pd.Index([6, 7]), 1: pd.RangeIndex(20, 28)},
}


def series(times, rng):
    return {
        k: pd.Series(k * rng.uniform(size=len(t)), t, name="y")
        for k, t in times.items()
    }


@pytest.mark.parametrize("name", LINED_UP)
def test_any_usual_dates_give_the_same_numbers(rng, name):
    base = series(LINED_UP[name], rng)
    result = reconcile_temporal(base, WLSStructural())
    assert list(result) == list(base)
    unit = min(base)
    arrays = {k // unit: v.to_numpy()[None] for k, v in base.items()}
    expected = gls(np.eye(1), {k: k * np.eye(1) for k in arrays}, arrays)
    for k, values in base.items():
        wanted = pd.Series(expected[k // unit][0], values.index, name="y")
        pd.testing.assert_series_equal(result[k], wanted, rtol=1e-9)


@pytest.mark.parametrize("name", ASKEW)
def test_dates_that_do_not_line_up_are_refused(rng, name):
    with pytest.raises(ValueError, match=r"forecasts.*not line up"):
        reconcile_temporal(series(ASKEW[name], rng), WLSStructural())


@pytest.mark.parametrize("date", [YEARS[1], MONTHS[12], pd.Timestamp("2028-12-31")])
def test_a_budget_is_dated_in_any_usual_way(rng, date):
    base, budget = series(LINED_UP["periods"], rng), pd.Series([70.0], [date])
    result = reconcile_temporal(base, WLSStructural(), fixed={12: budget})
    assert result[1][12:].sum() == pytest.approx(70)
    free = reconcile_temporal(base, WLSStructural())
    np.testing.assert_allclose(result[1][:12], free[1][:12])


def test_rows_and_columns_keep_their_order_and_inputs_their_values(rng):
    problems = [random_problem(rng, SMALL, [4, 1]) for _ in "ab"]
    errors, base = {}, {}
    for target, (a, b) in zip((errors, base), zip(*problems, strict=True), strict=True):
        for k, first in frames(SMALL, a).items():
            both = first.assign(z=frames(SMALL, b)[k]["y"])
            target[k] = both.sample(frac=1, random_state=k)[
                ["y", "z"] if k > 1 else ["z", "y"]
            ]
    before = {k: frame.copy() for k, frame in base.items()}
    result = reconcile_temporal(base, MinTShrink(), errors)
    for k, frame in base.items():
        pd.testing.assert_frame_equal(frame, before[k])
        pd.testing.assert_index_equal(result[k].index, frame.index)
        pd.testing.assert_index_equal(result[k].columns, frame.columns)
    for column, problem in zip("yz", problems, strict=True):
        values = {k: array(SMALL, frame[column]) for k, frame in result.items()}
        assert_same(values, reconciled("MinT", SMALL, *problem))


def test_a_panel_with_no_total_is_reconciled_series_by_series(rng, make):
    keys = [("a",), ("b",), ("c",)]
    errors, base = random_problem(rng, keys, [4, 2, 1])
    name = "WLS_s" if make is WLSStructural else "WLS_v"
    assert_same(run(make(), keys, errors, base), reconciled(name, keys, errors, base))


def test_an_only_child_is_its_parent(rng):
    errors, base = random_problem(rng, [*SMALL, ("C", "x")], [4, 1])
    expected = run(MinTShrink(), [*SMALL, ("C", "x")], errors, base)
    twice = (
        {k: np.vstack([v, v[-1]]) for k, v in x.items()}
        for x in (errors, base, expected)
    )
    errors, base, expected = twice
    keys = [*SMALL, ("C", "x"), ("C", TOTAL)]
    assert_same(run(MinTShrink(), keys, errors, base), expected)


def without(frame, key):
    return frame[[row[:-1] != key for row in frame.index]]


BAD_CALLS = {
    "must be a dict": lambda f, e: (f[1], e, None),
    "positive integers.*'year'": lambda f, e: ({"year": f[4], 1: f[1]}, e, None),
    "is empty": lambda f, e: ({}, e, None),
    "add a block of 12": lambda f, e: ({**f, 3: f[4]}, e, None),
    r"needs `residuals` for blocks of \[1, 4\]": lambda f, e: (f, None, None),
    r"needs `residuals` for blocks of \[4\]": lambda f, e: (f, {1: e[1]}, None),
    r"forecasts\[4\]` lacks the series \('A', 'x'\)": lambda f, e: (
        {**f, 4: without(f[4], ("A", "x"))},
        e,
        None,
    ),
    r"\('B', 'x'\), which `forecasts\[1\]` lacks": lambda f, e: (
        {**f, 1: without(f[1], ("B", "x"))},
        e,
        None,
    ),
    r"blocks of 4.*lacks the series \('A', 'x'\)": lambda f, e: (
        f,
        {**e, 4: without(e[4], ("A", "x"))},
        None,
    ),
    r"forecasts\[1\]` has a missing": lambda f, e: ({**f, 1: f[1][1:]}, e, None),
    "different index levels": lambda f, e: ({**f, 4: pd.Series([1.0])}, e, None),
    r"lengths \[2\], which are not forecast": lambda f, e: (f, e, {2: f[4]}),
    "has the date 1, but": lambda f, e: (f, e, {4: e[4]}),
    "series .*'D'.* not forecast": lambda f, e: (f, e, {4: f[4].rename({"B": "D"})}),
    "cannot all keep": lambda f, e: (f, e, {4: f[4]}),
    r"\('A', '__total'\) cannot all": lambda f, e: (
        f,
        e,
        {k: f[k].loc[["A"]].iloc[: 4 // k] for k in f},
    ),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_bad_input_is_named(rng, message):
    errors, base = (frames(SMALL, x) for x in random_problem(rng, SMALL, [4, 1]))
    base, errors, fixed = BAD_CALLS[message](base, errors)
    with pytest.raises((TypeError, ValueError), match=message):
        reconcile_temporal(base, MinTShrink(), errors, fixed=fixed)


def test_residuals_under_the_wrong_key_are_refused(rng):
    times = LINED_UP["periods"]
    errors = series({1: times[3], 3: times[1]}, rng)
    with pytest.raises(ValueError, match=r"residuals\[3\]` are no further apart"):
        reconcile_temporal(
            series({1: times[1], 3: times[3]}, rng), WLSVariance(), errors
        )


def test_a_total_under_another_name_is_pointed_out(rng):
    _, base = random_problem(rng, [(TOTAL,), ("a",), ("b",)], [4, 1])
    with pytest.warns(ReconciliationWarning, match="'Total'.*looks like a total"):
        run(WLSStructural(), [("Total",), ("a",), ("b",)], None, base)


def test_a_single_series_is_pinned_by_value_and_not_by_key(rng):
    with pytest.raises(ValueError, match="give it in `fixed`"):
        reconcile_temporal(
            series(LINED_UP["periods"], rng), WLSStructural(immutable=["y"])
        )


def test_integers_do_not_mix_with_dates(rng):
    base = series({12: pd.Index([2027, 2028]), 1: MONTHS}, rng)
    with pytest.raises(TypeError, match="integers for all"):
        reconcile_temporal(base, WLSStructural())


def test_a_negative_budget_conflicts_with_nonnegative(rng):
    base, budget = series(LINED_UP["periods"], rng), pd.Series(-1.0, YEARS)
    with pytest.raises(ValueError, match="none below zero"):
        reconcile_temporal(base, WLSStructural(nonnegative=True), fixed={12: budget})
