"""The paper's case study protocol, on 124 monthly series of US employment."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from benchmarks.case_study_models import load_or_roll
from benchmarks.real_data import load_whole
from benchmarks.study.sweeps import count_sweeps, summarize_sweeps
from sktime_mintit.frames._keys import TOTAL
from sktime_mintit.study._models import MODELS
from sktime_mintit.study._scoring import (
    METHODS,
    apply_methods,
    jackknife_error,
    level_names,
    level_rmse,
    rmse_changes,
)


def load(folder: Path) -> pd.DataFrame:
    """Read the hierarchy as a table of series by months."""
    return load_whole("us_employment", folder)["value"].unstack().sort_index(axis=1)


def to_frame(values: np.ndarray, keys: pd.MultiIndex, dates: pd.Index) -> pd.DataFrame:
    rows = np.repeat(np.arange(len(keys)), len(dates))
    index = pd.MultiIndex(
        [*keys.levels, dates],
        [*keys[rows].codes, np.tile(np.arange(len(dates)), len(keys))],
        names=[*keys.names, "date"],
    )
    return pd.DataFrame({"value": values.ravel()}, index)


def evaluate(
    y: pd.DataFrame, model: str, n_origins: int, refit_every: int, store: Path
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the changes in RMSE by level, and how the sweeps went at each origin."""
    rolled = [
        load_or_roll(store, model, series, n_origins, refit_every)
        for series in tqdm(y.to_numpy(), f"{model} fits")
    ]
    forecasts, residuals = (
        np.stack(part, axis=1) for part in zip(*rolled, strict=True)
    )
    paths = [tuple(label for label in key if label != TOTAL) for key in y.index]
    parents = {path[:-1] for path in paths}
    is_leaf = np.array([path not in parents for path in paths])

    errors, sweeps = [], []
    for origin in tqdm(range(n_origins), f"{model} origins"):
        stop = y.shape[1] - n_origins + origin
        base = to_frame(forecasts[origin], y.index, y.columns[[stop]])
        history = to_frame(residuals[origin, :, :stop], y.index, y.columns[:stop])
        stacked = apply_methods(base, history, is_leaf)
        errors.append((stacked - y.iloc[:, stop].to_numpy()) ** 2)
        sweeps += count_sweeps(base, history)

    depths = [len(path) for path in paths]
    change, left_out = rmse_changes(np.array(errors), depths)
    base_rmse = level_rmse(np.mean(errors, axis=0)[0], depths)
    table = pd.DataFrame(
        {
            "rmse_change_pct": change.ravel(),
            "se": jackknife_error(left_out).ravel(),
            "base_rmse": np.tile(base_rmse, len(METHODS)),
        },
        pd.MultiIndex.from_product(
            [[model], METHODS, level_names(depths)], names=["model", "method", "level"]
        ),
    )
    return table.reset_index(), pd.DataFrame(sweeps).assign(model=model)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="folder with us_employment_{series,edges}.csv")
    add("--store", type=Path, required=True, help="folder for the base forecasts")
    add("--out", type=Path, help="CSV file to write")
    add("--models", nargs="+", choices=MODELS, default=MODELS)
    add("--origins", type=int, default=68)
    add("--refit-every", type=int, default=24, help="months between estimations")
    args = parser.parse_args()
    if min(args.origins, args.refit_every) < 1:
        parser.error("--origins and --refit-every must be 1 or more.")

    y = load(args.data)
    if args.origins > (most := y.count(axis=1).min() - 36):
        parser.error(f"--origins can be at most {most}, to leave three years to fit.")
    results = [
        evaluate(y, model, args.origins, args.refit_every, args.store)
        for model in args.models
    ]
    table, sweeps = (pd.concat(part) for part in zip(*results, strict=True))
    if args.out:
        table.to_csv(args.out, index=False, float_format="%.2f")
    wide = table.pivot_table(
        "rmse_change_pct", ["model", "level"], "method", sort=False
    )
    print(wide.round(1).to_string())
    print(summarize_sweeps(sweeps, ["model", "cov"]).to_string())


if __name__ == "__main__":
    main()
