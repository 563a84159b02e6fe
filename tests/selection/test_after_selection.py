"""A selector's refit allows for the selection, and a selector can keep a set number of features."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import make, silent, times_for
from scipy import stats
from shrinkage.wide import features
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector
from sklearn_brbvs._inference.selective import Selection

QUICK = {"estimator": CopulaSurvivalRegressor(n_basis=4, smoothing=100.0)}
SEARCHES = {
    "conditional": BRBVSSelector(fdr=0.2, n_rep=1, random_state=0, **QUICK),
    "published": BRBVSSelector(tau=1.0, kmax=3, n_rep=3, random_state=0, **QUICK),
    "stepwise": StepwiseCopulaSelector(max_steps=2, **QUICK),
}


def one_outcome(risk, seed):
    times = np.random.default_rng(seed).exponential(size=len(risk)) / np.exp(np.asarray(risk))
    return BivariateSurv.from_events(times.clip(max=3), times < 3)


def plain_refit(selector, X, y):
    return clone(selector.estimator_).fit(selector.transform(X), y)


@pytest.mark.parametrize("mean", [0, 1.5, 3, 8])
def test_intervals_cover_a_truncated_normals_mean(mean):
    selection, grid = Selection(np.empty(0), 1000, np.empty(0), np.empty(0)), np.linspace(-12, 14, 26_001)
    z = grid[np.abs(grid) > 3]
    weights, p, spare = stats.norm.pdf(z - mean), 2 * stats.norm.sf(np.abs(z)), z**2 - 9
    near, far = z - np.sign(z) * selection.reach(z, z * 0 + np.inf, spare, 0.95), z + np.sign(z) * 1.96
    covered = (np.minimum(near, far) <= mean) & (mean <= np.maximum(near, far))
    assert 0.949 < np.average(covered, weights=weights) < 0.98
    assert ((selection.p(p, 1, spare) < 0.05) != (near * z > 0)).mean() < 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
@pytest.mark.parametrize("search", SEARCHES)
def test_weak_picks_are_covered_and_their_luck_is_taken_off(search):
    rows = []
    for seed in range(30):
        X = features(250, seed, 60)
        y = one_outcome(0.13 * X.iloc[:, :6].sum(axis=1), seed)
        selector = clone(SEARCHES[search]).fit(X, y)
        for name, model in (("honest", selector.estimator_), ("plain", plain_refit(selector, X, y))):
            rows += [
                (name, *row) for row in model.coef_table()[["term", "coef", "lower", "upper"]].to_numpy()
            ]
    table = pd.DataFrame(rows, columns=["fit", "term", "coef", "lower", "upper"])
    # The effects that are left out lower the selected model's coefficients a little.
    true = 0.122 * table["term"].isin(X.columns[:6])
    table = table.assign(
        covered=true.between(table["lower"], table["upper"]), error=(table["coef"] - true) ** 2
    )
    found = table.groupby("fit")[["covered", "error"]].mean()
    assert len(table) > 20 and found["covered"]["honest"] > 0.9 > 0.8 > found["covered"]["plain"]
    assert found["error"]["honest"] < 0.6 * found["error"]["plain"]


@pytest.fixture(scope="module")
def mixed():
    """x0 is given, x1 is strong, and x2 and a factor are weak."""
    X = features(300, 3, 30).assign(site=np.resize(list("abc"), 300))
    risk = 0.3 * X["x0"] + X["x1"] + 0.33 * X["x2"] + 0.5 * (X["site"] == "c")
    y = times_for(risk, X["x1"], theta=0.5)
    with silent():
        selector = BRBVSSelector("C0", adjust=["x0"], n_rep=1, random_state=0, **QUICK).fit(X, y)
    assert {"x1", "x2", "site"} <= set(selector.selected_["margin1"])
    tables = (
        model.coef_table().query("equation == 'margin1'")
        for model in (selector.estimator_, plain_refit(selector, X, y))
    )
    return selector, X, y, *(table.set_index("term").drop(columns="equation") for table in tables)


def test_given_terms_stay_strong_ones_nearly_so_and_weak_ones_pay(mixed):
    *_, honest, plain = mixed
    pd.testing.assert_series_equal(honest.loc["x0"], plain.loc["x0"], rtol=1e-6)
    widths = (honest["upper"] - honest["lower"]) / (plain["upper"] - plain["lower"])
    assert 1 < widths["x1"] < 1.1 and honest["coef"]["x1"] == pytest.approx(plain["coef"]["x1"], rel=0.03)
    for weak in ("x2", "site[T.c]"):
        assert widths[weak] > 1.03 and 0 < honest["coef"][weak] < plain["coef"][weak]
        assert honest["p"][weak] > 3 * plain["p"][weak]


def test_every_table_and_prediction_tells_the_same(mixed):
    selector, X, y, honest, _ = mixed
    model, plain = selector.estimator_, plain_refit(selector, X, y)
    terms = [m.term_table().query("equation == 'margin1'").set_index("term")["p"] for m in (model, plain)]
    assert terms[0]["x2"] == pytest.approx(honest["p"]["x2"]) and terms[0]["site"] > 3 * terms[1]["site"]
    ratios = model.ratio_table().query("equation == 'margin1'")
    np.testing.assert_allclose(
        ratios[["ratio", "lower", "upper"]], np.exp(honest[["coef", "lower", "upper"]])
    )
    np.testing.assert_allclose(
        np.diag(model.covariance_.loc["margin1", "margin1"]) ** 0.5, honest["se"], rtol=1e-3
    )
    step = selector.predict_risk(X.assign(x2=1))[:, 0] - selector.predict_risk(X.assign(x2=0))[:, 0]
    np.testing.assert_allclose(step, honest["coef"]["x2"])
    kept = selector.transform(X)
    errors = [m.contrast(kept.assign(x2=0), kept.assign(x2=1), times=0.5)["se"][0] for m in (model, plain)]
    assert errors[0] > errors[1] and "selected on these data" in str(model.summary())


def test_the_picks_can_be_left_unshrunk(mixed):
    selector, X, y, honest, plain = mixed
    found = (
        clone(selector).set_params(estimator__shrinkage=False).fit(X, y).estimator_.coef_table()[: len(plain)]
    )
    np.testing.assert_allclose(found[["coef", "p"]], np.column_stack([plain["coef"], honest["p"]]), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
def test_two_picks_that_stand_for_one_signal_keep_it_between_them():
    X = features(300, 0, 6)
    X["x1"] = X["x0"] + 0.15 * X["x1"]
    y = one_outcome(0.4 * (X["x0"] + X["x1"]), 0)
    found = make("brbvs", copula="auto", kmax=3).fit(X, y).estimator_.coef_["margin1"]
    assert set(found.index) == {"x0", "x1"} and found.sum() == pytest.approx(0.8, abs=0.15)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("count", [1, 8, 29])
def test_a_set_number_of_features(mixed, count):
    selector, X, y, *_ = mixed
    found = clone(selector).set_params(n_features_to_select=count).fit(X, y)
    kept, passed = set(found.transform(X).columns) - {"x0"}, set(selector.evidence_["feature"])
    assert len(kept) == count and kept == set().union(*found.selected_.values())
    assert kept == {"x1"} if count == 1 else kept > passed
    chances = found.inclusion_[["margin1", "margin2"]].sum(axis=1).drop(list(passed))
    assert (chances[chances.index.isin(kept)] >= chances.drop(list(kept), errors="ignore").max()).all()
    extras = found.estimator_.coef_table().query("term in @kept and term not in @passed")
    assert (extras["p"] > 0.5).all() and ("no error rate holds" in str(found.summary())) == (count > 1)


@pytest.mark.parametrize("df", [8, np.inf])
def test_a_limit_crosses_0_where_its_p_crosses_the_level(df):
    selection, t = Selection(np.empty(0), 300, np.empty(0), np.empty(0)), np.linspace(0.1, 20, 400)
    usual, spare = 2 * stats.t.sf(t, df), np.resize([0, 2.0, 6.0], 400)
    excluded = selection.reach(t, np.full(400, df), spare, 0.95) < t
    assert excluded.any() and (excluded == (selection.p(usual, 1, spare) < 0.05)).all()


@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SeparationWarning")
def test_a_pick_whose_carriers_have_no_events_predicts_no_certainty():
    X = features(200, 0, 3)
    times = np.random.default_rng(0).exponential(size=200)
    X["marker"] = np.isin(np.arange(200), np.flatnonzero(times > 0.4)[:9]) * 1.0
    y = BivariateSurv.from_events(times.clip(max=0.4), times < 0.4)
    model = clone(SEARCHES["conditional"]).set_params(n_features_to_select=2).fit(X, y).estimator_
    found = model.coef_table().set_index("term").loc["marker"]
    assert -2 < found["coef"] < 0 and found["lower"] < -100 and found["upper"] > 100


def test_a_picks_near_copy_is_passed_on_but_not_refitted():
    X = features(300, 0, 8)
    X["x1"] = X["x0"] + 0.02 * X["x1"]
    found = (
        clone(SEARCHES["conditional"])
        .set_params(n_features_to_select=2)
        .fit(X, one_outcome(0.7 * X["x0"], 0))
    )
    assert (
        list(found.get_feature_names_out()) == ["x0", "x1"]
        and found.estimator_.coef_table()["p"].item() < 1e-6
    )


def test_a_set_number_that_cannot_be_met(mixed):
    selector, X, y, *_ = mixed
    for options, message in (
        ({"n_features_to_select": 31}, "more than the 30 features"),
        ({"n_features_to_select": 0}, "n_features_to_select"),
        ({"n_features_to_select": 2, "strategy": "marginal"}, "does not go with"),
    ):
        with pytest.raises(ValueError, match=message):
            clone(selector).set_params(**options).fit(X, y)


def test_ten_features_before_a_forest_where_little_is_significant():
    X, y = pytest.importorskip("sksurv.datasets").load_breast_cancer()
    forest = pytest.importorskip("sksurv.ensemble").RandomSurvivalForest(10, random_state=0)
    genes = X.filter(regex="^X")
    pipeline = make_pipeline(BRBVSSelector(n_features_to_select=10, n_rep=1, random_state=0), forest)
    assert pipeline.fit(genes[::2], y[::2]).score(genes[1::2], y[1::2]) > 0.55
    assert forest.n_features_in_ == 10 > len(pipeline[0].evidence_)
