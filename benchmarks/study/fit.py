"""Fit the base models of every cell of the simulation study.

Cells advance in step, so a run that is stopped has the same share of each.
"""

import argparse
from pathlib import Path

from joblib import Parallel, delayed
from tqdm import tqdm

from benchmarks.study.cells import CELLS, aim
from sktime_mintit.study._base_forecasts import cell_folder, load_or_fit
from sktime_mintit.study._models import MODELS
from sktime_mintit.study._scenarios import SCENARIOS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path, help="folder for the base forecasts")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--reps", type=int, help="per cell, in place of its aim")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()

    folders = {
        cell: cell_folder(args.store, cell)
        for cell in CELLS
        if cell.model in args.models and cell.scenario in args.scenarios
    }
    tasks = sorted(
        (repetition / aim(cell), cell, repetition)
        for cell, folder in folders.items()
        for repetition in range(args.reps or aim(cell))
        if not (folder / f"{repetition}.npz").exists()
    )
    fits = Parallel(args.jobs, return_as="generator")(
        delayed(load_or_fit)(cell, repetition, folders[cell])
        for _, cell, repetition in tasks
    )
    for _ in tqdm(fits, total=len(tasks), unit="rep"):
        pass


if __name__ == "__main__":
    main()
