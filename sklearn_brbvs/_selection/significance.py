"""Whether each feature in a model has earned its place, given the others."""

import numpy as np

from .._inference.chisquare import log_tail, wald
from .._inference.score_test import ScoreTest
from .._model.batch import NullFits
from .features import Features
from .outsiders import score_statistics, tested_effects
from .selected_model import Pick, SelectedModel, new_columns

_RUNAWAY_VARIANCE = 100.0  # of a standardised coefficient
# A score statistic stays small when a few rows carry most of a real effect's evidence. The likelihood ratio
# and the sandwich can then speak for it, at this discount: noise has been seen to double them.
_DISCOUNT = 2.5


class Significance:
    """A pick's p-value is the larger of the Wald test's and a robust test's.

    Under very strong dependence a few rows pin a coefficient down, and Wald tests, the sandwich's included,
    then pass noise. The robust test needs a fit without the pick. If it is `corrected` for the size of the model,
    it is as exact as a false discovery rate needs. Otherwise it errs on the safe side.
    """

    def __init__(self, features: Features, corrected: bool) -> None:
        self._features, self._corrected = features, corrected
        self._known: dict[frozenset[Pick], dict[Pick, float]] = {}

    def log_p(self, selected: SelectedModel) -> dict[Pick, float]:
        key = frozenset(selected.picks)
        if key not in self._known:
            self._known[key] = {
                pick: max(log_p, self._robust_test(selected, pick))
                for pick, log_p in wald_tests(selected).items()
            }
        return self._known[key]

    def given_the_rest(self, selected: SelectedModel, picks: list[Pick], shared: bool) -> dict[Pick, float]:
        """Score tests of each of `picks`, in the model without any of them."""
        rest, places = (
            selected.refitted(self._features, selected.without(picks), True),
            np.unique([p.place for p in picks]),
        )
        chi2 = score_statistics(
            NullFits.on_all_rows(rest.model, rest.fit), self._features.take(places), shared, True
        )
        log_p = dict(zip(tested_effects(shared), log_tail(chi2[:, 0], 1), strict=True))
        return {pick: float(log_p[pick.effect][np.searchsorted(places, pick.place)]) for pick in picks}

    def _robust_test(self, selected: SelectedModel, pick: Pick) -> float:
        rest, where = (
            selected.refitted(self._features, selected.without([pick]), True),
            selected.parameters[pick],
        )
        ratio = 2 * (selected.fit.log_likelihood - rest.fit.log_likelihood)
        overwhelming = (
            min(
                ratio / selected.design_effect([pick]),
                wald(selected.fit.parameters[where], selected.robust_covariance[where, where]),
            )
            / _DISCOUNT
        )
        x = np.array(list(new_columns(rest.model, self._features, pick).values()))[:, :, None]
        fits = NullFits.on_all_rows(rest.model, rest.fit)
        by_rows = self._corrected and rest.model.clusters is None
        test, score = ScoreTest(fits, pick.effect, shared=True, outer_product=by_rows), 0.0
        if x.size:
            score = (test.statistics(x).chi2 / test.inflation() if by_rows else test.robust_chi2(x)).item()
        # Carriers without events all pull one way, which inflates the score statistic but not the ratio.
        return float(log_tail(min(ratio, max(score, overwhelming)), selected.width(pick)))


def wald_tests(selected: SelectedModel) -> dict[Pick, float]:
    return {pick: _wald_test(selected, pick) for pick in selected.picks}


def runs_away(selected: SelectedModel, pick: Pick) -> bool:
    return bool((np.diag(selected.fit.covariance)[selected.parameters[pick]] > _RUNAWAY_VARIANCE).any())


def _wald_test(selected: SelectedModel, pick: Pick) -> float:
    where, fit = selected.parameters[pick], selected.fit
    if runs_away(selected, pick):
        return -np.inf  # under separation it has no power, so the robust test decides alone
    return float(log_tail(wald(fit.parameters[where], fit.covariance[where, where]), selected.width(pick)))
