"""Take sktime's ensembles apart, so that each member runs in its own quickest way."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import EnsembleForecaster, HierarchyEnsembleForecaster

from ..core._arrays import Floats
from ..frames._structure import Structure
from ..frames._table import long_index
from ._sktime_driver import as_text


def members_of(
    forecaster: BaseForecaster, structure: Structure
) -> tuple[list[BaseForecaster], Floats]:
    """Return the members of a forecaster, and their (members, series) shares.

    A forecaster that is no mean and no choice by level or node is its only member.
    """
    if type(forecaster) is EnsembleForecaster and forecaster.aggfunc == "mean":
        parts = [part for _, part in forecaster.clone().forecasters_]
        weights = np.ones(len(parts))
        if forecaster.weights is not None:
            weights = np.asarray(forecaster.weights, dtype=float)
        if (
            weights.shape != (len(parts),)
            or not (weights >= 0).all()
            or not any(weights)
        ):
            return [forecaster], np.ones((1, structure.n_series))
        shares = np.outer(weights / weights.sum(), np.ones(structure.n_series))
    elif type(forecaster) is HierarchyEnsembleForecaster:
        parts, shares = _chosen(forecaster, structure)
    else:
        return [forecaster], np.ones((1, structure.n_series))
    members, rows = [], []
    for part, share in zip(parts, shares, strict=True):
        inner, inner_shares = members_of(part, structure)
        members += inner
        rows.append(inner_shares * share)
    return members, np.vstack(rows)


class _Marker(BaseForecaster):
    """Stands in for a member, to show which series sktime gives to it."""

    _tags = {
        "y_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "requires-fh-in-fit": False,
    }

    def __init__(self, number: int) -> None:
        self.number = number
        super().__init__()

    def _fit(self, y: Any, X: Any, fh: Any) -> "_Marker":
        return self


def _chosen(
    ensemble: HierarchyEnsembleForecaster, structure: Structure
) -> tuple[list[BaseForecaster], Floats]:
    """Return the members of a choice by level or node, and mark the series of each."""
    given = ensemble.forecasters
    markers: Any
    if isinstance(given, BaseForecaster):
        parts, markers = [given], _Marker(0)
    else:
        parts = [part for _, part, _ in given]
        markers = [
            (name, _Marker(i), where) for i, (name, _, where) in enumerate(given)
        ]
    default = None if ensemble.default is None else _Marker(len(parts))
    parts += [] if default is None else [ensemble.default]
    keys = as_text(structure.keys.take(structure.main_rows()))
    y = pd.DataFrame(
        {"y": 1.0}, long_index(keys.sorted()[0], pd.RangeIndex(2, name="t"))
    )
    marked = HierarchyEnsembleForecaster(markers, ensemble.by, default).fit(y)
    shares, index = np.zeros((len(parts), len(keys))), keys.index()
    for marker, own in marked.fitted_list_:
        shares[marker.number, index.isin(own)] = 1
    if len(unclear := np.flatnonzero(shares.sum(axis=0) != 1)):
        raise ValueError(
            "HierarchyEnsembleForecaster has no forecaster, or several, for the series "
            f"{structure.describe(unclear)}. Name each once, or give it a `default`."
        )
    return parts, shares
