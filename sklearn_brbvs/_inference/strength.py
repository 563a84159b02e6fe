"""The mean of Kendall's tau over rows, with an interval for that mean."""

import numpy as np
from scipy.optimize import brentq

from .._common import Array
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.rows import dependence_design
from .curves import theta_and_tau
from .freedom import freedom_of, reach
from .predictor import variances

_STEP = 1e-4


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
        z = reach(level, freedom_of(fit, gradient[None], used))
        half = z * np.sqrt(variances(gradient[None], fit.covariance_of(used)))
        group[:] = mean, *np.sort(tau(centre + half * np.array([-1, 1])))
    return found
