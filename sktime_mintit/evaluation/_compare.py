"""Backtest base models and reconcilers on the same folds."""

import copy
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.split.base import BaseSplitter
from tqdm.auto import tqdm

from .._checks import check_flag
from ..core._arrays import Bools, Floats
from ..frames._forms import as_pandas
from ..frames._table import Frame, Table
from ..frames.sums._named import among
from ..frames.sums._sums import NamedSums
from ..reconcilers._base import BaseReconciler
from ._folds import Actuals, Fold
from ._levels import ALL
from ._methods import BASE, SharedModels, named_forecasters, named_reconcilers
from ._scoring import Scorer, Values, summary


def compare_reconcilers(
    forecaster: BaseForecaster | Mapping[str, BaseForecaster],
    y: Frame,
    cv: BaseSplitter,
    reconcilers: Sequence[Any] | Mapping[str, Any] | None = None,
    X: Frame | None = None,
    scoring: Any = None,
    *,
    progress: bool = True,
    sums: Any = None,
) -> pd.DataFrame:
    """Backtest reconcilers against the base forecasts, level by level.

    In each fold the forecaster is fitted to each series once, as in a
    ``ReconciledPipeline``, and all reconcilers share those models.

    Parameters
    ----------
    forecaster : sktime forecaster or dict
        The base model, without a reconciler, or a dict from names to base models.
    y : pd.DataFrame or pd.Series
        One index level per level of the hierarchy, then time. Absent totals are added.
    cv : sktime splitter
        It splits the dates of ``y``, so all series of a fold have the same cutoff.
    reconcilers : list or dict, optional
        Reconcilers of this package or of sktime, or a dict from names to them. The
        default is ``WLSStructural``, ``WLSVariance``, ``MinTShrink``, global and local
        ``MinTitReconciler``, and ``AutoReconciler``.
    X : pd.DataFrame, optional
        Exogenous data for all dates, as for a ``ReconciledPipeline``.
    scoring : sktime metric, function or "scaled_crps", optional
        A metric of point forecasts, quantiles or intervals. The default is RMSE.
        ``"scaled_crps"`` is twice the pinball loss, averaged over the 99 percentiles
        and summed over a level, divided by the sum of that level's absolute values.
    progress : bool, default=True
        Show a progress bar.
    sums : list of pairs or DataFrame, optional
        How the series add up, as for a reconciler; by default, the ``sums`` that the
        reconcilers have. The levels are then ``"total"`` for series that are part of
        no other, ``"level_1"`` for their parts, and so on.

    Returns
    -------
    pd.DataFrame
        A row per base model, method and level, with these columns.

        - ``model``: the name of the base model, if ``forecaster`` is a dict.
        - ``method``: ``"base"``, or the name of a reconciler.
        - ``level``: ``"total"``, the name of an index level, or ``"all"`` series.
        - ``n_series``: how many series of the level were scored.
        - ``error``, ``error_std``: the metric's mean and standard deviation over folds.
        - ``change``: the percent by which ``error`` differs from that of the same
          model's ``"base"``. To compare models, read ``error``.
        - ``change_std``: the standard deviation of each fold's own change.
        - ``best``: marks the best row of each level; in a tie, the first.

        Its ``attrs`` hold ``"best"``, the best method over all series, and
        ``"metric"``, ``"lower_is_better"`` and ``"n_folds"``. With a dict of models,
        ``"best_model"`` names the model of that best row.

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from sktime_mintit import MinTShrink, compare_reconcilers
    >>> from sktime_mintit.datasets import load_us_employment
    >>> table = compare_reconcilers(
    ...     NaiveForecaster(strategy="drift"),
    ...     load_us_employment(months=24),
    ...     ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=18, step_length=3),
    ...     [MinTShrink()],
    ...     progress=False,
    ... )
    >>> table.loc[table["level"] == "all", ["method", "n_series"]]
            method  n_series
    5         base        21
    11  MinTShrink        21
    """
    forecasters = named_forecasters(forecaster)
    check_flag("progress", progress)
    methods, sums = _sharing_sums(reconcilers, sums)
    scorer = Scorer(scoring)
    _check_can_serve(methods, scorer)
    actuals = Actuals.of(y, sums)
    folds, X = actuals.folds(cv), as_pandas(X)

    levels = [*actuals.level_names, ALL]
    groups = actuals.level == np.arange(len(levels))[:, None]
    groups[-1] = True
    scores = np.full((len(folds), len(forecasters), len(methods), len(levels)), np.nan)
    scored = np.zeros(len(actuals.keys), dtype=bool)
    digest = _WarningDigest(len(folds))
    # A lone fold shows the bar over its series instead.
    lone = len(folds) == 1
    with tqdm(folds, "Comparing", unit="fold", disable=lone or not progress) as bar:
        for fold, fold_scores in zip(bar, scores, strict=True):
            trial = _Trial(actuals, fold, scorer, groups)
            if not trial.scored.any():
                continue
            scored |= trial.scored
            y_train = actuals.training_frame(fold)
            # A product that starts after the cutoff is no part of this fold's sums.
            present = None if sums is None else among(sums, Table(y_train, "y").keys)
            for (model, base), row in zip(
                forecasters.items(), fold_scores, strict=True
            ):
                with digest.gathering(trial.cutoff, model):
                    models = SharedModels(
                        base, y_train, X, fold.steps, progress and lone, present
                    )
                for i, (method, reconciler) in enumerate(methods.items()):
                    with digest.gathering(trial.cutoff, model, method):
                        row[i] = trial.score(models, reconciler)
    digest.issue()
    if not scored.any():
        raise ValueError(
            "No series of `y` has values both on the training dates of a fold and on "
            "its test dates. Change the windows of `cv`."
        )

    counts = np.count_nonzero(groups & scored, axis=1)
    names = list(forecasters), list(methods), levels
    table = summary(scores, names, counts, scorer.lower_is_better)
    best = table[table["best"] & (table["level"] == ALL)]
    table.attrs = {
        "best": next(iter(best["method"]), None),
        "metric": scorer.name,
        "lower_is_better": scorer.lower_is_better,
        "n_folds": len(folds),
    }
    if not isinstance(forecaster, Mapping):
        return table.drop(columns="model")
    table.attrs["best_model"] = next(iter(best["model"]), None)
    return table


class _Trial:
    """Scores forecasts on one fold. The first are the benchmark of relative metrics."""

    def __init__(
        self, actuals: Actuals, fold: Fold, scorer: Scorer, groups: Bools
    ) -> None:
        self.actuals, self.scorer, self.groups = actuals, scorer, groups
        self.cutoff = str(actuals.times[fold.train[-1]])
        columns = pd.Index([0 if x is None else x for x in actuals.layout.labels])
        self.train, test = (
            Values(actuals.values[:, :, dates], columns, actuals.times[dates])
            for dates in (fold.train, fold.test)
        )
        # A series that starts after the cutoff has no forecast.
        started = np.asarray(self.train.present().any(axis=1))
        self.truth = test.only(started[:, None])
        self.scored = self.truth.present().any(axis=1)
        self.base: Values | None = None

    def score(self, models: SharedModels, reconciler: Any | None) -> Floats:
        scorer, columns = self.scorer, self.truth.columns
        if scorer.method == "predict":
            frame = models.points(reconciler)
        else:
            frame = models.quantiles(reconciler, scorer.method, **scorer.options)
            columns = frame.columns
        forecast = Values(self.actuals.aligned(frame), columns, self.truth.times)
        if self.base is None:
            self.base = forecast
        return scorer(self.truth, forecast, self.base, self.train, self.groups)


class _WarningDigest:
    """Gathers the warnings of all folds, to give each kind once."""

    def __init__(self, n_folds: int) -> None:
        self.n_folds = n_folds
        # By class and line of code: each warning, with its cutoff and its source.
        self._kinds: dict[tuple, list[tuple[Any, str, str]]] = {}

    @contextmanager
    def gathering(self, cutoff: str, *names: object) -> Iterator[None]:
        """Catch the warnings of the model and the method with these names."""
        source = " with ".join(str(name) for name in names if name is not None)
        with warnings.catch_warnings(record=True) as caught:
            yield
        for item in caught:
            # A deprecation is a matter between libraries, and not of the caller's.
            if not issubclass(item.category, DeprecationWarning):
                kind = item.category, item.filename, item.lineno
                self._kinds.setdefault(kind, []).append((item.message, cutoff, source))

    def issue(self) -> None:
        """Give the first warning of each kind, and say where that kind came up."""
        for (category, *_), items in self._kinds.items():
            messages, cutoffs, sources = zip(*items, strict=True)
            text = str(messages[0])
            if self.n_folds > 1:
                text += (
                    f" Such a warning came in {len(set(cutoffs))} of {self.n_folds} "
                    f"folds; this one at the cutoff {cutoffs[0]}."
                )
            if any(sources):
                text += (
                    f" It concerns {', '.join(dict.fromkeys(filter(None, sources)))}."
                )
            try:
                warning = category(text)
            except TypeError:
                warning = messages[0]
            warnings.warn(warning, stacklevel=3)


def _sharing_sums(
    reconcilers: Any, sums: Any
) -> tuple[dict[str, Any], NamedSums | None]:
    """Return the named reconcilers without their sums, and the sums that they share."""
    given = [] if sums is None else [sums]

    def without_sums(reconciler: Any) -> Any:
        if not isinstance(reconciler, BaseReconciler) or reconciler.sums is None:
            return reconciler
        given.append(reconciler.sums)
        return copy.copy(reconciler).set_params(sums=None)

    if isinstance(reconcilers, Mapping):
        reconcilers = {name: without_sums(x) for name, x in reconcilers.items()}
    elif isinstance(reconcilers, list | tuple):
        reconcilers = [without_sums(x) for x in reconcilers]
    methods = {BASE: None, **named_reconcilers(reconcilers)}
    if not given:
        return methods, None
    first, *others = map(NamedSums.of, {id(x): x for x in given}.values())
    if any(other.pairs() != first.pairs() for other in others):
        raise ValueError(
            "`reconcilers` have different `sums`, so their levels cannot be compared. "
            "Give all the same, or compare them in separate calls."
        )
    if foreign := [
        x for x in methods.values() if not isinstance(x, BaseReconciler | None)
    ]:
        raise ValueError(
            f"{foreign[0]!r} cannot take `sums`. Leave it out of `reconcilers`."
        )
    return methods, first


def _check_can_serve(methods: dict[str, Any], scorer: Scorer) -> None:
    others = [x for x in methods.values() if not isinstance(x, BaseReconciler | None)]
    if others and scorer.method != "predict":
        raise NotImplementedError(
            f"{scorer.name} needs reconciled intervals, which {others[0]!r} does not "
            "give. Leave it out of `reconcilers`, or use a metric of point forecasts."
        )
