"""Student: the bivariate t law at the t quantiles, with correlation tanh(eta) and fixed degrees of freedom.

Far t quantiles overflow, so each is held as the angle x of sqrt(df) sinh(x). The angle has the density
cosh(x)^-df / B(df / 2, 1 / 2).
"""

import numpy as np
from scipy.special import betaln, ndtri_exp, stdtr

from .._common import Array
from ._elliptical import log_integral, log_lower_bound
from ._family import ReflectiveFamily, TanhLink
from ._jet import Jet, chain, exp, where
from ._probability import Probability

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(8)
# Past exp(_FAR), asinh is a logarithm to rounding.
_FAR = 100.0


class Student(TanhLink, ReflectiveFamily):
    code, name = "T", "student"

    def __init__(self, df: float) -> None:
        self.df = df

    def tau(self, theta: Array) -> Array:
        return np.arcsin(theta) / (np.pi / 2)

    def log_cdf(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        df = self.df
        inputs = _quantile(u, df), _quantile(v, df), eta
        value = _log_cdf(u, v, inputs[0].value, inputs[1].value, eta.value, df)
        if not any(jet.first for jet in inputs):
            return Jet.constant(value)
        # The three first derivatives of C have closed forms, whose own jets give the second.
        x, y, e = (Jet.variable(jet.value, index) for index, jet in enumerate(inputs))
        z_x, z_y = _residual(y, x, e), _residual(x, y, e)
        log_slopes = (
            _log_pdf(x, df) + _log_below(z_y, df + 1.0),
            _log_pdf(y, df) + _log_below(z_x, df + 1.0),
            -df * (_log_cosh(x) + _log_cosh(z_y)) - _log_cosh(e) - np.log(2.0 * np.pi),
        )
        gradient = [np.exp(slope.value - value) for slope in log_slopes]
        hessian = {
            (i, j): gradient[j] * (log_slopes[j].first[i] - gradient[i])
            for j in range(3)
            for i in range(j + 1)
        }
        return chain(value, inputs, gradient, hessian)

    def log_conditional(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        return _log_below(_residual(_quantile(u, self.df), _quantile(v, self.df), eta), self.df + 1.0)

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        df = self.df
        x, y = _quantile(u, df), _quantile(v, df)
        constant = betaln(df / 2, 0.5) - betaln((df + 1.0) / 2, 0.5)
        margins = (df + 1.0) * _log_cosh(y) - _log_cosh(x)
        return margins - (df + 2.0) * _log_cosh(_residual(x, y, eta)) + _log_cosh(eta) + constant

    def conditional_quantile(self, u: Array, level: Array, eta: Array) -> Array:
        # `_residual` solved for y: the general search would repeat the slow t quantiles at every step.
        with np.errstate(all="ignore"):
            x = _quantile(Probability.of(u), self.df).value
            z = _quantile(Probability.of(level), self.df + 1.0).value
            y = np.arcsinh(np.sinh(z) * np.cosh(x) / np.cosh(eta) + np.sinh(x) * np.tanh(eta))
            return np.exp(_log_below(Jet.constant(y), self.df).value)


def _log_cosh(x: Jet) -> Jet:
    size = np.abs(x.value)
    value = np.log1p(2.0 * np.sinh(0.5 * np.minimum(size, _FAR)) ** 2) + np.maximum(size - _FAR, 0.0)
    if not x.first:
        return Jet.constant(value)
    tanh = np.tanh(x.value)
    return x.apply(value, tanh, 1.0 - tanh * tanh)


def _log_pdf(x: Jet, df: float) -> Jet:
    return -df * _log_cosh(x) - betaln(df / 2, 0.5)


def _log_tail(x: Array, df: float) -> tuple[Array, Array]:
    """The log of the chance of an angle beyond |x| on one side, and that chance over the density."""
    log_cosh = _log_cosh(Jet.constant(x)).value
    log_pdf = -df * log_cosh - betaln(df / 2, 0.5)
    log_mills = np.asarray(np.log(stdtr(df, -np.sqrt(df) * np.abs(np.sinh(x)))) - log_pdf)
    far = np.asarray(df * log_cosh > 40.0)
    if far.any():
        # Gauss-Laguerre in the fall of the log density, which does not underflow.
        square_tanh = -np.expm1(-2.0 * (np.asarray(log_cosh)[far] + _NODES[:, None] / df))
        log_mills[far] = np.log(_WEIGHTS @ square_tanh**-0.5 / df)
    return log_pdf + log_mills, np.exp(log_mills)


def _log_below(x: Jet, df: float) -> Jet:
    """The log of the angle's distribution function."""
    log_tail, mills = _log_tail(x.value, df)
    tail, lower = np.exp(log_tail), x.value < 0
    value = np.where(lower, log_tail, np.log1p(-tail))
    if not x.first:
        return Jet.constant(value)
    slope = np.where(lower, 1.0, tail / (1.0 - tail)) / mills
    return x.apply(value, slope, -slope * (df * np.tanh(x.value) + slope))


def _quantile(u: Probability, df: float) -> Jet:
    """The angle at which the distribution function is u."""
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


def _residual(x: Jet, y: Jet, eta: Jet) -> Jet:
    """asinh((sinh y cosh eta - sinh x sinh eta) / cosh x): given x, an angle with df + 1 degrees."""
    log_ratio = _log_cosh(y) - _log_cosh(x)
    far = log_ratio.value > _FAR
    capped = where(far, Jet.constant(_FAR), log_ratio) if far.any() else log_ratio
    cosh, sinh = np.cosh(eta.value), np.sinh(eta.value)
    z = exp(capped) * (_tanh(y) * eta.apply(cosh, sinh, cosh)) - _tanh(x) * eta.apply(sinh, cosh, sinh)
    slope = 1.0 / np.sqrt(1.0 + z.value**2)
    angle = z.apply(np.arcsinh(z.value), slope, -z.value * slope**3)
    return angle + (log_ratio - capped) * np.sign(y.value) if far.any() else angle


def _tanh(x: Jet) -> Jet:
    tanh = np.tanh(x.value)
    slope = 1.0 - tanh * tanh
    return x.apply(tanh, slope, -2.0 * tanh * slope)


def _log_cdf(u: Probability, v: Probability, x: Array, y: Array, eta: Array, df: float) -> Array:
    # G(max^2 + w^2) = G(max^2) G((w / cosh)^2), with the cosh of the larger angle: no quantile is formed.
    log_x, log_y = _log_cosh(Jet.constant(x)).value, _log_cosh(Jet.constant(y)).value
    larger = np.maximum(log_x, log_y)
    x, y = (
        np.sqrt(df) * np.tanh(x) * np.exp(log_x - larger),
        np.sqrt(df) * np.tanh(y) * np.exp(log_y - larger),
    )
    x, y, eta = np.broadcast_arrays(x, y, eta)
    integral = log_integral(x.ravel(), y.ravel(), eta.ravel(), df).reshape(x.shape)
    return np.logaddexp(log_lower_bound(u, v), integral - df * larger)
