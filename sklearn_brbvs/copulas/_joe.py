"""Joe: C = 1 - S^(1/theta), S = p + q - pq, p = (1 - u)^theta, q = (1 - v)^theta, theta = 1 + exp(eta)."""

import numpy as np
from scipy.special import digamma, zeta

from .._common import Array
from ._family import ABOVE, AT, BELOW, ExpLink, Side
from ._gumbel import Norm
from ._jet import Jet, exp, log1mexp, logaddexp, softplus
from ._probability import Probability
from ._shortcuts import ShortcutFamily


class Joe(ExpLink, ShortcutFamily):
    code, name = "J0", "joe"
    starts, limits = (-0.8,), (-18.0, 10.0)
    least_theta = 1.0

    def tau(self, theta: Array) -> Array:
        x = 2.0 / np.asarray(theta)
        step = x - 1.0
        near = np.abs(step) < 1e-3
        series = zeta(2, 2) - step * (zeta(3, 2) - step * (zeta(4, 2) - step * zeta(5, 2)))
        quotient = (digamma(2.0 + step) - digamma(2.0)) / np.where(near, 1.0, step)
        return np.where(x == 2, 0.0, 1.0 - x * np.where(near, series, quotient))

    def given_below(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        p, q, log_theta = _powers(u, v, eta)
        root = (p | q).power(-log_theta)
        # u - C = S^(1/theta) (1 - (p / S)^(1/theta))
        return Probability(
            lambda: root.log1m - u.log, lambda: root.log + _share(p, q).power(-log_theta).log1m - u.log
        )

    def given_at(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        p, q, log_theta = _powers(u, v, eta)
        return _share(p, q).power(eta - log_theta) * q.flipped()

    def log_survival(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # With L = (p + q)^(1/theta), this is (1 - u) + (1 - v) - L plus L (1 - (S / (p + q))^(1/theta)).
        p, q, log_theta = _powers(u, v, eta)
        norm = Norm(u.log1m, v.log1m, eta)
        ratio = Probability.from_logit((p | q).log - p.log - q.log).power(-log_theta)
        return logaddexp(norm.log_shortfall(), norm.log() + ratio.log1m)

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # S^(1/theta - 2) (pq)^(1 - 1/theta) (theta - 1 + S)
        p, q, log_theta = _powers(u, v, eta)
        log_s = (p | q).log
        return exp(eta - log_theta) * (p.log + q.log - log_s) + softplus(eta - log_s)

    def quick_log_given(self, u: Probability, v: Probability, eta: Jet, side_u: Side) -> Jet:
        theta = 1.0 + exp(eta)
        log_p, log_q = theta * u.log1m, theta * v.log1m
        if side_u is AT:
            return log1mexp(log_q) - _log_s_over_p(log_p, log_q) * (exp(eta) / theta)
        return log1mexp(log1mexp(log1mexp(log_p) + log1mexp(log_q)) / theta) - u.log

    def quick_log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        theta = 1.0 + exp(eta)
        log_p, log_q = theta * u.log1m, theta * v.log1m
        excess = _log_s_over_p(log_p, log_q)
        return (log_q - excess) * (exp(eta) / theta) + softplus(eta - log_p - excess)

    def quick_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        if side_u is not BELOW or side_v is not ABOVE:
            return super().quick_log_term(u, v, eta, side_u, side_v)
        # The log of C / u has only absolute accuracy, so u - C needs a formula of its own.
        theta = 1.0 + exp(eta)
        log_ratio = _log_s_over_p(theta * u.log1m, theta * v.log1m) / theta
        return u.log1m + log_ratio + log1mexp(-log_ratio)


def _log_s_over_p(log_p: Jet, log_q: Jet) -> Jet:
    return softplus(log1mexp(log_p) - log_p + log_q)


def _powers(u: Probability, v: Probability, eta: Jet) -> tuple[Probability, Probability, Jet]:
    log_theta = softplus(eta)
    return u.flipped().power(log_theta), v.flipped().power(log_theta), log_theta


def _share(p: Probability, q: Probability) -> Probability:
    """p / S."""
    return Probability.from_logit(p.logit - q.log)
