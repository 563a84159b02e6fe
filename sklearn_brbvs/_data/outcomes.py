"""The outcomes: bounds on the event times, and what the margins are."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._common import Array
from .margins import Margins


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Bounds and entry times (0 for none), each (2, n). A single outcome leaves the second margin unobserved."""

    lower: Array
    upper: Array
    entry: Array
    margins: Margins = field(default_factory=Margins)
    competing: Array | None = (
        None  # (2, n): a death that is no margin ended the follow-up, at the lower bound
    )

    @classmethod
    def of(cls, lower: Array, upper: Array, entry: Array | None = None) -> Self:
        if entry is None:
            return cls(lower, upper, np.zeros_like(lower))
        # Whoever entered at time e is known to have lasted until e.
        return cls(np.maximum(lower, entry), upper, entry)

    def __len__(self) -> int:
        return self.lower.shape[1]

    def take(self, rows: Array | slice | None) -> Self:
        if rows is None:
            return self
        lower, upper, entry = self.lower[:, rows], self.upper[:, rows], self.entry[:, rows]
        competing = None if self.competing is None else self.competing[:, rows]
        return replace(self, lower=lower, upper=upper, entry=entry, competing=competing)

    def died_first(self, margin: int) -> Array:
        """The rows in which this margin is censored at the very time of a death, so that its event never happens."""
        if self.margins.cut_short(margin):
            death = 1 - margin
            return self.events[death] & ~self.events[margin] & (self.lower[margin] >= self.lower[death])
        if self.competing is None:
            return np.zeros(len(self), dtype=bool)
        # Whoever has one death for both may have been lost for one margin before it.
        lost = (self.margins.competing == "one") & (self.lower[margin] < self.last.max(axis=0))
        return self.competing[margin] & ~lost

    @property
    def events(self) -> Array:
        """(2, n): whether the event is known to have happened."""
        return np.isfinite(self.upper)

    @property
    def paired(self) -> bool:
        """Whether some row observes both margins, without which nothing shows how they depend on each other."""
        return bool((self.events | (self.lower > self.entry)).all(axis=0).any())

    @property
    def last(self) -> Array:
        """(2, n): the greatest finite bound, until which the row was seen."""
        return np.where(self.events, self.upper, self.lower)

    @property
    def margins_alone(self) -> tuple[int, ...]:
        """Those that can be fitted without the copula. Entry that needs the other to be event-free leaves none."""
        alone = tuple(margin for margin in self.margins if not self.margins.censored_by_other(margin))
        return () if any(self.entry[1 - margin].any() for margin in alone) else alone

    def has_events(self, subsamples: Sequence[Array]) -> Array:
        """For each set of rows, whether every margin has an event in it."""
        events = self.events[: self.margins.count]
        return np.array([events[:, rows].any(axis=1).all() for rows in subsamples], dtype=bool)


def outcomes_of(target: Array) -> Outcomes:
    """From a checked target, with what it knows of its margins."""
    names, margins = target.dtype.names or (), Margins.of(target)

    def stacked(bound: str, absent: float) -> Array:
        filler = np.full(len(target), absent)
        return np.array([target[name] if name in names else filler for name in (f"{bound}1", f"{bound}2")])

    outcomes = Outcomes.of(stacked("lower", 0.0), stacked("upper", np.inf), stacked("entry", 0.0))
    if "competing1" not in names:
        return replace(outcomes, margins=replace(margins, competing=None))
    competing = stacked("competing", 0.0) > 0
    # One death ends the other margin's follow-up at the same time. With a death each, the other mostly outlives it.
    ahead = outcomes.last[::-1] - outcomes.lower
    together = (ahead == 0) & (competing | outcomes.events)[::-1]
    outlived = (ahead >= 0) & ~together & (margins.count == 2)
    kind = margins.competing or (
        "own" if outlived[competing].sum() > together[competing].sum() / 2 else "one"
    )
    return replace(outcomes, margins=replace(margins, competing=kind), competing=competing)
