"""The methods that sktime derives from fit, update and predict, for a hierarchy."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_cv

from .._sktime import OwnChecksForecaster
from ..frames._forms import Form, as_pandas
from ..frames._structure import Structure
from ..frames._table import Frame, Table
from ..frames.calendar._calendar import as_times, same_kind


class HierarchyForecaster(OwnChecksForecaster):
    """A forecaster whose predict and update methods take a hierarchy as it is given.

    They replace sktime's, which convert the data and split by position, not by date.
    """

    _tags: dict[str, Any] = {}
    _form = Form()

    def _history(self) -> Frame:
        """Return the data seen so far, as it was given."""
        raise NotImplementedError

    def predict(self, fh: Any = None, X: Frame = None) -> Frame:
        """Forecast at the horizon ``fh``, given the exogenous data ``X`` for it."""
        if not self._hierarchical:
            return super().predict(fh=fh, X=X)
        return self._predict(fh=self._horizon(fh), X=X)

    def fit_predict(
        self, y: Frame, X: Frame = None, fh: Any = None, X_pred: Frame = None
    ) -> Frame:
        """Fit, and forecast with ``X_pred``, or else with ``X``."""
        # sktime's shortcut keeps the state of an earlier fit.
        return self.fit(y, X=X, fh=fh).predict(X=X if X_pred is None else X_pred)

    def update_predict_single(
        self,
        y: Frame = None,
        fh: Any = None,
        X: Frame = None,
        update_params: bool = True,
    ) -> Frame:
        """Update with new data, and forecast."""
        if not self._hierarchical:
            return super().update_predict_single(y, fh, X, update_params)
        return self.update(y, X, update_params).predict(fh, X)

    def update_predict(
        self,
        y: Frame,
        cv: Any = None,
        X: Frame = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Frame:
        """Forecast from each cutoff that ``cv`` finds among the dates of ``y``.

        For a cutoff that lies before the present one, the forecaster is fitted again
        on the data up to there. The result has a column per cutoff and variable.
        """
        if not self._hierarchical:
            return super().update_predict(y, cv, X, update_params, reset_forecaster)
        cv = check_cv(ExpandingWindowSplitter(initial_window=1) if cv is None else cv)
        y = as_pandas(y)
        dates = same_kind(self.cutoff, y.index.get_level_values(-1), "y")
        times = dates.unique().sort_values()
        model = copy.deepcopy(self) if reset_forecaster else self
        forecasts = {}
        for window, _ in cv.split(times):
            if len(window) and times[window[-1]] < model.cutoff[0]:
                past = model._history()
                past = past[past.index.get_level_values(-1) < times[0]]
                known = y[dates <= times[window[-1]]]
                model.fit(
                    pd.concat([past, known]) if len(past) else known, X, cv.get_fh()
                )
            elif len(window):
                is_new = (dates > model.cutoff[0]) | (dates == times[window[-1]])
                model.update(y[is_new & (dates <= times[window[-1]])], X, update_params)
            forecasts[model.cutoff[0]] = as_pandas(model.predict(cv.get_fh(), X))
        if not forecasts:
            raise ValueError("`cv` finds no cutoff in `y`. Use a shorter window.")
        return pd.concat(forecasts, axis=1).sort_index()

    def predict_residuals(self, y: Frame = None, X: Frame = None) -> Frame:
        """Return ``y`` minus the predictions for its dates."""
        if not self._hierarchical:
            return super().predict_residuals(y=y, X=X)
        self.check_is_fitted()
        if y is None:
            raise ValueError("predict_residuals needs the actual values. Pass `y`.")
        y = as_pandas(y)
        form = Form.of(y, has_sums=self._form.shape != "single")
        actual = Table(form.panel(y, "y"), "y")
        fh = ForecastingHorizon(as_times(actual.times, "y"), is_relative=False)
        forecasts = form.panel(self._predict(fh=fh, X=X), "forecasts")
        predicted = Table(forecasts, "forecasts")
        rows = Structure.unrelated(predicted.keys).known_rows(actual.keys, "y")
        dates = predicted.times.get_indexer(
            same_kind(predicted.times, actual.times, "y")
        )
        places = actual.layout.positions_in(predicted.layout, "the fitted data")
        return form.write_over(
            y,
            actual,
            [
                actual.wide(i)
                - np.where(dates < 0, np.nan, predicted.wide(place)[rows][:, dates])
                for i, place in enumerate(places)
            ],
        )
