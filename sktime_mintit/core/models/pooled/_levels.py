"""The levels of a hierarchy, within which series learn from each other."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._storage import stored
from ..._arrays import Floats, Ints, chunks, depths_of, divide_or_zero
from ...structure._hierarchy import Hierarchy
from .._protocol import MapChunks

_MOST_SAMPLED = 128
# Chunks grow with the data, between these many numbers.
_CHUNK_CELLS = 1 << 14, 1 << 17


@stored
class Level(NamedTuple):
    """Some series, and a sample of them on which the pooled parts are learned."""

    rows: Ints
    sample: Ints

    @property
    def others(self) -> Ints:
        return np.setdiff1d(self.rows, self.sample)


def parents_of(hierarchy: Hierarchy | None, n_series: int) -> Ints:
    """Return a parent of each series, or -1."""
    if hierarchy is None:
        return np.full(n_series, -1)
    return np.append(hierarchy.parents[hierarchy.edge_family], -1)[hierarchy.edge_of]


def sampled_levels(values: Floats, parents: Ints) -> list[Level]:
    """Group the series that have a value: the totals by depth, then all leaves."""
    depths = depths_of(parents)
    depths[~np.isin(np.arange(len(parents)), parents)] = depths.max()
    # The sample depends on the values alone, not on the order of series or on units.
    keys = np.empty(len(values))
    mixer = np.cos(np.arange(1, values.shape[1]) ** 2.0)
    for rows in chunks(*values.shape):
        changes = np.nan_to_num(np.diff(values[rows]))
        keys[rows] = divide_or_zero(changes @ mixer, np.abs(changes).sum(axis=1))
        depths[rows][np.isnan(values[rows]).all(axis=1)] = -1
    levels = []
    for depth in np.unique(depths[depths >= 0]):
        members = np.flatnonzero(depths == depth)
        ranked = members[np.argsort(keys[members], kind="stable")]
        places = np.linspace(0, len(members) - 1, min(len(members), _MOST_SAMPLED))
        levels.append(Level(members, ranked[places.round().astype(int)]))
    return levels


def map_rows(
    map_chunks: MapChunks,
    function: Callable[[Any], Any],
    job: Callable[[Ints], Any],
    rows: Ints,
    width: int,
) -> list[tuple[Ints, Any]]:
    """Return chunks of rows, each with ``function(job(chunk))``.

    A series is ``width`` numbers wide. Each job is made only when its turn comes.
    """
    cells = np.clip(len(rows) * width // 24, *_CHUNK_CELLS)
    parts = [rows[chunk] for chunk in chunks(len(rows), width, int(cells))]
    results = map_chunks(function, _Jobs(job, parts)) if parts else []
    return list(zip(parts, results, strict=True))


class _Jobs(Sequence[Any]):
    def __init__(self, job: Callable[[Ints], Any], parts: list[Ints]) -> None:
        self._job, self._parts = job, parts

    def __len__(self) -> int:
        return len(self._parts)

    def __getitem__(self, place: Any) -> Any:
        return self._job(self._parts[place])
