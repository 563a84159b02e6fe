"""From three formulas and `shared` to each equation's terms, before any value is read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._common import DEPENDENCE, MARGIN1, MARGIN2, MARGINS, listing
from .._data.pairs import is_stem, pair_names, partner, stem_of
from .._data.table import Table
from .._messages import value_error
from .atoms import Atom
from .formula import PARAMETERS, Formula, Product, label, parse
from .transforms import slot_name


@dataclass(frozen=True)
class EquationPlan:
    terms: list[Product]
    strata: list[Atom]
    # Main effects that a smooth or the strata already hold.
    absorbed: list[Atom]
    time_varying: dict[Atom, int]  # the main effects that change with time, and the size of each one's basis


@dataclass(frozen=True)
class Plan:
    equations: list[EquationPlan]
    # Each shared term as margin 1 and as margin 2 read it, atom by atom.
    shared: list[tuple[Product, Product]]
    shared_baseline: bool
    treatment: Product | None = None  # the constant that is in the treated margin alone

    @property
    def inputs(self) -> list[str]:
        """The names of the columns that the formulas read."""
        products = [product for equation in self.equations for product in (*equation.terms, equation.strata)]
        return list(dict.fromkeys(name for product in products for atom in product for name in atom.names))


def make_plan(
    table: Table,
    formulas: Sequence[Formula],
    shared: str | Sequence[str] | None,
    treated: int | None = None,
    wide: bool = False,
) -> Plan:
    """With a `treated` margin, the margins share their baseline, and all their terms unless `shared` names some."""
    requests = _requests("all" if shared is None and treated is not None else shared)
    everything = requests is None
    baseline = requests is None or "baseline" in requests or treated is not None
    # Parsed as each margin would read it, a request holds a stem where the two readings differ.
    wanted = [_read_request(table, text) for text in requests or () if text != "baseline"]
    names: Iterable[str] = [
        name
        for first, second in wanted
        for one, other in zip(first, second, strict=True)
        for name in set(one.names) - set(other.names)
    ]
    if everything and table.has_names:
        names = table.names.tolist()
    split_stems = {stem for name in names if (stem := stem_of(table, name))}
    equations = [
        _equation(parse(table, formula, name, margin, () if margin is None else split_stems, wide), number)
        for number, (formula, name, margin) in enumerate(
            zip(formulas, PARAMETERS, (*MARGINS, None), strict=True)
        )
    ]
    if baseline:
        strata = _matching_strata(table, equations[MARGIN1], equations[MARGIN2])
        equations[MARGIN2] = replace(equations[MARGIN2], strata=strata)
    margins = [
        {frozenset(product): product for product in equation.terms} for equation in equations[:DEPENDENCE]
    ]
    pairs = _match_all(table, margins) if everything else _match(table, margins, wanted, baseline)
    if treated is None:
        return Plan(equations, pairs, baseline)
    (treatment,) = parse(table, "I(1)", "treated", treated)
    if any(treatment in equation.terms for equation in equations[:DEPENDENCE]):
        raise value_error(
            "<treated> adds the difference between the margins itself, so take I(1) out of the formulas."
        )
    equations[treated] = replace(equations[treated], terms=[treatment, *equations[treated].terms])
    return Plan(equations, pairs, baseline, treatment)


def _requests(shared: object) -> list[str] | None:
    """The labels to share, or None for all."""
    if shared is None or shared is False:
        return []
    if isinstance(shared, str):
        return None if shared == "all" else [shared]
    labels: list[Any] = list(shared) if isinstance(shared, Iterable) else [shared]
    if not all(isinstance(text, str) for text in labels):
        raise value_error(
            "<shared> must be None, 'all' or a list of terms and 'baseline', but it is {!r}.", shared
        )
    return labels


def _read_request(table: Table, text: str) -> tuple[Product, Product]:
    # A plain column's label is its name, which may be no valid formula.
    if text in table:
        return (Atom.of_column(text),), (Atom.of_column(text),)
    if text and is_stem(table, text):
        one, other = map(Atom.of_column, pair_names(text))
        return (one,), (other,)
    first, second = (parse(table, text, "shared", margin) for margin in MARGINS)
    if len(first) != 1 or len(second) != 1 or len(first[0]) != len(second[0]):
        raise value_error(
            "<shared> lists {!r}, which is not one term. List each by itself, or 'baseline'.", text
        )
    return _constant_part(first[0]), _constant_part(second[0])


def _equation(products: list[Product], number: int) -> EquationPlan:
    for product in products:
        special = [atom for atom in product if atom.kind in ("smooth", "strata", "varying")]
        if special and len(product) > 1:
            raise value_error(
                "<{}> has the term {!r}, but {} cannot be part of an interaction. Add it as a term of its own, "
                "and use the plain column here.",
                PARAMETERS[number],
                label(product),
                special[0].label(),
            )
    strata = [product[0] for product in products if product[0].kind == "strata"]
    if strata and number == DEPENDENCE:
        raise value_error(
            "<formula_dependence> has {}, but only the margins have baselines to stratify. "
            "Use the column as a factor instead.",
            strata[0].label(),
        )
    absorbed = [
        replace(atom, kind="value", template=atom.template[2:-1], option=None)
        for atom, *_ in products
        if atom.kind == "smooth"
    ]
    for atom in strata:
        for name in (atom.names[tree[1]] for tree in atom.trees if tree[0] == "column"):
            column = Atom.of_column(name)
            absorbed += [column, replace(column, kind="factor", template=f"C({slot_name(0)})")]
    gone = {(atom,) for atom in (*absorbed, *strata)}
    time_varying = {atom.main_effect: atom.option for atom, *_ in products if atom.kind == "varying"}
    if time_varying and number == DEPENDENCE:
        raise value_error("<formula_dependence> has tv(), but only a margin's effects can change with time.")
    if both := [atom.label() for atom in time_varying if atom in absorbed]:
        raise value_error(
            "<{}> has tv({}) beside s() or strata() of the same column. Keep one.",
            PARAMETERS[number],
            both[0],
        )
    terms = dict.fromkeys(_constant_part(product) for product in products if product not in gone)
    return EquationPlan(list(terms), strata, absorbed, time_varying)


def _constant_part(product: Product) -> Product:
    return tuple(atom.main_effect if atom.kind == "varying" else atom for atom in product)


def _mirror(table: Table, product: Iterable[Atom]) -> Product:
    """The term with each split column exchanged for the other margin's."""
    return tuple(replace(atom, names=tuple(partner(table, name) for name in atom.names)) for atom in product)


def _matching_strata(table: Table, first: EquationPlan, second: EquationPlan) -> list[Atom]:
    """Margin 2's strata in the order of margin 1's."""
    for candidate in (list(_mirror(table, first.strata)), first.strata):
        if set(candidate) == set(second.strata):
            return candidate
    shown = [listing(atom.label() for atom in equation.strata) or "none" for equation in (first, second)]
    raise ValueError(
        f"A shared baseline needs the same strata in both margins, but formula1 has {shown[0]} and "
        f"formula2 has {shown[1]}."
    )


_MarginTerms = list[dict[frozenset[Atom], Product]]


def _absent(product: Product, margin: int) -> ValueError:
    return value_error(
        "A shared term must be in both margins, but {!r} is not a term of <{}>. Add it there, or leave it out "
        "of <shared>. (Beside s(x) or strata(x), x is no term of its own.)",
        label(product),
        PARAMETERS[margin],
    )


def _pair(margins: _MarginTerms, first: Product, second: Product) -> tuple[Product, Product]:
    """The two readings, with the atoms in the order of formula1."""
    counterpart = dict(zip(first, second, strict=True))
    one, other = margins[MARGIN1][frozenset(first)], margins[MARGIN2][frozenset(second)]
    if one[0].kind == "smooth" and one[0].option != other[0].option:
        raise ValueError(f"The shared smooth {label(one)} needs the same k in formula1 and formula2.")
    return one, tuple(counterpart[atom] for atom in one)


def _match_all(table: Table, margins: _MarginTerms) -> list[tuple[Product, Product]]:
    pairs, left = [], dict(margins[MARGIN2])
    for product in margins[MARGIN1].values():
        mirrored = _mirror(table, product)
        found = next((other for other in (mirrored, product) if frozenset(other) in left), None)
        if found is None:
            raise _absent(mirrored, MARGIN2)
        pairs.append(_pair(margins, product, found))
        del left[frozenset(found)]
    for product in left.values():
        raise _absent(_mirror(table, product), MARGIN1)
    return pairs


def _match(
    table: Table, margins: _MarginTerms, wanted: list[tuple[Product, Product]], baseline: bool
) -> list[tuple[Product, Product]]:
    pairs: dict[tuple[Product, Product], None] = {}
    for first, second in wanted:
        if first[0].kind == "strata":
            if baseline:
                continue
            raise value_error("<shared> lists {}; strata are shared by listing 'baseline'.", label(first))
        readings = [(first, second)]
        if first == second:
            readings += [(first, _mirror(table, first)), (_mirror(table, first), first)]
        found = [
            (a, b)
            for a, b in readings
            if frozenset(a) in margins[MARGIN1] and frozenset(b) in margins[MARGIN2]
        ]
        if not found:
            in_first = frozenset(first) in margins[MARGIN1]
            raise _absent(second, MARGIN2) if in_first else _absent(first, MARGIN1)
        one, other = _pair(margins, *found[0])
        pairs[one, other] = None
    for margin in MARGINS:
        if len({frozenset(pair[margin]) for pair in pairs}) < len(pairs):
            raise value_error("<shared> lists a split column both by its stem and by its own name. Keep one.")
    place = {product: number for number, product in enumerate(margins[MARGIN1].values())}
    return sorted(pairs, key=lambda pair: place[pair[0]])
