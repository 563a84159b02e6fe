"""Fitting a formula's operands to the data: their state, their levels and the contrasts that code them."""

import ast
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._common import Array, listing
from .._data.levels import Factor, Levels, check_level_count, merged_levels, recode
from .._data.pairs import shared_name
from .atoms import Atom
from .learned import Tree
from .recipe import Piece, Reader, Variable, evaluating, levels_of
from .transforms import freeze

# One way of coding a term: its atoms, each with whether it goes without its reference level.
Scope = tuple[tuple[Atom, bool], ...]


def shown_names(readings: Sequence[Atom]) -> tuple[str, ...]:
    """The columns' names as the label of a term, shared or not, shows them."""
    return tuple(map(shared_name, readings[0].names, readings[-1].names))


def _stack(names: Sequence[str], reader: Reader) -> Array | Factor:
    columns = [reader[name] for name in names]
    if len(columns) == 1:
        return columns[0]
    factors = [column for column in columns if isinstance(column, Factor)]
    if not factors:
        return np.concatenate(columns)  # type: ignore[arg-type]
    if len(factors) == 1:
        raise ValueError(
            f"The columns {listing(names)} are shared as one, but only one of them is a factor. "
            "Make both factors, or both numeric."
        )
    levels = merged_levels(factors[0].levels, factors[1].levels)
    return Factor(np.concatenate([recode(factor, levels).codes for factor in factors]), levels)


def fit_variable(
    readings: Sequence[Atom], tree: Tree, label: str, reader: Reader, weights: Array
) -> Variable:
    """Freeze a tree on the values of all `readings` of its atom: one, or one for each margin."""
    names = tuple(atom.names for atom in readings)
    columns = [_stack(slot, reader) for slot in zip(*names, strict=True)]
    with evaluating(label):
        return Variable(label, freeze(tree, columns, np.tile(weights, len(readings))), names)


def common_levels(values: Iterable[Array | Factor], label: str) -> Levels:
    levels = reduce(merged_levels, [levels_of(value, label).levels for value in values])
    check_level_count(len(levels), label)
    return levels


@dataclass(frozen=True)
class Operand:
    """An atom that has seen the data. A factor has `levels`; several columns of numbers have `fields`."""

    variable: Variable
    levels: Levels | None = None
    fields: Sequence[Any] | None = None
    options: str | None = None

    @classmethod
    def fit(cls, readings: Sequence[Atom], reader: Reader, weights: Array) -> "Operand":
        atom = readings[0]
        variable = fit_variable(readings, atom.trees[0], atom.label(shown_names(readings)), reader, weights)
        values, fields = zip(
            *(variable.evaluate(reader, margin) for margin in range(len(readings))), strict=True
        )
        if atom.kind == "smooth" and (isinstance(values[0], Factor) or values[0].shape[1] != 1):
            raise ValueError(f"{variable.label} needs one numeric column. Enter a factor without s().")
        if atom.kind == "factor" or isinstance(values[0], Factor):
            return cls(variable, common_levels(values, variable.label), options=atom.option)
        return cls(variable, fields=fields[0])

    def piece(self, reduced: bool) -> tuple[Piece, list[str]]:
        """The operand as columns, and their names."""
        label = self.variable.label
        if self.levels is None:
            names = [label] if self.fields is None else [f"{label}[{field}]" for field in self.fields]
            return Piece(self.variable), names
        with evaluating(label):
            coding, suffixes = _code(self.levels, self.options, reduced)
        return Piece(self.variable, self.levels, coding), [label + suffix for suffix in suffixes]


def _options(source: str | None) -> dict[str, ast.expr]:
    """The options of a call to C()."""
    if source is None:
        return {}
    call: Any = ast.parse(source, mode="eval").body
    options = {keyword.arg: keyword.value for keyword in call.keywords}
    if len(call.args) > 1:
        options["contrasts"] = call.args[1]
    if len(call.args) > 2 or options.keys() - {"contrasts", "levels"}:
        raise ValueError("C() takes a column, contrasts and levels=[...]")
    return options


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(
            "write out contrasts and levels, as in contr.treatment('b') or levels=[2, 1]"
        ) from None


def _contrasts(node: ast.expr) -> Any:
    """One of formulaic's contrasts, such as ``contr.sum`` or ``Treatment('b')``, or a written matrix."""
    from formulaic.transforms import TRANSFORMS, ContrastsRegistry

    makers: dict[str, Any] = {
        name: TRANSFORMS[name] for name in ("Diff", "Helmert", "Poly", "Sum", "Treatment")
    }
    for name in ("SAS", "custom", "diff", "helmert", "poly", "sum", "treatment"):
        makers[f"contr.{name}"] = getattr(ContrastsRegistry, name)
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    maker = makers.get(ast.unparse(call.func))
    if maker is None:
        return ContrastsRegistry.custom(_literal(node))
    return maker(*map(_literal, call.args), **{str(k.arg): _literal(k.value) for k in call.keywords})


def _code(present: Levels, source: str | None, reduced: bool) -> tuple[Array, list[str]]:
    """A row of the coding matrix for each level present, and the endings of the columns' names."""
    options = _options(source)
    levels = tuple(_literal(options["levels"])) if "levels" in options else present
    check_level_count(len(levels), "levels")
    if len(set(levels)) < len(levels):
        raise ValueError("levels lists a level twice")
    rows, known = recode(Factor(np.arange(len(present)), present), levels)
    if len(known) > len(levels):
        raise ValueError(f"the data have {listing(known[len(levels) :])}, which levels does not list")
    if "contrasts" not in options or len(levels) == 1:
        suffixes = [f"[T.{level}]" if reduced else f"[{level}]" for level in levels[reduced:]]
        return np.eye(len(levels))[rows, int(reduced) :], suffixes
    contrasts = _contrasts(options["contrasts"])
    coding = np.asarray(contrasts.get_coding_matrix(list(levels), reduced_rank=reduced), dtype=float)
    form = contrasts.get_factor_format(list(levels), reduced_rank=reduced)
    fields = contrasts.get_coding_column_names(list(levels), reduced_rank=reduced)
    return coding[rows], [form.format(name="", field=field) for field in fields]


def scopes(product: Sequence[Atom], factors: set[Atom], spanned: set[frozenset[Atom]]) -> list[Scope]:
    """Code a term so that it adds just what earlier terms do not span, as formulaic does.

    A factor is its contrasts plus a constant, so a term spans one space for each subset of its
    factors. `spanned` holds the spaces so far, and gains the new ones.
    """
    if len(factors.intersection(product)) > 11:
        raise ValueError("An interaction of more than 11 factors has too many coefficients to fit.")
    choices = [((atom,), ()) if atom in factors else ((atom,),) for atom in product]
    spaces = [sum(choice, ()) for choice in itertools.product(*choices)]
    new = sorted((space for space in spaces if frozenset(space) not in spanned), key=len)
    spanned.update(map(frozenset, new))
    merged: list[Scope] = []
    for space in new:
        scope = tuple((atom, atom in factors) for atom in space)
        # Contrasts and the same term without them make the factor's full set of dummies.
        while pair := _mergeable(scope, merged):
            merged.remove(pair[0])
            scope = tuple((atom, reduced and atom != pair[1]) for atom, reduced in scope)
        merged.append(scope)
    return merged


def _mergeable(scope: Scope, earlier: list[Scope]) -> tuple[Scope, Atom] | None:
    for other in earlier:
        if len(other) == len(scope) - 1 and len(extra := set(scope) - set(other)) == 1:
            atom, reduced = extra.pop()
            if reduced:
                return other, atom
    return None
