"""Average Gaussian processes over a menu of kernels, and let series vote on it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import fftconvolve

from ..._arrays import Bools, Floats, Ints, chunks
from ._menu import Menu
from ._whitening import Whitening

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
        self._whiten = Whitening(lags, self.order)
        # The covariance of the sum of the next changes with each past one, last first.
        running = np.ascontiguousarray(lags.cumsum(axis=0).T)
        windows = sliding_window_view(running, self.order, axis=1)[:, : n_steps + 1]
        self._loadings = self._whiten(windows[:, 1:] - windows[:, :1]).transpose(
            0, 2, 1
        )
        # The variance of that sum, less what 0, 1, 2, ... past changes explain.
        self._within = within = np.zeros((len(kept), self.order + 1, n_steps))
        np.square(self._loadings, out=within[:, 1:])
        within[:, 0] = -(2 * running[:, :n_steps] - running[:, :1]).cumsum(axis=1)
        np.negative(within.cumsum(axis=1, out=within), out=within).clip(0, out=within)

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
        recent, used = _last_first(changes, lengths, self.order)
        white, log_weights, scales = self._whiten.evidence(recent, used)
        weights = probabilities(log_weights + np.log(prior))
        scales *= weights
        each = white @ self._loadings[:, : recent.shape[1]]
        del white
        moves = np.einsum("sk,ksh->sh", weights, each)
        each -= moves
        variances = np.einsum("sk,ksh->sh", weights, np.square(each, out=each))
        for n in np.unique(used):
            variances[used == n] += scales[used == n] @ self._within[:, n]
        errors = self._errors(changes[:, : lengths.max()], weights, lengths > used)
        known = np.arange(errors.shape[1]).clip(max=self.order - 1)
        error_variances = (scales @ self._whiten.variances)[:, known]
        traits = weights @ self._traits
        return Moments(errors, error_variances, moves, variances, traits)

    def _errors(self, changes: Floats, weights: Floats, is_long: Bools) -> Floats:
        """Return the one-step errors. A long series gets the last filter throughout."""
        errors, whiten = np.zeros(changes.shape), self._whiten
        if (is_short := ~is_long).any():
            width = min(changes.shape[1], self.order)
            white = whiten(changes[is_short, :width])
            white *= np.sqrt(whiten.variances[:, None, :width])
            mixed = weights[is_short, None] @ white.transpose(1, 0, 2)
            errors[is_short, :width] = mixed[:, 0]
        if is_long.any():
            mixed = weights[is_long] @ whiten.last_filters
            filtered = fftconvolve(changes[is_long], mixed, axes=1)
            errors[is_long] = filtered[:, : changes.shape[1]]
        return errors


def vote(menu: Menu, panels: list[Floats], lengths: Ints) -> list[Floats]:
    """Return, for each panel of changes, the prior over the menu that explains it.

    It is found by steps of EM. Kernels that no series has a use for get no weight.
    """
    order = int(min(lengths.max(initial=1), menu.window)) or 1
    lags = menu.autocovariances(order + 1)[:, menu.candidates]
    recent, used = _last_first(np.vstack(panels), np.tile(lengths, len(panels)), order)
    logs = np.empty((len(recent), lags.shape[1]))
    for kernels in chunks(lags.shape[1], order**2, 4 * _CELLS):
        whiten = Whitening(lags[:, kernels], order)
        for rows in chunks(len(recent), whiten.variances.size, _CELLS):
            logs[rows, kernels] = whiten.evidence(recent[rows], used[rows])[1]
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


def _last_first(changes: Floats, lengths: Ints, order: int) -> tuple[Floats, Ints]:
    """Return each series' last changes in reverse, at most ``order``, and how many."""
    used = np.minimum(lengths, order)
    dates = lengths[:, None] - 1 - np.arange(used.max(initial=0))
    return np.take_along_axis(changes, dates, axis=1) * (dates >= 0), used
