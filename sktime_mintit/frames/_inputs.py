"""Read tables of forecasts and of residuals into arrays with one row per series."""

import numpy as np

from .._warnings import warn
from ..core._arrays import Bools, Floats, Ints
from ..core.covariance._residuals import Residuals
from ._labels import respelled_keys
from ._structure import Structure
from ._table import Layout, Table


def read_residuals(
    table: Table, structure: Structure, layout: Layout
) -> list[Residuals]:
    """Return the residuals of each column of ``layout``."""
    series = structure.find(table.keys, table.argument)
    covered = np.zeros(structure.n_series + 1, dtype=bool)
    covered[series] = True
    if not covered[:-1].all():
        raise ValueError(
            f"`{table.argument}` lacks the series "
            f"{structure.describe(np.flatnonzero(~covered[:-1]))}."
            f"{respelled_keys(structure.keys, table.keys)} Give it every series of "
            "the forecasts, with rows of NaN for one that has no residuals yet."
        )
    result = []
    for place in layout.positions_in(table.layout, table.argument):
        wide = table.wide(place)
        if (series < 0).any():
            _check_left_out(table, wide, series < 0)
        residuals = Residuals.of(structure.by_series(wide, series), structure.hierarchy)
        if not np.isfinite(residuals.norms).all():
            table.refuse(
                np.abs(wide) > 1e150, "an infinite value", "Replace it by NaN."
            )
        if not residuals.counts.any():
            raise ValueError(
                f"`{table.argument}` holds nothing but NaN. Give actual minus fitted, "
                "or use WLSStructural without residuals."
            )
        result.append(residuals)
    return result


def _check_left_out(table: Table, wide: Floats, left_out: Bools) -> None:
    """Allow bottom series to have residuals but no forecast only if they stopped."""
    own = Structure.of(table.keys, table.argument)
    has_forecast = np.bincount(own.series_of, ~left_out) > 0
    bottom = (own.hierarchy.is_leaf & ~has_forecast)[own.series_of]
    if (active := bottom & ~np.isnan(wide[:, -1])).any():
        names = table.keys.describe(np.flatnonzero(active))
        raise ValueError(
            f"`forecasts` lacks the series {names}, which `{table.argument}` has. Add "
            "their forecasts, or drop their residuals if they are no part of the "
            "totals."
        )
    if bottom.any():
        warn(
            f"The series {table.keys.describe(np.flatnonzero(bottom))} have no "
            "forecast and their residuals end early, so they count as discontinued. "
            "If that is a slip in a label, correct it."
        )


def read_forecasts(
    table: Table,
    place: int,
    structure: Structure,
    rows: Ints,
    preferred: Ints,
    immutable: Ints,
    excused: Bools | None = None,
) -> Floats:
    """Return one column's forecasts, given the structure's row of each key.

    A series given under several keys gets the mean of its ``immutable`` rows, else of
    its ``preferred`` ones, else of all. ``excused`` marks, by series and date, the
    forecasts that may be absent.
    """
    wide = table.wide(place)
    series = structure.series_of[rows]
    if not np.isfinite(wide).all():
        bad = ~np.isfinite(wide)
        if excused is not None:
            twin = structure.by_series(wide, series)
            bad &= np.isinf(wide) | (np.isnan(twin) & ~excused)[series]
        name = table.column(place).name
        table.refuse(
            bad,
            "a missing or infinite forecast",
            "Give every series a finite forecast for every date"
            + ("." if name is None else f" in column {name!r}."),
        )
    counts = np.bincount(series, minlength=structure.n_series)
    if counts.min() == 0:
        absent = (
            counts == 0 if excused is None else (counts == 0) & ~excused.all(axis=1)
        )
        if absent.any():
            raise ValueError(
                f"`{table.argument}` lacks the series "
                f"{structure.describe(np.flatnonzero(absent))}. Give a forecast for "
                "every series, totals included."
            )
    values = structure.by_series(wide, series)
    if counts.max() > 1:
        for chosen in (np.isin(rows, preferred), is_kept := np.isin(rows, immutable)):
            better = structure.by_series(wide, np.where(chosen, series, -1))
            values = np.where(np.isnan(better), values, better)
        differs = ~np.isclose(wide[is_kept], values[series[is_kept]], 1e-10, 0, True)
        if differs.any():
            names = structure.keys.describe(rows[is_kept][differs.any(axis=1)])
            raise ValueError(
                f"The `immutable` series {names} cannot all keep their forecasts: a "
                "parent and its only child must be equal. Make only one of them "
                "immutable, or correct those forecasts."
            )
    return values
