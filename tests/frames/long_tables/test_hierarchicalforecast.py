"""The tables of a real statsforecast run give hierarchicalforecast's own results."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sktime_mintit import (
    MinTShrink,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
    reconcile,
)

core = pytest.importorskip("hierarchicalforecast.core")
methods = pytest.importorskip("hierarchicalforecast.methods")
utils = pytest.importorskip("hierarchicalforecast.utils")
statsforecast = pytest.importorskip("statsforecast")
models = pytest.importorskip("statsforecast.models")

pytestmark = pytest.mark.filterwarnings("error::sktime_mintit.ReconciliationWarning")
IDS = {"levels": "unique_id", "time": "ds"}
MODELS = ["AutoETS", "SES"]
TREE = [["all"], ["all", "state"], ["all", "state", "shop"]]
CROSSED = [*TREE[:2], ["all", "shop"], TREE[2]]


class Run:
    def __init__(self, convert, freq, spec, **options):
        rng = np.random.default_rng(0)
        months = pd.date_range("2021-01-01", periods=30, freq="MS")
        index = pd.MultiIndex.from_product(
            [["all"], ["n", "s"], ["a", "b", "c"], months], names=[*TREE[2], "ds"]
        )
        shocks = rng.normal(size=(6, 30)) + rng.normal(size=30)
        y = 50 + shocks.cumsum(axis=1) + 2 * rng.normal(size=(6, 30))
        leaves = pd.DataFrame({"y": y.ravel()}, index).reset_index()
        self.history, self.S_df, self.tags = utils.aggregate(
            convert(leaves), spec, **options
        )
        self.engine = statsforecast.StatsForecast(
            [models.AutoETS(model="ZNN"), models.SimpleExponentialSmoothing(0.3)], freq
        )
        self.Y_hat_df = self.engine.forecast(df=self.history, h=3, fitted=True)
        self.Y_df = self.engine.forecast_fitted_values()

    def ours(self, method, **options):
        return reconcile(
            self.Y_hat_df,
            method(sums=self.S_df),
            **{"fitted": self.Y_df, **options},
            **IDS,
        )

    def theirs(self, method, Y_df, **options):
        result = core.HierarchicalReconciliation(
            [methods.MinTrace(method, **options)]
        ).reconcile(Y_hat_df=self.Y_hat_df, Y_df=Y_df, S_df=self.S_df, tags=self.tags)
        return as_pandas(result).set_index(["unique_id", "ds"]).filter(like="/MinTrace")


def as_pandas(table):
    return table.to_pandas() if isinstance(table, pl.DataFrame) else table


@pytest.fixture(
    scope="module",
    params=[
        (pd.DataFrame, "MS", TREE, {}),
        (pl.from_pandas, "1mo", CROSSED, {}),
        (pd.DataFrame, "MS", CROSSED, {"sparse_s": True}),
    ],
    ids=["pandas tree", "polars crossed", "sparse"],
)
def run(request):
    *arguments, options = request.param
    return Run(*arguments, **options)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        (WLSStructural, "wls_struct"),
        (WLSVariance, "wls_var"),
        (MinTShrink, "mint_shrink"),
    ],
)
def test_the_same_results(run, method, name):
    Y_df = as_pandas(run.Y_df).dropna().copy()
    if method is MinTShrink:
        # Their covariance is about the mean, and ours about zero. They refuse a mean
        # of exactly zero.
        errors = Y_df[MODELS].rsub(Y_df["y"], axis=0)
        Y_df[MODELS] += errors.groupby(Y_df["unique_id"]).transform("mean") + 1e-5
    Y_df = pl.from_pandas(Y_df) if isinstance(run.Y_df, pl.DataFrame) else Y_df
    result = run.ours(method, fitted=Y_df)
    assert type(result) is type(run.Y_hat_df)
    assert result[["unique_id", "ds"]].equals(run.Y_hat_df[["unique_id", "ds"]])
    ours = as_pandas(result).set_index(["unique_id", "ds"])
    assert_allclose(ours[MODELS], run.theirs(name, Y_df).loc[ours.index], rtol=1e-6)


def test_y_df_as_it_comes(run):
    ours = as_pandas(run.ours(WLSVariance)).set_index(["unique_id", "ds"])
    theirs = run.theirs("wls_var", run.Y_df).loc[ours.index]
    assert_allclose(ours[MODELS], theirs, rtol=1e-6)


def test_y_df_without_fitted_values(run):
    result = run.ours(WLSStructural, fitted=run.history)
    assert result.equals(run.ours(WLSStructural, fitted=None))
    with pytest.raises(ValueError, match="no fitted values.*AutoETS"):
        run.ours(MinTShrink, fitted=run.history)


def test_intervals_get_a_warning(run):
    engine = statsforecast.StatsForecast(run.engine.models[:1], run.engine.freq)
    base = engine.forecast(df=run.history, h=3, fitted=True, level=[80])
    for Y_df in (engine.forecast_fitted_values(), run.Y_df):
        with pytest.warns(ReconciliationWarning, match="AutoETS-lo-80.*quantiles"):
            result = reconcile(base, MinTShrink(sums=run.S_df), fitted=Y_df, **IDS)
        assert_allclose(result["AutoETS"], run.ours(MinTShrink)["AutoETS"])


def test_cross_validation(run):
    # statsforecast 2.1 cannot give the fitted values of folds as polars.
    engine = statsforecast.StatsForecast(run.engine.models, "MS")
    history = as_pandas(run.history)
    folds = engine.cross_validation(df=history, h=2, n_windows=2, fitted=True)
    past = engine.cross_validation_fitted_values()
    if isinstance(run.history, pl.DataFrame):
        folds, past = pl.from_pandas(folds), pl.from_pandas(past)
    reconciler = MinTShrink(sums=run.S_df)
    result = as_pandas(reconcile(folds, reconciler, fitted=past, by="cutoff", **IDS))
    folds, past = as_pandas(folds), as_pandas(past)
    assert result["y"].equals(folds["y"])
    for cutoff, fold in folds.groupby("cutoff"):
        own = past[past["cutoff"] == cutoff]
        expected = reconcile(fold.drop(columns="y"), reconciler, fitted=own, **IDS)
        assert_allclose(result.loc[fold.index, MODELS], expected[MODELS])


def test_without_s_df_the_warning_points_to_sums(run):
    with pytest.warns(ReconciliationWarning, match="Nothing was reconciled.*`sums`"):
        reconcile(run.Y_hat_df, MinTShrink(), fitted=run.Y_df, **IDS)
    with pytest.warns(ReconciliationWarning, match="'all/n/a'.*'all/n'.*`sums`"):
        reconcile(run.Y_hat_df, MinTShrink(), fitted=run.Y_df, total="all", **IDS)


@pytest.mark.filterwarnings("ignore:Converted matrix")
def test_the_documented_differences():
    """Each goes away when their input is changed as the guide says."""
    run = Run(pd.DataFrame, "MS", TREE)
    keys, late = ["unique_id", "ds"], run.Y_df["unique_id"] == "all/n/a"
    short = run.Y_df.dropna().copy()
    short.loc[late & (short["ds"] < "2022-06"), MODELS] = np.nan
    theirs = run.theirs("wls_var", short)
    padded = short.assign(**{name: short[name].fillna(short["y"]) for name in MODELS})
    for Y_df, is_same in ((short, False), (padded, True)):
        ours = run.ours(WLSVariance, fitted=Y_df).set_index(keys)
        assert np.allclose(ours[MODELS], theirs.loc[ours.index]) == is_same

    run.Y_hat_df.loc[run.Y_hat_df["unique_id"] == "all/n/a", MODELS] = -30.0
    with pytest.warns(UserWarning, match="Replacing negative"):
        theirs = run.theirs("wls_struct", None, nonnegative=True)
    for floor, is_same in ((-np.inf, False), (0, True)):
        run.Y_hat_df[MODELS] = run.Y_hat_df[MODELS].clip(floor)
        ours = run.ours(partial(WLSStructural, nonnegative=True)).set_index(keys)
        assert np.allclose(ours[MODELS], theirs.loc[ours.index], atol=1e-3) == is_same
