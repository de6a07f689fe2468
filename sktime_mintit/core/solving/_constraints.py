"""What reconciled forecasts must satisfy, besides adding up."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..structure._hierarchy import Hierarchy

Result = TypeVar("Result")

# As a share of the largest forecast of a date.
ROUND_OFF = 1e-13


class ConflictError(ValueError):
    """Constraints that cannot all hold.

    Attributes
    ----------
    cells : (series, dates) marks them.
    has_fixed : whether values from the argument ``fixed`` may be among them.
    """

    def __init__(self, cells: Bools, has_fixed: bool = False) -> None:
        super().__init__(cells)
        self.cells, self.has_fixed = cells, has_fixed

    @classmethod
    @contextmanager
    def among(cls, dates: Ints, shape: tuple[int, ...]) -> Iterator[None]:
        """Turn a conflict on some of the dates into one that marks all of them."""
        try:
            yield
        except ConflictError as error:
            cells = np.zeros(shape, dtype=bool)
            cells[:, dates] = error.cells
            raise cls(cells) from None

    @property
    def series(self) -> Ints:
        return np.flatnonzero(self.cells.any(axis=1))

    @property
    def dates(self) -> Ints:
        return np.flatnonzero(self.cells.any(axis=0))


class Limits(NamedTuple):
    """The least and the greatest value that a solver may give each series and date.

    Both arrays broadcast to (series, dates). A value is fixed where they are equal.
    """

    lower: Floats
    upper: Floats

    def take(self, dates: Ints | slice) -> "Limits":
        return Limits(*(_take(side, dates) for side in self))

    def outward(self) -> "Limits":
        """Return the nearest whole limits that allow all that these do."""
        return Limits(np.floor(self.lower), np.ceil(self.upper))

    def broken_by(self, values: Floats, slack: Floats | float) -> Bools:
        """Mark the values that are outside their limits by more than ``slack``."""
        return (values + slack < self.lower) | (values - slack > self.upper)

    def without_implied(self, hierarchy: Hierarchy) -> "Limits":
        """Drop each limit of a total that follows from the limits of its leaves."""
        if hierarchy.weights is not None and hierarchy.weights.min() < 0:
            return self
        sides, totals = [], np.flatnonzero(~hierarchy.is_leaf)
        for sign, side in zip((1, -1), self, strict=True):
            if np.isfinite(side).any():
                side = np.broadcast_to(side, (hierarchy.n_series, side.shape[1])).copy()
                own = side[totals]
                is_implied = sign * hierarchy.sum_up(side)[totals] >= sign * own
                side[totals] = np.where(is_implied, -sign * np.inf, own)
            sides.append(side)
        return Limits(*sides)


@dataclass(frozen=True, eq=False)
class Constraints:
    """The bounds and the fixed values, in arrays that broadcast to (series, dates).

    Attributes
    ----------
    lower, upper : the bounds, which hold for forecasts, quantiles and paths.
    fixed : the value that a point forecast must have, or NaN. It does not bind paths.
    integer : whether forecasts and paths are whole numbers.
    firm_lower : ``lower`` without the zeros of ``nonnegative="auto"``, which give way
        to any other constraint. It is None if there are no such zeros.
    """

    lower: Floats = field(default_factory=lambda: np.full((1, 1), -np.inf))
    upper: Floats = field(default_factory=lambda: np.full((1, 1), np.inf))
    fixed: Floats = field(default_factory=lambda: np.full((1, 1), np.nan))
    integer: bool = False
    firm_lower: Floats | None = None

    def take(self, dates: Ints | slice) -> "Constraints":
        """Return the constraints of some of the dates."""
        return self._each(lambda values, _: _take(values, dates))

    def without(self, cells: Bools) -> "Constraints":
        """Lift all constraints from some cells."""
        return self._each(lambda values, none: np.where(cells, none, values))

    def _each(self, change: Callable[[Floats, float], Floats]) -> "Constraints":
        """Change each array, given also the value in it that constrains nothing."""
        firm = None if self.firm_lower is None else change(self.firm_lower, -np.inf)
        sides = change(self.lower, -np.inf), change(self.upper, np.inf)
        return Constraints(*sides, change(self.fixed, np.nan), self.integer, firm)

    def fixing(self, values: Floats | None) -> "Constraints":
        """Fix more values, which are NaN where they leave a forecast free."""
        if values is None:
            return self
        fixed = np.where(np.isnan(values), self.fixed, values)
        # Two different values for one forecast leave no room for it.
        clash = ~np.isclose(fixed, self.fixed, 1e-12, 0) & ~np.isnan(self.fixed)
        upper = np.where(clash, -np.inf, self.upper) if clash.any() else self.upper
        return replace(self, fixed=fixed, upper=upper)

    def in_whole_units(self) -> "Constraints":
        """With ``integer``, move the bounds inward to whole numbers."""
        if not self.integer:
            return self
        upper = np.floor(self.upper)
        if (is_fraction := self.fixed % 1 > 0).any():
            upper = np.where(is_fraction, -np.inf, upper)
        return replace(self, lower=np.ceil(self.lower), upper=upper)

    def limits(self, base: Floats, immutable: Bools) -> Limits:
        """Return the limits of the point forecasts, where a fixed value is both."""
        lower, upper = self.lower, self.upper
        if not np.isnan(self.fixed).all():
            lower, upper = np.fmax(lower, self.fixed), np.fmin(upper, self.fixed)
        if immutable.any():
            # A fixed value overrides the base forecast of an immutable series.
            kept = np.where(immutable[:, None] & np.isnan(self.fixed), base, np.nan)
            lower, upper = np.fmax(lower, kept), np.fmin(upper, kept)
        return Limits(lower, upper)

    def met_by(
        self, solve: Callable[["Constraints"], Result]
    ) -> tuple[Result, "Constraints"]:
        """Return ``solve(constraints)`` and the constraints that it met.

        On a conflict, drop lower bounds set by ``nonnegative="auto"``, and try again.
        """
        constraints, n_failures = self, 0
        while True:
            try:
                return solve(constraints), constraints
            except ConflictError as error:
                if self.firm_lower is None:
                    raise
                may_go = constraints.lower > self.firm_lower
                dropped = may_go & error.cells
                # Conflicts that keep coming lose all the zeros of their dates at once.
                if n_failures >= 3 or not dropped.any():
                    dropped = may_go & error.cells.any(axis=0)
                if not dropped.any():
                    raise
                lower = np.where(dropped, self.firm_lower, constraints.lower)
                constraints = replace(constraints, lower=lower)
                n_failures += 1


def _take(values: Floats, dates: Ints | slice) -> Floats:
    return values if values.shape[1] == 1 else values[:, dates]
