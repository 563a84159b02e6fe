"""The terms that are in every fit of a search, and those that the search adds to them."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import EQUATIONS, MARGINS, listing
from .._data.margins import Margins
from .._data.pairs import split_pairs
from .._data.table import Table
from .._design.atoms import Atom, quote
from .._design.formula import Parsed, parse
from .._messages import value_error


@dataclass(frozen=True)
class RightHandSide:
    """One equation's terms, the positions of the columns that they read, and the same as text for users."""

    parsed: Parsed = Parsed(())  # noqa: RUF009
    columns: tuple[int, ...] = ()
    text: str = "1"

    @classmethod
    def read(cls, table: Table, formula: str, equation: int) -> "RightHandSide":
        what, margin = f"adjust[{EQUATIONS[equation]!r}]", equation if equation in MARGINS else None
        terms = parse(table, formula, what, margin)
        columns = sorted(table.positions([name for term in terms for a in term for name in a.names], what))
        # The text must hold among the kept columns, where ``. - age`` or a pair's stem may mean nothing.
        try:
            intact = parse(table.take(columns), formula, what, margin) == terms
        except ValueError:
            intact = False
        if not (intact and terms):
            formula = " + ".join(":".join(map(_source, term)) for term in terms) or "1"
        return cls(Parsed(tuple(terms)), tuple(columns), formula)

    def plus(self, table: Table, positions: Collection[int], smooth: bool = False) -> "RightHandSide":
        """With these columns as further terms."""
        names, atom = list(map(table.name, positions)), Atom.smooth_of if smooth else Atom.of_column
        terms = (*self.parsed.terms, *((atom(name),) for name in names))
        texts = [] if self.text.strip() == "1" else [self.text]
        texts += [f"s({quote(name)})" if smooth else quote(name) for name in names]
        return RightHandSide(Parsed(terms), (*self.columns, *positions), " + ".join(texts) or "1")


def _source(atom: Atom) -> str:
    if atom == Atom.of_column(atom.names[0] if atom.names else ""):
        return quote(atom.names[0])
    if atom.kind in ("smooth", "varying"):
        return f"{atom.label()[:-1]}, k={atom.option})"
    return f"{{{atom.label()}}}" if atom.kind == "value" else atom.label()


def read_adjustment(table: Table, adjust: Any, margins: Margins, shared: bool) -> list[RightHandSide]:
    """The `adjust` parameter, for each equation."""
    if isinstance(adjust, Mapping):
        if unknown := [key for key in adjust if key not in EQUATIONS or not isinstance(adjust[key], str)]:
            raise ValueError(
                f"As a dict, adjust maps {listing(EQUATIONS)} to formulas; see {listing(unknown)}."
            )
        if margins.single and (absent := [key for key in adjust if key != EQUATIONS[0]]):
            raise value_error("y holds one outcome, so <adjust> can have no formula for {}.", listing(absent))
        return [RightHandSide.read(table, adjust.get(name, "1"), e) for e, name in enumerate(EQUATIONS)]
    pairs, listed = split_pairs(table) if shared else {}, np.iterable(adjust) and not isinstance(adjust, str)
    items = adjust if listed else [] if adjust is None else [adjust]
    items = [pairs[item][0] if isinstance(item, str) and item in pairs else item for item in items]
    pair_of = {position: pair for pair in pairs.values() for position in pair}
    by_margin = [pair_of.get(position, (position, position)) for position in table.positions(items, "adjust")]
    sides = [RightHandSide()] * len(EQUATIONS)
    for margin in margins:
        sides[margin] = RightHandSide().plus(table, dict.fromkeys(pair[margin] for pair in by_margin))
    return sides


def adjustment_digest(table: Table, adjustment: Sequence[RightHandSide]) -> str:
    """Identifies the formulas and the values they read. Checkpoints store it."""
    positions = sorted({position for equation in adjustment for position in equation.columns})
    values = table.source.read(np.array(positions, dtype=np.intp)).astype(float, order="C")
    described = (tuple(equation.text for equation in adjustment), [p in table.levels for p in positions])
    return hashlib.sha256(repr(described).encode() + values.tobytes()).hexdigest()
