"""Stored estimators for each way of using the package, and what is asked of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.difference import Differencer
from sktime.transformations.func_transform import FunctionTransformer
from sktime.transformations.hierarchical.reconcile import (
    BottomUpReconciler,
    OptimalReconciler,
)

from sktime_mintit import (
    AutoReconciler,
    MinTitReconciler,
    MinTShrink,
    PooledGPForecaster,
    WLSStructural,
    WLSVariance,
    reconcile,
)
from tests.cases import TOTAL, frame, pipeline

KEYS = [(TOTAL,), ("a",), ("b",), ("c",), ("d",)]
SUMS = [(TOTAL, ["a", "b", "c", "d"])]
N_NEW, N_AHEAD = 3, 30
SHORT, LONG = [1, 2], list(range(1, 16))


def sales(times, period=4, ragged=False, fading=False):
    """Return y and X. The last ``N_NEW + N_AHEAD`` dates are not fitted."""
    rng, n = np.random.default_rng(2), len(times)
    n_fitted = n - N_NEW - N_AHEAD
    price = rng.choice([1.0, 1.0, 0.9, 0.7], size=(5, n))
    season = 1 + 0.3 * np.sin(2 * np.pi * np.arange(n) / period)
    level = np.array([[0], [40], [90], [20], [8]]) + 0.1 * np.arange(n)
    values = rng.poisson(level * season / price).astype(float)
    if fading:
        values[4] = np.maximum(n_fitted - np.arange(n), 0)
    if ragged:
        values[2, : n_fitted // 3] = values[3, n_fitted - 8 :] = np.nan
    values[0] = np.nansum(values[1:], axis=0)
    if ragged:
        values[:2, [5, n_fitted - 4]] = np.nan
    X = frame(KEYS, price, times=times).rename(columns={"y": "price"})
    return frame(KEYS, values, times=times).sort_index(), X.sort_index()


def dates(n_fitted, freq="M"):
    n = n_fitted + N_NEW + N_AHEAD
    if freq == "M":
        return pd.period_range("2020-01", periods=n, freq=freq)
    return pd.date_range("2020-01-06", periods=n, freq=freq)


@dataclass
class Use:
    """A forecaster and its data.

    ``updates`` holds the ``update_params`` of each update of one date before it is
    stored. ``moves`` is False if its forecasts after a later update are not promised.
    """

    estimator: Any
    y: Any
    X: Any = None
    updates: list[bool] = field(default_factory=list)
    form: Any = None
    intervals: bool = True
    moves: bool = True

    def part(self, data, start, stop):
        """Return the dates at some offsets from the end of the fitted ones."""
        if data is None:
            return None
        times = self.y.index.unique(-1).sort_values()
        first = len(times) - N_NEW - N_AHEAD
        times = times[0 if start is None else first + start : first + stop]
        data = data[data.index.isin(times, level=-1)]
        return data if self.form is None else self.form(data)

    def both(self, start, stop):
        return self.part(self.y, start, stop), self.part(self.X, start, stop)

    def fitted(self):
        early = -len(self.updates)
        fit = self.estimator.clone().fit(*self.both(None, early), fh=SHORT)
        for offset, update_params in enumerate(self.updates, early):
            fit.update(*self.both(offset, offset + 1), update_params)
        return fit

    def points(self, fit):
        """Return the point forecasts that are promised. This moves ``fit`` on."""
        found = {}
        for offset in (0, N_NEW) if self.moves else (0,):
            if offset:
                fit.update(*self.both(0, offset), update_params=False)
            X = self.part(self.X, offset, offset + N_AHEAD)
            for fh in (SHORT, LONG):
                found[f"{len(fh)} steps from {offset}"] = fit.predict(fh, X)
            if getattr(fit, "temporal", None):
                for length, blocks in fit.predict_temporal(SHORT, X).items():
                    found[f"blocks of {length} from {offset}"] = blocks
        return {name: numbers(result) for name, result in found.items()}


@dataclass
class Bare:
    """A reconciler that is fitted on residuals, or on the data."""

    estimator: Any
    y: Any
    on_residuals: bool = True
    intervals = False

    def fitted(self):
        fit = self.estimator.clone()
        return (
            fit.fit_residuals(np.sin(self.y)) if self.on_residuals else fit.fit(self.y)
        )

    def points(self, fit):
        later = self.y.rename(lambda date: date + 99, level=-1)
        base = later * (1 + 0.3 * np.cos(later)) - 15
        return {"reconciled": numbers(reconcile(base, fit))}


@dataclass
class Chain:
    """A product of steps that gets its forecaster after it is opened."""

    estimator: Any
    y: Any
    intervals = False

    def fitted(self):
        return self.estimator

    def points(self, chain):
        pipe = (chain * TrendForecaster()).fit(self.y)
        return {"completed": numbers(pipe.predict(SHORT))}


def numbers(result):
    if hasattr(result, "to_pandas"):
        result = result.to_pandas().select_dtypes("float")
    return result.to_numpy(dtype=float)


def as_polars(data):
    import polars as pl

    table = data.reset_index(names=[f"__index__{x}" for x in data.index.names])
    return pl.DataFrame({name: table[name].to_numpy() for name in table})


def uses(version):
    """Return the cases in the file of a format."""
    naive, trend, gp = NaiveForecaster(sp=4), TrendForecaster(), PooledGPForecaster()
    y, X = sales(dates(24))
    fading, _ = sales(dates(24), fading=True)
    ragged, _ = sales(dates(24), ragged=True)
    mid_cycle, _ = sales(dates(26))
    leaves, wide = y.drop(TOTAL), y["y"].unstack(0)
    two = y.assign(z=y["y"] * 2 + fading["y"])
    stamped, _ = sales(dates(24, "MS"))
    weekly = sales(dates(120, "W-MON"), 52, ragged=True)
    daily = sales(dates(70, "D"), 7, ragged=True)
    quarter = pd.period_range("2022Q1", periods=1, freq="Q")
    budget = {3: frame(KEYS[:1], np.array([[600.0]]), times=quarter)}
    both = {"nonnegative": True, "immutable": [TOTAL]}
    same = FunctionTransformer(np.positive, np.positive)

    def over_time(reconciler, forecaster, temporal=(3, 6), **options):
        return pipeline(reconciler, forecaster, temporal=temporal, **options)

    cases = {
        "nonnegative": Use(MinTShrink(nonnegative=True) * trend, fading),
        "negative": Use(AutoReconciler() * trend, fading),
        "immutable": Use(WLSVariance(immutable=["b"]) * trend, y),
        "MinTit with both": Use(MinTitReconciler(**both) * trend, fading),
        "sweeps": Use(MinTitReconciler(solver="iterative") * naive, y),
        "leaves only": Use(WLSStructural() * trend, leaves, intervals=False),
        "Series": Use(MinTShrink() * trend, y["y"]),
        "polars": Use(MinTShrink() * trend, stamped, form=as_polars),
        "wide": Use(MinTShrink(sums=SUMS) * trend, wide),
        "updated": Use(MinTShrink() * trend, ragged, updates=[True, True]),
        "moved": Use(AutoReconciler() * gp, y, X, updates=[True, False, False]),
        "moved naive": Use(MinTShrink() * naive, two, updates=[False]),
        "step after": Use(pipeline(MinTShrink(), trend) * same, y, intervals=False),
        "differences": Use(MinTShrink() * Differencer() * trend, y, moves=False),
        "differences first": Use(
            Differencer() * (MinTShrink() * trend), y, intervals=False, moves=False
        ),
        "bottom-up": Use(
            pipeline(BottomUpReconciler(), trend), leaves, intervals=False
        ),
        "optimal": Use(
            pipeline(OptimalReconciler(), trend), y, updates=[False], intervals=False
        ),
        "no reconciler": Use(pipeline(LogTransformer(), trend), y, intervals=False),
        "sktime's class": Use(
            TransformedTargetForecaster([MinTShrink(forecaster=trend, **both), trend]),
            fading,
            intervals=False,
            moves=False,
        ),
        "temporal fixed": Use(over_time(MinTShrink(), trend, fixed=budget), y),
        "temporal with both": Use(over_time(WLSVariance(**both), trend), fading),
        "temporal pooled with X": Use(over_time(AutoReconciler(), gp), y, X),
        "temporal mid-cycle": Use(over_time(MinTShrink(), naive), mid_cycle),
        "temporal moved": Use(over_time(WLSStructural(), trend), two, updates=[False]),
        "temporal ragged": Use(over_time(MinTitReconciler(), trend), ragged),
        "temporal by dict": Use(
            over_time(MinTShrink(), naive, {4: trend}, cycle_start="forecast"),
            mid_cycle,
        ),
        "temporal wide": Use(over_time(MinTShrink(sums=SUMS), trend), wide),
        "temporal Series": Use(over_time(WLSVariance(), trend), y["y"].loc["b"]),
        "temporal panel": Use(over_time(WLSVariance(), trend), leaves),
        "weekly": Use(AutoReconciler() * gp, *weekly),
        "daily": Use(MinTShrink() * gp, *daily),
        "bare weekly": Use(gp, *weekly),
        "bare daily": Use(gp, *daily),
        "bare daily without X": Use(gp, daily[0], updates=[False]),
        "bare Series": Use(PooledGPForecaster(sp=4), y["y"].loc["b"]),
        "residuals with both": Bare(MinTShrink(**both), y),
        "residuals for MinTit": Bare(MinTitReconciler(cov="local"), two),
        "residuals with sums": Bare(AutoReconciler(sums=SUMS), wide),
        "transformer": Bare(WLSVariance(), fading, on_residuals=False),
        "chain": Chain(MinTShrink(**both) * LogTransformer(), y),
    }
    if version >= 3:
        caps = pd.DataFrame({"lower": [45, np.nan], "upper": [np.nan, 80]}, ["a", "b"])
        march = pd.MultiIndex.from_tuples([(TOTAL, dates(24)[25])])
        override = pd.DataFrame({"lower": 200.0, "upper": 200.0}, march)
        whole = MinTShrink(bounds=caps, integer=True)
        named = PooledGPForecaster(
            holidays={"2020-01-20": "fair", "2020-03-18": "fair"}
        )
        month = {1: frame(KEYS[:1], np.array([[200.0]]), "2022-02")}
        cases |= {
            "bounds": Use(AutoReconciler(bounds=caps) * trend, y),
            "dated bounds": Use(WLSVariance(bounds=override) * trend, y),
            "integer": Use(whole * gp, y, X),
            "fixed": Use(pipeline(MinTShrink(), trend, fixed=month), y),
            "temporal integer": Use(over_time(whole, trend), mid_cycle),
            "residuals with bounds": Bare(whole, y),
            "holidays": Use(AutoReconciler() * named, *daily),
            "bare country": Use(PooledGPForecaster(holidays="US"), *daily),
        }
    return cases
