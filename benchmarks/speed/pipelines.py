"""What a pipeline costs beyond its base models."""

from functools import partial
from tempfile import TemporaryDirectory

from sktime.forecasting.arima import AutoARIMA
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.statsforecast import StatsForecastAutoETS
from sktime.split import ExpandingWindowSplitter

from benchmarks.common import PAPER_METHODS, Rows
from benchmarks.speed import jobs
from benchmarks.speed.measure import against, duration, race
from benchmarks.speed.problems import Problem, tree
from sktime_mintit import MinTShrink


def overhead() -> Rows:
    """MinTShrink() * NaiveForecaster() on 511 series, fit and predict."""
    problem = Problem(tree(6, 4, 4, 4))
    peers = {
        "the bare forecaster": (jobs.bare_forecaster(problem), 1.1),
        "sktime's ReconcilerForecaster": (jobs.sktime_pipeline(problem), 1),
    }
    runners = {name: job for name, (job, _) in peers.items()}
    times = race({"ours": jobs.our_pipeline(problem), **runners}, 2)
    ours = times["ours"]
    return {
        f"against {name} (at most {target}×)": {
            "theirs": duration(times[name]),
            "ours": duration(ours),
            "ratio": against(ours / times[name], ours <= target * times[name]),
        }
        for name, (_, target) in peers.items()
    }


def cached_search() -> Rows:
    """A grid search with memory=, on 21 series and two folds."""
    y = Problem(tree(4, 4)).history()

    def search(forecaster: BaseForecaster, n_reconcilers: int) -> None:
        grid = [make() for make in PAPER_METHODS.values()][-n_reconcilers:]
        with TemporaryDirectory() as folder:
            memory = folder if n_reconcilers > 1 else None
            ForecastingGridSearchCV(
                (MinTShrink() * forecaster).set_params(memory=memory),
                ExpandingWindowSplitter([1, 2, 3], 24, 3),
                {"reconciler": grid},
                refit=False,
                backend=None,
                error_score="raise",
            ).fit(y)

    rows = {}
    for forecaster in (
        AutoARIMA(suppress_warnings=True),
        AutoETS(auto=True, sp=4),
        AutoETS(auto=True),
        StatsForecastAutoETS(),
    ):
        times = race({n: partial(search, forecaster, n) for n in (1, 5)}, 2)
        ratio = times[5] / times[1]
        rows[f"`{forecaster!r}`"] = {
            "one reconciler, no cache": duration(times[1]),
            "five, from an empty cache": duration(times[5]),
            "ratio (at most 1.5×)": against(ratio, ratio <= 1.5),
        }
    return rows
