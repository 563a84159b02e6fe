"""Where Newton's method starts."""

import numpy as np

from .._common import DEPENDENCE, MARGINS, Array
from .._data.outcomes import Outcomes
from ..copulas._family import Family
from .data import Covariates
from .structure import Structure, stratum_bounds

_TAU_CURVES: dict[str, tuple[Array, Array]] = {}


def initial_parameters(
    structure: Structure, outcomes: Outcomes, covariates: Covariates, weights: Array
) -> Array:
    """Straight baselines of about the right height and slope, no effects and mild dependence."""
    parameters = np.zeros(structure.n_parameters)
    for margin, stratum, baseline, where in structure.distinct_baselines():
        margins = MARGINS if structure.terms.shared_baseline else (margin,)
        lower, upper = stratum_bounds(outcomes, covariates, margins, stratum)
        weight = np.concatenate([weights[covariates.strata[v] == stratum] for v in margins])
        event = np.isfinite(upper)
        seen = event | (lower > 0)
        positions = baseline.position(np.where(event, (lower + upper) / 2, lower)[seen]).clip(-1, 2)
        mean = np.average(positions, weights=weight[seen])
        spread = max(np.sqrt(np.average((positions - mean) ** 2, weights=weight[seen])), 0.1)
        link = structure.links[margin]
        failed = np.average(event[seen], weights=weight[seen]) / 2
        slope = 0.7 * link.spread / spread
        parameters[where] = np.log(slope)
        parameters[where.start] = link.inverse(np.log1p(-failed)) + slope * (baseline.centre - mean)
    if structure.joint:
        parameters[structure.dependence_intercept] = structure.family.starts[0]
    return parameters


def starting_points(structure: Structure, start: Array) -> list[Array]:
    """A switching copula's likelihood can have a peak on either side of independence, so it gets several."""
    points = [away_from_plateaus(structure, start[None])[0]]
    for eta in structure.family.starts if structure.joint and structure.family.switches else ():
        other = points[0].copy()
        other[structure.term_parameters(DEPENDENCE)] = 0
        other[structure.dependence_intercept] = eta
        if not np.array_equal(other, points[0]):
            points.append(other)
    return points


def away_from_plateaus(structure: Structure, parameters: Array) -> Array:
    """Warm starts, with a dependence that had run to its family's limit pulled back to where it can move."""
    if not structure.joint or structure.family.switches or structure.family.independent:
        return parameters
    low, high = responsive_range(structure.family)
    parameters = parameters.copy()
    intercepts = parameters[:, structure.dependence_intercept]
    stuck = np.flatnonzero((intercepts < low) | (intercepts > high))
    parameters[np.ix_(stuck, structure.term_parameters(DEPENDENCE))] = 0
    parameters[:, structure.dependence_intercept] = np.clip(intercepts, low, high)
    return parameters


def responsive_range(family: Family) -> tuple[float, float]:
    """The predictors at which Kendall's tau is more than 0.01 from its limits."""
    etas, taus = tau_curve(family)
    inside = etas[(taus > taus[0] + 0.01) & (taus < taus[-1] - 0.01)]
    return float(inside.min()), float(inside.max())


def predictor_at(family: Family, tau: Array | float) -> Array:
    """Roughly, the predictor at which Kendall's tau is this, or as near as the family can respond."""
    etas, taus = tau_curve(family)
    return np.clip(np.interp(tau, taus, etas), *responsive_range(family))


def tau_curve(family: Family) -> tuple[Array, Array]:
    """Predictors across the family's range and their Kendall's taus, in the order of the taus."""
    if family.code not in _TAU_CURVES:
        low, high = np.arcsinh(family.limits)
        etas = np.sinh(np.linspace(low, high, 401))
        taus = family.tau(family.theta(etas))
        _TAU_CURVES[family.code] = (etas, taus) if taus[0] < taus[-1] else (etas[::-1], taus[::-1])
    return _TAU_CURVES[family.code]
