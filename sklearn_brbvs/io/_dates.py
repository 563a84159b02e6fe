"""Dates, as a file's type, as text or as numbers, and the durations between them."""

import re
from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from .._common import Array, listing
from .._data.audit.dates import digits_form
from .._messages import Message, value_error
from ._table import RawTable

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
# The `date_format` of numbers that count days, whose epoch cancels in a duration.
SERIAL = "serial"

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_NAME = "|".join(f"{month[:3]}[a-z]*" for month in _MONTHS)
_CLOCK = (
    r"(?:[ T:]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
)
_FORMS = [
    re.compile(pattern + _CLOCK, re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})([-./])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<first>\d\d?)([-./])(?P<next>\d\d?)\2(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?)[-./ ]*(?P<month>{_NAME})[-./, ]*(?P<year>\d{{4}}|\d\d)",
        rf"(?P<month>{_NAME})\.? (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_DIGITS = re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)")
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
        return _days(datetime.strptime("0" * bool(padded) + cell, date_format))
    except (ValueError, re.error):
        return np.nan


def _guessed(cell: str, day_first: bool) -> float:
    match = next(filter(None, (form.fullmatch(cell) for form in (*_FORMS, _DIGITS))), None)
    if match is None or len(match["year"]) < 4:
        return np.nan
    parts = match.groupdict()
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["next"])[:: 1 if day_first else -1]
    month, hour = parts["month"].lower(), int(parts.get("hour") or 0)
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half.lower() == "pm")
    try:
        number = int(month) if month.isdecimal() else 1 + [name[:3] for name in _MONTHS].index(month[:3])
        moment = datetime(int(parts["year"]), number, int(parts["day"]), hour, int(parts.get("minute") or 0))
    except ValueError:
        return np.nan
    return _days(moment) + float(parts.get("second") or 0) / 86_400
