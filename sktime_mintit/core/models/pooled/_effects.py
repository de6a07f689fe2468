"""Multiplicative effects, by a robust regression whose priors come down the hierarchy.

A value is a wandering level times the exponential of its terms. For the calendar's
coefficients, a series' prior is its parent's fit. For those of X, and for a series with
no parent, it is the mean of its level. Each level learns how far its series stray.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._arrays import Bools, Floats, Ints, divide_or_zero, row_dots
from .._protocol import MapChunks
from ._calendar import Terms
from ._design import MOST_KNOTS, Design
from ._levels import Level, map_rows
from ._rows import row_means, zero_shares

_ROUNDS, _STEPS = 4, 2
_LONGEST_STEP = 1.5  # in logs; longer ones overshoot
_TAILS = 4.0  # degrees of freedom, of the errors and of how far a series strays
# What is assumed of a variance before any data, as a sum of squares and its count.
_OF_TERMS, _OF_LEVEL = (0.002, 0.2), (1e-5, 0.1)
_FEW_VALUES = 12  # with fewer, a series borrows the noise of its level

# From a chunk of series and the centres of their priors, to their coefficients.
Fit: TypeAlias = Callable[[tuple[Any, Floats]], Floats]


class Prior(NamedTuple):
    """What a level has learned.

    Attributes
    ----------
    shift : (terms,) what it adds to the centres of its series' priors.
    variances : (terms,) those of the priors.
    noise : the typical dispersion of its series, or 0 if that is not known.
    """

    shift: Floats
    variances: Floats
    noise: float = 0.0


def fit_effects(
    terms: Terms,
    exog_spreads: Floats,
    levels: list[Level],
    parents: Ints,
    take: Callable[[Ints], Any],
    read: Callable[[Any], tuple[Floats, Sequence[Floats]]],
    map_chunks: MapChunks,
) -> tuple[Floats, Fit | None]:
    """Return (series, terms) coefficients, the calendar's first, and the leaves' `Fit`.

    Nothing depends on the leaves outside the sample, so they are left for the caller to
    fit, and have the centres of their priors in place of coefficients.
    ``read(take(rows))`` gives the values and the terms of X of some series. Only
    ``take`` has to run in this process.
    """
    spreads = np.append(terms.spreads, exog_spreads)
    is_exog = np.arange(len(spreads)) >= len(terms.spreads)
    width = max(len(terms.columns), (len(spreads) + MOST_KNOTS) ** 2 // 8)
    # The last row stands above the roots.
    coefficients, fit = np.zeros((len(parents) + 1, len(spreads))), None
    for level in levels if len(spreads) else ():
        is_top = (parents[level.rows] < 0).all()
        pooled = (is_exog | is_top) & (len(level.rows) > 1)
        coefficients[level.rows] = coefficients[parents[level.rows]] * ~pooled

        def job(rows: Ints) -> tuple[Any, Floats]:
            return take(rows), coefficients[rows]

        prior = Prior(0 * spreads, spreads**2 * (1 if is_top else 0.25))
        chunk, centres = job(level.sample)
        regression = Regression(terms, *read(chunk), centres, prior)
        for _ in range(_ROUNDS):
            regression.improve()
            regression.pool(spreads, pooled)
            regression.widen()
        coefficients[level.sample] = regression.coefficients
        fit = partial(_fitted, terms, read, regression.prior)
        del chunk, regression
        if level is not levels[-1]:
            for rows, found in map_rows(map_chunks, fit, job, level.others, width):
                coefficients[rows] = found
    return coefficients[:-1], fit


def typical_errors(
    terms: Terms, exog_spreads: Floats, values: Floats, exog: Sequence[Floats]
) -> Floats:
    """Fit some series, and return their mean standardised error at each date."""
    spreads = np.append(terms.spreads, exog_spreads)
    centres, prior = (
        np.zeros((len(values), len(spreads))),
        Prior(0 * spreads, spreads**2),
    )
    regression = Regression(terms, values, exog, centres, prior)
    for _ in range(_ROUNDS - 1):
        regression.improve()
        regression.widen()
    return np.asarray(regression.standardised_errors().mean(axis=0))


def _fitted(terms: Terms, read: Any, prior: Prior, job: tuple[Any, Floats]) -> Floats:
    values, exog = read(job[0])
    regression = Regression(terms, values, exog, job[1], prior)
    for _ in range(_ROUNDS - 1):
        regression.improve()
        regression.widen()
    return regression.coefficients


class Regression:
    """Fisher scoring for some series, whose variance lies between Poisson and gamma.

    The level is a random walk between knots. Variances are learned by MacKay's rule: a
    sum of squared coefficients, divided by how many of them the data decide.
    """

    def __init__(
        self,
        terms: Terms,
        values: Floats,
        exog: Sequence[Floats],
        centres: Floats,
        prior: Prior,
    ) -> None:
        self.prior, self._exog, self._centres = prior, exog, centres
        kinds = np.array([*terms.kinds, *map(str, range(len(exog)))])
        self._kinds = 1.0 * (kinds[:, None] == np.unique(kinds))
        self._design = Design(terms.columns)
        self._n_knots = self._design.n_knots
        self._is_ordinary = ~terms.own_dates()

        sizes = row_means(values)
        self._seen = 1.0 * (~np.isnan(values) & (sizes > 0))
        self._counts = self._seen.sum(axis=1, keepdims=True)
        self._values = divide_or_zero(np.fmax(values, 0), sizes)
        # The spikes of a series that is often zero are its demand, and no outliers.
        self._tails = _TAILS + 400 * zero_shares(values) ** 2
        self._robust = self._seen

        self._theta = self._prior_means()
        self._wander = np.full((len(values), 1), 0.2**2)
        self._strays = np.ones(centres.shape)
        self._decided: Floats | None = None
        self._logs: Floats | None = None  # of the means, while `_theta` is unchanged

    @property
    def coefficients(self) -> Floats:
        return self._theta[:, self._n_knots :]

    def improve(self) -> None:
        """Take a few steps with one Hessian, and learn how far each level wanders."""
        n_knots, theta, centres = self._n_knots, self._theta, self._prior_means()
        variances = np.hstack(
            [
                np.full_like(self._wander, 10),
                np.repeat(self._wander, n_knots - 1, axis=1),
                self.prior.variances * self._strays,
            ]
        )
        design, exog = self._design, self._exog
        logs = design.logs(theta, exog) if self._logs is None else self._logs
        for step in range(_STEPS):
            means = np.exp(logs.clip(-8, 8))
            if step == 0:
                self._reweigh(means)
            weights = self._robust / ((means + 1) * self._dispersion)
            if step == 0:
                root = design.covariance_root(weights * means, exog, variances)
            weights *= self._values - means
            slope = design.sums(weights, exog) - (theta - centres) / variances
            move = ((root @ slope[..., None]).transpose(0, 2, 1) @ root)[:, 0]
            change = design.logs(move, exog)
            longest = np.abs(change * self._seen).max(axis=1, keepdims=True)
            share = 1 / np.maximum(longest / _LONGEST_STEP, 1)
            theta += share * move
            logs += share * change
        self._logs = logs
        decided = (1 - np.einsum("sqp,sqp->sp", root, root) / variances).clip(0, 1)
        self._decided, self._root = decided, root[:, n_knots:, n_knots:].copy()
        squares, count = (
            x[:, 1:n_knots].sum(1, keepdims=True) for x in (theta**2, decided)
        )
        self._wander = (squares + _OF_LEVEL[0]) / (count + _OF_LEVEL[1])

    def widen(self) -> None:
        """Let a series that is unlike the others have a wider prior."""
        assert self._decided is not None
        offsets = self.coefficients - self._centres - self.prior.shift
        squares = (offsets**2 / self.prior.variances) @ self._kinds
        counts = self._decided[:, self._n_knots :] @ self._kinds
        self._strays = (squares + _TAILS) / (counts + _TAILS) @ self._kinds.T

    def pool(self, spreads: Floats, pooled: Bools) -> None:
        """Learn the level's prior, with a mean for each of the ``pooled`` terms."""
        assert self._decided is not None
        shift, variances, _ = self.prior
        decided, offsets = (
            self._decided[:, self._n_knots :],
            self.coefficients - self._centres - shift,
        )
        # Columns such as a price and a promotion move together, so solve for all.
        precisions = 1 / (variances * self._strays)
        covariances = self._root.transpose(0, 2, 1) @ self._root
        resolved = np.eye(len(shift)) - covariances * precisions[:, None]
        system = np.einsum("sp,spq->pq", precisions, resolved) + np.diag(spreads**-2.0)
        slope = (offsets * precisions).sum(axis=0) - shift / spreads**2
        move = np.zeros(len(shift))
        move[pooled] = np.linalg.solve(system[pooled][:, pooled], slope[pooled])
        offsets -= resolved @ move
        self._theta[:, self._n_knots :] += move - resolved @ move
        self._logs = None
        squares = (offsets**2 / self._strays).sum(axis=0) / spreads**2 @ self._kinds
        ratios = (squares + _OF_TERMS[0]) / (
            decided.sum(axis=0) @ self._kinds + _OF_TERMS[1]
        )
        noises = self._dispersion[self._counts >= min(self._counts.max(), _FEW_VALUES)]
        variances = spreads**2 * (self._kinds @ ratios)
        self.prior = Prior(shift + move, variances, float(np.median(noises)))

    def standardised_errors(self) -> Floats:
        """Return the errors in standard deviations, and zero for a missing value."""
        means = np.exp(self._design.logs(self._theta, self._exog).clip(-8, 8))
        return self._errors(means) / np.sqrt(self._dispersion)

    def _prior_means(self) -> Floats:
        level = np.zeros((len(self._centres), self._n_knots))
        return np.hstack([level, self._centres + self.prior.shift])

    def _errors(self, means: Floats) -> Floats:
        return (self._values - means) / np.sqrt(means * (means + 1) + 0.01) * self._seen

    def _reweigh(self, means: Floats) -> None:
        """Estimate the noise, and give the values that are far out less weight."""
        errors, noise = self._errors(means), self.prior.noise
        borrowed = (noise > 0) * np.maximum(_FEW_VALUES - self._counts, 0) / 3
        if self._decided is None:
            # Nothing is fitted yet, so much of each error is still signal.
            total = (np.diff(errors) ** 2).sum(axis=1, keepdims=True) / 4
            self._dispersion = (total + borrowed * noise) / (
                self._counts + borrowed + 0.5
            ) + 1e-8
            return
        squares, n_fitted = errors**2, self._decided.sum(axis=1, keepdims=True)
        free = np.maximum(self._counts - n_fitted, 0) + 0.5 + borrowed
        for _ in range(2):
            total = row_dots(squares, self._robust)[:, None] + borrowed * noise
            self._dispersion = (total + 0.5 * self._dispersion) / free + 1e-8
            robust = (self._tails + 1) / (self._tails + squares / self._dispersion)
            self._robust = np.where(self._is_ordinary, robust, 1) * self._seen
