"""Clusters of any size as weighted pairs, for a pairwise likelihood."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common import Array
from .columns import Column, as_codes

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
