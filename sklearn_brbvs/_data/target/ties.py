"""Times that are meant to be equal, and differ only by round-off."""

import numpy as np

from ..._common import Array

# Relative gaps: what subtracting two ages can leave in double precision, and in single.
_DOUBLE, _SINGLE = 1e-10, 1e-4
# Chance leaves three gaps this much narrower than all the others about once in a million data sets.
_APART = 100
_OF_RANGE = 2e-5  # one day in 130 years


def without_round_off(y: Array) -> Array:
    """The target, with each cluster of all but equal times set to its commonest. It may be `y` itself."""
    fields = y.dtype.names or ()
    values = np.concatenate([y[name] for name in fields])
    distinct, counts = np.unique(values[np.isfinite(values) & (values > 0)], return_counts=True)
    gaps = np.diff(distinct) / distinct[1:]
    if not (widest := _widest_round_off(np.sort(gaps))):
        return y
    cluster = np.concatenate([[0], np.cumsum(gaps > widest)])
    # Ages in whole days are relatively close too, and a chain of narrow gaps is no narrow cluster.
    width = np.bincount(cluster[1:], np.diff(distinct) * (gaps <= widest)).max()
    if widest > _DOUBLE and (width > _OF_RANGE * np.ptp(distinct) or (distinct % 1 == 0).all()):
        return y
    order = np.lexsort((-counts, cluster))
    commonest = distinct[order[np.searchsorted(cluster[order], cluster)]]
    merged = y.copy()
    for name in fields:
        timed = np.isfinite(y[name]) & (y[name] > 0)
        merged[name][timed] = commonest[np.searchsorted(distinct, y[name][timed])]
    # A narrow interval stays an interval, and an entry stays before its event.
    for name in fields:
        end = f"upper{name[-1]}"
        closed = (y[name] < y[end]) & (merged[name] == merged[end])
        for bound in (field for field in fields if field[-1] == name[-1]):
            merged[bound][closed] = y[bound][closed]
    return merged


def _widest_round_off(gaps: Array) -> float:
    """Of sorted relative gaps, the widest that stands far below all wider ones, or 0."""
    count = np.arange(1, len(gaps) + 1)
    beyond_chance = (count >= 3) | ((gaps < _DOUBLE) & (100 * count >= len(gaps)))
    apart = np.append(gaps[1:], _APART * _DOUBLE)[: len(gaps)] >= _APART * gaps
    return float(gaps[(gaps <= _SINGLE) & apart & beyond_chance].max(initial=0))
