"""Student's t law in one dimension.

Far t quantiles overflow, so each is held as the angle x of sqrt(df) sinh(x). The angle has the density
cosh(x)^-df / B(df / 2, 1 / 2).
"""

from functools import lru_cache

import numpy as np
from scipy.special import betaln, ndtri_exp, stdtr

from .._common import Array
from ._jet import Jet, overwrite, where
from ._probability import Probability
from ._table import PolynomialTable

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(8)
# Past exp(FAR), asinh is a logarithm to rounding.
FAR = 100.0


class Angle:
    """An angle's jet, and the hyperbolic functions of its value. `sinh` and `cosh` stop growing at `FAR`."""

    def __init__(self, jet: Jet) -> None:
        self.jet = jet
        capped = np.minimum(np.maximum(jet.value, -FAR), FAR)
        growth = np.expm1(np.abs(capped))
        half = 0.5 * growth / (1.0 + growth)
        cosh_less_one = half * growth
        self.sinh, self.cosh = np.copysign(half * (2.0 + growth), capped), 1.0 + cosh_less_one
        self.tanh = self.sinh / self.cosh
        self.log_cosh = np.log1p(cosh_less_one) + np.abs(jet.value - capped)

    def log_cosh_jet(self, factor: float) -> Jet:
        """`factor` times log cosh."""
        slope = factor * self.tanh
        return self.jet.apply(factor * self.log_cosh, slope, factor - slope * self.tanh)


def log_pdf(log_cosh: Array, df: float) -> Array:
    return -df * log_cosh - betaln(df / 2, 0.5)


def log_below(x: Array, df: float) -> Array:
    """The log of the angle's distribution function."""
    value, far = _log_below_table(df)(x * np.sqrt(df))
    if far.any():
        value[far] = _exact_log_below(np.asarray(x)[far], df)
    return value


def log_below_and_slope(x: Array, log_cosh: Array, df: float) -> tuple[Array, Array]:
    value = log_below(x, df)
    slope = np.asarray(np.exp(log_pdf(log_cosh, df) - value))
    far = value < -100.0  # the difference of the logarithms loses digits
    if far.any():
        slope[far] = 1.0 / _log_tail(np.asarray(x)[far], df)[1]
    return value, slope


def quantile(u: Probability, df: float) -> Angle:
    """The angle at which the distribution function is u."""
    loglog = u.loglog
    value, far = _quantile_table(df)(loglog.value)
    angle = Angle(Jet.constant(value))
    if loglog.first:
        log_u = u.log.value
        slope = log_u * np.exp(log_u - log_pdf(angle.log_cosh, df))
        angle.jet = loglog.apply(value, slope, slope * (1.0 + log_u + df * angle.tanh * slope))
    return Angle(overwrite(angle.jet, far, _exact_quantile(u.take(far), df))) if far.any() else angle


@lru_cache(maxsize=32)
def _log_below_table(df: float) -> PolynomialTable:
    """By sqrt(df) times the angle, which is near the t value."""
    return PolynomialTable(lambda scaled: _exact_log_below(scaled / np.sqrt(df), df), -16, 16)


@lru_cache(maxsize=32)
def _quantile_table(df: float) -> PolynomialTable:
    """By log(-log u), in which the angle is smooth through both tails."""

    def angle(loglog: Array) -> Array:
        return _exact_quantile(Probability.from_loglog(Jet.constant(loglog)), df).value

    return PolynomialTable(angle, -20, 5)


def _log_tail(x: Array, df: float) -> tuple[Array, Array]:
    """The log of the chance of an angle beyond |x| on one side, and that chance over the density."""
    angle = Angle(Jet.constant(x))
    log_density = log_pdf(angle.log_cosh, df)
    log_mills = np.log(stdtr(df, -np.sqrt(df) * np.abs(angle.sinh))) - log_density
    far = df * angle.log_cosh > 40.0
    if far.any():
        # Gauss-Laguerre in the fall of the log density, which does not underflow.
        square_tanh = -np.expm1(-2.0 * (angle.log_cosh[far] + _NODES[:, None] / df))
        log_mills[far] = np.log(_WEIGHTS @ square_tanh**-0.5 / df)
    return log_density + log_mills, np.exp(log_mills)


def _exact_log_below(x: Array, df: float) -> Array:
    log_tail = _log_tail(x, df)[0]
    return np.where(x < 0, log_tail, np.log1p(-np.exp(log_tail)))


def _exact_quantile(u: Probability, df: float) -> Jet:
    lower = u.log.value < u.log1m.value
    tail, sign = where(lower, u.log, u.log1m), 1.0 - 2.0 * lower
    # From Wallace's normal approximation, two Halley steps gain all digits; the third gives their slopes.
    log_cosh = 0.5 * ndtri_exp(tail.value) ** 2 / (df - 0.5)
    size = log_cosh + np.log1p(np.sqrt(-np.expm1(-2.0 * log_cosh)))
    for _ in range(3):
        log_tail, mills = _log_tail(size, df)
        miss, bend = log_tail - tail.value, 1.0 - df * np.tanh(size) * mills
        size = np.abs(size + miss * mills / (1.0 + 0.5 * miss * bend))
    return tail.apply(sign * size, -sign * mills, -sign * mills * bend)
