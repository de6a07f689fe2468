"""Gaussian process autoregression on arrays."""

import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve, solve_triangular
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, WhiteKernel

from sktime_mintit.forecasters._gpr_kernel import weigh_kernel

from .._storage import stored

# An input that varies by less than this share of its size holds only rounding errors.
_LEAST_SPREAD = 1e-9


def default_lags(n_dates: int, sp: int) -> int:
    """Return the default lags: just over a season, or about a sixth of the dates."""
    return 1 + max(1, min(max(3, sp), n_dates // 6))


@stored
class GaussianAutoregression:
    """A Gaussian process for the next change of a series.

    `y` is one-dimensional. `exog` has a row for each date, and may have no columns.
    """

    def __init__(self, lags: int, sp: int, kernel: Kernel | None = None) -> None:
        self.lags = lags
        self.sp = sp
        self.kernel = kernel

    def fit(self, y: np.ndarray, exog: np.ndarray) -> "GaussianAutoregression":
        """Learn the scaling and the kernel's parameters, and condition on the data."""
        changes = np.diff(y)
        self.unit = float(np.hypot.reduce(changes) / np.sqrt(len(changes)))
        raw = self._training_inputs(y, exog)
        sizes = np.abs(raw).max(axis=0)
        sizes[: self.lags] = np.abs(y).max()
        sizes[sizes == 0] = 1
        spread = (raw / sizes).std(axis=0)
        self.center = raw.mean(axis=0)
        self.spread = np.where(spread > _LEAST_SPREAD, spread * sizes, np.inf)
        if self.sp > 1:
            # Indicators stay 0 or 1, so that a season not yet seen has no effect.
            self.center[-self.sp :], self.spread[-self.sp :] = 0, 1

        inputs, targets = self._standardize(raw), self._targets(y)
        if self.kernel is None:
            kernel = weigh_kernel(self._blocks(exog.shape[1]), inputs, targets)
            self.regressor = GaussianProcessRegressor(kernel, optimizer=None)
        else:
            kernel = self.kernel + ConstantKernel(0.3) + WhiteKernel(0.3)
            self.regressor = GaussianProcessRegressor(kernel)
        with warnings.catch_warnings():
            # A term that the data do not need ends on its bound, which is no fault.
            warnings.filterwarnings("ignore", "The optimal value", ConvergenceWarning)
            self.regressor.fit(inputs, targets)
        self.y, self.exog = y, exog
        return self

    def condition(self, y: np.ndarray, exog: np.ndarray) -> None:
        """Replace the data, and keep the scaling and the kernel's parameters."""
        inputs = self._standardize(self._training_inputs(y, exog))
        regressor = GaussianProcessRegressor(self.regressor.kernel_, optimizer=None)
        self.regressor = regressor.fit(inputs, self._targets(y))
        self.y, self.exog = y, exog

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the one-step mean and variance of each date, its own row left out."""
        factor = self.regressor.L_
        precision = np.diag(cho_solve((factor, True), np.eye(len(factor))))
        errors = self.unit * self.regressor.alpha_ / precision
        start = np.full(self.lags, np.nan)
        return self.y - np.r_[start, errors], np.r_[start, self.unit**2 / precision]

    def forecast(self, exog: np.ndarray) -> np.ndarray:
        """Forecast one date for each row of `exog`, feeding the means back in."""
        path = np.r_[self.y[-self.lags :], np.empty(len(exog))]
        known, bounds = self._future_inputs(exog), self._bounds()
        for step in range(len(exog)):
            window = path[None, step : step + self.lags]
            inputs = self._inputs_within(bounds, window, known[[step]])
            path[step + self.lags] = window[0, -1] + self._mean_change(inputs)[0]
        return path[self.lags :]

    def forecast_variance(self, exog: np.ndarray) -> np.ndarray:
        """Return each step's variance, from a linear approximation of the recursion."""
        n_steps, lags = len(exog), self.lags
        if self.unit == 0:
            return np.zeros(n_steps)
        path = np.r_[self.y[-lags:], self.forecast(exog)]
        windows = sliding_window_view(path[:-1], lags)
        known, bounds = self._future_inputs(exog), self._bounds()
        _, covariance = self.regressor.predict(
            self._inputs_within(bounds, windows, known), return_cov=True
        )
        # Secants about as wide as an error smooth over the kinks at the bounds.
        width = self.unit * np.sqrt(covariance[0, 0])
        recursion = np.eye(n_steps) - np.eye(n_steps, k=-1)
        for lag in range(1, min(lags + 1, n_steps)):
            nudge = width * (np.arange(lags) == lags - lag)
            up = self._inputs_within(bounds, windows + nudge, known)
            down = self._inputs_within(bounds, windows - nudge, known)
            slopes = (self._mean_change(up) - self._mean_change(down)) / (2 * width)
            recursion -= np.diag(slopes[lag:], k=-lag)
        response = solve_triangular(recursion, np.eye(n_steps), lower=True)
        variance = self.unit**2 * ((response @ covariance) * response).sum(axis=1)
        return np.maximum.accumulate(variance)

    def _blocks(self, n_exog: int) -> tuple[tuple[int, int, int], ...]:
        widths = [self.lags - 1, 1, n_exog, n_exog]
        stops = np.cumsum(widths).tolist()
        blocks = [
            (stop - width, stop, width)
            for stop, width in zip(stops, widths, strict=True)
            if width
        ]
        if self.sp > 1:
            blocks.append((stops[-1], stops[-1] + self.sp, 1))
        return tuple(blocks)

    def _targets(self, y: np.ndarray) -> np.ndarray:
        return np.diff(y)[self.lags - 1 :] / (self.unit or 1)

    def _known_inputs(self, exog: np.ndarray, first_date: int) -> np.ndarray:
        """Give the inputs that need no forecast; `exog` starts one date earlier."""
        columns = [exog[1:], np.diff(exog, axis=0)]
        if self.sp > 1:
            seasons = (first_date + np.arange(len(exog) - 1)) % self.sp
            columns.append(seasons[:, None] == np.arange(self.sp))
        return np.hstack(columns)

    def _future_inputs(self, exog: np.ndarray) -> np.ndarray:
        return self._known_inputs(np.vstack([self.exog[-1:], exog]), len(self.y))

    def _training_inputs(self, y: np.ndarray, exog: np.ndarray) -> np.ndarray:
        lagged = _lag_inputs(sliding_window_view(y[:-1], self.lags))
        return np.hstack([lagged, self._known_inputs(exog[self.lags - 1 :], self.lags)])

    def _bounds(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Give the range of the lag inputs seen; within it, no forecast explodes."""
        if self.exog.shape[1]:
            # Regressors may rightly take the series where it has never been.
            return -np.inf, np.inf
        seen = _lag_inputs(sliding_window_view(self.y, self.lags))
        return seen.min(axis=0), seen.max(axis=0)

    def _inputs_within(
        self,
        bounds: tuple[np.ndarray | float, np.ndarray | float],
        windows: np.ndarray,
        known: np.ndarray,
    ) -> np.ndarray:
        return self._standardize(np.hstack([_lag_inputs(windows).clip(*bounds), known]))

    def _standardize(self, raw: np.ndarray) -> np.ndarray:
        return (raw - self.center) / self.spread

    def _mean_change(self, inputs: np.ndarray) -> np.ndarray:
        # The regressor's own predict spends most of its time checking its input.
        regressor = self.regressor
        return self.unit * (
            regressor.kernel_(inputs, regressor.X_train_) @ regressor.alpha_
        )


def _lag_inputs(windows: np.ndarray) -> np.ndarray:
    """Turn past values into their distances from the latest, then the latest."""
    latest = windows[:, -1:]
    return np.hstack([windows[:, :-1] - latest, latest])
