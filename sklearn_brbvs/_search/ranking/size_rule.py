"""From each subsample's ranking to a selected set: the most frequent top sets, where to cut, and what is lost."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..._inference.chisquare import log_tail
from ..features import Effect
from ..score_tests import grouped, score_statistics
from ..selected_model import Pick
from ..study import Study

CLEARLY_SIGNIFICANT = 1e-3  # after Bonferroni's correction

_ALIKE = 0.5  # the share of variance that two features must have in common
_CONTENDERS = 30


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
    merit = Counter[int]()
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


def split_votes(
    study: Study, rankings: dict[Effect, Array], chosen: dict[Effect, list[int]]
) -> dict[Effect, list[list[int]]]:
    """Groups of correlated features that were all left out, although they are clearly significant given the picks."""
    features, groups = study.candidates.features, {}
    for effect, leaders in rankings.items():
        places, votes = np.unique(leaders, return_counts=True)
        places = places[np.argsort(-votes, kind="stable")][: _CONTENDERS + len(chosen[effect])]
        places = places[~np.isin(places, chosen[effect])]
        for members in grouped(places, features.squared_correlations(places, effect) >= _ALIKE):
            if len(members) > 1:
                groups[effect, members[0]] = members
    if not groups:
        return {}
    picks = [Pick(effect, place) for effect, places in chosen.items() for place in places]
    selected = study.without_picks.refitted(features, picks, keep_smoothing=True)
    tested = np.unique(np.concatenate(list(groups.values())))
    chi2 = score_statistics(selected.null_fits, features.take(tested), True)
    found: dict[Effect, list[list[int]]] = {}
    for (effect, _), members in groups.items():
        best = chi2[study.effects.tested.index(effect), 0, np.searchsorted(tested, members)].max()
        if log_tail(best, 1) + np.log(study.survey.distinct.sum()) < np.log(CLEARLY_SIGNIFICANT):
            found.setdefault(effect, []).append(members)
    return found
