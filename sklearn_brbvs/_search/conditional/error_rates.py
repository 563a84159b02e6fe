"""Which picks a model may keep: under a bound on the chance of any false pick, or on their expected share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..features import IN_DEPENDENCE
from ..selected_model import Pick, SelectedModel, under_a_curve
from ..significance import Significance, wald_tests

# One pick moves another's statistic by a few tenths of a standard error, which is about this factor in its p-value.
_COMFORTABLY = 4
_WEAK = np.log(1e-7)  # a p-value above which a pick lies near enough to 0 for the quadratic to reach


class Verdict(NamedTuple):
    log_p: dict[Pick, float]
    adjusted: dict[Pick, float]  # logarithms too
    failing: list[Pick]  # the weakest first, to drop before the rest are tested again


@dataclass(frozen=True, eq=False)
class _Rule:
    significance: Significance
    level: float
    n_tests: int  # every feature in every equation that it can enter
    feature_of: Array  # a feature's straight and curved parts are one discovery

    def _lifted(self, log_p: dict[Pick, float]) -> dict[Pick, float]:
        """A straight part is a little more significant than its curve, so that it stays for as long as that does."""
        curves = under_a_curve(list(log_p), self.feature_of)
        return log_p | {p: min(log_p[p], log_p[curve] - 1e-9) for p, curve in curves.items() if p in log_p}

    def applied(self, log_p: dict[Pick, float]) -> Verdict:
        raise NotImplementedError

    def _weeded(self, selected: SelectedModel) -> Verdict:
        """Backward elimination by Wald tests. While the fit is regular, weak picks go without a refit."""
        first = verdict = self.applied(wald_tests(selected))
        log_p, adjusted, gone = dict(first.log_p), dict(first.adjusted), list[Pick]()
        while verdict.failing and (not gone or verdict.log_p[verdict.failing[0]] > _WEAK):
            gone.append(weakest := verdict.failing[0])
            log_p[weakest], adjusted[weakest] = verdict.log_p[weakest], verdict.adjusted[weakest]
            if selected.runaways or not selected.fit.converged:
                break
            verdict = self.applied(wald_tests(selected, gone))
        return Verdict(log_p, adjusted, gone)

    def _verdict(self, log_p: dict[Pick, float], adjusted: dict[Pick, float]) -> Verdict:
        failing = [pick for pick in log_p if adjusted[pick] > np.log(self.level)]
        return Verdict(log_p, adjusted, sorted(failing, key=lambda pick: -log_p[pick]))


class Bonferroni(_Rule):
    def log_line(self, n_discoveries: Array | int) -> Array:
        return np.full(np.shape(n_discoveries), np.log(self.level / self.n_tests))

    def second_level(self, n_picks: int) -> float:
        return self.level / n_picks

    def judge(self, selected: SelectedModel, final: bool) -> Verdict:
        if (verdict := self._weeded(selected)).failing or not selected.picks:
            return verdict
        verdict = self.applied(self.significance.log_p(selected))
        return verdict._replace(failing=verdict.failing[:1])

    def applied(self, log_p: dict[Pick, float]) -> Verdict:
        log_p = self._lifted(log_p)
        return self._verdict(
            log_p, {pick: min(value + np.log(self.n_tests), 0) for pick, value in log_p.items()}
        )


class BenjaminiHochberg(_Rule):
    """Their step-up rule.

    The margins' picks and the dependence's are counted apart, so that many effects on the margins do not lower
    the bar for the dependence, whose tests are the least accurate.

    Picks that pass narrowly are in the model partly because they suit one another by chance, and that inflates each
    one's test. So each must also pass given only the picks that pass comfortably.
    """

    def log_line(self, n_discoveries: Array | int) -> Array:
        return np.log(self.level * np.asarray(n_discoveries) / self.n_tests)

    def second_level(self, n_picks: int) -> float:
        """With the direction given, half of this share of the misplaced picks pass."""
        return self.level

    def judge(self, selected: SelectedModel, final: bool) -> Verdict:
        """Wald tests weed out what is redundant. The full tests cost a fit each, so only `final` rounds make them."""
        if (verdict := self._weeded(selected)).failing or not final:
            return verdict
        log_p, adjusted, _ = self.applied(self.significance.log_p(selected))
        weak = [pick for pick in log_p if adjusted[pick] > np.log(self.level / _COMFORTABLY)]
        alone = self.significance.given_the_rest(selected, weak) if weak[1:] else {}
        return self.applied(log_p | {pick: max(log_p[pick], value) for pick, value in alone.items()})

    def applied(self, log_p: dict[Pick, float]) -> Verdict:
        log_p, adjusted = self._lifted(log_p), dict[Pick, float]()
        ranked = sorted(log_p, key=log_p.__getitem__)
        for in_dependence in (False, True):
            family = [pick for pick in ranked if (pick.effect == IN_DEPENDENCE) == in_dependence]
            features = [(pick.effect, self.feature_of[pick.place]) for pick in family]
            counts = np.array([len(set(features[: rank + 1])) for rank in range(len(family))])
            scaled = np.array([log_p[pick] for pick in family]) + np.log(self.n_tests / counts)
            adjusted |= zip(
                family, np.minimum.accumulate(scaled[::-1])[::-1].clip(max=0).tolist(), strict=True
            )
        return self._verdict(log_p, adjusted)


Rule = Bonferroni | BenjaminiHochberg
