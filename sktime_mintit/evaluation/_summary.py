"""Turn the scores of all folds into the table of a comparison."""

import numpy as np
import pandas as pd

from ..core._arrays import Bools, Floats, Ints

# Errors that differ by less than this share are a tie.
_TIE = 1e-9


def summary(
    scores: Floats,
    methods: list[str],
    levels: list[str],
    n_series: Ints,
    lower_is_better: bool,
) -> pd.DataFrame:
    """Summarise (folds, methods, levels) scores, whose first method is the base."""
    shape = scores.shape[1:]
    by_fold = pd.DataFrame(scores.reshape(len(scores), -1))
    changes = pd.DataFrame(_change(scores).reshape(len(scores), -1))
    errors = by_fold.mean().to_numpy().reshape(shape)
    with np.errstate(invalid="ignore"):
        table = pd.DataFrame(
            {
                "method": [method for method in methods for _ in levels],
                "level": levels * len(methods),
                "n_series": np.tile(n_series, len(methods)),
                "error": errors.ravel(),
                "error_std": by_fold.std(),
                "change": _change(errors).ravel(),
                "change_std": changes.std(),
                "best": _is_best(errors if lower_is_better else -errors).ravel(),
            }
        )
    return table[table["n_series"] > 0].reset_index(drop=True)


def _change(errors: Floats) -> Floats:
    """Return percent changes from the first method; NaN for a change from zero."""
    base = errors[..., :1, :]
    with np.errstate(divide="ignore", invalid="ignore"):
        change = 100 * (errors - base) / np.abs(base)
    change[(errors == base) | (np.abs(change) < 100 * _TIE)] = 0
    return np.where(np.isfinite(change), change, np.nan)


def _is_best(losses: Floats) -> Bools:
    """Mark the first method with the least loss in each level, if one is finite."""
    finite = np.isfinite(losses)
    least = np.where(finite, losses, np.inf).min(axis=0)
    ties = finite & (losses <= least + _TIE * np.abs(least))
    return np.asarray(ties & (ties.cumsum(axis=0) == 1))
