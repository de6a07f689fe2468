"""Every kernel of the menu applied to series of one length, by matrix products.

A kernel's predictors are shared by all series, and no array is larger than a block of
series by the kernels.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import Floats, Ints, chunks, divide_or_zero, row_dots
from ._menu import Menu
from ._toeplitz import innovation_slabs, inverse_slabs, sums_ahead

Item = TypeVar("Item")

_MOST_KEPT = 1 << 23  # numbers in the filters that are kept between blocks of series
_BLOCK_CELLS = 1 << 16
_LEAST_LOG_WEIGHT = -60.0  # smaller weights are nil, and would be slow to multiply


class Kernels:
    """The menu for series with ``order`` changes, and ``n_steps`` to forecast."""

    def __init__(self, menu: Menu, order: int, n_steps: int) -> None:
        self.menu, self.order, self.n_steps = menu, order, n_steps
        lags = menu.autocovariances(order + n_steps + 1)
        self._kept = order * (3 * order // 4 + n_steps) * len(menu.prior) <= _MOST_KEPT
        self.innovations = self._source(lambda: innovation_slabs(lags, order))
        last, variances = lags[:0], [lags[:0]]
        for weights, of_slab in self.innovations():
            last = weights[-order:]
            variances.append(of_slab)
        self.variances = np.vstack(variances)
        last = last / np.sqrt(self.variances[-1:])
        self.ahead = self._source(lambda: sums_ahead(lags, last, n_steps))
        self._inverses = self._source(lambda: inverse_slabs(last))
        self._log_determinants = np.log(self.variances).sum(axis=0)

    def blocks(self, rows: Ints) -> Iterator[Ints]:
        """Cut rows into blocks: small for the cache, or large to share recursions."""
        cells = _BLOCK_CELLS * (1 if self._kept else 8)
        width = max(len(self.menu.prior), 4 * self.order)
        return (rows[block] for block in chunks(len(rows), width, cells))

    def evidence(self, changes: Floats) -> tuple[Floats, Floats]:
        """Return, by series and kernel, the log likelihood and the best scale.

        The likelihood is up to a constant for each series.
        """
        recent = changes[:, changes.shape[1] - self.order :]
        backward = recent[:, ::-1]
        squares = np.zeros((len(changes), len(self.menu.prior)))
        for (i, j), weights in self._inverses():
            products = recent[:, i] * recent[:, j] + backward[:, i] * backward[:, j]
            squares += (products / self.order) @ weights
        moves = recent.any(axis=1)
        log_likelihood = np.log(np.maximum(squares, 1e-300))
        log_likelihood *= -self.order / 2
        log_likelihood -= self._log_determinants / 2
        log_likelihood[~moves] = 0
        return log_likelihood, squares

    def _source(
        self, make: Callable[[], Iterator[Item]]
    ) -> Callable[[], Iterable[Item]]:
        return list(make()).copy if self._kept else make


# A fit needs the same ones several times, and so does each fold of a backtest.
kernels_for = lru_cache(2)(Kernels)


class Moments(NamedTuple):
    """What a model says of some series, in their units.

    Attributes
    ----------
    errors, error_variances : (series, changes) of the one-step forecasts.
    moves, move_variances : (series, steps) of the forecast less the last value.
    """

    errors: Floats
    error_variances: Floats
    moves: Floats
    move_variances: Floats


class Posterior:
    """The average over the menu for each of a block of series."""

    def __init__(self, kernels: Kernels, changes: Floats, prior: Floats) -> None:
        self._kernels, self._changes = kernels, changes
        log_likelihood, scales = kernels.evidence(changes)
        log_likelihood += np.log(prior)
        self.weights = probabilities(log_likelihood)
        self._scales = np.multiply(scales, self.weights, out=scales)

    def errors_of(self, changes: Floats) -> Floats:
        """Return the one-step errors of any (series, columns, changes)."""
        kernels, errors = self._kernels, np.empty(changes.shape)
        t = 0
        for weights, variances in kernels.innovations():
            slab = self.weights @ weights.T
            for _ in variances:
                mixed, slab = slab[:, : t + 1], slab[:, t + 1 :]
                errors[..., t] = np.einsum("sj,scj->sc", mixed, changes[..., : t + 1])
                t += 1
        if changes.shape[2] > kernels.order:
            windows = sliding_window_view(changes[..., 1:], kernels.order, axis=2)
            errors[..., kernels.order :] = np.einsum("sj,sctj->sct", mixed, windows)
        return errors

    def error_variances(self, length: int) -> Floats:
        """Return the variances of the one-step errors, by series and change."""
        variances = self._scales @ self._kernels.variances.T
        return variances[:, np.minimum(np.arange(length), self._kernels.order - 1)]

    def whiten(self, changes: Floats) -> Floats:
        """Like `errors_of`, in standard deviations."""
        spreads = np.sqrt(self.error_variances(changes.shape[2]))
        return divide_or_zero(self.errors_of(changes), spreads[:, None])

    def moments(self) -> Moments:
        """Return the averages. A variance is that within and between the kernels."""
        kernels, changes = self._kernels, self._changes
        recent = changes[:, changes.shape[1] - kernels.order :]
        moves, variances = np.empty((2, len(changes), kernels.n_steps))
        each = np.empty_like(self.weights)
        for step, (weights, within) in enumerate(kernels.ahead()):
            np.matmul(recent, weights, out=each)
            moves[:, step] = row_dots(each, self.weights)
            between = row_dots(np.square(each, out=each), self.weights)
            between -= moves[:, step] ** 2
            variances[:, step] = self._scales @ within + np.maximum(between, 0)
        errors = self.errors_of(changes[:, None])[:, 0]
        return Moments(errors, self.error_variances(changes.shape[1]), moves, variances)


def probabilities(log_weights: Floats) -> Floats:
    """Turn each row of logs into weights that sum to one, in place."""
    log_weights -= log_weights.max(axis=1, keepdims=True)
    np.maximum(log_weights, _LEAST_LOG_WEIGHT, out=log_weights)
    weights = np.exp(log_weights, out=log_weights)
    weights *= 1 / weights.sum(axis=1, keepdims=True)
    return weights
