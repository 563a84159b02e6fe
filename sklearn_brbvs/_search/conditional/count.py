"""A set number of features, for a step that must pass something on."""

import numpy as np

from ..._messages import value_error
from ..features import IN_DEPENDENCE
from ..selected_model import Pick
from ..study import Study
from .search import Conditional


def exactly(study: Study, result: Conditional, count: int) -> list[Pick]:
    """The picks of the most significant features, and then the likeliest others, each in its likeliest margin."""
    feature_of, beliefs = study.candidates.feature_of, result.inclusion.beliefs
    leading = list(dict.fromkeys(feature_of[[pick.place for pick in result.log_p]].tolist()))[:count]
    picks = [pick for pick in result.log_p if feature_of[pick.place] in leading]
    # Alone, the dependence would give a later step nothing to predict either time by.
    effects = [effect for effect in beliefs if effect != IN_DEPENDENCE]
    n_features = len(study.candidates.ids)
    chances = np.array([result.inclusion.probabilities[effect][:n_features] for effect in effects])
    chi2 = np.array([beliefs[effect].chi2[:n_features] for effect in effects])
    order = np.lexsort((-chi2.max(axis=0), -chances.sum(axis=0)))
    others = order[~np.isin(order, leading)][: count - len(leading)]
    if len(leading) + len(others) < count:
        raise value_error(
            "<n_features_to_select={}> is more than the {} features that there are.", count, n_features
        )
    return picks + [Pick(effects[chances[:, place].argmax()], place) for place in others.tolist()]
