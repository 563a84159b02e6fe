"""From a table and the `adjust` and `feature_groups` parameters to candidate features, and back to names."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common import EQUATIONS, Array, listing
from .._design import Table, formula_columns, quote, split_pairs
from .._model.data import Times
from .._selection.features import Alike, Coding, Features
from .._selection.runner import Runner
from .._selection.survey import survey


@dataclass(frozen=True)
class Adjustment:
    """What is in every fit and is never ranked: for each equation, its formula and the columns it reads."""

    formulas: tuple[str, ...]
    columns: tuple[tuple[int, ...], ...]

    @classmethod
    def read(cls, table: Table, adjust: Any, shared: bool) -> "Adjustment":
        pairs = split_pairs(table) if shared else {}
        if isinstance(adjust, Mapping):
            unknown = [key for key in adjust if key not in EQUATIONS or not isinstance(adjust[key], str)]
            if unknown:
                raise ValueError(
                    f"As a dict, adjust maps {listing(EQUATIONS)} to formulas; see {listing(unknown)}."
                )
            formulas = tuple(adjust.get(equation, "1") for equation in EQUATIONS)
            read = [formula_columns(table, formula) for formula in formulas]
            # A stem reads both of its columns, but each margin takes only its own.
            others = [{pair[1 - margin] for pair in pairs.values()} for margin in (0, 1)] + [set()]
            return cls(
                formulas,
                tuple(
                    tuple(p for p in own if p not in other) for own, other in zip(read, others, strict=True)
                ),
            )
        items = [] if adjust is None else [adjust] if np.isscalar(adjust) else list(adjust)
        positions = table.positions([pairs[item][0] if item in pairs else item for item in items], "adjust")
        sides = {position: pair for pair in pairs.values() for position in pair}
        columns = [
            tuple(dict.fromkeys(sides.get(p, (p, p))[margin] for p in positions)) for margin in (0, 1)
        ] + [()]
        return cls(tuple(formula_of(table, "1", own) for own in columns), tuple(columns))

    def digest(self, table: Table) -> str:
        """Identifies the formulas and the values they read."""
        positions = sorted({position for own in self.columns for position in own})
        values = table.source.read(np.array(positions, dtype=np.intp)).astype(float, order="C")
        return hashlib.sha256(
            repr((self.formulas, [p in table.levels for p in positions])).encode() + values.tobytes()
        ).hexdigest()


def formula_of(table: Table, start: str, positions: Iterable[int]) -> str:
    terms = [start] * (start.strip() != "1") + [quote(table.name(position)) for position in positions]
    return " + ".join(terms) or "1"


@dataclass(frozen=True, eq=False)
class Candidates:
    """A feature's id is its first column's position, and its place is where `features.ids` has it."""

    table: Table
    features: Features
    composite: dict[int, tuple[str, tuple[tuple[int, ...], ...]]]  # by id: a name, and each side's columns

    @classmethod
    def of(
        cls, table: Table, excluded: Iterable[int] = (), groups: Any = None, shared: bool = False
    ) -> "Candidates":
        free = np.ones(table.n_columns, dtype=bool)
        free[list(excluded)] = False
        composite: dict[int, tuple[str, tuple[tuple[int, ...], ...]]] = {}
        for name, columns in _read_groups(table, groups, free):
            composite[min(columns)] = (name, (columns,))
        for stem, pair in split_pairs(table).items() if shared else ():
            if free[list(pair)].all():
                if (pair[0] in table.levels) != (pair[1] in table.levels):
                    raise ValueError(
                        f"Of the two columns of {stem!r}, only one is a factor. Give both the same type."
                    )
                free[list(pair)] = False
                composite[min(pair)] = (stem, ((pair[0],), (pair[1],)))

        special = {key: sides for key, (_, sides) in composite.items()}
        special |= {position: ((position,),) for position in table.levels if free[position]}
        free[list(special)] = False
        by_coding: dict[tuple[Coding, ...], list[int]] = {}
        for key in sorted(special):
            by_coding.setdefault(_codings(table, special[key]), []).append(key)
        plain = np.flatnonzero(free)
        kinds = [Alike(plain, plain[:, None, None], ((None,),))] * bool(len(plain))
        kinds += [
            Alike(np.array(ids), np.array([special[i] for i in ids]), coding)
            for coding, ids in by_coding.items()
        ]
        return cls(table, Features(table.source, tuple(kinds)), composite)

    @cached_property
    def ids(self) -> Array:
        return self.features.ids

    def name(self, place: int) -> str:
        key = int(self.ids[place])
        return self.composite[key][0] if key in self.composite else self.table.name(key)

    def names(self, places: Iterable[int]) -> list[str]:
        return [self.name(place) for place in places]

    def columns(self, place: int, equation: int) -> tuple[int, ...]:
        key = int(self.ids[place])
        sides = self.composite[key][1] if key in self.composite else ((key,),)
        return sum(sides, ()) if equation == 2 else sides[equation % len(sides)]

    def frame(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """Arrays over the places as a frame with a row for each feature, in the order of X."""
        names = self.table.names.copy()
        for key, (name, _) in self.composite.items():
            names[key] = name
        order = np.argsort(self.ids)
        index = pd.Index(names[self.ids[order]], name="feature")
        return pd.DataFrame({name: values[order] for name, values in columns.items()}, index=index)


def _read_groups(table: Table, groups: Any, free: Array) -> list[tuple[str, tuple[int, ...]]]:
    """The groups, whose columns are taken out of `free`."""
    if groups is not None and not isinstance(groups, Mapping):
        raise ValueError(f"feature_groups must be a dict from a name to its columns; got {groups!r}.")
    found = []
    for name, members in (groups or {}).items():
        columns = table.positions(members, f"feature_groups[{name!r}]")
        if not columns:
            raise ValueError(f"feature_groups[{name!r}] has no columns.")
        if not free[columns].all():
            taken = listing(table.name(column) for column in columns if not free[column])
            raise ValueError(
                f"feature_groups[{name!r}] holds {taken}, which adjust or another group also holds."
            )
        if table.find(str(name)) not in (None, *columns):
            raise ValueError(f"The group {name!r} has the name of a column outside it. Rename the group.")
        free[columns] = False
        found.append((str(name), tuple(columns)))
    return found


def _codings(table: Table, sides: tuple[tuple[int, ...], ...]) -> tuple[Coding, ...]:
    by_column = []
    for positions in zip(*sides, strict=True):
        own = [table.levels.get(position) for position in positions]
        common = list(dict.fromkeys(level for levels in own for level in levels or ()))
        by_column.append([None if levels is None else tuple(map(common.index, levels)) for levels in own])
    return tuple(zip(*by_column, strict=True))


def leak_text(names: list[str]) -> str | None:
    if not names:
        return None
    return (
        f"The outcome seems to have leaked into X: {listing(names)} repeat{'s' * (len(names) == 1)} an event "
        "indicator or a time of y. Drop such columns."
    )


def leak_message(table: Table, used: Iterable[str], times: Times) -> str | None:
    """A warning's text if any of the `used` columns repeats the outcome."""
    unused = np.ones(table.n_columns, dtype=bool)
    unused[table.positions(list(used), "formula")] = False
    candidates = Candidates.of(table, np.flatnonzero(unused))
    with Runner(candidates.features, 1) as runner:
        return leak_text(candidates.names(np.flatnonzero(survey(candidates.features, times, runner).leaks)))
