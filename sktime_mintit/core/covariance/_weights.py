"""What a method estimates: the U of ``f - U (C U)^-1 C f``, in one of two forms.

These are plain data, and are what a fitted reconciler stores.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ..._storage import stored
from .._arrays import Bools, Floats, Ints
from ..structure._hierarchy import Hierarchy

# A series with no error gets a variance this far below the least real one, and not
# zero, so that a family of such series can still be made to add up. Immutable and fixed
# series get the square of it, and so give way last.
NEGLIGIBLE = 1e-20


@stored
@dataclass(frozen=True, eq=False)
class FamilyWeights:
    """A U with the pattern of C transposed: one entry per parent and per edge."""

    on_parent: Floats
    on_child: Floats

    @classmethod
    def of_diagonal(cls, diagonal: Floats, hierarchy: Hierarchy) -> "FamilyWeights":
        on_child = hierarchy.weighted(-diagonal[hierarchy.children])
        return cls(diagonal[hierarchy.parents], on_child)


@stored
@dataclass(frozen=True, eq=False)
class Covariance:
    """W = diag(diagonal) + F F' with F = scale[:, None] * factor, for U = W C'."""

    diagonal: Floats
    scale: Floats | None = None
    factor: Floats | None = None


Weights: TypeAlias = Covariance | FamilyWeights


@stored
@dataclass(frozen=True, eq=False)
class Estimate:
    """A method's weights, and what happened in estimating them.

    Attributes
    ----------
    shrinkage : the intensity, one per family for local MinTit.
    damping : (families,) how far the stability guard moved each toward WLS.
    too_few_common : parents (all of them for a global method) whose families had
        under two complete dates, and so used the available ones.
    """

    weights: Weights
    shrinkage: float | Floats | None = None
    damping: Floats = field(default_factory=lambda: np.zeros(0))
    too_few_common: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))

    @classmethod
    def of_unrelated(cls, variances: Floats) -> "Estimate":
        """Return the estimate for series that are part of no sum."""
        return cls(Covariance(variances), 1.0)


def floored(diagonal: Floats, immutable: Bools | None = None) -> Floats:
    """Make the variances of zero, and those of the immutable series, negligible."""
    if diagonal.all() and (immutable is None or not immutable.any()):
        return diagonal
    positive = diagonal > 0
    floor = NEGLIGIBLE * (diagonal[positive].min() if positive.any() else 1.0)
    result = np.where(positive, diagonal, floor)
    if immutable is not None:
        result[immutable] = floor * NEGLIGIBLE
    return result
