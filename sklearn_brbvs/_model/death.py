"""The model of dying before an event: one more fit by the same engine, to other outcomes."""

from collections.abc import Sequence
from dataclasses import replace

from .._common import DEPENDENCE, MARGINS
from .._data.outcomes import Outcomes
from .._data.pairs import split_pairs
from .._design.atoms import Atom
from .._design.design import Design
from .._design.formula import PARAMETERS, Formula, Parsed, Product, parse
from ..copulas._registry import get_family
from .inputs import Inputs
from .links import get_link
from .model import Model

_DEATHS_PER_COEFFICIENT = 10
_SMOOTH_WIDTH = 3  # about what a penalty leaves of a smooth


def full_death_model(
    inputs: Inputs, outcomes: Outcomes, formulas: Sequence[Formula]
) -> tuple[Inputs, Sequence[Formula]]:
    """Death gets the terms of all three equations, since a term changes a risk even if it acts only on death.

    Members with a death each keep their own margin's terms, and share what their events share. Their deaths may depend
    on each other too, as twins' do. The Gaussian copula takes either sign and favours neither tail.
    """
    table, spec = inputs.table, inputs.specification
    everywhere = (
        [] if inputs.margins.single else parse(table, formulas[DEPENDENCE], PARAMETERS[DEPENDENCE], None)
    )
    stems = list(split_pairs(table)) if spec.shares and not outcomes.margins.single else []
    own = [parse(table, formulas[v], PARAMETERS[v], v, stems, wide=True) for v in inputs.margins]
    if outcomes.margins.single:
        return _of_death(inputs, outcomes, "I", {"shared": None, "treated": None}), [_union(*own, everywhere)]
    copula = "I" if all(family.independent for family in spec.families) else "N"
    return _of_death(inputs, outcomes, copula, {}), [
        *(_union(terms, everywhere) for terms in own),
        formulas[DEPENDENCE],
    ]


def _union(*formulas: list[Product]) -> Parsed:
    return Parsed(tuple({frozenset(term): term for terms in formulas for term in terms}.values()))


def plain_death_model(inputs: Inputs, outcomes: Outcomes, design: Design) -> tuple[Inputs, Sequence[Formula]]:
    """With each column that the model reads as a straight term."""
    first, second = ([*dict.fromkeys(design.inputs_of(v) + design.inputs_of(DEPENDENCE))] for v in MARGINS)
    shared = not outcomes.margins.single and str(inputs.specification.shared) == "all"
    columns = [dict.fromkeys(first + second)] if outcomes.margins.single else [first, second]
    terms = [Parsed(tuple((Atom.of_column(name),) for name in names)) for names in columns]
    sharing = {"shared": "all" if shared else None, "treated": None}
    return _of_death(inputs, outcomes, "I", sharing), [*terms, "1"]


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
    return bool((model.outcomes.events @ counts).sum() >= _DEATHS_PER_COEFFICIENT * width)
