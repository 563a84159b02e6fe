"""Gaps that follow the outcome, so that dropping their rows would choose subjects by it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing
from .._data.target.margins import LAST_FOLLOW_UP
from .._messages import Message, Mistake, private
from ._table import RawTable
from ._target import suffixes

_BY_CHANCE = 1e-3
_CHOOSES = "Dropping these rows would choose subjects by their outcome."


def biased_gaps(
    table: RawTable, roles: Mapping[str, str], target: Mapping[str, Any], gaps: Mapping[str, Array]
) -> Iterator[Mistake]:
    """`gaps` has the rows in which each feature is missing."""
    for rows, time, status, codes in _margins(roles, target):
        known, timeless = rows & (codes != ""), np.isnan(target[time])
        kinds = np.unique(codes[known])
        if status is not None and len(kinds) == 1 and (blank := rows & ~known & ~timeless).sum() > 1:
            yield Mistake(
                "{!r} is either {} or missing, as in {}. {} Write a code for the events, and another for the "
                "censored times.",
                status,
                listing(kinds),
                table.where(blank),
                _CHOOSES,
            )
        for kind in kinds if len(kinds) > 1 else ():
            alike, others = known & (codes == kind), known & (codes != kind)
            outcome = f"{status!r} is {str(kind)!r}" if status else f"the time is {kind}"
            exactly = alike.sum() > 1 and timeless[alike].all() and not timeless[others].any()
            if status is not None and (exactly or _commoner(timeless, alike, others)):
                remedy = LAST_FOLLOW_UP + " An event needs its time."
                yield _finding(table, roles[time], timeless, alike, others, outcome, remedy)
            # A feature's gaps may go with its effect, and then with the outcome too. But they spare some rows.
            for name, gap in gaps.items():
                if gap[alike].all() and _commoner(gap, alike, others):
                    remedy = Message("List the column in `drop`, or fill it in.")
                    yield _finding(table, name, gap, alike, others, outcome, remedy)


def _finding(
    table: RawTable, name: str, gap: Array, alike: Array, others: Array, outcome: str, remedy: str
) -> Mistake:
    counts = (
        f"{name!r} is missing in {gap[alike].sum()} of the {alike.sum()} rows where {outcome}, and in "
        f"{gap[others].sum()} of the other {others.sum()}"
    )
    return Mistake("{}{}. {} {}", counts, private(": " + table.where(gap & alike)), _CHOOSES, remedy)


def _margins(
    roles: Mapping[str, str], target: Mapping[str, Any]
) -> Iterator[tuple[Array, str, str | None, Array]]:
    """Each margin's rows, the role of its time, the name of its status, and the codes, with "" for none."""
    for v in suffixes(target):
        if f"lower{v}" in target:
            time, status = f"lower{v}", None
            ended, seen = np.isfinite(target[f"upper{v}"]), target[time] > 0
            codes = np.select([ended, seen], ["an event's", "right-censored"], "")
        else:
            time = f"time{v}" if f"time{v}" in target else f"t{v}1"
            role = next(role for role in (f"event{v}", f"cens{v}", "cens") if role in target)
            cells = [pair[int(v) - 1 : int(v)] for pair in target[role]] if role == "cens" else target[role]
            status, codes = roles[role], np.char.upper(np.array(cells, dtype=str))
        margins = pd.factorize(target["margin"])[0] if "margin" in target else np.zeros(len(codes))
        for margin in np.unique(margins):
            yield margins == margin, time, status, codes


def _commoner(gap: Array, alike: Array, others: Array) -> bool:
    """By Fisher's exact test."""
    if not gap[alike].any():
        return False
    from scipy.stats import fisher_exact

    counts = [[gap[rows].sum(), (~gap[rows]).sum()] for rows in (alike, others)]
    return bool(fisher_exact(counts, alternative="greater").pvalue < _BY_CHANCE)
