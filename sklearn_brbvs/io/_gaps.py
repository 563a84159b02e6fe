"""The rule for missing values, and the gaps that follow the outcome."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._data.audit import enforce
from .._data.target.margins import LAST_FOLLOW_UP
from .._messages import Message, Mistake, private, value_error
from ..exceptions import DataWarning
from ._options import ReadOptions
from ._tables.table import RawTable
from ._target import is_status, suffixes


def rows_to_keep(
    table: RawTable,
    roles: Mapping[str, str],
    target: Mapping[str, Any],
    features: Mapping[str, Any],
    options: ReadOptions,
) -> Array:
    """Apply the rule for missing values. A subject goes or stays as a whole."""
    missing, gaps = options.missing, {}
    if missing != "drop" and "origin" in target:
        remedy = Message("Fill it in, or set `missing` to 'drop' to drop the subjects.")
        table.refuse(str(options.clock.origin), np.isnan(target["origin"]), "is missing", remedy)
    for name, values in features.items():
        if values.dtype.kind == "i":
            continue
        if values.dtype.kind == "f":
            if np.isfinite(values).all():
                continue
            table.refuse(name, np.isinf(values), "is infinite", Message("Correct it, or list it in `drop`."))
        if (absent := np.asarray(pd.isna(values))).any():
            gaps[name] = absent
    if empty := [name for name, absent in gaps.items() if absent.all()]:
        raise value_error("There are no values in {}. List such columns in `drop`.", listing(empty))
    incomplete = np.zeros(len(table.lines), dtype=bool)
    for absent in gaps.values():
        incomplete |= absent
    if missing == "error" and gaps:
        raise ValueError(
            f"Values of {listing(gaps)} are missing in {table.where(incomplete)}. "
            + Message(
                "Fill them in, list the columns in `drop` or the others in `keep`, or set `missing` to 'drop' to "
                "drop the subjects."
            )
        )
    if missing != "drop":
        return np.ones_like(incomplete)
    half_given = _half_given(target)
    incomplete |= half_given
    if incomplete.any():
        enforce(islice(_biased_gaps(table, roles, target, gaps), 1), options.audit)
    subjects = pd.factorize(target["id"])[0] if "margin" in target else np.arange(len(incomplete))
    lost = np.unique(subjects[incomplete])
    keep = ~np.isin(subjects, lost)
    if not keep.any():
        raise value_error(
            "No subject is complete. List the columns with many gaps in `drop`: {}.", listing(gaps)
        )
    if len(lost):
        columns = [listing(gaps)] if gaps else []
        if half_given.any():
            columns.append("the target")
        # With entry times, a cluster's rows may be one subject's episodes.
        what = "rows" if options.cluster and "entry" in target and "margin" not in target else "subjects"
        warn(
            f"Dropped {len(lost)} of {subjects.max() + 1} {what} for missing values in "
            + Message("{}: {}.", ", ".join(columns), table.where(~keep)),
            DataWarning,
        )
    return keep


def _status_codes(target: Mapping[str, Any], suffix: str) -> tuple[str, Array]:
    """The role that holds a time's status, and its codes in upper case."""
    role = next(role for role in (f"event{suffix}", f"cens{suffix}", "cens") if role in target)
    cells = [pair[int(suffix) - 1 : int(suffix)] for pair in target[role]] if role == "cens" else target[role]
    return role, np.char.upper(np.array(cells, dtype=str))


def _half_given(target: Mapping[str, Any]) -> Array:
    """Rows with a time but no status, or the reverse. A missing bound is no gap: it means censoring."""
    absent = {
        role: values == "" if is_status(role) else np.asarray(pd.isna(values))
        for role, values in target.items()
    }
    half = np.zeros(len(next(iter(absent.values()))), dtype=bool) | absent.get("origin", False)
    for v in suffixes(target):
        if f"time{v}" in target:
            half |= absent[f"time{v}"] != absent[f"event{v}"]
            unobserved = absent[f"time{v}"]
        elif f"lower{v}" in target:
            unobserved = absent[f"lower{v}"] & absent[f"upper{v}"]
        else:
            codes = _status_codes(target, v)[1]
            unobserved = codes == ""
            no_end = absent.get(f"t{v}2", np.True_)
            half |= np.where(codes == "I", no_end, absent[f"t{v}1"] != unobserved)
        if (entry := absent.get(f"entry{v}", absent.get("entry"))) is not None:
            half |= entry & ~unobserved
    return half


_BY_CHANCE = 1e-3
_CHOOSES = "Dropping these rows would choose subjects by their outcome."


def _biased_gaps(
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
            role, codes = _status_codes(target, v)
            status = roles[role]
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
