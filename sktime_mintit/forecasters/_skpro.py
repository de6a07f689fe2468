"""A forecast's distributions as an object of skpro, which is optional."""

from typing import Any

import numpy as np
import pandas as pd
from skpro.distributions.base import BaseDistribution


class _Labels:
    """skpro reads ``loc[:, [name]]``, which metrics use, as the key of a row."""

    def __init__(self, usual: Any, columns: pd.Index) -> None:
        self.usual, self.columns = usual, columns

    def __getitem__(self, key: Any) -> Any:
        is_pair = isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], list)
        if is_pair and all(name in self.columns for name in key[1]):
            key = key[0], pd.Index(key[1])
        return self.usual[key]


class ReconciledMarginals(BaseDistribution):
    """One distribution for each row and column, which a `Marginals` describes."""

    _tags = {
        "capabilities:exact": ["mean", "var", "cdf", "ppf"],
        "capabilities:approx": ["energy"],
        "distr:measuretype": "mixed",
        "broadcast_init": "off",
    }

    def __init__(self, marginals: Any, index: Any = None, columns: Any = None) -> None:
        self.marginals = marginals
        super().__init__(index=index, columns=columns)

    @property
    def loc(self) -> "_Labels":
        """Select by labels, as in pandas."""
        return _Labels(super().loc, self.columns)

    def _subset_params(self, rowidx: Any, colidx: Any, **options: Any) -> Any:
        return {"marginals": self.marginals.part(rowidx, colidx)}

    def _like_self(self, values: Any) -> Any:
        return np.reshape(np.asarray(values), self.shape)

    def _cells(self, values: Any) -> Any:
        frame = self.marginals
        return frame.framed(np.broadcast_to(np.asarray(values, float), frame.shape))

    def _mean(self) -> Any:
        return self._like_self(self.marginals.mean())

    def _var(self) -> Any:
        return self._like_self(self.marginals.var())

    def _ppf(self, p: Any) -> Any:
        return self._like_self(self.marginals.ppf(self._cells(p)))

    def _cdf(self, x: Any) -> Any:
        return self._like_self(self.marginals.cdf(self._cells(x)))

    def _log_pdf(self, x: Any) -> Any:
        return self._like_self(self.marginals.log_pdf(self._cells(x)))

    def _pdf(self, x: Any) -> Any:
        return np.exp(self._log_pdf(x))

    def _energy_self(self) -> Any:
        return self.marginals.energy().to_numpy().reshape(self.shape[:1])

    def _energy_x(self, x: Any) -> Any:
        return self.marginals.energy(self._cells(x)).to_numpy().reshape(self.shape[:1])
