"""The target's normal form, and what is read from it.

There is no NaN. An exact time has lower == upper, a left-censored one lower == 0, a right-censored one
upper == inf, and an unobserved margin is (0, inf). `entry1` and `entry2` come together or not at all. A single
outcome has only the fields of margin 1. `competing1` and `competing2` come last, also together or not at all. They
are 1 where death ended a follow-up of some length before its event, and else 0. With them, every event time is exact.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common import Array
from ..margins import Margins

KIND_NAMES = {"U": "exact", "R": "right", "L": "left", "I": "interval", "N": "unobserved"}
KINDS = tuple(KIND_NAMES)
FIELDS = ("lower1", "upper1", "lower2", "upper2")
DEATH_FIELDS = ("competing1", "competing2")


class Margin(NamedTuple):
    """One margin's checked bounds."""

    lower: Array
    upper: Array
    entry: Array | None = None
    died: Array | None = None  # 1, 0 or NaN, as the user gave it: perhaps 1 for a death after the event too

    @property
    def censored(self) -> Array:
        """Where it was followed for some time, and had no event."""
        return np.isinf(self.upper) & (self.lower > (0 if self.entry is None else self.entry))


def assemble(*margins: Margin) -> Array:
    """The structured array of one margin or two."""
    if len(margins[0].lower) == 0:
        raise ValueError("The target has no rows.")
    fields = dict(zip(FIELDS, (bound for margin in margins for bound in margin[:2]), strict=False))
    if any(margin.entry is not None for margin in margins):
        for number, margin in enumerate(margins, 1):
            fields[f"entry{number}"] = np.zeros(len(margin.lower)) if margin.entry is None else margin.entry
    for name, margin in zip(DEATH_FIELDS, margins, strict=False):
        if margin.died is not None:
            fields[name] = (margin.died == 1) & margin.censored
    y = np.empty(len(margins[0].lower), dtype=[(name, float) for name in fields])
    for name, values in fields.items():
        y[name] = values
    return y


def kinds_of(lower: Array, upper: Array) -> Array:
    """For each row: U (exact), R (right-censored), L (left-censored), I (interval) or N (unobserved)."""
    no_lower, no_upper = lower == 0, np.isinf(upper)
    return np.select([lower == upper, no_lower & no_upper, no_upper, no_lower], ["U", "N", "R", "L"], "I")


def censoring_table(y: Array) -> pd.DataFrame:
    """Counts of subjects by the kinds that occur: margin 1 in the rows, margin 2 or "count" in the columns."""
    kinds = [
        pd.Categorical(kinds_of(y[f"lower{v + 1}"], y[f"upper{v + 1}"]), KINDS).remove_unused_categories()
        for v in Margins.of(y)
    ]
    across = kinds[1] if len(kinds) > 1 else np.full(len(y), "count")
    counts = pd.crosstab(kinds[0], across, rownames=["margin1"], colnames=["margin2"])
    return counts.set_axis(counts.index.astype(str)).set_axis(counts.columns.astype(str), axis=1)


# Relative gaps: what subtracting two ages can leave in double precision, and in single.
_DOUBLE, _SINGLE = 1e-10, 1e-4
# Chance leaves three gaps this much narrower than all the others about once in a million data sets.
_APART = 100
_OF_RANGE = 2e-5  # one day in 130 years


def without_round_off(y: Array) -> Array:
    """The target, with each cluster of all but equal times set to its commonest. It may be `y` itself."""
    fields = [name for name in y.dtype.names or () if name not in DEATH_FIELDS]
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
    for v in "12":
        if {f"competing{v}", f"entry{v}"} <= {*(y.dtype.names or ())}:
            merged[f"competing{v}"] *= merged[f"lower{v}"] > merged[f"entry{v}"]
    return merged


def _widest_round_off(gaps: Array) -> float:
    """Of sorted relative gaps, the widest that stands far below all wider ones, or 0."""
    count = np.arange(1, len(gaps) + 1)
    beyond_chance = (count >= 3) | ((gaps < _DOUBLE) & (100 * count >= len(gaps)))
    apart = np.append(gaps[1:], _APART * _DOUBLE)[: len(gaps)] >= _APART * gaps
    return float(gaps[(gaps <= _SINGLE) & apart & beyond_chance].max(initial=0))
