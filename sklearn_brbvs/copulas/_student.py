"""Student: the bivariate t law at the t quantiles, with correlation tanh(eta) and fixed degrees of freedom.

x and y are the quantiles' angles, which `_angle.py` explains.
"""

import numpy as np
from scipy.special import betaln

from .._common import Array
from ._angle import FAR, Angle, log_below, log_below_and_slope, log_pdf, quantile
from ._elliptical import log_integral, log_lower_bound
from ._family import ReflectiveFamily, TanhLink
from ._jet import Jet, chain
from ._probability import Probability

# Up to this df, the recurrence for whole numbers is quicker than the Gauss rule.
_MOST_WHOLE_DF = 60
# Half of a symmetric rule, for an even integrand, and the residuals up to which it is good to rounding.
_NODES, _WEIGHTS = (part[14:] for part in np.polynomial.legendre.leggauss(28))
_MOST_RESIDUAL, _MOST_FALL = 5.0, 10.0
# Owen's formula is a difference of terms near 1, so it has too few digits below this.
_LEAST_CDF = 1e-4


class Student(TanhLink, ReflectiveFamily):
    code, name = "T", "student"

    def __init__(self, df: float) -> None:
        self.df = df

    def tau(self, theta: Array) -> Array:
        return np.arcsin(theta) / (np.pi / 2)

    def log_cdf(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        df = self.df
        x, y = quantile(u, df), quantile(v, df)
        cosh, sinh = np.cosh(eta.value), np.sinh(eta.value)
        given_x, given_y = _Residual(x, y, cosh, sinh), _Residual(y, x, cosh, sinh)
        value = _log_cdf(u, v, given_x, given_y, eta.value, df)
        if not (x.jet.first or y.jet.first or eta.first):
            return Jet.constant(value)

        # The three first derivatives of C have closed forms; `joint` is cosh(eta) times that in eta, over C.
        joint = np.exp(-df * (x.log_cosh + given_x.log_cosh()) - value) / (2.0 * np.pi)
        f_e = joint / cosh
        gradient, hessian = [], {}
        for i, z in enumerate((given_x, given_y)):
            slope = np.exp(log_pdf(z.given.log_cosh, df) + log_below(z.angle(), df + 1.0) - value)
            z_given, z_other, z_e = z.gradient()
            scale = df * joint / z.square_cosh
            hessian[i, i] = scale * z_given - slope * (df * z.given.tanh + slope)
            hessian[i, 2] = scale * z_e - slope * f_e
            gradient.append(slope)
        # Either residual gives the last two; the loop has left the second.
        hessian[0, 1] = scale * z_other - gradient[0] * gradient[1]
        hessian[2, 2] = -scale / cosh * given_y.value * z_e - f_e * (sinh / cosh + f_e)
        return chain(value, (x.jet, y.jet, eta), (*gradient, f_e), hessian)

    def log_conditional(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        df = self.df
        z = _Residual(quantile(u, df), quantile(v, df), np.cosh(eta.value), np.sinh(eta.value))
        value, slope = log_below_and_slope(z.angle(), z.log_cosh(), df + 1.0)
        slope /= z.cosh
        return z.jet(eta).apply(value, slope, -slope * ((df + 2.0) * z.value / z.square_cosh + slope))

    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        df = self.df
        x, y = quantile(u, df), quantile(v, df)
        cosh, sinh = np.cosh(eta.value), np.sinh(eta.value)
        z = _Residual(x, y, cosh, sinh)
        scale = -(df + 2.0) / z.square_cosh
        kernel = z.jet(eta).apply(
            -(df + 2.0) * z.log_cosh(), scale * z.value, scale * (2.0 / z.square_cosh - 1.0)
        )
        constant = betaln(df / 2, 0.5) - betaln((df + 1.0) / 2, 0.5)
        normaliser = eta.apply(np.log(cosh) + constant, sinh / cosh, 1.0 / (cosh * cosh))
        return y.log_cosh_jet(df + 1.0) + x.log_cosh_jet(-1.0) + kernel + normaliser

    def conditional_quantile(self, u: Array, level: Array, eta: Array) -> Array:
        # The residual solved for y, which spares the general search.
        with np.errstate(all="ignore"):
            x = quantile(Probability.of(u), self.df).jet.value
            z = quantile(Probability.of(level), self.df + 1.0).jet.value
            y = np.arcsinh(np.sinh(z) * np.cosh(x) / np.cosh(eta) + np.sinh(x) * np.tanh(eta))
            return np.exp(log_below(y, self.df))


class _Residual:
    """z = (sinh y cosh eta - sinh x sinh eta) / cosh x. Given x, asinh z is an angle with df + 1 degrees.

    `value` stops growing near exp(FAR), which changes no derivative of a function of the angle.
    """

    def __init__(self, given: Angle, other: Angle, cosh_eta: Array, sinh_eta: Array) -> None:
        self.given, self.other, self.cosh_eta, self.sinh_eta = given, other, cosh_eta, sinh_eta
        log_ratio = other.log_cosh - given.log_cosh
        capped = np.minimum(log_ratio, FAR)
        self.excess = log_ratio - capped
        self.ratio = np.exp(capped)
        self.lead = self.ratio * other.tanh  # sinh y / cosh x
        self.value = self.lead * cosh_eta - given.tanh * sinh_eta
        self.square_cosh = 1.0 + self.value * self.value
        self.cosh = np.sqrt(self.square_cosh)

    def angle(self) -> Array:
        return np.copysign(np.log(np.abs(self.value) + self.cosh) + self.excess, self.value)

    def log_cosh(self) -> Array:
        return 0.5 * np.log1p(self.value * self.value) + self.excess

    def gradient(self) -> tuple[Array, Array, Array]:
        """In x, y and eta."""
        tanh, cosh, sinh = self.given.tanh, self.cosh_eta, self.sinh_eta
        z_x = (tanh * tanh - 1.0) * sinh - tanh * cosh * self.lead
        return z_x, self.ratio * cosh, self.lead * sinh - tanh * cosh

    def jet(self, eta: Jet) -> Jet:
        inputs = self.given.jet, self.other.jet, eta
        if not any(jet.first for jet in inputs):
            return Jet.constant(self.value)
        tanh, cosh, sinh = self.given.tanh, self.cosh_eta, self.sinh_eta
        z_x, z_y, z_e = self.gradient()
        minus_square_sech = tanh * tanh - 1.0
        hessian = {
            (0, 0): minus_square_sech * self.value - tanh * z_x,
            (0, 1): -tanh * z_y,
            (1, 1): self.lead * cosh,
            (0, 2): minus_square_sech * cosh - tanh * sinh * self.lead,
            (1, 2): self.ratio * sinh,
            (2, 2): self.value,
        }
        return chain(self.value, inputs, (z_x, z_y, z_e), hessian)


def _log_cdf(
    u: Probability, v: Probability, given_x: _Residual, given_y: _Residual, eta: Array, df: float
) -> Array:
    """Owen's formula, and the quadrature of `_elliptical.py` for the elements in which it fails."""
    x, y = given_x.given, given_y.given
    owens_t = _owens_t_by_recurrence if df % 1 == 0 and df <= _MOST_WHOLE_DF else _owens_t_by_rule
    mean = 0.5 * (np.exp(u.log.value) + np.exp(v.log.value))
    opposite = np.signbit(x.sinh) != np.signbit(y.sinh)
    cdf = mean - 0.5 * opposite - (owens_t(given_x, df) + owens_t(given_y, df)) / (2.0 * np.pi)
    value = np.asarray(np.log(cdf))
    failed = ~(cdf > _LEAST_CDF)
    if failed.any():
        parts = x.tanh, y.tanh, x.log_cosh, y.log_cosh, eta, log_lower_bound(u, v)
        tanh_x, tanh_y, log_x, log_y, eta, bound = (np.broadcast_to(p, failed.shape)[failed] for p in parts)
        # G(max^2 + w^2) = G(max^2) G((w / cosh)^2), with the cosh of the larger angle: no quantile is formed.
        larger = np.maximum(log_x, log_y)
        scaled = np.sqrt(df) * tanh_x * np.exp(log_x - larger), np.sqrt(df) * tanh_y * np.exp(log_y - larger)
        value[failed] = np.logaddexp(bound, log_integral(*scaled, eta, df) - df * larger)
    return value


def _owens_t_by_recurrence(z: _Residual, df: float) -> Array:
    """2 pi times Owen's T for the t law: the integral over 0 < w < z of P^(-df / 2) m / (m^2 + w^2).

    Here m = tanh x and P = cosh(x)^2 (1 + w^2). Two more degrees, up to n, take off m cosh(x)^(2 - n) times
    the integral of (1 + w^2)^(-n / 2). The sum is that of Dunnett and Sobel (1954, Biometrika 41, 153-169).
    """
    x, odd = z.given, int(df) % 2
    if odd:
        integral = power = z.value / z.cosh
        total, factor = np.arctan(integral / x.sinh), x.tanh / x.cosh
    else:
        integral, power = np.arctan(z.value), z.value
        total, factor = np.arctan(z.value / x.tanh), x.tanh
    total = total - factor * integral
    for n in range(2 + odd, int(df), 2):
        power, factor = power / z.square_cosh, factor / (x.cosh * x.cosh)
        integral = (power + (n - 1.0) * integral) / n
        total -= factor * integral
    return total


def _owens_t_by_rule(z: _Residual, df: float) -> Array:
    """The same integral for any df, or NaN where z is too large for the rule.

    Its value at df = 0 is an arctangent. What is left has no pole, and is smooth in t = tanh(asinh(w) / 2).
    """
    x, end = z.given, z.value / (1.0 + z.cosh)
    square_end, square_sinh, square_cosh = end * end, x.sinh * x.sinh, x.cosh * x.cosh
    integral = 0.0
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        square = node * node * square_end
        stretch = 4.0 / np.square(1.0 - square)  # w^2 / t^2
        rise = square_sinh + square_cosh * (square * stretch)  # P - 1
        integral += (np.exp(-0.5 * df * np.log1p(rise)) - 1.0) / rise * (weight + weight * square) * stretch
    total = np.arctan(z.value / x.tanh) + 0.5 * x.sinh * x.cosh * end * integral
    most = min(_MOST_RESIDUAL, np.sqrt(np.expm1(2.0 * _MOST_FALL / df)))
    return np.where(np.abs(z.value) < most, total, np.nan)
