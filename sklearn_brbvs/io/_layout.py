"""Which columns are the target, which identify rows, and whether a subject has one row or two."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing
from .._data.target import adam
from .._data.target.columns import find, plain, require
from .._data.target.wide import ROLES, has_layout, match_roles, target_columns
from .._messages import Message, message_of, value_error
from ._table import MISSING, RawTable, as_text

_LONG_NAMES = {
    "id": ("id",),
    "margin": ("ind", "margin"),
    "lower": ("Left", "lower"),
    "upper": ("Right", "upper"),
    "time": ("time", "obs_time"),
    "event": ("event", "status"),
    "entry": ("entry",),
}
_PAIRS = (("lower", "upper"), ("time", "event"))


def expected_names(given: Mapping[str, Any], columns: Mapping[str, Any]) -> set[str]:
    """The names that mark a row as the header."""
    usual = (name for names in _LONG_NAMES.values() for name in names)
    return {
        plain(name)
        for name in (*ROLES, "status1", "status2", *usual, *adam.NAMES, *given.values(), *columns.values())
    }


def choose_roles(
    table: RawTable,
    layout: str | None,
    given: Mapping[str, str],
    columns: Mapping[str, str],
    dropped: list[Any],
    cluster: str | None = None,
) -> dict[str, Any]:
    """The target's columns by role, with `id` if there is one.

    A long layout has a `margin`, unless its rows are to be paired within each `cluster`, which is then the `id`.
    """
    asked = {role: require(table.columns, name, role) for role, name in given.items()}
    names = [name for name in table.columns if name not in dropped or name in asked.values()]
    long_only = [role for role in given if role not in ("id", "entry")]
    if layout is None:
        looks_long = not columns and not has_layout(match_roles(names, {})) and _looks_long(table, names)
        layout = "long" if long_only or looks_long else "wide"
    if layout == "long":
        if columns:
            raise value_error(
                "`columns` is for files with one row a subject; it does not go with the long layout."
            )
        return _long_roles(table, names, asked, cluster)
    if long_only:
        raise value_error("`{}` is for the long layout. In a wide file, set `columns`.", long_only[0])
    columns = {**columns, "entry": given["entry"]} if "entry" in given else columns
    try:
        roles = target_columns(names, columns)
    except ValueError as error:
        if columns or has_layout(match_roles(names, {})):
            raise
        raise value_error(
            "{} For other names set `columns`, which maps these roles to the file's columns. "
            "If a subject has two rows, set `id`, `margin`, and `lower` and `upper` or `time` and `event`.",
            message_of(error),
        ) from None
    return {**roles, "id": asked["id"]} if "id" in asked else roles


def _by_usual_name(names: list[str], role: str) -> Any:
    return next((found for name in _LONG_NAMES[role] if (found := find(names, name)) is not None), None)


def _looks_long(table: RawTable, names: list[str]) -> bool:
    if len(match_roles(names, {})) > 1:
        return False
    named = any(all(_by_usual_name(names, role) for role in pair) for pair in _PAIRS)
    return named or bool(adam.adam_roles(names)) or bool(_pairing_columns(table, names[:50]))


def _long_roles(
    table: RawTable, names: list[str], asked: dict[str, Any], cluster: str | None
) -> dict[str, Any]:
    free = [name for name in names if name not in asked.values()]
    found = {role: name for role in _LONG_NAMES if (name := _by_usual_name(free, role))}
    standard = {role: name for role, name in adam.adam_roles(names).items() if name in free}
    if not {"lower", "upper"} <= {*found, *asked}:
        # AVAL goes with CNSR, whatever other status the file holds.
        if "event" in standard and plain((standard | found | asked).get("time")) == "aval":
            found.pop("event", None)
        found = standard | found
    found |= asked
    pairs = [pair for pair in _PAIRS if set(pair) & set(asked)]
    pairs = pairs or [pair for pair in _PAIRS if set(pair) <= set(found)]
    if len(pairs) > 1:
        raise value_error(
            "The times could be read in two ways. Set either `lower` and `upper`, or `time` and `event`."
        )
    pair = pairs[0] if pairs else max(_PAIRS, key=lambda pair: len(set(pair) & set(found)))
    keys: tuple[str, ...] = ("id", "margin")
    if (
        cluster is not None
        and "margin" not in asked
        and ("margin" not in found or found.get("id", cluster) == cluster)
    ):
        keys, found["id"] = keys[:1], cluster
    elif cluster is not None:
        found.setdefault("id", cluster)
    if absent := [role for role in (*keys, *pair) if role not in found]:
        wanted = Message("; ").join(_how_to_set(role, table, names, found) for role in absent)
        if absent[-2:] == ["lower", "upper"]:
            wanted += Message(" (or `time` and `event` in place of the bounds)")
        start = "To read a file with a row for each subject and margin, set "
        clusters = Message(
            " For litters, teeth and other clusters, use <BivariateSurv.from_clusters|--cluster>."
        )
        raise ValueError(
            start
            + wanted
            + f". The columns are {listing(names, 20)}."
            + (clusters if "margin" in absent else "")
        )
    return {role: found[role] for role in (*keys, *pair, "entry") if role in found}


def _how_to_set(role: str, table: RawTable, names: list[str], found: Mapping[str, Any]) -> str:
    """An option that must be set, with the columns that would suit it."""
    meaning = {
        "id": "names the subject",
        "margin": "tells a subject's two rows apart",
        "lower": "holds the lower bounds",
        "upper": "holds the upper bounds",
        "time": "holds the times",
        "event": "says whether the event was seen",
    }[role]
    likely = []
    if role == "time":
        likely = [name for name in names if re.search("time|days|months|years", name, re.IGNORECASE)]
    elif role == "id":
        likely = _pairing_columns(table, names[:50])
    elif role == "margin":
        for subject in [found["id"]] if "id" in found else _pairing_columns(table, names[:50])[:1]:
            subjects = _codes(table, subject)
            for name in filter(table.columns.readable, names[:200]):
                codes = _codes(table, name)
                if codes.max() == 1 and len(np.unique(2 * subjects + codes)) == len(codes):
                    likely.append(name)
    hint = f" (perhaps {listing(likely, 3)})" if likely else ""
    return Message("`{}` to the column that {}{}", role, meaning, hint)


def _pairing_columns(table: RawTable, names: list[str]) -> list[str]:
    """The columns in which most values occur twice and none more often, as subjects do in a long file."""
    counts = {
        name: np.bincount(_codes(table, name))
        for name in names
        if table.columns.readable(name) and MISSING.isdisjoint(as_text(table.columns[name]))
    }
    return [name for name, n in counts.items() if len(n) > 2 and n.max() == 2 and n.mean() > 1.5]


def _codes(table: RawTable, name: str) -> Array:
    return pd.factorize(as_text(table.columns[name]))[0]
