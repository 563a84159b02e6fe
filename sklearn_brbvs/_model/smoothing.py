"""Choose the smoothing parameters by the Fellner-Schall update (Wood and Fasiolo, 2017)."""

import numpy as np

from .._common import Array
from .arrowhead import Arrowhead
from .structure import RIDGE, Structure

INITIAL = 5.0
_LOG_LIMITS = (np.log(1e-3), np.log(1e8))


def update_smoothing(
    structure: Structure,
    smoothing: Array,
    parameters: Array,
    gradient: Array,
    information: Array,
    blocks: Array,
) -> tuple[Array, Array]:
    """The update's fixed point for the quadratic that approximates the log-likelihood at this fit.

    Iterating there costs no evaluation of the likelihood. Also gives the change in each
    smooth's effective degrees of freedom. The update needs a semidefinite information, which a penalised optimum
    need not have.
    """
    curvature = Arrowhead.of(information, blocks).semidefinite()
    target = curvature @ parameters + gradient
    ranks = np.array([penalty.rank for penalty in structure.penalties])
    unit = Arrowhead.of(structure.penalty_matrix(np.ones(len(ranks)), ridge=0), blocks)
    owner = np.full(len(parameters), len(ranks))
    for number, penalty in enumerate(structure.penalties):
        owner[penalty.parameters] = number

    def spent_and_roughness(strengths: Array) -> tuple[Array, Array]:
        penalised = curvature.plus(unit, np.append(strengths, 0)[owner], RIDGE)
        estimate = penalised.solve(target)
        spent, roughness = (
            np.bincount(owner, terms, len(ranks) + 1)[:-1]
            for terms in (penalised.solved_diagonal(unit), estimate * (unit @ estimate))
        )
        return strengths * spent, strengths * roughness

    logs = np.log(smoothing)
    low, high = np.maximum(logs - 4, _LOG_LIMITS[0]), np.minimum(logs + 6, _LOG_LIMITS[1])
    pace, previous = np.ones(len(logs)), np.zeros(len(logs))
    spent, roughness = spent_and_roughness(smoothing)
    spent_before = spent
    for _ in range(40):
        step = np.log(np.maximum(ranks - spent, 1e-10) / np.maximum(roughness, 1e-10))
        # The plain update creeps when a smooth heads for a straight line.
        pace = np.where(step * previous > 0, pace * 1.6, np.maximum(pace / 3, 1))
        moved = np.clip(logs + np.clip(pace * step, -2, 2), low, high)
        if np.abs(moved - logs).max() < 1e-3:
            break
        logs, previous = moved, step
        spent, roughness = spent_and_roughness(np.exp(logs))
    return np.exp(logs), np.abs(spent - spent_before)
