"""Made-up hierarchies with residuals and forecasts, as arrays and as frames."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from .common import TOTAL

N_DATES, N_STEPS = 30, 8


def tree(*widths: int) -> np.ndarray:
    """Return sorted keys of shape (levels, series); 0 is a total."""
    leaves = np.indices(widths, dtype=np.int32).reshape(len(widths), -1) + 1
    return _with_totals(leaves, np.tri(len(widths), k=-1, dtype=bool))


def m5(thinning: int = 1) -> np.ndarray:
    """Return the twelve levels of the M5 competition: stores crossed with items."""
    stores = [(1, s) for s in (1, 2, 3, 4)] + list(product((2, 3), (1, 2, 3)))
    departments = {1: (216, 398, 823), 2: (416, 149), 3: (532, 515)}
    items = [
        (category, department, item + 1)
        for category, sizes in departments.items()
        for department, size in enumerate(sizes, 1)
        for item in range(size // thinning)
    ]
    leaves = np.array([(*store, *item) for store in stores for item in items]).T
    groupings = [
        np.r_[np.arange(2) < place, np.arange(3) < kind]
        for place, kind in product(range(3), range(4))
    ]
    return _with_totals(leaves, groupings[:-1])


def _with_totals(leaves: np.ndarray, groupings: list | np.ndarray) -> np.ndarray:
    totals = [pd.DataFrame(leaves.T * named).drop_duplicates() for named in groupings]
    keys = np.vstack([leaves.T, *totals]).T
    return np.ascontiguousarray(keys[:, np.lexsort(keys[::-1])], dtype=np.int32)


@dataclass
class Problem:
    """All residuals share a shock, and every series has noise of its own.

    With ``summed``, the leaves share a weaker one, and totals inherit their errors.
    """

    keys: np.ndarray
    n_dates: int = N_DATES
    intermittent: bool = False
    summed: bool = False
    n_steps: int = N_STEPS

    @property
    def n_series(self) -> int:
        return self.keys.shape[1]

    @cached_property
    def leaves(self) -> np.ndarray:
        return np.flatnonzero(self.keys.all(axis=0))

    @cached_property
    def summing(self) -> sparse.csr_array:
        leaves = self.keys[:, self.leaves]
        groupings = pd.DataFrame(self.keys.T != 0).drop_duplicates().to_numpy()
        rows = np.ravel([self._rows(leaves * g[:, None]) for g in groupings])
        columns = np.tile(np.arange(len(self.leaves)), len(groupings))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)))

    @cached_property
    def errors(self) -> np.ndarray:
        rng = np.random.default_rng(0)
        n_rows = len(self.leaves) if self.summed else self.n_series
        errors = rng.normal(size=(n_rows, self.n_dates))
        errors += (0.3 if self.summed else 1) * rng.normal(size=self.n_dates)
        if self.summed:
            errors = self._noisy(errors, rng)
        return errors

    @cached_property
    def base(self) -> np.ndarray:
        rng = np.random.default_rng(1)
        shape = len(self.leaves), self.n_steps
        if not self.intermittent:
            return self._noisy(rng.uniform(50, 100, shape), rng)
        # Half of the leaves are near zero, and totals are forecast a tenth too low.
        means = rng.gamma(0.3, 2, shape)
        base = np.maximum(0.9 * self._noisy(means, rng), 0)
        base[self.leaves] = means
        return base

    @cached_property
    def residuals(self) -> pd.DataFrame:
        return self.frame(self.errors, "2020-01")

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        return self.frame(self.base, pd.Period("2020-01") + self.n_dates)

    def frame(self, values: np.ndarray, start: str | pd.Period) -> pd.DataFrame:
        n_dates = values.shape[1]
        levels = [[TOTAL, *(f"s{i:07}" for i in range(row.max()))] for row in self.keys]
        codes = [np.repeat(row, n_dates) for row in self.keys]
        index = pd.MultiIndex(
            [*levels, pd.period_range(start, periods=n_dates, freq="M")],
            [*codes, np.tile(np.arange(n_dates), self.n_series)],
            names=[*(f"level_{i}" for i in range(len(levels))), "month"],
        )
        return pd.DataFrame({"y": values.ravel()}, index)

    @cached_property
    def names(self) -> list[str]:
        return ["/".join(map(str, key)) for key in self.keys.T.tolist()]

    def sums(self) -> list[tuple[str, list[str]]]:
        """Return a tree as pairs of a parent's name and its children's."""
        parts = defaultdict(list)
        above = np.arange(1, len(self.keys) + 1)[:, None] < (self.keys > 0).sum(axis=0)
        parents = self._rows(self.keys * above)
        for name, parent in zip(self.names[1:], parents[1:], strict=True):
            parts[self.names[parent]].append(name)
        return list(parts.items())

    def by_name(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a frame as a one-level panel, with a new index."""
        index = pd.MultiIndex.from_product([self.names, frame.index.levels[-1]])
        return frame.set_axis(index)

    def history(self) -> pd.DataFrame:
        """Return random walks that add up."""
        steps = np.random.default_rng(2).normal(size=(len(self.leaves), self.n_dates))
        return self.frame(self.summing @ (100 + steps.cumsum(axis=1)), "2020-01")

    def _rows(self, keys: np.ndarray) -> np.ndarray:
        shape = self.keys.max(axis=1) + 1
        own, wanted = (np.ravel_multi_index(x, shape) for x in (self.keys, keys))
        return np.searchsorted(own, wanted)

    def _noisy(self, leaves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = rng.normal(size=(self.n_series, leaves.shape[1]))
        noise *= 0.5 * np.sqrt(self.summing.sum(axis=1))[:, None]
        return self.summing @ leaves + noise
