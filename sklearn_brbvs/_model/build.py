"""From formulas, a table and a target to a model on arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._common import DEPENDENCE, MARGINS, Array, listing
from .._data.outcomes import times_of
from .._data.sample import EVERY_ROW, Sample
from .._data.table import Table
from .._data.terminal import check_terminal
from .._data.times import Times
from .._design.build import build_design
from .._design.design import Design
from .._design.formula import Formula
from .._design.limits import check_coefficients
from .._messages import value_error
from ..copulas._registry import get_family
from .data import Covariates
from .model import Model
from .options import ModelOptions
from .structure import Block, Structure, Terms
from .varying import TimeBasis, Varying


def build_model(
    options: ModelOptions,
    table: Table,
    target: Array,
    formulas: Sequence[Formula],
    shared: Any = None,
    sample: Sample = EVERY_ROW,
) -> tuple[Design, Model]:
    """The model under the first candidate copula and links."""
    rows, weights, times = sample.rows, sample.weights, times_of(sample.of(target))
    check_terminal(times, options.terminal, rows)
    if len(times) < 2:
        raise ValueError("Got 1 sample, and a fit needs more: each row of X and y is one subject.")
    if not times.paired:
        options, formulas = replace(options, families=(get_family("I"),)), (*formulas[:DEPENDENCE], "1")
    treatment = None
    if options.treated is not None:
        treatment = options.treated, treatment_label(options.treated, options.margin_names)
    design = build_design(table, formulas, weights=weights, rows=rows, shared=shared, treatment=treatment)
    covariates, terms = covariates_of(design, table, rows), terms_of(design)
    _require_events(design, times, covariates)
    _refuse_conflicts(options, design, table, sample)
    check_coefficients(sum(terms.n_strata) * options.n_basis + sum(block.width for block in terms.blocks))
    first, second = (links[0] for links in options.usable_links(design.shares))
    with np.errstate(all="ignore"):
        structure = Structure.build(
            options.families[0], (first, second), terms, times, covariates, options.baseline, options.n_basis
        )
    if design.varying:
        structure = replace(
            structure, varying=varying_of(design, _time_bases(design, times, weights, options.baseline))
        )
        check_coefficients(structure.n_parameters)
    settings = (options.max_iter, options.smoothing, sample.clusters, options.terminal, options.two_stage)
    return design, Model(structure, times, covariates, weights, *settings)


def treatment_label(treated: int, names: tuple[str, str] | None) -> str:
    names = names or ("margin 1", "margin 2")
    return f"{names[treated]} vs {names[1 - treated]}"


def _refuse_conflicts(options: ModelOptions, design: Design, table: Table, sample: Sample) -> None:
    if options.treated is not None and (options.terminal is not None or table.provenance.unordered):
        raise value_error(
            "<treated> compares the same event in two members of a pair. With <terminal>, or with pairs from clusters, "
            "make the treatment a column instead."
        )
    options.is_robust(options.two_stage or sample.clusters is not None)
    if sample.clusters is not None and not sample.clusters.any():
        raise value_error("<cluster> puts all rows in one cluster, from which no standard error can be had.")
    if design.terms_of(DEPENDENCE) and any(family.independent for family in options.families):
        raise value_error(
            "Copula 'I' has no dependence, so it takes no terms. Set <formula_dependence> to '1'."
        )
    if design.shares and options.terminal is not None and options.two_stage:
        raise value_error(
            "With <terminal>, the first of two stages fits death alone, so nothing can be <shared>."
        )


def _time_bases(design: Design, times: Times, weights: Array | None, scale: str) -> list[TimeBasis]:
    bases, counts = [], np.broadcast_to(1.0 if weights is None else weights, times.lower.shape)
    for change in design.varying:
        events = times.events & np.isin(MARGINS, change.margins)[:, None]
        bases.append(
            TimeBasis.place(scale, times.lower[events], times.upper[events], counts[events], change.size)
        )
    return bases


def varying_of(design: Design, bases: Sequence[TimeBasis]) -> tuple[Varying, ...]:
    """`bases` has one for each ``tv()`` term, whose columns share it."""
    return tuple(
        Varying(change.margins, change.number, column, basis)
        for change, basis in zip(design.varying, bases, strict=True)
        for column in range(len(design.terms[change.number].columns))
    )


def terms_of(design: Design) -> Terms:
    blocks = tuple(Block(len(term.columns), term.penalty) for term in design.terms)
    first, second = map(len, design.strata_labels)
    return Terms(blocks, design.layout, (first, second), design.shared_baseline)


def covariates_of(design: Design, table: Table, rows: Array | None = None) -> Covariates:
    return Covariates(design.matrices(table, rows), design.strata(table, rows))


def _require_events(design: Design, times: Times, covariates: Covariates) -> None:
    counts = [
        np.bincount(covariates.strata[v], times.events[v], minlength=len(design.strata_labels[v]))
        for v in MARGINS
    ]
    for margin, labels in enumerate(design.strata_labels):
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
