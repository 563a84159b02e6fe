"""How probable each feature's effect is, and the credible set of each signal.

Each pick stands for a signal that belongs to it, to one of its rivals or to nothing, as in the single-effect
regression of Wang, Sarkar, Carbonetto and Stephens (2020), with the other picks in the model. Each clump of
correlated outsiders may hold one more. Test statistics become Bayes factors as in Wakefield (2009).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .features import Effect, Features
from .outsiders import RELATED, Outsiders
from .selected_model import Pick

COVERAGE = 0.95

# An effect's prior spread, in standard errors: from the least that data can tell from none to a huge one.
_SPREADS = np.geomspace(3, 30, 5)
_WORTH_CLUMPING = 4.0  # a smaller statistic is evidence against an effect
_MOST_CLUMPED = 200


class Signal(NamedTuple):
    """The fewest features that hold the signal with `COVERAGE`, likeliest first, and the chance that they do.

    Where the signal itself is in too much doubt for that, they are those that hold it if it is real.
    """

    places: list[int]
    probability: float


@dataclass(frozen=True, eq=False)
class Inclusion:
    probabilities: dict[Effect, Array]  # by place, for a feature and its exact copies together
    signals: dict[Pick, Signal]


def clumps(features: Features, effect: Effect, chi2: Array) -> list[list[int]]:
    """The leading features in groups, best first: each is the best one left, and those related to it."""
    places = np.flatnonzero(chi2 > _WORTH_CLUMPING)
    places = places[np.argsort(-chi2[places], kind="stable")[:_MOST_CLUMPED]]
    related, left, found = (
        features.squared_correlations(places, effect) >= RELATED,
        np.ones(len(places), bool),
        [],
    )
    for leader in range(len(places)):
        if left[leader]:
            found.append(places[left & related[leader]].tolist())
            left &= ~related[leader]
    return found


def _log_bayes_factor(chi2: Array) -> Array:
    variances = _SPREADS[:, None] ** 2
    logs = (chi2 * variances / (1 + variances) - np.log1p(variances)) / 2
    return special.logsumexp(logs, axis=0, b=1 / len(_SPREADS))


def include(
    features: Features,
    outsiders: Outsiders,
    log_p: dict[Pick, float],
    effects: tuple[Effect, ...],
    counts: Array,
) -> Inclusion:
    """`log_p` has the picks' tests. `counts` has how many equal features each place stands for, or 0."""
    probabilities, signals = {}, {}
    for effect in effects:
        picks, chi2 = [pick for pick in log_p if pick.effect == effect], outsiders.chi2[effect]
        groups = []
        for pick in picks:
            # No rival did better in an exact fit, whatever the approximation says.
            places, gains = outsiders.rivals[pick]
            statistic = special.ndtri_exp(log_p[pick] - np.log(2)) ** 2
            groups.append((np.append(pick.place, places), statistic + np.append(0, gains.clip(max=0))))
        groups += [(np.array(clump), chi2[clump]) for clump in clumps(features, effect, chi2)]
        alone = np.flatnonzero(chi2 >= 0)
        alone = np.setdiff1d(alone, [place for places, _ in groups[len(picks) :] for place in places])
        factors = [_log_bayes_factor(statistics) + np.log(counts[places]) for places, statistics in groups]
        totals = np.append(
            [special.logsumexp(f) for f in factors], _log_bayes_factor(chi2[alone]) + np.log(counts[alone])
        )
        real = _chance_of_a_signal(totals, counts.sum())

        absent = np.ones(len(chi2))
        absent[alone] = 1 - real[len(groups) :]
        for number, ((places, _), logs) in enumerate(zip(groups, factors, strict=True)):
            shares = special.softmax(logs)
            absent[places] *= 1 - real[number] * shares
            if number < len(picks):
                signals[picks[number]] = _signal(places, shares, counts[places], real[number])
        probabilities[effect] = 1 - absent
    return Inclusion(probabilities, signals)


def _chance_of_a_signal(log_factors: Array, n_features: int) -> Array:
    """For each group's total Bayes factor.

    The share of features that have an effect is learnt from the groups. Before the data, the expected number of
    effects is equally likely to be of any order, from a tenth to a quarter of the features.
    """
    shares = np.geomspace(0.1, max(n_features / 4, 0.5), 25) / n_features
    log_odds = special.logit(shares)
    evidence = [np.logaddexp(0, odds + log_factors).sum() for odds in log_odds] + n_features * np.log1p(
        -shares
    )
    weights = special.softmax(evidence)
    return sum(
        weight * special.expit(odds + log_factors) for weight, odds in zip(weights, log_odds, strict=True)
    )


def _signal(places: Array, shares: Array, counts: Array, real: float) -> Signal:
    """The pick, which comes first in `places`, is always a member."""
    order = np.argsort(-shares / counts, kind="stable")
    needed = COVERAGE / real if real >= COVERAGE else COVERAGE
    members = order[: np.searchsorted(np.cumsum(shares[order]), needed) + 1]
    return Signal(places[members].tolist(), float(real * shares[members].sum()))
