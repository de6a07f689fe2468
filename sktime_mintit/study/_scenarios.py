"""The six scenarios: their trees, their data and the dates that they hold out."""

import zlib
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_mintit._checks import check_count
from sktime_mintit.frames._keys import TOTAL
from sktime_mintit.study import _processes

Key = tuple[str, ...]


class Scenario(NamedTuple):
    """A tree, the process of its leaves, and the lengths that the paper tried."""

    draw_leaves: Callable[[np.random.Generator, int], np.ndarray]
    widths: tuple[int, ...] = (2, 2, 2)
    lengths: tuple[int, ...] = (15, 30, 60)
    sp: int = 1
    deleted: tuple[str, ...] = ()


SCENARIOS = {
    "correlation": Scenario(_processes.correlated_leaves),
    "smoothing": Scenario(_processes.noisy_leaves),
    "seasonality": Scenario(_processes.seasonal_leaves, sp=4),
    "lengths": Scenario(_processes.noisy_leaves, lengths=(120,)),
    "degenerate": Scenario(_processes.correlated_leaves, deleted=("BBA", "BBB")),
    "large": Scenario(_processes.many_noisy_leaves, (6, 4, 4, 4), (30, 60, 90)),
}

# How many of the 120 dates each series keeps in the scenario "lengths".
_KEPT_DATES = {
    name: count
    for count, names in {
        120: ("", "A", "AA"),
        90: ("B", "AB", "BA", "BB"),
        60: ("AAA", "AAB", "ABA", "ABB"),
        45: ("BAA", "BAB"),
        15: ("BBA", "BBB"),
    }.items()
    for name in names
}


def check_scenario(scenario: str, length: int) -> None:
    """Refuse a scenario that does not exist, or a length that it cannot have."""
    if scenario not in SCENARIOS:
        raise ValueError(
            f"scenario must be one of {', '.join(SCENARIOS)}, not {scenario!r}."
        )
    check_count("length", length, 1)
    if scenario == "lengths" and length != 120:
        raise ValueError(
            f"The scenario 'lengths' fixes each series' length: length must be 120, "
            f"not {length}."
        )


@cache
def series_names(scenario: str) -> tuple[str, ...]:
    """Name the series as the paper does, level by level; the total is ""."""
    spec = SCENARIOS[scenario]
    names = (
        "".join(letters)
        for depth in range(len(spec.widths) + 1)
        for letters in product(*("ABCDEF"[:width] for width in spec.widths[:depth]))
    )
    return tuple(name for name in names if name not in spec.deleted)


@cache
def series_keys(scenario: str) -> tuple[Key, ...]:
    """Give the sktime key of each series, in the order of `series_names`."""
    depths = range(1, len(SCENARIOS[scenario].widths) + 1)
    return tuple(
        tuple(name[:depth] if depth <= len(name) else TOTAL for depth in depths)
        for name in series_names(scenario)
    )


def draw(scenario: str, length: int, seed: int, repetition: int) -> np.ndarray:
    """Simulate all series of one repetition, with NaN before a series starts."""
    spec = SCENARIOS[scenario]
    # A stream per repetition makes results independent of who computes which.
    stream = (zlib.crc32(scenario.encode()), length, repetition)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
    levels = [spec.draw_leaves(rng, length)]
    for width in reversed(spec.widths):
        levels.insert(0, levels[0].reshape(-1, width, length).sum(axis=1))
    names = series_names(scenario)
    # The deleted series are the last leaves.
    values = np.vstack(levels)[: len(names)]
    if scenario == "lengths":
        for row, name in zip(values, names, strict=True):
            row[: length - _KEPT_DATES[name]] = np.nan
    return values


def horizons(scenario: str, model: str, length: int) -> tuple[int, int, int]:
    """Give the three horizons of the paper's tables; the last is what is held out."""
    if scenario == "lengths":
        return (1, 3, 6) if model == "GPR" else (1, 2, 4)
    if length < 60:
        return (1, 2, 4)
    return (1, 3, 6) if scenario == "large" and length < 90 else (1, 4, 8)


@cache
def _index(scenario: str, start: int, n_dates: int) -> pd.MultiIndex:
    keys = series_keys(scenario)
    dates = pd.period_range(pd.Period("2000Q1") + start, periods=n_dates)
    labels = [np.repeat(level, n_dates) for level in zip(*keys, strict=True)]
    return pd.MultiIndex.from_arrays(
        [*labels, dates[np.tile(np.arange(n_dates), len(keys))]],
        names=[*(f"level_{depth + 1}" for depth in range(len(labels))), "time"],
    )


def to_frame(scenario: str, values: np.ndarray, start: int = 0) -> pd.DataFrame:
    """Label an array of series by dates, whose first date is number `start`."""
    index = _index(scenario, start, values.shape[1]).copy()
    return pd.DataFrame({"value": values.ravel()}, index=index)


def simulate(
    scenario: str, length: int, *, seed: int = 1, repetition: int = 0
) -> pd.DataFrame:
    """Simulate one hierarchy of the study by Steinmeister and Pauly.

    Parameters
    ----------
    scenario : str
        One of these, each a binary tree of 15 series unless it says otherwise.

        - ``"correlation"``: ARIMA leaves with correlated innovations.
        - ``"smoothing"``: independent ARIMA leaves, plus noise that cancels in sums.
        - ``"seasonality"``: leaves with a trend and a quarterly season.
        - ``"lengths"``: as ``"smoothing"``, with series of 15 to 120 dates.
        - ``"degenerate"``: as ``"correlation"``, without the children of ``BB``.
        - ``"large"``: as ``"smoothing"``, with 511 series and weaker noise.
    length : int
        Number of quarters. It must be 120 for ``"lengths"``.
    seed : int, default=1
        Seed of the study, zero or more.
    repetition : int, default=0
        Which of the seed's independent hierarchies to return. It is the one that
        `run_study` uses for that repetition, whatever the model.

    Returns
    -------
    pandas.DataFrame
        All series, totals included, in a column ``value``, indexed by ``level_1``,
        ``level_2``, ... and ``time``.

    Examples
    --------
    >>> from sktime_mintit.study import simulate
    >>> y = simulate("degenerate", 30, seed=7)
    >>> y.shape
    (390, 1)
    >>> y.index[-1]
    ('__total', '__total', '__total', Period('2007Q2', 'Q-DEC'))
    """
    check_scenario(scenario, length)
    check_count("seed", seed, 0)
    check_count("repetition", repetition, 0)
    values = draw(scenario, length, seed, repetition)
    return to_frame(scenario, values).dropna().sort_index()
