"""Checks of labels: two spellings of one, a total that is not marked, and row ids."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._warnings import LabelWarning, warn
from ..core._arrays import Bools, Floats, Ints, pack
from ._keys import TOTAL, Keys, position
from ._table import Table, key_runs, run_lengths, run_starts, small

# A series is compared with the sum of its siblings on this many last dates. It may
# differ by the first share if it is that sum, and by the second if it forecasts it.
N_DATES, ROUND_OFF, NEAR = 24, 0.002, 0.15

_INVISIBLE = re.compile(r"[\s\u200b-\u200d\ufeff]+")
_TOTAL_WORD = (
    r"(?:(?:grand|sub)[ _-]?)?totals?|totale|totaal|all|overall|sum|summe|gesamt"
    r"|insgesamt|aggregated?|ensemble"
)
_ONLY_A_TOTAL = re.compile(rf"[\W_]*(?:{_TOTAL_WORD})[\W_]*|\s*\*+\s*")
_BESIDE_A_TOTAL = re.compile(rf"(?<![^\W_])(?:{_TOTAL_WORD})(?![^\W_])")
_SOME_TOTAL = re.compile(r"tota|all|sum|gesamt|aggregate|ensemble|\*")


def folded(label: Hashable) -> str:
    """Return what all spellings of a label have in common."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return _INVISIBLE.sub("", unicodedata.normalize("NFKC", str(label))).casefold()


def respelling(wanted: Iterable[Hashable], labels: Iterable[Hashable]) -> str:
    """Return a sentence on a label that is only spelled otherwise, or nothing."""
    labels = set(labels)
    spellings = {folded(label): label for label in labels}
    for label in wanted:
        if label not in labels and (near := spellings.get(folded(label))) is not None:
            return f" It has {near!r} for {label!r}, {_how(near, label)}."
    return ""


def respelled_keys(wanted: Keys, keys: Keys) -> str:
    """Like `respelling`, for the labels of some series."""
    mine, theirs = ([x for level in k.levels for x in level] for k in (wanted, keys))
    return respelling(mine, theirs)


def marked(
    codes: Ints, labels: pd.Index, marks: Sequence[Hashable], argument: str
) -> tuple[Ints, pd.Index]:
    """Write the marks of totals as ``TOTAL``, and empty labels as nulls."""
    names = labels.tolist()
    bare = [x.strip() if isinstance(x, str) else x for x in names]
    totals = {TOTAL, *(x.strip() if isinstance(x, str) else x for x in marks)}
    special = [i for i, x in enumerate(bare) if x in totals or x == ""]
    others = (
        [x for x, plain in zip(names, bare, strict=True) if plain not in totals]
        if marks
        else []
    )
    if marks and _may_clash([*others, *marks]) and (hint := respelling(marks, others)):
        raise ValueError(
            f"Column {labels.name!r} of `{argument}` does not spell its totals as "
            f"`total` does.{hint} Spell them alike."
        )
    if [names[i] for i in special] in ([], [TOTAL]):
        return codes, labels
    ordinary = np.ones(len(names) + 1, dtype=bool)
    ordinary[[*special, -1]] = False
    labels = labels[ordinary[:-1]]
    renumber = np.where(ordinary, np.cumsum(ordinary) - 1, -1)
    if written := [i for i in special if bare[i] != ""]:
        renumber[written] = len(labels)
        labels = with_total(labels)
    return small(renumber)[codes], labels


def with_total(level: pd.Index) -> pd.Index:
    if position(level, TOTAL) >= 0:
        return level
    labels = np.append(level.to_numpy(dtype=object), np.array([TOTAL], dtype=object))
    return pd.Index(labels, dtype=object, name=level.name)


def check_spellings(index: pd.MultiIndex, argument: str, strict: bool = False) -> None:
    """Refuse two spellings that split a series, and warn of any others.

    Spellings under different parents, or that each have a row for the same date, may
    really be different series. ``strict`` also refuses those that split a family, and
    takes 1 and "1" for two spellings, as they are in a table read from files.
    """
    for i, level in enumerate(index.levels[:-1]):
        labels = level.tolist() if level.dtype.kind in "OU" else []
        if not _may_clash(labels if strict else _texts(level) + [TOTAL]):
            continue
        runs, starts = key_runs(index)
        used = np.unique(runs.codes[i][runs.codes[i] >= 0])
        used = used[
            np.array([strict or isinstance(labels[j], str) for j in used], bool)
        ]
        same = np.full(len(labels) + 1, -1)
        plain = np.array([folded(labels[j]) for j in used], dtype=object)
        same[used] = pd.factorize(plain)[0]
        if same.max() + 1 == len(used):
            continue
        involved = np.append(np.bincount(same[used]) > 1, False)[same[runs.codes[i]]]
        lengths = run_lengths(starts, len(index))
        spelled = runs.codes[:, involved] + 1
        merged = spelled.copy()
        merged[i] = same[spelled[i] - 1]
        dates = index.codes[-1][np.repeat(involved, lengths)].astype(np.intp) + 1
        cells = pack([np.repeat(pack(merged), lengths[involved]), dates])
        by_row = np.repeat(spelled[i], lengths[involved])
        apart = same[by_row[_varies(cells, by_row)] - 1]
        owner = pack(merged[: i + 1] if strict else merged)
        split = _varies(owner, spelled[i]) & ~np.isin(merged[i], apart)
        clash = merged[i][split.argmax()]
        one, other = (labels[j] for j in np.flatnonzero(same == clash)[:2])
        problem = (
            f"{_level_name(level, i)} of `{argument}` has both {one!r} and {other!r}, "
            f"{_how(one, other)}."
        )
        if split.any():
            raise ValueError(f"{problem} Spell them alike, or name them apart.")
        warn(f"{problem} They count as different labels.", LabelWarning)


def refuse_row_ids(table: Table) -> None:
    """Refuse keys that change from date to date, so that no series has a history."""
    (n_series, n_dates), n_rows = table.shape, len(table.frame)
    if n_dates >= 4 and n_series >= 20 and 2 * n_series > n_rows:
        i = int(np.argmax([len(np.unique(codes)) for codes in table.keys.codes]))
        raise ValueError(
            f"{_level_name(table.keys.levels[i], i)} of `{table.argument}` has a new "
            f"label on nearly every row, as an id does: {n_rows:,} rows make "
            f"{n_series:,} series by {n_dates:,} dates. Drop it from the levels, and "
            "sum the rows that then share a series and a date."
        )


def unmarked_total(
    table: Table, is_long: bool, loosely: bool = False, has_none: bool = False
) -> str:
    """Return sentences on a label that seems to be a total, or "" if none does.

    A level of an index that has "__total" is not suspected for its words; a column of a
    long table is. ``loosely`` suspects any label with a word such as "all" in it.
    ``has_none`` says that totals are expected and none is marked, so any hint counts.
    """
    label: Hashable | None = _total_by_name(table.keys, is_long, loosely)
    why = ""
    if label is None and table.is_numeric(0):
        label, why = (
            _total_by_value(table, has_none),
            ", as it is about the sum of its siblings",
        )
    if label is None:
        return ""
    return (
        f"The label {label!r} in `{table.argument}` looks like a total{why}, but "
        f"counts as an ordinary series. If it is one, write it as {TOTAL!r}, or pass "
        f"total={label!r} to `add_totals` or `reconcile`; that also takes a list."
    )


def nested_paths(keys: Keys) -> tuple[str, str] | None:
    """Return two labels such as "north/tea" and "north", of a lone level."""
    if len(keys.levels) > 1 or keys.levels[0].dtype.kind not in "OU":
        return None
    labels = [label for label in keys.levels[0].tolist() if isinstance(label, str)]
    paths = [label for label in labels if "/" in label]
    known = set(labels) if paths else set()
    pairs = ((path, path.rpartition("/")[0]) for path in paths)
    return next((pair for pair in pairs if pair[1] in known), None)


def _total_by_name(keys: Keys, is_long: bool, loosely: bool) -> str | None:
    """Return a label such as "Total" or "(all)", or "North total" beside "North"."""
    for level, codes in zip(keys.levels, keys.codes, strict=True):
        total = position(level, TOTAL)
        has_total = total >= 0 and bool((codes == total).any())
        if (has_total and not is_long) or len(level) <= 1 + (total >= 0):
            continue
        texts = _texts(level)
        if not _SOME_TOTAL.search(" ".join(texts).lower()):
            continue
        known = {x.strip().lower() for other in keys.levels for x in _texts(other)}
        for text in texts:
            plain = text.strip().lower()
            rest, n_words = _BESIDE_A_TOTAL.subn("", plain)
            is_beside = (loosely and not has_total) or rest.strip(" _-:()") in known
            is_like = _ONLY_A_TOTAL.fullmatch(plain) or (n_words and is_beside)
            if is_like and (codes == level.get_loc(text)).any():
                return text
    return None


def _texts(level: pd.Index) -> list[str]:
    labels = level.tolist() if level.dtype.kind in "OU" else []
    return [x for x in labels if isinstance(x, str) and x != TOTAL]


def _total_by_value(table: Table, has_none: bool) -> Hashable | None:
    """Return the label of a branch that is the sum of its siblings."""
    codes = table.keys.canonical()
    # One tree will do, so crossed totals are left out.
    rows = np.flatnonzero(~((codes[:-1] == 0) & (codes[1:] != 0)).any(axis=0))
    # Rows that fill little of their table, as corrections do, have no sums to compare.
    if len(rows) < 3 or 20 * len(table.frame) < len(table.keys) * len(table.times):
        return None
    rows = rows[np.argsort(pack(codes.take(rows, axis=1)), kind="stable")]
    values = table.wide(0)[:, -N_DATES:]
    if not np.isfinite(values).all():
        values = np.where(np.isfinite(values), values, 0)
    # Sums over the dates clear most tables, at a fraction of the cost.
    sizes = (values @ np.ones(values.shape[1]))[rows, None]
    if _sum_of_siblings(codes, rows, sizes, True) is None:
        return None
    if (found := _sum_of_siblings(codes, rows, values[rows], has_none)) is None:
        return None
    level, row = divmod(found, codes.shape[1])
    labels: list[Hashable] = [*table.keys.levels[level].tolist(), None]
    return labels[table.keys.codes[level, row]]


def _sum_of_siblings(
    codes: Ints, rows: Ints, values: Floats, if_near: bool
) -> int | None:
    """Climb a tree of sorted rows, and return a suspect as a flat position in codes.

    Being near the sum of its siblings may be chance. So unless ``if_near``, a branch
    must equal it, or be the only one without children, or be left out of the nearest
    given total above it.
    """
    # For each branch: whether it has a given total and children, one of the suspects
    # in it, and the sum of them all.
    is_family, suspect = np.zeros(len(rows), dtype=bool), np.full(len(rows), -1)
    doubled: np.ndarray = np.zeros(len(rows))
    for level in reversed(range(len(codes))):
        *above, own = codes[: level + 1].take(rows, axis=1)
        starts = run_starts(above) if level else np.zeros(1, dtype=np.intp)
        family = np.repeat(np.arange(len(starts)), run_lengths(starts, len(rows)))
        given, has_total = values[starts], own[starts] == 0
        values[starts[has_total]] = 0
        sums, sizes = np.add.reduceat(values, starts), values.sum(axis=1)
        parts, n_children = sums.sum(axis=1), np.bincount(family, sizes != 0)
        near = np.flatnonzero(_is_near(sizes, parts[family] - sizes, NEAR))
        near = near[n_children[family[near]] > 2]
        found = []
        if len(near):
            rest = sums[family[near]] - values[near]
            misses = np.abs(values[near] - rest).sum(axis=1) / np.abs(rest).sum(axis=1)
            equal, near = near[misses <= ROUND_OFF], near[misses <= NEAR]
            suspect[near] = level * codes.shape[1] + rows[near]
            doubled[near] = sizes[near]
            n_lone = (n_children - np.bincount(family, is_family))[family[near]]
            is_odd = ~is_family[near] & (n_lone == 1) & ~has_total[family[near]]
            found += suspect[near[if_near | is_odd]].tolist()
            for i in equal[:100]:
                if _is_no_accident(values[i], values[family == family[i]]):
                    found.append(suspect[i])
        suspect = np.maximum.reduceat(suspect, starts)
        doubled = np.bincount(family, doubled)
        if doubled.any():
            totals = given.sum(axis=1)
            is_left_out = _is_near(totals, parts - doubled, NEAR) & has_total
            found += suspect[is_left_out & ~_is_near(totals, parts, 2 * NEAR)].tolist()
        if found:
            return int(found[0])
        doubled[has_total], suspect[has_total] = 0, -1
        values, rows = np.where(has_total[:, None], given, sums), rows[starts]
        is_family = has_total & (n_children > 0)
    return None


def _is_near(values: Floats, others: Floats, share: float) -> Bools:
    return np.asarray(np.abs(values - others) < share * np.abs(others))


def _is_no_accident(total: Floats, family: Floats) -> bool:
    """Tell a sum from an equality of a few small counts, or of shares such as 1:2:3."""
    varies = len(np.unique(total[total != 0])) > 2
    return varies and bool(
        np.linalg.matrix_rank(family / np.abs(total).max(), 1e-3) > 1
    )


def _level_name(level: pd.Index, place: int) -> str:
    return f"Level {place}" if level.name is None else f"Column {level.name!r}"


def _may_clash(labels: Sequence[Hashable]) -> bool:
    """Fold many plain labels at once, which is far quicker than one by one."""
    try:
        text = "\0".join(labels)  # type: ignore[arg-type]
    except TypeError:
        return True
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    elif (plain := "".join(text.split())) == text and (
        text.islower() or text.isupper()
    ):
        return False
    else:
        text = plain
    return len(set(text.casefold().split("\0"))) < len(labels)


def _varies(groups: Ints, values: Ints) -> np.ndarray:
    """Mark the items of groups that have more than one value."""
    return np.asarray(pd.Series(values).groupby(groups).transform("nunique") > 1)


def _how(one: Hashable, other: Hashable) -> str:
    if not isinstance(one, str) or not isinstance(other, str):
        return "of which one is a number and the other is text"
    if _INVISIBLE.sub("", one).casefold() == _INVISIBLE.sub("", other).casefold():
        return "which differ only by case or spaces"
    return f"which are two Unicode forms of one text, {one!a} and {other!a}"
