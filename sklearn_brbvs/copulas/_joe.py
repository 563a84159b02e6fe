"""Joe: C = 1 - S^(1/theta), S = p + q - pq, p = (1 - u)^theta, q = (1 - v)^theta, theta = 1 + exp(eta)."""

import numpy as np
from scipy.special import digamma, zeta

from .._common import Array
from ._family import ExpLink, OneSidedFamily
from ._gumbel import Norm
from ._jet import Jet, exp, logaddexp, softplus
from ._probability import Probability


class Joe(ExpLink, OneSidedFamily):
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


def _powers(u: Probability, v: Probability, eta: Jet) -> tuple[Probability, Probability, Jet]:
    log_theta = softplus(eta)
    return u.flipped().power(log_theta), v.flipped().power(log_theta), log_theta


def _share(p: Probability, q: Probability) -> Probability:
    """p / S."""
    return Probability.from_logit(p.logit - q.log)
