"""The operands of a formula, such as ``age``, ``np.log(dose)`` or ``s(age)``, read without running them."""

import ast
import keyword
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .learned import LEARNERS, Tree
from .transforms import ELEMENTWISE, PYTHON_NAMES, slot_name

QUOTED = r"`(?:\\.|[^`\\])*`"
STRING = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_NAME = r"[^\W\d][\w.]*"
_WORDS = re.compile(rf"(?<![\w.])Q\(\s*({STRING})\s*\)|{STRING}|({QUOTED})|(?<![\w.])({_NAME})", re.DOTALL)
_SLOT = re.compile(r"_brbvs_column_(\d+)_")
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "mod",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.BitAnd: "logical_and",
    ast.BitOr: "logical_or",
    ast.Invert: "logical_not",
    ast.And: "logical_and",
    ast.Or: "logical_or",
    ast.Not: "logical_not",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.In: "isin",
}
_BARE_FUNCTIONS = ("abs", "exp", "exp2", "log", "log10", "log2", "round", "sqrt")
_SMOOTH_SIZE = 10
_VARYING_SIZE = 5
_MODULES = ("np", "pd", "contr")
_CONSTANTS = {"np.pi": np.pi, "np.e": np.e}

# ``resolve(name, required)`` gives the column that a name means.
Resolver = Callable[[str, bool], str | None]


def quote(name: str) -> str:
    """A column's name as formula text that means that column and is never evaluated."""
    reserved = keyword.iskeyword(name) or name in _MODULES or _SLOT.search(name)
    if re.fullmatch(r"[^\W\d]\w*", name) and not reserved:
        return str(name)
    return "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"


def unquote(text: str) -> str:
    return re.sub(r"\\([`\\])", r"\1", text[1:-1])


@dataclass(frozen=True)
class Atom:
    """One operand. Its trees and its `template` refer to columns by their slot in `names`."""

    kind: str  # "value", "factor" for C(), "smooth", "strata" or "varying" for tv()
    trees: tuple[Tree, ...]
    names: tuple[str, ...]
    template: str
    # For C(), the source of the call with its options; for s() and tv(), the size of the basis.
    option: Any = field(default=None, compare=False)

    @classmethod
    def of_column(cls, name: str) -> "Atom":
        return cls("value", (("column", 0),), (name,), slot_name(0))

    @classmethod
    def smooth_of(cls, name: str) -> "Atom":
        return cls("smooth", (("column", 0),), (name,), f"s({slot_name(0)})", _SMOOTH_SIZE)

    @property
    def main_effect(self) -> "Atom":
        """What stands inside ``tv()``."""
        inner = self.template.removeprefix("tv(").removesuffix(")")
        is_factor = ast.unparse(_called(inner)) == "C"
        return Atom(
            "factor" if is_factor else "value", self.trees, self.names, inner, inner if is_factor else None
        )

    @property
    def straight(self) -> list["Atom"]:
        """What stands inside ``s()`` or ``tv()``, or a factor for each variable in ``strata()``."""
        if self.kind in ("value", "factor"):
            return [self]
        if self.kind == "varying":
            return [self.main_effect]
        call = ast.parse(self.template, mode="eval").body
        assert isinstance(call, ast.Call)
        if self.kind == "smooth":
            return [Atom("value", self.trees, self.names, ast.unparse(call.args[0]))]
        factors = zip(self.trees, (f"C({ast.unparse(inner)})" for inner in call.args), strict=True)
        return [Atom("factor", (tree,), self.names, source, source) for tree, source in factors]

    def label(self, names: Sequence[str] | None = None) -> str:
        """The operand as formulaic writes it."""
        shown = names or self.names
        if self.template == slot_name(0):
            return "`Intercept`" if shown[0] == "Intercept" else shown[0]
        return _SLOT.sub(lambda match: quote(shown[int(match[1])]), self.template)


def _called(source: str) -> ast.expr:
    node = ast.parse(source, mode="eval").body
    return node.func if isinstance(node, ast.Call) else node


def _hide_columns(text: str, resolve: Resolver) -> tuple[str, tuple[str, ...]]:
    """Put a slot in the place of each column's name, so that no name is ever read as code."""
    slots: dict[str, int] = {}

    def slot(name: str | None) -> str:
        assert name is not None
        return f" {slot_name(slots.setdefault(name, len(slots)))} "

    def substitute(match: re.Match[str]) -> str:
        patsy, quoted, word = match.groups()
        if patsy or quoted:
            return slot(resolve(ast.literal_eval(patsy) if patsy else unquote(quoted), True))
        after = text[match.end() :].lstrip()
        if not word or keyword.iskeyword(word) or re.match(r"=(?!=)", after):
            return match[0]
        # A dotted word may be a column (Sev.Score), a column's method (x.clip) or a function (np.log).
        parts = word.split(".")
        for length in range(len(parts) - after.startswith("("), 0, -1):
            head = ".".join(parts[:length])
            if (head == word or head not in _MODULES) and (name := resolve(head, False)):
                return slot(name) + word[len(head) :]
        return word

    return _WORDS.sub(substitute, text).strip(), tuple(slots)


def read_atom(text: str, resolve: Resolver) -> Atom:
    """Read Python text."""
    if _SLOT.search(re.sub(QUOTED, "", text)):
        raise ValueError(f"put the names in {text!r} in backticks")
    source, names = _hide_columns(text, resolve)
    try:
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(f"({source})", mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"{text!r} is not a valid expression; put unusual names in backticks") from error
    _refuse_doubtful_precedence(f"({source})", node)
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "tv":
        size = _basis_size(text, node, 2, _VARYING_SIZE)
        if not names or (effect := _atom(text, node.args[0], names, resolve)).kind not in ("value", "factor"):
            raise ValueError(f"{text!r} needs a column or a factor as its first argument")
        return Atom("varying", effect.trees, names, f"tv({effect.template})", size)
    return _atom(text, node, names, resolve)


def _basis_size(text: str, node: ast.Call, least: int, default: int) -> int:
    options, name = (
        {option.arg: getattr(option.value, "value", None) for option in node.keywords},
        ast.unparse(node.func),
    )
    size = options.pop("k", default)
    if len(node.args) != 1 or options or type(size) is not int or not least <= size <= 200:
        raise ValueError(
            f"{text!r} must read {name}(name) or {name}(name, k={default}), with k from {least} to 200"
        )
    return size


def _atom(text: str, node: ast.expr, names: tuple[str, ...], resolve: Resolver) -> Atom:
    template = ast.unparse(node)
    function = ast.unparse(node.func) if isinstance(node, ast.Call) else None
    if not isinstance(node, ast.Call) or function not in ("C", "s", "strata"):
        return Atom("value", (_tree(node, resolve),), names, template)
    if not node.args or not names:
        raise ValueError(f"{text!r} needs a column as its first argument")
    if function == "C":
        return Atom("factor", (_tree(node.args[0], resolve),), names, template, template)
    if function == "strata":
        if node.keywords:
            raise ValueError(f"{text!r} takes columns and no options")
        return Atom("strata", tuple(_tree(argument, resolve) for argument in node.args), names, template)
    size = _basis_size(text, node, 3, _SMOOTH_SIZE)
    return Atom("smooth", (_tree(node.args[0], resolve),), names, f"s({ast.unparse(node.args[0])})", size)


def _refuse_doubtful_precedence(source: str, node: ast.expr) -> None:
    """In ``z & x > 0`` R compares first and Python last, so neither reading is safe."""
    for comparison in (item for item in ast.walk(node) if isinstance(item, ast.Compare)):
        text = ast.get_source_segment(source, comparison) or ""
        outside = re.sub(STRING, "", text)
        while (shorter := re.sub(r"\([^()]*\)|\[[^][]*\]", "", outside)) != outside:
            outside = shorter
        if re.search("[&|~]", outside):
            raise ValueError(
                "R and Python apply &, | and ~ in different orders beside a comparison, so put brackets around "
                "each comparison, as in I(z & (x > 0)) or I((u == 1) & (v == 2))"
            )


def _literal(node: ast.expr) -> Any:
    """The value of a number, a string or nested lists of them."""
    if isinstance(node, ast.List | ast.Tuple):
        return tuple(_literal(item) for item in node.elts)
    value = ast.literal_eval(node)
    if value is not None and not isinstance(value, str | int | float):
        raise ValueError("not plain data")
    return value


def _tree(node: ast.expr, resolve: Resolver) -> Tree:
    def call(name: str, *arguments: ast.expr) -> Tree:
        return ("call", name, *(_tree(argument, resolve) for argument in arguments))

    try:
        return ("constant", _literal(node))
    except (ValueError, TypeError):
        pass
    match node:
        case ast.Name(id=name) if slot := _SLOT.fullmatch(name):
            return ("column", int(slot[1]))
        case ast.Attribute() if ast.unparse(node) in _CONSTANTS:
            return ("constant", _CONSTANTS[ast.unparse(node)])
        case ast.BinOp(op=ast.BitXor()):
            raise ValueError("inside a function, write a power as x**2 and not as x^2")
        case ast.BinOp(left, op, right) | ast.BoolOp(op, [left, right]) if type(op) in _OPERATORS:
            return call(_OPERATORS[type(op)], left, right)
        case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
            return call(_OPERATORS[type(comparison)], left, right)
        case ast.UnaryOp(unary, operand):
            return call(_OPERATORS[type(unary)], operand)
        case ast.Call(function, arguments, keywords):
            name = ast.unparse(function)
            if name == "I" and len(arguments) == 1 and not keywords:
                return _tree(arguments[0], resolve)
            if name in LEARNERS and arguments:
                options = tuple((option.arg, _tree(option.value, resolve)) for option in keywords)
                return ("learn", name, tuple(_tree(argument, resolve) for argument in arguments), options)
            short = name.removeprefix("np.")
            known = short in ELEMENTWISE and (name != short or name in _BARE_FUNCTIONS)
            if known and not keywords and len(arguments) in ELEMENTWISE[short][1]:
                return call(short, *arguments)
    _check_names(node, resolve)
    return ("python", ast.unparse(node))


def _check_names(node: ast.expr, resolve: Resolver) -> None:
    inside = list(ast.walk(node))
    names = [item for item in inside if isinstance(item, ast.Name)]
    bound = {item.arg for item in inside if isinstance(item, ast.arg)}
    bound |= {item.id for item in names if isinstance(item.ctx, ast.Store)}
    called = [item.func for item in inside if isinstance(item, ast.Call)]
    for item in names:
        if item.id in bound or item.id in PYTHON_NAMES or _SLOT.fullmatch(item.id):
            continue
        if item.id in ("C", "s", "strata", "tv", *LEARNERS) and item in called:
            raise ValueError(f"{item.id}() cannot be used inside this expression")
        if item in called:
            raise ValueError(f"{item.id}() is not a known function; NumPy's are written as np.log(x)")
        resolve(item.id, True)
