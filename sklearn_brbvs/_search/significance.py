"""Whether each feature in a model has earned its place, given the others."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .._inference.chisquare import log_tail, wald, wald_p
from .._inference.pooled_test import PooledTest
from .._inference.score_test import ScoreTest
from .._model.batch import NullFits
from .features import Features, effects_of
from .score_tests import score_statistics
from .selected_model import Pick, SelectedModel, new_columns

# A score statistic stays small when a few rows carry most of a real effect's evidence. The likelihood ratio
# and the sandwich can then speak for it, at this discount: noise has been seen to double them.
_DISCOUNT = 2.5


class _Rest(NamedTuple):
    """The model without one pick."""

    fits: NullFits
    log_likelihood: float
    nuisance: Array | slice  # its parameters, among those of `fits`
    columns: list[Array]  # the pick's, by equation


class Significance:
    """A pick's p-value is the larger of the Wald test's and a robust test's.

    Under very strong dependence a few rows pin a coefficient down, and Wald tests, the sandwich's included,
    then pass noise. The robust test needs a fit without the pick. If it is `corrected` for the size of the model,
    it is as exact as a false discovery rate needs. Otherwise it errs on the safe side.
    """

    def __init__(self, features: Features, corrected: bool) -> None:
        self._features, self._corrected = features, corrected
        self._known: dict[frozenset[Pick], dict[Pick, float]] = {}

    def forget(self) -> None:
        self._known.clear()

    def log_p(self, selected: SelectedModel) -> dict[Pick, float]:
        key = frozenset(selected.picks)
        if key not in self._known:
            robust = {pick: self._robust_test(selected, pick, rest) for pick, rest in self._rests(selected)}
            self._known[key] = {
                pick: max(log_p, robust[pick]) for pick, log_p in wald_tests(selected).items()
            }
        return self._known[key]

    def given_the_rest(self, selected: SelectedModel, picks: list[Pick]) -> dict[Pick, float]:
        """Score tests of each of `picks`, in the model without any of them."""
        rest = selected.refitted(self._features, selected.without(picks), keep_smoothing=True)
        places = np.unique([pick.place for pick in picks])
        chi2 = score_statistics(rest.null_fits, self._features.take(places), corrected=True)
        log_p = dict(zip(effects_of(rest.model).tested, log_tail(chi2[:, 0], 1), strict=True))
        return {pick: float(log_p[pick.effect][np.searchsorted(places, pick.place)]) for pick in picks}

    def _rests(self, selected: SelectedModel) -> Iterator[tuple[Pick, _Rest]]:
        """The fit without each pick. One batch does for all whose columns are in the model whole."""
        model, fit, features, widths = selected.model, selected.fit, self._features, self._features.widths
        whole = all(selected.width(pick) == widths[pick.place] for pick in selected.picks)
        tame = whole and fit.converged and not selected.runaways
        found, each = None, iter(list[NullFits]())
        if selected.picks and tame and not model.structure.family.switches:
            found, free = selected.fits_without([[pick] for pick in selected.picks], 1e-10, model.max_iter)
            each = NullFits.each_on_all_rows(model, fit, found)
        for member, pick in enumerate(selected.picks):
            if (fits := next(each, None)) and found is not None and found.converged[member]:
                gone = {e: ~free[member][model.structure.term_parameters(e)] for e in pick.effect}
                x = [model.covariates.matrices[e][:, gone[e]] for e in pick.effect]
                yield pick, _Rest(fits, found.value[member], free[member], x)
            else:
                alone = selected.refitted(features, selected.without([pick]), keep_smoothing=True)
                x = list(new_columns(alone.model, features, pick).values())
                yield pick, _Rest(alone.null_fits, alone.fit.log_likelihood, slice(None), x)

    def _robust_test(self, selected: SelectedModel, pick: Pick, rest: _Rest) -> float:
        ratio = 2 * (selected.fit.log_likelihood - rest.log_likelihood)
        overwhelming = min(ratio / selected.design_effect([pick]), _robust_wald(selected, pick)) / _DISCOUNT
        x, score = np.array(rest.columns)[:, :, None], 0.0
        by_rows = self._corrected and selected.model.clusters is None
        test = ScoreTest(rest.fits, pick.effect, shared=True, outer_product=by_rows, nuisance=rest.nuisance)
        if x.size:
            score = (test.statistics(x).chi2 / test.inflation() if by_rows else test.robust_chi2(x)).item()
        if x.shape[3] > 1:
            pooled = PooledTest(rest.fits, pick.effect, shared=True, nuisance=rest.nuisance)
            score = min(score, (pooled.statistics(x).chi2 / pooled.divisors(x)).item())
        # Carriers without events all pull one way, which inflates the score statistic but not the ratio.
        return float(log_tail(min(ratio, max(score, overwhelming)), selected.width(pick)))


def _robust_wald(selected: SelectedModel, pick: Pick) -> float:
    """As the chi-square that has its p-value, which is small if the pick rests on few clusters."""
    statistic, width = selected.wald([pick], selected.robust_covariance), selected.width(pick)
    if not width or np.isinf(df := selected.assessed.df_of_term(selected.parameters[pick].start)):
        return statistic
    return float(np.nan_to_num(special.chdtri(width, wald_p(statistic, width, df))))


def wald_tests(selected: SelectedModel, without: Collection[Pick] = ()) -> dict[Pick, float]:
    """In the model `without` some picks, as the quadratic around the fit has it.

    Under separation a Wald test has no power, so it passes the pick, and the robust test decides alone.
    """
    estimates, covariance = selected.fit.parameters, selected.fit.covariance
    if len(gone := selected.positions(without)):
        pulls = np.linalg.lstsq(covariance[np.ix_(gone, gone)], covariance[gone], rcond=None)[0]
        estimates, covariance = estimates - estimates[gone] @ pulls, covariance - covariance[:, gone] @ pulls
    spans = {pick: where for pick, where in selected.parameters.items() if pick not in without}
    chi2 = np.array([wald(estimates[where], covariance[where, where]) for where in spans.values()])
    log_p = log_tail(chi2, np.array([where.stop - where.start for where in spans.values()])).tolist()
    return {p: -np.inf if p in selected.runaways else value for p, value in zip(spans, log_p, strict=True)}


def guarded_wald_tests(selected: SelectedModel, picks: list[Pick]) -> dict[Pick, float]:
    """The larger of the p-values under the model's covariance and under the sandwich."""
    log_p = wald_tests(selected)
    return {
        p: log_p[p]
        if p in selected.runaways
        else max(log_p[p], float(log_tail(_robust_wald(selected, p), selected.width(p))))
        for p in picks
    }
