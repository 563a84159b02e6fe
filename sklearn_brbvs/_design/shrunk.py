"""Which terms are shrunk. Numeric columns are taken in bulk, since there may be tens of thousands."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

from .._common import DEPENDENCE, EQUATIONS, MARGINS, Array
from .._data.pairs import stem_of
from .atoms import Atom
from .columns import center_and_scale
from .design import Term
from .formula import Product
from .plan import Plan
from .recipe import PlainColumns, Reader


class PlainTerms(NamedTuple):
    terms: list[Term]
    constant: list[tuple[str, str]]  # the columns that were left out, after their equations


def is_shrunk(
    plan: Plan, equations: Sequence[int], readings: Sequence[Product], unshrunk: Collection[str]
) -> bool:
    """Of a term in these `equations`, as each of them reads it."""
    straight = all(
        equation != DEPENDENCE
        and product[0].kind != "smooth"
        and (len(product) > 1 or product[0] not in plan.equations[equation].time_varying)
        for equation, product in zip(equations, readings, strict=True)
    )
    # Of a shared pair of columns, either may be named.
    return straight and all(
        any(set(atom.names).difference(unshrunk) for atom in product) for product in readings
    )


def take_plain_terms(
    plan: Plan, reader: Reader, weights: Array, unshrunk: Collection[str]
) -> tuple[Plan, PlainTerms]:
    """The plan without the numeric columns that are shrunk, and a term of those for each equation."""
    table, found, taken = reader.table, PlainTerms([], []), [set[Product](), set[Product]()]
    template = Atom.of_column("").template

    def is_plain(product: Product) -> bool:
        return (
            len(product) == 1
            and product[0].template == template
            and table.find(product[0].names[0]) not in table.levels
        )

    groups: dict[tuple[int, ...], Sequence[tuple[Product, ...]]] = {MARGINS: plan.shared}
    for margin in MARGINS:
        common = {pair[margin] for pair in plan.shared}
        groups[margin,] = [(product,) for product in plan.equations[margin].terms if product not in common]
    scaled = {}
    for equations, terms in groups.items():
        terms = [r for r in terms if all(map(is_plain, r)) and is_shrunk(plan, equations, r, unshrunk)]
        if not terms:
            continue
        for equation, products in zip(equations, zip(*terms, strict=True), strict=True):
            taken[equation].update(products)
        names = tuple(
            tuple(product[0].names[0] for product in products) for products in zip(*terms, strict=True)
        )
        if names not in scaled:
            blocks = [PlainColumns((), (), names).columns(reader, equation) for equation in equations]
            scaled[names] = center_and_scale(blocks, weights, centred=True)
        (center, scale), name = scaled[names], "shared" if equations == MARGINS else EQUATIONS[equations[0]]
        labels = [a if a == b else stem_of(table, a) or a for a, b in zip(names[0], names[-1], strict=True)]
        found.constant.extend((name, label) for label in compress(labels, scale == 0))
        if (varies := scale > 0).any():
            recipe = PlainColumns((), (), tuple(tuple(compress(some, varies)) for some in names))
            columns = tuple(compress(labels, varies))
            found.terms.append(
                Term(name, "the shrunk columns", columns, center[varies], scale[varies], None, recipe)
            )
    margins = [
        # They still count as main effects when an interaction is coded.
        replace(e, terms=[p for p in e.terms if p not in gone], absorbed=[*e.absorbed, *(p[0] for p in gone)])
        for e, gone in zip(plan.equations, taken, strict=False)
    ]
    shared = [pair for pair in plan.shared if pair[0] not in taken[0]]
    return replace(plan, equations=[*margins, plan.equations[DEPENDENCE]], shared=shared), found
