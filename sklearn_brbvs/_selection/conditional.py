"""Conditional selection: add what ranks first given the model, drop what is not significant in it."""

from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._inference.chisquare import one_degree
from .._inference.score_test import Screen
from .._inference.smooth_test import wald
from .._model.newton import invert
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import BOTH_MARGINS, DEPENDENCE, Features, Target, margin_targets, sides_for
from .measures import screening_dtype
from .ranking import Ranking, Stage, run_stage
from .selected_model import Pick, SelectedModel
from .significance import Significance
from .size_rule import top_sets
from .subsamples import NullFits

_MAX_ROUNDS = 30


@dataclass(frozen=True)
class Move:
    round: int
    action: str
    pick: Pick
    log_p: float  # adjusted; NaN for an addition


@dataclass(frozen=True, eq=False)
class Conditional:
    grown: SelectedModel
    moves: list[Move]
    log_p: dict[Pick, float]  # adjusted
    rankings: dict[Target, Array]  # (subsamples, depth): picks and outsiders together, given the final model
    last: Ranking
    settled: bool

    def chosen(self, target: Target) -> list[int]:
        """The most significant first."""
        return [place for own, place in sorted(self.log_p, key=self.log_p.__getitem__) if own == target]


@dataclass(frozen=True, eq=False)
class _Round:
    stage: Stage
    shared: bool
    parameters: dict[Pick, slice]


def select_conditionally(
    runner: Runner,
    stage: Stage,
    start: list[Pick],
    shared: bool,
    tau: float,
    alpha: float,
    fixed_smoothing: bool,
) -> Conditional:
    features, margins = runner.features, margin_targets(shared)
    log_tests = np.log((len(margins) + 1) * stage.candidates.sum())
    moves = [Move(0, "add", pick, np.nan) for pick in start]

    tests = Significance(features, np.log(alpha) - log_tests)

    def prune(grown: SelectedModel, number: int) -> tuple[SelectedModel, dict[Pick, float]]:
        while True:
            unadjusted = tests.log_p(grown)
            log_p = {pick: min(value + log_tests, 0) for pick, value in unadjusted.items()}
            weakest = max(unadjusted, key=unadjusted.__getitem__, default=None)
            if weakest is None or log_p[weakest] <= np.log(alpha):
                return grown, log_p
            moves.append(Move(number, "drop", weakest, log_p[weakest]))
            grown = grown.refitted(features, grown.without([weakest]), True)

    grown = SelectedModel.empty(stage.model, stage.fit).refitted(features, start, fixed_smoothing)
    grown, log_p = prune(grown, 0)
    # Opened earlier, the dependence would soak up effects that the margins still lack.
    rows, n_open, seen, settled = ranked_targets(shared), -1, {frozenset(grown.picks)}, False
    ranked: tuple[SelectedModel, Ranking, Array] | None = None
    for number in range(1, _MAX_ROUNDS + 1):
        if ranked is None or ranked[0] is not grown:
            ranked = (grown, *_rank(runner, stage, grown, shared, number))
        added: dict[Pick, None] = {}
        for row, leaders in zip(rows[:n_open], ranked[1].leaders, strict=False):
            path = top_sets(leaders[:, (leaders >= 0).all(axis=0)], tau, stage.subsamples.seed)
            best = path.sets[min(max(path.size, 1), len(path.sets) - 1)]
            targets = margins if row == BOTH_MARGINS else (row,)
            added |= dict.fromkeys((target, place) for place in best for target in targets)
        moves += [Move(number, "add", pick, np.nan) for pick in added]
        after, after_log_p = prune(grown.refitted(features, [*grown.picks, *added], fixed_smoothing), number)
        if set(after.picks) != set(grown.picks):
            grown, log_p = after, after_log_p
        if frozenset(grown.picks) in seen:
            if settled := n_open == len(rows):
                break
            n_open, seen = len(rows), set()
        seen.add(frozenset(grown.picks))
    if ranked is None or ranked[0] is not grown:
        ranked = (grown, *_rank(runner, stage, grown, shared, number + 1))
    rankings = _merged(grown, ranked[1], ranked[2], rows)
    return Conditional(
        grown, moves, log_p, {t: rankings[t] for t in (*margins, DEPENDENCE)}, ranked[1], settled
    )


def ranked_targets(shared: bool) -> tuple[Target, ...]:
    """Under strong dependence, an effect in both margins hardly shows in a test of either alone."""
    return (BOTH_MARGINS, DEPENDENCE) if shared else ((0,), (1,), BOTH_MARGINS, DEPENDENCE)


def _rank(
    runner: Runner, stage: Stage, grown: SelectedModel, shared: bool, number: int
) -> tuple[Ranking, Array]:
    """The features outside each target by score, and the picks' own statistics, on every subsample."""
    stage = replace(stage, model=grown.model, fit=grown.fit)
    ranking, groups = run_stage(
        runner, f"Round {number}", _round_task, _Round(stage, shared, grown.parameters), stage, grown.picks
    )
    return ranking, np.concatenate([group["picks"] for group in groups])


def _round_task(features: Features, job: _Round, group: range, span: slice) -> Results:
    stage = job.stage
    features, places = stage.open(features, span)
    fits = NullFits.on_subsamples(stage.model, stage.fit, stage.subsamples.rows(group))
    scores = score_statistics(fits, features, job.shared)
    for own, row in zip(scores, ranked_targets(job.shared), strict=True):
        held = [place for target, place in job.parameters if set(target) <= set(row)]
        own[:, np.isin(places, held)] = -np.inf
    results = stage.leaders(scores, np.array(group)[fits.usable], places)
    results["leaders"][np.isinf(results["scores"])] = -1

    picks = np.zeros((len(fits), len(job.parameters)))
    for fit, (estimate, information) in enumerate(zip(fits.parameters, fits.information, strict=True)):
        covariance = invert(information)[0]
        picks[fit] = [wald(estimate[own], covariance[own, own]) for own in job.parameters.values()]
    widths = np.array([own.stop - own.start for own in job.parameters.values()])
    return results | {"picks": one_degree(picks, widths)}


def score_statistics(fits: NullFits, features: Features, shared: bool) -> Array:
    """(ranked targets, fits, features): efficient score statistics, as chi-square values of one degree.

    Their variance is the outer product's, because a true dependence feature's observed information can
    be negative.
    """
    scores = np.empty((len(ranked_targets(shared)), len(fits), len(features)), dtype=np.float32)
    if not scores.size:
        return scores
    margins, dependence = Screen.by_outer_products(fits, shared, screening_dtype(features))
    for where, kind in features.blocks():
        x = margins.prepare(kind.read(features.source))[0]
        steps = margins.moments(x).step(), dependence.moments(sides_for(x, DEPENDENCE)).step()
        tests = [] if shared else [steps[0].alone(own) for own in np.arange(2 * kind.width).reshape(2, -1)]
        for row, (chi2, df) in enumerate(tests + [(step.chi2, step.rank) for step in steps]):
            scores[row, :, where] = np.where(df > 0, one_degree(chi2, df), -1)
    return scores


def _merged(
    grown: SelectedModel, outsiders: Ranking, picks: Array, targets: tuple[Target, ...]
) -> dict[Target, Array]:
    rankings = {}
    for target, leaders, scores in zip(targets, outsiders.leaders, outsiders.scores, strict=True):
        own = [column for column, pick in enumerate(grown.picks) if pick[0] == target]
        inside = np.array([grown.picks[column][1] for column in own], dtype=int)
        places = np.hstack([np.tile(inside, (len(leaders), 1)), leaders])
        merged = np.take_along_axis(
            places, np.argsort(-np.hstack([picks[:, own], scores]), kind="stable"), axis=1
        )
        merged = merged[:, : max(leaders.shape[1], len(own) + 1)]
        rankings[target] = merged[:, (merged >= 0).all(axis=0)]
    return rankings
