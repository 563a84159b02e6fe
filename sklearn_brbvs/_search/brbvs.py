"""Ranking-based selection from start to end: what to rank, the marginal ranking, and what follows from it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from .._common import Array
from .._inference.chisquare import log_tail
from .._messages import value_error
from .._parallel.checkpoint import digest
from .after_selection import Search, by_rank, by_tests
from .conditional.count import exactly
from .conditional.search import Conditional, select_conditionally, within_room
from .features import IN_DEPENDENCE, Effect
from .ranking.leaders import Ranking, Stage, Subsamples, distinct_leaders, rank_marginally, scoring_rule
from .ranking.size_rule import TopSets, top_sets
from .selected_model import Pick
from .significance import Significance
from .study import Study
from .survey import FEW_CARRIERS

_MOST_RARE = 1_000
_UNCOMMON = 4 * FEW_CARRIERS


@dataclass(frozen=True)
class RankingOptions:
    """BRBVSSelector's parameters, checked."""

    kmax: int
    size: int  # of a subsample, in rows
    tau: float
    n_rep: int
    metric: str
    conditional: bool
    alpha: float
    fdr: float | None
    curves: bool
    screen: bool
    intersect: bool
    n_features: int | None  # to keep, whatever passes
    decided_by: list[str]  # the parameters from which the strategy follows


class RankedSelection(NamedTuple):
    subsamples: Subsamples
    too_rare: Array  # a mask of the features that were left out for that reason
    marginal: Ranking  # under `fdr`, which needs none, the ranking given the final model
    conditional: Conditional | None
    rankings: dict[Effect, Array]  # (subsamples, depth)
    paths: dict[Effect, TopSets]
    chosen: dict[Effect, list[int]]
    picks: list[Pick]
    modelled: list[Pick]  # with those that are in the dependence only because both margins have them


def select_by_ranking(study: Study, options: RankingOptions, seed: int, memory: Any) -> RankedSelection:
    """`memory` is a joblib cache, or None. It keeps the marginal ranking."""
    ranked, doubtful, too_rare = features_to_rank(
        study, options.size, options.screen and options.metric != "CE"
    )
    subsamples = Subsamples(
        len(study.model.outcomes), options.size, options.n_rep, seed, study.model.clusters
    )
    depth = min(options.kmax, len(set(study.candidates.feature_of[ranked])))
    stage, picks, conditional = Stage(study.model, study.fit, subsamples, ranked, depth), list[Pick](), None
    if options.fdr is None:
        ranking, rankings = _rank_features(study, stage, options, doubtful, memory)
        paths = {effect: top_sets(leaders, options.tau, seed) for effect, leaders in rankings.items()}
        picks = [Pick(effect, place) for effect, path in paths.items() for place in path.selected]
    if options.conditional:
        conditional = select_conditionally(study, stage, picks, options.tau, options.alpha, options.fdr)
        rankings, picks = conditional.rankings, list(conditional.log_p)
        paths = {effect: top_sets(leaders, options.tau, seed) for effect, leaders in rankings.items()}
        ranking = ranking if options.fdr is None else conditional.unpicked
    elif options.curves:
        picks += _significant_curves(study, picks, ranked, options.alpha)
    chosen, modelled = {effect: study.features_in(effect[0], picks) for effect in rankings}, list(picks)
    if conditional is not None and options.n_features is not None:
        picks = exactly(study, conditional, options.n_features)
        passed = [pick for pick in picks if pick in conditional.log_p]
        # In the refit, a feature that could stand in for a pick would only blur its estimate.
        rivals = {
            Pick(s.effect, place) for s in conditional.inclusion.signals if s.pick for place in s.places
        }
        modelled = passed + within_room(
            study.model, passed, [p for p in picks if p not in rivals.union(passed)]
        )
    if options.intersect and study.effects.joint:
        first, second = (study.features_in(margin, picks) for margin in study.model.margins)
        modelled += [Pick(IN_DEPENDENCE, place) for place in first if place in second]
    return RankedSelection(
        subsamples, too_rare, ranking, conditional, rankings, paths, chosen, picks, modelled
    )


def for_the_refit(study: Study, selection: RankedSelection) -> Search:
    features, conditional = study.candidates.features, selection.conditional
    if conditional is None:
        return by_rank(study, study.without_picks.refitted(features, selection.picks, keep_smoothing=True))
    beliefs, passed, evidence = conditional.inclusion.beliefs, conditional.evidence, {}
    # Where the number of features is set, a pick has outdone those that were cut, or has just made up the number.
    cut = min((log_p for pick, (log_p, _) in passed.items() if pick not in selection.picks), default=0)
    for pick in selection.picks:
        log_p, line = passed.get(pick) or (float(log_tail(beliefs[pick.effect].chi2[pick.place], 1)),) * 2
        evidence[pick] = log_p, min(line, cut)
    return by_tests(study, evidence, beliefs)


def _rank_features(
    study: Study, stage: Stage, options: RankingOptions, doubtful: Array, memory: Any
) -> tuple[Ranking, dict[Effect, Array]]:
    """The marginal ranking of the parts, and that of whole features by their better part."""
    feature_of, parts = study.candidates.feature_of, stage
    if options.curves and options.conditional:
        # The search finds the curves far more cheaply.
        parts = replace(stage, candidates=stage.candidates & (feature_of == np.arange(len(feature_of))))
    elif options.curves:
        parts = replace(stage, kmax=min(2 * stage.kmax, int(stage.candidates.sum())))

    def rank(key: object = None) -> Ranking:
        return rank_marginally(
            study.runner, parts, options.metric, options.screen, doubtful, uncommon(study, options.size)
        )

    rule = scoring_rule(study.candidates.features), revision(study, options)
    key = memory and (__version__, rule, _ranking_identity(study, options), stage.subsamples.seed)
    ranking = rank() if memory is None else memory.cache(rank)(key)
    leaders = [distinct_leaders(leaders, feature_of)[:, : stage.kmax] for leaders in ranking.leaders]
    return ranking, dict(zip(study.effects.in_margins, leaders, strict=True))


def _significant_curves(study: Study, picks: list[Pick], ranked: Array, alpha: float) -> list[Pick]:
    """The curved parts of the marginal strategy's picks that are significant, given all its picks."""
    features, feature_of = study.candidates.features, study.candidates.feature_of
    part_of = {feature_of[part]: part for part in np.flatnonzero(ranked).tolist() if feature_of[part] != part}
    curves = [Pick(effect, part_of[place]) for effect, place in picks if place in part_of]
    selected = study.without_picks.refitted(features, picks + curves)
    log_p = Significance(features, corrected=True).log_p(selected)
    return [pick for pick in curves if log_p[pick] <= np.log(alpha / len(curves))]


def features_to_rank(study: Study, size: int, screen: bool) -> tuple[Array, Array, Array]:
    """Masks of the features to rank, of those too rare for the screen to judge, and of those left out as rare."""
    # Features that always came last would look to the size rule like the end of the true set.
    n_rows, ranked = len(study.model.outcomes), study.survey.distinct & ~study.survey.spanned
    ranked &= ranked[study.candidates.feature_of]
    if not ranked.any():
        raise value_error(
            "Every candidate feature is constant or follows from <adjust>, so there is nothing to rank."
        )
    rare, none = ranked & (study.survey.carriers * size < FEW_CARRIERS * n_rows), np.zeros_like(ranked)
    # Features of several columns are seldom fitted, so any number of them may be rare.
    wide = rare & (study.candidates.features.widths > 1)
    rare &= ~wide
    if screen and rare.sum() > _MOST_RARE:
        # In a small study even a common allele has few carriers, and that is no reason to leave it out.
        rare &= study.survey.carriers < 0.1 * n_rows
        if _MOST_RARE < rare.sum() < ranked.sum():
            return ranked & ~rare, wide, rare
    # What the adjustment leaves of a common marker can be as rare.
    masked = ranked & (study.survey.carriers * study.survey.unexplained * size < FEW_CARRIERS * n_rows)
    return ranked, wide | rare | (masked & ((masked & ~wide).sum() <= _MOST_RARE)), none


def uncommon(study: Study, size: int) -> Array:
    """A mask of the features that have not many times too few carriers in a subsample."""
    return study.survey.carriers * study.survey.unexplained * size < _UNCOMMON * len(study.model.outcomes)


def _ranking_identity(study: Study, options: RankingOptions) -> dict[str, Any]:
    """All that the marginal ranking depends on but the seed, by the names a user knows."""
    spec = study.specification
    found = {"X": digest(study.survey.digest)} | study.identity()
    found["estimator"] = [spec.n_basis, float(spec.settings["df"]), spec.smoothing, spec.max_iter]
    found |= {"m": options.size} | {
        name: vars(options)[name] for name in ("kmax", "n_rep", "metric", "screen")
    }
    return found | ({"effects": "smooth", "strategy": options.conditional} if options.curves else {})


def revision(study: Study, options: RankingOptions) -> int | None:
    """The conditional search once read outliers and tested factors in other ways. Such stored work is done again."""
    affected = study.survey.mended.any() or study.candidates.features.widths.max() > 1
    return 2 if options.conditional and affected else None


def checkpoint_identity(study: Study, options: RankingOptions) -> dict[str, Any]:
    """With what the conditional rounds depend on."""
    on = options.conditional
    found = _ranking_identity(study, options) | {"strategy": on, "tau": on and options.tau}
    return found | {"alpha": on and options.alpha} | ({} if options.fdr is None else {"fdr": options.fdr})
