"""Who has had the event by a time, as weights that make up for censoring. No model that is being judged enters them.

Those whose state is known stand in for those who were lost earlier, by the Kaplan-Meier estimate of censoring. A
subject whose interval holds the time is split between the two states, as Turnbull's curve of these same rows splits
that interval.

An event exactly at the time is a failure. A subject censored exactly then drops out, as in `Score` of R's
riskRegression, unless few were followed past it, as at the end of a trial. Those few would then decide the score, so
those censored at the time count as event-free, which they are known to be.
"""

from typing import NamedTuple

import numpy as np

from .._common import Array, warn
from .._inference.nonparametric import Drops, open_stretches, survival_drops
from .._messages import private, value_error
from ..exceptions import InferenceWarning
from ._gap_times import gap_states, is_later_gap
from ._outcomes import USE_LIKELIHOOD, Scored, refuse_rows

# If intervals hide more than this share of the outcome's variance, the scores drift towards those of a guess.
_MOST_HIDDEN = 0.2
# Fewer subjects than this cannot stand in for a greater number without making the score wild.
_ENOUGH_TO_STAND_IN = 30
# Guesses of this share moved the AUC by 0.03 or more in simulations. A lesser one draws a warning at most.
_MOST_GUESSED = 0.3
# Fewer intervals than this can leave a gap by chance, though the visits are spread evenly.
_FEWEST_IN_A_GAP = 20


class States(NamedTuple):
    """Each row's weight as one who has failed, and as one who has not. Their total is that of the weights."""

    failed: Array
    alive: Array
    hidden: float = 0.0  # the weighted sum of the states' variances, in the rows that were split


def states_at(scored: Scored, times: Array, *, together: bool = False) -> list[States]:
    """With every check. Each time is judged alone, unless the scores are to be averaged `together`."""
    refuse_unknown_states(scored)
    if is_later_gap(scored):
        return [states_of_gap(scored, time) for time in times]
    found = list(map(StatesOverTime(scored).required_at, times))
    refuse_between_visits(scored, times, together=together)
    warn_of_wide_intervals(found)
    return found


def states_of_gap(later: Scored, time: float, first_after: float = -np.inf) -> States:
    states = gap_states(later, time, first_after)
    weights = states.weighted(later.weights)
    return States(weights * states.failed, weights * ~states.failed)


def refuse_unknown_states(scored: Scored) -> None:
    # Late entry in either margin selects the pair, and through the dependence both of its times.
    cause = "subjects who failed before they could enter are missing"
    if scored.outcomes.margins.single:
        cause += ", and a start-stop row is only part of a subject's follow-up"
    refuse_rows(
        scored.outcomes.entry.any(axis=0),
        "y has delayed entry in {rows}. A Brier score, an AUC and a calibration table are not valid then, because "
        f"{cause}. {USE_LIKELIHOOD}.",
    )
    if scored.outcomes.margins.faces_death(scored.margin):
        refuse_rows(
            scored.inexact | scored.other.inexact,
            f"y is left- or interval-censored in {{rows}}, and death ends {scored.name}'s follow-up. Who had the "
            "event between the last visit and death is then unknown, so its incidence cannot be scored. "
            f"{USE_LIKELIHOOD}.",
        )


class StatesOverTime:
    """For rows with these `weights`, who are all known to be event-free until `since`."""

    def __init__(self, scored: Scored, weights: Array | None = None, since: float = 0.0) -> None:
        self._scored, self._weights = scored, scored.weights if weights is None else weights
        counted = self._weights > 0
        self._lower, self._upper = np.maximum(scored.bounds[0], since), scored.bounds[1]
        self._inexact = counted & scored.inexact
        self._reference: Drops | None = None
        if self._inexact.any():
            lower, upper = self._lower[counted], self._upper[counted]
            self._reference = survival_drops(lower, upper, np.zeros(len(lower)), self._weights[counted])

    def at(self, time: float) -> States | None:
        """None if the follow-up of these rows ends too soon. At a tie the event comes before the censoring."""
        scored, lower, upper, weights = self._scored, self._lower, self._upper, self._weights
        share_failed, split = 1.0 * (upper <= time), self._inexact & (lower < time) & (time < upper)
        if self._reference is not None and split.any():
            before, after = self._reference.at(lower[split]), self._reference.at(upper[split])
            evenly = (time - lower[split]) / (upper[split] - lower[split])
            fall = before - self._reference.at(np.array([time]))
            share_failed[split] = np.divide(fall, before - after, out=evenly, where=before > after).clip(0, 1)
        # An event is seen if the follow-up lasts until it, and it is taken to come in the middle of its interval.
        failure = np.where(self._inexact, (lower + np.minimum(upper, time)) / 2, lower)
        outlasts = np.where(scored.events, upper, lower) > time
        ends = np.concatenate([failure, np.where(outlasts, np.inf, lower)])
        parts = np.concatenate([weights * share_failed, weights * (1 - share_failed)])
        censored_then = (weights > 0) & ~(scored.events | scored.died_first) & (lower == time)
        # As in riskRegression, those censored at the very time give way to those followed past it, if these are
        # enough. Otherwise they count as event-free, which they are known to be. Both ways estimate the same score.
        needed = min(scored.counts[censored_then].sum(), _ENOUGH_TO_STAND_IN)
        give_way = time > 0 and scored.counts[outlasts & (weights > 0)].sum() >= needed
        left = ~(scored.events | scored.died_first) & (lower <= time if give_way else lower < time)
        lost = np.append(np.zeros(len(lower), dtype=bool), left)
        times, ranks = np.unique(ends, return_inverse=True)
        censored = np.bincount(ranks, parts * lost)
        beyond = np.append(np.cumsum(np.bincount(ranks, parts)[:0:-1])[::-1], 0)
        if ((censored > 0) & (beyond == 0)).any():
            return None
        factors = 1 + np.divide(censored, beyond, out=np.zeros(len(times)), where=censored > 0)
        failed, alive = np.split(parts * ~lost * np.append(1, np.cumprod(factors[:-1]))[ranks], 2)
        variances = np.maximum(share_failed * (1 - share_failed), _guessed_variances(scored, time))
        return States(failed, alive, float((failed + alive) @ variances))

    def required_at(self, time: float) -> States:
        if (states := self.at(time)) is None:
            raise past_follow_up(time, self._scored, self._lower[self._weights > 0].max())
        return states


def past_follow_up(time: float, scored: Scored, end: float) -> ValueError:
    ending = private(f", which ends at {end:g}")
    return value_error(
        "The time {:g} is past {}'s follow-up{} in these rows. Choose earlier times.",
        time,
        scored.name,
        ending,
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


def _guessed_variances(scored: Scored, time: float) -> Array:
    """The variance of each row's state, if hardly anybody was seen during most of its interval. Otherwise 0.

    Turnbull's split of such an interval is a guess, however sure it looks.
    """
    (lower, upper), counts = scored.bounds, scored.counts
    blind, variances = scored.inexact & (lower < time) & (time < upper), np.zeros(len(lower))
    if blind.any():
        rows = counts > 0
        start, end = open_stretches(lower[rows], upper[rows], counts[rows], np.array([time]))
        blind &= upper - lower < 2 * (end - start)
    if counts[blind].sum() >= _FEWEST_IN_A_GAP:
        passed = (time - lower[blind]) / (upper - lower)[blind]
        variances[blind] = passed * (1 - passed)
    return variances


def _guessed_share(scored: Scored, time: float) -> float:
    """As a share of the greatest variance that the states of those not yet lost could have."""
    kept = scored.weights[scored.events | (scored.bounds[0] >= time)].sum()
    return float(4 * scored.weights @ _guessed_variances(scored, time) / kept) if kept else 0.0


def _next_visit(scored: Scored, time: float) -> float:
    """The middle of the wave of visits that ends the gap, or `time` itself if it lies in none."""
    ends = scored.bounds[1][_guessed_variances(scored, time) > 0]
    return float(np.quantile(ends, 0.5, method="lower")) if len(ends) else time


def _refused_time(scored: Scored, times: Array, together: bool) -> float | None:
    shares = np.array([_guessed_share(scored, time) for time in times])
    share = shares.mean() if together else shares.max()
    return float(times[shares.argmax()]) if share > _MOST_GUESSED else None


def refuse_between_visits(scored: Scored, times: Array, *, together: bool = False) -> None:
    if (time := _refused_time(scored, times, together)) is not None:
        raise value_error(
            "The time {:g} lies between the visits of {}, and many had the event between those visits. Who "
            "had it by that time is unknown, so it cannot be scored. Choose times at which there were visits{}. {}.",
            time,
            scored.name,
            private(f", such as {_next_visit(scored, time):g}"),
            USE_LIKELIHOOD,
        )


def moved_to_visits(scored: Scored, times: Array, *, together: bool = False) -> Array:
    """Default times, which must not be ones that are refused."""
    if _refused_time(scored, times, together) is None:
        return times
    return np.unique([_next_visit(scored, time) for time in times])
