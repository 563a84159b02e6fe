"""Gumbel: C = exp(-L), L = (a^theta + b^theta)^(1/theta), a = -log u, b = -log v, theta = 1 + exp(eta)."""

import numpy as np
from scipy.special import expit, logit

from .._common import Array
from ._family import AT, ExpLink, Side
from ._jet import Jet, chain, exp, logaddexp, softplus
from ._probability import Probability
from ._shortcuts import ShortcutFamily, log_norm


class Norm:
    """The theta-norm L of two positive numbers a and b, from their logs, with theta = 1 + exp(eta)."""

    def __init__(self, log_a: Jet, log_b: Jet, eta: Jet) -> None:
        self.log_a, self.log_b = log_a, log_b
        self.log_theta = softplus(eta)
        self.share = Probability.from_logit((1.0 + exp(eta)) * (log_a - log_b))  # (a / L)^theta
        self.a_over_norm = self.share.power(-self.log_theta)
        # dL/da = (a / L)^(theta - 1), and likewise for b.
        log_exponent = eta - self.log_theta
        self.slope_a, self.slope_b = self.share.power(log_exponent), self.share.flipped().power(log_exponent)

    def log(self) -> Jet:
        """log L, as L = a dL/da + b dL/db."""
        return logaddexp(self.log_a + self.slope_a.log, self.log_b + self.slope_b.log)

    def log_excess(self) -> Jet:
        """log(L - a)."""
        return self.log() + self.a_over_norm.log1m

    def log_shortfall(self) -> Jet:
        """log(a + b - L)."""
        return logaddexp(self.log_a + self.slope_a.log1m, self.log_b + self.slope_b.log1m)


class Gumbel(ExpLink, ShortcutFamily):
    code, name = "G0", "gumbel"
    starts, limits = (-1.4,), (-18.0, 9.0)
    least_theta = 1.0

    def tau(self, theta: Array) -> Array:
        return 1.0 - 1.0 / np.asarray(theta)

    def given_below(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        return Probability.from_loglog(Norm(u.loglog, v.loglog, eta).log_excess())

    def given_at(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        norm = Norm(u.loglog, v.loglog, eta)
        return Probability.from_loglog(norm.log_excess()) * norm.slope_a

    def log_survival(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # (1 - u)(1 - v) + C (1 - uv / C)
        norm = Norm(u.loglog, v.loglog, eta)
        uv_over_c = Probability.from_loglog(norm.log_shortfall())
        return logaddexp(u.log1m + v.log1m, uv_over_c.log1m - exp(norm.log()))

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # C / uv times dL/da dL/db (1 + (theta - 1) / L)
        norm = Norm(u.loglog, v.loglog, eta)
        return exp(norm.log_shortfall()) + norm.slope_a.log + norm.slope_b.log + softplus(eta - norm.log())

    def quick_log_given(self, u: Probability, v: Probability, eta: Jet, side_u: Side) -> Jet:
        # With D = log(L / a), log(C / u) is a - L, and log(dC/du) is that less (theta - 1) D.
        growth = np.exp(eta.value)
        d = log_norm(v.loglog - u.loglog, eta, growth, 1.0 + growth)
        log_ratio = u.log.value * np.expm1(d.value)
        minus_norm = log_ratio + u.log.value
        hessian = {(0, 0): log_ratio, (0, 1): minus_norm, (1, 1): minus_norm}
        if side_u is not AT:
            return chain(log_ratio, (u.loglog, d), (log_ratio, minus_norm), hessian)
        log_slope = -growth * d.value
        hessian |= {(1, 2): -growth, (2, 2): log_slope}
        gradient = log_ratio, minus_norm - growth, log_slope
        return chain(log_ratio + log_slope, (u.loglog, d, eta), gradient, hessian)

    def quick_log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # a + b - L + (theta - 1) log(ab / L^2) + log(1 + (theta - 1) / L)
        growth, log_ab = np.exp(eta.value), u.loglog + v.loglog
        log_l = u.loglog + log_norm(v.loglog - u.loglog, eta, growth, 1.0 + growth)
        norm = np.exp(log_l.value)
        log_slopes, share = growth * (log_ab.value - 2.0 * log_l.value), growth / (growth + norm)
        value = log_slopes - norm + np.log1p(growth / norm)
        bend, twice = share * (1.0 - share), 2.0 * growth
        gradient = -(norm + twice + share), log_slopes + share, growth
        hessian = {(0, 0): bend - norm, (0, 1): -(twice + bend), (1, 1): log_slopes + bend, (1, 2): growth}
        return chain(value, (log_l, eta, log_ab), gradient, hessian) - u.log - v.log


class Hougaard(Gumbel):
    """Gumbel at 1 / theta, with theta = 1 / (1 + exp(-eta)): the dependence falls as eta rises."""

    code, name = "HO", "hougaard"
    starts, limits = (1.4,), (-9.0, 18.0)

    def link(self, eta: Array) -> Array:
        return expit(eta)

    def eta(self, theta: Array) -> Array:
        return logit(theta)

    def tau(self, theta: Array) -> Array:
        return 1.0 - np.asarray(theta)

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        return super().exact_log_term(u, v, -eta, side_u, side_v)
