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

    # Each parameter has one penalty at most, so the rows of this matrix can be scaled by its strength.
    unit = Arrowhead.of(structure.penalty_matrix(np.ones(len(ranks)), ridge=0), blocks)
    owners = np.full(len(parameters), -1)
    for number, penalty in enumerate(structure.penalties):
        owners[penalty.parameters] = number

    def spent_and_roughness(strengths: Array) -> tuple[Array, Array]:
        scales = np.append(strengths, 0)[owners]
        penalised = curvature + unit.scaled(scales, RIDGE)
        estimate, penalties = penalised.solve(target), structure.penalties
        covariances = penalised.inverse_parts([p.parameters for p in penalties])
        spent = np.array([np.vdot(part, p.matrix) for part, p in zip(covariances, penalties, strict=True)])
        roughness = np.array([estimate[p.parameters] @ p.matrix @ estimate[p.parameters] for p in penalties])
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
