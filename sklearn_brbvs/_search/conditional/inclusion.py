"""How probable each feature's effect is, and the credible set of each signal.

`belief.py` gives the chance of each signal. Where a pick has rivals, a sampler then shares its signal among them, or
else exact fits do.

Exact copies of a feature share its probability equally.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment

from ..._common import Array
from ..._inference.chisquare import one_degree
from ..belief import Belief, believe
from ..features import IN_DEPENDENCE, Effect
from ..ranking.leaders import Stage
from ..score_tests import MOST_NEIGHBOURS, RELATED, CandidateTests, Rivals, score_candidates
from ..selected_model import Pick, SelectedModel, under_a_curve, with_straight_parts
from ..study import Study
from .error_rates import Verdict
from .fine_mapping import SPARE_SLOTS, fine_map

COVERAGE = 0.95

_MOST_FITTED = 50  # rivals of one pick


class Signal(NamedTuple):
    """The fewest features that hold the signal with `COVERAGE`, likeliest first, and the chance that they do.

    Where the signal itself is in too much doubt for that, they are those that hold it if it is real.
    """

    effect: Effect
    places: list[int]
    probability: float
    pick: Pick | None  # that stands for it


class Inclusion(NamedTuple):
    probabilities: dict[Effect, Array]  # by place, for a feature and its exact copies together
    beliefs: dict[Effect, Belief]
    signals: list[Signal]  # of the picks, and others among their rivals
    elsewhere: list[Signal]  # that are probable, although they did not pass the bound on errors


def include(
    study: Study, selected: SelectedModel, tests: CandidateTests, verdict: Verdict, stage: Stage
) -> Inclusion:
    """The `verdict` has the picks' own tests. One that fails it stands for no signal."""
    exact = _exact_rivals(study, selected, tests, stage.candidates)
    exact = {pick: rivals for pick, rivals in exact.items() if pick not in verdict.failing}
    features, effects = study.candidates.features, study.effects.selectable
    counts = study.survey.n_equals * stage.candidates
    # A curve's signal includes its straight part.
    picks = selected.without(under_a_curve(selected.without(verdict.failing), study.candidates.feature_of))
    log_p = {pick: verdict.log_p[pick] for pick in picks}
    beliefs = {effect: believe(study, selected, tests.chi2, effect, log_p, counts) for effect in effects}
    probabilities = {effect: belief.probabilities for effect, belief in beliefs.items()}
    real = {pick: float(probabilities[pick.effect][pick.place]) for pick in picks}
    picks = [pick for pick in picks if pick not in verdict.failing]
    signals = [Signal(pick.effect, [pick.place], real[pick], pick) for pick in picks if pick not in exact]

    rng, mapped = np.random.default_rng(stage.subsamples.seed), set[tuple[Effect, int]]()
    for together in (tuple(e for e in effects if e != IN_DEPENDENCE), (IN_DEPENDENCE,)):
        sampled = [pick for pick in picks if pick.effect in together and pick not in exact]
        for placed, places in _regions(sampled, tests):
            prior = np.outer([beliefs[effect].odds for effect in together], counts[places])
            posterior = fine_map(features, selected, placed, places, together, prior, rng)
            signals = [signal for signal in signals if signal.pick not in placed]
            for row, effect in enumerate(together):
                probabilities[effect][places] = posterior.probabilities[row]
                mapped |= {(effect, place) for place in places.tolist()}
                each = posterior.probabilities[row] / counts[places]
                related = features.squared_correlations(places, effect)
                signals += _signals(effect, placed, places, each, posterior.draws[:, row], related)
    for pick, (rivals, gains) in exact.items():
        places = np.append(pick.place, rivals)
        logs = np.append(0, gains) / 2 / selected.design_effect([pick]) + np.log(counts[places])
        chances = real[pick] * special.softmax(logs)
        probabilities[pick.effect][pick.place] = 0
        probabilities[pick.effect][places] += (1 - probabilities[pick.effect][places]) * chances
        signals.append(_single_signal(pick.effect, places, chances, counts, pick))
    for pick in verdict.failing:
        probabilities[pick.effect][pick.place] = real[pick]
    unpicked = [
        _single_signal(effect, np.array(clump), probabilities[effect][clump], counts, None)
        for effect in effects
        for clump in beliefs[effect].clumps
        if not any((effect, place) in mapped for place in clump)
    ]
    return Inclusion(probabilities, beliefs, signals, [s for s in unpicked if s.probability >= COVERAGE])


def _single_signal(effect: Effect, places: Array, chances: Array, counts: Array, pick: Pick | None) -> Signal:
    """From the chances of features of which only one can hold it."""
    order = np.argsort(-chances / counts[places], kind="stable")
    held = np.cumsum(chances[order])
    size = _fewest(held)
    members = [*places[order[:size]].tolist(), *([] if pick is None else [pick.place])]
    return Signal(effect, list(dict.fromkeys(members)), min(float(held[size - 1]), 1), pick)


def _fewest(held: Array) -> int:
    """How many features a set needs, from the chances that the first one, two and so on hold the signal."""
    return int(np.searchsorted(held, COVERAGE if held[-1] >= COVERAGE else COVERAGE * held[-1])) + 1


def _regions(picks: list[Pick], tests: CandidateTests) -> list[tuple[list[Pick], Array]]:
    """The picks that have rivals or are rivals, in groups that share none, each with its places."""
    regions: list[tuple[list[Pick], set[int]]] = []
    for pick in picks:
        members, places = [pick], {pick.place, *tests.neighbours[pick].places.tolist()}
        for other in [region for region in regions if region[1] & places]:
            regions.remove(other)
            members, places = other[0] + members, other[1] | places
        regions.append((members, places))
    found = []
    for members, _ in regions:
        if not any(len(tests.rivals[pick].places) for pick in members):
            continue
        rivals, gains = map(np.concatenate, zip(*(tests.neighbours[p] for p in members), strict=True))
        best = list(dict.fromkeys(rivals[np.argsort(-gains, kind="stable")].tolist()))[:MOST_NEIGHBOURS]
        found.append((members, np.unique([*best, *(pick.place for pick in members)])))
    return found


def _signals(
    effect: Effect, picks: list[Pick], places: Array, chances: Array, draws: Array, nearness: Array
) -> list[Signal]:
    """Grow a set around the likeliest feature, take its members out, and go on. Each pick gets the nearest set."""
    left, sets = np.argsort(-chances, kind="stable"), list[tuple[Array, float]]()
    picks = [pick for pick in picks if pick.effect == effect]
    while len(left) and len(sets) < len(picks) + SPARE_SLOTS:
        near = left[nearness[left[0], left] >= RELATED]
        held = np.logical_or.accumulate(draws[:, near], axis=1).mean(axis=0)
        size = _fewest(held)
        sets.append((near[:size], float(held[size - 1])))
        left = left[~np.isin(left, near[:size])]

    at = np.searchsorted(places, [pick.place for pick in picks])
    claims = np.array([nearness[at][:, members] @ chances[members] for members, _ in sets]).T
    owners = dict(zip(*linear_sum_assignment(claims, maximize=True)[::-1], strict=True))
    signals = []
    for number, (members, probability) in enumerate(sets):
        owner = owners.get(number)
        if owner is not None and nearness[at[owner], members[0]] >= RELATED:
            found = list(dict.fromkeys([*places[members].tolist(), picks[owner].place]))
            signals.append(Signal(effect, found, probability, picks[owner]))
        elif probability >= COVERAGE:
            signals.append(Signal(effect, places[members].tolist(), probability, None))
    return signals


def exchanged(study: Study, selected: SelectedModel, old: Pick, new: Pick) -> tuple[SelectedModel, float]:
    """The model, and its rise in twice the log-likelihood, on one degree of freedom if the two differ in width."""
    going, coming = (with_straight_parts([pick], study.candidates.feature_of) for pick in (old, new))
    picks = list(dict.fromkeys([*selected.without(going), *coming]))
    trial, fit = selected.refitted(study.candidates.features, picks, keep_smoothing=True), selected.fit
    if not trial.fit.converged:
        return trial, -np.inf
    statistic, width = selected.wald(going, fit.covariance), len(selected.positions(going))
    rise = 2 * (trial.fit.penalised_log_likelihood - fit.penalised_log_likelihood)
    widths = np.array([width, width + len(trial.fit.parameters) - len(fit.parameters)])
    then, now = one_degree(np.array([statistic, statistic + rise]), widths)
    return trial, float(now - then)


def _exact_rivals(
    study: Study, selected: SelectedModel, tests: CandidateTests, candidates: Array
) -> dict[Pick, Rivals]:
    """For the picks that the sampler cannot place: curves, and those under separation, where the quadratic is flat."""
    features, found = study.candidates.features, {}
    straight = under_a_curve(selected.picks, study.candidates.feature_of)
    for pick in selected.without(straight):
        if pick in selected.runaways:
            rest = selected.refitted(features, selected.without([pick]), keep_smoothing=True)
            chi2 = score_candidates(study.runner, rest, candidates).chi2[pick.effect]
            places = np.argsort(-chi2)[: min(10 * _MOST_FITTED, (chi2 > 0).sum())]
            places = places[places != pick.place]
            shares = features.squared_correlations([pick.place, *places], pick.effect)[0, 1:]
            places = places[shares >= RELATED]
        elif pick in straight.values():
            places = tests.rivals[pick].places
        else:
            continue
        places = places[:_MOST_FITTED]
        gains = [exchanged(study, selected, pick, Pick(pick.effect, place))[1] for place in places.tolist()]
        found[pick] = Rivals(places, np.array(gains))
    return found
