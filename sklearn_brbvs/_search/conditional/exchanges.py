"""Exact fits with a rival in a pick's place. A curve moves together with its straight part."""

import numpy as np

from ..._common import Array
from ..._inference.chisquare import one_degree, wald
from ..outsiders import RELATED, Outsiders, Rivals, examine
from ..selected_model import Pick, SelectedModel
from ..significance import runs_away
from ..study import Study

_MOST_FITTED = 50  # rivals of one pick


def with_straight_parts(picks: list[Pick], feature_of: Array) -> list[Pick]:
    """The refit's smooth holds a straight line, so the search's curve does too."""
    return list(
        dict.fromkeys(
            Pick(effect, int(part)) for effect, place in picks for part in (feature_of[place], place)
        )
    )


def under_a_curve(picks: list[Pick], feature_of: Array) -> dict[Pick, Pick]:
    """The straight parts that go with a curve, and that curve."""
    return {Pick(p.effect, int(feature_of[p.place])): p for p in picks if feature_of[p.place] != p.place}


def exchanged(study: Study, selected: SelectedModel, old: Pick, new: Pick) -> tuple[SelectedModel, float]:
    """The model, and its rise in twice the log-likelihood, on one degree of freedom if the two differ in width."""
    going, coming = (with_straight_parts([pick], study.candidates.feature_of) for pick in (old, new))
    picks = list(dict.fromkeys([*selected.without(going), *coming]))
    trial, fit = selected.refitted(study.candidates.features, picks, keep_smoothing=True), selected.fit
    if not trial.fit.converged:
        return trial, -np.inf
    where = np.r_[tuple(selected.parameters[pick] for pick in going)]
    statistic = wald(fit.parameters[where], fit.covariance[np.ix_(where, where)])
    rise = 2 * (trial.fit.penalised_log_likelihood - fit.penalised_log_likelihood)
    widths = np.array([len(where), len(where) + len(trial.fit.parameters) - len(fit.parameters)])
    then, now = one_degree(np.array([statistic, statistic + rise]), widths)
    return trial, float(now - then)


def exact_rivals(
    study: Study, selected: SelectedModel, outsiders: Outsiders, candidates: Array
) -> dict[Pick, Rivals]:
    """For the picks that the sampler cannot place: curves, and those under separation, where the quadratic is flat."""
    features, found = study.candidates.features, {}
    straight = under_a_curve(selected.picks, study.candidates.feature_of)
    for pick in selected.without(straight):
        if runs_away(selected, pick):
            rest = selected.refitted(features, selected.without([pick]), keep_smoothing=True)
            chi2 = examine(study.runner, rest, candidates).chi2[pick.effect]
            places = np.setdiff1d(
                np.argsort(-chi2)[: min(10 * _MOST_FITTED, (chi2 > 0).sum())], pick.place, True
            )
            places = places[
                features.squared_correlations([pick.place, *places], pick.effect)[0, 1:] >= RELATED
            ]
        elif pick in straight.values():
            places = outsiders.rivals[pick].places
        else:
            continue
        places = places[:_MOST_FITTED]
        gains = [exchanged(study, selected, pick, Pick(pick.effect, place))[1] for place in places.tolist()]
        found[pick] = Rivals(places, np.array(gains))
    return found
