"""From a model on arrays to all that a regressor keeps of it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .._data.audit.ranges import ranges_of
from .._data.schema import Schema
from .._design.design import Design
from .._diagnostics import assumptions
from .._diagnostics.auditing import measured_inputs
from .._diagnostics.findings import fit_findings, untested_findings
from .._diagnostics.kinds import Finding
from .._inference.fitted import FittedModel
from .._inference.independence import independence_of, margins_alone
from .._inference.sandwich import assessed
from .._model.inputs import Inputs
from .._model.model import Model
from .._present.wording import report, worded
from .._search.copula_choice import Rival, with_doubt


def fit_and_examine(
    inputs: Inputs, design: Design, model: Model, earlier: Iterable[Finding], rivals: Sequence[Rival] = ()
) -> FittedModel:
    """Fit the model, and warn of what was found `earlier` and of all that the fit shows."""
    spec, table, rows = inputs.specification, inputs.table, inputs.sample.rows
    fit = assessed(model, model.fit(), spec.robust)
    if rivals:
        fit = with_doubt(model, fit, rivals)
    notes = report([*earlier, *fit_findings(table, rows, design, model, fit)], model.margins)
    groups = assumptions.tau_groups(table, rows, design)
    fitted = replace(
        FittedModel.of(Schema.of(table, design.inputs), design, model, fit, groups),
        treated=spec.treated,
        weight_type=inputs.sample.weight_type,
        ranges=ranges_of(table, table.positions(measured_inputs(design), "formula"), rows),
        public_notes=True,
        copula_chosen=len(spec.families) > 1,
        delayed=not model.margins_alone,
        first_log_likelihood=None if fit.first_stage is None else model.first_log_likelihood(fit.parameters),
    )
    if spec.unpaired:
        fitted = fitted.without_dependence()
    if not fit.converged:
        return replace(fitted, notes=tuple(notes))
    notes += report(untested_findings(fitted, model), model.margins)
    if fit.structure.joint:
        alone = margins_alone(model, fit)
        fitted = replace(fitted, independence=independence_of(model, fit, alone, fitted.copula_chosen))
        shifts = assumptions.shift_findings(fitted, model, alone)
        # Any strong covariate that is left out moves the margins too, so as a rule only the summary says it.
        if model.margins.death is None:
            fitted = replace(fitted, remarks=tuple(worded(shift, model.margins) for shift in shifts))
        else:
            notes += report(shifts, model.margins)
    elif model.margins.death is not None and model.outcomes.paired:
        fitted = replace(fitted, independence=assumptions.dependence_evidence(model, fit))
    incidence = assumptions.incidence_comparison(model, fit)
    notes += report(assumptions.incidence_findings(incidence), model.margins)
    return replace(fitted, incidence=incidence, notes=tuple(notes))
