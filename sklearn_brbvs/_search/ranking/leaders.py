"""Draw subsamples, and rank the features on each, keeping only its leaders."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np

from ..._common import Array
from ..._messages import value_error
from ..._model.batch import NullFits
from ..._model.fit import Fit
from ..._model.model import Model
from ..._parallel.runner import Runner
from ..._parallel.workers import Results
from ..feature_fits import Guides
from ..features import LIGHT_SPAN, Features, effects_of, for_every_feature
from .chance import chance_scores
from .entropy import copula_entropy
from .measures import measure, pilot

_IN_A_TASK = 10
_CELLS_IN_A_TASK = 200_000


@dataclass(frozen=True, eq=False)
class Subsamples:
    """`n_rep` shuffles, each cut into disjoint subsamples. Any of them can be drawn without the others."""

    n_rows: int
    size: int
    n_rep: int
    seed: int
    clusters: Array | None = None  # each is kept whole, so subsamples have `size` rows only on average

    def __len__(self) -> int:
        return self.n_rep * (self.n_rows // self.size)

    def rows(self, numbers: range) -> list[Array]:
        """Each subsample's, sorted."""
        cuts = [divmod(number, self.n_rows // self.size) for number in numbers]
        n_units = self.n_rows if self.clusters is None else int(self.clusters.max()) + 1
        size = self.size * n_units // self.n_rows
        orders = {rep: np.random.default_rng([self.seed, rep]).permutation(n_units) for rep in dict(cuts)}
        units = [orders[rep][part * size : (part + 1) * size] for rep, part in cuts]
        if self.clusters is None:
            return list(map(np.sort, units))
        return [np.flatnonzero(np.isin(self.clusters, some)) for some in units]

    def groups(self, count: int | None = None) -> list[range]:
        """By default, the subsamples that are fitted as one batch, which holds all the rows of any of them."""
        if count is None:
            count = _IN_A_TASK if self.n_rows < 4 * self.size else 4
            count = min(count, _CELLS_IN_A_TASK // min(self.n_rows, count * self.size))
        count = max(count, 1)
        return [range(start, min(start + count, len(self))) for start in range(0, len(self), count)]

    def tie_breakers(self, number: int, ids: Array) -> Array:
        """A random number for each feature in one subsample, to break ties (the SplitMix64 mix)."""
        x = ids.astype(np.uint64) + np.uint64((self.seed + (number + 1) * 0x9E3779B97F4A7C15) % 2**64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
        return x ^ (x >> np.uint64(31))


@dataclass(frozen=True, eq=False)
class Ranking:
    """Features are given by their places in `Features.ids`."""

    leaders: Array  # (effects, subsamples, kmax), best first
    scores: Array
    numbers: Array  # the subsamples that could be used
    n_without_events: int
    n_unconverged: int  # subsamples whose fit failed before any feature entered
    failed: Array  # a feature for each of its fits that failed
    separated: Array  # and for each that needed the prior
    n_refits: int


@dataclass(frozen=True, eq=False)
class Stage:
    """What every task of one pass over the subsamples needs."""

    model: Model
    fit: Fit
    subsamples: Subsamples
    candidates: Array  # a mask of the features
    kmax: int

    def leaders(self, scores: Array, numbers: Array, places: Array) -> Results:
        """The best of (effects, subsamples, features), padded with -1 if there are too few."""
        leaders = np.full((*scores.shape[:2], self.kmax), -1)
        values = np.full(leaders.shape, -np.inf)
        count = min(self.kmax, len(places))
        for effect, fit in np.ndindex(*scores.shape[:2]) if count else ():
            row = scores[effect, fit]
            near = np.flatnonzero(row >= np.partition(row, -count)[-count] - 1e-6)
            best = near[self.order(row[near], numbers[fit], places[near])[:count]]
            leaders[effect, fit, :count], values[effect, fit, :count] = places[best], row[best]
        return {"leaders": leaders, "scores": values, "numbers": numbers}

    def order(self, scores: Array, number: Any, places: Array) -> Array:
        # Features that are equal within a subsample differ by rounding, which must not decide.
        ties = self.subsamples.tie_breakers(int(number), places)
        return np.lexsort((ties, -scores.astype(np.float32), places < 0))

    def null_fits(self, group: range) -> tuple[NullFits, Array]:
        """On those of a group's subsamples that can be used, and their numbers."""
        fits = NullFits.on_subsamples(self.model, self.fit, self.subsamples.rows(group))
        return fits, np.array(group)[fits.usable]

    def candidates_in(self, features: Features, span: slice) -> tuple[Features, Array]:
        places = span.start + np.flatnonzero(self.candidates[span])
        return features.take(places), places


class _MarginalJob(NamedTuple):
    stage: Stage
    metric: str
    screen: bool
    doubtful: Array
    uncommon: Array
    guides: Guides


def rank_marginally(
    runner: Runner, stage: Stage, metric: str, screen: bool, doubtful: Array, uncommon: Array
) -> Ranking:
    """Each feature alone in every margin. `doubtful` features are always fitted, and `uncommon` ones sooner."""
    job, given = _MarginalJob(stage, metric, screen, doubtful, uncommon, {}), scoring_rule(runner.data)
    if metric == "CE":
        return run_stage(runner, "Ranking", _entropy_task, stage, stage, given)[0]
    tasks = [(span,) for span in runner.data.spans(LIGHT_SPAN)]
    for part in runner.map("Pilot fits", _pilot_task, stage, tasks, keep=False):
        job.guides.update(zip(part["ids"].tolist(), part["moves"], strict=True))
    return run_stage(runner, "Ranking", _marginal_task, job, stage, given)[0]


def scoring_rule(features: Features) -> int | None:
    """Stored rankings are known by it, so that none is reused which scored several columns in another way."""
    return 2 if any(array.width > 1 for array in features.arrays) else None


def run_stage(
    runner: Runner,
    label: str,
    task: Callable[..., Results],
    common: Any,
    stage: Stage,
    given: Any = None,
    pieces: tuple[list[range], list[slice]] | None = None,
) -> tuple[Ranking, list[Results]]:
    """Run a task for each group of subsamples and span of features. Also gives one result of each group."""
    groups, cuts = pieces or (stage.subsamples.groups(), runner.data.spans())
    results = runner.map(label, task, common, list(product(groups, cuts)), given=given)
    by_group = [results[start : start + len(cuts)] for start in range(0, len(results), len(cuts))]
    leaders, scores = (
        np.concatenate([np.concatenate([part[name] for part in group], axis=2) for group in by_group], axis=1)
        for name in ("leaders", "scores")
    )
    numbers = np.concatenate([group[0]["numbers"] for group in by_group])
    for effect, fit in np.ndindex(*leaders.shape[:2]) if len(cuts) > 1 else ():
        order = stage.order(scores[effect, fit], numbers[fit], leaders[effect, fit])
        leaders[effect, fit], scores[effect, fit] = leaders[effect, fit, order], scores[effect, fit, order]

    subsamples, has_events = stage.subsamples, stage.model.outcomes.has_events
    n_without_events = sum(int((~has_events(subsamples.rows(group))).sum()) for group in groups)
    if not len(numbers):
        cause = "has events in every margin" if n_without_events == len(subsamples) else "could be fitted"
        raise value_error(
            "No subsample of {} rows {}. Use a larger <m>, or more data.", subsamples.size, cause
        )

    def gathered(name: str) -> Array:
        return np.concatenate([part.get(name, np.empty(0, dtype=int)) for part in results])

    ranking = Ranking(
        leaders[:, :, : stage.kmax],
        scores[:, :, : stage.kmax],
        numbers,
        n_without_events,
        len(stage.subsamples) - len(numbers) - n_without_events,
        gathered("failed"),
        gathered("separated"),
        int(gathered("n_refits").sum()),
    )
    return ranking, [group[0] for group in by_group]


def complete(leaders: Array) -> Array:
    """The ranks that every subsample could fill."""
    return leaders[:, (leaders >= 0).all(axis=0)]


def distinct_leaders(leaders: Array, feature_of: Array) -> Array:
    """Rankings of whole features, each at the rank of its better part, padded with -1."""
    whole = np.full_like(leaders, -1)
    for row, places in zip(whole, leaders, strict=True):
        found = list(dict.fromkeys(feature_of[places[places >= 0]].tolist()))
        row[: len(found)] = found
    return whole


def score_on_all_rows(runner: Runner, model: Model, fit: Fit, metric: str) -> Results:
    """Every feature's exact `scores` by effect, and whether its fit `failed` or was `separated`."""
    return for_every_feature(runner, "Scoring", _scores_task, (model, fit, metric), 500)


def _scores_task(features: Features, model: Model, fit: Fit, metric: str) -> Results:
    if metric == "CE":
        rows, none = [np.arange(len(model.outcomes))], np.zeros(len(features), dtype=int)
        values = copula_entropy(features, model, fit, rows, 0)
        return {"scores": values[:, 0], "failed": none, "separated": none}
    fits = NullFits.on_all_rows(model, fit)
    chance = chance_scores(model, fits, features, metric)
    scores = measure(fits, features, metric, chance=chance, tolerance=1e-6)
    return {"scores": scores.values[:, 0], "failed": scores.failed, "separated": scores.separated}


def _pilot_task(features: Features, stage: Stage, span: slice) -> Results:
    features = stage.candidates_in(features, span)[0]
    if not len(features):
        return {"ids": np.empty(0), "moves": np.empty(0)}
    ids, moves = pilot(NullFits.on_all_rows(stage.model, stage.fit), features, 20 * stage.kmax)
    return {"ids": ids, "moves": moves}


def _marginal_task(features: Features, job: _MarginalJob, group: range, span: slice) -> Results:
    # The leaders of several spans are merged by their scores.
    stage, whole = job.stage, span.start == 0 and span.stop >= len(features)
    features, places = stage.candidates_in(features, span)
    fits, numbers = stage.null_fits(group)
    if not len(fits) or not len(features):
        return stage.leaders(np.empty((len(effects_of(fits).in_margins), len(fits), 0)), numbers, places[:0])
    screen: dict[str, Any] = {"leaders": stage.kmax if job.screen else None, "doubtful": job.doubtful[places]}
    screen["uncommon"] = job.uncommon[places]
    chance = chance_scores(stage.model, fits, features, job.metric)
    scores = measure(fits, features, job.metric, chance=chance, guides=job.guides, order_only=whole, **screen)
    return stage.leaders(scores.values, numbers, places) | {
        "failed": np.repeat(places, scores.failed),
        "separated": np.repeat(places, scores.separated),
        "n_refits": np.array([scores.n_refits]),
    }


def _entropy_task(features: Features, stage: Stage, group: range, span: slice) -> Results:
    features, places = stage.candidates_in(features, span)
    rows = stage.subsamples.rows(group)
    usable = stage.model.outcomes.has_events(rows)
    seed = stage.subsamples.seed + group.start
    scores = copula_entropy(features, stage.model, stage.fit, list(compress(rows, usable)), seed)
    return stage.leaders(scores, np.array(group)[usable], places)
