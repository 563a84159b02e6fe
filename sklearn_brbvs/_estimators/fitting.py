"""From checked data and formulas to all that a regressor keeps of them."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .._data.audit.ranges import ranges_of
from .._data.schema import Schema
from .._design.formula import Formula
from .._diagnostics import assumptions
from .._diagnostics.auditing import data_findings, measured_inputs
from .._diagnostics.findings import choice_findings, fit_findings, untested_findings
from .._inference.fitted import FittedModel
from .._inference.independence import independence_of, margins_alone
from .._inference.sandwich import assessed
from .._model.build import build_model
from .._model.inputs import Inputs
from .._model.model import Model
from .._model.specification import Specification
from .._parallel.runner import Runner
from .._present.wording import report, worded
from .._search.after_selection import Search, after_selection
from .._search.choice import Choice, choose
from .._search.copula_choice import with_doubt
from .._shrinkage.fit import shrink
from .._shrinkage.terms import Shrunk, features_of


def fit_inputs(
    inputs: Inputs, formulas: Sequence[Formula], unshrunk: Collection[str] | None, search: Search | None
) -> FittedModel:
    """After a `search` for features, the data are audited already."""
    spec, table, rows = inputs.specification, inputs.table, inputs.sample.rows
    design, model = build_model(inputs, formulas, unshrunk)
    features, places = features_of(design, table, rows, model.margins.count)
    found, shrunk = data_findings(inputs, design, model) if search is None else [], None
    if design.shrunk:
        shrinking = shrink(model, features, len(spec.families) > 1)
        choice = _choice(model.offset_by(shrinking.left_out), spec)
        if (links := choice.model.structure.links) != model.structure.links:
            shrinking = shrink(model := model.changed(links=links), features, len(spec.families) > 1)
            choice = _choice(model.offset_by(shrinking.left_out), replace(spec, links=tuple(zip(links))))
    else:
        choice = _choice(model, spec)
    model = choice.model
    fit = assessed(model, model.fit(), spec.robust)
    if choice.rivals:
        fit = with_doubt(model, fit, choice.rivals)
    if design.shrunk:
        shrunk = Shrunk.of(design, model, fit, features, places, shrinking)
        fit = replace(
            fit, spread=shrunk.spread if fit.spread is None else np.vstack([fit.spread, shrunk.spread])
        )
    found += [*choice_findings(choice), *fit_findings(table, rows, design, model, fit)]
    notes = report(found, model.margins)
    fitted = replace(FittedModel.of(Schema.of(table, design.inputs), design, model, fit), shrunk=shrunk)
    if search is not None:
        fitted = replace(
            fitted, selection=after_selection(search, fitted, model, spec.shrinkage is not False)
        )
    return _examined(inputs, fitted, model, notes)


def _choice(model: Model, specification: Specification) -> Choice:
    if not specification.open_choice:
        return Choice(model, [], [], [])
    with Runner(None) as runner:
        return choose(runner, model, specification)


def _examined(inputs: Inputs, fitted: FittedModel, model: Model, notes: list[str]) -> FittedModel:
    """With all that needs the rows, and with warnings of what the fit shows."""
    spec, table, rows = inputs.specification, inputs.table, inputs.sample.rows
    design, fit = fitted.design, fitted.fit
    fitted = replace(
        fitted,
        treated=spec.treated,
        weight_type=inputs.sample.weight_type,
        ranges=ranges_of(table, table.positions(measured_inputs(design), "formula"), rows),
        public_notes=True,
        copula_chosen=len(spec.families) > 1,
        delayed=not model.margins_alone,
        first_log_likelihood=None if fit.first_stage is None else model.first_log_likelihood(fit.parameters),
    )
    groups = assumptions.tau_groups(table, rows, design)
    fitted = fitted.without_dependence() if spec.unpaired else fitted.with_dependence(model, groups)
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
