"""The three sources of residuals, in sktime's evaluation and search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.arima import AutoARIMA
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.hierarchical.reconcile import (
    BottomUpReconciler,
    OptimalReconciler,
)

from sktime_mintit import (
    GPRForecaster,
    MinTitReconciler,
    MinTShrink,
    ReconciledPipeline,
    ReconciliationWarning,
    WLSStructural,
)
from tests import dense
from tests.cases import (
    PAPER_METHODS,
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

pytestmark = pytest.mark.filterwarnings("ignore:.*stand-in residuals")
TINY = [ROOT, ("A", TOTAL), ("A", "x"), ("A", "y"), ("B", TOTAL)]
SOURCES = ["pipeline", "forecaster", "stand-in"]


def build(source, reconciler, forecaster):
    if source == "pipeline":
        return reconciler * forecaster
    if source == "forecaster":
        reconciler.set_params(forecaster=forecaster)
    steps = [("reconciler", reconciler), ("forecaster", forecaster)]
    return TransformedTargetForecaster(steps)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_the_pipeline_reconciles_with_its_models_residuals(method, history, y, fits):
    slopes = np.median(np.diff(history), axis=1, keepdims=True)
    base = history[:, -1:] + slopes * [1, 2]
    expected = dense.reconciled(method, SMALL, np.diff(history) - slopes, base)
    pipe = (PAPER_METHODS[method]() * Drift()).fit(y)
    assert_allclose(array(SMALL, pipe.predict([1, 2])), expected, rtol=1e-9)
    assert_allclose(array(SMALL, pipe.forecaster_.predict([1, 2])), base)
    assert fits.count(20) == len(SMALL)


def test_a_parent_and_its_only_child_are_fitted_once(history, fits):
    keys = [ROOT, ("A", TOTAL), ("A", "x"), ("B", TOTAL), ("B", "x")]
    y = frame(keys, history[[0, 1, 1, 4, 4]])
    assert_coherent(
        keys[:2] + keys[3:4],
        array(keys, (MinTShrink() * Drift()).fit(y).predict([1]))[[0, 2, 4]],
    )
    assert fits.count(20) == 3


@pytest.mark.parametrize(
    "forecaster",
    [
        AutoARIMA(start_p=0, start_q=0, max_p=1, max_q=0),
        AutoETS(auto=True),
        GPRForecaster(),
    ],
    ids=lambda forecaster: type(forecaster).__name__,
)
def test_each_source_around_real_models(forecaster, rng):
    y = frame(TINY, random_history(rng, TINY, 16))
    results = {}
    for source in SOURCES:
        pipe = build(source, MinTitReconciler(), forecaster).fit(y)
        results[source] = pipe.predict([1, 2])
        assert pipe.steps_[0][1].residual_source_ == source
        assert_coherent(TINY, array(TINY, results[source]))
    assert_frame_equal(results["pipeline"], results["forecaster"], rtol=1e-7)


def test_stand_in_residuals_warn_once_and_name_the_other_sources(y):
    pipe = build("stand-in", MinTShrink(), Drift())
    with pytest.warns(ReconciliationWarning) as caught:
        pipe.fit(y).predict([1])
    (message,) = (
        str(w.message) for w in caught if issubclass(w.category, ReconciliationWarning)
    )
    assert "ReconciledPipeline" in message and "forecaster=" in message


def test_products_stay_pipelines():
    products = [
        MinTShrink() * LogTransformer() * Drift(),
        MinTShrink() * (LogTransformer() * Drift()),
        LogTransformer() * (MinTShrink() * Drift()),
        MinTShrink() * Drift() * LogTransformer(),
    ]
    for product in products:
        assert type(product) is ReconciledPipeline
        assert product.get_params()["reconciler__missing"] == "available"


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("totals", [True, False])
@pytest.mark.parametrize(
    ("cv", "strategy"),
    [
        (ExpandingWindowSplitter([1, 2], 14, 4), "refit"),
        (SlidingWindowSplitter([2], 14, 4), "refit"),
        (ExpandingWindowSplitter([1, 2], 14, 4), "update"),
    ],
    ids=["expanding", "sliding", "updating"],
)
def test_evaluate_scores_what_predict_gives(source, totals, cv, strategy, y):
    y = y.sort_index() if totals else bottom(SMALL, y)
    pipe = build(source, MinTitReconciler(), Drift())
    options = {"strategy": strategy, "error_score": "raise"}
    scores = evaluate(pipe, cv, y, scoring=MeanAbsoluteError(), **options)
    expected = [
        (pipe.clone().fit(train).predict(cv.fh) - test).abs().mean().item()
        for train, test in cv.split_series(y)
    ]
    if source != "pipeline" and strategy == "update":
        # sktime's class updates the forecaster, and Drift then keeps its slope.
        scores, expected = scores[:1], expected[:1]
    assert_allclose(scores["test_MeanAbsoluteError"], expected)


@pytest.mark.parametrize("source", SOURCES)
def test_grid_search_over_reconcilers_and_their_arguments(source, y):
    own = {"forecaster": Drift()} if source == "forecaster" else {}
    grid = [
        {"reconciler": [MinTShrink(**own), BottomUpReconciler(), OptimalReconciler()]},
        {"reconciler__cov": ["global", "local"]},
    ]
    search = ForecastingGridSearchCV(
        build(source, MinTitReconciler(), Drift()),
        ExpandingWindowSplitter([1, 2], 18),
        grid,
        scoring=MeanAbsoluteError(),
        error_score="raise",
        backend=None,
    ).fit(y.sort_index())
    scores = search.cv_results_["mean_test_MeanAbsoluteError"]
    assert np.isfinite(scores).all() and scores.nunique() == 5
    assert_coherent(SMALL, array(SMALL, search.predict([1, 2])))


def test_sktimes_reconcilers_work_on_an_unbalanced_tree(rng):
    y = frame(TINY, random_history(rng, TINY))
    base = array(TINY, (WLSStructural() * Drift()).fit(y).forecaster_.predict([1, 2]))
    summing = dense.summing_matrix(TINY)
    result = pipeline(BottomUpReconciler(), Drift()).fit(y).predict([1, 2])
    assert_allclose(array(TINY, result), summing @ base[2:])
    result = pipeline(OptimalReconciler(), Drift()).fit(y).predict([1, 2])
    assert_coherent(TINY, array(TINY, result))
