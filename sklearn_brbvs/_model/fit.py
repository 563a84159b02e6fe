"""A single model, fitted: a batch of one, with its smoothing chosen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array
from .likelihood import Likelihood
from .newton import Solution, invert, maximise
from .predictors import Predictor
from .smoothing import update_smoothing
from .starts import starting_points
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
    def penalised_log_likelihood(self) -> float:
        return self.log_likelihood - float(self.parameters @ self.penalty @ self.parameters) / 2

    def criterion(self, name: str) -> float:
        return self.aic if name == "AIC" else self.bic

    @property
    def edf(self) -> float:
        return float(np.trace(self.influence))

    @property
    def aic(self) -> float:
        return -2 * self.log_likelihood + 2 * self.edf

    @property
    def bic(self) -> float:
        return -2 * self.log_likelihood + float(np.log(self.n_observations)) * self.edf


def fit_model(likelihood: Likelihood, start: Array, smoothing: Array, fixed: bool, max_iter: int) -> Fit:
    """The best fit from near `start`. Unless it is `fixed`, `smoothing` is only where its choice begins."""
    points = starting_points(likelihood.structure, start)
    fits = [_fit_from(likelihood, point, smoothing, fixed, max_iter) for point in points]
    return min(fits, key=lambda fit: (not fit.converged, fit.aic))


def _fit_from(likelihood: Likelihood, start: Array, smoothing: Array, fixed: bool, max_iter: int) -> Fit:
    structure = likelihood.structure
    n_iter = 0

    def solve(point: Array, strengths: Array, tolerance: float) -> Solution:
        nonlocal n_iter
        penalty = structure.penalty_matrix(strengths)
        solution = maximise(
            likelihood.objective(), point[None], penalty, tolerance=tolerance, max_iter=max_iter
        )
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


def _on_a_spike(likelihood: Likelihood, parameters: Array) -> bool:
    """Whether the dependence's terms single out a few rows for perfect dependence and leave the rest none.

    The margins can line those rows' times up, so the likelihood has no maximum there, only the copula's limit.
    """
    family, design = likelihood.structure.family, likelihood.parts[0][1].designs[Predictor.DEPENDENCE]
    if len(design.parameters) < 2:
        return False
    eta = design.columns @ parameters[design.parameters]
    with np.errstate(all="ignore"):
        least, usual, most = np.abs(family.tau(family.theta(np.quantile(eta, [0, 0.5, 1]))))
    return bool(max(least, most) > 0.9995 and usual < 0.01)
