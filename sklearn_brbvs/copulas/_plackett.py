"""Plackett: the copula whose four quadrants have the odds ratio theta = exp(eta) at every point."""

from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import expit

from .._common import Array
from ._family import ExpLink, ReflectiveFamily
from ._jet import Jet, chain, exp, log, sqrt, where
from ._probability import Probability


class Plackett(ExpLink, ReflectiveFamily):
    code, name = "PL", "plackett"
    starts, limits = (0.5,), (-20.0, 20.0)

    def tau(self, theta: Array) -> Array:
        with np.errstate(divide="ignore"):
            squashed = np.tanh(np.log(theta) / _SQUASH)
        tau = np.clip(squashed * _tau_interpolant()(squashed**2), -1.0, 1.0)
        return np.where(np.abs(squashed) == 1, squashed, tau)

    def log_cdf(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        return _log_cdf(u.log, v.log, eta)

    def log_conditional(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # (R - W) / 2R, where (R - W)(R + W) = 4 theta v (1 - v).
        p, (q, q1), theta = exp(u.log), v.both(), exp(eta)
        w = q1 - p + theta * (p - q)
        r = sqrt(w * w + 4.0 * theta * (q * q1))
        cancels = w.value > 0
        larger = log(r + w * (2.0 * cancels - 1.0))
        return where(cancels, eta + v.log + v.log1m + np.log(4.0) - larger, larger) - log(2.0 * r)

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        (p, p1), (q, q1), theta = u.both(), v.both(), exp(eta)
        w = q1 - p + theta * (p - q)
        mixture = p * q + p1 * q1 + theta * (p * q1 + p1 * q)
        return eta + log(mixture) - 1.5 * log(w * w + 4.0 * theta * (q * q1))


def _log_cdf(log_u: Jet, log_v: Jet, eta: Jet) -> Jet:
    """log C, differentiated by hand from (theta - 1) C^2 - Q C + theta uv = 0: interval fits live here.

    Q = 1 + (theta - 1)(u + v), R^2 is the discriminant, S = (Q + R) / 2 and C = theta uv / S.
    """
    u, v, theta = np.exp(log_u.value), np.exp(log_v.value), np.exp(eta.value)
    v1, k = -np.expm1(log_v.value), theta - 1.0
    theta_u, theta_v = theta * u, theta * v
    rest = v1 - u
    w = rest + (theta_u - theta_v)
    r = np.sqrt(w * w + 4.0 * theta_v * v1)
    q = rest + (theta_u + theta_v)
    s = 0.5 * (np.abs(q) + r)
    if (q < 0).any():
        s = np.where(q < 0, -k * theta_u * v / s, s)
    value = log_u.value + log_v.value + np.log(theta / s)
    if not (eta.first or log_u.first or log_v.first):
        return Jet.constant(value)

    inverse = 1.0 / r
    ku, kv, s_r = k * u * inverse, k * v * inverse, s * inverse
    rest_u, rest_v = 1.0 - theta_v / s, 1.0 - theta_u / s  # 1 - C / u and 1 - C / v
    f_u, f_v, f_e = s_r - ku, s_r - kv, s_r * rest_u * rest_v
    # Each second derivative of C has a term in both first ones; that of log C takes their product away.
    both = 2.0 * ku * (1.0 - rest_u) - 1.0
    drift = -(theta_u * rest_u + theta_v * rest_v) * inverse
    along_u, along_v, along_e = both * f_u - ku, both * f_v - kv, both * f_e + drift
    hessian = {
        (0, 0): f_u * (1.0 + along_u - ku),
        (0, 1): s_r + f_v * along_u - kv * f_u,
        (1, 1): f_v * (1.0 + along_v - kv),
        (0, 2): s_r * rest_v + f_u * along_e - ku * f_e,
        (1, 2): s_r * rest_u + f_v * along_e - kv * f_e,
        (2, 2): f_e * (1.0 + along_e + drift),
    }
    return chain(value, (log_u, log_v, eta), (f_u, f_v, f_e), hessian)


# Tau is a smooth odd function of tanh(eta / _SQUASH).
_SQUASH = 12.0


@cache
def _tau_interpolant() -> Chebyshev:
    def ratio(square: Array) -> Array:
        return _integrate_tau(np.exp(_SQUASH * np.arctanh(np.sqrt(square)))) / np.sqrt(square)

    return Chebyshev.interpolate(ratio, 47, domain=[0, 1])


def _integrate_tau(theta: Array) -> Array:
    """1 - 4 times the integral of dC/du dC/dv, for theta > 1: exact in u - v, trapezoids in 1 - u - v."""
    step = 0.25
    logit = np.arange(-36.0, 36.0, step)[:, None]
    s, length = expit(logit), expit(-logit)
    c, k = s * s + theta * length * (1.0 + s), theta * (theta - 1.0)
    ratio = theta / (theta - 1.0)
    inner = ratio * length - (s * s + ratio * c) * np.arctan(length * np.sqrt(k / c)) / np.sqrt(k * c)
    return 2.0 * step * np.sum(inner * s * length, axis=0)
