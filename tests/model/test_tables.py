"""The numbers in a fit's tables and summary, worked out again from their definitions."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from estimators.helpers import run, strong_pair, times_for
from numpy.testing import assert_allclose
from scipy import stats

X = strong_pair(200, 2)[0]
Y = times_for(0.5 * np.sin(2 * X["x1"]), X["x2"])


@pytest.fixture(scope="module", params=["auto", "joint"])
def model(request):
    return run("regressor", X, Y, formula1="s(x1, k=7)", formula2="x2", method=request.param)


@pytest.fixture(scope="module")
def smooth(model):
    """The smooth at the rows, and its covariance there. It is linear in the parameters."""
    fit, moved, basis = model._fitted.fit, copy.copy(model), []
    for unit in np.eye(len(fit.parameters)):
        moved._state = replace(model._fitted, fit=replace(fit, parameters=unit))
        basis.append(moved.smooth_effect("s(x1)", "margin1", X["x1"])["effect"])
    basis = np.transpose(basis)
    return basis, basis @ fit.parameters, basis @ fit.covariance @ basis.T


def test_a_smooths_band_is_pointwise_normal(model, smooth):
    _, values, covariance = smooth
    band = model.smooth_effect("s(x1)", "margin1", X["x1"], level=0.9)
    assert_allclose(
        band[["lower", "upper"]].T, stats.norm.interval(0.9, values, np.sqrt(np.diag(covariance)))
    )


def test_a_smooths_test_is_woods(model, smooth):
    (basis, values, covariance), fit = smooth, model._fitted.fit
    row, own = model.smooth_table().set_index("term").loc["s(x1)"], basis.any(axis=0)
    influence = np.linalg.solve(fit.information + fit.penalty, fit.information)
    rank = np.diag(2 * influence - influence @ influence)[own].sum()
    assert row["edf"] == pytest.approx(np.diag(influence)[own].sum())
    assert row["ref_df"] == pytest.approx(rank)

    # The pseudo-inverse of fractional rank counts one more direction in part.
    centring = np.eye(len(values)) - 1 / len(values)
    variances, directions = np.linalg.eigh(centring @ covariance @ centring)
    shares = np.clip(rank - np.arange(np.ceil(rank)), 0, 1)
    leading = np.argsort(-variances)[: len(shares)]
    assert 0.1 < shares[-1] < 0.9
    if model.method_ != "joint":  # the sandwich's F test needs a whole rank
        shares[-1] = 1
    assert row["chi2"] == pytest.approx(
        shares @ ((values @ directions[:, leading]) ** 2 / variances[leading])
    )


def test_a_smooth_without_a_penalty_has_walds_test():
    options = {"formula1": "s(x1, k=4)", "formula2": "x2", "n_basis": 2, "smoothing": 1e-9}
    model = run("regressor", X, Y, method="joint", **options)
    row, wald = model.smooth_table().set_index("term").loc["s(x1)"], model.feature_importances_[0]
    assert_allclose(
        row[["ref_df", "chi2", "p"]].to_numpy(float), [3, wald, stats.chi2.sf(wald, 3)], rtol=1e-4
    )


@pytest.mark.parametrize("robust", [False, True])
def test_the_summarys_limits_for_theta_are_those_of_its_coefficient(model, robust):
    limits = np.exp(model.coef_table(robust).iloc[-1][["coef", "lower", "upper"]].to_numpy(float))
    (line,) = (line for line in str(model.summary(robust)).splitlines() if line.startswith("theta"))
    assert_allclose(np.array(line.split()[1:], dtype=float), limits, atol=1e-4)


@pytest.mark.parametrize(("copula", "sign"), [("HO", 1), ("C90", -1)])
def test_limits_are_in_order_where_the_dependence_falls_with_its_predictor(copula, sign):
    first, second = np.random.default_rng(0).normal(size=(2, 100))
    times = np.exp([first, first, *[sign * first + second] * 2]).T
    model = run("regressor", np.empty((100, 0)), times, copula=copula)
    for predict in (model.predict_theta, model.predict_kendall_tau):
        estimate, lower, upper = predict(np.empty((1, 0)), return_interval=True)
        assert lower < estimate < upper


def test_the_reported_ranges_are_those_of_the_predictions(model):
    survival, hazard = (
        np.concatenate([np.diag(predict(X, Y[f"lower{v}"], margin=v)) for v in (1, 2)])
        for predict in (model.predict_survival_function, model.predict_hazard_function)
    )
    density = survival * hazard
    assert_allclose(model.convergence_.probability_range, [survival.min(), survival.max()])
    assert_allclose(model.convergence_.density_range, [density.min(), density.max()])
