"""The distribution function of the bivariate normal and t laws, with relative accuracy in the tails.

At correlation tanh(eta), and with G(r^2) the chance that the spherical law lies beyond radius r,

    C = max(u + v - 1, 0) + the integral over t < eta of G(Q(t)) / (2 pi cosh t),
    Q(t) = max(x^2, y^2) + w(t)^2,    w(t) = (|x + y| exp(-t) - |x - y| exp(t)) / 2.

Nothing is subtracted. The integrand is smooth and has one peak, so Gauss-Legendre panels cover the
stretch where it matters.
"""

import numpy as np

from .._common import Array
from ._probability import Probability

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_NODES + 1.0) / 2.0, _WEIGHTS / 2.0
# The integral is cut where the integrand has fallen by exp(-_DROP).
_DROP = 30.0
# Cells integrated at once; keeps the nodes in the processor's cache.
_BLOCK = 256


def log_lower_bound(u: Probability, v: Probability) -> Array:
    """log max(u + v - 1, 0), as the lesser of u and v less the complement of the greater."""
    lesser = np.minimum(u.log.value, v.log.value)
    complement = np.minimum(u.log1m.value, v.log1m.value)
    return lesser + np.log(-np.expm1(np.minimum(complement - lesser, 0.0)))


def log_integral(x: Array, y: Array, eta: Array, df: float) -> Array:
    """The log of the integral of g(w(t)^2) / (2 pi cosh t) over t < eta, for flat arrays.

    g(s) is (1 + s / df)^(-df / 2), or exp(-s / 2) if `df` is infinite.
    """
    if x.size > _BLOCK:
        blocks = (slice(start, start + _BLOCK) for start in range(0, x.size, _BLOCK))
        return np.concatenate([log_integral(x[block], y[block], eta[block], df) for block in blocks])
    normal = np.isinf(df)
    total, gap = np.maximum(0.5 * np.abs(x + y), 1e-18), np.maximum(0.5 * np.abs(x - y), 1e-18)
    # Measure t from the peak of g, where w = p - q is least; far in the tails only such offsets have digits.
    peak = np.minimum(eta, 0.5 * np.log(total / gap))
    growth = np.exp(peak)
    p, q = total / growth, gap * growth
    least = np.where(peak < eta, 0.0, np.maximum(p - q, 0.0))
    unit = np.ones_like(p) if normal else df + least**2
    log_height = -0.5 * least**2 if normal else -0.5 * df * np.log1p(least**2 / df)

    def widening(fall: Array | float) -> Array:
        """How much p must grow (leftwards), or q (rightwards), for g to fall by exp(-fall)."""
        room = unit * (2.0 * fall if normal else np.expm1(2.0 * fall / df))
        edge = np.sqrt(least**2 + room)
        return 0.5 * (room / (edge + least) + room / (np.sqrt(edge**2 + 4.0 * p * q) + p + q))

    # 1 / cosh t rises towards t = 0 and falls beyond it, which moves the ends if g falls only as a power.
    low = -np.log1p(widening((_DROP + 2.0 * np.maximum(peak, 0.0)) / (1.0 + 1.0 / df)) / p)
    high = np.minimum(eta - peak, np.log1p(widening(_DROP / (1.0 - 1.0 / df)) / q))

    counts = np.fmax(np.ceil((high - low) / (1.5 + 4.5 / df)), 3.0).astype(np.intp)
    width = (high - low) / counts
    first = np.cumsum(counts) - counts
    cell = np.repeat(np.arange(x.size), counts)
    offset = low[cell] + width[cell] * (np.arange(cell.size) - first[cell] + _NODES[:, None])
    scale = np.exp(offset)
    drop = np.expm1(offset) * (p[cell] / scale + q[cell])  # of w, from the peak
    rise = drop * (drop - 2.0 * least[cell])
    log_g = -0.5 * rise if normal else -0.5 * df * np.log1p(rise / unit[cell])
    scale *= growth[cell]
    heights = np.exp(log_g) / (scale + 1.0 / scale)
    return log_height + np.log(np.add.reduceat(_WEIGHTS @ heights, first) * width / np.pi)
