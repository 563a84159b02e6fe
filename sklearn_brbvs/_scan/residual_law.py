"""The null distribution of a score, if features fall on rows without regard to the outcomes.

The score is the sum of a feature times a residual. The residuals are shuffled among rows of like variance, so nothing
is assumed of the link, the copula or the feature's own distribution. docs/method.md has the reasons.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from .._common import Array
from .._inference.sandwich import cluster_sums
from .adjusted import Adjusted, CovariateSpace, orthonormal
from .saddlepoint import Pools, Sums

NORMAL_BELOW = 2.0
_MOST_STRATA, _EVENTS_IN_A_STRATUM = 5, 15
_STRATIFIED_FROM = 2.5  # standard errors of a covariate's effect on the squared residuals
_CLASSES = 12  # on each side of 0
_NEGLIGIBLE = 0.01  # as a relative error in p
# If a marker's carriers alone have no more than this times its variance, the other rows are left out of its sum.
_CARRIERS_ALONE = 1.04


@dataclass(frozen=True, eq=False)
class ResidualLaw:
    covariates: CovariateSpace
    residuals: Array  # orthogonal to the covariates and the strata, and with any sampling weights
    strata: Array
    variances: Array  # each row's expected squared residual
    kinship: Array | None  # for each cluster, the correlation of two of its residuals

    @classmethod
    def of(cls, covariates: CovariateSpace, gradients: Array) -> "ResidualLaw":
        weights, counts = covariates.weights, covariates.counts

        def left_by(basis: Array) -> Array:
            return (gradients - (basis @ (weights * gradients)) @ basis) * weights / counts

        strata = _strata_of_like_variance(covariates, left_by(covariates.basis) ** 2)
        with_strata = np.vstack([covariates.basis, strata == np.unique(strata)[:, None]])
        residuals = left_by(orthonormal(with_strata, weights))
        pooled = (np.bincount(strata, counts * residuals**2) / np.bincount(strata, counts))[strata]
        basis = orthonormal(covariates.basis, counts)
        variances = np.maximum(pooled + (basis @ (counts * (residuals**2 - pooled))) @ basis, pooled / 10)
        kinship = None if covariates.clusters is None else _kinship(covariates.clusters, residuals, variances)
        return cls(covariates, residuals, strata, variances, kinship)

    @cached_property
    def pools(self) -> Pools:
        return Pools.of(self.residuals, self.strata, self.covariates.counts)

    @property
    def score_weights(self) -> Array:
        return self.covariates.counts * self.residuals

    @property
    def variance_weights(self) -> Array:
        """For the squares of what remains of a feature."""
        return self.covariates.counts * self.variances / self.covariates.kept

    def design_effect(self, totals: Array, squares: Array) -> Array:
        """From squares of what remains of each feature: (clusters, features) of its totals, and (features, rows)."""
        if self.kinship is None:
            return np.ones(len(squares))
        kinship = self.kinship.astype(np.float32)
        crossed = kinship @ totals - squares @ kinship[self.covariates.clusters]
        return np.maximum(1 + crossed / np.maximum(squares.sum(axis=1), 1e-30), 0.01)

    def log_p(self, features: Adjusted, which: Array, score: Array, variance: Array) -> Array:
        """For some of the features, whose scores are each at least NORMAL_BELOW standard errors from 0."""
        guarded = self._guarded(features.rest[which], variance)
        z = np.abs(score) / np.sqrt(guarded)
        log_p = np.log(2) + special.log_ndtr(-z)
        departure = self._departure(features.powers[:, which], z)
        if len(skewed := np.flatnonzero((departure > _NEGLIGIBLE) & (z > 1))):
            sums = self._sums(features, which[skewed])
            # A count of events must keep its steps, so the carriers' sum is not rescaled without need.
            as_it_is = ~sums.centred & (guarded == variance)[skewed]
            scale = np.where(as_it_is, 1, np.sqrt(sums.variance / guarded[skewed]))
            log_p[skewed] = sums.log_p(score[skewed] * scale)
        return log_p

    def _guarded(self, terms: Array, variance: Array) -> Array:
        """The sandwich instead, where it is larger beyond doubt. The feature then goes with a hidden covariate."""
        residuals, counts, _ = self._rows
        # The feature's own effect is no part of its variance.
        slopes = (terms @ (counts * residuals)) / np.maximum(np.square(terms) @ counts, 1e-30)
        terms *= residuals - slopes[:, None] * terms
        if self.kinship is not None:
            terms = (self.by_cluster @ terms.T).T
            counts = np.ones(terms.shape[1], dtype=np.float32)
        seen = (np.square(terms, out=terms) @ counts).astype(float)
        return np.where(seen - variance > 3 * np.sqrt(np.square(terms, out=terms) @ counts), seen, variance)

    @cached_property
    def _rows(self) -> Array:
        """Each row's residual, count, and variance in its pool, in single precision."""
        variances = self.pools.variances[self.strata]
        return np.array([self.residuals, self.covariates.counts, variances], np.float32)

    @cached_property
    def spread(self) -> float:
        return float(self.score_weights @ self.residuals)

    def _departure(self, powers: Array, z: Array) -> Array:
        """Edgeworth's estimate of the relative error of the normal p. Skewness cancels to first order."""
        if self.kinship is not None:
            return np.full(len(z), np.inf)
        skewness, kurtosis = self._shape
        second, third, fourth = powers
        of_skewness = skewness * third / second**1.5 * z**3 / 6
        return of_skewness**2 / 2 + kurtosis * fourth / second**2 * z**4 / 24

    @cached_property
    def _shape(self) -> tuple[float, float]:
        counts = self.covariates.counts
        second, third, fourth = (np.average(self.residuals**k, weights=counts) for k in (2, 3, 4))
        return third / second**1.5, max(abs(fourth / second**2 - 3), 1)

    @cached_property
    def by_cluster(self) -> sparse.csr_array:
        assert self.covariates.clusters is not None
        return cluster_sums(self.covariates.clusters).astype(np.float32)

    def _sums(self, features: Adjusted, which: Array) -> Sums:
        counts, left = self.covariates.counts, features.powers[0]
        about_usual = left + features.explained + counts.sum() * (features.mean - features.usual) ** 2
        alone = (about_usual * self.covariates.kept < _CARRIERS_ALONE * left)[which] & (self.kinship is None)
        values = np.empty((len(which), len(counts)), np.float32)
        values[~alone] = features.rest[which[~alone]]
        values[alone] = features.values[which[alone]] - features.usual[which[alone], None].astype(np.float32)
        parts = []
        if self.kinship is not None:
            # Relatives act as one with the chance `kinship`, and are otherwise independent.
            together, totals = self.kinship.clip(0, 0.999), (self.by_cluster @ values.T).T
            strata = np.rint(self.by_cluster @ self.strata / self.by_cluster.sum(axis=1)).astype(np.intp)
            parts = [self._classes(totals, strata, together, self.pools.variances[strata])]
            counts = 1 - together[self.covariates.clusters]
        parts.insert(0, self._classes(values, self.strata, counts, self._rows[2]))
        *classes, normal = zip(*parts, strict=True)
        order = np.argsort(np.concatenate(classes[0]), kind="stable")
        owner, stratum, weight, count = (np.concatenate(field)[order] for field in classes)
        return Sums(self.pools, owner, stratum, weight, count, np.sum(normal, axis=0), ~alone)

    def _classes(self, values: Array, strata: Array, counts: Array, variances: Array) -> tuple[Array, ...]:
        """The fields of `Sums`. A class keeps the sum of squares of its terms."""
        of_strata = self.pools.variances
        squares = values * values
        step = np.sqrt(np.maximum(squares.max(axis=1), 1e-30)) / _CLASSES
        total = squares @ (counts * variances).astype(np.float32)
        owner, row = np.divmod(np.flatnonzero(squares > (step**2 / 4)[:, None]), values.shape[1])
        large, shape = values[owner, row], (len(values), len(of_strata), 2 * _CLASSES + 1)
        levels = np.rint(large / step[owner]).astype(np.intp) + _CLASSES
        cells = (owner * shape[1] + strata[row]) * shape[2] + levels
        count = np.bincount(cells, counts[row], int(np.prod(shape)))
        power = np.bincount(cells, counts[row] * large**2, len(count))
        used = np.flatnonzero(count)
        owner, stratum, level = np.unravel_index(used, shape)
        weight = np.copysign(np.sqrt(power[used] / count[used]), level - _CLASSES)
        normal = total - np.bincount(owner, power[used] * of_strata[stratum], len(values))
        return owner, stratum, weight, count[used], np.where(normal > 1e-5 * total, normal, 0)


def _kinship(clusters: Array, residuals: Array, variances: Array) -> Array | None:
    """Pooled among clusters of like size, or the many pairs of one large cluster would speak for all families."""
    if (sizes := np.bincount(clusters)).max() < 2:
        return None
    kind = np.ceil(np.log2(sizes)).astype(np.intp)
    crossed, most = (
        np.bincount(kind, np.bincount(clusters, values) ** 2 - np.bincount(clusters, values**2))
        for values in (residuals, np.sqrt(variances))
    )
    return np.where(sizes > 1, (crossed / np.maximum(most, 1e-300)).clip(-1, 1)[kind], 0)


def _strata_of_like_variance(covariates: CovariateSpace, squares: Array) -> Array:
    """By the covariates that clearly bear on the squared residuals, chosen one by one. Others would only blur them."""
    counts = covariates.counts
    columns = np.vstack([covariates.columns[1:], covariates.weights / counts])
    columns = columns - np.average(columns, axis=1, weights=counts)[:, None]
    least, fitted = 1e-10 * (columns**2 @ counts) + 1e-20, np.zeros(len(squares))
    left = squares - np.average(squares, weights=counts)
    while (sizes := columns**2 @ counts).max() > 0:
        z = np.abs(columns @ (counts * left)) / np.sqrt(np.maximum(columns**2 @ (counts * left**2), 1e-300))
        if (z := z * (sizes > least)).max() < _STRATIFIED_FROM:
            break
        best = columns[z.argmax()] / np.sqrt(sizes[z.argmax()])
        part = best * (best @ (counts * left))
        fitted = fitted + part
        left = left - part
        columns = columns - np.outer(columns @ (counts * best), best)
    events = (counts @ squares) ** 2 / max(counts @ squares**2, 1e-300)
    n_strata = int(np.clip(events // _EVENTS_IN_A_STRATUM, 1, _MOST_STRATA))
    # Rounding keeps together the rows of one level.
    rounded = np.round(fitted / max(np.abs(fitted).max(), 1e-300), 8)
    if len(levels := np.unique(rounded)) > _MOST_STRATA:
        levels = np.unique(np.quantile(rounded, np.arange(1, n_strata + 1) / n_strata, method="lower"))
    return np.searchsorted(levels, rounded)
