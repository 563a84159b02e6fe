"""The three links G, from a margin's predictor to its survival probability, in logarithms."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from .._common import Array
from ..copulas._jet import Jet
from ..copulas._probability import Probability


class Link(ABC):
    """A link evaluated at `eta`. Each quantity is computed when first asked for."""

    name: ClassVar[str]
    ratio: ClassVar[str | None]  # what exp(coefficient) is called
    spread: ClassVar[float]  # standard deviation of the link's distribution

    def __init__(self, eta: Jet) -> None:
        self.eta = eta

    @abstractmethod
    def log_survival(self) -> Jet: ...

    @abstractmethod
    def log_failure(self) -> Jet: ...

    @abstractmethod
    def log_density(self) -> Jet:
        """log(-G'(eta))."""

    @abstractmethod
    def log_hazard(self) -> Jet:
        """log(-G'(eta) / G(eta)), without the cancellation of the difference."""

    @staticmethod
    @abstractmethod
    def inverse(log_survival: Array) -> Array: ...

    def survival(self) -> Probability:
        return Probability.from_logs(self.log_survival, self.log_failure)


class ProportionalHazards(Link):
    name, ratio, spread = "PH", "hazard ratio", 1.28
    _OVERFLOW, _LEAST_HAZARD = 300.0, 1e-18

    @cached_property
    def _cumulative_hazard(self) -> tuple[Array, Array, Array]:
        eta = self.eta.value
        if not np.max(eta, initial=0.0) > self._OVERFLOW:
            value = np.exp(eta)
            return value, value, value
        # Survival is long since 0 here; going on as a line keeps the likelihood finite.
        slope = np.exp(np.minimum(eta, self._OVERFLOW))
        excess = np.maximum(eta - self._OVERFLOW, 0)
        return slope * (1 + excess), slope, slope * (excess == 0)

    def log_survival(self) -> Jet:
        value, slope, curvature = self._cumulative_hazard
        negated = -value
        if slope is value:
            return self.eta.apply(negated, negated, negated)
        return self.eta.apply(negated, -slope, -curvature)

    def log_failure(self) -> Jet:
        eta, hazard = self.eta.value, self._cumulative_hazard[0]
        # Below the floor the logarithm is eta itself to rounding; above the ceiling it is 0.
        hazard = np.minimum(np.maximum(hazard, self._LEAST_HAZARD), 800.0)
        odds = 1 / np.expm1(hazard)
        value = np.minimum(eta - np.log(self._LEAST_HAZARD), 0) - np.log1p(odds)
        slope = hazard * odds
        return self.eta.apply(value, slope, slope * (1 - hazard - slope))

    def log_density(self) -> Jet:
        value, slope, curvature = self._cumulative_hazard
        return self.eta.apply(self.eta.value - value, 1 - slope, -curvature)

    def log_hazard(self) -> Jet:
        return self.eta

    def survival(self) -> Probability:
        value, slope, _ = self._cumulative_hazard
        if slope is not value:
            return super().survival()
        return Probability.from_logs(self.log_survival, self.log_failure, lambda: self.eta)

    @staticmethod
    def inverse(log_survival: Array) -> Array:
        return np.log(-log_survival)


class ProportionalOdds(Link):
    name, ratio, spread = "PO", "odds ratio", 1.81

    @cached_property
    def _logistic(self) -> tuple[Array, Array, Array, Array, Array]:
        """log S, log F, S, F and -SF."""
        eta = self.eta.value
        below, above = np.minimum(eta, 0), np.minimum(-eta, 0)
        small = np.exp(below + above)
        tail, large = np.log1p(small), 1 / (1 + small)
        s, f = np.maximum(small, eta <= 0) * large, np.maximum(small, eta > 0) * large
        return above - tail, below - tail, s, f, -s * f

    def log_survival(self) -> Jet:
        log_s, _, _, f, curvature = self._logistic
        return self.eta.apply(log_s, -f, curvature)

    def log_failure(self) -> Jet:
        _, log_f, s, _, curvature = self._logistic
        return self.eta.apply(log_f, s, curvature)

    def log_density(self) -> Jet:
        log_s, log_f, s, f, curvature = self._logistic
        return self.eta.apply(log_s + log_f, s - f, 2 * curvature)

    def log_hazard(self) -> Jet:
        return self.log_failure()

    @staticmethod
    def inverse(log_survival: Array) -> Array:
        return np.log(-np.expm1(log_survival)) - log_survival


class Probit(Link):
    name, ratio, spread = "probit", None, 1.0

    @staticmethod
    def _normal_hazard(z: Array) -> Array:
        return np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))

    def log_survival(self) -> Jet:
        eta = self.eta.value
        hazard = self._normal_hazard(eta)
        return self.eta.apply(special.log_ndtr(-eta), -hazard, hazard * (eta - hazard))

    def log_failure(self) -> Jet:
        eta = self.eta.value
        hazard = self._normal_hazard(-eta)
        return self.eta.apply(special.log_ndtr(eta), hazard, -hazard * (eta + hazard))

    def log_density(self) -> Jet:
        eta = self.eta.value
        return self.eta.apply(-(eta * eta + np.log(2 * np.pi)) / 2, -eta, np.full_like(eta, -1.0))

    def log_hazard(self) -> Jet:
        eta = self.eta.value
        hazard = self._normal_hazard(eta)
        value = np.where(eta < 0, self.log_density().value - special.log_ndtr(-eta), np.log(hazard))
        return self.eta.apply(value, hazard - eta, hazard * (hazard - eta) - 1)

    @staticmethod
    def inverse(log_survival: Array) -> Array:
        return -special.ndtri_exp(log_survival)


LINKS: tuple[type[Link], ...] = (ProportionalHazards, ProportionalOdds, Probit)


def get_link(name: str) -> type[Link]:
    for link, in_gjrm in zip(LINKS, ("-cloglog", "-logit", "-probit"), strict=True):
        if isinstance(name, str) and name.strip().lower() in (link.name.lower(), in_gjrm):
            return link
    raise ValueError(f"Unknown link {name!r}: choose 'PH', 'PO' or 'probit'.")
