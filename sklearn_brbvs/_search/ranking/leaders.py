"""Rank the features on every subsample, keeping only each subsample's leaders."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..._common import Array
from ..._messages import value_error
from ..._model.batch import NullFits
from ..._model.fit import Fit
from ..._model.model import Model
from ..._parallel.runner import Runner
from ..._parallel.workers import Results
from ..features import LIGHT_SPAN, Features, effects_of, for_every_feature
from ..refit import Guides
from .entropy import copula_entropy
from .measures import measure, pilot
from .subsamples import Subsamples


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
        return np.lexsort(
            (self.subsamples.tie_breakers(int(number), places), -scores.astype(np.float32), places < 0)
        )

    def open(self, features: Features, span: slice) -> tuple[Features, Array]:
        places = span.start + np.flatnonzero(self.candidates[span])
        return features.take(places), places


@dataclass(frozen=True, eq=False)
class _MarginalJob:
    stage: Stage
    metric: str
    screen: bool
    doubtful: Array
    guides: Guides


def rank_marginally(runner: Runner, stage: Stage, metric: str, screen: bool, doubtful: Array) -> Ranking:
    """Each feature alone in every margin. `doubtful` features are always fitted exactly."""
    job = _MarginalJob(stage, metric, screen, doubtful, {})
    if metric == "CE":
        return run_stage(runner, "Ranking", _entropy_task, job, stage)[0]
    tasks, guides = [(span,) for span in runner.data.spans(LIGHT_SPAN)], Guides()
    for part in runner.map("Pilot fits", _pilot_task, job, tasks, keep=False):
        guides |= dict(zip(part["ids"].tolist(), part["moves"], strict=True))
    return run_stage(runner, "Ranking", _marginal_task, replace(job, guides=guides), stage)[0]


def run_stage(
    runner: Runner, label: str, task: Callable[..., Results], common: Any, stage: Stage, given: Any = None
) -> tuple[Ranking, list[Results]]:
    """Run a task for each group of subsamples and span of features. Also gives one result of each group."""
    groups, cuts = stage.subsamples.groups(), runner.data.spans()
    results = runner.map(
        label, task, common, [(group, span) for group in groups for span in cuts], given=given
    )
    by_group = [results[start : start + len(cuts)] for start in range(0, len(results), len(cuts))]
    leaders, scores = (
        np.concatenate([np.concatenate([part[name] for part in group], axis=2) for group in by_group], axis=1)
        for name in ("leaders", "scores")
    )
    numbers = np.concatenate([group[0]["numbers"] for group in by_group])
    for effect, fit in np.ndindex(*leaders.shape[:2]) if len(cuts) > 1 else ():
        order = stage.order(scores[effect, fit], numbers[fit], leaders[effect, fit])
        leaders[effect, fit], scores[effect, fit] = leaders[effect, fit, order], scores[effect, fit, order]

    n_without_events = sum(
        int((~stage.model.outcomes.has_events(stage.subsamples.rows(g))).sum()) for g in groups
    )
    if not len(numbers):
        cause = (
            "has events in every margin" if n_without_events == len(stage.subsamples) else "could be fitted"
        )
        raise value_error(
            "No subsample of {} rows {}. Use a larger <m>, or more data.", stage.subsamples.size, cause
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
    scores = measure(NullFits.on_all_rows(model, fit), features, metric, tolerance=1e-6)
    return {"scores": scores.values[:, 0], "failed": scores.failed, "separated": scores.separated}


def _pilot_task(features: Features, job: _MarginalJob, span: slice) -> Results:
    stage = job.stage
    features = stage.open(features, span)[0]
    if not len(features):
        return {"ids": np.empty(0), "moves": np.empty(0)}
    ids, moves = pilot(NullFits.on_all_rows(stage.model, stage.fit), features, 3 * stage.kmax)
    return {"ids": ids, "moves": moves}


def _marginal_task(features: Features, job: _MarginalJob, group: range, span: slice) -> Results:
    # The leaders of several spans are merged by their scores.
    stage, whole = job.stage, span.start == 0 and span.stop >= len(features)
    features, places = stage.open(features, span)
    fits = NullFits.on_subsamples(stage.model, stage.fit, stage.subsamples.rows(group))
    numbers = np.array(group)[fits.usable]
    if not len(fits) or not len(features):
        return stage.leaders(
            np.empty((len(effects_of(fits).in_margins), len(fits), len(features))), numbers, places
        )
    leaders = stage.kmax if job.screen else None
    scores = measure(
        fits,
        features,
        job.metric,
        leaders=leaders,
        doubtful=job.doubtful[places],
        guides=job.guides,
        order_only=whole,
    )
    return stage.leaders(scores.values, numbers, places) | {
        "failed": np.repeat(places, scores.failed),
        "separated": np.repeat(places, scores.separated),
        "n_refits": np.array([scores.n_refits]),
    }


def _entropy_task(features: Features, job: _MarginalJob, group: range, span: slice) -> Results:
    stage = job.stage
    features, places = stage.open(features, span)
    rows = stage.subsamples.rows(group)
    usable = stage.model.outcomes.has_events(rows)
    seed = stage.subsamples.seed + group.start
    scores = copula_entropy(features, stage.model, stage.fit, list(compress(rows, usable)), seed)
    return stage.leaders(scores, np.array(group)[usable], places)
