"""From each subsample's ranking to a selected set: the most frequent top sets, and where to cut."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..._common import Array


@dataclass(frozen=True)
class TopSets:
    """Entry k is about the top k, from the empty set on. A set lists its features by mean rank."""

    sets: tuple[tuple[int, ...], ...]
    probabilities: tuple[float, ...]
    ratios: tuple[float, ...]  # one fewer: pi_(k+1)^tau / pi_k

    @property
    def size(self) -> int:
        if not self.ratios:
            return 0
        lowest = min(self.ratios)
        return max(k for k, ratio in enumerate(self.ratios) if ratio <= lowest * (1 + 1e-12))

    @property
    def selected(self) -> tuple[int, ...]:
        return self.sets[self.size]


def top_sets(rankings: Array, tau: float, seed: int) -> TopSets:
    """`rankings` is (subsamples, kmax): each subsample's leading features, best first."""
    n_subsamples, kmax = rankings.shape
    rng = np.random.default_rng(seed)
    # A feature outside a subsample's top kmax counts as just below them.
    merit: dict[int, int] = defaultdict(int)
    for ranking in rankings.tolist():
        for rank, feature in enumerate(ranking):
            merit[feature] += kmax - rank
    sets: list[tuple[int, ...]] = [()]
    probabilities = [1.0]
    for k in range(1, kmax + 1):
        _, first, counts = np.unique(np.sort(rankings[:, :k]), axis=0, return_index=True, return_counts=True)
        # In order of appearance, which the seed decides and the order of the columns does not.
        tied = rankings[rng.permutation(np.sort(first[counts == counts.max()])), :k].tolist()
        best = max(tied, key=lambda members: sum(merit[feature] for feature in members))
        sets.append(tuple(sorted(best, key=lambda feature: -merit[feature])))
        probabilities.append(float(counts.max() / n_subsamples))
    ratios = tuple(probabilities[k + 1] ** tau / probabilities[k] for k in range(kmax))
    return TopSets(tuple(sets), tuple(probabilities), ratios)
