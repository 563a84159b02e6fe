"""Which of a column's codes means an event: the usual 1, ADaM's 0, or the one that the user names."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..._common import Array, listing
from ..._messages import Message, value_error
from .columns import EVENT_WORDS, Column, as_codes, is_cnsr, plain

_NO_EVENT = re.compile(r"cnsr|(?<!li)[cz]ens(?!us)|(?<![a-z])cen(?![a-z])|alive|survived|event.?free")
_NEGATED = re.compile(r"(?<![a-z])(is.?)?(un|not|non).?cens")


def says_censored(name: Hashable) -> bool:
    """Whether, by the name, a 1 could well mean that there was no event. Studies use such names both ways."""
    word = str(name).casefold()
    return bool(_NO_EVENT.search(word)) and not _NEGATED.search(word)


def with_usual_codes(columns: Mapping[str, Column], event_code: Any) -> dict[str, Column]:
    """A target's columns by role, with 1 for an event and 0 for a censored time."""
    events = {role: column for role, column in columns.items() if role.startswith("event")}
    for role in {"cens1", "cens2"} & set(columns):
        _check_kinds(role, columns[role])
    if event_code is None:
        return {**columns, **{role: _by_name(column) for role, column in events.items()}}
    if not events:
        raise value_error("`event_code` applies only to a target given as times and events.")
    return {**columns, **_recoded(events, event_code)}


def _codes(column: Column) -> Array:
    distinct, positions = np.unique(as_codes(column), return_inverse=True)
    return np.array([re.sub(r"^(-?\d+)\.0$", r"\1", code) for code in distinct], dtype=str)[positions]


def _coded(column: Column, codes: Array, is_event: Array) -> Column:
    return column._replace(values=np.where(codes == "", np.nan, is_event))


def _by_name(column: Column) -> Column:
    if not says_censored(column.name):
        return column
    codes = _codes(column)
    given = codes != ""
    if is_cnsr(column.name) and np.char.isdecimal(codes[given]).all():
        return _coded(column, codes, codes == "0")
    remedy = Message(
        "Its name leaves in doubt which code is the event. Set `event_code` to that code: 0 if the column marks "
        "the censored times, or 1 if it marks the events."
    )
    column.refuse(given, f"holds {listing(np.unique(codes[given]))}", remedy)
    return column


def _check_kinds(role: str, column: Column) -> None:
    """Under GJRM's own names 1 is an event. Another name for the column may say the opposite."""
    if plain(column.name) != role and says_censored(column.name):
        remedy = Message(
            "Its name leaves in doubt which code is the event. Write U for an event and R for a censored time, or "
            "give the columns the roles time1, event1, time2 and event2, and set `event_code`."
        )
        column.refuse(np.isin(_codes(column), ["0", "1", "FALSE", "TRUE"]), "holds no letter", remedy)


def _recoded(events: Mapping[str, Column], event_code: Any) -> dict[str, Column]:
    if np.ndim(event_code):
        raise value_error("`event_code` must be one code; got {!r}.", event_code)
    code = str(_codes(Column("event_code", [event_code]))[0])
    code = {"TRUE": "1", "FALSE": "0"}.get(code, code)
    codes = {role: _codes(column) for role, column in events.items()}
    present = {str(word) for words in codes.values() for word in np.unique(words)} - {""}
    names = {says_censored(column.name): column.name for column in events.values()}
    if len(names) > 1 and EVENT_WORDS.get(code) == 0:
        raise value_error(
            "`event_code` is for both margins, but by their names {!r} marks censored times and {!r} does not. "
            "Code and name the two columns alike.",
            names[True],
            names[False],
        )
    spellings = [code]
    if code in ("0", "1") and present <= set(EVENT_WORDS):
        spellings = [word for word in present if EVENT_WORDS[word] == int(code)]
    elif code == "0" and False not in names and all(map(str.isdecimal, present)):
        pass  # the other numbers are reasons for censoring
    elif code not in present or len(present) > 2:
        raise value_error(
            "`event_code` is {!r}, so {} must hold that code and at most one other, for censored times. "
            "The codes are {}.",
            event_code,
            " and ".join(repr(column.name) for column in events.values()),
            listing(sorted(present)),
        )
    return {role: _coded(events[role], words, np.isin(words, spellings)) for role, words in codes.items()}
