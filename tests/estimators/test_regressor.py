"""The regressor's parameters, tables and state. The values of its predictions are tested with the engine."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import make, outputs, run, silent, strong_pair, times_for
from scipy import special, stats
from sklearn.base import clone

from sklearn_brbvs import CopulaSurvivalRegressor

X, Y = strong_pair(200, 3)
X = X.assign(grade=np.resize([1, 2, 3], len(X)), site=np.resize(["a", "b"], len(X)))


@pytest.fixture(scope="module")
def model():
    formulas = {
        "formula1": "x2 + s(x1) + grade + strata(site)",
        "formula2": "x2 * site",
        "formula_dependence": "x2",
    }
    with silent():
        return run(
            "regressor",
            X,
            Y,
            margins=("ph", "Po"),
            copula="clayton",
            categorical_features=["grade"],
            **formulas,
        )


def test_a_joint_fit_has_normal_intervals_and_the_plain_criteria(model):
    joint = clone(model).set_params(method="joint").fit(X, Y)
    table = joint.coef_table(level=0.9)
    np.testing.assert_allclose(table["upper"], stats.norm.ppf(0.95, table["coef"], table["se"]))
    np.testing.assert_allclose(table["p"], stats.chi2.sf((table["coef"] / table["se"]) ** 2, 1))
    ratio = joint.coef_table(robust=True)["se"] / table["se"]
    assert ((ratio > 0.6) & (ratio < 1.6) & (ratio != 1)).all()
    assert joint.aic_ == pytest.approx(2 * joint.edf_ - 2 * joint.log_likelihood_)
    assert joint.bic_ - joint.aic_ == pytest.approx((np.log(len(X)) - 2) * joint.edf_)


def test_tables_and_attributes(model):
    table = model.coef_table(level=0.9)
    assert table.columns.tolist() == ["equation", "term", "coef", "se", "z", "p", "lower", "upper"]
    assert table.groupby("equation")["term"].agg(list).to_dict() == {
        "margin1": ["x2", "grade[T.2]", "grade[T.3]"],
        "margin2": ["x2", "site[T.b]", "x2:site[T.b]"],
        "dependence": ["Intercept", "x2"],
    }
    # The p-values and the limits come from one t distribution.
    df = special.stdtridf(table["p"] / 2, -(table["coef"] / table["se"]).abs())
    assert ((df > 10) & (df < len(X))).all()
    np.testing.assert_allclose(table["upper"], stats.t.ppf(0.95, df, table["coef"], table["se"]))
    np.testing.assert_allclose(np.diag(model.covariance_), table["se"] ** 2)
    np.testing.assert_array_equal(pd.concat(model.coef_), table["coef"])

    smooths = model.smooth_table()
    assert smooths.columns.tolist() == ["equation", "term", "edf", "ref_df", "chi2", "p"]
    assert smooths["term"].tolist() == ["baseline[site=a]", "baseline[site=b]", "s(x1)", "baseline"]
    assert (model.copula_, model.margins_) == ("C0", ("PH", "PO"))
    assert model.log_likelihood_ == pytest.approx(len(X) * model.score(X, Y))
    # Two stages charge the sandwich's count of parameters, which under a right model is near the edf.
    charged = model.aic_ / 2 + model.log_likelihood_
    assert charged == pytest.approx(model.edf_, rel=0.1)
    assert model.bic_ - model.aic_ == pytest.approx((np.log(len(X)) - 2) * charged)
    assert model.convergence_.converged and model.convergence_.max_gradient < 1e-3 and model.n_iter_ > 0
    assert model.feature_importances_[2] == 0 and model.feature_importances_[:2].min() > 30


def test_ratios_and_risks_are_on_the_scale_of_the_coefficients(model):
    ratios = model.ratio_table()
    assert ratios.groupby("equation")["measure"].first().tolist() == ["hazard ratio", "odds ratio"]
    np.testing.assert_allclose(np.log(ratios["ratio"]), model.coef_table()["coef"][:6])
    columns = np.column_stack([X["x2"], X["site"] == "b", X["x2"] * (X["site"] == "b")])
    np.testing.assert_allclose(model.predict_risk(X)[:, 1], columns @ model.coef_["margin2"])
    intercept, slope = model.coef_["dependence"]
    np.testing.assert_allclose(np.log(model.predict_theta(X)), intercept + slope * X["x2"])
    moved = X[:1].assign(x1=0.0), X[:1].assign(x1=1.0)
    effect = model.smooth_effect("s(x1)", "margin1", [0, 1])["effect"]
    assert np.diff([model.predict_risk(row)[0, 0] for row in moved]) == pytest.approx(np.diff(effect))


def test_a_row_is_predicted_alike_alone_and_among_others(model):
    together, alone = outputs(model, X[:5], Y[:5]), outputs(model, X[3:4], Y[3:4])
    assert together["predict"].shape == together["sample"].shape == (5, 2)
    assert together["joint"].shape == (3, 5, 3) and together["tau"].shape == (3, 5)
    for name in together.keys() - {"score", "sample"}:
        row = together[name][3:4] if len(together[name]) == 5 else together[name][:, 3:4]
        np.testing.assert_allclose(alone[name], row, rtol=1e-6, err_msg=name)


def test_shared_terms_split_columns_and_factors():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": X["x1"], "sev_1": X["x2"], "sev_2": X["x3"]})
    frame = frame.assign(kind_1=rng.choice(["a", "b", "c"], 200), kind_2=rng.choice(["a", "b"], 200))
    y = times_for(frame["sev_1"], frame["sev_2"])
    everything = run("regressor", frame, y, shared="all")
    assert everything.coef_["shared"].index.tolist() == ["age", "sev", "kind[T.b]", "kind[T.c]"]
    assert everything.coef_["shared"]["sev"] == pytest.approx(1, abs=0.2)
    assert everything.smooth_table()["equation"].tolist() == ["shared"]
    some = run(
        "regressor", frame, y, formula1="age + sev", formula2="age + sev", shared=["sev"], margins="auto"
    )
    assert some.coef_table()["equation"].tolist() == ["shared", "margin1", "margin2", "dependence"]
    assert some.margins_[0] == some.margins_[1]
    with pytest.raises(ValueError, match="one link"):
        run("regressor", frame, y, shared="all", margins=("PH", "PO"))


def test_smoothing_basis_and_df_take_effect():
    def baseline_edf(**options):
        return run("regressor", X, Y, **options).smooth_table()["edf"][0]

    assert baseline_edf(smoothing=1e8) == pytest.approx(baseline_edf(n_basis=2), abs=0.01)
    assert baseline_edf(n_basis=5, smoothing=1e-3) + 1 < baseline_edf(n_basis=9, smoothing=1e-3)
    gaussian, light, heavy = (
        run("regressor", X, Y, copula=c, df=df, method="joint").aic_
        for c, df in [("N", 3), ("T", 300), ("T", 2.5)]
    )
    assert abs(light - gaussian) < 0.5 < abs(heavy - gaussian)


def test_the_summary_holds_every_part(model):
    text, html = str(model.summary()), model.summary()._repr_html_()
    for part in (
        "C0",
        "hazard ratio",
        "odds ratio",
        "x2:site[T.b]",
        "s(x1)",
        "Kendall",
        "n = 200",
        f"AIC {model.aic_:.2f}",
        "Converged",
    ):
        assert part in text and part in html
    assert f"{model.coef_table(robust=True)['se'][0]:.4f}" in str(model.summary(robust=True))


@pytest.mark.parametrize(
    "options",
    [
        {"copula": "C45"},
        {"copula": []},
        {"copula": None},
        {"copula": ["C0", 3]},
        {"margins": ("PH", "PH", "PH")},
        {"margins": ("PH", "logit")},
        {"margins": ("PH", None)},
        {"formula1": "x9"},
        {"formula2": None},
        {"formula_dependence": "strata(site)"},
        {"shared": True},
        {"baseline": "sqrt"},
        {"n_basis": 1},
        {"n_basis": 5.5},
        {"df": 2},
        {"smoothing": -1},
        {"smoothing": "none"},
        {"max_iter": 0},
        {"categorical_features": ["x9"]},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(options):
    (name,) = options
    with pytest.raises(ValueError, match=f"(?i){name}" + "|link" * (name == "margins")):
        make("regressor", **options).fit(X, Y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict_survival_function(X, [1], margin=0), "margin"),
        (lambda m: m.predict_survival_function(X, [-1], margin=1), "times"),
        (lambda m: m.predict_hazard_function(X, [np.nan], margin=1), "times"),
        (lambda m: m.predict_hazard_function(X, pd.to_timedelta([1], "D"), margin=1), "times"),
        (lambda m: m.predict_quantile(X, 50), "q must"),
        (lambda m: m.predict_restricted_mean(X, np.inf), "horizon"),
        (lambda m: m.predict_joint_survival(X, [1, 2], [1, 2, 3]), "in pairs"),
        (lambda m: m.predict_conditional_survival(X, [1], margin=1, given=2), "given"),
        (lambda m: m.predict_conditional_survival(X, [1], margin=1, given=(3, 2)), "given"),
        (
            lambda m: m.predict_conditional_survival(X, [1], margin=1, given=(1, 2), survived=[1, 2]),
            "survived",
        ),
        (lambda m: m.predict_theta(X, return_interval=True, level=95), "level"),
        (lambda m: m.coef_table(0.9), "robust"),
        (lambda m: m.summary("yes"), "robust"),
        (lambda m: m.smooth_effect("s(x2)", "margin1"), r"s\(x1\) in margin1"),
        (lambda m: m.smooth_effect("s(x1)", "margin1", [np.nan]), "values"),
        (lambda m: m.sample(X, random_state="seed"), "random_state"),
    ],
)
def test_a_bad_argument_is_named(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_no_times_give_no_columns(model):
    assert model.predict_survival_function(X, [], margin=1).shape == (len(X), 0)
    assert model.predict_joint_survival(X, [], []).shape == (len(X), 0)
    assert model.predict_conditional_survival(X, [], margin=1, given=(1, 2)).shape == (len(X), 0)


def test_the_default_model_has_proportional_hazards_and_a_constant_dependence():
    model = CopulaSurvivalRegressor().fit(X[["x1"]], Y)
    assert model.margins_ == ("PH", "PH")
    assert model.coef_table()["term"].tolist() == ["x1", "x1", "Intercept"]
