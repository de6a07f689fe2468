"""What a model of all series at once is given, and what it must answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..._storage import stored
from .._arrays import Floats
from ..structure._hierarchy import Hierarchy
from ..uncertainty._distribution import Distribution

# Calls a function on each of some chunks of series, here or on a parallel backend, and
# returns the results in order. The function and the chunks can be pickled.
MapChunks: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def in_turn(function: Callable[[Any], Any], chunks: Sequence[Any]) -> list[Any]:
    """Call the function on one chunk after another."""
    return [function(chunk) for chunk in chunks]


@stored
@dataclass(frozen=True, eq=False)
class Past:
    """The history that a model learns from. The model may keep it, but not change it.

    Attributes
    ----------
    values : (series, dates), NaN where there is no value. A row may be all NaN.
    exog : a (series, dates) array for each column of X, NaN where it has no value.
    dates : (dates,) of type datetime64 in local time, or None for plain integers.
    hierarchy : how the series add up, or None if they are unrelated.
    left_out : the leaves that a total's values lack, because they are too young.
    """

    values: Floats
    exog: Sequence[Floats] = ()
    dates: np.ndarray | None = None
    hierarchy: Hierarchy | None = None
    left_out: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Future:
    """The steps from 1 to ``n_steps``, with ``exog`` and ``dates`` as in `Past`."""

    n_steps: int
    exog: Sequence[Floats] = ()
    dates: np.ndarray | None = None


class ArrayModel(Protocol):
    """A model of many series. A forecaster offers one by its method ``_on_arrays``."""

    def fit(self, past: Past, map_chunks: MapChunks = in_turn) -> None:
        """Learn from the history."""

    def advance(self, past: Past, map_chunks: MapChunks = in_turn) -> None:
        """Move to the end of a longer history of the same series, without learning."""

    def one_step(self) -> Floats:
        """Return one-step forecasts of the history, NaN where there is none."""

    def forecast(self, future: Future, map_chunks: MapChunks = in_turn) -> Distribution:
        """Return the forecasts, by series and step."""
