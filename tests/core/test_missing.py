"""Missing values, against what pandas does with them."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from sktime_mintit.core._missing import (
    carried_forward,
    interpolated,
    is_constant,
    missing_values,
)

tables = arrays(
    float,
    array_shapes(min_dims=2, max_dims=2, max_side=8),
    elements=st.just(np.nan) | st.floats(-9, 9),
)


@given(tables)
def test_values_are_filled_as_pandas_fills_them(values):
    frame, before = pd.DataFrame(values.T), values.copy()
    inner = frame.interpolate(limit_area="inside")
    assert_allclose(interpolated(values), inner.T, atol=1e-12)
    assert_allclose(interpolated(values, True), inner.ffill().bfill().T, atol=1e-12)
    assert_array_equal(missing_values(values), (frame.isna() & inner.notna()).T)
    (carried,) = carried_forward([values], ~np.isnan(values))
    assert_array_equal(carried, frame.ffill().bfill().T)
    assert_array_equal(values, before)


def test_a_new_series_is_no_constant():
    values = np.ones((4, 20))
    values[1, :8], values[2, :9], values[3, 0] = np.nan, np.nan, 2
    assert is_constant(values).tolist() == [True, True, False, False]
    assert is_constant(values[:1, :2]).all() and not is_constant(values[:1, :1]).any()
