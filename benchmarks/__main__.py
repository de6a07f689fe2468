"""Run a benchmark, and print its tables as Markdown."""

import argparse
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from . import NAMES
from .common import Run, markdown
from .toy import write_toy_data


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("name", choices=NAMES)
    add("parts", nargs="*", help="the parts of the benchmark to run (default: all)")
    add("--data", type=Path, help="folder of the data sets")
    add("--cache", type=Path, help="folder that keeps base forecasts between runs")
    add("--out", type=Path, help="folder for pictures and CSV files (default: none)")
    add("--toy", action="store_true", help="tiny made-up inputs, to test the code")
    options = parser.parse_args(arguments)

    parts = {
        f.__name__: f for f in import_module(f".{options.name}", __package__).PARTS
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"{options.name} has {', '.join(parts)}, but no {unknown.pop()}")
    with (
        TemporaryDirectory() as scratch,
        warnings.catch_warnings(),
        threadpool_limits(1),
    ):
        # Among thousands of fits, some always warn.
        warnings.simplefilter("ignore")
        data = write_toy_data(Path(scratch)) if options.toy else options.data
        folders = [x or Path(scratch) for x in (options.cache, options.out)]
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
        run = Run(data, *folders, options.toy)
        for name in options.parts or parts:
            for title, rows in parts[name](run):
                print(markdown(title, rows), flush=True)


if __name__ == "__main__":
    main()
