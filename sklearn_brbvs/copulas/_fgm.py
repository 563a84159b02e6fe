"""Farlie-Gumbel-Morgenstern: C = uv (1 + theta (1 - u)(1 - v)), with theta = tanh(eta).

Each term is a sum of positive parts in (1 + theta) / 2 and (1 - theta) / 2, so nothing cancels.
"""

import numpy as np

from .._common import Array
from ._family import ReflectiveFamily, TanhLink
from ._jet import Jet, log
from ._probability import Probability


class FGM(TanhLink, ReflectiveFamily):
    code, name = "FGM", "fgm"

    def tau(self, theta: Array) -> Array:
        return 2.0 / 9.0 * np.asarray(theta)

    def log_cdf(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        (p, p1), (q, q1), (plus, _) = u.both(), v.both(), self.halves(eta)
        return u.log + v.log + log(p + p1 * (q + 2.0 * plus * q1))

    def log_conditional(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        (p, p1), (q, q1), (plus, minus) = u.both(), v.both(), self.halves(eta)
        return v.log + log(q + 2.0 * q1 * (plus * p1 + minus * p))

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        (p, p1), (q, q1), (plus, minus) = u.both(), v.both(), self.halves(eta)
        return log(plus * (p * q + p1 * q1) + minus * (p * q1 + p1 * q)) + np.log(2.0)
