"""The test of independence, and how far the copula moved the margins from their fit without it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common import DEPENDENCE, Array
from .._model.fit import Fit, fit_independently, fit_model
from .._model.model import Model
from .._model.row_derivatives import RowDerivatives
from ..copulas._family import Family
from ..copulas._registry import get_family
from .chisquare import log_tail, p_value
from .sandwich import EstimatingRows, outer_products


class IndependenceResult(NamedTuple):
    """The statistic, on the scale of a chi-square with one degree of freedom; its p-value; and the test in words."""

    statistic: float
    p: float
    method: str


def margins_alone(model: Model, fit: Fit) -> Fit:
    """The margins under independence, with the smoothing and the layout of `fit`."""
    if fit.first_stage is not None and not any(map(model.margins.censored_by_other, model.margins)):
        return fit
    alone = fit_independently(model.likelihood, fit.parameters, fit.smoothing, True, model.max_iter)
    if not alone.converged:
        alone = fit_independently(model.likelihood, model.start(), fit.smoothing, True, model.max_iter)
    return alone


def independence_of(model: Model, fit: Fit, alone: Fit, chosen: bool = False) -> IndependenceResult:
    """Of a constant dependence. A family that holds independence only at a kink, or not at all, gives way to 'N'.

    So does one that was `chosen` from the data, which would favour itself and its own sign.
    """
    structure, family = model.structure, model.structure.family
    if chosen or family.switches or family.code == "T" or (fit.meat is not None and family.sign):
        family = get_family("N")
    at_independence = alone.parameters.copy()
    at_independence[structure.equation_parameters[DEPENDENCE]] = 0
    sign = 0 if chosen else structure.family.sign
    if fit.meat is not None:
        z = _score_statistic(model, family, alone, at_independence)
        statistic, method = z * z * (z * sign >= 0), "robust score test"
    else:
        constant, terms = fit, structure.term_parameters(DEPENDENCE)
        if len(terms) or family is not structure.family:
            start, free = at_independence.copy(), ~np.isin(np.arange(len(fit.parameters)), terms)
            start[structure.dependence_intercept] = family.starts[0]
            constant = fit_model(
                model.likelihood.under(family), start, fit.smoothing, True, model.max_iter, free
            )
        null = replace(alone, parameters=at_independence)
        statistic = max(2 * (constant.penalised_log_likelihood - null.penalised_log_likelihood), 0)
        statistic, method = statistic if constant.converged else np.nan, "likelihood-ratio test"
    if not alone.converged or np.isnan(statistic):
        return IndependenceResult(np.nan, np.nan, f"{method}, whose fits did not converge")
    # Where independence is the edge of the family, half of all samples end on it.
    p = 1.0 if sign and statistic < 1e-4 else float(p_value(log_tail(statistic, 1) - np.log(2) * bool(sign)))
    return IndependenceResult(
        float(statistic), p, f"{'one-sided ' if sign else ''}{method} under copula {family.code}"
    )


def _score_statistic(model: Model, family: Family, alone: Fit, parameters: Array) -> float:
    """The dependence's score at independence, over its sandwich error, which allows for the margins' estimates."""
    margins = ~np.isin(np.arange(len(parameters)), model.structure.equation_parameters[DEPENDENCE])
    gradients, scores, crossed = [], [], np.zeros(len(parameters))
    for rows, chunk in model.likelihood.under(family).chunks:
        derivatives = RowDerivatives(chunk, parameters[None])
        gradients.append(derivatives.shift_gradient(DEPENDENCE)[0])
        scores.append(derivatives.scores()[0])
        crossed += model.row_weights[rows] @ derivatives.cross_information(DEPENDENCE)[0]
    gradient, pull = np.concatenate(gradients), alone.bread @ np.where(margins, crossed, 0) * margins
    efficient = gradient - np.concatenate([some @ pull for some in scores])
    variance = outer_products(efficient[:, None], model.weights, model.clusters).item()
    return float(model.row_weights @ gradient / np.sqrt(variance)) if variance > 0 else np.nan


def shift_variances(model: Model, fit: Fit, alone: Fit, maps: Any) -> tuple[Array, Array]:
    """The sandwich variances of `maps` times the estimates `alone`, and times their shift in the joint `fit`."""
    rows, (of_fit, of_alone) = [], ((maps @ one.bread.T).T for one in (fit, alone))
    for _, chunk in model.likelihood.chunks:
        together = EstimatingRows(chunk, fit.parameters, None).scores() @ of_fit
        apart = EstimatingRows(chunk.ignoring_dependence(), alone.parameters, None).scores() @ of_alone
        rows.append(np.hstack([apart, together - apart]))
    first, second = np.split(np.diag(outer_products(np.vstack(rows), model.weights, model.clusters)), 2)
    return first, second
