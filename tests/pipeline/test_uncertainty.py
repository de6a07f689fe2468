import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.statsforecast import StatsForecastAutoETS
from sktime.performance_metrics.forecasting.probabilistic import (
    CRPS,
    LogLoss,
    PinballLoss,
)
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.hierarchical.reconcile import BottomUpReconciler

from sktime_mintit import (
    AutoReconciler,
    MinTShrink,
    PooledGPForecaster,
    WLSVariance,
    add_totals,
    reconcile,
)
from sktime_mintit.models._shapes import residual_spread
from tests import dense
from tests.cases import (
    ROOT,
    SMALL,
    Drift,
    array,
    assert_coherent,
    crossed_keys,
    frame,
    random_history,
)

pytestmark = pytest.mark.filterwarnings("ignore:MinTit is unstable", "ignore:.*skpro")


def fitted(reconciler, keys=SMALL, values=None, forecaster=None, **options):
    if values is None:
        values = random_history(np.random.default_rng(2), keys)
    pipe = (reconciler * (forecaster or Drift())).set_params(**options)
    return pipe.fit(frame(keys, values))


@pytest.mark.parametrize("intervals", ["gaussian", "bootstrap"])
@pytest.mark.parametrize("keys", [SMALL, crossed_keys()], ids=["tree", "crossed"])
def test_paths_are_coherent_seeded_and_match_the_marginals(make, intervals, keys):
    pipe = fitted(make(), keys, intervals=intervals, n_paths=8000)
    paths = pipe.sample_paths([1, 2, 4])["y"]
    pd.testing.assert_index_equal(paths.index, pipe.predict().index)
    for path in range(3):
        assert_coherent(keys, array(keys, paths[path]))
    assert paths.equals(pipe.sample_paths()["y"])
    assert not paths.equals(pipe.sample_paths(random_state=5)["y"])
    variance = pipe.predict_var()["y"]
    assert_allclose(paths.var(axis=1), variance, rtol=0.1)
    assert (
        (paths.mean(axis=1) - pipe.predict()["y"]).abs() < 0.06 * variance**0.5
    ).all()
    below = paths.le(pipe.predict_quantiles(alpha=[0.9]).iloc[:, 0], axis=0).mean(
        axis=1
    )
    assert below.between(0.885, 0.96).all()


def test_the_bootstrap_draws_whole_dates():
    paths = fitted(MinTShrink(), intervals="bootstrap").sample_paths(1)
    assert len(paths.T.round(8).drop_duplicates()) == 19


@pytest.mark.parametrize("fh", [[1, 2, 4], [2, 4]])
def test_paths_of_a_random_walk_remember_their_past(fh):
    paths = fitted(WLSVariance(), n_paths=20_000).sample_paths(fh).loc[ROOT].to_numpy()
    assert np.corrcoef(paths)[0, -1] == pytest.approx(np.sqrt(fh[0] / 4), abs=0.03)


def test_spread_from_residuals_grows_as_the_model_follows_its_errors(rng):
    walk = rng.normal(size=(1, 30)).cumsum(axis=1)
    for fitted_values, growth in ((np.roll(walk, 1), 2), (0 * walk, 1)):
        spread = residual_spread(
            fitted_values, walk - fitted_values, np.array([9.0]), [1, 4]
        )
        assert_allclose(spread, [[3, 3 * growth]])


@pytest.mark.parametrize("intervals", ["gaussian", "bootstrap"])
def test_nonnegative_paths_and_quantiles(make, rng, intervals):
    values = dense.summing_matrix(SMALL) @ rng.poisson(0.6, size=(5, 20))
    pipe = fitted(
        make(nonnegative=True), values=values, intervals=intervals, n_paths=200
    )
    paths = pipe.sample_paths([1, 2])["y"]
    assert paths.min(axis=None) == pipe.predict_interval().min(axis=None) == 0
    for path in range(20):
        assert_coherent(SMALL, array(SMALL, paths[path]))


@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_distribution_is_consistent(rng, nonnegative):
    values = dense.summing_matrix(SMALL) @ rng.poisson(2, size=(5, 20))
    proba = fitted(MinTShrink(nonnegative=nonnegative), values=values).predict_proba(
        [1, 2]
    )
    grid = proba.quantile(((np.arange(400) + 0.5) / 400).tolist())
    spread = proba.var()["y"] ** 0.5
    assert ((grid.mean(axis=1) - proba.mean()["y"]).abs() < 0.01 * spread).all()
    assert_allclose(grid.std(axis=1), spread, rtol=0.02)
    high = proba.ppf(0 * proba.mean() + 0.8)
    assert_allclose(proba.cdf(high.iloc[::-3]), 0.8)
    assert_allclose(proba.pdf(high), (proba.cdf(high + 1e-6) - 0.8) / 1e-6, rtol=1e-4)
    assert_allclose(
        proba.energy(high)["energy"],
        grid.sub(high["y"], axis=0).abs().mean(axis=1),
        rtol=0.01,
    )


def test_ninety_percent_intervals_cover_at_every_level():
    """Many independent trees under one root stand in for repetitions."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(150), range(2), range(2), range(16)])
    shocks = rng.normal(size=(150, 4, 16)) + 0.7 * rng.normal(size=(150, 1, 16))
    y = add_totals(pd.Series(shocks.cumsum(axis=2).ravel(), index))
    is_past = y.index.get_level_values(-1) < 13
    pipe = (MinTShrink() * Drift(damping=0)).fit(y[is_past])
    bounds, actual = pipe.predict_interval([1, 2, 3]), y[~is_past]
    covered = actual.between(bounds.iloc[:, 0], bounds.iloc[:, 1])
    level = [row.count("__total") for row in actual.index]
    assert covered.groupby(level).mean().iloc[:3].between(0.87, 0.94).all()


@pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")
@pytest.mark.parametrize("intervals", ["gaussian", "bootstrap"])
def test_awkward_series_have_sensible_intervals(make, rng, intervals):
    values = random_history(rng)
    values[2], values[5, -5:], values[6, :-1] = 4, np.nan, np.nan
    leaves = dense.leaves_of(SMALL)
    keys = [SMALL[i] for i in leaves]
    pipe = fitted(make(), keys, values[leaves], NaiveForecaster(), intervals=intervals)
    spread = array(keys, pipe.predict_var([1]))[:, 0] ** 0.5
    assert_allclose(spread[[0, 2]], 0, atol=1e-6)
    assert (spread[[1, 3, 4]] > 0.5).all()


def test_base_intervals_are_the_forecasters_own(rng):
    values, naive = random_history(rng), NaiveForecaster()
    base = fitted(MinTShrink(), values=values, forecaster=naive).forecaster_
    expected = naive.fit(frame(SMALL, values).sort_index()).predict_interval([1, 2])
    assert_allclose(base.predict_interval([1, 2]), expected)
    assert fitted(MinTShrink()).forecaster_.predict_interval(1).notna().all(axis=None)


def test_a_pinned_series_is_centred_on_its_base_forecast(make):
    pipe = fitted(make(immutable=[ROOT]))
    median = pipe.predict_quantiles([1, 2], alpha=0.5).loc[ROOT]
    assert_allclose(median, pipe.forecaster_.predict([1, 2]).loc[ROOT])
    base, residuals = pipe.forecaster_.predict(), pipe.forecaster_.residuals_
    assert_allclose(pipe.predict(), reconcile(base, make(immutable=[ROOT]), residuals))


@pytest.mark.parametrize("metric", [PinballLoss(alpha=[0.1, 0.9]), CRPS()], ids=str)
def test_evaluate_with_probabilistic_metrics(rng, metric):
    cv = ExpandingWindowSplitter(fh=[1, 2], initial_window=17)
    y = frame(SMALL, random_history(rng)).sort_index()
    scores = evaluate(
        MinTShrink() * Drift(), cv, y, scoring=metric, error_score="raise"
    )
    assert scores.iloc[:, 0].between(0, 5).all()


def test_what_has_no_reconciled_uncertainty_says_so():
    with pytest.raises(NotImplementedError, match="reconciler of sktime_mintit"):
        fitted(MinTShrink(), steps=[BottomUpReconciler(), Drift()]).predict_interval(1)
    with pytest.raises(NotImplementedError, match="in-sample"):
        fitted(MinTShrink()).predict_interval([0, 1])
    with pytest.raises(NotImplementedError, match="sample_paths"):
        fitted(MinTShrink()).predict_var(1, cov=True)


def test_an_interval_does_not_depend_on_the_other_steps_asked_for():
    pipe = fitted(MinTShrink(), forecaster=NaiveForecaster("mean", window_length=5))
    assert_allclose(pipe.predict_interval([3]), pipe.predict_interval([1, 2, 3])[2::3])


def test_too_many_paths_are_named():
    with pytest.raises(ValueError, match="`n_paths` is too large.*at most 5,208,333"):
        fitted(MinTShrink()).sample_paths(range(1, 25), n_paths=10**7)


def sales(means, dates, seed=0):
    """Return Poisson sales of products that stand three to a group, with totals."""
    values = np.random.default_rng(seed).poisson(means).astype(float)
    products = [(f"g{i // 3}", f"p{i}") for i in range(len(values))]
    return add_totals(frame(products, values, times=dates))


@pytest.mark.peers("statsforecast")
def test_a_product_that_took_off_leaves_the_other_intervals_alone():
    means = np.full((9, 12), 1000)
    y = sales(means, pd.period_range("2021Q1", periods=12, freq="Q"))
    y.loc[("g0", "p0"), "y"] = [5, 5, 6, 12, 9, 5, 1, 1, 800, 1200, 2000, 1100]
    y = add_totals(y.drop("__total", level=1))
    pipe = AutoReconciler() * StatsForecastAutoETS(season_length=4)
    pipe.set_params(residuals="in-sample").fit(y, fh=[4])
    own, ours = (np.diff(x.predict_interval())[:, 0] for x in (pipe.forecaster_, pipe))
    assert own.max() > 100 * own[0]
    assert (ours < 2 * own).all()


@pytest.mark.parametrize("metric", [CRPS(), LogLoss()], ids=str)
@pytest.mark.peers("skpro")
def test_base_and_reconciled_distributions_are_scored(metric):
    y = sales(np.full((3, 20), 4), pd.period_range("2021Q1", periods=20, freq="Q"))
    is_past = y.index.get_level_values(-1) < "2025Q3"
    pipe = (AutoReconciler() * PooledGPForecaster()).fit(y[is_past], fh=[1, 2])
    for forecaster in (pipe, pipe.forecaster_):
        proba = forecaster.predict_proba()
        assert 0.5 < metric(y[~is_past], proba) < 4
        assert_allclose(
            proba.quantile([0.9]), forecaster.predict_quantiles(alpha=[0.9])
        )


@pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")
@pytest.mark.parametrize("temporal", [None, [3]])
def test_rounding_a_slow_mover_to_zero_leaves_its_distribution(temporal):
    means = np.outer([200, 80, 0.3, 40, 0.3, 2], np.ones(36))
    y = sales(means, pd.period_range("2021-01", periods=36, freq="M"))
    plain, whole = (
        (AutoReconciler(integer=x) * PooledGPForecaster())
        .set_params(temporal=temporal)
        .fit(y, fh=[1, 2, 3])
        for x in (False, True)
    )
    assert (whole.predict() == 0).any(axis=None)
    assert_allclose(whole.predict_var(), plain.predict_var())


def test_slow_movers_get_whole_bounds_and_paths_from_zero_up():
    means = np.outer([200, 80, 0.3, 40, 0.5, 2], np.ones(36))
    y = sales(means, pd.period_range("2021-01", periods=36, freq="M"))
    pipe = (AutoReconciler() * PooledGPForecaster()).fit(y, fh=[1, 6])
    bounds, paths = pipe.predict_interval(), pipe.sample_paths()
    for values in (bounds, paths):
        assert values.min(axis=None) == 0 and values.equals(values.round())
    zeros = pipe.predict_proba().cdf(0 * pipe.predict())["y"]
    assert_allclose(zeros.loc["g0", "p2"], np.exp(-0.3), atol=0.15)
    assert_allclose((paths == 0).mean(axis=1), zeros, atol=0.05)
