"""A single model, fitted: a batch of one, with its smoothing chosen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._common import DEPENDENCE, MARGINS, Array
from ..copulas._family import Family
from .arrowhead import compact, invert
from .likelihood import Likelihood
from .newton import Solution, held_still, maximise
from .predictors import Predictor
from .smoothing import update_smoothing
from .starts import starting_points
from .structure import Structure

_MAX_SMOOTHING_ROUNDS = 40
SETTLED_EDF = 2e-3
PATIENCE = 100  # iterations; an ordinary fit takes under a third of them


class Freedom(NamedTuple):
    """A sandwich's degrees of freedom, for each parameter."""

    alone: Array
    in_term: Array  # in the test of its whole term, or of its whole change with time


class OtherCopula(NamedTuple):
    """One that fitted nearly as well as the chosen one."""

    family: Family
    weight: float
    dependence: Array  # its parameters in that equation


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
    first_stage: Array | None = None  # under two stages, a mask. `information` is then the stacked equations'
    meat: Array | None = None  # the covariance of the score, if inference is to rest on the sandwich
    n_clusters: int | None = None
    freedom: Freedom | None = None  # the sandwich's; older files lack it
    spread: Array | None = (
        None  # if the copula was chosen, (rivals, parameters): weighted shifts of the estimates
    )
    others: tuple[OtherCopula, ...] = ()  # they stand behind the rows of `spread` from the second on

    @cached_property
    def penalty(self) -> Array:
        return self.structure.penalty_matrix(self.smoothing)

    @cached_property
    def curvature(self) -> Array:
        """The penalised information of what was maximised: under two stages, of each stage by itself."""
        whole = self.information + self.penalty
        return whole if self.first_stage is None else whole * (self.first_stage[:, None] == self.first_stage)

    @cached_property
    def bread(self) -> Array:
        """The inverse of the penalised information. For a joint fit it is the model-based covariance."""
        inverse = invert(self.curvature)[0]
        if self.first_stage is None:
            return inverse
        second, first = ~self.first_stage, self.first_stage
        crossed = inverse[np.ix_(second, second)] @ self.information[np.ix_(second, first)]
        inverse[np.ix_(second, first)] = -crossed @ inverse[np.ix_(first, first)]
        return inverse

    @cached_property
    def covariance(self) -> Array:
        """For curves and smooths, so a sandwich keeps the penalty's share, which allows for the smoothing's bias."""
        return self.covariance_within(slice(None))

    def covariance_within(self, span: slice) -> Array:
        """A square of `covariance`, without the cost of the whole."""
        rows = self.bread[span]
        return (rows[:, span] if self.meat is None else rows @ (self._filling @ rows.T)) + self.doubt(span)

    @cached_property
    def _filling(self) -> Any:
        return compact(self.meat + self.penalty)

    def with_errors(self, **parts: Any) -> "Fit":
        """With another meat, freedom or spread. They leave the bread as it is, which may have been dear."""
        other = replace(self, **parts)
        vars(other).update(
            {name: vars(self)[name] for name in vars(self).keys() & {"penalty", "curvature", "bread"}}
        )
        return other

    def doubt(self, used: Array | slice = slice(None)) -> Array | float:
        """What the choice of the copula adds to these parameters' covariance."""
        return 0.0 if self.spread is None else self.spread[:, used].T @ self.spread[:, used]

    def covariance_of(self, used: Array | slice) -> Array:
        """As `covariance`, with the penalty of these parameters alone. Without one it is the tables' sandwich."""
        if isinstance(used, slice) and used == slice(None):
            return self.covariance
        rows, own = self.bread[used], self.bread[used][:, used]
        if self.meat is not None:
            own = rows @ self.meat @ rows.T + own @ self.penalty[used][:, used] @ own.T
        return own + self.doubt(used)

    @property
    def composite(self) -> bool:
        """Whether the estimates maximise no true likelihood."""
        return self.first_stage is not None or self.n_clusters is not None

    @property
    def df(self) -> float:
        """Of the t distribution for curves, and the most that any coefficient has."""
        return np.inf if self.n_clusters is None else self.n_clusters - 1

    def df_of_term(self, first_parameter: int) -> float:
        if self.meat is None or self.freedom is None:
            return self.df
        return float(self.freedom.in_term[first_parameter])

    @cached_property
    def influence(self) -> Array:
        """V H, less the ridge's share: a parameter at a boundary still counts as one."""
        smoothers = self.penalty - self.structure.penalty_matrix(0 * self.smoothing)
        return np.eye(len(self.parameters)) - self.bread @ compact(smoothers)

    @property
    def penalised_log_likelihood(self) -> float:
        return self.log_likelihood - float(self.parameters @ self.penalty @ self.parameters) / 2

    def criterion(self, name: str) -> float:
        return self.aic if name == "AIC" else self.bic

    @property
    def edf(self) -> float:
        return float(np.trace(self.influence))

    @property
    def complexity(self) -> float:
        """What AIC and BIC charge for: the edf or, for a composite likelihood, trace(J H^-1)."""
        return float(np.vdot(self.bread, self.meat)) if self.composite and self.meat is not None else self.edf

    @property
    def aic(self) -> float:
        return -2 * self.log_likelihood + 2 * self.complexity

    @property
    def bic(self) -> float:
        return (
            -2 * self.log_likelihood + float(np.log(self.n_clusters or self.n_observations)) * self.complexity
        )


def fit_model(
    likelihood: Likelihood,
    start: Array,
    smoothing: Array,
    fixed: bool,
    max_iter: int,
    free: Array | None = None,
) -> Fit:
    """The best fit from near `start`. Unless it is `fixed`, `smoothing` is only where its choice begins.

    Parameters outside the mask `free` are held at their start, and so is their smoothing.
    """
    points = starting_points(likelihood.structure, start)
    if free is not None:
        points = list(np.unique(np.where(free, points, start), axis=0))
    fits = [_fit_from(likelihood, point, smoothing, fixed, max_iter, free) for point in points]
    return fits[0] if len(fits) == 1 else min(fits, key=lambda fit: (not fit.converged, fit.aic))


def _fit_from(
    likelihood: Likelihood, start: Array, smoothing: Array, fixed: bool, max_iter: int, free: Array | None
) -> Fit:
    structure, moving = likelihood.structure, likelihood.for_moving(free)
    n_iter, movable = 0, np.ones(len(start), dtype=bool) if free is None else free
    chosen = np.array([movable[penalty.parameters].all() for penalty in structure.penalties], dtype=bool)

    def solve(point: Array, strengths: Array, tolerance: float) -> Solution:
        nonlocal n_iter
        penalty = structure.penalty_matrix(strengths)
        solution = maximise(
            moving.objective(),
            point[None],
            penalty,
            tolerance=tolerance,
            max_iter=max_iter,
            free=free,
            blocks=likelihood.blocks,
        )
        n_iter += int(solution.n_iter[0])
        return solution

    def spiked(test: Callable[[Family, Array], Array], point: Array) -> bool:
        has_terms = structure.joint and len(structure.term_parameters(DEPENDENCE)) > 0
        return has_terms and bool(test(structure.family, dependence_predictor(likelihood, point)))

    hopeless = False
    parameters, settled = start, fixed or not chosen.any()
    pace, previous = np.ones(len(smoothing)), np.zeros(len(smoothing))
    for _ in range(_MAX_SMOOTHING_ROUNDS):
        if settled:
            break
        solution = solve(parameters, smoothing, 1e-4)
        parameters = solution.parameters[0]
        hopeless = solution.n_iter[0] >= max(max_iter, PATIENCE) and spiked(climbing_a_spike, parameters)
        if hopeless or not np.isfinite(solution.information).all():
            break
        information = solution.information[0] if free is None else held_still(solution.information[0], free)
        proposal, changes = update_smoothing(
            structure, smoothing, parameters, solution.gradient[0], information, likelihood.blocks
        )
        # The information moves with the smoothing, which can make the update swing back and forth.
        step = np.log(proposal / smoothing) * chosen
        pace[step * previous < -0.25 * previous**2] /= 2
        smoothing, previous = smoothing * np.exp(pace * step), step
        settled = changes[chosen].max() * pace.min() < SETTLED_EDF
    if not hopeless:
        solution = solve(parameters, smoothing, 1e-10)
    if moving is not likelihood:
        solution = replace(solution, information=likelihood.evaluate(solution.parameters).information)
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
        (solution.gradient[0] - structure.penalty_matrix(smoothing) @ parameters) * movable,
        solution.information[0],
        float(likelihood.n_rows if likelihood.weights is None else likelihood.weights.sum()),
        bool(solution.converged[0]) and not spiked(on_a_spike, parameters),
        n_iter,
    )


def dependence_predictor(likelihood: Likelihood, parameters: Array) -> Array:
    """(..., rows), from (..., parameters)."""
    design = likelihood.parts[0][1].designs[Predictor.DEPENDENCE]
    return parameters[..., design.parameters] @ design.columns.T


def _strengths(family: Family, eta: Array) -> tuple[Array, Array]:
    """The size of Kendall's tau in the most dependent row, and in the median one."""
    with np.errstate(all="ignore"):
        least, usual, most = np.abs(family.tau(family.theta(np.quantile(eta, [0, 0.5, 1], axis=-1))))
    return np.maximum(least, most), usual


def climbing_a_spike(family: Family, eta: Array) -> Array:
    """For fits that have run out of iterations: whether more would only lead on towards the copula's limit.

    The dependence's terms can single out a few rows, and the margins can line their times up. The likelihood then has
    no maximum, only a spike at perfect dependence in those rows.
    """
    most, usual = _strengths(family, eta)
    return (most > 0.999) & (usual < 0.9)


def on_a_spike(family: Family, eta: Array) -> Array:
    """For fits that have come to rest: whether a few rows have perfect dependence, and the rest none."""
    most, usual = _strengths(family, eta)
    return (most > 0.9995) & (usual < 0.01)


def fit_independently(
    likelihood: Likelihood, start: Array, smoothing: Array, fixed: bool, max_iter: int
) -> Fit:
    """Both margins without the copula. The dependence's parameters stay as they start."""
    margins = np.concatenate([likelihood.structure.equation_parameters[margin] for margin in MARGINS])
    free = np.isin(np.arange(len(start)), margins)
    return fit_model(likelihood.ignoring_dependence(), start, smoothing, fixed, max_iter, free)


def fit_in_two_stages(
    likelihood: Likelihood, first_stage: Array, start: Array, smoothing: Array, fixed: bool, max_iter: int
) -> Fit:
    """Shih and Louis (1995): the mask `first_stage` keeps its estimates under independence, and the rest follow."""
    first = fit_independently(likelihood, start, smoothing, fixed, max_iter)
    second = fit_model(likelihood, first.parameters, first.smoothing, fixed, max_iter, ~first_stage)
    return replace(
        second,
        gradient=np.where(first_stage, first.gradient, second.gradient),
        information=np.where(first_stage[:, None], first.information * first_stage, second.information),
        converged=first.converged and second.converged,
        n_iter=first.n_iter + second.n_iter,
        first_stage=first_stage,
    )
