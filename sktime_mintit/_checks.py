"""Checks of the arguments of estimators."""

from numbers import Integral, Real
from typing import Any

import numpy as np


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = " or ".join(map(repr, choices))
        raise ValueError(f"`{name}` must be {listed}, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse a value that is not a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"`{name}` must be True or False, not {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse a value that is not a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        kind = "a positive integer" if least == 1 else f"an integer of {least} or more"
        raise ValueError(f"`{name}` must be {kind}, not {value!r}.")


def checked_coverage(coverage: Any) -> list[float]:
    """Return the coverages of one or more intervals as a list, without repeats."""
    given = list(coverage) if np.ndim(coverage) == 1 else [coverage]
    if not given or not all(isinstance(x, Real) and 0 < float(x) < 1 for x in given):
        raise ValueError(
            "`coverage` must be between 0 and 1, such as 0.8, or a list of such "
            f"numbers, not {coverage!r}."
        )
    return list(dict.fromkeys(map(float, given)))
