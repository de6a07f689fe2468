"""Match the names in ``sums`` with the series of a one-level panel."""

import weakref
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ..._warnings import LabelWarning, warn
from ...core._arrays import Ints
from ...core.structure._sums import CycleError, Sums, read_sums
from .._keys import TOTAL, Keys, position
from .._structure import Structure
from ._sums import NamedSums

# Looking for misspellings compares each of some names with all others.
MOST_COMPARISONS = 100_000
# The latest lookup in each living index, by its id. Hashing 100,000 names takes as long
# as reconciling them, and people try one method after another on the same forecasts.
_LATEST: dict[int, tuple[list[object], Ints]] = {}


@dataclass(frozen=True, eq=False)
class Matched:
    """The stated sums, with each name replaced by its row in ``keys``.

    The first ``n_given`` keys are the data's. The rest are parents that it lacks.
    """

    keys: Keys
    n_given: int
    sums: Sums

    @classmethod
    def of(
        cls, sums: Any, keys: Keys, argument: str, *, add_parents: bool = False
    ) -> "Matched":
        """Find each name among the keys. ``add_parents`` adds the parents not there."""
        if len(keys.levels) != 1:
            raise ValueError(
                f"With `sums`, each series has one name, but `{argument}` has "
                f"{len(keys.levels)} index levels besides time. Join them into one, or "
                "leave out `sums` if the levels say how the series add up."
            )
        named, n_given = NamedSums.of(sums), len(keys)
        given = keys
        wanted = np.concatenate([named.parents, named.parts])
        rows = _rows_of(keys, wanted)
        parents, parts = np.split(rows, [len(named.parents)])
        if add_parents and (parents < 0).any():
            absent = pd.Index(
                named.parents[parents < 0], dtype=object, tupleize_cols=False
            ).unique()
            found = absent.get_indexer(
                pd.Index(wanted[rows < 0], dtype=object, tupleize_cols=False)
            )
            rows[rows < 0] = np.where(found < 0, -1, n_given + found)
            keys = _with_names(keys, absent)
        if (rows < 0).any():
            raise _unknown(pd.unique(wanted[rows < 0]), _names(given), argument)
        matched = Sums(len(keys), parents, named.sizes, parts, named.weights)
        _check_parts(matched, named)
        if named.weights is not None and not named.weights.all():
            matched = _without_zeros(matched, named)
        result = cls(keys, n_given, matched)
        result._check_strays(rows, argument)
        return result

    def structure(self) -> Structure:
        """Return the hierarchy that the sums make."""
        try:
            hierarchy, series, depths = read_sums(self.sums, self.n_given, self._ranks)
        except CycleError as error:
            raise ValueError(
                f"`sums` has a cycle through {self.keys.describe(error.args[0])}, so "
                "that each is its own part. Drop or correct one of those sums."
            ) from None
        return Structure(self.keys, self.n_given, hierarchy, series, depths)

    def _ranks(self) -> Ints:
        return np.argsort(self.keys.sorted()[1])

    def _check_strays(self, rows: Ints, argument: str) -> None:
        """Catch a misspelt parent, which would otherwise pass for an absent one."""
        absent = np.arange(self.n_given, len(self.keys))
        if not len(absent) and position(self.keys.levels[0], TOTAL) < 0:
            return
        names = _names(self.keys)
        stray = np.setdiff1d(np.arange(self.n_given), rows)
        if len(stray) and (len(absent) or TOTAL in names[stray].tolist()):
            unknown = f", and the unknown parents {self.keys.describe(absent)}"
            raise ValueError(
                f"`sums` has no sum with the series {self.keys.describe(stray)} of "
                f"`{argument}`{unknown * bool(len(absent))}. Correct the names, or "
                "drop the series that are in no sum."
            )
        tops = names[np.setdiff1d(absent, self.sums.parts)]
        given = np.unique(self.sums.parents[self.sums.parents < self.n_given])
        for name, like in _lookalikes(tops, names[given]).items():
            warn(
                f"`sums` has the parent {name!r}, which `{argument}` lacks, so it is "
                f"summed from its parts. If {like!r} was meant, correct the name.",
                LabelWarning,
            )


def relate(sums: Any, keys: Keys, argument: str) -> Structure:
    """Return how training data adds up, by its keys or ``sums``, with all totals."""
    if sums is None:
        return Structure.with_totals(keys, argument)
    return Matched.of(sums, keys, argument, add_parents=True).structure()


def among(sums: Any, keys: Keys) -> NamedSums:
    """Return the sums without the parts that have no series yet."""
    named = NamedSums.of(sums)
    while len(named.parts):
        kept = (_rows_of(keys, named.parts) >= 0) | pd.Index(
            named.parts, dtype=object
        ).isin(named.parents)
        if kept.all():
            break
        named = named.only(kept)
    return named


def _rows_of(keys: Keys, names: np.ndarray) -> Ints:
    """Return the row of each name, or -1."""
    level, listed = keys.levels[0], names.tolist()
    try:
        latest = _LATEST.get(id(level))
        if latest is None or latest[0] != listed:
            codes = _codes(level, names)
            if latest is None:
                weakref.finalize(level, _LATEST.pop, id(level), None)
            latest = _LATEST[id(level)] = listed, codes
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"`sums` must name each series by one label ({error}). Give each sum its "
            "own pair."
        ) from None
    row = np.full(len(level) + 1, -1)
    row[keys.codes[0]] = np.arange(len(keys))
    row[-1] = -1
    return row[latest[1]]


def _codes(level: pd.Index, names: np.ndarray) -> Ints:
    is_arrow = getattr(level.dtype, "storage", None) == "pyarrow"
    if (
        is_arrow
        and level.dtype.kind in "OU"
        and not level.hasnans
        and pd.api.types.infer_dtype(names, skipna=False) == "string"
    ):
        # Arrow hashes its own strings, with no Python object for each.
        codes = level.append(pd.Index(names, dtype=level.dtype)).factorize()[0]
        return np.where(codes < len(level), codes, -1)[len(level) :]
    wanted = pd.Index(names, dtype=object, copy=False, tupleize_cols=False)
    return np.asarray(level.astype(object, copy=False).get_indexer(wanted))


def _names(keys: Keys) -> np.ndarray:
    labels, codes = keys.levels[0].to_numpy(dtype=object), keys.codes[0]
    return (labels if codes.min() >= 0 else np.append(labels, np.nan))[codes]


def _with_names(keys: Keys, names: pd.Index) -> Keys:
    level = keys.levels[0]
    labels = [*level.tolist(), *names[~names.isin(level)].tolist()]
    extended = pd.Index(labels, name=level.name, tupleize_cols=False)
    if isinstance(level, pd.CategoricalIndex):
        known = level.categories
        categories = known.append(extended[~extended.isin(known)])
        extended = pd.CategoricalIndex(
            extended, categories, level.ordered, name=level.name
        )
    return Keys([extended], np.append(keys.codes, extended.get_indexer(names))[None])


def _check_parts(sums: Sums, named: NamedSums) -> None:
    own = sums.parts == np.repeat(sums.parents, sums.sizes)
    if own.any():
        raise ValueError(
            f"`sums` has {named.describe(int(own.argmax()))}, but no series can be its "
            "own part. Remove it from its parts."
        )
    if np.bincount(sums.parts).max(initial=0) > 1:
        twice = pd.Index(sums.sum_of * sums.n_rows + sums.parts).duplicated()
        if twice.any():
            raise ValueError(
                f"`sums` has {named.describe(int(twice.argmax()))} twice. List it "
                "once; to count it twice, give it the weight 2."
            )


def _without_zeros(sums: Sums, named: NamedSums) -> Sums:
    assert sums.weights is not None
    kept = sums.weights != 0
    sizes = np.bincount(sums.sum_of[kept], minlength=len(sums.sizes))
    if not sizes.all():
        raise ValueError(
            f"`sums` gives all parts of {named.parents[sizes.argmin()]!r} the weight "
            "0. Correct or drop that sum."
        )
    return replace(
        sums, sizes=sizes, parts=sums.parts[kept], weights=sums.weights[kept]
    )


def _lookalikes(wanted: np.ndarray, names: np.ndarray) -> dict[Any, Any]:
    """Return the name that each wanted one may be a misspelling of."""
    plain = {str(name).strip().casefold(): name for name in names}
    found = {}
    for name in wanted[: MOST_COMPARISONS // max(len(names), 1)]:
        if close := get_close_matches(str(name).strip().casefold(), plain, 1, 0.8):
            found[name] = plain[close[0]]
    return found


def _unknown(unknown: np.ndarray, names: np.ndarray, argument: str) -> ValueError:
    shown = unknown[:8]
    more = f" and {len(unknown) - 8:,} more" if len(unknown) > 8 else ""
    hints = [f" For {a!r}, it has {b!r}." for a, b in _lookalikes(shown, names).items()]
    return ValueError(
        f"`sums` has the unknown names {', '.join(map(repr, shown))}{more}, which are "
        f"no series of `{argument}`.{''.join(hints[:2])} Correct the names, or add "
        "those series."
    )
