"""The solver, the smoothing and the tests of a fit, against general-purpose tools."""

import warnings
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from engine_cases import simulated
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs._inference.chisquare import log_tail, one_degree
from sklearn_brbvs._inference.smooth_test import mixture_tail
from sklearn_brbvs._model.newton import Evaluation, maximise
from sklearn_brbvs.copulas._registry import SWITCHING_CODES
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import InferenceWarning

TRUE = ("x1 + x2", "x1 + x3", "1")
FORMULAS = {"formula1": TRUE[0], "formula2": TRUE[1]}


def test_newton_finds_the_optimum_of_a_general_optimiser_from_far_apart_starts():
    model = simulated(TRUE, censoring="mixed")[0]
    penalty = model.structure.penalty_matrix([3.0, 3.0])

    def loss(point):
        value, gradient, _ = model.likelihood.evaluate(point[None])
        return point @ penalty @ point / 2 - value[0], penalty @ point - gradient[0]

    expected = optimize.minimize(loss, model.start(), jac=True, method="BFGS", options={"gtol": 1e-6}).x
    starts = model.start() + np.random.default_rng(0).normal(0, 0.8, (6, len(expected)))
    solution = maximise(model.likelihood.objective(), starts, penalty)
    assert solution.converged.all()
    assert_allclose(solution.parameters, np.tile(expected, (6, 1)), atol=1e-4)


def test_a_member_that_fails_leaves_the_others_alone():
    model = simulated(TRUE)[0]
    penalty, starts = model.structure.penalty_matrix([3.0, 3.0]), np.tile(model.start(), (2, 1))
    starts[0, 1] = np.nan
    solution = maximise(model.likelihood.objective(), starts, penalty)
    assert solution.converged.tolist() == [False, True]
    assert_allclose(
        solution.parameters[1],
        maximise(model.likelihood.objective(), starts[1:], penalty).parameters[0],
        atol=1e-9,
    )
    assert not maximise(model.likelihood.objective(), starts[1:], penalty, max_iter=2).converged[0]


def test_a_saddle_point_is_not_convergence():
    def saddle(points, _):
        information = np.tile(np.diag([1.0, -1.0]), (len(points), 1, 1))
        return Evaluation(points**2 @ [-0.5, 0.5], points * [-1, 1], information)

    assert not maximise(saddle, np.zeros((1, 2)), np.zeros((2, 2)), max_iter=5).converged[0]


def test_newton_follows_the_ridge_that_extreme_dependence_makes():
    model = simulated((*TRUE[:2], "x1 + x2 + x3"), scenario="B", n=800, seed=16)[0]  # theta reaches 4,700
    fit = replace(model, max_iter=200).fit()
    assert fit.converged
    assert np.abs(fit.gradient @ fit.covariance @ fit.gradient) < 1e-5


def test_smoothing_is_a_fixed_point_of_the_fellner_schall_update():
    fit = simulated(TRUE, n=600)[0].fit()
    for strength, penalty in zip(fit.smoothing, fit.structure.penalties, strict=True):
        own = penalty.parameters
        free = np.linalg.matrix_rank(penalty.matrix) - strength * np.trace(
            fit.covariance[own, own] @ penalty.matrix
        )
        assert free / (fit.parameters[own] @ penalty.matrix @ fit.parameters[own]) == pytest.approx(
            strength, rel=0.02
        )


def test_heavy_smoothing_gives_the_weibull_fit():
    rng = np.random.default_rng(0)
    times = rng.weibull([1.7, 0.8], (500, 2)) * [2.0, 5.0]
    y = np.column_stack([times[:, 0], times[:, 0], times[:, 1], np.inf * np.ones(500)])
    y[:250, 2:] = times[:250, [1]]
    y[250:, :2], y[:250, 2:], y[250:, 2:] = [0, np.inf], [0, np.inf], times[250:, [1]]  # no row sees both
    model = CopulaSurvivalRegressor(smoothing=1e9)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model.fit(np.empty((500, 0)), y)
    samples = times[:250, 0], times[250:, 1]
    weibulls = [stats.weibull_min(*stats.weibull_min.fit(sample, floc=0)) for sample in samples]
    expected = sum(law.logpdf(sample).sum() for law, sample in zip(weibulls, samples, strict=True))
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-3)
    assert_allclose(model.predict(np.empty((1, 0)))[0], [law.median() for law in weibulls], rtol=1e-4)


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.BoundaryWarning")
@pytest.mark.parametrize(
    ("code", "truth"), list(zip(SWITCHING_CODES, ["C0", "C90", "G270", "G180"] * 4, strict=True))
)
def test_a_switching_code_with_constant_dependence_is_the_better_of_its_parts(code, truth):
    X, y = make_bivariate_survival("A", 150, 3, copula=truth, random_state=0, return_X_y=True)
    family = code.rstrip("0123456789").rstrip("CGJAL").rstrip("0123456789")
    parts = [family + angle for angle in code.split(family)[1:]]
    found, *expected = (
        CopulaSurvivalRegressor(name, ("PH", "PO"), **FORMULAS, smoothing=5, n_basis=5)
        .fit(X, y)
        .log_likelihood_
        for name in (code, *parts)
    )
    assert found == pytest.approx(max(expected), abs=1e-3)


def test_a_switching_code_recovers_a_sign_that_changes():
    draws = [make_bivariate_survival("null", 400, 3, copula=c, random_state=1).target for c in ("C0", "C90")]
    X = np.repeat([[1.0], [-1.0]], 400, axis=0)
    model = CopulaSurvivalRegressor("C0C90", ("PH", "PO"), formula_dependence="x0").fit(
        X, np.concatenate(draws)
    )
    assert_allclose(model.predict_theta([[1], [-1]]), [np.exp(1.2), -np.exp(1.2)], rtol=0.2)


def test_a_switching_code_converges_on_its_kink_and_warns():
    # Clayton at 0 and at 90 degrees both fit worse than independence here.
    for seed in range(40):
        times = np.random.default_rng(seed).exponential(size=(150, 2))
        X, y = np.empty((150, 0)), times[:, [0, 0, 1, 1]]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            parts = [CopulaSurvivalRegressor(code, smoothing=100).fit(X, y) for code in ("C0", "C90")]
        if all(abs(part.predict_theta(X)[0]) < 1e-6 for part in parts):
            break
    with pytest.warns(InferenceWarning, match="kink"):
        model = CopulaSurvivalRegressor("C0C90", smoothing=100).fit(X, y)
    assert model.convergence_.converged
    assert model.log_likelihood_ == pytest.approx(parts[0].log_likelihood_, abs=1e-3)


@pytest.mark.slow
def test_the_sandwich_is_the_infinitesimal_jackknife_for_a_wrong_model():
    X, y = make_bivariate_survival("A", 60, 3, random_state=2, return_X_y=True)
    options = {"smoothing": 1e4, "n_basis": 2, "weight_type": "frequency", "method": "joint"}
    model = CopulaSurvivalRegressor("F", "PH", formula1="x2", formula2="x3", **options)
    weights = np.random.default_rng(0).integers(1, 4, 60)
    plain = model.fit(X, y, weights).coef_table()
    robust = model.fit(X, y, 400 * weights).coef_table(robust=True)  # so many copies have no leverage
    influences = [
        (model.fit(X, y, weights + 0.02 * row).coef_table()["coef"] - plain["coef"]) / 0.02
        for row in np.eye(60)
    ]
    spread = np.sqrt(weights @ np.square(influences))
    assert_allclose(20 * robust["se"], spread, rtol=0.01)
    assert np.abs(plain["se"] / spread - 1).max() > 0.08


@pytest.mark.parametrize("df", [1, 2, 7, 199])
@pytest.mark.parametrize("statistic", [0.5, 30.0, 1300.0, 2500.0, 1e6])
def test_chi_square_tails_do_not_underflow(statistic, df):
    expected = mp.log(mp.gammainc(df / 2, statistic / 2, mp.inf, regularized=True))
    assert log_tail(statistic, df) == pytest.approx(float(expected), rel=1e-10, abs=1e-12)
    same = one_degree(np.array([statistic]), df)[0]
    assert float(mp.log(mp.erfc(mp.sqrt(same / 2)))) == pytest.approx(float(expected), rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("df", [0, 1, 4])
def test_the_smooth_tests_null_distribution(df):
    draws = np.random.default_rng(0).standard_normal((400_000, df + 2)) ** 2 @ np.r_[np.ones(df), 1.15, 0.35]
    for statistic in (1.0, 6.0, 12.0):
        share = (draws > statistic).mean()
        assert mixture_tail(statistic, df, 1.15, 0.35) == pytest.approx(
            share, abs=4 * np.sqrt(share / len(draws))
        )
    assert mixture_tail(60.0, df, 1.0, 1.0) == pytest.approx(stats.chi2.sf(60, df + 2), rel=1e-6)
