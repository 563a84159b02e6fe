"""Kaplan-Meier's, Aalen-Johansen's and Turnbull's curves at given times, with pointwise limits."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .aalen_johansen import aalen_johansen, number_at_risk
from .nonparametric import survival_drops

_MOST_STEPS = 1000
_BOOTSTRAP_TOLERANCE = 1e-3


class Risk(NamedTuple):
    """The chance of the event by each time. Past the follow-up it is NaN."""

    times: Array
    estimate: Array
    se: Array
    lower: Array
    upper: Array
    at_risk: Array


class Subjects(NamedTuple):
    """Rows of positive weight."""

    lower: Array
    upper: Array
    entry: Array
    weights: Array
    clusters: Array | None
    forestalled: Array  # death came first, at the lower bound

    def take(self, rows: Array) -> "Subjects":
        lower, upper, entry, weights, clusters, forestalled = (v if v is None else v[rows] for v in self)
        return Subjects(lower, upper, entry, weights, clusters if len(lower) else None, forestalled)  # type: ignore[arg-type]

    @property
    def inexact(self) -> Array:
        return np.isfinite(self.upper) & (self.lower < self.upper)


def observed_risk(
    subjects: Subjects, times: Array | None, z: float, n_boot: int, rng: np.random.Generator
) -> Risk:
    """By default at 0, wherever the curve turns, and at the end of the follow-up."""
    subjects = subjects.take(np.flatnonzero(np.isfinite(subjects.upper) | (subjects.lower > subjects.entry)))
    if subjects.inexact.any():
        risk = _by_turnbull(subjects, times, z, n_boot, rng)
    else:
        turns = np.append(subjects.upper, subjects.lower.max(initial=0))
        risk = by_counting(subjects, thinned(turns) if times is None else times, z)
    # Where nobody has failed, or everybody, the error is 0 and says nothing. The exact binomial limit takes its place.
    weights = subjects.weights
    with np.errstate(all="ignore"):
        # A heavy sampling weight is still one subject, so Kish's effective number takes the place of the total.
        worth = 1 if subjects.clusters is None else np.fmin(weights.sum() / (weights @ weights), 1)
        of_none, of_all = (
            special.ndtr(-z) ** (1 / (worth * n))
            for n in (risk.at_risk, np.sum(weights[np.isfinite(subjects.upper)]))
        )
    return risk._replace(
        lower=np.where(risk.estimate > 1 - 1e-12, of_all, risk.lower),
        upper=np.where((risk.estimate < 1e-12) & (risk.times > 0), 1 - of_none, risk.upper),
    )


def thinned(times: Array) -> Array:
    """0 and the distinct finite times, or a thousand of them."""
    distinct = np.unique(times[np.isfinite(times) & (times > 0)])
    places = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_STEPS)).round().astype(int)
    return np.append(0.0, distinct[places])


def by_counting(subjects: Subjects, times: Array, z: float) -> Risk:
    """For exact and right-censored times. Without deaths it is one minus Kaplan-Meier's, with Greenwood's error."""
    ends, upper, entry, weights, clusters, forestalled = subjects
    causes = np.select([np.isfinite(upper), forestalled], [1, 2], 0)
    estimate, se, at_risk = aalen_johansen(ends, causes, entry, weights, clusters, times)
    last = ends.max(initial=0)
    unknown = (times > last) & ((causes[ends == last] == 0).any() or not len(ends))
    return _with_limits(times, estimate, se, z, unknown, at_risk)


def emptied_at(subjects: Subjects) -> float | None:
    """The first time at which everyone at risk fails, if others enter later. The times must be exact."""
    ends, failed = subjects.lower, np.isfinite(subjects.upper) | subjects.forestalled
    followed = ends > subjects.entry
    times, counts = np.unique(ends[failed & followed], return_counts=True)
    at_risk = number_at_risk(ends[followed], subjects.entry[followed], np.ones(followed.sum()), times)
    fatal = times[(at_risk == counts) & (times < ends[followed].max(initial=0))]
    return float(fatal[0]) if len(fatal) else None


def _by_turnbull(
    subjects: Subjects, times: Array | None, z: float, n_boot: int, rng: np.random.Generator
) -> Risk:
    """The estimate has no usable formula for its error, so that comes from a bootstrap of subjects or clusters."""
    lower, upper, entry, weights, clusters, _ = subjects
    drops, last = (
        survival_drops(lower, upper, entry, weights),
        np.where(np.isfinite(upper), upper, lower).max(),
    )
    times = thinned(np.concatenate([drops.starts, drops.ends, [last]])) if times is None else times
    distinct, row_of = np.unique(np.array([lower, upper, entry]), axis=1, return_inverse=True)
    draws = np.empty((n_boot, len(times)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the estimate itself has given them
        for draw in draws:
            # Gamma weights are a smooth form of resampling, in which no subject drops out.
            drawn = (
                rng.gamma(weights)
                if clusters is None
                else weights * rng.exponential(size=clusters.max() + 1)[clusters]
            )
            totals = np.bincount(row_of.ravel(), drawn)
            totals = np.maximum(totals, 1e-6 * totals.mean())
            draw[:] = survival_drops(distinct[0], distinct[1], distinct[2], totals, _BOOTSTRAP_TOLERANCE).at(
                times
            )
    estimate = 1 - drops.at(times)
    at_risk = number_at_risk(np.maximum(lower, entry), entry, weights, times)
    at_risk[times == 0] = weights[entry == 0].sum()
    return _with_limits(
        times, estimate, draws.std(axis=0, ddof=1), z, (times > last) & (estimate < 1), at_risk
    )


def _with_limits(times: Array, estimate: Array, se: Array, z: float, unknown: Array, at_risk: Array) -> Risk:
    """The limits are on the scale of log(-log(1 - risk)), so they stay between 0 and 1."""
    with np.errstate(all="ignore"):
        hazard = -np.log1p(-estimate.clip(max=1))
        factor = np.nan_to_num(np.exp(z * se / (1 - estimate) / hazard), nan=1.0, posinf=1.0)
        values = estimate, se, -np.expm1(-hazard / factor), -np.expm1(-hazard * factor)
    estimate, se, lower, upper = (np.where(unknown, np.nan, some) for some in values)
    return Risk(times, estimate, se, lower, upper, at_risk)
