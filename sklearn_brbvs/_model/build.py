"""From formulas, a table and a target to a model on arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common import MARGINS, Array, listing
from .._data.outcomes import times_of
from .._data.table import Table
from .._data.times import Times
from .._design.build import build_design
from .._design.design import Design
from .._design.formula import Formula
from .._design.limits import check_coefficients
from .data import Covariates
from .model import Model
from .options import ModelOptions
from .structure import Block, Structure, Terms


def build_model(
    options: ModelOptions,
    table: Table,
    target: Array,
    formulas: Sequence[Formula],
    shared: Any = None,
    rows: Array | None = None,
    weights: Array | None = None,
) -> tuple[Design, Model]:
    """The model under the first candidate copula and links."""
    times = times_of(target if rows is None else target[rows])
    if len(times) < 2:
        raise ValueError("Got 1 sample, and a fit needs more: each row of X and y is one subject.")
    design = build_design(table, formulas, weights=weights, rows=rows, shared=shared)
    covariates, terms = covariates_of(design, table, rows), terms_of(design)
    _require_events(design, times, covariates)
    check_coefficients(sum(terms.n_strata) * options.n_basis + sum(block.width for block in terms.blocks))
    first, second = (links[0] for links in options.usable_links(design.shares))
    with np.errstate(all="ignore"):
        structure = Structure.build(
            options.families[0], (first, second), terms, times, covariates, options.baseline, options.n_basis
        )
    return design, Model(structure, times, covariates, weights, options.max_iter, options.smoothing)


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
