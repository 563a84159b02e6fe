"""Predictions for one margin, and for the dependence, with delta-method intervals.

A result is (estimate,) when `z` is None, and otherwise (estimate, lower, upper) at `z` standard errors.
"""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.optimize import brentq

from .._common import MARGINS, Array
from .._data.sources import blocks
from .._model.baseline import Baseline
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.rows import dependence_design
from ..copulas._jet import Jet
from .freedom import critical_values, freedom_of
from .predictor import MarginPredictor, by_stratum, variances

_STEP = 1e-4

Estimate = tuple[Array, ...]


def _by_stratum(
    fit: Fit, covariates: Covariates, margin: int, compute: Callable[[MarginPredictor], Estimate]
) -> Estimate:
    with np.errstate(all="ignore"):
        found = [(part.rows, np.stack(compute(part))) for part in by_stratum(fit, covariates, margin)]
    result = np.empty((len(found[0][1]), len(covariates), *found[0][1].shape[2:]))
    for rows, values in found:
        result[:, rows] = values
    return tuple(result)


def around(estimate: Array, z: Array | float | None, variance: Callable[[], Array]) -> Estimate:
    if z is None:
        return (estimate,)
    half = z * np.sqrt(np.maximum(variance(), 0))
    return estimate, estimate - half, estimate + half


def cumulative_hazard(
    fit: Fit, covariates: Covariates, margin: int, times: Array, z: float | None
) -> Estimate:
    link = fit.structure.links[margin]

    def compute(predictor: MarginPredictor) -> Estimate:
        basis = predictor.basis(predictor.inside(times))
        etas = around(predictor.level(basis), z, lambda: predictor.level_variance(basis))
        hazards = [-link(Jet.constant(eta)).log_survival().value for eta in etas]
        return tuple(np.where(times == 0, 0.0, np.where(np.isinf(times), np.inf, h)) for h in hazards)

    return _by_stratum(fit, covariates, margin, compute)


def hazard(fit: Fit, covariates: Covariates, margin: int, times: Array, z: float | None) -> Estimate:
    def compute(predictor: MarginPredictor) -> Estimate:
        inside = predictor.inside(times)
        basis, tilt = predictor.basis(inside), predictor.slope_basis(inside)
        slope = np.maximum(predictor.slope(tilt), np.finfo(float).tiny)
        jet = fit.structure.links[margin](Jet.variable(predictor.level(basis), 0)).log_hazard()

        def variance() -> Array:
            rate, crossed = jet.first[0], (predictor.between(basis, tilt) + predictor.with_risk(tilt)) / slope
            of_slope = predictor.between(tilt, tilt) / slope**2
            return rate * rate * predictor.level_variance(basis) + 2 * rate * crossed + of_slope

        log_hazard = jet.value + np.log(slope) + np.log(predictor.baseline.rate(inside))
        return tuple(np.exp(value) for value in around(log_hazard, z, variance))

    return _by_stratum(fit, covariates, margin, compute)


def is_past(times: Array | float, ends: Array | float) -> Array:
    """Round-off does not take a time past its end."""
    return np.asarray(times > ends * (1 + 1e-9))


def quantile(
    fit: Fit,
    covariates: Covariates,
    margin: int,
    log_survival: Array,
    z: float | None,
    ends: Array | None = None,
) -> Estimate:
    """The time at which each row's survival falls to its own value, or inf if that is past the row's end."""

    def compute(predictor: MarginPredictor) -> Estimate:
        target = fit.structure.links[margin].inverse(log_survival[predictor.rows])
        end = np.full(1, np.inf) if ends is None else ends[predictor.rows]

        def variance() -> Array:
            # So a quantile that is not reached has a finite lower limit just if the curve's band reaches the value.
            positions = np.minimum(predictor.position_of(target), predictor.baseline.position(end))
            basis = predictor.basis_at(positions.clip(-1e6, 1e6))
            return variances(predictor.gradient(basis, np.ones(len(basis))), predictor.covariance)

        found = (predictor.baseline.time(predictor.position_of(v)) for v in around(target, z, variance))
        return tuple(np.where(is_past(times, end), np.inf, times) for times in found)

    return _by_stratum(fit, covariates, margin, compute)


def restricted_mean(
    fit: Fit, covariates: Covariates, margin: int, horizon: float, z: float | None
) -> Estimate:
    def compute(predictor: MarginPredictor) -> Estimate:
        share, slopes = weighted_survival(
            predictor, margin, *quadrature(predictor.baseline, horizon), z is not None
        )
        share = share.clip(1e-300, 1 - 1e-16)

        def variance() -> Array:
            gradients = predictor.gradient(slopes, slopes[:, 0]) / (share * (1 - share))[:, None]
            return variances(gradients, predictor.covariance)

        return tuple(horizon * special.expit(value) for value in around(special.logit(share), z, variance))

    return _by_stratum(fit, covariates, margin, compute)


def weighted_survival(
    predictor: MarginPredictor, margin: int, times: Array, weights: Array, derivatives: bool
) -> tuple[Array, Array]:
    """Each row's weighted sum of survival at `times` and, if asked, minus its (rows, basis) derivatives."""
    basis = predictor.basis(times)
    total, slopes = np.zeros(len(predictor.rows)), np.zeros((len(predictor.rows), basis.shape[1]))
    for nodes in blocks(len(times), len(predictor.rows)):
        point = predictor.fit.structure.links[margin](Jet.constant(predictor.level(basis[nodes])))
        total += np.exp(point.log_survival().value) @ weights[nodes]
        if derivatives:
            slopes += (np.exp(point.log_density().value) * weights[nodes]) @ basis[nodes]
    return total, slopes


def time_cells(baseline: Baseline, horizon: float) -> Array:
    """Edges from 0 to `horizon`: fine among the knots, geometric beyond them."""
    fine = baseline.time(np.linspace(-0.25, 1.25, 49))
    first = min(horizon, float(baseline.time(np.zeros(1))[0])) * 1e-7
    coarse = np.geomspace(first, horizon, int(np.log2(horizon / first)) + 2)
    return np.unique(np.concatenate([[0], coarse, fine[fine < horizon]]))


def quadrature(baseline: Baseline, horizon: float) -> tuple[Array, Array]:
    """Nodes in (0, horizon) and weights that sum to 1."""
    edges = time_cells(baseline, horizon)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2 / horizon).ravel()


def dependence(fit: Fit, covariates: Covariates, level: float | None) -> Estimate:
    """The dependence's predictor. Its limits are at `level`, with each row's own degrees of freedom."""
    design, used = dependence_design(fit.structure, covariates)
    z = None if level is None else critical_values(level, freedom_of(fit, design, used))
    return around(design @ fit.parameters[used], z, lambda: variances(design, fit.covariance_of(used)))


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


def draw(fit: Fit, covariates: Covariates, uniforms: Array) -> Array:
    """(margins, rows): event times for each row, from two uniform numbers."""
    first, level = uniforms.clip(1e-300)
    if not fit.structure.baselines[1]:
        return quantile(fit, covariates, 0, np.log(first), None)[0][None]
    family = fit.structure.family
    eta = family.eta(family.theta(dependence(fit, covariates, None)[0]))
    logs = np.log([first, family.conditional_quantile(first, level, eta).clip(1e-300, 1 - 1e-16)])
    return np.array([quantile(fit, covariates, margin, logs[margin], None)[0] for margin in MARGINS])


def mean_tau(fit: Fit, covariates: Covariates, shares: Array, level: float) -> Array:
    """(groups, 3): each mean and its limits. A row of `shares` holds a group's weights, which sum to 1.

    The interval is by the delta method, for the predictor at which one row would have the mean's tau. So it stays
    within the family's range, and under a constant dependence it is every row's own interval.
    """

    def tau(eta: Array | float) -> Array:
        return theta_and_tau(fit, (np.atleast_1d(eta),), True)[0]

    def slope(eta: Array | float) -> Array:
        return (tau(eta + _STEP) - tau(eta - _STEP)) / (2 * _STEP)

    design, used = dependence_design(fit.structure, covariates)
    eta = design @ fit.parameters[used]
    taus, slopes, found = tau(eta), slope(eta), np.empty((len(shares), 3))
    for group, share in zip(found, shares, strict=True):
        mean, (low, high) = share @ taus, np.quantile(eta[share > 0], [0, 1])
        centre, gradient = low, share @ design
        if np.prod(tau(np.array([low, high])) - mean) < -1e-24:
            centre = brentq(lambda value, mean=mean: tau(value)[0] - mean, low, high)
            gradient = (share * slopes) @ design / (slope(centre)[0] or 1e-300)
        z = critical_values(level, freedom_of(fit, gradient[None], used))
        half = z * np.sqrt(variances(gradient[None], fit.covariance_of(used)))
        group[:] = mean, *np.sort(tau(centre + half * np.array([-1, 1])))
    return found
