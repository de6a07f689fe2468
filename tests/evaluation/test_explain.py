"""Explanations, against the dense formula and against the pipeline's own change."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.transformations.hierarchical.reconcile import (
    BottomUpReconciler,
    OptimalReconciler,
    TopdownReconciler,
)

from sktime_mintit import MinTitReconciler, MinTShrink, WLSVariance
from sktime_mintit.evaluation import explain, plot_explanation
from tests import dense
from tests.cases import (
    ROOT,
    SMALL,
    TOTAL,
    Drift,
    array,
    crossed_keys,
    frame,
    pipeline,
    random_history,
)
from tests.reconcilers import sums

pytestmark = pytest.mark.filterwarnings("ignore:MinTit is unstable")
FH, LEAF = [1, 2, 4], ("B", "y")


def checked(pipe, key):
    """Return an explanation, after checking that it sums to the change."""
    why = explain(pipe, key, FH)
    base, forecast = (array([key], x.predict(FH))[0] for x in (pipe.forecaster_, pipe))
    assert_allclose(why.sum(), forecast - base, atol=1e-9)
    return why


def causes(why):
    return set(why.index.unique("cause"))


def dense_effects(covariance, base, key):
    """Return the effect of each family of the small tree, by its parent."""
    families = dense.families_of(SMALL)
    c = np.zeros((len(families), len(SMALL)))
    for row, family in zip(c, families, strict=True):
        row[family], row[family[0]] = -1, 1
    gains = (covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T))[SMALL.index(key)]
    parents = [SMALL[family[0]] for family in families]
    return dict(zip(parents, -gains[:, None] * (c @ base), strict=True))


@pytest.mark.parametrize("key", [ROOT, ("A", TOTAL), LEAF])
def test_each_gap_has_its_dense_effect(y, key):
    pipe = pipeline(MinTShrink(), Drift()).fit(y)
    covariance = dense.shrunk(array(SMALL, pipe.forecaster_.residuals_))
    base, why = array(SMALL, pipe.forecaster_.predict(FH)), checked(pipe, key)
    assert why.columns.astype(str).tolist() == ["2021-09", "2021-10", "2021-12"]
    assert why.abs().sum(axis=1).is_monotonic_decreasing
    rows = dict(zip(why.index, why.to_numpy(), strict=True))
    for parent, effects in dense_effects(covariance, base, key).items():
        assert_allclose(rows.pop(("gap", *parent)), effects, atol=1e-10)
    assert not rows


@pytest.mark.parametrize("keys", [SMALL, crossed_keys()], ids=["tree", "crossed"])
def test_gaps_constraints_and_rounding_leave_nothing_over(make, rng, keys):
    y = frame(keys, random_history(rng, keys))
    assert causes(checked(pipeline(make(), Drift()).fit(y), keys[-2])) == {"gap"}
    rows = {keys[3]: (np.nan, -500), keys[-2]: (450, np.nan), keys[2]: (70, 70)}
    bounds = pd.DataFrame(rows.values(), list(rows), ["lower", "upper"])
    reconciler = make(bounds=bounds, immutable=keys[:1], integer=True)
    why = checked(pipeline(reconciler, Drift()).fit(y), keys[-3])
    named = {
        ("upper bound", *keys[3]),
        ("lower bound", *keys[-2]),
        ("fixed", *keys[2]),
    }
    assert named | {("immutable", *keys[0]), ("rounding", *keys[-3])} <= set(why.index)
    assert "other" not in causes(why)


def test_a_bounds_row_is_what_it_changed(y):
    pipe = pipeline(MinTShrink(), Drift()).fit(y)
    before = pipe.predict(FH)
    pipe.reconciler_.set_bounds(pd.DataFrame({"upper": 80.0}, [("A", TOTAL)]))
    why = checked(pipe, LEAF)
    change = array([LEAF], pipe.predict(FH) - before)
    assert_allclose(why.loc["upper bound"], change, atol=1e-9)


@pytest.mark.parametrize("integer", [False, True])
def test_other_frequencies_are_one_row(rng, integer):
    y = frame(SMALL, random_history(rng, dates=24))
    pipe = pipeline(WLSVariance(integer=integer), Drift(), temporal=[3]).fit(y)
    why = checked(pipe, LEAF)
    assert causes(why) - {"rounding"} == {"gap", "other frequencies"}
    assert ("rounding" in causes(why)) == integer
    alone = explain(pipeline(WLSVariance(), Drift()).fit(y), LEAF, FH)
    assert_allclose(why.loc["gap"], alone, atol=1e-9)


def test_sums_are_explained_by_name(make, rng):
    pipe = pipeline(make(sums=sums.BOOKS), Drift()).fit(sums.history(rng, sums.BOOKS))
    why, base = (
        explain(pipe, "tea", FH),
        array([("tea",)], pipe.forecaster_.predict(FH)),
    )
    assert_allclose(why.sum(), pipe.predict(FH)["tea"] - base[0], atol=1e-9)
    assert sorted(why.loc["gap"].index) == sorted(parent for parent, _ in sums.BOOKS)


@pytest.mark.filterwarnings("ignore:MinTit did not converge")
def test_unfinished_sweeps_have_their_own_row(y):
    pipe = pipeline(MinTitReconciler(solver="iterative", max_iter=1), Drift()).fit(y)
    assert causes(checked(pipe, LEAF)) == {"gap", "other"}


def test_the_reconcilers_of_sktime(y):
    pipe = pipeline(OptimalReconciler(), Drift()).fit(y)
    why, base = checked(pipe, LEAF), array(SMALL, pipe.forecaster_.predict(FH))
    assert causes(why) == {"gap"}
    rows = dict(zip(why.index, why.to_numpy(), strict=True))
    for parent, effects in dense_effects(np.eye(len(SMALL)), base, LEAF).items():
        assert_allclose(rows["gap", *parent], effects, atol=1e-9)
    checked(pipeline(TopdownReconciler(), Drift()).fit(y), ROOT)
    with pytest.raises(ValueError, match="BottomUpReconciler makes no base forecast"):
        explain(pipeline(BottomUpReconciler(), Drift()).fit(y), ROOT, FH)


def test_bad_arguments_are_named(y):
    pipe = pipeline(MinTShrink(), Drift()).fit(y)
    for key in ("C", ("A", "x", "more")):
        with pytest.raises(ValueError, match="`series` .* is no series"):
            explain(pipe, key, FH)
    with pytest.raises(TypeError, match="fitted ReconciledPipeline"):
        explain(MinTShrink(), "A", FH)
    with pytest.raises(ValueError, match="flat data"):
        explain(pipe.clone().fit(y.sort_index().loc[ROOT]), "A", FH)


def test_the_picture_steps_from_the_base_to_the_forecast(y):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    bounds = pd.DataFrame({"upper": 30.0}, [LEAF])
    pipe = pipeline(MinTShrink(bounds=bounds), Drift()).fit(y)
    (axes,) = plot_explanation(pipe, LEAF, FH, max_causes=1).axes
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels[1:-1] == ["upper bound: B / y", "3 smaller causes"]
    first, last = axes.patches
    assert first.get_x() == pytest.approx(
        array([LEAF], pipe.forecaster_.predict(FH)).sum()
    )
    assert last.get_x() + last.get_width() == pytest.approx(90)
    pyplot.close("all")
