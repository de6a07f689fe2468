"""Find, fill in or refuse the missing values in the X of base models."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core._arrays import Bools
from ..frames._exogenous import Exogenous, Regressors
from ..frames._structure import Structure


def missing_cells(exogenous: Exogenous) -> Bools:
    """Mark the series and dates whose row of X has a NaN."""
    lacking = np.zeros(exogenous.present.shape, dtype=bool)
    for values in exogenous.columns:
        lacking |= pd.isna(values)
    return np.asarray(lacking & exogenous.present)


def bridged(exogenous: Exogenous) -> Exogenous:
    """Put the value before it in place of each NaN, or else the first one after."""
    columns = [
        Exogenous(exogenous.names[[i]], [values], pd.notna(values)).filled()[0]
        for i, values in enumerate(exogenous.columns)
    ]
    return replace(exogenous, columns=columns)


def require_values(
    exogenous: Exogenous,
    needed: Bools,
    structure: Structure,
    dates: pd.Index,
    used: Regressors | None = None,
) -> None:
    """Refuse a NaN in the needed cells of the used columns; by default, of any."""
    used = used or Regressors(list(exogenous.names), [None] * len(exogenous.names))
    used.require(exogenous, needed, structure, dates)
