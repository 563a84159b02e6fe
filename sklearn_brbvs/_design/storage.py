"""A design as plain data.

A saved model may come from anyone, so it holds only trees of the interpreter's functions, and is checked
before it is read. `trusted` data, which is for pickles, holds any design and is taken as it is.
"""

from typing import Any

import numpy as np

from .. import _plain as plain
from .._common import EQUATIONS, MARGINS
from .._plain import to_plain, to_tuples
from .design import Design, Term, TimeVaryingTerm
from .learned import BASES
from .limits import MAX_COEFFICIENTS
from .recipe import Piece, PlainColumns, Recipe, Strata, Variable
from .smooth import Spline
from .transforms import ELEMENTWISE

_VERSION = 3  # version 2 added "varying", and version 3 "shrunk"


def write_design(design: Design, *, trusted: bool = False) -> dict[str, Any]:
    def write_piece(piece: Piece) -> dict[str, Any]:
        spline = piece.spline and (piece.spline.knots, piece.spline.values)
        return vars(piece) | {"variable": _write_variable(piece.variable, trusted), "spline": spline}

    def write_term(term: Term) -> dict[str, Any]:
        fields = ("equation", "label", "columns", "center", "scale", "penalty")
        data, recipe = {name: getattr(term, name) for name in fields}, term.recipe
        if isinstance(recipe, PlainColumns):
            return data | {"plain": recipe.names}
        products = [list(map(write_piece, product)) for product in recipe.products]
        return data | {"products": products, "keep": recipe.keep}

    def write_strata(strata: Strata) -> dict[str, Any]:
        return vars(strata) | {"variables": [_write_variable(v, trusted) for v in strata.variables]}

    data = {
        "version": _VERSION,
        "terms": list(map(write_term, design.terms)),
        "layout": design.layout,
        "strata": list(map(write_strata, design.stratification)),
        "shared_baseline": design.shared_baseline,
        "dropped": design.dropped,
        "varying": list(map(tuple, design.time_varying)),
        "shrunk": list(map(write_term, design.shrunk)),
    }
    return to_plain(data)


def _write_variable(variable: Variable, trusted: bool) -> dict[str, Any]:
    try:
        if not trusted:
            _check_variable(to_plain(vars(variable)))
    except ValueError:
        raise ValueError(
            f"The term {variable.label!r} cannot be saved, because loading it would mean running code. "
            "Compute it as a column of X, or write it with arithmetic, comparisons, NumPy's elementwise "
            "functions, C(), center(), scale(), poly(), bs() and cr()."
        ) from None
    return vars(variable)


def read_design(data: Any, *, trusted: bool = False) -> Design:
    with plain.reading("design"), np.errstate(all="ignore"):
        plain.require(data["version"] in (1, 2, _VERSION), "its version is unknown, and may be newer")
        if not trusted:
            _check_design(data)
        terms, (first, second) = tuple(map(_term, data["terms"])), map(_strata, data["strata"])
        shared_baseline = data["shared_baseline"]
        plain.require(not shared_baseline or first.labels == second.labels, "the shared strata differ")
        layout, time_varying = (
            to_tuples(data["layout"]),
            tuple(TimeVaryingTerm(*v) for v in to_tuples(data.get("varying", []))),
        )
        placed = all(
            v.margins in ((0,), (1,), MARGINS) and all(v.number in layout[m] for m in v.margins)
            for v in time_varying
        )
        plain.require(placed, "a term that changes with time is in no margin")
        dropped, shrunk = to_tuples(data["dropped"]), tuple(map(_term, data.get("shrunk", [])))
        return Design(terms, layout, (first, second), shared_baseline, dropped, time_varying, shrunk)


def _array(values: Any) -> Any:
    return None if values is None else np.array(values, dtype=float)


def _term(data: Any) -> Term:
    recipe: Recipe
    if "plain" in data:
        recipe = PlainColumns((), (), to_tuples(data["plain"]))
    else:
        recipe = Recipe(
            tuple(tuple(map(_piece, product)) for product in data["products"]), tuple(data["keep"])
        )
    center, scale, penalty = (_array(data[name]) for name in ("center", "scale", "penalty"))
    return Term(data["equation"], data["label"], tuple(data["columns"]), center, scale, penalty, recipe)


def _piece(data: Any) -> Piece:
    if data["levels"] is None and data["spline"] is not None:
        return Piece(_variable(data["variable"]), spline=Spline(*map(_array, data["spline"])))
    return Piece(_variable(data["variable"]), to_tuples(data["levels"]), _array(data["coding"]))


def _variable(data: Any) -> Variable:
    return Variable(data["label"], to_tuples(data["tree"]), to_tuples(data["names"]))


def _strata(data: Any) -> Strata:
    return Strata(
        tuple(map(_variable, data["variables"])), to_tuples(data["levels"]), to_tuples(data["cells"])
    )


def _check_design(data: Any) -> None:
    terms = plain.items(data["terms"])
    for term in (*terms, *plain.items(data.get("shrunk", []))):
        _check_term(term)
    for equation, numbers in enumerate(plain.items(data["layout"], len(EQUATIONS))):
        given = sorted(plain.integer(number, len(terms)) for number in plain.items(numbers))
        members = (EQUATIONS[equation], "shared") if equation in MARGINS else (EQUATIONS[equation],)
        expected = [number for number, term in enumerate(terms) if term["equation"] in members]
        plain.require(given == expected, "the equations do not match the terms")
    for strata in plain.items(data["strata"], len(MARGINS)):
        _check_strata(strata)
    plain.require(isinstance(data["shared_baseline"], bool), "expected true or false")
    for pair in plain.items(data["dropped"]):
        plain.strings(plain.items(pair, 2))


def _check_term(data: Any) -> None:
    plain.require(data["equation"] in (*EQUATIONS, "shared"), "unknown equation")
    plain.string(data["label"])
    n_columns = len(plain.strings(data["columns"]))
    plain.numbers(data["center"], n_columns)
    plain.require((plain.numbers(data["scale"], n_columns) > 0).all(), "a scale is not positive")
    if "plain" in data:
        widths = [len(plain.strings(names)) for names in plain.items(data["plain"])]
        plain.require(
            widths in ([n_columns], [n_columns] * 2) and data["penalty"] is None, "wrong column names"
        )
        return
    products = [list(map(_checked_width, plain.items(product))) for product in plain.items(data["products"])]
    width = sum(np.prod(widths, dtype=float) for widths in products)
    fits = all(products) and 0 < n_columns <= width <= MAX_COEFFICIENTS
    plain.require(fits, "a term has the wrong number of columns")
    keep = [plain.integer(number, int(width)) for number in plain.items(data["keep"], n_columns)]
    plain.require(keep == sorted(set(keep)), "a term's columns are out of order")
    penalty, spline = data["penalty"], _piece(data["products"][0][0]).spline
    plain.require(penalty is None or (plain.numbers(penalty, n_columns) >= 0).all(), "a penalty is negative")
    plain.require((penalty is None) == (spline is None), "a smooth and its penalty disagree")


def _checked_width(piece: Any) -> int:
    """Check a piece, and count its columns."""
    _check_variable(piece["variable"])
    if piece["levels"] is not None or piece["coding"] is not None:
        return plain.numbers(piece["coding"], len(plain.levels(piece["levels"])), None).shape[1]
    if piece["spline"] is not None:
        knots, values = plain.items(piece["spline"], 2)
        plain.require(
            (np.diff(plain.numbers(knots, None)) > 0).all() and len(knots) > 2, "knots are out of order"
        )
        return plain.numbers(values, len(knots), None).shape[1]
    kind, name, *arguments = to_tuples(piece["variable"]["tree"])
    if kind == "call" and name in BASES:
        return len(BASES[name](np.empty(0), *(value for _, value in arguments[1:])))
    return 1


def _check_variable(data: Any) -> None:
    names = [plain.strings(reading) for reading in plain.items(data["names"])]
    plain.require(len(names) in (1, 2) and len(names[0]) == len(names[-1]), "wrong column names")
    plain.string(data["label"])
    _check_tree(data["tree"], len(names[0]), outermost=True)


def _check_tree(data: Any, n_slots: int, outermost: bool = False) -> None:
    kind, content, *trees = plain.items(data)
    if kind == "column" and not trees:
        plain.integer(content, n_slots)
    elif kind == "constant" and not trees:
        _check_constant(content)
    else:
        plain.require(kind == "call", "unknown kind of expression")
        for tree in trees:
            _check_tree(tree, n_slots)
        if outermost and content in BASES:
            plain.require(trees and all(t[0] == "constant" for t in trees[1:]), "wrong options for a basis")
        else:
            plain.require(
                content in ELEMENTWISE and len(trees) in ELEMENTWISE[content][1], "unknown function"
            )


def _check_constant(value: Any) -> None:
    if isinstance(value, list):
        plain.require(len(value) <= MAX_COEFFICIENTS, "a list is too long")
        for item in value:
            _check_constant(item)
    else:
        plain.require(value is None or plain.is_scalar(value), "expected a finite number or text")


def _check_strata(data: Any) -> None:
    for variable in plain.items(data["variables"]):
        _check_variable(variable)
    levels = [plain.levels(known) for known in plain.items(data["levels"], len(data["variables"]))]
    cells = [
        tuple(plain.integer(code, len(known)) for code, known in zip(plain.items(cell), levels, strict=True))
        for cell in plain.items(data["cells"])
    ]
    plain.require(0 < len(cells) == len(set(cells)), "expected distinct strata")
