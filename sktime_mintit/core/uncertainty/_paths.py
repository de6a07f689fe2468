"""The dependence between the sample paths of different series and steps."""

import numpy as np

from .._arrays import Floats, Ints, chunks, divide_or_zero, row_dots
from ..covariance._weights import Covariance
from ..solving._projection import make_projection
from ..structure._hierarchy import Hierarchy

N_ROUNDS = 12


def memory(spread: Floats, steps: list[int]) -> Floats:
    """Return M such that M M' is the correlation of a path's errors across steps.

    Errors are a moving average of shocks, whose weights are read off the growth of the
    typical series' spread: none for noise, and all ones for a random walk.
    """
    moving = spread[spread[:, 0] > 0]
    if len(moving) == 0 or len(steps) == 1:
        return np.eye(len(steps))
    growth = np.maximum.accumulate(np.median((moving / moving[:, :1]) ** 2, axis=0))
    every_step = np.arange(1, steps[-1] + 1)
    variances = np.interp(every_step, steps, growth)
    # Before the first step that was asked for, the variance grows as it does after.
    early = 1 - (steps[0] - every_step) * (growth[1] - 1) / (steps[1] - steps[0])
    early = np.maximum(early, every_step / steps[0])
    variances = np.where(every_step < steps[0], early, variances)
    weights = np.sqrt(np.maximum(np.diff(variances, prepend=0), 0))
    lags = np.array(steps)[:, None] - every_step
    loadings = np.where(lags >= 0, weights[np.maximum(lags, 0)], 0.0)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return np.linalg.cholesky(loadings @ loadings.T)


def correlated(
    paths: Floats, series: Ints, across_steps: Floats, rng: np.random.Generator
) -> None:
    """Fill some series of (steps, series, paths) with noise that has a memory."""
    n_steps, _, n_paths = paths.shape
    for chunk in chunks(len(series), n_steps * n_paths, 1 << 20):
        noise = rng.standard_normal((n_steps, chunk.stop - chunk.start, n_paths))
        paths[:, series[chunk]] = np.tensordot(across_steps, noise, 1)


def matched_to_totals(
    hierarchy: Hierarchy, errors: Floats, noise: Floats, std: Floats
) -> tuple[Floats, Floats]:
    """Adjust the leaves' correlations, so that their sums have the totals' spreads.

    ``errors`` is a (series, dates) factor of the covariance, ``noise`` holds the
    variances of independent errors, and ``std`` the spreads that are wanted. Return the
    loadings of each leaf's standard score on the dates, and on its own noise.

    In each round, every total asks its leaves to follow its error more, or less, and a
    leaf takes the mean of those requests.
    """
    own = np.sqrt(noise)
    leaf_std = std * hierarchy.is_leaf
    greatest = hierarchy.absolute.sum_up(leaf_std.copy())
    is_total = ~hierarchy.is_leaf * 1.0
    n_totals = _handed_down(hierarchy.absolute, is_total.copy())
    for turn in range(N_ROUNDS + 1):
        norms = np.sqrt(row_dots(errors, errors) + own**2)
        errors = errors * divide_or_zero(1.0, norms)[:, None]
        own = np.where(norms > 0, divide_or_zero(own, norms), 1.0)
        if turn == N_ROUNDS or not hierarchy.n_families:
            break
        sums = hierarchy.sum_up(errors * leaf_std[:, None])
        shared = row_dots(sums, sums)
        found = np.sqrt(shared + hierarchy.sum_variances((own * leaf_std) ** 2))
        lack = is_total * (np.minimum(std, greatest) - found)
        if (np.abs(lack) <= 0.02 * found).all():
            break
        sums *= divide_or_zero(lack, greatest * found)[:, None]
        errors += _handed_down(hierarchy, sums) * divide_or_zero(1, n_totals)[:, None]
    return errors, own


def with_sums_kept(
    hierarchy: Hierarchy, values: Floats, points: Floats, std: Floats
) -> None:
    """Add up the leaves of (series, paths) in place, and meet what else binds them.

    Leaves are bound by a total that has no error, or that has two breakdowns.
    """
    hierarchy.sum_up(values)
    is_certain = (std == 0) & (hierarchy.absolute.sum_up(std.copy()) > 0)
    if is_certain.any() or not hierarchy.is_free:
        values[is_certain] = points[is_certain, None]
        none = np.zeros(len(std), dtype=bool)
        values[:] = make_projection(hierarchy, Covariance(std**2), none)(values)


def _handed_down(hierarchy: Hierarchy, values: Floats) -> Floats:
    """Add the value of each total to all series below it, in place."""
    for stage, add in zip(hierarchy.stages, hierarchy.stage_sums, strict=True):
        values += add.T @ values[hierarchy.parents[stage]]
    return values
