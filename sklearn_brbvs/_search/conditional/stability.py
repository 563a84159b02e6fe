"""Rankings on the subsamples, given a model with picks.

No subsample is refitted. To first order, its estimates and scores follow from its rows' scores at the fit to all rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..._inference.chisquare import one_degree
from ..._inference.score_test import estimates_on
from ..._model.batch import NullFits
from ..._parallel.runner import Runner
from ..._parallel.workers import Results
from ..features import LIGHT_SPAN, Effect, Features, effects_of
from ..ranking.leaders import Ranking, Stage, complete, distinct_leaders, run_stage
from ..score_tests import Rivals, gains_on, score_statistics
from ..selected_model import Pick, SelectedModel

_CELLS_AT_ONCE = 2_000_000  # subsamples times rows
_MOST_AT_ONCE = 100


@dataclass(frozen=True, eq=False)
class RankingGiven:
    stage: Stage
    selected: SelectedModel
    unpicked: Ranking  # by their score statistics, for each tested effect
    wald: Array  # (subsamples, picks)

    @classmethod
    def of(cls, runner: Runner, label: str, stage: Stage, selected: SelectedModel) -> "RankingGiven":
        old, new = stage.model.structure, selected.model.structure
        codes = [
            [structure.family.code, *(link.name for link in structure.links)] for structure in (old, new)
        ]
        given = selected.picks if codes[0] == codes[1] else [selected.picks, codes[1]]
        stage = replace(stage, model=selected.model, fit=selected.fit)
        job = (stage, selected.parameters)
        cuts = _groups(stage), runner.data.spans(LIGHT_SPAN)
        unpicked, groups = run_stage(runner, label, _ranking_task, job, stage, given, cuts)
        return cls(stage, selected, unpicked, np.concatenate([group["picks"] for group in groups]))

    def merged(
        self, features: Features, kept: list[Pick], rivals: dict[Pick, Rivals], feature_of: Array
    ) -> dict[Effect, Array]:
        """Each effect's `kept` picks and other features in one ranking. A rival that beats a pick takes its rank."""
        holders, picks, rankings = self._holders(features, rivals), self.selected.picks, {}
        effects = effects_of(self.stage.model)
        for effect in effects.selectable:
            row = effects.tested.index(effect)
            held = [column for column, pick in enumerate(picks) if pick.effect == effect and pick in kept]
            order = np.argsort(-np.hstack([self.wald[:, held], self.unpicked.scores[row]]), kind="stable")
            places = np.hstack([holders[:, held], self.unpicked.leaders[row]])
            merged = distinct_leaders(np.take_along_axis(places, order, axis=1), feature_of)
            rankings[effect] = complete(merged[:, : max(self.stage.kmax, len(held) + 1)])
        return rankings

    def _holders(self, features: Features, rivals: dict[Pick, Rivals]) -> Array:
        """(subsamples, picks): the feature that does best in each pick's place."""
        stage, picks, parts = self.stage, self.selected.picks, []
        contenders = {p: np.union1d(p.place, rivals[p].places) for p in picks if len(rivals[p].places)}
        for group in _groups(stage):
            masks = _masks(stage, group)[0]
            holders = np.tile(np.array([pick.place for pick in picks], dtype=int), (len(masks), 1))
            by_pick = gains_on(masks, self.selected, features, contenders) if len(masks) else ()
            for (pick, places), gains in zip(contenders.items(), by_pick, strict=False):
                holders[:, picks.index(pick)] = places[gains.argmax(axis=1)]
            parts.append(holders)
        return np.vstack(parts)


def _groups(stage: Stage) -> list[range]:
    return stage.subsamples.groups(min(_MOST_AT_ONCE, _CELLS_AT_ONCE // stage.subsamples.n_rows))


def _masks(stage: Stage, group: range) -> tuple[Array, Array]:
    """Of those subsamples that have events, and their numbers."""
    rows = stage.subsamples.rows(group)
    masks = np.zeros((len(rows), stage.subsamples.n_rows), dtype=bool)
    for mask, members in zip(masks, rows, strict=True):
        mask[members] = True
    usable = stage.model.outcomes.has_events(rows)
    return masks[usable], np.array(group)[usable]


def _ranking_task(
    features: Features, job: tuple[Stage, dict[Pick, slice]], group: range, span: slice
) -> Results:
    stage, parameters = job
    features, places = stage.candidates_in(features, span)
    fits, (masks, numbers) = NullFits.on_all_rows(stage.model, stage.fit), _masks(stage, group)
    scores = score_statistics(fits, features, subsamples=masks)
    for row, tested in enumerate(effects_of(fits).tested):
        held = [pick.place for pick in parameters if set(pick.effect) <= set(tested)]
        scores[row][:, np.isin(places, held)] = -np.inf
    results = stage.leaders(scores, numbers, places)
    # A rank that only a pick could fill stays empty.
    results["leaders"][np.isinf(results["scores"])] = -1

    estimates, statistics = estimates_on(fits, masks), np.zeros((len(masks), len(parameters)))
    for column, where in enumerate(parameters.values()):
        precision = np.linalg.pinv(stage.fit.bread[where, where], hermitian=True)
        statistics[:, column] = (estimates[:, where] @ precision * estimates[:, where]).sum(axis=1)
    widths = np.array([where.stop - where.start for where in parameters.values()])
    return results | {"picks": one_degree(statistics, widths)}
