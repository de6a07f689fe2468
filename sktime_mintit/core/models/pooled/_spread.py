"""Turn a baseline and the effects ahead into forecast distributions."""

import numpy as np
from scipy.special import expit

from ..._arrays import Bools, Floats, Ints, divide_or_zero
from ...uncertainty._distribution import LEVELS, SCORES, Distribution, shape_moments
from ._blend import NOISE_POWER, Baseline, noise_units, season_outside
from ._smoothers import by_step

# The smoothers may pass the peak of an established series by this share of its mean.
_HEADROOM = 0.4
_STD_PER_MEAN_ERROR = 1.25  # as for a normal distribution
# The log odds for the processes fall by this times the log of the step.
_FADING = 0.3
# They also fall by the first of these times the squared log ratio of the two spreads,
# once that ratio is beyond the second, as the smoothers' errors are in sample.
_UNSURE, _IN_SAMPLE = 6.0, 1.3
# The share of a spread that comes from the smoothers' errors once there are many, and
# how many give half of it. The rest comes from the processes' variance.
_OF_ERRORS, _HALF_OF_ERRORS = 0.4, 20
_DISAGREEMENT = 0.6  # the share of the variance between the two that is added
_FOR_SHORT = 2.0  # spreads grow by this over the number of values
# A series counts as sparse with this share of zeros, or this ratio of spread to mean.
SPARSE_ZEROS, _SPARSE_SPREAD = 0.2, 0.6
# A sparse series that is no count is counted in this share of its mean or spread.
_UNIT = 0.03
_BORROWED_POINTS = 4.0
# With nothing to borrow from, a value may move by this share of itself in a step.
_BLIND_SPREAD = 0.3
# A quantile of past errors gets half its weight once this many lie beyond it.
_ERRORS_IN_TAIL, _LARGEST_ERROR = 10, 8.0
_CENTRING = 0.75


def shape_of(errors: Floats, lag: int) -> Floats:
    """Return the quantiles at `SCORES` of standardised errors, shrunk to the normal."""
    errors = np.sort(errors[~np.isnan(errors)]) / _STD_PER_MEAN_ERROR
    if len(errors) < 5:
        return SCORES
    errors = errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    own = np.interp(LEVELS * (len(errors) - 1), np.arange(len(errors)), errors)
    # A bias of the past is no reason to expect another.
    own -= _CENTRING * errors.clip(-3, 3).mean()
    in_tail = len(errors) / np.sqrt(lag) * np.minimum(LEVELS, 1 - LEVELS)
    return np.sort(SCORES + in_tail / (in_tail + _ERRORS_IN_TAIL) * (own - SCORES))


def distribution(
    base: Baseline,
    events: Floats,
    season: Floats,
    gp_period: int,
    lags: Ints,
    shapes: Floats,
    level_of: Ints,
) -> Distribution:
    """Forecast with (series, steps) factors, and (levels, lags, `SCORES`) shapes."""
    n_steps = events.shape[1]
    steps, to_steps = np.arange(1, n_steps + 1), by_step(lags, n_steps)
    events = divide_or_zero(events, base.event_means)
    season = divide_or_zero(season, base.season_means)
    gp_exposure = events * season_outside(season, gp_period)
    mean, disagreement = _blended_mean(base, events, season, gp_exposure, lags)
    spreads, is_count = _relative_spreads(base, mean, gp_exposure, lags)

    relative, is_nonnegative = divide_or_zero(mean, base.sizes), base.offsets == 0
    variances = spreads**2 + base.doubts * relative**2 + _DISAGREEMENT * disagreement
    variances *= (1 + _FOR_SHORT / np.maximum(base.counts, 8) * ~is_count) ** 2
    variances = base.alive * (variances + (1 - base.alive) * relative**2)
    mean, std = (mean - base.offsets) * base.alive, np.sqrt(variances) * base.sizes

    shapes = (to_steps.T @ shapes).reshape(-1, len(SCORES))
    rows = level_of[:, None] * n_steps + steps - 1
    centres, scales = shape_moments(shapes)
    mean += np.where(is_count, 0, std * centres[rows])
    mean = np.where(is_nonnegative, np.maximum(mean, 0), mean)
    return Distribution(
        mean,
        std * np.where(is_count, 1, scales[rows]),
        (shapes - centres[:, None]) / scales[:, None],
        rows,
        count_unit=is_count * np.where(base.is_whole, 1, _UNIT * np.maximum(mean, std)),
        is_whole=base.is_whole,
        lower=np.where(is_nonnegative, 0, -np.inf),
        is_calibrated=True,
    )


def one_step_distribution(base: Baseline, dates: Ints) -> Distribution:
    """Return normal distributions around the one-step forecasts of some past dates."""
    mean = base.one_step[:, dates]
    std = base.rms_errors[:, :1] * noise_units(mean + base.offsets, base.sizes)
    return Distribution(mean, std, lower=np.where(base.offsets == 0, 0, -np.inf))


def _blended_mean(
    base: Baseline, events: Floats, season: Floats, gp_exposure: Floats, lags: Ints
) -> tuple[Floats, Floats]:
    """Return the means, and the variance between their two parts relative to size."""
    n_steps = events.shape[1]
    steps, to_steps = np.arange(1, n_steps + 1), by_step(lags, n_steps)
    lowest = np.where(base.offsets > 0, -np.inf, 0)
    of_gp = np.maximum(base.gp_means[:, :n_steps], lowest) * gp_exposure
    # A season that comes early would otherwise be multiplied by its own peak.
    is_established = 2 * base.counts > base.counts.max()
    highest = np.where(is_established, base.peaks + _HEADROOM * base.sizes, np.inf)
    smoothed = np.minimum(base.levels @ to_steps * season, highest) * events
    # The processes count for less where they are far less sure than the smoothers are.
    usual = base.rms_errors @ to_steps * np.sqrt(np.maximum(steps / lags[-1], 1))
    ratio = divide_or_zero(base.gp_spreads[:, :n_steps], _IN_SAMPLE * usual)
    excess = np.log(np.maximum(ratio, 1))
    share = expit(base.odds - _FADING * np.log(steps) - _UNSURE * excess**2)
    between = share * (1 - share) * divide_or_zero(of_gp - smoothed, base.sizes) ** 2
    return smoothed + share * (of_gp - smoothed), between


def _relative_spreads(
    base: Baseline, mean: Floats, gp_exposure: Floats, lags: Ints
) -> tuple[Floats, Bools]:
    """Return the spreads relative to size, and mark the sparse series and steps."""
    n_steps = mean.shape[1]
    steps, to_steps = np.arange(1, n_steps + 1), by_step(lags, n_steps)
    of_gp = divide_or_zero(base.gp_spreads[:, :n_steps], base.sizes)
    of_gp = _with_borrowed(of_gp, base) * gp_exposure**NOISE_POWER
    is_wide = of_gp > _SPARSE_SPREAD * divide_or_zero(mean, base.sizes)
    is_count = (base.offsets == 0) & ((base.zeros >= SPARSE_ZEROS) | is_wide)
    robust = base.mean_errors @ to_steps * _STD_PER_MEAN_ERROR
    errors = np.where(is_count, base.rms_errors @ to_steps, robust)
    errors *= noise_units(mean, base.sizes) * np.maximum(steps / lags[-1], 1) ** 0.3
    share = np.maximum(base.counts - 1, 0) / (base.counts + _HALF_OF_ERRORS)
    share = _OF_ERRORS * share * (errors > 0)
    return of_gp ** (1 - share) * divide_or_zero(errors, base.sizes) ** share, is_count


def _with_borrowed(spreads: Floats, base: Baseline) -> Floats:
    """Move the relative spreads of new series toward those of the established ones."""
    is_new = base.maturity[:, 0] < 1
    lenders = spreads[~is_new & (spreads[:, 0] > 0)]
    typical = _BLIND_SPREAD * np.sqrt(np.arange(1, spreads.shape[1] + 1))
    if len(lenders) and is_new.any():
        typical = np.median(lenders, axis=0)
    points = _BORROWED_POINTS * (1 - base.maturity)
    share = divide_or_zero(points, points + np.maximum(base.counts - 1, 0))
    return np.sqrt(spreads**2 + share * (typical**2 - spreads**2))
