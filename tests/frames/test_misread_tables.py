"""Tables that are easily misread give the right result, or a message with the cause."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.hierarchical.reconcile import BottomUpReconciler

from sktime_mintit import (
    ReconciledPipeline,
    ReconciliationWarning,
    WLSStructural,
    add_totals,
    reconcile,
)
from sktime_mintit._warnings import LabelWarning
from sktime_mintit.frames._dataset import Dataset
from sktime_mintit.frames._forms import read
from sktime_mintit.frames._structure import Structure
from sktime_mintit.frames.calendar._calendar import Calendar
from tests.cases import TOTAL

pytestmark = pytest.mark.filterwarnings("error::sktime_mintit.ReconciliationWarning")
NAMES = {"levels": ["region", "product"], "time": "month"}
INDEX = ["region", "product", "month"]
MONTHS = pd.date_range("2023-01-01", periods=24, freq="MS")
LEAVES = "North,tea,30\nNorth,wine,35\nSouth,tea,20\nSouth,wine,25\n"


def plan(rows):
    table = pd.read_csv(io.StringIO("region,product,plan\n" + rows))
    return table.assign(month="2025-01")


def sales(dates=MONTHS, regions=("North", "South"), products=("tea", "wine")):
    index = pd.MultiIndex.from_product([regions, products, dates], names=INDEX)
    values = np.random.default_rng(0).normal(100, 5, len(index))
    return pd.DataFrame({"sales": values}, index).reset_index()


def forecast(y, fh=(1,)):
    return (WLSStructural() * NaiveForecaster()).fit(y).predict(list(fh))


def with_grand_total(name):
    extra = sales().groupby("month", as_index=False)["sales"].sum().round({"sales": 1})
    return pd.concat([sales(), extra.assign(region=name, product=name)])


@pytest.mark.parametrize("name", ["Total", "All", "Acme Ltd"])
def test_rows_of_totals_are_named_and_can_be_marked(name):
    table = with_grand_total(name)
    expected = add_totals(sales().set_index(INDEX))
    for y, options in ((table.set_index(INDEX), {}), (table, NAMES)):
        with pytest.warns(LabelWarning, match=f"total={name!r}"):
            add_totals(y, **options)
        result = add_totals(y, **options, total=name)
        assert_allclose(result["sales"], expected["sales"], atol=0.05)
    assert add_totals(table.set_index(INDEX), total=name).index.equals(expected.index)


def test_shares_that_happen_to_add_up_are_no_total():
    index = pd.MultiIndex.from_product([["a", "b", "c"], range(12)])
    add_totals(pd.Series(np.outer([1, 2, 3], np.arange(12)).ravel(), index))
    index = pd.MultiIndex.from_product([range(3000), ["a", "b", "c"], range(12)])
    add_totals(pd.Series(np.random.default_rng(0).poisson(0.2, len(index)), index))


@pytest.mark.parametrize(
    ("rows", "label"),
    [
        ("North,North total,70\nSouth,South total,50\nTotal,Total,125", "North total"),
        ("North,Total North,70\nSouth,Total South,50\nTotal,Total,125", "Total North"),
        ("North,N yht.,70\nSouth,S yht.,50\nTotal,Total,125", ". yht."),
        ("North,Total,70\nSouth,Total,50\nCompany,Total,118", "Company"),
        ("North,Total,70\nSouth,Total,50\nCompany,Company,118", "Company"),
    ],
)
def test_totals_under_names_of_their_own(rows, label):
    with pytest.warns(LabelWarning, match=f"'{label}' .* looks like a total"):
        reconcile(plan(LEAVES + rows), WLSStructural(), **NAMES, total="Total")


@pytest.mark.parametrize("more", ["", "Asia,tea,40\nAsia,wine,45\n"])
def test_the_region_na(more):
    table = plan(LEAVES.replace("North", "NA") + more + f",,{195 if more else 125}")
    with pytest.warns(LabelWarning, match="keep_default_na"):
        reconcile(table, WLSStructural(), **NAMES)


def test_a_year_is_no_forecast():
    table = plan("North,tea,30\nNorth,wine,35\nNorth,Total,71").assign(year=2025)
    indexed = table.replace("Total", TOTAL).set_index(INDEX)
    for data, options in ((table, {**NAMES, "total": "Total"}), (indexed, {})):
        with pytest.warns(ReconciliationWarning, match=r"\['year'\].*left as"):
            result = reconcile(data, WLSStructural(), **options)
        assert result["year"].equals(data["year"])
        assert_allclose(result["plan"], [31.5, 36.5, 68])
    with pytest.warns(ReconciliationWarning, match="agg={'year': 'first'}"):
        add_totals(table[:2], **NAMES)
    assert set(add_totals(table[:2], agg={"year": "first"}, **NAMES)["year"]) == {2025}


@pytest.mark.parametrize("label", ["tea ", "Tea"])
def test_a_misspelt_label_in_an_index(label):
    table = sales()
    table.loc[23, "product"] = label
    with pytest.raises(ValueError, match=f"{label!r}.*case or spaces"):
        add_totals(table.set_index(INDEX))
    add_totals(table.set_index(INDEX).drop(label, level=1))
    with pytest.warns(LabelWarning, match="count as different"):
        add_totals(sales(products=["tea", label]).set_index(INDEX))


def test_a_misspelt_label_in_an_update():
    new = sales(pd.to_datetime(["2025-01-01"]), products=["Tea", "wine"])
    dataset = Dataset.of(sales().set_index(INDEX), "y")
    with pytest.warns(LabelWarning, match="'tea' for 'Tea'"):
        dataset.merged(new.set_index(INDEX), "y", relate=Structure.with_totals)


@pytest.mark.parametrize("reconciler", [WLSStructural(), BottomUpReconciler()], ids=str)
def test_every_pipeline_names_rows_of_totals_once(reconciler):
    pipe = ReconciledPipeline([reconciler, NaiveForecaster()])
    with pytest.warns(LabelWarning, match="'Total' in `y`") as caught:
        pipe.fit(with_grand_total("Total").set_index(INDEX))
    assert sum(item.category is LabelWarning for item in caught) == 1


def test_an_id_among_the_levels():
    table = sales().reset_index(names="id")
    levels = ["region", "product", "id"]
    with pytest.raises(ValueError, match="'id' .* new label on nearly every row"):
        add_totals(table.set_index([*levels, "month"]))
    with pytest.raises(ValueError, match="'id' .* new label on nearly every row"):
        add_totals(table, levels=levels, time="month")


def test_scattered_corrections_are_no_ids():
    y = sales(products=range(15)).set_index(INDEX)
    corrected = y[::25] + 1
    merged = Dataset.of(y, "y").merged(read(corrected, "y")[0], "y")
    assert_allclose(merged.given[0].sum(), y["sales"].sum() + len(corrected))


def iso_weeks(start, count):
    days = pd.date_range(start, periods=count, freq="7D")
    return days.strftime("%G%V").astype(int).tolist()


@pytest.mark.parametrize(
    ("dates", "following", "period", "day"),
    [
        (range(202401, 202413), [202501, 202502], 12, "2025-01-01"),
        ([202309, 202312, 202403, 202409], [202412, 202503], 4, "2024-12-01"),
        ([20233, 20234, 20241, 20242, 20243], [20244, 20251], 4, "2024-10-01"),
        (range(202301, 202353), [202401, 202402], 52, "2024-01-01"),
        (iso_weeks("2019-12-23", 53), [202053, 202101], 52, "2020-12-28"),
        ([202351, 202352, 202353, 202401], [202402, 202403], 52, "2024-01-15"),
        (range(20240301, 20240332), [20240401, 20240402], 7, "2024-04-01"),
        ([20231231, 20240131, 20240229], [20240331, 20240430], 12, "2024-03-31"),
        (range(2001, 2013), [2013, 2014], 1, None),
        (range(202390, 202413), [202413, 202414], 1, None),
    ],
)
def test_integers_that_are_dates(dates, following, period, day):
    calendar = Calendar.of(pd.Index(list(dates)), "y")
    assert calendar.dates_ahead(2).tolist() == following
    assert calendar.seasonal_period == period
    ahead = len(calendar.times) + np.arange(2)
    assert calendar.positions_of(pd.Index(following), "fh").tolist() == ahead.tolist()
    real = calendar.datetimes(ahead)
    assert real is None if day is None else real[0] == np.datetime64(day)


def test_forecasts_go_on_from_december_to_january():
    y = add_totals(sales(MONTHS.strftime("%Y%m").astype(int)).set_index(INDEX))
    expected = y.query("month in (202401, 202402)")["sales"]
    steps = [WLSStructural(), NaiveForecaster(sp=12)]
    result = (steps[0] * steps[1]).fit(y).predict([1, 2])
    assert result.index.unique("month").tolist() == [202501, 202502]
    assert_allclose(result["sales"], expected)
    sktimes = TransformedTargetForecaster(steps).fit(y.query("month > 202400"))
    assert sktimes.predict([1, 2]).index.equals(result.index)


def test_a_thirteenth_week_corrects_the_guess_of_months():
    calendar = Calendar.of(pd.RangeIndex(202401, 202413), "y")
    assert calendar.including(pd.Index([202413]), "y").seasonal_period == 52


@pytest.mark.parametrize(
    "dates",
    [
        pd.period_range("2024Q1", periods=2, freq="Q"),
        pd.date_range("2024-01-01", periods=2, freq="QS", tz="Asia/Tokyo"),
    ],
)
def test_models_get_local_starts(dates):
    expected = np.array(["2024-01-01", "2024-10-01"], "M8[us]")
    assert (Calendar.of(dates, "y").datetimes(np.array([0, 3])) == expected).all()


@pytest.mark.parametrize(
    ("dates", "row", "typo"),
    [
        (pd.date_range("2023-01-01", "2023-12-31"), 100, "2024-04-11"),
        (pd.date_range("2023-01-01", "2023-12-31"), 100, "2203-04-11"),
        (pd.date_range("2023-01-01", "2023-12-31"), 100, "2003-04-11"),
        (MONTHS, 12, "2025-01-01"),
        (pd.date_range("2023-01-02", periods=60, freq="7D"), 9, "2032-03-06"),
    ],
)
@pytest.mark.parametrize("regions", [["North"], ["North", "South"]], ids=len)
def test_a_mistyped_year_is_named(dates, row, typo, regions):
    table = sales(dates, regions)
    table.loc[row, "month"] = pd.Timestamp(typo)
    with pytest.raises(ValueError, match=rf"\('North', 'tea'\).* row at {typo}"):
        Dataset.of(table.set_index(INDEX), "y")


def test_a_mistyped_year_in_an_update():
    dataset = Dataset.of(sales().set_index(INDEX), "y")
    new = sales(pd.to_datetime(["2025-01-01"]))
    dataset.merged(new[:1].set_index(INDEX), "y")
    new.loc[3, "month"] = pd.Timestamp("2026-01-01")
    with pytest.raises(ValueError, match=r"\('South', 'wine'\).* row at 2026"):
        dataset.merged(new.set_index(INDEX), "y")


def test_numbers_that_were_converted_to_dates():
    dates = pd.to_datetime(MONTHS.strftime("%Y%m%d").astype(int))
    with pytest.raises(ValueError, match="first second of 1970"):
        Calendar.of(dates, "y")


def test_swapped_days_and_months():
    dates = pd.to_datetime(MONTHS.strftime("%d/%m/%Y"), format="%m/%d/%Y")
    with pytest.raises(ValueError, match="2023-01-02 may be 2023-02-01.*dayfirst"):
        forecast(sales(dates).set_index(INDEX))


@pytest.mark.parametrize(
    "types",
    [
        {"month": pa.date32()},
        {"month": pa.timestamp("ms")},
        {"region": pa.dictionary(pa.int8(), pa.string())},
        {"product": pa.string_view()},
    ],
    ids=str,
)
def test_arrow_types(types):
    arrow = pa.Table.from_pandas(sales())
    for name, kind in types.items():
        column = arrow[name].cast(pa.string()) if name == "region" else arrow[name]
        arrow = arrow.set_column(INDEX.index(name), name, column.cast(kind))
    table = arrow.to_pandas(types_mapper=pd.ArrowDtype)
    expected = add_totals(sales().set_index(INDEX))
    long = add_totals(table, **NAMES)
    assert_allclose(long["sales"], expected["sales"])
    assert_allclose(reconcile(long, WLSStructural(), **NAMES)["sales"], long["sales"])
    # pandas' own set_index fails on some of these types.
    plain = sales().set_index(INDEX)
    rows = [[0, 48], [0, 24], range(24)]
    levels = [
        pd.Index(
            pd.arrays.ArrowExtensionArray(
                pa.concat_arrays([arrow[name].chunk(0)[i : i + 1] for i in places])
            ),
            name=name,
        )
        for name, places in zip(INDEX, rows, strict=True)
    ]
    y = plain.set_axis(plain.index.set_levels(levels, verify_integrity=False))
    assert_allclose(add_totals(y), expected)
    assert forecast(y).index.tolist() == forecast(plain).index.tolist()


def test_polars_needs_no_pyarrow(monkeypatch):
    table = pl.from_pandas(sales())
    monkeypatch.setattr(pl.DataFrame, "to_pandas", None)
    result = reconcile(add_totals(table, **NAMES), WLSStructural(), **NAMES)
    assert_allclose(result["sales"], add_totals(sales(), **NAMES)["sales"])
