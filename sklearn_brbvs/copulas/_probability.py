"""Probabilities held as logarithms, accurate in both tails."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common import Array
from ._jet import Jet, exp, log, logaddexp, softplus, take, where

Source = Callable[[], Jet]

# Below this logarithm x, both 1 - exp(-exp(x)) and -log(1 - exp(x)) equal exp(x) to rounding.
_LINEAR = -40.0
# Finite stand-ins for log(0) and log(-log(0)), so far out that every family has reached its limit.
_LOG_ZERO, _LOGLOG_ZERO = -1e100, 1e12
# Between these values of log(p), plain formulas neither overflow nor lose more than two digits.
_LEAST_LOG, _MOST_LOG = -100.0, -1e-20


class _Once:
    """A jet that is computed on first use."""

    __slots__ = ("jet", "source")

    def __init__(self, source: Source) -> None:
        self.source = source
        self.jet: Jet | None = None

    def __call__(self) -> Jet:
        if self.jet is None:
            self.jet = self.source()
        return self.jet


class Probability:
    """A probability p, given by functions that compute the jets of log(p) and log(1 - p) on demand.

    Both logarithms are finite, and each is accurate even where the other has rounded to zero. `loglog` and
    `loglog1m`, for log(-log(p)) and log(-log(1 - p)), are derived from them unless given.
    """

    __slots__ = ("_log", "_log1m", "_loglog", "_loglog1m")

    def __init__(
        self, log: Source, log1m: Source, loglog: Source | None = None, loglog1m: Source | None = None
    ) -> None:
        self._log = lower = _Once(log)
        self._log1m = upper = _Once(log1m)
        self._loglog = _Once(loglog or (lambda: _loglog(lower, upper)))
        self._loglog1m = _Once(loglog1m or (lambda: _loglog(upper, lower)))

    @classmethod
    def of(cls, p: Array) -> Probability:
        """Constant probabilities. Exact 0 and 1 stand for the limits there."""

        def edged(inner: Callable[[], Array], at_zero: float, at_one: float) -> Source:
            def source() -> Jet:
                with np.errstate(divide="ignore"):
                    return Jet.constant(np.where(p == 0, at_zero, np.where(p == 1, at_one, inner())))

            return source

        return cls(
            edged(lambda: np.log(p), _LOG_ZERO, 0.0),
            edged(lambda: np.log1p(-p), 0.0, _LOG_ZERO),
            edged(lambda: np.log(-np.log(p)), _LOGLOG_ZERO, -_LOGLOG_ZERO),
            edged(lambda: np.log(-np.log1p(-p)), -_LOGLOG_ZERO, _LOGLOG_ZERO),
        )

    @classmethod
    def from_logs(cls, log: Source, log1m: Source, loglog: Source | None = None) -> Probability:
        """From logarithms that keep their relative accuracy near 0, so that one seldom needs the other."""
        lower, upper = _Once(log), _Once(log1m)
        loglog = loglog or (lambda: _loglog(lower, upper, _MOST_LOG))
        return cls(lower, upper, loglog, lambda: _loglog(upper, lower, _MOST_LOG))

    @classmethod
    def from_logit(cls, logit: Jet) -> Probability:
        """1 / (1 + exp(-logit))."""
        return cls.from_logs(lambda: -softplus(-logit), lambda: -softplus(logit))

    @classmethod
    def from_loglog(cls, loglog: Jet) -> Probability:
        """exp(-exp(loglog))."""
        return cls(lambda: -exp(loglog), lambda: _log1m_from_loglog(loglog), lambda: loglog)

    @property
    def log(self) -> Jet:
        """log(p)."""
        return self._log()

    @property
    def log1m(self) -> Jet:
        """log(1 - p)."""
        return self._log1m()

    @property
    def loglog(self) -> Jet:
        """log(-log(p))."""
        return self._loglog()

    @property
    def logit(self) -> Jet:
        """log(p / (1 - p))."""
        return self._log() - self._log1m()

    def extreme(self) -> Array:
        """Where p is too near 0 or 1 for a formula that reads only one of its logarithms."""
        value = self._log().value
        return (value < _LEAST_LOG) | (value > _MOST_LOG)

    def both(self) -> tuple[Jet, Jet]:
        """p and 1 - p themselves; either may underflow."""
        return exp(self._log()), exp(self._log1m())

    def flipped(self) -> Probability:
        """1 - p, sharing what has been computed."""
        other = Probability.__new__(Probability)
        other._log, other._log1m = self._log1m, self._log
        other._loglog, other._loglog1m = self._loglog1m, self._loglog
        return other

    def take(self, mask: Array) -> Probability:
        """The elements where `mask` holds, flat, after broadcasting to its shape."""
        return Probability(
            lambda: take(self._log(), mask),
            lambda: take(self._log1m(), mask),
            lambda: take(self._loglog(), mask),
            lambda: take(self._loglog1m(), mask),
        )

    def power(self, log_exponent: Jet) -> Probability:
        """p ** exp(log_exponent)."""
        loglog = _Once(lambda: self.loglog + log_exponent)
        return Probability(lambda: self.log * exp(log_exponent), lambda: _log1m_from_loglog(loglog()), loglog)

    def __mul__(self, other: Probability) -> Probability:
        return Probability(
            lambda: self.log + other.log, lambda: logaddexp(self.log1m, self.log + other.log1m)
        )

    def __or__(self, other: Probability) -> Probability:
        """p + q - pq."""
        return (self.flipped() * other.flipped()).flipped()


def _loglog(log_p: Source, log1m_p: Source, most_log: float = -0.01) -> Jet:
    """log(-log(p)), taken from log(1 - p) where log(p) is above `most_log`."""
    direct = log(-log_p())
    near_one = log_p().value > most_log
    if not near_one.any():
        return direct
    x = log1m_p()
    rest = np.exp(np.maximum(x.value, _LINEAR))
    minus_log = -np.log1p(-rest)
    value = np.log(minus_log) + np.minimum(x.value - _LINEAR, 0.0)
    slope = rest / ((1.0 - rest) * minus_log)
    return where(near_one, x.apply(value, slope, slope * (1.0 / (1.0 - rest) - slope)), direct)


def _log1m_from_loglog(x: Jet) -> Jet:
    """log(1 - exp(-exp(x)))."""
    minus_log = np.exp(np.minimum(np.maximum(x.value, _LINEAR), 7.0))
    inverse_odds = np.expm1(minus_log)
    value = np.minimum(x.value - _LINEAR, 0.0) - np.log1p(1.0 / inverse_odds)
    if not x.first:
        return Jet.constant(value)
    slope = minus_log / inverse_odds
    return x.apply(value, slope, slope * (1.0 - minus_log - slope))
