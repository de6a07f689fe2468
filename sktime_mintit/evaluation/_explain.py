"""Say why reconciling moved the forecast of one series, in a table or a picture."""

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_count
from ..core._arrays import Floats, Ints
from ..core.solving._attribution import attribute
from ..core.solving._reconciliation import Reconciled
from ..frames._forms import as_pandas
from ..frames._keys import Keys
from ..frames._structure import Structure
from ..frames._table import Frame
from ..frames.calendar._horizon import future_positions
from ..pipeline._pipeline import ReconciledPipeline, pipeline_horizon
from ..pipeline._sktime_reconcilers import TIME, SktimeReconciledModels
from ..pipeline.temporal._models import TemporalModels
from ._drawing import (
    BLUE,
    FAINT,
    GREY,
    INK,
    ORANGE,
    PLAIN,
    column_place,
    new_figure,
    require_matplotlib,
    set_title,
    short_name,
    unframe,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The name of a cause, the series that it belongs to, and their (series, dates) effects.
Causes = tuple[str, Ints, Floats]


def explain(
    pipe: ReconciledPipeline,
    series: Any,
    fh: Any = None,
    X: Frame | None = None,
    *,
    column: Hashable = None,
) -> pd.DataFrame:
    """Split the change that reconciling made to one series' forecast by its causes.

    Parameters
    ----------
    pipe : ReconciledPipeline
        Fitted to a hierarchy, or with ``temporal``.
    series : key
        Such as ``("north", "tea")``. Labels left off the end are totals, so ``"north"``
        is the total of the north. With ``sums``, a name.
    fh, X
        As in ``predict``, for dates after the cutoff.
    column : label, optional
        The column to explain, if the data has several.

    Returns
    -------
    pd.DataFrame
        A row per cause, largest first, and a column per date. Each column sums to the
        forecast minus the base forecast. The index has the cause and then a key:

        - ``"gap"``: that parent's base forecast differs from the sum of its children's.
        - ``"lower bound"``, ``"upper bound"``, ``"fixed"``, ``"immutable"`` and
          ``"nonnegative"``: that series was stopped by this constraint.
        - ``"other frequencies"`` and ``"rounding"``, under the explained series' key.
        - ``"other"``: what a method did that is not linear in the gaps, such as sweeps
          that stopped early, or sktime's top-down.

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_mintit import MinTShrink
    >>> from sktime_mintit.datasets import load_us_employment
    >>> from sktime_mintit.evaluation import explain
    >>> pipe = (MinTShrink() * NaiveForecaster()).fit(load_us_employment(months=24))
    >>> why = explain(pipe, "private", fh=[1, 2, 3])
    >>> why.shape, why.index.unique("cause").tolist()
    ((6, 3), ['gap'])
    """
    found = _explanation(pipe, series, fh, X, column)
    keys = found.keys.index()
    keys = (
        keys if isinstance(keys, pd.MultiIndex) else pd.MultiIndex.from_arrays([keys])
    )
    codes, causes = pd.factorize(found.causes)
    index = pd.MultiIndex(
        [causes.tolist(), *keys.levels],
        [codes, *keys.codes],
        names=["cause", *keys.names],
        verify_integrity=False,
    )
    return pd.DataFrame(found.effects, index, found.dates)


def plot_explanation(
    pipe: ReconciledPipeline,
    series: Any,
    fh: Any = None,
    X: Frame | None = None,
    *,
    max_causes: int = 8,
    column: Hashable = None,
) -> "Figure":
    """Draw the steps from a series' base forecast to its reconciled one.

    Several dates are added up. The steps are the rows of ``explain``.

    Parameters
    ----------
    pipe, series, fh, X, column
        As in ``explain``.
    max_causes : int, default=8
        So many of the largest causes get a bar each, and the rest share one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sktime.forecasting.trend import TrendForecaster
    >>> from sktime_mintit import MinTShrink
    >>> from sktime_mintit.datasets import load_us_employment
    >>> from sktime_mintit.evaluation import plot_explanation
    >>> pipe = MinTShrink(integer=True) * TrendForecaster()
    >>> len(plot_explanation(pipe.fit(load_us_employment()), "private", fh=[1]).axes)
    1
    """
    check_count("max_causes", max_causes)
    require_matplotlib()
    found = _explanation(pipe, series, fh, X, column)
    totals, base = found.effects.sum(axis=1), found.base.sum()
    order = np.argsort(-np.abs(totals), kind="stable")
    order = order[np.abs(totals[order]) > 1e-9 * abs(base)]
    shown = order if len(order) == max_causes + 1 else order[:max_causes]
    labels = [_label(found.causes[i], found.keys.take(np.array([i]))) for i in shown]
    steps = totals[shown]
    if rest := len(order) - len(shown):
        labels.append(f"{rest:,} smaller causes")
        steps = np.append(steps, totals.sum() - steps.sum())
    ends = base + np.cumsum(np.append(0, steps))

    figure = new_figure(8.0, 1.5 + 0.32 * (len(steps) + 2))
    axes, rows = figure.add_subplot(), np.arange(len(steps) + 2)
    colours = np.where(steps > 0, BLUE, ORANGE).tolist()
    axes.barh(rows[1:-1], steps, 0.6, ends[:-1], color=colours or None)
    axes.vlines(ends, rows[:-1] - 0.3, rows[1:] + 0.3, color=GREY, linewidth=0.7)
    axes.plot(ends[[0, -1]], rows[[0, -1]], "o", color=INK, markersize=6)
    span = np.ptp(ends) or 0.1 * abs(base) or 1.0
    digits = int(np.clip(2 - np.floor(np.log10(span)), 0, 12))
    texts = [f"{x:+,.{digits}f}" for x in steps]
    texts = [f"{ends[0]:,.{digits}f}", *texts, f"{ends[-1]:,.{digits}f}"]
    places = np.maximum(np.append(ends[0], ends), np.append(ends, ends[-1]))
    for text, place, row in zip(texts, places, rows, strict=True):
        options = {"textcoords": "offset points", "va": "center", "fontsize": 8.5}
        axes.annotate(text, (place, row), (7, 0), color=INK, **options)
    axes.set_yticks(rows, ["base forecast", *labels, "forecast"], **PLAIN)
    axes.set(xlim=(ends.min() - span / 12, ends.max() + span / 4))
    axes.set(ylim=(rows[-1] + 0.7, -0.7), axisbelow=True)
    axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 9))
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="x", color=FAINT, linewidth=0.6)
    unframe(axes)
    axes.tick_params(axis="y", length=0)
    dates = found.dates.astype(str)
    when = dates[0] if len(dates) == 1 else f"summed over {dates[0]} to {dates[-1]}"
    set_title(figure, f"What moved {short_name(found.own, 0, 36)}, {when}")
    return figure


def _label(cause: str, key: Keys) -> str:
    if cause in ("other frequencies", "rounding", "other"):
        return cause
    if cause == "gap":
        return f"gap between {short_name(key, 0, 40)} and its parts"
    return f"{cause}: {short_name(key, 0, 50)}"


class _Explanation(NamedTuple):
    """The rows of `explain`, with the key and the base forecasts of the series."""

    causes: Any
    keys: Keys
    effects: Floats
    dates: pd.Index
    own: Keys
    base: Floats


def _explanation(
    pipe: Any, key: Any, fh: Any, X: Frame, label: Hashable
) -> _Explanation:
    fh, models, X = pipeline_horizon(pipe, fh, "pipe"), pipe._models, as_pandas(X)
    if models is None:
        raise ValueError("`pipe` was fitted to flat data. Fit it to a hierarchy.")
    pipe._outer.refuse("An explanation")
    dataset = models.dataset
    structure, column = dataset.structure, column_place(dataset.layout, label)
    series, positions = (
        _series_of(key, structure),
        future_positions(fh, dataset.calendar),
    )
    result = models.forecasts(positions, X)[column]
    if np.isnan(result.base[series]).any():
        raise ValueError(
            f"{type(models.reconciler).__name__} makes no base forecast for {key!r}, "
            "so there is no change to explain. Ask for a series that it forecasts, or "
            "use a reconciler of sktime_mintit."
        )
    if isinstance(models, SktimeReconciledModels):
        parts = list(_probed_causes(models, column, series, result))
    else:
        parts = list(_causes(models, column, series, result))
    rest = result.values[series] - result.base[series]
    rest -= sum(effects.sum(axis=0) for _, _, effects in parts)
    if (np.abs(rest) > 1e-11 * np.nanmax(np.abs(result.base), axis=0)).any():
        parts.append(("other", np.array([series]), rest[None]))

    causes = np.repeat([x[0] for x in parts], [len(x[1]) for x in parts])
    owners = np.concatenate([np.zeros(0, dtype=int), *(x[1] for x in parts)])
    effects = np.vstack([rest[None][:0], *(x[2] for x in parts)]) + 0.0
    order = np.argsort(-np.abs(effects).sum(axis=1), kind="stable")
    keys = structure.keys.take(structure.main_rows())
    return _Explanation(
        causes[order],
        keys.take(owners[order]),
        effects[order],
        dataset.calendar.dates_at(positions),
        keys.take(np.array([series])),
        result.base[series],
    )


def _series_of(key: Any, structure: Structure) -> int:
    if structure.n_series == 1 and key is None:
        return 0
    if (series := structure.find_key(key)[1]) >= 0:
        return series
    example = structure.describe(np.array([structure.n_series - 1]))
    raise ValueError(
        f"`series` {key!r} is no series of the data. Use a key such as {example}."
    )


def _causes(
    models: Any, column: int, series: int, result: Reconciled
) -> Iterator[Causes]:
    """Yield the gaps, the constraints, the other frequencies and the rounding."""
    reconciler, (base, values, constraints, _) = models.reconciler, result
    is_temporal = isinstance(models, TemporalModels) and bool(models.blocks)
    fit = models.fits[column].fits[1] if is_temporal else reconciler._fits[column]
    limits = constraints.limits(base, fit.immutable)
    by_gap, by_limit, reached = attribute(
        fit, series, base, limits, reconciler._project
    )
    yield "gap", fit.hierarchy.parents, by_gap

    rows = np.flatnonzero(by_limit.any(axis=1))
    lower, upper, fixed = (
        np.broadcast_to(x, base.shape)[rows] for x in (*limits, constraints.fixed)
    )
    kinds = {
        "fixed": ~np.isnan(fixed),
        "immutable": fit.immutable[rows, None],
        "upper bound": upper - reached[rows] < reached[rows] - lower,
        "nonnegative": (lower == 0) & bool(reconciler.nonnegative),
        "lower bound": np.True_,
    }
    left = by_limit[rows]
    for kind, cells in kinds.items():
        effects, left = left * cells, left * ~cells
        has_effect = effects.any(axis=1)
        yield kind, rows[has_effect], effects[has_effect]

    own, unrounded = np.array([series]), result.means if is_temporal else reached
    if is_temporal:
        yield "other frequencies", own, unrounded[own] - reached[own]
    if constraints.integer:
        yield "rounding", own, values[own] - unrounded[own]


def _probed_causes(
    models: SktimeReconciledModels, column: int, series: int, result: Reconciled
) -> Iterator[Causes]:
    """Show one of sktime's reconcilers each family's gap alone, if all are known."""
    hierarchy, view, base = models.dataset.structure.hierarchy, models.view, result.base
    if np.isnan(base).any() or not hierarchy.is_tree:
        return
    probes = np.repeat(hierarchy.sum_up(base.copy())[:, None], hierarchy.n_families, 1)
    families: Ints = np.arange(hierarchy.n_families)
    marked = families
    gaps = hierarchy.gaps(base)
    while len(marked):
        # Raising the parent and all totals above it opens this gap and no other.
        probes[hierarchy.parents[marked], families] += gaps[families]
        marked = hierarchy.above[marked]
        families, marked = families[marked >= 0], marked[marked >= 0]
    probes, modelled = probes.reshape(len(base), -1), models.base.dataset
    shown = np.empty((modelled.structure.n_series, probes.shape[1]))
    rows = modelled.structure.series_of[: len(models.wanted)]
    shown[rows] = probes[view.series_of_keys(models.wanted)]
    dates = pd.RangeIndex(probes.shape[1], name=TIME)
    frame = modelled.as_given([shown] * len(modelled.histories), dates)
    moved = view.coherent(models.reconciler, frame, len(dates))[column] - probes
    yield "gap", hierarchy.parents, moved[series].reshape(gaps.shape)
