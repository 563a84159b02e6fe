"""A formula's operands in words, read from their trees."""

from collections.abc import Sequence

from .._data.pairs import shared_name
from .._design.atoms import Atom
from .._design.learned import Tree
from .._design.recipe import Variable

CHANGING = "changing with time"
_SIGNS = {
    "add": "+",
    "subtract": "\N{MINUS SIGN}",
    "multiply": "\N{MULTIPLICATION SIGN}",
    "divide": "/",
    "power": "to the power",
    "equal": "=",
    "not_equal": "\N{NOT EQUAL TO}",
    "less": "<",
    "less_equal": "\N{LESS-THAN OR EQUAL TO}",
    "greater": ">",
    "greater_equal": "\N{GREATER-THAN OR EQUAL TO}",
    "logical_and": "and",
    "logical_or": "or",
    "isin": "among",
}
_OF_FIRST = {
    "log": "log of {}",
    "log2": "base-2 log of {}",
    "log10": "base-10 log of {}",
    "log1p": "log of 1 + {}",
    "exp": "exponential of {}",
    "sqrt": "square root of {}",
    "abs": "absolute value of {}",
    "negative": "minus {}",
    "logical_not": "not {}",
    "center": "centred {}",
    **dict.fromkeys(("scale", "standardize"), "standardised {}"),
    **dict.fromkeys(("poly", "powers"), "a polynomial in {}"),
    **dict.fromkeys(("bs", "cubic", "cr", "cs", "cc"), "a spline in {}"),
}


def variable_words(variable: Variable) -> str:
    names = list(map(shared_name, variable.names[0], variable.names[-1]))
    function, tree = variable.label.partition("(")[0], variable.tree
    # Once learnt, these are arithmetic with the data's mean and spread.
    if (
        function in ("center", "scale", "standardize")
        and tree[:2] == ("call", "divide")
        and tree[2][1] == "subtract"
    ):
        tree = ("call", function, tree[2][2])
    return _words(tree, names)


def atom_words(atom: Atom) -> str:
    words = " and ".join(_words(tree, atom.names) for tree in atom.trees)
    forms = {"smooth": "a curve in {}", "strata": "strata of {}", "varying": f"{{}} ({CHANGING})"}
    return forms.get(atom.kind, "{}").format(words)


def _words(tree: Tree, names: Sequence[str], inner: bool = False) -> str:
    match tree:
        case ("column", slot):
            return str(names[slot])
        case ("constant", value):
            text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
            return (f"{value:.6g}" if isinstance(value, float) else text) if inner else "a constant"
        case ("call", "power", base, ("constant", 2)):
            words = f"{_words(base, names, True)} squared"
        case ("call", name, left, right) if name in _SIGNS:
            words = f"{_words(left, names, True)} {_SIGNS[name]} {_words(right, names, True)}"
        case ("call", name, first, *_) | ("learn", name, (first, *_), _) if name in _OF_FIRST:
            words = _OF_FIRST[name].format(_words(first, names, True))
        case _:
            words = f"a function of {' and '.join(names)}"
    return f"({words})" if inner else words
