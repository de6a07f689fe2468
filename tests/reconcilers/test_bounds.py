"""`bounds`, `integer` and nonnegative="auto", through the public calls."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, milp
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter

from sktime_mintit import (
    AutoReconciler,
    MinTShrink,
    PooledGPForecaster,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
    reconcile,
    reconcile_temporal,
)
from tests import dense
from tests.cases import (
    METHODS,
    ROOT,
    SMALL,
    TOTAL,
    Drift,
    array,
    assert_coherent,
    crossed_keys,
    frame,
    pipeline,
    random_history,
    random_inputs,
    run,
)
from tests.core.solving.test_bounded import bounds_around, nearest
from tests.reconcilers import sums
from tests.stored.estimators import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore:MinTit is unstable")
SHAPES = pytest.mark.parametrize(
    "keys", [SMALL, crossed_keys()], ids=["tree", "crossed"]
)
A, LEAF, FH = ("A", TOTAL), ("B", "y"), [1, 2, 3]
NEXT = pd.Period("2021-09")


def table(rows):
    """Build bounds from a dict of (lower, upper) by index entry."""
    return pd.DataFrame(rows.values(), list(rows), ["lower", "upper"], dtype=float)


def dated(keys, lower, upper, start="2030-01"):
    sides = {"lower": lower, "upper": upper}
    return pd.DataFrame({k: frame(keys, x, start)["y"] for k, x in sides.items()})


def forecast(reconciler, y, fh=FH, **options):
    return array(SMALL, pipeline(reconciler, Drift(), **options).fit(y).predict(fh))


@SHAPES
@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_the_exact_optimum(rng, keys, method):
    errors, base = random_inputs(rng, keys)
    summing = dense.summing_matrix(keys)
    inside = summing @ rng.uniform(0, 25, (summing.shape[1], 3))
    lower, upper = bounds_around(rng, inside)
    lower[1] = upper[1] = inside[1]
    base[0] = inside[0]
    options = {"immutable": keys[:1], "nonnegative": True}
    reconciler = METHODS[method](bounds=dated(keys, lower, upper), **options)
    result = run(reconciler, keys, errors, base)
    assert (result[:2] == inside[:2]).all()
    lower[0] = upper[0] = base[0]
    if method.startswith("MinTit"):
        base = run(METHODS[method](immutable=keys[:1]), keys, errors, base)
        method = "WLS_v"
    covariance = dense.covariance_of(method, keys, errors)
    for values, *column in zip(result.T, base.T, lower.clip(0).T, upper.T, strict=True):
        assert_allclose(values, nearest(summing, covariance, *column), atol=1e-6)


@SHAPES
@pytest.mark.parametrize("method", ["WLS_v", "MinT"])
def test_across_frequencies_the_result_is_the_exact_optimum(rng, keys, method):
    summing = dense.summing_matrix(keys)
    errors, months = random_inputs(rng, keys, 40, 3)
    of_quarters, quarter = (3 * x for x in random_inputs(rng, keys, 12, 1))
    inside = summing @ rng.uniform(0, 25, (summing.shape[1], 3))
    lower, upper = bounds_around(rng, inside)
    lower[1, 0] = upper[1, 0] = inside[1, 0]
    times = pd.period_range("2030Q1", periods=12, freq="Q")
    base = {1: frame(keys, months, "2030-01"), 3: frame(keys, quarter, times=times[:1])}
    residuals = {1: frame(keys, errors), 3: frame(keys, of_quarters, times=times - 40)}
    budget = frame(keys[:1], inside[:1].sum(keepdims=True), times=times[:1])

    def solve(**options):
        reconciler = METHODS[method](**options)
        return reconcile_temporal(base, reconciler, residuals, fixed={3: budget})

    result = solve(bounds=dated(keys, lower, upper))
    basis = np.kron(np.vstack([np.eye(3), np.ones(3)]), summing)
    each = [dense.covariance_of(method, keys, x) for x in (*[errors] * 3, of_quarters)]
    sides = [
        np.c_[x, np.full(len(x), y)] for x, y in ((lower, -np.inf), (upper, np.inf))
    ]
    sides[0][0, 3] = sides[1][0, 3] = inside[0].sum()
    cells = (x.T.ravel() for x in (np.c_[months, quarter], *sides))
    expected = nearest(basis, block_diag(*each), *cells).reshape(4, -1).T
    assert_allclose(
        np.c_[array(keys, result[1]), array(keys, result[3])], expected, atol=1e-5
    )

    budget[:], lower, upper = budget.round(), np.floor(lower - 1), np.ceil(upper + 1)
    result = solve(bounds=dated(keys, lower, upper), integer=True)
    whole = array(keys, result[1])
    assert_coherent(keys, whole)
    assert not (whole % 1).any() and ((lower <= whole) & (whole <= upper)).all()
    assert whole[0].sum() == budget.iloc[0, 0] == array(keys, result[3])[0, 0]


def test_sums_take_bounds_by_name(make, rng):
    names, errors, base = sums.inputs(rng, sums.BOOKS[:4])
    bounds = table({"net debt": (7, 7), "tea": (np.nan, 2.5), "assets": (90, np.nan)})
    reconciler = make(sums=sums.BOOKS[:4], bounds=bounds, integer=True)
    result = pd.DataFrame(sums.run(reconciler, names, errors, base), names)
    assert not (sums.constraints(sums.BOOKS[:4], names) @ result.to_numpy()).any()
    assert result.loc[bounds.index].to_numpy().T.tolist() == [[7, 2, 90]] * 3
    with pytest.raises(ValueError, match="whole weights.*'mean drink'"):
        sums.run(make(sums=sums.BOOKS, integer=True), *sums.inputs(rng, sums.BOOKS))


@pytest.mark.parametrize("date", [NEXT + 1, "2021-10", pd.Timestamp("2021-10-01")])
def test_a_cap_on_all_dates_and_an_override_on_one(y, date):
    bounds = table({(*A, None): (np.nan, 90), (*A, date): (75, 75)})
    assert forecast(MinTShrink(bounds=bounds), y)[1].tolist() == [90, 75, 90]


@pytest.mark.parametrize(
    "times", [pd.date_range("2020", periods=23, freq="W"), range(23)]
)
def test_bounds_follow_the_calendar_and_the_names_of_levels(history, times):
    y = frame(SMALL, history, times=times[:20])
    bounds = frame([LEAF], np.full((1, 2), 99.0), times=[times[3], times[21]])
    bounds = bounds.rename(columns={"y": "lower"}).reorder_levels([2, 1, 0])
    result = forecast(WLSVariance(bounds=bounds), y)
    assert (result[SMALL.index(LEAF)] == 99).tolist() == [False, True, False]


def test_bounds_bind_paths_and_quantiles_but_an_override_does_not(make, y):
    bounds = table({A: (np.nan, 100), LEAF: (55, 55)})
    pipe = pipeline(make(bounds=bounds, integer=True), Drift(), n_paths=50).fit(y)
    paths, interval = pipe.sample_paths(FH).sort_index(), pipe.predict_interval(FH)
    assert (
        paths.loc[A].max(axis=None)
        == 100
        == interval.sort_index().loc[A].max(axis=None)
    )
    assert paths.loc[LEAF].std(axis=1).min() > 0 == (paths % 1).max(axis=None)
    assert_coherent(SMALL, array(SMALL, paths))


def test_whole_units_stay_within_one_of_the_unrounded(make, y):
    whole, plain = (forecast(make(integer=x), y) for x in (True, False))
    assert not (whole % 1).any() and np.abs(whole - plain).max() < 1
    assert (whole[0] == plain[0].round()).all()
    assert_coherent(SMALL, whole)


def test_bounds_with_fractions_keep_whole_units_within_one_if_possible(rng):
    summing = dense.summing_matrix(SMALL)
    for _ in range(4):
        errors, base = random_inputs(rng, SMALL, horizons=20)
        bounds = table({key: (np.nan, rng.uniform(8, 12)) for key in (SMALL[2], LEAF)})
        whole, plain = (
            run(WLSVariance(bounds=bounds, integer=x), SMALL, errors, base)
            for x in (True, False)
        )
        assert_coherent(SMALL, whole)
        assert (whole[[2, 6]] <= bounds[["upper"]].to_numpy()).all()
        assert not (whole % 1).any()
        for near, values in zip(whole.T, plain.T, strict=True):
            most = np.ceil(values)
            most[[2, 6]] = np.minimum(most[[2, 6]], bounds["upper"])
            allowed = LinearConstraint(summing, np.floor(values), most)
            is_possible = milp(np.zeros(5), integrality=1, constraints=allowed).success
            assert (np.abs(near - values).max() < 1) == is_possible


@pytest.mark.parametrize("temporal", [None, [3]])
def test_a_bound_moves_series_that_have_no_error(make, history, temporal):
    history[2:4] = 7
    history[1], history[0] = 14, 14 + history[4]
    bounds = table({A: (20, np.nan)})
    result = forecast(make(bounds=bounds), frame(SMALL, history), temporal=temporal)
    assert_coherent(SMALL, result)
    assert_allclose(result[1:4].T, [[20, 10, 10]] * 3)


def test_the_largest_fractions_are_rounded_up():
    base = frame([(TOTAL,), ("a",), ("b",), ("c",)], np.array([[7, 1.3, 2.45, 3.25]]).T)
    assert reconcile(base, WLSStructural(integer=True))["y"].tolist() == [7, 1, 3, 3]


def test_rounding_loses_no_slow_mover_over_a_cycle():
    months = pd.Series(0.25, pd.period_range("2030", periods=12, freq="M"))
    year = pd.Series(3.0, pd.period_range("2030", periods=1, freq="Y"))
    bounds = pd.DataFrame({"upper": 0.0}, months.index[:2])
    for reconciler in (
        WLSStructural(integer=True),
        WLSStructural(integer=True, bounds=bounds),
    ):
        result = reconcile_temporal({1: months, 12: year}, reconciler)
        assert result[1].sum() == result[12].item() == 3 and result[1].max() == 1
    assert not result[1][:2].any()


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_long_tables_spell_totals_and_dates_their_own_way(library):
    columns = {
        "drink": ["tea", "wine", "All"] * 2,
        "month": ["2030-01-01"] * 3 + ["2030-02-01"] * 3,
        "sales": [4.0, 6, 14] * 2,
    }
    plan = pytest.importorskip(library).DataFrame(columns)
    for rows, expected in (
        ({("All", "2030-02-01"): (20, 20)}, [5, 7, 12, 9, 11, 20]),
        ({"All": (np.nan, 8)}, [3, 5, 8] * 2),
    ):
        reconciler = WLSStructural(bounds=table(rows))
        result = reconcile(plan, reconciler, levels="drink", time="month", total="All")
        assert_allclose(result["sales"], expected)


def test_the_pipeline_of_sktime_meets_bounds(y):
    options = {"bounds": table({(*A, NEXT): (75, 75)}), "integer": True}
    steps = [MinTShrink(forecaster=Drift(), **options), Drift()]
    result = array(
        SMALL, TransformedTargetForecaster(steps).fit(y.sort_index()).predict(FH)
    )
    assert result[1, 0] == 75
    assert (result == forecast(MinTShrink(**options), y)).all()


def test_bounds_survive_copies_and_searches(y):
    bounds = table({(*A, NEXT): (75, 75), (*LEAF, NEXT - 2): (np.nan, 10)})
    pipe = pipeline(MinTShrink(), Drift()).set_params(reconciler__bounds=bounds).clone()
    grid = {"reconciler__integer": [False, True]}
    search = ForecastingGridSearchCV(
        pipe, ExpandingWindowSplitter(1, 18), grid, error_score="raise"
    )
    fitted = pickle.loads(pickle.dumps(search.fit(y.sort_index()).best_forecaster_))
    assert array(SMALL, fitted.predict([1]))[1, 0] == 75


@pytest.mark.parametrize("temporal", [None, [3]])
def test_an_override_needs_no_new_fit(y, fits, temporal):
    pipe = pipeline(MinTShrink(), Drift(), temporal=temporal).fit(y)
    before, n_fits = pipe.predict(FH), len(fits)
    pipe.reconciler_.set_bounds(bounds := table({(*A, NEXT): (75, 75)}))
    tried = array(SMALL, pipe.predict(FH))
    with pytest.raises(ValueError, match="does not have"):
        pipe.reconciler_.set_bounds(table({("C", "x"): (0, 1)}))
    assert pipe.reconciler_.bounds is bounds
    pipe.reconciler_.set_bounds(None)
    assert pipe.predict(FH).equals(before) and len(fits) == n_fits
    assert_allclose(tried, forecast(MinTShrink(bounds=bounds), y, temporal=temporal))


@pytest.mark.parametrize(
    ("bounds", "error", "message"),
    [
        ({"upper": 3}, TypeError, "must be a pandas DataFrame"),
        (pd.DataFrame({"max": 3}, [A]), ValueError, r"columns \['max'\]"),
        (pd.DataFrame({"upper": "x"}, [A]), TypeError, "must hold numbers"),
        (table({A: (5, 3)}), ValueError, r"no room for \('A', '__total'\)"),
        (table({("A", "w"): (0, 3)}), ValueError, r"names \('A', 'w'\)"),
        (table({"A": (0, 3)}), ValueError, "whole keys of 2 labels"),
        (table({(*A, "2021-10-15"): (0, 3)}), ValueError, "date 2021-10-15"),
        (table({(*A, pd.Period("2022Q1")): (0, 3)}), ValueError, "date 2022Q1"),
        (table({(*A, 3): (0, 3)}), ValueError, "date 3"),
    ],
)
def test_bad_bounds_are_refused_before_any_model_is_fitted(
    y, fits, bounds, error, message
):
    with pytest.raises(error, match=message):
        pipeline(MinTShrink(bounds=bounds), Drift()).fit(y)
    assert not fits


def test_a_date_between_the_forecasts_is_refused(history):
    times = pd.date_range("2020", periods=20, freq="MS")
    bounds = table({(*A, pd.Timestamp("2020-03-15")): (0, 3)})
    with pytest.raises(ValueError, match="`bounds` has the date 2020-03-15"):
        reconcile(frame(SMALL, history, times=times), WLSStructural(bounds=bounds))


@pytest.mark.parametrize("temporal", [None, [3]])
def test_a_conflict_names_its_series_and_its_date(make, y, temporal):
    rows = {(*A, NEXT + 1): (0, 90), (*LEAF, None): (0, 10)}
    rows |= {("A", leaf, None): (50, np.nan) for leaf in "xy"}
    names = r"\('A', '__total'\), \('A', 'x'\), \('A', 'y'\)"
    with pytest.raises(ValueError, match=f"series {names} .*`bounds` on 2021-10,"):
        forecast(make(bounds=table(rows)), y, temporal=temporal)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ({A: (np.nan, 5)}, {"immutable": [A]}, "`bounds` and `immutable` forecasts"),
        ({A: (np.nan, -5)}, {"nonnegative": True}, "none below zero"),
        ({A: (5.5, 5.5)}, {"integer": True}, "whole units"),
        ({(*A, None): (5, 5), (*A, NEXT): (6, 6)}, {}, "on 2021-09,"),
    ],
)
def test_conflicts_of_one_series(y, rows, options, message):
    with pytest.raises(ValueError, match=rf"\('A', '__total'\) cannot.*{message}"):
        forecast(MinTShrink(bounds=table(rows), **options), y)


def test_bounds_without_a_hierarchy_are_not_ignored_silently(y):
    with pytest.warns(ReconciliationWarning, match="have no effect"):
        MinTShrink(integer=True).fit(y.sort_index().loc[ROOT])


@pytest.fixture
def crowded(rng):
    """A history with no negative value, and forecasts whose total is far too low."""
    history = random_history(rng)
    base = np.repeat(history[:, -1:], 2, axis=1)
    base[[0, 1, 4]], base[[2, 5]] = 1, 0.1
    return history, base


def reconciled(crowded, **options):
    history, base = crowded
    reconciler = AutoReconciler(forecaster=Drift(), **options).fit(
        frame(SMALL, history)
    )
    return array(SMALL, reconcile(frame(SMALL, base, NEXT), reconciler))


def test_auto_creates_no_negative_value(crowded):
    assert reconciled(crowded, nonnegative=False).min() < 0 == reconciled(crowded).min()
    assert_allclose(reconciled(crowded), reconciled(crowded, nonnegative=True))


def test_auto_allows_what_the_history_or_the_base_forecast_has(crowded):
    history, base = crowded
    history[[0, 1, 2], 0] -= history[2, 0] + 1
    base[5, 1] = -0.1
    negative = np.argwhere(reconciled(crowded) < 0).tolist()
    assert negative == [[2, 0], [2, 1], [5, 1]]


@pytest.mark.filterwarnings("ignore")
def test_an_earlier_release_stored_no_auto():
    stored = pickle.loads(gzip.decompress((FOLDER / "format_2.pickle.gz").read_bytes()))
    pipe = stored[0]["Auto"]
    assert pipe.reconciler_.nonnegative is pipe.reconciler_.clone().nonnegative is False


def test_auto_needs_a_history(crowded, rng):
    errors, base = random_inputs(rng, SMALL)[0], crowded[1]
    result = run(AutoReconciler(), SMALL, errors, base)
    assert result.min() < 0
    assert (result == run(AutoReconciler(nonnegative=False), SMALL, errors, base)).all()


def test_auto_gives_way_only_where_it_must(crowded):
    result = reconciled(crowded, immutable=[A, ("A", "y")])
    assert np.argwhere(result < 0).tolist() == [[2, 0], [2, 1]]
    assert (reconciled(crowded, bounds=table({A: (-4, -4)}))[1] == -4).all()


def test_auto_holds_across_frequencies_and_sums_that_subtract(rng):
    fading = np.linspace(100, 3, 24) + rng.normal(size=(2, 24)).clip(-2, 2)
    y = sums.wide(["gross", "returns"], fading * [[2], [1]])
    y["net"] = y["gross"] - y["returns"]
    stated = [("net", {"gross": 1, "returns": -1})]
    for options in ({}, {"immutable": ["gross"]}):
        pipe = pipeline(AutoReconciler(sums=stated, **options), Drift(), temporal=[3])
        result, base = (
            pipe.fit(y).predict(range(1, 7)),
            pipe.forecaster_.predict(range(1, 7)),
        )
        sums.assert_adds_up(stated, result.columns, result.to_numpy().T)
        base = array([(name,) for name in result], base)
        assert options or (result.to_numpy().T[base >= 0] >= 0).all()


@pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")
def test_a_bare_reconciler_takes_polars(history):
    pl = pytest.importorskip("polars")
    y = frame(SMALL, history, times=pd.date_range("2020", periods=20, freq="MS"))
    given = pl.from_pandas(
        y.rename_axis([f"__index__{x}" for x in y.index.names]).reset_index()
    )
    ours, expected = (MinTShrink().fit(data) for data in (given, y))
    for method in ("transform", "inverse_transform"):
        result = getattr(ours, method)(given)
        assert isinstance(result, pl.DataFrame)
        assert_allclose(result["y"], getattr(expected, method)(y)["y"])


def test_a_fading_product_stops_at_zero(rng):
    leaves = np.full((5, 24), 100.0)
    leaves[0] = np.linspace(1000, 100, 24)
    y = frame(SMALL, dense.summing_matrix(SMALL) @ rng.poisson(leaves))
    pipe = (AutoReconciler() * PooledGPForecaster()).fit(y, fh=range(1, 13))
    assert pipe.predict().min(axis=None) >= 0 <= pipe.predict_interval().min(axis=None)
    assert array(SMALL, pipe.predict())[2, -1] < 100
