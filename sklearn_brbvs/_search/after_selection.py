"""What a refit must know of the search before it: how narrowly each pick passed, and how far to shrink it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .._inference.chisquare import chi2_with_tail, log_tail, one_degree, wald, wald_p
from .._inference.fitted import FittedModel
from .._inference.freedom import unbounded
from .._inference.selective import Selection
from .._model.fit import Fit
from .._model.model import Model
from .._model.newton import maximise
from .belief import OBVIOUS, Belief, believe
from .features import Effect
from .score_tests import plain_statistics
from .selected_model import Pick, SelectedModel, under_a_curve
from .study import Study

_SURELY_PICKED = (
    0.05  # a search without a threshold is taken to pick all that pass Bonferroni's at this level
)
_FLAT = 1e6  # a prior variance that shrinks nothing, as a multiple of the estimate's
_SWEEPS = 3
_PLAUSIBLE_EFFECT = 2.5  # across a column's range, as a prior's standard deviation


class Picked(NamedTuple):
    """A feature in one equation, or in both margins with one effect."""

    effect: Effect
    columns: frozenset[str]
    z: float  # the search's evidence for it, given the other picks


class Search(NamedTuple):
    decisions: list[
        tuple[list[Picked], float]
    ]  # what entered together, and how far its z was above the threshold
    beliefs: dict[Effect, Belief]
    n_tests: int


def by_tests(
    study: Study, evidence: dict[Pick, tuple[float, float]], beliefs: dict[Effect, Belief]
) -> Search:
    """`evidence` has each pick's log p, and the greatest that would have passed."""
    found: dict[tuple[Effect, int], tuple[list[Picked], float]] = {}
    for pick, logs in sorted(evidence.items(), key=lambda item: item[1]):
        z, line = np.sqrt(chi2_with_tail(np.array(logs))).tolist()
        decision = [_picked(study, pick, z)], z - max(line, beliefs[pick.effect].best_other)
        found.setdefault((pick.effect, study.candidates.feature_of[pick.place]), decision)
    return Search(list(found.values()), beliefs, _n_tests(study))


def by_rank(
    study: Study, selected: SelectedModel, together: bool = False, cost: float | None = None
) -> Search:
    """For the searches that make no tests. A pick has outdone every feature that was left out.

    A stepwise search's has also paid the `cost` of each coefficient, and may have entered all equations `together`.
    """
    beliefs, groups = dict[Effect, Belief](), dict[tuple[int, Effect], list[Pick]]()
    for pick in selected.picks:
        groups.setdefault(
            (study.candidates.feature_of[pick.place], () if together else pick.effect), []
        ).append(pick)
    curves = under_a_curve(selected.picks, study.candidates.feature_of)
    z = {
        p: _z(selected, [p, *([curves[p]] if p in curves else [])]) for p in selected.without(curves.values())
    }
    if selected.picks:
        counts = study.survey.n_equals * (study.survey.distinct & ~study.survey.spanned)
        tests = plain_statistics(study.runner, selected, counts > 0)
        log_p = {
            pick: float(log_tail(min(value, 1e3) ** 2, 1)) for pick, value in z.items() if counts[pick.place]
        }
        beliefs = {e: believe(study, selected, tests, e, log_p, counts) for e in {pick.effect for pick in z}}
    decisions = []
    for picks in groups.values():
        width = len(selected.positions(picks))
        line = (
            special.chdtri(1, _SURELY_PICKED / _n_tests(study))
            if cost is None
            else one_degree(np.array(cost * width), width)
        )
        threshold = max(float(np.sqrt(line)), *(beliefs[pick.effect].best_other for pick in picks))
        decisions.append(
            ([_picked(study, p, z[p]) for p in picks if p in z], _z(selected, picks) - threshold)
        )
    return Search(decisions, beliefs, _n_tests(study))


def _z(selected: SelectedModel, picks: list[Pick]) -> float:
    if selected.runaways.intersection(picks):
        return np.inf
    chi2, width = selected.wald(picks, selected.assessed.covariance), len(selected.positions(picks))
    return float(np.sqrt(one_degree(np.array(max(chi2, 0)), width)))


def _picked(study: Study, pick: Pick, z: float) -> Picked:
    candidates, place = study.candidates, study.candidates.feature_of[pick.place]
    columns = (column for equation in pick.effect for column in candidates.columns(place, equation))
    return Picked(pick.effect, frozenset(map(candidates.table.name, columns)), z)


def _n_tests(study: Study) -> int:
    return len(study.effects.selectable) * max(int(study.survey.distinct.sum()), 1)


def after_selection(search: Search, fitted: FittedModel, model: Model, shrinks: bool) -> Selection:
    """A term that reads no pick's columns is taken as given."""
    fit, terms = fitted.fit, fitted.located_terms()
    numbers = {
        pick: [
            k for k, (t, _) in enumerate(terms) if t.equations == pick.effect and pick.columns & set(t.inputs)
        ]
        for picks, _ in search.decisions
        for pick in picks
    }
    places = {pick: np.r_[(slice(0), *(terms[k][1] for k in own))] for pick, own in numbers.items()}
    # An estimate that ran away has no error to weigh it by.
    bounded = ~unbounded(fit, np.eye(len(fit.parameters))) & fit.converged
    shrunk, deflated = fit.parameters.copy(), fit.parameters.copy()
    for effect, belief in search.beliefs.items():
        own = [
            p
            for p, at in places.items()
            if p.effect == effect and len(at) and bounded[at].all() and p.z < np.inf
        ]
        if any(pick.z < OBVIOUS for pick in own):
            at, sizes = np.concatenate([places[p] for p in own]), [(p.z, len(places[p])) for p in own]
            shrunk[at], given = _shrunk(belief, sizes, fit.parameters[at], fit.covariance[np.ix_(at, at)])
            deflated[at] = np.median([given, deflated[at], 0 * given], axis=0)
    if loose := [pick for pick, at in places.items() if fit.converged and not bounded[at].all()]:
        tamed = _tamed(model, fit, np.concatenate([places[pick] for pick in loose]))
        for pick in loose:
            shrunk[places[pick]] = tamed[places[pick]] * search.beliefs[pick.effect].shrinkage(pick.z)
    spare = np.full(len(terms), np.nan)
    for picks, slack in search.decisions:
        if len(at := np.concatenate([places[pick] for pick in picks])):
            chi2 = wald(deflated[at], fit.covariance_of(at))
            p = np.nan_to_num(wald_p(chi2, len(at), fit.df_of_term(at[0])), nan=1)
            least = max(-special.ndtri(p / 2) - max(slack, 0), 0)
            statistics = special.chdtri(len(at), [p, max(2 * special.ndtr(-least), p)])
            spare[[k for pick in picks for k in numbers[pick]]] = max(statistics[0] - statistics[1], 0)
    moved = shrinks and not np.array_equal(shrunk, fit.parameters)
    return Selection(
        spare, search.n_tests, model.baselines_under(fit, shrunk) if moved else fit.parameters, deflated
    )


def _tamed(model: Model, fit: Fit, loose: Array) -> Array:
    """The parameters under a weak prior on those that ran away, which would predict certainties."""
    ranges, penalty, start = np.zeros(len(fit.parameters)), fit.penalty.copy(), fit.parameters.copy()
    for equation, matrix in enumerate(model.covariates.matrices):
        ranges[fit.structure.term_parameters(equation)] = np.ptp(matrix, axis=0)
    penalty[loose, loose] += (ranges[loose] / _PLAUSIBLE_EFFECT) ** 2
    start[loose] = 0
    return maximise(
        model.likelihood.objective(), start[None], penalty, tolerance=1e-8, max_iter=model.max_iter
    ).parameters[0]


def _shrunk(
    belief: Belief, picks: Sequence[tuple[float, int]], estimates: Array, covariance: Array
) -> tuple[Array, Array]:
    """One equation's estimates, all shrunk, and each with only the others shrunk. `picks` has each one's z and width.

    Each pick in turn gets the normal prior that shrinks it as the learnt prior would, given the others'. So of two
    picks that stand for one signal, the second keeps what the first gives up.
    """
    ends = np.cumsum([0, *(width for _, width in picks)])
    spans, prior, given = list(map(slice, ends, ends[1:])), np.zeros(covariance.shape), estimates.copy()
    for own in spans:
        prior[own, own] = _FLAT * covariance[own, own]
    for k in sorted(range(len(spans)), key=picks.__getitem__) * _SWEEPS:
        (z, width), own = picks[k], spans[k]
        rest = np.delete(np.arange(len(estimates)), own)
        pull = np.linalg.lstsq((covariance + prior)[np.ix_(rest, rest)], covariance[rest, own], rcond=1e-14)[
            0
        ].T
        given[own], variance = (
            estimates[own] - pull @ estimates[rest],
            covariance[own, own] - pull @ covariance[rest, own],
        )
        chi2 = wald(given[own], variance), wald(estimates[own], covariance[own, own])
        now, before = np.sqrt(one_degree(np.array(chi2).clip(0), width))
        # Of a term with several columns, all but one degree of the statistic is noise.
        share = belief.shrinkage(z + now - before) * max(1 - (width - 1) / max(chi2[0], 1e-9), 0)
        prior[own, own] = variance * min(share / max(1 - share, 1e-300), _FLAT)
    return prior @ np.linalg.lstsq(covariance + prior, estimates, rcond=1e-14)[0], given
