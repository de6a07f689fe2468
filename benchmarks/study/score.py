"""Reconcile and score every stored repetition of the simulation study."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from benchmarks.study.cells import CELLS, n_stored
from sktime_mintit.study._base_forecasts import Cell, cell_folder, load_or_fit
from sktime_mintit.study._scenarios import series_names
from sktime_mintit.study._scoring import (
    METHODS,
    jackknife_error,
    level_names,
    level_rmse,
    rmse_changes,
    squared_errors,
)

# Paired differences are far more precise than two standard errors would suggest.
CONTRASTS = {
    "g_minus_MinT": ("MinTit_g", "MinT"),
    "l_minus_g": ("MinTit_l", "MinTit_g"),
}
COLUMNS = [*METHODS, *CONTRASTS]


def unpooled_changes(
    errors: np.ndarray, depths: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `rmse_changes`, but take square roots within each repetition."""
    rmse = level_rmse(errors, depths)
    total = rmse.sum(axis=0, keepdims=True)
    estimate, left_out = (
        100 * (r[:, 1:] / r[:, :1] - 1) for r in (total, total - rmse)
    )
    return estimate[0], left_out


def extend(changes: np.ndarray) -> np.ndarray:
    """Append the contrasts to the methods, and their mean to the horizons."""
    by_method = dict(zip(METHODS, np.moveaxis(changes, -3, 0), strict=True))
    contrasts = [by_method[a] - by_method[b] for a, b in CONTRASTS.values()]
    changes = np.stack([*by_method.values(), *contrasts], axis=-3)
    return np.concatenate([changes, changes.mean(axis=-2, keepdims=True)], axis=-2)


def tabulate(cell: Cell, errors: np.ndarray, unpooled: bool) -> pd.DataFrame:
    depths = [len(name) for name in series_names(cell.scenario)]
    measure = unpooled_changes if unpooled else rmse_changes
    estimate, left_out = map(extend, measure(errors, depths))
    horizons = ["1" if h == 1 else f"1:{h}" for h in cell.horizons]
    rows = pd.MultiIndex.from_product(
        [
            *(
                [label]
                for label in (cell.scenario, cell.model, cell.length, len(errors))
            ),
            [*horizons, "all"],
            level_names(depths),
        ],
        names=["scenario", "model", "T", "reps", "horizon", "level"],
    )
    values = np.concatenate([estimate, jackknife_error(left_out)])
    columns = [*COLUMNS, *(f"{column}_se" for column in COLUMNS)]
    table = pd.DataFrame(values.reshape(len(columns), -1).T, rows, columns)
    base = level_rmse(errors[:, 0].mean(axis=0), depths)
    table["base_rmse"] = np.vstack([base, base.mean(axis=0)]).ravel()
    return table.query("horizon == 'all' or level == 'average'")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "store", type=Path, help="folder that benchmarks.study.fit has filled"
    )
    parser.add_argument("out", type=Path, help="CSV file to write")
    parser.add_argument(
        "--unpooled",
        type=Path,
        help="a second CSV file, with square roots taken within each repetition",
    )
    args = parser.parse_args()

    errors = {}
    for cell in tqdm(CELLS, unit="cell"):
        folder = cell_folder(args.store, cell)
        bases = (load_or_fit(cell, rep, folder) for rep in range(n_stored(folder)))
        scored = [squared_errors(cell, base) for base in bases]
        if len(scored) > 1:
            errors[cell] = np.array(scored)
    if not errors:
        parser.error(
            f"{args.store} has no repetitions: run benchmarks.study.fit first."
        )
    for path, unpooled in ((args.out, False), (args.unpooled, True)):
        if path:
            tables = [tabulate(cell, e, unpooled) for cell, e in errors.items()]
            pd.concat(tables).to_csv(path, float_format="%.2f")


if __name__ == "__main__":
    main()
