"""Observing new event times as a study observed its own: with its censoring, its visits and its entry."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from .._common import MARGINS, Array
from .._data.outcomes import Outcomes
from .nonparametric import survival_estimate


class _Watch(IntEnum):
    """How a margin is watched in a row."""

    ALWAYS = 0
    AT_VISITS = 1
    ONCE = 2


@dataclass(frozen=True, eq=False)
class _Ends:
    """The ends of follow-up: known, or else known to lie beyond `last` and drawn from their Kaplan-Meier curve."""

    last: Array
    known: Array
    steps: Array
    survival: Array

    @classmethod
    def of(cls, last: Array, known: Array) -> "_Ends":
        seen = last > 0
        curve = survival_estimate(last[seen], np.where(known, last, np.inf)[seen], np.zeros(seen.sum()))
        return cls(last, known, *curve)

    def draw(self, rng: np.random.Generator) -> Array:
        reached = self.survival[np.maximum(np.searchsorted(self.steps, self.last) - 1, 0)]
        step = np.searchsorted(-self.survival, -reached * rng.random(len(self.last)), "right")
        return np.where(self.known, self.last, np.append(self.steps, np.inf)[step])


class FollowUp:
    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes, death, events = outcomes, outcomes.margins.death, outcomes.events
        self.last = last = outcomes.last
        censored = ~events & (last > outcomes.entry)
        self.unobserved = ~events & ~censored
        if death is not None:
            # Whoever died first would have been followed for the other event for as long as for death.
            died_first = events[death] & ~events[1 - death]
            at_visits = (events[1 - death] & (outcomes.lower < outcomes.upper)[1 - death]).any()
            self.unobserved[1 - death] &= ~(died_first & at_visits)
            censored[1 - death] &= ~(died_first if at_visits else outcomes.died_first(1 - death))
        both = censored.all(axis=0)
        if outcomes.margins.gap is not None:  # one follow-up holds both times, end to end
            self.ends = [_Ends.of(last.sum(axis=0), np.asarray(~events.all(axis=0)))]
            self.unobserved[outcomes.margins.gap] = False
        elif both.any() and np.mean(last[0, both] == last[1, both]) > 0.8:
            self.ends = [
                _Ends.of(last.max(axis=0), np.asarray((censored & (last == last.max(axis=0))).any(axis=0)))
            ]
        else:
            self.ends = [_Ends.of(last[margin], censored[margin]) for margin in MARGINS]
        inexact = events & (outcomes.lower < outcomes.upper)
        self.widths = [
            (outcomes.upper - outcomes.lower)[v, inexact[v] & (outcomes.lower[v] > outcomes.entry[v])]
            for v in MARGINS
        ]
        visits = np.array([[_Watch.AT_VISITS if len(widths) else _Watch.ONCE] for widths in self.widths])
        self.watch = np.where(inexact, visits, _Watch.ALWAYS)

    def observe(self, event_times: Array, rng: np.random.Generator) -> Outcomes:
        """`event_times` is (2, rows), and lies beyond each row's entry."""
        ends = np.broadcast_to([source.draw(rng) for source in self.ends], event_times.shape).copy()
        lower, upper = np.empty((2, *event_times.shape))
        gap = self.outcomes.margins.gap
        for margin in MARGINS[::-1] if gap == 0 else MARGINS:
            if margin == gap:
                started = np.isfinite(upper[1 - margin])
                ends[margin] = np.where(started, ends[margin] - np.where(started, upper[1 - margin], 0), 0)
            time, end, events = event_times[margin], ends[margin], self.outcomes.events[margin]
            watch = np.where(events, self.watch[margin], rng.choice(self.watch[margin, events], len(time)))
            end = np.where(watch == _Watch.ONCE, self.last[margin], end)
            death = (
                event_times[1 - margin]
                if self.outcomes.margins.cut_short(margin)
                else np.full(len(time), np.inf)
            )
            width = rng.choice(self.widths[margin] if len(self.widths[margin]) else [1.0], len(time))
            offset = width * rng.random(len(time))

            def visit_before(moments: Array, width: Array = width, offset: Array = offset) -> Array:
                return np.floor((moments - offset) / width) * width + offset

            with np.errstate(invalid="ignore"):
                last_visit = np.where(watch == _Watch.AT_VISITS, visit_before(death), 0)
            end = np.where(death < end, np.where(watch == _Watch.ALWAYS, death, last_visit.clip(0)), end)
            before = np.select(
                [watch == _Watch.ALWAYS, watch == _Watch.AT_VISITS], [time, visit_before(time)], 0.0
            )
            found = np.select(
                [watch == _Watch.ALWAYS, watch == _Watch.AT_VISITS], [time, before + width], end
            )
            seen = (time <= end) & ~self.unobserved[margin]
            lower[margin] = np.where(seen, before.clip(0), np.where(self.unobserved[margin], 0, end))
            upper[margin] = np.where(seen, np.minimum(found, end), np.inf)
        return replace(Outcomes.of(lower, upper, self.outcomes.entry), margins=self.outcomes.margins)
