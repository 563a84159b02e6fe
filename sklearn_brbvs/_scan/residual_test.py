"""Tests of single features from their sums with a null fit's residuals, for each margin, jointly and shared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._common import MARGINS, Array
from .._model.batch import NullFits
from .._model.row_derivatives import RowDerivatives
from .._search.features import effects_of
from .adjusted import Adjusted, CovariateSpace
from .residual_law import NORMAL_BELOW, ResidualLaw, as_normal

# A joint test with a larger p than this keeps its chi-square.
_JOINT_TAIL = 0.1
_EVERY_DIRECTION_FROM = (
    3.0  # as a normal deviate. Nearer the centre, only the likeliest direction's tail is found
)
# The residuals: of each margin given the other, of each margin without the copula, and then the fan.
_GIVEN, ALONE, _FAN = (0, 1), (2, 3), range(4, 10)
_PLAIN, _SUM = (4, 8), 6  # in the fan: each margin's gradient, and their sum
_QUADRATURE = np.polynomial.legendre.leggauss(16)


def ties_of(fits: NullFits) -> Array:
    """(effects, margins)."""
    margins, shared, _ = effects_of(fits)
    return np.ones((1, 2)) if shared else np.eye(len(margins))


def shift_derivatives(fits: NullFits) -> tuple[Array, Array]:
    """Each row's gradient (effects, rows) and information (effects, effects, rows) in a shift of each effect."""
    ties, rows, margins = ties_of(fits), fits.derivatives, effects_of(fits).margins
    information = np.array([[rows.shift_information(a, b)[0] for b in margins] for a in margins])
    gradients = np.vstack([rows.shift_gradient(margin) for margin in margins])
    return ties @ gradients, np.einsum("ea,abn,fb->efn", ties, information, ties)


def given_the_other(totals: Array) -> Array:
    """The rows that take the effects' gradients to each one's efficient residual."""
    inverse = np.linalg.pinv(totals)
    return inverse / np.diag(inverse)[:, None]


@dataclass(frozen=True, eq=False)
class Scores:
    """(residuals, features)."""

    score: Array
    variance: Array
    unclustered: Array  # the variance if the rows were independent

    @property
    def z(self) -> Array:
        return self.score / np.sqrt(self.variance)

    def show_effect(self, margin: int) -> Array:
        """By the margin's plain score. It is uncorrelated with the other's efficient one, so a choice by it is fair."""
        return np.abs(self.z[_PLAIN[margin]]) > NORMAL_BELOW

    @property
    def covariance(self) -> Array:
        """(features, effects, effects), of the plain scores."""
        if len(self.score) == 1:
            return self.variance[0, :, None, None]
        first, second, both = self.variance[[*_PLAIN, _SUM]]
        most = 0.999 * np.sqrt(first * second)
        crossed = np.clip((both - first - second) / 2, -most, most)
        return np.array([[first, crossed], [crossed, second]]).transpose(2, 0, 1)


@dataclass(frozen=True, eq=False)
class ResidualTest:
    laws: tuple[ResidualLaw, ...]
    totals: Array  # (effects, effects): the information in a shift of all rows

    @classmethod
    def of(cls, covariates: CovariateSpace, fits: NullFits) -> "ResidualTest":
        gradients, information = shift_derivatives(fits)
        totals = information @ covariates.weights
        if len(totals) > 1:
            apart = RowDerivatives(fits.likelihood.ignoring_dependence(), fits.parameters)
            alone = [apart.shift_gradient(margin) for margin in MARGINS]
            given = given_the_other(totals) @ gradients
            gradients = np.vstack([given, *alone, *_fan(gradients, covariates.weights)])
        return cls(tuple(ResidualLaw.of(covariates, residuals) for residuals in gradients), totals)

    @classmethod
    def of_one_margin(
        cls, covariates: CovariateSpace, fits: NullFits, margin: int, squares: Array
    ) -> "ResidualTest":
        """For one feature, with these `squares`, that `fits` holds in the other margin."""
        gradients, information = shift_derivatives(fits)
        totals = information @ (covariates.weights * squares)
        return cls((ResidualLaw.of(covariates, given_the_other(totals)[margin] @ gradients),), totals)

    @property
    def weights(self) -> tuple[Array, Array]:
        """For `CovariateSpace.products`. `scores` expects their sums first."""
        of_values = np.array([law.score_weights for law in self.laws])
        return of_values, np.array([law.variance_weights for law in self.laws])

    @cached_property
    def _of_totals(self) -> Array:
        return np.array([law.covariance_weights for law in self.laws])

    @cached_property
    def _of_squares(self) -> Array:
        """A total's square holds its rows' own, which the variance has already."""
        relatives = self.laws[0].covariates.relatives
        assert relatives is not None
        return self._of_totals @ relatives.members

    def scores(self, features: Adjusted) -> Scores:
        score = features.sums.T[: len(self.laws)]
        variance = unclustered = np.maximum(features.sums_of_squares.T[: len(self.laws)], 1e-30)
        if (relatives := self.laws[0].covariates.relatives) is not None:
            totals = np.square(relatives.members @ features.rest.T)
            crossed = self._of_totals @ totals - self._of_squares @ np.square(features.rest).T
            variance = np.maximum(variance + crossed, 0.01 * variance)
        return Scores(score, variance, unclustered)

    def log_p(self, features: Adjusted, scores: Scores, number: int, wanted: Array) -> Array:
        """The two-sided test by one residual. The features that are not `wanted` keep their normal p."""
        z = np.abs(scores.z[number])
        log_p = np.log(2) + special.log_ndtr(-z)
        if len(far := np.flatnonzero(wanted & (z > NORMAL_BELOW))):
            score, variance = scores.score[number, far], scores.variance[number, far]
            log_p[far] = self.laws[number].log_p(features, far, score, variance)
        return log_p

    def log_p_of(self, values: Array) -> float:
        """For one feature, by the first residual."""
        covariates = self.laws[0].covariates
        feature = covariates.adjust(
            values[None], covariates.products(*([weights] for weights in self.weights))
        )
        return float(self.log_p(feature, self.scores(feature), 0, feature.varies)[0])

    def without_the_other(self, features: Adjusted, scores: Scores, margin: int, wanted: Array) -> Array:
        """A margin's signed z from its own outcomes alone, where it is `wanted`; elsewhere NaN."""
        far = wanted & (np.abs(scores.z[_GIVEN[margin]]) > NORMAL_BELOW)
        z = special.ndtri_exp(self.log_p(features, scores, ALONE[margin], far) - np.log(2))
        return np.where(wanted, np.copysign(z, scores.score[ALONE[margin]]), np.nan)

    def joint_log_p(self, features: Adjusted, scores: Scores) -> Array:
        """Chi-square near the centre. In the tail, the chance that the fan's largest deviate is as large."""
        plain = scores.score[list(_PLAIN)].T[:, :, None]
        log_p = -(plain * np.linalg.solve(scores.covariance, plain)).sum(axis=(1, 2)) / 2
        far = np.flatnonzero(features.varies & (log_p < np.log(_JOINT_TAIL)))
        laws, z = [self.laws[k] for k in _FAN], scores.z[_FAN][:, far]
        skewness = np.sign(z) * [law.skewness(features.powers[:, far]) for law in laws]
        beyond, deviates = np.abs(z) > NORMAL_BELOW, np.abs(z)
        likeliest = np.arange(len(z))[:, None] == (as_normal(deviates, skewness) * beyond).argmax(axis=0)

        def refine(chosen: Array) -> None:
            for row in np.flatnonzero(chosen.any(axis=1)):
                which, number = far[chosen[row]], _FAN[row]
                score, variance = scores.score[number, which], scores.variance[number, which]
                tails = laws[row].log_p(features, which, score, variance, two_sided=False)
                deviates[row, chosen[row]] = -special.ndtri_exp(tails)

        deviates[beyond] = 0
        refine(beyond & likeliest)
        refine(beyond & ~likeliest & (deviates.max(axis=0) > _EVERY_DIRECTION_FROM))
        log_p[far] = log_tail_of_largest(deviates.max(axis=0), self._angles)
        return log_p

    @cached_property
    def _angles(self) -> Array:
        """Between neighbours in the fan, whose last is followed by the opposite of its first."""
        laws = [self.laws[k] for k in _FAN]
        units = np.array([law.residuals / np.sqrt(max(law.spread, 1e-300)) for law in laws])
        cosines = (units * np.vstack([units[1:], -units[0]])) @ laws[0].covariates.counts
        return np.arccos(cosines.clip(-1, 1))

    def slopes(self, scores: Scores) -> Array:
        """(effects, features): the effect that moves z by 1, under a feature's expected information."""
        given = list(_GIVEN[: len(self.totals)])
        spreads = np.array([self.laws[k].spread for k in given])
        shares = scores.unclustered[given] / spreads[:, None]
        inverse = np.abs(np.diag(np.linalg.pinv(self.totals)))
        return np.sqrt(scores.variance[given]) * inverse[:, None] / shares


def _fan(gradients: Array, weights: Array) -> list[Array]:
    """The gradients in six directions that go half way round, in order.

    They are an effect on the first margin alone, the same on both, one on the second alone, and opposite effects.
    Dependence opens wide angles beside the second of these, so two more directions halve them.
    """

    def between(*sides: Array) -> Array:
        return np.sum([side / np.sqrt(max(side**2 @ weights, 1e-300)) for side in sides], axis=0)

    first, second, both = *gradients, gradients.sum(axis=0)
    return [first, between(first, both), both, between(both, second), second, between(second, -first)]


def log_tail_of_largest(z: Array, angles: Array) -> Array:
    """The chance that a standard normal point in the plane lies beyond `z` along any of some lines, on either side.

    `angles` are between neighbouring lines. This is a sum of Owen's T, in a form that does not underflow.
    """
    nodes, weights = _QUADRATURE
    slopes = np.tan(angles[:, None] / 2 * (nodes + 1) / 2).ravel()
    shares = (angles[:, None] * weights).ravel() / (2 * np.pi)
    log_p = np.log(np.exp(-(np.minimum(z[:, None], 100) ** 2) * slopes**2 / 2) @ shares) - z**2 / 2
    return np.minimum(log_p, 0)
