"""Whether each feature in a model has earned its place, given the others."""

import numpy as np

from .._common import Array
from .._inference.chisquare import log_tail
from .._inference.smooth_test import wald
from .._model.row_derivatives import score_covariance
from .features import Features
from .selected_model import Pick, SelectedModel, extend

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

    def log_p(self, grown: SelectedModel) -> dict[Pick, float]:
        key = frozenset(grown.picks)
        if key not in self._known:
            log_p = {pick: _wald_test(grown, pick) for pick in grown.picks}
            if max(log_p.values(), default=0) <= self._log_level:
                fit = grown.fit
                sandwich = (
                    fit.covariance @ score_covariance(grown.model.likelihood, fit.parameters) @ fit.covariance
                )
                log_p = {
                    pick: max(own, self._robust_test(grown, pick, sandwich)) for pick, own in log_p.items()
                }
            self._known[key] = log_p
        return self._known[key]

    def _robust_test(self, grown: SelectedModel, pick: Pick, sandwich: Array) -> float:
        rest, own = grown.refitted(self._features, grown.without([pick]), True), grown.parameters[pick]
        ratio = 2 * (grown.fit.log_likelihood - rest.fit.log_likelihood)
        overwhelming = min(ratio, wald(grown.fit.parameters[own], sandwich[own, own])) / _DISCOUNT
        # Carriers without events all pull one way, which inflates the score statistic but not the ratio.
        return float(log_tail(min(ratio, max(self._score(rest, pick), overwhelming)), grown.width(pick)))

    def _score(self, rest: SelectedModel, pick: Pick) -> float:
        """The generalised score statistic (Boos, 1992), which holds under a wrong copula too."""
        model = extend(rest.model, self._features, [pick])[0]
        size, width = len(rest.fit.parameters), model.structure.n_parameters - len(rest.fit.parameters)
        point = np.concatenate([rest.fit.parameters, np.zeros(width)])
        _, gradient, information = model.likelihood.evaluate(point[None])
        efficient = np.hstack([-information[0, size:, :size] @ rest.fit.covariance, np.eye(width)])
        return wald(gradient[0, size:], efficient @ score_covariance(model.likelihood, point) @ efficient.T)


def _wald_test(grown: SelectedModel, pick: Pick) -> float:
    own, fit = grown.parameters[pick], grown.fit
    if (np.diag(fit.covariance)[own] > _RUNAWAY_VARIANCE).any():
        return -np.inf  # under separation it has no power, so the robust test decides alone
    return float(log_tail(wald(fit.parameters[own], fit.covariance[own, own]), grown.width(pick)))
