"""Earlier names of the checks that `read` makes, until their callers have moved."""

from typing import Any

from ..._warnings import warn
from .._labels import _total_by_name as unmarked_total


def warn_of_unmarked_total(keys: Any) -> None:
    if (label := unmarked_total(keys, False, False)) is not None:
        warn(f"The label {label!r} in `y` looks like a total.")
