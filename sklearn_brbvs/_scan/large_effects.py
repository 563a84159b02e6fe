"""Second tests for features that rest on few rows, as rare markers do.

Only a large effect can show in so few rows, and a test from gradients is right only to first order in the effect. These
tests rest on a fit of the carriers alone, with all other parameters held, which costs little.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._inference.chisquare import chi2_with_tail
from .._model.newton import maximise
from .._model.shifts import Cells, shift_objective
from .._parallel.workers import Results
from .._search.feature_fits import PRIOR_SPREAD
from .._search.features import Features
from .adjusted import Adjusted
from .plan import TESTS, ScanPlan
from .residual_law import ResidualLaw
from .residual_test import ResidualTest

_PROMISING = 1e-3  # under this p-value, by either test, the second stands
_FEW_ROWS = 150  # carriers. With more, the gradient does as well
_MOST_LOST = 10  # the factor by which it may raise a p-value, and so how far above that level it is tried
_CARRIER = 0.2  # of the usual dose


@dataclass(frozen=True, eq=False)
class _Rare:
    plan: ScanPlan
    block: Adjusted
    which: Array  # in the block
    places: Array  # in the results

    @classmethod
    def among(cls, chosen: Array, results: Results, features: Features, plan: ScanPlan) -> Iterator["_Rare"]:
        places = np.flatnonzero(chosen & (results["test"] == TESTS.index("saddlepoint")))
        for where, array in features.take(places).chunks():
            block = plan.adjust(array.read(features.source))
            second, third, _ = block.powers
            if len(which := np.flatnonzero(third**2 * _FEW_ROWS > second**3)):
                yield cls(plan, block, which, places[where][which])

    def fit(self, free: Array | None = None) -> tuple[Array, Array]:
        """The shifts of a usual carrier's margins, and the likelihood ratios."""
        (second, third, _), plan, size = self.block.powers[:, self.which], self.plan, len(self.which)
        doses = self.block.rest[self.which] * (second / third)[:, None]
        member, row = np.nonzero(np.abs(doses) > _CARRIER)
        cells = Cells(member, np.zeros_like(row), row, doses[member, row])
        objective = shift_objective(plan.model.likelihood, plan.fits.parameters, cells, size)
        start, weights = np.zeros((size, 2)), plan.covariates.weights
        found = maximise(
            objective, start, np.eye(2) / PRIOR_SPREAD**2, tolerance=1e-3, max_iter=30, free=free
        )
        ratios = 2 * (found.value - objective(start, slice(None)).value)
        # The other rows' residuals balance the carriers', and so add to the evidence.
        share = np.bincount(member, weights[row] * cells.x**2, size) / (doses**2 @ weights)
        return found.parameters, ratios / np.maximum(share, 1e-30)

    def design_effect(self, shifts: Array) -> Array:
        """By how much clusters and sampling weights inflate a likelihood ratio for these shifts."""
        if not self.plan.clustered:
            return np.ones(len(shifts))
        test, weights = self.plan.residual_test, self.plan.covariates.weights
        actual = np.einsum("fa,fab,fb->f", shifts, test.scores(self.block).covariance[self.which], shifts)
        of_a_row = np.einsum("fa,ab,fb->f", shifts, test.totals, shifts) / weights.sum()
        return (actual / np.maximum(of_a_row * self.block.powers[0, self.which], 1e-300)).clip(1e-3)


def retest_jointly(results: Results, features: Features, plan: ScanPlan) -> None:
    """With each row's log-likelihood ratio as its residual, which goes on growing where a gradient levels off.

    The statistics have two degrees of freedom, so each is -2 log p.
    """
    chi2, least, most_lost = results["chi2"], -2 * np.log(_PROMISING), 2 * np.log(_MOST_LOST)
    for rare in _Rare.among(chi2 > least - most_lost, results, features, plan):
        shifts, ratios = rare.fit()
        first, second = chi2[rare.places], ratios / rare.design_effect(shifts)
        for k in np.flatnonzero(second > least):
            # Unlike a gradient's, this residual's mean depends on the follow-up. The model's ratio allows for that.
            log_p = _log_p_at(shifts[k], rare.block.values[rare.which[k]], plan)
            second[k] = min(chi2_with_tail(log_p), second[k])
        chi2[rare.places] = np.where(
            np.fmax(first, second) > least, np.fmax(second, first - most_lost), first
        )


def _log_p_at(shifts: Array, values: Array, plan: ScanPlan) -> float:
    parameters = plan.fit.parameters.copy()
    for shift, baselines in zip(shifts, plan.model.structure.baseline_slices, strict=True):
        parameters[[where.start for where in baselines]] += shift
    gains = plan.model.likelihood.row_values(parameters) - plan.fits.derivatives.values()[0]
    if not np.isfinite(gains).all():
        return 0.0
    return ResidualTest((ResidualLaw.of(plan.covariates, gains),), plan.residual_test.totals).log_p_of(values)


def limit_by_ratio(results: Results, features: Features, plan: ScanPlan, margin: int, chosen: Array) -> None:
    """A margin's statistic is at most its likelihood ratio, which allows in full for an effect in the other."""
    chi2, direction = results["margin_chi2"][margin], np.linalg.pinv(plan.residual_test.totals)[margin]
    for rare in _Rare.among(chosen, results, features, plan):
        ratios = (rare.fit()[1] - rare.fit(np.arange(2) != margin)[1]).clip(0)
        ratios /= rare.design_effect(np.tile(direction, (len(ratios), 1)))
        chi2[rare.places] = np.fmin(chi2[rare.places], ratios)
