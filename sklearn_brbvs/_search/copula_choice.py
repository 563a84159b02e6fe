"""Every copula family on one model, cheaply: under one smoothing, and with the margins held where they can be."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import DEPENDENCE, Array
from .._inference import curves
from .._inference.predictor import variances
from .._model.arrowhead import invert
from .._model.fit import Fit, OtherCopula
from .._model.model import Model
from .._model.newton import Solution, maximise
from .._model.rows import dependence_design
from .._model.starts import predictor_at, tau_curve
from ..copulas._family import Family
from ..copulas._registry import get_family

_PLAUSIBLE = 0.999  # the level of the interval for Kendall's tau that a family must be able to express
_CLEAR = 2.0  # standard errors between a group's tau and the edge of a family's range
_ROUGH = 0.02  # of the squared Newton decrement, at which a family's fit may stop
_MOST_STEPS = 25
_NEGLIGIBLE = 0.005  # as an Akaike weight


class Rival(NamedTuple):
    family: Family
    value: float  # the penalised log-likelihood
    parameters: Array
    neutral: Fit  # from which it started
    at_edge: Array  # a mask of the rows whose dependence it may be unable to express


def compare_families(model: Model, families: Sequence[Family]) -> list[Rival]:
    """Best first. A family at the edge of its range has no valid interval, so one that might be is left out.

    Under weak dependence that leaves only the families of both signs. One that fails only some of the rows comes after
    the first, however well it fits, since it still tells of the others.
    """
    # Frank's copula takes either sign, favours neither tail, and is quick.
    model = model.changed(family=get_family("F"))
    neutral, weights = model.fit(), model.row_weights
    _, low, high = curves.mean_tau(neutral, model.covariates, weights[None] / weights.sum(), _PLAUSIBLE)[0]
    taus, found = _taus(model, neutral), []
    groups = _groups(model, taus)
    free = None if neutral.first_stage is None else ~neutral.first_stage
    for family in families:
        doubtful, outside = _beyond(family, low, high), _beyond(family, groups @ taus, groups @ taus)
        # Hougaard's copula is Gumbel's.
        if family.code == "HO" or (doubtful and (outside.all() or not outside.any())):
            continue
        start = _with_taus(model, family, neutral.parameters, taus)
        best = _climb(model, family, start, neutral.penalty, free)
        if best.converged[0]:
            value = best.penalised_value(neutral.penalty) + best.decrement / 2
            failed = outside | _at_edge(model, family, best, neutral.penalty, groups)
            parameters = (best.parameters + best.remaining_step)[0]
            found.append(Rival(family, value.item(), parameters, neutral, failed @ groups > 0))
    found.sort(key=lambda rival: (rival.at_edge.any(), -rival.value))
    return found if found and not found[0].at_edge.any() else []


def _groups(model: Model, taus: Array) -> Array:
    """(groups, rows): the rows' shares of each level in the dependence, and of the quarters of least and most tau.

    Single rows would not do, since a slope takes the most extreme ones past any edge.
    """
    (design, used), groups = dependence_design(model.structure, model.covariates), []
    if design.shape[1] == 1:
        return np.zeros((0, len(taus)))
    for where in model.structure.block_slices:
        if (own := (used >= where.start) & (used < where.stop)).any():
            levels, codes = np.unique(design[:, own], axis=0, return_inverse=True)
            if len(levels) <= own.sum() + 1:
                groups += [codes.ravel() == level for level in range(len(levels))]
    order = np.argsort(taus)
    passed = np.cumsum(model.row_weights[order]) / model.row_weights.sum()
    low, high = taus[order][np.searchsorted(passed, [0.25, 0.75])]
    weights = np.array([*groups, taus <= low, taus >= high]) * model.row_weights
    return weights / weights.sum(axis=1, keepdims=True)


def _at_edge(model: Model, family: Family, best: Solution, penalty: Array, groups: Array) -> Array:
    """The groups whose tau under the family's own fit is not clear of the edge of its range."""
    design, used = dependence_design(model.structure, model.covariates)
    etas, taus = tau_curve(family)
    order, eta = np.argsort(etas), design @ best.parameters[0, used]
    own, slopes = (np.interp(eta, etas[order], values[order]) for values in (taus, np.gradient(taus, etas)))
    covariance = invert((best.information[0] + penalty)[np.ix_(used, used)])[0]
    reach = _CLEAR * np.sqrt(variances((groups * slopes) @ design, covariance))
    return _beyond(family, groups @ own - reach, groups @ own + reach)


def _beyond(family: Family, low: Array, high: Array) -> Array:
    """Perfect dependence is an edge of every family, and tells none apart."""
    least, most = tau_curve(family)[1][[0, -1]]
    return ((low < least) & (least > -0.9)) | ((high > most) & (most < 0.9))


def with_doubt(model: Model, fit: Fit, rivals: Sequence[Rival]) -> Fit:
    """The fit under the first of the `rivals`, whose covariance gains the spread of the others' estimates about it.

    Each counts by its Akaike weight (Buckland, Burnham and Augustin, 1997), and its dependence by its Kendall's tau.
    The errors of margins that were fitted alone blur a very strong dependence, so the joint fit's counts as one more
    rival, of equal standing.
    """
    weights, points = special.softmax([rival.value for rival in rivals]), []
    counted = np.union1d([0], np.flatnonzero(weights > _NEGLIGIBLE))
    chosen = _taus(model, replace(fit, parameters=rivals[0].parameters))
    for family, _, parameters, _, at_edge in (rivals[place] for place in counted):
        own = replace(fit, structure=replace(fit.structure, family=family), parameters=parameters)
        taus = np.where(at_edge, chosen, _taus(model, own))
        points.append(_with_taus(model, fit.structure.family, parameters, taus))
    shifts = (np.array(points) - points[0]) * np.sqrt(weights[counted, None])
    if fit.first_stage is not None:
        joint = _climb(model, fit.structure.family, fit.parameters, fit.penalty, None)
        used = fit.structure.equation_parameters[DEPENDENCE]
        shifts[0, used] = (
            (joint.parameters[0] - fit.parameters)[used] / np.sqrt(2) if joint.converged[0] else 0
        )
    of_dependence = fit.structure.equation_parameters[DEPENDENCE]
    others = (
        OtherCopula(rivals[k].family, float(weights[k]), rivals[k].parameters[of_dependence])
        for k in counted[1:]
    )
    return fit.with_errors(spread=shifts, others=tuple(others))


def _climb(model: Model, family: Family, start: Array, penalty: Array, free: Array | None) -> Solution:
    objective, blocks = model.likelihood.under(family).for_moving(free).objective(), model.likelihood.blocks
    return maximise(
        objective, start[None], penalty, tolerance=_ROUGH, max_iter=_MOST_STEPS, free=free, blocks=blocks
    )


def _taus(model: Model, fit: Fit) -> Array:
    etas, taus = tau_curve(fit.structure.family)
    order = np.argsort(etas)
    return np.interp(curves.dependence(fit, model.covariates, None)[0], etas[order], taus[order])


def _with_taus(model: Model, family: Family, parameters: Array, taus: Array) -> Array:
    """The parameters, with the dependence that under `family` comes nearest to each row's tau."""
    (design, used), changed = dependence_design(model.structure, model.covariates), parameters.copy()
    changed[used] = np.linalg.lstsq(design, predictor_at(family, taus), rcond=1e-8)[0]
    return changed
