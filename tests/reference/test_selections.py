"""The published selections, R's recorded rankings, and CopulaCenR's shared fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference_data import areds_long, read
from shared_data import reference

from sklearn_brbvs import (
    BRBVSSelector,
    CopulaSurvivalRegressor,
    StepwiseCopulaSelector,
    association_scan,
    feature_scores,
)
from sklearn_brbvs.exceptions import SelectionWarning

SEVERITIES = {"SevScale1E", "SevScale2E"}


@pytest.mark.parametrize("name", ["areds", "scenario-a"])
def test_recorded_rankings(name):
    case = reference("rankings")[name]
    X, y = read(case["data"], factors=False)
    X, y = X[[row["feature"] for row in case["features"]]][: case["first_rows"]], y[: case["first_rows"]]
    options = {"copula": case["copula"], "margins": case["links"]}
    expected = {
        key: np.array([[row[key + v] for v in "12"] for row in case["features"]]) for key in ("fim", "coef")
    }
    assert_allclose(feature_scores(X, y, **options), expected["fim"], rtol=0.04, atol=0.1)
    # Holding the other coefficients fixed can only shrink a standard error, so this bound is the stricter.
    errors = np.abs(expected["coef"]) / np.sqrt(expected["fim"])
    assert (
        np.abs(feature_scores(X, y, metric="Abs", **options) - np.abs(expected["coef"])) / errors
    ).max().max() < 0.3


def test_areds_ranking():
    X, y = read("areds.csv", factors=False)
    selector = BRBVSSelector("PL", "PO", kmax=5, random_state=1).fit(X.drop(columns="rs2284665"), y)
    path = selector.path_.set_index(["equation", "k"])
    for margin, third, share in (("margin1", "ENROLLAGE", 0.7), ("margin2", "GG", 0.8)):
        assert set(path.loc[(margin, 2), "features"]) == SEVERITIES
        assert path.loc[(margin, 2), "probability"] > 0.97
        assert path.loc[(margin, 3), "features"][2] == third
        assert path.loc[(margin, 3), "probability"] == pytest.approx(share, abs=0.1)
        assert set(selector.selected_[margin]) == SEVERITIES


def test_areds_with_kmax_3_selects_the_severities_and_warns():
    X, y = read("areds.csv", factors=False)
    selector = BRBVSSelector("PL", "PO", kmax=3, n_rep=20, random_state=0, categorical_features=["rs2284665"])
    with pytest.warns(SelectionWarning, match="raise kmax"):
        selector.fit(X.iloc[:, :4], y)
    assert set(selector.selected_["margin1"]) == set(selector.selected_["margin2"]) == SEVERITIES


@pytest.mark.parametrize(
    ("direction", "features", "criteria"),
    [
        (
            "forward",
            ["SevScale2E", "SevScale1E", "GG", "ENROLLAGE"],
            [4488.6, 4270.0, 4222.6, 4218.2, 4214.1],
        ),
        pytest.param("backward", ["GT"], [4217.2, 4214.1], marks=pytest.mark.slow),
    ],
)
def test_the_papers_stepwise_paths(direction, features, criteria):
    X, y = read("areds.csv")
    selector = StepwiseCopulaSelector(
        "PL", "PO", direction=direction, criterion="AIC", baseline="linear", method="joint"
    )
    steps = selector.fit(X.drop(columns=["rs2284665", "TT"]), y).steps_
    assert steps["feature"][1:].tolist() == features
    assert_allclose(steps["criterion"], criteria, atol=0.7)
    assert selector.estimator_.aic_ == pytest.approx(steps["criterion"].iloc[-1], abs=0.02)


def test_copulacenrs_shared_fit_and_score_test():
    X, y = areds_long()
    model = CopulaSurvivalRegressor("C0", "PO", shared="all", method="joint").fit(X, y)
    table = model.coef_table().set_index("term").loc[["ENROLLAGE", "rs2284665", "SevScaleBL"]]
    errors = np.array([0.0121, 0.0896, 0.0532])
    assert (np.abs(table["coef"] - [0.0423, 0.3930, 0.7238]) / errors).max() < 0.1
    assert_allclose(table["se"], errors, rtol=0.03)
    assert model.predict_theta(X)[0] == pytest.approx(1.25, abs=0.02)
    options = {"copula": "C0", "margins": "PO", "test": "score", "shared": True}
    test = association_scan(X, y, adjust=["ENROLLAGE", "SevScaleBL"], **options).loc["rs2284665"]
    assert test["test"] == "score"
    assert test["chi2"] == pytest.approx(19.39, rel=0.05)
