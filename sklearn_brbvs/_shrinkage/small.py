"""The variances of the normal effect that every feature has, and of the noise, by their marginal likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._common import Array
from .linear import PATTERNS, Effects

_FIRST_SHARE = 0.05  # of the response's variance, for the effects
_LONGEST_STEP = 4.0  # as a factor
_LEAST_NOISE = 0.01  # of a margin's own, as a share of the response's variance


class Unreached(NamedTuple):
    """What the rows show of the noise in the directions that no column reaches."""

    df: float
    covariance: Array


class Variances:
    """The responses' covariance is a sum over the patterns of the effects, and over those of the noise.

    A part is its variance times a matrix of products, with each margin's rows and columns scaled by the pattern.
    """

    def __init__(self, effects: Effects, correlation: float, fixed: Array) -> None:
        """The `fixed` columns have effects of variance 1."""
        self._fixed, self._grams, self._noises = fixed, effects.grams(), PATTERNS[len(effects.columns)]
        self._scales = np.vstack([effects.patterns, self._noises])[:, effects.margin_of]
        count, margins = len(effects.patterns), len(effects.columns)
        shares = (effects.patterns**2).mean(axis=1) * effects.allowed.sum(axis=1) * count
        apart = max(1 - abs(correlation), _LEAST_NOISE)
        noise = np.array([apart, apart, max(correlation, 0.01), max(-correlation, 0.01)])
        self.values = np.append(_FIRST_SHARE / shares, (1 - _FIRST_SHARE) * noise[: len(self._noises)])
        kinds = count, margins, len(self._noises) - margins  # of effects, of own noise and of common noise
        # Each variance has this power as its prior, which keeps it off 0 (Chung and others, 2013).
        self._powers = np.repeat([0.5 / margins, 2, 0.1], kinds)
        self._floors = np.repeat([0, _LEAST_NOISE, 0], kinds)

    @property
    def of_effects(self) -> Array:
        return self.values[: len(self._grams)]

    def noise(self, products: Array) -> Array:
        """`products` is the noise's covariance if it has variance 1 and is the same in both margins."""
        scales = self._scales[len(self._grams) :]
        return (scales.T * self.values[len(self._grams) :] @ scales) * products

    def inverse(self, products: Array) -> Array:
        total = self.noise(products) + self._fixed @ self._fixed.T
        for gram in {id(gram): gram for gram in self._grams}.values():
            which = np.flatnonzero([other is gram for other in self._grams])
            total += (self._scales[which].T * self.values[which] @ self._scales[which]) * gram
        lower = lapack.dpotri(
            lapack.dpotrf(total.T, lower=True, overwrite_a=True)[0], lower=True, overwrite_c=True
        )[0]
        return lower + np.tril(lower, -1).T

    def update(
        self, products: Array, inverse: Array, left: Array, doubt: Array, unreached: Unreached
    ) -> None:
        """A step by the average information. `left` and `doubt` are as `LargeEffects` gives them."""
        matrices, count = [*self._grams, *[products] * len(self._noises)], len(self._grams)
        spent = inverse - doubt
        moved = np.array([s * (m @ (s * left)) for s, m in zip(self._scales, matrices, strict=True)])
        weighted = {key: spent * m for key, m in {id(m): m for m in matrices}.items()}
        traces = [s @ weighted[id(m)] @ s for s, m in zip(self._scales, matrices, strict=True)]
        score, information = (moved @ left - traces) / 2, moved @ inverse @ moved.T / 2

        pulled = self._noises @ np.linalg.inv(self._noises.T * self.values[count:] @ self._noises)
        overlaps = pulled @ self._noises.T
        score[count:] += unreached.df * np.diag(pulled @ unreached.covariance @ pulled.T - overlaps) / 2
        information[count:, count:] += unreached.df * overlaps**2 / 2

        # The maximum of that quadratic with the prior, in logarithms so that all stay positive.
        start, logs = self.values, np.zeros(len(score))
        for _ in range(30):
            values = start * np.exp(logs)
            slope = values * (score - information @ (values - start)) + self._powers
            curvature = values[:, None] * information * values + np.diag(self._powers + np.maximum(-slope, 0))
            logs += (step := np.linalg.solve(curvature, slope).clip(-0.5, 0.5))
            if np.abs(step).max() < 1e-3 or np.abs(logs).max() > np.log(_LONGEST_STEP):
                break
        self.values = np.maximum(start * np.exp(logs), self._floors)
