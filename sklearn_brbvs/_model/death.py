"""The model of dying before an event: one more fit by the same engine, to other outcomes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from .._common import DEPENDENCE
from .._data.outcomes import Outcomes
from .._data.pairs import split_pairs
from .._design.formula import PARAMETERS, Formula, Parsed, Product, parse
from ..copulas._registry import get_family
from .inputs import Inputs
from .links import get_link
from .model import Model

DEATHS_PER_COEFFICIENT = 10
_SMOOTH_WIDTH = 3  # about what a penalty leaves of a smooth


def death_models(
    inputs: Inputs, outcomes: Outcomes, formulas: Sequence[Formula], further: Sequence[Parsed] = ()
) -> Iterator[tuple[Inputs, Sequence[Formula]]]:
    """The full model, then one without strata and changes over time, and then one without smooths as well.

    Death gets the terms of all three equations, since a term changes a risk even if it acts only on death. Members with
    a death each keep their own margin's terms, and share what their events share. Their deaths may depend on each other
    too, as twins' do. The Gaussian copula takes either sign and favours neither tail. `further` holds a selector's
    picks for death, by margin.
    """
    table, spec, single = inputs.table, inputs.specification, outcomes.margins.single
    everywhere = (
        [] if inputs.margins.single else parse(table, formulas[DEPENDENCE], PARAMETERS[DEPENDENCE], None)
    )
    stems = list(split_pairs(table)) if spec.shares and not single else []
    own = [parse(table, formulas[v], PARAMETERS[v], v, stems, wide=True) for v in inputs.margins]
    margins = [_union(chain(*own, everywhere))] if single else [_union(terms + everywhere) for terms in own]
    for margin, side in enumerate(further):
        read = {name for term in margins[margin].terms for atom in term for name in atom.names}
        margins[margin] = _union(
            [*margins[margin].terms, *(t for t in side.terms if read.isdisjoint(t[0].names))]
        )
    apart: dict[str, str | None] = {"shared": None, "treated": None}
    if single:
        yield _of_death(inputs, outcomes, "I", apart), margins
    else:
        copula = "I" if all(family.independent for family in spec.families) else "N"
        yield _of_death(inputs, outcomes, copula, {}), [*margins, formulas[DEPENDENCE]]
    sharing = apart | {"shared": "all" if not single and str(spec.shared) == "all" else None}
    for smooths in (True, False):
        plainer = [_union(p for term in side.terms for p in _plainer(term, smooths)) for side in margins]
        yield _of_death(inputs, outcomes, "I", sharing), [*plainer, "1"]


def _union(terms: Iterable[Product]) -> Parsed:
    return Parsed(tuple({frozenset(term): term for term in terms}.values()))


def _plainer(term: Product, smooths: bool) -> list[Product]:
    if len(term) > 1 or (smooths and term[0].kind == "smooth"):
        return [term]
    return [(atom,) for atom in term[0].straight]


def _of_death(inputs: Inputs, outcomes: Outcomes, copula: str, changes: dict[str, str | None]) -> Inputs:
    spec, settings = inputs.specification, {**inputs.specification.settings, **changes}
    return replace(inputs, every_outcome=outcomes).specifying(
        settings=settings,
        families=(get_family(copula),),
        links=((get_link("PH"),),) * 2,
        treated=None if settings["treated"] is None else spec.treated,
        two_stage=spec.two_stage and not outcomes.margins.single,
        covariance="robust" if spec.robust else spec.covariance,
    )


def bears_its_terms(model: Model) -> bool:
    """Whether the deaths are enough for the terms that are not shrunk, with a level and a slope for each stratum."""
    structure = model.structure
    width = sum(block.width if block.penalty is None else _SMOOTH_WIDTH for block in structure.terms.blocks)
    width += (
        _SMOOTH_WIDTH * len(structure.time_varying)
        + 2 * (max(structure.terms.n_strata) - 1)
        + structure.joint
    )
    counts = model.row_weights if model.clusters is None else model.row_weights.clip(max=1)
    return bool((model.outcomes.events @ counts).sum() >= DEATHS_PER_COEFFICIENT * width)
