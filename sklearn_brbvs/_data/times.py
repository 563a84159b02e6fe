"""The event times as arrays of bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._common import Array


@dataclass(frozen=True, eq=False)
class Times:
    """Bounds on both event times, and entry times (0 for none): each (2, n)."""

    lower: Array
    upper: Array
    entry: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, entry: Array | None = None) -> "Times":
        if entry is None:
            return cls(lower, upper, np.zeros_like(lower))
        # Whoever entered at time e is known to have lasted until e.
        return cls(np.maximum(lower, entry), upper, entry)

    def __len__(self) -> int:
        return self.lower.shape[1]

    def take(self, rows: Array | slice) -> "Times":
        return Times(self.lower[:, rows], self.upper[:, rows], self.entry[:, rows])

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

    def has_events(self, subsamples: Sequence[Array]) -> Array:
        """For each set of rows, whether both margins have an event in it."""
        events = self.events
        return np.array([events[:, rows].any(axis=1).all() for rows in subsamples], dtype=bool)
