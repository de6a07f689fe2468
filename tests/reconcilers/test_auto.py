import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_mintit import AutoReconciler, MinTShrink
from tests import dense
from tests.cases import (
    SMALL,
    crossed_keys,
    frame,
    random_inputs,
    random_tree,
    run,
)


@pytest.mark.parametrize("missing", ["available", "complete"])
@pytest.mark.parametrize("dates", [9, 60])
@pytest.mark.parametrize("crossed", [False, True])
def test_the_rule_as_it_is_documented(crossed, dates, missing, rng):
    keys = crossed_keys() if crossed else random_tree(rng)
    errors, forecasts = random_inputs(rng, keys, dates)
    errors[2, -2] *= 30
    errors[-2:, :3] = errors[1, 5] = np.nan
    expected = dense.reconciled("Auto", keys, errors, forecasts, missing)
    assert_allclose(run(AutoReconciler(missing), keys, errors, forecasts), expected)


@pytest.mark.parametrize("keys", [SMALL, [("__total",), ("a",), ("b",)]], ids=len)
def test_the_shrinkage_is_reported(keys, rng):
    errors, _ = random_inputs(rng, keys)
    fitted = AutoReconciler().fit_residuals(frame(keys, errors))
    assert fitted.shrinkage_ == pytest.approx(dense.auto_rule(keys, errors)[1])


def test_gaps_of_round_off_do_not_decide_the_shrinkage(rng):
    errors = dense.summing_matrix(SMALL) @ rng.uniform(-1, 1, size=(5, 6))
    usual = MinTShrink().fit_residuals(frame(SMALL, errors)).shrinkage_
    for unit in (1, 0.3):
        own = AutoReconciler().fit_residuals(frame(SMALL, unit * errors)).shrinkage_
        assert own / (1 - own) == pytest.approx(0.75 * usual / (1 - usual))


def test_a_series_that_has_become_hard_to_forecast_is_moved_more(rng):
    keys = [("__total",), ("lately",), ("formerly",)]
    growing = np.linspace(0.5, 2, 24) * np.tile([1, -1], 12)
    errors = np.array([rng.normal(size=24), growing, growing[::-1]])
    result = run(AutoReconciler(), keys, errors, np.array([[30.0], [10], [10]]))
    assert result[1, 0] > result[2, 0]


def test_leaves_without_error_stay_put_under_a_total_with_some(rng):
    errors, forecasts = random_inputs(rng, SMALL)
    errors[2:4] = 0
    result = run(AutoReconciler(), SMALL, errors, forecasts)
    assert_allclose(result[2:4], forecasts[2:4], rtol=1e-12)
