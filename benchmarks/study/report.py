"""Set the study's results beside the paper's, as Markdown tables and a figure."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.study.score import COLUMNS, CONTRASTS
from sktime_mintit.study._models import MODELS
from sktime_mintit.study._scenarios import SCENARIOS, series_names
from sktime_mintit.study._scoring import METHODS

KEYS = ["model", "scenario", "T"]
SHOWN = ["WLS_s", "WLS_v", "MinT", "MinTit_g", "MinTit_l"]


def load(ours_csv: Path, paper_csv: Path) -> pd.DataFrame:
    """Give each cell's changes in RMSE, over all levels and averaged over horizons."""
    ours = pd.read_csv(ours_csv).query("level == 'average' and horizon == 'all'")
    rows = pd.read_csv(paper_csv).query("level == 'average' and T != 'all'")
    paper = rows.astype({"T": int}).pivot_table("rmse_change_pct", KEYS, "method")
    for name, (first, second) in CONTRASTS.items():
        paper[name] = paper[first] - paper[second]
    return ours.set_index(KEYS).join(paper.add_suffix("_paper"))


def over_lengths(cells: pd.DataFrame) -> pd.DataFrame:
    """Average over the lengths, whose repetitions are independent."""
    groups = cells.select_dtypes("number").groupby(level=KEYS[:2], sort=False)
    table = groups.mean()
    errors = [f"{column}_se" for column in COLUMNS]
    table[errors] = groups[errors].agg(lambda se: np.sqrt((se**2).sum()) / len(se))
    table["reps"] = groups["reps"].min()
    return table


def rebuild_average(ours_csv: Path, paper_csv: Path) -> pd.DataFrame:
    """Give the mean miss, in points, of two readings of the paper's row "average".

    Each is computed from the paper's own level rows, weighted by our base RMSE.
    """
    ours = pd.read_csv(ours_csv).query("horizon == 'all' and level != 'average'")
    paper = pd.read_csv(paper_csv).query("model == 'ETS' and scenario != 'lengths'")
    misses = {}
    for (scenario, length), rows in paper.query("T != 'all'").groupby(
        ["scenario", "T"]
    ):
        base = ours.set_index(KEYS).sort_index().loc["ETS", scenario, int(length)]
        table = rows.pivot_table("rmse_change_pct", ["horizon", "method"], "level")
        ratios = 1 + table[base["level"]].to_numpy() / 100
        rmse = base["base_rmse"].to_numpy()
        squares = np.bincount([len(name) for name in series_names(scenario)]) * rmse**2
        readings = {
            "mean of the levels' RMSE": ratios @ rmse / rmse.sum(),
            "all series pooled": np.sqrt(ratios**2 @ squares / squares.sum()),
        }
        misses[scenario, length] = {
            name: (100 * (ratio - 1) - table["average"]).abs().mean()
            for name, ratio in readings.items()
        }
    return pd.DataFrame(misses).T.groupby(level=0).mean()


def markdown(table: pd.DataFrame, columns: list[str], digits: int = 1) -> str:
    lines = [
        [*table.index.names, "reps", *columns],
        ["---"] * table.index.nlevels + ["--:"] * (len(columns) + 1),
    ]
    for key, row in table.iterrows():
        figures = [
            f"{row[c]:z.{digits}f} ± {row[f'{c}_se']:.{digits}f} "
            f"({row[f'{c}_paper']:z.1f})".replace("-", "−")
            for c in columns
        ]
        lines.append([*map(str, key), f"{row['reps']:.0f}", *figures])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def draw(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(12, 6.6), layout="constrained")
    panels = figure.subplots(len(MODELS), len(SCENARIOS), sharex="row", sharey=True)
    for (model, scenario), row in table.iterrows():
        panel = panels[MODELS.index(model), list(SCENARIOS).index(scenario)]
        panel.axvline(0, color="0.3", linewidth=0.8)
        panel.errorbar(
            [row[method] for method in SHOWN],
            SHOWN,
            xerr=[2 * row[f"{method}_se"] for method in SHOWN],
            fmt="o",
            markersize=5,
            color="#0072B2",
            label="this package, ± 2 standard errors",
        )
        panel.plot(
            [row[f"{method}_paper"] for method in SHOWN],
            SHOWN,
            "D",
            color="#D55E00",
            fillstyle="none",
            label="Steinmeister and Pauly",
        )
        panel.set_title(f"{scenario}, {model}", fontsize=10)
        panel.set_ylim(len(SHOWN) - 0.5, -0.5)
        panel.grid(color="0.92")
        panel.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "Change in RMSE against the base forecasts (%); further left is better",
        fontsize=11,
    )
    figure.legend(
        *panel.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=2,
        frameon=False,
    )
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ours", type=Path, help="CSV file from benchmarks.study.score")
    parser.add_argument("paper", type=Path, help="the paper's tables as a CSV file")
    parser.add_argument("--figure", type=Path, help="image file to write")
    args = parser.parse_args()

    cells = load(args.ours, args.paper)
    scenarios = over_lengths(cells)
    print(markdown(cells, list(METHODS)))
    print(markdown(scenarios, list(METHODS)))
    print(markdown(scenarios, list(CONTRASTS), digits=2))
    print(rebuild_average(args.ours, args.paper).round(2))
    if args.figure:
        draw(scenarios, args.figure)


if __name__ == "__main__":
    main()
