"""What the data show before anything is estimated. A mistake stops the fit, unless ``audit="warn"``."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from .._checks import is_auto
from .._common import DEPENDENCE, EQUATIONS
from .._data.audit import audit, enforced, mistyped_pairs, repeated_identifiers, suspect_features
from .._data.death import doubtful_deaths, end_each_other, is_exact, unseen_deaths
from .._data.pairs import pair_names, split_pairs
from .._data.sample import are_counts
from .._data.table import Table
from .._design.design import Design
from .._design.limits import check_rows_per_level
from .._design.recipe import PlainColumns, input_names
from .._model.inputs import Inputs
from .._model.model import Model
from .._search.study import leaking_columns
from .kinds import Finding, Kind

FEW_CLUSTERS = 20


def data_findings(inputs: Inputs, design: Design, model: Model) -> list[Finding]:
    """Of a model that is written out, before it is fitted."""
    leaking = leaking_columns(inputs.table, design, model.outcomes, inputs.sample.rows)
    return [*audit_findings(inputs, design, model), *leaks(leaking)]


def leaks(names: list[str]) -> Iterator[Finding]:
    if names:
        yield Finding(Kind.LEAK, names=names, one=len(names) == 1)


def audit_findings(
    inputs: Inputs, design: Design, model: Model, every_column: bool = False
) -> Iterator[Finding]:
    """Of the columns that the design reads, or in a search of `every_column`."""
    table, rows = inputs.table, inputs.sample.rows
    positions = np.array(table.positions(measured_inputs(design), "formula"), dtype=np.intp)
    if every_column:
        candidates = np.setdiff1d(np.arange(table.n_columns), table.positions(design.inputs, "formula"))
        positions = np.union1d(positions, candidates)
        for position in np.intersect1d(candidates, list(table.levels)).astype(int):
            n_levels = len(set(table.raw_values(position)[slice(None) if rows is None else rows]))
            check_rows_per_level(table.name(position), n_levels, model.row_weights)
    checks = [suspect_features, mistyped_pairs, *([] if inputs.clustered else [repeated_identifiers])]
    found = audit(table, positions.tolist(), model.outcomes, rows, checks=checks)
    if is_auto(inputs.specification.settings["terminal"]):
        found = chain(found, doubtful_deaths(model.outcomes, rows))
    for suspicion in enforced(chain(found, unseen_deaths(model.outcomes)), inputs.specification.audit):
        yield Finding(Kind.AUDIT, suspicion=suspicion)
    if inputs.specification.unpaired:
        yield Finding(Kind.UNPAIRED)
    if model.clusters is None and model.weights is not None and not are_counts(model.weights):
        yield Finding(Kind.FRACTIONAL_WEIGHTS)
    if model.clusters is not None and (count := model.clusters.max() + 1) < FEW_CLUSTERS:
        yield Finding(Kind.FEW_CLUSTERS, count=count, least=FEW_CLUSTERS)
    if model.margins.unordered:
        yield from _unordered_findings(table, design, model)
    elif (gap := model.margins.gap) is not None:
        if not model.margins.gap_settled:
            yield Finding(Kind.LOOKS_LIKE_GAP_TIMES, margin=gap, other=1 - gap)
    elif not model.margins.single:
        yield from _death_findings(model)


def measured_inputs(design: Design) -> list[str]:
    """The columns whose values count as numbers. In ``C(site)`` or ``strata(site)``, 99 is a level like any other."""
    pieces = (
        piece
        for term in design.terms + design.shrunk
        for product in term.recipe.products
        for piece in product
    )
    variables = [(piece.variable, piece.levels is not None) for piece in pieces]
    variables += [(variable, True) for strata in design.stratification for variable in strata.variables]
    measured = [
        variable for variable, is_factor in variables if not is_factor or variable.tree[0] != "column"
    ]
    plain = (name for term in design.shrunk if isinstance(term.recipe, PlainColumns) for name in term.inputs)
    return list(dict.fromkeys([*input_names(measured), *plain]))


def _unordered_findings(table: Table, design: Design, model: Model) -> Iterator[Finding]:
    separate = not design.shared_baseline or any(
        term.equation in EQUATIONS[:DEPENDENCE] for term in design.terms + design.shrunk
    )
    family = model.structure.family
    if separate or family.switches or family.code.endswith(("90", "270")):
        yield Finding(Kind.ORDERED_MODEL)
    for term in design.terms_of(DEPENDENCE):
        for stem in split_pairs(table):
            if len(set(pair_names(stem)) & set(term.inputs)) == 1:
                yield Finding(Kind.ORDERED_TERM, term=[term.label], stem=stem)
    fewest, most = model.margins.pairs_in_clusters or (1, 1)
    unclustered = model.clusters is None or model.clusters.max() + 1 == len(model.outcomes)
    if (most > 1 and unclustered) or (fewest < most and model.weights is None):
        yield Finding(Kind.PAIRS_NOT_CLUSTERED)


def _death_findings(model: Model) -> Iterator[Finding]:
    times, death = model.outcomes, model.margins.death
    if model.structure.joint and end_each_other(times):
        yield Finding(Kind.COMPETING_RISKS)
    if death is not None and not is_exact(times)[other := 1 - death]:
        n_at_death = times.died_first(other).sum()
        at_visits = (times.lower < times.upper)[other, times.events[other]].mean() > 0.5
        if at_visits and 2 * n_at_death > (times.events[death] & ~times.events[other]).sum():
            yield Finding(Kind.CENSORED_AT_DEATH, margin=other, count=n_at_death)
