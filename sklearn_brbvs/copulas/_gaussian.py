"""Gaussian: the bivariate normal law at the normal quantiles x and y, with correlation tanh(eta)."""

from functools import cache

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp, owens_t

from .._common import Array
from ._elliptical import log_integral, log_lower_bound
from ._family import ReflectiveFamily, TanhLink
from ._jet import Jet, chain, overwrite, where
from ._probability import Probability

_LOG_ROOT_2PI = 0.5 * np.log(2.0 * np.pi)
# Beyond this eta, the Gauss rule needs so many nodes that Owen's formula is quicker.
_MOST_RULE_ETA = 1.75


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
        log_x, log_y = -0.5 * x * x - _LOG_ROOT_2PI, -0.5 * y * y - _LOG_ROOT_2PI
        # `joint` is the density over C and cosh(eta). The cap acts only on rounding noise, at log C < -1e17.
        joint = np.exp(np.minimum(log_x - value - 0.5 * z_y * z_y - _LOG_ROOT_2PI, 100.0))
        margins = (log_x, z_y), (log_y, z_x)
        if value.min(initial=0.0) > -100.0:
            f_x, f_y = (np.exp(log_pdf - value) * ndtr(z) for log_pdf, z in margins)
        else:
            f_x, f_y = (np.exp(np.minimum(log_pdf - value + log_ndtr(z), 100.0)) for log_pdf, z in margins)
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
    log_u = u.log
    x = Jet.constant(ndtri_exp(log_u.value))
    if log_u.first:
        mills = np.exp(log_u.value + 0.5 * x.value * x.value + _LOG_ROOT_2PI)
        x = log_u.apply(x.value, mills, mills * (1.0 + x.value * mills))
    far = u.extreme()
    return overwrite(x, far, _far_quantile(u.take(far))) if far.any() else x


def _far_quantile(u: Probability) -> Jet:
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
    """A formula with absolute accuracy, and the quadrature of `_elliptical.py` where that is too little."""
    p, q = np.exp(u.log.value), np.exp(v.log.value)
    mean, strongest = 0.5 * (p + q), np.abs(eta).max(initial=0.0)
    if strongest <= _MOST_RULE_ETA:
        cdf = p * q + _gain_over_independence(x, y, eta, int(7 + 8 * strongest))
    else:
        x, y = x + (x == 0) * 1e-100, y + (y == 0) * 1e-100
        cosh, sinh = np.cosh(eta), np.sinh(eta)
        cdf = mean - owens_t(x, y / x * cosh - sinh) - owens_t(y, x / y * cosh - sinh) - 0.5 * (x * y < 0)
    value = np.asarray(np.log(cdf))
    tail = ~(cdf > 1e-4 * mean + 1e-8)
    if tail.any():
        x, y, eta = (np.broadcast_to(part, tail.shape)[tail] for part in (x, y, eta))
        integral = log_integral(x, y, eta, np.inf) - 0.5 * np.maximum(x * x, y * y)
        value[tail] = np.logaddexp(np.broadcast_to(log_lower_bound(u, v), tail.shape)[tail], integral)
    return value


def _gain_over_independence(x: Array, y: Array, eta: Array, n_nodes: int) -> Array:
    """C - uv, as the integral of the density over the correlation (Drezner and Wesolowsky, 1990).

    The variable is t, with correlation 2t / (1 + t^2), in which the Gauss-Legendre rule needs few nodes.
    """
    shape = (n_nodes,) + (1,) * np.broadcast(x, y, eta).ndim
    nodes, weights = (part.reshape(shape) for part in _gauss_legendre(n_nodes))
    end = np.tanh(0.5 * eta)
    t = nodes * end
    inverse = 1.0 / (1.0 + t * t)
    heights = (t * inverse) * (2.0 * x * y)
    heights -= 0.5 * (x * x + y * y)
    heights /= np.square(2.0 * inverse - 1.0)
    return np.einsum("i...,i...->...", weights * inverse, np.exp(heights, out=heights)) * (end / np.pi)


@cache
def _gauss_legendre(n_nodes: int) -> tuple[Array, Array]:
    """Nodes and weights on the unit interval."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return 0.5 * (nodes + 1.0), 0.5 * weights
