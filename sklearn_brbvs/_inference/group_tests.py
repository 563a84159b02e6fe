"""Whether groups differ, without a model: the log-rank test, and that of Gray (1988) where death competes."""

from typing import NamedTuple

import numpy as np

from .._common import Array
from .chisquare import wald, wald_p
from .observed import Subjects
from .sandwich import outer_products

_TINY = 1e-300


class _Cause(NamedTuple):
    """A score is a sum, over causes, groups and times, of `pulls` times the events less those expected."""

    pulls: Array  # (scores, groups, times)
    hazards: Array  # (groups, times), under the null, as is the next
    variances: Array  # of the numbers of events


def group_test(subjects: Subjects, groups: Array) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and p. Times are exact or right-censored, and `groups` count from 0."""
    ended = np.array([np.isfinite(subjects.upper), subjects.died_first])
    times = np.unique(subjects.lower[ended.any(axis=0)])
    # A row is at risk at the times first:stop.
    first, stop = (np.searchsorted(times, bound, "right") for bound in (subjects.entry, subjects.lower))

    def counted(places: Array, weights: Array) -> Array:
        table = np.zeros((groups.max() + 1, len(times) + 1))
        np.add.at(table, (groups, places), weights)
        return table

    at_risk = (counted(first, subjects.weights) - counted(stop, subjects.weights)).cumsum(axis=1)[:, :-1]
    at_risk[at_risk < 1e-9 * subjects.weights.min()] = 0
    events, deaths = (counted(stop, subjects.weights * mask)[:, 1:] for mask in ended)
    sizes, causes = _gray(at_risk, events, deaths) if deaths.any() else _log_rank(at_risk, events)
    score = (events - sizes / sizes.sum(axis=0).clip(_TINY) * events.sum(axis=0)).sum(axis=1)[1:]
    if subjects.clusters is None:
        covariance = np.sum(
            [np.einsum("agt,gt,bgt->ab", c.pulls, c.variances, c.pulls) for c in causes], axis=0
        )
    else:
        residuals = np.zeros((len(groups), len(score)))
        for (pulls, hazards, _), mask in zip(causes, ended, strict=False):
            jumps, expected = (
                np.pad(values, ((0, 0), (0, 0), (1, 0))) for values in (pulls, (pulls * hazards).cumsum(2))
            )
            residuals += (
                mask * jumps[:, groups, stop] - expected[:, groups, stop] + expected[:, groups, first]
            ).T
        covariance = outer_products(residuals, subjects.weights, subjects.clusters)
    # A group that is never at risk beside another adds nothing.
    df = int(np.linalg.matrix_rank(covariance, 1e-9 * subjects.weights.min(), hermitian=True))
    statistic = wald(score, covariance) if df else np.nan
    return statistic, df, wald_p(statistic, df) if df else np.nan


def _contrasts(sizes: Array) -> Array:
    """(scores, groups, times): being in each group but the first, less that group's share of the `sizes`."""
    return np.eye(len(sizes))[1:, :, None] - (sizes / sizes.sum(axis=0).clip(_TINY))[1:, None]


def _for_ties(events: Array, at_risk: Array) -> Array:
    return (1 - (events - 1).clip(0) / (at_risk - 1).clip(1)).clip(0)


def _log_rank(at_risk: Array, events: Array) -> tuple[Array, list[_Cause]]:
    everyone, total = at_risk.sum(axis=0), events.sum(axis=0)
    hazards = np.broadcast_to(total / everyone.clip(_TINY), at_risk.shape)
    return at_risk, [_Cause(_contrasts(at_risk), hazards, at_risk * hazards * _for_ties(total, everyone))]


def _gray(at_risk: Array, events: Array, deaths: Array) -> tuple[Array, list[_Cause]]:
    """The dead stay in the risk sets, for as long as they would have been followed."""

    def before(values: Array, start: float) -> Array:
        return np.insert(values[..., :-1], 0, start, axis=-1)

    def ratio(top: Array, bottom: Array) -> Array:
        return np.where(bottom > 0, top, 0) / np.where(bottom > 0, bottom, 1)

    free = np.cumprod(1 - ratio(events + deaths, at_risk).clip(max=1), axis=1)
    was_free, total = before(free, 1), events.sum(axis=0)
    followed, incidence = ratio(at_risk, was_free), np.cumsum(was_free * ratio(events, at_risk), axis=1)
    rises = ratio(total, followed.sum(axis=0))  # of the incidence that the groups share under the null
    spared, direct = 1 - rises.cumsum(), _contrasts(followed)
    # An event or a death also changes the group's later risk sets.
    later = direct * followed * ratio(rises, before(spared, 1))
    later = ratio(later.sum(axis=2, keepdims=True) - later.cumsum(axis=2), followed)
    through_death = -later * ratio(spared, free)
    ties = _for_ties(total, followed.sum(axis=0) * was_free)
    return followed * (1 - before(incidence, 0)), [
        _Cause(direct + later + through_death, ratio(rises, was_free), followed * rises * ties),
        _Cause(through_death, ratio(deaths, at_risk), deaths * _for_ties(deaths, at_risk)),
    ]
