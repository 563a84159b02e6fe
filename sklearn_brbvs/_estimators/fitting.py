"""From checked data and formulas to all that a regressor keeps of them."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import DEPENDENCE
from .._data.audit.ranges import ranges_of
from .._data.death import deaths_first, sees_deaths_first
from .._data.schema import Schema
from .._design.design import Design
from .._design.formula import Formula, Parsed
from .._diagnostics import assumptions
from .._diagnostics.auditing import data_findings, measured_inputs
from .._diagnostics.findings import choice_findings, fit_findings, untested_findings
from .._diagnostics.kinds import Finding, Kind
from .._inference.fitted import Dying, FittedModel
from .._inference.independence import independence_of, margins_alone
from .._inference.mortality import Hazards, Subjects
from .._inference.sandwich import assessed, covariance_between
from .._inference.time_varying import damped
from .._model.build import build_model
from .._model.death import bears_its_terms, death_models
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


class _Part(NamedTuple):
    """One of a regressor's fits. Where death is at hand it has up to three."""

    fitted: FittedModel
    model: Model
    found: list[Finding]


def fit_inputs(
    inputs: Inputs,
    formulas: Sequence[Formula],
    unshrunk: Collection[str] | None,
    search: Search | None,
    of_death: Sequence[Parsed] = (),
) -> FittedModel:
    """After a `search` for features, the data are audited already, and death may have further terms."""
    design, model = build_model(inputs, formulas, unshrunk)
    found = data_findings(inputs, design, model) if search is None else []
    whole = events = _with_dependence(inputs, _fit(inputs, design, model, search))
    fitted, of_fits = whole.fitted, whole.found
    if inputs.specification.cause_specific and fitted.fit.structure.joint:
        alone = inputs.without_copula().specifying(links=tuple(zip(fitted.fit.structure.links)))
        events = _fit(alone, *build_model(alone, (*formulas[:DEPENDENCE], "1"), unshrunk), search)
        fitted, of_fits = replace(fitted, cause_specific=events.fitted), list(_of_both(events, whole))
    deaths = None
    # Between visits a death hides an event, which only the copula can allow for.
    if inputs.margins.competing or (
        inputs.specification.cause_specific and sees_deaths_first(model.outcomes)
    ):
        dying, deaths = _fit_death(inputs, formulas, of_death, unshrunk, events)
        fitted = replace(fitted, dying=dying)
        of_fits += [Finding(Kind.DEATH_FIT_FAILED)] if deaths and not deaths.fitted.fit.converged else []
    fitted = _reading(inputs, fitted, [design, deaths.fitted.design] if deaths else [design])
    fitted = replace(fitted, incidence=_incidence(events if fitted.dying else whole, fitted, deaths))
    found += [*of_fits, *assumptions.incidence_findings(fitted.incidence)]
    return replace(fitted, notes=tuple(report(found, model.margins)))


def _fit(inputs: Inputs, design: Design, model: Model, search: Search | None = None) -> _Part:
    spec, table, rows, shrunk = inputs.specification, inputs.table, inputs.sample.rows, None
    features, places = features_of(design, table, rows, model.margins.count)
    if design.shrunk:
        shrinking = shrink(model, features, len(spec.families) > 1)
        choice = _choice(model.offset_by(shrinking.left_out), spec)
        if (links := choice.model.structure.links) != model.structure.links:
            shrinking = shrink(model := model.changed(links=links), features, len(spec.families) > 1)
            choice = _choice(model.offset_by(shrinking.left_out), replace(spec, links=tuple(zip(links))))
    else:
        choice = _choice(model, spec)
    model = choice.model
    if choice.rivals:
        best = choice.rivals[0]
        fit = model.fit(best.parameters, best.neutral.smoothing)
        fit = assessed(model, replace(fit, n_iter=best.neutral.n_iter + fit.n_iter), spec.robust)
        fit = with_doubt(model, fit, choice.rivals)
    else:
        fit = assessed(model, model.fit(), spec.robust)
    if design.shrunk:
        shrunk = Shrunk.of(design, model, fit, features, places, shrinking)
        fit = replace(
            fit, spread=shrunk.spread if fit.spread is None else np.vstack([fit.spread, shrunk.spread])
        )
    fitted = replace(
        FittedModel.of(Schema.of(table, design.inputs), design, model, fit),
        shrunk=shrunk,
        treated=spec.treated,
        weight_type=inputs.sample.weight_type,
        public_notes=True,
        copula_chosen=len(spec.families) > 1,
        delayed=not model.margins_alone,
        first_log_likelihood=None if fit.first_stage is None else model.first_log_likelihood(fit.parameters),
    )
    if search is not None:
        fitted = replace(
            fitted, selection=after_selection(search, fitted, model, spec.shrinkage is not False)
        )
    found = [*choice_findings(choice), *fit_findings(table, rows, design, model, fit)]
    return _Part(fitted, model, found + (list(untested_findings(fitted, model)) if fit.converged else []))


def _choice(model: Model, specification: Specification) -> Choice:
    if not specification.open_choice:
        return Choice(model, [], [], [])
    with Runner(None) as runner:
        return choose(runner, model, specification)


def _reading(inputs: Inputs, fitted: FittedModel, designs: list[Design]) -> FittedModel:
    """With the levels and the ranges to which later input is held."""
    table, measured = inputs.table, dict.fromkeys(name for one in designs for name in measured_inputs(one))
    ranges = ranges_of(table, table.positions(list(measured), "formula"), inputs.sample.rows)
    return replace(fitted, schema=Schema.of(table, fitted.inputs), ranges=ranges)


def _with_dependence(inputs: Inputs, part: _Part) -> _Part:
    """With all else that needs the rows."""
    (fitted, model, found), spec, table, rows = part, inputs.specification, inputs.table, inputs.sample.rows
    design, fit = fitted.design, fitted.fit
    groups = assumptions.tau_groups(table, rows, design)
    fitted = fitted.without_dependence() if spec.unpaired else fitted.with_dependence(model, groups)
    if fit.converged and fit.structure.joint:
        alone = margins_alone(model, fit)
        fitted = replace(fitted, independence=independence_of(model, fit, alone, fitted.copula_chosen))
        shifts = assumptions.shift_findings(fitted, model, alone)
        # Any strong covariate that is left out moves the margins too, so as a rule only the summary says it.
        if model.margins.death is None:
            fitted = replace(fitted, remarks=tuple(worded(shift, model.margins) for shift in shifts))
        elif not spec.cause_specific:
            found = [*found, *shifts]
    elif fit.converged and model.margins.death is not None and model.outcomes.paired:
        fitted = replace(fitted, independence=assumptions.dependence_evidence(model, fit))
    return _Part(fitted, model, found)


def _of_both(events: _Part, whole: _Part) -> Iterator[Finding]:
    """The two fits have the same terms, so they mostly find the same."""
    failures = {Kind.NOT_CONVERGED, Kind.INDEFINITE}
    of_whole = [finding for finding in whole.found if finding.kind not in failures]
    yield from of_whole
    yield from (own for own in events.found if all(own.kind != other.kind for other in of_whole))
    if len(of_whole) < len(whole.found):
        yield Finding(Kind.COPULA_FIT_FAILED)


def _fit_death(
    inputs: Inputs,
    formulas: Sequence[Formula],
    further: Sequence[Parsed],
    unshrunk: Collection[str] | None,
    events: _Part,
) -> tuple[Dying, _Part | None]:
    """On the model's terms or, if the deaths are too few for those, on plainer ones, shrunk."""
    outcomes, ends = deaths_first(inputs.every_outcome, inputs.sample.rows)
    if ends == (None, None):
        return Dying(None, ends), None
    *richer, plainest = death_models(inputs, outcomes, formulas, further)
    for (own, terms), spared in zip(richer, (unshrunk, set[str]()), strict=True):
        with suppress(ValueError):  # a stratum without deaths, or two terms that cannot stand in one formula
            built = build_model(own, terms, spared)
            if bears_its_terms(built[1]) and (part := _fit(own, *built)).fitted.fit.converged:
                break
    else:
        part = _fit(plainest[0], *build_model(*plainest, set()))
    pair = (events.model, events.fitted.fit), (part.model, part.fitted.fit)
    # Within one subject, an event's score and death's are uncorrelated.
    return Dying(part.fitted, ends, covariance_between(*pair) if inputs.clustered else None), part


def _incidence(events: _Part, fitted: FittedModel, deaths: _Part | None) -> np.ndarray | None:
    fit, model = events.fitted.fit, events.model
    if not fit.converged or not any(map(model.margins.faces_death, model.margins)):
        return None
    hazards = Hazards(fit, terminal=None if fitted.dying else model.margins.death)
    subjects = Subjects(damped(fit, model.covariates)[0])
    if deaths is not None and fitted.dying is not None:
        hazards = Hazards(fit, deaths.fitted.fit, fitted.dying.ends)
        subjects = subjects._replace(death=damped(deaths.fitted.fit, deaths.model.covariates)[0])
    return assumptions.incidence_comparison(model, hazards, subjects)
