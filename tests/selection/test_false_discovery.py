"""Selection under `fdr`."""

import numpy as np
import pandas as pd
import pytest
from engine_cases import simulated
from estimators.helpers import caught, make, times_for, warns_once
from scipy import stats
from selection.real_cases import noise, select
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_brbvs import BRBVSSelector
from sklearn_brbvs._inference.score_test import ScoreTest
from sklearn_brbvs._model.batch import NullFits
from sklearn_brbvs._search.selected_model import Pick
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import SelectionWarning


def errors(selector, study):
    """The shares of picks that are false, and of true effects that were found."""
    picks, truth = (
        {(e, name) for e in sets for name in sets[e]} for sets in (selector.selected_, study.support)
    )
    return len(picks - truth) / max(len(picks), 1), len(picks & truth) / max(len(truth), 1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("equations", "shared"), [((0,), False), ((0, 1), True), ((2,), False)])
@pytest.mark.parametrize("outer_product", [False, True])
def test_the_inflation_is_the_mean_statistic_of_noise_beside_a_large_model(equations, shared, outer_product):
    terms = " + ".join(f"x{j}" for j in range(1, 21))
    model = simulated((terms, terms, "1"), scenario="many", n=200, p=30)[0]
    test = ScoreTest(NullFits.on_all_rows(model, model.fit()), equations, shared, outer_product=outer_product)
    found = test.statistics(np.random.default_rng(0).normal(size=(1, 200, 20_000, 1)))
    assert test.inflation().item() > 1.1
    assert test.inflation().item() == pytest.approx(
        (found.score**2).mean() / found.information.mean(), rel=0.03
    )


@pytest.mark.slow
def test_it_finds_modest_effects_that_alpha_misses():
    study = make_bivariate_survival("many", 400, 60, random_state=0)
    strict, lenient = (
        select(study.data, study.target, margins=("PH", "PO"), n_rep=1, fdr=q) for q in (0.001, 0.1)
    )
    assert errors(strict, study)[1] < 0.7 < 0.9 <= errors(lenient, study)[1]
    assert errors(lenient, study)[0] <= 0.15 and (lenient.evidence_["adjusted_p"] <= 0.1).all()


def test_adjusted_p_values_are_benjamini_and_hochbergs():
    X = noise(500, 10)
    y = times_for(X[["x1", "x2", "x3"]] @ [0.5, 0.25, 0.2], 0.3 * X["x4"], theta=1.0)
    adjusted = select(X, y, fdr=0.05).evidence_.set_index(["equation", "feature"])["adjusted_p"]
    assert len(adjusted) == 4

    def likelihood(without):
        kept = {
            e: " + ".join(name for f, name in adjusted.index.drop(without) if f == e) or "1"
            for e in ("margin1", "margin2")
        }
        model = make("regressor", formula1=kept["margin1"], formula2=kept["margin2"], method="joint")
        return model.fit(X, y).log_likelihood_

    p = stats.chi2.sf([2 * (likelihood([]) - likelihood([pick])) for pick in adjusted.index], 1)
    expected = stats.false_discovery_control(np.append(p, np.ones(30 - 4)))[:4]
    # Its statistic is the smallest of three, one of which is the likelihood ratio.
    assert (adjusted.to_numpy() >= 0.999 * expected).all()
    np.testing.assert_allclose(np.log(adjusted), np.log(expected), rtol=0.3)


@pytest.mark.slow
def test_the_false_share_holds_with_many_picks_for_the_rows():
    studies = [make_bivariate_survival("many", 300, 200, random_state=seed) for seed in range(12)]
    with caught():
        found = [errors(select(s.data, s.target, margins=("PH", "PO"), n_rep=1, fdr=0.1), s) for s in studies]
    false, true = np.mean(found, axis=0)
    assert false < 0.1 + 2 * 0.022 and true > 0.3  # 0.022 is the standard error of a mean of twelve


@pytest.mark.parametrize(
    ("copula", "options"),
    [("G180", {"censoring": "mixed"}), ("C90", {"censoring": "interval"}), ("N", {"delayed_entry": True})],
    ids=str,
)
def test_other_copulas_and_censoring(copula, options):
    study = make_bivariate_survival("small", 300, 20, copula=copula, random_state=0, **options)
    assert errors(
        select(study.data, study.target, copula=copula, margins=("PH", "PO"), n_rep=1, fdr=0.02), study
    ) == (0, 1)


def test_factors_adjust_shared_and_the_dependence():
    X, y = make_bivariate_survival("dependence", 600, 8, random_state=0, return_X_y=True)
    X = X.assign(**{name: pd.qcut(X[name], 3, labels=list("abc")) for name in ("x4", "x5")})
    selector = select(X, y, margins=("PH", "PO"), adjust=["x1", "x2"], fdr=0.02)
    assert selector.selected_ == {"margin1": [], "margin2": ["x3"], "dependence": ["x4"]}

    X = noise(300, 8).rename(columns={"x1": "a_1", "x2": "a_2"})
    y = times_for(0.5 * (X["a_1"] + X["x3"]), 0.5 * (X["a_2"] + X["x3"]))
    selector = select(X, y, shared=True, fdr=0.02)
    assert sorted(selector.credible_sets_["features"]) == [["a"], ["x3"]]
    assert set(selector.credible_sets_["equation"]) == {"shared"}
    assert selector.inclusion_.loc["a", "margin1"] == selector.inclusion_.loc["a", "margin2"] > 0.99


def test_a_grid_over_fdr_prefers_to_find_the_effects():
    X, y = make_bivariate_survival("small", 300, 10, random_state=0, return_X_y=True)
    selector = make("brbvs", margins=("PH", "PO"), strategy="conditional", n_rep=1, tau=None)
    with caught():
        search = GridSearchCV(
            selector, {"fdr": [1e-30, 0.1]}, cv=KFold(2), refit=False, error_score="raise"
        ).fit(X, y)
    assert search.best_params_ == {"fdr": 0.1}


def test_a_model_that_the_events_cannot_bear_is_cut_short_and_says_so(monkeypatch):
    X = noise(120, 8)
    y = times_for(0.7 * X.sum(axis=1), X["x1"], theta=1.0)
    monkeypatch.setattr("sklearn_brbvs._search.conditional.search.EVENTS_PER_COEFFICIENT", 20)
    with warns_once(SelectionWarning, "events for each pick", "smaller fdr"):
        selector = select(X, y, fdr=0.5, n_rep=1)
    assert len(selector.selected_["margin1"]) == np.isfinite(y["upper1"]).sum() // 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 0.1, "strategy": "marginal"}, "fdr does not go with strategy='marginal'"),
        ({"fdr": 10}, "fdr must be a finite number above 0 and below 1"),
        ({"fdr": True}, "fdr must be"),
        ({"effects": "curved"}, "effects must be one of 'linear', 'smooth'"),
    ],
)
def test_refusals(options, message):
    X = noise(50, 3)
    with pytest.raises(ValueError, match=message):
        BRBVSSelector(**{"strategy": "conditional"} | options).fit(X, times_for(X["x1"], X["x2"]))


def test_a_checkpoint_resumes_only_the_same_fdr_and_effects(tmp_path):
    X = noise(150, 4)
    y = times_for(X["x1"], X["x2"])
    first, again = (select(X, y, fdr=0.1, checkpoint=tmp_path) for _ in range(2))
    pd.testing.assert_frame_equal(first.evidence_, again.evidence_)
    for name, change in (("fdr", {"fdr": 0.2}), ("fdr", {}), ("effects", {"fdr": 0.1, "effects": "smooth"})):
        with pytest.raises(ValueError, match=f"differs in.*{name}"):
            select(X, y, checkpoint=tmp_path, **change)


def test_picks_that_pass_narrowly_must_pass_without_one_another(monkeypatch):
    X = noise(300, 4)
    X["x2"] = 0.8 * X["x1"] + 0.6 * X["x2"]
    y = times_for(0.5 * (X["x1"] - X["x2"]), 0 * X["x1"], theta=1.0)
    monkeypatch.setattr(
        "sklearn_brbvs._search.conditional.search.discoveries", lambda *_: [Pick((0,), 0), Pick((0,), 1)]
    )
    adjusted = select(X, y, fdr=0.1, n_rep=1).evidence_["adjusted_p"]
    assert len(adjusted) == 2 and adjusted.max() < 1e-4
    monkeypatch.setattr(
        "sklearn_brbvs._search.conditional.error_rates._COMFORTABLY", 2 * adjusted.max() / adjusted.min() + 1
    )
    assert select(X, y, fdr=2 * adjusted.max(), n_rep=1).evidence_.empty
