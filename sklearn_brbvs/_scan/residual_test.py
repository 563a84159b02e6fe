"""Tests of single features from their sums with a null fit's residuals, for each margin, jointly and shared."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._common import MARGINS, Array
from .._model.batch import NullFits
from .._model.row_derivatives import RowDerivatives
from .._search.features import effects_of
from .adjusted import Adjusted, CovariateSpace
from .residual_law import NORMAL_BELOW, ResidualLaw

# A joint test with a larger p than this keeps its chi-square.
_JOINT_TAIL = 0.1
# The residuals: of each margin given the other, of each margin, of their sum, and of each margin without the copula.
_GIVEN, _JOINT, _ALONE = (0, 1), (2, 3, 4), (5, 6)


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

    @property
    def covariance(self) -> Array:
        """(features, effects, effects), of the plain scores."""
        if len(self.score) == 1:
            return self.variance[0, :, None, None]
        first, second, both = self.variance[list(_JOINT)]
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
            gradients = np.vstack([given, gradients, gradients.sum(axis=0), *alone])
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

    def scores(self, features: Adjusted) -> Scores:
        score = features.sums.T[: len(self.laws)]
        variance = unclustered = np.maximum(features.sums_of_squares.T[: len(self.laws)], 1e-30)
        if self.laws[0].kinship is not None:
            totals, squares = np.square(self.laws[0].by_cluster @ features.rest.T), np.square(features.rest)
            variance = variance * [law.design_effect(totals, squares) for law in self.laws]
        return Scores(score, variance, unclustered)

    def log_p(self, features: Adjusted, scores: Scores, number: int, wanted: Array) -> Array:
        """The two-sided test by one residual. The features that are not `wanted` keep their normal p."""
        z = np.abs(scores.z[number])
        log_p = np.log(2) + special.log_ndtr(-z)
        if len(far := np.flatnonzero(wanted & (z > NORMAL_BELOW))):
            score, variance = scores.score[number, far], scores.variance[number, far]
            log_p[far] = self.laws[number].log_p(features, far, score, variance)
        return log_p

    def without_the_other(self, features: Adjusted, scores: Scores, margin: int, wanted: Array) -> Array:
        """A margin's signed z from its own outcomes alone, where the other shows an effect; elsewhere NaN.

        The efficient residual allows for that effect only to first order, which fails if it is large. The other
        margin's plain score is uncorrelated with that residual, so choosing by it biases nothing.
        """
        wanted = wanted & (np.abs(scores.z[_JOINT[1 - margin]]) > NORMAL_BELOW)
        z = special.ndtri_exp(self.log_p(features, scores, _ALONE[margin], wanted) - np.log(2))
        return np.where(wanted, np.copysign(z, scores.score[_ALONE[margin]]), np.nan)

    def joint_log_p(self, features: Adjusted, scores: Scores) -> Array:
        """Chi-square near the centre. In the tail, the Cauchy rule over each margin's score and their sum."""
        plain = scores.score[list(_JOINT[:2])].T[:, :, None]
        log_p = -(plain * np.linalg.solve(scores.covariance, plain)).sum(axis=(1, 2)) / 2
        if (far := features.varies & (log_p < np.log(_JOINT_TAIL))).any():
            log_p[far] = cauchy_rule(np.array([self.log_p(features, scores, k, far)[far] for k in _JOINT]))
        return log_p

    def slopes(self, scores: Scores) -> Array:
        """(effects, features): the effect that moves z by 1, under a feature's expected information."""
        given = list(_GIVEN[: len(self.totals)])
        spreads = np.array([self.laws[k].spread for k in given])
        shares = scores.unclustered[given] / spreads[:, None]
        inverse = np.abs(np.diag(np.linalg.pinv(self.totals)))
        return np.sqrt(scores.variance[given]) * inverse[:, None] / shares


def cauchy_rule(log_p: Array) -> Array:
    """Liu and Xie's combination along the first axis. Its tail holds whatever the dependence."""
    # A p of 1 would cancel any other.
    p = np.exp(np.clip(log_p, -30, np.log(0.99)))
    combined = np.log(np.arctan2(1, (1 / np.tan(np.pi * p)).mean(axis=0)) / np.pi)
    return np.where(log_p.min(axis=0) < -30, np.log(len(log_p)) - special.logsumexp(-log_p, axis=0), combined)
