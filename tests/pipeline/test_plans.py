"""predict_table, and overrides, bounds and whole units in a pipeline."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.difference import Differencer
from sktime.transformations.hierarchical.reconcile import (
    BottomUpReconciler,
    TopdownReconciler,
)

from sktime_mintit import (
    MinTShrink,
    ReconciledPipeline,
    WLSStructural,
    WLSVariance,
    reconcile_temporal,
)
from tests.cases import (
    ROOT,
    SMALL,
    TOTAL,
    Drift,
    array,
    assert_coherent,
    bottom,
    frame,
    pipeline,
    random_history,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(too few cycles|MinTit is unstable)")

FH, DRIFT = [1, 3], NaiveForecaster("drift")
VALUES = ["base", "forecast", "lo-90", "hi-90"]
LEAF = ("A", "x")


@pytest.mark.parametrize("options", [{}, {"temporal": [3]}, {"intervals": "bootstrap"}])
@pytest.mark.parametrize("totals", [True, False])
def test_the_table_holds_what_the_other_methods_give(y, totals, options):
    y = y if totals else bottom(SMALL, y)
    pipe = pipeline(MinTShrink(), Drift(), **options).fit(y, fh=FH)
    table = pipe.predict_table()
    assert list(table) == [*y.index.names, *VALUES]
    assert isinstance(table.index, pd.RangeIndex)
    table, points = table.set_index(y.index.names), pipe.predict()
    assert table.index.equals(points.index)
    base = pipe.forecaster_.predict(FH).reindex(points.index)
    assert_allclose(table, np.hstack([base, points, pipe.predict_interval()]))


def test_coverages_name_their_columns(y):
    pipe = (MinTShrink() * DRIFT).fit(y, fh=FH)
    table = pipe.predict_table(coverage=[0.975, 0.57])
    assert list(table)[-4:] == ["lo-97.5", "hi-97.5", "lo-57", "hi-57"]
    assert_allclose(table.iloc[:, -2:], pipe.predict_interval(coverage=0.57))
    assert list(pipe.predict_table([0, 1], coverage=None))[-2:] == VALUES[:2]
    with pytest.raises(ValueError, match="coverage"):
        pipe.predict_table(coverage=90)


def test_several_columns_get_a_row_each(y):
    pipe = (MinTShrink() * DRIFT).fit(y.assign(z=-2 * y["y"]), fh=FH)
    table = pipe.predict_table()
    assert list(table) == [*y.index.names, "variable", *VALUES]
    for name, rows in table.groupby("variable"):
        assert_allclose(rows["forecast"], pipe.predict()[name])
        assert_allclose(rows[VALUES[2:]], pipe.predict_interval()[name])


def test_wide_single_and_flat_data_give_long_tables(history):
    dates = pd.period_range("2020-01", periods=20, freq="M")
    wide = pd.DataFrame(history[[0, 1, 4]].T, dates, ["sum", "A", "B"])
    pipe = (MinTShrink(sums=[("sum", ["A", "B"])]) * DRIFT).fit(wide, fh=FH)
    table = pipe.predict_table().pivot(index="time", columns="series")
    assert_allclose(table["forecast"][wide.columns], pipe.predict())
    table = (MinTShrink() * DRIFT).fit(history[0]).predict_table(FH)
    assert table["time"].tolist() == [20, 22]
    for options in ({}, {"temporal": [2]}):
        pipe = pipeline(MinTShrink(), DRIFT, **options).fit(wide["A"], fh=FH)
        table = pipe.predict_table()
        assert list(table) == ["time", *VALUES]
        assert_allclose(table["forecast"], pipe.predict())
        assert_allclose(table[VALUES[2:]], pipe.predict_interval())


def test_polars_data_gives_a_polars_table(history):
    polars = pytest.importorskip("polars")
    y = frame(SMALL, history, times=pd.date_range("2020", periods=20, freq="MS"))
    given = y.reset_index(names=[f"__index__{name}" for name in y.index.names])
    pipe = MinTShrink() * DRIFT
    table = pipe.fit(polars.from_pandas(given)).predict_table(FH)
    assert isinstance(table, polars.DataFrame)
    assert table.columns == [*y.index.names, *VALUES]
    assert_allclose(table[VALUES].to_numpy(), pipe.fit(y).predict_table(FH)[VALUES])


@pytest.mark.parametrize(
    ("steps", "modelled"),
    [
        ([BottomUpReconciler()], [2, 3, 5, 6, 7]),
        ([TopdownReconciler("td_share")], [0]),
        ([Differencer(), WLSStructural()], []),
    ],
)
def test_a_table_without_intervals_has_the_base_forecasts_there_are(
    y, history, steps, modelled
):
    pipe = ReconciledPipeline([*steps, NaiveForecaster("last")]).fit(y, fh=[2])
    with pytest.raises(NotImplementedError, match="coverage=None"):
        pipe.predict_table()
    table = pipe.predict_table(coverage=None).set_index(y.index.names)
    assert_allclose(table[["forecast"]], pipe.predict())
    expected = np.full(8, np.nan) if modelled else history[:, -2:] @ [-2, 3]
    expected[modelled] = history[modelled, -1]
    assert_allclose(array(SMALL, table["base"])[:, 0], expected)


def test_fixed_needs_no_temporal_and_acts_as_equal_bounds(y, make):
    march = frame([("A", TOTAL)], np.array([[150.0]]), "2021-11")
    pipe = pipeline(make(), Drift(), fixed={1: march}).fit(y)
    found = array(SMALL, pipe.predict([1, 3]))
    assert found[1, 1] == 150
    assert_coherent(SMALL, found)
    bounds = pd.DataFrame({"lower": march["y"], "upper": march["y"]})
    bounded = (make().set_params(bounds=bounds) * Drift()).fit(y)
    assert_allclose(found, array(SMALL, bounded.predict([1, 3])))


@pytest.mark.parametrize("temporal", [None, [3]])
def test_an_override_is_tried_without_fitting_again(y, fits, temporal):
    pipe = pipeline(MinTShrink(), Drift(), temporal=temporal).fit(y, fh=FH)
    before, n_fits = pipe.predict(), len(fits)
    pipe.reconciler_.set_bounds(pd.DataFrame({"upper": [9.0]}, [LEAF]))
    assert (pipe.predict().loc[LEAF] == 9).all().item()
    pipe.reconciler_.set_bounds(None)
    pd.testing.assert_frame_equal(pipe.predict(), before)
    assert len(fits) == n_fits


def capped(make, history):
    cap = float(np.floor(history[2, -1]) - 3)
    bounds = pd.DataFrame({"upper": [cap]}, [LEAF])
    return make().set_params(bounds=bounds, integer=True), cap


def test_both_pipeline_classes_cap_and_round_alike(y, history, make):
    reconciler, cap = capped(make, history)
    ours = array(SMALL, (reconciler * Drift()).fit(y).predict(FH))
    steps = [reconciler.set_params(forecaster=Drift()), Drift()]
    theirs = TransformedTargetForecaster(steps).fit(y.sort_index()).predict(FH)
    assert_array_equal(array(SMALL, theirs), ours)
    assert_array_equal(ours, ours.round())
    assert (ours[2] == cap).all()


@pytest.mark.parametrize("intervals", ["gaussian", "bootstrap"])
def test_every_frequency_is_capped_and_whole(rng, make, intervals):
    history = random_history(rng, dates=65).round()
    reconciler, cap = capped(make, history)
    budget = frame([ROOT], np.array([[3000.0]]), times=[pd.Period("2025")])
    options = {"fixed": {12: budget}, "intervals": intervals, "n_paths": 50}
    pipe = pipeline(reconciler, DRIFT, temporal=[3, 12], **options)
    pipe.fit(frame(SMALL, history), fh=range(1, 8))
    plans, bounds = pipe.predict_temporal(), pipe.predict_temporal_interval()
    for length, plan in plans.items():
        known = history[2, 65 // length * length :].sum()
        most = known + cap * (length - 65 % length)
        assert_coherent(SMALL, array(SMALL, plan))
        for result in (plan, bounds[length]):
            assert_array_equal(result, result.round())
            assert result.sort_index().loc[LEAF].iloc[0].max() <= most
    assert array(SMALL, plans[12])[0, 0] == 3000
    known = history[[2, 3, 5, 6, 7], 60:].sum()
    assert array(SMALL, plans[1])[0].sum() + known == 3000


def test_a_single_series_takes_bounds_by_date(history):
    y = frame(SMALL, history).sort_index().loc[ROOT]["y"]
    bounds = pd.DataFrame({"upper": [10.0]}, [pd.Period("2021-10")])
    pipe = pipeline(WLSVariance(bounds=bounds), DRIFT, temporal=[2]).fit(y)
    assert pipe.predict([1, 2]).iloc[1] == 10
    pipe.set_params(reconciler__bounds=bounds.set_axis([pd.Timestamp("2021-10-17")]))
    with pytest.raises(ValueError, match="2021-10-17"):
        pipe.fit(y)


@pytest.mark.parametrize("single", [False, True])
def test_limits_hold_where_nothing_adds_up(history, single):
    y = frame([("a",), ("b",)], history[2:4])
    bounds = pd.DataFrame({"upper": [9.0]}, [pd.Period("2021-11") if single else "a"])
    pipe = WLSVariance(bounds=bounds, integer=True) * NaiveForecaster()
    found = pipe.fit(y.loc["a"] if single else y).predict(FH)["y"].tolist()
    a, b = history[2:4, -1].round()
    assert found == ([a, 9] if single else [9, 9, b, b])


def test_fixed_must_be_a_dict(y):
    with pytest.raises(TypeError, match="`fixed` must be a dict"):
        pipeline(MinTShrink(), DRIFT, fixed=y).fit(y)


def test_reconcile_temporal_caps_and_rounds():
    quarters = pd.Series([7.2, 9, 11, 13], pd.period_range("2027", periods=4, freq="Q"))
    base = {1: quarters, 4: pd.Series([48.0], [pd.Period("2027")])}
    bounds = pd.DataFrame({"upper": [12.0]}, quarters.index[-1:])
    result = reconcile_temporal(base, WLSStructural(bounds=bounds, integer=True))
    assert result[1].iloc[-1] == 12
    assert_array_equal(result[1], result[1].round())
    assert result[4].item() == result[1].sum()
