"""Score each level of a hierarchy by a metric, and tabulate the scores of all folds."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sktime.performance_metrics.forecasting import (
    GeometricMeanAbsoluteError,
    MeanSquaredError,
)
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.utils.validation.forecasting import check_scoring

from .._sktime import FunctionMetric, PointMetric
from ..core._arrays import Bools, Floats, Ints

# For each kind of probabilistic metric, the method that serves it, its argument, and
# sktime's default for that.
_PREDICTIONS = {
    "pred_quantiles": ("predict_quantiles", "alpha", [0.05, 0.95]),
    "pred_interval": ("predict_interval", "coverage", [0.9]),
}
# It gives every column the score of all columns together.
_MIXES_COLUMNS = GeometricMeanAbsoluteError
# A forecast this close to the truth, relatively, is off by round-off alone.
_EXACT = 1e-12
# Errors that differ by less than this share are a tie.
_TIE = 1e-9
_SCALED_CRPS, _PERCENTILES = "scaled_crps", np.arange(1, 100) / 100


@dataclass(frozen=True, eq=False)
class Values:
    """A (columns, series, dates) array with its labels. NaN marks an absent row."""

    array: Floats
    columns: pd.Index
    times: pd.Index

    def present(self) -> Bools:
        return np.asarray(~np.isnan(self.array).any(axis=0))

    def only(self, cells: Bools) -> "Values":
        return replace(self, array=np.where(cells, self.array, np.nan))

    def long(self, series: Ints) -> pd.DataFrame:
        """Return some series as a panel. They are numbered, which any metric takes."""
        index = pd.MultiIndex.from_product([series, self.times], names=["id", "time"])
        rows = self.array[:, series].reshape(len(self.columns), -1).T
        frame = pd.DataFrame(rows, index, self.columns).dropna()
        return frame.set_axis(frame.index.remove_unused_levels())

    def side_by_side(self, series: Ints) -> pd.DataFrame:
        """Return series of one column, which have the same dates, as columns."""
        return pd.DataFrame(self.array[0, series].T, self.times).dropna()


class Scorer:
    """A metric, and what it needs.

    Attributes
    ----------
    method, options : the forecaster's method that the metric scores, and its arguments.
    """

    def __init__(self, scoring: Any) -> None:
        self._is_crps = isinstance(scoring, str) and scoring == _SCALED_CRPS
        if self._is_crps:
            scoring = PinballLoss(alpha=_PERCENTILES.tolist())
        self.metric = metric = _checked(scoring)
        self.lower_is_better = bool(metric.get_tag("lower_is_better"))
        self.name = "scaled CRPS" if self._is_crps else str(metric.name)
        if getattr(metric, "square_root", False):
            self.name = (
                "RMSE" if type(metric) is MeanSquaredError else f"Root{self.name}"
            )
        self.method, self.options = "predict", {}
        if (kind := metric.get_tag("scitype:y_pred")) != "pred":
            self.method, argument, default = _PREDICTIONS[kind]
            value = getattr(metric, argument, None)
            self.options = {argument: default if value is None else value}
        is_sktimes = type(metric).__module__.startswith("sktime.") and not isinstance(
            metric, FunctionMetric
        )
        self._takes_train = not is_sktimes or metric.get_tag("requires-y-train")
        self._by_column = None
        by_series = kind == "pred" and metric.multilevel == "uniform_average"
        if is_sktimes and by_series and not isinstance(metric, _MIXES_COLUMNS):
            self._by_column = metric.clone().set_params(multioutput="raw_values")

    def __call__(
        self,
        truth: Values,
        forecast: Values,
        base: Values,
        train: Values,
        groups: Bools,
    ) -> Floats:
        """Return a score for each row of ``groups``, which marks some series.

        A group that has no actual value gets NaN.
        """
        if self._is_crps:
            return _scaled_crps(truth, forecast, groups)
        scored = truth.present()
        inputs = {"y_true": truth, "y_pred": self._on_cells_of(truth, forecast)}
        if self._takes_train:
            inputs["y_train"] = train
        if self.metric.get_tag("requires-y-pred-benchmark"):
            inputs["y_pred_benchmark"] = self._on_cells_of(truth, base)
        members = [np.flatnonzero(marks & scored.any(axis=1)) for marks in groups]
        if self._by_column is None or len(truth.columns) > 1:
            return np.array([self._of_panel(inputs, series) for series in members])
        # sktime takes milliseconds for each series of a panel, but not for each column.
        scores = np.full(len(scored), np.nan)
        for series in _with_same_dates(inputs):
            frames = {name: x.side_by_side(series) for name, x in inputs.items()}
            scores[series] = np.ravel(self._by_column(**frames))
        return np.array([pd.Series(scores[series]).mean() for series in members])

    def _on_cells_of(self, truth: Values, forecast: Values) -> Values:
        if self.method == "predict":
            exact = np.abs(forecast.array - truth.array) <= _EXACT * np.abs(truth.array)
            forecast = replace(
                forecast, array=np.where(exact, truth.array, forecast.array)
            )
        return forecast.only(truth.present())

    def _of_panel(self, inputs: dict[str, Values], series: Ints) -> float:
        if not len(series):
            return np.nan
        frames = {name: x.long(series) for name, x in inputs.items()}
        return float(self.metric(frames.pop("y_true"), frames.pop("y_pred"), **frames))


def _scaled_crps(truth: Values, quantiles: Values, groups: Bools) -> Floats:
    """Return the scaled CRPS of Rangapuram et al. (2021), as a mean over columns."""
    actual = truth.only(truth.present()).array
    misses = actual[:, None] - quantiles.array.reshape(
        len(actual), -1, *actual.shape[1:]
    )
    losses = (misses * (_PERCENTILES[:, None, None] - (misses < 0))).mean(axis=1)
    loss, size = (
        np.where(truth.present(), x, 0).sum(axis=2) @ groups.T
        for x in (losses, np.abs(actual))
    )
    return np.asarray((2 * loss / np.where(size > 0, size, np.nan)).mean(axis=0))


def _with_same_dates(inputs: dict[str, Values]) -> Iterator[Ints]:
    """Group the series that are scored by the dates on which they have values."""
    scored = np.flatnonzero(inputs["y_true"].present().any(axis=1))
    marks = np.hstack([values.present()[scored] for values in inputs.values()])
    patterns, group = np.unique(np.packbits(marks, axis=1), axis=0, return_inverse=True)
    return (scored[group.ravel() == i] for i in range(len(patterns)))


def _checked(scoring: Any) -> Any:
    if scoring is None:
        return MeanSquaredError(square_root=True)
    metric = None
    if isinstance(scoring, str):
        # sktime evaluates the text, and so raises errors of every kind.
        with suppress(Exception):
            metric = check_scoring(scoring, allow_y_pred_benchmark=True)
    elif callable(scoring) and not isinstance(scoring, type):
        metric = check_scoring(scoring, allow_y_pred_benchmark=True)
    if not isinstance(metric, PointMetric):
        raise TypeError(
            "`scoring` must be one sktime forecasting metric, such as "
            f"MeanAbsoluteScaledError(), a function, or {_SCALED_CRPS!r}, "
            f"not {scoring!r}."
        )
    if metric.get_tag("scitype:y_pred") not in ("pred", *_PREDICTIONS):
        raise NotImplementedError(
            f"`scoring` is {metric!r}, and metrics of whole distributions cannot be "
            f"compared. Use {_SCALED_CRPS!r}, or PinballLoss(alpha=[...])."
        )
    several: dict[str, Any] = {
        "multioutput": "raw_values",
        "multilevel": "raw_values",
        "by_index": True,
        "score_average": False,
    }
    for name, value in several.items():
        if np.array_equal(getattr(metric, name, ()), value):
            raise ValueError(
                f"`scoring` must give one number, so leave out {name}={value!r}."
            )
    return metric


def summary(
    scores: Floats,
    names: tuple[list, list, list],
    n_series: Ints,
    lower_is_better: bool,
) -> pd.DataFrame:
    """Tabulate (folds, models, methods, levels) scores; the first method is the base.

    ``names`` holds the labels of the last three axes.
    """
    by_fold = pd.DataFrame(scores.reshape(len(scores), -1))
    errors = by_fold.mean().to_numpy().reshape(scores.shape[1:])
    losses = errors.reshape(-1, len(n_series)) * (1 if lower_is_better else -1)
    table = pd.DataFrame(product(*names), columns=["model", "method", "level"])
    with np.errstate(invalid="ignore"):
        table = table.assign(
            n_series=np.resize(n_series, len(table)),
            error=errors.ravel(),
            error_std=by_fold.std(),
            change=percent_change(errors, errors[:, :1]).ravel(),
            change_std=pd.DataFrame(
                percent_change(scores, scores[:, :, :1]).reshape(by_fold.shape)
            ).std(),
            best=_is_best(losses).ravel(),
        )
    return table[table["n_series"] > 0].reset_index(drop=True)


def percent_change(errors: Floats, base: Floats) -> Floats:
    """Return the percent by which errors differ from the base; NaN if that is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        change = 100 * (errors - base) / np.abs(base)
    change[(errors == base) | (np.abs(change) < 100 * _TIE)] = 0
    return np.where(np.isfinite(change), change, np.nan)


def _is_best(losses: Floats) -> Bools:
    """Mark the first row with the least loss in each level, if one is finite."""
    finite = np.isfinite(losses)
    least = np.where(finite, losses, np.inf).min(axis=0)
    ties = finite & (losses <= least + _TIE * np.abs(least))
    return np.asarray(ties & (ties.cumsum(axis=0) == 1))
