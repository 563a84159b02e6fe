"""Clusters of any size as weighted pairs, and the start-stop rows that only look like clusters."""

from collections.abc import Hashable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._common import Array, listing
from ..._messages import Mistake, private
from .columns import Column, as_codes
from .normal_form import Margin

# Beyond so many partners for each member, more pairs add cost and hardly any information.
MOST_PARTNERS = 20


class Pairs(NamedTuple):
    rows: Array  # (pairs, 2): positions in the long table, with -1 as the partner of a cluster's only member
    weights: Array  # so that each member counts once in all
    clusters: Array  # codes from 0


def pairs_within(ids: Column) -> Pairs:
    ids.refuse(as_codes(ids) == "", "is missing", "Every row must say which cluster it belongs to.")
    codes = pd.factorize(ids.values)[0]
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    rows = [np.append(cluster, -1)[_pairs_among(len(cluster))] for cluster in members]
    partners = np.clip(np.bincount(codes) - 1, 1, MOST_PARTNERS)
    clusters = np.repeat(np.arange(len(members)), list(map(len, rows)))
    return Pairs(np.vstack(rows), 1 / partners[clusters], clusters)


def with_events_in_both(rows: Array, events: Array) -> Array:
    """A file that is sorted by time can leave a margin without events. The order within a pair means nothing."""
    seen = events[rows] & (rows >= 0)
    if not seen.any(axis=0).all():
        turned, rows = np.flatnonzero(seen.any(axis=1))[1::2], rows.copy()
        rows[turned] = rows[turned, ::-1]
    return rows


@cache
def _pairs_among(size: int) -> Array:
    if size == 1:
        return np.array([[0, -1]])
    if size <= MOST_PARTNERS + 1:
        return np.column_stack(np.triu_indices(size, 1))
    # Neighbours on a shuffled ring, so that everyone has as many partners, whatever the order of the rows.
    ring = np.random.default_rng(size).permutation(size)
    return np.vstack(
        [np.column_stack([ring, np.roll(ring, step)]) for step in range(1, MOST_PARTNERS // 2 + 1)]
    )


# Of the late starts that chance leaves unexplained, this share must continue another row. The rest allows for gaps.
_NEARLY_ALL = 0.8
_BY_CHANCE = 1e-4


def episodes(
    columns: Mapping[str, Column], times: Margin, others: Mapping[Hashable, Any]
) -> Iterator[Mistake]:
    """The starts may have been given as entry times or as lower bounds, or be among the `others`."""
    ids, ended = columns["id"], np.isfinite(times.upper)
    clusters, stop = pd.factorize(ids.values)[0], np.where(ended, times.upper, times.lower)
    starts = {name: np.asarray(v, dtype=float) for name, v in others.items() if _may_be_start(v, stop)}
    if times.entry is not None:
        starts = {columns["entry"].name: times.entry} | starts
    # True intervals meet at visits too, but some of them are open, or are the same for two members.
    if "lower" in columns and ended.all() and not pd.DataFrame([clusters, times.lower]).T.duplicated().any():
        starts[columns["lower"].name] = times.lower
    for name, start in starts.items():
        for step in _steps(stop):
            continuing, chance = _continuing(clusters, start, stop + step, ended)
            if chance * len(starts) < _BY_CHANCE:
                yield Mistake(
                    "These are start-stop rows, not clusters: in {}, {!r} is where another row of the same {!r}{} "
                    "stops. Such rows are episodes of one outcome, and pairing them as if they were different "
                    "members gives wrong effects and tests. Give each member one row, or fit the episodes as a single "
                    "outcome: <give BivariateSurv.from_events the stops as `time1` and the starts as `entry1`, and "
                    "give the fit the subjects as `cluster`|give the stops as --time, the starts as --entry and the "
                    "subjects as --cluster>.",
                    ids.where(continuing),
                    name,
                    ids.name,
                    private(f" ({listing(pd.unique(np.asarray(ids.values)[continuing]), 3)})"),
                )
                return


def look_like_episodes(subjects: Any, y: Array) -> bool:
    """Whether a single outcome's rows continue one another: in every subject, or more than chance explains."""
    if "entry1" not in (y.dtype.names or ()):
        return False
    clusters, ended = pd.factorize(np.asarray(subjects), use_na_sentinel=False)[0], np.isfinite(y["upper1"])
    start, stop = y["entry1"], np.where(ended, y["upper1"], y["lower1"])
    order = np.lexsort((start, clusters))
    pauses = (start[order][1:] - stop[order][:-1])[np.diff(clusters[order]) == 0]
    if not len(pauses):
        return False
    return pauses.min() == 0 or any(
        _continuing(clusters, start, stop + step, ended)[1] < _BY_CHANCE for step in _steps(stop)
    )


def _steps(stop: Array) -> tuple[int, ...]:
    """Where days are numbered, a row may start on the day after the last one's stop."""
    return (0, 1) if (stop % 1 == 0).all() else (0,)


def _may_be_start(values: Any, stop: Array) -> bool:
    if values.dtype.kind not in "fiu" or pd.isna(values).any():
        return False
    start = np.asarray(values, dtype=float)
    return bool(((start >= 0) & (start <= stop)).all())


def _continuing(clusters: Array, start: Array, stop: Array, ended: Array) -> tuple[Array, float]:
    """The rows that start where one of their cluster stops, and the chance of so many; 1 unless nearly all do."""
    # Single precision, so that round-off does not part a stop from its start.
    start, stop = start.astype(np.float32), stop.astype(np.float32)
    first = np.full(clusters.max() + 1, np.inf)
    np.minimum.at(first, clusters, start)
    late, lasting = start > first[clusters], start < stop
    # Members who are followed side by side share their visits, at which one may fail and another enter.
    alone = np.bincount(clusters, ~late)[clusters] == 1
    starts, stops = late & lasting, lasting & (alone | ~ended)
    continuing = np.zeros(len(start), dtype=bool)
    if not np.isin(start[starts], stop[stops]).any():
        return continuing, 1.0
    places = np.unique(np.append(clusters + 1j * start, clusters + 1j * stop), return_inverse=True)[1]
    of_start, of_stop = places[: len(start)][starts], places[len(start) :][stops]
    n_starts, n_stops = (np.bincount(at, minlength=len(places)) for at in (of_start, of_stop))
    continuing[starts] = n_stops[of_start] > 0
    # Each stop is continued by one row at most.
    found = np.minimum(n_starts, n_stops).sum()
    in_order = np.sort(stop[stops])
    equal = np.searchsorted(in_order, start[starts], "right") - np.searchsorted(in_order, start[starts])
    expected = np.mean(1 - (1 - equal / len(stop)) ** (np.bincount(clusters)[clusters[starts]] - 1))
    if found / starts.sum() < expected + _NEARLY_ALL * (1 - expected):
        return continuing, 1.0
    return continuing, float(special.bdtrc(found - 1, starts.sum(), expected))
