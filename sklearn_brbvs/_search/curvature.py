"""The curved part of a numeric feature: what a straight line through it leaves out.

It is ranked and tested as a candidate beside the straight part, so that a straight effect loses little power.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata

from .._common import Array

WIDTH = 3  # a U, an S and a W
_TAIL = 0.025  # values beyond these quantiles count as equal, so that a few rows cannot make a curve


def curved_part(raw: Array) -> Array:
    """From (versions, rows, features), the (versions, rows, features, WIDTH) columns, with the versions pooled.

    They are polynomials in the ranks, which are bounded, less their straight-line fit. Where a feature has
    too few values for all of them, the rest are 0.
    """
    x = raw.reshape(-1, raw.shape[2]).astype(float)
    x = x.clip(*np.quantile(x, [_TAIL, 1 - _TAIL], axis=0, method="nearest"))
    polynomials = legvander(2 * (rankdata(x, axis=0) - 0.5) / len(x) - 1, WIDTH + 1)
    basis: list[Array] = []
    for column in (x - x[0], *np.moveaxis(polynomials, 2, 0)[2:]):
        left = column - column.mean(axis=0)
        for earlier in basis:
            left -= earlier * (earlier * left).mean(axis=0)
        spread = left.std(axis=0)
        basis.append(
            np.divide(left, spread, out=np.zeros_like(left), where=spread > 1e-6 * np.ptp(column, axis=0))
        )
    return np.stack(basis[1:], axis=2).reshape(*raw.shape, WIDTH)
