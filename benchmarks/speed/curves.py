"""Time against the number of series, for us and both peers."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.speed import jobs
from benchmarks.speed.measure import seconds
from benchmarks.speed.problems import Problem, tree
from sktime_mintit import MinTitReconciler, MinTShrink

_TREES = [(10, 4), (10, 10), (10, 10, 4), (10, 10, 10), (10, 10, 10, 2)]
_TREES += [(10, 10, 10, 4), *((10,) * depth for depth in (4, 5, 6))]

# Label: the job, the most series that it is asked for, and the style of its line.
_RECONCILING = {
    "MinTShrink": (lambda p: jobs.ours(p, MinTShrink()), 2e6, "#2166ac", "o-"),
    "MinTitReconciler": (
        lambda p: jobs.ours(p, MinTitReconciler()),
        2e6,
        "#67a9cf",
        "s--",
    ),
    "hierarchicalforecast, mint_shrink": (
        lambda p: jobs.peer(p, "mint_shrink"),
        6e3,
        "#d9711c",
        "^-",
    ),
}
_FORECASTING = {
    "MinTShrink() * NaiveForecaster()": (jobs.our_pipeline, 1200, "#2166ac", "o-"),
    "sktime's ReconcilerForecaster": (jobs.sktime_pipeline, 1200, "#6b6b6b", "D-"),
}


def draw(path: Path) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    titles = "Reconciling given forecasts", "Fit, forecast and reconcile"
    problems = [Problem(tree(*widths)) for widths in _TREES]
    for panel, title, curves in zip(
        panels, titles, (_RECONCILING, _FORECASTING), strict=True
    ):
        for label, (make_job, most, colour, style) in curves.items():
            chosen = [p for p in problems if p.n_series <= most]
            rounds = 3 if curves is _RECONCILING else 1
            times = [seconds(make_job(p), rounds) for p in chosen]
            sizes = [p.n_series for p in chosen]
            panel.loglog(sizes, times, style, color=colour, label=label, markersize=4)
        panel.set_title(title, loc="left", fontsize=11)
        panel.set_xlabel("series")
        panel.grid(color="0.92")
        panel.legend(frameon=False, loc="upper left" if rounds > 1 else "lower right")
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("seconds")
    figure.savefig(path, dpi=110)
