"""Who has had the event by a time, as weights that make up for censoring. No model that is being judged enters them.

Those whose state is known stand in for those who were lost earlier, by the Kaplan-Meier estimate of censoring. A
subject whose interval holds the time is split between the two states, as Turnbull's curve of these same rows splits
that interval.
"""

from typing import Any, NamedTuple

import numpy as np

from .._common import Array, warn
from .._data.death import seeming_deaths
from .._data.outcomes import outcomes_of
from .._data.target import as_target
from .._inference.nonparametric import Drops, survival_drops
from .._messages import private, value_error
from ..exceptions import InferenceWarning
from ._outcomes import USE_LIKELIHOOD, ScoredMargin, refuse_rows
from ._visits import guessed_variances

# If intervals hide more than this share of the outcome's variance, the scores drift towards those of a guess.
_MOST_HIDDEN = 0.2
# Fewer subjects than this cannot stand in for a greater number without making the score wild.
_ENOUGH_TO_STAND_IN = 30


class States(NamedTuple):
    """Each row's weight as one who has failed, and as one who has not. Their total is that of the weights."""

    failed: Array
    alive: Array
    hidden: float = 0.0  # the weighted sum of the states' variances, in the rows that were split


def scored_margin(
    y: Any, margin: Any, sample_weight: Any, cluster: Any = None, terminal: Any = None
) -> ScoredMargin:
    """The margin, if its states at a time can be estimated."""
    outcomes = ScoredMargin.read(y, margin, sample_weight, cluster, terminal)
    other = ScoredMargin.read(y, 3 - outcomes.margin, sample_weight)
    # Late entry in either margin selects the pair, and through the dependence both of its times.
    refuse_rows(
        (outcomes.entry > 0) | (other.entry > 0),
        "y has delayed entry in {rows}. A Brier score, an AUC and a calibration table are not valid then, because "
        f"subjects who failed before they could enter are missing. {USE_LIKELIHOOD}.",
    )
    if outcomes.ended_by_death:
        refuse_rows(
            outcomes.inexact | other.inexact,
            f"y is left- or interval-censored in {{rows}}, and death ends margin {outcomes.margin}'s "
            "follow-up. Who had the "
            "event between the last visit and death is then unknown, so its incidence cannot be scored. "
            f"{USE_LIKELIHOOD}.",
        )
    return outcomes


def warn_of_unstated_death(y: Any, outcomes: ScoredMargin, terminal: Any) -> None:
    other = 3 - outcomes.margin
    if terminal is None and other - 1 in seeming_deaths(outcomes_of(as_target(y)[outcomes.weights > 0])):
        warn(
            f"Events in margin {other} seem to end the follow-up of margin {outcomes.margin}, as death does. The dead "
            f"then count as if they could still have the event. Set terminal={other}, and score one minus the "
            "cumulative incidence.",
            InferenceWarning,
        )


class StatesOverTime:
    """For rows with these `weights`, who are all known to be event-free until `since`."""

    def __init__(self, outcomes: ScoredMargin, weights: Array | None = None, since: float = 0.0) -> None:
        self._outcomes, self._weights = outcomes, outcomes.weights if weights is None else weights
        counted = self._weights > 0
        self._lower, self._upper = np.maximum(outcomes.lower, since), outcomes.upper
        self._inexact = counted & outcomes.inexact
        self._reference: Drops | None = None
        if self._inexact.any():
            lower, upper = self._lower[counted], self._upper[counted]
            self._reference = survival_drops(lower, upper, np.zeros(len(lower)), self._weights[counted])

    def at(self, time: float) -> States | None:
        """None if the follow-up of these rows ends too soon. At a tie the event comes before the censoring."""
        outcomes, lower, upper, weights = self._outcomes, self._lower, self._upper, self._weights
        share_failed, split = 1.0 * (upper <= time), self._inexact & (lower < time) & (time < upper)
        if self._reference is not None and split.any():
            before, after = self._reference.at(lower[split]), self._reference.at(upper[split])
            evenly = (time - lower[split]) / (upper[split] - lower[split])
            fall = before - self._reference.at(np.array([time]))
            share_failed[split] = np.divide(fall, before - after, out=evenly, where=before > after).clip(0, 1)
        # An event is seen if the follow-up lasts until it, and it is taken to come in the middle of its interval.
        failure = np.where(self._inexact, (lower + np.minimum(upper, time)) / 2, lower)
        outlasts = np.where(outcomes.events, upper, lower) > time
        ends = np.concatenate([failure, np.where(outlasts, np.inf, lower)])
        parts = np.concatenate([weights * share_failed, weights * (1 - share_failed)])
        censored_then = (weights > 0) & ~(outcomes.events | outcomes.died_first) & (lower == time)
        # As in riskRegression, those censored at the very time give way to those followed past it, if these are
        # enough. Otherwise they count as event-free, which they are known to be. Both ways estimate the same score.
        needed = min(outcomes.counts[censored_then].sum(), _ENOUGH_TO_STAND_IN)
        give_way = time > 0 and outcomes.counts[outlasts & (weights > 0)].sum() >= needed
        left = ~(outcomes.events | outcomes.died_first) & (lower <= time if give_way else lower < time)
        lost = np.append(np.zeros(len(lower), dtype=bool), left)
        times, ranks = np.unique(ends, return_inverse=True)
        censored = np.bincount(ranks, parts * lost)
        beyond = np.append(np.cumsum(np.bincount(ranks, parts)[:0:-1])[::-1], 0)
        if ((censored > 0) & (beyond == 0)).any():
            return None
        factors = 1 + np.divide(censored, beyond, out=np.zeros(len(times)), where=censored > 0)
        failed, alive = np.split(parts * ~lost * np.append(1, np.cumprod(factors[:-1]))[ranks], 2)
        variances = np.maximum(share_failed * (1 - share_failed), guessed_variances(outcomes, time))
        return States(failed, alive, float((failed + alive) @ variances))

    def required_at(self, time: float) -> States:
        if (states := self.at(time)) is None:
            raise past_follow_up(time, self._outcomes.margin, self._lower[self._weights > 0].max())
        return states


def past_follow_up(time: float, margin: int, end: float) -> ValueError:
    return value_error(
        "The time {:g} is past margin {}'s follow-up{} in these rows. Choose earlier times.",
        time,
        margin,
        private(f", which ends at {end:g}"),
    )


def warn_of_wide_intervals(found: list[States]) -> None:
    """Over all the times together, since an early time has few events, most of them in doubt."""
    variance = sum(s.failed.sum() * s.alive.sum() / (s.failed.sum() + s.alive.sum()) for s in found)
    if sum(states.hidden for states in found) > _MOST_HIDDEN * variance:
        warn(
            "Many subjects' intervals hold the time that is scored, so their states are unknown and this score "
            f"understates a good model. Choose a later time, or one at which most had a visit. {USE_LIKELIHOOD}.",
            InferenceWarning,
        )
