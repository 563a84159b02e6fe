"""Predictions for one margin, and for the dependence, with delta-method intervals.

A result is (estimate,) when `z` is None, and otherwise (estimate, lower, upper) at `z` standard errors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._common import Array
from .._model.baseline import Baseline
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.rows import dependence_design
from ..copulas._jet import Jet

Estimate = tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class _Stratum:
    """One baseline and the rows that use it. Gradients are in its parameters, then the margin's terms."""

    rows: Array
    baseline: Baseline
    intercept: float
    steps: Array
    columns: Array
    risk: Array
    covariance: Array

    def height(self, positions: Array) -> tuple[Array, Array]:
        """h, and its gradient in the baseline's parameters."""
        rises = self.baseline.ramps(positions) * self.steps
        return self.intercept + rises.sum(axis=1), np.column_stack([np.ones(len(positions)), rises])

    def log_slope(self, positions: Array) -> tuple[Array, Array]:
        slopes = self.baseline.slopes(positions) * self.steps
        total = slopes.sum(axis=1)
        return np.log(total), np.column_stack([np.zeros(len(positions)), slopes / total[:, None]])

    def covariances(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Of two baseline quantities at each time, and of the risk of each row with the second."""
        k = first.shape[1]
        between = ((first @ self.covariance[:k, :k]) * second).sum(axis=1)
        return between, self.columns @ self.covariance[k:, :k] @ second.T

    def predictor_variance(self, gradient: Array) -> Array:
        k = gradient.shape[1]
        of_height, crossed = self.covariances(gradient, gradient)
        return of_height + 2 * crossed + _variances(self.columns, self.covariance[k:, k:])[:, None]


def _variances(gradients: Array, covariance: Array) -> Array:
    return np.maximum(((gradients @ covariance) * gradients).sum(axis=1), 0)


def risk(fit: Fit, covariates: Covariates, margin: int) -> Array:
    """The terms' part of a margin's predictor, from the standardised columns."""
    return covariates.matrices[margin] @ fit.parameters[fit.structure.term_parameters(margin)]


def _strata(fit: Fit, covariates: Covariates, margin: int) -> Iterator[_Stratum]:
    structure, risks = fit.structure, risk(fit, covariates, margin)
    for code, baseline in enumerate(structure.baselines[margin]):
        rows = np.flatnonzero(covariates.strata[margin] == code)
        where = structure.baseline_slices[margin][code]
        used = np.concatenate([np.arange(where.start, where.stop), fit.structure.term_parameters(margin)])
        intercept, *log_steps = fit.parameters[where]
        columns, covariance = covariates.matrices[margin][rows], fit.covariance[np.ix_(used, used)]
        yield _Stratum(rows, baseline, intercept, np.exp(log_steps), columns, risks[rows], covariance)


def _by_stratum(
    fit: Fit, covariates: Covariates, margin: int, compute: Callable[[_Stratum], Estimate]
) -> Estimate:
    with np.errstate(all="ignore"):
        found = [(stratum.rows, np.stack(compute(stratum))) for stratum in _strata(fit, covariates, margin)]
    result = np.empty((len(found[0][1]), len(covariates), *found[0][1].shape[2:]))
    for rows, values in found:
        result[:, rows] = values
    return tuple(result)


def _around(estimate: Array, z: float | None, variance: Callable[[], Array]) -> Estimate:
    if z is None:
        return (estimate,)
    half = z * np.sqrt(np.maximum(variance(), 0))
    return estimate, estimate - half, estimate + half


def _inside(baseline: Baseline, times: Array) -> Array:
    """Times with 0 and inf replaced by values at which a curve has reached its limit."""
    last = baseline.time(np.ones(1))
    return np.clip(times, last * 1e-100, last * 1e100)


def cumulative_hazard(
    fit: Fit, covariates: Covariates, margin: int, times: Array, z: float | None
) -> Estimate:
    link = fit.structure.links[margin]

    def compute(stratum: _Stratum) -> Estimate:
        height, gradient = stratum.height(stratum.baseline.position(_inside(stratum.baseline, times)))
        etas = _around(height + stratum.risk[:, None], z, lambda: stratum.predictor_variance(gradient))
        hazards = [-link(Jet.constant(eta)).log_survival().value for eta in etas]
        return tuple(np.where(times == 0, 0.0, np.where(np.isinf(times), np.inf, h)) for h in hazards)

    return _by_stratum(fit, covariates, margin, compute)


def hazard(fit: Fit, covariates: Covariates, margin: int, times: Array, z: float | None) -> Estimate:
    def compute(stratum: _Stratum) -> Estimate:
        inside = _inside(stratum.baseline, times)
        positions = stratum.baseline.position(inside)
        (height, gradient), (log_slope, tilt) = stratum.height(positions), stratum.log_slope(positions)
        jet = fit.structure.links[margin](Jet.variable(height + stratum.risk[:, None], 0)).log_hazard()

        def variance() -> Array:
            rate, crossed = jet.first[0], sum(stratum.covariances(gradient, tilt))
            of_slope = stratum.covariances(tilt, tilt)[0]
            return rate * rate * stratum.predictor_variance(gradient) + 2 * rate * crossed + of_slope

        log_hazard = jet.value + log_slope + np.log(stratum.baseline.rate(inside))
        return tuple(np.exp(value) for value in _around(log_hazard, z, variance))

    return _by_stratum(fit, covariates, margin, compute)


def quantile(fit: Fit, covariates: Covariates, margin: int, log_survival: Array, z: float | None) -> Estimate:
    """The time at which each row's survival falls to its own value."""

    def compute(stratum: _Stratum) -> Estimate:
        target = fit.structure.links[margin].inverse(log_survival[stratum.rows]) - stratum.risk

        def variance() -> Array:
            positions = stratum.baseline.invert(stratum.steps, target - stratum.intercept).clip(-1e6, 1e6)
            return _variances(np.hstack([stratum.height(positions)[1], stratum.columns]), stratum.covariance)

        return tuple(
            stratum.baseline.time(stratum.baseline.invert(stratum.steps, height - stratum.intercept))
            for height in _around(target, z, variance)
        )

    return _by_stratum(fit, covariates, margin, compute)


def restricted_mean(
    fit: Fit, covariates: Covariates, margin: int, horizon: float, z: float | None
) -> Estimate:
    def compute(stratum: _Stratum) -> Estimate:
        times, weights = _quadrature(stratum.baseline, horizon)
        height, gradient = stratum.height(stratum.baseline.position(times))
        share, slopes = np.zeros(len(stratum.rows)), np.zeros((len(stratum.rows), gradient.shape[1]))
        for node, weight in enumerate(weights):
            point = fit.structure.links[margin](Jet.constant(height[node] + stratum.risk))
            share += weight * np.exp(point.log_survival().value)
            if z is not None:
                slopes += np.outer(weight * np.exp(point.log_density().value), gradient[node])
        share = share.clip(1e-300, 1 - 1e-16)

        def variance() -> Array:
            gradients = np.hstack([slopes, slopes[:, :1] * stratum.columns]) / (share * (1 - share))[:, None]
            return _variances(gradients, stratum.covariance)

        return tuple(horizon * special.expit(value) for value in _around(special.logit(share), z, variance))

    return _by_stratum(fit, covariates, margin, compute)


def _quadrature(baseline: Baseline, horizon: float) -> tuple[Array, Array]:
    """Nodes in (0, horizon) and weights that sum to 1: fine among the knots, geometric beyond them."""
    fine = baseline.time(np.linspace(-0.25, 1.25, 49))
    first = min(horizon, float(baseline.time(np.zeros(1))[0])) * 1e-7
    coarse = np.geomspace(first, horizon, int(np.log2(horizon / first)) + 2)
    edges = np.unique(np.concatenate([[0], coarse, fine[fine < horizon]]))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2 / horizon).ravel()


def dependence(
    fit: Fit, covariates: Covariates, z: float | None, covariance: Array | None = None
) -> Estimate:
    """The dependence's predictor."""
    design, used = dependence_design(fit.structure, covariates)
    matrix = fit.covariance if covariance is None else covariance
    return _around(design @ fit.parameters[used], z, lambda: _variances(design, matrix[np.ix_(used, used)]))


def theta_and_tau(fit: Fit, predictors: Estimate, tau: bool) -> Estimate:
    family = fit.structure.family
    with np.errstate(all="ignore"):
        values = []
        for eta in predictors:
            distinct, inverse = np.unique(eta, return_inverse=True)
            theta = family.theta(distinct)
            values.append((family.tau(theta) if tau else theta)[inverse])
    # Both fall as the predictor rises in some families.
    return (values[0], np.minimum(*values[1:]), np.maximum(*values[1:])) if values[1:] else (values[0],)
