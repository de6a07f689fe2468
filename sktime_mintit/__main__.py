"""The demo: forecast US employment, reconcile it, and score each method."""

import argparse
import sys
import textwrap
import warnings
from collections.abc import Sequence

import pandas as pd
from sktime.forecasting.ets import AutoETS
from sktime.split import SlidingWindowSplitter

from . import PooledGPForecaster, compare_reconcilers
from .datasets import load_us_employment
from .evaluation._levels import ALL
from .evaluation._methods import BASE

_WIDTH = 80
_LEAST_WINDOW = 10
_POOLED = "PooledGPForecaster"
_CREDIT = (
    "Data: Current Employment Statistics, US Bureau of Labor Statistics (public "
    "domain), as copied in the Vega datasets. Thousands of jobs, seasonally adjusted."
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the demo with some command-line arguments."""
    options = _options(arguments)
    window, horizon, folds = options.window, options.horizon, options.folds
    y = load_us_employment(months=window + folds * horizon)
    months = y.index.unique("month")
    held_out = f"{months[window]} to {months[-1]}"
    _say(
        f"US employment by industry, a tree of {len(y) // len(months)} series. In each "
        f"of {folds} fold{'s' * (folds > 1)}, two base models are fitted on {window} "
        f"months and forecast the next {horizon} ({held_out}): AutoETS, to each series "
        f"on its own, and {_POOLED}, to all at once. Every reconciler then gets the "
        "same forecasts."
    )
    _say(_CREDIT)
    models = {"AutoETS": AutoETS(auto=True), _POOLED: PooledGPForecaster()}
    cv = SlidingWindowSplitter(list(range(1, horizon + 1)), window, step_length=horizon)
    with warnings.catch_warnings(record=True) as caught:
        table = compare_reconcilers(models, y, cv, progress=sys.stderr.isatty())
    _report(table)
    _say(
        f"On your own data, start with AutoReconciler() * {_POOLED}(), and compare as "
        "here. The choice of base model usually matters most. Reconciling makes the "
        "forecasts add up, and gains most where the base model is weak."
    )
    for warning in caught:
        _say(f"Note: {warning.message}")


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m sktime_mintit",
        description="Forecast US employment by industry with AutoETS and with "
        f"{_POOLED}, reconcile by each method, and score on the months held out.",
        epilog=_CREDIT,
    )
    for name, default, meaning in (
        ("--window", 24, "months to fit on"),
        ("--horizon", 6, "months to hold out and forecast"),
        ("--folds", 4, "how many such stretches to score, each with new fits"),
    ):
        text = f"{meaning} (default: {default})"
        parser.add_argument(name, type=int, default=default, metavar="N", help=text)
    options = parser.parse_args(arguments)
    if options.window < _LEAST_WINDOW or min(options.horizon, options.folds) < 1:
        parser.error(
            f"--window must be at least {_LEAST_WINDOW}, and the others at least 1"
        )
    available = len(load_us_employment().index.unique("month"))
    if (needed := options.window + options.folds * options.horizon) > available:
        parser.error(
            f"these options need {needed} months, but the data has {available}"
        )
    return options


def _report(table: pd.DataFrame) -> None:
    """Print a row per model and method and a column per level, and name the best."""
    first = table[(table["model"] == "AutoETS") & (table["method"] == BASE)]
    change = table["error"] / table["level"].map(first.set_index("level")["error"]) - 1
    cells = change.map("{:+.1%}".format)
    cells[first.index] = first["error"].map("{:.1f}".format)
    cells += table["best"].map({True: "*", False: " "})
    rows = [("", first["level"] + " "), ("series", first["n_series"].map("{} ".format))]
    for (model, method), part in cells.groupby(
        [table["model"], table["method"]], sort=False
    ):
        name = "RMSE of AutoETS" if model == "AutoETS" else model
        rows.append((name if method == BASE else f" {method}", part))
    width = max(len(name) for name, _ in rows)
    print("Change in RMSE against AutoETS alone. Lower is better; * is the best.\n")
    for name, part in rows:
        print(f"{name:<{width}} {''.join(f'{x:>8}' for x in part)}".rstrip())
    print()
    (winner,) = table.index[table["best"] & (table["level"] == ALL)]
    model, method = table.loc[winner, ["model", "method"]]
    how = "alone, whose forecasts do not add up" if method == BASE else f"with {method}"
    _say(
        f"Best over all series: {model} {how}, at {change[winner]:+.1%}. One data set "
        "is little evidence; the documentation has many more."
    )


def _say(paragraph: str) -> None:
    print(textwrap.fill(paragraph, _WIDTH), end="\n\n")
    sys.stdout.flush()


if __name__ == "__main__":
    main()
