"""What a round of the conditional search tries to add."""

from collections import Counter

import numpy as np

from ..._common import Array
from ..._inference.chisquare import log_tail
from ..features import IN_DEPENDENCE, SHARED, Effect, Effects, Features, effects_of
from ..outsiders import Outsiders, clumps
from ..ranking.leaders import complete
from ..ranking.size_rule import top_sets
from ..selected_model import Pick
from .error_rates import BenjaminiHochberg
from .inclusion import COVERAGE, Inclusion
from .stability import RankingGiven


def _picks(tested: Effect, places: list[int] | tuple[int, ...], effects: Effects) -> list[Pick]:
    entered = effects.in_margins if tested == SHARED else (tested,)
    return [Pick(effect, place) for place in places for effect in entered]


def stable_leaders(ranking: RankingGiven, tau: float, with_dependence: bool) -> list[Pick]:
    """From each ranking on the subsamples, the set that the size rule picks, or else the most frequent leader."""
    picks, effects = [], effects_of(ranking.stage.model)
    for tested, leaders in zip(effects.tested, ranking.outsiders.leaders, strict=True):
        if with_dependence or tested != IN_DEPENDENCE:
            path = top_sets(complete(leaders), tau, ranking.stage.subsamples.seed)
            picks += _picks(tested, path.sets[min(max(path.size, 1), len(path.sets) - 1)], effects)
    return list(dict.fromkeys(picks))


def discoveries(
    features: Features,
    outsiders: Outsiders,
    held: list[Pick],
    rule: BenjaminiHochberg,
    effects: Effects,
    most: int,
    with_dependence: bool,
) -> list[Pick]:
    """Those that would pass the rule beside the picks `held`: one of each clump, and at `most` so many an effect."""
    picks: list[Pick] = []
    for in_dependence in (False, True)[: 1 + with_dependence]:
        ranked = [
            (chi2[clump[0]], tested, clump[0])
            for tested, chi2 in outsiders.chi2.items()
            if (tested == IN_DEPENDENCE) == in_dependence
            for clump in clumps(features, tested, chi2)[:most]
        ]
        # A feature is tried in both margins at once only if that is its best test.
        best = {place: tested for _, tested, place in sorted(ranked)}
        ranked = sorted((r for r in ranked if r[1] != SHARED or best[r[2]] == SHARED), reverse=True)
        n_held = sum((pick.effect == IN_DEPENDENCE) == in_dependence for pick in held)
        log_p = log_tail(np.array([statistic for statistic, *_ in ranked]), 1)
        passing = np.flatnonzero(log_p <= rule.log_line(n_held + 1 + np.arange(len(ranked))))
        for _, tested, place in ranked[: passing.max(initial=-1) + 1]:
            picks += _picks(tested, [place], effects)
    return [pick for pick in dict.fromkeys(picks) if pick not in held]


def unclaimed_signals(inclusion: Inclusion, held: list[Pick]) -> list[Pick]:
    """If a credible set has no pick, the likeliest feature of every set: a pick may be standing between two."""
    sets = [signal for signal in inclusion.signals if signal.probability >= COVERAGE]
    leaders = [Pick(signal.effect, signal.places[0]) for signal in sets]
    return (
        [pick for pick in leaders if pick not in held] if any(signal.pick is None for signal in sets) else []
    )


def within_room(room: Array, held: list[Pick], proposed: list[Pick]) -> list[Pick]:
    """As many as there is `room` for in each margin, and at least one. The dependence has that of the smaller."""
    counts, kept = Counter(pick.effect for pick in held), []
    for pick in proposed:
        counts[pick.effect] += 1
        if counts[pick.effect] <= max(
            room.min() if pick.effect == IN_DEPENDENCE else room[list(pick.effect)].sum(), 1
        ):
            kept.append(pick)
    return kept
