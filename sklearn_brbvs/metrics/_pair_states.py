"""Whether either member of a pair has had the event by its time, where death competes with both.

A member who died is known never to have it, but the other may still be lost afterwards. A pair with one member at risk
is lost less often than one with two, unless censoring is common to both. So each of these states has its own
Kaplan-Meier estimate of censoring, and a pair's weight follows it through them.
"""

import numpy as np

from .._common import Array
from ._outcomes import Scored
from ._states import States, StatesOverTime

_MOST_STRANDED = 0.1  # the share of pairs who may be lost while nobody in their state can stand in


def states_of_pairs(margins: tuple[Scored, Scored], times: Array) -> States | None:
    """None if the follow-up ends too soon. Times are exact, and at a tie an event or a death comes before the loss."""
    if any(StatesOverTime(scored).at(time) is None for scored, time in zip(margins, times, strict=True)):
        return None
    outcomes, weights = margins[0].outcomes, margins[0].weights
    had = outcomes.upper <= times[:, None]
    lost = ~had & ~np.array([scored.died_first for scored in margins]) & (outcomes.lower < times[:, None])
    # Times become even steps, and a loss is the odd one just after.
    ranks = np.unique(np.minimum(outcomes.lower, times[:, None]), return_inverse=True)[1].reshape(2, -1)
    ends = 2 * ranks + 2 + lost
    first, stop = ends.min(axis=0), np.where(had | lost, ends, ends.max(axis=0)).min(axis=0)
    pair_lost, size = stop % 2 == 1, ends.max() + 1
    spells = [(np.zeros_like(first), first), *((first, np.where(end > first, stop, first)) for end in ends)]
    raised, stranded = weights.copy(), np.zeros(len(weights), dtype=bool)
    for start, end in spells:
        leaves = pair_lost & (end == stop) & (end > start)
        changes = np.bincount(start, weights, size) - np.bincount(end, weights, size)
        at_risk = np.append(0, np.cumsum(changes)[:-1])
        staying = at_risk - np.bincount(end, weights * leaves, size)
        emptied = staying <= 1e-12 * weights.sum()
        logs = np.cumsum(np.log(np.divide(at_risk, staying, out=np.ones(size), where=~emptied)))
        raised *= np.exp(logs[end] - logs[start])
        stranded |= leaves & emptied[end]
    if raised[stranded].sum() > _MOST_STRANDED * weights.sum():
        return None
    failed = (had & (ends == stop)).any(axis=0)
    return States(raised * failed, raised * ~(failed | pair_lost))
