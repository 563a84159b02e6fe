"""Gaussian: the bivariate normal law at the normal quantiles x and y, with correlation tanh(eta)."""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp, owens_t

from .._common import Array
from ._elliptical import log_integral, log_lower_bound
from ._family import ReflectiveFamily, TanhLink
from ._jet import Jet, chain, where
from ._probability import Probability

_LOG_ROOT_2PI = 0.5 * np.log(2.0 * np.pi)


class Gaussian(TanhLink, ReflectiveFamily):
    code, name = "N", "gaussian"

    def tau(self, theta: Array) -> Array:
        return np.arcsin(theta) / (np.pi / 2)

    def log_cdf(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        inputs = _quantile(u), _quantile(v), eta
        x, y = inputs[0].value, inputs[1].value
        cosh, sinh = np.cosh(eta.value), np.sinh(eta.value)
        value = _log_cdf(u, v, x, y, eta.value)
        if not any(jet.first for jet in inputs):
            return Jet.constant(value)
        z_x, z_y, rho = x * cosh - y * sinh, y * cosh - x * sinh, sinh / cosh
        log_x, log_y = -0.5 * x * x - _LOG_ROOT_2PI - value, -0.5 * y * y - _LOG_ROOT_2PI - value
        # `joint` is the density over C and cosh(eta). The cap acts only on rounding noise, at log C < -1e17.
        f_x, f_y, joint = (
            np.exp(np.minimum(ratio, 100.0))
            for ratio in (log_x + log_ndtr(z_y), log_y + log_ndtr(z_x), log_x - 0.5 * z_y**2 - _LOG_ROOT_2PI)
        )
        f_e = joint / cosh
        hessian = {
            (0, 0): -f_x * (x + f_x) - sinh * joint,
            (0, 1): cosh * joint - f_x * f_y,
            (1, 1): -f_y * (y + f_y) - sinh * joint,
            (0, 2): -joint * z_x - f_x * f_e,
            (1, 2): -joint * z_y - f_y * f_e,
            (2, 2): f_e * (z_x * z_y - rho - f_e),
        }
        return chain(value, inputs, (f_x, f_y, f_e), hessian)

    def log_conditional(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        z = _residual(_quantile(u), _quantile(v), eta)
        value = log_ndtr(z.value)
        if not z.first:
            return Jet.constant(value)
        slope = 1.0 / _mills(z.value)
        return z.apply(value, slope, -slope * (z.value + slope))

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        y = _quantile(v)
        z, cosh = _residual(_quantile(u), y, eta), np.cosh(eta.value)
        log_cosh = eta.apply(np.log(cosh), np.tanh(eta.value), 1.0 / (cosh * cosh))
        half_y, half_z = (jet.apply(0.5 * jet.value**2, jet.value, 1.0) for jet in (y, z))
        return half_y - half_z + log_cosh


def _mills(x: Array) -> Array:
    """The normal distribution function over its density."""
    return np.sqrt(np.pi / 2) * erfcx(-np.sqrt(0.5) * x)


def _quantile(u: Probability) -> Jet:
    lower = u.log.value < u.log1m.value
    tail = where(lower, u.log, u.log1m)
    x, sign = ndtri_exp(tail.value), 2.0 * lower - 1.0
    if not tail.first:
        return Jet.constant(sign * x)
    mills = _mills(x)
    return tail.apply(sign * x, sign * mills, sign * mills * (1.0 + x * mills))


def _residual(x: Jet, y: Jet, eta: Jet) -> Jet:
    """(y - rho x) / sqrt(1 - rho^2), which is standard normal given x."""
    cosh, sinh = np.cosh(eta.value), np.sinh(eta.value)
    z = y.value * cosh - x.value * sinh
    if not (x.first or y.first or eta.first):
        return Jet.constant(z)
    gradient = -sinh, cosh, y.value * sinh - x.value * cosh
    return chain(z, (x, y, eta), gradient, {(0, 2): -cosh, (1, 2): sinh, (2, 2): z})


def _log_cdf(u: Probability, v: Probability, x: Array, y: Array, eta: Array) -> Array:
    """Owen's formula, and quadrature for the elements in which its terms cancel."""
    x, y = x + (x == 0) * 1e-100, y + (y == 0) * 1e-100
    cosh, sinh = np.cosh(eta), np.sinh(eta)
    mean = 0.5 * (np.exp(u.log.value) + np.exp(v.log.value))
    cdf = mean - owens_t(x, y / x * cosh - sinh) - owens_t(y, x / y * cosh - sinh) - 0.5 * (x * y < 0)
    value = np.asarray(np.log(cdf))
    tail = ~(cdf > 1e-4 * mean + 1e-8)
    if tail.any():
        x, y, eta = (np.broadcast_to(part, tail.shape)[tail] for part in (x, y, eta))
        integral = log_integral(x, y, eta, np.inf) - 0.5 * np.maximum(x * x, y * y)
        value[tail] = np.logaddexp(np.broadcast_to(log_lower_bound(u, v), tail.shape)[tail], integral)
    return value
