"""A pipeline that hands its forecaster's residuals to its reconciler."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.utils.validation.forecasting import check_alpha

from .._checks import check_choice, check_count, check_flag, checked_coverage
from .._sktime import fresh_steps, named_steps, set_fitted_steps
from .._storage import public
from .._warnings import warn
from ..core._arrays import Floats, Ints
from ..forecasters._pooled_gp import PooledGPForecaster
from ..frames._aggregate import Rules
from ..frames._forms import Form, as_pandas, is_hierarchical, read, refuse_long_table
from ..frames._splits import read_history
from ..frames._table import Frame, has_series_keys
from ..frames.calendar._horizon import future_positions, horizon_positions
from ..models._base_models import BaseModels, given_frame
from ..models._hierarchy_forecaster import HierarchyForecaster
from ._reconciled_models import ReconciledModels
from ._reconciler import Reconciler
from ._sktime_reconcilers import SktimeReconciledModels
from ._steps import (
    OuterSteps,
    Steps,
    find_reconciler,
    forecaster_place,
    named,
    steps_of,
)
from ._tables import flat_table
from ._uncertainty import Sampling, Uncertainty
from ._wrappers import warn_if_wrapped
from .temporal._models import TemporalModels

# For sktime's conformance suite. The reconcilers are a layer up, and add themselves.
TEST_RECONCILERS: list[Any] = []


@public
class ReconciledPipeline(HierarchyForecaster, TransformedTargetForecaster):
    """Fit a forecaster to every series of a hierarchy once, and reconcile.

    ``reconciler * forecaster`` builds one. It returns the series that it was fitted
    on, so give it totals (see ``add_totals``) to get totals. On flat data with no
    limits to keep, it acts as sktime's ``TransformedTargetForecaster`` does.

    Parameters
    ----------
    steps : list of estimators or of (name, estimator) pairs
        A reconciler, then any transformers, then a forecaster. Residuals are taken
        after undoing those transformers. sktime's own reconcilers work too.
    on_error : {"fallback", "raise"}, default="fallback"
        What to do with a series that the forecaster cannot fit: smooth it
        exponentially and warn, or raise. Mistakes in its arguments always raise, and so
        do the errors of a model that is fitted to all series as one array.
    exog_agg : {"mean", "sum", "first"} or dict, default="mean"
        How ``X`` of the leaves is carried to the totals, for all columns or by
        column name. Columns without numbers default to ``"first"``.
    memory : str, path or joblib.Memory, optional
        Where to cache the fitted base models, so that a search over reconcilers fits
        each only once.
    progress : bool, default=False
        Show a progress bar while fitting.
    intervals : {"gaussian", "bootstrap"}, default="gaussian"
        How errors are modelled for intervals, quantiles, variances, distributions and
        sample paths: with the shape of the forecaster's own distribution, or by
        resampling whole dates of the residuals.
    n_paths : int, default=1000
        The number of paths behind bootstrap results, and from ``sample_paths``.
    random_state : int, numpy generator or None, default=0
        Seeds those paths.
    residuals : {"auto", "in-sample", "backtest"}, default="auto"
        Where the one-step errors come from: the forecaster's in-sample predictions, or
        refits before each of up to 24 dates. By default a few refits test the first,
        and the second is used if they fail. The pooled and naive models need no test.
    temporal : list of int, or dict from int to forecaster, optional
        Also forecast sums over blocks of these many periods, such as ``[3, 12]`` for
        the quarters and years of monthly data, and make all frequencies agree. Each
        gets the forecaster with its seasonal period counted in blocks, or the one that
        a dict gives for it. It works on flat data too. See ``predict_temporal``.
    cycle_start : "calendar", "forecast" or a date, default="calendar"
        Where the longest blocks begin: with the calendar's year, week or day; right
        after the last date; or at a date such as the first month of a budget year.
        Weeks and integers have no calendar, and begin after the last date. In
        mid-cycle, the known periods revise the forecasts of the longer blocks.
    fixed : dict from int to pd.DataFrame or pd.Series, optional
        Values that the forecasts must meet, by block length, such as ``{12: budget}``,
        for any of the series and dates. Lengths other than 1 must be in ``temporal``.

    Attributes
    ----------
    reconciler_ : the fitted reconciler.
    forecaster_ : sktime forecaster
        The base models. Its ``predict`` gives the base forecasts; it also has
        ``residuals_``, ``residual_kind_``, ``forecasters_`` and ``fallbacks_``.
    pretrained_forecaster_ : sktime forecaster
        After ``pretrain``, the forecaster from which each base model starts.
    temporal_forecasters_ : dict
        With ``temporal``, the like of ``forecaster_`` for each block length.

    Examples
    --------
    >>> from sktime.forecasting.trend import TrendForecaster
    >>> from sktime_mintit import MinTShrink, ReconciledPipeline
    >>> from sktime_mintit.datasets import load_us_employment
    >>> pipe = ReconciledPipeline(
    ...     [("reconciler", MinTShrink()), ("forecaster", TrendForecaster())]
    ... )
    >>> pipe.fit(load_us_employment(months=24)).predict(fh=[1, 2, 3]).shape
    (63, 1)
    """

    _tags = {
        "authors": "sktime-mintit developers",
        "maintainers": "sktime-mintit developers",
        "capability:unequal_length": True,
        "capability:random_state": True,
        "capability:pretrain": True,
        "property:randomness": "derandomized",
    }
    # The base models with their reconciler. None if there is nothing to reconcile.
    _models: ReconciledModels | None = None

    def __init__(
        self,
        steps: list[Any],
        on_error: str = "fallback",
        exog_agg: Rules = "mean",
        memory: Any = None,
        progress: bool = False,
        intervals: str = "gaussian",
        n_paths: int = 1000,
        random_state: Any = 0,
        residuals: str = "auto",
        temporal: Sequence[int] | Mapping[int, Any] | None = None,
        cycle_start: Any = "calendar",
        fixed: Mapping[int, Frame] | None = None,
    ) -> None:
        self.on_error, self.exog_agg, self.residuals = on_error, exog_agg, residuals
        self.memory, self.progress = memory, progress
        self.intervals = intervals
        self.n_paths, self.random_state = n_paths, random_state
        self.temporal, self.cycle_start, self.fixed = temporal, cycle_start, fixed
        super().__init__(steps)

    def __dynamic_tags__(self) -> None:
        """Take the forecaster's tags, but for what the pipeline can do without it."""
        super().__dynamic_tags__()
        # Only a forecaster with intervals of its own can have them in sample.
        if not self.get_tag("capability:pred_int"):
            self.set_tags(**{"capability:pred_int:insample": False})
        self.set_tags(**{"capability:pred_int": True})

    @property
    def reconciler_(self) -> Any:
        """The fitted reconciler."""
        self.check_is_fitted()
        found = find_reconciler(self.steps_)
        if found is None:
            raise AttributeError("This pipeline has no reconciler.")
        return found[1]

    @property
    def temporal_forecasters_(self) -> dict[int, BaseModels]:
        """Like ``forecaster_``, for each block length that the history has filled."""
        if not isinstance(self._models, TemporalModels):
            raise AttributeError("This pipeline was not fitted with `temporal`.")
        blocks = self._models.blocks.items()
        filled = {length: x.models for length, x in blocks if x.models is not None}
        return {1: self._models.base} | filled

    def __mul__(self, other: Any) -> Any:
        """Append a step."""
        added = steps_of(other)
        return NotImplemented if added is None else self._with_steps([], added)

    def __rmul__(self, other: Any) -> Any:
        """Prepend a step."""
        added = steps_of(other)
        return NotImplemented if added is None else self._with_steps(added, [])

    def predict_table(
        self,
        fh: Any = None,
        X: Frame = None,
        coverage: float | Sequence[float] | None = 0.9,
    ) -> Any:
        """Return base forecasts, forecasts and intervals as one table of plain columns.

        Parameters
        ----------
        fh, X
            As in ``predict``.
        coverage : float, list of float or None, default=0.9
            The coverage of each interval. None leaves the intervals out.

        Returns
        -------
        pd.DataFrame, or a polars frame if a hierarchy was given as one
            A row for each series and date. The columns are the levels, the time,
            ``"base"``, ``"forecast"``, and a pair such as ``"lo-90"`` and ``"hi-90"``
            for each coverage. If ``y`` has several columns, ``"variable"`` names them.

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> from sktime_mintit import MinTShrink
        >>> from sktime_mintit.datasets import load_us_employment
        >>> pipe = (MinTShrink() * NaiveForecaster()).fit(load_us_employment(months=24))
        >>> list(pipe.predict_table(fh=[1, 2]).columns[-4:])
        ['base', 'forecast', 'lo-90', 'hi-90']
        """
        fh = self._horizon(fh)
        levels = [] if coverage is None else checked_coverage(coverage)
        if self._models is None:
            points = as_pandas(self.predict(fh, X))
            if isinstance(points, np.ndarray):
                points = pd.DataFrame(points, fh.to_absolute_index(self.cutoff))
            bounds = self.predict_interval(fh, X, levels) if levels else None
            return flat_table(Form.of(points), points, points, bounds, levels)
        models, X, bounds = self._models, as_pandas(X), None
        positions, run = self._positions(fh, X)
        results = models.forecasts(run, X)
        base = self._finished([x.base for x in results], positions, run, X)
        points = self._finished([x.values for x in results], positions, run, X)
        self._outer.warn_if_incoherent(points, models.dataset)
        if levels:
            try:
                bounds = self._uncertainty(fh, X, results).marginals().interval(levels)
            except NotImplementedError as error:
                raise NotImplementedError(f"{error} Or pass coverage=None.") from None
        return flat_table(self._form, base, points, bounds, levels)

    def predict_temporal(self, fh: Any = None, X: Frame = None) -> dict[int, Frame]:
        """Forecast every frequency of ``temporal``.

        Parameters
        ----------
        fh, X
            As in ``predict``, in base periods. ``X`` must reach the end of the cycle.

        Returns
        -------
        dict from int to pd.DataFrame or pd.Series
            By block length, the blocks that hold a date of ``fh``; under 1, the result
            of ``predict``. A block that has begun includes the values already seen.
            Blocks are dated by their period or their first datetime, or counted.

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> from sktime_mintit import MinTShrink
        >>> from sktime_mintit.datasets import load_us_employment
        >>> pipe = (MinTShrink() * NaiveForecaster()).set_params(temporal=[3, 12])
        >>> plans = pipe.fit(load_us_employment()).predict_temporal(fh=[1, 2, 3])
        >>> {length: len(frame) for length, frame in plans.items()}
        {1: 63, 3: 21, 12: 21}
        """
        fh = self._horizon(fh)
        panels = self._temporal_models().block_forecasts(fh, as_pandas(X))
        return {length: self._form.write(x) for length, x in panels.items()}

    def predict_temporal_interval(
        self, fh: Any = None, X: Frame = None, coverage: float | Sequence[float] = 0.9
    ) -> dict[int, pd.DataFrame]:
        """Give prediction intervals for every frequency of ``temporal``.

        Those of blocks are quantiles of the sums of ``n_paths`` sample paths. A value
        in ``fixed`` is the centre of its interval: it fixes a plan, not the outcome.

        Parameters
        ----------
        fh, X
            As in ``predict_temporal``.
        coverage : float or list of float, default=0.9
            As in ``predict_interval``.

        Returns
        -------
        dict from int to pd.DataFrame
            The rows of ``predict_temporal``, and the columns of ``predict_interval``.

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> from sktime_mintit import MinTShrink
        >>> from sktime_mintit.datasets import load_us_employment
        >>> pipe = (MinTShrink() * NaiveForecaster()).set_params(temporal=[3])
        >>> pipe.fit(load_us_employment()).predict_temporal_interval(fh=[1])[3].shape
        (21, 2)
        """
        fh = self._horizon(fh)
        levels = check_alpha(coverage, name="coverage")
        models, X = self._temporal_models(), as_pandas(X)
        panels = models.block_intervals(fh, X, levels, self._sampling)
        frames = {length: self._form.write_nested(x) for length, x in panels.items()}
        return {1: self._predict_interval(fh, X, levels)} | frames

    def sample_paths(
        self,
        fh: Any = None,
        X: Frame = None,
        n_paths: int | None = None,
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Draw possible futures, each of which adds up at every date.

        Parameters
        ----------
        fh, X
            As in ``predict``.
        n_paths, random_state : optional
            By default, those of the pipeline.

        Returns
        -------
        pd.DataFrame
            The rows of ``predict``, and a column per variable and path.

        Examples
        --------
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> from sktime_mintit import MinTShrink
        >>> from sktime_mintit.datasets import load_us_employment
        >>> pipe = (MinTShrink() * NaiveForecaster()).fit(load_us_employment(months=24))
        >>> pipe.sample_paths(fh=[1, 2], n_paths=50, random_state=1)["jobs"].shape
        (42, 50)
        """
        fh = self._horizon(fh)
        n_paths = self.n_paths if n_paths is None else n_paths
        check_count("n_paths", n_paths)
        seed = self.random_state if random_state is None else random_state
        if self._models is None:
            raise NotImplementedError(
                "sample_paths needs a hierarchy. For flat data, use predict_proba."
            )
        return self._form.write_nested(self._uncertainty(fh, X).paths(n_paths, seed))

    def _with_steps(self, before: list[Any], after: list[Any]) -> Self:
        steps = named([*before, *named_steps(self), *after])
        return self.clone().set_params(steps=steps)

    def _takes_over(self, y: Frame) -> bool:
        """Tell whether ``y`` has sums, blocks or constraints to meet.

        If so, it skips sktime's checks and conversions.
        """
        refuse_long_table(y, "y")
        y, found = as_pandas(y), find_reconciler(self.steps_)
        if isinstance(y, pd.DataFrame | pd.Series) and y.empty:
            read(y, "y")  # Raises an error that names `y` as empty.
        if found is None or not isinstance(found[1], Reconciler):
            return self._has_blocks or (found is not None and is_hierarchical(y))
        reconciler: Reconciler = found[1]
        has_limits = reconciler.bounds is not None or bool(reconciler.integer)
        return self._has_blocks or has_limits or reconciler._must_add_up(y)

    @property
    def _has_blocks(self) -> bool:
        return self.temporal is not None or self.fixed is not None

    @property
    def _sampling(self) -> Sampling:
        return Sampling(self.intervals == "bootstrap", self.n_paths, self.random_state)

    def _pretrain(self, y: Frame, X: Frame = None, fh: Any = None) -> Self:
        """Pretrain the forecaster, on ``y`` as the steps before it transform it."""
        steps, y, X = self._unfitted_steps(), as_pandas(y), as_pandas(X)
        found, last = find_reconciler(steps), forecaster_place(steps)
        for place, (_, step) in enumerate(steps[:last]):
            if found is None or place != found[0]:
                y = step.fit_transform(X=y, y=X)
        self.pretrained_forecaster_ = steps[last][1].pretrain(y, X=X, fh=fh)
        return self

    def _unfitted_steps(self) -> Steps:
        steps = fresh_steps(self)
        if hasattr(self, "pretrained_forecaster_"):
            last = forecaster_place(steps)
            steps[last] = steps[last][0], self.pretrained_forecaster_.clone()
        return steps

    def _fit(self, y: Frame, X: Frame, fh: ForecastingHorizon | None) -> Self:
        check_choice("on_error", self.on_error, ("fallback", "raise"))
        check_flag("progress", self.progress)
        check_choice("intervals", self.intervals, ("gaussian", "bootstrap"))
        check_count("n_paths", self.n_paths)
        check_choice("residuals", self.residuals, ("auto", "in-sample", "backtest"))
        steps = self._unfitted_steps()
        found, last = find_reconciler(steps), forecaster_place(steps)
        if self._has_blocks and not (found and isinstance(found[1], Reconciler)):
            raise ValueError(
                "`temporal` and `fixed` need a reconciler of sktime_mintit among the "
                "steps, such as MinTShrink(). sktime's own know neither."
            )
        if found is not None and not is_hierarchical(y):
            warn_if_wrapped()
        if found is None or not self._hierarchical:
            return self._fit_flat(steps, y, X, fh)
        place, reconciler = found
        self._form = Form.of(y, has_sums=getattr(reconciler, "sums", None) is not None)
        y, X = as_pandas(y), as_pandas(X)
        self._outer = OuterSteps(steps[:place], steps[last + 1 :])
        self._models = models = self._new_models(
            reconciler, steps[place + 1 : last + 1], y
        )
        y = self._outer.fit(self._form.panel(y, "y"), X, models.read)
        dataset = read_history(y, models.read)
        if fh is not None and self._outer.acting_on_forecasts:
            given = horizon_positions(fh, dataset.calendar) + 1 - len(dataset.times)
            fh = ForecastingHorizon(self._outer.steps_to_forecast(given, X).tolist())
        models.fit(dataset, X, fh)
        self._keep([(steps[place][0], reconciler), (steps[last][0], models.base)])
        return self

    def _new_models(self, reconciler: Any, steps: Steps, y: Frame) -> ReconciledModels:
        """Return unfitted models, given the steps after the reconciler."""
        forecaster, is_ours = steps[-1][1], isinstance(reconciler, Reconciler)
        base = BaseModels(
            TransformedTargetForecaster(steps) if len(steps) > 1 else forecaster,
            self.on_error,
            self.exog_agg,
            self.memory,
            self.progress,
            is_ours,
            self.residuals,
        )
        # The pipeline's backend, or else the one that was set on the forecaster.
        config = self.get_config()
        if config["backend:parallel"] is None:
            config = forecaster.get_config()
        base.set_config(**{k: v for k, v in config.items() if "backend:parallel" in k})
        if not is_ours:
            return SktimeReconciledModels(reconciler, base)
        if not self._has_blocks and reconciler._must_add_up(y):
            return ReconciledModels(reconciler, base)
        # With blocks of one date, TemporalModels also serves `fixed` without
        # `temporal`, and `bounds` or `integer` on data that has no sums.
        models = TemporalModels(reconciler, base, self.temporal, self.cycle_start)
        models.take(y, self.fixed, self._form)
        if models.fixed:
            self._outer.refuse("`fixed`")
        return models

    def _update(self, y: Frame, X: Frame = None, update_params: bool = True) -> Self:
        inner = self.steps_[len(self._outer.before) : forecaster_place(self.steps_) + 1]
        if self._models is not None:
            y, X = self._form.panel(y, "y"), as_pandas(X)
        y = self._outer.update(y, X, update_params)
        (self._models or self.forecaster_).update(y, X, update_params)
        self._keep(inner)
        return self

    def _keep(self, inner: Steps) -> None:
        """Set ``steps_`` to ``inner`` between the outer steps, and set the cutoff."""
        set_fitted_steps(self, [*self._outer.before, *inner, *self._outer.after])
        if self._models is not None:
            self._set_last_date(self._models.dataset.times[-1:])

    def _history(self) -> Frame:
        if self._models is None or self._outer.before:
            raise NotImplementedError(
                "With steps before the reconciler, update_predict cannot go back to "
                "cutoffs already seen. Fit on the data up to the first cutoff."
            )
        return self._form.write_pandas(given_frame(self._models.dataset))

    def _predict(self, fh: ForecastingHorizon, X: Frame = None) -> Frame:
        if self._models is None:
            return self._flat_rows(self._predict_flat, fh, X)
        X = as_pandas(X)
        positions, run = self._positions(fh, X)
        results = self._models.forecasts(run, X)
        points = self._finished([x.values for x in results], positions, run, X)
        self._outer.warn_if_incoherent(points, self._models.dataset)
        return self._form.write(points)

    def _positions(self, fh: ForecastingHorizon, X: Frame) -> tuple[Ints, Ints]:
        """Return the calendar positions of ``fh``, and the positions to forecast.

        The second also has the earlier dates if undoing a transformer needs them.
        """
        assert self._models is not None
        calendar = self._models.dataset.calendar
        positions, last = horizon_positions(fh, calendar), len(calendar.times) - 1
        return positions, last + self._outer.steps_to_forecast(positions - last, X)

    def _finished(
        self, columns: list[Floats], positions: Ints, run: Ints, X: Frame
    ) -> Frame:
        """Turn (series, dates) arrays at ``run`` into a frame of the caller's series.

        The outer transformers are undone or applied, and only ``positions`` are kept.
        """
        assert self._models is not None
        dataset = self._models.dataset
        panel = dataset.as_given(columns, dataset.calendar.dates_at(run))
        if not self._outer.acting_on_forecasts:
            return panel
        panel = self._outer.finish(panel, X, dataset.times[-1])
        return panel[panel.index.isin(dataset.calendar.dates_at(positions), level=-1)]

    def _uncertainty(self, fh: Any, X: Frame, forecasts: Any = None) -> Uncertainty:
        if self._models is None:
            raise ValueError(
                "`pipeline` was fitted to flat data. Fit it to a hierarchy."
            )
        self._outer.refuse("Reconciled uncertainty", NotImplementedError)
        positions = future_positions(fh, self._models.dataset.calendar)
        return self._models.uncertainty(
            positions, as_pandas(X), self._sampling, forecasts
        )

    def _predict_quantiles(self, fh: Any, X: Frame, alpha: list[float]) -> pd.DataFrame:
        if self._models is None:
            return self._flat_rows(super()._predict_quantiles, fh, X, alpha)
        marginals = self._uncertainty(fh, X).marginals()
        return self._form.write_nested(marginals.quantile(alpha))

    def _predict_interval(self, fh: Any, X: Frame, coverage: Any) -> pd.DataFrame:
        if self._models is None:
            return self._flat_rows(super()._predict_interval, fh, X, coverage)
        marginals = self._uncertainty(fh, X).marginals()
        return self._form.write_nested(marginals.interval(coverage))

    def _predict_var(self, fh: Any, X: Frame = None, cov: bool = False) -> pd.DataFrame:
        if self._models is None:
            return super()._predict_var(fh, X, cov)
        if cov:
            raise NotImplementedError("For covariances, use sample_paths.")
        return self._form.write_pandas(self._uncertainty(fh, X).marginals().var())

    def _predict_proba(self, fh: Any, X: Frame, marginal: bool = True) -> Any:
        if self._models is None:
            return super()._predict_proba(fh, X, marginal)
        if not marginal:
            raise NotImplementedError("For the joint distribution, use sample_paths.")
        uncertainty, shape = self._uncertainty(fh, X), self._form.shape
        marginals = uncertainty.marginals(
            uncertainty.dates if shape == "single" else None
        )
        if shape == "wide":
            marginals = marginals.laid_out(self._form.write_pandas)
        return marginals.as_proba()

    def _temporal_models(self) -> TemporalModels:
        if not isinstance(self._models, TemporalModels):
            raise ValueError(
                "This pipeline has one frequency. Set `temporal`, such as "
                "temporal=[3, 12], and fit it again."
            )
        self._outer.refuse("Forecasts of other frequencies")
        return self._models

    # Flat data has nothing to reconcile, and goes through sktime's own conversions.

    def _fit_flat(self, steps: Steps, y: Frame, X: Frame, fh: Any) -> Self:
        if find_reconciler(steps) is not None:
            if has_series_keys(y):
                read(y, "y")  # This warns of a total that is not marked as one.
        elif is_hierarchical(y):
            warn("`steps` has no reconciler, so the forecasts will not add up.")
        last = forecaster_place(steps)
        self._outer, self._models = OuterSteps(steps[:last], steps[last + 1 :]), None
        y = self._outer.fit(y, X, None)
        steps[last][1].fit(y, X=X, fh=None if fh is None else self._flat_run(fh, X))
        self.clone_tags(steps[last][1], ["capability:pred_int"])
        self._keep([steps[last]])
        return self

    def _predict_flat(self, fh: ForecastingHorizon, X: Frame) -> Frame:
        return self._outer.finish(self.forecaster_.predict(fh, X), X, self.cutoff[0])

    def _flat_run(self, fh: ForecastingHorizon, X: Frame) -> ForecastingHorizon:
        """Return the horizon that must be forecast to undo the steps at ``fh``."""
        if not self._outer.needs_whole_run(X is not None):
            return fh
        steps = fh.to_relative(self.cutoff).to_numpy()
        if steps.dtype.kind != "i":
            return fh
        run = self._outer.steps_to_forecast(steps, X)
        return fh if len(run) == len(steps) else ForecastingHorizon(run.tolist())

    def _flat_rows(self, method: Any, fh: Any, X: Frame, *levels: Any) -> Frame:
        run = self._flat_run(fh, X)
        result = method(run, X, *levels)
        if run is fh:
            return result
        return result[result.index.isin(fh.to_absolute_index(self.cutoff), level=-1)]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings on which sktime's conformance suite runs."""
        first, second = (reconciler.clone() for reconciler in TEST_RECONCILERS)
        # The suite asks for variances on flat data, where they are the forecaster's.
        return [
            {"steps": [("reconciler", first), ("forecaster", NaiveForecaster())]},
            {"steps": [second, PooledGPForecaster()]},
        ]


def pipeline_horizon(pipeline: Any, fh: Any, argument: str) -> ForecastingHorizon:
    """Return the horizon that a fitted pipeline would use, without changing it."""
    if not isinstance(pipeline, ReconciledPipeline):
        raise TypeError(
            f"`{argument}` must be a fitted ReconciledPipeline, such as "
            f"(MinTShrink() * forecaster).fit(y), not {type(pipeline).__name__}."
        )
    return copy.copy(pipeline)._horizon(fh)
