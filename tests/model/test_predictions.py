"""Predictions against each other, against simulation, and their intervals against the numerical delta method."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs._inference.freedom import freedom_of
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.datasets import make_bivariate_survival

TIMES = np.array([0.4, 1.0, 1.7, 2.5])


@pytest.fixture(
    scope="module", params=[("C0", ("PH", "PO"), "log"), ("G180", ("probit", "PH"), "linear")], ids=str
)
def case(request):
    copula, margins, baseline = request.param
    X, y = make_bivariate_survival("dependence", 500, 4, censoring="mixed", random_state=0, return_X_y=True)
    X["site"] = np.where(np.arange(500) % 2, "a", "b")
    formulas = {
        "formula1": "x1 + s(x2, k=4) + strata(site)",
        "formula2": "x1 + x3",
        "formula_dependence": "x4",
    }
    model = CopulaSurvivalRegressor(copula, margins, **formulas, baseline=baseline, n_basis=6).fit(X, y)
    rows = pd.DataFrame(
        {"x1": [0.2, -0.3], "x2": [0.1, -0.4], "x3": [0.0, 0.5], "x4": [0.5, -1.0], "site": ["b", "a"]}
    )
    return model.set_params(extrapolate=True), rows


@pytest.mark.parametrize("margin", [1, 2])
def test_a_margins_predictions_agree(case, margin):
    model, X = case

    def survival(times):
        return model.predict_survival_function(X, times, margin=margin)

    assert_allclose(
        model.predict_cumulative_hazard_function(X, TIMES, margin=margin), -np.log(survival(TIMES))
    )
    slope = np.log(survival(TIMES - 1e-6) / survival(TIMES + 1e-6)) / 2e-6
    assert_allclose(model.predict_hazard_function(X, TIMES, margin=margin), slope, rtol=1e-6)
    assert_allclose(np.diag(survival(model.predict(X)[:, margin - 1])), 0.5)
    assert_allclose(np.diag(survival(model.predict_quantile(X, 0.999)[:, margin - 1])), 0.001)
    for horizon in (0.7, 40.0):
        grid = np.linspace(1e-12, horizon, 40_001)
        area = integrate.simpson(survival(grid), x=grid)
        assert_allclose(model.predict_restricted_mean(X, horizon)[:, margin - 1], area, rtol=1e-6)


def test_risk_is_the_terms_on_the_users_scale(case):
    model, X = case
    assert_allclose(model.predict_risk(X)[:, 1], X[["x1", "x3"]] @ model.coef_["margin2"])
    smooth = model.smooth_effect("s(x2)", "margin1", X["x2"])["effect"]
    assert_allclose(model.predict_risk(X)[:, 0], X["x1"] * model.coef_["margin1"]["x1"] + smooth)
    eta = model.coef_["dependence"]["Intercept"] + model.coef_["dependence"]["x4"] * X["x4"]
    assert_allclose(model.predict_theta(X), get_copula(model.copula_).theta_from_predictor(eta))


def test_joint_and_conditional_survival_follow_from_the_copula(case):
    model, X = case
    copula, theta = get_copula(model.copula_), model.predict_theta(X)[:, None]
    first, second = (lambda t, v=v: model.predict_survival_function(X, t, margin=v) for v in (1, 2))

    def joint(s, t):
        return copula.cdf(first(s), second(t), theta)

    assert_allclose(model.predict_joint_survival(X, TIMES, TIMES[::-1]), joint(TIMES, TIMES[::-1]))
    assert_allclose(
        model.predict_joint_survival(X, [0, 1, 1], [0, 0, np.inf]), np.c_[[1, 1], first(1), [0, 0]]
    )
    later = np.maximum(TIMES, 0.8)
    assert_allclose(
        model.predict_conditional_survival(X, TIMES, margin=2, given=(1, 1.5), survived=0.8),
        (joint(1, later) - joint(1.5, later)) / (joint(1, 0.8) - joint(1.5, 0.8)),
    )
    exact = copula.conditional_cdf(first(TIMES), second(1.2), theta, given=2)
    assert_allclose(model.predict_conditional_survival(X, TIMES, margin=1, given=(1.2, 1.2)), exact)
    by_row = model.predict_conditional_survival(X, TIMES, margin=1, given=([1.2, 0], [1.2, np.inf]))
    assert_allclose(by_row, [exact[0], first(TIMES)[1]])


def test_samples_follow_the_model(case):
    model, X = case
    draws = model.sample(X.iloc[np.zeros(20_000, dtype=int)], random_state=0)
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(model.predict_kendall_tau(X)[0], abs=0.015)
    shares = ((draws[:, [0]] > TIMES) & (draws[:, [1]] > TIMES[::-1] / 2)).mean(axis=0)
    assert_allclose(shares, model.predict_joint_survival(X, TIMES, TIMES[::-1] / 2)[0], atol=0.012)


def log_log(p):
    return np.log(-np.log(p))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("method", "arguments", "scale"),
    [
        ("predict_survival_function", {"times": TIMES, "margin": 1}, log_log),
        ("predict_cumulative_hazard_function", {"times": TIMES, "margin": 2}, np.log),
        ("predict_hazard_function", {"times": TIMES, "margin": 1}, np.log),
        ("predict_hazard_function", {"times": TIMES, "margin": 2}, np.log),
        ("predict_quantile", {"q": 0.3}, np.log),
        ("predict_restricted_mean", {"horizon": 3.0}, lambda mean: special.logit(mean / 3)),
        ("predict_joint_survival", {"times1": TIMES, "times2": TIMES}, log_log),
        (
            "predict_conditional_survival",
            {"times": TIMES, "margin": 2, "given": (1, 1.5), "survived": 0.2},
            log_log,
        ),
        ("predict_theta", {}, np.log),
        ("predict_kendall_tau", {}, special.logit),
    ],
)
def test_intervals_are_the_delta_method(case, method, arguments, scale):
    model, X = case
    fit, moved = model._fitted.fit, copy.copy(model)

    def at(parameters):
        moved._state = replace(model._fitted, fit=replace(fit, parameters=parameters))
        return scale(getattr(moved, method)(X, **arguments))

    # The dependence has the sandwich and the t distribution of its coefficients. Curves add the penalty's share.
    of_dependence = method in ("predict_theta", "predict_kendall_tau")
    axes = np.linalg.cholesky(fit.bread @ fit.meat @ fit.bread.T if of_dependence else fit.covariance).T
    slopes = [(at(fit.parameters + 1e-5 * axis) - at(fit.parameters - 1e-5 * axis)) / 2e-5 for axis in axes]
    df = freedom_of(fit, np.linalg.solve(axes, slopes).T) if of_dependence else np.inf
    # A narrow interval does not depend on the scale on which it is symmetric.
    estimate, lower, upper = getattr(model, method)(X, **arguments, return_interval=True, level=0.01)
    assert ((lower < estimate) & (estimate < upper)).all()
    assert_allclose(
        np.abs(scale(upper) - scale(lower)) / (2 * stats.t.ppf(0.505, df)),
        np.linalg.norm(slopes, axis=0),
        rtol=1e-3,
    )


def test_residuals_are_unit_exponential_with_the_same_censoring():
    X, y = make_bivariate_survival("A", 2000, 3, delayed_entry=True, random_state=0, return_X_y=True)
    model = CopulaSurvivalRegressor("C0", ("PH", "PO")).fit(X, y)
    residuals = model.residuals(X, y)
    for margin in "12":
        lower, upper, entry = (residuals[name + margin] for name in ("lower", "upper", "entry"))
        assert_allclose(np.isinf(upper), np.isinf(y["upper" + margin]))
        at_risk = stats.CensoredData.right_censored(lower - entry, np.isinf(upper))  # an exponential forgets
        grid = np.linspace(0.1, 2, 10)
        assert_allclose(stats.ecdf(at_risk).sf.evaluate(grid), np.exp(-grid), atol=0.03)
    survival = model.predict_conditional_survival(
        X[:1], y["lower1"][0], margin=1, given=(y["entry2"][0], np.inf)
    )
    assert residuals["lower1"][0] == pytest.approx(-np.log(survival.item()))
