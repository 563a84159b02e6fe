"""The columns of a fit's X, to which later input is held."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _plain as plain
from .._common import Array, listing, warn
from .levels import Factor, Levels, as_factor, recode
from .sources import rearranged
from .table import Table, open_table


@dataclass(frozen=True)
class Schema:
    """The columns of the X that a model was fitted on, and the levels of the factors that it reads."""

    n_columns: int
    names: tuple[str, ...] | None
    levels: dict[int, Levels]

    @classmethod
    def of(cls, table: Table, needed: Iterable[str]) -> "Schema":
        names = tuple(table.names.tolist()) if table.has_names else None
        return cls(table.n_columns, names, dict(table.levels)).reading(needed)

    def name(self, position: int) -> str:
        return f"x{position}" if self.names is None else self.names[position]

    def reading(self, needed: Iterable[str]) -> "Schema":
        """Without the levels of other columns, which may be names or record numbers."""
        kept = set(needed)
        return replace(self, levels={p: levels for p, levels in self.levels.items() if self.name(p) in kept})

    def check(self, X: Any, owner: str, needed: Sequence[str], *, whole: bool = False) -> Table:
        """Validate X for prediction by the estimator called `owner`, and code it as the fit's X was.

        Columns other than the `needed` ones may hold anything. Where columns have names, they may be absent
        too, unless X must be `whole`.
        """
        table = X if isinstance(X, Table) else open_table(X)
        if not whole and len(needed) < self.n_columns:
            table = self._with_only(table, needed)
        self._check_names(table, owner)
        if table.n_columns != self.n_columns:
            raise ValueError(
                f"X has {table.n_columns} features, but {owner} is expecting {self.n_columns} "
                "features as input."
            )
        names = None if self.names is None else np.array(self.names, dtype=object)
        table = replace(table, _names=names, _fit_levels=self.levels)
        positions = table.positions(needed, "The model")
        table.require(positions)
        factors = {*self.levels, *table.levels}.intersection(positions)
        changed = [p for p in sorted(factors) if self.levels.get(p) != table.levels.get(p)]
        return table._with({position: self._as_in_fit(table, position) for position in changed})

    def _with_only(self, table: Table, needed: Sequence[str]) -> Table:
        """The `needed` columns in the places that they had in the fit, or `table` if it cannot supply them."""
        if self.names is None or not table.has_names or not all(name in table for name in needed):
            return table
        place_of = {name: place for place, name in enumerate(self.names)}
        known = [place_of[name] for name in table.names.tolist() if name in place_of]
        if known != sorted(known):
            raise ValueError(_names_mismatch(set(), set()))
        moves = dict(
            zip(table.positions(needed, "The model"), map(place_of.__getitem__, needed), strict=True)
        )
        return replace(
            table,
            source=rearranged(table.source, moves, self.n_columns),
            levels={new: table.levels[old] for old, new in moves.items() if old in table.levels},
            _names=np.array(self.names, dtype=object),
            _faults={new: table._faults[old] for old, new in moves.items() if old in table._faults},
        )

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
            shown = [*names[:5], "..."] if len(names) > 5 else names
            message += f"{title}:\n" + "".join(f"- {name}\n" for name in shown)
    if fitted == given:
        message += "Feature names must be in the same order as they were in fit.\n"
    return message
