"""Every private name of sktime that we use, beyond the hooks of its templates.

They are checked on import, so that a release without one fails with a clear message.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import sktime
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh


def _private(module: str, name: str, attributes: str = "") -> Any:
    """Return a class of sktime, having checked that it has some attributes."""
    try:
        found = getattr(import_module(f"sktime.{module}"), name)
        for attribute in attributes.split():
            getattr(found, attribute)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"sktime-mintit builds on a private part of sktime that version "
            f"{sktime.__version__} lacks ({error}). Upgrade sktime-mintit, or run "
            "pip install 'sktime>=1.3,<1.4'."
        ) from error
    return found


_private(
    "forecasting.base",
    "BaseForecaster",
    "_check_X_y _check_fh _update_y_X _get_columns",
)
_Pipeline = _private(
    "forecasting.compose",
    "TransformedTargetForecaster",
    "_check_steps _steps _get_inverse_transform",
)
_Adapter = _private(
    "forecasting.base.adapters._generalised_statsforecast",
    "_GeneralisedStatsForecastAdapter",
    "_instantiate_model",
)
_METRICS = "performance_metrics.forecasting._base"
PointMetric = _private(_METRICS, "BaseForecastingErrorMetric")
FunctionMetric = _private(_METRICS, "_DynamicForecastingErrorMetric")
if TYPE_CHECKING:
    from sktime.base import BaseObject as BaseDistribution
    from sktime.base import BaseObject as _Reconciler
else:
    BaseDistribution = _private("base._proba._base", "BaseDistribution")
    _Reconciler = _private(
        "transformations.hierarchical.reconcile._base",
        "_ReconcilerTransformer",
        "_check_X_y _convert_output",
    )


class SktimeReconciler(_Reconciler):
    """sktime's base of reconcilers, without its checks for the data that we handle.

    They are slow, and refuse hierarchies that ours take.
    """

    # In sktime's own order, `step * reconciler` fails with no hint of the cause.
    _tags: dict[str, Any] = {"object_type": ["transformer", "reconciler"]}

    def _handles(self, X: Any) -> bool:
        raise NotImplementedError

    def _check_X_y(
        self, X: Any = None, y: Any = None, return_metadata: bool = False
    ) -> Any:
        if not self._handles(X):
            return super()._check_X_y(X=X, y=y, return_metadata=return_metadata)
        return (X, y, None, None, None) if return_metadata else (X, y, None, None)

    def _convert_output(self, X: Any, metadata: Any, inverse: bool = False) -> Any:
        return X if metadata is None else super()._convert_output(X, metadata, inverse)

    def _mark_fitted(self) -> None:
        """Count as fitted, after a fit that did not go through ``fit``."""
        self._is_vectorized, self._is_fitted = False, True


class OwnChecksForecaster(BaseForecaster):
    """Bypasses sktime's checks and conversions for the data that it takes over.

    They are slow, and refuse input that we take: shuffled rows, a Series, categorical
    or null labels, and dates that carry no frequency. Other data goes the usual way.
    """

    _tags: dict[str, Any] = {}
    _hierarchical = False

    def _takes_over(self, y: Any) -> bool:
        raise NotImplementedError

    def _set_last_date(self, cutoff: pd.Index) -> None:
        self._cutoff = cutoff

    def _horizon(self, fh: Any) -> ForecastingHorizon:
        """Return ``fh`` and remember it; for None, return the one remembered."""
        self.check_is_fitted()
        return self._check_fh(fh)

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> Any:
        if y is not None and not self.is_fitted:
            self._hierarchical = self._takes_over(y)
        if self._hierarchical:
            return X, y, None, None
        return super()._check_X_y(X=X, y=y, **options)

    def _update_y_X(self, y: Any, X: Any = None, **options: Any) -> None:
        if not self._hierarchical:
            super()._update_y_X(y, X, **options)

    def _check_fh(self, fh: Any, pred_int: bool = False) -> Any:
        if not self._hierarchical or (fh is None and self._fh is None):
            return super()._check_fh(fh, pred_int)
        if fh is not None:
            self._fh: ForecastingHorizon | None = check_fh(fh)
        return self._fh


class QuietCutoffForecaster(BaseForecaster):
    """Hides what pandas says of sktime's way to infer the cutoff's frequency."""

    _tags: dict[str, Any] = {}

    def _update_y_X(self, *data: Any, **options: Any) -> None:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            super()._update_y_X(*data, **options)

    @classmethod
    def _has_implementation_of(cls, method: str) -> bool:
        # Without skpro, sktime's pipelines refuse a forecaster's own distribution, but
        # build a normal one if they are told that there is none.
        if method == "_predict_proba" and find_spec("skpro") is None:
            return False
        return bool(super()._has_implementation_of(method))


def output_columns(forecaster: BaseForecaster, method: str, **levels: Any) -> Any:
    """Return the columns that one of a fitted forecaster's methods must give."""
    return forecaster._get_columns(method, **levels)


def named_steps(pipeline: Any) -> list[tuple[str, Any]]:
    """Return the steps of a pipeline as they were given, each with its name."""
    return list(pipeline._steps)


def fresh_steps(pipeline: Any) -> list[tuple[str, Any]]:
    """Return checked, named clones of the steps of a pipeline."""
    return list(pipeline._check_steps(pipeline.steps, allow_postproc=True))


def set_fitted_steps(pipeline: Any, steps: list[tuple[str, Any]]) -> None:
    """Put steps in ``steps_``, where the forecaster may now have another place."""
    pipeline.steps_ = steps
    pipeline._forecaster_index = next(
        i for i, (_, step) in enumerate(steps) if isinstance(step, BaseForecaster)
    )


def statsforecast_model(forecaster: BaseForecaster) -> Any | None:
    """Return the unfitted model behind an adapter that does nothing but pass it on."""
    kind = type(forecaster)
    is_plain = (
        isinstance(forecaster, _Adapter)
        and kind.__module__.startswith("sktime.")
        and all(
            getattr(kind, name) is getattr(_Adapter, name)
            for name in ("_fit", "_predict", "_predict_interval")
        )
    )
    return forecaster._instantiate_model() if is_plain else None


def wrapped_model(fitted: BaseForecaster) -> Any:
    """Return the model of another library that a fitted adapter holds, or None."""
    return getattr(fitted, "_forecaster", None)


class QuantileRequest(NamedTuple):
    """The level of a quantile, or None for a whole distribution, and the future X."""

    level: float | None
    X: Any


def quantile_request() -> QuantileRequest | None:
    """Tell if sktime's pipeline is now inverting a quantile, and not a point forecast.

    It tells the transformer neither that nor ``X``, so only its own call shows them.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code is not _Pipeline._get_inverse_transform.__code__:
        frame = frame.f_back
    if frame is None or frame.f_back is None:
        return None
    caller = frame.f_back
    if frame.f_locals["mode"] != "proba":
        # The distribution from predict_proba calls back a function of this name.
        is_distribution = caller.f_code.co_name == "_inverse_transform"
        return QuantileRequest(None, None) if is_distribution else None
    level = frame.f_locals["ix"]
    if isinstance(level, tuple):
        coverage, side = level
        level = 0.5 + (-coverage if side == "lower" else coverage) / 2
    return QuantileRequest(round(float(level), 14), caller.f_locals.get("X"))


def set_statsforecast_model(adapter: BaseForecaster, model: Any) -> None:
    """Make a fitted adapter forecast with another model that has ``predict``."""
    adapter._fitted_forecaster = model


def ets_results(parts: Iterable[BaseForecaster]) -> list[Any]:
    """Return the fitted ETS models of statsmodels that some adapters hold."""
    results = (getattr(part, "_fitted_forecaster", None) for part in parts)
    return [x for x in results if type(x).__name__ == "ETSResultsWrapper"]


@contextmanager
def simulated_intervals(results: list[Any]) -> Iterator[None]:
    """Let sktime's AutoETS give intervals where statsmodels must simulate them.

    The adapter passes the seed under a name that statsmodels refuses.
    """
    for result in results:
        vars(result)["get_prediction"] = partial(_ets_prediction, result.get_prediction)
    try:
        yield
    finally:
        for result in results:
            vars(result).pop("get_prediction", None)


def _ets_prediction(predict: Any, start: int, end: int, simulate_kwargs: Any) -> Any:
    seeds = {name: 0 if x is None else x for name, x in simulate_kwargs.items()}
    return predict(start, end, simulate_repetitions=4000, **seeds)


def is_chronos(forecaster: BaseForecaster) -> bool:
    """Tell whether a forecaster is sktime's adapter of Chronos-2, as we know it."""
    return type(forecaster).__name__ == "Chronos2Forecaster" and all(
        hasattr(forecaster, name) for name in ("_load_pipeline", "_config")
    )


def ask_chronos(adapter: Any, inputs: list[Any], n_steps: int) -> tuple[Any, Any]:
    """Return the levels, and the model's (1, levels, steps) quantiles of each input."""
    model = adapter._load_pipeline()
    names = "batch_size", "context_length", "cross_learning", "limit_prediction_length"
    options = {name: adapter._config[name] for name in names}
    return model.quantiles, model.predict(inputs, prediction_length=n_steps, **options)
