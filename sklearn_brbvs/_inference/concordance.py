"""The observed chance that both members of a pair have had the event, by Aalen and Johansen's estimate.

A pair passes from no event, through one, to both. It leaves that road when a member dies without the event, and is
censored when one who is still at risk is. The estimate needs no Markov property if a pair is censored as a whole (Datta
and Satten, 2001), and its states allow for a pair with one member at risk being censored less often than one with two.
"""

import numpy as np
from scipy.linalg import solve_banded

from .._common import MARGINS, Array
from .._data.outcomes import Outcomes
from .aalen_johansen import incidence_alone
from .observed import Risk, Subjects, counted_risk, spread


class PairPaths:
    """Of exact and right-censored times, with both margins observed. What does not depend on weights is done once."""

    def __init__(self, outcomes: Outcomes) -> None:
        times, events, entry = outcomes.lower, outcomes.events, outcomes.entry.max(axis=0)
        died = np.array([outcomes.died_first(margin) for margin in MARGINS])
        first, self.steps = times.min(axis=0), np.unique(times[events | died])
        at_first = times == first
        # An event on the day on which the other member is censored or dies comes first.
        had = events & at_first
        lost = (died & at_first).any(axis=0)
        self.start, self.middle, self.stop = (
            np.searchsorted(self.steps, t, "right") for t in (entry, first, times.max(axis=0))
        )
        self.leaves, self.at_once = had.any(axis=0) | lost, had.all(axis=0)
        self.through = had & ~had[::-1] & ~lost  # by the margin that came first
        self.then_event, self.then_ends = self.through & events[::-1], self.through & (events | died)[::-1]
        both = events.all(axis=0)
        end = np.where(both, times.max(axis=0), np.where(events, np.inf, times).min(axis=0))
        dead = (died & (times == end)).any(axis=0)
        self.subjects = Subjects(end, np.where(both, end, np.inf), entry, np.ones(len(end)), None, dead)

    def both(self, weights: Array, times: Array) -> Array:
        size = len(self.steps) + 1

        def rate(rows: Array, start: Array, stop: Array, moving: list[Array]) -> list[Array]:
            present = np.bincount(start, weights * rows, size) - np.bincount(stop, weights * rows, size)
            at_risk = np.cumsum(present)[:-1].clip(1e-9 * weights.mean())
            return [(np.bincount(stop, weights * some, size)[1:] / at_risk).clip(max=1) for some in moving]

        leaving, gained, *entering = rate(
            np.ones(1), self.start, self.middle, [self.leaves, self.at_once, *self.through]
        )
        free = np.append(1, np.cumprod(1 - leaving))[:-1]
        gained = gained * free
        for margin in MARGINS if len(self.steps) else ():
            second, ending = rate(
                self.through[margin],
                self.middle,
                self.stop,
                [self.then_event[margin], self.then_ends[margin]],
            )
            # The chance of being in this state after each step: what stays of it, and what enters.
            held = solve_banded(
                (1, 0), np.array([np.ones(size - 1), np.roll(ending - 1, -1)]), free * entering[margin]
            )
            gained += np.append(0, held[:-1]) * second
        return np.append(0, np.cumsum(gained))[np.searchsorted(self.steps, times, "right")]


def observed_concordance(
    outcomes: Outcomes, members: list[Subjects], times: Array, z: float, n_boot: int, rng: np.random.Generator
) -> tuple[Risk, Array, Risk]:
    """The chance of both events, the members' mean risk, and the first as a share of the second.

    `members` has each margin of the rows. A member without a partner counts for the risk alone.
    """
    followed = np.array([some.lower > some.entry for some in members])
    paired = np.flatnonzero((outcomes.lower > outcomes.entry.max(axis=0)).all(axis=0))
    paths, rows = PairPaths(outcomes.take(paired)), members[0]
    # Members without an order share one curve, since the single ones are all in margin 1.
    pools = [MARGINS] if outcomes.margins.unordered else [(v,) for v in MARGINS if followed[v].any()]
    causes = np.array([np.select([np.isfinite(some.upper), some.died_first], [1, 2], 0) for some in members])

    def estimates(weights: Array) -> Array:
        def risk(pool: tuple[int, ...]) -> Array:
            arrays = outcomes.lower, causes, outcomes.entry, followed * weights
            ends, ended_by, entry, counts = (values[list(pool)].ravel() for values in arrays)
            return incidence_alone(ends, ended_by, entry, counts, times)

        both, mean = paths.both(weights[paired], times), np.mean(list(map(risk, pools)), axis=0)
        return np.concatenate([both, mean, (both / mean.clip(1e-300)).clip(max=1)])

    found = estimates(rows.weights)
    errors = spread(found, (estimates(rows.resampled(rng)) for _ in range(n_boot)))
    (both, risk, casewise), (both_se, _, casewise_se) = np.split(found, 3), np.split(errors, 3)
    pairs = paths.subjects._replace(weights=rows.weights[paired], clusters=rows.take(paired).clusters)
    of_both = counted_risk(pairs, times, both, both_se, z)
    of_cases = counted_risk(pairs, times, casewise, casewise_se, z)
    with np.errstate(all="ignore"):
        # Without a concordant pair, the error is 0 and says nothing.
        upper = np.where(both > 0, of_cases.upper, np.minimum(of_both.upper / risk, 1))
    shown = {**of_cases._asdict(), "upper": upper}
    blank = {name: np.where(risk > 0, shown[name], np.nan) for name in ("estimate", "se", "lower", "upper")}
    return of_both, risk, of_cases._replace(**blank)
