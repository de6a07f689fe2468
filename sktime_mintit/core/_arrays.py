"""Array types and the few array idioms that several modules share."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# Temporaries of this many numbers stay in the processor's cache.
CACHE_CELLS = 1 << 16
# A matrix with no more cells is quicker to use dense than to build sparse.
DENSE_CELLS = 1 << 11


def chunks(length: int, width: int, cells: int = CACHE_CELLS) -> Iterator[slice]:
    """Cut ``length`` items of ``width`` numbers each into slices of about ``cells``."""
    step = max(1, cells // max(1, width))
    return (slice(i, min(i + step, length)) for i in range(0, length, step))


def row_dots(left: Floats, right: Floats) -> Floats:
    """Return the dot product of each pair of rows."""
    return np.einsum("ij,ij->i", left, right)


def weighted_sums(weights: Floats, rows: Ints, starts: Ints, n_rows: int) -> Any:
    """Return the matrix that adds up each run of weighted ``rows``.

    It is dense if it is small, so what it multiplies must be finite.
    """
    shape = len(starts) - 1, n_rows
    if shape[0] * n_rows > DENSE_CELLS:
        return sparse.csr_array((weights, rows, starts), shape)
    cells = np.repeat(np.arange(shape[0]) * n_rows, starts[1:] - starts[:-1]) + rows
    return np.bincount(cells, weights, shape[0] * n_rows).reshape(shape)


def divide_or_zero(numerator: Any, denominator: Any) -> Floats:
    """Divide, giving zero where the denominator is zero."""
    if np.count_nonzero(nonzero := denominator != 0) == np.size(denominator):
        return np.divide(numerator, denominator, dtype=float)
    out = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=out, where=nonzero)


def depths_of(parents: Ints) -> Ints:
    """Count the ancestors of each node of a forest, in which a root's parent is -1."""
    depths, above = np.zeros(len(parents), dtype=int), parents
    while (above >= 0).any():
        depths += above >= 0
        above = np.append(parents, -1)[above]
    return depths


def pack(columns: Iterable[Ints]) -> Ints:
    """Fold columns of codes >= 0 into one integer per row that sorts as the rows do."""
    packed: Any = None
    bound = 1
    for column in columns:
        size = int(column.max(initial=0)) + 1
        if packed is None:
            packed = column.astype(np.int64)
        else:
            if bound * size >= 1 << 62:
                distinct, packed = np.unique(packed, return_inverse=True)
                bound = len(distinct)
            packed *= size
            packed += column
        bound *= size
    return packed


def find(wanted: Ints, among: Ints) -> Ints:
    """Return a position in ``among`` of each wanted value, or -1."""
    if len(among) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(among, kind="stable")
    place = np.searchsorted(among[order], wanted)
    found = order[np.minimum(place, len(among) - 1)]
    return np.where(among[found] == wanted, found, -1)


def find_keys(wanted: Ints, among: Ints) -> Ints:
    """Like `find`, for keys given as arrays of shape (levels, keys)."""
    packed = pack(np.concatenate(pair) for pair in zip(wanted, among, strict=True))
    return find(packed[: wanted.shape[1]], packed[wanted.shape[1] :])
