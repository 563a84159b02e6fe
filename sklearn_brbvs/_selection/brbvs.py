"""Ranking-based selection from start to end: what to rank, the marginal ranking, and what follows from it."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import __version__
from .._common import DEPENDENCE, MARGINS, Array
from .._messages import value_error
from .._model.options import ModelOptions
from .adjustment import adjustment_digest
from .conditional import Conditional, select_conditionally
from .features import Effect, margin_effects
from .ranking import Ranking, Stage, rank_marginally
from .selected_model import Pick
from .size_rule import TopSets, top_sets
from .study import Study
from .subsamples import Subsamples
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
    screen: bool


@dataclass(frozen=True, eq=False)
class RankedSelection:
    subsamples: Subsamples
    too_rare: Array  # a mask of the features that were left out for that reason
    marginal: Ranking
    conditional: Conditional | None
    rankings: dict[Effect, Array]  # (subsamples, depth)
    paths: dict[Effect, TopSets]
    chosen: dict[Effect, list[int]]

    def sets(self) -> list[list[int]]:
        """Each equation's features."""
        by_equation = {equation: places for effect, places in self.chosen.items() for equation in effect}
        return [by_equation.get(equation, []) for equation in (*MARGINS, DEPENDENCE)]


def select_by_ranking(
    study: Study, options: RankingOptions, size: int, seed: int, memory: Any, identity: dict[str, Any]
) -> RankedSelection:
    """A subsample has `size` rows. `memory` is a joblib cache, which keeps the marginal ranking under `identity`."""
    ranked, doubtful, too_rare = features_to_rank(study, size, options.screen and options.metric != "CE")
    subsamples = Subsamples(len(study.model.times), size, options.n_rep, seed)
    stage = Stage(study.model, study.fit, subsamples, ranked, min(options.kmax, int(ranked.sum())))
    rank = memory.cache(_rank, ignore=["study", "stage", "options", "doubtful"])
    marginal, conditional = rank((__version__, identity, seed), study, stage, options, doubtful), None

    rankings = dict(zip(margin_effects(study.shared), marginal.leaders, strict=True))
    paths = {effect: top_sets(leaders, options.tau, seed) for effect, leaders in rankings.items()}
    chosen = {effect: list(path.selected) for effect, path in paths.items()}
    if options.conditional:
        start = [Pick(effect, place) for effect, places in chosen.items() for place in places]
        conditional = select_conditionally(
            study.runner, stage, start, study.shared, options.tau, options.alpha
        )
        rankings = conditional.rankings
        paths = {effect: top_sets(leaders, options.tau, seed) for effect, leaders in rankings.items()}
        chosen = {effect: [pick.place for pick in conditional.picks_of(effect)] for effect in rankings}
    return RankedSelection(subsamples, too_rare, marginal, conditional, rankings, paths, chosen)


def _rank(key: Any, study: Study, stage: Stage, options: RankingOptions, doubtful: Array) -> Ranking:
    return rank_marginally(study.runner, stage, options.metric, study.shared, options.screen, doubtful)


def features_to_rank(study: Study, size: int, screen: bool) -> tuple[Array, Array, Array]:
    """Masks of the features to rank, of those too rare for the screen to judge, and of those left out as rare."""
    # Features that always came last would look to the size rule like the end of the true set.
    n_rows, ranked = len(study.model.times), study.survey.distinct & ~study.survey.spanned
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
    return ranked, rare, none


def ranking_identity(
    study: Study, model: ModelOptions, df: float, options: RankingOptions, size: int
) -> dict[str, Any]:
    """All that a ranking depends on but the seed, by the names a user knows. Checkpoints store it."""
    times, structure = study.model.times, study.model.structure
    return {
        "X": hashlib.sha256(study.survey.digest.tobytes()).hexdigest(),
        "y": hashlib.sha256(np.array([times.lower, times.upper, times.entry]).tobytes()).hexdigest(),
        "adjust": adjustment_digest(study.candidates.table, study.adjustment),
        "copula": structure.family.code,
        "margins": [link.name for link in structure.links],
        "baseline": model.baseline,
        "estimator": [model.n_basis, df, model.smoothing, model.max_iter],
        "kmax": options.kmax,
        "m": size,
        "n_rep": options.n_rep,
        "metric": options.metric,
        "shared": study.shared,
        "screen": options.screen,
    }
