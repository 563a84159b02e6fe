"""What the data show before anything is estimated. A mistake stops the fit, unless ``audit="warn"``."""

from collections.abc import Iterator

import numpy as np

from .._data.audit import audit, enforced, mistyped_pairs, repeated_identifiers, suspect_features
from .._design.design import Design
from .._design.limits import check_rows_per_level
from .._design.recipe import input_names
from .._model.inputs import Inputs
from .._model.model import Model
from ..exceptions import DataWarning, InferenceWarning
from .assumptions import Finding, sample_findings

UNPAIRED = (
    "No row observes both margins, so the data say nothing of the dependence, and there is no estimate of it."
)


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
    for suspicion in enforced(found, inputs.specification.audit):
        yield suspicion, DataWarning
    if inputs.specification.unpaired:
        yield f"{UNPAIRED} The margins are fitted without a copula, and their results hold.", InferenceWarning
    yield from sample_findings(table, design, model)


def measured_inputs(design: Design) -> list[str]:
    """The columns whose values count as numbers. In ``C(site)`` or ``strata(site)``, 99 is a level like any other."""
    pieces = (piece for term in design.terms for product in term.recipe.products for piece in product)
    variables = [(piece.variable, piece.levels is not None) for piece in pieces]
    variables += [(variable, True) for strata in design.stratification for variable in strata.variables]
    measured = [
        variable for variable, is_factor in variables if not is_factor or variable.tree[0] != "column"
    ]
    return list(input_names(measured))
