"""Clayton: C = (u^-theta + v^-theta - 1)^(-1/theta), with theta = exp(eta)."""

import numpy as np

from .._common import Array
from ._family import ABOVE, AT, BELOW, ExpLink, Side
from ._jet import Jet, chain, logaddexp, softplus
from ._probability import Probability
from ._shortcuts import ShortcutFamily


class Clayton(ExpLink, ShortcutFamily):
    code, name = "C0", "clayton"
    starts, limits = (-0.7,), (-18.0, 10.0)

    def tau(self, theta: Array) -> Array:
        return 1.0 - 2.0 / (np.asarray(theta) + 2.0)

    def given_below(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        return _ratio(u, v, eta).power(-eta)

    def given_at(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        return _ratio(u, v, eta).power(softplus(-eta))

    def log_survival(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        # (1 - u)(1 - v) + C (1 - uv / C)
        uv_over_c = (u.power(eta) | v.power(eta)).power(-eta)
        return logaddexp(u.log1m + v.log1m, _lower_term(u.log, v.log, eta, 0) + uv_over_c.log1m)

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        return _lower_term(u.log, v.log, eta, 2)

    quick_log_density = log_density

    def quick_log_given(self, u: Probability, v: Probability, eta: Jet, side_u: Side) -> Jet:
        return _lower_term(u.log, v.log, eta, 0 if side_u is BELOW else 1, given=True)

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        if side_u is ABOVE or side_v is ABOVE:
            return super().exact_log_term(u, v, eta, side_u, side_v)
        # The lower terms hold in the far tails too.
        if side_u is side_v is AT:
            return self.log_density(u, v, eta)
        if side_v is AT:
            return _lower_term(v.log, u.log, eta, 1)
        return _lower_term(u.log, v.log, eta, 0 if side_u is BELOW else 1)


def _ratio(u: Probability, v: Probability, eta: Jet) -> Probability:
    """(C / u)^theta."""
    return Probability.from_logit(v.power(eta).logit - u.power(eta).log)


def _lower_term(log_u: Jet, log_v: Jet, eta: Jet, order: int, given: bool = False) -> Jet:
    """The log of C (order 0), dC/du (1) or the density (2), differentiated by hand for speed.

    With x = -theta log u, y = -theta log v and D = log(e^x + e^y - 1) - x, each is -(order + 1 / theta) D
    plus terms linear in log u and log v. With `given`, C is divided by u, and the derivatives keep their
    relative accuracy near 0.
    """
    theta = np.exp(eta.value)
    inverse = 1.0 / theta
    minus_x, minus_y = theta * log_u.value, theta * log_v.value
    gap = minus_x - minus_y
    small = np.exp(-np.abs(gap))
    rest = -small * np.expm1(np.maximum(minus_x, minus_y))
    d = np.maximum(gap, 0.0) + np.log1p(rest)
    weight = order + inverse
    if given or order == 1:
        value = -weight * d
    elif order == 0:
        value = log_u.value - inverse * d
    else:
        value = np.log1p(theta) + gap - log_v.value - weight * d
    if not (eta.first or log_u.first or log_v.first):
        return Jet.constant(value)

    # dD/dx = p - 1 = -r and dD/dy = q.
    total = 1.0 / (1.0 + rest)
    p, q = np.maximum(small, gap < 0) * total, np.maximum(small, gap >= 0) * total
    r = np.where(gap < 0, rest * total, 1.0 - p) if given else 1.0 - p
    d_xx, minus_d_xy, d_yy = p * r, p * q, q * (1.0 - q)
    d_e = r * minus_x - q * minus_y
    d_xe = minus_d_xy * minus_y - d_xx * minus_x
    d_ye = minus_d_xy * minus_x - d_yy * minus_y

    scale = weight * theta
    bend = scale * theta
    f_u, f_v = -scale * r, scale * q
    f_e = inverse * d - weight * d_e
    f_ue, f_ve = scale * d_xe, scale * d_ye
    f_ee = weight * (minus_x * d_xe + minus_y * d_ye) - f_e - (2 * order) * d_e
    if order:
        f_ue, f_ve = f_ue - order * theta * r, f_ve + order * theta * q
    elif not given:
        f_u = p
    if order == 2:
        share = theta / (1.0 + theta)
        f_u, f_v, f_e = f_u + theta, f_v - (theta + 1.0), f_e + gap + share
        f_ue, f_ve, f_ee = f_ue + theta, f_ve - theta, f_ee + gap + share * (1.0 - share)
    f_uu, f_uv, f_vv = -bend * d_xx, bend * minus_d_xy, -bend * d_yy
    hessian = {(0, 0): f_uu, (0, 1): f_uv, (1, 1): f_vv, (0, 2): f_ue, (1, 2): f_ve, (2, 2): f_ee}
    return chain(value, (log_u, log_v, eta), (f_u, f_v, f_e), hessian)
