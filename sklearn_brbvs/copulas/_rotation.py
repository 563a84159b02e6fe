"""Families made of another family's rotations."""

from collections.abc import Callable

import numpy as np

from .._common import Array
from ._family import KINK, Family, Side
from ._jet import Jet, log, merge, take
from ._probability import Probability


class Rotated(Family):
    """The copula of (1 - U, V) at 90 degrees, of (1 - U, 1 - V) at 180 and of (U, 1 - V) at 270."""

    def __init__(self, base: Family, degrees: int) -> None:
        self.base = base
        self.flips_u, self.flips_v = degrees in (90, 180), degrees in (180, 270)
        self.code, self.name = f"{base.code.removesuffix('0')}{degrees}", f"{base.name}{degrees}"
        self.sign = 1 if degrees == 180 else -1
        self.starts, self.limits = base.starts, base.limits

    def link(self, eta: Array) -> Array:
        return self.sign * self.base.link(eta)

    def eta(self, theta: Array) -> Array:
        return self.base.eta(self.sign * np.asarray(theta))

    def tau(self, theta: Array) -> Array:
        return self.sign * self.base.tau(self.sign * np.asarray(theta))

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        if self.flips_u:
            u, side_u = u.flipped(), side_u.flipped()
        if self.flips_v:
            v, side_v = v.flipped(), side_v.flipped()
        return self.base.exact_log_term(u, v, eta, side_u, side_v)


class Switching(Family):
    """A positive rotation where eta >= 0 and a negative one elsewhere, each at its own predictor log|eta|."""

    switches = True

    def __init__(self, positive: Family, negative: Family) -> None:
        self.positive, self.negative = positive, negative
        self.code, self.name = positive.code + negative.code, f"{positive.name}-{negative.name}"
        start, limit = float(np.exp(positive.starts[0])), float(np.exp(positive.limits[1]))
        self.starts, self.limits, self.overshoot = (start, -start), (-limit, limit), limit

    def link(self, eta: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(eta >= 0, 1.0, -1.0) * self.positive.link(np.log(np.abs(eta)))

    def eta(self, theta: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.copysign(np.exp(self.positive.eta(np.abs(theta))), theta)

    def tau(self, theta: Array) -> Array:
        return np.sign(theta) * self.positive.tau(np.abs(theta))

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        positive = np.asarray(eta.value) >= 0
        if positive.all():
            return self.positive.exact_log_term(u, v, log(eta), side_u, side_v)
        if not positive.any():
            return self.negative.exact_log_term(u, v, log(-eta), side_u, side_v)
        return _piecewise(self.exact_log_term, positive, u, v, eta, side_u, side_v)

    def log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        near = np.abs(eta.value) < KINK
        if not near.any():
            return super().log_term(u, v, eta, side_u, side_v)
        if near.all():
            return self._rounded(u, v, eta, side_u, side_v)
        return _piecewise(self.log_term, near, u, v, eta, side_u, side_v)

    def _rounded(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        """A blend of both parts that meets each, with two derivatives, at its end of the kink's zone."""
        square = eta * eta * KINK**-2
        size = KINK * (0.375 + square * (0.75 - 0.125 * square))
        positive, negative = (
            part.exact_log_term(u, v, log(size), side_u, side_v) for part in (self.positive, self.negative)
        )
        return negative + (0.5 + 0.5 * eta / size) * (positive - negative)


def _piecewise(
    term: Callable[..., Jet], mask: Array, u: Probability, v: Probability, eta: Jet, *sides: Side
) -> Jet:
    """`term`, evaluated apart where `mask` holds and where it does not."""
    mask = np.broadcast_to(mask, np.broadcast_shapes(mask.shape, u.log.value.shape, v.log.value.shape))
    return merge(mask, *(term(u.take(part), v.take(part), take(eta, part), *sides) for part in (mask, ~mask)))
