"""One row a subject: which columns hold the target, and the target they give."""

from collections.abc import Hashable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..._common import Array, listing
from ..._messages import value_error
from . import margins
from .columns import Column, adam_roles, as_codes, find, plain, require
from .competing import DEATH_ROLES, with_deaths
from .events import StatusCodes, with_usual_codes
from .normal_form import FIELDS, Margin, assemble

# The roles that each layout needs, and those it may have besides.
_LAYOUTS = (
    (FIELDS, ()),
    (("time1", "event1", "time2", "event2"), ()),
    (("t11", "t21", "cens1", "cens2"), ("t12", "t22", "cens")),
    (("t11", "t21", "cens"), ("t12", "t22", "cens1", "cens2")),
)
# A table is read as a single outcome only if nothing in it speaks of a second margin.
_SINGLE_LAYOUTS = ((FIELDS[:2], ()), (("time1", "event1"), ()))
OF_SECOND = {"lower2", "upper2", "time2", "event2", "entry2", "competing2", "t21", "t22", "cens2", "cens"}
_OPTIONAL = ("entry1", "entry2", "entry", *DEATH_ROLES)
_SYNONYMS = {"event1": "status1", "event2": "status2"}
ROLES = tuple(dict.fromkeys(role for needed, extra in _LAYOUTS for role in needed + extra)) + _OPTIONAL
# The roles of a table in which each row holds one time, and their usual names.
USUAL_NAMES = {
    "id": ("id",),
    "margin": ("ind", "margin"),
    "lower": ("Left", "lower"),
    "upper": ("Right", "upper"),
    "time": ("time", "obs_time"),
    "event": ("event", "status"),
    "entry": ("entry",),
    "competing": ("competing",),
}
TIME_ROLES = (("lower", "upper"), ("time", "event"))

LAYOUTS_IN_WORDS = (
    "lower1, upper1, lower2, upper2 (bounds); time1, event1, time2, event2 (right-censored times); "
    "or t11, t12, t21, t22 with cens1, cens2 or cens (the R layout). A single outcome has only lower, upper or "
    "time, event, with or without the 1"
)


def match_roles(names: Iterable[Hashable], given: Mapping[str, Hashable]) -> dict[str, Hashable]:
    """Every role that a column could play: as `given` says, or else by its name."""
    names = list(names)
    if unknown := [role for role in given if role not in ROLES]:
        raise value_error(
            "`columns` maps a role to a column's name, and {} is no role. The roles are {}.",
            listing(unknown),
            ", ".join(ROLES),
        )
    found = {role: require(names, name, "columns") for role, name in given.items()}
    usual = {*ROLES, *_SYNONYMS.values()}
    free = [name for name in names if plain(name) in usual and name not in found.values()]
    for role in ROLES:
        if role not in found:
            name = find(free, role)
            if name is None and role in _SYNONYMS:
                name = find(free, _SYNONYMS[role])
            if name is not None:
                found[role] = name
    return found


def roles_of_rows(
    names: Iterable[Hashable], asked: Mapping[str, Hashable]
) -> tuple[dict[str, Any], tuple[str, str]]:
    """In a table with one time a row: the columns by role, as `asked` or as usual, and the two roles of the time."""
    names = list(names)
    usual = {plain(name) for spellings in USUAL_NAMES.values() for name in spellings}
    free = [name for name in names if plain(name) in usual and name not in asked.values()]
    found = {
        role: name
        for role, spellings in USUAL_NAMES.items()
        if (name := next(filter(None, (find(free, spelling) for spelling in spellings)), None))
    }
    standard = {role: name for role, name in adam_roles(names).items() if name not in asked.values()}
    if not {"lower", "upper"} <= {*found, *asked}:
        # AVAL goes with CNSR, whatever other status the file holds.
        if "event" in standard and plain({**standard, **found, **asked}.get("time")) == "aval":
            found.pop("event", None)
        found = standard | found
    found |= asked
    pairs = [pair for pair in TIME_ROLES if set(pair) & set(asked)]
    pairs = pairs or [pair for pair in TIME_ROLES if set(pair) <= set(found)]
    if len(pairs) > 1:
        raise value_error(
            "The times could be read in two ways. Set either `lower` and `upper`, or `time` and `event`."
        )
    return found, pairs[0] if pairs else max(TIME_ROLES, key=lambda pair: len(set(pair) & set(found)))


def as_single(roles: Mapping[str, Any]) -> dict[str, Any]:
    """With the time of each row as margin 1."""
    return {f"{role}1" if any(role in p for p in TIME_ROLES) else role: v for role, v in roles.items()}


def refuse_second_margin(names: Iterable[Hashable], roles: Mapping[str, Hashable], remedy: str) -> None:
    """Before a table is taken for a single outcome unasked: it may be a pair's, with a column misspelt or lost."""
    others = {plain(name): name for name in names if name not in roles.values()}
    second = ("time2", "event2", "status2") if "time1" in roles else ("lower2", "upper2", "left2", "right2")
    alike = {word for role in second for word in get_close_matches(role, others, cutoff=0.8)}
    if doubtful := [name for word, name in others.items() if word in alike or word in ROLES]:
        raise value_error(
            "Only one outcome is complete, in {}, but {} may belong to a second. A pair needs {}, {}, {} and {}. {}",
            listing(roles.values()),
            listing(doubtful),
            *(FIELDS if "lower1" in roles else _LAYOUTS[1][0]),
            remedy,
        )


def _layouts(found: Mapping[str, Hashable]) -> tuple[tuple[tuple[str, ...], tuple[str, ...]], ...]:
    single = OF_SECOND.isdisjoint(found) and any(set(needed) <= set(found) for needed, _ in _SINGLE_LAYOUTS)
    return _SINGLE_LAYOUTS if single else _LAYOUTS


def has_layout(found: Mapping[str, Hashable]) -> bool:
    """Whether the roles make up a whole layout."""
    return any(set(needed) <= set(found) for needed, _ in _layouts(found))


def target_columns(
    names: Iterable[Hashable], given: Mapping[str, Hashable] | None = None
) -> dict[str, Hashable]:
    """The columns of the one layout that is present, by role."""
    names, given = list(names), given or {}
    found = match_roles(names, given)
    possible = [(n, e) for n, e in _layouts(found) if set(given) <= {*n, *e, *_OPTIONAL}]
    if not possible:
        raise value_error("`columns` mixes roles of different layouts. These are {}.", LAYOUTS_IN_WORDS)
    complete = {needed[0]: needed + extra for needed, extra in possible if set(needed) <= set(found)}
    if len(complete) > 1:
        raise ValueError(
            f"The target is given twice, in the layouts that start with {listing(complete)}. "
            "Drop the columns of all but one."
        )
    if not complete:
        nearest = max((needed for needed, _ in possible), key=lambda needed: len(set(needed) & set(found)))
        absent = [role for role in nearest if role not in found]
        lacking = f" It lacks {listing(absent)}." if len(absent) < len(nearest) else ""
        raise ValueError(
            f"The target is not among the columns {listing(names, 15)}.{lacking} It needs {LAYOUTS_IN_WORDS}."
        )
    (roles,) = complete.values()
    for role, what in (("entry", "Entry times"), ("competing", "The deaths")):
        if role in found and (f"{role}1" in found or f"{role}2" in found):
            raise ValueError(
                f"{what} are given twice: in {found[role]!r} and for each margin. Drop one of them."
            )
    return {role: found[role] for role in (*roles, *_OPTIONAL) if role in found}


def wide_target(columns: Mapping[str, Column], codes: StatusCodes) -> Array:
    """The target from the columns of one layout, by role."""
    lengths = {c.name: len(c.values) for c in columns.values() if np.ndim(c.values) > 0}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The target's columns must have one length, but have these: {lengths}.")
    columns = with_usual_codes(columns, codes)
    numbers = (1,) if OF_SECOND.isdisjoint(columns) else (1, 2)
    deaths = [columns.get(f"competing{v}", columns.get("competing")) for v in numbers]
    if (deaths[0] is None) != (deaths[-1] is None):
        raise ValueError(
            "A pair needs both competing1 and competing2, or neither. Where one death ends both margins' follow-up, "
            "give the same values for both."
        )
    return assemble(
        *(with_deaths(_margin(columns, v), died) for v, died in zip(numbers, deaths, strict=True))
    )


def _margin(columns: Mapping[str, Column], v: int) -> Margin:
    entry = columns.get(f"entry{v}", columns.get("entry"))
    if "lower1" in columns:
        return margins.from_bounds(columns[f"lower{v}"], columns[f"upper{v}"], entry)
    if "time1" in columns:
        return margins.from_events(columns[f"time{v}"], columns[f"event{v}"], entry)
    first = columns[f"t{v}1"]
    second = columns.get(f"t{v}2", Column(f"t{v}2", np.full(len(first.values), np.nan), first.where))
    return margins.from_codes(first, second, _status(columns, v), entry)


def _letters(status: Column) -> Array:
    """GJRM writes 1 for an exact time and 0 for a right-censored one. Among other codes they could mean anything."""
    codes = as_codes(status)
    exact, censored = np.isin(codes, ["1", "1.0", "TRUE"]), np.isin(codes, ["0", "0.0", "FALSE"])
    return np.select([exact, censored], ["U", "R"], "") if (exact | censored | (codes == "")).all() else codes


def _status(columns: Mapping[str, Column], v: int) -> Column:
    """One margin's codes, from its own column or the two-letter one; where both speak they must agree."""
    single, pair = columns.get(f"cens{v}"), columns.get("cens")
    if pair is None:
        assert single is not None
        return single._replace(values=_letters(single))
    pairs = np.char.replace(as_codes(pair), " ", "")
    letters = np.array([code[v - 1] if len(code) == 2 else "" for code in pairs], dtype=str)
    malformed = (pairs != "") & (letters == "")
    if single is not None:
        codes = _letters(single)
        # Pasting a missing code gives a single letter, which says no more than the margins' own columns.
        pair.refuse(
            (letters != "") & np.isin(codes, ["U", "R", "L", "I", ""]) & (letters != codes),
            f"contradicts {single.name!r}",
            "Correct the one that is wrong, or drop the two-letter column.",
        )
        malformed &= np.char.str_len(pairs) > 2
    pair.refuse(
        malformed,
        f"has the unknown status code {listing(np.unique(pairs[malformed]))}",
        "It needs two letters, one for each margin, from U, R, L and I.",
    )
    return pair._replace(values=letters) if single is None else single._replace(values=codes)
