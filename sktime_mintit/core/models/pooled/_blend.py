"""Blend the Gaussian processes with the smoothers, and measure their errors.

The two fail in different places. The processes follow trends and sharp seasons, and the
smoothers stay sane on noisy and sparse data.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import expit

from ...._storage import stored
from ..._arrays import Bools, Floats, Ints, divide_or_zero
from ._calendar import CalendarTerms
from ._decomposition import Decomposition
from ._gp import GaussianProcesses
from ._rows import recency, row_means, zero_shares
from ._smoothers import FLOOR, Smoothers
from ._stopped import alive, last_zeros

# Noise grows with this power of the mean: more than a count's, less than in proportion.
NOISE_POWER = 0.6
# A season is divided out no further than this, or its trough would be all noise.
_LEAST_SEASON = 0.3
# The log odds for the processes: over the number of values, for a trend, for all zeros,
# and for the squared log ratio of the one-step errors where the processes lead.
_SHORT_ODDS, _TREND_ODDS, _ZERO_ODDS, _LEAD_ODDS = 12.0, 1.5, -3.0, 4.0
_MOST_ERRORS, _ERROR_HALF_LIFE = 200, 40
# The processes' variances follow their recent errors, as far as this half-life and so
# many ordinary errors let them.
_HALF_LIFE, _ORDINARY_ERRORS, _LARGEST_ERROR = 8.0, 6.0, 4.0
_WEAKEST_SEASON = 0.3  # in standard deviations of the noise


@stored
@dataclass(frozen=True, eq=False)
class Baseline:
    """What is expected of some series, before the events ahead are known.

    Attributes
    ----------
    one_step : (series, dates) forecasts of the history, in the series' own terms.
    gp_means, gp_spreads : (series, steps) of the processes, without events.
    levels : (series, lags) of the smoothers, without events or season.
    mean_errors, rms_errors : (series, lags) the smoothers' errors, in `noise_units`.
    traits : (series, `TRAITS`) the probability of each.
    event_means, season_means, offsets : as in `Decomposition`. From here on, all are
        (series, 1).
    odds : the log odds for the processes at the first step.
    doubts : the relative variance of the level, after a jump that may not last.
    alive : the probability that the series has not stopped for good.
    maturity : from 0 for a series with one value to 1 for an established one.
    peaks : the largest value, without events and one-offs.
    sizes, zeros, counts : the mean of the values, the share of zeros, and their number.
    """

    one_step: Floats
    gp_means: Floats
    gp_spreads: Floats
    levels: Floats
    mean_errors: Floats
    rms_errors: Floats
    traits: Floats
    event_means: Floats
    season_means: Floats
    offsets: Floats
    odds: Floats
    doubts: Floats
    alive: Floats
    maturity: Floats
    peaks: Floats
    sizes: Floats
    zeros: Floats
    counts: Floats
    is_whole: Bools

    @classmethod
    def joined(cls, parts: list[tuple[Ints, "Baseline"]], n_series: int) -> "Baseline":
        """Put chunks in their rows. Any other series has no history, and gets zeros."""
        arrays = []
        for field in fields(cls):
            first = getattr(parts[0][1], field.name)
            arrays.append(np.zeros((n_series, first.shape[1]), first.dtype))
            if field.name == "one_step":
                arrays[-1][:] = np.nan
            for rows, part in parts:
                arrays[-1][rows] = getattr(part, field.name)
        return cls(*arrays)


def noise_units(means: Floats, sizes: Floats) -> Floats:
    """Return how large the noise is at some means, relative to that at the size."""
    return (divide_or_zero(np.maximum(means, 0), sizes) + FLOOR) ** NOISE_POWER


def season_outside(season: Floats, gp_period: int) -> Floats:
    """Return the part of the season that the processes do not model themselves."""
    return np.maximum(season, _LEAST_SEASON) if gp_period == 1 else np.ones((1, 1))


def gp_input(parts: Decomposition, gp_period: int) -> tuple[Floats, Floats]:
    """Return what the processes forecast, of a size near 1, and its units."""
    values = parts.filled() / season_outside(parts.season[0], gp_period) - parts.offsets
    largest = np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
    units = np.ldexp(0.5, np.frexp(largest)[1])
    return values / units, units


def smoothers_of(parts: Decomposition, lags: Ints) -> Smoothers:
    """Return the smoothers of the cleaned values."""
    events = parts.events[0]
    return Smoothers(parts.cleaned.values * events, events * parts.season[0], lags)


def blend(
    parts: Decomposition,
    processes: GaussianProcesses,
    lags: Ints,
    priors: Floats,
    calendar: CalendarTerms,
) -> tuple[Baseline, list[Floats]]:
    """Return the baseline of some series, and their standardised errors at each lag."""
    raw, offsets, cleaned = parts.raw, parts.offsets, parts.cleaned
    (events, event_means), (season, season_means) = parts.events, parts.season
    n_dates, sizes, zeros = raw.shape[1], row_means(raw + offsets), zero_shares(raw)
    counts = (raw == raw).sum(axis=1, keepdims=True, dtype=float)
    exposure, usual = events * season, cleaned.values * events

    # The smoothers need the most memory, so they run while little else is held.
    levels = smoothers_of(parts, lags).levels(priors)
    smoothed = np.full(raw.shape, np.nan)
    smoothed[:, 1:] = levels[:, 0, :-1] * exposure[:, 1:]

    values, units = gp_input(parts, processes.period)
    gp = processes.forecast(values)
    gp_exposure = events * season_outside(season, processes.period)
    gp_means, gp_spreads = gp.means * units + offsets, np.sqrt(gp.variances) * units
    gp_fitted = np.maximum(gp_means[:, :n_dates], 0) * gp_exposure
    expected = gp_spreads[:, :n_dates] * gp_exposure**NOISE_POWER
    gp_spreads = gp_spreads[:, n_dates:] * _inflation(usual - gp_fitted, expected)

    lead = _lead(usual - smoothed, usual - gp_fitted, sizes)
    odds = _SHORT_ODDS / counts + _TREND_ODDS * gp.traits[:, :1] + _ZERO_ODDS * zeros
    odds += _LEAD_ODDS * lead**2
    fitted = smoothed + expit(odds) * (gp_fitted - smoothed)

    # Spikes count among the errors, as more will come. Steps do not.
    actual = cleaned.moved(parts.adjusted) * events
    by_lag = [fitted[:, 1:]]
    by_lag += [
        levels[:, i, :-lag] * exposure[:, lag:] for i, lag in enumerate(lags) if i
    ]
    errors, mean_errors, rms_errors = zip(
        *(_errors(actual, x, sizes) for x in by_lag), strict=True
    )

    if processes.period == 1:
        # The processes have no season, so the effects must say if there is one.
        strength = divide_or_zero(
            np.std(exposure, axis=1, keepdims=True) * sizes, rms_errors[0]
        )
        gp.traits[:, 1:2] = 1 - 1 / (
            1 + np.minimum(strength / _WEAKEST_SEASON, 1e3) ** 4
        )
    one_step = cleaned.restored(fitted / events) * events - offsets
    one_step = np.where(offsets > 0, one_step, np.maximum(one_step, 0))
    # A value that was filled in has seen the one after it.
    one_step[:, 1:][np.isnan(raw[:, :-1])] = np.nan
    # The errors from before a series stopped say nothing of those to come.
    chances = alive(raw, calendar)
    stopped = (chances[:, 0] < 0.5) & (sizes[:, 0] > 0)
    one_step[stopped] *= np.where(last_zeros(raw[stopped]), chances[stopped], np.nan)
    baseline = Baseline(
        one_step=one_step,
        gp_means=gp_means[:, n_dates:].copy(),
        gp_spreads=gp_spreads,
        levels=levels[..., -1].copy(),
        mean_errors=np.hstack(mean_errors),
        rms_errors=np.hstack(rms_errors),
        traits=gp.traits,
        event_means=event_means,
        season_means=season_means,
        offsets=offsets,
        odds=odds,
        doubts=cleaned.doubts,
        alive=chances,
        maturity=gp.maturity,
        peaks=np.fmax.reduce(cleaned.values, axis=1, keepdims=True),
        sizes=sizes,
        zeros=zeros,
        counts=counts,
        is_whole=np.asarray(
            ~(np.abs(raw - np.rint(raw)) > 0).any(axis=1, keepdims=True)
        ),
    )
    return baseline, list(errors)


def _inflation(errors: Floats, spreads: Floats) -> Floats:
    """Return (series, 1) factors for spreads, from how the last ones held."""
    ratios = divide_or_zero(errors[:, -_MOST_ERRORS:], spreads[:, -_MOST_ERRORS:])
    squares = np.minimum(np.abs(ratios), _LARGEST_ERROR) ** 2
    weights = recency(squares.shape[1], _HALF_LIFE)[:, None]
    total, count = np.nan_to_num(squares) @ weights, (squares == squares) @ weights
    return np.sqrt((total + _ORDINARY_ERRORS) / (count + _ORDINARY_ERRORS))


def _lead(of_smoothers: Floats, of_gp: Floats, sizes: Floats) -> Floats:
    """Return the log of how many times smaller the processes' last errors are, or 0."""
    theirs, own = (np.abs(x[:, -_MOST_ERRORS:]) for x in (of_smoothers, of_gp))
    weights = recency(own.shape[1], _HALF_LIFE)
    own = row_means(own, weights) + 1e-9 * sizes
    return np.log(np.maximum(divide_or_zero(row_means(theirs, weights), own), 1))


def _errors(
    actual: Floats, means: Floats, sizes: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the last errors over their mean size, that size, and their RMS."""
    means = means[:, -_MOST_ERRORS:]
    errors = actual[:, actual.shape[1] - means.shape[1] :] - means
    errors /= noise_units(means, sizes)
    weights = recency(errors.shape[1], _ERROR_HALF_LIFE)
    size = row_means(np.abs(errors), weights)
    errors /= np.where(size > 1e-9 * sizes, size, np.nan)
    return errors, size, size * np.sqrt(row_means(errors**2, weights))
