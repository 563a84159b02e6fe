"""A single model, fitted: a batch of one, with its smoothing chosen."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._common import Array
from ..copulas._family import Family
from .data import Extras
from .likelihood import Likelihood
from .newton import Solution, invert, maximise
from .smoothing import INITIAL, update_smoothing
from .structure import Structure

_MAX_SMOOTHING_ROUNDS = 40
_SETTLED_EDF = 2e-3


@dataclass(frozen=True, eq=False)
class Fit:
    structure: Structure
    parameters: Array
    smoothing: Array
    log_likelihood: float
    gradient: Array  # of the penalised log-likelihood
    information: Array  # observed, without the penalty
    n_observations: float  # the sum of the weights
    converged: bool
    n_iter: int

    @cached_property
    def penalty(self) -> Array:
        return self.structure.penalty_matrix(self.smoothing)

    @cached_property
    def covariance(self) -> Array:
        return invert(self.information + self.penalty)[0]

    @cached_property
    def influence(self) -> Array:
        """V H, less the ridge's share: a parameter at a boundary still counts as one."""
        smoothers = self.penalty - self.structure.penalty_matrix(0 * self.smoothing)
        return np.eye(len(self.parameters)) - self.covariance @ smoothers

    @property
    def edf(self) -> float:
        return float(np.trace(self.influence))

    @property
    def aic(self) -> float:
        return -2 * self.log_likelihood + 2 * self.edf

    @property
    def bic(self) -> float:
        return -2 * self.log_likelihood + float(np.log(self.n_observations)) * self.edf


def fit_model(
    likelihood: Likelihood, start: Array, smoothing: Array | None, fixed_smoothing: bool, max_iter: int
) -> Fit:
    structure = likelihood.structure
    if smoothing is None:
        smoothing = np.full(len(structure.penalties), INITIAL)
    starts = [away_from_plateaus(structure, start[None])[0]]
    if structure.joint and structure.family.switches:
        # The likelihood can have a peak on either side of independence.
        for eta in structure.family.starts:
            other = starts[0].copy()
            other[structure.equation_parameters[2]] = 0
            other[structure.dependence_intercept] = eta
            if not np.array_equal(other, starts[0]):
                starts.append(other)
    fits = [_fit_from(likelihood, point, smoothing, fixed_smoothing, max_iter) for point in starts]
    return min(fits, key=lambda fit: (not fit.converged, fit.aic))


def _fit_from(likelihood: Likelihood, start: Array, smoothing: Array, fixed: bool, max_iter: int) -> Fit:
    structure = likelihood.structure
    n_iter = 0

    def solve(point: Array, strengths: Array, tolerance: float) -> Solution:
        nonlocal n_iter
        penalty = structure.penalty_matrix(strengths)
        solution = maximise(likelihood, point[None], penalty, tolerance=tolerance, max_iter=max_iter)
        n_iter += int(solution.n_iter[0])
        return solution

    parameters, settled = start, fixed or not structure.penalties
    pace, previous = np.ones(len(smoothing)), np.zeros(len(smoothing))
    for _ in range(_MAX_SMOOTHING_ROUNDS):
        if settled:
            break
        solution = solve(parameters, smoothing, 1e-4)
        parameters = solution.parameters[0]
        if not np.isfinite(solution.information).all():
            break
        proposal, change = update_smoothing(
            structure, smoothing, parameters, solution.gradient[0], solution.information[0]
        )
        # The information moves with the smoothing, which can make the update swing back and forth.
        step = np.log(proposal / smoothing)
        pace[step * previous < -0.25 * previous**2] /= 2
        smoothing, previous = smoothing * np.exp(pace * step), step
        settled = change * pace.min() < _SETTLED_EDF
    solution = solve(parameters, smoothing, 1e-10)
    if not np.isfinite(solution.information).all():
        raise ValueError(
            "The likelihood is not finite at the starting values. Look for times or covariate values that "
            "lie many orders of magnitude from the rest."
        )
    parameters = solution.parameters[0]
    return Fit(
        structure,
        parameters,
        smoothing,
        float(solution.value[0]),
        solution.gradient[0] - structure.penalty_matrix(smoothing) @ parameters,
        solution.information[0],
        float(likelihood.n_rows if likelihood.weights is None else likelihood.weights.sum()),
        bool(solution.converged[0]) and not _on_a_spike(likelihood, parameters),
        n_iter,
    )


def maximise_batch(
    likelihood: Likelihood, start: Array, penalty: Array, extras: Extras, mask: Array | None, **options: Any
) -> Solution:
    """`maximise`, with a fresh start on each side for members that a switching copula left at independence."""
    solution, structure = maximise(likelihood, start, penalty, extras, mask, **options), likelihood.structure
    if not structure.family.switches:
        return solution
    with np.errstate(all="ignore"):
        tau = structure.family.tau(
            structure.family.theta(solution.parameters[:, structure.dependence_intercept])
        )
    stuck = np.flatnonzero(np.abs(tau) < 0.02)
    for eta in structure.family.starts if len(stuck) else ():
        points = solution.parameters[stuck]
        points[:, structure.dependence_intercept] = eta
        other = maximise(
            likelihood, points, penalty, extras.take(stuck), None if mask is None else mask[stuck], **options
        )
        higher = other.objective(penalty) > solution.objective(penalty)[stuck]
        better = other.converged & (higher | ~solution.converged[stuck])
        for name, values in vars(other).items():
            getattr(solution, name)[stuck[better]] = values[better]
    return solution


def _on_a_spike(likelihood: Likelihood, parameters: Array) -> bool:
    """Whether the dependence's terms single out a few rows for perfect dependence and leave the rest none.

    The margins can line those rows' times up, so the likelihood has no maximum there, only the copula's limit.
    """
    family, own = likelihood.structure.family, likelihood.structure.equation_parameters[2]
    if len(own) < 2:
        return False
    eta = likelihood.parts[0][1].designs[2] @ parameters[own]
    with np.errstate(all="ignore"):
        least, usual, most = np.abs(family.tau(family.theta(np.quantile(eta, [0, 0.5, 1]))))
    return bool(max(least, most) > 0.9995 and usual < 0.01)


def away_from_plateaus(structure: Structure, parameters: Array) -> Array:
    """Warm starts, with a dependence that had run to its family's limit pulled back to where it can move."""
    if not structure.joint or structure.family.switches:
        return parameters
    low, high = responsive_range(structure.family)
    parameters = parameters.copy()
    intercepts = parameters[:, structure.dependence_intercept]
    stuck = np.flatnonzero((intercepts < low) | (intercepts > high))
    parameters[np.ix_(stuck, structure.equation_parameters[2][1:])] = 0
    parameters[:, structure.dependence_intercept] = np.clip(intercepts, low, high)
    return parameters


_RESPONSIVE: dict[str, tuple[float, float]] = {}


def responsive_range(family: Family) -> tuple[float, float]:
    """The predictors at which Kendall's tau is more than 0.01 from its limits."""
    if family.code not in _RESPONSIVE:
        low, high = np.arcsinh(family.limits)
        grid = np.sinh(np.linspace(low, high, 401))
        tau = family.tau(family.theta(grid))
        inside = grid[(tau > tau.min() + 0.01) & (tau < tau.max() - 0.01)]
        _RESPONSIVE[family.code] = (float(inside[0]), float(inside[-1]))
    return _RESPONSIVE[family.code]
