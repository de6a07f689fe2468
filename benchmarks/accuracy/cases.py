"""The base forecasts of each cell, real or simulated, as sktime frames."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from benchmarks.accuracy.base_forecasts import folds, to_long
from benchmarks.accuracy.cells import HORIZON, N_TUNING_REPETITIONS, Cell
from benchmarks.accuracy.methods import Case
from benchmarks.real_data import load
from sktime_mintit.study import _base_forecasts as study
from sktime_mintit.study._scenarios import draw, to_frame

_load_once = cache(load)


def real_cases(cell: Cell, data: Path, store: Path) -> Iterator[Case]:
    for fold in folds(_load_once(cell.data_set, data), cell, store):
        tables = fold.train, fold.actuals, fold.forecasts, fold.residuals
        yield Case(*map(to_long, tables))


def simulated_cases(cell: Cell, store: Path) -> Iterator[Case]:
    scenario, seed = cell.data_set, 1
    study_cell = study.Cell(scenario, cell.model, cell.window, seed)
    folder = study.cell_folder(store, study_cell)
    first = N_TUNING_REPETITIONS
    for repetition in range(first, first + cell.n_origins):
        base = study.load_or_fit(study_cell, repetition, folder)
        n_train = base.residuals.shape[1]
        train = draw(scenario, cell.window, seed, repetition)[:, :n_train]
        yield Case(
            to_frame(scenario, train),
            to_frame(scenario, base.actuals[:, :HORIZON], n_train),
            to_frame(scenario, base.forecasts[:, :HORIZON], n_train),
            to_frame(scenario, base.residuals),
        )
