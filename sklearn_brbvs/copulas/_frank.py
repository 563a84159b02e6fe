"""Frank: C = -log(1 + expm1(-theta u) expm1(-theta v) / expm1(-theta)) / theta, with theta = eta.

Every 1 - exp(-x) is written x exp(E(x)) with a smooth E, so theta cancels and 0 is no special case.
"""

import numpy as np
from scipy.special import spence

from .._common import Array
from ._family import ReflectiveFamily
from ._jet import Jet, exp, logaddexp, softplus
from ._probability import Probability


class Frank(ReflectiveFamily):
    code, name = "F", "frank"
    starts, limits, overshoot = (1.0,), (-4e4, 4e4), 4e4

    def link(self, eta: Array) -> Array:
        return np.array(eta, dtype=float)

    def eta(self, theta: Array) -> Array:
        return np.array(theta, dtype=float)

    def tau(self, theta: Array) -> Array:
        x, near = np.clip(np.abs(theta), 0.1, 1e20), np.clip(theta, -0.1, 0.1)
        rest = -np.expm1(-x)
        debye = np.pi**2 / 6 + x * np.log(rest) - spence(rest)  # the integral of t / expm1(t) up to x
        series = near * (1 / 9 - near**2 * (1 / 900 - near**2 / 52920))
        return np.where(x > 0.1, np.sign(theta) * (1.0 - 4.0 / x + 4.0 * debye / x**2), series)

    def log_cdf(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        x, y, whole = eta * exp(u.log), eta * exp(v.log), _e(eta)
        part = v.log + _e(y)
        theta_c = whole - logaddexp(part - x, _above(v, y, eta))
        return u.log + _e(x) + part - whole - _e(theta_c)

    def log_conditional(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        x, y = eta * exp(u.log), eta * exp(v.log)
        return -softplus(_above(v, y, eta) - (v.log + _e(y)) + x)

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        x, y = eta * exp(u.log), eta * exp(v.log)
        return _e(eta) - x - y - 2.0 * logaddexp(v.log + _e(y) - x, _above(v, y, eta))


def _above(v: Probability, theta_v: Jet, theta: Jet) -> Jet:
    """log((exp(-theta v) - exp(-theta)) / theta)."""
    return v.log1m + _e(theta - theta_v) - theta_v


def _e(x: Jet) -> Jet:
    """E(x) = log((1 - exp(-x)) / x)."""
    size = np.maximum(np.abs(x.value), 1e-100)
    rest = -np.expm1(-size)
    value = np.log(rest / size) - np.minimum(x.value, 0.0)
    if not x.first:
        return Jet.constant(value)
    # E(x) + x / 2 is even. Its derivatives cancel near 0, where their series take over.
    near, square = size < 0.1, size * size
    odd = np.where(
        near,
        size * (1 / 12 - square * (1 / 720 - square * (1 / 30240 - square / 1209600))),
        1.0 / rest - 1.0 / size - 0.5,
    )
    bend = np.where(
        near,
        1 / 12 - square * (1 / 240 - square * (1 / 6048 - square / 172800)),
        1.0 / square - (1.0 - rest) / (rest * rest),
    )
    return x.apply(value, np.copysign(odd, x.value) - 0.5, bend)
