"""tv(), and the test of proportionality."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from assumptions.studies import regressor, study
from estimators.helpers import caught, make, silent, warns_once
from scipy.integrate import quad

from sklearn_brbvs import metrics
from sklearn_brbvs._estimators.unwrap import evidence_of
from sklearn_brbvs.exceptions import InferenceWarning

X, Y = study("mixed", n=500, shape=2.0)
ARMS, TIMES = pd.DataFrame({"arm": [0.0, 1.0], "z": X["z"].mean()}), np.array([0.3, 0.6, 1.2])


@pytest.fixture(scope="module", params=["log", "linear"])
def model(request):
    with caught():
        return regressor(formula1="tv(arm) + z", baseline=request.param).fit(X, Y)


@pytest.mark.parametrize("censoring", ["right", "interval"])
def test_the_truth_is_found(censoring):
    with silent():
        model = regressor(formula1="tv(arm) + z", formula2="arm + z", smoothing="auto").fit(
            *study(censoring, n=4000, shape=2.0)
        )
    # The cumulative hazards are t and exp(0.5) t^2.
    np.testing.assert_allclose(
        model.effect_over_time("arm", TIMES, margin=1)[0], 0.5 + np.log(TIMES), atol=0.08
    )
    ratios = model.effect_over_time("arm", TIMES, margin=1, hazard_ratio=True)[0]
    np.testing.assert_allclose(ratios, 2 * np.exp(0.5) * TIMES, rtol=0.12)
    assert model.smooth_table().set_index("term")["p"]["tv(arm)"] < 1e-20


def test_derivatives_against_differences(model):
    likelihood, point = (
        (evidence := evidence_of(model, X, Y, None, None)).model.likelihood,
        evidence.fit.parameters + 0.01,
    )
    steps = 1e-6 * np.eye(len(point))
    above, below, at = (
        likelihood.evaluate(point + steps),
        likelihood.evaluate(point - steps),
        likelihood.evaluate(point[None]),
    )
    np.testing.assert_allclose((above.value - below.value) / 2e-6, at.gradient[0], atol=1e-4)
    np.testing.assert_allclose(
        (below.gradient - above.gradient) / 2e-6, at.information[0], atol=1e-3, rtol=1e-5
    )


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore:The effects in tv")
def test_predictions_agree_with_one_another(model):
    row = ARMS[1:]

    def survival(time):
        return model.predict_survival_function(row, time, margin=1).item()

    area = quad(lambda t: model.predict_hazard_function(row, t, margin=1).item(), 0.2, 1.2, epsabs=1e-5)[0]
    assert np.log(survival(0.2) / survival(1.2)) == pytest.approx(area, abs=1e-4)
    assert model.predict_restricted_mean(row, 1.5)[0, 0] == pytest.approx(
        quad(survival, 0, 1.5, epsabs=1e-5)[0], abs=1e-4
    )
    for q in (0.2, 0.999999):
        assert 1 - survival(model.predict_quantile(row, q)[0, 0]) == pytest.approx(q)
    assert model.predict_joint_survival(row, 0.7, 0).item() == pytest.approx(survival(0.7))


@pytest.mark.filterwarnings("ignore:The effects in tv")
@pytest.mark.parametrize("quantity", ["cumulative_hazard", "hazard", "effect", "ratio"])
def test_intervals_against_differences(model, quantity):
    def predict(**band):
        if quantity in ("effect", "ratio"):
            values = np.array(
                model.effect_over_time("arm", TIMES, margin=1, hazard_ratio=quantity == "ratio")
            )
            return values if quantity == "effect" else np.log(values)
        return np.log(
            getattr(model, f"predict_{quantity}_function")(ARMS, TIMES, margin=1, return_interval=True)
        )

    state, (estimate, _, upper), slopes = model._state, predict(), []
    try:
        for step in 1e-6 * np.eye(len(state.fit.parameters)):
            model._state = replace(state, fit=replace(state.fit, parameters=state.fit.parameters + step))
            slopes.append((predict()[0] - estimate).ravel() / 1e-6)
    finally:
        model._state = state
    se = np.sqrt(np.einsum("ia,ij,ja->a", slopes, state.fit.covariance, slopes))
    np.testing.assert_allclose((upper - estimate).ravel() / 1.959964, se, rtol=1e-3)


def test_survival_never_rises():
    X, y = study(n=500, shape=2.0)
    with caught():
        model = regressor(formula1="tv(arm)", formula2="1", extrapolate=True).fit(X, y)
    far, times = X[:2].assign(arm=[-30, 30]), np.geomspace(1e-4, 20, 500)
    with warns_once(InferenceWarning, "survival would rise", "row 0"):
        assert (np.diff(model.predict_cumulative_hazard_function(far, times, margin=1)) >= 0).all()
    with warns_once(InferenceWarning, "survival would rise"):
        assert (model.predict_hazard_function(far, times, margin=1) > 0).all()
    with warns_once(InferenceWarning, "survival would rise"):
        assert np.isfinite(model.score(X[:50].assign(arm=-3.0), y[:50]))


def test_factors_shared_terms_and_strata():
    frame = X.assign(site=np.resize(["a", "b", "c"], len(X)))
    with caught():
        factor = regressor(formula1="tv(site, k=2) + strata(arm)", formula2="tv(C(arm))").fit(frame, Y)
    assert [t for t in factor.smooth_table()["term"] if "tv" in t] == [
        "tv(site[T.b])",
        "tv(site[T.c])",
        "tv(C(arm)[T.1])",
    ]
    assert len(factor.effect_over_time("arm", TIMES, margin=2)[0]) == 3
    with pytest.raises(ValueError, match=r"Choose from 'site\[T.b\]'"):
        factor.effect_over_time("site", TIMES, margin=1)
    with caught():
        shared = regressor(formula1="tv(arm) + arm", formula2="tv(arm)", shared=["tv(arm)"]).fit(X, Y)
    np.testing.assert_allclose(*(shared.effect_over_time("arm", TIMES, margin=v) for v in (1, 2)))


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"formula_dependence": "tv(z)"}, "only a margin"),
        ({"formula1": "tv(z):arm"}, "interaction"),
        ({"formula1": "tv(z) + s(z)"}, "Keep one"),
        ({"formula1": "tv(s(z))"}, "column or a factor"),
        ({"formula1": "tv(z, k=1)"}, "k from 2"),
    ],
)
def test_bad_formulas(formulas, message):
    with pytest.raises(ValueError, match=message):
        regressor(**formulas).fit(X, Y)


def test_as_an_adjustment_and_under_an_automatic_link():
    with caught():
        selector = make("stepwise", adjust={"margin1": "tv(arm, k=3)"}, margins="auto").fit(X, Y)
    assert selector.formulas_["formula1"] == "tv(arm, k=3) + z"


@pytest.mark.parametrize("link", ["PH", "probit"])
def test_the_score_test_is_near_the_likelihood_ratio(link):
    X, y = study("mixed", n=600, shape=1.15)
    constant, changing = (regressor(margins=link, formula1=f).fit(X, y) for f in (".", "tv(arm, k=2) + z"))
    table = metrics.proportionality_test(constant, X, y).set_index(["equation", "term"])
    ratio = metrics.likelihood_ratio_test(constant, changing).statistic
    assert ratio > 2 and table["chi2"]["margin1", "arm"] == pytest.approx(ratio, rel=0.15)
    assert ("margin1", "arm") not in metrics.proportionality_test(changing, X, y).set_index(
        ["equation", "term"]
    ).index
