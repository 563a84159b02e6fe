"""Who has had the later of two gap times' event, with the weights of Lin, Sun and Ying (1999).

That time is censored at what the earlier one leaves of the follow-up, so its own censoring depends on it. The whole
follow-up does not. A row's state at t is known if that lasts until T1 + min(T2, t), and is weighted by the chance of
this. Whoever would need more follow-up than anybody had is stood in for by nobody, and then there is no estimate.
"""

from typing import NamedTuple, Self

import numpy as np

from .._common import Array
from .._messages import value_error
from ._outcomes import USE_LIKELIHOOD, Scored, refuse_rows

_LAST_FEW = 3  # what fewer subjects than this stand in for is as good as unseen
_ALWAYS_TOLERATED = 0.01  # as a share of the subjects


class GapStates(NamedTuple):
    """For each row: how much of the whole follow-up was used, whether that settled its state, and which it is."""

    ends: Array
    known: Array
    failed: Array

    @classmethod
    def at(cls, later: Scored, time: float, first_after: float = -np.inf) -> Self:
        """A row whose earlier event comes by `first_after` has failed too."""
        earlier = later.other
        refuse_rows(
            later.inexact | earlier.inexact,
            f"y is left- or interval-censored in {{rows}}, and {later.name} starts at the other's event. How much "
            f"follow-up that left it is then unknown, so it cannot be scored. {_advice(later)}",
        )
        first, second = earlier.bounds[0], later.bounds[0]
        early, started = earlier.events & (first <= first_after), earlier.events & (first > first_after)
        failed = early | (started & later.events & (second <= time))
        ends = first + started * np.minimum(second, time)
        # Sums of rounded times must tie where they should.
        unit = ends.max() or 1.0
        return cls((ends / unit).round(12), failed | (started & (second >= time)), failed)

    def take(self, rows: Array) -> "GapStates":
        return GapStates(*(values[rows] for values in self))

    def weighted(self, weights: Array) -> Array:
        """Those who are lost pass their weight on to all who are followed further. At a tie they are lost last."""
        ranks = np.unique(self.ends, return_inverse=True)[1]
        lost = np.bincount(ranks, weights * ~self.known)
        beyond = np.append(np.cumsum(np.bincount(ranks, weights)[:0:-1])[::-1], 0)
        factors = 1 + np.divide(lost, beyond, out=np.zeros(len(lost)), where=beyond > 0)
        return weights * self.known * np.append(1, np.cumprod(factors[:-1]))[ranks]

    def risk(self, weights: Array) -> float:
        return float(np.average(self.failed, weights=self.weighted(weights)))

    def out_of_reach(self, counts: Array) -> float:
        """The share of subjects whose state the follow-up is too short to show, or 0 if sampling errors exceed it."""
        seen = np.flatnonzero(self.known & (counts > 0))
        if not len(seen):
            return 1.0
        seen = seen[np.argsort(-self.ends[seen])]
        cut = self.ends[seen].take(np.searchsorted(np.cumsum(counts[seen]), _LAST_FEW), mode="clip")
        total = counts.sum()
        share = 1 - np.where(self.ends > cut, counts * self.known, self.weighted(counts)).sum() / total
        return float(share) if share > max(1 / np.sqrt(total), _ALWAYS_TOLERATED) else 0.0


def is_later_gap(scored: Scored) -> bool:
    return scored.outcomes.margins.gap == scored.margin


def gap_states(later: Scored, time: float, first_after: float = -np.inf) -> GapStates:
    """Refused unless the follow-up identifies them."""
    states = GapStates.at(later, time, first_after)
    if share := states.out_of_reach(later.counts):
        raise value_error(
            "{} starts at the other's event. For about {:.0%} of these subjects, that event comes too late for the "
            "follow-up to show {}. If the two times depend on each other, the rest cannot stand in for them, so it "
            "cannot be scored. {}",
            later.name.capitalize(),
            share,
            "when the next one comes" if np.isinf(time) else "their state at the time that is scored",
            _advice(later),
        )
    return states


def can_be_scored(later: Scored, times: Array) -> bool:
    if (later.inexact | later.other.inexact).any():
        return False
    return not any(GapStates.at(later, time).out_of_reach(later.counts) for time in times)


def _advice(later: Scored) -> str:
    return f"{USE_LIKELIHOOD}, or score only the earlier time, with margin={later.other.margin + 1}."
