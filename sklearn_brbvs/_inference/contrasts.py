"""Predictions averaged over subjects, and the difference between two such means.

A mean is uncertain for two reasons: the parameters are estimated, and the subjects are a sample. The first part comes
from the delta method, and the second from the spread of the rows' predictions. They add, because a correct model's
score has mean 0 whatever the covariates are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common import MARGINS, Array
from .._data.sources import blocks
from .._model.fit import Fit
from .._model.rows import dependence_design
from .curves import quadrature, theta_and_tau, weighted_survival
from .freedom import LEAST_DF, UNBOUNDED, critical_values, freedom_of, t_test
from .mortality import (
    ByRows,
    Hazards,
    Subjects,
    alive_and_free,
    incidence,
    limits_of_chance,
    time_alive_and_free,
)
from .predictor import by_stratum, variances
from .sandwich import cluster_sums

_STEP = 1e-4
OF_ONE_MARGIN = ("survival", "restricted_mean", "cumulative_incidence")


@dataclass(frozen=True, eq=False)
class Arm:
    """One side of a contrast."""

    subjects: Subjects
    margin: int
    weights: Array
    units: Array  # for each row, the independent unit that it belongs to. The two arms number them alike

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()


# The (rows, times) values, and the (times, parameters) gradients of their weighted mean.
Quantity = Callable[[Hazards, Arm, Array], tuple[Array, Array]]


def _time_by_time(at: Callable[[Fit, Arm, float], tuple[Array, Array]]) -> Quantity:
    """Of a quantity that does not read death's parameters."""

    def quantity(hazards: Hazards, arm: Arm, times: Array) -> tuple[Array, Array]:
        values, gradients = (
            np.empty((len(arm.weights), len(times))),
            np.zeros((len(times), len(hazards.covariance))),
        )
        for k, time in enumerate(times):
            values[:, k], gradients[k, : len(hazards.events.parameters)] = at(hazards.events, arm, time)
        return values, gradients

    return quantity


def _net_mean(fit: Fit, arm: Arm, time: float) -> tuple[Array, Array]:
    values, gradient = np.zeros(len(arm.weights)), np.zeros(len(fit.parameters))
    for predictor in by_stratum(fit, arm.subjects.events, arm.margin) if time > 0 else ():
        nodes, weights = quadrature(predictor.baseline, time)
        values[predictor.rows], slopes = weighted_survival(predictor, arm.margin, nodes, weights * time, True)
        gradient[predictor.used] -= arm.shares[predictor.rows] @ predictor.gradient(slopes, slopes[:, 0])
    return values, gradient


def _kendall_tau(fit: Fit, arm: Arm, _: float) -> tuple[Array, Array]:
    design, used = dependence_design(fit.structure, arm.subjects.events)
    eta, gradient = design @ fit.parameters[used], np.zeros(len(fit.parameters))
    below, values, above = (theta_and_tau(fit, (eta + step,), True)[0] for step in (-_STEP, 0, _STEP))
    gradient[used] = arm.shares * (above - below) / (2 * _STEP) @ design
    return values, gradient


def _summed(chance: Callable[..., ByRows], both: bool = False) -> Quantity:
    """Of the arm's margin, or of `both`."""

    def quantity(hazards: Hazards, arm: Arm, times: Array) -> tuple[Array, Array]:
        values, gradients = (
            np.empty((len(arm.weights), len(times))),
            np.zeros((len(times), len(hazards.covariance))),
        )
        shares = arm.shares
        for rows, found, slopes in chance(
            hazards, arm.subjects, MARGINS if both else (arm.margin,), times, True
        ):
            values[rows] = found
            for gradient, slope in zip(gradients, slopes, strict=True):
                gradient += shares[rows] @ slope
        return values, gradients

    return quantity


def _concordance(hazards: Hazards, arm: Arm, times: Array) -> tuple[Array, Array]:
    values, gradients = (
        np.empty((len(arm.weights), len(times))),
        np.zeros((len(times), len(hazards.covariance))),
    )
    for part in blocks(len(values), 4 * gradients.size):
        subjects, found = arm.subjects.take(part), []
        for margins in (MARGINS, (1 - arm.margin,)):
            chances, slopes = (
                np.empty(values[part].shape),
                np.empty((*values[part].shape, gradients.shape[1])),
            )
            for rows, some, by_time in incidence(hazards, subjects, margins, times, True):
                chances[rows], slopes[rows] = some, np.stack(by_time, axis=1)
            found.append((chances.clip(1e-300), slopes))
        (both, of_both), (other, of_other) = found
        values[part] = np.minimum(both / other, 1)
        gradients += np.tensordot(
            arm.shares[part], (of_both - values[part, :, None] * of_other) / other[..., None], 1
        )
    return values, gradients


# Where death can prevent the event, survival is that of being alive without it.
QUANTITIES: dict[str, Quantity] = {
    "survival": _summed(alive_and_free),
    "restricted_mean": _summed(time_alive_and_free),
    "joint_survival": _summed(alive_and_free, both=True),
    "cumulative_incidence": _summed(incidence),
    "joint_incidence": _summed(incidence, both=True),
    "kendall_tau": _time_by_time(_kendall_tau),
    "concordance": _concordance,
}


class Mean(NamedTuple):
    """Each has a row for every time."""

    value: Array
    gradient: Array  # in the parameters
    influence: Array  # of each independent unit, through its covariates
    unknown: float  # the share of the rows whose predictor the data do not bound

    def less(self, other: "Mean") -> "Mean":
        value, gradient, influence = (own - theirs for own, theirs in zip(self[:3], other[:3], strict=True))
        return Mean(value, gradient, influence, self.unknown + other.unknown)


def mean_of(hazards: Hazards, quantity: str, arm: Arm, times: Array, counts: Array) -> Mean:
    """Each unit stands for `counts` independent ones."""
    without_death = hazards.death is None and hazards.terminal is None
    compute = (
        _time_by_time(_net_mean) if quantity == "restricted_mean" and without_death else QUANTITIES[quantity]
    )
    with np.errstate(all="ignore"):
        values, gradient = compute(hazards, arm, times)
    mean, size = arm.shares @ values, counts[np.unique(arm.units[arm.weights > 0])].sum()
    spread = np.sqrt(size / (size - 1)) * (values - mean) if size > 1 else 0 * values
    influence = (cluster_sums(arm.units, arm.shares, len(counts)) @ spread).T / np.sqrt(counts)
    return Mean(mean, gradient, influence, float(arm.shares @ _separated(hazards.events, arm, quantity)))


def contrast_columns(
    hazards: Hazards, quantity: str, times: Array, a: Mean, b: Mean, level: float
) -> dict[str, Array]:
    scale = times if quantity == "restricted_mean" else np.ones(len(times))
    difference, (se, df) = b.value - a.value, _error(hazards, b.less(a), scale)
    # Where the model makes the two means equal, rounding alone is left to test.
    equal = (se <= 1e-12 * np.abs(a.value)) & ((df >= LEAST_DF) | (difference == 0))
    half = critical_values(level, np.where(equal, np.inf, df)) * np.where(equal | (se > 0), se, 1)
    se = np.where(~equal & (df < LEAST_DF), np.nan, se)
    columns = {"time": times, "a": a.value, "b": b.value, "difference": difference}
    columns |= {"lower": difference - half, "upper": difference + half}
    columns |= {"p": t_test(difference / np.where(equal, np.nan, se), df), "se": se}
    for name, mean in zip("ab", (a, b), strict=True):
        columns[f"{name}_lower"], columns[f"{name}_upper"] = _limits(hazards, mean, quantity, scale, level)
    return columns


def _limits(hazards: Hazards, mean: Mean, quantity: str, scale: Array, level: float) -> Array:
    """(2, times): within the range that the quantity can have."""
    se, df = _error(hazards, mean, scale)
    z, least = critical_values(level, df), -1.0 * (quantity == "kendall_tau")
    width, rising = np.where(scale > 0, scale - least, 1), quantity.endswith(("incidence", "concordance"))
    shares = np.array(limits_of_chance((mean.value - least) / width, (se / width) ** 2, z, rising))
    shares[:, np.isinf(z)] = [[0], [1]]
    return least + (scale - least) * np.nan_to_num(shares)


def _error(hazards: Hazards, mean: Mean, scale: Array) -> tuple[Array, Array]:
    """The standard errors and their degrees of freedom. `scale` is the most that one row's value can be."""
    se = np.sqrt(variances(mean.gradient, hazards.covariance) + (mean.influence**2).sum(axis=1))
    df = freedom_of(hazards.events, mean.gradient[:, : len(hazards.events.parameters)])
    # Under separation a chance sits at 0 or 1, where the delta method sees no doubt. Those rows could be anywhere.
    return se, np.where(mean.unknown * scale > se, 0.0, df)


def _separated(fit: Fit, arm: Arm, quantity: str) -> Array:
    """The rows whose predictor the data do not bound, in a margin that the quantity reads."""
    structure, covariates, found = fit.structure, arm.subjects.events, np.zeros(len(arm.weights), dtype=bool)
    for margin in [arm.margin] if quantity in OF_ONE_MARGIN else () if quantity == "kendall_tau" else MARGINS:
        intercepts = [where.start for where in structure.baseline_slices[margin]]
        used = np.r_[intercepts, structure.term_parameters(margin)].astype(np.intp)
        design = np.hstack([np.eye(len(intercepts))[covariates.strata[margin]], covariates.matrices[margin]])
        found |= variances(design, fit.bread[np.ix_(used, used)]) > UNBOUNDED**2
    return found
