"""Conditional selection: forward steps by stable score tests, and backward elimination by significance.

The search starts from the marginal selection, and repeats a round of three steps.

1. On every subsample, rank the features outside the model by their score tests given the model.
2. Add the top set that the size rule picks from those rankings, and at least the most frequent leader.
3. Drop the least significant pick, and refit, until every Bonferroni-adjusted p-value is at most alpha.

It goes on until a set of picks recurs: first for the margins alone, and then with the dependence too.
Opened earlier, the dependence would soak up effects that the margins still lack.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._common import MARGINS, Array
from .._inference.chisquare import one_degree, wald
from .._inference.score_test import ScoreTest
from .._model.batch import NullFits
from .._model.newton import invert
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import IN_DEPENDENCE, SHARED, Effect, Features, margin_effects, versions_for
from .ranking import Ranking, Stage, run_stage
from .selected_model import Pick, SelectedModel
from .significance import Significance
from .size_rule import top_sets

_MAX_ROUNDS = 30


@dataclass(frozen=True)
class Change:
    round: int
    action: str  # "add" or "drop"
    pick: Pick
    log_p: float  # adjusted; NaN for an addition


@dataclass(frozen=True, eq=False)
class Conditional:
    final: SelectedModel
    changes: list[Change]
    log_p: dict[Pick, float]  # adjusted
    rankings: dict[Effect, Array]  # (subsamples, depth): picks and outsiders together, given the final model
    n_unconverged: int  # subsamples on which the final model could not be fitted
    settled: bool

    def picks_of(self, effect: Effect) -> list[Pick]:
        """The most significant first."""
        return [pick for pick in sorted(self.log_p, key=self.log_p.__getitem__) if pick.effect == effect]


def select_conditionally(
    runner: Runner, stage: Stage, start: list[Pick], shared: bool, tau: float, alpha: float
) -> Conditional:
    search = _Search(runner, stage, shared, tau, alpha)
    search.add_and_eliminate(start)
    for with_dependence in (False, True):
        visited: list[set[Pick]] = []
        while not (settled := set(search.current.picks) in visited) and search.round < _MAX_ROUNDS:
            visited.append(set(search.current.picks))
            search.round += 1
            search.add_and_eliminate(search.leading_outsiders(with_dependence))
    search.round += 1
    rankings, n_unconverged = search.final_rankings(), search.ranking()[0].n_unconverged
    return Conditional(search.current, search.changes, search.log_p, rankings, n_unconverged, settled)


def tested_effects(shared: bool) -> tuple[Effect, ...]:
    """Under strong dependence, an effect in both margins hardly shows in a test of either alone."""
    return (SHARED, IN_DEPENDENCE) if shared else (*margin_effects(shared), SHARED, IN_DEPENDENCE)


class _Search:
    def __init__(self, runner: Runner, stage: Stage, shared: bool, tau: float, alpha: float) -> None:
        self.runner, self.stage, self.shared, self.tau = runner, stage, shared, tau
        self.effects = (*margin_effects(shared), IN_DEPENDENCE)
        self.log_alpha, self.log_n_tests = np.log(alpha), np.log(len(self.effects) * stage.candidates.sum())
        self.significance = Significance(runner.data, self.log_alpha - self.log_n_tests)
        self.current, self.round = SelectedModel.empty(stage.model, stage.fit), 0
        self.changes: list[Change] = []
        self.log_p: dict[Pick, float] = {}
        self._ranking: tuple[Ranking, Array] | None = None

    def ranking(self) -> tuple[Ranking, Array]:
        """On every subsample, given the current model: the leading outsiders, and the picks' Wald statistics."""
        if self._ranking is None:
            stage = replace(self.stage, model=self.current.model, fit=self.current.fit)
            job, label = (stage, self.shared, self.current.parameters), f"Round {self.round}"
            outsiders, groups = run_stage(self.runner, label, _round_task, job, stage, self.current.picks)
            self._ranking = outsiders, np.concatenate([group["picks"] for group in groups])
        return self._ranking

    def leading_outsiders(self, with_dependence: bool) -> list[Pick]:
        picks = []
        for tested, leaders in zip(tested_effects(self.shared), self.ranking()[0].leaders, strict=True):
            if with_dependence or tested != IN_DEPENDENCE:
                path = top_sets(_complete(leaders), self.tau, self.stage.subsamples.seed)
                best = path.sets[min(max(path.size, 1), len(path.sets) - 1)]
                effects = margin_effects(self.shared) if tested == SHARED else (tested,)
                picks += [Pick(effect, place) for place in best for effect in effects]
        return list(dict.fromkeys(picks))

    def add_and_eliminate(self, added: list[Pick]) -> None:
        self.changes += [Change(self.round, "add", pick, np.nan) for pick in added]
        model = self.current.refitted(self.runner.data, [*self.current.picks, *added])
        while True:
            unadjusted = self.significance.log_p(model)
            log_p = {pick: min(value + self.log_n_tests, 0) for pick, value in unadjusted.items()}
            weakest = max(unadjusted, key=unadjusted.__getitem__, default=None)
            if weakest is None or log_p[weakest] <= self.log_alpha:
                break
            self.changes.append(Change(self.round, "drop", weakest, log_p[weakest]))
            model = model.refitted(self.runner.data, model.without([weakest]), keep_smoothing=True)
        # A later round that changes nothing keeps the old fit, so that its ranking need not be repeated.
        if self.round == 0 or set(model.picks) != set(self.current.picks):
            self.current, self.log_p, self._ranking = model, log_p, None

    def final_rankings(self) -> dict[Effect, Array]:
        """Each effect's picks, by their Wald statistics, merged with its outsiders, by their score statistics."""
        (outsiders, statistics), picks, rankings = self.ranking(), self.current.picks, {}
        for effect in self.effects:
            row = tested_effects(self.shared).index(effect)
            held = [column for column, pick in enumerate(picks) if pick.effect == effect]
            inside = np.tile(
                np.array([picks[column].place for column in held], dtype=int), (len(statistics), 1)
            )
            order = np.argsort(-np.hstack([statistics[:, held], outsiders.scores[row]]), kind="stable")
            merged = np.take_along_axis(np.hstack([inside, outsiders.leaders[row]]), order, axis=1)
            rankings[effect] = _complete(merged[:, : max(self.stage.kmax, len(held) + 1)])
        return rankings


def _complete(leaders: Array) -> Array:
    """The ranks that every subsample could fill."""
    return leaders[:, (leaders >= 0).all(axis=0)]


def _round_task(
    features: Features, job: tuple[Stage, bool, dict[Pick, slice]], group: range, span: slice
) -> Results:
    stage, shared, parameters = job
    features, places = stage.open(features, span)
    fits = NullFits.on_subsamples(stage.model, stage.fit, stage.subsamples.rows(group))
    scores = score_statistics(fits, features, shared)
    for row, tested in enumerate(tested_effects(shared)):
        held = [pick.place for pick in parameters if set(pick.effect) <= set(tested)]
        scores[row][:, np.isin(places, held)] = -np.inf
    results = stage.leaders(scores, np.array(group)[fits.usable], places)
    results["leaders"][np.isinf(results["scores"])] = -1

    statistics = np.zeros((len(fits), len(parameters)))
    for fit, (estimate, information) in enumerate(zip(fits.parameters, fits.information, strict=True)):
        covariance = invert(information)[0]
        statistics[fit] = [wald(estimate[where], covariance[where, where]) for where in parameters.values()]
    widths = np.array([where.stop - where.start for where in parameters.values()])
    return results | {"picks": one_degree(statistics, widths)}


def score_statistics(fits: NullFits, features: Features, shared: bool) -> Array:
    """(tested effects, fits, features): efficient score statistics, as chi-square values of one degree.

    Their variance is the outer product's, because a true dependence feature's observed information can
    be negative.
    """
    scores = np.empty((len(tested_effects(shared)), len(fits), len(features)), dtype=np.float32)
    if not scores.size:
        return scores
    margins, dependence = (
        ScoreTest(fits, effect, shared, outer_product=True, dtype=features.working_dtype)
        for effect in (MARGINS, IN_DEPENDENCE)
    )
    for where, array in features.chunks():
        x = margins.prepare(array.read(features.source))[0]
        both, third = margins.statistics(x), dependence.statistics(versions_for(x, IN_DEPENDENCE))
        each = [] if shared else [both.alone(half) for half in np.arange(2 * array.width).reshape(2, -1)]
        for row, (chi2, df) in enumerate([*each, (both.chi2, both.rank), (third.chi2, third.rank)]):
            scores[row, :, where] = np.where(df > 0, one_degree(chi2, df), -1)
    return scores
