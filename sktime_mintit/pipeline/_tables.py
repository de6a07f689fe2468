"""The table of ``predict_table``."""

from typing import Any

import numpy as np
import pandas as pd

from ..forecasters._marginals import interval_columns
from ..frames._forms import Form
from ..frames._table import Frame


def flat_table(
    form: Form, base: Frame, points: Frame, bounds: Frame, coverage: list[float]
) -> Any:
    """Join frames of the same series and dates into one table of plain columns.

    ``bounds`` has sktime's columns of intervals, or is None if there is no coverage.
    """
    base, points = pd.DataFrame(base), pd.DataFrame(points)
    if len(base) < len(points):  # Rows with no value are absent.
        base = base.reindex(points.index)
    names = ["base", "forecast", *interval_columns(coverage)]
    parts = [x.to_numpy(dtype=float) for x in (base, points, bounds) if x is not None]
    values = np.concatenate([x.reshape(*points.shape, -1) for x in parts], axis=2)
    rows = points.index.repeat(points.shape[1]) if points.shape[1] > 1 else points.index
    table = pd.DataFrame(values.reshape(-1, len(names)), rows, names)
    if points.shape[1] > 1:
        table.insert(
            0, "variable", np.tile(points.columns.to_flat_index(), len(points))
        )
    return form.write_flat(table)
