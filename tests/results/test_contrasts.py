"""contrast, predict_table and term_table, against the predictions, numerical derivatives and R."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from assumptions.peers import peer
from estimators.helpers import caught, make, times_for
from numpy.testing import assert_allclose
from scipy import special, stats
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, io
from sklearn_brbvs.datasets import load_retinopathy, make_bivariate_survival
from sklearn_brbvs.exceptions import InferenceWarning

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=240), "arm": np.arange(240) % 2, "site": list("abc") * 80})
Y = times_for(0.7 * X["x"] - X["arm"] * (0.6 + X["x"]), 0.5 * X["x"], theta=1.5)
DIED = BivariateSurv.from_events(
    np.minimum(Y["lower1"], Y["lower2"]), Y["upper1"] <= Y["lower2"], Y["lower2"], np.isfinite(Y["upper2"])
)
A, B, TIME = X.assign(arm=0), X.assign(arm=1), 0.8
BY_ROW = {
    "survival": lambda m, X: m.predict_survival_function(X, TIME, margin=1)[:, 0],
    "restricted_mean": lambda m, X: m.predict_restricted_mean(X, TIME)[:, 0],
    "joint_survival": lambda m, X: m.predict_joint_survival(X, TIME, TIME)[:, 0],
    "cumulative_incidence": lambda m, X: m.predict_cumulative_incidence(X, TIME)[:, 0],
    "kendall_tau": lambda m, X: m.predict_kendall_tau(X),
    "concordance": lambda m, X: 1 - m.predict_conditional_survival(X, TIME, margin=1, given=(0, TIME))[:, 0],
}


def fitted(death=False, **options):
    formulas = {"formula1": "x * arm + strata(site)", "formula2": "x + arm", "formula_dependence": "arm + x"}
    model = CopulaSurvivalRegressor(
        "C0", n_basis=4, method="two-stage" if death else "auto", **formulas | options
    )
    with caught():
        return model.fit(X, DIED if death else Y)


@pytest.fixture(scope="module")
def model():
    return fitted()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("quantity", BY_ROW)
def test_a_contrast_is_the_mean_prediction_with_both_kinds_of_error(quantity):
    model, predict = fitted(quantity == "cumulative_incidence"), BY_ROW[quantity]
    found = model.contrast(A, B, quantity=quantity, times=None if quantity == "kendall_tau" else TIME).iloc[0]
    a, b = predict(model, A), predict(model, B)
    assert_allclose(found[["a", "b", "difference"]], [a.mean(), b.mean(), (b - a).mean()], atol=1e-9)

    state, slopes = model._state, []
    for step in 1e-5 * np.eye(len(state.fit.parameters)):
        model._state = replace(state, fit=replace(state.fit, parameters=state.fit.parameters + step))
        slopes.append(((predict(model, B) - predict(model, A)).mean() - (b - a).mean()) / 1e-5)
    se = np.sqrt(slopes @ state.fit.covariance @ slopes + stats.sem(b - a) ** 2)
    assert found["se"] == pytest.approx(se, rel=2e-3)
    df = special.stdtridf(found["p"] / 2, -abs(found["difference"]) / found["se"])
    assert 10 < df < len(X)
    assert_allclose(found[["lower", "upper"]], stats.t.interval(0.95, df, found["difference"], found["se"]))
    assert (
        found["a_lower"] < found["a"] < found["a_upper"] and found["b_lower"] < found["b"] < found["b_upper"]
    )


def test_rows_are_linked_by_their_labels_and_counted_by_their_weights(model):
    def se(first, second, **options):
        return model.contrast(first, second, times=TIME, **options)["se"].item()

    paired, a, b = se(A, B), BY_ROW["survival"](model, A), BY_ROW["survival"](model, B)
    assert se(A, B[::-1]) == pytest.approx(paired)
    of_estimates = paired**2 - stats.sem(b - a) ** 2
    apart = se(A, B.set_axis(B.index + 1000))
    assert apart**2 == pytest.approx(of_estimates + stats.sem(a) ** 2 + stats.sem(b) ** 2)
    twice = [pd.concat([frame, frame], ignore_index=True) for frame in (A, B)]
    assert se(*twice) == pytest.approx(se(A, B, sample_weight=np.full(240, 2)))
    assert se(*twice) < paired == pytest.approx(se(*twice, cluster=np.tile(X.index, 2)))
    half = np.arange(240) < 120
    assert se(A, B, sample_weight=1.0 * half) == pytest.approx(se(A[half], B[half]))
    assert se(A[half], B, sample_weight=(np.ones(120), np.ones(240))) == pytest.approx(se(A[half], B))


def test_sampling_weights_have_no_scale():
    weights, model = np.linspace(1, 3, 240), CopulaSurvivalRegressor("C0", n_basis=4, weight_type="sampling")
    model.fit(X, Y, weights)
    tables = [model.contrast(A, B, times=TIME, sample_weight=scale * weights) for scale in (1, 50)]
    pd.testing.assert_frame_equal(*tables)


def test_one_subject_has_only_the_error_of_the_estimates(model):
    found = model.contrast(A[:1], B[:1], times=[0, TIME], margin=(1, 2))
    assert found.loc[0, ["a", "b", "se"]].tolist() == [1, 1, 0]
    assert found["b"][1] == pytest.approx(model.predict_survival_function(B[:1], TIME, margin=2).item())
    assert 0 < found["se"][1] < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "odds"}, "quantity must be one of"),
        ({"quantity": "kendall_tau", "times": 1}, "does not depend on time"),
        ({"quantity": "concordance", "times": 0}, "above 0"),
        ({"margin": (1, 2, 1)}, "a pair"),
        ({"times": np.inf}, "finite"),
        ({"sample_weight": np.ones(240)}, "must be a pair"),
    ],
)
def test_a_bad_contrast_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.contrast(A, B[:9], **options)


def test_a_time_past_the_follow_up_is_called_an_extrapolation(model):
    assert model.follow_up_ == tuple(np.ceil(10 * Y[name].max()) / 10 for name in ("lower1", "lower2"))
    with pytest.warns(InferenceWarning, match="past the follow-up"):
        model.contrast(A, B, times=50)
    assert len(model.contrast(A, B)) == 3


def test_a_selector_contrasts_by_its_refit():
    selector = make("stepwise").fit(X[["x", "arm"]], Y)
    found = selector.contrast(A[["x", "arm"]], B[["x", "arm"]], times=TIME)
    pd.testing.assert_frame_equal(
        found, selector.estimator_.contrast(A[["x", "arm"]], B[["x", "arm"]], times=TIME)
    )
    assert len(selector.predict_table(A[["x", "arm"]], 1)) == 240


@pytest.mark.parametrize("method", ["joint", "two-stage"])
def test_the_trials_standardised_difference_is_rs(method):
    columns = {"id": "id", "margin": "trt", "time": "futime", "event": "status", "keep": ["type", "risk"]}
    (X, y), recorded = (
        io.read_data(shared_file("data/retinopathy_long.csv"), **columns),
        peer("retinopathy_long"),
    )
    model = CopulaSurvivalRegressor("C0", treated="trt=1", method=method).fit(X, y)
    found = model.contrast(X, X, margin=(1, 2), times=48).iloc[0]
    assert_allclose(found[["a", "b"]], recorded["standardised_survival"], atol=0.02)
    assert found["difference"] == pytest.approx(0.234, abs=0.02)
    effect, cox = model.coef_table().set_index("term").loc["trt = 1 vs trt = 0"], recorded["cox_clustered"][0]
    assert effect["coef"] == pytest.approx(cox["coef"], abs=0.2 * cox["se"])
    assert effect["se"] == pytest.approx(cox["se"], rel=0.1)


def test_the_table_of_predictions_marks_medians_past_the_follow_up():
    X, y = load_retinopathy(return_X_y=True)
    model = CopulaSurvivalRegressor("C0").fit(X, y)
    table, medians = model.predict_table(X.set_axis(X.index + 5), [24, 48.5], level=0.9), model.predict(X)
    assert table.index[0] == 5
    limits = model.predict_survival_function(X, 48.5, margin=2, return_interval=True, level=0.9)
    assert_allclose(table.filter(like="survival2_at_48.5"), np.hstack(limits))
    assert_allclose(table["event_free_at_24"], model.predict_event_free_survival(X, 24)[:, 0])
    assert_allclose(table[["median1", "median2"]], medians)
    assert table["median2_extrapolated"].tolist() == (medians[:, 1] > 75).tolist()  # 74.93, rounded
    assert 0 < table["median2_extrapolated"].mean() < table["median1_extrapolated"].mean()


def test_with_death_the_table_has_the_incidence_and_nothing_net():
    model = fitted(death=True)
    table = model.predict_table(X, TIME)
    assert_allclose(table["incidence1_at_0.8"], BY_ROW["cumulative_incidence"](model, X))
    assert not table.filter(regex="survival1|median1").shape[1]


@pytest.mark.parametrize("robust", [False, True])
def test_a_whole_term_is_tested_at_once(robust):
    model = fitted(formula1="s(x) + site", formula2="tv(x) + arm")
    table = model.term_table(robust).set_index(["equation", "term"])
    coefficients = model.coef_table(robust).set_index(["equation", "term"])
    assert table.index.get_level_values(1).tolist() == ["s(x)", "site", "tv(x)", "arm", "arm", "x"]
    assert table["p"]["margin2", "arm"] == pytest.approx(coefficients["p"]["margin2", "arm"])
    assert table["p"]["margin1", "s(x)"] == model.smooth_table().set_index("term")["p"]["s(x)"]
    assert table["df"]["margin2", "tv(x)"] == 5
    assert table["chi2"]["margin2", "tv(x)"] >= 0.9 * coefficients["z"]["margin2", "x"] ** 2
    # A factor's test does not depend on its reference level, as its coefficients' tests do.
    other = fitted(formula1="s(x) + C(site, contr.treatment('c'))", formula2="tv(x) + arm").term_table(robust)
    assert_allclose(other.loc[1, ["chi2", "df"]].tolist(), [table["chi2"]["margin1", "site"], 2], rtol=1e-3)


@pytest.mark.slow
def test_the_tests_of_whole_terms_hold_their_level():
    tables = []
    for seed in range(150):
        X, y = make_bivariate_survival("null", 300, 5, random_state=seed, return_X_y=True)
        model = CopulaSurvivalRegressor("C0", ("PH", "PO"), formula1="tv(x4) + x5", formula2="x5", n_basis=6)
        with caught():
            tables.append(model.fit(X.assign(x5=pd.qcut(X["x5"], 4)), y).term_table()["p"])
    assert_allclose((np.array(tables) < 0.1).mean(axis=0), 0.1, atol=0.06)
