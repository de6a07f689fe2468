"""The history, the exogenous data and the base models of one lower frequency."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

from ..._storage import stored
from ..._warnings import ReconciliationWarning, warn
from ...core._arrays import Bools, Floats, divide_or_zero
from ...core.covariance._residuals import Residuals
from ...core.temporal._cycle import Span
from ...frames._dataset import Dataset
from ...frames._exogenous import Exogenous
from ...frames._history import History
from ...models._base_models import BaseModels
from ...models._driver import declared_period
from ._cycles import Cycles, period_in_blocks
from ._forecasters import for_blocks


def renew(
    models: BaseModels,
    dataset: Dataset,
    exogenous: Exogenous | None,
    n_steps: int,
    refit: bool,
) -> None:
    """Fit models, or without ``refit`` update them if they can reach ``n_steps``."""
    steps = list(range(1, n_steps + 1))
    if refit or not models.is_fitted or 0 < _fixed_horizon(models) < n_steps:
        models.fit(dataset, X=exogenous, fh=steps or None)
    else:
        models.update(dataset, exogenous, update_params=False)


def first_steps(
    models: BaseModels, n_steps: int, future: Exogenous | None
) -> list[Floats]:
    """Return each column's forecasts of the steps from 1 to ``n_steps``."""
    asked = max(n_steps, _fixed_horizon(models))
    if future is not None:
        # Later rows only serve steps that are dropped again.
        future = future.on_dates(np.minimum(np.arange(asked), n_steps - 1))
    positions = len(models.dataset.times) + np.arange(asked)
    return [values[:, :n_steps] for values in models.forecasts(positions, future)]


def _fixed_horizon(models: BaseModels) -> int:
    """Return the steps that a forecaster was fitted for, if it knows no others."""
    if not models.forecaster.get_tag("requires-fh-in-fit"):
        return 0
    return len(models.steps or [])


@stored
class BlockModels:
    """A forecaster on the sums over blocks of one length.

    Attributes
    ----------
    given : the forecaster that the user chose for these blocks, if any.
    models : None while the history has no whole block.
    """

    def __init__(self, length: int, given: BaseForecaster | None) -> None:
        self.length, self.given = length, given
        self.models: BaseModels | None = None

    def renew(
        self,
        base: BaseModels,
        cycles: Cycles,
        exogenous: Exogenous | None,
        n_steps: int,
        refit: bool,
    ) -> bool:
        """Fit or update on the base models' history; tell if residuals changed."""
        length, blocks = self.length, cycles.whole_blocks(self.length)
        if not blocks:
            self.models = None
            return False
        dataset = block_sums(base, cycles, length)
        if exogenous is not None:
            first = int(cycles.positions(length, blocks)[0])
            exogenous = block_means([exogenous], first, length, len(blocks))
        n_blocks = len(cycles.ahead(n_steps).blocks(length)) if n_steps else 0
        with self._named():
            if self.models is None or refit:
                self.models = self._fitted(base, dataset, exogenous, n_blocks)
            else:
                renew(self.models, dataset, exogenous, n_blocks, refit=False)
        return self.models.has_new_residuals

    def residuals(
        self, dataset: Dataset, cycles: Cycles, of_base: list[Residuals]
    ) -> list[Residuals]:
        """Return each column's residuals, given those of the base frequency."""
        by_column = [np.full((dataset.structure.n_series, 1), np.nan) for _ in of_base]
        if self.models is not None:
            by_column = self.models.residuals()
        result = []
        for errors, history, finer in zip(
            by_column, dataset.histories, of_base, strict=True
        ):
            # Equal blocks, as of a product before its launch, are no proof of the next.
            by_chance = ~np.nan_to_num(errors).any(axis=1) & ~finer.exact
            errors[by_chance | too_young(history, cycles, self.length)] = np.nan
            errors[history.discontinued] = 0
            result.append(Residuals.of(errors, dataset.structure.hierarchy))
        return result

    def forecasts(
        self, cycles: Cycles, span: Span, exogenous: list[Exogenous]
    ) -> list[Floats] | None:
        """Return each column's forecasts of a span's blocks, given X up to its end."""
        blocks = span.blocks(self.length)
        if self.models is None or not blocks:
            return None
        future = None
        if exogenous:
            first = int(cycles.positions(self.length, blocks)[0])
            future = block_means(exogenous, first, self.length, len(blocks))
        with self._named():
            return first_steps(self.models, len(blocks), future)

    def _fitted(
        self, base: BaseModels, dataset: Dataset, X: Exogenous | None, n_blocks: int
    ) -> BaseModels:
        def fit(forecaster: BaseForecaster) -> BaseModels:
            models: BaseModels = base.clone().set_params(forecaster=forecaster)
            renew(models, dataset, X, n_blocks, refit=True)
            return models

        if self.given is not None:
            return fit(self.given.clone())
        season = dataset.calendar.seasonal_period
        try:
            return fit(for_blocks(base.forecaster, self.length, season))
        except (ValueError, TypeError) as error:
            # Its arguments work on the base frequency, so the user made no mistake.
            if base.on_error == "raise":
                raise
            warn(
                f"{type(base.forecaster).__name__} does not work at this frequency "
                f"({str(error)[:200]}), so the naive forecaster stands in. "
                + self._remedy
            )
        period = period_in_blocks(declared_period(base.forecaster), self.length)
        return fit(NaiveForecaster(sp=period))

    @property
    def _remedy(self) -> str:
        return f"To choose the forecaster, use temporal={{{self.length}: forecaster}}."

    @contextmanager
    def _named(self) -> Iterator[None]:
        """Say in warnings and errors which frequency they are about."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", ReconciliationWarning)
                yield
        except Exception as error:
            error.add_note(f"This concerns blocks of {self.length}. {self._remedy}")
            raise
        for warning in caught:
            warn(f"For blocks of {self.length}: {warning.message}", warning.category)


@stored
class BlockDataset(Dataset):
    """Sums over blocks, whose quirks were already reported for their periods."""

    def warn_of_quirks(self) -> None:
        pass


def block_sums(base: BaseModels, cycles: Cycles, length: int) -> Dataset:
    """Add up the whole blocks of a history that has some.

    A series that has none itself is marked as discontinued, which spares it a model.
    """
    dataset, blocks = base.dataset, cycles.whole_blocks(length)
    first = int(cycles.positions(length, blocks)[0])
    histories = []
    for column, history in enumerate(dataset.histories):
        by_block = _by_block(history.values, first, length, len(blocks))
        sums = by_block.sum(axis=2)
        # A leaf's first, incomplete block is left out of its totals too.
        incomplete = np.nansum(by_block, axis=2) * np.isnan(sums)
        sums -= raised_by(base, column, incomplete)
        bridged = _by_block(history.interpolated, first, length, len(blocks))
        unborn = np.isnan(sums[:, -1])
        sums[unborn] = 0
        histories.append(
            replace(
                history,
                values=sums,
                interpolated=bridged.mean(axis=2) > 0.5,
                discontinued=history.discontinued | unborn,
            )
        )
    structure = dataset.structure
    series = structure.series_of[: structure.n_given]
    given = [history.values[series] for history in histories]
    calendar = cycles.model_calendar(length)
    return BlockDataset(structure, calendar, dataset.layout, given, histories)


def raised_by(base: BaseModels, column: int, values: Floats) -> Floats | float:
    """Add up values of leaves, for each total that their launch made larger."""
    launched = base.histories[column].launched
    return 0.0 if launched is None else np.asarray(launched @ values)


def too_young(history: History, cycles: Cycles, length: int) -> Bools:
    """Mark the living series that have no whole block."""
    positions = cycles.positions(length, cycles.whole_blocks(length))
    if len(positions) == 0:
        return ~history.discontinued
    return np.asarray(
        np.isnan(history.values[:, positions[-1]]) & ~history.discontinued
    )


def block_means(
    parts: list[Exogenous], first: int, length: int, count: int
) -> Exogenous:
    """Join exogenous data in time, and average it over blocks from a position on.

    Columns without numbers take a block's last value.
    """
    present = _by_block(np.hstack([x.present for x in parts]), first, length, count)
    columns = []
    for pieces in zip(*(x.columns for x in parts), strict=True):
        values = _by_block(np.hstack(pieces), first, length, count)
        if values.dtype == object:
            columns.append(values[:, :, -1])
            continue
        known = present & pd.notna(values)
        means = divide_or_zero(
            np.where(known, values, 0).sum(axis=2), known.sum(axis=2)
        )
        columns.append(np.where(known.any(axis=2), means, np.nan))
    return replace(parts[0], columns=columns, present=np.asarray(present.any(axis=2)))


def _by_block(values: np.ndarray, first: int, length: int, count: int) -> np.ndarray:
    chosen = values[:, first : first + length * count]
    return chosen.reshape(len(values), count, length)
