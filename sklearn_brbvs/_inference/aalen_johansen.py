"""The Aalen-Johansen estimate of cumulative incidence, with Greenwood's or the infinitesimal jackknife's variance."""

from typing import NamedTuple

import numpy as np

from .._common import Array
from .._data.sources import blocks
from .sandwich import cluster_sums


class Incidence(NamedTuple):
    estimate: Array
    se: Array
    at_risk: Array


class _Steps:
    def __init__(self, ends: Array, causes: Array, entry: Array, weights: Array) -> None:
        self.times = np.unique(ends[causes > 0])
        # A row is at risk at the steps first:stop.
        self.first, self.stop = (np.searchsorted(self.times, bound, "right") for bound in (entry, ends))
        size = len(self.times) + 1
        present = np.bincount(self.first, weights, size) - np.bincount(self.stop, weights, size)
        self.at_risk = np.cumsum(present)[:-1].clip(1e-300)
        self.of_cause, self.of_any = (
            np.bincount(self.stop, weights * mask, size)[1:] / self.at_risk
            for mask in (causes == 1, causes > 0)
        )
        self.before = np.append(1.0, np.cumprod(1 - self.of_any.clip(max=1)))[:-1]
        self.incidence = np.append(0.0, np.cumsum(self.before * self.of_cause))


def incidence_alone(ends: Array, causes: Array, entry: Array, weights: Array, times: Array) -> Array:
    """As `aalen_johansen`, without its errors."""
    steps = _Steps(ends, causes, entry, weights)
    return steps.incidence[np.searchsorted(steps.times, times, "right")]


def aalen_johansen(
    ends: Array, causes: Array, entry: Array, weights: Array, clusters: Array | None, times: Array
) -> Incidence:
    """The incidence of cause 1 at `times`. `causes` has 2 for the competing event, and 0 for censoring."""
    steps = _Steps(ends, causes, entry, weights)
    first, stop, of_cause, of_any, incidence = (
        steps.first,
        steps.stop,
        steps.of_cause,
        steps.of_any,
        steps.incidence,
    )

    # A row's influence at t is the sum over steps s <= t of (S(s-) dM1 - (F(t) - F(s)) dM / (1 - dA)) / Y.
    direct = steps.before / steps.at_risk
    indirect = np.divide(1, steps.at_risk * (1 - of_any), out=np.zeros(len(of_any)), where=of_any < 1 - 1e-12)
    reached, variance = np.searchsorted(steps.times, times, "right"), np.zeros(len(times))
    followed = number_at_risk(ends, entry, weights, times)
    if clusters is None and not (causes == 2).any():
        # Greenwood's formula. Without delayed entry, the jackknife gives the same.
        of_logarithm = np.append(0.0, np.cumsum(of_any * indirect))
        return Incidence(
            incidence[reached], ((1 - incidence).clip(0) * np.sqrt(of_logarithm))[reached], followed
        )

    def martingale(integrand: Array, counted: Array, hazard: Array, upto: Array) -> Array:
        expected = np.append(0.0, np.cumsum(integrand * hazard))
        jumps = (counted * np.append(0.0, integrand)[stop])[:, None] * (stop[:, None] <= upto)
        return jumps - expected[np.minimum.outer(stop, upto)] + expected[np.minimum.outer(first, upto)]

    for part in blocks(len(times), 8 * len(ends)):
        upto = reached[part]
        influence = martingale(direct, causes == 1, of_cause, upto)
        influence += martingale(indirect * incidence[1:], causes > 0, of_any, upto)
        influence -= incidence[upto] * martingale(indirect, causes > 0, of_any, upto)
        if clusters is None:
            variance[part] = weights @ influence**2
        else:
            variance[part] = ((cluster_sums(clusters, weights) @ influence) ** 2).sum(axis=0)
    return Incidence(incidence[reached], np.sqrt(variance), followed)


def number_at_risk(ends: Array, entry: Array, weights: Array, times: Array) -> Array:
    """The weight of the rows that have entered before each time, and are known to be event-free until it."""

    def weight_before(values: Array) -> Array:
        order = np.argsort(values)
        return np.append(0.0, np.cumsum(weights[order]))[
            np.searchsorted(values[order], np.maximum(times, 1e-300))
        ]

    return (weight_before(entry) - weight_before(ends)).clip(0)
