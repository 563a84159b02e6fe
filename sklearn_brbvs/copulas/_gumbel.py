"""Gumbel: C = exp(-L), L = (a^theta + b^theta)^(1/theta), a = -log u, b = -log v, theta = 1 + exp(eta)."""

import numpy as np
from scipy.special import expit, logit

from .._common import Array
from ._family import ExpLink, OneSidedFamily, Side
from ._jet import Jet, exp, logaddexp, softplus
from ._probability import Probability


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


class Gumbel(ExpLink, OneSidedFamily):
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
