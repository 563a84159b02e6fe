"""A table whose columns have their roles, to X and y."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._data.target import censoring_kinds
from .._data.target.columns import Column
from .._data.target.long import long_to_wide
from .._data.target.wide import wide_target
from .._messages import Message, value_error
from ..exceptions import DataWarning
from ._cells import MISSING, Parser
from ._table import RawTable, as_text, text_of


def read_ids(table: RawTable, name: str, unique: bool) -> Array:
    """Identifiers as they are written, since 007 and 7 are different people."""
    ids = as_text(table.columns[name])
    absent = np.array([cell in MISSING for cell in ids])
    table.refuse(name, absent, "is missing", "Every row needs its subject's identifier.")
    if unique:
        repeated = pd.Index(ids).duplicated(keep=False)
        remedy = Message(
            "In this layout a subject has one row. Remove the repeats, or set `id` to another column."
        )
        table.refuse(name, repeated, f"repeats {listing(pd.unique(ids[repeated]))}", remedy)
    return ids


def parse_target(parser: Parser, roles: Mapping[str, str], event_code: Any) -> dict[str, Any]:
    """The values of every column that has a role, by role."""
    values = {}
    for role, name in roles.items():
        if role == "id":
            values[role] = read_ids(parser.table, name, unique="margin" not in roles)
        elif role == "margin":
            values[role] = _tidy(parser.feature(name, categorical=True))
        else:
            values[role] = parser.codes(name) if role.startswith(("event", "cens")) else parser.times(name)
    if event_code is not None:
        events = [role for role in roles if role.startswith("event")]
        if not events:
            raise value_error("`event_code` applies only to a target given as times and events.")
        values |= _recode({role: values[role] for role in events}, text_of(event_code))
    return values


def _recode(events: dict[str, Array], event_code: str) -> dict[str, Array]:
    events = {role: np.char.upper(codes.astype(str)) for role, codes in events.items()}
    present = {str(code) for codes in events.values() for code in codes} - {""}
    if event_code.upper() not in present or len(present) > 2:
        rule = "so the events must hold that code and at most one other, for censored times"
        raise value_error(
            "`event_code` is {!r}, {}. They hold {}.", event_code, rule, listing(sorted(present))
        )
    return {
        role: np.select([codes == "", codes == event_code.upper()], ["", "1"], "0").astype(object)
        for role, codes in events.items()
    }


def rows_to_keep(
    table: RawTable, target: Mapping[str, Any], features: Mapping[str, Any], missing: str
) -> Array:
    """Apply the rule for missing values. A subject goes or stays as a whole."""
    gaps = {}
    for name, values in features.items():
        if values.dtype.kind == "f":
            table.refuse(name, np.isinf(values), "is infinite", Message("Correct it, or list it in `drop`."))
        if (absent := np.asarray(pd.isna(values))).any():
            gaps[name] = absent
    if empty := [name for name, absent in gaps.items() if absent.all()]:
        raise value_error("There are no values in {}. List such columns in `drop`.", listing(empty))
    incomplete = np.zeros(len(table.lines), dtype=bool)
    for absent in gaps.values():
        incomplete |= absent
    if missing == "error" and gaps:
        raise ValueError(
            f"Values of {listing(gaps)} are missing in {table.where(incomplete)}. "
            + Message(
                "Fill them in, list the columns in `drop`, or set `missing` to 'drop' to drop the subjects."
            )
        )
    if missing != "drop":
        return np.ones_like(incomplete)
    half_given = _half_given(target)
    incomplete |= half_given
    subjects = pd.factorize(target["id"])[0] if "id" in target else np.arange(len(incomplete))
    lost = np.unique(subjects[incomplete])
    keep = ~np.isin(subjects, lost)
    if not keep.any():
        raise value_error(
            "No subject is complete. List the columns with many gaps in `drop`: {}.", listing(gaps)
        )
    if len(lost):
        columns = [*map(repr, gaps)][:5] + ["..."] * (len(gaps) > 5) + ["the target"] * bool(half_given.any())
        warn(
            f"Dropped {len(lost)} of {subjects.max() + 1} subjects for missing values in "
            f"{', '.join(columns)}: {table.where(~keep)}.",
            DataWarning,
        )
    return keep


def _half_given(target: Mapping[str, Any]) -> Array:
    """Rows with a time but no status, or the reverse. A missing bound is no gap: it means censoring."""
    absent = {
        role: values == "" if role.startswith(("event", "cens")) else np.asarray(pd.isna(values))
        for role, values in target.items()
    }
    half = np.zeros(len(next(iter(absent.values()))), dtype=bool)
    for v in ("",) if "margin" in target else ("1", "2"):
        if f"time{v}" in target:
            half |= absent[f"time{v}"] != absent[f"event{v}"]
            unobserved = absent[f"time{v}"]
        elif f"lower{v}" in target:
            unobserved = absent[f"lower{v}"] & absent[f"upper{v}"]
        else:
            codes = target.get(f"cens{v}")
            if codes is None:
                codes = [pair[int(v) - 1 : int(v)] for pair in target["cens"]]
            codes = np.char.upper(np.array(codes, dtype=str))
            unobserved = codes == ""
            no_end = absent.get(f"t{v}2", np.True_)
            half |= np.where(codes == "I", no_end, absent[f"t{v}1"] != unobserved)
        if (entry := absent.get(f"entry{v}", absent.get("entry"))) is not None:
            half |= entry & ~unobserved
    return half


def to_X_y(
    table: RawTable,
    roles: Mapping[str, str],
    target: Mapping[str, Any],
    features: Mapping[str, Any],
    categorical: list[Any],
    levels: Sequence[Any] | None,
    varying: list[Any] | None,
) -> tuple[pd.DataFrame, Array]:
    """One row a subject, from either layout."""
    columns = {name: _tidy(values, name in categorical) for name, values in features.items()}
    X = pd.DataFrame(columns, index=pd.RangeIndex(len(table.lines)))
    if "margin" in roles:
        named = pd.DataFrame({roles[role]: values for role, values in target.items()})
        levels = None if levels is None else _as_stored(levels, target["margin"])
        X, y = long_to_wide(pd.concat([named, X], axis=1), roles, levels, varying, table.where)
    else:
        y = wide_target({r: Column(roles[r], v, table.where) for r, v in target.items() if r != "id"})
        if "id" in roles:
            X.index = pd.Index(target["id"], name=roles["id"])
    if (unseen := (censoring_kinds(y, 1) == "N") & (censoring_kinds(y, 2) == "N")).any():
        who = (
            f"for {roles['id']!r} {listing(X.index[unseen])}"
            if "id" in roles
            else f"in {table.where(unseen)}"
        )
        warn(
            f"Neither margin is observed {who}. Such subjects are kept, but tell a fit nothing.", DataWarning
        )
    return X, y


def _tidy(values: Any, categorical: bool = False) -> Any:
    """The same type whatever the format: whole numbers as integers, and no level without rows."""
    if isinstance(values, pd.Categorical):
        return values.remove_unused_categories()
    if values.dtype.kind == "f" and (np.abs(values) < 2**53).all() and (values == np.round(values)).all():
        values = values.astype(np.int64)
    elif values.dtype.kind == "O" and pd.api.types.infer_dtype(values, skipna=False) == "boolean":
        values = values.astype(bool)
    return pd.Categorical(values) if categorical else values


def _as_stored(levels: Sequence[Any], margin: Any) -> Any:
    """Levels typed on a command line are text, whatever the column holds."""
    if isinstance(levels, str):
        return levels
    stored = {text_of(value).casefold(): value for value in pd.unique(np.asarray(margin, dtype=object))}
    return [stored.get(text_of(level).casefold(), level) for level in levels]
