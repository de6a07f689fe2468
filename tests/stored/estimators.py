"""Stored pipelines around each kind of base model, and what is asked of them."""

from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression
from sktime.forecasting.arima import ARIMA
from sktime.forecasting.compose import TransformedTargetForecaster, make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.statsforecast import (
    StatsForecastAutoARIMA,
    StatsForecastAutoETS,
)
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.func_transform import FunctionTransformer
from sktime.transformations.hierarchical.reconcile import TopdownReconciler

from sktime_mintit import (
    AutoReconciler,
    GPRForecaster,
    MinTitReconciler,
    MinTShrink,
    PooledGPForecaster,
    WLSVariance,
)
from tests.cases import TOTAL, frame, pipeline, random_history

FOLDER = Path(__file__).parent.parent / "data"
FH = [1, 2]
KEYS = [(TOTAL,), ("a",), ("b",), ("c",)]
N_FITTED, N_DATES = 16, 19


@cache
def data(name):
    """Return y and X for all dates."""
    values = random_history(np.random.default_rng(1), KEYS, N_DATES + 2).round()
    values[0] = values[1:].sum(axis=0)
    times = pd.period_range("2020-01", periods=N_DATES + 2, freq="M")
    if name == "month ends":
        times = pd.date_range("2020-01-31", periods=len(times), freq="ME")
    elif name == "days":
        berlin = ZoneInfo("Europe/Berlin")
        times = pd.date_range("2020-01-01", periods=len(times), tz=berlin)
    elif name.startswith("closed"):
        times = pd.date_range("2020-01-01", periods=len(times), freq="B")
        times = pd.DatetimeIndex(times.tolist())
        times = times.to_period("D") if name == "closed periods" else times
    elif name == "mid-month":
        times = pd.DatetimeIndex(times.to_timestamp() + pd.Timedelta(days=14))
    elif name == "integers":
        times = pd.RangeIndex(len(times))
    elif name in ("fallback", "late and stopped"):
        values[1, : N_FITTED - 3] = np.nan
        if name == "late and stopped":
            values[2, 9:] = np.nan
        values[0] = np.nansum(values[1:], axis=0)
    elif name.endswith("sums"):
        values[0], values[3] = values[1] + values[2], values[1] - values[2]
    y = frame(KEYS, values, times=times).sort_index()
    if name == "two columns":
        y = y.assign(z=np.sqrt(y["y"] - 20).groupby(level=1).transform("mean"))
        y.loc[TOTAL, "z"] *= 0
        y.loc[TOTAL, "z"] = y["z"].groupby(level=1).sum().to_numpy()
    if name.startswith("flat"):
        y = y.loc["b"]
    if name == "wide sums":
        y = y["y"].unstack(0)
    X = np.sin(y).rename(columns={"y": "x"}) if name.endswith("X") else None
    return y, X, times


def on_dates(table, times):
    return None if table is None else table[table.index.isin(times, level=-1)]


def unfitted(version, fast):
    if fast:
        ets = StatsForecastAutoETS(season_length=4)
        return {
            "ETS": MinTShrink() * ets,
            "ARIMA with X": MinTShrink() * StatsForecastAutoARIMA(d=1),
            "sktime's class": TransformedTargetForecaster(
                [MinTShrink(forecaster=ets), ets]
            ),
        }
    naive, trend = NaiveForecaster(sp=4), TrendForecaster()

    def reduction(strategy, pooling):
        return make_reduction(LinearRegression(), strategy, 2, pooling=pooling)

    same = FunctionTransformer(np.positive, np.positive)
    cases = {
        "smoothing": AutoReconciler() * ExponentialSmoothing(trend="add"),
        "ARIMA with X": MinTShrink() * ARIMA(order=(0, 1, 0)),
        "GPR": MinTitReconciler(cov="local") * GPRForecaster(),
        "pooled": MinTShrink() * reduction("recursive", "global"),
        "backtested": MinTShrink() * reduction("direct", "local"),
        "step between": MinTShrink() * LogTransformer() * trend,
        "step before": same * (WLSVariance() * trend),
        "fallback": MinTShrink() * GPRForecaster(lags=4),
        "late and stopped": MinTShrink() * trend,
        "two columns": MinTShrink() * trend,
        "month ends": MinTShrink() * trend,
        "days": MinTShrink() * naive,
        "integers": MinTShrink() * naive,
        "bootstrap": pipeline(MinTShrink(), naive, intervals="bootstrap", n_paths=50),
        "top-down": pipeline(TopdownReconciler(), trend),
        "flat": MinTShrink() * naive,
        "flat GPR": GPRForecaster(),
        "sktime's class": TransformedTargetForecaster([AutoReconciler(), trend]),
        "sktime's class with X": TransformedTargetForecaster(
            [MinTShrink(forecaster=GPRForecaster()), GPRForecaster()]
        ),
    }
    if version >= 2:
        sums = [(TOTAL, ["a", "b"]), ("c", {"a": 1, "b": -1})]
        cases |= {
            "pooled GP": AutoReconciler() * PooledGPForecaster(),
            "pooled GP with X": MinTShrink() * PooledGPForecaster(),
            "bare pooled GP with X": PooledGPForecaster(),
            "sums": MinTitReconciler(sums=sums) * trend,
            "wide sums": MinTShrink(sums=sums) * naive,
            "temporal": pipeline(MinTShrink(), naive, temporal=[2, 4]),
            "flat temporal": pipeline(WLSVariance(), trend, temporal=[3]),
            "closed days": MinTShrink() * naive,
            "closed periods": MinTShrink() * naive,
            "mid-month": MinTShrink() * trend,
        }
    return cases


def fitted(name, estimator, n_dates=N_FITTED):
    y, X, times = data(name)
    past = times[:n_dates]
    return estimator.clone().fit(on_dates(y, past), on_dates(X, past), FH)


def _ahead(name, n_dates):
    _, X, times = data(name)
    return FH, on_dates(X, times[n_dates : n_dates + 2])


def points(name, estimator, n_dates):
    return estimator.predict(*_ahead(name, n_dates)).to_numpy()


def answers(name, estimator, n_dates=N_FITTED):
    """Return the forecasts after some dates, and the intervals if there are any."""
    found = [points(name, estimator, n_dates)]
    if not name.startswith(("sktime", "top-down", "step before")):
        found.append(estimator.predict_interval(*_ahead(name, n_dates)).to_numpy())
    return found


def path(version, fast):
    return FOLDER / f"format_{version}_{'fast' if fast else 'models'}.pickle.gz"


def versions(suffix):
    """Return the formats that have a file of some kind."""
    files = FOLDER.glob(f"format_?{suffix}.pickle.gz")
    return sorted(int(file.name.split("_")[1][0]) for file in files)


def assert_sensible(intervals, old=None):
    """Check stored estimators' intervals, which a release may improve."""
    assert np.isfinite(intervals).all()
    widths = intervals[:, 1::2] - intervals[:, ::2]
    assert (widths >= 0).all()
    assert widths.any()
    if old is not None:
        assert 1 / 3 < widths.sum() / (old[:, 1::2] - old[:, ::2]).sum() < 3
        assert (intervals[:, ::2] <= old[:, 1::2] + 1e-6).all()
        assert (old[:, ::2] <= intervals[:, 1::2] + 1e-6).all()
