"""Where among correlated features the signals lie: a Gibbs sampler for a sum of single effects.

The log-likelihood is taken as quadratic in the features' coefficients, which have normal priors and are integrated
out. Each of a few slots holds one feature with its effects, or nothing. A step redraws one slot given the others.
Unlike a search, it can trade one feature that stands between two signals for the two.
"""

from collections import Counter
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._common import DEPENDENCE, Array
from ..._inference.score_test import ScoreTest, solve
from ..features import SHARED, Effect, Features
from ..selected_model import Pick, SelectedModel

SPARE_SLOTS = 2
_SWEEPS = 400
_WARM_UP = 40
# A coefficient's prior is normal about the picks' typical size, with half of that as its spread and unit.
_MEANS = {count: [np.array(signs) for signs in product((2.0, -2.0), repeat=count)] for count in (1, 2)}


class _Option(NamedTuple):
    """What a slot may hold: columns that enter together, and their prior means."""

    columns: Array
    means: Array


class Posterior(NamedTuple):
    """The last axes are over (effects, places)."""

    probabilities: Array
    draws: Array  # masks


def fine_map(
    features: Features,
    selected: SelectedModel,
    picks: list[Pick],
    places: Array,
    effects: tuple[Effect, ...],
    odds: Array,
    rng: np.random.Generator,
) -> Posterior:
    """Place the signals of `picks` among `places`, which hold them, while the other picks stay in the model.

    `effects` are the margins' or the dependence's, and `odds` are the prior's, by effect and place. A feature that
    acts on one margin is taken to be as likely as not to act on the other.
    """
    score, information, columns = _quadratic(features, selected, picks, places, effects)
    patterns = [(0,)] if len(effects) == 1 else [(0,), (1,), (0, 1)]
    held = [tuple(e for e, effect in enumerate(effects) if (effect, at) in picks) for at in places.tolist()]
    options: list[_Option] = []
    holds, log_odds, slots = [], [], []
    for pattern, f in product(patterns, range(len(places))):
        # An effect is of either sign, and not near 0. A feature of several columns has no one sign.
        entering = np.concatenate([columns[e][f] for e in pattern])
        means = [np.zeros(len(entering))] if len(entering) > len(pattern) else _MEANS[len(pattern)]
        if held[f] == pattern:
            where = [selected.parameters[Pick(effects[e], places[f])] for e in pattern]
            signs = [np.sign(selected.fit.parameters[part]).sum() for part in where]
            slots.append(len(options) + int(np.argmax(np.array(means)[:, : len(signs)] @ signs)))
        options += [_Option(entering, mean) for mean in means]
        holds += [(pattern, f)] * len(means)
        log_odds += [np.log(odds[list(pattern), f].mean() / len(effects) / len(means))] * len(means)
    sampler = _Sampler(score, information, options)
    chances, states = sampler.run(slots + [-1] * SPARE_SLOTS, np.array(log_odds), rng)

    masks = np.zeros((len(options), len(effects), len(places)), dtype=bool)
    for mask, (pattern, f) in zip(masks, holds, strict=True):
        mask[list(pattern), f] = True
    draws = np.array([masks[state[state >= 0]].any(axis=0) for state in states])
    return Posterior(np.tensordot(chances, masks, 1).clip(max=1), draws)


def _quadratic(
    features: Features, selected: SelectedModel, picks: list[Pick], places: Array, effects: tuple[Effect, ...]
) -> tuple[Array, Array, list[list[Array]]]:
    """The score and information at 0 in units of the prior, and each feature's columns in them, by effect."""
    model, fit = selected.model, selected.fit
    equations = sum(effects, ())
    held = selected.positions(picks)
    estimates = np.where(np.isin(np.arange(len(fit.parameters)), held), fit.parameters, 0)
    blocks = features.columns(places, equations)
    # The picks' fitted effect comes last. Taking it out of the model adds its column of the information to the score.
    fitted = {
        e: model.covariates.matrices[e] @ estimates[model.structure.term_parameters(e)] for e in equations
    }
    x = [np.column_stack([*(block[e] for block in blocks), fitted[e]]) for e in equations]
    test = ScoreTest(
        selected.null_fits,
        equations,
        shared=effects == (SHARED,),
        outer_product=DEPENDENCE in equations,
        nuisance=np.setdiff1d(np.arange(len(fit.parameters)), held),
    )
    score, information = (array[..., 0, 0] for array in test.moments(np.array(x)[:, :, None]).efficient())
    # The observed information can be negative in a direction that few rows span.
    values, axes = np.linalg.eigh(information)
    information, width, inflation = axes * np.abs(values) @ axes.T, x[0].shape[1], test.inflation().mean()
    inflation *= selected.design_effect(picks)
    score = score + information[:, width - 1 :: width].sum(axis=1)

    sizes = [_typical_size(selected, [pick for pick in picks if pick.effect == e] or picks) for e in effects]
    units = np.repeat(sizes, width)
    ends = np.cumsum([block[equations[0]].shape[1] for block in blocks])
    columns = [np.split(np.arange(ends[-1]) + width * e, ends[:-1]) for e in range(len(effects))]
    for block in (block for by_effect in columns for block in by_effect):
        units[block] /= 2 if len(block) == 1 else 1
    return score * units / inflation, information * np.outer(units, units) / inflation, columns


def _typical_size(selected: SelectedModel, picks: list[Pick]) -> float:
    """An effect is expected to be as large as the picks' are, runaway estimates apart."""
    estimates = selected.fit.parameters[selected.positions(picks)]
    return float(np.sqrt(np.mean(estimates.clip(-5, 5) ** 2)))


class _Sampler:
    def __init__(self, score: Array, information: Array, options: list[_Option]) -> None:
        self.score, self.precision, self.options = score, information + np.eye(len(score)), options
        widths = np.array([len(option.columns) for option in options])
        self.by_width = []
        for width in np.unique(widths):
            numbers = np.flatnonzero(widths == width)
            columns = np.array([options[number].columns for number in numbers]).T
            means = np.array([options[number].means for number in numbers]).T
            self.by_width.append((numbers, columns, means, self.precision[columns[:, None], columns]))

    def log_bayes_factors(self, others: frozenset[int]) -> Array:
        """Of each option, given `others`. One that repeats a column of theirs has none."""
        held = np.array([c for number in others for c in self.options[number].columns], dtype=int)
        pull = self.score[held] + [mean for number in others for mean in self.options[number].means]
        whitening = np.linalg.inv(np.linalg.cholesky(self.precision[np.ix_(held, held)]))
        taken = whitening @ self.precision[held]
        score, logs = self.score - whitening @ pull @ taken, np.empty(len(self.options))
        score[held] = np.nan
        for numbers, columns, means, precision in self.by_width:
            left = precision - np.einsum("kio,kjo->ijo", taken[:, columns], taken[:, columns])
            pulls = score[columns] + means
            estimate, pivots = solve(left, pulls, np.full(columns.shape, 0.5))
            logs[numbers] = (estimate * pulls - means**2 - np.log(np.maximum(pivots, 1))).sum(axis=0) / 2
        return np.where(np.isnan(logs), -np.inf, logs)

    def run(self, slots: list[int], log_odds: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each option's probability, and the slots after each sweep. An empty slot holds -1."""

        @cache
        def cumulative_chances(others: frozenset[int]) -> Array:
            # An option could be in any of the empty slots, so each has a share of its odds.
            logs = np.append(np.log(len(slots) - len(others)), self.log_bayes_factors(others) + log_odds)
            totals = np.exp(logs - logs.max()).cumsum()
            return totals / totals[-1]

        visits, states = Counter[frozenset[int]](), []
        for sweep, uniforms in enumerate(rng.random((_WARM_UP + _SWEEPS, len(slots))).tolist()):
            for slot, uniform in enumerate(uniforms):
                slots[slot] = -1
                others = frozenset(slots) - {-1}
                slots[slot] = int(cumulative_chances(others).searchsorted(uniform)) - 1
                visits[others] += sweep >= _WARM_UP
            states.append(list(slots))
        chances = np.diff(sum(count * cumulative_chances(others) for others, count in visits.items()))
        return chances / _SWEEPS, np.array(states[_WARM_UP:])
