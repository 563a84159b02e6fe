"""Conditional selection: forward steps by score tests, backward elimination by significance, and swaps.

The search repeats a round of three steps.

1. Add the most promising features outside the model, by their score tests given the model.
2. Test each pick given the others (`significance.py`). Drop the weakest and refit, until all pass the bound on errors,
   which counts every feature in every equation as a test (`error_rates.py`).
3. Swap a pick for a correlated rival that fits better in its place, and go back to 2, until none does.

It has settled when a set of picks recurs, at once or after a cycle, and no pair of features adds to it
(`cancelling.py`). It settles first for the margins alone, and then with the dependence too. Opened earlier, the
dependence would soak up effects that the margins still lack. In between, it may change to links and a copula that suit
those picks better (`working_model.py`). A last round tries the signals that only the sampler of `fine_mapping.py`
finds. A margin's pick is reported if the margin alone shows it too (`confirmation.py`).
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..._inference.chisquare import log_tail
from ..._model.model import Model
from ..features import IN_DEPENDENCE, SHARED, Effect, Effects, effects_of
from ..ranking.leaders import Ranking, Stage, Subsamples, complete
from ..ranking.size_rule import top_sets
from ..score_tests import CandidateTests, clumps, score_candidates
from ..selected_model import Pick, SelectedModel, under_a_curve, with_straight_parts
from ..significance import Significance
from ..study import Study
from .cancelling import cancelling_pairs
from .confirmation import confirmed
from .error_rates import BenjaminiHochberg, Bonferroni, Rule, Verdict
from .inclusion import COVERAGE, Inclusion, exchanged, include
from .stability import RankingGiven
from .working_model import better_suited

EVENTS_PER_COEFFICIENT = 5  # with fewer, large-sample tests fail

_MAX_ROUNDS = 30  # in all
_ADDED_AT_FIRST = 10  # the most for one margin in a round, where no user's kmax says so
_RIVALS_TRIED = 3  # for each pick, by exact fits
_FOR_PAIRS = 0.25  # of the bound on errors: about what the tests of single features leave unspent
_GAIN = 1e-3  # on the chi-square scale; less is rounding


class Change(NamedTuple):
    round: int
    action: str  # "add" or "drop"
    pick: Pick
    log_p: float  # adjusted; NaN for an addition or a swap


class Conditional(NamedTuple):
    final: SelectedModel
    changes: list[Change]
    log_p: dict[Pick, float]  # adjusted, the most significant first
    evidence: dict[
        Pick, tuple[float, float]
    ]  # each pick's own log p, and the greatest that would have passed
    rankings: dict[
        Effect, Array
    ]  # (subsamples, depth): picks and the other features together, given the final model
    unpicked: Ranking  # of the other features alone, on the same subsamples
    inclusion: Inclusion
    settled: bool
    full: bool  # the events could not bear all that would have passed


def select_conditionally(
    study: Study, stage: Stage, start: list[Pick], tau: float, alpha: float, fdr: float | None
) -> Conditional:
    """`fdr`, if it is given, takes the place of `alpha`."""
    search = _Search(study, stage, tau, alpha, fdr)
    search.advance(start, final=False)
    search.settle(with_dependence=False)
    if (better := better_suited(study, search.current)) is not None:
        search.go_on_from(better)
        search.settle(with_dependence=False)
    settled = search.settle(with_dependence=True)
    if not settled:
        search.advance([], final=True)
    inclusion, before = search.inclusion(), search.current
    if found := unclaimed_signals(inclusion, before.picks):
        search.round += 1
        search.advance(found, final=True)
    search.round += 1
    return search.result(inclusion if search.current is before else search.inclusion(), settled)


def passing_in_margins(study: Study, candidates: Array, fdr: float) -> list[Pick]:
    """The margins' picks alone, without stability or credible sets, so that no subsample is drawn."""
    n_rows = len(study.model.outcomes)
    stage = Stage(study.model, study.fit, Subsamples(n_rows, n_rows, 1, 0, None), candidates, _ADDED_AT_FIRST)
    search = _Search(study, stage, np.nan, np.nan, fdr)
    search.settle(with_dependence=False)
    search.advance([], final=True)
    return search.current.without(search.verdict().failing)


class _Search:
    def __init__(self, study: Study, stage: Stage, tau: float, alpha: float, fdr: float | None) -> None:
        self.study, self.stage, self.tau, self.features = study, stage, tau, study.candidates.features
        self.feature_of = study.candidates.feature_of
        n_tests = len(study.effects.selectable) * int(stage.candidates.sum())
        significance = Significance(self.features, corrected=fdr is not None)
        rule, level = (Bonferroni, alpha) if fdr is None else (BenjaminiHochberg, fdr)
        self.rule: Rule = rule(significance, level, n_tests, self.feature_of)
        self.current, self.round = study.without_picks, 0
        self.changes: list[Change] = []
        self.full = False
        self._ranking: RankingGiven | None = None
        self._tested: tuple[set[Pick], CandidateTests] | None = None
        self._confirmed: tuple[SelectedModel, Verdict] | None = None

    def settle(self, with_dependence: bool) -> bool:
        """False if it ran out of rounds."""
        visited: list[set[Pick]] = []
        dependence = with_dependence and self.study.effects.joint
        while not (settled := set(self.current.picks) in visited) and self.round < _MAX_ROUNDS:
            visited.append(set(self.current.picks))
            self.round += 1
            self.advance(self.proposals(dependence), final=with_dependence)
            if set(self.current.picks) in visited and (found := self.pairs(dependence)):
                self.advance(found, final=with_dependence)
        return settled

    def go_on_from(self, model: SelectedModel) -> None:
        """Under other links or another copula, where no earlier test holds."""
        self.current, self._tested = model, None
        self.rule.significance.forget()

    def ranking(self) -> RankingGiven:
        if self._ranking is None or self._ranking.selected is not self.current:
            label, study = f"Round {self.round}", self.study
            self._ranking = RankingGiven.of(study.runner, label, self.stage, self.current)
        return self._ranking

    def tests(self, model: SelectedModel) -> CandidateTests:
        if self._tested is None or self._tested[0] != set(model.picks):
            found = score_candidates(self.study.runner, model, self.stage.candidates)
            self._tested = set(model.picks), found
        return self._tested[1]

    def proposals(self, with_dependence: bool) -> list[Pick]:
        if isinstance(self.rule, Bonferroni):
            return stable_leaders(self.ranking(), self.tau, with_dependence)
        held, tests = self.current.picks, self.tests(self.current)
        found = discoveries(self.study, tests, held, self.rule, self.stage.kmax, with_dependence)
        fitting = within_room(self.stage.model, held, found)
        self.full = len(fitting) < len(found)
        return fitting

    def pairs(self, with_dependence: bool) -> list[Pick]:
        held, effects, chi2 = self.current.picks, self.study.effects, self.tests(self.current).chi2
        chi2 = {e: chi2[e] for e in chi2 if e != IN_DEPENDENCE or with_dependence}
        found = cancelling_pairs(self.features, self.current, chi2, _FOR_PAIRS * self.rule.level)
        line = self.rule.log_line(len(held) + 2 * max(len(found), 1))
        picks = [p for pair in found if pair.log_p <= line for p in _picks(pair.effect, pair.places, effects)]
        return within_room(self.stage.model, held, [pick for pick in picks if pick not in held])

    def advance(self, added: list[Pick], final: bool) -> None:
        added = [p for p in with_straight_parts(added, self.feature_of) if p not in self.current.parameters]
        self._record("add", added)
        model = self.eliminate(self.current.refitted(self.features, [*self.current.picks, *added]), final)
        visited = [set(model.picks)]
        while (swapped := self.swap(model, final, visited)) is not None:
            visited.append(set(swapped.picks))
            model = self.eliminate(swapped, final)
        # A later round that changes nothing keeps the old fit, so that its ranking need not be repeated.
        if self.round == 0 or set(model.picks) != set(self.current.picks):
            self.current = model

    def _record(self, action: str, picks: list[Pick]) -> None:
        self.changes += [Change(self.round, action, pick, np.nan) for pick in picks]

    def eliminate(self, model: SelectedModel, final: bool) -> SelectedModel:
        while (verdict := self.rule.judge(model, final)).failing:
            self.changes += [Change(self.round, "drop", p, verdict.adjusted[p]) for p in verdict.failing]
            model = model.refitted(self.features, model.without(verdict.failing), keep_smoothing=True)
        return model

    def swap(self, model: SelectedModel, final: bool, visited: list[set[Pick]]) -> SelectedModel | None:
        """The model with one pick exchanged for a rival, if that is a gain and the rival passes the rule."""
        straight = under_a_curve(model.picks, self.feature_of)
        promising = [
            (gain, old, Pick(old.effect, place))
            for old, (places, gains) in (self.tests(model).rivals if model.picks else {}).items()
            for place, gain in zip(places[:_RIVALS_TRIED].tolist(), gains, strict=False)
            # A curve's gain leaves out that of its straight part.
            if old not in straight and (gain > _GAIN or old in straight.values())
        ]
        for _, old, new in sorted(promising, reverse=True):
            trial, gain = exchanged(self.study, model, old, new)
            is_better = gain > _GAIN and set(trial.picks) not in visited
            if is_better and new not in self.rule.judge(trial, final).failing:
                self._record("add", trial.without(model.picks))
                self._record("drop", model.without(trial.picks))
                return trial
        return None

    def verdict(self) -> Verdict:
        if self._confirmed is None or self._confirmed[0] is not self.current:
            self._confirmed = self.current, confirmed(self.study, self.current, self.rule)
        return self._confirmed[1]

    def inclusion(self) -> Inclusion:
        return include(self.study, self.current, self.tests(self.current), self.verdict(), self.stage)

    def result(self, inclusion: Inclusion, settled: bool) -> Conditional:
        (log_p, adjusted, failing), ranking = self.verdict(), self.ranking()
        self.changes += [Change(self.round, "drop", pick, adjusted[pick]) for pick in failing]
        kept = sorted(self.current.without(failing), key=lambda pick: (adjusted[pick], log_p[pick]))
        adjusted = {pick: adjusted[pick] for pick in kept}
        rankings = ranking.merged(self.features, kept, self.tests(self.current).rivals, self.feature_of)
        families = Counter(
            effect == IN_DEPENDENCE for effect, _ in {(e, self.feature_of[p]) for e, p in kept}
        )
        evidence = {
            p: (log_p[p], float(self.rule.log_line(families[p.effect == IN_DEPENDENCE]))) for p in kept
        }
        return Conditional(
            self.current,
            self.changes,
            adjusted,
            evidence,
            rankings,
            ranking.unpicked,
            inclusion,
            settled,
            self.full,
        )


def _picks(tested: Effect, places: list[int] | tuple[int, ...], effects: Effects) -> list[Pick]:
    entered = effects.in_margins if tested == SHARED else (tested,)
    return [Pick(effect, place) for place in places for effect in entered]


def stable_leaders(ranking: RankingGiven, tau: float, with_dependence: bool) -> list[Pick]:
    """From each ranking on the subsamples, the set that the size rule picks, or else the most frequent leader."""
    picks, effects = [], effects_of(ranking.stage.model)
    for tested, leaders in zip(effects.tested, ranking.unpicked.leaders, strict=True):
        if with_dependence or tested != IN_DEPENDENCE:
            path = top_sets(complete(leaders), tau, ranking.stage.subsamples.seed)
            picks += _picks(tested, path.sets[min(max(path.size, 1), len(path.sets) - 1)], effects)
    return list(dict.fromkeys(picks))


def discoveries(
    study: Study,
    tests: CandidateTests,
    held: list[Pick],
    rule: BenjaminiHochberg,
    kmax: int,
    dependence: bool,
) -> list[Pick]:
    """Those that would pass the rule beside the picks `held`: the best of each of the leading clumps."""
    picks: list[Pick] = []
    for in_dependence in (False, True) if dependence else (False,):
        ranked = [
            (chi2[clump[0]], tested, clump[0])
            for tested, chi2 in tests.chi2.items()
            if (tested == IN_DEPENDENCE) == in_dependence
            for clump in clumps(study.candidates.features, tested, chi2)[: max(kmax, len(held) // 2)]
        ]
        # A feature is tried in both margins at once only if that is its best test.
        best = {place: tested for _, tested, place in sorted(ranked)}
        ranked = sorted((r for r in ranked if r[1] != SHARED or best[r[2]] == SHARED), reverse=True)
        n_held = sum((pick.effect == IN_DEPENDENCE) == in_dependence for pick in held)
        log_p = log_tail(np.array([statistic for statistic, *_ in ranked]), 1)
        passing = np.flatnonzero(log_p <= rule.log_line(n_held + 1 + np.arange(len(ranked))))
        for _, tested, place in ranked[: passing.max(initial=-1) + 1]:
            picks += _picks(tested, [place], study.effects)
    return [pick for pick in dict.fromkeys(picks) if pick not in held]


def unclaimed_signals(inclusion: Inclusion, held: list[Pick]) -> list[Pick]:
    """If a credible set has no pick, the likeliest feature of every set: a pick may be standing between two."""
    sets = [signal for signal in inclusion.signals if signal.probability >= COVERAGE]
    if all(signal.pick is not None for signal in sets):
        return []
    return [pick for signal in sets if (pick := Pick(signal.effect, signal.places[0])) not in held]


def within_room(model: Model, held: list[Pick], proposed: list[Pick]) -> list[Pick]:
    """As many as each margin's events can bear, and at least one. The dependence has the room of the smaller."""
    room = model.outcomes.events @ model.row_weights / EVENTS_PER_COEFFICIENT
    counts, kept = Counter(pick.effect for pick in held), []
    for pick in proposed:
        counts[pick.effect] += 1
        most = room.min() if pick.effect == IN_DEPENDENCE else room[list(pick.effect)].sum()
        if counts[pick.effect] <= max(most, 1):
            kept.append(pick)
    return kept
