"""Conditional selection: forward steps by score tests, backward elimination by significance, and swaps.

The search repeats a round of three steps.

1. Add the most promising features outside the model, by their score tests given the model (`proposals.py`).
2. Test each pick given the others (`significance.py`). Drop the weakest and refit, until all pass the bound on errors,
   which counts every feature in every equation as a test (`error_rates.py`).
3. Swap a pick for a correlated rival that fits better in its place, and go back to 2, until none does.

It has settled when a set of picks recurs, at once or after a cycle. It settles first for the margins alone, and then
with the dependence too. Opened earlier, the dependence would soak up effects that the margins still lack.
A last round tries the signals that only the sampler of `fine_mapping.py` finds, such as two that mask each other.
"""

from dataclasses import dataclass

import numpy as np

from ..._common import Array
from ..features import Effect
from ..outsiders import Outsiders, examine
from ..ranking.leaders import Ranking, Stage
from ..selected_model import Pick, SelectedModel
from ..significance import Significance
from ..study import Study
from .error_rates import BenjaminiHochberg, Bonferroni
from .exchanges import exact_rivals, exchanged, under_a_curve, with_straight_parts
from .inclusion import Inclusion, include
from .proposals import discoveries, stable_leaders, unclaimed_signals, within_room
from .stability import RankingGiven

EVENTS_PER_COEFFICIENT = 5  # with fewer, large-sample tests fail

_MAX_ROUNDS = 30  # in all
_RIVALS_TRIED = 3  # for each pick, by exact fits
_GAIN = 1e-3  # on the chi-square scale; less is rounding


@dataclass(frozen=True)
class Change:
    round: int
    action: str  # "add" or "drop"
    pick: Pick
    log_p: float  # adjusted; NaN for an addition or a swap


@dataclass(frozen=True, eq=False)
class Conditional:
    final: SelectedModel
    changes: list[Change]
    log_p: dict[Pick, float]  # adjusted, the most significant first
    rankings: dict[Effect, Array]  # (subsamples, depth): picks and outsiders together, given the final model
    outsiders: Ranking  # of the other features alone, on the same subsamples
    inclusion: Inclusion
    settled: bool
    full: bool  # the events could not bear all that would have passed


def select_conditionally(
    study: Study, stage: Stage, start: list[Pick], tau: float, alpha: float, fdr: float | None
) -> Conditional:
    """`fdr`, if it is given, takes the place of `alpha`."""
    search = _Search(study, stage, tau, alpha, fdr)
    search.advance(start, final=False)
    for with_dependence in (False, True):
        visited: list[set[Pick]] = []
        while not (settled := set(search.current.picks) in visited) and search.round < _MAX_ROUNDS:
            visited.append(set(search.current.picks))
            search.round += 1
            search.advance(search.proposals(with_dependence and study.effects.joint), final=with_dependence)
    if not settled:
        search.advance([], final=True)
    inclusion, before = search.inclusion(), search.current
    if found := unclaimed_signals(inclusion, before.picks):
        search.round += 1
        search.advance(found, final=True)
    search.round += 1
    return search.result(inclusion if search.current is before else search.inclusion(), settled)


class _Search:
    def __init__(self, study: Study, stage: Stage, tau: float, alpha: float, fdr: float | None) -> None:
        self.study, self.stage, self.tau, self.features = study, stage, tau, study.candidates.features
        self.feature_of = study.candidates.feature_of
        n_tests = len(study.effects.selectable) * int(stage.candidates.sum())
        significance = Significance(self.features, corrected=fdr is not None)
        self.rule = (
            Bonferroni(significance, alpha, n_tests, self.feature_of)
            if fdr is None
            else BenjaminiHochberg(significance, fdr, n_tests, self.feature_of)
        )
        self.current, self.round = SelectedModel.empty(stage.model, stage.fit), 0
        self.changes: list[Change] = []
        self.full = False
        self._ranking: RankingGiven | None = None
        self._examined: tuple[set[Pick], Outsiders] | None = None

    def ranking(self) -> RankingGiven:
        if self._ranking is None or self._ranking.selected is not self.current:
            label, study = f"Round {self.round}", self.study
            self._ranking = RankingGiven.of(study.runner, label, self.stage, self.current)
        return self._ranking

    def outsiders(self, model: SelectedModel) -> Outsiders:
        if self._examined is None or self._examined[0] != set(model.picks):
            found = examine(self.study.runner, model, self.stage.candidates)
            self._examined = set(model.picks), found
        return self._examined[1]

    def proposals(self, with_dependence: bool) -> list[Pick]:
        if isinstance(self.rule, Bonferroni):
            return stable_leaders(self.ranking(), self.tau, with_dependence)
        held, outsiders = self.current.picks, self.outsiders(self.current)
        most = max(self.stage.kmax, len(held) // 2)
        found = discoveries(
            self.features, outsiders, held, self.rule, self.study.effects, most, with_dependence
        )
        events = self.stage.model.outcomes.events @ self.stage.model.row_weights
        fitting = within_room(events / EVENTS_PER_COEFFICIENT, held, found)
        self.full = len(fitting) < len(found)
        return fitting

    def advance(self, added: list[Pick], final: bool) -> None:
        added = [
            pick
            for pick in with_straight_parts(added, self.feature_of)
            if pick not in self.current.parameters
        ]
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
            self.changes += [
                Change(self.round, "drop", pick, verdict.adjusted[pick]) for pick in verdict.failing
            ]
            model = model.refitted(self.features, model.without(verdict.failing), keep_smoothing=True)
        return model

    def swap(self, model: SelectedModel, final: bool, visited: list[set[Pick]]) -> SelectedModel | None:
        """The model with one pick exchanged for a rival, if that is a gain and the rival passes the rule."""
        straight = under_a_curve(model.picks, self.feature_of)
        hopeful = [
            (gain, old, Pick(old.effect, place))
            for old, (places, gains) in (self.outsiders(model).rivals if model.picks else {}).items()
            for place, gain in zip(places[:_RIVALS_TRIED].tolist(), gains, strict=False)
            # A curve's gain leaves out that of its straight part.
            if old not in straight and (gain > _GAIN or old in straight.values())
        ]
        for _, old, new in sorted(hopeful, reverse=True):
            trial, gain = exchanged(self.study, model, old, new)
            if (
                gain > _GAIN
                and set(trial.picks) not in visited
                and new not in self.rule.judge(trial, final).failing
            ):
                self._record("add", trial.without(model.picks))
                self._record("drop", model.without(trial.picks))
                return trial
        return None

    def inclusion(self) -> Inclusion:
        study, model, outsiders = self.study, self.current, self.outsiders(self.current)
        log_p = self.rule.judge(model, final=True).log_p
        exact = exact_rivals(study, model, outsiders, self.stage.candidates)
        return include(
            study, model, outsiders, exact, log_p, self.stage.candidates, self.stage.subsamples.seed
        )

    def result(self, inclusion: Inclusion, settled: bool) -> Conditional:
        (log_p, adjusted, _), ranking = self.rule.judge(self.current, final=True), self.ranking()
        adjusted = {
            pick: adjusted[pick] for pick in sorted(adjusted, key=lambda pick: (adjusted[pick], log_p[pick]))
        }
        rankings = ranking.merged(self.study.runner, self.outsiders(self.current).rivals, self.feature_of)
        return Conditional(
            self.current, self.changes, adjusted, rankings, ranking.outsiders, inclusion, settled, self.full
        )
