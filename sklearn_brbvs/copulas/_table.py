"""A smooth function of one variable, stored as polynomials on short pieces."""

from collections.abc import Callable

import numpy as np

from .._common import Array

_DEGREE = 6
_PIECES_PER_UNIT = 16


class PolynomialTable:
    """`function` from `low` to `high`. It is good to rounding if no singularity is within 1.5 of that range."""

    def __init__(self, function: Callable[[Array], Array], low: int, high: int) -> None:
        self.first, self.last = low * _PIECES_PER_UNIT, high * _PIECES_PER_UNIT
        nodes = 0.5 * np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
        values = function((np.arange(self.first, self.last + 1) + nodes[:, None]) / _PIECES_PER_UNIT)
        # Solving for the departures from the middle value keeps the rounding small.
        middle = values[_DEGREE // 2]
        self.coefficients = np.linalg.solve(np.vander(nodes), values - middle)
        self.coefficients[-1] += middle

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The values, and a mask of those that mean nothing because `x` is out of range."""
        scaled = x * _PIECES_PER_UNIT
        position = np.fmin(np.fmax(scaled, self.first), self.last)
        centre = np.rint(position)
        offset = position - centre
        value, *others = self.coefficients.take((centre - self.first).astype(np.intp), axis=1)
        for coefficient in others:
            value *= offset
            value += coefficient
        return np.asarray(value), position != scaled
