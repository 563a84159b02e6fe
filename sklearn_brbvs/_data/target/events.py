"""Which of a column's codes means an event (the usual 1, ADaM's 0, or the one that the user names), and which death."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._common import Array, listing
from ..._messages import Message, value_error
from .columns import EVENT_WORDS, Column, as_codes, is_cnsr, plain

_NO_EVENT = re.compile(r"cnsr|(?<!li)[cz]ens(?!us)|(?<![a-z])cen(?![a-z])|alive|survived|event.?free")
_NEGATED = re.compile(r"(?<![a-z])(is.?)?(un|not|non).?cens")


class StatusCodes(NamedTuple):
    """The user's `event_code` and `competing_code`."""

    event: Any = None
    competing: Any = None

    @property
    def deaths(self) -> list[Any]:
        if self.competing is None:
            return []
        one = isinstance(self.competing, str | bytes) or not np.iterable(self.competing)
        return [self.competing] if one else list(self.competing)


def says_censored(name: Hashable) -> bool:
    """Whether, by the name, a 1 could well mean that there was no event. Studies use such names both ways."""
    word = str(name).casefold()
    return bool(_NO_EVENT.search(word)) and not _NEGATED.search(word)


def with_usual_codes(columns: Mapping[str, Column], codes: StatusCodes) -> dict[str, Column]:
    """A target's columns by role, with 1 for an event and 0 for a censored time, and with the deaths on their own."""
    events = {role: column for role, column in columns.items() if role.startswith("event")}
    for role in {"cens1", "cens2"} & set(columns):
        _check_kinds(role, columns[role])
    flags = [column.name for role, column in columns.items() if role.startswith("competing")]
    if both := [column.name for column in events.values() if column.name in flags]:
        raise value_error(
            "{!r} cannot mark both the events and the deaths. If one of its codes means death, give that as "
            "`competing_code`.",
            both[0],
        )
    if codes.competing is not None:
        if flags:
            raise value_error(
                "The deaths are given twice: by `competing_code` and in {!r}. Leave one out.", flags[0]
            )
        if not events:
            raise value_error("`competing_code` applies only to a target given as times and events.")
        return {**columns, **_with_deaths_apart(events, codes)}
    if codes.event is None:
        return {**columns, **{role: _by_name(column) for role, column in events.items()}}
    if not events:
        raise value_error("`event_code` applies only to a target given as times and events.")
    return {**columns, **_recoded(events, codes.event)}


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


def _spelled(option: str, value: Any) -> str:
    if np.ndim(value):
        raise value_error("`{}` must be one code; got {!r}.", option, value)
    code = str(_codes(Column(option, [value]))[0])
    return {"TRUE": "1", "FALSE": "0"}.get(code, code)


def _present(codes: Mapping[str, Array]) -> set[str]:
    return {str(word) for words in codes.values() for word in np.unique(words)} - {""}


def _with_deaths_apart(events: Mapping[str, Column], given: StatusCodes) -> dict[str, Column]:
    """Each column of events, and beside it a column of its deaths."""
    codes = {role: _codes(column) for role, column in events.items()}
    present, names = _present(codes), [column.name for column in events.values()]
    deaths, event_code = {_spelled("competing_code", code) for code in given.deaths}, given.event
    found = f"The codes of {' and '.join(map(repr, names))} are {listing(sorted(present), 12)}."
    if not deaths:
        raise value_error("`competing_code` must be a code or a list of codes, but is empty. {}", found)
    if event_code is not None and _spelled("event_code", event_code) in deaths:
        raise value_error("`event_code` and `competing_code` both name {!r}. {}", event_code, found)
    if absent := sorted(deaths - present):
        raise value_error("`competing_code` names {}, which no row has. {}", listing(absent), found)
    if event_code is None:
        if all(map(is_cnsr, names)) and "0" not in deaths:
            event_code = 0
        elif (
            present - deaths <= set(EVENT_WORDS)
            and 1 not in map(EVENT_WORDS.get, deaths)
            and not any(map(says_censored, names))
        ):
            event_code = 1
        else:
            raise value_error(
                "{} Which is the event? Set `event_code` to it, beside `competing_code`.", found
            )
    return _recoded(events, event_code, frozenset(deaths)) | {
        role.replace("event", "competing"): _coded(
            events[role], words, np.isin(words, list(deaths))
        )._replace(name="competing_code")
        for role, words in codes.items()
    }


def _recoded(
    events: Mapping[str, Column], event_code: Any, deaths: frozenset[str] = frozenset()
) -> dict[str, Column]:
    code = _spelled("event_code", event_code)
    codes = {role: _codes(column) for role, column in events.items()}
    present = _present(codes) - deaths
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
            "The codes are {}. {}",
            event_code,
            " and ".join(repr(column.name) for column in events.values()),
            listing(sorted(present | deaths), 12),
            Message("Only those in `competing_code` are deaths.")
            if deaths
            else Message("If a code means a death that ended the follow-up, set `competing_code` to it."),
        )
    return {role: _coded(events[role], words, np.isin(words, spellings)) for role, words in codes.items()}
