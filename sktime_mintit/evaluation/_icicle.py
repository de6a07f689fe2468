"""Lay out a tree as boxes: a column per depth, children beside their parent."""

from dataclasses import dataclass

import numpy as np

from ..core._arrays import Bools, Floats, Ints, find_keys

# Up to this many leaves each get a row of their own height, with room for a label.
EVEN_ROWS = 60


@dataclass(frozen=True, eq=False)
class Icicle:
    """Boxes that fill the height from 0 to 1.

    Attributes
    ----------
    parent : the box to the left of each, or -1.
    is_end : marks the boxes that have none to their right.
    """

    parent: Ints
    column: Ints
    top: Floats
    height: Floats
    is_end: Bools

    @classmethod
    def of(cls, keys: Ints) -> "Icicle":
        """Arrange distinct canonical keys. Siblings keep their order."""
        column = np.unique(np.count_nonzero(keys, axis=0), return_inverse=True)[1]
        parent = _parents(keys)
        is_end = np.bincount(parent + 1, minlength=len(parent) + 1)[1:] == 0
        columns = [np.flatnonzero(column == i) for i in range(column.max() + 1)]
        # One more place, at -1, stands for the parent of the roots.
        ends = np.append(1.0 * is_end, 0)
        for boxes in columns[::-1]:
            np.add.at(ends, parent[boxes], ends[boxes])
        # In a large tree, small branches get more than their share, to stay visible.
        weight = ends[:-1] ** (1.0 if ends[-1] <= EVEN_ROWS else 0.6)
        family_weight = np.bincount(parent + 1, weight)
        order = np.argsort(parent, kind="stable")
        before = np.empty_like(weight)
        before[order] = np.cumsum(weight[order]) - weight[order]
        before -= (np.cumsum(family_weight) - family_weight)[parent + 1]
        top, height = np.zeros(len(ends)), np.ones(len(ends))
        for boxes in columns:
            unit = height[parent[boxes]] / family_weight[parent[boxes] + 1]
            top[boxes] = top[parent[boxes]] + unit * before[boxes]
            height[boxes] = unit * weight[boxes]
        return cls(parent, column, top[:-1], height[:-1], is_end)


def _parents(keys: Ints) -> Ints:
    """Find among the keys each one less a label, or else less its last few."""
    parent = np.full(keys.shape[1], -1)
    for drops_several in (False, True):
        for level in range(len(keys) - 1, -1, -1):
            seeking = np.flatnonzero((parent < 0) & (keys[level] != 0))
            shorter = keys[:, seeking]
            shorter[level : None if drops_several else level + 1] = 0
            parent[seeking] = find_keys(shorter, keys)
    return parent
