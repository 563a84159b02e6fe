"""Ranking-based selection from start to end: what to rank, the marginal ranking, and what follows from it."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import __version__
from .._common import Array
from .._messages import value_error
from .._model.specification import Specification
from .conditional.search import Conditional, select_conditionally
from .features import Effect
from .ranking.leaders import Ranking, Stage, Subsamples, distinct_leaders, rank_marginally
from .ranking.size_rule import TopSets, top_sets
from .selected_model import Pick
from .significance import Significance
from .study import Study
from .survey import FEW_CARRIERS

_MOST_RARE = 1_000


@dataclass(frozen=True)
class RankingOptions:
    """BRBVSSelector's parameters, checked."""

    kmax: int
    tau: float
    n_rep: int
    metric: str
    conditional: bool
    alpha: float
    fdr: float | None
    curves: bool
    screen: bool


@dataclass(frozen=True, eq=False)
class RankedSelection:
    subsamples: Subsamples
    too_rare: Array  # a mask of the features that were left out for that reason
    marginal: Ranking  # under `fdr`, which needs none, the ranking given the final model
    conditional: Conditional | None
    rankings: dict[Effect, Array]  # (subsamples, depth)
    paths: dict[Effect, TopSets]
    chosen: dict[Effect, list[int]]
    curved: set[tuple[int, int]]  # (equation, place)

    def features_of(self, equation: int) -> list[int]:
        return next((places for effect, places in self.chosen.items() if equation in effect), [])


def select_by_ranking(
    study: Study, options: RankingOptions, size: int, seed: int, memory: Any, identity: dict[str, Any]
) -> RankedSelection:
    """A subsample has `size` rows. `memory` is a joblib cache, which keeps the marginal ranking under `identity`."""
    ranked, doubtful, too_rare = features_to_rank(study, size, options.screen and options.metric != "CE")
    subsamples = Subsamples(len(study.model.outcomes), size, options.n_rep, seed, study.model.clusters)
    feature_of = study.candidates.feature_of
    stage = Stage(study.model, study.fit, subsamples, ranked, min(options.kmax, len(set(feature_of[ranked]))))
    picks, conditional = list[Pick](), None
    if options.fdr is None:
        ranking, rankings = _rank_features(study, stage, options, doubtful, memory, identity)
        paths = {effect: top_sets(leaders, options.tau, seed) for effect, leaders in rankings.items()}
        picks = [Pick(effect, place) for effect, path in paths.items() for place in path.selected]
    if options.conditional:
        conditional = select_conditionally(study, stage, picks, options.tau, options.alpha, options.fdr)
        rankings, picks = conditional.rankings, list(conditional.log_p)
        paths = {effect: top_sets(leaders, options.tau, seed) for effect, leaders in rankings.items()}
        ranking = ranking if options.fdr is None else conditional.unpicked
    elif options.curves:
        picks += _significant_curves(study, picks, ranked, options.alpha)
    chosen = {
        effect: list(dict.fromkeys(int(feature_of[pick.place]) for pick in picks if pick.effect == effect))
        for effect in rankings
    }
    curved = {
        (e, int(feature_of[place])) for effect, place in picks if feature_of[place] != place for e in effect
    }
    return RankedSelection(subsamples, too_rare, ranking, conditional, rankings, paths, chosen, curved)


def _rank_features(
    study: Study,
    stage: Stage,
    options: RankingOptions,
    doubtful: Array,
    memory: Any,
    identity: dict[str, Any],
) -> tuple[Ranking, dict[Effect, Array]]:
    """The marginal ranking of the parts, and that of whole features by their better part."""
    feature_of, parts = study.candidates.feature_of, stage
    if options.curves and options.conditional:
        # The search finds the curves far more cheaply.
        parts = replace(stage, candidates=stage.candidates & (feature_of == np.arange(len(feature_of))))
    elif options.curves:
        parts = replace(stage, kmax=min(2 * stage.kmax, int(stage.candidates.sum())))
    rank = memory.cache(_rank, ignore=["study", "stage", "options", "doubtful"])
    ranking = rank((__version__, identity, stage.subsamples.seed), study, parts, options, doubtful)
    leaders = [distinct_leaders(leaders, feature_of)[:, : stage.kmax] for leaders in ranking.leaders]
    return ranking, dict(zip(study.effects.in_margins, leaders, strict=True))


def _significant_curves(study: Study, picks: list[Pick], ranked: Array, alpha: float) -> list[Pick]:
    """The curved parts of the marginal strategy's picks that are significant, given all its picks."""
    features, first = study.candidates.features, len(study.candidates.ids)
    part_of = {
        int(study.candidates.feature_of[part]): int(part) for part in first + np.flatnonzero(ranked[first:])
    }
    curves = [Pick(effect, part_of[place]) for effect, place in picks if place in part_of]
    selected = study.without_picks.refitted(features, picks + curves)
    log_p = Significance(features, corrected=True).log_p(selected)
    return [pick for pick in curves if log_p[pick] <= np.log(alpha / len(curves))]


def _rank(key: Any, study: Study, stage: Stage, options: RankingOptions, doubtful: Array) -> Ranking:
    return rank_marginally(study.runner, stage, options.metric, options.screen, doubtful)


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
    if screen and rare.sum() > _MOST_RARE:
        # In a small study even a common allele has few carriers, and that is no reason to leave it out.
        rare &= study.survey.carriers < 0.1 * n_rows
        if _MOST_RARE < rare.sum() < ranked.sum():
            return ranked & ~rare, none, rare
    # What the adjustment leaves of a common marker can be as rare.
    masked = ranked & (study.survey.carriers * study.survey.unexplained * size < FEW_CARRIERS * n_rows)
    return ranked, rare | masked if masked.sum() <= _MOST_RARE else rare, none


def ranking_identity(
    study: Study, model: Specification, options: RankingOptions, size: int
) -> dict[str, Any]:
    """All that a ranking depends on but the seed, by the names a user knows. Checkpoints store it."""
    return (
        {"X": hashlib.sha256(study.survey.digest.tobytes()).hexdigest()}
        | study.identity(model)
        | {
            "estimator": [model.n_basis, float(model.settings["df"]), model.smoothing, model.max_iter],
            "kmax": options.kmax,
            "m": size,
            "n_rep": options.n_rep,
            "metric": options.metric,
            "screen": options.screen,
        }
        | ({"effects": "smooth", "strategy": options.conditional} if options.curves else {})
    )
