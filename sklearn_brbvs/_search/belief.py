"""What all the features' tests together say of each one, under the prior of `_shrinkage`.

Test statistics given the picks become Bayes factors, as in Wakefield (2009). Each pick, and each clump of correlated
features outside the model, may hold one signal. The prior is learnt from all of them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .._inference.chisquare import chi2_with_tail, log_tail
from .._shrinkage.prior import Sizes, chances
from .features import IN_DEPENDENCE, SHARED, Effect
from .score_tests import clumps
from .selected_model import Pick, SelectedModel
from .study import Study

# In standard errors: from the least that stands out among hundreds of features, to a huge one.
_SIZES = Sizes.between(4, 25, 1.15)
_ANY_SIZES = Sizes.between(
    1.6, 25, 1.25
)  # an estimate must allow for effects that are too small to count as found
_HUGE = float(_SIZES.values.max())
OBVIOUS = 8.0  # standard errors. Any search finds such an effect, so its estimate owes nothing to luck
_LARGE = 5.0**2  # beyond any usual bound on errors
_NULL_MEDIAN = special.chdtri(1, 0.5)
_MANY = 100  # features, from which their median statistic shows the small effects


class Belief(NamedTuple):
    """About one equation."""

    chi2: Array  # by place
    probabilities: Array  # by place, for a feature and its exact copies together
    odds: float  # of an effect, before the data
    odds_by_size: Array  # of `_ANY_SIZES`
    clumps: list[list[int]]  # of the features outside the model
    best_other: float  # the largest z among those
    inflation: float  # of their statistics, by small effects

    def shrinkage(self, z: float) -> float:
        """The posterior mean over the estimate, for one of `z` standard errors. It never enlarges one."""
        if not 0 < z < OBVIOUS:
            return float(z > 0)
        # A small effect adds to the noise for a large one, and takes its share of the rest.
        shift = np.array([z / self.inflation**0.5])
        weights = chances(_ANY_SIZES.log_factors(shift, 1) + np.log(self.odds_by_size))
        share = float(np.vdot(weights, _ANY_SIZES.moments(shift, 1)[0]) / shift[0])
        return min(1 - (1 - share) / self.inflation * min((OBVIOUS - z) / 2, 1), 1)


def believe(
    study: Study,
    selected: SelectedModel,
    tests: dict[Effect, Array],
    effect: Effect,
    log_p: dict[Pick, float],
    counts: Array,
) -> Belief:
    """`tests` are the candidates' chi-squares, and `log_p` the picks' own. A place stands for `counts` features."""
    chi2, mine = _without_leaks(tests, effect), [pick for pick in log_p if pick.effect == effect]
    clumped, others = clumps(study.candidates.features, effect, chi2), chi2[chi2 >= 0]
    # Picks are in the model partly because they suit one another by chance, which each one's test does not know.
    n_events = (selected.model.outcomes.events @ selected.model.row_weights).sum()
    for pick in mine:
        chi2[pick.place] = chi2_with_tail(log_p[pick]) / (1 + 2 * (len(selected.picks) - 1) / n_events)
    groups = clumped + [[pick.place] for pick in mine]
    probabilities, odds = _probabilities(_SIZES, chi2, groups, counts)
    inflation = max(np.median(others) / _NULL_MEDIAN, 1) if len(others) >= _MANY else 1.0
    by_size = _probabilities(_ANY_SIZES, chi2 / inflation, groups, counts)[1]
    return Belief(
        chi2,
        probabilities,
        float(odds.sum()),
        by_size,
        clumped,
        float(np.sqrt(others.max(initial=0))),
        float(inflation),
    )


def _without_leaks(chi2: dict[Effect, Array], effect: Effect) -> Array:
    """Through the dependence, a large effect that the model lacks in one margin shows in the other's test too."""
    found = chi2[effect].astype(float)
    if SHARED in chi2 and effect not in (SHARED, IN_DEPENDENCE):
        other = chi2[(1 - effect[0],)]
        at = np.flatnonzero((other > np.maximum(found, _LARGE)) & (found > 0))
        found[at] = np.clip(-2 * log_tail(chi2[SHARED][at], 1) - other[at], 0, found[at])
    return found


def _probabilities(sizes: Sizes, chi2: Array, groups: list[list[int]], counts: Array) -> tuple[Array, Array]:
    """Each place's chance of an effect, and the prior odds of each size."""
    z = np.sqrt(chi2.clip(0, _HUGE**2))
    alone = np.setdiff1d(np.flatnonzero(chi2 >= 0), [place for group in groups for place in group])
    # There may be millions of them, and only a few hundred values after rounding.
    values, which = np.unique(z[alone].round(2), return_inverse=True)
    grouped = np.array([place for group in groups for place in group], dtype=int)
    lengths = np.array(list(map(len, groups)), dtype=int)
    starts, owner = np.cumsum(lengths) - lengths, np.repeat(np.arange(len(groups)), lengths)
    members = sizes.log_factors(z[grouped], 1) + np.log(counts[grouped])
    factors = np.hstack([np.logaddexp.reduceat(members, starts, axis=1), sizes.log_factors(values, 1)])
    repeats = np.append(np.ones(len(groups)), np.bincount(which, counts[alone]))
    odds, real = sizes.learn(factors, counts.sum(), repeats)
    probabilities = np.zeros(len(chi2))
    probabilities[alone] = 1 - (1 - real[len(groups) :][which]) ** counts[alone]
    logs = np.logaddexp.reduce(members + np.log(odds), axis=0)
    probabilities[grouped] = real[owner] * np.exp(logs - np.logaddexp.reduceat(logs, starts)[owner])
    return probabilities, odds
