"""The outcomes: bounds on the event times, and what the margins are."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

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
        return replace(self, lower=self.lower[:, rows], upper=self.upper[:, rows], entry=self.entry[:, rows])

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


def outcomes_of(target: Array, terminal: Any = None, margin_names: Any = None) -> Outcomes:
    """From a checked target, and what the user has said of its margins."""

    def stacked(bound: str, absent: float) -> Array:
        names, filler = target.dtype.names or (), np.full(len(target), absent)
        return np.array([target[name] if name in names else filler for name in (f"{bound}1", f"{bound}2")])

    outcomes = Outcomes.of(stacked("lower", 0.0), stacked("upper", np.inf), stacked("entry", 0.0))
    return replace(outcomes, margins=Margins.of(target).declared(terminal, margin_names))
