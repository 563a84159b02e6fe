"""From a table and the `adjust` and `feature_groups` parameters to candidate features, and back to names."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common import EQUATIONS, Array, listing
from .._data.pairs import split_pairs
from .._data.table import Table, read_table
from .._data.times import Times
from .._design.atoms import Atom, quote
from .._design.formula import parse
from .._parallel.runner import Runner
from .features import Coding, FeatureArray, Features
from .survey import survey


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
            read = [_self_contained(table, adjust.get(name, "1"), e) for e, name in enumerate(EQUATIONS)]
            return cls(tuple(formula for formula, _ in read), tuple(columns for _, columns in read))
        items = (
            []
            if adjust is None
            else list(adjust)
            if np.iterable(adjust) and not isinstance(adjust, str)
            else [adjust]
        )
        items = [pairs[item][0] if isinstance(item, str) and item in pairs else item for item in items]
        positions = table.positions(items, "adjust")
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


def _self_contained(table: Table, formula: str, equation: int) -> tuple[str, tuple[int, ...]]:
    """The formula in a form that needs no columns but those it reads, and their positions.

    The refit sees only the kept columns, among which ``. - age`` or a split column's stem may mean nothing.
    """
    what, margin = f"adjust[{EQUATIONS[equation]!r}]", equation if equation < 2 else None
    products = parse(table, formula, what, margin)
    columns = sorted(
        table.positions([name for atoms in products for atom in atoms for name in atom.names], what)
    )
    try:
        intact = parse(read_table(table.frame(columns)), formula, what, margin) == products
    except ValueError:
        intact = False
    if not (intact and products):
        formula = " + ".join(":".join(map(_source, atoms)) for atoms in products) or "1"
    return formula, tuple(columns)


def _source(atom: Atom) -> str:
    if atom == Atom.of_column(atom.names[0] if atom.names else ""):
        return quote(atom.names[0])
    if atom.kind == "smooth":
        return f"{atom.label()[:-1]}, k={atom.option})"
    return f"{{{atom.label()}}}" if atom.kind == "value" else atom.label()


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
        pairs = split_pairs(table) if shared else {}
        for name, columns in _read_groups(table, groups, free):
            if split := [stem for stem, pair in pairs.items() if set(pair) & set(columns)]:
                raise ValueError(
                    f"feature_groups[{name!r}] holds columns that shared=True reads as {listing(split)} split by "
                    "margin, since their names end in _1 and _2. Rename them, or leave them out of the group."
                )
            composite[min(columns)] = (name, (columns,))
        for stem, pair in pairs.items():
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
        kinds = [FeatureArray(plain, plain[:, None, None], ((None,),))] * bool(len(plain))
        kinds += [
            FeatureArray(np.array(ids), np.array([special[i] for i in ids]), coding)
            for coding, ids in by_coding.items()
        ]
        return cls(table, Features(table.source, tuple(kinds)), composite)

    @cached_property
    def ids(self) -> Array:
        return self.features.ids

    def name(self, place: int | np.integer[Any]) -> str:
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


def leaking_columns(table: Table, used: Iterable[str], times: Times, rows: Array | None = None) -> list[str]:
    """Those of the `used` columns that repeat the outcome. `times` are those of `rows`."""
    positions = table.positions(list(used), "formula")
    if not positions:
        return []
    candidates = Candidates.of(read_table(table.frame(positions, rows)))
    with Runner(candidates.features, 1) as runner:
        return candidates.names(np.flatnonzero(survey(candidates.features, times, runner).leaks))


def refuse_ambiguous_pairs(table: Table) -> None:
    """Beside ``name``, ``name_1`` and ``name_2`` are no pair, but a refit without it would take them for one."""
    stems = [name[:-2] for name in table.names.tolist() if name[-2:] == "_1"] if table.has_names else []
    if found := [stem for stem in stems if None not in (table.find(stem), table.find(f"{stem}_2"))]:
        raise ValueError(
            f"X has the columns {found[0]!r}, {found[0] + '_1'!r} and {found[0] + '_2'!r}, so shared=True cannot "
            f"tell whether the last two are one feature split by margin. Rename {found[0]!r} if so, or else them."
        )
