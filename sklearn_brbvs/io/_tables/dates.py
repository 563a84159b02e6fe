"""Dates, as a file's type, as text or as numbers, and the durations between them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from dateutil.parser import parse

from ..._common import Array, listing
from ..._data.audit.values import digits_form
from ..._messages import Message, Mistake, private, value_error
from .table import RawTable

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
# The `date_format` of numbers that count days, whose epoch cancels in a duration.
SERIAL = "serial"

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"(?:[ T:]+(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)?) ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
# dateutil reads the dates, but it would also fill in a missing day or century, so only these forms reach it.
_FORMS = [
    re.compile(f"(?P<date>{pattern}){_CLOCK}", re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})(?P<mark>[-./])\d\d?(?P=mark)\d\d?",
        r"(?P<first>\d\d?)(?P<mark>[-./])(?P<next>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        rf"\d\d?[-./ ]*{_MONTH}[-./, ]*(?P<year>\d{{4}}|\d\d)",
        rf"{_MONTH}\.? \d\d?,? (?P<year>\d{{4}})",
    )
]
_DIGITS = re.compile(r"(?P<date>(?P<year>(?:19|20)\d\d)\d{4})(?P<clock>)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")


def after_epoch(seconds: Array, epoch: str | None) -> Array:
    """Dates or, without an epoch, durations. Milliseconds reach the year 9999, which often stands for never."""
    known = np.abs(seconds) < 1e15
    spans = np.round(np.where(known, seconds, 0) * 1000).astype("timedelta64[ms]")
    spans[~known] = np.timedelta64("NaT")
    return spans if epoch is None else np.datetime64(epoch, "ms") + spans


def is_date(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _FORMS)


def in_days(table: RawTable, columns: Mapping[str, Array], date_format: str | None) -> dict[str, Array]:
    """Columns of dates, or of text with "" where missing, as days since one epoch."""
    texts = {name: cells for name, cells in columns.items() if cells.dtype == object}
    if date_format == SERIAL and any(
        pd.notna(values).any() for n, values in columns.items() if n not in texts
    ):
        raise value_error(
            "<date_format='serial'> needs numbers in every column of dates, but some hold true dates."
        )
    day_first = date_format is None and _is_day_first(table, texts)
    days = {}
    for name, values in columns.items():
        if name in texts:
            days[name] = _from_text(table, name, values, date_format, day_first)
        else:
            days[name] = (values.astype("datetime64[ms]") - np.datetime64("1970-01-01")) / np.timedelta64(
                1, "D"
            )
    return days


def _is_day_first(table: RawTable, texts: Mapping[str, Array]) -> bool:
    """One order for the whole file, which any day above 12 settles."""
    proofs: dict[bool, tuple[str, str]] = {}
    doubt = None
    for name, cells in texts.items():
        for cell in pd.unique(cells):
            if parts := _FORMS[1].fullmatch(cell):
                first, second = int(parts["first"]), int(parts["next"])
                if (first > 12) != (second > 12):
                    proofs.setdefault(first > 12, (name, cell))
                elif first != second:
                    doubt = doubt or (name, cell)

    def shown(name: str, cell: str) -> str:
        return f"{name!r} holds {cell!r} in {table.where(texts[name] == cell)}"

    if len(proofs) == 2:
        raise ValueError(
            f"The dates have the day first in some cells and the month first in others: {shown(*proofs[True])}, "
            f"and {shown(*proofs[False])}. Write them all one way."
        )
    if doubt and not proofs:
        raise value_error(
            "{}, and no date shows whether the day or the month comes first. Set `date_format`, as in '%d/%m/%Y' "
            "or '%m/%d/%Y'.",
            shown(*doubt),
        )
    return True in proofs


def _from_text(table: RawTable, name: str, cells: Array, date_format: str | None, day_first: bool) -> Array:
    codes, distinct = pd.factorize(cells)
    written = [cell for cell in distinct if cell]
    if date_format is None:
        days = [_guessed(cell, day_first) for cell in distinct]
        # A spreadsheet turns into dates only the cells that it can read its own way, and may swap their parts.
        if any(map(_ISO.match, written)) and any(map(_FORMS[1].fullmatch, written)):
            at_fault = np.array([_FORMS[1].fullmatch(cell) is not None for cell in cells])
            remedy = "A spreadsheet may have swapped day and month in the others. Check them, and write all one way."
            table.refuse(name, at_fault, "holds dates in a second form", remedy)
        remedy = Message(
            "Correct it, list it in `na_values` if it means missing, or set `date_format`: for example to '%d/%m/%y' "
            "for years of two digits, or to 'serial' for numbers that count days."
        )
    else:
        days = [_formatted(cell, date_format) for cell in distinct]
        # A spreadsheet's true dates read as ISO text, whatever the other columns look like.
        if date_format != SERIAL and np.isnan(days).all() and all(map(_ISO.match, written)):
            days = [_guessed(cell, False) for cell in distinct]
        remedy = Message("Correct it or `date_format`, or list it in `na_values` if it means missing.")
    values = np.array(days, dtype=float)[codes]
    if date_format == SERIAL and digits_form(values[np.isfinite(values)]):
        raise value_error(
            "{!r} holds dates as digits, such as {}, which count no days. Correct `date_format`.",
            name,
            written[0],
        )
    stray = np.isnan(values) & (cells != "")
    table.refuse(name, stray, f"holds {listing(pd.unique(cells[stray]))} in place of a date", remedy)
    return values


def _days(moment: datetime) -> float:
    """By the clock on the wall, so that summer time moves no date."""
    return (moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds() / 86_400


def _formatted(cell: str, date_format: str) -> float:
    try:
        if date_format == SERIAL:
            return float(cell.replace(",", "."))
        # As a number, 04072013 has lost its first digit.
        padded = cell.isdecimal() and len(cell) % 2 and re.fullmatch(r"(%[dmyY]){3}", date_format)
        return _days(datetime.strptime(f"0{cell}" if padded else cell, date_format))
    except (ValueError, re.error):
        return np.nan


def _guessed(cell: str, day_first: bool) -> float:
    match = next(filter(None, (form.fullmatch(cell) for form in (*_FORMS, _DIGITS))), None)
    if match is None or len(match["year"]) < 4:
        return np.nan
    date = match["date"]
    if match.re is _FORMS[1]:  # dateutil's `dayfirst` is only a hint, and it would apply to ISO dates too
        day, month = (match["first"], match["next"])[:: 1 if day_first else -1]
        date = f"{match['year']}-{month}-{day}"
    try:
        return _days(parse(f"{date} {match['clock'] or ''}"))
    except ValueError:
        return np.nan


_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def on_wall_clocks(columns: Mapping[str, Array], zones: Mapping[str, str]) -> dict[str, Array]:
    """So that a local midnight lies whole days from a date. `zones` has "" for the zone of the writer's machine.

    That zone is not stored. It is taken to be one in which all such columns hold midnights, if there is one, and
    else that of the other columns. All of them get the same, so the time between them stays as it was.
    """
    zones = {name: zones[name] for name in columns if name in zones}
    if unzoned := [columns[name] for name, zone in zones.items() if not zone]:
        local = _zone_of_midnights(np.concatenate(unzoned)) or next(filter(None, zones.values()), "UTC")
        zones = {name: zone or local for name, zone in zones.items()}
    return {
        name: _in_zone(values, zones[name]) if name in zones else values for name, values in columns.items()
    }


def _in_zone(moments: Array, zone: str) -> Array:
    with suppress(KeyError, ValueError):
        return pd.DatetimeIndex(moments).tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()
    return moments


def _zone_of_midnights(moments: Array) -> str | None:
    # Placeholders lie outside these years, where zones have no agreed offset.
    known = np.unique(moments[(moments > np.datetime64("1902")) & (moments < np.datetime64("2038"))])
    instants = [
        _EPOCH + timedelta(milliseconds=ms) for ms in known.astype("datetime64[ms]").astype(int).tolist()
    ]
    for name in ("UTC", *sorted(available_timezones())):
        zone = ZoneInfo(name)
        if all(instant.astimezone(zone).time() == time() for instant in instants):
            return name
    return None


def _day_numbers(*dates: str) -> Array:
    return np.array(dates, dtype="datetime64[D]").astype(float)


# What people type for never, and the ends of the calendars of spreadsheets and databases.
_FILLERS = _day_numbers(
    *("1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01"),
    *("2079-06-06", "2099-01-01", "2099-12-31", "2100-01-01", "2100-12-31", "9999-12-31"),
)
# A zero in SAS and Stata, or in R. These are birthdays too, so it takes many other dates to tell.
_EPOCHS, _MANY = _day_numbers("1960-01-01", "1969-12-31", "1970-01-01"), 20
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
