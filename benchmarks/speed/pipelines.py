"""What a pipeline costs beyond its base models."""

from functools import partial
from tempfile import TemporaryDirectory

from sktime.forecasting.arima import AutoARIMA
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.statsforecast import StatsForecastAutoETS
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter

from benchmarks.common import PAPER_METHODS, Rows
from benchmarks.speed import jobs
from benchmarks.speed.measure import against, duration, race
from benchmarks.speed.problems import Problem, tree
from sktime_mintit import MinTShrink


def overhead() -> Rows:
    """MinTShrink() * forecaster on 511 series, fit and predict."""
    problem = Problem(tree(6, 4, 4, 4))
    rows = {}
    # The pipeline has a short cut to the first one's residuals, but not the other's.
    for make in (NaiveForecaster, TrendForecaster):
        rivals = jobs.our_pipeline, jobs.bare_forecaster, jobs.sktime_pipeline
        times = race({job: job(problem, make) for job in rivals}, 2)
        ours, bare, theirs = times.values()
        rows[f"`{make.__name__}()`"] = {
            "ours": duration(ours),
            "over the bare forecaster (at most 1.1×)": against(
                ours / bare, ours <= 1.1 * bare
            ),
            "over sktime's ReconcilerForecaster (under 1×)": against(
                ours / theirs, ours < theirs
            ),
        }
    return rows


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
