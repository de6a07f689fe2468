"""Made-up hierarchies, and the conversions that tests share."""

from functools import partial

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_mintit import (
    AutoReconciler,
    MinTitReconciler,
    MinTShrink,
    ReconciledPipeline,
    WLSStructural,
    WLSVariance,
    reconcile,
)
from tests.dense import TOTAL, leaves_of, summing_matrix

PAPER_METHODS = {
    "WLS_s": WLSStructural,
    "WLS_v": WLSVariance,
    "MinT": MinTShrink,
    "MinTit_g": MinTitReconciler,
    "MinTit_l": partial(MinTitReconciler, cov="local"),
}
METHODS = {**PAPER_METHODS, "Auto": AutoReconciler}

ROOT = (TOTAL, TOTAL)
SMALL = [
    ROOT,
    ("A", TOTAL),
    ("A", "x"),
    ("A", "y"),
    ("B", TOTAL),
    ("B", "x"),
    ("B", "y"),
    ("B", "z"),
]


def random_tree(rng, depth=3):
    """Return the keys of an unbalanced tree in which no child is an only child."""
    keys = []

    def grow(path):
        keys.append((*path, *[TOTAL] * (depth - len(path))))
        if len(path) < depth and (not path or rng.random() < 0.65):
            for i in range(rng.integers(2, 5)):
                grow((*path, f"T{i * 5 + 1}"))

    grow(())
    return keys


def crossed_keys(regions=("n1", "n2", "s1", "s2", "s3"), purposes="pq"):
    places = [ROOT, ("n", TOTAL), ("s", TOTAL), *((r[0], r) for r in regions)]
    return [(*place, purpose) for place in places for purpose in [TOTAL, *purposes]]


def random_inputs(rng, keys, dates=14, horizons=3):
    """Return correlated residuals and incoherent forecasts."""
    summing = summing_matrix(keys)
    n, bottom = summing.shape
    shocks = rng.normal(size=(bottom, dates)) + 0.6 * rng.normal(size=dates)
    shocks *= rng.uniform(0.5, 2, size=(bottom, 1))
    noise = np.sqrt(summing.sum(axis=1, keepdims=True))
    errors = summing @ shocks + noise * rng.normal(size=(n, dates))
    forecasts = summing @ rng.uniform(5, 20, size=(bottom, horizons))
    return errors, forecasts + noise * rng.normal(size=(n, horizons))


def random_history(rng, keys=SMALL, dates=20):
    """Return positive, drifting series that add up."""
    summing = summing_matrix(keys)
    shape = summing.shape[1], dates
    walks = (0.2 + rng.normal(size=shape)).cumsum(axis=1)
    return summing @ (50 + walks + rng.normal(size=shape))


def frame(keys, values, start="2020-01", times=None):
    """Build a frame in the order of the keys, with NaN as absent rows."""
    if times is None:
        times = pd.period_range(start, periods=values.shape[1], freq="M")
    names = [f"level_{i}" for i in range(len(keys[0]))] + ["time"]
    rows = [(*key, time) for key in keys for time in times]
    index = pd.MultiIndex.from_tuples(rows, names=names)
    return pd.DataFrame({"y": np.ravel(values)}, index).dropna()


def _comparable(key):
    return tuple(None if pd.isna(label) else label for label in key)


def array(keys, data):
    """Return a frame's first column with one row per key, by date."""
    column = data if isinstance(data, pd.Series) else data.iloc[:, 0]
    rows = [_comparable(row) for row in column.index.tolist()]
    cells = dict(zip(rows, column.tolist(), strict=True))
    keys = [_comparable(key) for key in keys]
    times = sorted({row[-1] for row in cells})
    return np.array([[cells.get((*key, t), np.nan) for t in times] for key in keys])


def run(reconciler, keys, errors, forecasts):
    """Reconcile arrays through the public call."""
    base = frame(keys, forecasts, "2030-01")
    return array(keys, reconcile(base, reconciler, frame(keys, errors)))


def bottom(keys, data):
    """Keep the bottom series of a frame."""
    leaves = {keys[i] for i in leaves_of(keys)}
    return data[[row[:-1] in leaves for row in data.index]]


def assert_coherent(keys, values):
    assert np.isfinite(values).all()
    sums = summing_matrix(keys) @ values[leaves_of(keys)]
    np.testing.assert_allclose(values, sums, rtol=0, atol=1e-10 * np.abs(values).max())


class Drift(BaseForecaster):
    """A quick random walk with drift, which logs the length of each series it fits.

    It refuses series shorter than ``least``, and with X adds ``X.sum(axis=1)``.
    """

    _tags = {"requires-fh-in-fit": False, "capability:update": True}
    fits = []

    def __init__(self, least=1, damping=1.0):
        self.least = least
        self.damping = damping
        super().__init__()

    def _fit(self, y, X, fh):
        Drift.fits.append(len(y))
        if len(y) < self.least:
            raise ValueError("too short")
        self.X_ = X
        self.y_ = y.to_numpy() - self._effect(X)
        # The median keeps the forecasts of a total from being the sum of its parts'.
        self.slope_ = self.damping * np.median(np.diff(self.y_)) if len(y) > 1 else 0.0
        return self

    def _update(self, y, X=None, update_params=True):
        self.y_ = np.append(self.y_, y.to_numpy() - self._effect(X))
        return self

    def _predict(self, fh, X):
        steps = fh.to_relative(self.cutoff).to_numpy()
        past = np.append(np.nan, self.y_)[
            np.minimum(len(self.y_) - 1 + steps, len(self.y_))
        ]
        index = fh.to_absolute_index(self.cutoff)
        effect = self._effect(None if X is None else X.loc[index])
        values = past + np.maximum(steps, 1) * self.slope_ + effect
        return pd.Series(values, index, name=self._get_varnames()[0])

    @staticmethod
    def _effect(X):
        return 0 if X is None else X.select_dtypes("number").sum(axis=1).to_numpy()


def pipeline(reconciler, forecaster, **options):
    steps = [("reconciler", reconciler), ("forecaster", forecaster)]
    return ReconciledPipeline(steps, **options)
