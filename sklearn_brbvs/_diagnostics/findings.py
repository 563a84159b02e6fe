"""What a user must be told about a fit before trusting it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._common import DEPENDENCE, EQUATIONS, MARGIN1, MARGINS, Array, listing, warn
from .._data.table import Table
from .._design.design import Design
from .._inference import curves
from .._inference.score_test import ScoreTest
from .._messages import Message, published
from .._model.arrowhead import invert
from .._model.batch import NullFits
from .._model.fit import Fit
from .._model.inputs import Inputs
from .._model.model import Model
from .._model.starts import responsive_range
from .._search.choice import Choice
from .._search.conditional.search import EVENTS_PER_COEFFICIENT
from .._search.study import leaking_columns
from ..copulas._family import KINK
from ..copulas._independence import Independence
from ..exceptions import BoundaryWarning, DataWarning, InferenceWarning, SeparationWarning
from .assumptions import Finding, stage_findings
from .auditing import audit_findings

# A standard error this large on a linear predictor means that only the ridge holds it.
_UNBOUNDED = 30.0
_CLEAR_SHIFT = 10.83  # chi-square at p = 0.001


def report(found: Iterable[Finding]) -> list[str]:
    """Warn of each finding, and give the messages as they may be stored, for a summary to repeat."""
    messages: list[str] = []
    for message, category in found:
        warn(message, category)
        messages.append(published(message))
    return messages


def data_findings(inputs: Inputs, design: Design, model: Model) -> list[Finding]:
    """Of a model that is written out, before it is fitted."""
    leaking = leaking_columns(inputs.table, design, model.outcomes, inputs.sample.rows)
    return [*audit_findings(inputs, design, model), *leaks(leaking)]


def fit_findings(
    table: Table, rows: Array | None, design: Design, model: Model, fit: Fit
) -> Iterator[Finding]:
    yield from dropped_columns(design)
    if not fit.converged:
        yield (
            f"The fit did not converge in {fit.n_iter} iterations (largest gradient "
            f"{np.abs(fit.gradient).max():.2g}), so its estimates cannot be trusted. "
            + Message("Try fewer terms, another copula or a larger <max_iter>."),
            ConvergenceWarning,
        )
    elif not invert(fit.curvature + 1e-6 * np.eye(len(fit.parameters)))[1]:
        yield (
            "The information is not positive definite, so standard errors cannot be trusted.",
            InferenceWarning,
        )
    yield from _thin_data(model, fit)
    yield from _separation(table, rows, design, model, fit)
    yield from dependence_findings(model, fit)
    yield from sharing_findings(model, fit)
    yield from stage_findings(model, fit)


def dropped_columns(design: Design) -> Iterator[Finding]:
    where: dict[str, list[str]] = {}
    for equation, column in design.dropped:
        where.setdefault(equation, []).append(column)
    if named := "; ".join(f"{listing(columns, 20)} from {equation}" for equation, columns in where.items()):
        yield f"Dropped columns that are constant or follow from earlier ones: {named}.", DataWarning


def leaks(names: list[str]) -> Iterator[Finding]:
    if names:
        yield (
            Message("The outcome seems to have leaked into <X|the features>: ")
            + f"{listing(names)} repeat{'s' * (len(names) == 1)} an event indicator or a time of y. Drop such columns.",
            DataWarning,
        )


def sharing_findings(model: Model, fit: Fit) -> Iterator[Finding]:
    """A score test of a shift between two margins that share their baseline."""
    if not fit.structure.terms.shared_baseline or not fit.converged or model.margins.unordered:
        return
    if fit.first_stage is not None:
        model, fit = (
            model.changed(family=Independence(has_parameter=True)),
            replace(fit, information=fit.curvature - fit.penalty),
        )
    test = ScoreTest(
        NullFits.on_all_rows(model, fit), (MARGIN1,), robust=fit.composite or model.clusters is not None
    ).statistics(np.ones((1, len(model.outcomes), 1, 1)))
    if test.chi2.item() > _CLEAR_SHIFT:
        earlier = 1 if test.score.item() > 0 else 2
        yield (
            f"The margins share a baseline, but events come clearly earlier in margin {earlier} "
            "(p < 0.001), as when only one organ is treated. Share a baseline only between exchangeable margins.",
            InferenceWarning,
        )


def choice_findings(choice: Choice) -> Iterator[Finding]:
    trials = choice.link_trials + choice.copula_trials
    failed = [
        trial.name if trial.margin is None else f"{trial.name} in margin {trial.margin + 1}"
        for trial in trials
        if not trial.converged and sum(rival.margin == trial.margin for rival in trials) > 1
    ]
    if failed:
        yield (
            f"These candidates did not converge and were passed over: {listing(failed, 30)}.",
            ConvergenceWarning,
        )


def _thin_data(model: Model, fit: Fit) -> Iterator[Finding]:
    events = model.outcomes.events @ model.row_weights
    first, second, _ = fit.structure.equation_parameters
    shared = len(np.intersect1d(first, second)) > 0
    for margin in model.margins:
        edf = np.diag(fit.influence)[fit.structure.equation_parameters[margin]].sum()
        width = model.covariates.matrices[margin].shape[1]
        count = events.sum() if shared else events[margin]
        if count < EVENTS_PER_COEFFICIENT * min(edf, width + 2):
            yield (
                f"Margin {margin + 1} has {count:g} events for a baseline and {width} more coefficients. With "
                f"under {EVENTS_PER_COEFFICIENT} events for each, estimates are biased and intervals too narrow. "
                + Message("Use fewer terms, or select some with <BRBVSSelector|brbvs select>."),
                InferenceWarning,
            )
    for margin, stratum, _, where in fit.structure.distinct_baselines():
        # With the terms held fixed, since a separated one drags the intercept along.
        if np.diag(invert(fit.curvature[where, where])[0]).max() > _UNBOUNDED**2:
            label = f" in stratum {stratum + 1}" if fit.structure.terms.n_strata[margin] > 1 else ""
            yield (
                f"The data do not determine the baseline of margin {margin + 1}{label}, as when all rows were "
                "inspected at one time. Its curves and quantiles cannot be trusted.",
                InferenceWarning,
            )


def _separation(
    table: Table, rows: Array | None, design: Design, model: Model, fit: Fit
) -> Iterator[Finding]:
    low, high = responsive_range(fit.structure.family) if fit.structure.joint else (0, 0)
    eta = curves.dependence(fit, model.covariates, None)[0]
    unbounded: list[str] = []
    barren: list[str] = []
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
            unbounded += [f"{column} in {EQUATIONS[equation]}" for column in columns]
            if columns and equation in MARGINS:
                barren += _levels_without_events(
                    table, rows, term.inputs, model.outcomes.events[equation], equation
                )
    if unbounded:
        cause = f" There are no events for {listing(dict.fromkeys(barren))}." if barren else ""
        yield (
            f"The data put no bound on the coefficients of {listing(unbounded, 10)} (separation).{cause} Their "
            "estimates, standard errors and p-values mean nothing. Merge rare levels, or leave the term out.",
            SeparationWarning,
        )


def _levels_without_events(
    table: Table, rows: Array | None, names: tuple[str, ...], events: Array, margin: int
) -> list[str]:
    found = []
    for name, values in table.frame(table.positions(list(names), "formula"), rows).items():
        levels = values.unique()
        # Any other number could be one patient's measurement, and this goes into a stored note.
        if values.dtype == "category" or (len(levels) == 2 and set(levels) <= {-1, 0, 1, 2}):
            found += [
                f"{name}={level} in margin{margin + 1}"
                for level in levels
                if not events[values == level].any()
            ]
    return found


def dependence_findings(model: Model, fit: Fit) -> Iterator[Finding]:
    family = fit.structure.family
    if family.independent:
        return
    eta, below, above = curves.dependence(fit, model.covariates, 0.68)  # one standard error
    if family.switches and (np.abs(eta) < KINK).any():
        yield (
            f"The dependence's predictor is 0 in {(np.abs(eta) < KINK).sum()} rows, where the likelihood of "
            f"{family.code} has a kink. Wald inference fails there: do not use the dependence's standard errors, "
            "p-values or intervals. Copula 'N' or 'F' passes through independence smoothly.",
            InferenceWarning,
        )
        return
    low, high = responsive_range(family)
    tau, least, most = (values.mean() for values in curves.theta_and_tau(fit, (eta, below, above), True))
    at_limit = ((eta < low) | (eta > high)).mean() > 0.9
    constant = not model.covariates.matrices[DEPENDENCE].shape[1]
    if abs(tau) < 0.1 and family.sign and (at_limit or (constant and abs(tau) < most - least)):
        direction, others = (
            ("positive", "'C90' or 'C270'") if family.sign > 0 else ("negative", "'C0' or 'C180'")
        )
        yield (
            f"Copula {family.code} allows only {direction} dependence, and the fit is at or near independence "
            f"(Kendall's tau {tau:.3f}), where its intervals fail. The margins are not affected. Try a rotation "
            f"such as {others}, or a family that takes both signs, such as 'N', 'F' or 'PL'.",
            BoundaryWarning,
        )
    elif at_limit and abs(tau) > 0.9:
        yield (
            f"The dependence is at its boundary (Kendall's tau {tau:.4f}): one margin's time all but fixes the "
            "other's, and standard errors cannot be trusted. Check that the two margins are not copies.",
            BoundaryWarning,
        )
    elif at_limit:
        yield (
            f"The dependence is at the boundary of copula {family.code}, which cannot go past a Kendall's tau of "
            f"about {tau:.2f}, and its standard errors fail there. Try another family, such as 'N', 'F' or 'PL'.",
            BoundaryWarning,
        )
