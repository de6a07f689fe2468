import warnings

import numpy as np
import pandas as pd
import pytest
from sktime import split
from sktime.forecasting.compose import YfromX
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics import forecasting as metrics
from sktime.performance_metrics.forecasting import probabilistic
from sktime.transformations.hierarchical.reconcile import (
    BottomUpReconciler,
    OptimalReconciler,
    TopdownReconciler,
)

from sktime_mintit import (
    MinTitReconciler,
    MinTShrink,
    ReconciledPipeline,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
    add_totals,
    compare_reconcilers,
)
from tests.cases import (
    ROOT,
    SMALL,
    Drift,
    array,
    bottom,
    crossed_keys,
    frame,
    random_history,
)
from tests.dense import TOTAL

RMSE = metrics.MeanSquaredError(square_root=True)
TWO_FOLDS = split.ExpandingWindowSplitter([1, 2, 3], initial_window=14, step_length=3)
ONE_FOLD = split.SingleWindowSplitter([1, 2, 3])


@pytest.fixture
def y(rng):
    return frame(SMALL, random_history(rng)).sort_index()


def compare(y, cv=TWO_FOLDS, reconcilers=None, forecaster=None, **options):
    reconcilers = {"it": MinTShrink()} if reconcilers is None else reconcilers
    forecaster = Drift() if forecaster is None else forecaster
    return compare_reconcilers(
        forecaster, y, cv, reconcilers, progress=False, **options
    )


def cell(table, method, level="all", column="error"):
    return table.set_index(["method", "level"]).loc[(method, level), column]


def evaluated(forecaster, y, cv=TWO_FOLDS, scoring=RMSE, X=None):
    results = evaluate(forecaster, cv, y, X, scoring=scoring, error_score="raise")
    return results.iloc[:, 0].to_numpy(dtype=float)


def test_every_number_matches_a_plain_backtest(y):
    values = array(SMALL, y)
    levels = {"total": [0], "level_0": [1, 4], "level_1": [2, 3, 5, 6, 7]}
    levels["all"] = list(range(8))
    errors = {"base": [], "it": []}
    for end in (14, 17):
        pipe = (MinTShrink() * Drift()).fit(frame(SMALL, values[:, :end]))
        for name, model in (("base", pipe.forecaster_), ("it", pipe)):
            misses = array(SMALL, model.predict([1, 2, 3])) - values[:, end : end + 3]
            rmse = np.sqrt((misses**2).mean(axis=1))
            errors[name].append([rmse[rows].mean() for rows in levels.values()])
    base, it = np.array(errors["base"]), np.array(errors["it"])
    wins = it.mean(axis=0) < base.mean(axis=0)
    expected = pd.DataFrame(
        {
            "method": ["base"] * 4 + ["it"] * 4,
            "level": list(levels) * 2,
            "n_series": [1, 2, 5, 8] * 2,
            "error": [*base.mean(axis=0), *it.mean(axis=0)],
            "error_std": [*base.std(axis=0, ddof=1), *it.std(axis=0, ddof=1)],
            "change": [0] * 4 + [*100 * (it.mean(axis=0) / base.mean(axis=0) - 1)],
            "change_std": [0] * 4 + [*100 * (it / base).std(axis=0, ddof=1)],
            "best": [*~wins, *wins],
        }
    )
    before = y.copy()
    table = compare(y)
    pd.testing.assert_frame_equal(table, expected, rtol=1e-9)
    assert table.attrs == {
        "best": "it" if wins[-1] else "base",
        "metric": "RMSE",
        "lower_is_better": True,
        "n_folds": 2,
    }
    pd.testing.assert_frame_equal(y, before)


def test_each_series_is_fitted_once_per_fold(y):
    Drift.fits.clear()
    for n_dates in (14, 17):
        (MinTShrink() * Drift()).fit(y.groupby(level=[0, 1]).head(n_dates))
        # The test of residuals adds fits to shorter histories.
        assert Drift.fits.count(n_dates) == 8
    of_one_pipeline = Drift.fits.copy()
    Drift.fits.clear()
    table = compare_reconcilers(Drift(), y, TWO_FOLDS, progress=False)
    assert Drift.fits == of_one_pipeline
    assert table["method"].unique().tolist() == [
        "base",
        "WLSStructural",
        "WLSVariance",
        "MinTShrink",
        "MinTitReconciler",
        "MinTitReconciler(cov='local')",
        "AutoReconciler",
    ]
    Drift.fits.clear()
    compare(y, reconcilers=[BottomUpReconciler(), OptimalReconciler(), MinTShrink()])
    assert Drift.fits == of_one_pipeline


@pytest.mark.parametrize(
    "reconciler",
    [
        MinTitReconciler(cov="local"),
        WLSVariance(immutable=[ROOT]),
        BottomUpReconciler(),
        OptimalReconciler(),
        TopdownReconciler(),
    ],
    ids=repr,
)
def test_reconcilers_agree_with_evaluate(y, reconciler):
    table = compare(y, ONE_FOLD, {"it": reconciler})
    pipe = ReconciledPipeline([reconciler, Drift()])
    assert cell(table, "it") == pytest.approx(evaluated(pipe, y, ONE_FOLD)[0], rel=1e-9)
    assert not reconciler.is_fitted


@pytest.mark.parametrize(
    "cv",
    [
        split.SlidingWindowSplitter([2, 5], window_length=10, step_length=4),
        split.SingleWindowSplitter([3], window_length=9),
        split.CutoffSplitter(np.array([11, 15]), fh=[1, 4], window_length=10),
        split.ExpandingGreedySplitter(test_size=2, folds=2),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_splitters_agree_with_evaluate(y, cv):
    table = compare(y, cv)
    expected = evaluated(MinTShrink() * Drift(), y, cv)
    assert cell(table, "it") == pytest.approx(expected.mean(), rel=1e-9)
    assert table.attrs["n_folds"] == len(expected)
    assert table["change_std"].isna().all() == (len(expected) == 1)


def test_splitters_that_state_no_horizon(y):
    last_three = split.TemporalTrainTestSplitter(test_size=3)
    for cv in (last_three, split.SameLocSplitter(ONE_FOLD, y)):
        pd.testing.assert_frame_equal(compare(y, cv), compare(y, ONE_FOLD))


def worst_miss(y_true, y_pred):
    return float(np.abs(np.asarray(y_true) - np.asarray(y_pred)).max())


@pytest.mark.parametrize("n_columns", [1, 2])
@pytest.mark.parametrize(
    "scoring",
    [
        metrics.MeanAbsoluteScaledError(sp=2),
        metrics.MeanSquaredError(square_root=True, multilevel="uniform_average_time"),
        worst_miss,
        probabilistic.PinballLoss(alpha=[0.1, 0.8]),
        probabilistic.IntervalWidth(coverage=0.8),
    ],
    ids=["MASE", "pooled", "function", "quantiles", "intervals"],
)
def test_metrics_agree_with_evaluate(rng, y, scoring, n_columns):
    if n_columns == 2:
        y["z"] = frame(SMALL, 3 * random_history(rng))["y"]
    table = compare(y, ONE_FOLD, scoring=scoring)
    expected = evaluated(MinTShrink() * Drift(), y, ONE_FOLD, scoring)
    assert cell(table, "it") == pytest.approx(expected[0], rel=1e-9)


@pytest.mark.parametrize(
    "scoring", [probabilistic.PinballLoss(), probabilistic.IntervalWidth()], ids=repr
)
def test_base_quantiles_are_the_forecasters_own(y, scoring):
    naive = NaiveForecaster()
    table = compare(y, ONE_FOLD, forecaster=naive, scoring=scoring)
    assert cell(table, "base") == pytest.approx(
        evaluated(naive, y, ONE_FOLD, scoring)[0]
    )


def test_several_models_share_one_best(y):
    models = {"naive": NaiveForecaster("mean"), "drift": Drift()}
    table = compare(y, forecaster=models)
    for name, model in models.items():
        own = table[table["model"] == name].reset_index(drop=True)
        alone = compare(y, forecaster=model).drop(columns="best")
        pd.testing.assert_frame_equal(own.drop(columns=["model", "best"]), alone)
    winners = table.groupby("level")["error"].idxmin()
    assert set(table.index[table["best"]]) == set(winners)
    best = table.attrs["best_model"], table.attrs["best"]
    assert best == tuple(table.loc[winners["all"], ["model", "method"]])


@pytest.mark.parametrize("n_columns", [1, 2])
def test_scaled_crps_is_pooled_within_a_level(rng, y, n_columns):
    if n_columns == 2:
        y["z"] = frame(SMALL, 3 * random_history(rng))["y"]
    table = compare(y, ONE_FOLD, scoring="scaled_crps")
    alphas = [i / 100 for i in range(1, 100)]
    pipe = (MinTShrink() * Drift()).fit(y.groupby(level=[0, 1]).head(17), fh=[1, 2, 3])
    for method, model in (("base", pipe.forecaster_), ("it", pipe)):
        quantiles = model.predict_quantiles(alpha=alphas)
        leaves = bottom(SMALL, quantiles)
        for level, rows in (("all", quantiles), ("level_1", leaves)):
            scores = []
            for name, actual in y.loc[rows.index].items():
                misses = {a: actual - rows[name, a] for a in alphas}
                losses = [np.maximum(a * x, (a - 1) * x) for a, x in misses.items()]
                scores.append(2 * sum(losses).sum() / 99 / actual.abs().sum())
            assert cell(table, method, level) == pytest.approx(np.mean(scores))
    assert table.attrs["metric"] == "scaled CRPS"


def test_greater_is_better(y):
    gain = metrics.make_forecasting_scorer(
        lambda y_true, y_pred: -worst_miss(y_true, y_pred),
        "gain",
        greater_is_better=True,
    )
    gains, losses = (compare(y, ONE_FOLD, scoring=x) for x in (gain, worst_miss))
    assert gains["best"].equals(losses["best"])
    np.testing.assert_allclose(gains["change"], -losses["change"])
    assert gains.attrs["lower_is_better"] is False


@pytest.mark.parametrize("shared", [False, True])
def test_exogenous_data_agrees_with_the_pipeline(rng, y, shared):
    X = bottom(SMALL, frame(SMALL, rng.normal(size=(8, 20))))
    X = X.loc[("A", "x")] if shared else X
    Drift.fits.clear()
    table = compare(y, ONE_FOLD, X=X)
    assert Drift.fits.count(17) == 8
    values = array(SMALL, y)
    pipe = (MinTShrink() * Drift()).fit(frame(SMALL, values[:, :17]), X)
    misses = array(SMALL, pipe.predict([1, 2, 3], X)) - values[:, 17:]
    assert cell(table, "it") == pytest.approx(np.sqrt((misses**2).mean(axis=1)).mean())
    assert cell(table, "it") != pytest.approx(cell(compare(y, ONE_FOLD), "it"))


def test_a_pooled_forecaster_agrees_with_evaluate(rng, y):
    pooled = YfromX.create_test_instance().set_params(pooling="global")
    X = y.rename(columns={"y": "x"}) + rng.normal(size=y.shape)
    table = compare(y, ONE_FOLD, forecaster=pooled, X=X)
    expected = evaluated(MinTShrink() * pooled, y, ONE_FOLD, X=X)
    assert cell(table, "it") == pytest.approx(expected[0])


@pytest.mark.parametrize(
    "respell",
    [
        lambda y: bottom(SMALL, y),
        lambda y: y.sample(frac=1, random_state=0),
        lambda y: y["y"].rename(None),
        lambda y: y.set_axis(y.index.set_levels(range(20), level=-1)),
        lambda y: y.set_axis(
            y.index.set_levels(list(y.index.levels[-1].to_timestamp()), level=-1)
        ),
    ],
    ids=["leaves", "shuffled", "series", "integers", "datetimes"],
)
def test_the_form_of_y_does_not_matter(y, respell):
    pd.testing.assert_frame_equal(compare(respell(y)), compare(y))


def test_one_level_of_leaves_gets_its_total(y):
    table = compare(bottom(SMALL, y).loc["B"].rename_axis([None, None]))
    base = table[table["method"] == "base"]
    assert base["level"].tolist() == ["total", "level_1", "all"]
    assert base["n_series"].tolist() == [1, 3, 4]


def test_levels_of_a_crossed_hierarchy(rng):
    keys = crossed_keys()
    y = frame(keys, random_history(rng, keys)).sort_index()
    y = y.rename_axis(["state", "region", "purpose", "month"])
    table = compare(y, ONE_FOLD)
    assert dict(zip(table["level"], table["n_series"], strict=True)) == {
        "total": 1,
        "state": 2,
        "purpose": 2,
        "region": 5,
        "state x purpose": 4,
        "region x purpose": 10,
        "all": 24,
    }
    expected = evaluated(MinTShrink() * Drift(), y, ONE_FOLD)
    assert cell(table, "it") == pytest.approx(expected[0])


@pytest.mark.parametrize("end", [TOTAL, "B", None, ""])
def test_a_branch_that_ends_early_counts_where_it_ends(rng, end):
    values = 50 + rng.normal(size=(3, 20)).cumsum(axis=1)
    table = compare(frame([("A", "x"), ("A", "y"), ("B", end)], values))
    assert table["n_series"].tolist() == [1, 2, 2, 5] * 2
    plain = compare(frame([("A", "x"), ("A", "y"), ("B", TOTAL)], values))
    pd.testing.assert_frame_equal(table, plain)


def test_an_only_child_counts_as_in_evaluate(rng):
    values = 50 + rng.normal(size=(3, 20)).cumsum(axis=1)
    y = frame([("A", "x"), ("A", "y"), ("B", "z")], values)
    expected = evaluated(MinTShrink() * Drift(), add_totals(y))
    assert cell(compare(y), "it") == pytest.approx(expected.mean())


def test_names_that_clash_are_numbered(y):
    table = compare(y.rename_axis(["all", "total", "t"]), ONE_FOLD, [MinTShrink()] * 2)
    assert table["level"].unique().tolist() == ["total", "all (2)", "total (2)", "all"]
    assert table["method"].unique().tolist() == ["base", "MinTShrink", "MinTShrink (2)"]


@pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")
def test_late_starts_gaps_and_stops(rng):
    leaves = [SMALL[i] for i in (2, 3, 5, 6, 7)]
    values = 50 + rng.normal(size=(5, 20)).cumsum(axis=1)
    values[0, :15] = values[2, 18] = values[4, 19:] = np.nan
    values[3, :12] = np.nan
    y = frame(leaves, values)
    truth = array(SMALL, add_totals(y))
    truth[[0, 4], 18] = np.nan  # Sums over a gap are not known.
    by_fold = []
    for end in (14, 17):
        train = add_totals(frame(leaves, values[:, :end]))
        forecasts = array(
            SMALL, (MinTShrink() * Drift(least=4)).fit_predict(train, fh=[1, 2, 3])
        )
        squares = pd.DataFrame((forecasts - truth[:, end : end + 3]) ** 2)
        by_fold.append(np.sqrt(squares.mean(axis=1)).mean())
    table = compare(y, forecaster=Drift(least=4))
    assert cell(table, "it") == pytest.approx(np.mean(by_fold))
    assert cell(table, "it", column="n_series") == 8


def test_perfect_base_forecasts():
    lines = np.outer([0.1, 0.7, 0.3, 1.1, 0.9], np.arange(1, 21))
    y = frame([SMALL[i] for i in (2, 3, 5, 6, 7)], lines)
    table = compare(y, reconcilers=[WLSStructural(), MinTShrink()])
    assert (table[["error", "change", "change_std"]] == 0).all(axis=None)
    assert table.attrs["best"] == "base"


def test_a_change_from_zero_is_not_a_number(rng):
    noise = rng.normal(size=(2, 20))
    y = frame([("a",), ("b",), ("c",)], 50 + np.vstack([noise, -noise.sum(axis=0)]))
    table = compare(y, reconcilers={"it": BottomUpReconciler()})
    assert cell(table, "base", "total") == 0 < cell(table, "it", "total")
    assert np.isnan(cell(table, "it", "total", "change"))
    assert cell(table, "base", "total", "best")
    assert not np.isinf(table.select_dtypes("number")).any(axis=None)


def test_each_kind_of_warning_comes_once(rng):
    values = 50 + rng.normal(size=(4, 20)).cumsum(axis=1)
    values[0, :10] = values[1, 5] = values[2, 12:] = np.nan
    y = frame([("a",), ("b",), ("c",), ("d",)], values)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compare(y, forecaster=Drift(least=9), reconcilers=[MinTShrink(), WLSVariance()])
    texts = [
        str(x.message) for x in caught if isinstance(x.message, ReconciliationWarning)
    ]
    assert len(texts) == 3
    for text, word in zip(texts, ["gaps", "discontinued", "fall back"], strict=True):
        assert word in text and "2 of 2 folds" in text


@pytest.mark.parametrize("cv, count", [(TWO_FOLDS, "2/2"), (ONE_FOLD, "8/8")])
def test_progress(y, cv, count, capsys):
    compare_reconcilers(Drift(), y, cv, [MinTShrink()])
    assert count in capsys.readouterr().err
    compare(y, cv)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"forecaster": MinTShrink()}, TypeError, "`forecaster` must"),
        ({"forecaster": MinTShrink() * Drift()}, ValueError, "Pass it without"),
        ({"forecaster": {}}, ValueError, "empty dict"),
        ({"forecaster": {"a": Drift(), "b": "ETS"}}, TypeError, "but has 'ETS'"),
        ({"scoring": "crps"}, TypeError, "or 'scaled_crps', not 'crps'"),
        ({"cv": 3}, TypeError, "`cv` must"),
        ({"reconcilers": []}, ValueError, "is empty"),
        ({"reconcilers": MinTShrink()}, TypeError, "must be a list"),
        ({"reconcilers": [MinTShrink]}, TypeError, "must hold reconcilers"),
        ({"reconcilers": ["mint"]}, TypeError, "must hold reconcilers"),
        ({"reconcilers": {"base": MinTShrink()}}, ValueError, "Choose another"),
        ({"reconcilers": [MinTitReconciler(cov="x")]}, ValueError, "`cov` must"),
        ({"scoring": [RMSE]}, TypeError, "`scoring` must be one"),
        ({"scoring": metrics.MeanAbsoluteError}, TypeError, "`scoring` must be one"),
        (
            {"scoring": metrics.MeanAbsoluteError(multilevel="raw_values")},
            ValueError,
            "one number",
        ),
        ({"scoring": probabilistic.CRPS()}, NotImplementedError, "PinballLoss"),
        (
            {
                "scoring": probabilistic.PinballLoss(),
                "reconcilers": [BottomUpReconciler()],
            },
            NotImplementedError,
            "needs reconciled intervals",
        ),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(y, options, error, message):
    Drift.fits.clear()
    with pytest.raises(error, match=message):
        compare(y, **options)
    assert not Drift.fits


def test_flat_data_is_refused(y):
    with pytest.raises(ValueError, match="one index level per level"):
        compare(y.loc[ROOT])
