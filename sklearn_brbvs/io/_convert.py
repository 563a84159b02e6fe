"""Parsed columns to X and y, from either layout."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, Where, listing, warn
from .._data.margins import Margins
from .._data.target import censoring_kinds
from .._data.target.columns import Column
from .._data.target.long import long_to_wide
from .._data.target.wide import wide_target
from .._messages import Message, private
from ..exceptions import DataWarning
from ._tables.table import text_of


def feature_frame(features: Mapping[str, Any], categorical: Container[str], n_rows: int) -> pd.DataFrame:
    columns = {name: _tidy(values, name in categorical) for name, values in features.items()}
    # pandas takes a block of numbers far faster than as many columns.
    parts = []
    for kind in "if":
        if names := [name for name, values in columns.items() if values.dtype.kind == kind]:
            parts.append(pd.DataFrame(np.array([columns.pop(n) for n in names]).T, columns=names, copy=False))
    parts += [pd.DataFrame(columns, index=pd.RangeIndex(n_rows))] * bool(columns or not parts)
    return parts[0] if len(parts) == 1 else pd.concat(parts, axis=1)[list(features)]


def from_wide(roles: Mapping[str, str], target: Mapping[str, Any], where: Where, event_code: Any) -> Array:
    columns = {role: Column(name, target[role], where) for role, name in roles.items() if role != "id"}
    return wide_target(columns, event_code)


def from_long(
    roles: Mapping[str, str],
    target: Mapping[str, Any],
    features: pd.DataFrame,
    levels: Sequence[Any] | None,
    varying: list[Any] | None,
    where: Where,
    unused: Container[Any],
    **how: Any,
) -> tuple[pd.DataFrame, Array]:
    target = {role: _tidy(values) if role == "margin" else values for role, values in target.items()}
    named = pd.DataFrame({name: target[role] for role, name in roles.items()})
    levels = None if levels is None or "margin" not in roles else _as_stored(levels, target["margin"])
    return long_to_wide(pd.concat([named, features], axis=1), roles, levels, varying, where, unused, **how)


def warn_of_unobserved(index: pd.Index, y: Array, where: Where) -> None:
    margins = Margins.of(y)
    if (unseen := np.all([censoring_kinds(y, v + 1) == "N" for v in margins], axis=0)).any():
        named = private(
            f"for {index.names[-1]!r} {listing(index[unseen])}", f"for {unseen.sum()} of the subjects"
        )
        who = named if index.names[-1] else "in " + where(unseen)
        warn(
            Message(
                "{} observed {}. Such subjects are kept, but tell a fit nothing.",
                "The outcome is not" if margins.single else "Neither margin is",
                who,
            ),
            DataWarning,
        )


def _tidy(values: Any, categorical: bool = False) -> Any:
    """The same type whatever the format: whole numbers as integers, and no level without rows."""
    if isinstance(values, pd.Categorical):
        return values.remove_unused_categories()
    if values.dtype.kind == "f":
        if (
            values[0].is_integer()
            and np.abs(values).max() < 2**53
            and (values == (whole := values.astype(np.int64))).all()
        ):
            values = whole
    elif values.dtype.kind == "O" and pd.api.types.infer_dtype(values, skipna=False) == "boolean":
        values = values.astype(bool)
    return pd.Categorical(values) if categorical else values


def _as_stored(levels: Sequence[Any], margin: Any) -> Any:
    """Levels typed on a command line are text, whatever the column holds."""
    if isinstance(levels, str):
        return levels
    stored = {text_of(value).casefold(): value for value in pd.unique(np.asarray(margin, dtype=object))}
    return [stored.get(text_of(level).casefold(), level) for level in levels]
