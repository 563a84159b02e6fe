"""Score tests of the features outside a model: as additions to it, and as rivals in the place of its picks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common import MARGINS, Array
from .._inference.chisquare import one_degree
from .._inference.score_test import ScoreTest
from .._model.batch import NullFits
from .._model.fit import Fit
from .._model.model import Model
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import IN_DEPENDENCE, SHARED, Effect, Features, for_every_feature, margin_effects, versions_for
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


@dataclass(frozen=True, eq=False)
class Outsiders:
    """On all rows. Both kinds of statistic are corrected for the size of the model."""

    chi2: dict[Effect, Array]  # by tested effect and place, on one degree; negative where there is no test
    rivals: dict[Pick, Rivals]
    neighbours: dict[Pick, Rivals]  # the rivals, and those less related


def selectable_effects(shared: bool, model: Model) -> tuple[Effect, ...]:
    return margin_effects(shared) + (IN_DEPENDENCE,) * model.structure.joint


def tested_effects(shared: bool) -> tuple[Effect, ...]:
    """Under strong dependence, an effect in both margins hardly shows in a test of either alone."""
    return (SHARED, IN_DEPENDENCE) if shared else (*margin_effects(shared), SHARED, IN_DEPENDENCE)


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


def examine(runner: Runner, selected: SelectedModel, candidates: Array, shared: bool) -> Outsiders:
    job = (selected.model, selected.fit, selected.parameters, shared)
    found, ids = for_every_feature(runner, "Testing", _examine_task, job), runner.data.ids
    by_id = np.argsort(ids)
    places, rivals, neighbours = by_id[np.searchsorted(ids, found["ids"], sorter=by_id)], {}, {}
    for number, pick in enumerate(selected.picks):
        among = np.flatnonzero((found["picks"] == number) & candidates[places] & (places != pick.place))
        among = among[np.argsort(-found["gains"][among], kind="stable")][:MOST_NEIGHBOURS]
        # Where a few rows hold most of the information, unrelated features can seem to carry a pick's signal.
        plain = runner.data.squared_correlations([pick.place, *places[among]], pick.effect)[0, 1:]
        shares = np.minimum(found["shares"][among], plain)
        rivals[pick], neighbours[pick] = (
            Rivals(places[among[shares >= least]], found["gains"][among[shares >= least]])
            for least in (RELATED, _NEARBY)
        )
    chi2 = dict(zip(tested_effects(shared), np.where(candidates, found["chi2"], -1), strict=True))
    return Outsiders(chi2, rivals, neighbours)


def _examine_task(
    features: Features, model: Model, fit: Fit, parameters: dict[Pick, slice], shared: bool
) -> Results:
    fits = NullFits.on_all_rows(model, fit)
    gains, shares = (array[:, 0] for array in exchange_statistics(fits, features, parameters))
    picks, places = np.nonzero(shares >= _NEARBY)
    chi2 = score_statistics(fits, features, shared, corrected=True)[:, 0]
    pairs = {
        "picks": picks,
        "ids": features.ids[places],
        "gains": gains[picks, places],
        "shares": shares[picks, places],
    }
    return pairs | {"chi2": chi2}


def score_statistics(fits: NullFits, features: Features, shared: bool, corrected: bool = False) -> Array:
    """(tested effects, fits, features): efficient score statistics, as chi-square values of one degree.

    Their variance is the outer product's, because a true dependence feature's observed information can
    be negative; with clusters it is the sandwich's. A feature that the model already spans gets -1. Those that only
    rank need not be `corrected`.
    """
    scores = np.empty((len(tested_effects(shared)), len(fits), len(features)), dtype=np.float32)
    if not scores.size:
        return scores
    clustered = fits.likelihood.clusters is not None
    kind: dict[str, Any] = {"outer_product": True, "robust": clustered, "dtype": features.working_dtype}
    margins = ScoreTest(fits, MARGINS, shared, **kind)
    dependence = ScoreTest(fits, IN_DEPENDENCE, shared, **kind, like=margins)
    inflations = [test.inflation()[:, :, None] if corrected else 1 for test in (margins, dependence)]
    for where, array in features.chunks():
        x = margins.prepare(array.read(features.source))[0]
        moments = margins.moments(x), dependence.moments(versions_for(x, IN_DEPENDENCE))
        both, third = (sums.statistics() for sums in moments)
        each = [] if shared else [both.alone(half) for half in np.arange(2 * array.width).reshape(2, -1)]
        divisors: list[Any] = [1] * len(scores)
        if corrected:
            # Carriers without events have small derivatives that all pull one way, and the outer product makes much
            # of them. Their likelihood ratio is only twice the statistic with the variance of ordinary rows.
            first, last = (
                np.maximum(inflation, 0.5 / np.maximum(sums.relative_information(), 1e-12))
                for inflation, sums in zip(inflations, moments, strict=True)
            )
            divisors = [*first[: len(each)], first.mean(axis=0), last[0]]
        for row, (chi2, df) in enumerate([*each, (both.chi2, both.rank), (third.chi2, third.rank)]):
            scores[row, :, where] = np.where(df > 0, one_degree(chi2 / divisors[row], df), -1)
    return scores


def exchange_statistics(
    fits: NullFits, features: Features, parameters: dict[Pick, slice]
) -> tuple[Array, Array]:
    """Two (picks, fits, features): each feature's gain in a pick's place, and its share of the pick's signal."""
    gains, shares = np.zeros((2, len(parameters), len(fits), len(features)), dtype=np.float32)
    for effect in dict.fromkeys(pick.effect for pick in parameters) if len(fits) else ():
        test = ScoreTest(fits, effect, shared=True, outer_product=effect == IN_DEPENDENCE)
        inflation = test.inflation()[0, :, None]
        for where, array in features.chunks():
            x = versions_for(test.prepare(array.read(features.source))[0], effect)
            added = test.statistics(x)
            for number, (pick, held) in enumerate(parameters.items()):
                if pick.effect == effect and held.stop > held.start:
                    gain, shares[number, :, where] = test.in_place_of(held, x, added)
                    gains[number, :, where] = gain / inflation
    return gains, shares
