"""Tables as people type them give the right result, or a message with the cause."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sktime_mintit import ReconciliationWarning, WLSStructural, reconcile
from tests.cases import TOTAL
from tests.frames.long_tables.kit import NAMES, relabel, solve, tables

pytestmark = pytest.mark.filterwarnings("error")
BASE, ERRORS, EXPECTED = tables()


def spelled(table, *formats):
    rows = np.random.default_rng(0).integers(len(formats), size=len(table))
    text = [d.strftime(formats[i]) for d, i in zip(table["date"], rows, strict=True)]
    return table.assign(date=text)


@pytest.mark.parametrize(
    "formats",
    [
        *(["%Y-%m-%d"], ["%Y/%m"], ["%Y%m%d"], ["%YM%m"], ["%m/%Y"], ["%b-%y"]),
        *(["%d/%m/%Y"], ["%m/%d/%y"], ["%d.%m.%Y %H:%M"], ["%m/%d/%Y 12:00 AM"]),
        *(["%B %Y"], ["%A, %B %dst, %Y"], ["%d-%b-%y"], ["%G-W%V"], ["FY%Y M%m"]),
        ["%Y-%m-%d", " %Y-%m-%dT00:00:00Z", "%d %b %Y", "%Y-%m-%d 02:00+02:00"],
    ],
    ids=str,
)
def test_dates_as_text(formats):
    base = spelled(BASE, *formats)
    result = solve(base, spelled(ERRORS, *formats).sample(frac=1, random_state=0))
    assert_allclose(result["y"], EXPECTED)
    assert result["date"].equals(base["date"])


@pytest.mark.parametrize(
    "name",
    [
        lambda i: f"Q{i % 4 + 1} {2019 + i // 4}",
        lambda i: f"{2019 + i // 4}Q{i % 4 + 1}",
        lambda i: f"H{i % 2 + 1} {15 + i // 2}",
        lambda i: f"week {i}",
        lambda i: str(2019 + i / 8),
        str,
    ],
)
def test_other_periods_as_text(name):
    errors = ERRORS.assign(date=[name(i) for i in pd.factorize(ERRORS["date"])[0]])
    assert_allclose(solve(BASE, errors[::-1])["y"], EXPECTED)


def test_day_or_month_first():
    weeks = pd.date_range("2024-01-04", periods=17, freq="7D")
    base, errors, expected = tables(dates=weeks)
    for text in ("%d/%m/%Y", "%m/%d/%Y"):
        assert_allclose(solve(base, spelled(errors, text))["y"], expected)
    early = errors[errors["date"].dt.day <= 12]
    with pytest.raises(ValueError, match="ambiguous dates: '04/01/2024'.*dayfirst"):
        solve(base, spelled(early, "%d/%m/%Y"))
    # Each date of the forecasts is reconciled on its own, whichever it is.
    result = solve(spelled(early, "%d/%m/%Y"), errors)
    assert_allclose(result["y"], solve(early, errors)["y"])
    with pytest.raises(ValueError, match="day first, such as.*month first"):
        solve(base, spelled(errors, "%d/%m/%Y", "%m/%d/%Y"))


@pytest.mark.parametrize("typo", ["2023-02-30", "TBD"])
def test_text_that_is_no_date(typo):
    errors = spelled(ERRORS, "%Y-%m-%d")
    errors.loc[5, "date"] = typo
    with pytest.raises(ValueError, match=f"'date' of `residuals` has '{typo}'"):
        solve(BASE, errors)


@pytest.mark.parametrize("rows", [[6], [6, 7, 8]], ids=["a cell", "a series"])
@pytest.mark.parametrize("typo", ["a", "A ", "\xa0A"])
def test_a_label_spelled_in_two_ways(rows, typo):
    base = BASE.copy()
    base.loc[rows, "region"] = typo
    with pytest.raises(ValueError, match="'region' .* both 'A' and .* case or spaces"):
        reconcile(base, WLSStructural(), **NAMES)


@pytest.mark.parametrize("new", ["X", "Z "])
def test_spellings_that_may_be_different_series(new):
    base, errors = (t.copy() for t in (BASE, ERRORS))
    for table in (base, errors):
        table.loc[table.eval("region == 'A' and product == 'y'"), "product"] = new
    with pytest.warns(ReconciliationWarning, match="They count as different labels"):
        assert_allclose(solve(base, errors)["y"], EXPECTED)


def test_spellings_across_tables_and_arguments():
    with pytest.raises(ValueError, match="lacks the series.*'Z' for 'z'.*case"):
        solve(BASE, relabel(ERRORS, "z", "Z"))
    with pytest.raises(ValueError, match="two Unicode forms"):
        solve(relabel(BASE, "z", "\xe9"), relabel(ERRORS, "z", "e\u0301"))
    with pytest.raises(ValueError, match="'7' for 7, of which one is a number"):
        solve(relabel(BASE, "z", 7), relabel(ERRORS, "z", "7"))
    with pytest.raises(ValueError, match="'ALL' for 'All'.*case or spaces"):
        solve(relabel(BASE, TOTAL, "ALL"), ERRORS, total="All")
    padded = relabel(BASE, TOTAL, " All ")
    assert_allclose(solve(padded, ERRORS, total="All")["y"], EXPECTED)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("text", ["{:.2f}", "{:,.0f},000", "€ {:.0f}", "({:.0f},5)"])
def test_numbers_as_text(convert, text):
    base = BASE.assign(plan=BASE["y"].map(text.format))
    for table in (base, base.drop(columns="y")):
        with pytest.raises(ValueError, match="'plan' .* numbers stored as text"):
            solve(convert(table), ERRORS)


def test_one_cell_of_text_among_numbers():
    plan = BASE["y"].astype(object).mask(BASE.index == 9, "tbc")
    with pytest.raises(ValueError, match="stored as text, such as 'tbc'"):
        solve(BASE.assign(plan=plan), ERRORS)


def test_digits_that_may_be_codes():
    base = BASE.assign(code=(BASE.index + 100).astype(str))
    with pytest.warns(ReconciliationWarning, match="'code' .* left as it is"):
        assert solve(base, ERRORS)["code"].equals(base["code"])


def test_what_spreadsheets_add():
    lines = relabel(BASE, TOTAL, None).to_csv().splitlines()
    text = "\n".join(f"{line}," for line in [*lines[:5], ",,,,", *lines[5:], ",,,,"])
    table = pd.read_csv(io.StringIO(text))
    result = solve(table, ERRORS)
    assert_allclose(result["y"].dropna(), EXPECTED)
    pd.testing.assert_frame_equal(result.drop(columns="y"), table.drop(columns="y"))
    for text, remedy in (
        (BASE.to_csv(sep=";"), "`sep`"),
        ("Plan,,,\n" + BASE.to_csv(index=False), "`skiprows`"),
    ):
        with pytest.raises(ValueError, match=remedy):
            solve(pd.read_csv(io.StringIO(text)), ERRORS)
