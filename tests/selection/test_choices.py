"""The choices of links, copulas and stepwise moves, against fits made one by one."""

import numpy as np
import pytest
from estimators.helpers import QUICK, run, simulated, strong_pair, times_for, warns_once
from sklearn.exceptions import ConvergenceWarning

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor

X, Y = strong_pair(200, 4)


def test_aic_and_bic_choose_different_links_where_they_disagree():
    frame, y = simulated(150, 3, seed=2)
    # The links' baselines differ in their degrees of freedom only if the smoothing is chosen.
    options, chosen = {"formula1": "1", "formula2": "1", "estimator": None, "refit": False}, []
    for criterion in ("aic", "bic"):
        selector = run("link", frame, y, criterion=criterion, **options)
        best = selector.results_.sort_values(criterion).groupby("equation")["link"].first()
        assert selector.margins_ == tuple(best)
        chosen.append(selector.margins_)
    assert chosen[0] != chosen[1]


def test_shared_effects_take_the_link_that_is_best_for_both_margins_together():
    frame, y = simulated(300, 3)
    aic = run("link", frame, y, links=("PH", "PO", "probit"), refit=False).results_
    aic = aic.pivot(index="link", columns="equation", values="aic")
    assert aic.idxmin().nunique() == 2
    swapped = BivariateSurv.from_bounds(y["lower2"], y["upper2"], y["lower1"], y["upper1"])
    for target in (y, swapped):
        model = run("regressor", frame, target, margins="auto", shared=["x1"])
        assert model.margins_ == (aic.sum(axis=1).idxmin(),) * 2


def test_a_candidate_that_did_not_converge_is_passed_over_and_named():
    # Clayton at 90 degrees creeps towards independence, which takes many steps.
    with warns_once(ConvergenceWarning, "passed over: 'C90'"):
        selector = run(
            "link", X, Y, copula=["C90", "C0"], estimator=CopulaSurvivalRegressor(**QUICK, max_iter=12)
        )
    assert selector.copula_results_["converged"].tolist() == [False, True]
    assert selector.copula_ == "C0"
    with pytest.raises(ValueError, match="No candidate link"):
        run("link", X, Y, estimator=CopulaSurvivalRegressor(**QUICK, max_iter=1))


def test_every_stepwise_candidate_has_the_criterion_of_its_own_fit():
    tried = run("stepwise", X, Y, criterion="BIC", refit=False).candidates_
    first = tried[tried["step"] == 1]
    assert first["feature"].tolist() == list(X)
    expected = [run("regressor", X[[name]], Y, formula_dependence=name, method="joint").bic_ for name in X]
    np.testing.assert_allclose(first["criterion"], expected, atol=1e-3)


def test_stepwise_takes_a_move_that_gains_little():
    y = times_for(-0.045 * X["x1"], 0 * X["x1"])
    empty, full = (
        run("regressor", X[["x1"]], y, formula1=f, formula2=f, formula_dependence=f, method="joint")
        for f in "1."
    )
    assert 0 < empty.aic_ - full.aic_ < 1
    assert run("stepwise", X[["x1"]], y, criterion="AIC", refit=False).selected_["margin1"] == ["x1"]
