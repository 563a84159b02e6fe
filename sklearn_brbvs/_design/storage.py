"""A design as plain data. Only trees of the interpreter's own functions are written or read."""

from typing import Any

import numpy as np

from .. import _plain as plain
from .._common import EQUATIONS
from .design import Design, Term
from .learned import BASES, MAX_COEFFICIENTS, Tree
from .recipe import Piece, Recipe, Strata, Variable
from .smooth import Spline
from .transforms import ELEMENTWISE

_VERSION = 1


def write_design(design: Design) -> dict[str, Any]:
    return {
        "version": _VERSION,
        "terms": [_write_term(term) for term in design.terms],
        "layout": _lists(design.layout),
        "strata": [
            {
                "variables": [_write_variable(variable) for variable in strata.variables],
                "levels": _lists(strata.levels),
                "cells": _lists(strata.cells),
            }
            for strata in design.stratification
        ],
        "shared_baseline": design.shared_baseline,
        "dropped": _lists(design.dropped),
    }


def _lists(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [_lists(item) for item in value] if isinstance(value, tuple) else value


def _write_term(term: Term) -> dict[str, Any]:
    fields = ("equation", "label", "columns", "center", "scale", "penalty")
    return {
        **{name: _lists(getattr(term, name)) for name in fields},
        "products": [[_write_piece(piece) for piece in product] for product in term.recipe.products],
        "keep": list(term.recipe.keep),
    }


def _write_piece(piece: Piece) -> dict[str, Any]:
    return {
        "variable": _write_variable(piece.variable),
        "levels": _lists(piece.levels),
        "coding": _lists(piece.coding),
        "spline": piece.spline and _lists((piece.spline.knots, piece.spline.values)),
    }


def _write_variable(variable: Variable) -> dict[str, Any]:
    tree = _lists(variable.tree)
    try:
        _read_tree(tree, len(variable.names[0]), outermost=True)
    except ValueError:
        raise ValueError(
            f"The term {variable.label!r} cannot be saved, because loading it would mean running code. "
            "Compute it as a column of X, or write it with arithmetic, comparisons, NumPy's elementwise "
            "functions, C(), center(), scale(), poly(), bs() and cr()."
        ) from None
    return {"label": variable.label, "tree": tree, "names": _lists(variable.names)}


def read_design(data: Any) -> Design:
    with plain.reading("design"), np.errstate(all="ignore"):
        plain.require(data["version"] == _VERSION, "its version is unknown, and may be newer")
        terms = tuple(_read_term(term) for term in plain.items(data["terms"]))
        layout = tuple(
            tuple(plain.integer(number, len(terms)) for number in plain.items(numbers))
            for numbers in plain.items(data["layout"], 3)
        )
        for side, numbers in enumerate(layout):
            members = (EQUATIONS[side], "shared") if side < 2 else (EQUATIONS[side],)
            expected = [number for number, term in enumerate(terms) if term.equation in members]
            plain.require(sorted(numbers) == expected, "the equations do not match the terms")
        first, second = (_read_strata(strata) for strata in plain.items(data["strata"], 2))
        shared_baseline = data["shared_baseline"]
        plain.require(isinstance(shared_baseline, bool), "expected true or false")
        plain.require(not shared_baseline or first.labels == second.labels, "the shared strata differ")
        pairs = (plain.strings(plain.items(pair, 2)) for pair in plain.items(data["dropped"]))
        return Design(terms, layout, (first, second), shared_baseline, tuple((a, b) for a, b in pairs))


def _read_term(data: Any) -> Term:
    plain.require(data["equation"] in (*EQUATIONS, "shared"), "unknown equation")
    columns = plain.strings(data["columns"])
    products, width = [], 0
    for product in plain.items(data["products"]):
        pieces, widths = zip(*(_read_piece(piece) for piece in plain.items(product)), strict=True)
        products.append(pieces)
        width += np.prod(widths, dtype=float)
    plain.require(0 < len(columns) <= width <= MAX_COEFFICIENTS, "a term has the wrong number of columns")
    keep = [plain.integer(number, int(width)) for number in plain.items(data["keep"], len(columns))]
    plain.require(keep == sorted(set(keep)), "a term's columns are out of order")
    center, scale = (plain.numbers(data[name], len(columns)) for name in ("center", "scale"))
    plain.require((scale > 0).all(), "a scale is not positive")
    penalty = None if data["penalty"] is None else plain.numbers(data["penalty"], len(columns))
    plain.require(penalty is None or (penalty >= 0).all(), "a penalty is negative")
    plain.require((penalty is None) == (products[0][0].spline is None), "a smooth and its penalty disagree")
    recipe = Recipe(tuple(products), tuple(keep))
    return Term(data["equation"], plain.string(data["label"]), columns, center, scale, penalty, recipe)


def _read_piece(data: Any) -> tuple[Piece, int]:
    """A piece, and the number of its columns."""
    variable = _read_variable(data["variable"])
    if data["levels"] is not None or data["coding"] is not None:
        levels = plain.levels(data["levels"])
        coding = plain.numbers(data["coding"], len(levels), None)
        return Piece(variable, levels, coding), coding.shape[1]
    if data["spline"] is not None:
        knots, values = plain.items(data["spline"], 2)
        spline = Spline(plain.numbers(knots, None), plain.numbers(values, len(knots), None))
        plain.require(len(knots) > 2 and (np.diff(spline.knots) > 0).all(), "knots are out of order")
        return Piece(variable, spline=spline), spline.values.shape[1]
    kind, name, *arguments = variable.tree
    if kind == "call" and name in BASES:
        options = [value for _, value in arguments[1:]]
        return Piece(variable), len(BASES[name](np.empty(0), *options))
    return Piece(variable), 1


def _read_variable(data: Any) -> Variable:
    names = tuple(plain.strings(reading) for reading in plain.items(data["names"]))
    plain.require(len(names) in (1, 2) and len(names[0]) == len(names[-1]), "wrong column names")
    return Variable(plain.string(data["label"]), _read_tree(data["tree"], len(names[0]), True), names)


def _read_tree(data: Any, n_slots: int, outermost: bool = False) -> Tree:
    kind, content, *arguments = plain.items(data)
    if kind == "column" and not arguments:
        return kind, plain.integer(content, n_slots)
    if kind == "constant" and not arguments:
        return kind, _read_constant(content)
    plain.require(kind == "call", "unknown kind of expression")
    trees = [_read_tree(argument, n_slots) for argument in arguments]
    if outermost and content in BASES:
        plain.require(trees and all(tree[0] == "constant" for tree in trees[1:]), "wrong options for a basis")
    else:
        plain.require(content in ELEMENTWISE and len(trees) in ELEMENTWISE[content][1], "unknown function")
    return kind, content, *trees


def _read_constant(value: Any) -> Any:
    if isinstance(value, list):
        plain.require(len(value) <= MAX_COEFFICIENTS, "a list is too long")
        return tuple(map(_read_constant, value))
    plain.require(value is None or plain.is_scalar(value), "expected a finite number or text")
    return value


def _read_strata(data: Any) -> Strata:
    variables = tuple(_read_variable(variable) for variable in plain.items(data["variables"]))
    levels = tuple(plain.levels(known) for known in plain.items(data["levels"], len(variables)))
    cells = tuple(
        tuple(plain.integer(code, len(known)) for code, known in zip(plain.items(cell), levels, strict=True))
        for cell in plain.items(data["cells"])
    )
    plain.require(0 < len(cells) == len(set(cells)), "expected distinct strata")
    return Strata(variables, levels, cells)
