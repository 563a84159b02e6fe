"""Dates such as 9999-12-31, which stand for no date."""

from collections.abc import Iterator, Mapping

import numpy as np

from .._common import Array, listing
from .._messages import Message, Mistake, private
from ._table import RawTable


def _days(*dates: str) -> Array:
    return np.array(dates, dtype="datetime64[D]").astype(float)


# What people type for never, and the ends of the calendars of spreadsheets and databases.
_FILLERS = _days(
    *("1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01"),
    *("2079-06-06", "2099-01-01", "2099-12-31", "2100-01-01", "2100-12-31", "9999-12-31"),
)
# A zero in SAS and Stata, or in R. These are birthdays too, so it takes many other dates to tell.
_EPOCHS, _MANY = _days("1960-01-01", "1969-12-31", "1970-01-01"), 20
_DECADE, _LIFETIME = 3653, 120 * 366


def placeholders(
    table: RawTable, written: Mapping[str, Array], days: Mapping[str, Array], origin: str
) -> Iterator[Mistake]:
    """`days` count from 1970, and `written` has the same columns as the file gives them."""
    days = {name: np.floor(values) for name, values in days.items()}
    every = np.concatenate(list(days.values()))
    false = _false_dates(every[np.isfinite(every)])
    if np.isin(days[origin][np.isfinite(days[origin])], false).all():  # then it is where the clock starts
        false = np.setdiff1d(false, days[origin])
    found = []
    for name, values in days.items():
        if (at_fault := np.isin(values, false)).any():
            cells = written[name][at_fault]
            shown = cells if cells.dtype == object else np.datetime_as_string(cells, "D")
            dates = private(listing(dict.fromkeys(shown)), "an unlikely date")
            found.append(Message("{!r} holds {} in {}", name, dates, table.where(at_fault)))
    if found:
        yield Mistake(
            "{}. So far from the study's other dates, this seems to stand for no date. For a censored time, give "
            "the date of the last follow-up. Where a date is unknown, or an upper bound is open, list the value "
            "in `na_values`.",
            Message("; ").join(found),
        )


def _false_dates(days: Array) -> Array:
    """A filler is a true date among its neighbours, as in studies that shift their dates to hide them."""
    dates, counts = np.unique(days, return_counts=True)
    study = dates[~np.isin(dates, [*_FILLERS, *(_EPOCHS if len(dates) >= _MANY else ())])]
    if not len(study):
        return study
    study = max(np.split(study, np.flatnonzero(np.diff(study) > _LIFETIME) + 1), key=len)
    false = (dates < study[0] - _DECADE) | (dates > study[-1] + _DECADE)
    # A common closing date may come long after every other, but not before it has arrived.
    future = ~false & (dates > np.datetime64("today").astype(float))
    if len(dates) >= _MANY and future.sum() == 1 and counts[future][0] > 2:
        false |= future & (dates > dates[~false][-2] + 366)
    return dates[false]
