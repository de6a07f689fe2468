"""Put the columns of X on scales on which all series can share a coefficient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...._storage import stored
from ..._arrays import Bools, Floats, Ints, chunks
from ..._missing import interpolated
from ._rows import row_medians

# A positive column such as a price enters by its log, unless it spans more than this.
_WIDEST_RATIO = 10.0
# The prior standard deviations of an effect over the usual range, and of an elasticity.
_EFFECT, _ELASTICITY = 0.9, 3.0
# An effect is extrapolated no further than this many ranges from the middle.
_REACH = 1.5


@stored
@dataclass(frozen=True, eq=False)
class ExogScales:
    """How each column of X becomes a term of the regression.

    Attributes
    ----------
    is_log : (columns,) marks those that enter by their log.
    units : (columns,) the usual range of a series, which becomes 1.
    centres, limits : (series, columns) the middle of each range, and how many units
        from it a value may count.
    """

    is_log: Bools
    units: Floats
    centres: Floats
    limits: Floats

    @classmethod
    def of(cls, values: Floats, exog: Sequence[Floats]) -> "ExogScales":
        """Measure each column on the dates on which its series has a value."""
        low, high = ends = np.empty((2, len(exog), len(values)))
        for rows in chunks(*values.shape):
            for i, column in enumerate(exog):
                known = column[rows] + 0 * values[rows]
                ends[:, i, rows] = np.fmin.reduce(known, 1), np.fmax.reduce(known, 1)
        is_log = np.fmin.reduce(low, axis=1) > 0
        is_log[is_log] = row_medians(high[is_log] / low[is_log])[:, 0] < _WIDEST_RATIO
        ends[:, is_log] = np.log(ends[:, is_log])
        ranges = high - low
        ranges = np.where(ranges > 1e-10 * np.abs(high), ranges, 0.0)
        # A column that never moved has no range, and so no effect.
        units = np.array(
            [np.quantile(x[x > 0], 0.75) if x.any() else np.inf for x in ranges]
        )
        limits = _REACH * np.maximum(ranges.T / units, 1)
        return cls(is_log, units, (low + high).T / 2, limits)

    @property
    def spreads(self) -> Floats:
        """The prior standard deviation of each coefficient."""
        of_logs = np.minimum(_ELASTICITY * self.units, _EFFECT)
        return np.where(self.is_log, of_logs, _EFFECT)

    def take(self, rows: Ints) -> "ExogScales":
        return replace(self, centres=self.centres[rows], limits=self.limits[rows])

    def terms(self, exog: Sequence[Floats]) -> list[Floats]:
        """Return the scaled columns, with any NaN bridged by its neighbours."""
        terms = []
        for i, column in enumerate(exog):
            column = interpolated(column, extend=True)
            if self.is_log[i]:
                np.log(np.maximum(column, 1e-300, out=column), out=column)
            column -= self.centres[:, i, None]
            column /= self.units[i]
            column[np.isnan(column)] = 0
            limits = self.limits[:, i, None]
            terms.append(np.clip(column, -limits, limits, out=column))
        return terms
