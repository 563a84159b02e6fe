"""Score tests of every feature from one fit without them, and exact fits of the few that stand out."""

import numpy as np

from .._common import MARGINS, Array
from .._inference.chisquare import log_tail, wald
from .._inference.sandwich import outer_products, sandwich
from .._inference.score_test import ScoreStatistics, ScoreTest, solve
from .._model.batch import NullFits
from .._model.fit import Fit
from .._model.model import Model
from .._model.newton import invert
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import Features, for_every_feature, margin_effects
from .refit import refit

EXACT_BELOW = 1e-3
ESTIMATES = ("none", "one-step", "exact", "penalised", "failed")
# The observed information at the null misjudges a strong effect. A score statistic that strays from the
# likelihood ratio by more than this factor gives way to it.
_AGREEMENT = 1.2


def scan(runner: Runner, model: Model, fit: Fit, shared: bool, robust: bool = False) -> Results:
    """Arrays over the features: `chi2`, `df`, `likelihood_ratio` (used instead of the score) and `estimate`
    (a place in ESTIMATES), and by effect `coef`, `se`, `margin_chi2` and `margin_df`."""
    return for_every_feature(runner, "Scanning", _scan_task, (model, fit, shared, robust))


def _scan_task(features: Features, model: Model, fit: Fit, shared: bool, robust: bool) -> Results:
    fits = NullFits.on_all_rows(model, fit)
    results, indefinite = _score_tests(fits, features, shared)
    n_effects, clustered = len(results["coef"]), model.clusters is not None
    widening, robust = results.pop("widening"), robust and not clustered
    screened = _corrected(results, fits) if robust else results
    log_p = np.minimum(
        log_tail(screened["chi2"], screened["df"]),
        log_tail(screened["margin_chi2"], screened["margin_df"]).min(axis=0),
    )
    places = np.flatnonzero((indefinite | (log_p < np.log(EXACT_BELOW))) & (results["df"] > 0))
    null = fit.penalised_log_likelihood
    for batch in refit(fits, features, np.zeros_like(places), places, shared, 1e-6):
        width = batch.estimate.shape[2]
        for member, place in enumerate(places[batch.which]):
            if not batch.converged[member]:
                results["estimate"][place] = ESTIMATES.index("failed")
                results["coef"][:, place] = results["se"][:, place] = np.nan
                if indefinite[place]:
                    results["chi2"][place] = results["margin_chi2"][:, place] = np.nan
                continue
            results["estimate"][place] = ESTIMATES.index("penalised" if batch.separated[member] else "exact")
            covariance = invert(batch.information[member])[0][-n_effects * width :, -n_effects * width :]
            if width == 1:
                results["coef"][:, place] = batch.estimate[member, :, 0] / batch.standardised.scale[member]
                results["se"][:, place] = np.sqrt(np.diag(covariance)) / batch.standardised.scale[member]
                results["se"][:, place] *= widening[:, place]
            if clustered:  # the likelihood ratio is then no test
                continue
            ratio = max(2 * (batch.objective[member] - null), 0)
            if indefinite[place] or not ratio / _AGREEMENT <= results["chi2"][place] <= ratio * _AGREEMENT:
                results["chi2"][place], results["likelihood_ratio"][place] = ratio, True
                for effect, estimate in enumerate(batch.estimate[member]):
                    block = slice(effect * width, (effect + 1) * width)
                    results["margin_chi2"][effect, place] = wald(estimate, covariance[block, block])
    # A feature may repeat one margin's adjustment and still be tested in the other.
    for name in ("coef", "se", "margin_chi2"):
        results[name][results["margin_df"] == 0] = np.nan
    return _corrected(results, fits) if robust else results


def _corrected(results: Results, fits: NullFits) -> Results:
    """Tests and standard errors rescaled by the sandwich of a feature that is unrelated to all else.

    If the model is wrong, the rows' gradients vary more, or less, than its information says.
    """
    ties, derivatives = np.ones((1, 2)) if len(results["coef"]) == 1 else np.eye(2), fits.derivatives
    gradients = ties @ np.vstack([derivatives.shift_gradient(margin) for margin in MARGINS])
    totals = np.array([[derivatives.shift_information(a, b).sum() for b in MARGINS] for a in MARGINS])
    information = ties @ totals @ ties.T
    plain = np.linalg.inv(information)
    robust = sandwich(plain, outer_products(gradients.T))
    inflation = (np.diag(robust) / np.diag(plain))[:, None]
    coef = results["coef"]
    with np.errstate(all="ignore"):
        joint = (coef * (information @ coef)).sum(axis=0) / (coef * np.linalg.solve(robust, coef)).sum(axis=0)
    # A feature of several columns has no one direction, and gets the mean.
    joint[~np.isfinite(joint)] = np.trace(information @ robust) / len(ties)
    scaled = {
        "chi2": results["chi2"] / joint,
        "margin_chi2": results["margin_chi2"] / inflation,
        "se": results["se"] * np.sqrt(inflation),
    }
    return results | scaled


def _score_tests(fits: NullFits, features: Features, shared: bool) -> tuple[Results, Array]:
    test, n_effects = ScoreTest(fits, MARGINS, shared), len(margin_effects(shared))
    chi2, df = np.zeros(len(features)), np.zeros(len(features), dtype=int)
    coef, se, margin_chi2 = np.full((3, n_effects, len(features)), np.nan)
    margin_df, indefinite = np.zeros(coef.shape, dtype=int), np.zeros(len(features), dtype=bool)
    widening = np.ones(coef.shape)
    for where, array in features.chunks():
        x, scale = test.prepare(array.read(features.source))
        found = test.statistics(x)
        chi2[where], df[where], indefinite[where] = found.chi2[0], found.rank[0], found.indefinite[0]
        for effect in range(n_effects):
            # What this margin adds to the statistic of the other alone.
            other = np.delete(
                np.arange(len(found.score)), slice(effect * array.width, (effect + 1) * array.width)
            )
            alone, rank = found.alone(other)
            margin_chi2[effect, where] = np.maximum(found.chi2 - alone, 0)[0]
            margin_df[effect, where] = (found.rank - rank)[0]
            if array.width == 1:
                unit = np.zeros_like(found.score)
                unit[effect] = 1
                variance = solve(found.information, unit, found.smallest)[0][effect, 0]
                coef[effect, where] = found.estimate[effect, 0] / scale[:, 0]
                se[effect, where] = np.sqrt(np.abs(variance)) / scale[:, 0]
        if fits.likelihood.clusters is not None:
            chi2[where], margin_chi2[:, where], widening[:, where] = _by_sandwich(
                found, test.meat(x), n_effects
            )
    chi2[df == 0], se = np.nan, se * widening
    results = {
        "widening": widening,
        "chi2": chi2,
        "df": df,
        "coef": coef,
        "se": se,
        "margin_chi2": margin_chi2,
        "margin_df": margin_df,
    }
    results |= {"estimate": (df > 0).astype(int), "likelihood_ratio": np.zeros_like(indefinite)}
    return results, indefinite


def _by_sandwich(found: ScoreStatistics, meat: Array, n_effects: int) -> tuple[Array, Array, Array]:
    """Each feature's robust statistics, joint and by effect, and the factor on each effect's standard error."""
    size = len(found.score)
    units = np.broadcast_to(np.eye(size)[:, :, None, None], meat.shape)
    bread = np.array([solve(found.information, unit, found.smallest)[0] for unit in units])
    covariance = np.einsum("ia...,ab...,jb...->ij...", bread, meat, bread)
    tiny = 1e-12 * np.einsum("ii...->i...", covariance).max(axis=0, keepdims=True).repeat(size, axis=0)
    by_effect, ratios = [], []
    for block in np.arange(size).reshape(n_effects, -1):
        estimate = found.estimate[block]
        by_effect.append(
            (solve(covariance[np.ix_(block, block)], estimate, tiny[block])[0] * estimate).sum(axis=0)[0]
        )
        ratios.append(
            (covariance[block[0], block[0]] / np.maximum(np.abs(bread[block[0], block[0]]), 1e-300))[0]
        )
    joint = (solve(meat, found.score, found.smallest)[0] * found.score).sum(axis=0)[0]
    return joint, np.array(by_effect), np.sqrt(np.maximum(ratios, 0))
