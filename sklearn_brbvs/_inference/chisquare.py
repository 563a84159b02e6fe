"""Chi-square tests. Tail probabilities are logarithms, so that strong effects neither underflow nor tie."""

import numpy as np
from scipy import special

from .._common import Array


def wald(estimate: Array, covariance: Array) -> float:
    if len(estimate) == 1 and covariance[0, 0] > 0:
        return float(estimate[0] ** 2 / covariance[0, 0])
    return float(estimate @ np.linalg.pinv(covariance, hermitian=True) @ estimate)


def log_tail(statistic: Array | float, df: Array | float) -> Array:
    """log P(chi-square with `df` degrees of freedom > statistic); 0 where `df` is 0."""
    x, a = np.broadcast_arrays(np.maximum(statistic, 0, dtype=float) / 2, np.asarray(df) / 2)
    with np.errstate(all="ignore"):
        result = np.array(np.where(a > 0, np.log(special.gammaincc(a, x)), 0.0))
        far = (result < -600) & np.isfinite(x)
        if not far.any():
            return result
        x, a = x[far], a[far]
        # Legendre's continued fraction, which settles within a few terms this far out.
        fraction = np.zeros_like(x)
        for k in range(30, 0, -1):
            fraction = k * (a - k) / (x + 2 * k + 1 - a + fraction)
        result[far] = a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a + fraction)
    return result


def p_value(log_p: Array | float) -> Array:
    """It stops at the least positive float, so that none is shown as 0."""
    return np.maximum(np.exp(log_p), np.finfo(float).tiny)


def chi2_with_tail(log_p: Array | float) -> Array:
    """The chi-square value with one degree of freedom that has this log p."""
    return special.ndtri_exp(log_p - np.log(2)) ** 2


def one_degree(statistic: Array, df: Array | float) -> Array:
    """The chi-square value with one degree of freedom and the same tail probability."""
    df = np.asarray(df)
    if np.all(df <= 1):
        return statistic
    log_p = -np.maximum(statistic, 0) / 2 if np.all(df <= 2) else log_tail(statistic, df)
    return np.where(df <= 1, statistic, chi2_with_tail(log_p))


def wald_p(statistic: float, df: float, residual_df: float = np.inf) -> float:
    """By chi-square or, if the covariance comes from so few clusters, by Hotelling's F."""
    if np.isinf(residual_df) or df <= 0:
        return float(p_value(log_tail(statistic, df)))
    if (left := residual_df - df + 1) < 1:
        return np.nan
    return float(max(special.fdtrc(df, left, statistic * left / (df * residual_df)), np.finfo(float).tiny))
