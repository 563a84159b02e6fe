"""Which picks a model may keep: under a bound on the chance of any false pick, or on their expected share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..features import IN_DEPENDENCE
from ..selected_model import Pick, SelectedModel
from ..significance import Significance, wald_tests
from .exchanges import under_a_curve

# One pick moves another's statistic by a few tenths of a standard error, which is about this factor in its p-value.
_COMFORTABLY = 4


class Verdict(NamedTuple):
    log_p: dict[Pick, float]
    adjusted: dict[Pick, float]  # logarithms too
    failing: list[Pick]  # to drop before the rest are tested again


@dataclass(frozen=True, eq=False)
class Bonferroni:
    significance: Significance
    alpha: float
    n_tests: int
    feature_of: Array

    def judge(self, selected: SelectedModel, final: bool) -> Verdict:
        log_p, log_n_tests = _lifted(wald_tests(selected), self.feature_of), np.log(self.n_tests)
        if max(log_p.values(), default=0) + log_n_tests <= np.log(self.alpha):
            log_p = _lifted(self.significance.log_p(selected), self.feature_of)
        adjusted = {pick: min(value + log_n_tests, 0) for pick, value in log_p.items()}
        return Verdict(log_p, adjusted, _failing(log_p, adjusted, self.alpha)[:1])


@dataclass(frozen=True, eq=False)
class BenjaminiHochberg:
    """Their step-up rule, with every feature in every equation as a test.

    The margins' picks and the dependence's are counted apart, so that many effects on the margins do not lower
    the bar for the dependence, whose tests are the least accurate.

    Picks that pass narrowly are in the model partly because they suit one another by chance, and that inflates each
    one's test. So each must also pass given only the picks that pass comfortably.
    """

    significance: Significance
    fdr: float
    n_tests: int
    feature_of: Array  # a feature's straight and curved parts are one discovery

    def log_line(self, n_discoveries: Array) -> Array:
        return np.log(self.fdr * n_discoveries / self.n_tests)

    def judge(self, selected: SelectedModel, final: bool) -> Verdict:
        """Wald tests weed out what is redundant. The full tests cost a fit each, so only `final` rounds make them."""
        verdict = self._step_up(wald_tests(selected))
        if verdict.failing or not final:
            return verdict._replace(failing=verdict.failing[:1])
        log_p, adjusted, _ = self._step_up(self.significance.log_p(selected))
        weak = [pick for pick in log_p if adjusted[pick] > np.log(self.fdr / _COMFORTABLY)]
        alone = self.significance.given_the_rest(selected, weak) if weak[1:] else {}
        return self._step_up(log_p | {pick: max(log_p[pick], value) for pick, value in alone.items()})

    def _step_up(self, log_p: dict[Pick, float]) -> Verdict:
        log_p, adjusted = _lifted(log_p, self.feature_of), dict[Pick, float]()
        for in_dependence in (False, True):
            family = sorted(
                (p for p in log_p if (p.effect == IN_DEPENDENCE) == in_dependence), key=log_p.__getitem__
            )
            features = [(pick.effect, self.feature_of[pick.place]) for pick in family]
            counts = np.array([len(set(features[: rank + 1])) for rank in range(len(family))])
            scaled = np.array([log_p[pick] for pick in family]) + np.log(self.n_tests / counts)
            adjusted |= zip(
                family, np.minimum.accumulate(scaled[::-1])[::-1].clip(max=0).tolist(), strict=True
            )
        return Verdict(log_p, adjusted, _failing(log_p, adjusted, self.fdr))


def _lifted(log_p: dict[Pick, float], feature_of: Array) -> dict[Pick, float]:
    """A straight part is a little more significant than its curve, so that it stays for as long as that does."""
    curves = under_a_curve(list(log_p), feature_of)
    return {
        pick: min(value, log_p[curves[pick]] - 1e-9) if pick in curves else value
        for pick, value in log_p.items()
    }


def _failing(log_p: dict[Pick, float], adjusted: dict[Pick, float], level: float) -> list[Pick]:
    """The weakest first."""
    return sorted((pick for pick in log_p if adjusted[pick] > np.log(level)), key=lambda pick: -log_p[pick])
