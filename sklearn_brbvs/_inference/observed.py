"""Kaplan-Meier's, Aalen-Johansen's and Turnbull's curves at given times, with pointwise limits."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .aalen_johansen import aalen_johansen, number_at_risk
from .nonparametric import Drops, open_stretches, survival_drops

_MOST_STEPS = 1000
_BOOTSTRAP_TOLERANCE = 1e-3
_CELLS_AT_ONCE = 30_000  # draws times rows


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
    died_first: Array  # death came first, at the lower bound

    def take(self, rows: Array) -> "Subjects":
        lower, upper, entry, weights, clusters, died_first = (v if v is None else v[rows] for v in self)
        return Subjects(lower, upper, entry, weights, clusters if len(lower) else None, died_first)  # type: ignore[arg-type]

    @property
    def inexact(self) -> Array:
        return np.isfinite(self.upper) & (self.lower < self.upper)

    def resampled(self, rng: np.random.Generator) -> Array:
        """Gamma weights are a smooth form of resampling subjects or clusters, in which nobody drops out."""
        if self.clusters is None:
            return rng.gamma(self.weights)
        return self.weights * rng.exponential(size=self.clusters.max() + 1)[self.clusters]


def observed_risk(
    subjects: Subjects, times: Array | None, z: float, n_boot: int, rng: np.random.Generator
) -> Risk:
    """By default at 0, wherever the curve turns, and at the end of the follow-up."""
    subjects = subjects.take(np.flatnonzero(np.isfinite(subjects.upper) | (subjects.lower > subjects.entry)))
    if subjects.inexact.any():
        return _by_turnbull(subjects, times, z, n_boot, rng)
    turns = np.append(subjects.upper, subjects.lower.max(initial=0))
    return _exact_at_ends(by_counting(subjects, thinned(turns) if times is None else times, z), subjects, z)


def resampled_risk(
    subjects: Subjects,
    time: float,
    risk: Callable[[Array], float],
    z: float,
    n_boot: int,
    rng: np.random.Generator,
) -> Risk:
    """For any estimate of the `risk` by one time, as a function of the rows' weights."""
    times, estimate = np.array([time]), np.array([risk(subjects.weights)])
    draws = (np.array([risk(subjects.resampled(rng).clip(1e-12))]) for _ in range(n_boot))
    at_risk = number_at_risk(subjects.lower, subjects.entry, subjects.weights, times)
    found = _with_limits(subjects, times, estimate, spread(estimate, draws), z, np.zeros(1, bool), at_risk)
    return _exact_at_ends(found, subjects, z)


def counted_risk(subjects: Subjects, times: Array, estimate: Array, se: Array, z: float) -> Risk:
    """An estimate of another kind from these exact times, with its limits."""
    at_risk = number_at_risk(subjects.lower, subjects.entry, subjects.weights, times)
    unknown = times > subjects.lower.max(initial=0)
    return _exact_at_ends(_with_limits(subjects, times, estimate, se, z, unknown, at_risk), subjects, z)


def _exact_at_ends(risk: Risk, subjects: Subjects, z: float) -> Risk:
    """Where nobody has failed, or everybody, the error is 0 and says nothing. The binomial limit takes its place."""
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
    ends, upper, entry, weights, clusters, died_first = subjects
    causes = np.select([np.isfinite(upper), died_first], [1, 2], 0)
    estimate, se, at_risk = aalen_johansen(ends, causes, entry, weights, clusters, times)
    last = ends.max(initial=0)
    unknown = (times > last) & ((causes[ends == last] == 0).any() or not len(ends))
    return _with_limits(subjects, times, estimate, se, z, unknown, at_risk)


def emptied_at(subjects: Subjects) -> float | None:
    """The first time at which everyone at risk fails, if others enter later. The times must be exact."""
    ends, failed = subjects.lower, np.isfinite(subjects.upper) | subjects.died_first
    followed = ends > subjects.entry
    times, counts = np.unique(ends[failed & followed], return_counts=True)
    at_risk = number_at_risk(ends[followed], subjects.entry[followed], np.ones(followed.sum()), times)
    fatal = times[(at_risk == counts) & (times < ends[followed].max(initial=0))]
    return float(fatal[0]) if len(fatal) else None


def _by_turnbull(
    subjects: Subjects, times: Array | None, z: float, n_boot: int, rng: np.random.Generator
) -> Risk:
    """A risk only grows. So between visits, its limits are the lower one before them and the upper one after."""
    _, upper, entry, weights, _, _ = subjects
    lower = np.maximum(subjects.lower, entry)
    drops, last = (
        survival_drops(lower, upper, entry, weights),
        np.where(np.isfinite(upper), upper, lower).max(),
    )
    times = thinned(np.concatenate([drops.starts, drops.ends, [last]])) if times is None else times
    starts, ends = open_stretches(lower, upper, weights, times)
    points = np.concatenate([times, starts, ends])
    estimate, at_risk = 1 - drops.at(points), number_at_risk(lower, entry, weights, points)
    se = spread(
        1 - estimate, (row for curves in _redrawn(subjects, n_boot, rng) for row in curves.at(points))
    )
    risk = _exact_at_ends(
        _with_limits(subjects, points, estimate, se, z, (points > last) & (estimate < 1), at_risk),
        subjects,
        z,
    )
    now, before, after = (
        Risk(*parts) for parts in zip(*(np.split(values, 3) for values in risk), strict=True)
    )
    se = np.where(starts < ends, (after.upper - before.lower) / (2 * z), now.se)
    return now._replace(se=se, lower=before.lower, upper=after.upper)


def _redrawn(subjects: Subjects, n_boot: int, rng: np.random.Generator) -> Iterator[Drops]:
    distinct, row_of = np.unique(np.array(subjects[:3]), axis=1, return_inverse=True)
    at_once = int(np.clip(_CELLS_AT_ONCE // distinct.shape[1], 1, 200))
    for done in range(0, n_boot, at_once):
        draws = range(min(at_once, n_boot - done))
        totals = np.array([np.bincount(row_of.ravel(), subjects.resampled(rng)) for _ in draws])
        totals = np.maximum(totals, 1e-6 * totals.mean(axis=1, keepdims=True))
        with warnings.catch_warnings(action="ignore"):  # the estimate itself has given them
            drops = survival_drops(distinct[0], distinct[1], distinct[2], totals, _BOOTSTRAP_TOLERANCE)
        yield drops


def spread(estimate: Array, draws: Iterable[Array]) -> Array:
    """The standard deviation of a bootstrap's curves, of which only one is held at a time."""
    sums = np.zeros((3, len(estimate)))
    for draw in draws:
        sums += (draw - estimate) ** np.arange(3)[:, None]
    count, total, squares = sums
    return np.sqrt((squares - total**2 / count).clip(0) / (count - 1))


def _with_limits(
    subjects: Subjects, times: Array, estimate: Array, se: Array, z: float, unknown: Array, at_risk: Array
) -> Risk:
    """The limits are on the scale of log(-log(1 - risk)), so they stay between 0 and 1."""
    with np.errstate(all="ignore"):
        if subjects.clusters is not None:
            se, z = _for_few_clusters(subjects, estimate, se, z)
        hazard = -np.log1p(-estimate.clip(max=1))
        factor = np.exp(np.nan_to_num(z * se / (1 - estimate) / hazard).clip(max=100))
        values = estimate, se, -np.expm1(-hazard / factor), -np.expm1(-hazard * factor)
    estimate, se, lower, upper = (np.where(unknown, np.nan, some) for some in values)
    return Risk(times, estimate, se, lower, upper, at_risk)


def _for_few_clusters(subjects: Subjects, estimate: Array, se: Array, z: float) -> tuple[Array, float]:
    """As for a fit's sandwich, with a cluster's share of the weight as its leverage."""
    assert subjects.clusters is not None
    rows = subjects.weights / subjects.weights.sum()
    shares = np.bincount(subjects.clusters, rows).clip(max=0.99)
    unseen, df = shares @ shares, 1 / (shares**2 / (1 - shares)).sum()
    # A few clusters may agree by chance, so the part that they cannot show is at least that of independent rows.
    least = np.sqrt(unseen * (estimate * (1 - estimate)).clip(0) * (rows @ rows))
    return np.maximum(se, least), float(special.stdtrit(max(df, 0.1), special.ndtr(z)) / np.sqrt(1 - unseen))
