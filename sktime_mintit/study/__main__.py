"""Rerun one cell of the simulation study of Steinmeister and Pauly."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from sktime_mintit.study._base_forecasts import MODELS
from sktime_mintit.study._runner import run_study
from sktime_mintit.study._scenarios import SCENARIOS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m sktime_mintit.study", description=__doc__
    )
    add = parser.add_argument
    add("--scenario", required=True, choices=list(SCENARIOS))
    add("--model", required=True, choices=MODELS)
    add(
        "--length",
        required=True,
        type=int,
        help="dates, with those held out; the paper has 15, 30 and 60 "
        "(large: 30, 60 and 90; lengths: 120)",
    )
    add("--reps", type=int, default=100, help="repetitions (default: 100)")
    add("--seed", type=int, default=1, help="default: 1")
    add("--out", required=True, type=Path, help="CSV file to write")
    add("--jobs", type=int, default=-1, help="processes (default: one per core)")
    add(
        "--store",
        type=Path,
        help="folder of base forecasts to resume from (default: OUT.store)",
    )
    return parser


def _main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.out.is_dir():
        parser.error(f"--out must name a file, but {args.out} is a folder.")
    store = args.store or Path(f"{args.out}.store")
    try:
        if not args.out.parent.is_dir():
            parser.error(f"--out: create the folder {args.out.parent} first.")
        results = run_study(
            args.scenario,
            args.model,
            args.length,
            reps=args.reps,
            seed=args.seed,
            n_jobs=args.jobs,
            store=store,
            progress=True,
        )
        results.to_csv(args.out, index=False, float_format="%.3f")
    except (ValueError, ImportError, OSError) as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        parser.exit(130, f"\nStopped. The same command resumes from {store}.\n")

    average = results[results["level"] == "average"]
    table = average.pivot(index="method", columns="horizon", values="rmse_change_pct")
    print("Change in RMSE against the base forecasts (%), all series together")
    print(table.round(1).to_string())
    print(f"Each level, with standard errors: {args.out}")


if __name__ == "__main__":
    _main()
