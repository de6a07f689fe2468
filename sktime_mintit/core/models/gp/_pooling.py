"""Series grouped by their length, and the prior over the menu that they vote for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, chunks, divide_or_zero
from ._kernels import Kernels, kernels_for, probabilities
from ._menu import Menu

_MOST_VOTERS = 512
_ROUNDS = 15
# The default prior keeps a share, and beyond that counts as a few more series.
_DEFAULT_SHARE, _DEFAULT_VOTES = 0.15, 2.0


class Block(NamedTuple):
    """Some series of one length, and their (series, length) dates."""

    kernels: Kernels
    rows: Ints
    dates: Ints

    @property
    def cells(self) -> tuple[Ints, Ints]:
        return self.rows[:, None], self.dates


def spans(values: Floats) -> tuple[Ints, Ints]:
    """Return the first and the last date at which each series has a value."""
    observed = ~np.isnan(values)
    last = values.shape[1] - 1 - observed[:, ::-1].argmax(axis=1)
    return observed.argmax(axis=1), last


def by_length(menu: Menu, values: Floats, n_steps: int = 0) -> Iterator[Block]:
    """Yield blocks of series, with kernels that reach ``n_steps`` past the array."""
    first, last = spans(values)
    lengths = last - first + 1
    order = np.argsort(lengths, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
        if not len(group):
            return
        length = int(lengths[group[0]])
        reach = n_steps and n_steps + values.shape[1] - 1 - int(last[group].min())
        kernels = kernels_for(menu, min(length - 1, menu.window), reach)
        for rows in kernels.blocks(group):
            yield Block(kernels, rows, first[rows, None] + np.arange(length))


def voters(values: Floats) -> Ints:
    """Return a sample of the series that move, whatever their order and their units."""
    keys = np.empty(len(values))
    mixer = np.cos(np.arange(1, values.shape[1]) ** 2.0)
    for block in chunks(*values.shape):
        changes = np.nan_to_num(np.diff(values[block]))
        keys[block] = divide_or_zero(changes @ mixer, np.abs(changes).sum(axis=1))
    moving = np.flatnonzero(keys)
    moving = moving[np.argsort(keys[moving])]
    n_voters = min(len(moving), _MOST_VOTERS)
    return moving[np.linspace(0, len(moving) - 1, n_voters).astype(int)]


def learn_prior(menu: Menu, values: Floats) -> Floats:
    """Return the mix of kernels that explains some series, by steps of EM."""
    if not len(values):
        return menu.prior
    likelihoods = np.empty((len(values), len(menu.prior)))
    for block in by_length(menu, values):
        log_likelihood, _ = block.kernels.evidence(np.diff(values[block.cells]))
        likelihoods[block.rows] = probabilities(log_likelihood)
    prior = menu.prior
    for _ in range(_ROUNDS):
        prior = prior * ((1 / (likelihoods @ prior)) @ likelihoods) / len(values)
        prior = np.maximum(prior, 1e-30)
    others = len(values) - 1
    share = (1 - _DEFAULT_SHARE) * others / (others + _DEFAULT_VOTES)
    return menu.prior + share * (prior - menu.prior)
