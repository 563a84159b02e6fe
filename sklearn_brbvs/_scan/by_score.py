"""Score tests under the model, and likelihood ratios where an exact fit shows that they mislead."""

from collections.abc import Iterator

import numpy as np

from .._common import MARGINS, Array
from .._inference.chisquare import wald
from .._inference.score_test import ScoreStatistics, ScoreTest, solve
from .._model.arrowhead import invert
from .._parallel.workers import Results
from .._search.feature_fits import FeatureFits, FeatureFitter
from .._search.features import Features
from .adjusted import Adjusted
from .one_step import TOLERANCE, doubt
from .plan import ESTIMATES, TESTS, ScanPlan, agreeing_errors, any_p_below

EXACT_BELOW = 1e-3
# The observed information at the null misjudges a strong effect. A statistic that strays from the
# likelihood ratio by more than this factor gives way to it.
_AGREEMENT = 1.2
_TOLERANCE = 1e-6


def score_scan(features: Features, plan: ScanPlan) -> Results:
    results = plan.untested(len(features))
    # By how much the sandwich lowers each statistic: the effects', then the joint one.
    widening = np.ones((plan.n_effects + 1, len(features)))
    indefinite = np.zeros(len(features), dtype=bool)
    test = ScoreTest(plan.fits, plan.effects.margins, plan.effects.shared)
    for where, array in features.chunks():
        raw = array.read(features.source)
        plain = array.width == 1 and not array.split
        adjusted = plan.adjust(raw) if plain else None
        part = {name: values[..., where] for name, values in results.items()}
        part["few_carriers"][:] = plan.has_few_carriers(raw, adjusted)
        indefinite[where], widening[:, where] = _test_block(part, test, raw, adjusted, plan)
    places = np.flatnonzero((indefinite | any_p_below(results, EXACT_BELOW)) & (results["df"] > 0))
    _make_exact(results, features, places, plan, indefinite, widening)
    # A feature may repeat one margin's adjustment and still be tested in the other.
    for name in ("coef", "se", "margin_chi2"):
        results[name][results["margin_df"] == 0] = np.nan
    with np.errstate(all="ignore"):
        apart = ~_agree((results["coef"] / results["se"]) ** 2, results["margin_chi2"])
    results["se"][apart] = agreeing_errors(results["coef"], results["margin_chi2"], results["se"])[apart]
    return results


def _agree(first: Array, second: Array) -> Array:
    """Near 0, a ratio of statistics says nothing."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return (high <= _AGREEMENT * low) | (np.sqrt(high) - np.sqrt(low) < TOLERANCE)


def _test_block(
    part: Results, test: ScoreTest, raw: Array, adjusted: Adjusted | None, plan: ScanPlan
) -> tuple[Array, Array]:
    """Fill in a block's results. Gives where the information is indefinite, and the widening."""
    (x, scale), width = test.prepare(raw), raw.shape[3]
    found = test.statistics(x)
    part["chi2"][:], part["df"][:] = found.chi2[0], found.rank[0]
    for effect in range(plan.n_effects):
        # What this margin adds to the statistic of the other alone.
        alone, rank = found.alone(np.flatnonzero(np.arange(len(found.score)) // width != effect))
        part["margin_chi2"][effect] = np.maximum(found.chi2 - alone, 0)[0]
        part["margin_df"][effect] = (found.rank - rank)[0]
        if width == 1:
            unit = np.zeros_like(found.score)
            unit[effect] = 1
            variance = solve(found.information, unit, found.smallest)[0][effect, 0]
            part["coef"][effect] = found.estimate[effect, 0] / scale[:, 0]
            part["se"][effect] = np.sqrt(np.abs(variance)) / scale[:, 0]
    part["estimate"][:], widening = part["df"] > 0, np.ones((plan.n_effects + 1, len(scale)))
    if width == 1:
        single = adjusted or plan.adjust(raw)
        rough = (part["df"] > 0) & single.varies
        rough &= doubt(single, part["chi2"], plan.event_rate) > TOLERANCE
        part["estimate"][rough] = ESTIMATES.index("approximate")
    if plan.sandwiched:
        statistics, widening = _by_sandwich(found, test.meat(x), plan.n_effects)
        # Carriers without events make a sandwich far too small. Its floor is the variance that the covariates
        # predict, or else the model's.
        floors = np.array([np.abs(np.vstack([part["margin_chi2"], part["chi2"]])), np.ones_like(widening)])
        if adjusted is not None:
            expected = plan.residual_test.scores(adjusted).covariance.transpose(1, 2, 0)[:, :, None]
            predicted = _by_sandwich(found, expected * (adjusted.scale / scale[:, 0]) ** 2, plan.n_effects)
            floors = np.where(adjusted.varies, predicted, floors)
        statistics, widening = np.minimum(statistics, floors[0]), np.maximum(widening, floors[1])
        part["margin_chi2"][:], part["chi2"][:] = statistics[:-1], statistics[-1]
        part["se"] *= np.sqrt(widening[:-1])
    part["chi2"][part["df"] == 0] = np.nan
    return found.indefinite[0], widening


def _by_sandwich(found: ScoreStatistics, meat: Array, n_effects: int) -> tuple[Array, Array]:
    """Each feature's robust statistics, by effect and then joint, and the factors on their variances."""
    size = len(found.score)
    units = np.broadcast_to(np.eye(size)[:, :, None, None], meat.shape)
    bread = np.array([solve(found.information, unit, found.smallest)[0] for unit in units])
    covariance = np.einsum("ia...,ab...,jb...->ij...", bread, meat, bread)
    tiny = 1e-12 * np.einsum("ii...->i...", covariance).max(axis=0, keepdims=True).repeat(size, axis=0)
    statistics, ratios = [], []
    for block in np.arange(size).reshape(n_effects, -1):
        estimate, own = found.estimate[block], covariance[np.ix_(block, block)]
        statistics.append((solve(own, estimate, tiny[block])[0] * estimate).sum(axis=0))
        ratios.append(np.trace(own) / np.abs(bread[block, block]).sum(axis=0).clip(1e-300))
    statistics.append((solve(meat, found.score, found.smallest)[0] * found.score).sum(axis=0))
    ratios.append(np.abs(found.chi2) / statistics[-1].clip(1e-300))
    return np.array(statistics)[:, 0], np.array(ratios)[:, 0].clip(1e-300)


def _make_exact(
    results: Results, features: Features, places: Array, plan: ScanPlan, indefinite: Array, widening: Array
) -> None:
    objective, walds = exact_fits(results, features, places, plan)
    wanting = np.zeros(results["coef"].shape, dtype=bool)  # a likelihood ratio for that effect
    for place in places:
        if np.isnan(objective[place]):
            if indefinite[place]:
                results["chi2"][place] = results["margin_chi2"][:, place] = np.nan
            continue
        # Where the information is indefinite, a sandwich cannot be compared with it.
        if indefinite[place] and plan.sandwiched:
            coef, chi2, se = (results[name][:, place] for name in ("coef", "margin_chi2", "se"))
            results["se"][:, place] = agreeing_errors(coef, chi2, se)
            continue
        results["se"][:, place] *= np.sqrt(widening[:-1, place])
        wanting[:, place] = ~_agree(walds[:, place] / widening[:-1, place], results["margin_chi2"][:, place])
        ratio = max(2 * (objective[place] - plan.fit.penalised_log_likelihood), 0) / widening[-1, place]
        strays = indefinite[place] or not ratio / _AGREEMENT <= results["chi2"][place] <= ratio * _AGREEMENT
        if strays and not plan.clustered:
            results["chi2"][place], results["test"][place] = ratio, TESTS.index("likelihood ratio")
            wanting[:, place] = True
    if plan.n_effects == 1:
        results["margin_chi2"][0] = results["chi2"]
        return
    for margin in MARGINS:
        for batch in restricted_fits(features, np.flatnonzero(wanting[margin]), plan, margin):
            ratios = 2 * (objective[batch.place] - batch.objective).clip(0) / widening[margin, batch.place]
            results["margin_chi2"][margin, batch.place] = np.where(batch.converged, ratios, np.nan)


def exact_fits(results: Results, features: Features, places: Array, plan: ScanPlan) -> tuple[Array, Array]:
    """Record their estimates. Gives every feature's objective and Wald statistics, NaN without a converged fit."""
    objective, walds = np.full(len(features), np.nan), np.full(results["coef"].shape, np.nan)
    results["coef"][:, places] = results["se"][:, places] = np.nan
    results["estimate"][places] = ESTIMATES.index("failed")
    for batch in FeatureFitter(plan.fits, features, _TOLERANCE).batches(places):
        blocks = np.arange(-batch.estimate[0].size, 0).reshape(batch.estimate.shape[1:])
        for member in np.flatnonzero(batch.converged):
            place, estimates = batch.place[member], batch.estimate[member]
            covariances = invert(batch.information[member])[0][blocks[:, :, None], blocks[:, None]]
            objective[place], walds[:, place] = (
                batch.objective[member],
                list(map(wald, estimates, covariances)),
            )
            results["estimate"][place] = ESTIMATES.index("penalised" if batch.separated[member] else "exact")
            if estimates.shape[1] == 1:
                results["coef"][:, place] = estimates[:, 0] / batch.standardised.scale[member]
                results["se"][:, place] = np.sqrt(covariances[:, 0, 0]) / batch.standardised.scale[member]
    return objective, walds


def restricted_fits(features: Features, places: Array, plan: ScanPlan, without: int) -> Iterator[FeatureFits]:
    """Those in which one margin lacks the feature."""
    return FeatureFitter(plan.fits, features, _TOLERANCE, only_in=1 - without).batches(places)
