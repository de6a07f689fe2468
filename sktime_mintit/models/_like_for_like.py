"""Forecast each total like for like, so that a launch or a delisting is not noise.

A total jumps when one of its leaves starts or stops. Its model would follow that jump
at its own pace, and reconciliation would charge the difference to the other leaves. So
a total's model sees a history in which its leaves are the same throughout:

- The past of a discontinued leaf is taken out.
- A young leaf is left out, and its own forecast is added to that of the total.
- An older leaf is carried back in time, at the share that it had after its launch.

A leaf that a given total included before the leaf had values is left as it is.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d

from .._storage import stored
from ..core._arrays import Bools, Floats, divide_or_zero
from ..core.structure._hierarchy import Hierarchy
from ..core.uncertainty._distribution import Distribution
from ..frames._history import History

# A leaf's share is measured over a season after its launch, and at least these dates.
FEWEST_DATES = 12
# A leaf is young until it has two seasons, and this share of the history.
YOUNG_SHARE = 0.25
# A total's history begins where at least this share of it is real.
LEAST_REAL = 0.25


@stored
@dataclass(frozen=True, eq=False)
class LikeForLike:
    """One column's history as the base models see it.

    Attributes
    ----------
    values : (series, dates). Only totals differ from the real history.
    launched : (series, series) the weight of each leaf whose launch raised a total.
    young : the same for the leaves that a total lacks. Both are None if there is none.
    """

    values: Floats
    launched: Any = None
    young: Any = None

    @classmethod
    def of(
        cls, history: History, hierarchy: Hierarchy, period: int, n_fitted: int
    ) -> "LikeForLike":
        """Restate the totals. A leaf's age counts up to the date ``n_fitted``."""
        real = history.values
        if not (history.discontinued.any() or np.isnan(real[:, 0]).any()):
            return cls(real)
        starts = np.isnan(real).argmin(axis=1)
        sums = _leaves_of_totals(hierarchy)
        changes = history.discontinued[sums.col] | (starts[sums.col] > starts[sums.row])
        totals = np.unique(sums.row[changes & ~history.discontinued[sums.row]])
        if not len(totals):
            return cls(real)
        # Each array below has an entry for every pair of a total and one of its leaves.
        sums = sums.tocsr()[totals].tocoo()
        total, start = sums.row, starts[sums.col]
        window = max(period, FEWEST_DATES)

        leaves = np.nan_to_num(real)
        remainder = real[totals] - sums @ leaves
        remainder[np.abs(remainder) <= 1e-11 * np.abs(real[totals])] = 0
        living = ~history.discontinued[sums.col]
        late = living & (start > starts[totals][total])
        # What a launch brings to a total either raises it or comes from its remainder.
        first_dates = np.minimum(starts[:, None] + np.arange(window), real.shape[1] - 1)
        levels = np.take_along_axis(real, first_dates, axis=1).mean(axis=1)
        brought = _by_launch(sums, late, start, sums.data * levels[sums.col], real)
        drop = remainder[total, start - 1] - remainder[total, start]
        late &= ~(drop * brought[total, start] > brought[total, start] ** 2 / 4)
        launched = _square(sums, late, totals)

        first = np.full(len(totals), real.shape[1] - 1)
        begins = np.where(late, start, starts[totals][total])
        np.minimum.at(first, total[living], begins[living])
        late &= start > first[total]
        least_age = max(2 * period, window, YOUNG_SHARE * n_fitted)
        young = late & (n_fitted - start < least_age)
        kept = _only(sums, living & ~young)
        restated = kept @ leaves + remainder
        restated[np.arange(real.shape[1]) < first[:, None]] = np.nan
        if (old := late & ~young).any():
            brought = _by_launch(sums, old, start, sums.data * levels[sums.col], real)
            sizes = abs(kept) @ np.abs(leaves, out=leaves) + np.abs(remainder)
            # From here on, each value of a leaf is its mean over the window ahead.
            uniform_filter1d(leaves, window, output=leaves, origin=-(window // 2))
            leaves[np.isnan(real)] = 0
            joining = np.abs(sums.data) * leaves[sums.col, start]
            joining = _by_launch(sums, old, start, joining, real)
            ahead = np.nan_to_num(abs(kept) @ leaves + np.abs(remainder))
            restated += _carried_back(restated, sizes, ahead, joining, brought)
        del leaves
        values = real.copy()
        values[totals] = restated
        return cls(values, launched, _square(sums, young, totals))

    @property
    def young_leaves(self) -> list[int]:
        return [] if self.young is None else np.unique(self.young.indices).tolist()

    def with_young(self, values: Floats) -> Floats:
        """Add the forecasts or errors of the young leaves to those of their totals."""
        if leaves := self.young_leaves:
            totals = np.flatnonzero(np.diff(self.young.indptr))
            part = self.young[totals][:, leaves]
            values[totals] += part @ np.nan_to_num(values[leaves])
        return values

    def distribution(self, own: Distribution) -> Distribution:
        """Like `with_young`, taking the errors of those leaves to be independent."""
        if self.young is None:
            return own
        young, sizes = self.young, abs(self.young)
        is_signed = (sizes - young).sum(axis=1) > 0
        may_fall = is_signed[:, None] | (sizes @ (own.full("lower") < 0) > 0)
        return replace(
            own,
            mean=self.with_young(own.mean.copy()),
            std=np.sqrt(own.std**2 + young.power(2) @ own.std**2),
            lower=np.where(may_fall, -np.inf, own.lower),
            count_unit=np.where(may_fall, 0, own.count_unit),
            is_whole=own.is_whole & (sizes @ ~own.full("is_whole") == 0),
        )


def _leaves_of_totals(hierarchy: Hierarchy) -> Any:
    """Return the (series, series) weight of each leaf in each total."""
    staged = hierarchy.parents[: hierarchy.stage_starts[-1]]
    parents, families = np.unique(staged, return_index=True)
    shape = hierarchy.n_series, hierarchy.n_families
    chosen = sparse.csr_array((np.ones(len(parents)), (parents, families)), shape)
    children = chosen @ hierarchy.child_sum
    result = level = children @ sparse.diags_array(1.0 * hierarchy.is_leaf)
    while (level := children @ level).nnz:
        result = result + level
    result.eliminate_zeros()
    return result.tocoo()


def _only(sums: Any, chosen: Bools) -> Any:
    entries = sums.data[chosen], (sums.row[chosen], sums.col[chosen])
    return sparse.csr_array(entries, sums.shape)


def _square(sums: Any, chosen: Bools, totals: Any) -> Any:
    """Like `_only`, with a row for every series; None if nothing is chosen."""
    if not chosen.any():
        return None
    entries = sums.data[chosen], (totals[sums.row[chosen]], sums.col[chosen])
    return sparse.csr_array(entries, (sums.shape[1],) * 2)


def _by_launch(
    sums: Any, chosen: Bools, start: Any, amounts: Floats, real: Floats
) -> Floats:
    """Add up an amount of some leaves, by total and by the date of their launch."""
    result = np.zeros((sums.shape[0], real.shape[1]))
    np.add.at(result, (sums.row[chosen], start[chosen]), amounts[chosen])
    return result


def _carried_back(
    totals: Floats, sizes: Floats, ahead: Floats, joining: Floats, brought: Floats
) -> Floats:
    """Return what the leaves would have added to each total before their launches.

    This links the total at each launch, as a chained index is linked. All arrays are
    (totals, dates): ``sizes`` adds up the absolute values of the leaves that exist, and
    ``ahead`` is their mean over the next dates. Of that mean, ``joining`` is the part
    of the leaves that start then, and ``brought`` is the same part with its sign.
    """
    staying = (1 - divide_or_zero(joining, ahead)).clip(0, 1)
    real_share, added = np.ones_like(totals), np.zeros_like(totals)
    real_share[:, -2::-1] = staying[:, :0:-1].cumprod(axis=1)
    added[:, -2::-1] = divide_or_zero(brought * real_share, ahead)[:, :0:-1].cumsum(1)
    added *= divide_or_zero(np.nan_to_num(sizes), real_share)
    added[real_share < LEAST_REAL] = 0
    # Counts stay whole. Rounding the running sum keeps the mean of small ones.
    whole = ~(np.abs(totals - np.rint(totals)) > 0).any(axis=1)
    added[whole] = np.diff(np.rint(added[whole].cumsum(axis=1)), prepend=0)
    added[real_share < LEAST_REAL] = np.nan
    return added
