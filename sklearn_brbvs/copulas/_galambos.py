"""Galambos: C = uv exp(M), M = (a^-theta + b^-theta)^(-1/theta), a = -log u, b = -log v, theta = exp(eta)."""

from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import log_expit

from .._common import Array
from ._family import ABOVE, AT, ExpLink, Side
from ._jet import Jet, exp, log1mexp, logaddexp, softplus
from ._probability import Probability
from ._shortcuts import ShortcutFamily, log_norm


class Galambos(ExpLink, ShortcutFamily):
    code, name = "GAL0", "galambos"
    # Tau falls as 2^(-1/theta), so it is below 1e-8 already at the lower limit.
    starts, limits = (-0.7,), (-3.3, 9.0)

    def tau(self, theta: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            inverse = 1.0 / np.abs(theta)
        tau = np.exp2(-inverse) * _tau_interpolant()(1.0 / (1.0 + inverse))
        return np.where(inverse == 0, 1.0, np.minimum(tau, 1.0))

    def given_below(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        return _given_below(_share(u, v, eta), v, eta)

    def given_at(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        share = _share(u, v, eta)
        return _given_below(share, v, eta) * share.power(softplus(-eta)).flipped()

    def log_survival(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # (1 - u)(1 - v) + C (1 - exp(-M))
        log_m = _log_m(u, v, eta)
        log_c = u.log + v.log + exp(log_m)
        return logaddexp(u.log1m + v.log1m, log_c + Probability.from_loglog(log_m).log1m)

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # exp(M) ((1 - dM/da)(1 - dM/db) + (1 + theta) dM/da dM/db / M), with dM/da = (M / a)^(1 + theta)
        share, log_m, log_exponent = _share(u, v, eta), _log_m(u, v, eta), softplus(-eta)
        slope_a, slope_b = share.power(log_exponent), share.flipped().power(log_exponent)
        mixed = softplus(eta) + slope_a.log + slope_b.log - log_m
        return exp(log_m) + logaddexp(slope_a.log1m + slope_b.log1m, mixed)

    def quick_log_given(self, u: Probability, v: Probability, eta: Jet, side_u: Side) -> Jet:
        # log(C / u) is M - b, and dC/du is C / u times 1 - dM/da.
        theta, log_ratio = np.exp(eta.value), v.loglog - u.loglog
        log_b_over_m = log_norm(log_ratio, eta, theta, theta)
        change = np.expm1(-log_b_over_m.value)
        below = v.log * log_b_over_m.apply(-change, 1.0 + change, -1.0 - change)
        if side_u is not AT:
            return below
        return below + log1mexp(log_norm(-log_ratio, eta, theta, theta) * (-1.0 - exp(eta)))

    def quick_log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        theta, log_ratio, exponent = np.exp(eta.value), v.loglog - u.loglog, -1.0 - exp(eta)
        log_a_over_m, log_b_over_m = (log_norm(x, eta, theta, theta) for x in (-log_ratio, log_ratio))
        log_m, slope_a, slope_b = v.loglog - log_b_over_m, exponent * log_a_over_m, exponent * log_b_over_m
        mixed = softplus(eta) + slope_a + slope_b - log_m
        return exp(log_m) + logaddexp(log1mexp(slope_a) + log1mexp(slope_b), mixed)

    def quick_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        if side_u is ABOVE:
            return self.log_survival(u, v, eta)
        return super().quick_log_term(u, v, eta, side_u, side_v)


def _share(u: Probability, v: Probability, eta: Jet) -> Probability:
    """(M / a)^theta, whose complement is (M / b)^theta."""
    return Probability.from_logit(exp(eta) * (v.loglog - u.loglog))


def _log_m(u: Probability, v: Probability, eta: Jet) -> Jet:
    minus_theta = -exp(eta)
    return logaddexp(minus_theta * u.loglog, minus_theta * v.loglog) / minus_theta


def _given_below(share: Probability, v: Probability, eta: Jet) -> Probability:
    """C / u = v^(1 - M / b)."""
    return v.power(share.flipped().power(-eta).log1m)


@cache
def _tau_interpolant() -> Chebyshev:
    """2^(1/theta) tau as a function of theta / (1 + theta)."""

    def scaled_tau(fraction: Array) -> Array:
        # Tau is the integral of (1 + theta) share (1 - share) M / (1 - M) over x = log(a / b), a + b = 1.
        theta = fraction / (1.0 - fraction)
        step = 0.25 / np.maximum(theta, 1.0)
        x = np.arange(-240, 241)[:, None] * step
        log_share = log_expit(-theta * x)
        log_m = log_expit(x) + log_share / theta
        heights = np.exp(log_share + log_expit(theta * x) + log_m + np.log(2.0) / theta) / -np.expm1(log_m)
        return (1.0 + theta) * step * heights.sum(axis=0)

    return Chebyshev.interpolate(scaled_tau, 55, domain=[0, 1])
