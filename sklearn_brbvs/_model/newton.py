"""The one solver: damped Newton ascent on a batch of independent problems, called its members.

Each member maximises f(b) - b'Pb / 2, for an objective f and a penalty matrix P. With g the gradient and H
the negative Hessian of that function, an iteration

1. solves H d = g for the Newton direction, with H made positive definite where it is not;
2. stops if H had no negative eigenvalue beyond rounding, and the squared Newton decrement g'd is under the tolerance;
3. tries a step along d that keeps within a trust radius, and backtracks until the Armijo condition holds.

A member that backtracks to nothing has converged if its decrement is nearly that small. Every trial point, accepted
or not, counts towards `max_iter`.

See Boyd and Vandenberghe (2004), section 9.5, and Nocedal and Wright (2006), sections 3.1 and 3.4.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._common import Array
from .arrowhead import NO_BLOCKS, ROUNDING, Arrowhead, made_positive

_FIRST_RADIUS = 2.0  # in the maximum norm; the columns are standardised
_LEAST_RADIUS = 1e-9
_STALLED_DECREMENT = 1e-5  # the optimum is then within 0.003 standard errors
_ARMIJO = 1e-4  # the share of the linear model's gain that a step must achieve
_BACKTRACK = 0.3


class Evaluation(NamedTuple):
    value: Array  # (members,)
    gradient: Array  # (members, parameters)
    information: Array  # (members, parameters, parameters): minus the Hessian


# Evaluates the members named by the second argument, at the rows of the first.
Objective = Callable[[Array, Array | slice], Evaluation]


@dataclass(frozen=True, eq=False)
class Solution:
    """One entry for each member. The value and derivatives are the objective's, without the penalty."""

    parameters: Array
    value: Array
    gradient: Array
    information: Array
    remaining_step: Array  # the Newton step that was too small to be worth another evaluation
    decrement: Array  # the square of its length, in standard errors
    converged: Array
    n_iter: Array

    def penalised_value(self, penalty: Array) -> Array:
        return self.value - (self.parameters @ penalty * self.parameters).sum(axis=1) / 2


def maximise(
    objective: Objective,
    start: Array,
    penalty: Array,
    *,
    tolerance: float = 1e-9,
    max_iter: int = 200,
    free: Array | None = None,
    blocks: Array = NO_BLOCKS,
) -> Solution:
    """Maximise from each row of `start`, over all parameters or those in the mask `free`, which may have a row
    for each member.

    A pass of the loop evaluates all unfinished members at once. `blocks` are those of an `Arrowhead` information.
    """
    n_members = len(start)
    parameters = np.array(start, dtype=float)
    value, gradient, information = objective(parameters, slice(None))

    active = _finite(value, gradient, information)
    converged, n_iter = np.zeros(n_members, dtype=bool), np.zeros(n_members, dtype=int)
    direction, decrement = np.zeros_like(parameters), np.zeros(n_members)
    step_size, radius = np.ones(n_members), np.full(n_members, _FIRST_RADIUS)
    moved = np.flatnonzero(active)
    while True:
        # Members that moved get a new direction. The others are backtracking along their old one.
        penalised_gradient = gradient[moved] - parameters[moved] @ penalty
        movable = None if free is None else np.broadcast_to(free, parameters.shape)[moved]
        if movable is not None:
            penalised_gradient *= movable
        curvatures = information if len(moved) == n_members else information[moved]
        direction[moved], concave = _newton_directions(
            curvatures, penalty, penalised_gradient, movable, blocks
        )
        if movable is not None:
            direction[moved] *= movable
        decrement[moved] = (direction[moved] * penalised_gradient).sum(axis=1)
        rounding = ROUNDING * np.abs(value)
        converged[moved] = concave & (decrement[moved] < np.maximum(tolerance, rounding[moved]))
        step_size[moved] = radius[moved] / np.maximum(np.abs(direction[moved]).max(axis=1), radius[moved])
        active &= ~converged & (n_iter < max_iter)
        members = np.flatnonzero(active)
        if not len(members):
            return Solution(parameters, value, gradient, information, direction, decrement, converged, n_iter)

        old = parameters[members]
        new = old + step_size[members, None] * direction[members]
        trial = objective(new, slice(None) if len(members) == n_members else members)
        n_iter[members] += 1
        with np.errstate(all="ignore"):
            # Taken as one difference, the penalty's change keeps its digits under heavy smoothing.
            penalty_increase = ((new - old) @ penalty * (new + old)).sum(axis=1) / 2
            gain = trial.value - value[members] - penalty_increase
            linear_gain = step_size[members] * decrement[members]
            armijo = _finite(*trial) & (gain >= _ARMIJO * linear_gain - rounding[members])

        moved, rejected = members[armijo], members[~armijo]
        parameters[moved] = new[armijo]
        if len(moved) == n_members:
            value, gradient, information = trial
        else:
            value[moved], gradient[moved], information[moved] = (array[armijo] for array in trial)
        # The radius grows where it cut a good step short, and shrinks with a step that was rejected.
        radius[members[armijo & (gain > linear_gain / 4) & (step_size[members] < 1)]] *= 2
        step_size[rejected] *= _BACKTRACK
        radius[rejected] = step_size[rejected] * np.abs(direction[rejected]).max(axis=1)
        # A member that no step helps is at its optimum if only rounding stands in the way.
        stalled = rejected[radius[rejected] < _LEAST_RADIUS]
        converged[stalled] = decrement[stalled] < max(_STALLED_DECREMENT, tolerance)
        active[stalled] = False


def _finite(value: Array, gradient: Array, information: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.isfinite(value + gradient.sum(axis=1) + information.sum(axis=(1, 2)))


def held_still(information: Array, free: Array) -> Array:
    """With the identity in the rows and columns of the parameters outside the mask `free`."""
    held = np.where(free[..., :, None] & free[..., None, :], information, 0.0)
    np.einsum("...ii->...i", held)[...] += ~free
    return held


def _newton_directions(
    information: Array, penalty: Array, gradient: Array, free: Array | None, blocks: Array
) -> tuple[Array, Array]:
    """Each member's direction, and whether its function is concave there."""
    directions, concave = np.empty_like(gradient), np.ones(len(gradient), dtype=bool)
    if len(blocks):
        in_blocks = Arrowhead.of(penalty, blocks)
        for member, matrix in enumerate(Arrowhead.of(matrix, blocks) + in_blocks for matrix in information):
            matrix = matrix if free is None else matrix.held_still(free[member])
            directions[member], concave[member] = matrix.solve(gradient[member]), matrix.positive
        return directions, concave
    information = information + penalty if free is None else held_still(information + penalty, free)
    if gradient.shape[1] <= 2:
        directions, concave = _solve_tiny(information, gradient)
    else:
        for member, (matrix, vector) in enumerate(zip(information, gradient, strict=True)):
            # NumPy's stacked Cholesky gives up on the whole stack when one member fails.
            _, directions[member], failed = lapack.dposv(matrix, vector)
            concave[member] = not failed
    if len(failures := np.flatnonzero(~concave)):
        values, vectors, concave[failures] = made_positive(information[failures])
        along = np.einsum("mi,mij->mj", gradient[failures], vectors) / values
        directions[failures] = np.einsum("mij,mj->mi", vectors, along)
    return directions, concave


def _solve_tiny(information: Array, gradient: Array) -> tuple[Array, Array]:
    """Thousands of systems of one or two equations, by Cramer's rule, and which are positive definite."""
    first, cross, last = information[:, 0, 0], information[:, 0, -1], information[:, -1, -1]
    with np.errstate(all="ignore"):
        if gradient.shape[1] == 1:
            return gradient / first[:, None], first > 0
        determinant = first * last - cross**2
        adjugate = np.column_stack([last, first]) * gradient - cross[:, None] * gradient[:, ::-1]
        return adjugate / determinant[:, None], (first > 0) & (determinant > 0)
