"""Read the frames of several frequencies into arrays, and build the results."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from .._warnings import warn
from ..core._arrays import Floats, Ints
from ..core.covariance._residuals import Residuals
from ..frames._bounds import immutable_rows
from ..frames._inputs import read_forecasts, read_residuals
from ..frames._keys import TOTAL
from ..frames._structure import Structure
from ..frames._table import Frame, Table
from ..frames._wide import Wide, as_panel
from ..frames.calendar._calendar import as_times
from ..frames.long_tables._total_marks import unmarked_total
from ..frames.temporal._dates import check_line_up, checked_lengths, period_starts
from ..frames.temporal._single import as_panel_of_one, is_single, refuse_immutable
from ..frames.temporal._targets import check_by_length, read_targets
from ._base import BaseReconciler


class TemporalInputs:
    """The arguments of ``reconcile_temporal``, checked against each other.

    Attributes
    ----------
    unit : the caller's shortest block. Lengths here are counted in those.
    residuals, fixed : by length, and then by column.
    """

    def __init__(
        self,
        forecasts: Mapping[int, Frame],
        reconciler: BaseReconciler,
        residuals: Mapping[int, Frame] | None,
        fixed: Mapping[int, Frame] | None,
    ) -> None:
        check_by_length(forecasts, "forecasts", None)
        lengths = checked_lengths(forecasts, "forecasts")
        self.unit = unit = lengths[0]
        if any(length % unit for length in lengths):
            raise ValueError(
                f"The blocks of `forecasts`, {lengths}, are not made of the shortest. "
                "Add the forecasts of single periods, under the key 1."
            )
        self._given = forecasts
        self._has_sums = reconciler.sums is not None
        self._tables = self._read(forecasts, "forecasts")
        shortest = self._tables[unit]
        self.layout = shortest.layout
        if is_single(forecasts[unit]) and not self._has_sums:
            refuse_immutable(reconciler.immutable)
            self.structure = Structure.unrelated(shortest.keys)
        else:
            self.structure = reconciler._structure(shortest.keys, shortest.argument)
        if not self._has_sums and (label := unmarked_total(shortest.keys, False, True)):
            warn(
                f"The label {label!r} in `forecasts` looks like a total, but counts as "
                f"an ordinary series. If it is a total, rename it to {TOTAL!r}."
            )
        self.pins = immutable_rows(reconciler.immutable, self.structure)
        self._rows = {k: self._rows_of(table) for k, table in self._tables.items()}

        self.fixed: dict[int, list[Floats]] = {}
        if len(lengths) > 1 or fixed is not None:
            timeline = check_line_up(self._tables, "forecasts")
        if fixed is not None:
            check_by_length(fixed, "fixed", lengths)
            for length, table in self._read(fixed, "fixed").items():
                self.fixed[length // unit] = read_targets(
                    table,
                    self.structure,
                    self.layout,
                    timeline,
                    length,
                    self._tables[length].times,
                    drop_outside=False,
                )
        self.residuals = self._residuals(residuals, reconciler, lengths)

    def forecasts(self, column: int) -> dict[int, Floats]:
        """Return one column's (series, blocks) forecasts of each length."""
        return {
            length // self.unit: read_forecasts(
                table,
                self.layout.positions_in(table.layout, table.argument)[column],
                self.structure,
                self._rows[length],
                self.pins[:0],
                self.pins,
            )
            for length, table in self._tables.items()
        }

    def like_forecasts(self, columns: list[dict[int, Floats]]) -> dict[int, Frame]:
        """Give each column's results the form of the caller's frames."""
        frames = {}
        for length, table in self._tables.items():
            given, series = self._given[length], self.structure.series_of
            places = table.layout.positions_in(self.layout, f"forecasts[{self.unit}]")
            frame = table.like_input(
                [
                    columns[place][length // self.unit][series[self._rows[length]]]
                    for place in places
                ]
            )
            if self._has_sums and (wide := Wide.of(given)):
                frame = wide.restore(frame).reindex(given.index)
            frames[length] = frame.set_axis(given.index.view())
        return frames

    def _read(self, frames: Mapping[int, Frame], argument: str) -> dict[int, Table]:
        tables = {}
        for length, frame in frames.items():
            name = f"{argument}[{length}]"
            panel = as_panel(frame, name) if self._has_sums else as_panel_of_one(frame)
            tables[length] = Table(panel, name)
            if not self._has_sums and is_single(frame) != is_single(
                self._given[self.unit]
            ):
                raise ValueError(
                    f"`{name}` and `forecasts[{self.unit}]` have different index "
                    "levels. Give all frames the same levels, with time as the last."
                )
        return tables

    def _rows_of(self, table: Table) -> Ints:
        rows = self.structure.keys.find(table.keys, table.argument)
        if (rows < 0).any():
            raise ValueError(
                f"`{table.argument}` has the series "
                f"{table.keys.describe(np.flatnonzero(rows < 0))}, which "
                f"`forecasts[{self.unit}]` lacks. Give every frequency the same series."
            )
        return rows

    def _residuals(
        self,
        frames: Mapping[int, Frame] | None,
        reconciler: BaseReconciler,
        lengths: list[int],
    ) -> dict[int, list[Residuals]]:
        structure = self.structure
        if frames is None and not reconciler._needs_residuals:
            ones = Residuals.of(np.ones((structure.n_series, 1)), structure.hierarchy)
            return {k // self.unit: [ones] * len(self.layout.labels) for k in lengths}
        frames = {} if frames is None else frames
        check_by_length(frames, "residuals", None)
        if absent := [length for length in lengths if length not in frames]:
            raise ValueError(
                f"{type(reconciler).__name__} needs `residuals` for blocks of {absent}"
                ": actual minus fitted, in a dict like `forecasts`. Pass them, or use "
                "WLSStructural without residuals."
            )
        tables = self._read({length: frames[length] for length in lengths}, "residuals")
        _check_spacing(tables)
        result = {}
        for length, table in tables.items():
            try:
                errors = read_residuals(table, structure, self.layout)
            except ValueError as error:
                raise ValueError(f"For blocks of {length}: {error}") from None
            result[length // self.unit] = errors
        return result


def _check_spacing(tables: dict[int, Table]) -> None:
    """Refuse residuals under the wrong key, as far as their dates show it."""
    steps = []
    for table in tables.values():
        dates = as_times(table.times, table.argument)
        if len(dates) > 2 and isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex):
            starts = period_starts(dates)
            steps.append((table.argument, (starts[1:] - starts[:-1]).min()))
    for (shorter, short_step), (longer, long_step) in pairwise(steps):
        if long_step <= short_step:
            raise ValueError(
                f"The dates of `{longer}` are no further apart than those of "
                f"`{shorter}`. Give each block length the residuals of its own model."
            )
