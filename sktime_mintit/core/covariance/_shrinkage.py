"""The Schäfer-Strimmer shrinkage intensity, on uncentred residuals as in R's hts.

With rows v_i of unit length, so that the correlations are r_ij = v_i . v_j,

    intensity = (T Q / R - 1) / (T - 1),
    Q = sum over i != j and t of v_it^2 v_jt^2,    R = sum over i != j of r_ij^2.

R is the squared norm of either Gram matrix less its diagonal, so the smaller serves.
"""

from typing import Any

import numpy as np

from .._arrays import CACHE_CELLS, Floats, chunks, divide_or_zero
from ._residuals import Residuals

# With no weight on the diagonal, fewer dates than series leave W singular.
LEAST_INTENSITY = 1e-8


def global_intensity(residuals: Residuals) -> float:
    """Return the weight on the diagonal for all series together."""
    return intensity_of_rows(residuals.values, residuals.norms)


def intensity_of_rows(values: Floats, norms: Floats) -> float:
    """Return the intensity of rows with these norms; a norm of 0 leaves one out."""
    n_series, n_dates = values.shape
    inverse_norms = divide_or_zero(1.0, norms)
    if n_series <= n_dates:
        unit = values * inverse_norms[:, None]
        return float(batch_intensity(unit[None], n_dates)[0])
    gram = np.zeros((n_dates, n_dates))
    fourth_powers = 0.0
    for rows in chunks(n_series, n_dates, max(CACHE_CELLS, n_dates**2)):
        unit = values[rows] * inverse_norms[rows, None]
        gram += unit.T @ unit
        unit *= unit
        fourth_powers += np.vdot(unit, unit)
    by_date = np.diag(gram)
    products = by_date @ by_date - fourth_powers
    return float(_intensity(products, np.vdot(gram, gram), by_date.sum(), n_dates))


def batch_intensity(unit: Floats, n_dates: Any) -> Floats:
    """Return the intensity of each (members, dates) array of unit or zero rows."""
    n_arrays, n_members, width = unit.shape
    flipped = unit.transpose(0, 2, 1)
    gram = unit @ flipped if n_members <= width else flipped @ unit
    squares = unit * unit
    by_date = np.ones(n_members) @ squares
    squares = squares.reshape(n_arrays, -1)
    products = np.einsum("bt,bt->b", by_date, by_date)
    products -= np.einsum("bc,bc->b", squares, squares)
    gram_squares = np.einsum("bij,bij->b", gram, gram)
    return _intensity(products, gram_squares, by_date.sum(axis=1), n_dates)


def _intensity(products: Any, gram_squares: Any, n_rows: Any, n_dates: Any) -> Floats:
    correlations = gram_squares - n_rows
    informative = (correlations > 1e-12 * n_rows) & (n_dates > 1)
    ratio = divide_or_zero(
        n_dates * products - correlations, correlations * (n_dates - 1)
    )
    return np.where(informative, np.maximum(np.minimum(ratio, 1), LEAST_INTENSITY), 1.0)
