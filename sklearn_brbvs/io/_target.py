"""The values of the columns that have a role: times, events, the margin and the identifier."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array, warn
from .._data.audit import enforce
from .._data.target.columns import is_cnsr, is_status_word
from .._data.target.events import StatusCodes, says_censored
from .._data.target.wide import OF_SECOND
from .._messages import Message, Mistake, value_error
from ..exceptions import DataWarning
from ._tables.cells import Parser, check_event_labels, event_labelled
from ._tables.dates import DAYS_IN, SERIAL, in_days, placeholders
from ._tables.table import Labelled, text_of

_R_UNITS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_SERIAL_OF_1970 = 25_569


@dataclass(frozen=True)
class Clock:
    """How dates become durations."""

    origin: str | None
    unit: str
    date_format: str | None


def is_status(role: str) -> bool:
    return role.startswith(("event", "cens", "competing"))


def is_long(roles: Mapping[str, Any]) -> bool:
    return "time" in roles or "lower" in roles


def suffixes(roles: Mapping[str, Any]) -> tuple[str, ...]:
    """What ends the roles of each time in a row."""
    return ("",) if is_long(roles) else ("1",) if OF_SECOND.isdisjoint(roles) else ("1", "2")


def time_roles(roles: Mapping[str, str]) -> dict[str, str]:
    return {
        role: name for role, name in roles.items() if role not in ("id", "margin") and not is_status(role)
    }


def parse_target(
    parser: Parser, roles: Mapping[str, str], codes: StatusCodes, clock: Clock, audit: str
) -> dict[str, Any]:
    """By role, all but the identifier. With an origin, "origin" is its day, and NaN only where a date lacks it."""
    times = time_roles(roles)
    _warn_of_codes(parser, times)
    values = (_durations if clock.origin is None else _since_origin)(parser, times, clock, audit)
    if "margin" in roles:
        values["margin"] = parser.feature(roles["margin"], categorical=True, as_declared=False)
    values |= {role: _statuses(parser, role, name, codes) for role, name in roles.items() if is_status(role)}
    return {role: values[role] for role in (*roles, "origin") if role in values}


def _warn_of_codes(parser: Parser, times: Mapping[str, str]) -> None:
    """A code meant for a feature may be a true time, and a bound that goes missing turns into censoring."""
    hits = {name: hit for name in times.values() if (hit := parser.coded_numbers(name)).any()}
    if hits:
        counts = Message("; ").join(
            Message("{} in {!r} ({})", hit.sum(), name, parser.table.where(hit)) for name, hit in hits.items()
        )
        message = Message(
            "`na_values` made times or bounds missing: {}. A missing bound is read as censoring. To say which "
            "columns a code is meant for, give it by column, as in <na_values={{'age': [99]}}|--na-values age=99>.",
            counts,
        )
        warn(message, DataWarning)


def _durations(parser: Parser, times: Mapping[str, str], clock: Clock, audit: str) -> dict[str, Any]:
    values = {role: parser.times(name) for role, name in times.items()}
    spans = [role for role, column in values.items() if column.dtype.kind == "m"]
    units = {role: unit for role, name in times.items() if (unit := parser.table.time_units.get(name))}
    if clock.date_format is not None or (clock.unit != "days" and not spans and not units):
        raise value_error(
            "`time_unit` and `date_format` are for times given as dates, so they need `origin`."
        )
    # R picks seconds or hours unasked, and nothing shows that a plain number beside them counts the same.
    short = [role for role, unit in units.items() if _R_UNITS[unit] < 86_400]
    bare = [r for r, v in values.items() if r not in (*units, *spans) and (np.isfinite(v) & (v > 0)).any()]
    if short and bare and clock.unit == "days":
        mistake = Mistake(
            "{!r} counts {}, but {!r} has no unit. Store every time as a duration, or every time as a plain number "
            "of one unit.",
            times[short[0]],
            units[short[0]],
            times[bare[0]],
        )
        enforce([mistake], audit)
    # R's durations stay in their own unit, unless they have several or another is asked for.
    if clock.unit != "days" or spans or len(set(units.values())) > 1:
        values |= {
            role: values[role] * _R_UNITS[unit] / (86_400 * DAYS_IN[clock.unit])
            for role, unit in units.items()
        }
    return values | {role: parser.in_units(times[role], values[role], DAYS_IN[clock.unit]) for role in spans}


def _since_origin(parser: Parser, times: Mapping[str, str], clock: Clock, audit: str) -> dict[str, Any]:
    assert clock.origin is not None
    columns = parser.dates([clock.origin, *times.values()])
    days = in_days(parser.table, columns, clock.date_format)
    epoch = _SERIAL_OF_1970 if clock.date_format == SERIAL else 0
    since_1970 = {name: values - epoch for name, values in days.items()}
    enforce(placeholders(parser.table, columns, since_1970, clock.origin), audit)
    # Whole milliseconds, so that equal spans are equal numbers.
    spans = {name: np.round((days[name] - days[clock.origin]) * 86_400_000) / 86_400_000 for name in days}
    for name, span in spans.items():
        remedy = Message("Correct the date, or check the order of day and month and `date_format`.")
        parser.table.refuse(name, span < 0, f"is before {clock.origin!r}", remedy)
    dated = np.any([np.isfinite(days[name]) for name in times.values()], axis=0)
    values = {role: spans[name] / DAYS_IN[clock.unit] for role, name in times.items()}
    return values | {"origin": np.where(dated, days[clock.origin], np.nan_to_num(days[clock.origin]))}


def _statuses(parser: Parser, role: str, name: str, given: StatusCodes) -> Array:
    """Labelled codes are read by their labels if those are known words or the `given` codes, and else by value."""
    words, column = parser.codes(name), parser.table.columns[name]
    if not isinstance(column, Labelled):
        return words
    codes = parser.codes(name, labelled=False)
    if role.startswith("competing"):
        if event_labelled(column) == 0:
            raise value_error(
                "By its labels, {!r} is 1 for those who did not die. Make it 1 for a death.", name
            )
        return words if all(map(is_status_word, set(words))) else codes
    named = [text_of(code).upper() for code in (given.event, *given.deaths) if code is not None]
    if not set(named).isdisjoint(map(str.upper, column.labels.values())):
        return words
    if given.event is not None:
        return codes
    if role.startswith("event") and says_censored(name):
        # The name asks for `event_code`, unless it is ADaM's. Labels that deny ADaM's meaning ask as well.
        return words if is_cnsr(name) and event_labelled(column) == 1 else codes
    if not named and all(map(is_status_word, set(words))):
        return words
    check_event_labels(name, column, codes[~np.isin(codes, named)])
    return codes
