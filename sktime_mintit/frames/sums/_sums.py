"""Read the ``sums`` argument: pairs of a parent and its parts, or a summing matrix."""

from collections.abc import Mapping, Sequence, Set
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat
from numbers import Number
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...core._arrays import Floats, Ints
from ...core.structure._sums import nested_sums

_EXAMPLE = "[('all', ['a', 'b']), ('net', {'gross': 1, 'returns': -1})]"
_LISTS = list, tuple, Set, range, np.ndarray, pd.Index


@dataclass(frozen=True, eq=False)
class NamedSums:
    """Sums by name: each parent has the next ``sizes[i]`` of the ``parts``.

    ``weights`` has one number per part, or is None if all are 1.
    """

    parents: np.ndarray
    sizes: Ints
    parts: np.ndarray
    weights: Floats | None

    @classmethod
    def of(cls, sums: Any) -> "NamedSums":
        """Read any form of ``sums``."""
        if isinstance(sums, cls):
            return sums
        check_form(sums)
        if _is_matrix(sums):
            return _of_matrix(*_read_matrix(sums))
        return _of_pairs(list(sums.items()) if isinstance(sums, Mapping) else sums)

    def describe(self, entry: int) -> str:
        """Name one of the ``parts`` in a message."""
        parent = self.parents[np.searchsorted(np.cumsum(self.sizes), entry, "right")]
        return f"{self.parts[entry]!r} in the sum for {parent!r}"

    def pairs(self) -> frozenset[Any]:
        """Return the sums in a form that ignores their order."""
        weights = np.ones(len(self.parts)) if self.weights is None else self.weights
        terms = zip(self.parts, weights.tolist(), strict=True)
        pairs = zip(self.parents, self.sizes.tolist(), strict=True)
        return frozenset((name, frozenset(islice(terms, size))) for name, size in pairs)

    def only(self, kept: np.ndarray) -> "NamedSums":
        """Keep some of the ``parts``, and the sums that then have any."""
        sizes = np.add.reduceat(
            kept.astype(np.intp), np.cumsum(self.sizes) - self.sizes
        )
        weights = None if self.weights is None else self.weights[kept]
        return NamedSums(
            self.parents[sizes > 0], sizes[sizes > 0], self.parts[kept], weights
        )


def check_form(sums: Any) -> None:
    """Refuse an argument whose type cannot hold sums, without reading it."""
    if isinstance(sums, NamedSums):
        return
    if not (isinstance(sums, list | tuple | Mapping) or _is_matrix(sums)):
        raise TypeError(
            f"`sums` must be a list of pairs, such as {_EXAMPLE}, or an S_df, not "
            f"{type(sums).__name__}."
        )
    if len(sums) == 0:
        raise ValueError("`sums` is empty. Give at least one sum, or None.")


def copied(sums: Any) -> Any:
    """Return an independent copy, without visiting every name."""
    if type(sums) is list and all(type(x) is tuple and _is_pair(x) for x in sums):
        return [(parent, copy(parts)) for parent, parts in sums]
    return deepcopy(sums)


def _is_matrix(sums: Any) -> bool:
    return hasattr(sums, "columns") and hasattr(sums, "shape")


def _objects(items: Any, count: int) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=count)


def _of_pairs(pairs: Sequence[Any]) -> NamedSums:
    try:
        # zip(*pairs) would make an iterator per pair, which sets off the collector.
        parents, groups = (list(map(itemgetter(i), pairs)) for i in (0, 1))
        kinds = set(map(type, groups))
        if set(map(len, pairs)) != {2} or not all(
            issubclass(kind, (*_LISTS, Mapping, pd.Series)) for kind in kinds
        ):
            raise TypeError
    except (TypeError, LookupError):
        wrong = next((pair for pair in pairs if not _is_pair(pair)), pairs[0])
        raise TypeError(
            f"`sums` must hold pairs of a parent and a list or dict of its parts, such "
            f"as {_EXAMPLE}, but has {wrong!r}."
        ) from None
    if any(issubclass(kind, pd.Series) for kind in kinds):
        groups = [_of_series(x) if isinstance(x, pd.Series) else x for x in groups]
        kinds = set(map(type, groups))
    sizes = np.fromiter(map(len, groups), dtype=np.intp, count=len(groups))
    if not sizes.all():
        raise ValueError(
            f"`sums` gives {parents[sizes.argmin()]!r} no parts. Add some, or drop it."
        )
    parts = _objects(chain.from_iterable(groups), int(sizes.sum()))
    sums = NamedSums(_objects(parents, len(parents)), sizes, parts, None)
    if not any(issubclass(kind, Mapping) for kind in kinds):
        return sums
    weights = (
        x.values() if isinstance(x, Mapping) else repeat(1, len(x)) for x in groups
    )
    return _weighted(sums, list(chain.from_iterable(weights)))


def _of_series(parts: pd.Series) -> Any:
    """Take numbers by label as weights, and anything else as a list of names."""
    by_label = parts.dtype.kind == "f" or parts.index.dtype.kind not in "iu"
    return parts.to_dict() if by_label and parts.dtype.kind in "iuf" else parts.tolist()


def _is_pair(pair: Any) -> bool:
    return (
        isinstance(pair, list | tuple)
        and len(pair) == 2
        and isinstance(pair[1], (*_LISTS, Mapping, pd.Series))
    )


def _weighted(sums: NamedSums, given: list[Any]) -> NamedSums:
    if given.count(1) == len(given):
        return sums
    numbers = given
    if not all(issubclass(kind, Number) for kind in set(map(type, given))):
        numbers = [x if isinstance(x, Number) else np.nan for x in given]
    weights = np.array(numbers, dtype=float)
    if not np.isfinite(weights).all():
        entry = int(np.isfinite(weights).argmin())
        raise ValueError(
            f"`sums` has the weight {given[entry]!r} for {sums.describe(entry)}. A "
            "weight must be a finite number."
        )
    return replace(sums, weights=weights)


def _read_matrix(table: Any) -> tuple[pd.Index, pd.Index, sparse.csr_array]:
    """Return the names of the rows and columns of an S_df, and its numbers."""
    if hasattr(table, "to_csr"):
        # What hierarchicalforecast's `aggregate` returns with sparse_s=True.
        names = table.row_labels, table.col_labels
        rows, columns = (pd.Index(x.tolist(), dtype=object) for x in names)
        return rows, columns, sparse.csr_array(table.to_csr(), dtype=float, copy=True)
    labels = list(table.columns)
    if isinstance(table, pd.DataFrame):
        is_number = [dtype.kind in "iufb" for dtype in table.dtypes]
    else:
        is_number = [
            dtype.is_numeric() or str(dtype) == "Boolean" for dtype in table.dtypes
        ]
    ids = [x for x, number in zip(labels, is_number, strict=True) if not number]
    ids = ["unique_id"] if "unique_id" in labels else ids
    if len(ids) > 1 or not (ids or isinstance(table, pd.DataFrame)):
        raise ValueError(
            "A table in `sums` must be an S_df: one column of names, or an index of "
            f"them, and a column of numbers per bottom series. Its columns of text are "
            f"{ids}. Otherwise give pairs, such as {_EXAMPLE}."
        )
    rows = pd.Index((table[ids[0]] if ids else table.index).to_list(), dtype=object)
    labels = [x for x in labels if x not in ids]
    numbers = table[labels] if ids else table
    if isinstance(table, pd.DataFrame) and hasattr(numbers, "sparse"):
        matrix = numbers.sparse.to_coo()
    else:
        matrix = numbers.to_numpy()
        if matrix.dtype == object:
            matrix = pd.DataFrame(matrix).apply(pd.to_numeric, errors="coerce")
            matrix = matrix.to_numpy(dtype=float, na_value=np.nan)
    return rows, pd.Index(labels, dtype=object), sparse.csr_array(matrix, dtype=float)


def _of_matrix(
    rows: pd.Index, columns: pd.Index, matrix: sparse.csr_array
) -> NamedSums:
    for names in (rows, columns):
        if not names.is_unique:
            raise ValueError(
                f"The S_df in `sums` has {names[names.duplicated()][0]!r} twice. Keep "
                "one; to give a series several sums, write `sums` as pairs."
            )
    matrix.eliminate_zeros()
    own = columns.get_indexer(rows)
    if (own < 0).all():
        # polars, and a CSV file, have the names of columns as text.
        own = columns.astype(str).get_indexer(rows.astype(str))
        renamed = columns.to_numpy(copy=True)
        renamed[own[own >= 0]] = rows[own >= 0]
        columns = pd.Index(renamed, dtype=object)
    sizes, first = np.diff(matrix.indptr), matrix.indptr[:-1]
    if not sizes.all():
        raise ValueError(
            f"The S_df in `sums` has only zeros for {rows[sizes.argmin()]!r}. Drop "
            "that row."
        )
    is_sum = (sizes > 1) | (matrix.indices[first] != own) | (matrix.data[first] != 1)
    if not is_sum.any():
        raise ValueError("The S_df in `sums` has no totals. Give each one a row.")
    nested = nested_sums(matrix[np.flatnonzero(is_sum)])
    names = rows[is_sum].append(columns).to_numpy()
    sums = NamedSums(names[nested.parents], nested.sizes, names[nested.parts], None)
    return sums if nested.weights is None else _weighted(sums, nested.weights.tolist())
