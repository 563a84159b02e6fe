"""Independence: C = uv."""

import numpy as np

from .._common import Array
from ._family import AT, BELOW, Family, Side
from ._jet import Jet
from ._probability import Probability


class Independence(Family):
    """It has no parameter, and reports theta as 0. With `has_parameter` a model keeps idle ones in its place."""

    code, name = "I", "independence"
    starts, limits = (0.0,), (-1.0, 1.0)
    independent = True

    def __init__(self, has_parameter: bool = False) -> None:
        self.has_parameter = has_parameter

    def link(self, eta: Array) -> Array:
        return np.zeros(np.shape(eta))

    def eta(self, theta: Array) -> Array:
        return np.where(np.asarray(theta) == 0, 0.0, np.nan)

    def tau(self, theta: Array) -> Array:
        return np.zeros(np.shape(theta))

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        term = Jet.constant(
            np.zeros(np.broadcast_shapes(*(np.shape(jet.value) for jet in (u.log, v.log, eta))))
        )
        for probability, side in ((u, side_u), (v, side_v)):
            if side is not AT:
                term = term + (probability.log if side is BELOW else probability.log1m)
        return term
