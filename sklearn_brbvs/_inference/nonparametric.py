"""Survival curves without a model: Kaplan-Meier's, and Turnbull's for interval censoring.

Both put a hazard on each of a few innermost intervals. In the logarithms of these hazards' complements
the likelihood is concave, under delayed entry too, so one formulation serves all cases.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from sklearn.exceptions import ConvergenceWarning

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
        levels, passed = np.insert(self.survival, 0, 1, axis=-1), np.searchsorted(self.ends, times, "right")
        start, end = (np.append(edges, np.inf)[passed] for edges in (self.starts, self.ends))
        inside = times > start
        share = np.zeros(np.shape(times))
        share[inside] = (times[inside] - start[inside]) / (end[inside] - start[inside])
        return levels[..., passed] + share * np.diff(levels, append=levels[..., -1:])[..., passed]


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
    """The same estimate, for positive `weights`. If they have several rows, each gives a row of `survival`."""
    bad = ~((lower >= 0) & np.isfinite(lower) & (lower <= upper) & (entry >= 0) & (entry < upper))
    if bad.any():
        raise ValueError(
            "The bounds are impossible in " + rows_at_fault(bad) + ": they need 0 <= lower <= upper, "
            "0 <= entry < upper and a finite lower bound."
        )
    lower = np.maximum(lower, entry)
    starts, ends, entered, first, stop = _innermost_intervals(lower, upper, entry)
    event = np.isfinite(upper)
    shape, weights = weights.shape[:-1], np.atleast_2d(weights)
    weights = weights / weights.mean(axis=1, keepdims=True) if len(lower) else weights
    passed, failing = _Ranges(entered, first, len(ends)), _Ranges(first[event], stop[event], len(ends))
    survivors, candidates = passed.totals(weights), failing.totals(weights[:, event])
    # Where someone may have failed and nobody is known to have come through, the curve falls to 0.
    fatal = np.flatnonzero(~passed.covered & failing.covered)
    size = fatal[0] if len(fatal) else len(ends)
    if (stop - first)[event].max(initial=1) == 1:
        kept = 1 - (candidates / np.maximum(survivors + candidates, 1e-300))[:, :size]
    else:
        event &= stop <= size
        failing = _Ranges(first[event], stop[event], size)
        kept = np.exp(-_hazards(failing, weights[:, event], survivors[:, :size], tolerance))
    if len(fatal):
        kept = np.pad(kept, ((0, 0), (0, 1)))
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
    drops = np.flatnonzero((kept < 1 - 1e-12).any(axis=0))
    return Drops(starts[drops], ends[drops], np.cumprod(kept, axis=1)[:, drops].reshape(*shape, len(drops)))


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


class _Ranges:
    """Runs ``start:stop`` of the innermost intervals. Weights and hazards have a row for each curve."""

    def __init__(self, start: Array, stop: Array, size: int) -> None:
        self.start, self.stop, rows = start, stop, np.arange(len(start))
        places = np.append(start, stop), np.append(rows, rows)
        self._edges = sparse.csr_array((np.repeat([1.0, -1.0], len(rows)), places), (size + 1, len(rows)))
        self._ends = abs(self._edges)
        self.covered = np.cumsum(self._edges.sum(axis=1))[:-1] > 0

    def totals(self, weights: Array) -> Array:
        """For each interval, the weight of the ranges that hold it."""
        return np.cumsum(self._edges @ weights.T, axis=0)[:-1].T * self.covered

    def at_ends(self, weights: Array) -> Array:
        """For each interval, the weight of the ranges that start or stop just after it."""
        return (self._ends @ weights.T)[1:].T

    def within(self, hazards: Array) -> Array:
        cumulative = np.zeros((len(hazards), hazards.shape[1] + 1))
        np.cumsum(hazards, axis=1, out=cumulative[:, 1:])
        return cumulative[:, self.stop] - cumulative[:, self.start]


def _hazards(ranges: _Ranges, counts: Array, survivors: Array, tolerance: float) -> Array:
    """Maximise each ``counts @ log(1 - exp(-ranges.within(hazards))) - survivors @ hazards`` over hazards >= 0.

    Steps of EM, which is quick for exact times, alternate with steps of the iterative convex minorant,
    which is quick for wide intervals.
    """
    found, left = np.zeros(survivors.shape), np.arange(len(counts))
    if not counts.size:
        return found
    at_risk = np.maximum(survivors + ranges.totals(counts), counts.min(axis=1, keepdims=True).clip(max=1))

    def log_likelihood(hazards: Array, rows: Array) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.log(-np.expm1(-ranges.within(hazards)))
        return (counts[rows] * logs).sum(axis=1) - (survivors[rows] * hazards).sum(axis=1)

    def odds(hazards: Array) -> Array:
        return 1 / np.expm1(np.minimum(ranges.within(hazards), 700))

    hazards = found + ranges.covered / len(ranges.covered)
    for _ in range(_MAX_ROUNDS):
        hazards = hazards * np.maximum(ranges.totals(counts[left] * (1 + odds(hazards))), 0) / at_risk[left]
        found[left], slopes = hazards, odds(hazards)
        gradient = ranges.totals(counts[left] * slopes) - survivors[left]
        going = ~(
            (np.where(hazards > 1e-12, np.abs(gradient), gradient) / at_risk[left]).max(axis=1) < tolerance
        )
        if not going.any():
            return found
        left, hazards, slopes, gradient = left[going], hazards[going], slopes[going], gradient[going]
        # The 1 damps the step where the likelihood is straight.
        curvature = 1 + ranges.at_ends(counts[left] * slopes * (1 + slopes))
        goals = np.cumsum(hazards, axis=1) - np.diff(gradient, append=0) / curvature
        rising = [
            isotonic_regression(goal, weights=bend).x for goal, bend in zip(goals, curvature, strict=True)
        ]
        proposal = np.diff(np.maximum(rising, 0), prepend=0).clip(0)
        current, waiting = log_likelihood(hazards, left), np.arange(len(left))
        for _ in range(20):
            better = log_likelihood(proposal, left[waiting]) >= current[waiting]
            hazards[waiting[better]], waiting = proposal[better], waiting[~better]
            if not len(waiting):
                break
            proposal = (proposal[~better] + hazards[waiting]) / 2
    warn(f"Turnbull's estimate had not settled after {_MAX_ROUNDS} rounds.", ConvergenceWarning)
    return found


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
