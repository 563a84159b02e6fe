"""Quick formulas for the one-sided families, which hand the far tails to those on `Probability`."""

from abc import abstractmethod

import numpy as np

from .._common import Array
from ._family import ABOVE, AT, BELOW, OneSidedFamily, Side
from ._jet import Jet, chain, log1mexp, overwrite, take
from ._probability import Probability

# The upper quadrant is a difference, which has too few digits if it keeps less than this share.
_LEAST_SHARE = 1e-4


class ShortcutFamily(OneSidedFamily):
    """A family with a second set of formulas, which need hold only where `Probability.extreme` is false."""

    @abstractmethod
    def quick_log_given(self, u: Probability, v: Probability, eta: Jet, side_u: Side) -> Jet:
        """The log of `given_below` or `given_at`. It has relative accuracy, so that it gives the complement."""

    @abstractmethod
    def quick_log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        """The log of the copula density."""

    def quick_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        """Any term, or NaN where it cancels or underflows."""
        if side_u is side_v is AT:
            return self.quick_log_density(u, v, eta)
        if side_u is side_v is ABOVE:
            lost = self.quick_log_term(u, v, eta, BELOW, ABOVE) - v.log1m
            return v.log1m + log1mexp(lost) + np.where(lost.value < -_LEAST_SHARE, 0.0, np.nan)
        given = self.quick_log_given(u, v, eta, side_u)
        term = given if side_v is BELOW else log1mexp(given)
        return term if side_u is AT else term + u.log

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        if side_v is AT or side_u is ABOVE:
            u, v, side_u, side_v = v, u, side_v, side_u
        term = self.quick_log_term(u, v, eta, side_u, side_v)
        far = ~np.isfinite(term.value) | u.extreme() | v.extreme()
        if not far.any():
            return term
        careful = super().exact_log_term(u.take(far), v.take(far), take(eta, far), side_u, side_v)
        return overwrite(term, far, careful)


def log_norm(log_b: Jet, eta: Jet, growth: Array, theta: Array) -> Jet:
    """log(1 + b^theta) / theta, with relative accuracy. Theta is a constant plus `growth` = exp(eta)."""
    power = theta * log_b.value
    size = np.abs(power)
    small = np.exp(-size)
    rest = np.log1p(small)
    value = (np.maximum(power, 0.0) + rest) / theta
    if not (log_b.first or eta.first):
        return Jet.constant(value)
    large = 1.0 / (1.0 + small)
    lesser, rate = small * large, growth / theta
    bend = lesser * large
    f_e = -rate / theta * (rest + size * lesser)
    f_be = rate * bend * power
    f_ee = rate * f_be * log_b.value + (1.0 - 2.0 * rate) * f_e
    hessian = {(0, 0): theta * bend, (0, 1): f_be, (1, 1): f_ee}
    return chain(value, (log_b, eta), (np.where(power > 0, large, lesser), f_e), hessian)
