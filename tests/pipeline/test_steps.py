"""Steps around the reconciler, pretraining, and forecasters around the pipeline."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import (
    AutoEnsembleForecaster,
    EnsembleForecaster,
    StackingForecaster,
    make_reduction,
)
from sktime.forecasting.conformal import ConformalIntervals
from sktime.forecasting.dummy_global import DummyGlobalForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Detrender
from sktime.transformations.difference import Differencer

from sktime_mintit import (
    ReconciledPipeline,
    ReconciliationWarning,
    WLSStructural,
    WLSVariance,
)
from tests.cases import TOTAL, array, assert_coherent, frame, random_history

PAIR = [(TOTAL,), ("a",), ("b",)]
LAST = NaiveForecaster("last")
PLACES = {
    "first": lambda step, model: [step, WLSStructural(), model],
    "between": lambda step, model: [WLSStructural(), step, model],
    "nested": lambda step, model: [WLSStructural(), step * model],
    "flat": lambda step, model: [WLSStructural(), step, model],
}


def pipeline(*steps, **options):
    return ReconciledPipeline(list(steps), **options)


@pytest.fixture
def values(rng):
    return random_history(rng, PAIR, 16)


def differenced(place, values, model=LAST, **options):
    """Return the pipeline, and functions to and from the frames that it takes."""
    steps = PLACES[place](Differencer(**options), model)
    pipe = pipeline(*steps, residuals="in-sample")
    y = frame(PAIR, values).sort_index()
    dates = y.index.unique(-1)

    def part(start, stop):
        rows = y[y.index.isin(dates[start:stop], level=-1)]
        return rows.loc[TOTAL] if place == "flat" else rows

    def total(forecasts):
        return np.ravel(forecasts if place == "flat" else forecasts.loc[TOTAL])

    return pipe, part, total


def continued(values, steps):
    return values[0, -1] + (values[0, -1] - values[0, -2]) * np.array(steps)


@pytest.mark.parametrize("place", PLACES)
def test_differences_are_undone_at_a_horizon_with_gaps(place, values):
    pipe, part, total = differenced(place, values)
    pipe.fit(part(0, 16), fh=[2, 5])
    assert_allclose(total(pipe.predict()), continued(values, [2, 5]))
    assert_allclose(total(pipe.predict([3])), continued(values, [3]))
    if place != "first":
        whole = total(pipe.predict_interval([1, 2, 3]))
        assert_allclose(total(pipe.predict_interval([3])), whole[-2:])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("update_params", [True, False])
@pytest.mark.parametrize("memory", ["all", "latest"])
@pytest.mark.parametrize("place", PLACES)
def test_differences_are_undone_after_updates(place, memory, update_params, values):
    pipe, part, total = differenced(place, values, memory=memory)
    pipe.fit(part(0, 13))
    for start, stop in [(13, 15), (15, 16)]:
        pipe.update(part(start, stop), update_params=update_params)
        expected = continued(values[:, :stop], [1, 3])
        assert_allclose(total(pipe.predict([1, 3])), expected)


@pytest.mark.parametrize("place", ["first", "flat"])
def test_in_sample_differences_build_on_the_history(place, values):
    pipe, part, total = differenced(place, values)
    expected = [continued(values[:, :stop], 1) for stop in (13, 14, 15, 16)]
    assert_allclose(total(pipe.fit(part(0, 16)).predict([-2, -1, 0, 1])), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("place", PLACES)
def test_a_forecaster_that_needs_its_horizon_gets_the_whole_run(place, values):
    direct = make_reduction(LinearRegression(), "direct", window_length=2)
    pipe, part, total = differenced(place, values, direct)
    pipe.set_params(residuals="auto")
    expected = total(pipe.fit(part(0, 16), fh=[1, 2, 3]).predict())[-1:]
    assert_allclose(total(pipe.fit(part(0, 16), fh=[3]).predict()), expected)


@pytest.mark.filterwarnings("ignore")
def test_a_step_keeps_its_parameters_in_an_update_without_them(values):
    y = frame(PAIR, values).loc["a"]
    pipe = pipeline(WLSStructural(), Detrender(), LAST).fit(y[:12])
    theirs = (Detrender() * LAST).fit(y[:12])
    found, wanted = (
        x.update(y[12:], update_params=False).predict([1, 2]) for x in (pipe, theirs)
    )
    assert_allclose(found, wanted)


@pytest.mark.parametrize("between", [[], [LogTransformer()]])
@pytest.mark.parametrize("flat", [False, True])
def test_pretrain_reaches_the_forecaster(between, flat, values):
    other, y = frame(PAIR[1:], np.full((2, 12), 1000.0)), frame(PAIR, values)
    pipe = pipeline(WLSStructural(), *between, DummyGlobalForecaster())
    y = y.loc["a"] if flat else y
    for each in (pipe.pretrain(other), pipe, pipe.clone()):
        source = each.fit(y) if flat else each.fit(y).forecaster_
        assert_allclose(source.predict([1]), 1000.0)
    assert pipe.steps[-1][1].state == "new"


def members(wrap=lambda model: WLSVariance() * model):
    return [(name, wrap(NaiveForecaster(name))) for name in ("last", "drift")]


WRAPPERS = {
    "ConformalIntervals": lambda x: ConformalIntervals(x[1][1], initial_window=0.9),
    "StackingForecaster": lambda x: StackingForecaster(x, LinearRegression()),
    "AutoEnsembleForecaster": lambda x: AutoEnsembleForecaster(x, "inverse-variance"),
}


def warned(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [
        str(x.message) for x in caught if issubclass(x.category, ReconciliationWarning)
    ]


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapper_that_splits_the_hierarchy_is_named_once(name, values):
    y, wrapper = frame(PAIR, values).sort_index(), WRAPPERS[name](members())
    for _ in range(2):
        (message,) = warned(lambda: wrapper.fit(y, fh=[1, 2]))
        assert f"`reconciler * {name}(...)`" in message
    assert not warned(lambda: wrapper.fit(y.loc["a"], fh=[1, 2]))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRAPPERS)
def test_the_other_way_round_adds_up(name, values):
    pipe = WLSStructural() * WRAPPERS[name](members(lambda model: model))
    pipe.set_params(residuals="backtest").fit(frame(PAIR, values[:, :9]), fh=[1, 2])
    assert_coherent(PAIR, array(PAIR, pipe.predict()))
    assert len(pipe.forecaster_.fallbacks_) == 0


def test_a_wrapper_is_named_with_temporal_too(values):
    pipe = pipeline(WLSStructural(), LAST, temporal=[2])
    y = frame(PAIR, values).sort_index()
    (message,) = warned(lambda: ConformalIntervals(pipe).fit(y))
    assert "other way round" in message


def test_flat_data_and_wrappers_of_the_whole_hierarchy_get_no_warning(values):
    y = frame(PAIR, values).sort_index()
    assert not warned(lambda: members()[0][1].fit(y.loc["a"]))
    assert not warned(lambda: EnsembleForecaster(members()).fit(y))


@pytest.mark.parametrize("options", [{}, {"temporal": [3]}])
def test_a_long_table_is_refused_with_its_remedy(options, values):
    table = frame(PAIR, values).reset_index()
    with pytest.raises(ValueError, match="set_index"):
        pipeline(WLSStructural(), LAST, **options).fit(table, fh=[1])
