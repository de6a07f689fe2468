"""Tell forecasts from the other columns of a table, and find each one's residuals."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._warnings import warn
from ...core._arrays import Floats
from .._labels import respelling
from .._table import NUMERIC, Table
from ._columns import encode

_SAMPLE = 256
_SIGN = r"[-+\u2212\u2013(']?"
_UNIT = r"(?:[$€£¥₹%]|usd|eur|gbp|chf)?"
_DIGITS = (
    r"(?:\d{1,3}(?:[,.'\u2019 ]\d{2,3})*[,.'\u2019 ]\d{3}|\d+)(?:[.,]\d*)?|[.,]\d+"
)
_NUMBER = re.compile(
    rf"{_SIGN} ?{_UNIT} ?{_SIGN}(?:{_DIGITS})(?:e[-+]?\d+)? ?{_UNIT}[-)]?", re.I
)
_BOUND = re.compile(
    r"(?:^|[\W_]+)(?:"
    r"(?:lo|hi|low|high|lower|upper|lwr|upr|lb|ub|lcl|ucl)"
    r"(?:[\W_]*(?:bound|limit|ci|pi))?(?:[\W_]*[\d.]+%?)?"
    r"|(?:quantile|percentile|ql|ci|pi)(?:[\W_]*[\d.]+%?)?"
    r"|[pq][-_]?(?:0?\.\d+|\d[05](?:\.\d)?|0[1-9]|99|[09][27]\.?5)|0\.\d+|[\d.]+%"
    r")\W*$|^(?:lower|upper)[\W_]+",
    re.I,
)


def read_numbers(
    columns: Mapping[Hashable, pd.Series],
    argument: str,
    wanted: Sequence[Hashable],
) -> dict[Hashable, Floats]:
    """Return the columns that hold numbers, and object to numbers stored as text.

    If all the ``wanted`` columns are there, no other is looked at.
    """
    if wanted and all(name in columns for name in wanted):
        columns = {name: columns[name] for name in wanted}
    numbers = {}
    texts: list[Hashable] = []
    for name, column in columns.items():
        if not _is_numeric(column):
            texts += [name] if column.dtype.kind in "OU" else []
        # pandas gives this name to the row numbers that to_csv writes.
        elif name != "Unnamed: 0":
            values = _floats(column)
            if name in wanted or not (np.isnan(values[0]) and np.isnan(values).all()):
                numbers[name] = values
    for name in texts:
        may_be_codes = bool(numbers) and name not in wanted
        _check_text(columns[name], f"Column {name!r} of `{argument}`", may_be_codes)
    if not numbers:
        raise ValueError(
            f"`{argument}` has no column of numbers besides its labels and dates. Its "
            f"other columns are {list(columns)}."
        )
    return numbers


def _is_numeric(column: pd.Series) -> bool:
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in NUMERIC - {"boolean"}
    return column.dtype.kind in "iuf" or str(column.dtype).startswith("decimal")


def _floats(column: pd.Series) -> Floats:
    if column.dtype == np.float64:
        return np.asarray(column.to_numpy())
    return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))


def _check_text(column: pd.Series, where: str, may_be_codes: bool) -> None:
    n_rows = len(column)
    rows = np.random.default_rng(0).choice(n_rows, min(n_rows, _SAMPLE), replace=False)
    sample = _texts(column.iloc[rows])
    numbers = [text for text in sample if _is_number(text)]
    if not numbers or 2 * len(numbers) < len(sample):
        return
    # Beside real numbers, these are likely codes, such as a version or a postcode.
    if may_be_codes and len(numbers) == len(sample):
        if len(numbers) == 1 or any(re.match(r"0\d", text) for text in numbers):
            return
        if all(text.isdecimal() for text in numbers):
            warn(
                f"{where} has numbers stored as text, such as {numbers[0]!r}, and is "
                "left as it is. To make it add up, convert it with pd.to_numeric."
            )
            return
    texts = pd.Series(_texts(column), dtype=object)
    odd = texts[pd.to_numeric(texts, errors="coerce").isna()].tolist()
    example = next(
        (text for text in odd if not _is_number(text)), [*odd, numbers[0]][0]
    )
    raise ValueError(
        f"{where} has numbers stored as text, such as {example!r}. Convert it with "
        "pd.to_numeric, or read the file with `thousands`, `decimal` or `na_values`. "
        "Drop the column if it should not add up."
    )


def _texts(column: pd.Series) -> list[str]:
    try:
        labels = encode(column)[1]
    except (TypeError, NotImplementedError):
        return []  # Lists and the like.
    if labels.dtype.kind not in "OU":
        return []
    return [text for label in labels if (text := str(label)).strip()]


def _is_number(text: str) -> bool:
    return _NUMBER.fullmatch(" ".join(text.split())) is not None


def date_columns(table: Table) -> list[Hashable]:
    """Return the columns that, unlike the others, depend on the date alone.

    A year or a horizon does. Zeros and ones do not count, as they may well be summed.
    """
    labels, found = table.layout.labels, []
    if len(labels) == 1 or len(table.keys) == 1:
        return []
    numeric = [place for place in range(len(labels)) if table.is_numeric(place)]
    for place in numeric:
        wide = table.wide(place)
        # Two series settle it for nearly every column.
        if (np.abs(wide[0] - wide[-1]) > 0).any():
            continue
        low, high = np.fmin.reduce(wide), np.fmax.reduce(wide)
        is_shared = (~np.isnan(wide)).sum(axis=0).max() > 1 and not (low < high).any()
        if is_shared and not np.isin(np.nan_to_num(low), [0, 1]).all():
            found.append(labels[place])
    return found if len(found) < len(numeric) else []


def bounded(label: Hashable) -> str | None:
    """Return the name of the forecast that a column seems to bound, which may be ''."""
    if isinstance(label, tuple):
        label = " ".join(map(str, label))
    match = _BOUND.search(text := re.sub(r"(?<=[a-z])(?=Lo|Hi|Up)", " ", str(label)))
    return None if match is None else text[: match.start()] + text[match.end() :]


def warn_of_bounds(labels: Sequence[Hashable]) -> None:
    """Warn of the columns that look like interval bounds."""
    if bounds := [label for label in labels if bounded(label) is not None]:
        warn(
            f"The columns {bounds} look like interval bounds. They were made to add up "
            "like any other, but quantiles do not add, so they lose their coverage. "
            "Drop them, or name them like 'ETS-lo-80' and pass `coverage`."
        )


def residual_columns(
    forecasts: Sequence[Hashable], residuals: Sequence[Hashable], argument: str
) -> list[int]:
    """Return the place among the residuals' columns of each column of forecasts.

    A lone column serves all. A bound with no column of its own has its forecast's.
    """
    if len(residuals) == 1:
        return [0] * len(forecasts)
    names = [x if x in residuals else bounded(x) or x for x in forecasts]
    pairs = zip(forecasts, names, strict=True)
    if absent := [label for label, name in pairs if name not in residuals]:
        raise ValueError(
            f"`{argument}` lacks the columns {absent}.{respelling(absent, residuals)} "
            f"It needs each of {list(forecasts)}, or one column for all. Drop the "
            "columns of `forecasts` that are no forecasts."
        )
    return [residuals.index(name) for name in names]
