import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster

from sktime_mintit import MinTShrink, WLSStructural, WLSVariance, reconcile
from tests.cases import SMALL, frame, random_history

pytestmark = pytest.mark.filterwarnings("error::sktime_mintit.ReconciliationWarning")
NAMES = {"levels": ["level_0", "level_1"], "time": "time"}
BOUNDS = ["y-lo-80", "y-hi-80"]


@pytest.fixture(scope="module")
def pipe():
    y = frame(SMALL, random_history(np.random.default_rng(0)))
    return (MinTShrink() * NaiveForecaster("drift")).fit(y, fh=[1, 2, 3])


@pytest.fixture
def points(pipe):
    return pipe.forecaster_.predict()


@pytest.fixture
def base(pipe, points):
    bounds = pipe.forecaster_.predict_interval(coverage=0.8)
    return points.join(bounds.set_axis(BOUNDS, axis=1))


@pytest.fixture
def residuals(pipe):
    return pipe.forecaster_.residuals_


def test_own_intervals_give_those_of_the_pipeline(pipe, base, residuals):
    before = base.copy()
    found = reconcile(base, MinTShrink(), residuals, coverage=[0.975])
    assert list(found) == ["y", *BOUNDS, "y-lo-97.5", "y-hi-97.5"]
    assert_allclose(found["y"], pipe.predict()["y"])
    assert_allclose(found.iloc[:, 1:], pipe.predict_interval(coverage=[0.8, 0.975]))
    assert base.equals(before)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_long_tables_in_any_order_and_in_groups(base, residuals, library):
    expected = reconcile(base, MinTShrink(), residuals, coverage=0.9)
    table, errors = (x.reset_index().astype({"time": str}) for x in (base, residuals))
    table = pd.concat([table.assign(run=1), table.assign(run=2)]).sample(
        frac=1, random_state=0
    )
    order = table.index
    if library == "polars":
        polars = pytest.importorskip("polars")
        table, errors = (polars.DataFrame(x.to_dict("list")) for x in (table, errors))
    found = reconcile(table, MinTShrink(), errors, by="run", coverage=0.9, **NAMES)
    assert type(found) is type(table)
    assert_allclose(found[list(expected)].to_numpy(), expected.iloc[order])


def test_each_model_gets_its_own_intervals(points, residuals):
    two, errors = (x.assign(z=3 * x["y"]) for x in (points, residuals))
    found = reconcile(two, MinTShrink(), errors, coverage=0.8)
    assert_allclose(found[["z-lo-80", "z-hi-80"]], 3 * found[BOUNDS])


def test_the_spread_of_residuals_grows_as_the_fitted_values_show(
    pipe, points, residuals
):
    def growth(**past):
        found = reconcile(
            points.reset_index(), WLSVariance(), coverage=0.8, **NAMES, **past
        )
        widths = np.diff(found[BOUNDS]).reshape(-1, 3)
        return (widths[:, 2] / widths[:, 0]) ** 2

    assert_allclose(growth(residuals=residuals.reset_index()), 1.5)
    for rate in (0, 1):
        fitted = rate * (residuals - residuals.groupby(level=[0, 1]).transform("mean"))
        fitted = fitted.groupby(level=[0, 1]).cumsum() - fitted
        table = fitted.assign(actual=fitted["y"] + residuals["y"]).reset_index()
        assert_allclose(growth(fitted=table, actual="actual"), 1 + 2 * rate)


def test_skew_and_a_cut_at_zero_survive(base, residuals):
    skewed = base.assign(**{"y-hi-80": 4 * base["y-hi-80"] - 3 * base["y"]})
    found = reconcile(skewed, MinTShrink(), residuals, coverage=0.8)
    above, below = found["y-hi-80"] - found["y"], found["y"] - found["y-lo-80"]
    assert_allclose(above / below, 4)
    cut = reconcile(
        base.assign(**{"y-lo-80": 0}), MinTShrink(), residuals, coverage=0.99
    )
    assert (cut["y-lo-99"] == 0).all()


def test_a_series_without_intervals_takes_its_residuals(base, residuals):
    base.iloc[:3, 1:] = np.nan
    found = reconcile(base, MinTShrink(), residuals, coverage=0.8)
    assert (found["y-lo-80"] < found["y"]).all() and (
        found["y"] < found["y-hi-80"]
    ).all()


def test_without_residuals_the_intervals_are_moved(base):
    found = reconcile(base, WLSStructural(), coverage=0.8)
    assert_allclose(found[BOUNDS].mean(axis=1), found["y"])
    assert_allclose(np.diff(found[BOUNDS]), np.diff(base[BOUNDS]), rtol=0.3)


def test_constraints_hold_for_the_intervals(points, residuals):
    reconciler = MinTShrink(nonnegative=True, integer=True)
    found = reconcile(points["y"] / 100, reconciler, residuals, coverage=0.9)
    assert found["y-lo-90"].min() == 0 and found.equals(found.round())


def test_a_fitted_reconciler_counts_steps_from_its_history(pipe, points):
    every = reconcile(points, pipe.reconciler_, coverage=0.8)
    assert_allclose(
        reconcile(points[2::3], pipe.reconciler_, coverage=0.8), every[2::3]
    )
    with pytest.raises(ValueError, match="`coverage` needs dates after 2021-08"):
        reconcile(
            frame(SMALL, np.ones((8, 2)), "2021-07"), pipe.reconciler_, coverage=0.8
        )


@pytest.mark.parametrize("coverage", [80, 0, [], "0.8", True, [0.8, np.nan]])
def test_a_coverage_that_is_no_share_is_refused(points, residuals, coverage):
    with pytest.raises(ValueError, match="`coverage` must be between 0 and 1"):
        reconcile(points, MinTShrink(), residuals, coverage=coverage)


def test_what_gives_no_intervals_is_refused(points, base, residuals):
    with pytest.raises(ValueError, match="needs the errors of 'y'.*Pass `residuals`"):
        reconcile(points, WLSStructural(), coverage=0.8)
    swapped = base.set_axis(["y", *BOUNDS[::-1]], axis=1)
    with pytest.raises(ValueError, match="out of order"):
        reconcile(swapped, MinTShrink(), residuals, coverage=0.8)
    wide = pd.DataFrame({"all": [3.0], "a": [1.0], "b": [1.0]})
    with pytest.raises(ValueError, match="a column per series"):
        reconcile(wide, WLSStructural(sums=[("all", ["a", "b"])]), coverage=0.8)
