"""The regressor on one outcome, and on start-stop rows."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import make, silent, strong_pair
from numpy.testing import assert_allclose
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, pool

X, PAIR = strong_pair(300, 3)
Y = BivariateSurv.from_bounds(PAIR["lower1"], PAIR["upper1"])


@pytest.fixture(scope="module")
def heart():
    frame = pd.read_csv(shared_file("data/heart.csv"))
    y = BivariateSurv.from_events(frame["stop"], frame["event"], entry1=frame["start"])
    return frame[["age", "surgery", "transplant"]], y, frame["id"]


@pytest.mark.parametrize("clustered", [False, True])
def test_start_stop_rows_give_coxs_coefficients(heart, clustered):
    X, y, subject = heart
    records = map(json.loads, shared_file("reference/death.jsonl").read_text().splitlines())
    cox = pd.DataFrame(next(record for record in records if record["id"] == "heart")["cox"])
    with silent():
        table = CopulaSurvivalRegressor().fit(X, y, cluster=subject if clustered else None).coef_table()
    assert table["term"].tolist() == cox["term"].tolist()
    assert ((table["coef"] - cox["coef"]) / cox["se"]).abs().max() < 0.3
    assert_allclose(table["se"], cox["se"], rtol=0.1)


def test_cutting_a_follow_up_into_episodes_changes_nothing():
    cut, subject = Y["lower1"] / 2, np.tile(np.arange(len(X)), 2)
    episodes = BivariateSurv.from_bounds(
        np.r_[cut, Y["lower1"]], np.r_[cut + np.inf, Y["upper1"]], entry1=np.r_[0 * cut, cut]
    )
    whole = make("regressor", copula="auto").fit(X, Y, cluster=np.arange(len(X)))
    parts = make("regressor", copula="auto").fit(X.iloc[subject], episodes, cluster=subject)
    pd.testing.assert_frame_equal(parts.coef_table(), whole.coef_table(), rtol=1e-3)
    with pytest.raises(ValueError, match="start-stop rows"):
        parts.contrast(X.iloc[subject], X.iloc[subject].assign(x1=0), times=1, cluster=subject)
    found = [model.contrast(X, X.assign(x1=0), times=1, cluster=X.index) for model in (parts, whole)]
    pd.testing.assert_frame_equal(*found, rtol=1e-3)


@pytest.mark.parametrize("link", ["PH", "PO", "probit"])
def test_one_margin_equals_that_margin_of_two_stages(link):
    options = {
        "margins": link,
        "formula1": "s(x1) + tv(x2, k=3) + x3",
        "method": "two-stage",
        "smoothing": 3.0,
    }
    pair = CopulaSurvivalRegressor("C0", **options).fit(X, PAIR)
    one = CopulaSurvivalRegressor(**options).fit(X, Y)
    table = pair.coef_table().query("equation == 'margin1'")
    assert_allclose(one.coef_table()[["coef", "se"]], table[["coef", "se"]], rtol=0.01, atol=1e-6)
    assert_allclose(
        one.predict_survival_function(X[:9], [1, 2]),
        pair.predict_survival_function(X[:9], [1, 2], margin=1),
        rtol=1e-5,
    )


def test_results_have_one_margin_and_outlast_a_file(tmp_path):
    model = CopulaSurvivalRegressor(margins="auto", margin_names="relapse").fit(X, Y)
    model.save(tmp_path / "one.json")
    for one in (
        model,
        CopulaSurvivalRegressor.load(tmp_path / "one.json"),
        pickle.loads(pickle.dumps(model)),
    ):
        assert (list(one.coef_), one.copula_, len(one.margins_), one.margin_names_) == (
            ["margin1"],
            None,
            1,
            ("relapse",),
        )
        for found in (one.predict(X), one.predict_risk(X), one.predict_restricted_mean(X, 2), one.sample(X)):
            assert found.shape == (len(X), 1)
        assert one.score(X, Y) == pytest.approx(model.log_likelihood_ / len(X))
        assert not one.predict_table(X, 1).columns.str.contains("2|event_free").any()
    assert pool([model, model])["coef"].tolist() == model.coef_table()["coef"].tolist()


def test_draws_follow_the_predicted_curve():
    model, row = CopulaSurvivalRegressor().fit(X, Y), X.iloc[[0] * 4000]
    times = model.predict_quantile(row[:1], 0.3)[0]
    assert (model.sample(row, random_state=0) < times).mean() == pytest.approx(0.3, abs=0.025)


def test_scikit_survivals_array_is_the_same_outcome():
    array = BivariateSurv.margin(PAIR, 1)
    assert array.dtype == [("event", bool), ("time", float)] and (array["time"] == PAIR["lower1"]).all()
    renamed = array.view([("e.tdm", bool), ("t.tdm", float)])
    assert CopulaSurvivalRegressor().fit(X, renamed).aic_ == CopulaSurvivalRegressor().fit(X, Y).aic_
    for y, cause in (
        (BivariateSurv.from_bounds([1], [2]), "interval-censored"),
        (BivariateSurv.from_bounds([2], [2], entry1=[1]), "delayed entry"),
    ):
        with pytest.raises(ValueError, match=cause):
            BivariateSurv.margin(y)


@pytest.mark.parametrize(
    "setting",
    [
        {"copula": "C0"},
        {"margins": ("PH", "PO")},
        {"formula2": "x1"},
        {"formula_dependence": "x1"},
        {"shared": "all"},
        {"treated": 1},
        {"terminal": 1},
        {"margin_names": ("left", "right")},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_a_setting_for_a_pair_is_refused(setting):
    with pytest.raises(
        ValueError, match=f"{next(iter(setting))}.*one outcome|one outcome.*{next(iter(setting))}"
    ):
        CopulaSurvivalRegressor(**setting).fit(X, Y)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.predict_survival_function(X, [1], margin=2),
        lambda model: model.predict_joint_survival(X, [1], [1]),
        lambda model: model.predict_conditional_survival(X, [1], margin=1, given=(0, 1)),
        lambda model: model.predict_kendall_tau(X),
        lambda model: model.tau_table(),
        lambda model: model.contrast(X, X, quantity="concordance"),
        lambda model: model.contrast(X, X, margin=(1, 2)),
        lambda model: model.score(X, PAIR),
    ],
)
def test_a_question_about_a_pair_is_refused(ask):
    with pytest.raises(ValueError, match="one outcome"):
        ask(CopulaSurvivalRegressor().fit(X, Y))


def test_half_a_second_margin_is_refused():
    with pytest.raises(ValueError, match="needs event2 too"):
        BivariateSurv.from_events([1], [1], [2])
    with pytest.raises(ValueError, match="fitted to a pair"):
        make("regressor").fit(X, PAIR).score(X, Y)
