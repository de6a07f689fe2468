"""Apply every method of the suite to one set of base forecasts."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import RECONCILERS
from sktime_mintit import ReconciliationWarning, reconcile
from sktime_mintit.frames._keys import TOTAL

PEER = "hf_mint_shrink"
STAND_INS = {f"{name} stand-in": name for name in RECONCILERS if name != "WLS_s"}
METHODS = [*RECONCILERS, PEER, *STAND_INS]


class Case(NamedTuple):
    """sktime frames of the same series, in the same order, with NaN for missing."""

    train: pd.DataFrame
    actuals: pd.DataFrame
    forecasts: pd.DataFrame
    residuals: pd.DataFrame

    @property
    def keys(self) -> tuple[tuple[str, ...], ...]:
        return tuple(dict.fromkeys(row[:-1] for row in self.forecasts.index))


def squared_errors(case: Case) -> np.ndarray:
    """Return the mean squared error by method, the base forecasts first, and series."""
    results = {}
    with warnings.catch_warnings():
        # The stand-in residuals and MinTit's guard are both part of what is measured.
        warnings.simplefilter("ignore", ReconciliationWarning)
        for name, make in RECONCILERS.items():
            results[name] = reconcile(case.forecasts, make(), case.residuals)
        for column, name in STAND_INS.items():
            fitted = RECONCILERS[name]().fit(case.train)
            results[column] = reconcile(case.forecasts, fitted)
    results[PEER] = _peer_mint_shrink(case)
    forecasts = [case.forecasts, *(results[name] for name in METHODS)]
    errors = np.array([np.ravel(f) for f in forecasts]) - np.ravel(case.actuals)
    return (errors**2).reshape(len(forecasts), len(case.keys), -1).mean(axis=-1)


def _peer_mint_shrink(case: Case) -> np.ndarray:
    from hierarchicalforecast.methods import MinTrace

    summing, order = _summing_matrix(case.keys)
    train, forecasts, residuals = (
        frame.to_numpy().reshape(len(order), -1)[order]
        for frame in (case.train, case.forecasts, case.residuals)
    )
    result = MinTrace("mint_shrink").fit_predict(
        summing, forecasts, y_insample=train, y_hat_insample=train - residuals
    )
    return result["mean"][np.argsort(order)]


@cache
def _summing_matrix(keys: tuple[tuple[str, ...], ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return S with the leaves last, as the peer wants it, and that order of rows."""
    labels = np.array(keys)
    covers = ((labels[:, None] == labels) | (labels[:, None] == TOTAL)).all(axis=-1)
    is_leaf = covers.sum(axis=1) == 1
    order = np.argsort(is_leaf, kind="stable")
    return covers[order][:, is_leaf].astype(float), order
