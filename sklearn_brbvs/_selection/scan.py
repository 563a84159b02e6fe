"""Score tests of every feature from one fit without them, and exact fits of the few that stand out."""

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._inference.chisquare import log_tail
from .._inference.score_test import Screen, solve
from .._inference.smooth_test import wald
from .._model.fit import Fit
from .._model.model import Model
from .._model.newton import invert
from .._model.row_derivatives import RowDerivatives
from .._parallel.runner import Runner
from .._parallel.workers import Results
from .features import LIGHT_SPAN, Features, margin_targets, spans
from .refit import refit
from .subsamples import NullFits

EXACT_BELOW = 1e-3
ESTIMATES = ("none", "one-step", "exact", "penalised", "failed")
# The observed information at the null misjudges a strong effect. A score statistic that strays from the
# likelihood ratio by more than this factor gives way to it.
_AGREEMENT = 1.2


@dataclass(frozen=True, eq=False)
class _Job:
    model: Model
    fit: Fit
    shared: bool
    robust: bool


def scan(runner: Runner, model: Model, fit: Fit, shared: bool, robust: bool = False) -> Results:
    """Arrays over the features: `chi2`, `df`, `likelihood_ratio` (used instead of the score) and `estimate`
    (a place in ESTIMATES), and by target `coef`, `se`, `own_chi2` and `own_df`."""
    tasks = [(span,) for span in spans(runner.features, LIGHT_SPAN)]
    parts = runner.map("Scanning", _scan_span, _Job(model, fit, shared, robust), tasks, keep=False)
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def _scan_span(features: Features, job: _Job, span: slice) -> Results:
    features, fits = features.take(span), NullFits.on_all_rows(job.model, job.fit)
    results, indefinite = _score_tests(fits, features, job.shared)
    n_targets = len(results["coef"])
    screened = _corrected(results, fits) if job.robust else results
    log_p = np.minimum(
        log_tail(screened["chi2"], screened["df"]),
        log_tail(screened["own_chi2"], screened["own_df"]).min(axis=0),
    )
    places = np.flatnonzero((indefinite | (log_p < np.log(EXACT_BELOW))) & (results["df"] > 0))
    null = job.fit.log_likelihood - job.fit.parameters @ job.fit.penalty @ job.fit.parameters / 2
    for batch in refit(fits, features, np.zeros_like(places), places, job.shared, 1e-6):
        width = batch.estimate.shape[2]
        for member, place in enumerate(places[batch.which]):
            if not batch.converged[member]:
                results["estimate"][place] = ESTIMATES.index("failed")
                results["coef"][:, place] = results["se"][:, place] = np.nan
                if indefinite[place]:
                    results["chi2"][place] = results["own_chi2"][:, place] = np.nan
                continue
            results["estimate"][place] = ESTIMATES.index("penalised" if batch.separated[member] else "exact")
            covariance = invert(batch.information[member])[0][-n_targets * width :, -n_targets * width :]
            if width == 1:
                results["coef"][:, place] = batch.estimate[member, :, 0] / batch.standardised.scale[member]
                results["se"][:, place] = np.sqrt(np.diag(covariance)) / batch.standardised.scale[member]
            ratio = max(2 * (batch.objective[member] - null), 0)
            if indefinite[place] or not ratio / _AGREEMENT <= results["chi2"][place] <= ratio * _AGREEMENT:
                results["chi2"][place], results["likelihood_ratio"][place] = ratio, True
                for target, estimate in enumerate(batch.estimate[member]):
                    own = slice(target * width, (target + 1) * width)
                    results["own_chi2"][target, place] = wald(estimate, covariance[own, own])
    # A feature may repeat one margin's adjustment and still be tested in the other.
    for name in ("coef", "se", "own_chi2"):
        results[name][results["own_df"] == 0] = np.nan
    return _corrected(results, fits) if job.robust else results


def _corrected(results: Results, fits: NullFits) -> Results:
    """Tests and standard errors rescaled by the sandwich of a feature that is unrelated to all else.

    If the model is wrong, the rows' gradients vary more, or less, than its information says.
    """
    with np.errstate(all="ignore"):
        derivatives = RowDerivatives(fits.likelihood, fits.parameters)
    ties = np.ones((1, 2)) if len(results["coef"]) == 1 else np.eye(2)
    gradients = ties @ np.vstack([derivatives.shift_gradient(margin) for margin in (0, 1)])
    totals = np.array([[derivatives.shift_information(a, b).sum() for b in (0, 1)] for a in (0, 1)])
    information = ties @ totals @ ties.T
    plain = np.linalg.inv(information)
    sandwich = plain @ gradients @ gradients.T @ plain
    own = (np.diag(sandwich) / np.diag(plain))[:, None]
    coef = results["coef"]
    with np.errstate(all="ignore"):
        joint = (coef * (information @ coef)).sum(axis=0) / (coef * np.linalg.solve(sandwich, coef)).sum(
            axis=0
        )
    # A feature of several columns has no one direction, and gets the mean.
    joint[~np.isfinite(joint)] = np.trace(information @ sandwich) / len(ties)
    scaled = {
        "chi2": results["chi2"] / joint,
        "own_chi2": results["own_chi2"] / own,
        "se": results["se"] * np.sqrt(own),
    }
    return results | scaled


def _score_tests(fits: NullFits, features: Features, shared: bool) -> tuple[Results, Array]:
    screen, n_targets = Screen.of_margins(fits, shared), len(margin_targets(shared))
    chi2, df = np.zeros(len(features)), np.zeros(len(features), dtype=int)
    coef, se, own_chi2 = np.full((3, n_targets, len(features)), np.nan)
    own_df, indefinite = np.zeros(coef.shape, dtype=int), np.zeros(len(features), dtype=bool)
    for where, kind in features.blocks():
        x, scale = screen.prepare(kind.read(features.source))
        step = screen.moments(x).step()
        chi2[where], df[where], indefinite[where] = step.chi2[0], step.rank[0], step.indefinite[0]
        for target in range(n_targets):
            # What this margin adds to the statistic of the other alone.
            other = np.delete(
                np.arange(len(step.score)), slice(target * kind.width, (target + 1) * kind.width)
            )
            alone, rank = step.alone(other)
            own_chi2[target, where], own_df[target, where] = (
                np.maximum(step.chi2 - alone, 0)[0],
                (step.rank - rank)[0],
            )
            if kind.width == 1:
                unit = np.zeros_like(step.score)
                unit[target] = 1
                variance = solve(step.information, unit, step.smallest)[0][target, 0]
                coef[target, where] = step.estimate[target, 0] / scale[:, 0]
                se[target, where] = np.sqrt(np.abs(variance)) / scale[:, 0]
    chi2[df == 0] = np.nan
    results = {"chi2": chi2, "df": df, "coef": coef, "se": se, "own_chi2": own_chi2, "own_df": own_df}
    return results | {
        "estimate": (df > 0).astype(int),
        "likelihood_ratio": np.zeros_like(indefinite),
    }, indefinite
