"""X as a validated table, and the schema that holds later input to the fit's columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .. import _plain as plain
from .._common import Array, listing, rows_at_fault, warn
from .._messages import Message, mention
from .containers import DiskFrame, as_array, open_container
from .frames import foreign_frame
from .levels import Factor, Levels, as_factor, known_codes, recode
from .sources import ColumnSource, JoinedSource, with_columns


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Finite numbers and factors, by position and by name.

    `levels` maps each factor's position to the levels that its codes in `source` stand for. In a
    table from `Schema.check` these are the fit's levels, followed by any unseen ones.
    """

    source: ColumnSource
    levels: dict[int, Levels]
    _names: Array | None = None
    index: pd.Index | None = None
    _fit_levels: dict[int, Levels] = field(default_factory=dict)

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

    def name(self, position: int) -> str:
        return f"x{position}" if self._names is None else self._names[position]

    def find(self, name: str) -> int | None:
        """The position of the column with this name, if there is one."""
        if self.has_names:
            return self._position_of.get(name)
        if re.fullmatch(r"x(0|[1-9][0-9]{0,17})", name) and int(name[1:]) < self.n_columns:
            return int(name[1:])
        return None

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.find(name) is not None

    def absent(self, name: str, advice: str = "") -> str:
        """The end of a message for someone who asked for a column that is not there."""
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
        return list(dict.fromkeys(self._position(item, mention(what)) for item in items))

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

    def _stored(self, position: int) -> Array:
        return self.source.read(slice(position, position + 1))[:, 0]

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
        return Table(empty, {}, names if kept else None, self.index if rows is None else None)._with(columns)

    def _with(self, columns: dict[int, Array | Factor]) -> "Table":
        """This table with some columns replaced."""
        if not columns:
            return self
        levels = {position: known for position, known in self.levels.items() if position not in columns}
        levels.update({p: column.levels for p, column in columns.items() if isinstance(column, Factor)})
        stored = {p: c.compact_codes() if isinstance(c, Factor) else c for p, c in columns.items()}
        return replace(self, source=with_columns(self.source, stored), levels=dict(sorted(levels.items())))


def _refuse_nonfinite(table: Table) -> None:
    positions = np.flatnonzero(table.source.nonfinite())
    if len(positions):
        first = int(positions[0])
        raise ValueError(
            f"Input X contains NaN or inf (missing or infinite values) in column{'s' * (len(positions) > 1)} "
            f"{listing(table.names[positions], 10)}: see "
            f"{rows_at_fault(~np.isfinite(table._stored(first)))} of {table.name(first)!r}. "
            "Impute the values, for example with SimpleImputer, or remove those rows from both X and y."
        )


def read_table(X: Any, categorical_features: Any = None) -> Table:
    """Validate X. Text, boolean and categorical columns are factors, as are `categorical_features`."""
    table = Table(*open_container(X))
    _refuse_nonfinite(table)
    positions = table.positions(categorical_features, "categorical_features")
    return table._with(
        {p: as_factor(table._stored(p), table.name(p)) for p in positions if p not in table.levels}
    )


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


@dataclass(frozen=True)
class Schema:
    """The columns of the X that a model was fitted on."""

    n_columns: int
    names: tuple[str, ...] | None
    levels: dict[int, Levels]

    @classmethod
    def of(cls, table: Table) -> "Schema":
        names = tuple(table.names.tolist()) if table.has_names else None
        return cls(table.n_columns, names, dict(table.levels))

    def check(self, X: Any, owner: str) -> Table:
        """Validate X for prediction by the estimator called `owner`, and code it as the fit's X was."""
        table = X if isinstance(X, Table) else Table(*open_container(X))
        self._check_names(table, owner)
        if table.n_columns != self.n_columns:
            raise ValueError(
                f"X has {table.n_columns} features, but {owner} is expecting {self.n_columns} "
                "features as input."
            )
        names = None if self.names is None else np.array(self.names, dtype=object)
        table = replace(table, _names=names, _fit_levels=self.levels)
        if not isinstance(X, Table):
            _refuse_nonfinite(table)
        changed = [p for p in {*self.levels, *table.levels} if self.levels.get(p) != table.levels.get(p)]
        return table._with({position: self._as_in_fit(table, position) for position in sorted(changed)})

    def _as_in_fit(self, table: Table, position: int) -> Array | Factor:
        stored, name = table._stored(position), table.name(position)
        factor = Factor(stored, table.levels[position]) if position in table.levels else None
        if factor is None or position in self.levels:
            return recode(factor or as_factor(stored, name), self.levels[position])
        values = factor.values()
        if values.dtype == object:
            raise ValueError(
                f"Column {name!r} held numbers in the fit, but now holds text: {listing(factor.levels)}. "
                "Convert it to numbers."
            )
        return values

    def _check_names(self, table: Table, owner: str) -> None:
        if self.n_columns == 0 or table.n_columns == 0:
            return
        if self.names is None:
            if table.has_names:
                warn(f"X has feature names, but {owner} was fitted without feature names", UserWarning)
        elif not table.has_names:
            message = f"X does not have valid feature names, but {owner} was fitted with feature names"
            warn(message, UserWarning)
        elif (names := tuple(table.names.tolist())) != self.names:
            raise ValueError(_names_mismatch(set(self.names), set(names)))

    def to_dict(self) -> dict[str, Any]:
        return plain.to_plain(vars(self) | {"levels": list(self.levels.items())})

    @classmethod
    def from_dict(cls, data: Any, *, trusted: bool = False) -> "Schema":
        """With `trusted`, distinct categories may read alike, as a date and its text do."""
        read_levels = tuple if trusted else plain.levels
        with plain.reading("description of X"):
            n_columns = plain.integer(data["n_columns"], 2**62)
            names = None if data["names"] is None else plain.strings(data["names"])
            plain.require(names is None or len(names) == len(set(names)) == n_columns, "wrong column names")
            levels = {plain.integer(p, n_columns): read_levels(v) for p, v in plain.items(data["levels"])}
            return cls(n_columns, names, levels)


def _names_mismatch(fitted: set[str], given: set[str]) -> str:
    """The message that scikit-learn's own estimators give."""
    message = "The feature names should match those that were passed during fit.\n"
    for title, names in (
        ("Feature names unseen at fit time", sorted(given - fitted)),
        ("Feature names seen at fit time, yet now missing", sorted(fitted - given)),
    ):
        if names:
            shown = names[:5] + ["..."] * (len(names) > 5)
            message += f"{title}:\n" + "".join(f"- {name}\n" for name in shown)
    if fitted == given:
        message += "Feature names must be in the same order as they were in fit.\n"
    return message
