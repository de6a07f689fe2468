"""Properties that hold on any tree."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.cases import (
    METHODS,
    TOTAL,
    assert_coherent,
    random_inputs,
    random_tree,
    run,
)

pytestmark = pytest.mark.filterwarnings("ignore::sktime_mintit.ReconciliationWarning")


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    keys = random_tree(rng, draw(st.integers(1, 4)))
    errors, forecasts = random_inputs(rng, keys, draw(st.integers(2, 20)), 2)
    errors[rng.random(len(keys)) < draw(st.sampled_from([0, 0.3]))] = 0
    errors[:, 1:][rng.random(errors[:, 1:].shape) < draw(st.sampled_from([0, 0.4]))] = (
        np.nan
    )
    options = {
        "missing": draw(st.sampled_from(["available", "complete"])),
        "nonnegative": draw(st.booleans()),
    }
    forecasts -= 10 * options["nonnegative"]
    return rng, keys, errors, forecasts, options


@pytest.mark.parametrize("method", METHODS)
@given(problems())
def test_coherent_and_idempotent(method, problem):
    _, keys, errors, forecasts, options = problem
    once = run(METHODS[method](**options), keys, errors, forecasts)
    assert_coherent(keys, once)
    assert not options["nonnegative"] or once.min() >= 0
    assert_allclose(
        run(METHODS[method](**options), keys, errors, once), once, atol=1e-7
    )


@pytest.mark.parametrize("method", METHODS)
@given(problems(), st.sampled_from([1e-9, 1.0, 1e12]))
def test_invariant_to_order_labels_and_scale(method, problem, factor):
    rng, keys, errors, forecasts, options = problem
    expected = run(METHODS[method](**options), keys, errors, forecasts)
    labels = sorted({label for key in keys for label in key} - {TOTAL})
    new = dict(zip(labels, rng.permutation(len(labels)).tolist(), strict=True))
    order = rng.permutation(len(keys))
    renamed = [tuple(new.get(label, TOTAL) for label in keys[i]) for i in order]
    scaled = factor * errors[order], factor * forecasts[order]
    result = run(METHODS[method](**options), renamed, *scaled)
    assert_allclose(result / factor, expected[order], atol=1e-6)
