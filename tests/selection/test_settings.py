"""A search honours each setting of its `estimator`, or refuses it."""

import json

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import times_for
from selection.real_cases import noise
from sklearn.base import clone

from sklearn_brbvs import (
    BRBVSSelector,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
    association_scan,
    feature_scores,
)

# Margin 1 is treated. `sev` is split by margin.
X = noise(300, 15).rename(columns={"x2": "sev_1", "x3": "sev_2"})
Y = times_for(0.6 * (X["x1"] + X["sev_1"]) - 0.7, 0.6 * (X["x1"] + X["sev_2"]), theta=1.0)
UNTREATED = times_for(0.6 * (X["x1"] + X["sev_1"]), 0.6 * (X["x1"] + X["sev_2"]), theta=1.0)
FIXED = {"smoothing": 5.0}  # or else a feature's fit keeps the smoothing of the model without it
RANKING = {"strategy": "conditional", "kmax": 4, "n_rep": 2, "random_state": 0}
SHARING = pytest.mark.parametrize(
    ("settings", "y"), [({"treated": 1}, Y), ({"shared": "all"}, UNTREATED)], ids=["treated", "shared"]
)


def model(terms="1", **settings):
    return CopulaSurvivalRegressor("C0", formula1=terms, formula2=terms, **settings)


@pytest.mark.slow_after_first
@SHARING
@pytest.mark.parametrize(
    "selector",
    [
        BRBVSSelector("C0", **RANKING),
        StepwiseCopulaSelector("C0", criterion="BIC", scope="separate"),
        LinkSelector(copula="C0", formula1="x1 + sev", formula2="x1 + sev"),
    ],
    ids=["brbvs", "stepwise", "link"],
)
def test_a_selector_shares_what_its_estimator_shares(selector, settings, y):
    few = X[["x1", "sev_1", "sev_2", "x5", "x6"]]
    selector = clone(selector).set_params(estimator=CopulaSurvivalRegressor(**settings)).fit(few, y)
    expected = model("x1 + sev", **settings).fit(X, y)
    by_hand = CopulaSurvivalRegressor("C0", selector.margins_, **selector.formulas_, **settings).fit(X, y)
    for found in (selector.estimator_, clone(selector.estimator_).fit(selector.transform(few), y), by_hand):
        pd.testing.assert_series_equal(
            found.coef_["shared"].sort_index(), expected.coef_["shared"].sort_index(), atol=1e-4
        )
        assert found.aic_ == pytest.approx(expected.aic_, abs=1e-3)


@SHARING
def test_the_scores_and_the_scan_share_it_too(settings, y):
    settings = settings | FIXED
    estimator, exact = (
        CopulaSurvivalRegressor("C0", **settings),
        model("x1", method="joint", **settings).fit(X, y),
    )
    size = exact.coef_["shared"]["x1"]
    assert association_scan(X, y, estimator=estimator).loc["x1", "coef"] == pytest.approx(size, rel=1e-4)
    scores = feature_scores(X, y, metric="Abs", estimator=estimator)
    # A score counts only the part of a feature that the model's terms, here the treatment, leave unexplained.
    tolerance = 0.02 if "treated" in settings else 1e-4
    np.testing.assert_allclose(scores.loc["x1"], size * X["x1"].std(ddof=0), rtol=tolerance)
    assert "sev" in scores.index


@pytest.mark.slow
def test_a_shared_stepwise_search_takes_the_steps_of_exact_fits():
    search = StepwiseCopulaSelector(
        "C0", criterion="AIC", shared=True, direction="both", max_steps=9, refit=False
    )
    search.set_params(estimator=CopulaSurvivalRegressor(**FIXED))
    screened, exhaustive = (clone(search).set_params(screen=s).fit(X, UNTREATED) for s in (True, False))
    pd.testing.assert_frame_equal(screened.steps_, exhaustive.steps_, atol=1e-3)
    assert not screened.candidates_["fitted"].all()
    first = exhaustive.candidates_.query("step == 1").set_index("feature")["criterion"]
    for name, columns in (("x1", "x1"), ("sev", "sev_1 + sev_2"), ("x9", "x9")):
        exact = model(name, shared="all", formula_dependence=columns, method="joint", **FIXED).fit(
            X, UNTREATED
        )
        assert first[name] == pytest.approx(exact.aic_, abs=0.01)
    separate = search.set_params(scope="separate", criterion="BIC").fit(X.iloc[:, :3], UNTREATED)
    assert separate.steps_["equation"][1:].tolist() == ["shared", "shared"]


def test_a_checkpoint_knows_which_margin_was_treated(tmp_path):
    def run(treated):
        estimator = CopulaSurvivalRegressor(treated=treated)
        BRBVSSelector(estimator=estimator, checkpoint=tmp_path, refit=False, **RANKING).fit(X, Y)

    run(1)
    with pytest.raises(ValueError, match=r"treated \(1 there, 2 here\)"):
        run(2)


def test_the_scan_takes_n_basis_and_its_checkpoint_knows(tmp_path):
    found = association_scan(X, Y, copula="C0", n_basis=2, checkpoint=tmp_path / "stiff")
    exact = model("x1", method="joint", n_basis=2).fit(X, Y).coef_["margin1"]["x1"]
    usual = association_scan(X, Y, margins="PH", checkpoint=tmp_path / "usual")
    assert found.loc["x1", "coef1"] == pytest.approx(exact, rel=1e-4) != usual.loc["x1", "coef1"]
    assert "n_basis" not in json.loads((tmp_path / "usual" / "checkpoint.json").read_text())["identity"]
    with pytest.raises(ValueError, match="differs in n_basis"):
        association_scan(X, Y, copula="C0", checkpoint=tmp_path / "stiff")
    with pytest.raises(ValueError, match="differs in smoothing"):
        estimator = CopulaSurvivalRegressor(smoothing=5.0)
        association_scan(X, Y, margins="PH", estimator=estimator, checkpoint=tmp_path / "usual")


def test_a_robust_estimator_makes_the_scan_robust():
    robust = association_scan(X, Y, test="score", estimator=CopulaSurvivalRegressor(covariance="robust"))
    pd.testing.assert_frame_equal(robust, association_scan(X, Y, test="score", robust=True))
    assert not np.allclose(robust["p"], association_scan(X, Y, test="score")["p"])


def test_a_selector_inherits_the_copula_that_it_leaves_alone():
    selector = BRBVSSelector(estimator=CopulaSurvivalRegressor("F"), **RANKING).fit(X, Y)
    assert selector.copula_ == selector.estimator_.copula_ == "F"


@pytest.mark.parametrize(
    ("search", "own", "settings", "words"),
    [
        (BRBVSSelector, {"copula": "F"}, {"copula": "G0"}, "Set it in one place"),
        (BRBVSSelector, {}, {"formula_dependence": "x1"}, "itself decides formula_dependence"),
        (LinkSelector, {}, {"margins": "PO"}, "itself decides margins"),
        (StepwiseCopulaSelector, {}, {"shared": ["x1"]}, "all effects or none"),
        (feature_scores, {}, {"shared": ["x1"]}, "all effects or none"),
        (feature_scores, {}, {"covariance": "robust"}, "no variance"),
        (feature_scores, {}, {"method": "two-stage"}, "joint likelihood"),
        (association_scan, {}, {"method": "two-stage"}, "joint likelihood"),
        (association_scan, {}, {"covariance": "model"}, "set test='score'"),
    ],
)
def test_what_cannot_be_honoured_is_refused(search, own, settings, words):
    own = own | {"estimator": CopulaSurvivalRegressor(**settings)}
    with pytest.raises(ValueError, match=words):
        search(**own).fit(X, Y) if isinstance(search, type) else search(X, Y, **own)


def test_a_summary_gives_the_settings_of_the_fit_and_not_later_ones():
    selector = BRBVSSelector(fdr=0.05, refit=False, **RANKING).fit(X, Y)
    text = str(selector.summary())
    assert "Conditional strategy at fdr 0.05" in text and "p below fdr" in text
    assert "kmax" not in text and "tau 0.5" not in text  # they do not decide this search's picks
    assert str(selector.set_params(fdr=None, kmax=9).summary()) == text
