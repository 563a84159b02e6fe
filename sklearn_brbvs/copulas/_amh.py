"""Ali-Mikhail-Haq: C = uv / D, D = 1 - theta (1 - u)(1 - v), with theta = tanh(eta).

Each term is a sum of positive parts in (1 + theta) / 2 and (1 - theta) / 2, so nothing cancels.
"""

import numpy as np
from scipy.special import xlog1py

from .._common import Array
from ._family import ABOVE, AT, BELOW, Side, TanhLink
from ._jet import Jet, log
from ._probability import Probability


class AMH(TanhLink):
    code, name = "AMH", "amh"

    def tau(self, theta: Array) -> Array:
        near = np.abs(theta) < 0.01
        x = np.where(near, 0.5, theta)
        series = sum(4 / (3 * j * (j + 1) * (j + 2)) * np.asarray(theta) ** j for j in range(1, 6))
        return np.where(near, series, 1.0 - 2.0 * (x + xlog1py((1.0 - x) ** 2, -x)) / (3.0 * x * x))

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        if side_v is AT or side_u is ABOVE:
            u, v, side_u, side_v = v, u, side_v, side_u
        (p, p1), (q, q1), (plus, minus) = u.both(), v.both(), self.halves(eta)
        either = p + p1 * q
        log_d = log(either + 2.0 * minus * (p1 * q1))
        if side_v is AT:
            density = plus * (plus * (p * q) + minus * either) + minus * minus * (p1 + q1)
            return log(2.0 * density) - 3.0 * log_d
        if side_u is ABOVE:
            return u.log1m + v.log1m + log(plus * (p + q) + minus * (p1 + q1)) - log_d
        if side_v is BELOW:
            return (
                u.log + v.log - log_d if side_u is BELOW else v.log + log(q + 2.0 * minus * q1) - 2.0 * log_d
            )
        edge = p + 2.0 * minus * p1  # 1 - theta (1 - u)
        if side_u is BELOW:
            return u.log + v.log1m + log(edge) - log_d
        return v.log1m + log(q1 * edge * edge + 2.0 * q * (plus * p + minus * p1)) - 2.0 * log_d
