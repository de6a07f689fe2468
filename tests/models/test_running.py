"""The cache, parallel backends and the progress bar."""

import os

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.func_transform import FunctionTransformer

from sktime_mintit import MinTShrink, PooledGPForecaster, WLSStructural
from sktime_mintit.core.models.pooled._model import PooledGP
from tests.cases import PAPER_METHODS, SMALL, Drift, frame, pipeline


@pytest.fixture(autouse=True)
def importable(monkeypatch, request):
    """Lets worker processes import this module."""
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))


class Logged(Drift):
    """Writes the length of each series to a file, whatever process it is in."""

    def __init__(self, log):
        self.log = log
        super().__init__()

    def _fit(self, y, X, fh):
        with open(self.log, "a") as log:
            print(len(y), file=log)
        return super()._fit(y, X, fh)


@pytest.mark.parametrize("backend", [None, "loky"])
def test_a_search_over_reconcilers_fits_each_model_once_per_fold(
    backend, history, y, tmp_path
):
    log = tmp_path / "log"

    def search(memory):
        return ForecastingGridSearchCV(
            pipeline(MinTShrink(), Logged(str(log)), memory=memory),
            ExpandingWindowSplitter([1, 2], 16, 2),
            {"reconciler": [make() for make in PAPER_METHODS.values()]},
            refit=False,
            backend=backend,
            error_score="raise",
        ).fit(y.sort_index())

    cached = search(tmp_path)
    lengths = sorted(log.read_text().split())
    log.unlink()
    for n_dates in (16, 18):
        pipeline(MinTShrink(), Logged(str(log))).fit(frame(SMALL, history[:, :n_dates]))
    assert lengths == sorted(log.read_text().split())
    assert lengths.count("18") == 8
    scores = "mean_test_MeanAbsolutePercentageError"
    assert cached.cv_results_[scores].equals(search(None).cv_results_[scores])


def scaled_by(factor):
    step = FunctionTransformer(lambda x: factor * x, lambda x: x, check_inverse=False)
    return step * Drift()


@pytest.mark.parametrize(
    "change", ["value", "dates", "argument", "class", "function", "X", "fh"]
)
def test_a_change_never_hits_a_stale_entry(change, history, y, tmp_path):
    forecaster, X, fh = scaled_by(1), y / 10, [1]
    future = frame(SMALL, np.ones((len(SMALL), 3)), "2021-09")
    if change == "fh":
        X = future = None

    def forecast(memory):
        pipe = pipeline(MinTShrink(), forecaster, memory=memory)
        return pipe.fit(y, X, fh).predict(X=future)

    before = forecast(tmp_path)
    if change == "value":
        y = y * (1 + 1e-12)
    elif change == "dates":
        y, X = (frame(SMALL, values, "2020-02") for values in (history, history / 10))
    elif change == "argument":
        forecaster = forecaster.clone().set_params(Drift__damping=0.5)
    elif change == "class":
        forecaster = forecaster.clone().set_params(Drift=TrendForecaster())
    elif change == "function":
        forecaster = scaled_by(2)
    elif change == "X":
        X = X / 2
    else:
        fh = [2]
    assert_frame_equal(forecast(tmp_path), forecast(None), check_exact=True)
    assert not forecast(tmp_path).equals(before)


@pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")
def test_the_pooled_model_is_cached_by_all_that_it_sees(history, tmp_path, monkeypatch):
    fits, fit = [], PooledGP.fit
    monkeypatch.setattr(PooledGP, "fit", lambda *a: fits.append(1) or fit(*a))
    history[2, 5] = (history[2, 4] + history[2, 6]) / 2
    whole = frame(SMALL, history)
    # The pipeline bridges this value to just what it was, but the model sees a NaN.
    holed = whole.mask(whole == history[2, 5])
    for y, reconciler, n_fits in (
        (whole, MinTShrink(), 1),
        (whole, WLSStructural(), 0),
        (holed, MinTShrink(), 1),
    ):
        pipe = reconciler * PooledGPForecaster()
        wanted = pipe.fit(y).predict_table([1, 2])
        fits.clear()
        found = pipe.set_params(memory=tmp_path).fit(y).predict_table([1, 2])
        assert len(fits) == n_fits
        assert_frame_equal(found, wanted, check_exact=True)


def test_an_update_leaves_the_cache_as_it_was(y, history, tmp_path):
    pipe = pipeline(MinTShrink(), Drift(), memory=str(tmp_path))
    expected = pipe.fit(y).predict([1])
    pipe.update(frame(SMALL, history[:, :1], "2021-09"), update_params=False)
    assert_frame_equal(pipe.clone().fit(y).predict([1]), expected)


class Located(Drift):
    """Remembers the processes of its fit and of its in-sample prediction."""

    def _fit(self, y, X, fh):
        self.processes_ = [os.getpid()]
        return super()._fit(y, X, fh)

    def _predict(self, fh, X):
        self.processes_.append(os.getpid())
        return super()._predict(fh, X)


def assert_runs_elsewhere_with_the_same_result(y, backend, params, **options):
    pipe = pipeline(MinTShrink(), Located(), **options)
    serial = pipe.clone().set_params(memory=None).fit(y)
    pipe.set_config(**{"backend:parallel": backend, "backend:parallel:params": params})
    for model in pipe.fit(y).forecaster_.forecasters_["y"]:
        assert len(model.processes_) == 2 and os.getpid() not in model.processes_
    assert_frame_equal(pipe.predict([1, 2]), serial.predict([1, 2]), check_exact=True)
    assert_frame_equal(pipe.predict_interval([1]), serial.predict_interval([1]))


def test_joblib(y, tmp_path):
    assert_runs_elsewhere_with_the_same_result(
        y, "loky", {"n_jobs": 2}, memory=tmp_path
    )


def test_a_dask_cluster(y):
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster):
        assert_runs_elsewhere_with_the_same_result(y, "dask", None)


@pytest.mark.parametrize("progress", [True, False])
def test_the_progress_bar(progress, y, capsys):
    pipeline(MinTShrink(), Drift(), progress=progress).fit(y)
    assert ("8/8" in capsys.readouterr().err) == progress
