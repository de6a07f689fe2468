"""Forecast each series by Gaussian processes in two ways, and average them.

One way takes a series as it is. The other takes its growth, relative to the growth
that all series share, and so lends it their season and trend.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...._storage import stored
from ..._arrays import Floats, Ints
from ..._missing import has_equal_values, spans
from ._growth import LogScale
from ._kernels import Kernels, vote
from ._menu import menu_for
from ._rows import from_start

# The shared growth is one series, so its prior leans this much on all of them.
_POOLED_SHARE = 0.5
# The log odds of the two ways are this times the squared log ratio of their variances:
# about even for a small difference, which is mostly luck, and decisive for a large one.
_DECISIVENESS = 0.4
# Among longer series, one with fewer changes than this or than two cycles is new.
_LEAST_ESTABLISHED = 8
_LEAST_ALONE = 3  # one with fewer than this is new in any company
_BORROWED_POINTS = 4.0


@stored
@dataclass(frozen=True, eq=False)
class Vote:
    """What the series have taught the Gaussian processes together.

    Attributes
    ----------
    period : the length of the season in the menu.
    plain, relative : (kernels,) priors for series as they are, and for relative growth.
    """

    period: int
    plain: Floats
    relative: Floats

    @classmethod
    def of(cls, period: int, voters: Floats, shared: Floats) -> "Vote":
        """Learn from series that have no missing value between their ends."""
        scale = LogScale(voters)
        # The shared growth votes too, so that the kernels it needs are kept.
        panels = (
            np.vstack([voters, shared]),
            np.vstack([scale.logs - scale.loadings * shared, 0 * shared]),
        )
        first, last = spans(panels[0])
        changes = [_changes(from_start(panel, first)) for panel in panels]
        return cls(period, *vote(menu_for(period), changes, last - first))


class GPForecast(NamedTuple):
    """Means and variances of the history (one step ahead) and then of the steps."""

    means: Floats
    variances: Floats
    traits: Floats
    maturity: Floats


class GaussianProcesses:
    """The factored kernels and the forecast of the shared growth, for any chunk."""

    def __init__(
        self, vote: Vote, shared: Floats, longest: int, n_steps: int, late: int = 0
    ) -> None:
        """Prepare for series of up to ``longest`` changes, that end ``late`` early."""
        self.period, self._width = vote.period, len(shared) + n_steps
        menu = menu_for(vote.period)
        (first,), (last,) = ends = spans(shared[None])
        order = min(max(longest, last - first), menu.window)
        self._vote = vote
        self._plain = Kernels(
            menu, vote.plain, order, n_steps + max(late, len(shared) - 1 - last)
        )
        self._relative = Kernels(menu, vote.relative, order, n_steps + late)
        established = min(longest, max(2 * menu.period, _LEAST_ESTABLISHED))
        self._established = max(established, _LEAST_ALONE)
        prior = menu.prior + _POOLED_SHARE * (vote.plain - menu.prior)
        means, variances, _ = _path(
            self._plain, prior, shared[None], *ends, self._width
        )
        self._means, self._variances = np.nan_to_num([means[0], variances[0]])
        self._shared = np.where(np.isnan(shared), self._means[: len(shared)], shared)

    def forecast(self, values: Floats) -> GPForecast:
        """Forecast series that have no missing value between their ends."""
        first, last = spans(values)
        width, lengths = self._width, (last - first)[:, None]
        plain, plain_variances, traits = _path(
            self._plain, self._vote.plain, values, first, last, width
        )
        traits[has_equal_values(values) & (last > first)] = 0

        scale = LogScale(values)
        relative = scale.logs - scale.loadings * self._shared
        logs, log_variances, _ = _path(
            self._relative, self._vote.relative, relative, first, last, width
        )
        grown, grown_variances = scale.back(
            logs + scale.loadings * self._means,
            log_variances + scale.loadings**2 * self._variances,
        )

        # The way that fits better counts for more, but a new series follows the others.
        maturity = np.minimum(lengths / self._established, 1)
        fits = [
            np.log(variances[:, [values.shape[1]]] + 1e-300)
            for variances in (plain_variances, grown_variances)
        ]
        lead = (fits[0] - fits[1]) * lengths / (lengths + _BORROWED_POINTS)
        odds = _DECISIVENESS * lead * np.abs(lead) - 2 * np.log(maturity + 1e-9)
        share = expit(odds) * scale.usable
        variances = plain_variances + share * (grown_variances - plain_variances)
        variances += share * (1 - share) * (grown - plain) ** 2
        means = plain + share * (grown - plain)
        return GPForecast(means, variances, traits.clip(0, 1), maturity)


def _changes(aligned: Floats) -> Floats:
    return np.nan_to_num(np.diff(aligned), copy=False)


def _path(
    kernels: Kernels, prior: Floats, values: Floats, first: Ints, last: Ints, width: int
) -> tuple[Floats, Floats, Floats]:
    """Return means and variances on ``width`` dates, and the traits.

    Up to a series' last value they are one step ahead, and after it they start there.
    """
    aligned, lengths = from_start(values, first), last - first
    found = kernels.average(_changes(aligned), lengths, prior)
    ends = np.take_along_axis(values, last[:, None], axis=1)
    dates = np.arange(width)
    # Column 0 holds NaN, then come the one-step forecasts, and then those ahead.
    columns = np.where(
        dates <= last[:, None],
        (dates - first[:, None]).clip(0),
        values.shape[1] + dates - last[:, None] - 1,
    )
    none = np.full_like(ends, np.nan)
    means = np.hstack([none, aligned[:, 1:] - found.errors, ends + found.moves])
    variances = np.hstack([none, found.error_variances, found.move_variances])
    means, variances = (np.take_along_axis(x, columns, 1) for x in (means, variances))
    return means, variances, found.traits
