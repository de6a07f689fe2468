"""Gaps and spikes, which the kernels do not expect."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import Floats, chunks
from ._kernels import Posterior
from ._menu import Menu
from ._pooling import by_length

_FILLING_ROUNDS = 3
_SPIKE = 4.0  # in median absolute changes
_ALIKE = 1.5  # a move is like another if it is at most this many times as large
_LEAST_FOR_SPIKES = 8
_MOST_ZEROS = 0.15
_DEFAULT_JUMPS = 2


def interpolated(values: Floats) -> Floats:
    """Bridge the gaps inside each row with straight lines."""
    dates, missing = np.arange(values.shape[1]), np.isnan(values)
    before = np.maximum.accumulate(np.where(missing, 0, dates), axis=1)
    after = np.minimum.accumulate(np.where(missing, dates[-1], dates)[:, ::-1], axis=1)
    after = after[:, ::-1]
    left, right = (np.take_along_axis(values, side, 1) for side in (before, after))
    return left + (right - left) * (dates - before) / np.maximum(after - before, 1)


def fill_gaps(menu: Menu, values: Floats) -> None:
    """Give each gap its expected value given the rest of its series, in place.

    Gaps that are older than the menu's window keep a straight line.
    """
    missing = np.isnan(values)
    n_starts = (missing[:, :-1] & ~missing[:, 1:]).sum(axis=1) + ~missing[:, 0]
    rows = np.flatnonzero(n_starts > 1)
    filled, missing = interpolated(values[rows]), missing[rows]
    for block in by_length(menu, filled):
        length = block.kernels.order + 1
        for part in chunks(len(block.rows), length**2, 1 << 20):
            cells = block.rows[part, None], block.dates[part, -length:]
            recent, gaps = filled[cells], missing[cells]
            gaps[:, 0] = False
            places = np.argsort(~gaps, axis=1)[:, : gaps.sum(axis=1).max()]
            bumps = (places[..., None] == np.arange(length)) * 1.0 * gaps[:, None]
            for _ in range(_FILLING_ROUNDS):
                posterior = Posterior(block.kernels, np.diff(recent), menu.prior)
                columns = np.concatenate([recent[:, None], bumps], axis=1)
                white = posterior.whiten(np.diff(columns))
                products = white[:, 1:] @ white.transpose(0, 2, 1)
                system = products[..., 1:]
                # Rows with fewer gaps than the most have unused bumps.
                system += (system == 0) * np.eye(places.shape[1])
                shifts = np.linalg.solve(system, products[..., :1])
                recent -= (shifts * bumps).sum(axis=1)
            filled[cells] = recent
    values[rows] = filled


def without_spikes(values: Floats, period: int, lasting: float) -> Floats:
    """Pull in values that stand far from their neighbours, in rows with no NaN.

    The last may be the start of a new level, so it keeps a share ``lasting`` of that.
    """
    if values.shape[1] < _LEAST_FOR_SPIKES:
        return values
    padded = np.pad(values, ((0, 0), (2, 2)), mode="reflect")
    middle = np.sort(sliding_window_view(padded, 5, axis=1))[..., 2]
    sizes = np.abs(values - middle)
    limits = _limits(values, sizes, period)
    # At either end a steep curve would look like a spike.
    limits[:, [0, -1]] += _ALIKE * np.abs(np.diff(values)[:, [1, -2]])
    excess = np.copysign(np.maximum(sizes - limits, 0), values - middle)
    excess[:, -1] *= 1 - lasting
    return values - excess


def lasting_share(menu: Menu, values: Floats) -> float:
    """Return how much of a sudden jump in these series is left three dates later."""
    shares = [np.full(_DEFAULT_JUMPS, 0.5)]
    for block in by_length(menu, values):
        own = values[block.cells]
        if own.shape[1] >= _LEAST_FOR_SPIKES:
            changes = np.diff(own)
            sizes = np.abs(changes)
            excess = sizes - _limits(own, sizes, menu.period)
            jumps = excess[:, 1:-3] > _ALIKE * sizes[:, :-4]
            left = (own[:, 5:] - own[:, 1:-4])[jumps] / changes[:, 1:-3][jumps]
            shares.append(left.clip(0, 1))
    return float(np.concatenate(shares).mean())


def _limits(values: Floats, sizes: Floats, period: int) -> Floats:
    """Return the size from which a move at each date is out of the ordinary.

    None is if the cycle before or after has one like it, or if there is no such cycle.
    Nor in a series that is often zero or mostly stands still: spikes are its demand.
    """
    typical = np.median(np.abs(np.diff(values)), axis=1, keepdims=True)
    is_sparse = (values == 0).mean(axis=1, keepdims=True) > _MOST_ZEROS
    typical[is_sparse | (typical == 0)] = np.inf
    alike = np.zeros(sizes.shape)
    if period > 1:
        alike[:, period:] = sizes[:, :-period]
        alike[:, :-period] = np.maximum(alike[:, :-period], sizes[:, period:])
        alike[:, max(sizes.shape[1] - period, 0) : period] = np.inf
    return _ALIKE * alike + _SPIKE * typical
