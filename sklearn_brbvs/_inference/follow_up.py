"""Observing new event times as a study observed its own: with its censoring, its visits and its entry."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._common import MARGINS, Array
from .._data.terminal import ended_by_death
from .._data.times import Times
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
    def __init__(self, times: Times, terminal: int | None) -> None:
        self.times, self.terminal, events = times, terminal, times.events
        self.last = last = times.last
        censored = ~events & (last > times.entry)
        self.unobserved = ~events & ~censored
        if terminal is not None:
            # Whoever died first would have been followed for the other event for as long as for death.
            died_first = events[terminal] & ~events[1 - terminal]
            at_visits = (events[1 - terminal] & (times.lower < times.upper)[1 - terminal]).any()
            self.unobserved[1 - terminal] &= ~(died_first & at_visits)
            censored[1 - terminal] &= ~(died_first if at_visits else ended_by_death(times, terminal))
        both = censored.all(axis=0)
        if both.any() and np.mean(last[0, both] == last[1, both]) > 0.8:
            self.ends = [
                _Ends.of(last.max(axis=0), np.asarray((censored & (last == last.max(axis=0))).any(axis=0)))
            ]
        else:
            self.ends = [_Ends.of(last[margin], censored[margin]) for margin in MARGINS]
        inexact = events & (times.lower < times.upper)
        self.widths = [
            (times.upper - times.lower)[v, inexact[v] & (times.lower[v] > times.entry[v])] for v in MARGINS
        ]
        visits = np.array([[_Watch.AT_VISITS if len(widths) else _Watch.ONCE] for widths in self.widths])
        self.watch = np.where(inexact, visits, _Watch.ALWAYS)

    def observe(self, event_times: Array, rng: np.random.Generator) -> Times:
        """`event_times` is (2, rows), and lies beyond each row's entry."""
        ends = np.broadcast_to([source.draw(rng) for source in self.ends], event_times.shape).copy()
        lower, upper = np.empty((2, *event_times.shape))
        for margin in MARGINS:
            time, end, events = event_times[margin], ends[margin], self.times.events[margin]
            watch = np.where(events, self.watch[margin], rng.choice(self.watch[margin, events], len(time)))
            end = np.where(watch == _Watch.ONCE, self.last[margin], end)
            death = event_times[1 - margin] if self.terminal == 1 - margin else np.full(len(time), np.inf)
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
        return Times.of(lower, upper, self.times.entry)
