"""X as a table of numbers and factors."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._common import Array, listing, rows_at_fault
from .._messages import Message, mention, value_error
from .containers import DiskFrame, Fault, as_array, foreign_frame, open_container
from .levels import Factor, Levels, as_factor, known_codes, with_reference
from .sources import ColumnSource, JoinedSource, RowSubset, with_columns

_INDEXED_AT_ONCE, _MOST_SEARCHED = 50_000, 100  # names


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Numbers and factors, by position and by name. Only columns that passed `require` may be read.

    `levels` maps each factor's position to the levels that its codes in `source` stand for. In a
    table from `Schema.check` these are the fit's levels, followed by any unseen ones.
    """

    source: ColumnSource
    levels: dict[int, Levels]
    _names: Array | None = None
    index: pd.Index | None = None
    _faults: dict[int, Fault] = field(default_factory=dict)
    roles: dict[Any, str] = field(default_factory=dict)  # why a column of the user's table is no feature
    _fit_levels: dict[int, Levels] = field(default_factory=dict)
    audited: bool = False  # against a fit's ranges, so that one call warns once

    @property
    def n_rows(self) -> int:
        return self.source.n_rows

    @property
    def n_columns(self) -> int:
        return self.source.n_columns

    @property
    def has_names(self) -> bool:
        return self._names is not None

    @cached_property
    def names(self) -> Array:
        if self._names is not None:
            return self._names
        return np.array([f"x{position}" for position in range(self.n_columns)], dtype=object)

    @cached_property
    def _position_of(self) -> dict[str, int]:
        return dict(zip(self.names.tolist(), range(self.n_columns), strict=True))

    @cached_property
    def _searched(self) -> dict[str, int | None]:
        return {}

    def name(self, position: int) -> str:
        return f"x{position}" if self._names is None else self._names[position]

    def find(self, name: str) -> int | None:
        """The position of the column with this name, if there is one."""
        # A genome's names are not worth making, nor worth an index until many have been asked for.
        if self.n_columns <= _INDEXED_AT_ONCE or len(self._searched) > _MOST_SEARCHED:
            return self._position_of.get(name)
        if self.has_names:
            if name not in self._searched:
                self._searched[name] = next(iter(np.flatnonzero(self.names == name).tolist()), None)
            return self._searched[name]
        if re.fullmatch(r"x(0|[1-9][0-9]{0,17})", name) and int(name[1:]) < self.n_columns:
            return int(name[1:])
        return None

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.find(name) is not None

    def absent(self, name: str, advice: str = "") -> str:
        """The end of a message for someone who asked for a column that is not there."""
        if role := self.roles.get(name):
            return Message("is not <a column of X|among the features>: {}", role)
        return Message("is not <a column of X|among the features>.{} {}", advice, self._hint(name))

    def _hint(self, name: str) -> str:
        if self.n_columns == 0:
            return "X has no columns."
        if not self.has_names:
            return f"X has no column names, so its columns are x0 to x{self.n_columns - 1}."
        close = get_close_matches(name, self.names[:2000].tolist(), n=1)
        return f"Did you mean {close[0]!r}?" if close else f"Its columns are {listing(self.names)}."

    def positions(self, names_or_positions: Any, what: str) -> list[int]:
        """Resolve names, positions or a boolean mask, without repeats. `what` is the parameter's name."""
        if names_or_positions is None:
            return []
        single = isinstance(names_or_positions, str) or not isinstance(names_or_positions, Iterable)
        items = [names_or_positions] if single else list(names_or_positions)
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            if single or len(items) != self.n_columns:
                raise ValueError(f"As a mask, {what} needs one value for each of {self.n_columns} columns.")
            return np.flatnonzero(items).tolist()
        what = mention(what)
        return list(dict.fromkeys(self._position(item, what) for item in items))

    def _position(self, item: Any, what: str) -> int:
        if isinstance(item, str):
            position = self.find(item)
            if position is None:
                raise ValueError(what + f" names {str(item)!r}, which " + self.absent(item))
            return position
        if isinstance(item, bool) or not isinstance(item, int | np.integer):
            raise ValueError(f"{what} must list column names or positions, but it holds {item!r}.")
        if not 0 <= item < self.n_columns:
            raise ValueError(
                f"{what} holds the position {item}, but X has {self.n_columns} columns, counted from 0."
            )
        return int(item)

    def require(self, positions: Iterable[int] | None = None) -> "Table":
        """This table, once it is known that these columns, or all, hold finite numbers or levels."""
        wanted = np.full(self.n_columns, positions is None)
        wanted[list(positions or ())] = True
        for position in sorted(self._faults):
            if wanted[position]:
                raise self._faults[position].error
        if len(at_fault := np.flatnonzero(wanted & self._nonfinite)):
            first = int(at_fault[0])
            raise value_error(
                "Input X contains NaN or inf (missing or infinite values) in {} {}: see {} of {!r}. Impute the values, "
                "for example with SimpleImputer, or remove those rows from both X and y.",
                "columns" if len(at_fault) > 1 else "column",
                listing(self.names[at_fault], 10),
                rows_at_fault(~np.isfinite(self._stored(first))),
                self.name(first),
            )
        return self

    @cached_property
    def _nonfinite(self) -> Array:
        return self.source.nonfinite()

    def _stored(self, position: int) -> Array:
        return self.source.read(slice(position, position + 1))[:, 0]

    def raw_values(self, position: int) -> Array:
        """A column's numbers, labels or other cells, whether or not a model could read it."""
        if position in self._faults:
            return np.asarray(self._faults[position].values)
        stored = self._stored(position)
        return (
            Factor(stored.astype(np.intp), self.levels[position]).values()
            if position in self.levels
            else stored
        )

    def column(self, position: int, rows: Array | None = None) -> Array | Factor:
        """One column, as float64 or as a factor. A level unseen in the fit is an error."""
        values = self._stored(position) if rows is None else self._stored(position)[rows]
        if position not in self.levels:
            return values.astype(float)
        factor = Factor(values.astype(np.intp), self.levels[position])
        known = self._fit_levels.get(position, factor.levels)
        return Factor(known_codes(factor, known, self.name(position), rows), known)

    def frame(self, positions: Iterable[int] | None = None, rows: Array | None = None) -> pd.DataFrame:
        """Some columns as float64 and categoricals. With `rows`, levels that they lack are removed."""
        columns = {}
        for position in range(self.n_columns) if positions is None else positions:
            values: Any = self.column(position, rows)
            if isinstance(values, Factor):
                values = values if rows is None else values.present()
                values = pd.Categorical.from_codes(values.codes, categories=list(values.levels))
            columns[self.name(position)] = values
        return pd.DataFrame(columns, index=pd.RangeIndex(self.n_rows if rows is None else len(rows)))

    def take(self, positions: Iterable[int] | None = None, rows: Array | None = None) -> "Table":
        """Some columns, under their present names. With `rows`, levels that they lack are removed."""
        kept = list(range(self.n_columns) if positions is None else positions)
        columns = {number: self.column(position, rows) for number, position in enumerate(kept)}
        if rows is not None:
            columns = {k: c.present() if isinstance(c, Factor) else c for k, c in columns.items()}
        names = np.array([self.name(position) for position in kept], dtype=object)
        empty = JoinedSource(self.n_rows if rows is None else len(rows), len(kept), [])
        index = self.index if rows is None else None
        table = Table(empty, {}, names if kept else None, index, {}, self.roles)
        return table._with(columns)

    def of_rows(self, rows: Array | None) -> "Table":
        """Without a copy, and with all its levels."""
        return self if rows is None else replace(self, source=RowSubset(self.source, rows), index=None)

    def _with(self, columns: dict[int, Array | Factor]) -> "Table":
        """This table with some columns replaced."""
        if not columns:
            return self
        levels = {position: known for position, known in self.levels.items() if position not in columns}
        levels.update({p: column.levels for p, column in columns.items() if isinstance(column, Factor)})
        stored = {p: c.compact_codes() if isinstance(c, Factor) else c for p, c in columns.items()}
        return replace(self, source=with_columns(self.source, stored), levels=dict(sorted(levels.items())))


def _roles(X: Any) -> dict[Any, str]:
    frame = X.covariates if isinstance(X, DiskFrame) else X
    if not isinstance(frame, pd.DataFrame):
        return {}
    margin = Message(
        "it became the margin, since it tells a subject's two rows apart. Each margin has a baseline of its own, which "
        "holds its effect, so leave it out. For one ratio between the margins, name the treated one in <treated>."
    )
    return {frame.index.name: "it identifies the subjects.", frame.attrs.get("margin_column"): margin}


def references_of(table: Table, reference_levels: Any) -> dict[int, Any]:
    """By position. A stem stands for both columns of its pair."""
    if not isinstance(reference_levels, Mapping | None):
        raise value_error(
            "<reference_levels> must be a dict from columns to their reference levels; got {!r}.",
            reference_levels,
        )
    found: dict[int, Any] = {}
    for name, level in (reference_levels or {}).items():
        pair = [f"{name}_1", f"{name}_2"]
        names = pair if name not in table and all(side in table for side in pair) else [name]
        found |= dict.fromkeys(table.positions(names, "reference_levels"), level)
    return found


def open_table(X: Any, categorical_features: Any = None, reference_levels: Any = None) -> Table:
    """X, whose columns are validated only when `Table.require` asks for them."""
    table = Table(*open_container(X), _roles(X))
    factors: dict[int, Array | Factor] = {}
    references = references_of(table, reference_levels)
    for position in [*table.positions(categorical_features, "categorical_features"), *references]:
        if position in table.levels or position in table._faults or table._nonfinite[position]:
            continue
        try:
            factors[position] = as_factor(table._stored(position), table.name(position))
        except ValueError as error:
            table._faults[position] = Fault(error, table._stored(position))
    for position, level in references.items():
        if isinstance(factor := factors.get(position, table.column(position)), Factor):
            factors[position] = with_reference(factor, level, table.name(position))
    return table._with(factors)


def read_table(X: Any, categorical_features: Any = None, reference_levels: Any = None) -> Table:
    """Validate X. Text, boolean and categorical columns are factors, as are those that the parameters name."""
    return open_table(X, categorical_features, reference_levels).require()


def take_columns(X: Any, positions: Sequence[int] | Array) -> Any:
    """Some columns of X in the same kind of container, with their dtypes. An X on disk gives a pandas frame."""
    at = np.asarray(positions, dtype=np.intp)
    if isinstance(X, pd.DataFrame):
        return X.take(at, axis=1)
    if isinstance(X, DiskFrame):
        known = X.covariates.shape[1]
        on_disk = at >= known
        read = pd.DataFrame(X._source.read(at[on_disk] - known), columns=X.columns[at[on_disk]])
        frame = pd.concat([X.covariates.iloc[:, at[~on_disk]].reset_index(drop=True), read], axis=1)
        return frame[X.columns[at]].set_axis(X.covariates.index)
    if sparse.issparse(X):
        return X[:, at] if X.format in ("csr", "csc") else X.tocsr()[:, at]
    if (foreign := foreign_frame(X)) is not None:
        # A frame without columns may forget its height.
        return foreign[:, at.tolist()].to_native() if len(at) else np.empty((len(foreign), 0))
    return as_array(X)[:, at]


def restore_columns(X: Any, names: Sequence[str], kept: Iterable[int]) -> Any:
    """A frame of X's kind with these `names`: X's columns at the positions `kept`, and zeros elsewhere."""
    kept_names = [names[position] for position in kept]
    if (frame := foreign_frame(X)) is None:
        return X.set_axis(kept_names, axis=1).reindex(columns=list(names), fill_value=0)
    from narwhals.stable.v2 import from_dict

    given = {name: column.to_native() for name, column in zip(kept_names, frame.iter_columns(), strict=True)}
    columns = dict.fromkeys(names, np.zeros(len(frame))) | given
    return from_dict(columns, backend=frame.implementation).to_native()
