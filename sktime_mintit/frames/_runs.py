"""Runs of rows with one key: sorted data is read once per series, not once per row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core._arrays import Ints, chunks, pack
from ._keys import Keys


def run_starts(key_codes: Sequence[Ints]) -> Ints:
    """Return the rows whose key differs from that of the row before."""
    starts = [np.zeros(1, dtype=np.intp)]
    for block in chunks(len(key_codes[0]) - 1, 1, 1 << 18):
        following = slice(block.start + 1, block.stop + 1)
        changes = key_codes[0][block] != key_codes[0][following]
        for codes in key_codes[1:]:
            changes |= codes[block] != codes[following]
        starts.append(changes.nonzero()[0] + following.start)
    return np.concatenate(starts)


def run_lengths(starts: Ints, n_rows: int) -> Ints:
    """Return the number of rows in each run."""
    return np.concatenate([starts[1:], [n_rows]]) - starts


def small(codes: Ints) -> Ints:
    """Return codes in the smallest type that pandas would keep them in."""
    return codes.astype(np.min_scalar_type(-2 - int(codes.max(initial=0))), copy=False)


def distinct_keys(runs: Keys) -> tuple[Keys, Ints | None]:
    """Return the distinct keys, and which each run has; None if no key comes twice."""
    packed = pack(row + 1 for row in runs.codes)
    ordered = np.sort(packed)
    if not (ordered[1:] == ordered[:-1]).any():
        return runs, None
    series, distinct = pd.factorize(packed)
    some_run = np.empty(len(distinct), dtype=np.intp)
    some_run[series] = np.arange(len(series))
    return runs.take(some_run), series


def same_dates(time_codes: Ints, shared: Ints, lengths: Ints) -> bool:
    """Tell whether every series has the dates of the first."""
    if shared.min() < 0 or (lengths != len(shared)).any():
        return False
    return bool((time_codes[len(shared) :] == time_codes[: -len(shared)]).all())


def sorted_times(level: pd.Index, codes: Ints, argument: str) -> tuple[pd.Index, Ints]:
    """Return the dates in use, in order, and the place among them of each code."""
    is_used = np.zeros(len(level), dtype=bool)
    is_used[codes] = True
    used = np.flatnonzero(is_used)
    try:
        used = used[level[used].argsort()]
    except TypeError:
        raise ValueError(
            f"The last index level of `{argument}` mixes kinds of date. Convert it "
            "with pd.to_datetime."
        ) from None
    rank = np.zeros(len(level), dtype=np.intp)
    rank[used] = np.arange(len(used))
    return level[used], rank
