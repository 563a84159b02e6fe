"""Which rows of a cluster are most alike, as the features show it: repeated rows, twins and close relatives.

A score's variance grows with the pairs of rows that are alike both in the feature and in the outcomes. One correlation
for a whole cluster would spread a few such pairs over many others, and so miss them.

Relatives who share no allele among the features that are read are not linked, which matters only in a large study of
very rare markers alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._common import Array
from .._inference.sandwich import cluster_sums

# Copies, identical twins (1, less errors of genotyping) and first-degree relatives (0.5).
_LIKENESS = (1 - 1e-5, 0.75, 0.35)
SKETCH_WIDTH = 256  # which gives a likeness to within 0.06
_PAIRS_AT_ONCE = 4_000_000
CLEARLY = 2.5  # standard errors


@dataclass(frozen=True, eq=False)
class Relatives:
    """A tree of groups of rows, whose roots are the clusters. Only those that join several parts are kept."""

    levels: Sequence[Array]  # each row's group, from the closest to the clusters

    @classmethod
    def of(cls, clusters: Array, sketch: Array) -> "Relatives":
        """`sketch` is (rows, columns), with the same inner products as the features."""
        return cls([*_linked(clusters, sketch), clusters])

    @cached_property
    def by_twins(self) -> sparse.csr_array:
        """It adds up the rows that have nearly the same features."""
        return cluster_sums(self.levels[1])

    @cached_property
    def _steps(self) -> list[tuple[Array, Array, Array]]:
        """For each level: the rows' parts, their groups, and which groups have several parts."""
        steps = []
        for parts, groups in pairwise([np.arange(len(self.levels[0])), *self.levels]):
            of_parts = groups[np.unique(parts, return_index=True)[1]]
            steps.append((parts, groups, np.bincount(of_parts) > 1))
        return steps

    @cached_property
    def members(self) -> sparse.csr_array:
        """(groups, rows)."""
        blocks = [cluster_sums(groups)[np.flatnonzero(kept)] for _, groups, kept in self._steps]
        return sparse.csr_array(sparse.vstack(blocks), dtype=np.float32)

    @cached_property
    def by_cluster(self) -> sparse.csr_array:
        return cluster_sums(self.levels[-1]).astype(np.float32)

    def shares(self, residuals: Array, variances: Array) -> tuple[Array, Array]:
        """What each group adds to the covariance of two of its rows' residuals, and to their correlation.

        The correlation is pooled among groups of like size, or the many pairs of a large one would speak for all.
        But a size that follows the outcome, as a subject's number of start-stop rows does, is no fixed fact to go by.
        """
        found: list[Array] = []
        above = np.zeros((2, len(residuals)))
        for parts, groups, kept in reversed(self._steps):
            sizes, first = np.bincount(groups), np.unique(groups, return_index=True)[1]
            variance = (np.bincount(groups, np.sqrt(variances)) / sizes) ** 2
            seen, pairs = (_across(parts, groups, values) for values in (residuals, np.ones(len(groups))))
            kind = np.ceil(np.log2(sizes)).astype(np.intp)
            if follows_outcome(np.log(sizes), np.bincount(groups, residuals), sizes):
                kind[:] = 0
            pooled = np.bincount(kind, seen) / np.maximum(np.bincount(kind, pairs * variance), 1e-300)
            own = np.array(
                [pooled[kind] * variance, np.maximum(pooled[kind].clip(0, 0.999), above[1, first])]
            )
            found.insert(0, (own - above[:, first])[:, kept])
            above = np.where(kept[groups], own[:, groups], above)
        covariance, correlation = np.hstack(found)
        return covariance, correlation


def follows_outcome(values: Array, residuals: Array, weights: Array) -> bool:
    """Whether independent units' residuals clearly rise or fall with these values. They hold the units' weights."""
    terms = (values - np.average(values, weights=weights)) * residuals
    return bool(np.ptp(values) > 0 and terms.sum() ** 2 > CLEARLY**2 * (terms @ terms))


def _across(parts: Array, groups: Array, values: Array) -> Array:
    """Each group's sum of the products of two values from different parts."""
    return np.bincount(
        groups, values * (np.bincount(groups, values)[groups] - np.bincount(parts, values)[parts])
    )


def _linked(clusters: Array, sketch: Array) -> list[Array]:
    """For each likeness, the groups that chains of such pairs make within the clusters."""
    n_rows, sizes = len(clusters), np.bincount(clusters)
    halves = np.einsum("nk,nk->n", sketch, sketch) / 2
    order, levels = np.argsort(clusters, kind="stable"), [np.arange(n_rows) for _ in _LIKENESS]
    for size in np.unique(sizes[sizes > 1]):
        members = order[sizes[clusters[order]] == size].reshape(-1, size)
        n_clusters = max(_PAIRS_AT_ONCE // (size * max(size, sketch.shape[1])), 1)
        for rows in (members[start : start + n_clusters] for start in range(0, len(members), n_clusters)):
            values, step = sketch[rows], max(_PAIRS_AT_ONCE // size, 1)
            for start in range(0, size, step):
                some, others = rows[:, start : start + step, None], rows[:, None, start:]
                products = values[:, start : start + step] @ values[:, start:].swapaxes(1, 2)
                likeness = products / np.maximum(halves[some] + halves[others], 1e-30)
                cluster, a, b = np.nonzero(likeness > _LIKENESS[-1])
                ends, likeness = (
                    np.array([some[cluster, a, 0], others[cluster, 0, b]]),
                    likeness[cluster, a, b],
                )
                levels = [
                    _joined(codes, ends[:, likeness > least])
                    for codes, least in zip(levels, _LIKENESS, strict=True)
                ]
    return levels


def _joined(codes: Array, ends: Array) -> Array:
    links = sparse.coo_array((np.ones(ends.shape[1], dtype=bool), codes[ends]), (codes.max() + 1,) * 2)
    return connected_components(links.tocsr(), directed=False)[1][codes]
