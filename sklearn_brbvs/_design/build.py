"""Building a design from formulas and a table."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._common import DEPENDENCE, EQUATIONS, MARGIN1, MARGIN2, MARGINS, Array
from .._data.levels import check_level_count
from .._data.table import Table
from .atoms import Atom
from .coding import Operand, Scope, common_levels, fit_variable, scopes, shown_names
from .columns import center_and_scale, independent_columns
from .design import Design, Term, TimeVaryingTerm
from .formula import Formula, Product, label
from .limits import IN_DESIGN, check_coefficients, check_rows_per_level, check_shrinkable
from .plan import Plan, make_plan
from .recipe import Piece, Reader, Recipe, Strata, distinct_rows
from .shrunk import PlainTerms, is_shrunk, take_plain_terms
from .smooth import fit_spline


@dataclass(eq=False)
class _Draft:
    """A term on its way. `readings` has its atoms for each of the `equations` that it enters."""

    equations: tuple[int, ...]
    readings: tuple[Product, ...]
    label: str = ""
    columns: list[str] = field(default_factory=list)
    products: list[tuple[Piece, ...]] = field(default_factory=list)
    penalty: Array | None = None
    shrunk: bool = False
    center: Array = field(init=False)
    scale: Array = field(init=False)
    keep: Array = field(init=False)

    @property
    def equation_name(self) -> str:
        return "shared" if self.equations == MARGINS else EQUATIONS[self.equations[0]]

    @property
    def n_unpenalised(self) -> int:
        return len(self.columns) if self.penalty is None else 1


def build_design(
    table: Table,
    formulas: Sequence[Formula],
    *,
    weights: Array | None = None,
    rows: Array | None = None,
    shared: str | Sequence[str] | None = None,
    treatment: tuple[int, str] | None = None,
    unshrunk: Collection[str] | None = None,
) -> Design:
    """Fit the formulas of margin 1, margin 2 and the dependence to `rows` of a table.

    `weights` are positive frequencies, one for each of those rows. `shared` lists the terms, and "baseline",
    that are common to both margins, or is "all". A `treatment` is a margin that differs by a constant, and that
    constant's name. If `unshrunk` is given, the margins' straight terms that read any other column are shrunk.
    """
    plan = make_plan(table, formulas, shared, treatment and treatment[0], unshrunk is not None)
    table.require(table.positions(plan.inputs, "formula"))
    builder, plain = _Builder(table, rows, weights), PlainTerms([], [])
    if unshrunk is not None:
        plan, plain = take_plain_terms(plan, builder.reader, builder.weights, unshrunk)
    drafts, layout = _lay_out(plan)
    for draft in drafts if unshrunk is not None else ():
        draft.shrunk = is_shrunk(plan, draft.equations, draft.readings, unshrunk or ())
    check_coefficients(sum(not draft.shrunk for draft in drafts), IN_DESIGN, "at least ")
    builder.code(plan, layout)
    for draft in drafts:
        if treatment and draft.readings == (plan.treatment,) and draft.equations == treatment[:1]:
            draft.label, draft.columns = treatment[1], [treatment[1]]
    strata = builder.strata(plan)
    codes = [strata[margin].codes(builder.reader, margin) for margin in MARGINS]
    groups: dict[tuple[int, ...], Array]
    if plan.shared or plan.shared_baseline:
        offset = 0 if plan.shared_baseline else len(strata[MARGIN1].cells)
        groups = {MARGINS: np.concatenate([codes[MARGIN1], codes[MARGIN2] + offset])}
    else:
        groups = {(margin,): codes[margin] for margin in MARGINS}
    for equations, group in [*groups.items(), ((DEPENDENCE,), np.zeros_like(codes[MARGIN1]))]:
        members = [draft for draft in drafts if draft.equations[0] in equations]
        builder.standardise(members, equations, group, plan.shared_baseline)
    design = _finish(drafts, layout, strata, plan)
    return replace(design, shrunk=(*design.shrunk, *plain.terms), dropped=(*design.dropped, *plain.constant))


def _lay_out(plan: Plan) -> tuple[list[_Draft], list[list[_Draft]]]:
    """Every term once, and the terms of each equation in formula order."""
    drafts = [_Draft(MARGINS, pair) for pair in plan.shared]
    common = {(margin, frozenset(draft.readings[margin])): draft for draft in drafts for margin in MARGINS}
    layout = [
        [
            common.get((equation, frozenset(product))) or _Draft((equation,), (product,))
            for product in formula.terms
        ]
        for equation, formula in enumerate(plan.equations)
    ]
    return drafts + [draft for terms in layout for draft in terms if draft.equations != MARGINS], layout


class _Builder:
    def __init__(self, table: Table, rows: Array | None, weights: Array | None) -> None:
        self.reader = Reader(table, rows)
        self.weights = np.ones(self.reader.n_rows) if weights is None else weights
        self._operands: dict[tuple[Atom, ...], Operand] = {}

    def operands(self, draft: _Draft, equation: int) -> dict[Atom, Operand]:
        """The term's fitted operands, under the atoms that this equation knows them by."""
        found = {}
        for readings in zip(*draft.readings, strict=True):
            if readings not in self._operands:
                self._operands[readings] = Operand.fit(readings, self.reader, self.weights)
                operand = self._operands[readings]
                check_rows_per_level(operand.variable.label, len(operand.levels or ()), self.weights)
            found[readings[draft.equations.index(equation)]] = self._operands[readings]
        return found

    def code(self, plan: Plan, layout: list[list[_Draft]]) -> None:
        """Choose each term's columns, and count them, before any is computed."""
        chosen: dict[_Draft, set[frozenset[tuple[int, bool]]]] = {}
        counts = [0, 0]  # of the columns that are not shrunk, and of those that are
        for equation, drafts in enumerate(layout):
            spanned = {frozenset[Atom](), *(frozenset([atom]) for atom in plan.equations[equation].absorbed)}
            for draft in drafts:
                operands = self.operands(draft, equation)
                factors = {atom for atom, operand in operands.items() if operand.levels is not None}
                ways = scopes(list(operands), factors, spanned)
                coding = {frozenset((id(operands[atom]), reduced) for atom, reduced in way) for way in ways}
                if draft not in chosen:
                    chosen[draft] = coding
                    self._fill(draft, operands, ways, counts[draft.shrunk])
                    counts[draft.shrunk] += len(draft.columns)
                elif chosen[draft] != coding:
                    raise ValueError(
                        f"The shared term {label(draft.readings[0])!r} would be coded differently in the "
                        "two margins. Give formula1 and formula2 the same lower-order terms of it."
                    )
        check_coefficients(counts[False], IN_DESIGN)

    def _fill(self, draft: _Draft, operands: dict[Atom, Operand], ways: list[Scope], count: int) -> None:
        draft.label = ":".join(operand.variable.label for operand in operands.values())
        atom, operand = next(iter(operands.items()))
        if atom.kind == "smooth":
            check_coefficients(count + 1, IN_DESIGN, "at least ")
            x = np.concatenate(
                [operand.variable.numbers(self.reader, equation)[:, 0] for equation in draft.equations]
            )
            # With under three distinct values, a smooth is a linear term.
            if smooth := fit_spline(x, np.tile(self.weights, len(draft.equations)), atom.option):
                spline, draft.penalty = smooth
                draft.products = [(Piece(operand.variable, spline=spline),)]
                draft.columns = [f"{draft.label}[{k + 1}]" for k in range(len(draft.penalty))]
                return
        for way in ways:
            pieces, names = zip(*(operands[atom].piece(reduced) for atom, reduced in way), strict=True)
            total = count + len(draft.columns) + math.prod(map(len, names))
            if draft.shrunk:
                check_shrinkable(self.reader.n_rows, total // 2, 1)
            else:
                check_coefficients(total, IN_DESIGN, "at least ")
            if all(names):
                draft.products.append(pieces)
                draft.columns += [":".join(parts[::-1]) for parts in itertools.product(*names[::-1])]

    def strata(self, plan: Plan) -> tuple[Strata, Strata]:
        first, second = plan.equations[MARGIN1].strata, plan.equations[MARGIN2].strata
        if plan.shared_baseline:
            common = self._strata([first, second])
            return common, common
        return self._strata([first]), self._strata([second])

    def _strata(self, atoms: list[list[Atom]]) -> Strata:
        variables = tuple(
            fit_variable(readings, tree, _stratum_label(readings, number), self.reader, self.weights)
            for readings in zip(*atoms, strict=True)
            for number, tree in enumerate(readings[0].trees)
        )
        if not variables:
            return Strata()
        margins = range(len(atoms))
        levels = [
            common_levels([v.evaluate(self.reader, margin)[0] for margin in margins], v.label)
            for v in variables
        ]
        strata = Strata(variables, tuple(levels))
        cells, _ = distinct_rows(np.vstack([strata.level_codes(self.reader, margin) for margin in margins]))
        check_level_count(len(cells), f"strata({', '.join(variable.label for variable in variables)})")
        return replace(strata, cells=cells)

    def standardise(
        self, drafts: list[_Draft], equations: Sequence[int], groups: Array, common: bool
    ) -> None:
        """Centre and scale the terms of the stacked equations `equations`, and mark the columns to keep."""
        n_rows = self.reader.n_rows
        for draft in (draft for draft in drafts if draft.shrunk):
            self._standardised(draft, centred=True)
            draft.keep = draft.scale > 0
        # A smooth is kept or dropped whole, by its straight line, which goes before the linear terms.
        drafts = sorted(
            (draft for draft in drafts if not draft.shrunk), key=lambda draft: draft.penalty is None
        )
        starts = np.cumsum([0, *(draft.n_unpenalised for draft in drafts)])
        matrix = np.zeros((n_rows * len(equations), starts[-1]), order="F")
        for draft, start in zip(drafts, starts[:-1], strict=True):
            # A common baseline has one intercept, which cannot make up for centring in one margin alone.
            centred = not common or draft.equation_name in ("shared", "dependence")
            for equation, block in zip(draft.equations, self._standardised(draft, centred), strict=False):
                top = equations.index(equation) * n_rows
                matrix[top : top + n_rows, start : start + block.shape[1]] = block
        keep = independent_columns(matrix, np.tile(self.weights, len(equations)), groups)
        for draft, start, stop in zip(drafts, starts[:-1], starts[1:], strict=True):
            draft.keep = np.broadcast_to(keep[start:stop], len(draft.columns))

    def _standardised(self, draft: _Draft, centred: bool) -> list[Array]:
        """Set the term's centre and scale, and give its unpenalised columns for each equation."""
        draft.center, draft.scale = np.zeros(len(draft.columns)), np.ones(len(draft.columns))
        if not draft.columns:
            return []
        recipe = Recipe(tuple(draft.products), tuple(range(draft.n_unpenalised)))
        with np.errstate(all="ignore"):
            blocks = [recipe.columns(self.reader, equation) for equation in draft.equations]
            for block in blocks:
                self.reader.refuse_nonfinite(block, draft.label)
            if draft.penalty is not None:
                return blocks
            draft.center, draft.scale = center_and_scale(blocks, self.weights, centred)
            return [
                (block - draft.center) / np.where(draft.scale > 0, draft.scale, np.inf) for block in blocks
            ]


def _stratum_label(readings: Sequence[Atom], number: int) -> str:
    atom, names = readings[0], shown_names(readings)
    tree = atom.trees[number]
    if tree[0] == "column":
        return names[tree[1]]
    inner = atom.label(names).removeprefix("strata(").removesuffix(")")
    return inner if len(atom.trees) == 1 else f"({inner})[{number}]"


def _finish(
    drafts: list[_Draft], layout: list[list[_Draft]], strata: tuple[Strata, Strata], plan: Plan
) -> Design:
    terms: dict[_Draft, Term] = {}
    dropped = []
    for draft in drafts:
        keep = np.flatnonzero(draft.keep)
        if len(keep) == 0 and (draft.penalty is not None or not draft.columns):
            dropped.append((draft.equation_name, draft.label))
        else:
            dropped += [(draft.equation_name, draft.columns[k]) for k in np.flatnonzero(~draft.keep)]
        if len(keep):
            columns = tuple(draft.columns[k] for k in keep)
            recipe = Recipe(tuple(draft.products), tuple(keep.tolist()))
            center, scale = draft.center[keep], draft.scale[keep]
            terms[draft] = Term(
                draft.equation_name, draft.label, columns, center, scale, draft.penalty, recipe
            )
    shrunk = tuple(terms.pop(draft) for draft in list(terms) if draft.shrunk)
    number = {draft: position for position, draft in enumerate(terms)}
    places = tuple(tuple(number[draft] for draft in members if draft in number) for members in layout)
    time_varying = tuple(change for draft in terms for change in _changes(draft, number[draft], plan))
    return Design(
        tuple(terms.values()), places, strata, plan.shared_baseline, tuple(dropped), time_varying, shrunk
    )


def _changes(draft: _Draft, number: int, plan: Plan) -> list[TimeVaryingTerm]:
    """A shared term that changes with time in both margins changes alike in both."""
    sizes = {
        equation: size
        for equation, (atom, *others) in zip(draft.equations, draft.readings, strict=True)
        if not others and (size := plan.equations[equation].time_varying.get(atom))
    }
    if len(set(sizes.values())) > 1:
        raise ValueError(f"The shared tv({draft.label}) needs the same k in formula1 and formula2.")
    return [TimeVaryingTerm(number, tuple(sizes), max(sizes.values()))] if sizes else []
