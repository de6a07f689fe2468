"""Average Gaussian processes over a menu of kernels, and let series vote on the menu.

Series are aligned at their starts. The leading part of a triangular factor is the
factor for a shorter series, so one factor per kernel serves series of every length.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import fftconvolve

from ..._arrays import Floats, Ints, chunks
from ._menu import Menu

_CELLS = 1 << 17  # numbers in an array by kernel, series and date
_LEAST_LOG_WEIGHT = -60.0  # smaller weights are nil, and would be slow to multiply
_ROUNDS = 15
# The default prior keeps a share, and beyond that counts as a few more series.
_DEFAULT_SHARE, _DEFAULT_VOTES = 0.15, 2.0
_KERNEL_CELLS, _FEWEST_KERNELS = 1000, 24


class Moments(NamedTuple):
    """The posterior average for some series, in their own units.

    Attributes
    ----------
    errors, error_variances : (series, changes) of the one-step forecasts.
    moves, move_variances : (series, steps) of the forecast minus the last value.
    traits : (series, `TRAITS`) the probability of each.
    """

    errors: Floats
    error_variances: Floats
    moves: Floats
    move_variances: Floats
    traits: Floats


class Kernels:
    """The kernels to which a prior gives weight, factored for ``order`` changes."""

    def __init__(self, menu: Menu, prior: Floats, order: int, n_steps: int) -> None:
        self._kept = kept = np.flatnonzero(prior)
        self.order, self.n_steps = max(order, 1), n_steps
        self._traits = menu.traits[kept]
        lags = menu.autocovariances(self.order + n_steps + 1)[:, kept]
        self._filters, self._variances = whitening_filters(lags, self.order)
        # The covariance of the sum of the first t changes with each whitened change, up
        # to a constant that the differences taken later remove.
        both_ways = np.vstack([lags[self.order - 1 : 0 : -1], lags]).T
        running = sliding_window_view(both_ways.cumsum(axis=1), self.order, axis=1)
        self._sums = np.empty(running[:, :-1].shape)
        for sums, part, filters in zip(self._sums, running, self._filters, strict=True):
            np.matmul(np.ascontiguousarray(part[:-1, ::-1]), filters, out=sums)
        self._last: tuple[int, Floats, Floats] | None = None
        ahead = lags[:n_steps]
        self._prior_variances = (2 * ahead.cumsum(axis=0) - ahead[:1]).cumsum(axis=0).T

    def average(self, changes: Floats, lengths: Ints, prior: Floats) -> Moments:
        """Return the moments of series whose first ``lengths`` changes are given.

        A series with more changes than ``order`` is judged by the last of them.
        """
        n_series, n_kernels = len(changes), len(self._kept)
        widths = [changes.shape[1]] * 2 + [self.n_steps] * 2 + [self._traits.shape[1]]
        result = Moments(*(np.zeros((n_series, width)) for width in widths))
        by_length = np.argsort(lengths, kind="stable")
        for chunk in chunks(
            n_series, n_kernels * max(self.order, self.n_steps), _CELLS
        ):
            rows = by_length[chunk]
            parts = self._average(changes[rows], lengths[rows], prior[self._kept])
            for whole, part in zip(result, parts, strict=True):
                whole[rows, : part.shape[1]] = part
        return result

    def _average(self, changes: Floats, lengths: Ints, prior: Floats) -> Moments:
        recent, used = _recent(changes, lengths, self.order)
        white, log_weights, scales = evidence(
            self._filters, self._variances, recent, used
        )
        weights = probabilities(log_weights + np.log(prior))
        scales *= weights
        moves, variances = np.zeros((2, len(changes), self.n_steps))
        for n in np.unique(used):
            rows = slice(*np.searchsorted(used, [n, n + 1]))
            loadings, within = self._ahead_of(int(n))
            each = white[:, rows, :n] @ loadings
            moves[rows] = np.einsum("sk,ksh->sh", weights[rows], each)
            between = np.einsum("sk,ksh->sh", weights[rows], (each - moves[rows]) ** 2)
            variances[rows] = scales[rows] @ within + between
        width, spreads = recent.shape[1], np.sqrt(self._variances)
        errors = np.zeros((len(changes), lengths.max()))
        white *= spreads[:, None, :width]
        errors[:, :width] = (weights[:, None] @ white.transpose(1, 0, 2))[
            :, 0, : errors.shape[1]
        ]
        dates = np.arange(errors.shape[1])[None]
        if (long := lengths > used).any():
            mixed = weights[long] @ (self._filters[:, ::-1, -1] * spreads[:, -1:])
            errors[long] = fftconvolve(changes[long], mixed, axes=1)[:, : dates.size]
        error_variances = (scales @ self._variances)[
            :, dates[0].clip(max=self.order - 1)
        ]
        return Moments(
            errors, error_variances, moves, variances, weights @ self._traits
        )

    def _ahead_of(self, n: int) -> tuple[Floats, Floats]:
        """Return what turns n whitened changes into moves, and the variances left."""
        # Series come sorted by length, so the last answer is often the next.
        if (last := self._last) is None or last[0] != n:
            sums = self._sums[..., :n]
            loadings = sums[:, n : n + self.n_steps] - sums[:, n - 1, None]
            explained = np.einsum("khn,khn->kh", loadings, loadings)
            within = (self._prior_variances - explained).clip(0)
            self._last = last = n, loadings.transpose(0, 2, 1), within
        return last[1:]


def vote(menu: Menu, panels: list[Floats], lengths: Ints) -> list[Floats]:
    """Return, for each panel of changes, the prior over the menu that explains it.

    It is found by steps of EM. Kernels that no series has a use for get no weight.
    """
    order = int(min(lengths.max(initial=1), menu.window)) or 1
    lags = menu.autocovariances(order + 1)[:, menu.candidates]
    recent, used = _recent(np.vstack(panels), np.tile(lengths, len(panels)), order)
    logs = np.empty((len(recent), lags.shape[1]))
    for kernels in chunks(lags.shape[1], order**2, 4 * _CELLS):
        filters, variances = whitening_filters(lags[:, kernels], order)
        for rows in chunks(len(recent), len(filters) * order, _CELLS):
            logs[rows, kernels] = evidence(
                filters, variances, recent[rows], used[rows]
            )[1]
    moves = np.split(recent.any(axis=1), len(panels))
    priors = np.zeros((len(panels), len(menu.prior)))
    default = menu.prior[menu.candidates] / menu.prior[menu.candidates].sum()
    for prior, part, moving in zip(
        priors, np.split(logs, len(panels)), moves, strict=True
    ):
        prior[menu.candidates] = _prior(default, probabilities(part[moving]), order)
    return list(priors)


def probabilities(log_weights: Floats) -> Floats:
    """Turn each row of logs into weights that sum to one, in place."""
    log_weights -= log_weights.max(axis=-1, keepdims=True)
    np.maximum(log_weights, _LEAST_LOG_WEIGHT, out=log_weights)
    weights = np.exp(log_weights, out=log_weights)
    weights *= 1 / weights.sum(axis=-1, keepdims=True)
    return weights


def mixture(default: Floats, likelihoods: Floats) -> Floats:
    """Return the prior that (series, options) likelihoods vote for, by steps of EM."""
    if len(likelihoods) < 2:
        return default
    prior = default
    for _ in range(_ROUNDS):
        prior = prior * ((1 / (likelihoods @ prior)) @ likelihoods) / len(likelihoods)
        prior = np.maximum(prior, 1e-30)
    others = len(likelihoods) - 1
    share = (1 - _DEFAULT_SHARE) * others / (others + _DEFAULT_VOTES)
    return default + share * (prior - default)


def _prior(default: Floats, likelihoods: Floats, order: int) -> Floats:
    prior = mixture(default, likelihoods)
    posteriors = likelihoods * prior
    posteriors /= posteriors.sum(axis=1, keepdims=True)
    # A kernel that one series depends on stays, however few others want it.
    n_kept = max(_KERNEL_CELLS // order, _FEWEST_KERNELS)
    use = posteriors.max(axis=0, initial=0) + prior
    return np.where(use >= np.sort(use)[-n_kept:][0], prior, 0.0)


def _recent(changes: Floats, lengths: Ints, order: int) -> tuple[Floats, Ints]:
    """Return each series' last changes, at most ``order``, and how many those are."""
    used = np.minimum(lengths, order)
    if (lengths == used).all():
        return changes[:, : used.max(initial=0)], used
    dates = (lengths - used)[:, None] + np.arange(order)
    return np.take_along_axis(changes, dates, axis=1), used


def evidence(
    filters: Floats, variances: Floats, changes: Floats, lengths: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the whitened changes, the log likelihoods and the best scales.

    The first is (kernels, series, changes), and the others are (series, kernels).
    """
    width = changes.shape[1]
    white = changes @ filters[:, :width, :width]
    if lengths.min() < width:
        white *= np.arange(width) < lengths[:, None]
    scales = np.einsum("ksn,ksn->sk", white, white) / np.maximum(lengths, 1)[:, None]
    logs = lengths[:, None] * np.log(np.maximum(scales, 1e-300))
    logs += np.log(variances).cumsum(axis=1).T[lengths - 1]
    logs *= -0.5 * changes.any(axis=1, keepdims=True)
    return white, logs, scales


def whitening_filters(lags: Floats, order: int) -> tuple[Floats, Floats]:
    """Run Levinson's recursion on (lags, kernels) autocovariances.

    Return F, such that ``changes @ F[k]`` are the standardised one-step errors under
    kernel k, and the (kernels, order) variances of those errors.
    """
    lags = np.ascontiguousarray(lags[: order + 1].T)
    filters, variances = (
        np.zeros((len(lags), order, order)),
        np.empty((len(lags), order)),
    )
    filters[:, 0, 0], variances[:, 0] = 1, lags[:, 0]
    for t in range(1, order):
        last = filters[:, t - 1, :t]
        reflection = (
            np.einsum("kj,kj->k", last, lags[:, 1 : t + 1]) / variances[:, t - 1]
        )
        filters[:, t, 1 : t + 1] = last
        filters[:, t, :t] -= reflection[:, None] * last[:, ::-1]
        variances[:, t] = variances[:, t - 1] * (1 - reflection**2)
    filters /= np.sqrt(variances)[:, :, None]
    return filters.transpose(0, 2, 1), variances
