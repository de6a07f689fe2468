"""Get true one-step forecasts of the history: test a model's own, or backtest it.

The test refits a few series before a few dates. Refitting moves the predictions of the
earlier dates too, and that shows how much of a difference it explains. It costs at
most `MOST_REFITS` fits, however large the hierarchy. A backtest refits every series
before each of the last dates.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_regressor
from sklearn.linear_model import LinearRegression

from ..core._arrays import Floats, Ints, divide_or_zero
from ._driver import Driver, Panel, declared_period
from ._jobs import Runner, attempt, fit, refit
from ._sktime_driver import SktimeDriver, cells_of
from ._startup import without_wild_refits

N_SERIES, FIRST_REFITS, MOST_REFITS = 8, 12, 32
# Limits, as shares of the true errors. Within the first of each pair, the first refits
# settle it; beyond the second, the predictions are refused.
UNEXPLAINED = 0.05, 0.25
LARGEST = 1.2, 1.7
LARGEST_EARLY = 1.5, 2.2
# A model with p parameters in n dates shrinks its errors by about 1 - p / n. These are
# shares of that.
SMALLEST = 0.8, 0.6
# One series alone must be this many times as far off.
ALONE = 2.5
SHORT = 15

MOST_ORIGINS = 24
# A regression is refitted less often the more rows it has, as one date then adds less.
ROWS_OF_ALL_REFITS, FEWEST_REFITS = 60_000, 4

Shortcut = tuple[str, str]

IN_SAMPLE, BACKTEST = "in-sample", "backtest"


def one_step_forecasts(
    driver: Driver,
    panel: Panel,
    in_sample: list[tuple[Ints, Floats | None]],
    fitted: Floats,
    kind: str,
    runner: Runner,
) -> str:
    """Write each group's in-sample predictions, or else its backtest, into ``fitted``.

    Return which ``kind`` was taken; for "auto" a test decides.
    """
    groups = [group for group, _ in in_sample]
    lacking = [group for group, values in in_sample if values is None]
    for group, values in in_sample:
        fitted[group] = np.nan if values is None else values
    if kind == "auto":
        kind = BACKTEST if 0 < len(lacking) == len(groups) else IN_SAMPLE
        if groups and kind == IN_SAMPLE and not driver.trusted:
            rows, period = np.concatenate(groups), declared_period(driver.forecaster)
            if not _trusts(driver, panel.take(rows), fitted[rows], period, runner):
                kind = BACKTEST
    if lacking := groups if kind == BACKTEST else lacking:
        for group, values in _backtests(driver, panel, lacking, runner):
            fitted[group] = values
    return kind


class _Evidence(NamedTuple):
    """One row per refitted series and date.

    Attributes
    ----------
    true, in_sample : the sizes of the two errors.
    unexplained : how much of their difference refitting does not explain.
    shrinkage : the share of the true error that a sound model keeps; 0 if unknown.
    early : the typical in-sample error before the date, where that is suspect.
    """

    series: Ints
    true: Floats
    in_sample: Floats
    unexplained: Floats
    shrinkage: Floats
    early: Floats


def _trusts(
    driver: Driver, panel: Panel, fitted: Floats, period: int, runner: Runner
) -> bool:
    """Tell whether the in-sample predictions of a panel can stand for its forecasts."""
    rows = _sample(panel.values, fitted, driver.pooled)
    if not len(rows):
        return True
    if driver.pooled and len(rows) < len(fitted):
        # A small pool is another model, so it is compared with its own predictions.
        panel = panel.take(np.sort(rows))
        (small,) = runner.each(fit, driver, [(panel, None, None, period)])
        if isinstance(small, Exception) or small[1] is None:
            return False
        fitted = small[1]
    groups = [np.arange(len(fitted))] if driver.pooled else list(rows[:, None])
    plan = _plan(groups, panel, fitted)
    first = FIRST_REFITS // 3 if driver.pooled else FIRST_REFITS
    records: list[tuple[float, ...]] = []
    for strictness, trials in enumerate([plan[:first], plan[first:]]):
        jobs = [(panel.take(group), date, period) for group, date in trials]
        refits = runner.each(refit, driver, jobs)
        for (group, date), again in zip(trials, refits, strict=True):
            if not isinstance(again, Exception):
                records += _compare(panel.values, fitted, group, again, date, period)
        if records and _is_within(_Evidence(*np.array(records).T), strictness):
            return True
    # Where no refit works, neither would a backtest.
    return not records


def _sample(values: Floats, fitted: Floats, pooled: bool) -> Ints:
    """Pick long series: of all sizes for a pool, else the best and worst fitted too."""
    counts = np.count_nonzero(~np.isnan(fitted), axis=1)
    moves = np.nansum(np.diff(values) ** 2, axis=1)
    counts[moves == 0] = 0
    rows = np.flatnonzero(counts >= max(0.75 * counts.max(), 2))
    if not len(rows):
        return rows
    score = np.nansum((values[rows] - fitted[rows]) ** 2, axis=1) / moves[rows]
    if pooled:
        score = np.nansum(np.abs(values[rows]), axis=1)
    rows = rows[np.argsort(score.astype(np.float32), kind="stable")]
    spread = np.array([7, 0, 4, 6, 2, 5, 3, 1]) / (N_SERIES - 1)
    return rows[list(dict.fromkeys(np.round(spread * (len(rows) - 1)).astype(int)))]


def _plan(groups: list[Ints], panel: Panel, fitted: Floats) -> list[tuple[Ints, int]]:
    """Return the refits in order: the last dates, and one halfway, group by group."""
    per_group: int = min(MOST_REFITS // sum(map(len, groups)), 8)
    trials = []
    for number, group in enumerate(groups):
        start = panel.starts[group].min()
        known = np.flatnonzero(~np.isnan(fitted[group]).all(axis=0))
        dates = known[2 * known >= start + len(panel.times)][::-1].tolist()
        dates = list(dict.fromkeys([*dates[:3], *dates[-1:], *dates[3:]]))
        trials += [
            (rank // 4, number, date) for rank, date in enumerate(dates[:per_group])
        ]
    return [(groups[number], date) for _, number, date in sorted(trials)]


def _compare(
    values: Floats, fitted: Floats, group: Ints, again: Floats, date: int, period: int
) -> Iterator[tuple[float, ...]]:
    """Yield the `_Evidence` of each series of a refit."""
    for series, other in zip(group, again, strict=True):
        if not np.isfinite(other[date]):
            continue
        y, own = values[series], fitted[series]
        length = int(np.count_nonzero(~np.isnan(y)))
        true, in_sample = abs(y[date] - other[date]), abs(y[date] - own[date])
        # Errors this far below the series' own moves are the noise of an optimiser.
        negligible = 1e-3 * _rms(np.diff(y))
        before, refits = _rms((y - own)[:date]), _rms((y - other)[:date])
        # A refit that has lost its season, say, tells nothing of the full model.
        if not true + in_sample > negligible or refits > 2 * before + negligible:
            continue
        explained = np.nanmax(np.abs(other - own)[:date], initial=0)
        unexplained = max(abs(other[date] - own[date]) - 2 * explained, 0)
        # The shorter a series, the more one date less can change its model.
        unexplained /= 1 + SHORT / length
        shrinkage, early = max(1 - (2 + period) / length, 0.1), 0.0
        if len(y) - date > max(3, length // 4):
            # Halfway, a refit knows so much less that its error may be any larger.
            share = min(1, 3 * in_sample / true) if true else 1
            true, unexplained, shrinkage = share * true, share * unexplained, 0
            # Errors that are large only in the longer fit are not the data's.
            early = before if before > 1.8 * refits else 0
        yield series, true, in_sample, unexplained, shrinkage, early


def _rms(errors: Floats) -> float:
    known = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else 0.0


def _is_within(evidence: _Evidence, strictness: int) -> bool:
    series = np.unique(evidence.series, return_inverse=True)[1]
    counts = np.bincount(series)

    def squares(errors: Floats) -> np.ndarray:
        return np.bincount(series, errors**2)

    true, in_sample = squares(evidence.true), squares(evidence.in_sample)
    weights = divide_or_zero(counts, true + in_sample)
    early = np.zeros(len(counts))
    np.maximum.at(early, series, evidence.early**2)
    for measured, limits in (
        (squares(evidence.unexplained), UNEXPLAINED),
        (in_sample, LARGEST),
        (early * counts * (counts > 2), LARGEST_EARLY),
    ):
        limit = limits[strictness] ** 2 * true
        alone = (measured > ALONE**2 * limit) & (counts > 2)
        if weights @ measured > weights @ limit or alone.any():
            return False
    late = squares(evidence.in_sample * (evidence.shrinkage > 0))
    least = squares(evidence.true * evidence.shrinkage)
    return bool(weights @ late >= SMALLEST[strictness] ** 2 * (weights @ least))


def _backtests(
    driver: Driver, panel: Panel, groups: list[Ints], runner: Runner
) -> Iterator[tuple[Ints, Floats]]:
    """Yield each group with the one-step forecasts of its last dates."""
    rows = np.concatenate(groups)
    sample = panel.take(rows).longest(3 if driver.pooled else 1)
    (found,) = runner.each(_find_shortcut, driver, [(sample,)])
    shortcut = None if isinstance(found, Exception) else found
    jobs = ((panel.take(group), shortcut) for group in groups)
    results = runner.each(_backtest, driver, jobs, "Backtesting", len(rows))
    for group, result in zip(groups, results, strict=True):
        if isinstance(result, Exception):
            raise result
        yield group, result


def _backtest(driver: Driver, panel: Panel, shortcut: Shortcut | None) -> Floats:
    """Forecast each of the last dates, but the first third, from its past."""
    start, n_dates = int(panel.starts.min()), len(panel.times)
    dates = range(start + max(1, (n_dates - start) // 3), n_dates)[-MOST_ORIGINS:]
    fitted = None
    if shortcut is not None:
        fitted = attempt(_on_regression_table, driver, panel, dates, *shortcut)
    if not isinstance(fitted, np.ndarray):
        fitted = np.full(panel.values.shape, np.nan)
        for date in dates:
            result = attempt(refit, driver, panel, date, None)
            if not isinstance(result, Exception):
                fitted[:, date] = result[:, date]
    fitted[np.isinf(fitted)] = np.nan
    return without_wild_refits(panel.values, fitted)


def _find_shortcut(driver: Driver, panel: Panel) -> Shortcut | None:
    """Tell whether a forecaster is a regression whose table can be built just once.

    Building that table takes sktime far longer than the regression does. The answer is
    the regressor's argument and the scale of its target, if on a few series that gives
    the very forecasts that refitting the whole forecaster gives.
    """
    names = [
        name
        for name, value in driver.forecaster.get_params(deep=True).items()
        if isinstance(value, BaseEstimator) and attempt(is_regressor, value) is True
    ]
    if not names or not isinstance(driver, SktimeDriver):
        return None
    name = min(names, key=len)
    linear = _with_regressor(driver, name, LinearRegression())
    dates = range(len(panel.times))[-3:-1]
    expected = attempt(refit, linear, panel, dates[0], None) if dates else None
    for scale in ("plain", "log") if isinstance(expected, np.ndarray) else ():
        found = attempt(_on_regression_table, linear, panel, dates, name, scale)
        if isinstance(found, np.ndarray) and isinstance(expected, np.ndarray):
            pair = found[:, dates[0]], expected[:, dates[0]]
            if np.allclose(*pair, rtol=1e-8, atol=0):
                return name, scale
    return None


class _TableSeen(BaseException):
    """Carries the regression table out of a fit, past any ``except Exception``."""


class _TableCatcher(RegressorMixin, BaseEstimator):
    def fit(self, X: Any, y: Any, **options: Any) -> None:
        raise _TableSeen(X, y)


def _with_regressor(driver: Driver, name: str, regressor: Any) -> SktimeDriver:
    forecaster = driver.forecaster.clone().set_params(**{name: regressor})
    return SktimeDriver(forecaster, driver.pooled)


def _regression_table(
    driver: Driver, panel: Panel, name: str
) -> tuple[Any, Any, Ints, Ints]:
    """Return the features, the target, and the series and date of each row."""
    try:
        _with_regressor(driver, name, _TableCatcher()).fit(panel, [1])
    except _TableSeen as seen:
        X, y = seen.args
    else:
        raise ValueError("the regressor is not used")
    if driver.pooled:
        return X, y, *cells_of(panel, X.index)
    return X, y, np.zeros(len(y), dtype=int), np.arange(len(panel.times))[-len(y) :]


def _on_regression_table(
    driver: Driver, panel: Panel, dates: Sequence[int], name: str, scale: str
) -> Floats:
    X, y, series, date = _regression_table(driver, panel, name)
    regressor = driver.forecaster.get_params(deep=True)[name]
    target = np.asarray(y, dtype=float).ravel()
    errors = np.full(panel.values.shape, np.nan)
    n_refits = min(max(ROWS_OF_ALL_REFITS // len(y), FEWEST_REFITS), len(dates))
    for run in np.array_split(np.array(dates), n_refits):
        past, now = date < run[0], np.isin(date, run)
        model = attempt(clone(regressor).fit, X[past], y[past])
        answer = (
            model if isinstance(model, Exception) else attempt(model.predict, X[now])
        )
        if not isinstance(answer, Exception):
            errors[series[now], date[now]] = target[now] - np.ravel(answer)
    return panel.values - errors if scale == "plain" else panel.values / np.exp(errors)
