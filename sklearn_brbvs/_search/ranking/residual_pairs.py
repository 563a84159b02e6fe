"""A test of several columns against residuals that holds for many levels, rare levels and skewed residuals.

A row contributes its orthonormal columns times its residual. The statistic adds up the products of two different rows'
contributions, so under chance its mean is 0 whatever the residuals' law, and a level of one row counts for nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..._inference.chisquare import chi2_with_tail, log_tail
from ..._inference.sandwich import cluster_sums
from ..._model.batch import NullFits

_CLEAR = 19.51  # the chi-square value of p = 0.00001
_TINY = 1e-100


class _Pairs(NamedTuple):
    """Of one fit, in units of the sum of squares that the contributions have on average when the rows are permuted."""

    statistic: Array  # (features,)
    contributions: (
        Array  # (features, width, rows or clusters), before they are divided by the root of `scale`
    )
    fourth_powers: Array  # (features,): of their lengths, summed
    scale: Array


class PairTest:
    """`z` is (versions, features, width, rows), times the root of the rows' `counts`, and rid of `n_terms` terms.

    Residuals are (versions, fits, rows). Evidence is a (fits, features) chi-square value on one degree of freedom.
    """

    def __init__(self, fits: NullFits, z: Array, counts: Array, n_terms: int) -> None:
        self.fits, self.z, self.counts = fits, z, counts
        # The terms take a little from the residuals' squares, and nothing from their sum.
        self._regained = counts.sum() / max(counts.sum() - n_terms, 1)
        leverage = np.einsum("sfwn,sfwn->fn", z, z) / counts
        rank, second, third = (leverage**power @ counts for power in (1, 2, 3))
        self._present, self._rank = rank > 0.5, rank.round().clip(1)
        self._overlaps = np.einsum("sfwn,tfwn->stf", z, z) * len(z) / self._rank
        # Under permutation: the variance, and the degrees of freedom of the chi-square that is as skewed.
        in_pairs, in_triples = (rank - second).clip(1e-9), (rank - 3 * second + 2 * third).clip(1e-9)
        self._variance = 2 * in_pairs / self._rank**2
        self._df = (in_pairs**3 / in_triples**2).clip(1, self._rank)

    def of_one_column(self, sums: Array) -> Array:
        """From (versions, versions, fits) sums over rows, those for a column of unit variance that is split like z."""
        return np.abs(np.einsum("stm,stf->mf", sums, self._overlaps)).clip(_TINY)

    def variance(self, residuals: Array) -> Array:
        """Of such a column's sum of products with the residuals."""
        return self.of_one_column(np.einsum("smn,tmn->stm", residuals * self.counts, residuals))

    def clear_evidence(self, residuals: Array) -> Array:
        """By the law of permuting the rows. Its tail is only approximate, so evidence that is not clear counts as 0."""
        return self._if_clear(np.array([pairs.statistic for pairs in self._pairs(residuals)]), 0)

    def evidence(self, residuals: Array) -> Array:
        """Unless it is clear, by the wider of that law and the law of flipping the contributions' signs.

        Flipping allows for residuals of unequal spread, but never gives much more evidence than a level has rows.
        """
        found = []
        for statistic, contributions, fourth_powers, scale in self._pairs(residuals):
            products = contributions @ contributions.swapaxes(1, 2) / scale[:, None, None]
            squares, cubes = (products**2).sum(axis=(1, 2)), (products @ products * products).sum(axis=(1, 2))
            found.append((statistic, 2 * (squares - fourth_powers), squares**3 / (cubes**2).clip(_TINY)))
        statistic, variance, df = np.swapaxes(found, 0, 1)
        wider = np.maximum(variance, self._variance), df.clip(1, self._df)
        return self._if_clear(statistic, self._evidence(statistic, *wider))

    def _if_clear(self, statistic: Array, otherwise: Array | float) -> Array:
        evidence = self._evidence(statistic, self._variance, self._df)
        return np.where(evidence > _CLEAR, evidence, otherwise)

    def _evidence(self, statistic: Array, variance: Array, df: Array) -> Array:
        chi2 = chi2_with_tail(log_tail(df + statistic * np.sqrt(2 * df / variance), df))
        return np.where(self._present, chi2, -np.inf)

    def _pairs(self, residuals: Array) -> Iterator[_Pairs]:
        scales = self.variance(residuals) * self._rank / (len(self.z) * self.counts.sum())
        clusters = self.fits.likelihood.clusters
        for fit, (mask, scale) in enumerate(zip(self.fits.mask, scales, strict=True)):
            rows = np.flatnonzero(mask)
            a = np.einsum("sfwn,sn->fwn", self.z.take(rows, axis=3), residuals[:, fit, rows])
            counts, lengths = self.counts[rows], np.einsum("fwn,fwn->fn", a, a)
            whole, own = ((a @ np.sqrt(counts)) ** 2).sum(axis=1), lengths.sum(axis=1)
            if clusters is not None and 1 < len(np.unique(clusters[rows])) < len(rows):
                a = _by_cluster(a, clusters[rows])
                counts, lengths = np.ones(a.shape[2]), np.einsum("fwn,fwn->fn", a, a)
                inflation = (lengths.sum(axis=1) / own.clip(_TINY)).clip(1)
                own, scale = own * inflation, scale * inflation
            yield _Pairs(
                (whole - own * self._regained) / scale, a, lengths**2 @ (1 / counts) / scale**2, scale
            )


def _by_cluster(a: Array, clusters: Array) -> Array:
    """The clusters' contributions, around their shares of the sum, so that a real effect does not pass for spread."""
    _, codes, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    shares = sizes / len(codes)
    sums = (cluster_sums(codes) @ a.reshape(-1, len(codes)).T).T.reshape(*a.shape[:2], -1)
    return (sums - sums.sum(axis=2, keepdims=True) * shares) / np.sqrt(1 - shares @ shares)
