"""Read the argument ``holidays``: a country code, or a mapping from dates to names."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .._storage import stored


@stored
@dataclass(frozen=True, eq=False)
class HolidayNames:
    """Gives the name of the holiday on each of some days, or "".

    Attributes
    ----------
    country : a code such as "US" or "DE-BY", or None if ``names`` has all holidays.
    names : by day, as days since 1970.
    """

    country: str | None
    names: dict[int, str]

    @classmethod
    def of(cls, holidays: Any) -> "HolidayNames":
        """Check the user's argument."""
        if isinstance(holidays, str):
            _of_country(holidays, [])
            return cls(holidays, {})
        if not isinstance(holidays, Mapping | pd.Series):
            raise TypeError(
                "`holidays` must be a country code such as 'US', or a mapping from "
                f"dates to names such as {{'2025-11-28': 'sale'}}, not {holidays!r}."
            )
        if len(holidays) == 0 and (code := getattr(holidays, "country", None)):
            # A calendar of the holidays package is empty until it is asked for a year.
            return cls(
                "-".join(filter(None, [code, getattr(holidays, "subdiv", "")])), {}
            )
        return cls(None, _by_day(holidays))

    def __call__(self, days: np.ndarray) -> np.ndarray:
        names = self.names
        if self.country is not None:
            years = np.unique(days.astype("M8[Y]").astype(int)) + 1970
            names = _by_day(_of_country(self.country, years.tolist()))
            # A holiday that is moved off a weekend is the same holiday.
            names = {day: x.removesuffix(" (observed)") for day, x in names.items()}
        found = [names.get(day, "") for day in days.astype(int).ravel().tolist()]
        return np.array(found, dtype=str).reshape(days.shape)


def _by_day(holidays: Any) -> dict[int, str]:
    names = {}
    for date, name in holidays.items():
        try:
            day = pd.Timestamp(date.start_time if isinstance(date, pd.Period) else date)
        except (ValueError, TypeError):
            day = pd.NaT
        if day is pd.NaT or isinstance(date, Number):
            raise ValueError(
                f"`holidays` has the key {date!r}, which is no date. Map dates to "
                "names, as in {'2025-11-28': 'sale'}."
            )
        names[int(np.datetime64(day.date()).astype(int))] = str(name)
    return names


def _of_country(code: str, years: list[int]) -> Any:
    try:
        import holidays
    except ImportError:
        raise ImportError(
            f"holidays={code!r} needs the holidays package. Run pip install "
            "'sktime-mintit[holidays]', or pass a mapping from dates to names."
        ) from None
    country, _, region = code.upper().partition("-")
    try:
        return holidays.country_holidays(country, region or None, years)
    except NotImplementedError:
        raise ValueError(
            f"`holidays` is {code!r}, which is no country that the holidays package "
            "knows. Use an ISO code such as 'US', or 'DE-BY' for a region."
        ) from None
