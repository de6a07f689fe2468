"""Score every reconciler on real and simulated hierarchies, and print the tables."""

import argparse
from pathlib import Path

from tqdm import tqdm

from benchmarks.accuracy.cases import real_cases, simulated_cases
from benchmarks.accuracy.cells import CELLS, SIMULATED_CELLS
from benchmarks.accuracy.scores import Score, report


def main() -> None:
    every_cell = CELLS + SIMULATED_CELLS
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", None, __doc__)
    parser.add_argument("data", type=Path, help="folder of the data sets")
    parser.add_argument("cache", type=Path, help="folder that keeps the base forecasts")
    parser.add_argument(
        "--study-store",
        type=Path,
        help="folder that benchmarks.study.fit has filled (default: the cache)",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=sorted({cell.data_set for cell in every_cell}),
        metavar="NAME",
        help="data sets or scenarios to run, of: %(choices)s",
    )
    args = parser.parse_args()
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")

    scores = []
    cells = [c for c in every_cell if args.only is None or c.data_set in args.only]
    for cell in tqdm(cells, unit="cell"):
        if cell in SIMULATED_CELLS:
            cases = simulated_cases(cell, args.study_store or args.cache)
        else:
            cases = real_cases(cell, args.data, args.cache)
        scores.append(Score(cell, cases))
    print(report(scores))


if __name__ == "__main__":
    main()
