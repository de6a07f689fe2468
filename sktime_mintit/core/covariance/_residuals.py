"""Residuals with their missing values accounted for."""

from dataclasses import dataclass

import numpy as np

from ..._storage import stored
from .._arrays import Bools, Floats, Ints, divide_or_zero, row_dots
from ..structure._hierarchy import Hierarchy


@stored
@dataclass(frozen=True, eq=False)
class Residuals:
    """One-step errors by series and date.

    Attributes
    ----------
    values : (series, dates) with zero where a residual is missing.
    observed : (series, dates), or None if nothing is missing.
    counts : (series,) the number of residuals.
    norms : (series,) the root of the sum of squares.
    variances : (series,) the mean square, borrowed for a series with no residual.
    """

    values: Floats
    observed: Bools | None
    counts: Ints
    norms: Floats
    variances: Floats

    @classmethod
    def of(cls, values: Floats, hierarchy: Hierarchy) -> "Residuals":
        """Wrap an array in which NaN is missing, leaving out dates that are empty."""
        observed = None
        counts = np.full(len(values), values.shape[1])
        squares = row_dots(values, values)
        if np.isnan(squares).any():
            observed = ~np.isnan(values)
            used = observed.any(axis=0)
            if not used.all():
                return cls.of(values.compress(used, axis=1), hierarchy)
            values = np.where(observed, values, 0.0)
            counts = observed.sum(axis=1)
            squares = row_dots(values, values)
        variances = divide_or_zero(squares, counts)
        if not counts.all():
            _borrow(variances, counts == 0, hierarchy)
        return cls(values, observed, counts, np.sqrt(squares), variances)

    @property
    def n_dates(self) -> int:
        return self.values.shape[1]

    @property
    def exact(self) -> Bools:
        """Mark the series whose residuals are all zero."""
        return self.variances == 0

    @property
    def scale(self) -> Floats:
        """Row factors that make ``values @ values.T`` the sample covariance."""
        return divide_or_zero(np.sqrt(self.variances), self.norms)

    def on_dates(self, dates: Bools, hierarchy: Hierarchy) -> "Residuals":
        """Return the residuals of some dates only."""
        return Residuals.of(self.with_nan().compress(dates, axis=1), hierarchy)

    def with_nan(self) -> Floats:
        if self.observed is None:
            return self.values
        return np.where(self.observed, self.values, np.nan)

    def complete(self, hierarchy: Hierarchy) -> "Residuals | None":
        """Keep the dates that all series have, or return None if under two remain."""
        if self.observed is None:
            return self
        common = np.asarray(self.observed.all(axis=0))
        return self.on_dates(common, hierarchy) if common.sum() >= 2 else None


def _borrow(variances: Floats, unknown: Bools, hierarchy: Hierarchy) -> None:
    """Give a leaf its siblings' mean variance, and a parent its children's sum."""
    known = variances > 0
    typical = np.median(variances[known]) if known.any() else 1.0
    add = hierarchy.unweighted.child_sum
    siblings = divide_or_zero(add @ variances, add @ known.astype(float))
    borrowed = np.append(siblings, 0.0)[hierarchy.family_of[unknown]]
    variances[unknown] = np.where(borrowed > 0, borrowed, typical)
    for stage, add in zip(
        hierarchy.stages[::-1], hierarchy.squared.stage_sums[::-1], strict=True
    ):
        parents = hierarchy.parents[stage]
        sums = add @ variances
        variances[parents] = np.where(unknown[parents], sums, variances[parents])
