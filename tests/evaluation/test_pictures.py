"""What the pictures show, and that all of it is inside the figure."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

from sktime_mintit import MinTShrink, ReconciliationWarning, compare_reconcilers
from sktime_mintit.evaluation import plot_comparison, plot_family, plot_tree
from tests.cases import (
    ROOT,
    SMALL,
    TOTAL,
    Drift,
    array,
    bottom,
    crossed_keys,
    frame,
    random_history,
)

CV = ExpandingWindowSplitter([1, 2], 16, 2)
WIDE = [ROOT, *((f"g{i}", x) for i in range(10) for x in [TOTAL, *"abcdefghijkl"])]


@pytest.fixture(autouse=True)
def headless():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def texts(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def all_pictures(y):
    pipe = (MinTShrink() * Drift()).fit(y, fh=[1, 2])
    return [
        plot_comparison(compare_reconcilers(Drift(), y, CV, progress=False)),
        plot_family(pipe),
        plot_tree(pipe.forecaster_.predict(), pipe.predict()),
    ]


@pytest.mark.parametrize("keys", [SMALL, WIDE, crossed_keys()], ids=len)
def test_nothing_is_cut_off(keys, rng):
    for figure in all_pictures(frame(keys, random_history(rng, keys))):
        figure.canvas.draw()
        drawn, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
        assert page.contains(*drawn.min) and page.contains(*drawn.max)


def test_labels_stay_text(history):
    label = r"$\nosuch_{1$"
    keys = [tuple(label if x == "A" else x for x in key) for key in SMALL]
    y = frame(keys, history).rename_axis([label, "item", "time"])
    for figure in all_pictures(y):
        assert any(label in text for text in texts(figure))


def test_the_bars_are_the_changes(y):
    table = compare_reconcilers(Drift(), y, CV, progress=False)
    overall = table.query("level == 'all' and method != 'base'")
    panel = plot_comparison(table).axes[0]
    assert_allclose([bar.get_width() for bar in panel.patches], overall["change"])
    assert [x.get_text() for x in panel.get_yticklabels()] == list(overall["method"])


@pytest.mark.parametrize("leaves_only", [False, True])
def test_a_family_shows_the_pipelines_own_numbers(leaves_only, y, history):
    whole = (MinTShrink() * Drift()).fit(y, fh=[1, 2])
    pipe = whole.clone().fit(bottom(SMALL, y) if leaves_only else y, fh=[1, 2])
    panels = plot_family(pipe, parent="B", coverage=0.8).axes
    titles = [panel.get_title("left") for panel in panels]
    assert titles[0] == "B" and sorted(titles[1:]) == ["x", "y", "z"]
    lines = {line.get_label(): line.get_ydata() for line in panels[0].lines}
    row = SMALL.index(("B", TOTAL))
    assert_allclose(lines["history"], history[row, -12:])
    assert_allclose(lines["base"][1:], array(SMALL, whole.forecaster_.predict())[row])
    assert_allclose(lines["reconciled"][1:], array(SMALL, whole.predict())[row])
    band = panels[0].collections[0].get_paths()[0].vertices[:, 1]
    interval = whole.predict_interval(coverage=0.8).loc["B", TOTAL]
    assert_allclose(np.unique(band), np.unique(interval))


def test_a_large_family_says_what_it_leaves_out(rng):
    pipe = (MinTShrink() * Drift()).fit(frame(WIDE, random_history(rng, WIDE)))
    figure = plot_family(pipe, [1], max_children=3)
    assert figure.get_suptitle() == "total and the 3 largest of its 10 children"
    assert len(figure.axes) == 4


def test_the_tree_gives_each_move_in_percent():
    keys = [(TOTAL,), ("tea",), ("wine",)]
    base, reconciled = (
        frame(keys, np.array([x]).T) for x in ([20, 4, 10], [15, 5, 10])
    )
    shown = [text.get_text() for text in plot_tree(base, reconciled).axes[0].texts]
    moves = dict(zip(shown[:6:2], shown[1:6:2], strict=True))
    assert moves == {"total": "−25%", "tea": "+25%", "wine": "0%"}


def test_several_models_are_drawn_against_the_first(y):
    models = {"drift": Drift(), "mean": NaiveForecaster("mean")}
    table = compare_reconcilers(models, y, CV, [MinTShrink()], progress=False)
    figure = plot_comparison(table)
    first, *others = table.query("level == 'all'")["error"]
    widths = [bar.get_width() for bar in figure.axes[0].patches]
    assert_allclose(widths, 100 * (np.array(others) / first - 1))
    assert [x.get_text() for x in figure.axes[0].get_yticklabels()] == [
        "drift with MinTShrink",
        "mean alone",
        "mean with MinTShrink",
    ]
    assert "against drift alone" in figure.get_suptitle()


def test_sums_are_drawn_as_a_tree(rng):
    sums = [("drinks", ["tea", "wine"]), ("sales", ["drinks", "food"])]
    y = frame([("food",), ("tea",), ("wine",)], rng.uniform(5, 9, (3, 20)))
    pipe = (MinTShrink(sums=sums) * Drift()).fit(y, fh=[1, 2])
    for parent, names in ((None, "drinks food sales"), ("drinks", "drinks tea wine")):
        panels = plot_family(pipe, parent=parent).axes
        assert sorted(x.get_title("left") for x in panels) == names.split()
    forecasts = pipe.forecaster_.predict(), pipe.predict()
    shown = plot_tree(*forecasts, sums=sums).axes[0].texts
    x = {text.get_text(): text.get_position()[0] for text in shown}
    assert x["sales"] < x["drinks"] == x["food"] < x["tea"] == x["wine"]
    with pytest.warns(ReconciliationWarning, match="pass them to `plot_tree`"):
        plot_tree(forecasts[0], forecasts[0])


def test_long_labels_keep_what_tells_them_apart(rng):
    shop = "The superstore on the northern high street, number {}".format
    keys = [(a if a == TOTAL else shop(a), b) for a, b in WIDE]
    keys = [(a, b if b == TOTAL else f"semi-skimmed milk {b}") for a, b in keys]
    _, family, tree = all_pictures(frame(keys, random_history(rng, keys)))
    titles = {" ".join(panel.get_title("left").split()) for panel in family.axes}
    assert titles <= {"total", *(key[0] for key in keys)}
    assert shop("g3") in texts(tree)
    callouts = [text for text in texts(tree) if "milk" in text]
    assert callouts and all("… / semi-skimmed milk " in text for text in callouts)


@pytest.mark.parametrize("freq", ["W", "h", "M"])
def test_date_ticks_keep_apart(y, freq):
    dates = pd.period_range("2024-01-01", periods=20, freq=freq)
    y = y.set_axis(y.index.set_levels(dates, level=-1))
    figure = plot_family((MinTShrink() * Drift()).fit(y), range(1, 7))
    figure.canvas.draw()
    for panel in figure.axes:
        boxes = [x.get_window_extent() for x in panel.get_xticklabels()]
        spaces = [b.x0 - a.x1 for a, b in zip(boxes, boxes[1:], strict=False)]
        assert min(spaces) > 0.25 * figure.dpi


def test_errors(y):
    pipe = (MinTShrink() * Drift()).fit(y, fh=[1])
    with pytest.raises(ValueError, match=r"`parent` \('C', '__total'\) is no series"):
        plot_family(pipe, parent="C")
    with pytest.raises(ValueError, match="has no family"):
        plot_family(pipe, parent=("A", "x"))
    with pytest.raises(TypeError, match="must come from compare_reconcilers"):
        plot_comparison(y)
    with pytest.raises(ValueError, match="different dates"):
        plot_tree(pipe.forecaster_.predict([1]), pipe.predict([2]))
