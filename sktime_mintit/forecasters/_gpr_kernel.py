"""The default kernel of GPRForecaster, and a quick way to weigh its terms."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Kernel

from .._storage import stored

# Stopping early keeps every term in play, which suits short series, and makes the
# weights a smooth function of the data.
_N_STEPS = 8
_LEAST_WEIGHT = 1e-8


@stored
class AdditiveKernel(Kernel):
    """A weighted sum of a constant, an RBF term, linear terms and white noise.

    Parameters
    ----------
    blocks : tuple of (start, stop, divisor)
        Each range of columns has a linear term. The first also has the RBF term.
    weights : tuple of float
        Variance of the constant, the RBF term, each linear term and the noise.
    """

    def __init__(
        self, blocks: tuple[tuple[int, int, int], ...], weights: tuple[float, ...]
    ) -> None:
        self.blocks = blocks
        self.weights = weights

    def __call__(
        self, X: np.ndarray, Y: np.ndarray | None = None, eval_gradient: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        terms = _signal_terms(self.blocks, X, X if Y is None else Y)
        covariance = np.tensordot(self.weights[:-1], terms, axes=1)
        if Y is None:
            covariance += self.weights[-1] * np.eye(len(X))
        if eval_gradient:
            return covariance, np.empty((*covariance.shape, 0))
        return covariance

    def diag(self, X: np.ndarray) -> np.ndarray:
        """Give the prior variance of each row, noise included."""
        return np.diag(self(X)).copy()

    def is_stationary(self) -> bool:
        """Return False, as the linear terms depend on more than distance."""
        return False

    def __repr__(self) -> str:
        weights = ", ".join(f"{weight:.3g}" for weight in self.weights)
        return f"AdditiveKernel(blocks={self.blocks}, weights=({weights}))"


def _signal_terms(
    blocks: tuple[tuple[int, int, int], ...], left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    start, stop, divisor = blocks[0]
    distances = cdist(left[:, start:stop], right[:, start:stop], "sqeuclidean")
    linear = (left[:, a:b] @ right[:, a:b].T / divisor for a, b, divisor in blocks)
    return np.array(
        [np.ones_like(distances), np.exp(-distances / (4 * divisor)), *linear]
    )


def weigh_kernel(
    blocks: tuple[tuple[int, int, int], ...], inputs: np.ndarray, targets: np.ndarray
) -> AdditiveKernel:
    """Move from equal weights toward those of the highest marginal likelihood.

    A step is the minorise-maximise update for variance components. It needs one
    matrix inverse and no line search, and cannot lower the likelihood.
    """
    terms = np.array([*_signal_terms(blocks, inputs, inputs), np.eye(len(inputs))])
    flat_terms = terms.reshape(len(terms), -1)
    weights = np.full(len(terms), 1 / len(terms))
    for _ in range(_N_STEPS):
        precision = np.linalg.inv((weights @ flat_terms).reshape(terms[0].shape))
        dual = precision @ targets
        observed = np.maximum(terms @ dual @ dual, 0)
        expected = np.maximum(flat_terms @ precision.ravel(), 1e-12)
        weights = np.maximum(weights * np.sqrt(observed / expected), _LEAST_WEIGHT)
    return AdditiveKernel(blocks, tuple(weights.tolist()))
