"""Take some series apart: into events, what happened once, a season and the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._missing import interpolated
from ._cleaning import Cleaned, JumpRules
from ._exog import ExogScales
from ._rows import offsets_of, row_means

# Below this share of the usual, as on a closed day, a date tells little of the level.
_NEARLY_CLOSED = 0.15


def factors(
    coefficients: Floats, columns: Floats, exog: Sequence[Floats] = ()
) -> Floats:
    """Return exp(terms) by series and date. The coefficients of X are the last."""
    logs = coefficients[:, : columns.shape[1]] @ columns.T
    for i, column in enumerate(exog, coefficients.shape[1] - len(exog)):
        logs += column * coefficients[:, i, None]
    return np.exp(logs.clip(-8, 8, out=logs), out=logs)


@dataclass(eq=False)
class Decomposition:
    """Each part is worked out when it is first needed, from what is known by then.

    Events are the effects of X, of the week and of special days. Factors of both kinds
    are divided by their mean over a series' history. All values include the offsets.

    Attributes
    ----------
    event_columns, season_columns : (dates, terms) those of the calendar.
    event_coefficients, season_coefficients : (series, terms).
    """

    raw: Floats
    raw_exog: Sequence[Floats]
    scales: ExogScales
    event_columns: Floats
    event_coefficients: Floats
    rules: JumpRules
    season_columns: Floats
    season_coefficients: Floats

    def for_events(self) -> tuple[Floats, list[Floats]]:
        """Return the data that the events are learned from."""
        return self.raw + self.offsets, self.scales.terms(self.raw_exog)

    def for_season(self) -> tuple[Floats, list[Floats]]:
        """Return the data that the season is learned from."""
        return self.cleaned.values, []

    @cached_property
    def offsets(self) -> Floats:
        return offsets_of(self.raw)

    @cached_property
    def events(self) -> tuple[Floats, Floats]:
        """The factors, and the means that they were divided by."""
        exog = self.scales.terms(self.raw_exog)
        return self._around_one(
            factors(self.event_coefficients, self.event_columns, exog)
        )

    @cached_property
    def season(self) -> tuple[Floats, Floats]:
        """The factors, and the means that they were divided by."""
        return self._around_one(factors(self.season_coefficients, self.season_columns))

    @cached_property
    def adjusted(self) -> Floats:
        """The values without the events, and NaN where those leave too little."""
        events = self.events[0]
        return np.where(
            events > _NEARLY_CLOSED, (self.raw + self.offsets) / events, np.nan
        )

    @cached_property
    def cleaned(self) -> Cleaned:
        """The adjusted values without what happened once."""
        return self.rules.remove(self.adjusted)

    def filled(self) -> Floats:
        """Return the cleaned values, complete from each series' start to the cutoff."""
        values, season = self.cleaned.values, self.season[0]
        missing = np.isnan(values) & np.logical_or.accumulate(self.raw == self.raw, 1)
        rows = np.flatnonzero(missing.any(axis=1))
        bridged = interpolated(values[rows] / season[rows], extend=True) * season[rows]
        values = values.copy()
        values[rows] = np.where(missing[rows], bridged, values[rows])
        return values

    def _around_one(self, factors: Floats) -> tuple[Floats, Floats]:
        means = row_means(factors + 0 * self.raw)
        return factors / means, means
