"""How the paper's Algorithm 1 behaves in the study, and its parameter counts."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from benchmarks.study.cells import CELLS, n_stored
from sktime_mintit import MinTitReconciler, ReconciliationWarning, reconcile
from sktime_mintit.study._base_forecasts import cell_folder, load_or_fit
from sktime_mintit.study._scenarios import to_frame


def count_sweeps(
    forecasts: pd.DataFrame, residuals: pd.DataFrame
) -> list[dict[str, Any]]:
    """Run the literal algorithm, and compare it with the package's default."""
    records = []
    for cov in ("global", "local"):
        default = MinTitReconciler(cov=cov, missing="complete")
        literal = default.clone().set_params(solver="iterative", stabilize=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReconciliationWarning)
            swept = reconcile(forecasts, literal.fit_residuals(residuals)).to_numpy()
            limit = reconcile(forecasts, default.fit_residuals(residuals)).to_numpy()
        damped = len(default.damped_families_) > 0
        gap = np.abs(swept - limit).max() / np.abs(limit).max()
        records.append(
            {
                "cov": cov,
                "sweeps": literal.n_iter_ if literal.converged_ else np.nan,
                "failed": not literal.converged_,
                "damped": damped,
                "gap": gap if literal.converged_ and not damped else np.nan,
            }
        )
    return records


def summarize_sweeps(records: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    return records.groupby(by, sort=False).agg(
        runs=("failed", "size"),
        median_sweeps=("sweeps", "median"),
        p95_sweeps=("sweeps", lambda sweeps: sweeps.quantile(0.95)),
        not_converged=("failed", "sum"),
        damped=("damped", "sum"),
        largest_gap=("gap", "max"),
    )


def parameter_counts(width: int, depth: int) -> tuple[int, int, int]:
    """Count covariances in a full tree: MinT's, MinTit's as the paper does, and all.

    The paper counts a family's children only; its parent adds a row to each block.
    """
    n_families = (width**depth - 1) // (width - 1)
    n_series = n_families + width**depth
    return (
        n_series * (n_series + 1) // 2,
        n_families * width * (width + 1) // 2,
        n_families * (width + 1) * (width + 2) // 2,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "store", type=Path, help="folder that benchmarks.study.fit has filled"
    )
    parser.add_argument("--reps", type=int, default=100, help="at most, per cell")
    args = parser.parse_args()

    records = []
    for cell in tqdm(CELLS, unit="cell"):
        folder = cell_folder(args.store, cell)
        for repetition in range(min(args.reps, n_stored(folder))):
            base = load_or_fit(cell, repetition, folder)
            forecasts = to_frame(cell.scenario, base.forecasts, base.residuals.shape[1])
            found = count_sweeps(forecasts, to_frame(cell.scenario, base.residuals))
            records += [cell._asdict() | record for record in found]
    if not records:
        parser.error(
            f"{args.store} has no repetitions: run benchmarks.study.fit first."
        )
    for by in ("scenario", "model"):
        print(summarize_sweeps(pd.DataFrame(records), [by, "cov"]).to_string())
    print("width, depth, MinT, MinTit as in the paper, MinTit with parents")
    for width in (2, 3):
        for depth in range(2, 7):
            print(width, depth, *parameter_counts(width, depth), sep=", ")


if __name__ == "__main__":
    main()
