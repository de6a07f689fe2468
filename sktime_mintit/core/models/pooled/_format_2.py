"""Pooled models that were stored in format 2, which forecast as they did then.

Those had the Gaussian processes alone, with linear terms for X and a rule for spikes.
They are replaced by today's model when they learn again.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...._storage import Fields, retired, stored
from ..._arrays import Bools, Floats, Ints, divide_or_zero
from ..._missing import interpolated, spans
from ...uncertainty._distribution import Distribution
from .._protocol import Future, Past
from ._gp import GaussianProcesses, GPForecast, Vote
from ._growth import shared_growth
from ._kernels import probabilities
from ._menu import menu_for
from ._whitening import Whitening

retired("GPPriors", "GPOutlook", "Regression")


@stored
@dataclass(frozen=True, eq=False)
class Format2Fit:
    """A fitted model. All but ``one_step`` and its spread is in ``units``.

    Attributes
    ----------
    history : the values without their linear terms and spikes.
    centres, slopes : (series, columns) of the linear terms.
    means, variances : (series, steps) as far as they have been worked out.
    """

    vote: Vote
    lasting: float
    units: Floats
    floors: Floats
    centres: Floats
    slopes: Floats
    history: Floats
    one_step: Floats
    one_step_std: Floats
    means: Floats
    variances: Floats
    traits: Floats

    @classmethod
    def of(cls, fields: Fields) -> "Format2Fit":
        """Read the stored fields of a ``PooledGP``."""
        priors, found, linear = (
            fields[x] for x in ("_priors", "_outlook", "_regression")
        )
        units, floors = fields["_units"], fields["_floors"]
        centres: Floats = np.zeros((len(units), 0))
        slopes = centres
        one_step = found.one_step
        if linear is not None:
            centres = linear.centres
            slopes = divide_or_zero(linear.coefficients, linear.units)
            one_step = one_step + fields["_effect"]
        return cls(
            Vote(fields["period"], priors.plain, priors.relative),
            priors.lasting,
            units,
            floors,
            centres,
            slopes,
            fields["_history"],
            np.maximum(one_step * units, floors),
            np.sqrt(found.one_step_variances) * units,
            found.forecasts,
            found.variances,
            found.traits,
        )

    def advanced(self, past: Past) -> "Format2Fit":
        """Return the model at the end of a longer history."""
        values, units = past.values, self.units
        if len(values) != len(units):
            raise ValueError(
                "This model was stored by an earlier release, and can take in new "
                "series only by learning again. Use update_params=True."
            )
        effect = self._effect(past)
        history = interpolated(values / units - effect)
        for row, given, first, last in zip(
            history, values, *spans(history), strict=True
        ):
            own = row[first : last + 1]
            _refill(own, np.isnan(given[first : last + 1]), self.vote.period)
            own -= _spikes(own, self.vote.period, self.lasting)
        found, n_dates = self._forecast(history, self.means.shape[1]), values.shape[1]
        floors = np.where((values < 0).any(axis=1, keepdims=True), -np.inf, 0.0)
        return replace(
            self,
            floors=floors,
            history=history,
            one_step=np.maximum((found.means[:, :n_dates] + effect) * units, floors),
            one_step_std=np.sqrt(found.variances[:, :n_dates]) * units,
            means=found.means[:, n_dates:],
            variances=found.variances[:, n_dates:],
            traits=found.traits,
        )

    def in_sample(self, dates: Ints) -> Distribution:
        mean, std = self.one_step[:, dates], self.one_step_std[:, dates]
        return Distribution(mean, std, lower=self.floors)

    def forecast(self, future: Future) -> Distribution:
        n_steps = future.n_steps
        means, variances = self.means[:, :n_steps], self.variances[:, :n_steps]
        if means.shape[1] < n_steps:
            found = self._forecast(self.history, n_steps)
            means, variances = found.means[:, -n_steps:], found.variances[:, -n_steps:]
        mean = np.maximum((means + self._effect(future)) * self.units, self.floors)
        std = np.sqrt(variances) * self.units
        return Distribution(mean, std, lower=self.floors, is_calibrated=True)

    def _effect(self, data: Past | Future) -> Floats | float:
        terms = zip(data.exog, self.centres.T, self.slopes.T, strict=False)
        return sum(
            (np.nan_to_num(x - c[:, None]) * b[:, None] for x, c, b in terms), 0.0
        )

    def _forecast(self, history: Floats, n_steps: int) -> GPForecast:
        first, last = spans(history)
        longest, late = (last - first).max(), history.shape[1] - 1 - last.min()
        shared = shared_growth(history)
        return GaussianProcesses(self.vote, shared, longest, n_steps, late).forecast(
            history
        )


def _refill(values: Floats, missing: Bools, period: int) -> None:
    """Give the recent missing values their expectation under the menu, in place."""
    menu = menu_for(period)
    order = min(len(values) - 1, menu.window)
    recent, places = (
        values[-order - 1 :],
        np.flatnonzero(missing[len(values) - order :]),
    )
    if not len(places):
        return
    whiten = Whitening(menu.autocovariances(order + 1), order)
    filters, variances = whiten(np.eye(order)), whiten.variances
    bumps = np.diff(np.eye(order + 1)[places + 1])
    for _ in range(3):
        changes = np.diff(recent)[None]
        _, logs, scales = whiten.evidence(changes, np.array([order]))
        weights = probabilities(logs + np.log(menu.prior))[0]
        mixed = np.einsum("kt,kjt->jt", weights[:, None] * np.sqrt(variances), filters)
        mixed = divide_or_zero(mixed, np.sqrt(weights * scales[0] @ variances))
        recent[places + 1] -= np.linalg.lstsq((bumps @ mixed).T, changes[0] @ mixed)[0]


def _spikes(values: Floats, period: int, lasting: float) -> Floats | float:
    """Return by how much values stand too far from a running median of five."""
    if len(values) < 8 or (values == 0).mean() > 0.15:
        return 0.0
    changes = np.abs(np.diff(values))
    middle = np.median(sliding_window_view(np.pad(values, 2, "reflect"), 5), axis=1)
    sizes, alike = np.abs(values - middle), np.zeros(len(values))
    if period > 1:
        alike[period:] = sizes[:-period]
        alike[:-period] = np.maximum(alike[:-period], sizes[period:])
        alike[max(len(values) - period, 0) : period] = np.inf
    limits = 1.5 * alike + 4 * (np.median(changes) or np.inf)
    limits[[0, -1]] += 1.5 * changes[[1, -2]]
    excess = np.copysign(np.maximum(sizes - limits, 0), values - middle)
    excess[-1] *= 1 - lasting
    return np.asarray(excess)
