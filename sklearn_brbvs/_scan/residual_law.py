"""The null distribution of a score, if features fall on rows without regard to the outcomes.

The score is the sum of a feature times a residual. The residuals are shuffled among rows of like variance, so nothing
is assumed of the link, the copula or the feature's own distribution.

The variance may differ with the covariates, as between ancestries, or with sampling weights. Weights that follow the
outcome, as in a case-cohort study, make no strata and are shuffled with it instead.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._common import Array
from .adjusted import Adjusted, CovariateSpace, orthonormal
from .relatives import CLEARLY, follows_outcome
from .saddlepoint import Pools, Sums

NORMAL_BELOW = 2.0
_MOST_STRATA, _EVENTS_IN_A_STRATUM = 5, 15
_CLASSES = 12  # on each side of 0
_REFINED_BELOW = 5e-3
_NEARLY_TWO_VALUES = 1.25
_NEGLIGIBLE = 0.01  # as a relative error in p
# If a marker's carriers alone have no more than this times its variance, the other rows are left out of its sum.
_CARRIERS_ALONE = 1.04


@dataclass(frozen=True, eq=False)
class ResidualLaw:
    covariates: CovariateSpace
    residuals: Array  # orthogonal to the covariates and the strata, and with any sampling weights
    strata: Array
    variances: Array  # each row's expected squared residual

    @classmethod
    def of(cls, covariates: CovariateSpace, gradients: Array) -> "ResidualLaw":
        weights, counts = covariates.weights, covariates.counts

        def left_by(basis: Array) -> Array:
            return (gradients - (basis @ (weights * gradients)) @ basis) * weights / counts

        strata = _strata_of_like_variance(covariates, left_by(covariates.basis))
        with_strata = np.vstack([covariates.basis, strata == np.unique(strata)[:, None]])
        residuals = left_by(orthonormal(with_strata, weights))
        pooled = (np.bincount(strata, counts * residuals**2) / np.bincount(strata, counts))[strata]
        basis = orthonormal(covariates.basis, counts)
        variances = np.maximum(pooled + (basis @ (counts * (residuals**2 - pooled))) @ basis, pooled / 10)
        return cls(covariates, residuals, strata, variances)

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

    @cached_property
    def _kinship(self) -> tuple[Array, Array]:
        assert self.covariates.relatives is not None
        return self.covariates.relatives.shares(self.residuals, self.variances)

    @cached_property
    def covariance_weights(self) -> Array:
        """What relatives add to the variance, for the squares of each group's total of what remains of a feature."""
        return (self._kinship[0] / self.covariates.kept).astype(np.float32)

    def skewness(self, powers: Array) -> Array:
        """Of the features' scores, if the rows were independent."""
        return self._shape[0] * powers[1] / np.maximum(powers[0], 1e-30) ** 1.5

    def log_p(
        self, features: Adjusted, which: Array, score: Array, variance: Array, two_sided: bool = True
    ) -> Array:
        """For some of the features, whose scores are each at least NORMAL_BELOW standard errors from 0.

        A score is judged by its own side's tail, since the other's may be far heavier. The other side adds as much
        again, unless it can hardly reach NORMAL_BELOW.
        """
        powers = features.powers[:, which]
        guarded = variance * self._excess(features.rest[which], powers, score, variance)
        z = np.abs(score) / np.sqrt(guarded)
        skewed = (self._departure(powers, z) > _NEGLIGIBLE) & (z > 1)
        near = special.log_ndtr(-as_normal(z, np.sign(score) * self.skewness(powers)))
        far = np.zeros(len(z))
        if skewed.any():
            sums = self._sums(features, which[skewed])
            # A count of events must keep its steps, so the carriers' sum is not rescaled without need.
            as_it_is = ~sums.centred & (guarded == variance)[skewed]
            scale = np.where(as_it_is, 1, np.sqrt(sums.variance / guarded[skewed]))
            near[skewed] = sums.log_tail(score[skewed] * scale, self._refined_below(two_sided))
            if two_sided:
                limits = np.copysign(NORMAL_BELOW * np.sqrt(variance), -score)
                far[skewed] = sums.rough_log_tail(limits[skewed] * scale)
        return np.minimum(np.logaddexp(near, np.minimum(near, far)), 0) if two_sided else near

    def _refined_below(self, two_sided: bool) -> float:
        """As a chance on one side. That of a joint test's direction is about an eighth of its p."""
        skewness, kurtosis = self._shape
        # For residuals of just two values, these are equal. Their sum moves in steps, which matter at every level.
        if two_sided and kurtosis + 2 < _NEARLY_TWO_VALUES * skewness**2:
            return 0.1
        return _REFINED_BELOW / (2 if two_sided else 8)

    def _excess(self, terms: Array, powers: Array, score: Array, variance: Array) -> Array:
        """The sandwich over what it should be, where it is larger beyond doubt, as under a hidden covariate.

        A score far out brings a larger sandwich by itself, as more events do. Edgeworth's series says by how much.
        """
        z, skewness = score / np.sqrt(variance), self.skewness(powers)
        kurtosis = self._shape[1] * powers[2] / powers[0] ** 2
        alike = np.ones(len(z))
        if self.covariates.relatives is not None:  # so many rows act as one
            alike = np.maximum(variance / (np.square(terms) @ self.variance_weights), 1)
        grown = skewness * z * np.sqrt(alike) + (kurtosis - skewness**2) * z**2 * alike / 2
        expected = variance * (1 + np.maximum(grown, 0))
        residuals, counts, _ = self._rows
        # The feature's own effect is no part of its variance.
        slopes = (terms @ (counts * residuals)) / np.maximum(np.square(terms) @ counts, 1e-30)
        terms *= residuals - slopes[:, None] * terms
        if (relatives := self.covariates.relatives) is not None:
            terms = (relatives.by_cluster @ terms.T).T
            counts = np.ones(terms.shape[1], dtype=np.float32)
        seen = (np.square(terms, out=terms) @ counts).astype(float)
        return np.where(
            seen - expected > 3 * np.sqrt(np.square(terms, out=terms) @ counts), seen / expected, 1
        )

    @cached_property
    def _rows(self) -> Array:
        """Each row's residual, count, and variance in its pool, in single precision."""
        variances = self.pools.variances[self.strata]
        return np.array([self.residuals, self.covariates.counts, variances], np.float32)

    @cached_property
    def spread(self) -> float:
        return float(self.score_weights @ self.residuals)

    def _departure(self, powers: Array, z: Array) -> Array:
        """Edgeworth's estimate of the relative error that `as_normal` leaves in p."""
        if self.covariates.relatives is not None:
            return np.full(len(z), np.inf)
        of_skewness = self.skewness(powers) * z**3 / 6
        return of_skewness**2 / 2 + self._shape[1] * powers[2] / powers[0] ** 2 * z**4 / 24

    @cached_property
    def _shape(self) -> tuple[float, float]:
        counts, squares = self.covariates.counts, self.residuals**2
        second, third, fourth = (
            np.average(squares * other, weights=counts) for other in (1, self.residuals, squares)
        )
        return third / second**1.5, max(abs(fourth / second**2 - 3), 1)

    def _sums(self, features: Adjusted, which: Array) -> Sums:
        counts, left, relatives = self.covariates.counts, features.powers[0], self.covariates.relatives
        about_usual = left + features.explained + counts.sum() * (features.mean - features.usual) ** 2
        alone = (about_usual * self.covariates.kept < _CARRIERS_ALONE * left)[which] & (relatives is None)
        values = np.empty((len(which), len(counts)), np.float32)
        values[~alone] = features.rest[which[~alone]]
        values[alone] = features.values[which[alone]] - features.usual[which[alone], None].astype(np.float32)
        parts = []
        if relatives is not None:
            # A group acts as one with the chance that it adds to its rows' correlation. What is left is independent.
            members, together = relatives.members, self._kinship[1]
            strata = np.rint(members @ self.strata / members.sum(axis=1)).astype(np.intp)
            parts = [self._classes((members @ values.T).T, strata, together, self.pools.variances[strata])]
            counts = 1 - together @ members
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


def as_normal(z: Array, skewness: Array) -> Array:
    """Wilson and Hilferty's normal deviate for a standardised sum, which is exact to first order in its skewness."""
    root = np.cbrt(1 + skewness * z / 2)
    return 3 * z / (1 + root + root**2) + skewness / 6


def _strata_of_like_variance(covariates: CovariateSpace, residuals: Array) -> Array:
    """By the covariates that clearly bear on the squared residuals, chosen one by one. Others would only blur them."""
    counts, columns, squares = covariates.counts, covariates.columns, residuals**2
    sampling = covariates.weights / counts
    # Weights that follow the outcome, as in a case-cohort study, are shuffled with it. Their strata would hide effects.
    if not follows_outcome(sampling, residuals, sampling):
        columns = np.vstack([columns, sampling])
    columns = columns - np.average(columns, axis=1, weights=counts)[:, None]
    least, fitted = 1e-10 * (columns**2 @ counts) + 1e-20, np.zeros(len(squares))
    left = squares - np.average(squares, weights=counts)
    while (sizes := columns**2 @ counts).max() > 0:
        z = np.abs(columns @ (counts * left)) / np.sqrt(
            np.maximum(covariates.chance_variance(columns * left), 1e-300)
        )
        if (z := z * (sizes > least)).max() < CLEARLY:
            break
        best = columns[z.argmax()] / np.sqrt(sizes[z.argmax()])
        part = best * (best @ (counts * left))
        fitted = fitted + part
        left = left - part
        columns = columns - np.outer(columns @ (counts * best), best)
    events = (counts @ squares) ** 2 / max(float(covariates.chance_variance(squares)), 1e-300)
    n_strata = int(np.clip(events // _EVENTS_IN_A_STRATUM, 1, _MOST_STRATA))
    # Rounding keeps together the rows of one level.
    rounded = np.round(fitted / max(np.abs(fitted).max(), 1e-300), 8)
    if len(levels := np.unique(rounded)) > _MOST_STRATA:
        levels = np.unique(np.quantile(rounded, np.arange(1, n_strata + 1) / n_strata, method="lower"))
    return np.searchsorted(levels, rounded)
