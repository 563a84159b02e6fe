"""The posterior of very many effects on one or two correlated responses, under the prior that they suggest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array
from .large import LargeEffects
from .linear import PATTERNS, Effects, Reduced
from .prior import Sizes
from .rows import Units
from .small import Variances

_LEAST_SIZE = 2.5  # in standard errors. Smaller effects cannot be told from a normal one on every feature
_RATIO = 1.5  # between sizes. With a finer grid the learnt prior would be trusted too far, and intervals too narrow
# A feature that so few rows carry, that the least large effect would move them by this much, can have none.
_IMPLAUSIBLE = 3.5
_USUAL_STEEPNESS = 1.5  # a common feature's observed information stays under this multiple of the expected


class Features(NamedTuple):
    # By margin: (rows, features), standardised, and 0 where the margin lacks the feature.
    columns: Sequence[Array]
    present: Array  # (margins, features)
    shared: Array  # a mask of those with one coefficient for both margins

    def predicted(self, coefficients: Array) -> Array:
        """(margins, rows, ...), from (margins, features, ...)."""
        used = np.unique(coefficients.nonzero()[1])
        at = used if 10 * len(used) < coefficients.shape[1] else slice(None)
        return np.array([x[:, at] @ b[at] for x, b in zip(self.columns, coefficients, strict=True)])


class Posterior:
    """Responses are (margins, rows), and coefficients (margins, features). Each `update` goes on from the last."""

    def __init__(
        self,
        features: Features,
        margins: list[Reduced],
        units: Units,
        noise: Array,
        alike: Sequence[float],
        directions: Array | None = None,
    ) -> None:
        """`noise` is the first responses, and `alike` the margins' ratio in an effect that acts alike on both.

        The coefficients also get a standard normal multiple of each of the (margins, features, k) `directions`.
        """
        self._features, self._margins, self._units = features, margins, units
        self._roots = np.sqrt(units.precisions)
        covariance = np.atleast_2d(np.cov(noise, aweights=units.precisions, bias=True))
        covariance *= units.precisions.sum() / units.weights.sum()
        self._spreads = np.sqrt(np.diag(covariance))[:, None]
        correlations = 0.99 * covariance / (self._spreads * self._spreads.T) + 0.01 * np.eye(len(noise))
        patterns, precision = PATTERNS[len(noise)] * alike / self._spreads.T, np.linalg.inv(correlations)
        patterns /= np.sqrt(
            (patterns @ precision * patterns).sum(axis=1, keepdims=True) * units.precisions.sum()
        )
        allowed = features.present & ~features.shared
        if len(noise) == 2:
            allowed = np.vstack([allowed, features.present.all(axis=0), allowed.all(axis=0)])
        used = allowed.any(axis=1)
        self._effects = Effects([margin.columns for margin in margins], patterns[used], allowed[used])
        self._directions = (
            np.zeros((*features.present.shape, 0))
            if directions is None
            else directions / self._spreads[..., None]
        )
        self._along = np.concatenate([m.columns @ d for m, d in zip(margins, self._directions, strict=True)])
        self._variances = Variances(self._effects, correlations[0, -1] * (len(noise) - 1), self._along)
        shifts = self._effects.products(self._reduced(precision @ (self._roots * noise / self._spreads)))
        self._head_start = 4
        extremes = np.array([np.maximum(x.max(axis=0), -x.min(axis=0)) for x in features.columns])
        moves = (np.abs(patterns[used])[..., None] * self._spreads * extremes).max(axis=1) * _LEAST_SIZE
        sizes = Sizes.between(_LEAST_SIZE, np.abs(shifts).max(), _RATIO)
        self._large = LargeEffects(self._effects, sizes, allowed[used] & (moves < _IMPLAUSIBLE))

    def _reduced(self, responses: Array) -> Array:
        return np.concatenate([z @ margin.basis for z, margin in zip(responses, self._margins, strict=True)])

    def update(
        self, responses: Array, noise: Array, sweeps: int, curvatures: Array | None = None
    ) -> tuple[Array, Array]:
        """Gives the coefficients' means, and by how much each row drew its own prediction towards itself.

        `curvatures` are the rows' observed information, as multiples of the mean's.
        """
        effects, variances, large = self._effects, self._variances, self._large
        responses = self._roots * responses / self._spreads
        products, unreached = self._units.noise(self._margins, responses, noise / self._spreads)
        response = self._reduced(responses)
        steepness = np.ones(1) if curvatures is None else self._steepness(curvatures)
        # The small effects go first. Otherwise a few features could take the credit for them by chance.
        for _ in range(self._head_start):
            inverse = variances.inverse(products)
            variances.update(products, inverse, inverse @ response, np.zeros(()), unreached)
        self._head_start = 0
        for sweep in range(sweeps):
            self._inverse = variances.inverse(products)
            left, doubt = large.update(self._inverse, response, steepness), large.doubt()
            if sweep < sweeps - 1:
                variances.update(products, self._inverse, left, doubt, unreached)
        self._noise = variances.noise(products)
        values = large.means(large.slots) + variances.of_effects[:, None] * effects.products(left)
        multiples = left @ self._along
        fitted = effects.fitted(values) + self._along @ multiples
        residuals = [
            z - margin.unshrunk @ (z @ margin.unshrunk) - margin.basis @ fitted[span]
            for z, margin, span in zip(responses, self._margins, effects.spans, strict=True)
        ]
        of_small = np.eye(len(left)) - self._noise @ self._inverse
        pull = self._units.own_pull(self._margins, of_small, self._noise @ doubt, np.array(residuals))
        return (
            effects.by_margin(values) + self._directions @ multiples
        ) * self._spreads, pull / self._roots * self._spreads

    def _steepness(self, curvatures: Array) -> Array:
        """A few long survivors among a marker's carriers look like a large effect, unless their information counts."""
        weights, squares = self._units.precisions, self._effects.patterns**2
        observed, usual = (
            squares
            @ [np.einsum("i,ij,ij->j", w, x, x) for w, x in zip(rows, self._features.columns, strict=True)]
            for rows in (weights * curvatures, np.broadcast_to(weights, curvatures.shape))
        )
        return np.maximum(observed / usual.clip(1e-300) / _USUAL_STEEPNESS, 1)

    def large_parts(self) -> list[Array]:
        """What each slot adds to the coefficients."""
        large = self._large
        return [self._effects.by_margin(large.means([slot])) * self._spreads for slot in large.slots]

    def deviations(self, count: int, rng: np.random.Generator) -> Array:
        """(margins, features, count): draws less the mean. A draw from the prior is moved as the data would move it."""
        effects, large, small = self._effects, self._large, self._variances.of_effects[:, None, None]
        drawn = large.draws(count, rng) - large.means(large.slots)[..., None]
        drawn += np.sqrt(small) * effects.allowed[..., None] * rng.standard_normal(drawn.shape)
        root = np.linalg.cholesky(self._noise + 1e-8 * np.eye(len(self._noise)))
        noise, multiples = (rng.standard_normal((size, count)) for size in self._along.shape)
        left = self._inverse @ (effects.fitted(drawn) + self._along @ multiples + root @ noise)
        drawn = effects.by_margin(drawn - small * effects.products(left))
        drawn += self._directions @ (multiples - self._along.T @ left)
        # The model's scale counts what is not known of a subject as noise. Each subject's own curve is steeper.
        unknown = np.average(
            (self._features.predicted(drawn) ** 2).mean(axis=(0, 2)), weights=self._units.precisions
        )
        return drawn * self._spreads[..., None] / max(1 - unknown, 0.5)
