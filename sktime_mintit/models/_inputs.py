"""What a forecaster is shown of a hierarchy: the values, the dates and X."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._warnings import MissingValueWarning, warn
from ..core._arrays import Bools
from ..core._missing import has_equal_values, is_constant
from ..frames._dataset import Dataset
from ..frames._exogenous import Exogenous, Regressors
from ..frames.calendar._calendar import Calendar
from ._driver import Driver, Panel
from ._fitting import works_on
from ._jobs import Runner
from ._like_for_like import LikeForLike
from ._sktime_driver import SktimeDriver


class ModelInputs:
    """One column of a dataset, made into the `Panel` that a driver needs.

    Every array has a row for each series. ``serves`` marks the series to forecast (by
    default all), and ``restated`` has the values to fit (by default the real ones).

    Attributes
    ----------
    history, exogenous : the real values, and X as it was given.
    view : which of the calendar's ways of writing dates the models see; None for the
        user's own.
    regressors : how X becomes numbers, for a model that reads the raw history.
    """

    def __init__(
        self,
        driver: Driver,
        dataset: Dataset,
        column: int,
        exogenous: Exogenous | None,
        runner: Runner,
        restated: LikeForLike | None,
        serves: Bools | None,
    ) -> None:
        self.driver, self.column = driver, column
        self.view: int | None = None if driver.reads_raw else 0
        self.regressors = None
        if driver.reads_raw and exogenous is not None:
            self.regressors = Regressors.of(exogenous)
        self._take_data(dataset, exogenous, restated, serves)
        if isinstance(driver, SktimeDriver):
            self._choose_view(dataset.calendar.for_models(), runner)
        self._bridge_exogenous(runner)

    @property
    def _name(self) -> str:
        return type(self.driver.forecaster).__name__

    @cached_property
    def _has_equal_values(self) -> Bools:
        return has_equal_values(self.panel.values)

    @cached_property
    def _constant(self) -> Bools:
        return is_constant(self.panel.values)

    @property
    def _repeats_last(self) -> Bools:
        """Mark the series that forecast their last value, whatever their model says."""
        return self._constant if self.driver.reads_raw else self._has_equal_values

    @property
    def _idle(self) -> Bools:
        """Mark the series that get no forecast from these models."""
        return np.asarray(self.history.discontinued | ~self.serves)

    def _modelled(self) -> Bools:
        """Mark the series that are fitted. A model of the raw history gets them all."""
        return self.serves.copy() if self.driver.reads_raw else ~self._idle

    def _take_data(
        self,
        dataset: Dataset,
        exogenous: Exogenous | None,
        restated: LikeForLike | None,
        serves: Bools | None,
    ) -> None:
        self.structure = structure = dataset.structure
        self.history = history = dataset.histories[self.column]
        self.serves = np.ones(structure.n_series, bool) if serves is None else serves
        self.times, self.calendar = dataset.times, dataset.calendar
        self.exogenous, restated = exogenous, restated or LikeForLike(history.values)
        if self.view is not None:
            self.calendar = self.calendar.for_models()[self.view]
        if exogenous is not None:
            needed = ~np.isnan(history.values) & ~history.interpolated
            needed[self._idle | history.unreported] = False
            exogenous.require(needed, structure, self.times)
        self.panel = Panel(
            restated.values,
            self.calendar.times,
            dataset.layout.labels[self.column],
            structure.keys.take(structure.main_rows()),
            self._encoded(exogenous),
        )
        if self.driver.reads_raw:
            missing = history.interpolated | history.discontinued[:, None]
            hierarchy = structure.hierarchy
            self.panel = replace(
                self.panel,
                missing=missing if missing.any() else None,
                dates=self.calendar.datetimes(np.arange(len(self.times))),
                hierarchy=hierarchy if hierarchy.n_families else None,
                left_out=restated.young_leaves,
            )
        for name in ("_has_equal_values", "_constant"):
            vars(self).pop(name, None)

    def _choose_view(self, views: list[Calendar], runner: Runner) -> None:
        """Take the first way of writing the dates on which the forecaster works."""
        for number, view in enumerate(views if len(views) > 1 else []):
            panel = replace(self.panel, times=view.times)
            exogenous = panel.exogenous and panel.exogenous.bridged()
            if works_on(self.driver, replace(panel, exogenous=exogenous), runner):
                self.view, self.calendar, self.panel = number, view, panel
                return

    def _encoded(self, exogenous: Exogenous | None) -> Exogenous | None:
        if exogenous is None or self.regressors is None:
            return exogenous
        arrays = self.regressors.arrays(exogenous, self.structure)
        return Exogenous(pd.Index(self.regressors.names), arrays, exogenous.present)

    def _bridge_exogenous(self, runner: Runner) -> None:
        """Fill in the NaN of past X, unless the forecaster shows that it takes them."""
        exogenous = self.exogenous
        if exogenous is None or self.driver.reads_raw:
            return
        lacking = np.logical_or.reduce([pd.isna(x) for x in exogenous.columns])
        lacking &= exogenous.present & ~self._idle[:, None]
        rows = np.flatnonzero(lacking.any(axis=1))
        if not len(rows) or works_on(self.driver, self.panel.take(rows), runner):
            return
        self.panel = replace(self.panel, exogenous=(exogenous := exogenous.bridged()))
        exogenous.require_values(lacking, self.structure, self.times)
        warn(
            f"`X` has missing values (NaN) for series {self.structure.describe(rows)}, "
            f"which {self._name} cannot use. Each was replaced by the value before it, "
            "or else by the first one after. If a blank means none, use fillna.",
            MissingValueWarning,
        )

    def _refuse_nan(self, future: Exogenous, series: Bools, steps: list[int]) -> None:
        """Raise if X has a NaN for one of some series and steps."""
        needed = np.zeros(future.present.shape, dtype=bool)
        needed[:, np.subtract(steps, 1)] = series[:, None]
        dates = self.calendar.dates_ahead(future.present.shape[1])
        used = None if self.regressors is None else self.regressors.columns
        future.require_values(needed & future.present, self.structure, dates, used)
