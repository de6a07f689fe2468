import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import LogTransformer

from sktime_mintit import (
    MinTShrink,
    PooledGPForecaster,
    ReconciliationWarning,
    WLSStructural,
    add_totals,
    reconcile,
)

ADVICE = r"wrong here: .*Use `reconciler \* forecaster`"
INDEX = pd.MultiIndex.from_product(
    [["A"], ["x", "y"], pd.period_range("2015Q1", periods=24, freq="Q")]
)
RNG = np.random.default_rng(0)
WALKS = add_totals(
    pd.DataFrame({"v": 20 + RNG.normal(size=(2, 24)).cumsum(axis=1).ravel()}, INDEX)
)
COUNTS = add_totals(pd.DataFrame({"v": RNG.poisson(1.5, 48).astype(float)}, INDEX))


def both(model):
    """Return sktime's pipeline and ours."""
    theirs = TransformedTargetForecaster([MinTShrink(forecaster=model), model])
    return theirs, MinTShrink() * model


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (NaiveForecaster(), WALKS),
        (LogTransformer() * NaiveForecaster(), WALKS),
        (PooledGPForecaster(), COUNTS),
    ],
    ids=["normal", "skewed", "counts"],
)
def test_intervals_and_quantiles_are_those_of_our_pipeline(model, y):
    theirs, ours = (pipe.fit(y) for pipe in both(model))
    with warnings.catch_warnings(action="error", category=ReconciliationWarning):
        assert_allclose(theirs.predict_interval([1, 3]), ours.predict_interval([1, 3]))
        assert_allclose(
            theirs.predict_quantiles([2], alpha=[0.3]),
            ours.predict_quantiles([2], alpha=[0.3]),
        )
        assert_allclose(theirs.predict([1, 3]), ours.predict([1, 3]))


def test_they_follow_an_update_and_a_round_trip_through_pickle():
    is_new = WALKS.index.get_level_values(-1) > "2020Q2"
    theirs, ours = (pipe.fit(WALKS[~is_new]) for pipe in both(NaiveForecaster()))
    theirs.predict_interval([1])
    for pipe in (theirs, ours):
        pipe.update(WALKS[is_new])
    theirs = pickle.loads(pickle.dumps(theirs))
    assert_allclose(theirs.predict_interval([1]), ours.predict_interval([1]))


def test_they_use_the_future_of_x():
    X = pd.DataFrame({"x": RNG.random(len(WALKS))}, WALKS.index)
    y, is_new = WALKS + 9 * X.to_numpy(), WALKS.index.get_level_values(-1) > "2020Q2"
    y = add_totals(y.loc[INDEX])
    theirs, ours = (
        pipe.fit(y[~is_new], X[~is_new]).predict_interval([1, 2], X[is_new])
        for pipe in both(PooledGPForecaster())
    )
    assert_allclose(theirs, ours)


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ([WLSStructural()], "no `forecaster=`"),
        ([MinTShrink(forecaster=NaiveForecaster("mean"))], "differ from"),
    ],
)
def test_quantiles_that_cannot_be_right_warn_and_points_do_not(steps, reason):
    pipe = TransformedTargetForecaster([*steps, NaiveForecaster()]).fit(WALKS)
    with warnings.catch_warnings(action="error", category=ReconciliationWarning):
        pipe.predict([1])
    with pytest.warns(ReconciliationWarning, match=ADVICE) as caught:
        pipe.predict_interval([1])
    assert any(reason in str(x.message) for x in caught)


@pytest.mark.peers("skpro")
def test_a_transformed_distribution_warns():
    naive = NaiveForecaster()
    # The last step has a distribution of its own, which sktime then transforms.
    steps = [MinTShrink(forecaster=naive), WLSStructural() * naive]
    pipe = TransformedTargetForecaster(steps).fit(WALKS)
    with pytest.warns(ReconciliationWarning, match="whole distribution"):
        pipe.predict_proba([1]).quantile([0.9])


def test_values_that_the_user_inverts_are_points():
    reconciler = MinTShrink(forecaster=NaiveForecaster()).fit(WALKS)
    upper = NaiveForecaster().fit(WALKS).predict_quantiles([1], alpha=[0.9])
    upper.columns = ["v"]
    assert_allclose(reconciler.inverse_transform(upper), reconcile(upper, reconciler))
