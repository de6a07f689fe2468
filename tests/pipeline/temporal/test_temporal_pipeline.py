"""ReconciledPipeline(temporal=...): what it fits, and what it makes agree."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.hierarchical.reconcile import BottomUpReconciler

from sktime_mintit import (
    MinTShrink,
    PooledGPForecaster,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
)
from tests.cases import ROOT, SMALL, Drift, array, frame, pipeline, random_history
from tests.dense import leaves_of, summing_matrix
from tests.pipeline.temporal.dense_temporal import (
    assert_adds_up,
    assert_same,
    over_time,
    reconciled,
)

PAIR = [("__total",), ("a",), ("b",)]
YEAR = list(range(1, 13))


def temporal(reconciler=None, forecaster=None, temporal=(3, 12), **options):
    forecaster = forecaster or NaiveForecaster("last")
    return pipeline(
        reconciler or MinTShrink(), forecaster, temporal=temporal, **options
    )


def arrays(frames, keys=SMALL):
    return {k: array(keys, values) for k, values in frames.items()}


def with_seen(plans, seen):
    """Put the months already seen, and their whole quarters, before a plan."""
    whole = seen[:, : seen.shape[1] // 3 * 3]
    quarters = whole @ over_time(3, whole.shape[1]).T
    return plans | {1: np.hstack([seen, plans[1]]), 3: np.hstack([quarters, plans[3]])}


def revised(base, k, n_seen):
    """Return the forecasts of the blocks that are not over, after the seen months."""
    share = n_seen % k / k
    own = base[k][:, n_seen // k :]
    sums = (base[1] @ over_time(k, 24).T)[:, n_seen // k :]
    moved = own - share * (own - sums)[:, :1]
    result = np.median([own, sums, moved], axis=0)
    result[:, 0] = sums[:, 0] + (1 - share) ** 2 * (own - sums)[:, 0]
    return result


@pytest.fixture
def past(rng):
    """Six years and five months from January 2020."""
    return random_history(rng, dates=77)


@pytest.mark.parametrize("n_seen", [0, 5])
@pytest.mark.parametrize("name", ["WLS_s", "MinT"])
def test_is_the_formula_with_the_seen_months_fixed(past, name, n_seen):
    reconciler = WLSStructural() if name == "WLS_s" else MinTShrink()
    pipe = temporal(reconciler).fit(frame(SMALL, past[:, : 72 + n_seen]))
    seen, errors, base = past[:, 72 : 72 + n_seen], {}, {}
    for k in (1, 3, 12):
        n_periods = (72 + n_seen) // k * k
        sums = past[:, :n_periods] @ over_time(k, n_periods).T
        errors[k] = np.diff(sums)
        base[k] = np.hstack(
            [sums[:, 72 // k :], *[sums[:, -1:]] * (24 // k - n_seen // k)]
        )
    for k in (3, 12):
        base[k][:, n_seen // k :] = revised(base, k, n_seen)
    fixed = {1: np.hstack([seen, np.full((8, 24 - n_seen), np.nan)])}
    expected = reconciled(name, SMALL, errors, base, fixed=fixed)
    plans = pipe.predict_temporal(range(1, 25 - n_seen))
    assert_same(with_seen(arrays(plans), seen), expected)
    assert plans[12].index.levels[-1].equals(pd.period_range("2026", "2027", freq="Y"))


@pytest.mark.filterwarnings("ignore:MinTit is unstable")
def test_every_method_adds_up_whatever_the_horizon(past, make):
    pipe = temporal(make()).fit(frame(SMALL, past))
    plans = pipe.predict_temporal(range(1, 20))
    assert_adds_up(SMALL, with_seen(arrays(plans), past[:, 72:]))
    some = pipe.predict_temporal([2, 9])
    pd.testing.assert_frame_equal(some[1], pipe.predict([2, 9]))
    assert [len(x) // 8 for x in some.values()] == [2, 2, 2]
    for k, values in some.items():
        pd.testing.assert_frame_equal(values, plans[k].loc[values.index])


def test_in_sample_dates_are_reconciled_within_their_frequency(past):
    y = frame(SMALL, past)
    pipe = temporal().fit(y)
    mixed = array(SMALL, pipe.predict([-1, 0, 1]))
    plain = temporal(temporal=None).fit(y).predict([-1, 0])
    np.testing.assert_allclose(mixed[:, :2], array(SMALL, plain))
    np.testing.assert_allclose(mixed[:, 2:], array(SMALL, pipe.predict([1])))
    with pytest.raises(ValueError, match="after the cutoff"):
        pipe.predict_temporal([0, 1])


def test_a_budget_is_met_with_the_months_that_are_left(past):
    years = pd.period_range("2025", periods=4, freq="Y")
    budget = frame([ROOT], np.array([[1.0, 4000, 4100, 1]]), times=years)
    pipe = temporal(fixed={12: budget}).fit(frame(SMALL, past))
    months = array(SMALL, pipe.predict(range(1, 20)))[0]
    assert months[:7].sum() + past[0, 72:].sum() == pytest.approx(4000)
    assert months[7:].sum() == pytest.approx(4100)
    assert array(SMALL, pipe.predict_temporal([1, 8])[12])[0].tolist() == [4000, 4100]
    with pytest.raises(ValueError, match=r"fixed\[12\]` does not line up"):
        pipe.set_params(cycle_start="2020-04").fit(frame(SMALL, past))


def test_immutable_keeps_the_forecast_of_the_year(past):
    pipe = temporal(MinTShrink(immutable=[ROOT])).fit(frame(SMALL, past))
    own = array(SMALL, pipe.temporal_forecasters_[12].predict([1]))
    with pytest.warns(ReconciliationWarning, match="not seen the current cycle"):
        plan = array(SMALL, pipe.predict_temporal([1])[12])
    assert plan[0] == pytest.approx(own[0], rel=1e-12)
    assert plan[1] != pytest.approx(own[1], rel=1e-6)


def test_nonnegative_holds_for_the_months_that_are_left(past):
    spent = frame(
        [ROOT], past[:1, 72:].sum(keepdims=True) + 1, times=[pd.Period("2026")]
    )
    pipe = temporal(WLSVariance(nonnegative=True), fixed={12: spent})
    months = array(SMALL, pipe.fit(frame(SMALL, past)).predict(range(1, 8)))
    assert months.min() == 0
    assert months[0].sum() == pytest.approx(1)


@pytest.mark.parametrize("n_months", [7, 14, 30])
def test_a_short_history_warns_and_adds_up(past, n_months):
    with pytest.warns(ReconciliationWarning, match="too few cycles"):
        pipe = temporal().fit(frame(SMALL, past[:, :n_months]))
    n_seen = n_months % 12
    plans = arrays(pipe.predict_temporal(range(1, 13 - n_seen)))
    assert_adds_up(SMALL, with_seen(plans, past[:, n_months - n_seen : n_months]))
    np.testing.assert_allclose(plans[1][:, 0], past[:, n_months - 1], rtol=0.05)


@pytest.mark.filterwarnings("ignore:.*(too few cycles|discontinued)")
@pytest.mark.parametrize("before", [np.nan, 0.0])
def test_new_and_stopped_products_keep_their_levels(past, before):
    leaves = past[leaves_of(SMALL)]
    leaves[0, :73], leaves[-1, 74:] = before, np.nan
    y = frame([SMALL[i] for i in leaves_of(SMALL)], leaves)
    plans = temporal().fit(y).predict_temporal(range(1, 8))
    months, year = (array([SMALL[2], SMALL[-1]], plans[k]) for k in (1, 12))
    np.testing.assert_allclose(months[0], leaves[0, -1], rtol=0.3)
    assert not months[1].any()
    assert year[1] == pytest.approx(leaves[-1, 72:74].sum())
    assert year[0] == pytest.approx(leaves[0, 73:].sum() + months[0].sum())


def test_update_moves_every_frequency(past):
    y = frame(SMALL, past)
    dates = y.index.get_level_values(-1)
    old, new = y[dates < "2025-11"], y[dates >= "2025-11"]
    fresh = temporal().fit(y).predict_temporal(YEAR)
    updated = temporal().fit(old, fh=YEAR).update(new)
    assert_same(arrays(updated.predict_temporal()), arrays(fresh))

    moved = temporal().fit(old)
    shrinkage = moved.reconciler_.shrinkage_
    moved.update(new, update_params=False)
    assert moved.reconciler_.shrinkage_ == shrinkage
    plans = arrays(moved.predict_temporal(range(1, 8)))
    assert_adds_up(SMALL, with_seen(plans, past[:, 72:]))
    np.testing.assert_allclose(plans[12], arrays(fresh)[12][:, :1], rtol=0.02)


@pytest.mark.filterwarnings("ignore:.*(too few cycles|cannot take in new)")
def test_a_forecaster_that_needs_its_horizon_follows_the_cycle(past):
    y = pd.Series(past[0, :73], pd.period_range("2020-01", periods=73, freq="M"))
    direct = make_reduction(LinearRegression(), "direct", window_length=2)
    pipe = temporal(forecaster=direct, temporal=[3], residuals="backtest")
    pipe.fit(y[-20:-2], fh=[1]).update(y[-2:], update_params=False)
    assert pipe.predict().index.tolist() == [pd.Period("2026-02")]
    assert pipe.predict_temporal()[3].iloc[0] == pytest.approx(3 * y.iloc[-1], rel=0.05)


def test_is_stored_searched_and_evaluated(past):
    y = frame(SMALL, past)
    pipe = temporal().fit(y)
    copy = pickle.loads(pickle.dumps(pipe))
    assert_same(
        arrays(copy.predict_temporal(YEAR)), arrays(pipe.predict_temporal(YEAR))
    )
    cv = ExpandingWindowSplitter(fh=[1, 2], initial_window=73, step_length=2)
    assert np.isfinite(evaluate(pipe, cv, y, error_score="raise").iloc[:, 0]).all()
    grid = {"temporal": [None, [3], {12: NaiveForecaster("mean")}]}
    search = ForecastingGridSearchCV(pipe, cv, grid, backend=None, error_score="raise")
    assert search.fit(y).cv_results_.iloc[:, 0].nunique() == 3


@pytest.fixture
def driven(rng):
    """Sales that follow the price exactly, but for a little noise."""
    price = rng.uniform(1, 2, size=84)
    leaves = np.outer([1, 2], 10 - price) + 1e-4 * rng.normal(size=(2, 84))
    X = pd.DataFrame({"price": price}, pd.period_range("2020-01", periods=84, freq="M"))
    return summing_matrix(PAIR) @ leaves, X


@pytest.mark.filterwarnings("ignore:.*cannot take in new")
def test_exogenous_data_reaches_every_frequency(driven):
    values, X = driven
    pipe = temporal(WLSStructural(), YfromX(LinearRegression()), residuals="in-sample")
    pipe.fit(frame(PAIR, values[:, :74]), X)
    pipe.update(frame(PAIR, values[:, 74:77], "2026-03"), X, update_params=False)
    plans = arrays(pipe.predict_temporal(range(1, 8), X), PAIR)
    np.testing.assert_allclose(plans[1], values[:, 77:], rtol=1e-3)
    with pytest.warns(ReconciliationWarning, match="`X` ends before 2026-12"):
        short = pipe.predict([1, 2], X[:79])
    np.testing.assert_allclose(array(PAIR, short), values[:, 77:79], rtol=1e-3)
    with pytest.raises(ValueError, match="`X` ends before 2026-12"):
        pipe.predict_temporal([1, 2], X[:79])
    with pytest.raises(ValueError, match="`X` was given in fit"):
        pipe.predict([1, 2])
    with pytest.raises(ValueError, match="`X` has no row"):
        pipe.predict([1, 2], X[:78])


def test_intervals_of_a_random_walk_have_their_known_width(rng):
    y = pd.Series(
        rng.normal(size=605).cumsum(), pd.period_range("1980-01", periods=605, freq="M")
    )
    pipe = temporal(n_paths=4000).fit(y)
    bounds = pipe.predict_temporal_interval(range(1, 8), coverage=[0.5, 0.9])
    points = pipe.predict_temporal(range(1, 8))
    pd.testing.assert_frame_equal(bounds[1], pipe.predict_interval(coverage=[0.5, 0.9]))
    # The seven months left add 7, 6, ..., 1 times their shocks to the year.
    spread = np.diff(y).std() * np.linalg.norm(np.arange(1, 8))
    expected = points[12].iloc[0] + spread * np.array([-0.674, 0.674, -1.645, 1.645])
    np.testing.assert_allclose(bounds[12].iloc[0], expected, atol=0.12 * spread)
    assert bounds[3].index.equals(points[3].index)


def test_paths_and_intervals_of_a_hierarchy_surround_the_plan(past):
    y = frame(SMALL, past).assign(z=lambda x: -2 * x["y"])
    pipe = temporal(n_paths=200).fit(y, fh=[1, 9])
    plans = pipe.predict_temporal()
    for k, bounds in pipe.predict_temporal_interval().items():
        for column in "yz":
            lower, upper = bounds[column][0.9].to_numpy().T
            assert bounds.index.equals(plans[k].index)
            assert ((lower < plans[k][column]) & (plans[k][column] < upper)).all()


@pytest.mark.parametrize("form", [lambda y: y, pd.Series.to_frame])
def test_a_single_series_keeps_its_form(past, form):
    dates = pd.date_range("2020", periods=77, freq="MS", name="month")
    y = form(pd.Series(past[0], dates, name="sales"))
    pipe = temporal().fit(y[:-2]).update(y[-2:])
    plans = pipe.predict_temporal(range(1, 8))
    assert all(type(x) is type(y) and x.index.nlevels == 1 for x in plans.values())
    year = plans[1].to_numpy().sum() + past[0, 72:].sum()
    assert plans[12].to_numpy().item() == pytest.approx(year)
    for result in (pipe.predict_var(), pipe.predict_quantiles(), pipe.predict_proba()):
        assert result.index.equals(plans[1].index)
    errors = pipe.predict_residuals(y[-3:])
    assert type(errors) is type(y)
    np.testing.assert_allclose(np.ravel(errors), np.diff(past[0, -4:]))


def test_a_panel_with_no_total_is_taken_series_by_series(past):
    keys = [("a",), ("b",)]
    both = temporal().fit(frame(keys, past[2:4])).predict(YEAR)
    alone = temporal().fit(frame(keys, past[2:4]).loc["b"]).predict(YEAR)
    np.testing.assert_allclose(both.loc["b"], alone)


def test_sums_of_a_wide_frame_hold_at_every_frequency(past):
    dates = pd.period_range("2020-01", periods=77, freq="M")
    y = pd.DataFrame(past[[0, 1, 4, 2]].T, dates, ["all", "A", "B", "c"])
    y["d"] = (y["all"] - y["c"]).round(1)
    sums = [("all", ["A", "B"]), ("all", ["c", "d"])]
    budget = pd.DataFrame({"A": [1500.0]}, [pd.Period("2026")])
    pipe = temporal(MinTShrink(sums=sums), fixed={12: budget}).fit(y)
    plans = pipe.predict_temporal(range(1, 8))
    assert plans[12]["A"].item() == 1500
    for x in plans.values():
        np.testing.assert_allclose(x["A"] + x["B"], x["c"] + x["d"], rtol=1e-12)


def test_the_pooled_process_sees_each_frequencys_season(rng):
    season = np.tile(np.repeat([0.0, 8, 3, -5], 3), 6)
    values = summing_matrix(SMALL) @ (50 + season + 0.1 * rng.normal(size=(5, 72)))
    pipe = temporal(forecaster=PooledGPForecaster(), temporal=[3, 6, 12])
    pipe.fit(frame(SMALL, values[:, :60]))
    for k, models in pipe.temporal_forecasters_.items():
        own = array(SMALL, models.predict(range(1, 12 // k + 1)))
        np.testing.assert_allclose(own, values[:, 60:] @ over_time(k, 12).T, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"temporal": 12}, "list of block lengths"),
        ({"temporal": [3, 0]}, "positive integers"),
        ({"temporal": [5, 12]}, "do not fill 12"),
        ({"temporal": [10**9]}, "cycle of 1,000,000,000 periods"),
        ({"temporal": {3: "naive"}}, "must be an sktime forecaster"),
        ({"temporal": {3: make_reduction(LinearRegression(), "direct")}}, "horizon"),
        ({"cycle_start": "fiscal"}, "`cycle_start` must be"),
        ({"cycle_start": 4}, "`cycle_start` must be"),
        ({"fixed": {6: None}}, "not forecast"),
        ({"fixed": {12: 5.0}}, r"fixed\[12\]` must be a pandas"),
        ({"fixed": {12: None}, "temporal": None}, "`fixed` needs `temporal`"),
        ({"reconciler": BottomUpReconciler()}, "reconciler of sktime_mintit"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(y, fits, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        temporal(forecaster=Drift(), **options).fit(y)
    assert not fits


class Seasonal(Drift):
    def __init__(self, sp=12):
        self.sp = sp
        super().__init__(least=1 if sp > 1 else 10**6)


def test_a_forecaster_that_needs_a_season_gets_a_stand_in_for_years(past):
    y = frame(PAIR, past[[0, 1, 4]])
    pipe = temporal(forecaster=Seasonal(), temporal=[12], residuals="in-sample")
    with pytest.warns(ReconciliationWarning, match="blocks of 12.*naive.*stands in"):
        years = pipe.fit(y).temporal_forecasters_[12].predict([1])
    np.testing.assert_allclose(years["y"], past[[0, 1, 4], 60:72].sum(axis=1))


def test_messages_name_the_frequency(past):
    pipe = temporal(temporal={3: None, 12: Drift(least=10)})
    with pytest.warns(ReconciliationWarning, match="For blocks of 12: Drift could not"):
        pipe.fit(frame(SMALL, past))
    with pytest.raises(ValueError, match=r"temporal=\{12: forecaster\}"):
        pipe.set_params(on_error="raise").fit(frame(SMALL, past))
    with pytest.raises(ValueError, match="Set `temporal`"):
        temporal(temporal=None).fit(frame(SMALL, past)).predict_temporal([1])
