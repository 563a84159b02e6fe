"""Predictions averaged over subjects, and the difference between two such means.

A mean is uncertain for two reasons: the parameters are estimated, and the subjects are a sample. The first part comes
from the delta method, and the second from the spread of the rows' predictions. They add, because a correct model's
score has mean 0 whatever the covariates are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common import MARGINS, Array
from .._data.outcomes import Outcomes
from .._data.sources import blocks
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.rows import dependence_design
from .curves import quadrature, theta_and_tau, weighted_survival
from .freedom import UNBOUNDED, freedom_of
from .incidence import incidence_by_rows
from .joint import log_probability
from .predictor import by_stratum, variances
from .sandwich import cluster_sums

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Arm:
    """One side of a contrast."""

    covariates: Covariates
    margin: int
    weights: Array
    units: Array  # for each row, the independent unit that it belongs to. The two arms number them alike

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()


# Each row's value at one time, and the gradient of their weighted mean.
Quantity = Callable[[Fit, Arm, float], tuple[Array, Array]]


def _along_the_curve(fit: Fit, arm: Arm, time: float, integrated: bool) -> tuple[Array, Array]:
    values, gradient = np.full(len(arm.weights), 1.0 - integrated), np.zeros(len(fit.parameters))
    for predictor in by_stratum(fit, arm.covariates, arm.margin) if time > 0 else ():
        nodes, weights = (
            quadrature(predictor.baseline, time) if integrated else (np.array([time]), np.ones(1))
        )
        values[predictor.rows], slopes = weighted_survival(
            predictor, arm.margin, nodes, weights * (time if integrated else 1), True
        )
        gradient[predictor.used] -= arm.shares[predictor.rows] @ predictor.gradient(slopes, slopes[:, 0])
    return values, gradient


def _chance(fit: Fit, arm: Arm, bounds: Array, given: Array | None = None) -> tuple[Array, Array]:
    """Of (lower or upper, margins) `bounds`, given that the times lie within those `given`."""
    values, gradient = np.empty(len(arm.weights)), np.zeros(len(fit.parameters))
    for rows in blocks(len(values), 8 * len(gradient)):
        covariates = arm.covariates.take(rows)
        (logs, slopes), *condition = (
            log_probability(
                fit, Outcomes.of(*np.repeat(some[:, :, None], len(covariates), axis=2)), covariates, True
            )
            for some in (bounds, given)
            if some is not None
        )
        for given_logs, given_slopes in condition:
            logs, slopes = logs - given_logs, slopes - given_slopes
        values[rows] = np.exp(np.minimum(logs, 0))
        gradient += arm.shares[rows] * values[rows] @ slopes
    return values, gradient


def _joint_survival(fit: Fit, arm: Arm, time: float) -> tuple[Array, Array]:
    return _chance(fit, arm, np.array([[time, time], [np.inf, np.inf]]))


def _concordance(fit: Fit, arm: Arm, time: float) -> tuple[Array, Array]:
    both = np.array([[0, 0], [time, time]], dtype=float)
    other = both.copy()
    other[1, arm.margin] = np.inf
    return _chance(fit, arm, both, other)


def _incidence(fit: Fit, arm: Arm, time: float) -> tuple[Array, Array]:
    """The arm's margin is the event that death can prevent."""
    values, gradient = np.empty(len(arm.weights)), np.zeros(len(fit.parameters))
    for rows, found, (slopes,) in incidence_by_rows(
        fit, arm.covariates, 1 - arm.margin, np.array([time]), True
    ):
        values[rows] = found[:, 0]
        gradient += arm.shares[rows] @ slopes
    return values, gradient


def _kendall_tau(fit: Fit, arm: Arm, _: float) -> tuple[Array, Array]:
    design, used = dependence_design(fit.structure, arm.covariates)
    eta, gradient = design @ fit.parameters[used], np.zeros(len(fit.parameters))
    below, values, above = (theta_and_tau(fit, (eta + step,), True)[0] for step in (-_STEP, 0, _STEP))
    gradient[used] = arm.shares * (above - below) / (2 * _STEP) @ design
    return values, gradient


QUANTITIES: dict[str, Quantity] = {
    "survival": lambda fit, arm, time: _along_the_curve(fit, arm, time, False),
    "restricted_mean": lambda fit, arm, time: _along_the_curve(fit, arm, time, True),
    "joint_survival": _joint_survival,
    "cumulative_incidence": _incidence,
    "kendall_tau": _kendall_tau,
    "concordance": _concordance,
}


def compare(
    fit: Fit, quantity: str, arms: tuple[Arm, Arm], time: float, counts: Array
) -> tuple[float, float, float, float]:
    """The two means, and their difference's standard error and degrees of freedom.

    Each unit stands for `counts` independent ones.
    """
    means, influence, gradient = [], np.zeros(len(counts)), np.zeros(len(fit.parameters))
    for sign, arm in zip((-1, 1), arms, strict=True):
        with np.errstate(all="ignore"):
            values, slopes = QUANTITIES[quantity](fit, arm, time)
        means.append(float(arm.shares @ values))
        size = counts[np.unique(arm.units[arm.weights > 0])].sum()
        spread = np.sqrt(size / (size - 1)) * (values - means[-1]) if size > 1 else 0 * values
        influence += sign * cluster_sums(arm.units, arm.shares, len(counts)) @ spread
        gradient += sign * slopes
    variance = variances(gradient[None], fit.covariance)[0] + (influence**2 / counts).sum()
    se, df = float(np.sqrt(variance)), float(freedom_of(fit, gradient[None])[0])
    # Under separation a chance sits at 0 or 1, where the delta method sees no doubt. Those rows could be anywhere.
    unknown = sum(arm.shares @ _separated(fit, arm, quantity) for arm in arms)
    return (
        means[0],
        means[1],
        se,
        0.0 if unknown * (time if quantity == "restricted_mean" else 1) > se else df,
    )


def _separated(fit: Fit, arm: Arm, quantity: str) -> Array:
    """The rows whose predictor the data do not bound, in a margin that the quantity reads."""
    structure, found = fit.structure, np.zeros(len(arm.weights), dtype=bool)
    margins = {"survival": [arm.margin], "restricted_mean": [arm.margin], "kendall_tau": []}.get(
        quantity, MARGINS
    )
    for margin in margins:
        intercepts = [where.start for where in structure.baseline_slices[margin]]
        used = np.r_[intercepts, structure.term_parameters(margin)].astype(np.intp)
        design = np.hstack(
            [np.eye(len(intercepts))[arm.covariates.strata[margin]], arm.covariates.matrices[margin]]
        )
        found |= variances(design, fit.bread[np.ix_(used, used)]) > UNBOUNDED**2
    return found
