"""Gap times: one margin starts at the other's event, so its follow-up is what that event has left.

The outcomes show it by either of two signs. The later margin is unobserved in most rows in which the earlier is
censored, beyond chance. Or many of its censorings come where the sum of the two times reaches a common limit. This is
read once, when y is built, so that folds and subsamples agree.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._checks import margin_index
from .._common import MARGINS, Array
from .._messages import Message, value_error
from .death import read_death
from .margins import Margins
from .outcomes import Outcomes, outcomes_of

_SUSPECTED, _SURE = 1e-3, 1e-6  # the chance of such a pattern between two times that run side by side
_FEWEST = 5  # rows that make a pattern
_UNSTARTED = (
    0.8  # of the rows without the earlier event, the share in which the later time must be unobserved
)
_EARLY = 0.25  # the greatest share of a margin's events that may come by a stand-in for 0


def with_gap_times(target: Array, gap_times: Any = None) -> Array:
    """The target, which now knows what all its rows show of gap times and of death, unless the user states it."""
    outcomes = outcomes_of(target)
    margins = outcomes.margins
    if gap_times is None:
        margins = read_gap_times(outcomes)
    elif gap_times is False or gap_times is np.False_:
        margins = replace(margins, gap=None, gap_settled=not margins.single)
    elif margins.single or margins.unordered:
        raise value_error("<gap_times> needs two margins, of which one always comes first.")
    else:
        margins = replace(margins, gap=margin_index(gap_times, "gap_times"), gap_settled=True)
        _refuse_contradiction(outcomes, margin_index(gap_times, "gap_times"))
    return read_death(replace(outcomes, margins=margins)).attached_to(target)


def _refuse_contradiction(outcomes: Outcomes, later: int) -> None:
    """A time cannot run before the event that starts it. A few such rows may be slips, and do little harm."""
    shown = read_gap_times(replace(outcomes, margins=Margins())).gap
    waiting = ~outcomes.events[1 - later]
    if shown != 1 - later:  # the earlier time may just be missing
        waiting &= outcomes.last[1 - later] > 0
    count = (waiting & ~_never_started(outcomes, later)).sum()
    if shown == later or count < _FEWEST or count <= (1 - _UNSTARTED) * waiting.sum():
        return
    advice = Message(
        "If both times count from the same origin, use <gap_times=False|--gap-times no>. Otherwise leave it missing in "
        "those rows."
    )
    if shown is not None:
        advice = Message(
            "The outcomes show the reverse order: use <gap_times={}>, the later margin.", shown + 1
        )
    raise value_error(
        "<gap_times={}> says that margin {} starts at the event in margin {}, but it is followed in {:,} of the {:,} "
        "rows without that event. {}",
        later + 1,
        later + 1,
        2 - later,
        count,
        waiting.sum(),
        advice,
    )


def read_gap_times(outcomes: Outcomes) -> Margins:
    """Unless it has been read before. A mere suspicion counts too, since a fit for gap times is right either way."""
    margins = outcomes.margins
    known = margins.gap_settled or (margins.gap, margins.death) != (None, None)
    if margins.single or margins.unordered or known:
        return margins
    unseen = [_never_started(outcomes, margin) for margin in MARGINS]
    for margin in MARGINS[::-1]:
        censored = ~outcomes.events[1 - margin] & ~unseen[1 - margin]
        share, chance = _overlap(censored, unseen[margin], ~unseen[1 - margin])
        at_limit = _ends_at_common_limit(outcomes, margin)
        if at_limit or (share >= _UNSTARTED and chance < _SUSPECTED):
            return replace(margins, gap=margin, gap_settled=at_limit or (share >= 0.98 and chance < _SURE))
    # Only where a margin is missing could a fold show, by chance, what all the rows do not.
    return replace(margins, gap_settled=bool((outcomes.last == 0).any()))


def _never_started(outcomes: Outcomes, margin: int) -> Array:
    """Unobserved, or censored at a stand-in for 0 that comes before every event, or is early and the usual value."""
    last, events = outcomes.last[margin], outcomes.events[margin]
    unseen = ~events & (last == last.min(initial=np.inf)) & (last < last[events].min(initial=np.inf))
    # Times that run side by side are censored together, so those rows show no stand-in.
    waiting = ~outcomes.events[1 - margin] & (outcomes.last[1 - margin] > last)
    values, counts = np.unique(last[waiting & ~events & (last > 0)], return_counts=True)
    if counts.max(initial=0) >= max(_FEWEST, (waiting & (last > 0)).sum() / 2):
        usual = values[counts.argmax()]
        if (last[events] <= usual).sum() <= _EARLY * events.sum():
            unseen |= ~events & (last == usual)
    return unseen


def _overlap(censored: Array, unseen: Array, among: Array) -> tuple[float, float]:
    """The share of `censored` rows that are `unseen`, and Fisher's chance of so many. Most others must be seen."""
    n, k, m, both = among.sum(), censored.sum(), (unseen & among).sum(), (censored & unseen).sum()
    if not k or 2 * (m - both) >= n - k:
        return 0.0, 1.0

    def log_choices(total: Any, taken: Any) -> Array:
        return -np.log(total + 1) - special.betaln(total - taken + 1, taken + 1)

    counts = np.arange(both, min(k, m) + 1)
    return both / k, np.exp(log_choices(k, counts) + log_choices(n - k, m - counts) - log_choices(n, m)).sum()


def _ends_at_common_limit(outcomes: Outcomes, margin: int) -> bool:
    """Whether rows with very different first times have this margin censored when the sum reaches its greatest."""
    first, total = outcomes.last[1 - margin], outcomes.last.sum(axis=0)
    censored = outcomes.events[1 - margin] & ~outcomes.events[margin] & (outcomes.last[margin] > 0)
    # Neither a stray row nor the rounding of the two times may hide the limit.
    if not (late := censored & (total >= 0.95 * np.quantile(total, 0.99))).any():
        return False
    limit = np.quantile(total[late], 0.5, method="lower")
    at_limit = censored & (np.abs(total - limit) <= 0.002 * limit)
    firsts = np.unique(first[at_limit])
    crowded = at_limit.sum() >= censored.sum() / 5
    return bool(crowded and len(firsts) >= _FEWEST and np.ptp(firsts) > 0.1 * limit)
