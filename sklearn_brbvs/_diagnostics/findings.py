"""What a user must be told about a fit before trusting it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._common import DEPENDENCE, EQUATIONS, MARGIN1, Array
from .._data.table import Table
from .._design.design import Design
from .._inference import curves
from .._inference.fitted import FittedModel
from .._inference.freedom import LEAST_DF, unbounded
from .._inference.score_test import ScoreTest
from .._inference.time_varying import damped
from .._model.arrowhead import invert, is_positive
from .._model.batch import NullFits
from .._model.fit import Fit
from .._model.model import Model
from .._model.starts import responsive_range
from .._search.choice import Choice
from .._search.conditional.search import EVENTS_PER_COEFFICIENT
from ..copulas._family import KINK
from ..copulas._independence import Independence
from .kinds import Finding, Kind

# A standard error this large on a linear predictor means that only the ridge holds it.
_UNBOUNDED = 30.0
_CLEAR_SHIFT = 10.83  # chi-square at p = 0.001


def fit_findings(
    table: Table, rows: Array | None, design: Design, model: Model, fit: Fit
) -> Iterator[Finding]:
    yield from dropped_columns(design)
    if not fit.converged:
        gradient = np.abs(fit.gradient).max()
        yield Finding(Kind.NOT_CONVERGED, n_iter=fit.n_iter, gradient=gradient)
    elif not is_positive(fit.curvature + 1e-6 * np.eye(len(fit.parameters))):
        yield Finding(Kind.INDEFINITE)
    yield from _thin_data(model, fit)
    yield from _separation(table, rows, design, model, fit)
    yield from dependence_findings(model, fit)
    yield from sharing_findings(model, fit)
    if fit.first_stage is not None and not model.margins_alone:
        yield Finding(Kind.BIASED_FIRST_STAGE)
    yield from rising_survival(damped(fit, model.covariates)[1])


def rising_survival(rows: Array) -> Iterator[Finding]:
    if rows.any():
        yield Finding(Kind.RISING_SURVIVAL, count=rows.sum(), total=len(rows), rows=rows)


def dropped_columns(design: Design) -> Iterator[Finding]:
    columns: dict[str, list[str]] = {}
    for equation, column in design.dropped:
        columns.setdefault(equation, []).append(column)
    if columns:
        yield Finding(Kind.DROPPED_COLUMNS, columns=columns)


def untested_findings(fitted: FittedModel, model: Model) -> Iterator[Finding]:
    """Of coefficients that the data bound, yet whose error the sandwich cannot see."""
    (names, maps), fit = fitted.coefficients(), fitted.fit
    untested = (fitted.coefficient_df(False) < LEAST_DF) & ~unbounded(fit, maps)
    if untested.any() and any(dependence_findings(model, fit)):  # a boundary has a warning of its own
        untested &= [equation != EQUATIONS[DEPENDENCE] for equation, _ in names]
    if untested.any():
        terms = [names[k] for k in np.flatnonzero(untested)]
        yield Finding(Kind.UNTESTED, terms=terms, clustered=fit.n_clusters is not None)


def sharing_findings(model: Model, fit: Fit) -> Iterator[Finding]:
    """A score test of a shift between two margins that share their baseline."""
    if not fit.structure.terms.shared_baseline or not fit.converged or model.margins.unordered:
        return
    if fit.first_stage is not None:
        model = model.changed(family=Independence(has_parameter=True))
        fit = replace(fit, information=fit.curvature - fit.penalty)
    test = ScoreTest(
        NullFits.on_all_rows(model, fit), (MARGIN1,), robust=fit.composite or model.clusters is not None
    ).statistics(np.ones((1, len(model.outcomes), 1, 1)))
    if test.chi2.item() > _CLEAR_SHIFT:
        yield Finding(Kind.UNEQUAL_BASELINES, earlier=0 if test.score.item() > 0 else 1)


def choice_findings(choice: Choice) -> Iterator[Finding]:
    trials = choice.link_trials + choice.copula_trials
    failed = [
        (None if trial.margin is None else EQUATIONS[trial.margin], trial.name)
        for trial in trials
        if not trial.converged and sum(rival.margin == trial.margin for rival in trials) > 1
    ]
    if failed:
        yield Finding(Kind.CANDIDATES_FAILED, candidates=failed)


def _thin_data(model: Model, fit: Fit) -> Iterator[Finding]:
    events = model.outcomes.events @ model.row_weights
    first, second, _ = fit.structure.equation_parameters
    shared = len(np.intersect1d(first, second)) > 0
    for margin in model.margins:
        edf = np.diag(fit.influence)[fit.structure.equation_parameters[margin]].sum()
        width = model.covariates.matrices[margin].shape[1]
        count = events.sum() if shared else events[margin]
        if count < EVENTS_PER_COEFFICIENT * min(edf, width + 2):
            yield Finding(
                Kind.FEW_EVENTS, margin=margin, count=count, width=width, least=EVENTS_PER_COEFFICIENT
            )
    for margin, stratum, _, where in fit.structure.distinct_baselines():
        # With the terms held fixed, since a separated one drags the intercept along.
        if np.diag(invert(fit.curvature[where, where])[0]).max() > _UNBOUNDED**2:
            number = stratum + 1 if fit.structure.terms.n_strata[margin] > 1 else None
            yield Finding(Kind.LOOSE_BASELINE, margin=margin, stratum=number)


def _separation(
    table: Table, rows: Array | None, design: Design, model: Model, fit: Fit
) -> Iterator[Finding]:
    low, high = responsive_range(fit.structure.family) if fit.structure.joint else (0, 0)
    eta = curves.dependence(fit, model.covariates, None)[0]
    terms, eventless = [], []
    for equation, matrix in enumerate(model.covariates.matrices):
        if not matrix.shape[1] or (equation == DEPENDENCE and not ((eta > low) & (eta < high)).any()):
            continue
        where = fit.structure.term_parameters(equation)
        covariance = fit.bread[np.ix_(where, where)]
        # Nearly collinear columns have large errors too, but these cancel in the predictor.
        if ((matrix @ covariance) * matrix).sum(axis=1).max() < _UNBOUNDED**2:
            continue
        loose = iter(np.sqrt(np.diag(covariance)) * np.ptp(matrix, axis=0) > _UNBOUNDED)
        for term in design.terms_of(equation):
            columns = [column for column in term.columns if next(loose)]
            terms += [(EQUATIONS[equation], column) for column in columns]
            if columns and equation != DEPENDENCE:
                levels = _levels_without_events(table, rows, term.inputs, model.outcomes.events[equation])
                eventless += [(EQUATIONS[equation], level) for level in levels]
    if terms:
        yield Finding(Kind.SEPARATION, terms=terms, eventless=list(dict.fromkeys(eventless)))


def _levels_without_events(
    table: Table, rows: Array | None, names: tuple[str, ...], events: Array
) -> Iterator[str]:
    for name, values in table.frame(table.positions(list(names), "formula"), rows).items():
        levels = values.unique()
        # Any other number could be one patient's measurement, and this goes into a stored note.
        if values.dtype == "category" or (len(levels) == 2 and set(levels) <= {-1, 0, 1, 2}):
            yield from (f"{name}={level}" for level in levels if not events[values == level].any())


def dependence_findings(model: Model, fit: Fit) -> Iterator[Finding]:
    family = fit.structure.family
    if family.independent:
        return
    eta, below, above = curves.dependence(fit, model.covariates, 0.68)  # one standard error
    if family.switches and (at_kink := np.abs(eta) < KINK).any():
        yield Finding(Kind.KINK, copula=family.code, count=at_kink.sum())
        return
    low, high = responsive_range(family)
    tau, least, most = (values.mean() for values in curves.theta_and_tau(fit, (eta, below, above), True))
    at_limit = ((eta < low) | (eta > high)).mean() > 0.9
    constant = not model.covariates.matrices[DEPENDENCE].shape[1]
    if abs(tau) < 0.1 and family.sign and (at_limit or (constant and abs(tau) < most - least)):
        yield Finding(Kind.ONE_SIDED_COPULA, copula=family.code, tau=tau, positive=family.sign > 0)
    elif at_limit:
        yield Finding(
            Kind.COPIED_MARGINS if abs(tau) > 0.9 else Kind.COPULA_AT_LIMIT, copula=family.code, tau=tau
        )
