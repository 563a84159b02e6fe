"""From a model on arrays to all that a regressor keeps of it."""

from collections.abc import Iterable
from dataclasses import replace

from .._common import Array
from .._data.audit.ranges import ranges_of
from .._data.schema import Schema
from .._data.table import Table
from .._design.design import Design
from .._inference.fitted import FittedModel
from .._inference.independence import independence_of, margins_alone
from .._inference.sandwich import assessed
from .._model.model import Model
from .._model.options import ModelOptions
from ..exceptions import InferenceWarning
from . import assumptions
from .auditing import measured_inputs, wants_dependence
from .findings import Finding, fit_findings, report


def fit_and_examine(
    table: Table,
    rows: Array | None,
    design: Design,
    model: Model,
    options: ModelOptions,
    earlier: Iterable[Finding],
) -> FittedModel:
    """Fit the model, and warn of what was found `earlier` and of all that the fit shows."""
    fit = assessed(model, model.fit(), options.is_robust(options.two_stage))
    notes = report([*earlier, *fit_findings(table, rows, design, model, fit)])
    groups = assumptions.tau_groups(table, rows, design)
    fitted = replace(
        FittedModel.of(Schema.of(table, design.inputs), design, model, fit, groups),
        margin_names=options.margin_names,
        treated=options.treated,
        ranges=ranges_of(table, table.positions(measured_inputs(design), "formula"), rows),
        public_notes=True,
    )
    if wants_dependence(options) and not model.times.paired:
        fitted = fitted.without_dependence()
    if not fit.converged:
        return replace(fitted, notes=tuple(notes))
    notes += report(assumptions.untested_findings(fitted))
    if fit.structure.joint:
        alone = margins_alone(model, fit)
        fitted = replace(fitted, independence=independence_of(model, fit, alone))
        shifts = tuple(assumptions.shift_remarks(fitted, model, alone))
        # Any strong covariate that is left out moves the margins too, so as a rule only the summary says it.
        if model.terminal is None:
            fitted = replace(fitted, remarks=shifts)
        else:
            notes += report((message, InferenceWarning) for message in shifts)
    elif model.terminal is not None and model.times.paired:
        fitted = replace(fitted, independence=assumptions.dependence_evidence(model, fit))
    incidence = assumptions.incidence_comparison(model, fit)
    notes += report(assumptions.incidence_findings(incidence))
    return replace(fitted, incidence=incidence, notes=tuple(notes))
