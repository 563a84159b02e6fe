"""Score tests of the features outside a model: as additions to it, and as rivals in the place of its picks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._common import Array
from .._inference.chisquare import one_degree
from .._inference.pooled_test import PooledTest
from .._inference.score_test import Moments, ScoreTest, estimates_on, version
from .._model.batch import NullFits
from .._model.fit import Fit
from .._model.model import Model
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import IN_DEPENDENCE, Effect, Features, effects_of, for_every_feature, versions_for
from .selected_model import Pick, SelectedModel

# Features compete for one signal if their squared correlation reaches this. It is the purity that Wang, Sarkar,
# Carbonetto and Stephens (2020) ask of a credible set.
RELATED = 0.5**2
# A pick may stand between two signals, or three, and then has only a fraction of that in common with each.
_NEARBY = RELATED / 3
MOST_NEIGHBOURS = 500  # the cost of comparing them grows with their cube
_WORTH_CLUMPING = 4.0  # a smaller statistic is evidence against an effect
_MOST_CLUMPED = 200


class Rivals(NamedTuple):
    """Features that could stand in a pick's place, best first."""

    places: Array
    gains: Array  # over the pick, on the chi-square scale


class CandidateTests(NamedTuple):
    """On all rows. Both kinds of statistic are corrected for the size of the model."""

    chi2: dict[Effect, Array]  # by tested effect and place, on one degree; negative where there is no test
    rivals: dict[Pick, Rivals]
    neighbours: dict[Pick, Rivals]  # the rivals, and those less related


def clumps(features: Features, effect: Effect, chi2: Array) -> list[list[int]]:
    """The leading features in groups, best first: each is the best one left, and those related to it."""
    places = np.flatnonzero(chi2 > _WORTH_CLUMPING)
    places = places[np.argsort(-chi2[places], kind="stable")[:_MOST_CLUMPED]]
    return grouped(places, features.squared_correlations(places, effect) >= RELATED)


def grouped(places: Array, related: Array) -> list[list[int]]:
    """Each group is the first of the `places` that are left, and those `related` to it."""
    left, found = np.ones(len(places), bool), []
    for leader in range(len(places)):
        if left[leader]:
            found.append(places[left & related[leader]].tolist())
            left &= ~related[leader]
    return found


def score_candidates(runner: Runner, selected: SelectedModel, candidates: Array) -> CandidateTests:
    job = (selected.model, selected.fit, selected.parameters)
    found, ids = for_every_feature(runner, "Testing", _scoring_task, job), runner.data.ids
    by_id = np.argsort(ids)
    places, rivals, neighbours = by_id[np.searchsorted(ids, found["ids"], sorter=by_id)], {}, {}
    for number, pick in enumerate(selected.picks):
        among = np.flatnonzero((found["picks"] == number) & candidates[places] & (places != pick.place))
        among = among[np.argsort(-found["gains"][among], kind="stable")][:MOST_NEIGHBOURS]
        # Where a few rows hold most of the information, unrelated features can seem to carry a pick's signal.
        shares = found["shares"][among]
        if len(among):
            plain = runner.data.squared_correlations([pick.place, *places[among]], pick.effect)[0, 1:]
            shares = np.minimum(shares, plain)
        rivals[pick], neighbours[pick] = (
            Rivals(places[among[shares >= least]], found["gains"][among[shares >= least]])
            for least in (RELATED, _NEARBY)
        )
    chi2 = dict(zip(effects_of(selected.model).tested, np.where(candidates, found["chi2"], -1), strict=True))
    return CandidateTests(chi2, rivals, neighbours)


def plain_statistics(runner: Runner, selected: SelectedModel, candidates: Array) -> dict[Effect, Array]:
    """As `CandidateTests.chi2`, without the corrections that a test needs."""
    chi2 = for_every_feature(runner, "Testing", _plain_task, (selected.model, selected.fit))["chi2"]
    return dict(zip(effects_of(selected.model).tested, np.where(candidates, chi2, -1), strict=True))


def _plain_task(features: Features, model: Model, fit: Fit) -> Results:
    return {"chi2": score_statistics(NullFits.on_all_rows(model, fit), features)[:, 0]}


def _scoring_task(features: Features, model: Model, fit: Fit, parameters: dict[Pick, slice]) -> Results:
    fits = NullFits.on_all_rows(model, fit)
    gains, shares = _exchange_statistics(fits, features, parameters)
    picks, places = np.nonzero(shares >= _NEARBY)
    chi2 = score_statistics(fits, features, corrected=True)[:, 0]
    pairs = {"gains": gains[picks, places], "shares": shares[picks, places]}
    return pairs | {"picks": picks, "ids": features.ids[places], "chi2": chi2}


def score_statistics(
    fits: NullFits, features: Features, corrected: bool = False, subsamples: Array | None = None
) -> Array:
    """(tested effects, fits, features): efficient score statistics, as chi-square values of one degree.

    Their variance is the outer product's, because a true dependence feature's observed information can
    be negative; with clusters it is the sandwich's. A feature that the model already spans gets -1. Those that only
    rank need not be `corrected`. Masks of `subsamples` of one fit take the place of the fits.
    """
    effects = effects_of(fits)
    n_results = len(fits if subsamples is None else subsamples)
    scores = np.empty((len(effects.tested), n_results, len(features)), dtype=np.float32)
    if not scores.size:
        return scores
    clustered = fits.likelihood.clusters is not None
    kind: dict[str, Any] = {"outer_product": True, "robust": clustered, "dtype": features.working_dtype}
    tests = [ScoreTest(fits, effects.margins, effects.shared, **kind)]
    if IN_DEPENDENCE in effects.tested:
        tests.append(ScoreTest(fits, IN_DEPENDENCE, **kind, like=tests[0]))
    inflations = [test.inflation()[:, :, None] if corrected else None for test in tests]
    pooled = cache(lambda test: PooledTest(fits, test.equations, test.shared, dtype=test.dtype))
    for where, array in features.chunks():
        columns, found = tests[0].prepare(array.read(features.source))[0], []
        for test, inflation in zip(tests, inflations, strict=True):
            x = versions_for(columns, test.equations)
            moments = test.moments(x)
            if subsamples is not None:
                moments = replace(moments, score=test.scores_on(subsamples, moments.score, x))
            chi2 = _statistics(moments, _divisors(moments, inflation))
            if x.shape[3] > 1:
                by_pool = replace(pooled(test).moments(x), score=moments.score)
                other = _statistics(by_pool, pooled(test).divisors(x))
                chi2 = np.minimum(chi2, other.clip(0))
            found.append(chi2)
        scores[:, :, where] = np.concatenate(found)
    return scores


def _divisors(moments: Moments, inflation: Array | None) -> Array:
    if inflation is None:
        return np.ones(1)
    # Carriers without events have small derivatives that all pull one way, and the outer product makes much
    # of them. Their likelihood ratio is only twice the statistic with the variance of ordinary rows.
    return np.maximum(inflation, 0.5 / np.maximum(moments.relative_information(), 1e-12))


def _statistics(moments: Moments, divisors: Array) -> Array:
    """Of each of the test's effects alone, if it has two, and of all together."""
    found = moments.statistics()
    blocks = np.arange(len(found.score)).reshape(-1, moments.score.shape[1])
    tests = [(*found.alone(b), version(divisors, e)) for e, b in enumerate(blocks) if len(blocks) > 1]
    tests.append((found.chi2, found.rank, divisors.mean(axis=0)))
    return np.array([np.where(df > 0, one_degree(chi2 / divisor, df), -1) for chi2, df, divisor in tests])


def _exchange_statistics(
    fits: NullFits, features: Features, parameters: dict[Pick, slice]
) -> tuple[Array, Array]:
    """Two (picks, features): each feature's gain in a pick's place, and its share of the pick's signal."""
    gains, shares = np.zeros((2, len(parameters), len(features)), dtype=np.float32)
    spans, kinds = list(parameters.values()), [(p.effect, s.stop - s.start) for p, s in parameters.items()]
    for effect in dict.fromkeys(pick.effect for pick in parameters):
        test = _exchange_test(fits, effect)
        inflation = test.inflation().item()
        for where, array in features.chunks():
            x = versions_for(test.prepare(array.read(features.source))[0], effect)
            added = test.statistics(x)
            for alike in {kind for kind in kinds if kind[0] == effect and kind[1]}:
                some = [number for number, kind in enumerate(kinds) if kind == alike]
                gain, share = test.in_place_of([spans[number] for number in some], fits.parameters, x, added)
                gains[some, where], shares[some, where] = gain / inflation, share
    return gains, shares


def gains_on(
    subsamples: Array, selected: SelectedModel, features: Features, contenders: dict[Pick, Array]
) -> Iterator[Array]:
    """For each pick, the (subsamples, contenders) gains in its place. The contenders' places are sorted."""
    fits = selected.null_fits
    estimates, test_of = estimates_on(fits, subsamples), cache(partial(_exchange_test, fits))
    for pick, places in contenders.items():
        test, gains = test_of(pick.effect), []
        for _, array in features.take(places).chunks():
            x = versions_for(test.prepare(array.read(features.source))[0], pick.effect)
            moments = test.moments(x)
            added = replace(moments, score=test.scores_on(subsamples, moments.score, x)).statistics()
            gains.append(test.in_place_of([selected.parameters[pick]], estimates, x, added)[0])
        yield np.hstack(gains)


def _exchange_test(fits: NullFits, effect: Effect) -> ScoreTest:
    return ScoreTest(fits, effect, shared=True, outer_product=effect == IN_DEPENDENCE)
