"""Signals that the marginal strategy loses because correlated features take turns at the top."""

import numpy as np

from ..._common import Array
from ..._inference.chisquare import log_tail
from ..._model.batch import NullFits
from ..features import Effect
from ..outsiders import grouped, score_statistics
from ..selected_model import Pick, SelectedModel
from ..study import Study

CLEARLY_SIGNIFICANT = 1e-3  # after Bonferroni's correction

_ALIKE = 0.5  # the share of variance that two features must have in common
_CONTENDERS = 30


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
    selected = SelectedModel.empty(study.model, study.fit).refitted(features, picks, keep_smoothing=True)
    tested = np.unique(np.concatenate(list(groups.values())))
    chi2 = score_statistics(NullFits.on_all_rows(selected.model, selected.fit), features.take(tested), True)
    found: dict[Effect, list[list[int]]] = {}
    for (effect, _), members in groups.items():
        best = chi2[study.effects.tested.index(effect), 0, np.searchsorted(tested, members)].max()
        if log_tail(best, 1) + np.log(study.survey.distinct.sum()) < np.log(CLEARLY_SIGNIFICANT):
            found.setdefault(effect, []).append(members)
    return found
