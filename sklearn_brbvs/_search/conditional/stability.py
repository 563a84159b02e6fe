"""Rankings on the subsamples, given a model with picks."""

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..._inference.chisquare import one_degree, wald
from ..._model.arrowhead import invert
from ..._parallel.runner import Runner
from ..._parallel.workers import Results
from ..features import Effect, Features, effects_of
from ..ranking.leaders import Ranking, Stage, complete, distinct_leaders, run_stage
from ..score_tests import Rivals, exchange_statistics, score_statistics
from ..selected_model import Pick, SelectedModel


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
        unpicked, groups = run_stage(runner, label, _ranking_task, job, stage, given)
        return cls(stage, selected, unpicked, np.concatenate([group["picks"] for group in groups]))

    def merged(
        self, runner: Runner, kept: list[Pick], rivals: dict[Pick, Rivals], feature_of: Array
    ) -> dict[Effect, Array]:
        """Each effect's `kept` picks and other features in one ranking. A rival that beats a pick takes its rank."""
        holders, picks, rankings = self._holders(runner, rivals), self.selected.picks, {}
        effects = effects_of(self.stage.model)
        for effect in effects.selectable:
            row = effects.tested.index(effect)
            held = [column for column, pick in enumerate(picks) if pick.effect == effect and pick in kept]
            order = np.argsort(-np.hstack([self.wald[:, held], self.unpicked.scores[row]]), kind="stable")
            places = np.hstack([holders[:, held], self.unpicked.leaders[row]])
            merged = distinct_leaders(np.take_along_axis(places, order, axis=1), feature_of)
            rankings[effect] = complete(merged[:, : max(self.stage.kmax, len(held) + 1)])
        return rankings

    def _holders(self, runner: Runner, rivals: dict[Pick, Rivals]) -> Array:
        """(subsamples, picks): the feature that does best in each pick's place."""
        contenders = [np.append(pick.place, rivals[pick].places) for pick in self.selected.picks]
        if all(len(places) == 1 for places in contenders):
            return np.tile(np.array(contenders, dtype=int).ravel(), (len(self.wald), 1))
        job = (self.stage, self.selected.parameters, contenders)
        tasks = [(group,) for group in self.stage.subsamples.groups()]
        parts = runner.map("Rivals", _rivals_task, job, tasks, keep=False)
        return np.vstack([part["holders"] for part in parts])


def _ranking_task(
    features: Features, job: tuple[Stage, dict[Pick, slice]], group: range, span: slice
) -> Results:
    stage, parameters = job
    features, places = stage.candidates_in(features, span)
    fits, numbers = stage.null_fits(group)
    scores = score_statistics(fits, features)
    for row, tested in enumerate(effects_of(fits).tested):
        held = [pick.place for pick in parameters if set(pick.effect) <= set(tested)]
        scores[row][:, np.isin(places, held)] = -np.inf
    results = stage.leaders(scores, numbers, places)
    # A rank that only a pick could fill stays empty.
    results["leaders"][np.isinf(results["scores"])] = -1

    statistics = np.zeros((len(fits), len(parameters)))
    for fit, (estimate, information) in enumerate(zip(fits.parameters, fits.information, strict=True)):
        covariance = invert(information)[0]
        statistics[fit] = [wald(estimate[where], covariance[where, where]) for where in parameters.values()]
    widths = np.array([where.stop - where.start for where in parameters.values()])
    return results | {"picks": one_degree(statistics, widths)}


def _rivals_task(
    features: Features, job: tuple[Stage, dict[Pick, slice], list[Array]], group: range
) -> Results:
    stage, parameters, contenders = job
    fits, numbers = stage.null_fits(group)
    places = np.unique(np.concatenate(contenders))
    gains = exchange_statistics(fits, features.take(places), parameters)[0]
    holders = np.empty((len(fits), len(contenders)), dtype=int)
    for fit, number in enumerate(numbers):
        for pick, rivals in enumerate(contenders):
            # Features that are equal on a subsample tie, and the seed decides.
            rounded = gains[pick, fit, np.searchsorted(places, rivals)].round(3)
            holders[fit, pick] = rivals[stage.order(rounded, number, rivals)[0]]
    return {"holders": holders}
