"""Reconciliation across frequencies with dense matrices, and made-up problems.

Values are dicts from block length to (series, blocks) arrays.
"""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, null_space
from scipy.optimize import nnls

from sktime_mintit import reconcile_temporal
from tests import dense
from tests.cases import array, frame, random_inputs


def over_time(length, n_periods):
    return np.kron(np.eye(n_periods // length), np.ones(length))


def stacked(values):
    return np.concatenate([values[k].ravel() for k in sorted(values)])


def gls(summing, covariances, forecasts, fixed=None, nonnegative=False):
    """Find the leaves' periods that are nearest to all forecasts."""
    lengths, n_periods = sorted(forecasts), forecasts[1].shape[1]
    design = np.vstack([np.kron(summing, over_time(k, n_periods)) for k in lengths])
    blocks = [np.kron(covariances[k], np.eye(n_periods // k)) for k in lengths]
    whiten = np.linalg.inv(np.linalg.cholesky(block_diag(*blocks)))
    left, right = whiten @ design, whiten @ stacked(forecasts)
    goal = stacked({k: (fixed or {}).get(k, np.nan * forecasts[k]) for k in lengths})
    rules, goal = design[~np.isnan(goal)], goal[~np.isnan(goal)]
    if nonnegative:
        x = nnls(np.vstack([left, 1e6 * rules]), np.append(right, 1e6 * goal))[0]
    else:
        x, free = np.zeros(design.shape[1]), np.eye(design.shape[1])
        if len(goal):
            x, free = np.linalg.lstsq(rules, goal, rcond=None)[0], null_space(rules)
        x = x + free @ np.linalg.lstsq(left @ free, right - left @ x, rcond=None)[0]
    periods = summing @ x.reshape(-1, n_periods)
    return {k: periods @ over_time(k, n_periods).T for k in lengths}


def reconciled(method, keys, errors, forecasts, missing="available", **options):
    if method.startswith("MinTit"):
        forecasts = {
            k: dense.reconciled(method, keys, errors[k], forecasts[k], missing)
            for k in forecasts
        }
        method = "WLS_v"
    covariances = {
        k: dense.covariance_of(method, keys, errors[k], missing)
        * (k if method == "WLS_s" else 1)
        for k in forecasts
    }
    return gls(dense.summing_matrix(keys), covariances, forecasts, **options)


def random_problem(rng, keys, lengths, cycles=1, history=6):
    """Return residuals and incoherent forecasts."""
    errors, forecasts = {}, {}
    for k in lengths:
        per_cycle = max(lengths) // k
        e, f = random_inputs(rng, keys, history * per_cycle, cycles * per_cycle)
        errors[k], forecasts[k] = e * k**0.7, f * k
    return errors, forecasts


def frames(keys, values):
    """Build frames whose time is counted in blocks."""
    return {
        k: frame(keys, v, times=pd.RangeIndex(v.shape[1])) for k, v in values.items()
    }


def run(reconciler, keys, errors, forecasts, fixed=None):
    """Reconcile arrays through the public call."""
    result = reconcile_temporal(
        frames(keys, forecasts),
        reconciler,
        errors and frames(keys, errors),
        fixed=fixed and frames(keys, fixed),
    )
    return {k: array(keys, values) for k, values in result.items()}


def assert_same(result, expected, tolerance=1e-9):
    assert sorted(result) == sorted(expected)
    size = np.abs(stacked(expected)).max()
    np.testing.assert_allclose(
        stacked(result), stacked(expected), rtol=0, atol=tolerance * size
    )


def assert_adds_up(keys, result):
    leaves = result[1][dense.leaves_of(keys)]
    periods = dense.summing_matrix(keys) @ leaves
    sums = {k: periods @ over_time(k, leaves.shape[1]).T for k in result}
    assert np.isfinite(leaves).all()
    assert_same(result, sums, 1e-12)
