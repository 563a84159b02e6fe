"""Formula text to terms, in formulaic's grammar.

The operators are worked out here because formulaic's parser lists all n**k products of a power. It cannot finish a
small model such as eight terms to the power of 8, nor stop ``.**3`` before it has taken the memory.
"""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import NoReturn

from .._common import MARGIN1, MARGIN2
from .._data.pairs import is_stem, pair_names
from .._data.table import Table
from .._messages import message_of, value_error
from .atoms import QUOTED, STRING, Atom, read_atom, unquote
from .limits import IN_FORMULA, MAX_COEFFICIENTS, check_coefficients

# A term is a product of atoms. It keeps their order for its label, but is identified without it.
Product = tuple[Atom, ...]
TermSet = dict[frozenset[Atom], Product]

PARAMETERS = ("formula1", "formula2", "formula_dependence")

_MAX_TERMS = 5 * MAX_COEFFICIENTS
_TOKEN = re.compile(rf"{QUOTED}|[\w.]+|\*\*|%in%|\S", re.DOTALL)
_NESTED = re.compile(rf"{QUOTED}|{STRING}|[][(){{}}]", re.DOTALL)
_TRAILER = re.compile(r"(\.\w+)*[(\[]")
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 2, ":": 3, "**": 4, "^": 4}
_INTERCEPT: TermSet = {frozenset(): ()}


@dataclass(frozen=True)
class Parsed:
    """A right-hand side given as its terms."""

    terms: tuple[Product, ...]


Formula = str | Parsed


def _closing(text: str, start: int) -> int:
    """The position after the bracket that closes the one at `start`."""
    depth = 0
    for match in _NESTED.finditer(text, start):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if depth == 0:
            return match.end()
    raise ValueError("a bracket is never closed")


def _terms(products: Iterable[Product]) -> TermSet:
    terms: TermSet = {}
    for product in products:
        terms.setdefault(frozenset(product), tuple(dict.fromkeys(product)))
        if len(terms) > _MAX_TERMS:
            check_coefficients(_MAX_TERMS, IN_FORMULA, "over ")
    return terms


def _interact(left: TermSet, right: TermSet) -> TermSet:
    return _terms(first + second for first in left.values() for second in right.values())


def _add(left: TermSet, right: TermSet) -> TermSet:
    return left | {key: product for key, product in right.items() if key not in left}


def _nest(parents: TermSet, nested: TermSet) -> TermSet:
    common = _terms([tuple(atom for product in parents.values() for atom in product)])
    return _add(parents, _interact(common, nested))


_OPERATIONS: dict[str, Callable[[TermSet, TermSet], TermSet]] = {
    "+": _add,
    "-": lambda left, right: {key: product for key, product in left.items() if key not in right},
    ":": _interact,
    "*": lambda left, right: _add(_add(left, right), _interact(left, right)),
    "/": _nest,
    "%in%": lambda left, right: _nest(right, left),
}


class _Parser:
    def __init__(self, table: Table, margin: int | None, split_stems: Collection[str], wide: bool) -> None:
        self.table, self.margin, self.split_stems, self.wide = table, margin, set(split_stems), wide
        self.tokens: list[str | Atom] = []

    def resolve(self, name: str, required: bool) -> str | None:
        if name in self.table:
            return name
        if is_stem(self.table, name):
            pair = pair_names(name)
            if self.margin is None:
                raise ValueError(f"{name!r} differs by margin; name {pair[0]!r} or {pair[1]!r}")
            self.split_stems.add(name)
            return pair[self.margin]
        if required:
            unusual = " Names with spaces or symbols go in backticks." if self.table.has_names else ""
            raise ValueError(f"{name!r} " + self.table.absent(name, unusual))
        return None

    def tokenize(self, text: str) -> None:
        position = 0
        while match := _TOKEN.search(text, position):
            word, position = match[0], match.end()
            token: str | Atom = word
            if word == "{":
                position = _closing(text, match.start())
                token = read_atom(text[match.end() : position - 1], self.resolve)
            elif word != "." and re.match(r"[\w.]|`.", word, re.DOTALL):
                while trailer := _TRAILER.match(text, position):
                    position = _closing(text, trailer.end() - 1)
                if position > match.end():
                    token = read_atom(text[match.start() : position], self.resolve)
                elif not re.fullmatch(r"[0-9.]+", word):
                    token = Atom.of_column(str(self.resolve(unquote(word) if word[0] == "`" else word, True)))
            self.tokens.append(token)
        sizes: dict[Atom, int] = {}
        for atom in self.tokens:
            if isinstance(atom, Atom) and sizes.setdefault(atom, atom.option) != atom.option:
                raise ValueError(f"{atom.label()} appears twice, with different k")
        self.tokens = [*self.tokens, "end"][::-1]

    def expression(self, floor: int = 1, start: TermSet | None = None) -> TermSet:
        """Operands joined by operators that bind at least as tightly as `floor`."""
        if start is not None and self.tokens[-1] not in ("+", "-"):
            self.tokens.append("+")
        left = self.operand() if start is None else start
        while isinstance(operator := self.tokens[-1], str) and _PRECEDENCE.get(operator, 0) >= floor:
            self.tokens.pop()
            while operator in ("+", "-") and self.tokens[-1] in ("+", "-"):
                operator = "+" if self.tokens.pop() == operator else "-"
            if operator in ("**", "^"):
                left = self.power(left)
            else:
                left = _OPERATIONS[operator](left, self.expression(_PRECEDENCE[operator] + 1))
        return left

    def power(self, base: TermSet) -> TermSet:
        exponent = self.tokens.pop()
        if not isinstance(exponent, str) or not exponent.isdecimal() or int(exponent) < 1:
            raise ValueError("the power after ** must be a positive whole number")
        if len(base) == 1 and int(exponent) > 1:
            raise ValueError("** crosses terms, and leaves a single one as it is; for a square write I(x**2)")
        result = base
        for _ in range(min(int(exponent), len(base)) - 1):
            result = _interact(result, base)
        return result

    def operand(self) -> TermSet:
        token = self.tokens.pop()
        if isinstance(token, Atom):
            return _terms([(token,)])
        if token == "(":
            inner = self.expression(start={})
            if (closing := self.tokens.pop()) != ")":
                _unexpected(closing)
            return inner
        if token == ".":
            if self.table.n_columns > _MAX_TERMS and not self.wide:
                check_coefficients(self.table.n_columns, IN_FORMULA, "at least ")
            others = {
                pair_names(stem)[MARGIN1 if self.margin == MARGIN2 else MARGIN2] for stem in self.split_stems
            }
            products = ((Atom.of_column(name),) for name in self.table.names if name not in others)
            return {frozenset(product): product for product in products}
        if token == "1":
            return _INTERCEPT
        _unexpected(token)


def _unexpected(token: str | Atom) -> NoReturn:
    if isinstance(token, Atom):
        raise ValueError(f"an operator such as + is missing before {token.label()!r}")
    if token == "0":
        raise ValueError("every equation has an intercept, which '0' and '-1' cannot remove")
    if token == "~":
        raise ValueError("give only the right-hand side, without '~'")
    if token == "end":
        raise ValueError("it ends too early")
    raise ValueError(f"{token!r} is out of place; unusual names go in backticks, and arithmetic inside I()")


def parse(
    table: Table,
    formula: Formula,
    what: str,
    margin: int | None,
    split_stems: Collection[str] = (),
    wide: bool = False,
) -> list[Product]:
    """A formula's terms, main effects first, without the intercept.

    In `margin` 0 or 1 the stem of a split column means that margin's column, and "." leaves out
    the other margin's column for such stems and for those in `split_stems`. Only if it may be `wide` can it stand for
    any number of columns.
    """
    if isinstance(formula, Parsed):
        return sorted(formula.terms, key=len)
    if not isinstance(formula, str):
        raise value_error("<{}> must be a string such as 'age + sex', but it is {!r}.", what, formula)
    parser = _Parser(table, margin, split_stems, wide)
    try:
        parser.tokenize(formula.strip().removeprefix("~").strip() or "1")
        terms = parser.expression(start=_INTERCEPT)
        if parser.tokens != ["end"]:
            _unexpected(parser.tokens[-1])
        if frozenset() not in terms:
            _unexpected("0")
    except (ValueError, RecursionError) as error:
        shown = formula if len(formula) <= 80 else formula[:77] + "..."
        ending = "" if str(error).endswith((".", "?")) else "."
        raise value_error("In <{}={!r}>: {}{}", what, shown, message_of(error), ending) from None
    return sorted((product for product in terms.values() if product), key=len)


def label(product: Product) -> str:
    return ":".join(atom.label() for atom in product)
