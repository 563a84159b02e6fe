"""Tests that hold in the far tail, whatever the model, with estimates that agree with them."""

from dataclasses import replace

import numpy as np

from .._common import MARGINS, Array
from .._inference.chisquare import chi2_with_tail, log_tail
from .._model.batch import NullFits
from .._parallel.workers import Results
from .._search.features import Features
from .adjusted import Adjusted
from .by_score import exact_fits, restricted_fits, score_scan
from .large_effects import limit_by_ratio, retest_jointly
from .one_step import TOLERANCE, doubt
from .plan import ESTIMATES, TESTS, ScanPlan, agreeing_errors, any_p_below
from .residual_law import NORMAL_BELOW
from .residual_test import ALONE, ResidualTest, Scores

# An exact fit costs as much as a thousand tests.
EXACT_BELOW = 1e-4
# Newton's step gives way to the score over its expected information where it may be off by more standard errors.
_USABLE = 0.5
_FOUND_BELOW = 1e-5
_NOTABLE = 2.7  # a chi-square whose p is 0.1
_LONGER_BLOCKS = 6  # for speed, in single precision
_APPROXIMATE = ESTIMATES.index("approximate")


def saddlepoint_scan(features: Features, plan: ScanPlan) -> Results:
    """A feature of several columns or versions has the robust score test instead.

    So has one that goes with a covariate which a margin lacks: the shuffle adjusts for all, and would test another
    model.
    """
    results, others = plan.untested(len(features)), np.ones(len(features), dtype=bool)
    for where, array in features.chunks(_LONGER_BLOCKS):
        if array.width == 1 and not array.split:
            raw = array.read(features.source)
            adjusted = plan.adjust(raw)
            found = _test_block(adjusted, plan)
            found["few_carriers"] = plan.has_few_carriers(raw, adjusted)
            tested = adjusted.varies & ~plan.one_step.follows_other_covariates(adjusted)
            for name, values in found.items():
                np.copyto(results[name][..., where], values, where=tested)
            others[where] = ~tested & (adjusted.powers[0] > 0)
            results["test"][where] = TESTS.index("saddlepoint")
    if plan.n_effects > 1:
        retest_jointly(results, features, plan)
    doubted = (results["estimate"] == _APPROXIMATE) & any_p_below(results, EXACT_BELOW)
    _make_exact(results, features, np.flatnonzero(doubted), plan)
    for margin in MARGINS if plan.n_effects > 1 else ():
        _limit_beside_an_effect(results, features, plan, margin)
    results["se"] = agreeing_errors(results["coef"], results["margin_chi2"], results["se"])
    if others.any():
        for name, values in score_scan(features.take(others), plan).items():
            results[name][..., others] = values
    return results


def _test_block(features: Adjusted, plan: ScanPlan) -> Results:
    test, effects = plan.residual_test, list(range(plan.n_effects))
    scores = test.scores(features)
    z = scores.z[effects]
    coef, se, close = _estimates(features, scores, plan)
    tails = np.array([chi2_with_tail(test.log_p(features, scores, k, features.varies)) for k in effects])
    margin_chi2 = np.where(np.abs(z) > NORMAL_BELOW, tails, (coef / se) ** 2)
    for margin in plan.model.margins_alone if plan.n_effects > 1 else ():
        # The efficient residual allows for the other margin's effect only to first order.
        bent = features.varies & ~close & scores.show_effect(1 - margin)
        alone = test.without_the_other(features, scores, margin, bent)
        if (weaker := alone**2 < margin_chi2[margin]).any():
            margin_chi2[margin, weaker] = alone[weaker] ** 2
            coef[margin, weaker] = (test.slopes(scores)[margin] * alone)[weaker]
    return {
        "chi2": margin_chi2[0] if plan.n_effects == 1 else -2 * test.joint_log_p(features, scores),
        "df": np.array(plan.n_effects),
        "coef": coef / features.scale,
        "se": se / features.scale,
        "margin_chi2": margin_chi2,
        "margin_df": np.array(1),
        "estimate": np.where(close, ESTIMATES.index("one-step"), _APPROXIMATE).astype(np.int8),
    }


def _estimates(features: Adjusted, scores: Scores, plan: ScanPlan) -> tuple[Array, Array, Array]:
    """Coefficients, their errors, and whether they are close to the exact ones."""
    steps, inverse, definite = plan.one_step.solve(features)
    errors = np.sqrt(np.einsum("fea,fab,feb->ef", inverse, scores.covariance, inverse))
    z = scores.z[: plan.n_effects]
    chi2 = np.einsum("fe,fe->f", steps, np.linalg.solve(inverse, steps[:, :, None])[:, :, 0])
    bound = doubt(features, chi2, plan.event_rate) + plan.one_step.noise * np.sqrt(np.abs(chi2))
    # The step weighs the margins by the feature's own information, and the tail by that of all rows.
    usable = definite & (bound < _USABLE) & (np.abs(steps.T / errors - z) < _USABLE).all(axis=0)
    slopes = plan.residual_test.slopes(scores)
    close = usable & (bound < TOLERANCE)
    return np.where(usable, steps.T, slopes * z), np.where(usable, errors, slopes), close


def _make_exact(results: Results, features: Features, places: Array, plan: ScanPlan) -> None:
    objective = exact_fits(results, features, places, plan)[0]
    places = places[results["estimate"][places] != ESTIMATES.index("failed")]
    chi2 = results["margin_chi2"][:, places]
    for margin in MARGINS if plan.n_effects > 1 else ():
        # A strong effect in the other margin bends this one's residuals, unless the null fit holds it.
        bent = (log_tail(chi2[1 - margin], 1) < np.log(EXACT_BELOW)) | (chi2[margin] < NORMAL_BELOW**2)
        # Where that effect also changes this margin's follow-up, the carriers' residuals are unlike the others'.
        follows = margin not in plan.model.margins_alone
        for batch in restricted_fits(features, places[bent | follows], plan, margin):
            for member in np.flatnonzero(batch.converged):
                place, ratio = batch.place[member], 2 * (objective[batch.place] - batch.objective)[member]
                values = features.take(place[None]).arrays[0].read(features.source)[0, :, 0, 0]
                fitted = batch.standardised.columns[0, member], batch.parameters[member]
                found = _given_the_other(plan, margin, *fitted, values)
                results["margin_chi2"][margin, place] = np.clip(ratio, 0, found) if follows else found


def _limit_beside_an_effect(results: Results, features: Features, plan: ScanPlan, margin: int) -> None:
    """An effect in the other margin can pass for one in this, if it is large or the copula is not quite right."""
    chi2 = results["margin_chi2"][margin]
    notable, of_other = chi2 > _NOTABLE, np.fmax(results["chi2"] - chi2, results["margin_chi2"][1 - margin])
    if margin not in plan.model.margins_alone:
        rough = results["estimate"] == _APPROXIMATE
        limit_by_ratio(results, features, plan, margin, rough & notable & (of_other > _NOTABLE))
        return
    # A margin's own outcomes also tell more of a large effect of its own than the efficient residual does.
    found = results["chi2"] > -2 * np.log(_FOUND_BELOW)
    places = np.flatnonzero(notable & (found | (of_other > chi2_with_tail(np.log(EXACT_BELOW)))))
    for where, array in features.take(places).chunks():
        test, block, at = plan.residual_test, plan.adjust(array.read(features.source)), places[where]
        alone = chi2_with_tail(test.log_p(block, test.scores(block), ALONE[margin], block.varies))
        chi2[at] = np.where(found[at], alone, np.fmin(chi2[at], alone))


def _given_the_other(plan: ScanPlan, margin: int, column: Array, parameters: Array, values: Array) -> float:
    """One margin's statistic, from the residuals of the fit that has the feature in the other."""
    likelihood = plan.model.extended([{1 - margin: column.T}]).likelihood
    fits: NullFits = replace(plan.fits, likelihood=likelihood, parameters=parameters[None])
    squares = plan.covariates.adjust(values[None]).rest[0] ** 2
    test = ResidualTest.of_one_margin(plan.covariates, fits, margin, squares)
    return float(chi2_with_tail(test.log_p_of(values)))
