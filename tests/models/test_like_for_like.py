"""A launch or a delisting moves no other series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster

from sktime_mintit import (
    AutoReconciler,
    MinTShrink,
    PooledGPForecaster,
    WLSStructural,
    add_totals,
    reconcile,
)
from tests.cases import TOTAL, pipeline

pytestmark = pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")

FH = [1, 2, 3, 4, 5, 6]
MEAN, DRIFT = NaiveForecaster("mean"), NaiveForecaster("drift")


def sales(n=36, swing=0.0, seed=0):
    """Six products that sell about 100 a month."""
    means = 100 * (1 + swing * np.sin(2 * np.pi * np.arange(n) / 12))
    return np.random.default_rng(seed).poisson(means, (6, n)).astype(float)


def table(rows):
    """The products p0 to p5, three to a group."""
    dates = pd.period_range("2021-01", periods=rows.shape[1], freq="M")
    series = {(f"g{i // 3}", f"p{i}"): pd.Series(x, dates) for i, x in enumerate(rows)}
    frame = pd.concat(series, names=["group", "product", "date"]).to_frame("sales")
    return frame.dropna()


def products(frame):
    wide = frame.iloc[:, 0].droplevel("group").drop(TOTAL, errors="ignore").unstack()
    return wide.to_numpy()


def forecast(model, rows, reconciler=None, **options):
    pipe = pipeline(reconciler or WLSStructural(), model, **options)
    return products(pipe.set_params(residuals="in-sample").fit(table(rows)).predict(FH))


def changed(rows, change):
    rows = rows.copy()
    if change == "delisting":
        rows[0] *= 5
        rows[0, -5:] = np.nan
    else:
        rows[0] = np.nan
        rows[0, -change:] = np.linspace(500, 600, change).round()
    return rows


@pytest.mark.parametrize("change", [1, 3, 14, "delisting"])
@pytest.mark.parametrize(
    "model", [MEAN, DRIFT, NaiveForecaster(sp=12), TrendForecaster()], ids=repr
)
def test_a_linear_model_leaves_every_leaf_at_its_base_forecast(model, change):
    rows = sales(swing=0.3)
    found = forecast(model, changed(rows, change))
    assert_allclose(found[1:], forecast(model, rows)[1:], 1e-9)


@pytest.mark.parametrize("change", [1, 7, 30, "delisting"])
@pytest.mark.parametrize("n", [48, 54])
@pytest.mark.parametrize("temporal", [None, [3, 12]])
@pytest.mark.parametrize("model", [MEAN, PooledGPForecaster()], ids=repr)
def test_siblings_keep_their_level(model, temporal, n, change):
    rows = changed(sales(n), change)
    found = forecast(model, rows, AutoReconciler(), temporal=temporal)
    assert_allclose(found[1:].mean(axis=1), 100, 0.06)
    assert_allclose(found[0].mean(), 0 if change == "delisting" else 560, 0.2)


@pytest.mark.parametrize("temporal", [None, [3]])
@pytest.mark.parametrize("change", [1, 4, "delisting"])
def test_after_an_update(change, temporal):
    y = table(changed(sales(42), change))
    is_new = y.index.get_level_values("date") >= "2024-01"
    pipe = pipeline(WLSStructural(), MEAN, temporal=temporal).fit(y[~is_new])
    found = products(pipe.update(y[is_new], update_params=False).predict(FH))
    assert_allclose(found[1:], 100, 0.05)


@pytest.mark.parametrize("change", [2, "delisting"])
def test_crossed_and_weighted_sums(change):
    rows = sales()
    sums = [
        ("all", ["p0", "p1", "p2", "p3"]),
        ("even", ["p0", "p2", "p4"]),
        ("net", {"all": 1, "even": -0.5, "p5": 2}),
    ]
    found = []
    for values in (rows, changed(rows, change)):
        y = table(values).droplevel("group")
        found.append((WLSStructural(sums=sums) * MEAN).fit(y).predict(FH).drop("p0"))
    assert_allclose(*found, 1e-9)


def test_a_given_total_that_included_the_leaf_all_along_is_left_alone():
    y = add_totals(table(sales()))
    late = y.index.get_level_values("product") == "p0"
    late &= y.index.get_level_values("date") < "2023-10"
    whole, cut = ((MinTShrink() * MEAN).fit(x).forecaster_ for x in (y, y[~late]))
    assert_allclose(*(x.predict(FH).loc[TOTAL] for x in (whole, cut)))


def test_an_older_leaf_is_carried_back_at_its_share():
    pattern = 1 + 0.4 * np.sin(np.arange(60)) + np.arange(60) / 50
    whole = np.outer([30.5, 10, 20, 40, 5, 7], pattern)
    rows = whole.copy()
    rows[0, :20] = rows[1, :25] = np.nan
    models = (WLSStructural() * MEAN).fit(add_totals(table(rows))).forecaster_
    assert_allclose(models.predict([1]).loc[TOTAL], whole.sum(axis=0).mean())


@given(
    st.lists(st.tuples(st.integers(0, 39), st.integers(0, 9)), min_size=5, max_size=5)
)
def test_residuals_are_the_real_history_less_its_predictions(spans):
    rows = sales(40)
    for row, (start, cut) in zip(rows, spans, strict=False):
        row[:start] = row[max(start + 1, 46 - cut) :] = np.nan
    y = add_totals(table(rows))
    models = (WLSStructural() * NaiveForecaster()).fit(y).forecaster_
    errors = (y - models.predict(list(range(-39, 1)))).loc[TOTAL]
    residuals = models.residuals_.loc[TOTAL]
    assert_allclose(errors.loc[residuals.index], residuals, atol=1e-9)
    assert residuals.abs().max().item() < 400


def test_the_spread_of_a_total_includes_its_young_leaves():
    rows = sales()
    rows[0] = np.r_[np.full(30, np.nan), 0, 900, 100, 800, 0, 1000]
    models = (WLSStructural() * MEAN).fit(add_totals(table(rows))).forecaster_
    variances = models.predict_var([1]).iloc[:, 0].droplevel("date")
    rest = rows[1:].sum(axis=0).var() * (1 + 1 / 36)
    assert_allclose(variances[TOTAL, TOTAL], variances["g0", "p0"] + rest)


@pytest.mark.parametrize("values", [[80], [80, 80, 80]])
@pytest.mark.parametrize("model", [MEAN, PooledGPForecaster()], ids=repr)
def test_a_new_product_with_equal_values_is_not_errorless(model, values):
    rows = sales()
    rows[0] = np.r_[np.full(36 - len(values), np.nan), values]
    pipe = (MinTShrink() * model).fit(add_totals(table(rows)))
    assert np.diff(pipe.predict_interval([1]).loc["g0", "p0"]).item() > 10
    base = pipe.forecaster_
    again = reconcile(base.predict(FH), MinTShrink(), base.residuals_)
    assert_allclose(again, pipe.predict(FH))


def test_a_product_with_one_value_takes_the_season_of_the_others():
    rows = sales(swing=0.4)
    rows[0] = np.r_[np.full(35, np.nan), 80]
    pipe = (AutoReconciler() * PooledGPForecaster()).fit(table(rows))
    april, october = products(pipe.predict([4, 10]))[0]
    assert april / october == pytest.approx(140 / 60, rel=0.3)


@pytest.mark.parametrize("n_updated", [0, 14])
def test_a_young_leaf_that_stops_selling_leaves_its_totals_once(n_updated):
    rows = sales(30 + n_updated)
    rows[0, :19], rows[0, 19:24], rows[0, 24:] = np.nan, 500, 0
    pipe = (WLSStructural() * PooledGPForecaster(sp=4)).fit(table(rows[:, :30]))
    pipe.update(table(rows), update_params=False)
    assert_allclose(pipe.forecaster_.predict(FH).loc[("g0", TOTAL)], 200, rtol=0.1)
    (model,) = [model for _, model in pipe.forecaster_.models[0].groups]
    assert np.nanmin(model._past.values[~model._past.hierarchy.is_leaf]) > 150
