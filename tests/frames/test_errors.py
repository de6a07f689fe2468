"""Bad input gets an error that names the series or the argument."""

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.hierarchical.reconcile import BottomUpReconciler

from sktime_mintit import (
    MinTitReconciler,
    MinTShrink,
    ReconciledPipeline,
    WLSStructural,
    add_totals,
    reconcile,
)
from tests.cases import SMALL, TOTAL, Drift, frame, random_history

pytestmark = pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")
Y = frame(SMALL, random_history(np.random.default_rng(0), dates=6))
LAST = r"\('B', 'z'\)"


def last_value(value, dtype=float):
    data = Y.astype(dtype)
    data.iloc[-1, 0] = value
    return data


ENTRANCES = {
    "forecasts": lambda data: reconcile(data, MinTShrink(), Y),
    "residuals": lambda data: reconcile(Y, MinTShrink(), data),
    "fit": lambda data: MinTShrink().fit(data),
    "pipeline": lambda data: (MinTShrink() * Drift()).fit(data),
    "update": lambda data: (MinTShrink() * Drift()).fit(Y).update(data),
    "add_totals": add_totals,
}


@pytest.mark.parametrize("entrance", ENTRANCES)
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.concat([Y, Y.iloc[-1:]]), f"duplicate rows for series {LAST} at 2020-06"),
        (last_value(np.inf), f"infinite.*{LAST}, first at 2020-06"),
        (last_value("n/a", object), f"column 'y' has 'n/a' in series {LAST}"),
        (pd.concat([Y, Y], axis=1), "two columns of one name"),
        (Y.rename(index={"B": None}, level=0), "null or empty label|lacks|not seen"),
    ],
    ids=["duplicate", "infinite", "text", "columns", "null"],
)
def test_bad_frames(entrance, data, message):
    with pytest.raises(ValueError, match=message):
        ENTRANCES[entrance](data)


@pytest.mark.parametrize("entrance", [name for name in ENTRANCES if name != "update"])
def test_empty_frames(entrance):
    with pytest.raises(ValueError, match="is empty"):
        ENTRANCES[entrance](Y.iloc[:0])


@pytest.mark.parametrize(
    "data", [last_value(np.nan), Y.iloc[:-1]], ids=["nan", "absent"]
)
def test_a_missing_forecast(make, data):
    with pytest.raises(ValueError, match=f"missing or infinite forecast.*{LAST}"):
        reconcile(data, make(), Y)
    with pytest.raises(ValueError, match=f"missing or infinite forecast.*{LAST}"):
        make().fit(Y).inverse_transform(data)


def test_forecasts_that_lack_a_series(make):
    with pytest.raises(ValueError, match=f"`forecasts` lacks the series {LAST}"):
        reconcile(Y.iloc[:-6], make(), Y)
    with pytest.raises(ValueError, match=f"`forecasts` lacks the series {LAST}"):
        make().fit(Y).inverse_transform(Y.iloc[:-6])


def test_residuals_that_lack_a_series(make):
    with pytest.raises(ValueError, match=f"`residuals` lacks the series {LAST}"):
        reconcile(Y, make(), Y.iloc[:-6])


def test_residuals_that_are_all_missing(make):
    with pytest.raises(ValueError, match="`residuals` holds nothing but NaN"):
        reconcile(Y, make(), Y * np.nan)


def test_a_series_not_seen_in_fit(make):
    new = Y.rename(index={"z": "new"}, level=1)
    fitted = make().fit(Y)
    for call in (fitted.transform, fitted.inverse_transform, fitted.update):
        with pytest.raises(ValueError, match=r"not seen in fit: \('B', 'new'\)"):
            call(new)


@pytest.mark.parametrize(
    "options",
    [
        {"cov": "Global "},
        {"solver": "lu"},
        {"max_iter": 0},
        {"tol": -1},
        {"stabilize": "no"},
        {"missing": None},
        {"nonnegative": 1.5},
        {"forecaster": "ets"},
        {"immutable": TOTAL},
        {"immutable": (TOTAL, TOTAL)},
        {"immutable": [("C", TOTAL)]},
    ],
    ids=str,
)
def test_bad_arguments(options):
    reconciler, (name,) = MinTitReconciler(**options), options
    for call in (
        lambda: reconcile(Y, reconciler, Y),
        lambda: reconciler.fit(Y),
        lambda: (reconciler * Drift()).fit(Y),
    ):
        with pytest.raises((ValueError, TypeError), match=f"`{name}`"):
            call()


@pytest.mark.parametrize("options", [{"on_error": "skip"}, {"progress": "yes"}])
def test_bad_arguments_of_the_pipeline(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}`"):
        ReconciledPipeline([MinTShrink(), Drift()], **options).fit(Y)


def test_misuse_of_reconcile():
    with pytest.raises(ValueError, match="MinTShrink needs `residuals`"):
        reconcile(Y, MinTShrink())
    with pytest.raises(TypeError, match="add_totals"):
        reconcile(Y, BottomUpReconciler())
    with pytest.raises(TypeError, match="pandas"):
        reconcile(Y.to_numpy(), WLSStructural())
    with pytest.raises(ValueError, match="`residuals` has 1 index levels"):
        reconcile(Y, MinTShrink(), Y.loc["A"])
    with pytest.raises(ValueError, match=r"lacks the columns \['z'\]"):
        reconcile(Y.assign(z=1), MinTShrink(), Y.assign(w=1))


def test_a_total_that_matches_no_leaf():
    keys = [*SMALL, (TOTAL, "w")]
    with pytest.raises(ValueError, match=r"\('__total', 'w'\), which no bottom"):
        reconcile(frame(keys, np.ones((9, 1))), WLSStructural())


def test_limits():
    with pytest.raises(ValueError, match="over 100 levels"):
        reconcile(frame([("a",) * 101], np.ones((1, 1))), WLSStructural())
    count = 40_000
    diagonal = pd.MultiIndex.from_arrays([np.zeros(count), range(count), range(count)])
    with pytest.raises(ValueError, match="40,000 series by 40,000 dates"):
        add_totals(pd.Series(1.0, diagonal))
    with pytest.raises(ValueError, match="Number the dates consecutively"):
        MinTShrink().fit(frame(SMALL, np.ones((8, 2)), times=[0, 10**15]))
    irregular = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-07-19"])
    with pytest.raises(ValueError, match="no regular frequency"):
        MinTShrink().fit(frame(SMALL, np.ones((8, 3)), times=irregular))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_residuals_that_overflow_are_named():
    with pytest.raises(ValueError, match=f"{LAST}.* too large to square"):
        (MinTShrink() * NaiveForecaster()).fit(Y * 1e200).predict([1])
