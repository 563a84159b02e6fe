"""A second test of each pick in a margin that can be fitted alone: without the copula.

Under a wrong copula or link, the joint likelihood lets a feature of one equation improve the fit in another, and the
more rows there are the more surely it does. Such a pick stays in the search's model, where it keeps out the features
that are correlated with it, but it is not reported.
"""

from dataclasses import replace

import numpy as np

from ...copulas._independence import Independence
from ..selected_model import Pick, SelectedModel, under_a_curve
from ..significance import guarded_wald_tests
from ..study import Study
from .error_rates import Rule, Verdict


def confirmed(study: Study, selected: SelectedModel, rule: Rule) -> Verdict:
    """The rule's verdict on a model that has passed it, after the second tests."""
    verdict = rule.judge(selected, final=True)
    alone = [pick for pick in selected.picks if set(pick.effect) <= set(study.model.margins_alone)]
    if not study.effects.joint or not alone:
        return verdict
    second = _failing_without_copula(study, selected, alone, rule.second_level(len(selected.picks)))
    # A straight part that has lost its curve stands on its own test.
    tests = verdict.log_p, rule.significance.log_p(selected), second
    return rule.applied({pick: max(log_p.get(pick, -np.inf) for log_p in tests) for pick in selected.picks})


def _failing_without_copula(
    study: Study, selected: SelectedModel, picks: list[Pick], level: float
) -> dict[Pick, float]:
    """The log p of those that their margin alone does not show at `level`, in the same direction."""
    independent = selected.base.changed(family=Independence(has_parameter=True))
    alone, failing = replace(selected, base=independent), dict[Pick, float]()
    while picks:
        alone = alone.refitted(study.candidates.features, picks, keep_smoothing=True)
        log_p = guarded_wald_tests(alone, alone.without(under_a_curve(picks, study.candidates.feature_of)))
        for pick in log_p:
            first, second = (model.fit.parameters[model.parameters[pick]] for model in (selected, alone))
            if len(first) == len(second) and first @ second < 0:
                log_p[pick] = 0.0
        weakest = max(log_p, key=log_p.__getitem__)
        if log_p[weakest] <= np.log(level):
            break
        failing[weakest], picks = log_p[weakest], alone.without([weakest])
    return failing
