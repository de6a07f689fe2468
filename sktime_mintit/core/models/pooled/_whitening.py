"""Turn the changes of series into independent errors, under each of some kernels.

The leading part of a triangular factor is the factor for a shorter series, so one
factor per kernel serves series of every length. Changes are stationary, so it also
serves for changes in reverse order.
"""

import numpy as np

from ..._arrays import Floats, Ints, chunks

# A factor is kept in strips of so many columns, which leave out most of its zeros.
_STRIP = 32


class Whitening:
    """The result of Levinson's recursion on (lags, kernels) autocovariances.

    Attributes
    ----------
    variances : (kernels, order) of the one-step error after 0, 1, 2, ... changes.
    last_filters : (kernels, order) the weight of a change, and of each one before it,
        in the last of those errors.
    """

    def __init__(self, lags: Floats, order: int) -> None:
        lags = np.ascontiguousarray(lags[: order + 1].T)
        self.variances = variances = np.empty((len(lags), order))
        self._strips = []
        weights = np.zeros((len(lags), order))
        weights[:, 0], variances[:, 0] = 1, lags[:, 0]
        for dates in chunks(order, 1, _STRIP):
            strip = np.empty((len(lags), dates.stop - dates.start, dates.stop))
            for t in range(dates.start, dates.stop):
                if t:
                    before = weights[:, t - 1 :: -1]
                    reflection = np.einsum("kj,kj->k", before, lags[:, 1 : t + 1])
                    reflection /= variances[:, t - 1]
                    weights[:, 1 : t + 1] -= reflection[:, None] * before
                    variances[:, t] = variances[:, t - 1] * (1 - reflection**2)
                strip[:, t - dates.start, : t + 1] = weights[:, t::-1]
                strip[:, t - dates.start, t + 1 :] = 0
            strip /= np.sqrt(variances[:, dates, None])
            self._strips.append((dates, strip.transpose(0, 2, 1)))
        self.last_filters = weights

    def __call__(self, changes: Floats) -> Floats:
        """Return standardised one-step errors, by kernel, series and change."""
        white = np.empty((len(self.variances), *changes.shape[-2:]))
        for dates, strip in self._strips:
            known, part = changes[..., : dates.stop], white[..., dates]
            np.matmul(known, strip[:, : known.shape[-1], : part.shape[-1]], out=part)
        return white

    def evidence(self, changes: Floats, lengths: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the whitened changes, the log likelihoods and the best scales.

        Only the first ``lengths`` changes count. The last two are (series, kernels).
        """
        white, width = self(changes), changes.shape[1]
        if lengths.min() < width:
            white *= np.arange(width) < lengths[:, None]
        scales = np.einsum("ksn,ksn->sk", white, white) / lengths.clip(1)[:, None]
        logs = lengths[:, None] * np.log(np.maximum(scales, 1e-300))
        logs += np.log(self.variances).cumsum(axis=1).T[lengths - 1]
        logs *= -0.5 * changes.any(axis=1, keepdims=True)
        return white, logs, scales
