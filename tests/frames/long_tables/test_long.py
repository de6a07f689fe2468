"""A long table gives what the same data gives as an sktime frame."""

import pickle
import sys
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_mintit import (
    AutoReconciler,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
    reconcile,
)
from tests.cases import ROOT, SMALL, TOTAL, frame, random_history, random_tree
from tests.frames.long_tables.kit import NAMES, frames, relabel, solve, tables

pytestmark = pytest.mark.filterwarnings("error::sktime_mintit.ReconciliationWarning")
BASE, ERRORS, EXPECTED = tables()
KINDS = {
    "object": lambda t: t,
    "text": lambda t: t.astype(dict.fromkeys(t.columns[:-2], "string[python]")),
    "category": lambda t: t.astype(dict.fromkeys(t.columns[:-1], "category")),
    "arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "polars category": lambda t: pl.from_pandas(t).cast({pl.String: pl.Categorical}),
}


@given(
    seed=st.integers(0, 999),
    mark=st.sampled_from([TOTAL, None, "", "All"]),
    order=st.sampled_from(["series", "date", "random"]),
    kind=st.sampled_from(list(KINDS)),
)
def test_any_tree_in_any_form(seed, mark, order, kind):
    levels = ["a", "b", "c"]
    keys = [(*key, TOTAL)[:3] for key in random_tree(np.random.default_rng(seed), 2)]
    keys += [(*keys[-1][:1], "z", end) for end in (TOTAL, "u", "v")]
    base, errors, expected = tables(keys=keys, seed=seed, levels=levels)

    def arranged(table):
        table = relabel(table, TOTAL, mark)
        if order == "random":
            return table.sample(frac=1, random_state=seed)
        return table.sort_values("date", kind="stable") if order == "date" else table

    base, errors = arranged(base), arranged(errors)
    total = "All" if mark == "All" else None
    result = solve(KINDS[kind](base), KINDS[kind](errors), levels=levels, total=total)
    assert_allclose(result["y"].to_numpy(), expected[base.index], rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_numbers_change(kind):
    table = KINDS[kind](relabel(BASE, TOTAL, None).set_axis([7] * len(BASE)))
    errors = KINDS[kind](ERRORS)
    result = solve(table, errors)
    assert type(result) is type(table)
    assert_allclose(result["y"].to_numpy(), EXPECTED)
    assert_allclose(table["y"].to_numpy(), BASE["y"])
    assert result[["region", "product", "date"]].equals(
        table[["region", "product", "date"]]
    )


def test_columns_of_each_type():
    extra = {"note": "draft", "final": True, "version": "1.2", "made": BASE["date"]}
    extra |= {"zip": [f"0{i}" for i in BASE.index], "empty": np.nan}
    whole = BASE["y"].round()
    table = BASE.assign(**extra, count=whole.astype("Int32"), money=whole.map(Decimal))
    result = solve(table, ERRORS)
    assert list(result) == list(table)
    pd.testing.assert_frame_equal(result[list(extra)], table[list(extra)])
    expected = solve(BASE.assign(y=whole), ERRORS)["y"]
    assert_allclose(result[["count", "money"]].T, [expected] * 2)
    result.loc[0, "note"] = "edited"
    assert table.loc[0, "note"] == "draft"


def test_tables_and_frames_mix():
    base, errors = frames()
    for other in (errors, errors["y"].rename_axis([None] * 3), pl.from_pandas(ERRORS)):
        assert_allclose(solve(BASE, other)["y"], EXPECTED)
    assert_allclose(solve(BASE.set_index("date"), ERRORS)["y"], EXPECTED)
    assert_allclose(solve(base["y"], ERRORS), EXPECTED)
    ready = AutoReconciler().fit_residuals(errors)
    assert_allclose(reconcile(BASE, ready, **NAMES)["y"], EXPECTED)


def test_sktime_s_own_polars_tables():
    names = {name: f"__index__{name}" for name in BASE.columns[:-1]}
    base, errors = (pl.from_pandas(t).rename(names) for t in (BASE, ERRORS))
    assert_allclose(reconcile(base, AutoReconciler(), errors)["y"], EXPECTED)


def test_frames_take_total_and_fitted():
    base, errors = (data.rename(index={TOTAL: "All"}) for data in frames())
    past = errors.assign(model=5 - errors["y"], y=5.0)
    result = reconcile(base, AutoReconciler(), fitted=past, total="All")
    assert result.index.equals(base.index)
    assert_allclose(result["y"], EXPECTED)


def test_pins_spell_totals_as_the_table_does():
    pinned = WLSStructural(immutable=[("All", "All")])
    result = reconcile(relabel(BASE, TOTAL, "All"), pinned, **NAMES, total="All")
    expected = reconcile(frames()[0], WLSStructural(immutable=[ROOT]))
    assert_allclose(result["y"], expected["y"])
    assert pinned.immutable == [("All", "All")]


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_groups_have_their_own_residuals_or_share_them(convert):
    cases = {"low": tables(seed=1), None: tables(seed=2, keys=SMALL[:-1])}
    base, errors = (
        pd.concat([case[i].assign(case=name, run=3) for name, case in cases.items()])
        for i in (0, 1)
    )
    base = base.reset_index(drop=True).sample(frac=1, random_state=0)
    result = solve(convert(base), convert(errors[::-1]), by=["case", "run"])
    expected = np.concatenate([case[2] for case in cases.values()])
    assert_allclose(result["y"], expected[base.index])
    assert set(result["run"]) == {3}
    twice = pd.concat([BASE.assign(case=1), BASE.assign(case=2, y=2 * BASE["y"])])
    result = solve(convert(twice), convert(ERRORS), by="case")
    assert_allclose(result["y"], [*EXPECTED, *2 * EXPECTED])


def test_a_cutoff_is_one_group_however_it_is_written():
    base = BASE.assign(cutoff=["2024-01-31", "31 Jan 2024"] * (len(BASE) // 2))
    for cutoff in ("31/01/2024", pd.Timestamp("2024-01-31"), date(2024, 1, 31)):
        result = solve(base, ERRORS.assign(cutoff=cutoff), by="cutoff")
        assert_allclose(result["y"], EXPECTED)


def test_polars_columns_of_each_type():
    extra = {"none": None, "pair": pl.concat_arr("y", "y"), "all": pl.struct("y")}
    table = pl.from_pandas(BASE).with_columns(**extra, d=pl.col("y").cast(pl.Float32))
    result = solve(pl.concat([table[:10], table[10:]], rechunk=False), ERRORS)
    assert result[list(extra)].equals(table[list(extra)])
    assert_allclose(result["d"], EXPECTED, rtol=1e-5)


@pytest.mark.parametrize("kind", ["object", "arrow", "polars"])
def test_tables_in_pieces(kind):
    """Files are read in chunks, which may end anywhere in a series."""
    keys = [ROOT, *((a, b) for a in "AB" for b in [TOTAL, *map(str, range(2000))])]
    index = pd.MultiIndex.from_tuples([(*key, t) for key in keys for t in range(3)])
    base = pd.DataFrame({"y": np.arange(len(index)) % 7.0}, index)
    table = base.rename_axis([*NAMES["levels"], "date"]).reset_index()
    pieces = [
        KINDS[kind](pickle.loads(pickle.dumps(t))) for t in (table[:7001], table[7001:])
    ]
    table = pl.concat(pieces, rechunk=False) if kind == "polars" else pd.concat(pieces)
    result = reconcile(table, WLSStructural(), **NAMES)
    assert_allclose(result["y"].to_numpy(), reconcile(base, WLSStructural())["y"])


def test_errors_name_the_group():
    twice = pd.concat([BASE.assign(case="a"), BASE.assign(case="b")])
    with pytest.raises(ValueError, match="duplicate rows.*`by`"):
        solve(twice, ERRORS)
    with pytest.raises(ValueError, match="group {'case': 'b'}: `residuals` has no"):
        solve(twice, ERRORS.assign(case="a"), by="case")
    with pytest.raises(ValueError, match="group {'case': 'b'}: .*missing or infinite"):
        solve(twice[:-1], ERRORS, by="case")


def test_fitted_values_stand_for_residuals():
    other = tables(seed=1)[1]
    past = ERRORS.assign(y=9.0, a=9 - ERRORS["y"], b=9 - other["y"], price=1.0)
    base = BASE.assign(a=BASE["y"], b=BASE["y"])
    result = solve(base, fitted=past)
    assert_allclose(result["a"], EXPECTED)
    assert_allclose(result["b"], solve(BASE, other)["y"])
    assert result["y"].equals(base["y"])
    lone = past[[*BASE.columns, "a"]].rename(columns={"y": "sold", "a": "fit"})
    result = solve(base, fitted=lone, actual="sold")
    assert_allclose(result[["y", "a", "b"]].T, [EXPECTED] * 3)
    with pytest.warns(ReconciliationWarning, match=r"'a' only.*\['b'\]"):
        solve(base, fitted=past.drop(columns=["b", "price"]))


def test_one_column_of_residuals_serves_all_forecasts():
    keys = [TOTAL, "tea", "wine"]
    index = pd.MultiIndex.from_product([keys, [8]])
    forecasts = pd.DataFrame({"plan": [19.0, 4, 6], "stretch": [32.0, 5, 9]}, index)
    errors = np.outer([2.0, 1.0, 2.0], [1, -1] * 4).ravel()
    errors = pd.DataFrame({"e": errors}, pd.MultiIndex.from_product([keys, range(8)]))
    # The gaps of 9 and 18 are shared as the variances are, 4 : 1 : 4.
    for result in (
        reconcile(forecasts, WLSVariance(), errors),
        reconcile(forecasts, WLSVariance(), errors["e"].rename("plan")),
        reconcile(forecasts, WLSVariance().fit_residuals(errors)),
    ):
        assert_allclose(result, [[15, 24], [5, 7], [10, 17]])


def test_a_reconciler_fitted_on_one_column_serves_all(rng):
    fitted = WLSStructural().fit(frame(SMALL, random_history(rng)))
    base = frame(SMALL, rng.uniform(50, 99, (8, 2)), "2021-09")
    expected = reconcile(base, fitted)["y"]
    result = reconcile(base.assign(twice=2 * base["y"]), fitted)
    assert_allclose(result.T, [expected, 2 * expected])
    table = base.reset_index().astype({"time": str})
    result = reconcile(table, fitted, levels=["level_0", "level_1"], time="time")
    assert_allclose(result["y"], expected)


def test_a_column_of_residuals_that_is_empty_is_not_replaced():
    with pytest.raises(ValueError, match="nothing but NaN"):
        solve(BASE.assign(b=1.0), ERRORS.assign(b=np.nan))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "Give both `levels`.*`time`"),
        ({"levels": []}, "`levels` is empty"),
        ({"levels": ["Region ", "product"]}, "'region' for 'Region '.*case or spaces"),
        ({"by": "cutoff"}, "`by` names 'cutoff', which is no column of `forecasts`"),
        ({"by": "region"}, "'region' twice"),
        ({"levels": "region"}, "duplicate rows.*name it in `levels`"),
        ({"fitted": ERRORS}, "`residuals` or `fitted`, not both"),
        ({"errors": None, "fitted": ERRORS}, "no fitted values"),
        ({"errors": None, "fitted": ERRORS, "actual": "Y"}, "no column 'Y'.*`actual`"),
        ({"errors": ERRORS[:0]}, "`residuals` is empty"),
        ({"errors": ERRORS.drop(columns="y")}, "`residuals` has no column of numbers"),
        ({"base": BASE.assign(date=BASE["date"].shift())}, "no date in series"),
        ({"base": pl.from_pandas(BASE), "levels": None, "time": None}, "`levels`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"base": BASE, "errors": ERRORS, **options})


def test_a_lazy_table_is_refused():
    with pytest.raises(TypeError, match="collect"):
        solve(pl.from_pandas(BASE).lazy(), ERRORS)


def test_polars_is_optional(monkeypatch):
    monkeypatch.delitem(sys.modules, "polars")
    assert_allclose(solve(BASE, ERRORS)["y"], EXPECTED)
    assert "polars" not in sys.modules


SUMS = [("net", {"gross": 1, "returns": -1})]
WIDE = pd.DataFrame({"returns": [2.0, 1], "net": [5.0, 9], "gross": [10.0, 10]}, [9, 8])


def test_wide_frames_for_a_reconciler_with_sums():
    errors = pd.DataFrame({"gross": [1, -1], "net": [-1, 1], "returns": [1.0, 1]})
    expected = WIDE + np.array([[1, 1, -1], [0, 0, 0]])
    reconciler = WLSVariance(sums=SUMS)
    for result in (
        reconcile(WIDE, reconciler, errors),
        reconcile(WIDE, reconciler, errors.unstack()),
        reconcile(WIDE, reconciler.clone().fit_residuals(errors)),
        reconcile(WIDE.unstack(), reconciler, errors).unstack(0).loc[[9, 8], [*WIDE]],
    ):
        pd.testing.assert_frame_equal(result, expected)


def test_sums_give_no_label_a_meaning_of_its_own():
    table = pd.DataFrame({"name": ["All", "Total", TOTAL], "t": 0, "y": [1.0, 2, 7]})
    reconciler = WLSStructural(sums=[("Total", ["All", TOTAL])])
    result = reconcile(table, reconciler, levels="name", time="t", total="All")
    assert_allclose(result["y"], [-0.5, 5, 5.5])
