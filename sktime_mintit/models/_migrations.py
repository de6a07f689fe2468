"""How the base models of earlier formats are opened."""

from types import SimpleNamespace

import numpy as np

from .._storage import Fields, migration, retired
from ..frames.calendar._calendar import Calendar
from ._like_for_like import LikeForLike
from ._one_step import BACKTEST, IN_SAMPLE
from ._sktime_driver import SktimeDriver

retired("FittedGroups", "Fitted")


@migration("ModelSet", 1)
def _model_set_from_format_1(fields: Fields) -> Fields:
    """Format 1 held sktime forecasters, and did not say which residuals they gave."""
    driver = SktimeDriver(fields.pop("forecaster"), fields.pop("pooled"))
    groups = []
    for rows, fit in fields.pop("groups"):
        order = np.argsort(rows)
        forecasts = None if fit.forecasts is None else fit.forecasts[order]
        fit = SimpleNamespace(model=fit.model, forecasts=forecasts, advanced=0)
        groups.append((rows[order], fit))
    times, steps = fields["panel"].times, fields.pop("steps")
    return fields | {
        "models": SimpleNamespace(
            driver=driver, steps=steps, groups=groups, follows=None
        ),
        "calendar": Calendar(times),
        "view": None if times.dtype == fields["times"].dtype else 0,
        "kind": IN_SAMPLE if driver.has_in_sample else BACKTEST,
    }


@migration("ModelSet", 2)
def _model_set_from_format_2(fields: Fields) -> Fields:
    """Format 2 kept the models in a holder of their own, and each in another."""
    old, n_series = fields.pop("models"), len(fields["fitted"])
    ages = np.zeros(n_series, dtype=int)
    planned = np.full((n_series, len(old.steps or [])), np.nan)
    for rows, fit in old.groups:
        ages[rows] = fit.advanced
        if fit.forecasts is not None:
            planned[rows] = fit.forecasts
    return fields | {
        "driver": old.driver,
        "steps": old.steps,
        "follows": old.follows,
        "groups": [(rows, fit.model) for rows, fit in old.groups],
        "ages": ages,
        "planned": planned,
        "regressors": None,
        "serves": np.ones(n_series, dtype=bool),
    }


@migration("BaseModels", 2)
def _base_models_from_format_2(fields: Fields) -> Fields:
    """Format 2 modelled the real totals, and goes on doing so until the next fit."""
    if "models" not in fields:
        return fields
    histories = [LikeForLike(x.values) for x in fields["dataset"].histories]
    shares = np.ones((1, len(histories[0].values)))
    return fields | {"histories": histories, "shares": shares, "n_fitted": None}
