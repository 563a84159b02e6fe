"""Every copula family on one model, cheaply: under one smoothing, and with the margins held where they can be."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import DEPENDENCE, Array
from .._inference import curves
from .._model.fit import Fit
from .._model.model import Model
from .._model.newton import Solution, maximise
from .._model.rows import dependence_design
from .._model.starts import predictor_at, tau_curve
from ..copulas._family import Family
from ..copulas._registry import get_family

_PLAUSIBLE = 0.999  # the level of the interval for Kendall's tau that a family must be able to express
_ROUGH = 0.02  # of the squared Newton decrement, at which a family's fit may stop
_MOST_STEPS = 25
_NEGLIGIBLE = 0.005  # as an Akaike weight


class Rival(NamedTuple):
    family: Family
    value: float  # the penalised log-likelihood
    parameters: Array


def compare_families(model: Model, families: Sequence[Family]) -> list[Rival]:
    """Best first. A family at the edge of its range has no valid interval, so one that might be is left out.

    Under weak dependence that leaves only the families of both signs.
    """
    # Frank's copula takes either sign, favours neither tail, and is quick.
    model = model.changed(family=get_family("F"))
    neutral, weights = model.fit(), model.row_weights
    _, low, high = curves.mean_tau(neutral, model.covariates, weights[None] / weights.sum(), _PLAUSIBLE)[0]
    taus, found = _taus(model, neutral), []
    free = None if neutral.first_stage is None else ~neutral.first_stage
    for family in families:
        least, most = tau_curve(family)[1][[0, -1]]
        # Hougaard's copula is Gumbel's.
        if family.code == "HO" or (low < least and least > -0.9) or (high > most and most < 0.9):
            continue
        start = _with_taus(model, family, neutral.parameters, taus)
        best = _climb(model, family, start, neutral.penalty, free)
        if best.converged[0]:
            value = best.penalised_value(neutral.penalty) + best.decrement / 2
            found.append(Rival(family, value.item(), (best.parameters + best.remaining_step)[0]))
    return sorted(found, key=lambda rival: -rival.value)


def with_doubt(model: Model, fit: Fit, rivals: Sequence[Rival]) -> Fit:
    """The fit under the best of the `rivals`, whose covariance gains the spread of the others' estimates about it.

    Each counts by its Akaike weight (Buckland, Burnham and Augustin, 1997), and its dependence by its Kendall's tau.
    The errors of margins that were fitted alone blur a very strong dependence, so the joint fit's counts as one more
    rival, of equal standing.
    """
    weights, points = np.exp([rival.value - rivals[0].value for rival in rivals]), []
    weights /= weights.sum()
    for family, _, parameters in rivals[: int((weights > _NEGLIGIBLE).sum())]:
        own = replace(fit, structure=replace(fit.structure, family=family), parameters=parameters)
        points.append(_with_taus(model, fit.structure.family, parameters, _taus(model, own)))
    shifts = (np.array(points) - points[0]) * np.sqrt(weights[: len(points), None])
    if fit.first_stage is not None:
        joint = _climb(model, fit.structure.family, fit.parameters, fit.penalty, None)
        used = fit.structure.equation_parameters[DEPENDENCE]
        shifts[0, used] = (
            (joint.parameters[0] - fit.parameters)[used] / np.sqrt(2) if joint.converged[0] else 0
        )
    return replace(fit, spread=shifts)


def _climb(model: Model, family: Family, start: Array, penalty: Array, free: Array | None) -> Solution:
    objective, blocks = model.likelihood.under(family).objective(), model.likelihood.blocks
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
