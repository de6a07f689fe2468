"""A pipeline's steps: their names, their roles, and those around the reconciler."""

import copy
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sktime.datatypes import update_data
from sktime.registry import is_scitype
from sktime.transformations.compose import (
    MultiplexTransformer,
    OptionalPassthrough,
    TransformerPipeline,
)

from .._storage import stored
from .._warnings import warn
from ..core._arrays import Ints
from ..frames._dataset import Dataset
from ..frames._history import fill_totals
from ..frames._table import Frame, Table, has_series_keys
from ..models._sktime_driver import needs_whole_run

Steps: TypeAlias = list[tuple[str, Any]]


def steps_of(factor: Any) -> list[Any] | None:
    """Return the transformers in one operand of ``*``, or None for any other object."""
    if isinstance(factor, TransformerPipeline):
        return list(factor.steps)
    step = factor[1] if isinstance(factor, tuple) and len(factor) == 2 else factor
    return (
        [factor] if is_scitype(step, ["transformer", "transformer_tabular"]) else None
    )


def named(steps: list[Any]) -> Steps:
    """Name the steps of a product, so that a grid can say ``reconciler__cov``."""
    result, seen = [], Counter[str]()
    for step in steps:
        if isinstance(step, tuple):
            name, step = step
        else:
            roles = [x for x in ("reconciler", "forecaster") if is_scitype(step, x)]
            name = roles[0] if roles else type(step).__name__
        seen[name] += 1
        result.append((name if seen[name] == 1 else f"{name}_{seen[name]}", step))
    return result


def find_reconciler(steps: Steps) -> tuple[int, Any] | None:
    """Return the reconciler's index in ``steps`` and the reconciler, or None.

    One inside an OptionalPassthrough or a MultiplexTransformer is unwrapped.
    """
    found = []
    for place, (_, step) in enumerate(steps):
        while isinstance(step, OptionalPassthrough | MultiplexTransformer):
            step = step.transformer_
        if is_scitype(step, "reconciler"):
            found.append((place, step))
    if len(found) > 1:
        raise ValueError("`steps` has several reconcilers. Keep one.")
    if found and found[0][0] > forecaster_place(steps):
        raise ValueError(
            "A reconciler after the forecaster cannot give coherent forecasts. Put "
            "it first in `steps`, as in `reconciler * forecaster`."
        )
    return found[0] if found else None


def forecaster_place(steps: Steps) -> int:
    """Return where the forecaster is."""
    return next(i for i, (_, x) in enumerate(steps) if is_scitype(x, "forecaster"))


@stored
@dataclass(eq=False)
class OuterSteps:
    """The transformers that the pipeline runs itself, around all its models.

    For a hierarchy, ``before`` has those before the reconciler. For flat data, it has
    all before the forecaster. ``after`` has those after the forecaster.

    Attributes
    ----------
    history, exogenous : ``y`` and ``X`` so far, if a step may remember them.
    """

    before: Steps
    after: Steps
    history: Frame = None
    exogenous: Frame = None

    @property
    def acting_on_forecasts(self) -> list[str]:
        return [name for name, _ in self._inverted() + self.after]

    def fit(self, y: Frame, X: Frame, read: Callable[[Frame], Dataset] | None) -> Frame:
        """Fit the steps, and return the transformed ``y``.

        With ``read``, refuse a step under which totals stop being sums.
        """
        y, X = self._sorted(y), self._sorted(X)
        if self.needs_whole_run(has_X=False):
            self.history, self.exogenous = y.copy(), copy.copy(X)
        given, inverted = y, dict(self._inverted())
        for _, step in self.after:
            given = step.fit_transform(X=given, y=X)
        for name, step in self.before:
            if read is not None and name in inverted:
                _check_keeps_sums(name, step, y, read)
            y = step.fit_transform(X=y, y=X)
        return y

    def update(self, y: Frame, X: Frame, update_params: bool) -> Frame:
        """Update the steps with newer data, and return it transformed.

        sktime's ``Differencer`` ignores updates, and goes on undoing from the end of
        its fit. So each step is also fitted afresh to the whole history. If that one
        transforms it in the same way, it only remembers more, and replaces the old.
        """
        y, X = self._sorted(y), self._sorted(X)
        for _, step in self.after:
            step.update(X=y, y=X, update_params=update_params)
        if self.history is not None:
            self.history = update_data(self.history, y)
            self.exogenous = update_data(self.exogenous, X)
        elif self.needs_whole_run(has_X=True):
            warn(
                "This pipeline was stored by an earlier release, which kept no history "
                "for its Differencer, so forecasts after an update are wrong. Fit it "
                "again on all the data."
            )
        whole = self.history
        for place, (name, step) in enumerate(self.before):
            step.update(X=y, y=X, update_params=update_params)
            if whole is None or is_scitype(step, "reconciler"):
                y = step.transform(X=y, y=X)
                continue
            fresh = step.clone()
            refitted = fresh.fit_transform(X=whole, y=self.exogenous)
            whole = step.transform(X=whole, y=self.exogenous)
            if refitted.equals(whole):
                self.before[place] = name, fresh
            y = whole[whole.index.isin(y.index)]
        return y

    def steps_to_forecast(self, steps: Ints, X: Frame) -> Ints:
        """Return ``steps``, and all those before if a transformer needs them."""
        if not self.needs_whole_run(X is not None):
            return steps
        return np.union1d(steps, np.arange(1, steps.max() + 1))

    def finish(self, forecasts: Frame, X: Frame, cutoff: Any) -> Frame:
        """Undo the steps before the models, and apply those after them."""
        dates = forecasts.index.get_level_values(-1)
        result = self._undone(forecasts, X)
        if self.needs_whole_run(X is not None) and (dates <= cutoff).any():
            last = self._undone(forecasts[dates == dates.max()], X)
            if not last.equals(result.loc[last.index]):
                # An in-sample prediction builds on the history, not on its neighbour.
                parts = forecasts.groupby(pd.factorize(dates.where(dates <= cutoff))[0])
                result = pd.concat([self._undone(x, X) for _, x in parts])
                result = result.loc[forecasts.index]
        for _, step in self.after:
            result = step.transform(X=result, y=X)
        return result

    def warn_if_incoherent(self, forecasts: Frame, dataset: Dataset) -> None:
        if self.acting_on_forecasts and not _adds_up(forecasts, dataset):
            warn(
                f"The forecasts are not coherent: the steps {self.acting_on_forecasts} "
                f"act on them after the reconciler. {_MOVE_THEM}"
            )

    def refuse(self, what: str, error: type[Exception] = ValueError) -> None:
        """Raise an error if any step acts on the reconciled forecasts."""
        if names := self.acting_on_forecasts:
            raise error(
                f"{what} cannot be combined with the steps {names}, which act on the "
                f"forecasts after the reconciler. {_MOVE_THEM}"
            )

    def _sorted(self, data: Frame) -> Frame:
        """Sort a panel for the steps: sktime mixes up series that are out of order."""
        has_steps = bool(self.before or self.after)
        return data.sort_index() if has_steps and has_series_keys(data) else data

    def _undone(self, forecasts: Frame, X: Frame) -> Frame:
        for _, step in self._inverted()[::-1]:
            forecasts = step.inverse_transform(forecasts, X)
        return forecasts

    def _inverted(self) -> Steps:
        return [
            (name, step)
            for name, step in self.before
            if not step.get_tag("skip-inverse-transform", False, raise_error=False)
        ]

    def needs_whole_run(self, has_X: bool) -> bool:
        """Tell whether undoing a step at one date may need the dates before it."""
        steps = [x for _, x in self._inverted() if not is_scitype(x, "reconciler")]
        return any(needs_whole_run(step, has_X) for step in steps)


_MOVE_THEM = "Put those between the reconciler and the forecaster."


def _check_keeps_sums(
    name: str, step: Any, y: Frame, read: Callable[[Frame], Dataset]
) -> None:
    """Refuse a step before the reconciler under which totals stop being sums."""
    dataset = read(y)
    hierarchy = dataset.structure.hierarchy
    coherent = [hierarchy.sum_up(h.values.copy()) for h in dataset.histories]
    frame = dataset.with_totals(coherent, dataset.times)
    if _adds_up(frame, dataset) and not _adds_up(
        step.clone().fit_transform(frame), dataset
    ):
        raise ValueError(
            f"The step {name!r} comes before the reconciler and is not linear, so the "
            "forecasts would not add up once it is undone. Put it between the "
            "reconciler and the forecaster."
        )


def _adds_up(frame: Frame, dataset: Dataset) -> bool:
    """Tell whether a frame is coherent. Totals that it lacks count as their sums."""
    table, structure = Table(frame, "y"), dataset.structure
    series = structure.find(table.keys, "y")
    for place in range(len(table.layout.labels)):
        values = structure.by_series(table.wide(place), series)
        if not structure.hierarchy.adds_up(fill_totals(values, structure.hierarchy)):
            return False
    return True
