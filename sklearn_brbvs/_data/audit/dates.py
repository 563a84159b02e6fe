"""Numbers that are really dates."""

import numpy as np

from ..._common import Array

_FEWEST = 10
FIRST_DIGITS, LAST_DIGITS = 1900_01_01, 2100_12_31
# 1990 to 2039. As ages in days these are 90 years and more, so earlier serial numbers could be true times.
_SERIAL = (32874, 51135)
_SECONDS = (631152000, 2208988800)
_YEARS = (1950, 2040)


def date_form(values: Array, events: Array) -> str | None:
    """How these positive times spell dates, if nearly all of them do, and nearly all of those that are `events`."""
    if len(values) < _FEWEST or np.ptp(values) == 0:
        return None
    if form := digits_form(values):
        return form
    forms = (
        (_SERIAL, "a spreadsheet's serial numbers"),
        (_SECONDS, "seconds since 1970"),
        (_YEARS, "calendar years"),
    )
    for (first, last), form in forms:
        inside = (values >= first) & (values <= last)
        # Where events are rare, nearly everyone may be censored after some 2,000 days.
        if _nearly_all(inside) and (not events.any() or _nearly_all(inside[events])):
            return form
    return None


def digits_form(values: Array) -> str | None:
    """The order of year, month and day, if nearly all values are the digits of a date."""
    year_first = _is_date(values // 10_000, values // 100 % 100, values % 100)
    first, second, year = values // 1_000_000, values // 10_000 % 100, values % 10_000
    if len(values) < _FEWEST:
        return None
    if _nearly_all(year_first):
        return "year, month and day"
    if _nearly_all(_is_date(year, first, second)) or _nearly_all(_is_date(year, second, first)):
        return "day, month and year"
    return None


def _is_date(year: Array, month: Array, day: Array) -> Array:
    whole = (year % 1 == 0) & (day % 1 == 0)
    return whole & (year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)


def _nearly_all(mask: Array) -> bool:
    return bool(mask.mean() >= 0.95)
