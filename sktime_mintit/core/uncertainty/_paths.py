"""The dependence between the sample paths of different series and steps."""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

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


def normal_scores(values: Floats, rng: np.random.Generator) -> Floats:
    """Return standard normal draws in the order of each row, with ties at random."""
    order = np.lexsort((rng.random(values.shape), values))
    levels = (order.argsort() + rng.random(values.shape)) / values.shape[1]
    return np.asarray(ndtri(levels))


class Totals:
    """The sums of a hierarchy's leaves, whose spreads the paths must match."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.leaves = np.flatnonzero(hierarchy.is_leaf)
        self.totals = np.flatnonzero(~hierarchy.is_leaf)
        rows = sparse.eye_array(hierarchy.n_series, format="csr")[self.totals]
        self.sums = hierarchy.on_leaves(rows)[:, self.leaves]
        shares = divide_or_zero(1.0, abs(self.sums).sum(axis=0))
        self.mean_by_leaf = (sparse.diags_array(shares) @ self.sums.T).tocsr()

    def loadings(
        self, errors: Floats, noise: Floats, std: Floats
    ) -> tuple[Floats, Floats]:
        """Adjust the leaves' correlations, so that their sums have the wanted spreads.

        ``errors`` is a (series, dates) factor of the covariance, ``noise`` holds the
        variances of independent errors, and ``std`` the wanted spreads. Return how each
        leaf's standard score depends on the dates, and on its own noise.

        In each round, every total asks its leaves to follow its error more, or less,
        and a leaf takes the mean of those requests.
        """
        errors, own = errors[self.leaves], np.sqrt(noise[self.leaves])
        scaled = self.sums @ sparse.diags_array(std[self.leaves])
        greatest, squared = abs(scaled).sum(axis=1), scaled.power(2)
        for turn in range(N_ROUNDS + 1):
            norms = np.sqrt(row_dots(errors, errors) + own**2)
            errors *= divide_or_zero(1.0, norms)[:, None]
            own = np.where(norms > 0, divide_or_zero(own, norms), 1.0)
            sums = scaled @ errors
            found = np.sqrt(row_dots(sums, sums) + squared @ own**2)
            lack = np.minimum(std[self.totals], greatest) - found
            if turn == N_ROUNDS or (np.abs(lack) <= 0.02 * found).all():
                break
            sums *= divide_or_zero(lack, greatest * found)[:, None]
            errors += self.mean_by_leaf @ sums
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
