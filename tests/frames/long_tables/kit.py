"""One problem as sktime frames and as long tables."""

import numpy as np
import pandas as pd

from sktime_mintit import AutoReconciler, reconcile
from tests.cases import SMALL, frame, random_inputs

NAMES = {"levels": ["region", "product"], "time": "date"}
MONTHS = pd.date_range("2022-11-01", periods=17, freq="MS")


def frames(keys=SMALL, seed=0, dates=MONTHS, levels=NAMES["levels"]):
    """Return forecasts for the last three dates, and residuals for the others."""
    errors, base = random_inputs(np.random.default_rng(seed), keys, len(dates) - 3)
    pair = frame(keys, base, times=dates[-3:]), frame(keys, errors, times=dates[:-3])
    return [data.rename_axis([*levels, "date"]) for data in pair]


def tables(**options):
    """Return long forecasts and residuals, and what their frames give.

    AutoReconciler weights recent dates, so it notices their order.
    """
    base, errors = frames(**options)
    expected = reconcile(base, AutoReconciler(), errors)["y"].to_numpy()
    return base.reset_index(), errors.reset_index(), expected


def solve(base, errors=None, **options):
    return reconcile(base, AutoReconciler(), errors, **{**NAMES, **options})


def relabel(table, old, new):
    names = [name for name in table.columns if name not in ("date", "y")]
    return table.assign(
        **{n: table[n].astype(object).mask(table[n] == old, new) for n in names}
    )
