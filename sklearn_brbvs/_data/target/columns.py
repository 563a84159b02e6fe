"""Single columns as users give them: their names, and their values as times, events or codes."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._common import Array, Where, listing, rows_at_fault
from ..._messages import Message, value_error

EVENT_WORDS = {
    **dict.fromkeys(("1", "1.0", "TRUE", "T", "YES", "Y"), 1.0),
    **dict.fromkeys(("0", "0.0", "FALSE", "F", "NO", "N"), 0.0),
    "": np.nan,
}


class Column(NamedTuple):
    """Values, with what messages call them and their rows."""

    name: Hashable
    values: Any
    where: Where = rows_at_fault

    def refuse(self, mask: Array, problem: str, remedy: str) -> None:
        """Raise if any row is at fault."""
        if mask.any():
            raise ValueError(f"{self.name!r} {problem} in {self.where(mask)}. " + remedy)


def plain(name: Hashable) -> str:
    """A name without case, spaces or underscores, so that ``' Time_1'`` matches ``'time1'``."""
    return "".join(str(name).split()).replace("_", "").casefold()


def find(names: Iterable[Hashable], wanted: Hashable) -> Hashable | None:
    """The one name that matches `wanted`, exactly if any does and otherwise loosely."""
    names = list(names)
    loosely = plain(wanted)
    found = [n for n in names if n == wanted] or [n for n in names if plain(n) == loosely]
    if len(found) > 1:
        raise ValueError(f"Columns {listing(found)} could each be {wanted!r}. Rename or remove all but one.")
    return found[0] if found else None


def require(names: Iterable[Hashable], wanted: Hashable, option: str) -> Hashable:
    """As `find`, for a column that the user asked for by `option`."""
    names = list(names)
    found = find(names, wanted)
    if found is None:
        raise value_error(
            "There is no column {!r}. Set `{}` to one of the columns: {}.", wanted, option, listing(names, 20)
        )
    return found


def as_names(names: Any) -> list[Hashable]:
    """None, one name or several, as a list."""
    if names is None:
        return []
    return [names] if isinstance(names, str | int) else list(names)


def as_times(column: Column) -> Array:
    """A new float array without negative values, with NaN where a time is missing."""
    values = _vector(column)
    if values.dtype.kind in "bcmM":
        dates = " Subtract each subject's start date, as read_data does with `origin`."
        raise ValueError(
            f"{column.name!r} must hold times as plain numbers, such as years since the start of follow-up, "
            f"but its type is {values.dtype}.{dates if values.dtype.kind == 'M' else ''}"
        )
    if values.dtype.kind in "fiu":
        times = values.astype(float)
    else:
        cells = values.astype(object)
        times = np.array([_number(cell) for cell in cells], dtype=float)
        stray = np.isnan(times) & (as_codes(column) != "")
        problem = f"holds {listing(pd.unique(cells[stray]))} in place of a time"
        column.refuse(stray, problem, "Write a plain number, or leave the value missing.")
    column.refuse(times < 0, "is negative", "Times count from 0. Leave a bound missing where it is unknown.")
    return times


def as_codes(column: Column) -> Array:
    """Values as trimmed upper-case text, empty where missing."""
    positions, distinct = pd.factorize(_vector(column).astype(object))
    words = [(v.decode(errors="replace") if isinstance(v, bytes) else str(v)) for v in distinct]
    return np.array([word.strip().upper() for word in words] + [""])[positions]


def as_events(column: Column) -> Array:
    """1 for an event, 0 for a censored time and NaN where missing."""
    words, positions = np.unique(as_codes(column), return_inverse=True)
    unknown = np.array([word not in EVENT_WORDS for word in words], dtype=bool)[positions]
    column.refuse(
        unknown,
        f"has the codes {listing(words[words != ''])}, with an unknown one",
        Message(
            "Which code is the event? Set `event_code` to it, or write 1, true or yes for an event, and 0, false or no "
            "for a censored time. If a code means a death that ended the follow-up, set `competing_code` to it too."
        ),
    )
    return np.array([EVENT_WORDS[word] for word in words], dtype=float)[positions]


def is_status_word(text: str) -> bool:
    """Whether the text is an event's code or a status in the R layout."""
    return text.upper() in EVENT_WORDS or re.fullmatch("[URLI]{1,2}", text.upper()) is not None


def _vector(column: Column) -> Array:
    values = column.values
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    values = np.asarray(values)
    if values.ndim != 1:
        raise ValueError(f"{column.name!r} must have one value a subject, but its shape is {values.shape}.")
    return values


def _number(cell: Any) -> float:
    if isinstance(cell, bool | np.bool_):
        return np.nan
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


# CDISC's ADaM data for time-to-event analyses have a row for each subject and endpoint.
_ADAM_ROLES = {"id": "USUBJID", "margin": "PARAMCD", "time": "AVAL", "event": "CNSR"}
# These say which endpoint a row holds, and when and how it ended. As features they would give the outcome away.
_OF_OUTCOME = {
    *("param", "paramcd", "paramn", "aval", "avalu", "aseq", "avisit", "avisitn", "evntdesc", "cnsdtdsc"),
    *("startdt", "startdtm", "startdtf", "starttmf", "adt", "adtm", "adtf", "atmf", "ady"),
    *("srcdom", "srcvar", "srcseq"),
}
ADAM_NAMES = tuple(_ADAM_ROLES.values())


def is_cnsr(name: Hashable) -> bool:
    """In ``CNSR``, 0 is an event, and each positive whole number is a reason for censoring."""
    return plain(name) == "cnsr"


def adam_roles(names: Iterable[Hashable]) -> dict[str, Hashable]:
    """The columns by role, if the table has ADaM's time and censoring."""
    names = list(names)
    if not any(map(is_cnsr, names)):
        return {}
    found = {role: name for role, usual in _ADAM_ROLES.items() if (name := find(names, usual)) is not None}
    return found if "time" in found else {}


def describes_outcome(name: Hashable, roles: Mapping[str, Hashable]) -> bool:
    return is_cnsr(roles.get("event", roles.get("event1"))) and plain(name) in _OF_OUTCOME
