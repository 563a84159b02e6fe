"""What the likelihood asks of a copula, and what all families share.

A new family is a subclass in a file of its own, with the attributes and the abstract methods of one of these bases.

- `ReflectiveFamily`, if reversing one argument negates eta, as in `_fgm.py`.
- `OneSidedFamily`, if the dependence is only positive, as in `_galambos.py`.
- `ShortcutFamily`, if it also has quick formulas for ordinary values, as in `_gumbel.py`.
- Otherwise `Family` itself, as in `_amh.py`.

Write its formulas with `Jet` and `Probability`, which supply the derivatives, and never subtract two probabilities.
List it in `_registry.py`. In `_ROTATING` it gains rotations and switching codes, for which theta must be exp(eta) or
1 + exp(eta). Add its textbook formula to `FORMULAS` in `tests/copulas/test_accuracy.py`, and update the count of
codes in `test_public.py`.
"""

from abc import ABC, abstractmethod
from enum import Enum

import numpy as np

from .._common import Array
from ._jet import Jet
from ._probability import Probability

# Half-width, in eta, of the zone in which the kink of a switching code is rounded off.
KINK = 1e-5


class Side(Enum):
    """The event that a term takes for one argument: U <= u, U > u, or the derivative at u."""

    BELOW = "below"
    ABOVE = "above"
    AT = "at"

    def flipped(self) -> "Side":
        """The same event, told of 1 - U."""
        return ABOVE if self is BELOW else BELOW if self is ABOVE else AT


BELOW, ABOVE, AT = Side.BELOW, Side.ABOVE, Side.AT


class Family(ABC):
    """A one-parameter copula as a function of its predictor eta."""

    code: str  # such as "C90"
    name: str  # such as "clayton90"
    starts: tuple[float, ...]  # values of eta, of mild dependence, to start fits from
    # Beyond these eta saturates, so that a fit can converge on independence or perfect dependence.
    limits: tuple[float, float]
    overshoot: float = 1.0  # how far past its limits the saturated eta can go
    sign: int = 0  # 1 if the dependence is only positive, -1 if only negative
    switches: bool = False  # whether the sign of eta chooses between two rotations
    independent: bool = False
    has_parameter: bool = True

    @abstractmethod
    def link(self, eta: Array) -> Array:
        """The reported theta, without saturation."""

    @abstractmethod
    def eta(self, theta: Array) -> Array:
        """The inverse of `link`: infinite at an end of theta's range and NaN outside it."""

    @abstractmethod
    def tau(self, theta: Array) -> Array:
        """Kendall's tau at the reported theta, the ends of its range included."""

    @abstractmethod
    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        """`log_term` without saturation."""

    def log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        """The log of a quadrant's probability, of a conditional (one `AT`) or of the density (two).

        Call it under ``np.errstate(all="ignore")``: branches that are not taken may overflow.
        """
        return self.exact_log_term(u, v, self.saturate(eta), side_u, side_v)

    def theta(self, eta: Array) -> Array:
        """The reported theta that `log_term` uses at `eta`."""
        return self.link(self.saturate(Jet.constant(np.asarray(eta, dtype=float))).value)

    def saturate(self, eta: Jet) -> Jet:
        """`eta` itself within the limits, and beyond them a twice differentiable bounded continuation."""
        low, high = self.limits
        value = np.asarray(eta.value)
        if value.size == 0 or (low <= value.min() and value.max() <= high):
            return eta
        inside = np.clip(value, low, high)
        beyond = np.tanh((value - inside) / self.overshoot)
        slope = 1.0 - beyond * beyond
        return eta.apply(inside + self.overshoot * beyond, slope, -2.0 / self.overshoot * beyond * slope)

    def conditional_quantile(self, u: Array, level: Array, eta: Array) -> Array:
        """The v with P(V <= v | U = u) = `level`, without saturation. Uniform u and levels give a sample."""
        u, level, eta = np.broadcast_arrays(u, level, eta)
        shape = u.shape
        u, level, eta = u.ravel(), level.ravel(), eta.ravel()
        with np.errstate(all="ignore"):
            target = np.clip(Probability.of(level).logit.value, -700.0, 700.0)
            # Newton's method on the logits of v and of the level, kept inside a bracket.
            logit, rows = target.copy(), np.arange(u.size)
            low, high, last = np.full(u.size, -750.0), np.full(u.size, 750.0), np.full(u.size, np.inf)
            while rows.size:
                point = logit[rows]
                at = Probability.of(u[rows]), Probability.from_logit(Jet.constant(point))
                below, above, density = (
                    self.exact_log_term(*at, Jet.constant(eta[rows]), AT, side).value
                    for side in (BELOW, ABOVE, AT)
                )
                miss = below - above - target[rows]
                low, high = np.where(miss < 0, point, low), np.where(miss < 0, high, point)
                step = -miss * np.exp(below + above - density - at[1].log.value - at[1].log1m.value)
                trusted = (low <= point + step) & (point + step <= high) & (np.abs(step) < 0.5 * last)
                step = np.where(trusted, step, 0.5 * (low + high) - point)
                logit[rows] = point + step
                going = np.abs(step) > 1e-11
                rows, low, high, last = rows[going], low[going], high[going], np.abs(step[going])
            return np.exp(Probability.from_logit(Jet.constant(logit)).log.value).reshape(shape)


class ReflectiveFamily(Family):
    """An exchangeable family in which reversing one argument only negates eta, so three formulas suffice."""

    @abstractmethod
    def log_cdf(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        """log P(U <= u, V <= v)."""

    @abstractmethod
    def log_conditional(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        """log P(V <= v | U = u)."""

    @abstractmethod
    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        """The log of the copula density."""

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        if side_u is ABOVE:
            u = u.flipped()
        if side_v is ABOVE:
            v = v.flipped()
        if (side_u is ABOVE) != (side_v is ABOVE):
            eta = -eta
        if side_u is AT:
            return self.log_density(u, v, eta) if side_v is AT else self.log_conditional(u, v, eta)
        return self.log_conditional(v, u, eta) if side_v is AT else self.log_cdf(u, v, eta)


class OneSidedFamily(Family):
    """An exchangeable family of positive dependence. No term is got from another by subtraction."""

    sign = 1

    @abstractmethod
    def given_below(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        """P(V <= v | U <= u), which is C / u."""

    @abstractmethod
    def given_at(self, u: Probability, v: Probability, eta: Jet) -> Probability:
        """P(V <= v | U = u), which is dC/du."""

    @abstractmethod
    def log_survival(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        """log P(U > u, V > v)."""

    @abstractmethod
    def log_density(self, u: Probability, v: Probability, eta: Jet) -> Jet:
        """The log of the copula density."""

    def exact_log_term(self, u: Probability, v: Probability, eta: Jet, side_u: Side, side_v: Side) -> Jet:
        if side_u is side_v and side_u is not BELOW:
            return self.log_density(u, v, eta) if side_u is AT else self.log_survival(u, v, eta)
        if side_v is AT or side_u is ABOVE:
            u, v, side_u, side_v = v, u, side_v, side_u
        given = self.given_at(u, v, eta) if side_u is AT else self.given_below(u, v, eta)
        term = given.log if side_v is BELOW else given.log1m
        return term if side_u is AT else term + u.log


class ExpLink(Family):
    """A family with theta = least_theta + exp(eta)."""

    least_theta = 0.0

    def link(self, eta: Array) -> Array:
        return self.least_theta + np.exp(eta)

    def eta(self, theta: Array) -> Array:
        return np.log(np.asarray(theta) - self.least_theta)


class TanhLink(Family):
    """A family with theta = tanh(eta)."""

    starts, limits = (0.3,), (-9.5, 9.5)

    def link(self, eta: Array) -> Array:
        return np.tanh(eta)

    def eta(self, theta: Array) -> Array:
        return np.arctanh(theta)

    @staticmethod
    def halves(eta: Jet) -> tuple[Jet, Jet]:
        """(1 + theta) / 2 and (1 - theta) / 2, each with its relative accuracy."""
        return Probability.from_logit(2.0 * eta).both()
