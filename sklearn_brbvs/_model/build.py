"""From formulas, a table and a target to a model on arrays."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .._common import DEPENDENCE, MARGINS, Array, listing
from .._data.outcomes import Outcomes
from .._data.table import Table
from .._design.build import build_design
from .._design.design import Design
from .._design.formula import Formula
from .._design.limits import check_coefficients
from .._messages import value_error
from .data import Covariates
from .inputs import Inputs
from .model import Model
from .structure import Block, Structure, Terms
from .time_varying import TimeBasis, TimeVarying


def build_model(
    inputs: Inputs, formulas: Sequence[Formula], unshrunk: Collection[str] | None = None
) -> tuple[Design, Model]:
    """The model under the first candidate copula and links. `unshrunk` is as for `build_design`."""
    spec, table, outcomes, sample = inputs.specification, inputs.table, inputs.outcomes, inputs.sample
    if inputs.margins.single:
        formulas = formulas[0], "1", "1"
    elif not outcomes.paired:
        formulas = (*formulas[:DEPENDENCE], "1")
    treatment = None
    if spec.treated is not None:
        treatment = spec.treated, treatment_label(spec.treated, inputs.margins.names)
    design = build_design(
        table,
        formulas,
        weights=sample.weights,
        rows=sample.rows,
        shared=spec.shared,
        treatment=treatment,
        unshrunk=unshrunk,
    )
    covariates, terms = covariates_of(design, table, sample.rows), terms_of(design)
    _require_events(design, outcomes, covariates)
    if design.terms_of(DEPENDENCE) and any(family.independent for family in spec.families):
        raise value_error(
            "Copula 'I' has no dependence, so it takes no terms. Set <formula_dependence> to '1'."
        )
    check_coefficients(sum(terms.n_strata) * spec.n_basis + sum(block.width for block in terms.blocks))
    links = spec.links[0][0], spec.links[1][0]
    with np.errstate(all="ignore"):
        structure = Structure.build(
            spec.families[0], links, terms, outcomes, covariates, spec.baseline, spec.n_basis
        )
    if design.time_varying:
        bases = _time_bases(design, outcomes, sample.weights, spec.baseline)
        structure = replace(structure, time_varying=time_varying_of(design, bases))
        check_coefficients(structure.n_parameters)
    return design, Model(
        structure,
        outcomes,
        covariates,
        sample.weights,
        spec.max_iter,
        spec.smoothing,
        sample.clusters,
        spec.two_stage,
    )


def treatment_label(treated: int, names: tuple[str, ...] | None) -> str:
    names = names or ("margin 1", "margin 2")
    return f"{names[treated]} vs {names[1 - treated]}"


def _time_bases(design: Design, outcomes: Outcomes, weights: Array | None, scale: str) -> list[TimeBasis]:
    bases, counts = [], np.broadcast_to(1.0 if weights is None else weights, outcomes.lower.shape)
    for change in design.time_varying:
        events = outcomes.events & np.isin(MARGINS, change.margins)[:, None]
        bases.append(
            TimeBasis.place(
                scale, outcomes.lower[events], outcomes.upper[events], counts[events], change.size
            )
        )
    return bases


def time_varying_of(design: Design, bases: Sequence[TimeBasis]) -> tuple[TimeVarying, ...]:
    """`bases` has one for each ``tv()`` term, whose columns share it."""
    return tuple(
        TimeVarying(change.margins, change.number, column, basis)
        for change, basis in zip(design.time_varying, bases, strict=True)
        for column in range(len(design.terms[change.number].columns))
    )


def terms_of(design: Design) -> Terms:
    blocks = tuple(Block(len(term.columns), term.penalty) for term in design.terms)
    first, second = map(len, design.strata_labels)
    return Terms(blocks, design.layout, (first, second), design.shared_baseline)


def covariates_of(design: Design, table: Table, rows: Array | None = None) -> Covariates:
    return Covariates(design.matrices(table, rows), design.strata(table, rows))


def _require_events(design: Design, outcomes: Outcomes, covariates: Covariates) -> None:
    counts = [
        np.bincount(covariates.strata[v], outcomes.events[v], minlength=len(design.strata_labels[v]))
        for v in MARGINS
    ]
    for margin, labels in enumerate(design.strata_labels[: outcomes.margins.count]):
        if not counts[margin].any():
            raise ValueError(
                f"Margin {margin + 1} has no events: upper{margin + 1} is infinite in every row, so its baseline "
                "cannot be estimated. Check how the events are coded."
            )
        events = counts[0] + counts[1] if design.shared_baseline else counts[margin]
        if not events.all():
            empty = listing(label for label, count in zip(labels, events, strict=True) if not count)
            raise ValueError(
                f"Margin {margin + 1} has no events in the strata {empty}, so their baselines cannot be "
                "estimated. Merge them with others, or use the column as an ordinary factor."
            )
