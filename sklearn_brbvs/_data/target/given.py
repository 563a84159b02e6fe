"""From whatever the user gives, be it arrays, frames or another library's target, to a checked target."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array
from ..audit.identifiers import may_identify_subjects, repeats
from ..containers import foreign_frame, to_pandas
from ..margins import Margins
from .clusters import look_like_episodes
from .columns import Column, adam_roles, as_names, describes_outcome, find, plain, require
from .events import StatusCodes, says_censored
from .long import long_to_wide
from .normal_form import FIELDS, without_round_off
from .wide import (
    OF_SECOND,
    as_single,
    has_layout,
    match_roles,
    refuse_second_margin,
    roles_of_rows,
    target_columns,
    wide_target,
)

_DEFAULT_NAMES = {"id": "id", "margin": "ind", "time": "time", "event": "event"}
_USUAL_CODES = StatusCodes()


def from_rows(
    frame: pd.DataFrame,
    wanted: dict[str, Hashable],
    optional: dict[str, Hashable | None],
    levels: Sequence[Any] | None,
    varying: Any,
    drop: Any,
    codes: StatusCodes,
    audit: str = "raise",
) -> tuple[pd.DataFrame, Array, Column]:
    """X, y and the rows' identifiers, from a long frame and the names `wanted` for each role.

    An `optional` role without a name goes to the column that is called like it, if there is one.
    """
    for role, name in adam_roles(frame.columns).items():
        if wanted.get(role) == _DEFAULT_NAMES[role] and find(frame.columns, wanted[role]) is None:
            wanted = wanted | {role: name}
    wanted = wanted | {role: name for role, name in optional.items() if name is not None}
    roles = {role: require(frame.columns, name, role) for role, name in wanted.items()}
    varying = None if varying is None else as_names(varying)
    dropped = [require(frame.columns, name, "drop") for name in as_names(drop)]
    dropped += [n for n in frame if describes_outcome(n, roles) and find(varying or (), n) is None]
    left_out = frame[[name for name in dropped if name not in roles.values()]]
    frame = frame.drop(columns=left_out.columns)
    for role in optional:
        if role not in roles and (found := find(frame.columns.drop(list(roles.values())), role)):
            roles[role] = found
    X, y = long_to_wide(
        frame,
        roles,
        levels,
        varying,
        codes=codes,
        audit=audit,
        left_out=dict(left_out.items()),
    )
    return X, y, Column(roles["id"], frame[roles["id"]])


def as_target(y: Any) -> Array:
    """A new, checked target from a structured array, a frame or an (n, 4) array of bounds."""
    return without_round_off(_as_given(y))


def _as_given(y: Any) -> Array:
    how = (
        "Build y with BivariateSurv.from_bounds or from_events, or pass a frame that "
        "BivariateSurv.from_frame reads, or an (n, 4) array of lower1, upper1, lower2, upper2."
    )
    if y is None:
        raise ValueError(f"This estimator requires y to be passed, but the target y is None. {how}")
    if foreign_frame(y, "y") is not None or hasattr(y, "columns"):
        return from_table(y)
    try:
        array = y if isinstance(y, np.ndarray) else np.asarray(y)
    except ValueError as error:
        raise ValueError(f"The rows of y differ in length. {how}") from error
    if names := array.dtype.names:
        if [array.dtype[name].kind for name in names] in (["b", "f"], ["b", "i"], ["b", "u"]):
            return from_arguments(time1=array[names[1]], event1=array[names[0]])  # scikit-survival's
        target = from_table(array)
        known = Margins.of(array)
        return known.attached_to(target) if known.count == len(known.names or range(known.count)) else target
    if array.ndim != 2 or array.shape[1] != 4:
        raise ValueError(f"y must hold a pair of censored times a row, but has shape {array.shape}. {how}")
    columns = (np.asarray(array) if isinstance(array, np.matrix) else array).T
    return from_arguments(**dict(zip(FIELDS, columns, strict=True)))


def from_arguments(codes: StatusCodes = _USUAL_CODES, **arguments: Any) -> Array:
    """The keywords are the roles of one layout. Those of margin 2, the entry times and the deaths may be None."""
    second = {role: values is not None for role, values in arguments.items() if role.endswith("2")}
    needed = [role for role in second if role not in ("entry2", "competing2")]
    if lacking := [role for role in needed if not second[role] and any(second.values())]:
        raise ValueError(f"A second margin needs {' and '.join(lacking)} too.")
    optional = (*second, "entry1", "competing1")
    given = {role: v for role, v in arguments.items() if v is not None or role not in optional}
    return wide_target({role: Column(_called(role, v), v) for role, v in given.items()}, codes)


def _called(role: str, values: Any) -> str:
    """A Series keeps its name through arithmetic, so a name such as CNSR raises a doubt here and settles none."""
    name = getattr(values, "name", None)
    if not role.startswith("event") or not says_censored(name):
        return role
    # These columns hold codes, so booleans come from the user's own comparison, as in CNSR == 0.
    compared = plain(name) in ("cnsr", "cens1", "cens2") and str(values.dtype).lower().startswith("bool")
    return role if compared else f"{role} ({name})"


def from_table(table: Any, codes: StatusCodes = _USUAL_CODES) -> Array:
    """From a frame of any library, or a structured array."""
    foreign = foreign_frame(table)
    names = (
        table.dtype.names
        if isinstance(table, np.ndarray)
        else (table if foreign is None else foreign).columns
    )

    def values(name: Any) -> Any:
        return table[name] if foreign is None else to_pandas(foreign[:, [name]])[name]

    found, pair = ({}, ()) if has_layout(match_roles(names, {})) else roles_of_rows(names, {})
    if by_row := bool(pair) and set(pair) <= set(found):
        roles = as_single({role: found[role] for role in (*pair, "entry", "competing") if role in found})
    else:
        roles = target_columns(names)
    if OF_SECOND.isdisjoint(roles):
        refuse_second_margin(names, roles, "For a single outcome, pass only its columns.")
    y = wide_target({role: Column(name, values(name)) for role, name in roles.items()}, codes)
    if by_row:
        _refuse_long(values, names, found.get("margin"), y)
    return y


def _refuse_long(values: Callable[[Any], Any], names: Any, margin: Hashable | None, y: Array) -> None:
    """A table with a row for each margin has the columns of a single outcome too."""
    signs = [f"{margin!r} has several values"] if margin and len(pd.unique(values(margin))) > 1 else []
    for name in (name for name in names if may_identify_subjects(str(name))):
        if repeats(str(name), np.asarray(values(name))).any() and not look_like_episodes(values(name), y):
            signs.append(f"{name!r} repeats")
    if signs:
        raise ValueError(
            f"The table seems to have several rows for a subject, since {signs[0]}. Read it with "
            "BivariateSurv.from_long or from_clusters. For a single outcome, pass only its columns, and give "
            "repeated subjects to the fit as `cluster`."
        )
