"""A selector's risks where death competes, and depends on features that act on no event."""

import pickle

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import silent
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector
from sklearn_brbvs._cli import main

QUICK = CopulaSurvivalRegressor(n_basis=4)


def cohort(own=False, n=1500, death_rate=0.6):
    """Exponential times. `real` acts on the events, and `age` and `site` on death. Each member may have an age."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 6)), columns=["real", "age_1", "age_2", "n1", "n2", "n3"])
    X["site"] = pd.Categorical(rng.choice(["east", "west"], n))
    ages = X[["age_1", "age_2"]].to_numpy().T[: 1 + own]
    deaths = rng.exponential(size=ages.shape) / (
        death_rate * np.exp(ages + 0.7 * (X["site"] == "west").to_numpy())
    )
    times = rng.exponential(size=(2, n)) / np.exp(0.5 * X["real"].to_numpy())
    seen = np.minimum(times, deaths).clip(max=2)
    (first, second), (died1, died2) = seen == times, seen == deaths
    return X, BivariateSurv.from_events(seen[0], first, seen[1], second, competing1=died1, competing2=died2)


def young_and_old(X):
    return X.iloc[:2].assign(real=0.0, age_1=[-1.0, 1.0], age_2=[1.0, -1.0], site="east")


def true_risks(ages):
    both = 1 + 0.6 * np.exp(ages)
    return -np.expm1(-both) / both


def ranking(**settings):
    return BRBVSSelector("F", n_rep=5, estimator=QUICK, random_state=0, **settings)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("selector", "own", "expected"),
    [
        (ranking(), False, {"age_1", "site"}),
        (ranking(), True, {"age_1", "age_2", "site"}),
        (ranking(shared=True), False, {"age_1", "site"}),
        (ranking(shared=True), True, {"age", "site"}),
        (ranking(kmax=3), False, {"age_1", "site"}),
        (ranking(adjust={"margin1": "strata(site)", "margin2": "site"}), False, {"age_1"}),
        (ranking(feature_groups={"ages": ["age_1", "age_2"]}), False, {"ages", "site"}),
        (StepwiseCopulaSelector("F", estimator=QUICK), False, {"age_1", "site"}),
    ],
)
def test_risks_are_right_for_the_young_and_the_old(selector, own, expected):
    X, y = cohort(own)
    with silent():
        selector.fit(X, y)
    assert set(selector.selected_for_death_) == expected
    assert selector.selected_["margin1"] == selector.selected_["margin2"] == ["real"]
    for margin, ages in ((1, [-1, 1]), (2, [1, -1] if own else [-1, 1])):
        found = selector.predict_cumulative_incidence(young_and_old(X), 1, margin=margin)
        assert_allclose(found.ravel(), true_risks(ages), atol=0.04)


def test_the_features_of_death_outlast_a_file_and_reach_a_later_step(tmp_path):
    X, y = cohort()
    selector, new = ranking().fit(X, y), young_and_old(X)[["real", "age_1", "site"]]
    expected = selector.predict_cumulative_incidence(new, 1, margin=1)
    selector.save(tmp_path / "selector.json")
    for again in (BRBVSSelector.load(tmp_path / "selector.json"), pickle.loads(pickle.dumps(selector))):
        assert_allclose(again.predict_cumulative_incidence(new, 1, margin=1), expected)
        assert again.selected_for_death_ == ["age_1", "site"] and "competing death" in str(again.summary())
    assert list(make_pipeline(selector).transform(X)) == ["real", "age_1", "site"]
    assert list(X.columns[selector.get_support(equation="margin1")]) == ["real"]
    with pytest.raises(ValueError, match="age_1"):
        selector.predict_cumulative_incidence(new.assign(age_1=np.nan), 1, margin=1)


def test_too_few_deaths_are_not_searched():
    X, y = cohort(n=300, death_rate=0.003)
    assert ranking().fit(X, y).selected_for_death_ == []


@pytest.mark.slow
def test_the_command_predicts_from_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = cohort()
    pd.concat([pd.DataFrame(y), X], axis=1).to_csv("eyes.csv", index=False)
    young_and_old(X).to_csv("new.csv", index=False)
    assert not main(["select", "eyes.csv", "--save", "selector.json", "--report", "report.html"])
    assert "on which death depends" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not main(["predict", "selector.json", "new.csv", "--times", "1", "--out", "risks.csv"])
    assert_allclose(pd.read_csv("risks.csv")["incidence1_at_1"], true_risks([-1, 1]), atol=0.04)
