"""Survival curves without a model: Kaplan-Meier's, and Turnbull's for interval censoring.

Both put a hazard on each of a few innermost intervals. In the logarithms of these hazards' complements
the likelihood is concave, under delayed entry too, so one formulation serves all cases.
"""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.isotonic import isotonic_regression

from .._common import Array, rows_at_fault, warn
from .._messages import Message, private
from ..exceptions import InferenceWarning
from .aalen_johansen import number_at_risk

_MAX_ROUNDS = 5_000
_TOLERANCE = 1e-6


class Drops(NamedTuple):
    """The curve falls to `survival[k]` somewhere from `starts[k]` to `ends[k]`. For exact times the two are equal."""

    starts: Array
    ends: Array
    survival: Array

    def at(self, times: Array) -> Array:
        """The data do not say how the curve falls within an interval, so it is taken to fall evenly."""
        levels, passed = np.append(1.0, self.survival), np.searchsorted(self.ends, times, "right")
        start, end = (np.append(edges, np.inf)[passed] for edges in (self.starts, self.ends))
        inside = times > start
        share = np.zeros(np.shape(times))
        share[inside] = (times[inside] - start[inside]) / (end[inside] - start[inside])
        return levels[passed] + share * np.append(np.diff(levels), 0)[passed]


def survival_estimate(lower: Array, upper: Array, entry: Array) -> tuple[Array, Array]:
    """The nonparametric maximum likelihood estimate of P(T > t), as ``(times, survival)``.

    Bounds are as in a target: the event lies in (lower, upper], or at lower if they are equal. The curve is
    `survival[k]` from `times[k]` until the next time. It starts at (0, 1), and each further point is a drop.
    Turnbull's estimate does not say where within an interval it drops; here it does so at the right end.
    Under delayed entry the curve is conditional on survival to the first entry.
    """
    drops = survival_drops(lower, upper, entry, np.ones(len(lower)))
    return np.append(0.0, drops.ends), np.append(1.0, drops.survival)


def survival_drops(
    lower: Array, upper: Array, entry: Array, weights: Array, tolerance: float = _TOLERANCE
) -> Drops:
    """The same estimate, for positive `weights`."""
    bad = ~((lower >= 0) & np.isfinite(lower) & (lower <= upper) & (entry >= 0) & (entry < upper))
    if bad.any():
        raise ValueError(
            "The bounds are impossible in " + rows_at_fault(bad) + ": they need 0 <= lower <= upper, "
            "0 <= entry < upper and a finite lower bound."
        )
    lower = np.maximum(lower, entry)
    starts, ends, entered, first, stop = _innermost_intervals(lower, upper, entry)
    event = np.isfinite(upper)
    weights = weights / weights.mean() if len(weights) else weights
    survivors = _coverage(entered, first, len(ends), weights) * (_coverage(entered, first, len(ends)) > 0)
    candidates = _coverage(first[event], stop[event], len(ends), weights[event])
    candidates *= _coverage(first[event], stop[event], len(ends)) > 0
    # Where someone may have failed and nobody is known to have come through, the curve falls to 0.
    fatal = np.flatnonzero((survivors == 0) & (candidates > 0))
    size = fatal[0] if len(fatal) else len(ends)
    if (stop - first)[event].max(initial=1) == 1:
        kept = 1 - candidates[:size] / np.maximum(survivors + candidates, 1e-300)[:size]
    else:
        event &= stop <= size
        kept = np.exp(-_hazards(first[event], stop[event], weights[event], survivors[:size], tolerance))
    if len(fatal):
        kept = np.append(kept, 0.0)
        if (later := lower > ends[size]).any():
            warn(
                Message(
                    "The survival estimate falls to 0 {}, because too few had entered by then, so it ignores {}. "
                    "Start from a later time, when more are at risk.",
                    private(f"at {ends[size]:g}", "early"),
                    rows_at_fault(later),
                ),
                InferenceWarning,
            )
    drops = np.flatnonzero(kept < 1 - 1e-12)
    return Drops(starts[drops], ends[drops], np.cumprod(kept)[drops])


def _innermost_intervals(lower: Array, upper: Array, entry: Array) -> tuple[Array, ...]:
    """Both ends of the innermost intervals, which alone can carry mass, and each row's positions among them.

    A row survives the intervals ``entered:first`` and fails in one of ``first:stop``. Each runs from a lower
    bound to the very next upper bound or entry time (Frydman's correction of Turnbull's intervals).
    """
    values, ranks = np.unique(np.concatenate([lower, upper, entry]), return_inverse=True)
    # At one time, an exact event opens first, then intervals close, and then the next ones open.
    opens, closes, enters = 3 * ranks.reshape(3, -1) + 1
    opens += np.where(lower == upper, -1, 1)
    marks = np.unique(np.concatenate([opens, closes, enters]))
    closing = marks % 3 == 1
    at = np.flatnonzero(closing[1:] & ~closing[:-1] & np.isfinite(values[marks[1:] // 3]))
    inner = marks[at + 1]
    entered, first, stop = (np.searchsorted(inner, mark, "right") for mark in (enters, opens, closes))
    return values[marks[at] // 3], values[inner // 3], entered, first, stop


def _coverage(start: Array, stop: Array, size: int, weights: Array | None = None) -> Array:
    """For each interval, the total weight of the ranges ``start:stop`` that hold it."""
    return np.cumsum(np.bincount(start, weights, size + 1) - np.bincount(stop, weights, size + 1))[:size]


def _hazards(first: Array, stop: Array, counts: Array, survivors: Array, tolerance: float) -> Array:
    """Maximise ``counts @ log(1 - exp(-hazards[first:stop].sum())) - survivors @ hazards`` over hazards >= 0.

    Steps of EM, which is quick for exact times, alternate with steps of the iterative convex minorant,
    which is quick for wide intervals.
    """
    size = len(survivors)
    if not len(first):
        return np.zeros(size)
    candidates = _coverage(first, stop, size) > 0
    at_risk = np.maximum(survivors + _coverage(first, stop, size, counts), min(counts.min(), 1))

    def within(hazards: Array) -> Array:
        cumulative = np.append(0.0, np.cumsum(hazards))
        return cumulative[stop] - cumulative[first]

    def log_likelihood(hazards: Array) -> float:
        with np.errstate(divide="ignore"):
            return float(counts @ np.log(-np.expm1(-within(hazards))) - survivors @ hazards)

    def odds(hazards: Array) -> Array:
        return 1 / np.expm1(np.minimum(within(hazards), 700))

    hazards = candidates / size
    for _ in range(_MAX_ROUNDS):
        hazards = (
            hazards * np.maximum(_coverage(first, stop, size, counts * (1 + odds(hazards))), 0) / at_risk
        )
        slopes = odds(hazards)
        gradient = _coverage(first, stop, size, counts * slopes) - survivors
        if (np.where(hazards > 1e-12, np.abs(gradient), gradient) / at_risk).max() < tolerance:
            return hazards
        weights = counts * slopes * (1 + slopes)
        # The 1 damps the step where the likelihood is straight.
        curvature = 1 + (np.bincount(first, weights, size + 1) + np.bincount(stop, weights, size + 1))[1:]
        goal = np.cumsum(hazards) - np.diff(gradient, append=0) / curvature
        proposal = np.diff(isotonic_regression(goal, sample_weight=curvature, y_min=0), prepend=0).clip(0)
        current = log_likelihood(hazards)
        for _ in range(20):
            if log_likelihood(proposal) >= current:
                hazards = proposal
                break
            proposal = (proposal + hazards) / 2
    warn(f"Turnbull's estimate had not settled after {_MAX_ROUNDS} rounds.", ConvergenceWarning)
    return hazards


def open_stretches(lower: Array, upper: Array, weights: Array, times: Array) -> tuple[Array, Array]:
    """For each time, the nearest earlier and later ones at which Turnbull's estimate rests on enough observations.

    Both are the time itself if no interval holds it. If m intervals do, they are the square root of m observations
    away. The very next one would not do where visits come in waves, since an isotonic estimate is inconsistent at the
    edge of its data. Any count that grows with m mends that, and this one grows slowly enough that the stretch
    adds ever less to the sampling error when the visits are spread evenly.
    """
    inexact = np.isfinite(upper) & (lower < upper)
    inside = np.nextafter(upper[inexact], 0), lower[inexact]
    held = (number_at_risk(*inside, np.ones(inexact.sum()), times) > 0) & (times > 0)
    distance = np.sqrt(number_at_risk(*inside, weights[inexact], times))
    seen, places = np.unique(np.concatenate([[0.0], lower, upper[inexact]]), return_inverse=True)
    below = np.append(0.0, np.cumsum(np.bincount(places[1:], np.append(weights, weights[inexact]))))
    before = np.searchsorted(below, below[np.searchsorted(seen, times, "right")] - distance, "right") - 1
    after = np.searchsorted(below, below[np.searchsorted(seen, times)] + distance) - 1
    starts, ends = (np.where(held, seen.take(place, mode="clip"), times) for place in (before, after))
    return starts, ends
