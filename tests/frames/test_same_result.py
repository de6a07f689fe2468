"""Other spellings of one hierarchy give its result, in reconcile and in pipelines."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_mintit import MinTShrink, reconcile
from tests.cases import (
    SMALL,
    TOTAL,
    Drift,
    array,
    bottom,
    frame,
    random_history,
    random_inputs,
)

pytestmark = pytest.mark.filterwarnings(
    "error::sktime_mintit.ReconciliationWarning", "ignore:MinTit is unstable"
)

RNG = np.random.default_rng(1)
ERRORS, FORECASTS = (np.round(20 * x) for x in random_inputs(RNG, SMALL))
HISTORY = np.round(10 * random_history(RNG)[[2, 3, 5, 6, 7]])
HISTORY = np.vstack(
    [HISTORY.sum(0), HISTORY[:2].sum(0), HISTORY[:2], HISTORY[2:].sum(0), HISTORY[2:]]
)


def by_reconcile(reconciler, keys=SMALL, change=lambda data: data, rows=slice(None)):
    forecasts = change(frame(keys, FORECASTS[rows]))
    residuals = change(frame(keys, ERRORS[rows]))
    before = pickle.dumps((forecasts.to_numpy(), residuals.to_numpy()))
    result = reconcile(forecasts, reconciler, residuals)
    assert pickle.dumps((forecasts.to_numpy(), residuals.to_numpy())) == before
    pd.testing.assert_index_equal(result.index, forecasts.index)
    assert type(result) is type(forecasts)
    return result


def by_pipeline(reconciler, keys=SMALL, change=lambda data: data, rows=slice(None)):
    y = change(frame(keys, HISTORY[rows]))
    before = y.copy(deep=True)
    # The refits that test the residuals are the same for all reconcilers.
    residuals = "auto" if isinstance(reconciler, MinTShrink) else "in-sample"
    pipe = (reconciler * Drift()).set_params(residuals=residuals)
    result = pipe.fit(y).predict([1, 2, 3])
    assert y.equals(before)
    assert result.index.names == y.index.names
    assert type(result) is type(y)
    for level in range(y.index.nlevels - 1):
        assert result.index.levels[level].dtype == y.index.levels[level].dtype
    return result


@cache
def clean_result(route, make):
    return array(SMALL, route(make()))


@pytest.fixture(params=[by_reconcile, by_pipeline])
def check(request, make):
    """Assert that a spelling, with the clean row of each key, changes nothing."""
    expected = clean_result(request.param, make)

    def check(keys=SMALL, change=lambda data: data, rows=slice(None), factor=1):
        result = request.param(make(), keys, change, rows)
        assert_allclose(array(keys, result), factor * expected[rows], rtol=1e-9)
        return result

    return check


def relabelled(top, low):
    names = [
        {TOTAL: TOTAL, **dict(zip(old, new, strict=True))}
        for old, new in (("AB", top), ("xyz", low))
    ]
    return [(names[0][a], names[1][b]) for a, b in SMALL]


def with_times(data, times):
    level = data.index.levels[-1]
    return data.set_axis(data.index.set_levels(times[: len(level)], level=-1))


@pytest.mark.parametrize(
    ("top", "low"),
    [
        (["T2", "T11"], ["T11", "T1", "T2"]),
        ([10, 2], [3, 1, 2]),
        (["1", 1], [2.5, "b", 7]),
        (["Zürich", "東京"], ["é", "ß", "😀"]),
        (["a/b", "a"], ["b/c", "c", "a_b c"]),
        (["Other", "B"], ["Other", "B", "total"]),
    ],
)
def test_labels(check, top, low):
    check(relabelled(top, low))


def categorical(data):
    table = data.reset_index()
    unused = [f"unused{i}" for i in range(50_000)]
    for name in ("level_0", "level_1"):
        categories = [*unused, *table[name].unique()[::-1]]
        table[name] = pd.Categorical(table[name], categories)
    return table.set_index(data.index.names)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sample(frac=1, random_state=len(data)),
        lambda data: data.sort_index(level=-1),
        lambda data: data.iloc[::-1],
        lambda data: data.rename_axis([None] * 3),
        lambda data: data.astype("int64"),
        lambda data: data.astype("float32"),
        lambda data: data.astype("Int64"),
        lambda data: data.astype("Float64"),
        lambda data: data.astype(object),
        lambda data: data["y"],
        lambda data: data["y"].rename(None),
        categorical,
    ],
)
def test_layouts(check, change):
    result = check(change=change)
    assert result.to_numpy().dtype == np.float64


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2001Q2", periods=23, freq="Q"),
        pd.date_range("2020-01-01", periods=23, freq="MS"),
        pd.date_range("2020-01-01", periods=23, freq="QS"),
        pd.date_range("2020-01-31", periods=23, freq="ME"),
        pd.date_range("2020-01-06", periods=23, freq="W-MON"),
        pd.date_range("2020-01-06", periods=23, freq="B"),
        pd.date_range("2020-03-20", periods=23, freq="D", tz="Europe/Berlin"),
        pd.date_range("2020-03-28 20:00", periods=23, freq="h", tz="Europe/Berlin"),
        pd.date_range("2020-01-01", periods=23, freq="MS", tz="America/New_York"),
        pd.Index(range(1990, 2013)),
    ],
    ids=lambda times: f"{times.dtype}-{getattr(times, 'freqstr', '')}",
)
@pytest.mark.parametrize("keep_frequency", [True, False])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_kinds_of_time(times, keep_frequency):
    given = times if keep_frequency else pd.Index(times.tolist())
    for run in (by_reconcile, by_pipeline):
        result = run(MinTShrink(), change=lambda data: with_times(data, given))
        assert_allclose(
            array(SMALL, result), array(SMALL, run(MinTShrink())), rtol=1e-9
        )
    assert result.index.levels[-1].tolist() == times[20:].tolist()


def test_dates_as_text():
    def as_text(data):
        return with_times(data, data.index.levels[-1].to_timestamp().astype(str))

    result = by_reconcile(MinTShrink(), change=as_text)
    assert_allclose(result, by_reconcile(MinTShrink()))
    with pytest.raises(TypeError, match="pd.to_datetime"):
        by_pipeline(MinTShrink(), change=as_text)


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_units(check, factor):
    check(change=lambda data: data * factor, factor=factor)


def test_one_outermost_label(check):
    keys = [(TOTAL,) * 3, *(("all", *key) for key in SMALL)]
    check(keys, rows=[0, *range(len(SMALL))])
    check(keys[1:])


def test_chains_of_single_children(check):
    keys = [(*key, TOTAL, TOTAL) for key in SMALL]
    chain = [("B", "z", "one", TOTAL), ("B", "z", "one", "only")]
    check(keys + chain, rows=[*range(len(SMALL)), 7, 7])


@pytest.mark.parametrize("end", [TOTAL, "", None, np.nan, "repeat"])
def test_branches_that_end_early(check, end):
    keys = [
        (*key, TOTAL if TOTAL in key else key[1] if end == "repeat" else end)
        for key in SMALL
    ]
    check(keys)


def test_several_columns_are_each_on_their_own(make):
    def two(data):
        return data.assign(other=data["y"].to_numpy() ** 2 / 7)

    errors, forecasts = two(frame(SMALL, ERRORS)), two(frame(SMALL, FORECASTS))
    result = reconcile(forecasts, make(), errors[["other", "y"]])
    y = two(bottom(SMALL, frame(SMALL, HISTORY)))
    y.iloc[:4, 1] = np.nan
    pipe = make() * Drift()
    predicted = pipe.clone().fit(y).predict([1, 2])
    for name in y:
        assert_allclose(result[name], reconcile(forecasts[name], make(), errors[name]))
        assert_allclose(predicted[name], pipe.clone().fit(y[name]).predict([1, 2]))


def test_levels_of_residuals_in_another_order():
    errors = frame(SMALL, ERRORS).reorder_levels([1, 0, 2])
    result = reconcile(frame(SMALL, FORECASTS), MinTShrink(), errors)
    assert_allclose(result, by_reconcile(MinTShrink()))


def test_leaves_only_give_the_leaves(make):
    leaves = by_pipeline(make(), change=lambda data: bottom(SMALL, data))
    pd.testing.assert_frame_equal(leaves, bottom(SMALL, by_pipeline(make())))


def test_coherent_forecasts_come_back_unchanged(make):
    forecasts = frame(SMALL, HISTORY)
    result = reconcile(forecasts, make(), frame(SMALL, ERRORS))
    assert_allclose(result, forecasts, rtol=1e-14)
