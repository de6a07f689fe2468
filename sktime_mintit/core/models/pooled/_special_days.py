"""Find the days of the year on which a history is unusual every time.

A rule is a kind and a code. The kinds are the date, the days since Easter, and for each
of `_OFFSETS` the n-th weekday of a month, counted from its start and from its end.
Dates come as (dates, days): the days that each one stands for.
"""

import calendar

import numpy as np
from dateutil.easter import easter

from ..._arrays import Bools, Floats, Ints

DAY = np.timedelta64(1, "D")
_DATE, _EASTER = 0, 1
_OFFSETS = (0, 1, 2, 3, 4, -1)  # in days after the weekday
_HOLIDAY_WEEKDAYS = 0, 3, 6
_EASTER_SEASON = -49, 61  # from carnival to Corpus Christi
# These dates, and these days from Easter, are kept so widely that one sighting will do.
_WIDELY_KEPT = {_DATE: (1224, 1225, 1226, 1231, 101), _EASTER: (-2, 0, 1)}
_FAR, _MOSTLY = 2.2, 0.6  # a standardised error; the share of sightings that need one
_MOST_SPECIAL_DAYS = 24


def find_special_days(days: np.ndarray, errors: Floats) -> tuple[Ints, ...]:
    """Return, for each special day, the (2, rules) that fit its dates equally well."""
    errors = errors - np.median(errors)
    errors = errors / max(1.48 * np.median(np.abs(errors)), 1e-9)
    # Weeks cannot tell one offset from another.
    codes = _codes(days)[: None if days.shape[1] == 1 else 4]
    kinds = np.arange(len(codes))[:, None, None]
    candidates = (10_000 * kinds + codes + 100)[:, np.abs(errors) > _FAR]
    candidates, n_far = np.unique(candidates, return_counts=True)
    rules = np.array(np.divmod(candidates, 10_000)) - [[0], [100]]
    n_needed = np.full(len(candidates), 2)
    for kind, kept in _WIDELY_KEPT.items():
        n_needed -= (rules[0] == kind) & np.isin(rules[1], kept)
    chosen = (n_far >= n_needed) & (
        (rules[0] != _EASTER) | (rules[1] <= _EASTER_SEASON[1])
    )
    rules, n_needed = rules[:, chosen], n_needed[chosen]
    on, found = _matches(codes, rules), list[Ints]()
    while len(on) and len(found) < _MOST_SPECIAL_DAYS:
        signed = on * errors * np.sign(on @ errors)[:, None]
        n_far = np.count_nonzero(signed > _FAR, axis=1)
        recurs = (n_far >= n_needed) & (n_far > _MOSTLY * on.sum(axis=1))
        strength = recurs * np.minimum(signed, 5).sum(axis=1)
        if strength.max() <= 0:
            break
        best = on[strength.argmax()]
        ties = rules[:, recurs & (on == best).all(axis=1)]
        found.append(_likeliest(ties, found) if days.shape[1] == 1 else ties)
        errors = errors * ~best
    return tuple(found)


def special_day_columns(days: np.ndarray, special_days: tuple[Ints, ...]) -> Floats:
    """Return (dates, special days): the share of each one's rules that a date meets."""
    codes = _codes(days)
    return np.column_stack([_matches(codes, x).mean(axis=0) for x in special_days])


def rule_name(kind: int, code: int) -> str:
    """Return a rule in words, such as "4th Thursday of Nov +1"."""
    if kind == _EASTER:
        return f"Easter {code:+d}" if code else "Easter"
    month = calendar.month_abbr[code // 100]
    if kind == _DATE:
        return f"{code % 100} {month}"
    rank = ["1st", "2nd", "3rd", "4th", "5th"][code % 10]
    if kind % 2:
        rank = "last" if code % 10 == 0 else f"{rank} last"
    name = f"{rank} {calendar.day_name[code // 10 % 10]} of {month}"
    return f"{name} {offset:+d}" if (offset := _OFFSETS[kind // 2 - 1]) else name


def weekdays(days: np.ndarray) -> Ints:
    """Return 0 for a Monday, up to 6 for a Sunday."""
    return np.asarray((days.astype(int) + 3) % 7)


def _likeliest(rules: Ints, found: list[Ints]) -> Ints:
    """Choose among rules for the same past days, which will differ in other years.

    A rule is likelier the nearer it lies to its weekday, if that is a usual one for
    holidays, and most of all if that day is special itself.
    """
    kinds, codes = rules
    offsets = np.abs(np.take(_OFFSETS, kinds // 2 - 1))
    costs = offsets + 1.5 * ~np.isin(codes // 10 % 10, _HOLIDAY_WEEKDAYS)
    for kind, code in np.hstack([rules[:, :0], *found]).T:
        costs -= 3 * ((kind > _EASTER) & (kinds % 2 == kind % 2) & (codes == code))
    costs[kinds <= _EASTER] = 0
    return rules[:, costs == costs.min()]


def _codes(days: np.ndarray) -> Ints:
    """Return each day's code under each kind of rule, as (kinds, dates, days)."""
    years, year_of = np.unique(days.astype("M8[Y]").astype(int), return_inverse=True)
    sundays = [easter(int(year)) for year in (years + 1970).clip(1583, 4099)]
    since = (days - np.array(sundays, "M8[D]")[year_of.reshape(days.shape)]).astype(int)
    codes = [np.where(since < _EASTER_SEASON[0], 999, since.clip(max=999))]
    for offset in _OFFSETS:
        anchors = days - offset * DAY
        months = anchors.astype("M8[M]")
        month, day = months.astype(int) % 12 + 1, (anchors - months).astype(int)
        left = (months + np.timedelta64(1, "M") - anchors).astype(int) - 1
        if offset == 0:
            codes.insert(_DATE, 100 * month + day + 1)
        codes += [100 * month + 10 * weekdays(anchors) + x // 7 for x in (day, left)]
    return np.array(codes)


def _matches(codes: Ints, rules: Ints) -> Bools:
    """Mark, by rule and date, the dates that hold a day of the rule."""
    return np.asarray((codes[rules[0]] == rules[1][:, None, None]).any(axis=2))
