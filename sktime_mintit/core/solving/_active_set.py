"""Find which cells of a least-squares optimum lie on their limits.

Guess them, solve with those fixed, and exchange every cell that the solution
contradicts. That is block principal pivoting (Júdice and Pires, 1994), and a handful of
guesses are typical. Many tight limits on both totals and their parts can send it in
circles. An interior-point method, which takes a few dozen solves, then decides.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._arrays import Bools, Floats, Ints
from ._constraints import Limits

# Solves some columns, given each cell's `anchor` and `freedom`, and returns `pulled`. A
# cell's value is freedom * pulled + (1 - freedom) * anchor. So a freedom of 0 fixes it,
# and `pulled` is then where it would go.
Attempt: TypeAlias = Callable[[Ints, Floats, Floats], Floats]

# Pivoting gives up after so many rounds with no fewer wrong guesses.
PATIENCE = 3
MOST_INTERIOR_STEPS = 80


def first_guess(values: Floats, limits: Limits) -> Floats:
    """Return the limit of each value that is outside it or is fixed, and else NaN."""
    nearest = np.minimum(np.maximum(values, limits.lower), limits.upper)
    is_free = (nearest == values) & (limits.lower != limits.upper)
    return np.where(is_free, np.nan, nearest)


def find_active(
    attempt: Attempt,
    start: Floats,
    limits: Limits,
    fixed: Floats,
    variances: Floats,
    slack: Floats,
) -> Floats:
    """Correct the guess ``fixed`` in place, and return the last ``pulled``.

    ``start`` is the optimum without limits, and ``slack`` each column's round-off.
    """
    pulled = np.empty(fixed.shape)
    hard = pivot(attempt, np.arange(fixed.shape[1]), limits, fixed, slack, pulled)
    if len(hard):
        own = start[:, hard], limits.take(hard), variances, slack[hard]
        fixed[:, hard] = _interior_point(attempt, hard, *own)
        # Limits that depend on each other have multipliers of any sign, so none goes.
        pivot(attempt, hard, limits, fixed, slack, pulled, releases=False)
    return pulled


def pivot(
    attempt: Attempt,
    columns: Ints,
    limits: Limits,
    fixed: Floats,
    slack: Floats,
    pulled: Floats,
    releases: bool = True,
) -> Ints:
    """Update ``fixed`` and ``pulled`` in place; return the columns that stay wrong."""
    fewest, stalled = np.full(len(slack), np.inf), np.zeros(len(slack))
    while len(columns):
        guess = fixed.take(columns, axis=1)
        is_free = np.isnan(guess)
        result = attempt(columns, np.where(is_free, 0.0, guess), 1.0 * is_free)
        pulled[:, columns] = result
        lower, upper = limits.take(columns)
        nearest = np.minimum(np.maximum(result, lower), upper)
        wrong = np.abs(nearest - np.where(is_free, result, guess)) > slack[columns]
        rows, places = np.divmod(
            np.flatnonzero(wrong if releases else wrong & is_free), len(columns)
        )
        counts = np.bincount(places, minlength=len(columns))
        stalled[columns] = np.where(counts < fewest[columns], 0, stalled[columns] + 1)
        fewest[columns] = np.minimum(fewest[columns], counts)
        goes_on = (counts > 0) & (stalled[columns] < PATIENCE)
        cells = rows[goes_on[places]], places[goes_on[places]]
        exchanged = np.where(is_free[cells], nearest[cells], np.nan)
        fixed[cells[0], columns[cells[1]]] = exchanged
        columns = columns[goes_on]
    return np.flatnonzero(stalled >= PATIENCE)


def _interior_point(
    attempt: Attempt,
    columns: Ints,
    start: Floats,
    limits: Limits,
    variances: Floats,
    slack: Floats,
) -> Floats:
    """Follow the central path (Wright, 1997, ch. 6), and return the active limits.

    Each side of a cell has some `room` and a multiplier, its `force`. Both stay
    positive while their product goes to zero, and the one that vanishes tells.
    """
    sides = np.array(np.broadcast_arrays(*limits, start)[:2])
    signs = np.array([1.0, -1.0])[:, None, None]
    is_fixed = sides[0] == sides[1]
    result = np.where(is_fixed, sides[0], np.nan)
    used = np.isfinite(sides) & ~is_fixed
    sides = np.where(np.isfinite(sides), sides, start)
    room = used * signs * (start - sides)
    size = 4 * np.maximum(np.maximum(-room, 0).max(axis=(0, 1)), slack)
    room = np.where(used, np.maximum(room, size), 1.0)
    force = used * size**2 / np.median(variances) / room
    unmet, aim = np.ones(len(columns)), np.full(len(columns), 0.3)
    open_ = np.arange(len(columns))
    for _ in range(MOST_INTERIOR_STEPS):
        s, z, b, on = (x[:, :, open_] for x in (room, force, sides, used))
        product = aim[open_] * (s * z).sum(axis=(0, 1)) / on.sum(axis=(0, 1)).clip(1)
        stiffness, push = z / s, on * product / s + z
        total = stiffness.sum(axis=0)
        anchor = (stiffness * b + signs * push).sum(axis=0) / np.where(total, total, 1)
        anchor = np.where(is_fixed[:, open_], b[0], anchor)
        free = np.where(is_fixed[:, open_], 0.0, 1 / (1 + total * variances))
        grip = np.where(free > 0.5, total * variances * free, 1 - free)
        pulled = attempt(columns[open_], anchor, free)
        new_s = signs * (grip * anchor + free * pulled - b)
        new_z = push - stiffness * new_s
        # Near a limit the room is lost in round-off, and the multiplier is not.
        is_near = (stiffness > stiffness[::-1]) & (free < 0.5) & on
        direct = signs * grip * (anchor - pulled) / variances + new_z[::-1]
        new_z = np.where(is_near, direct, new_z)
        np.divide(push - new_z, stiffness, out=new_s, where=is_near)
        by_s = np.where(on, new_s / s - 1, 0.0)
        by_z = np.divide(new_z - z, z, out=np.zeros_like(z), where=on)
        step = 0.99 / np.maximum(-np.minimum(by_s, by_z).min(axis=(0, 1)), 0.99)
        room[:, :, open_], force[:, :, open_] = (
            s * (1 + step * by_s),
            z * (1 + step * by_z),
        )
        unmet[open_] *= 1 - step
        aim[open_] = np.clip((1 - step) ** 2, 0.03, 0.5)
        # A short step near the end is round-off. Before that, it shows a conflict.
        is_sound = (step > 0.3) | (unmet[open_] > 1e-8)
        is_active = (s < z * variances) & (stiffness >= stiffness[::-1])
        guess = np.where(is_active[0] | is_fixed[:, open_], b[0], np.nan)
        guess = np.where(is_active[1], b[1], guess)
        result[:, open_[is_sound]] = guess[:, is_sound]
        doubt = (on * np.minimum(s, z * variances)).max(axis=(0, 1))
        is_done = (doubt < 1e5 * slack[open_]) & (unmet[open_] < 1e-10)
        if not len(open_ := open_[~is_done & (step > 1e-6)]):
            break
    return result


def conflicting(fixed: Floats, pulled: Floats, variances: Floats) -> Bools:
    """Mark the fixed cells of a conflict, whose multipliers dwarf all the others."""
    sizes = np.nan_to_num(np.abs(fixed - pulled)) / variances
    return np.asarray(sizes >= 1e-4 * sizes.max(axis=0)) & ~np.isnan(fixed)
