"""Degenerate and ragged data give finite, coherent and sensible forecasts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster

from sktime_mintit import (
    MinTShrink,
    ReconciliationWarning,
    WLSVariance,
    add_totals,
    reconcile,
)
from tests.cases import (
    ROOT,
    SMALL,
    TOTAL,
    Drift,
    array,
    assert_coherent,
    bottom,
    frame,
    random_history,
    random_inputs,
)
from tests.dense import leaves_of, summing_matrix

pytestmark = pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")
LEAVES = leaves_of(SMALL)
LEAF_KEYS = [SMALL[i] for i in LEAVES]
DRIFT = Drift()


def history_of(leaves):
    return add_totals(frame(LEAF_KEYS, leaves))


@pytest.fixture
def leaves(rng):
    return random_history(rng)[LEAVES]


@pytest.fixture(params=["pipeline", "stand-in"])
def forecast(request, make):
    def forecast(y, **options):
        pipe = make(**options) * DRIFT
        if request.param == "stand-in":
            pipe = TransformedTargetForecaster([make(**options), DRIFT])
        result = array(SMALL, pipe.fit(y).predict([1, 2]))
        assert_coherent(SMALL, result)
        return result

    return forecast


def test_a_constant_leaf_stays_constant(forecast, leaves):
    leaves[0] = 7
    assert_allclose(forecast(history_of(leaves))[2], 7, rtol=1e-12)


def test_an_all_zero_branch_stays_zero(forecast, leaves):
    leaves[:2] = 0
    assert (forecast(history_of(leaves))[1:4] == 0).all()


def test_everything_zero(forecast, leaves):
    assert (forecast(history_of(0 * leaves)) == 0).all()


def test_identical_series_get_identical_forecasts(forecast, leaves):
    leaves[1] = leaves[0]
    result = forecast(history_of(leaves))
    assert_allclose(result[2], result[3])


def test_mostly_zero_series(forecast, rng):
    result = forecast(history_of(1.0 * (rng.random((5, 20)) < 0.1)))
    assert np.abs(result).max() < 5


@pytest.mark.parametrize("missing", ["available", "complete"])
@pytest.mark.parametrize("points", [1, 2, 5])
def test_a_leaf_that_starts_late(forecast, leaves, points, missing):
    leaves[4, :-points] = np.nan
    result = forecast(history_of(leaves), missing=missing)
    assert_allclose(result[LEAVES, 0], leaves[:, -1], rtol=0.25)


def test_gaps_make_no_dip_in_the_totals(make, leaves):
    leaves[0, 5:7] = leaves[3, 18] = leaves[:, 10] = np.nan
    with pytest.warns(ReconciliationWarning, match=r"\('A', 'x'\).*have gaps"):
        pipe = (make() * DRIFT).fit(frame(LEAF_KEYS, leaves))
    assert_allclose(array(LEAF_KEYS, pipe.predict(1))[:, 0], leaves[:, -1], rtol=0.05)
    residuals = array(SMALL, pipe.forecaster_.residuals_)
    assert np.nanmax(np.abs(residuals)) < 15
    assert np.isnan(residuals[2]).sum() - np.isnan(residuals[3]).sum() == 2


def test_a_discontinued_leaf_is_zero(forecast, leaves):
    leaves[2, -6:] = np.nan
    with pytest.warns(ReconciliationWarning, match=r"\('B', 'x'\).*discontinued"):
        result = forecast(history_of(leaves))
    assert (result[5] == 0).all()
    assert_allclose(result[0, 0], np.nansum(leaves[:, -1]), rtol=0.05)


def test_a_stopped_leaf_that_its_total_still_counts_goes_on(forecast, leaves):
    values = summing_matrix(SMALL) @ leaves
    values[5, -6:] = np.nan
    with pytest.warns(ReconciliationWarning, match=r"\('B', 'x'\).*still includes"):
        result = forecast(frame(SMALL, values))
    assert_allclose(result, forecast(history_of(leaves)))


def test_no_history_is_invented_and_none_is_lost(make, leaves):
    values = summing_matrix(SMALL) @ leaves
    values[5:, :12] = values[7, :17] = np.nan
    y = frame(SMALL, values).sort_index()
    pd.testing.assert_frame_equal(make().fit_transform(y), y)
    models = (make() * DRIFT).fit(y).forecaster_.forecasters_["y"]
    assert [len(models[key].y_) for key in SMALL] == [20, 20, 20, 20, 20, 8, 8, 3]


def test_a_parent_older_than_its_only_child_keeps_its_history(rng):
    keys = [ROOT, ("A", TOTAL), ("A", "x"), ("B", "x")]
    values = rng.normal(10, size=(2, 12))[[0, 0, 0, 1]]
    values[0] += values[3]
    values[2, :8] = np.nan
    y = frame(keys, values).sort_index()
    pd.testing.assert_frame_equal(MinTShrink().fit_transform(y), y)
    mean = NaiveForecaster("mean")
    for pipe in (
        MinTShrink() * mean,
        TransformedTargetForecaster([MinTShrink(forecaster=mean), mean]),
    ):
        assert_allclose(array(keys, pipe.fit(y).predict(1))[1:3], values[1].mean())


def test_rounded_totals_are_quiet_and_a_large_miss_names_the_family(make, leaves):
    values = np.round(summing_matrix(SMALL) @ leaves / 30)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The given totals")
        (make() * DRIFT).fit(frame(SMALL, values))
    values = summing_matrix(SMALL) @ leaves
    values[[0, 4]] += 20
    with pytest.warns(
        ReconciliationWarning, match=r"totals \('B', '__total'\) are far"
    ):
        (make() * DRIFT).fit(frame(SMALL, values))


@pytest.mark.parametrize("missing", ["available", "complete"])
@pytest.mark.parametrize(
    "kind",
    ["two dates", "one date", "no common date", "one empty", "all zero", "coherent"],
)
def test_awkward_residuals(make, rng, kind, missing):
    errors, forecasts = random_inputs(rng, SMALL)
    if kind == "no common date":
        errors[2, :7] = errors[3, 7:] = np.nan
    elif kind == "one empty":
        errors[3] = np.nan
    else:
        coherent = summing_matrix(SMALL) @ errors[LEAVES]
        errors = {
            "two dates": errors[:, :2],
            "one date": errors[:, :1],
            "all zero": 0 * errors,
        }.get(kind, coherent)
    residuals = frame(SMALL, np.nan_to_num(errors)).assign(y=errors.ravel())
    result = array(
        SMALL, reconcile(frame(SMALL, forecasts), make(missing=missing), residuals)
    )
    assert_coherent(SMALL, result)
    assert np.abs(result - forecasts).max() < 12


def test_no_common_date_under_the_complete_rule_warns(rng):
    errors, forecasts = random_inputs(rng, SMALL)
    errors[2, :7] = errors[3, 7:] = np.nan
    inputs = frame(SMALL, forecasts), frame(SMALL, errors)
    with pytest.warns(ReconciliationWarning, match="under two dates"):
        result = reconcile(inputs[0], MinTShrink(missing="complete"), inputs[1])
    assert_allclose(result, reconcile(inputs[0], MinTShrink(), inputs[1]))


def test_a_series_with_no_residual_borrows_its_siblings_variance(rng):
    errors, forecasts = random_inputs(rng, SMALL)
    errors[7] = np.sqrt((errors[5:7] ** 2).mean())
    expected = reconcile(frame(SMALL, forecasts), WLSVariance(), frame(SMALL, errors))
    residuals = frame(SMALL, errors)
    residuals.iloc[-errors.shape[1] :] = np.nan
    assert_allclose(
        reconcile(frame(SMALL, forecasts), WLSVariance(), residuals), expected
    )


def test_series_with_no_error_keep_their_forecasts(make, rng):
    errors, forecasts = random_inputs(rng, SMALL)
    errors[[1, 6]] = 0
    result = array(
        SMALL, reconcile(frame(SMALL, forecasts), make(), frame(SMALL, errors))
    )
    assert_coherent(SMALL, result)
    assert_allclose(result[[1, 6]], forecasts[[1, 6]], rtol=1e-13)


def test_far_more_series_than_dates(make, rng):
    index = pd.MultiIndex.from_product([range(50), range(60), range(3)])
    y = add_totals(pd.Series(rng.normal(size=len(index)), index))
    noise = rng.normal(size=(2, len(y)))
    result = reconcile(y + noise[0], make(), y + noise[1])
    leaves = result.loc[index]
    assert_allclose(add_totals(leaves).loc[result.index], result, atol=1e-9)
    assert np.abs(leaves - (y + noise[0]).loc[index]).max() < 10


def test_sizes_that_differ_by_twelve_orders(make, rng):
    errors, forecasts = random_inputs(rng, SMALL)
    errors[1:4] *= 1e-12
    forecasts[1:4] *= 1e-12
    result = array(
        SMALL, reconcile(frame(SMALL, forecasts), make(), frame(SMALL, errors))
    )
    assert_coherent(SMALL, result)
    assert_allclose(result[1], result[2] + result[3], rtol=1e-12)


def test_flat_data_passes_through(make, leaves):
    panel = frame([("a",), ("b",)], leaves[:2])
    pd.testing.assert_frame_equal(make().fit_transform(panel), panel)
    pd.testing.assert_frame_equal(reconcile(panel, make(), panel), panel)
    for y in (panel, panel.loc["a"]):
        expected = DRIFT.clone().fit(y).predict([1, 2])
        pd.testing.assert_frame_equal((make() * DRIFT).fit(y).predict([1, 2]), expected)


def test_a_hierarchy_of_one_series(make, leaves):
    y = bottom(SMALL, history_of(leaves)).iloc[:20]
    assert_allclose((make() * NaiveForecaster()).fit(y).predict(1), leaves[0, -1])
