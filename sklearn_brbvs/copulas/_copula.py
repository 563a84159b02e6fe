"""The public face of a family: plain arrays in, plain arrays out."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, listing
from ._family import AT, BELOW, Family, Side
from ._jet import Jet
from ._probability import Probability
from ._registry import CODES, SWITCHING_CODES, get_family
from ._student import Student

# Stands for the infinite eta at the ends of the range of AMH and FGM.
_BOUNDARY_ETA = 150.0
# On the edge of the square a log density beyond this is on its way to infinity.
_DIVERGED = 1e3


class Copula:
    """A bivariate copula family. Get one from `get_copula`.

    The arguments of every method broadcast against each other. `theta` is the parameter as a fitted model
    reports it, so it is negative at rotations of 90 and 270 degrees.

    Attributes
    ----------
    code : str
        The short name, such as ``"C90"``.
    name : str
        The long name, such as ``"clayton90"``.
    """

    def __init__(self, family: Family) -> None:
        self._family = family
        self.code = family.code
        self.name = family.name

    def __repr__(self) -> str:
        df = f", df={self._family.df:g}" if isinstance(self._family, Student) else ""
        return f"get_copula({self.code!r}{df})"

    def __reduce__(self) -> tuple[Any, ...]:
        return get_copula, (self.code, self._family.df) if isinstance(self._family, Student) else (self.code,)

    def cdf(self, u: ArrayLike, v: ArrayLike, theta: ArrayLike) -> Array:
        """P(U <= u, V <= v).

        Parameters
        ----------
        u, v : array-like
            Probabilities, from 0 to 1.
        theta : array-like
            The copula's parameter.

        Returns
        -------
        ndarray
        """
        u, v = _probabilities("u", u), _probabilities("v", v)
        with np.errstate(under="ignore"):
            inside = np.exp(self.logcdf(u, v, theta))
        return np.where(np.maximum(u, v) == 1, np.minimum(u, v), np.minimum(inside, np.minimum(u, v)))[()]

    def logcdf(self, u: ArrayLike, v: ArrayLike, theta: ArrayLike) -> Array:
        """The logarithm of `cdf`, accurate also where that underflows."""
        u, v = _probabilities("u", u), _probabilities("v", v)
        least = np.minimum(u, v)
        edge = (least == 0) | (np.maximum(u, v) == 1)
        inside = self._log_term(np.where(edge, 0.5, u), np.where(edge, 0.5, v), theta, BELOW, BELOW)
        with np.errstate(divide="ignore"):
            return np.where(edge, np.log(least), np.minimum(inside, np.log(least)))[()]

    def pdf(self, u: ArrayLike, v: ArrayLike, theta: ArrayLike) -> Array:
        """The density, with the arguments of `cdf`.

        On an edge of the unit square it is the limit from inside; in a corner, the limit along the diagonal.
        """
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(self.logpdf(u, v, theta))

    def logpdf(self, u: ArrayLike, v: ArrayLike, theta: ArrayLike) -> Array:
        """The logarithm of `pdf`, accurate also where that underflows."""
        u, v = _probabilities("u", u), _probabilities("v", v)
        value = self._log_term(u, v, theta, AT, AT)
        diverged = ((u % 1 == 0) | (v % 1 == 0)) & (np.abs(value) > _DIVERGED)
        return np.where(diverged, np.copysign(np.inf, value), value)[()]

    def conditional_cdf(self, u: ArrayLike, v: ArrayLike, theta: ArrayLike, *, given: int = 1) -> Array:
        """The distribution function of one variable, given the other.

        Parameters
        ----------
        u, v, theta
            As in `cdf`.
        given : {1, 2}, default=1
            1 for P(V <= v | U = u), and 2 for P(U <= u | V = v).

        Returns
        -------
        ndarray
        """
        if given not in (1, 2):
            raise ValueError(f"given must be 1 (condition on u) or 2 (condition on v); got {given!r}.")
        u, v = _probabilities("u", u), _probabilities("v", v)
        free = v if given == 1 else u
        edge = free % 1 == 0
        if given == 1:
            value = self._log_term(u, np.where(edge, 0.5, v), theta, AT, BELOW)
        else:
            value = self._log_term(np.where(edge, 0.5, u), v, theta, BELOW, AT)
        with np.errstate(under="ignore"):
            return np.where(edge, free, np.exp(np.minimum(value, 0.0)))[()]

    def tau(self, theta: ArrayLike) -> Array:
        """Kendall's tau at `theta`."""
        theta = _numbers("theta", theta)
        self._predictor(theta)
        return np.asarray(self._family.tau(theta) + 0.0)[()]

    def theta_from_tau(self, tau: ArrayLike) -> Array:
        """The theta at which Kendall's tau is `tau`; an error if the family cannot reach it."""
        family, tau = self._family, _numbers("tau", tau)
        with np.errstate(all="ignore"):
            ends = family.link(np.array([-np.inf, np.inf]))
            first, last = family.tau(ends)
            least, most = sorted((first + 0.0, last + 0.0))
            wrong = ~((least - 1e-15 <= tau) & (tau <= most + 1e-15) & (np.abs(tau) < 1))
            if wrong.any():
                raise ValueError(
                    f"Kendall's tau of the {self.name} copula lies between {least:.4g} and {most:.4g}; "
                    f"got {listing(tau[wrong])}. Choose another family or rotation."
                )
            # Bisection on asinh(eta).
            point = np.zeros(tau.shape)
            for step in 32.0 * 0.5 ** np.arange(64):
                point = point + step * np.sign(
                    (tau - family.tau(family.link(np.sinh(point)))) * (last - first)
                )
            theta = family.link(np.sinh(point))
        return np.where(tau == first, ends[0], np.where(tau == last, ends[1], theta))[()]

    def theta_from_predictor(self, eta: ArrayLike) -> Array:
        """The theta that a model uses where the predictor of its dependence equation is `eta`."""
        eta = _numbers("eta", eta)
        if np.isnan(eta).any():
            raise ValueError("eta holds NaN. Remove or fill the missing values.")
        return np.asarray(self._family.theta(eta))[()]

    def sample(
        self,
        n_samples: int,
        theta: ArrayLike,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> Array:
        """Draw pairs (u, v).

        Parameters
        ----------
        n_samples : int
            The number of pairs.
        theta : float or array-like of shape (n_samples,)
            The copula's parameter, for all pairs or for each.
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            Values strictly between 0 and 1.
        """
        # Not through _checks, which would make every worker import pandas.
        if not isinstance(n_samples, Integral) or n_samples < 0:
            raise ValueError(f"n_samples must be a whole number, 0 or more; got {n_samples!r}.")
        eta, independent = self._predictor(_numbers("theta", theta))
        if eta.shape not in ((), (1,), (n_samples,)):
            raise ValueError(
                f"theta must be one number, or one for each of {n_samples} pairs; got {eta.shape}."
            )
        if not isinstance(random_state, np.random.Generator | np.random.RandomState):
            if not (random_state is None or (isinstance(random_state, Integral) and random_state >= 0)):
                raise ValueError(
                    "random_state must be None, a whole number of 0 or more, a Generator or a RandomState; "
                    f"got {random_state!r}."
                )
            random_state = np.random.default_rng(random_state)
        inside = np.finfo(float).tiny, 1.0 - np.finfo(float).epsneg
        u, level = np.clip(random_state.random((n_samples, 2)), *inside).T
        v = np.where(independent, level, self._family.conditional_quantile(u, level, eta))
        return np.column_stack([u, np.clip(v, *inside)])

    def _predictor(self, theta: Array) -> tuple[Array, Array]:
        """A finite eta for each valid theta, and where theta is the independence that no such eta gives."""
        family = self._family
        with np.errstate(all="ignore"):
            eta = np.asarray(family.eta(theta))
            end = np.isinf(eta) | (family.switches & (eta == 0))
            tau = np.zeros(theta.shape)
            tau[end] = family.tau(theta[end])
            wrong = np.isnan(eta) | ~(np.abs(tau) < 1)
            if wrong.any():
                raise ValueError(
                    f"theta of the {self.name} copula must lie in {self._range()}; "
                    f"got {listing(theta[wrong])}. theta_from_tau gives the theta for a Kendall's tau."
                )
        independent = end & (tau == 0)
        return np.where(independent, 1.0, np.where(end, np.sign(eta) * _BOUNDARY_ETA, eta)), independent

    def _range(self) -> str:
        family = self._family
        if family.independent:
            return "[0, 0]"
        if family.switches and family.link(np.zeros(())) != 0:
            return "(-inf, -1] or [1, inf)"
        ends = np.sort(family.link(np.array([-np.inf, np.inf]))) + 0.0
        closed = np.abs(family.tau(ends)) < 1
        return f"{'[' if closed[0] else '('}{ends[0]:g}, {ends[1]:g}{']' if closed[1] else ')'}"

    def _log_term(self, u: Array, v: Array, theta: ArrayLike, side_u: Side, side_v: Side) -> Array:
        eta, independent = self._predictor(_numbers("theta", theta))
        np.broadcast_shapes(u.shape, v.shape, eta.shape)
        with np.errstate(all="ignore"):
            pair = Probability.of(u), Probability.of(v)
            value = self._family.exact_log_term(*pair, Jet.constant(eta), side_u, side_v).value
            product = (0.0 if side_u is AT else np.log(u)) + (0.0 if side_v is AT else np.log(v))
        value = np.where(independent, product, value)
        if (np.isnan(value) | (np.isinf(value) & (u % 1 > 0) & (v % 1 > 0))).any():
            raise ValueError(
                f"theta is too extreme to evaluate the {self.name} copula. Use weaker dependence."
            )
        return value


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or an array of numbers: {error}") from None


def _probabilities(name: str, values: ArrayLike) -> Array:
    numbers = _numbers(name, values)
    wrong = ~((numbers >= 0) & (numbers <= 1))
    if wrong.any():
        raise ValueError(f"{name} must hold probabilities, from 0 to 1; got {listing(numbers[wrong])}.")
    return numbers


def get_copula(name: str, df: float = 3) -> Copula:
    """Get a copula family by its code or name.

    Parameters
    ----------
    name : str
        A code from `available_copulas`, or a name such as ``"clayton"`` or ``"gumbel180"``, in any case.
    df : float, default=3
        The degrees of freedom of the Student copula, above 2. Other families ignore it.

    Returns
    -------
    Copula

    Examples
    --------
    >>> from sklearn_brbvs.copulas import get_copula
    >>> clayton = get_copula("clayton")
    >>> float(clayton.tau(2.0))
    0.5
    >>> clayton.cdf([0.2, 0.5], 0.5, theta=2.0).round(4).tolist()
    [0.189, 0.378]
    """
    return Copula(get_family(name, df))


def available_copulas() -> tuple[str, ...]:
    """The codes of the copulas with a parameter. `get_copula` and the estimators also take ``"I"``, independence.

    Returns
    -------
    tuple of str
        The 23 families and rotations, then the 16 codes that switch between two rotations.

    Examples
    --------
    >>> from sklearn_brbvs.copulas import available_copulas
    >>> available_copulas()[:4]
    ('N', 'T', 'F', 'PL')
    """
    return CODES + SWITCHING_CODES
