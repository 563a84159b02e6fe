"""The penalised spline behind ``s(name)``."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from .._common import Array
from .._rounding import rounded_knots

_natural = partial(CubicSpline, bc_type="natural")


@dataclass(frozen=True, eq=False)
class Spline:
    """Natural cubic splines, one to a column of `values`, which holds their values at the knots."""

    knots: Array
    values: Array

    def __call__(self, x: Array) -> Array:
        lower, width = self.knots[0], self.knots[-1] - self.knots[0]
        unit = (x - lower) / width
        curve = _natural((self.knots - lower) / width, self.values)
        basis = curve(np.clip(unit, 0.0, 1.0))
        for end, outside in ((0.0, unit < 0), (1.0, unit > 1)):
            basis[outside] += (unit[outside, None] - end) * curve(end, 1)
        return basis


def fit_spline(x: Array, weights: Array, size: int) -> tuple[Spline, Array] | None:
    """A centred basis of at most ``size - 1`` columns and its diagonal penalty; None if x cannot bend.

    The knots are rounded quantiles of the distinct values and the penalty is the integrated squared second
    derivative, as in mgcv's cubic regression spline. The columns are uncorrelated with variance 1:
    first the straight line, then curves of growing roughness, the smoothest of which has penalty 1.
    """
    order = np.lexsort((weights, x))
    x, weights = x[order], weights[order]
    width = x[-1] - x[0]
    # Values that differ by rounding alone would give knots that all but coincide.
    starts = np.flatnonzero(np.r_[True, np.diff(x) > max(1e-9 * width, 1e-14 * np.abs(x).max())])
    if len(starts) < 3:
        return None
    knots = np.quantile(x[starts], np.linspace(0, 1, min(size, len(starts))))
    knots = rounded_knots(np.append(knots[:-1], x[-1]), x[starts])
    unit_knots, unit = ((values - knots[0]) / np.ptp(knots) for values in (knots, x[starts]))
    shares = np.add.reduceat(weights, starts) / weights.sum()

    # The constant, the line and the curves that are 1 at one inner knot, made orthonormal in that order.
    values = np.column_stack([np.ones(len(knots)), unit_knots, np.eye(len(knots))[:, 1:-1]])
    triangle = np.linalg.qr(np.sqrt(shares)[:, None] * _natural(unit_knots, values)(unit), mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    values = solve_triangular(triangle, values.T, trans="T").T
    line, curves = values[:, 1], values[:, 2:]

    # The second derivative is linear between knots, so its squared integral is a tridiagonal form.
    gaps = np.diff(unit_knots)
    form = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
    root = np.linalg.cholesky(form).T @ _natural(unit_knots, curves)(unit_knots[1:-1], 2)
    _, roughness, rotation = np.linalg.svd(root)
    curves = curves @ rotation[::-1].T
    curves *= np.where(curves[-1] < 0, -1.0, 1.0)
    penalty = np.r_[0.0, (roughness[::-1] / roughness[-1]) ** 2]
    return Spline(knots, np.column_stack([line, curves])), penalty
