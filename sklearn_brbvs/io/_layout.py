"""Which columns are the target, which identify rows, and whether a subject has one row or two."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing
from .._data.audit.identifiers import may_identify_subjects
from .._data.pairs import is_stem
from .._data.target.columns import plain, require
from .._data.target.wide import (
    OF_SECOND,
    TIME_ROLES,
    as_single,
    has_layout,
    match_roles,
    refuse_second_margin,
    roles_of_rows,
    target_columns,
)
from .._messages import Message, message_of, value_error
from ._identifiers import holds_flag
from ._options import ReadOptions
from ._tables.table import MISSING, RawTable, as_text
from ._target import is_long

_OF_BOTH = ("entry", "competing")  # in a wide file, such a column serves both margins
_IF_SINGLE = Message(
    "For a single outcome, list those columns in `drop`, or set `time` and `event`, or `lower` and `upper`."
)


def choose_roles(table: RawTable, options: ReadOptions) -> dict[str, Any]:
    """The target's columns by role, with `id` if there is one.

    A long layout has a `margin`, unless its rows are to be paired within each `cluster`, which is then the `id`.
    A single outcome is wide, and has the roles of margin 1 alone.
    """
    roles = _found_roles(table, options)
    if OF_SECOND.isdisjoint(roles) and len(set(roles.values())) < len(roles):
        raise ValueError(f"One column cannot play two roles: {roles}.")
    if is_long(roles):
        if len(options.ids) > 1:
            raise value_error("In the long layout, `id` is one column.")
        return roles
    # In a wide file, `varying` can only vouch for a pair of columns.
    pairs_only = all(is_stem(table.columns, name) for name in options.varying or ()) and options.varying != []
    if options.levels is not None or not pairs_only:
        raise value_error("`levels` and `varying` are for the long layout, but a subject has one row here.")
    return {role: name for role, name in roles.items() if (role, name) != ("id", options.cluster)}


def _found_roles(table: RawTable, options: ReadOptions) -> dict[str, Any]:
    layout, given, columns = options.layout, options.roles, options.columns
    dropped = {*options.drop, *options.others}
    asked = {role: require(table.columns, name, role) for role, name in given.items()}
    names = [name for name in table.columns if name not in dropped or name in asked.values()]
    by_row = [role for role in given if role not in ("id", *_OF_BOTH)]
    if layout == "wide" and "margin" in given:
        raise value_error("`margin` is for the long layout. In a wide file, set `columns`.")
    if by_row or layout == "long" or (not columns and _has_one_time_a_row(table, names, layout)):
        if columns:
            raise value_error(
                "`columns` is for files with one row a subject; it does not go with the long layout, nor with "
                "`time`, `event`, `lower` or `upper`."
            )
        return _roles_of_rows(table, names, asked, options)
    named = bool(columns)
    columns = columns | {role: given[role] for role in _OF_BOTH if role in given}
    try:
        roles = target_columns(names, columns)
    except ValueError as error:
        if columns or has_layout(match_roles(names, {})):
            raise
        raise value_error(
            "{} For other names set `columns`, which maps these roles to the file's columns. For a single outcome, "
            "set `time` and `event`, or `lower` and `upper`. If a subject has two rows, set `id` and `margin` too.",
            message_of(error),
        ) from None
    if OF_SECOND.isdisjoint(roles) and not named:
        refuse_second_margin(names, roles, _IF_SINGLE)
    return {**roles, "id": asked["id"]} if "id" in asked else roles


def _has_one_time_a_row(table: RawTable, names: list[str], layout: str | None) -> bool:
    if len(match_roles(names, {}).keys() - {"competing"}) > 1:
        return False
    found, pair = roles_of_rows(names, {})
    return set(pair) <= set(found) or (layout is None and bool(_pairing_columns(table, names[:50])))


def _roles_of_rows(
    table: RawTable, names: list[str], asked: dict[str, Any], options: ReadOptions
) -> dict[str, Any]:
    layout, cluster, factors = options.layout, options.cluster, options.categorical
    found, pair = roles_of_rows(names, asked)
    if "margin" in found and plain(found["margin"]) == "paramcd" and not _codes(table, found["margin"]).any():
        del found["margin"]  # ADaM's table of one endpoint
    usual_id = None if "id" in asked else found.get("id")
    if usual_id and "margin" not in found and (usual_id in factors or holds_flag(table, usual_id)):
        del found["id"]
    keys: tuple[str, ...] = ("id", "margin")
    if layout == "wide":
        keys = ()
    elif cluster is None:
        if layout is None and "margin" not in found and not _subjects_repeat(table, names, found, factors):
            keys = ()
    elif "margin" not in asked and ("margin" not in found or found.get("id", cluster) == cluster):
        if layout is None and pd.Index(_codes(table, cluster)).is_unique:
            keys = ()
        else:
            keys, found["id"] = ("id",), cluster
    else:
        found.setdefault("id", cluster)
    if absent := [role for role in (*keys, *pair) if role not in found]:
        raise _lacking(absent, table, names, found, long=bool(keys))
    roles = {role: found[role] for role in (*(keys or ["id"]), *pair, *_OF_BOTH) if role in found}
    if keys:
        return roles
    if not any(role in asked for pair in TIME_ROLES for role in pair):
        refuse_second_margin(names, as_single({r: n for r, n in roles.items() if r != "id"}), _IF_SINGLE)
    return as_single(roles)


def _subjects_repeat(
    table: RawTable, names: list[str], found: Mapping[str, Any], factors: Collection[str]
) -> bool:
    """As in a pair's file whose column of margins is misspelt or lost. The `factors` may be meant as clusters."""
    if "id" in found:
        return not pd.Index(_codes(table, found["id"])).is_unique
    pairing = _pairing_columns(table, [name for name in names[:50] if name not in found.values()])
    return bool(pairing) and not any(name in pairing or may_identify_subjects(name) for name in factors)


def _lacking(
    absent: list[str], table: RawTable, names: list[str], found: Mapping[str, Any], long: bool
) -> ValueError:
    wanted = Message("; ").join(_how_to_set(role, table, names, found) for role in absent)
    if absent[-2:] == ["lower", "upper"]:
        wanted += Message(" (or `time` and `event` in place of the bounds)")
    others = Message(
        " For litters, teeth and other clusters, use <BivariateSurv.from_clusters|--cluster>. For the start-stop rows "
        "of a single outcome, set `entry`, and <list the subjects' column in `categorical` to give it to the fit as "
        "`cluster`|give the subjects' column as --cluster>. If each row is another subject, set `layout` to 'wide'."
    )
    return value_error(
        "To read {}, set {}. The columns are {}.{}",
        "a file with a row for each subject and margin" if long else "a single outcome",
        wanted,
        listing(names, 20),
        others if "margin" in absent else "",
    )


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
