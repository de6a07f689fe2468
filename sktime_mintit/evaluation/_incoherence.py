"""Measure how far each family is from adding up."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core._arrays import Ints, divide_or_zero
from ..frames._structure import Structure
from ..frames._table import Frame
from ..frames.sums._named import Matched
from ._levels import read_series


def incoherence(forecasts: Frame, sums: Any = None) -> pd.DataFrame:
    """Tabulate how far each total is from the sum of its children, worst first.

    A gap is the parent minus that sum. Dates on which a member of the family has no
    value are left out. A total that can be split in several ways, as in a crossed
    hierarchy, is split along its leftmost ``"__total"``.

    Parameters
    ----------
    forecasts : pd.DataFrame or pd.Series
        Forecasts or data of the bottom series and their totals.
    sums : list of pairs or DataFrame, optional
        How the series add up, as for a reconciler. Each sum gets a row, redundant ones
        too, and its parts count with their weights.

    Returns
    -------
    pd.DataFrame
        A row per family and column of ``forecasts``, indexed by the parent's key.

        - ``column``: the column of ``forecasts``.
        - ``n_children``: the number of children.
        - ``mean_gap``: the mean gap over dates, with its sign.
        - ``max_gap``: the largest absolute gap.
        - ``percent``: the absolute gaps, in percent of the family's size. That is the
          parent's absolute value, or the sum of its children's if that is larger.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_mintit.evaluation import incoherence
    >>> index = pd.MultiIndex.from_product([["__total", "tea", "wine"], [2025]])
    >>> incoherence(pd.Series([20.0, 9.0, 6.0], index, name="sales"))
            column  n_children  mean_gap  max_gap  percent
    __total  sales           2       5.0      5.0     25.0
    """
    table = read_series(forecasts, "forecasts", sums)
    if sums is None:
        parents, children = _families(Structure.of(table.keys, "forecasts"))
    else:
        matched = Matched.of(sums, table.keys, "forecasts").sums
        parents, children = matched.parents, matched.matrix()
    if not len(parents):
        raise ValueError(
            "`forecasts` has no totals, so there is nothing to add up. Give it the "
            "totals' own forecasts too, labelled '__total', or name them in `sums`."
        )
    parts = []
    for place, label in enumerate(table.layout.labels):
        values = table.wide(place)
        table.refuse(np.isinf(values), "an infinite value", "Replace it.")
        gaps = pd.DataFrame(values[parents] - children @ values)
        sizes = np.maximum(np.abs(values[parents]), abs(children) @ np.abs(values))
        share = divide_or_zero(gaps.abs().sum(axis=1), np.nansum(sizes, axis=1))
        part = {
            "column": [label] * len(parents),
            "n_children": np.diff(children.indptr),
            "mean_gap": gaps.mean(axis=1),
            "max_gap": gaps.abs().max(axis=1),
            "percent": np.where(gaps.count(axis=1) > 0, 100 * share, np.nan),
        }
        parts.append(pd.DataFrame(part).set_axis(table.keys.take(parents).index()))
    result = pd.concat(parts)
    return result.iloc[np.argsort(-result["percent"].to_numpy(), kind="stable")]


def _families(structure: Structure) -> tuple[Ints, sparse.csr_array]:
    """Return the rows that are parents, and the matrix that sums their children.

    A parent and its only child are one series, yet their rows can differ.
    """
    hierarchy, series = structure.hierarchy, structure.series_of
    rows = np.lexsort((structure.depths(), series))
    same = series[rows[1:]] == series[rows[:-1]]
    topmost, lowest = rows[np.append(True, ~same)], rows[np.append(~same, True)]
    above = lowest[hierarchy.parents[hierarchy.edge_family]]
    above = np.concatenate([above, rows[:-1][same]])
    below = np.concatenate([topmost[hierarchy.children], rows[1:][same]])
    parents, family = np.unique(above, return_inverse=True)
    shape = len(parents), len(series)
    return parents, sparse.csr_array((np.ones(len(below)), (family, below)), shape)
