"""The conditional strategy against simulated truth."""

import numpy as np
import pandas as pd
import pytest

from sklearn_brbvs import BRBVSSelector
from sklearn_brbvs.datasets import make_bivariate_survival


def select(X, y, *settings, **options):
    options = {"kmax": 6, "n_rep": 5, "strategy": "conditional", "random_state": 0} | options
    return BRBVSSelector(*settings, **options).fit(X, y)


def sets(selected):
    return {equation: set(names) for equation, names in selected.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    ["A", pytest.param("B", marks=pytest.mark.slow), "null", "masked", "dependence", "weak", "blocks"],
)
def test_all_three_sets_are_recovered(scenario):
    study = make_bivariate_survival(scenario, 800, 30, random_state=0)
    selector = select(study.data, study.target)
    assert sets(selector.selected_) == sets(study.support)
    evidence = selector.evidence_
    assert len(evidence) == sum(map(len, study.support.values()))
    assert (evidence["adjusted_p"] < 0.02).all()
    assert (evidence["stability"] > 0.7).all()
    held = set()
    for move in selector.rounds_.itertuples():
        (held.add if move.action == "add" else held.remove)((move.equation, move.feature))
    assert held == set(zip(evidence["equation"], evidence["feature"], strict=True))


@pytest.mark.slow
def test_noise_that_a_few_rows_of_extreme_dependence_favour_is_dropped():
    # Wald tests, with or without the sandwich, give x34 a p-value under 1e-14 in margin 1.
    study = make_bivariate_survival("B", 800, 100, random_state=14)
    selector = select(study.data.iloc[:, [0, 1, 2, *range(30, 60)]], study.target, "C0", ("PH", "PO"))
    assert sets(selector.selected_) == sets(study.support)


@pytest.mark.slow
def test_a_feature_of_both_margins_is_found_though_neither_shows_it_alone():
    study = make_bivariate_survival("weak", 800, 100, random_state=1003)
    assert sets(select(study.data, study.target).selected_) == sets(study.support)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copula", "options"),
    [
        pytest.param("G180", {"censoring": "mixed"}, marks=pytest.mark.slow),
        ("C90", {"censoring": "interval"}),
        ("PL", {"delayed_entry": True}),
        pytest.param("C0C90", {}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_other_copulas_and_censoring(copula, options):
    study = make_bivariate_survival("masked", 500, 10, copula=copula, random_state=0, **options)
    assert sets(select(study.data, study.target, copula, n_rep=3).selected_) == sets(study.support)


@pytest.mark.slow
def test_a_set_outgrows_kmax():
    study = make_bivariate_survival("weak", 800, 12, random_state=0)
    assert sets(select(study.data, study.target, kmax=2).selected_) == sets(study.support)


@pytest.mark.slow
def test_one_feature_a_factor_and_adjust():
    X, y = make_bivariate_survival("dependence", 800, 4, random_state=0, return_X_y=True)
    X["x4"] = pd.qcut(X["x4"], 3, labels=["low", "middle", "high"])
    selector = select(X, y, adjust=["x1", "x2", "x3"])
    assert selector.selected_ == {"margin1": [], "margin2": [], "dependence": ["x4"]}
    assert np.diff(selector.estimator_.coef_["dependence"].iloc[1:]) > 0


def test_shared_effects_find_a_split_column():
    X, y = make_bivariate_survival("weak", 800, 12, margins="PO", random_state=0, return_X_y=True)
    X = X.rename(columns={"x4": "own_1", "x9": "own_2", "x10": "noise_1", "x11": "noise_2"}).drop(
        columns=["x5", "x6"]
    )
    for strategy in ("marginal", "conditional"):
        selector = select(X, y, "C0", "PO", shared=True, strategy=strategy)
        assert set(selector.selected_["margin1"]) == set(selector.selected_["margin2"]) == {"own", "x7", "x8"}
        assert set(selector.estimator_.coef_["shared"].index) == {"own", "x7", "x8"}
