"""The prior of one effect: most often 0, and otherwise of either sign and near one of several sizes.

Evidence on an effect b is a log-likelihood ``shift * b - precision * b**2 / 2``. The unit of b is about one standard
error.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array

_SCATTERS = (0.01, 0.25, 0.6)  # of the effects' log sizes: they are alike, or similar, or of any size
_FEWEST = 0.1  # effects that are expected


class Learnt(NamedTuple):
    odds: Array  # (sizes, 1): of one feature's effect
    chances: Array  # that each group holds an effect


class Sizes(NamedTuple):
    values: Array  # (sizes, 1)
    spread: float  # of an effect about its size, as a share of it

    @classmethod
    def between(cls, least: float, largest: float, ratio: float) -> "Sizes":
        """Effects under the `least` count as none. The grid reaches past the `largest`, and its sizes overlap."""
        count = int(np.log(max(largest / least, 1)) / np.log(ratio)) + 3
        return cls(least * ratio ** np.arange(count)[:, None], (ratio - 1) / 2)

    def learn(self, log_factors: Array, n_features: float, repeats: Array | None = None) -> Learnt:
        """From the (sizes, groups) sums of Bayes factors, over groups of features that hold one effect at most.

        Before the data, the number of effects is equally likely to be of any order, up to a quarter of the features.
        Their sizes scatter about any one of the grid. Each such prior counts by its marginal likelihood.
        """
        logs, repeats = np.log(self.values), np.ones(log_factors.shape[1]) if repeats is None else repeats
        shapes = np.vstack([special.softmax(-(((logs - logs.T) / s) ** 2) / 2, axis=1) for s in _SCATTERS])
        shares = np.geomspace(_FEWEST, max(n_features / 4, 0.5), 14) / max(n_features, 1)
        odds = (shares / (1 - shares))[:, None]
        top = log_factors.max(axis=0)
        factors = shapes @ np.exp(log_factors - np.maximum(top - 300, 0))  # (shapes, groups)
        evidence = n_features * np.log1p(-shares)[:, None] + np.log1p(odds[..., None] * factors) @ repeats
        weights = special.softmax(evidence)
        chances = np.einsum("cs,csg->g", weights, 1 - 1 / (1 + odds[..., None] * factors))
        return Learnt(((weights * odds).sum(axis=0) @ shapes)[:, None].clip(1e-300), chances)

    def log_factors(self, shift: Array, precision: Array | float) -> Array:
        """(sizes, effects): Bayes factors against no effect."""
        variances = (self.spread * self.values) ** 2
        scale = 1 + precision * variances
        pull = np.abs(shift) * self.values / scale
        common = (shift**2 * variances - precision * self.values**2) / scale - np.log(4 * scale)
        return common / 2 + pull + np.log1p(np.exp(-2 * pull))

    def moments(self, shift: Array, precision: Array | float) -> tuple[Array, Array]:
        """The posterior mean and mean square, given each size."""
        variances = (self.spread * self.values) ** 2
        scale = 1 + precision * variances
        own, centre = shift * variances / scale, self.values / scale
        signed = centre * np.tanh(shift * centre)
        return own + signed, own * (own + 2 * signed) + centre**2 + variances / scale


def chances(log_odds: Array, axis: int | None = 0) -> Array:
    """Of alternatives along `axis` that exclude one another, from their odds against none of them."""
    top = log_odds.max(axis=axis, keepdims=True, initial=0)
    odds = np.exp(log_odds - top)
    return odds / (odds.sum(axis=axis, keepdims=True) + np.exp(-top))
