"""The one solver: Newton's method on a batch, with eigenvalue repair and a line search for each member."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._common import Array
from .data import NO_EXTRAS, Extras
from .likelihood import Likelihood

_LONGEST_STEP = 2.0  # in any parameter at first; the columns are standardised
_SHORTEST_STEP = 1e-9
_FLAT = 1e-7  # curvature that is rounding, or a plateau at a copula's limit


@dataclass(frozen=True, eq=False)
class Solution:
    """One entry for each member. The derivatives are those of the unpenalised log-likelihood."""

    parameters: Array
    value: Array
    gradient: Array
    information: Array
    remaining_step: Array  # the Newton step that was too small to be worth another evaluation
    converged: Array
    n_iter: Array

    def objective(self, penalty: Array) -> Array:
        return self.value - (self.parameters @ penalty * self.parameters).sum(axis=1) / 2


def maximise(
    likelihood: Likelihood,
    start: Array,
    penalty: Array,
    extras: Extras = NO_EXTRAS,
    mask: Array | None = None,
    *,
    tolerance: float = 1e-9,
    max_iter: int = 200,
) -> Solution:
    """Maximise each member's penalised log-likelihood, until a full step promises under `tolerance`."""
    n_members = len(start)
    parameters = np.array(start, dtype=float)
    value, gradient, information = likelihood.evaluate(parameters, extras, mask)

    active = _finite(value, gradient, information)
    converged, n_iter = np.zeros(n_members, dtype=bool), np.zeros(n_members, dtype=int)
    direction, promise = np.zeros_like(parameters), np.zeros(n_members)
    fraction, reach = np.ones(n_members), np.full(n_members, _LONGEST_STEP)
    moved = np.flatnonzero(active)
    while True:
        ascent = gradient[moved] - parameters[moved] @ penalty
        direction[moved], concave = _directions(information[moved] + penalty, ascent)
        promise[moved] = (direction[moved] * ascent).sum(axis=1)
        noise = 1e-13 * np.abs(value)
        converged[moved] = concave & (promise[moved] < np.maximum(tolerance, noise[moved]))
        length = np.abs(direction[moved]).max(axis=1)
        fraction[moved] = reach[moved] / np.maximum(length, reach[moved])
        active &= ~converged & (n_iter < max_iter)
        members = np.flatnonzero(active)
        if not len(members):
            return Solution(parameters, value, gradient, information, direction, converged, n_iter)

        points = parameters[members] + fraction[members, None] * direction[members]
        which = slice(None) if len(members) == n_members else members
        trial = likelihood.evaluate(points, extras.take(which), None if mask is None else mask[which])
        n_iter[members] += 1
        with np.errstate(all="ignore"):
            # Taken as one difference, the penalty's change keeps its digits under heavy smoothing.
            rougher = ((points - parameters[members]) @ penalty * (points + parameters[members])).sum(axis=1)
            gain, expected = trial.value - value[members] - rougher / 2, fraction[members] * promise[members]
            good = _finite(*trial) & (gain >= 1e-4 * expected - noise[members])
        moved, refused = members[good], members[~good]
        parameters[moved] = points[good]
        value[moved], gradient[moved], information[moved] = (array[good] for array in trial)
        # A step that was cut short and still paid off earns a longer one, and a refused one a shorter.
        reach[members[good & (gain > expected / 4) & (fraction[members] < 1)]] *= 2
        fraction[refused] *= 0.3
        reach[refused] = fraction[refused] * np.abs(direction[refused]).max(axis=1)
        # No step helps: at the optimum if only rounding stands in the way.
        stalled = refused[reach[refused] < _SHORTEST_STEP]
        converged[stalled] = promise[stalled] < max(1e-5, tolerance)
        active[stalled] = False


def _finite(value: Array, gradient: Array, information: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.isfinite(value + gradient.sum(axis=1) + information.sum(axis=(1, 2)))


def _directions(information: Array, gradient: Array) -> tuple[Array, Array]:
    """Newton directions, and whether each member is concave. Negative curvature is mirrored."""
    directions, concave = np.empty_like(gradient), np.ones(len(gradient), dtype=bool)
    for member, (matrix, vector) in enumerate(zip(information, gradient, strict=True)):
        # NumPy's stacked Cholesky gives up on the whole stack when one member fails.
        _, directions[member], failed = lapack.dposv(matrix, vector)
        if failed:
            values, vectors = np.linalg.eigh(matrix)
            flat = max(_FLAT, 1e-13 * values[-1])
            concave[member] = values[0] > -flat
            # Damping every direction leads back to the crest of a curved ridge, as strong dependence makes.
            repaired = np.maximum(np.abs(values) + abs(values[0]), flat)
            directions[member] = vectors @ (vector @ vectors / repaired)
    return directions, concave


def invert(information: Array) -> tuple[Array, bool]:
    """The inverse of a penalised information, repaired if need be, and whether it was positive definite."""
    factor, failed = lapack.dpotrf(information, lower=1)
    if not failed:
        inverse = lapack.dpotri(factor, lower=1)[0]
        return inverse + np.tril(inverse, -1).T, True
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(np.abs(values), max(_FLAT, 1e-13 * values[-1])) @ vectors.T, False
