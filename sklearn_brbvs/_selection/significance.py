"""Whether each feature in a model has earned its place, given the others."""

import numpy as np

from .._common import Array
from .._inference.chisquare import log_tail, wald
from .._inference.sandwich import sandwich, score_covariance
from .._inference.score_test import ScoreTest
from .._model.batch import NullFits
from .features import Features
from .selected_model import Pick, SelectedModel, new_columns

_RUNAWAY_VARIANCE = 100.0  # of a standardised coefficient
# A score statistic stays small when a few rows carry most of a real effect's evidence. The likelihood ratio
# and the sandwich can then speak for it, at this discount: noise has been seen to double them.
_DISCOUNT = 2.5


class Significance:
    """A pick's p-value is the larger of the Wald test's and a robust test's.

    Under very strong dependence a few rows pin a coefficient down, and Wald tests, the sandwich's included,
    then pass noise. The robust test needs a fit without the pick, so it waits until every Wald test passes.
    """

    def __init__(self, features: Features, log_level: float) -> None:
        self._features, self._log_level = features, log_level
        self._known: dict[frozenset[Pick], dict[Pick, float]] = {}

    def log_p(self, selected: SelectedModel) -> dict[Pick, float]:
        key = frozenset(selected.picks)
        if key not in self._known:
            log_p = {pick: _wald_test(selected, pick) for pick in selected.picks}
            if max(log_p.values(), default=0) <= self._log_level:
                fit = selected.fit
                robust = sandwich(fit.covariance, score_covariance(selected.model.likelihood, fit.parameters))
                log_p = {pick: max(p, self._robust_test(selected, pick, robust)) for pick, p in log_p.items()}
            self._known[key] = log_p
        return self._known[key]

    def _robust_test(self, selected: SelectedModel, pick: Pick, covariance: Array) -> float:
        rest, where = (
            selected.refitted(self._features, selected.without([pick]), True),
            selected.parameters[pick],
        )
        ratio = 2 * (selected.fit.log_likelihood - rest.fit.log_likelihood)
        overwhelming = min(ratio, wald(selected.fit.parameters[where], covariance[where, where])) / _DISCOUNT
        x = np.array(list(new_columns(rest.model, self._features, pick).values()))[:, :, None]
        test = ScoreTest(NullFits.on_all_rows(rest.model, rest.fit), pick.effect, shared=True)
        score = test.robust_chi2(x).item() if x.size else 0.0
        # Carriers without events all pull one way, which inflates the score statistic but not the ratio.
        return float(log_tail(min(ratio, max(score, overwhelming)), selected.width(pick)))


def _wald_test(selected: SelectedModel, pick: Pick) -> float:
    where, fit = selected.parameters[pick], selected.fit
    if (np.diag(fit.covariance)[where] > _RUNAWAY_VARIANCE).any():
        return -np.inf  # under separation it has no power, so the robust test decides alone
    return float(log_tail(wald(fit.parameters[where], fit.covariance[where, where]), selected.width(pick)))
