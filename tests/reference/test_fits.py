"""GJRM's recorded fits, as closely as the README and docs/from-r.md claim."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from engine_cases import differences, inputs_of
from numpy.testing import assert_allclose
from reference_data import read
from shared_data import reference

from sklearn_brbvs import CopulaSurvivalRegressor, LinkSelector
from sklearn_brbvs._model.build import build_model
from sklearn_brbvs.exceptions import BoundaryWarning

POSITIVE = [
    "N",
    "C0",
    "C180",
    "G0",
    "G180",
    "J0",
    "J180",
    "GAL0",
    "GAL180",
    "F",
    "AMH",
    "FGM",
    "PL",
    "T",
    "HO",
]
NEGATIVE = ["N", "F", "C90", "C270", "G90", "G270", "J90", "J270", "GAL90", "GAL270"]
CASES = [
    "areds-paper",
    *(f"areds-step{step}" for step in range(6)),
    *(f"positive-{code}" for code in POSITIVE),
    *(f"negative-{code}" for code in NEGATIVE),
    *("areds-N-PH", "areds-C0-probit", "retinopathy-C0", "scenario-a-C0"),
]
ROTATED = [name for name in CASES if name.endswith(("90", "180", "270"))]
QUICK = {"areds-paper", "areds-C0-probit", "retinopathy-C0", "scenario-a-C0", "positive-N", "negative-C90"}
# The margins' and the dependence's coefficients in standard errors, and tau.
TOLERANCES = {"linear": (0.1, 0.1, 0.004), "log": (0.13, 0.35, 0.012)}


def quick_or_slow(names):
    return [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in names]


@cache
def fitted(name, baseline):
    case = reference("fits")[name]
    X, y = read(case["data"])
    formulas = dict(zip(("formula1", "formula2", "formula_dependence"), case["formulas"], strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        if name == "positive-FGM":
            warnings.simplefilter("ignore", BoundaryWarning)
        model = CopulaSurvivalRegressor(
            case["copula"], case["links"], **formulas, baseline=baseline, method="joint"
        ).fit(X, y)
    rows = [
        {"equation": equation, **row}
        for equation in ("margin1", "margin2", "dependence")
        for row in case[equation]
    ]
    table, expected = model.coef_table(), pd.DataFrame(rows)
    assert [re.sub(r"\[T\.|\]", "", term) for term in table["term"]] == [
        term.strip("()") for term in expected["term"]
    ]
    compared = (table["equation"] != "dependence") | (name != "positive-FGM")
    return case, X, y, model, table[compared], expected[compared]


def test_every_recorded_fit_is_a_case():
    assert sorted(reference("fits")) == sorted(CASES)


@pytest.mark.parametrize("baseline", TOLERANCES)
@pytest.mark.parametrize("name", quick_or_slow(CASES))
def test_fit(name, baseline):
    case, X, _, model, table, expected = fitted(name, baseline)
    margins, dependence, tau = TOLERANCES[baseline]
    assert model.convergence_.converged
    if baseline == "linear":
        assert model.aic_ == pytest.approx(case["aic"], abs=0.7)
        assert model.edf_ == pytest.approx(case["edf"], abs=2.6)
    else:
        least, most = (19, 25) if name.startswith(("areds", "retinopathy")) else (2, 7)
        assert least < case["aic"] - model.aic_ < most
    assert model.predict_kendall_tau(X).mean() == pytest.approx(case["mean_tau"], abs=tau)
    assert_allclose(table["se"], expected["se"], rtol=0.16 if name in ROTATED else 0.02)
    distances = np.abs(table["coef"] - expected["coef"]) / expected["se"]
    assert (distances <= np.where(table["equation"] == "dependence", dependence, margins)).all(), distances


@pytest.mark.parametrize("name", quick_or_slow(ROTATED))
def test_rotated_standard_errors_against_a_numerical_hessian(name):
    case, X, y, model, table, _ = fitted(name, "linear")
    inputs = inputs_of(X, y, copula=case["copula"], margins=case["links"], baseline="linear")
    likelihood = build_model(inputs, case["formulas"])[1].likelihood
    fit = model._fitted.fit
    hessian = differences(lambda points: likelihood.evaluate(points).gradient, fit.parameters)
    errors = np.sqrt(np.diag(np.linalg.inv(fit.penalty - hessian)))
    scales = [X[term].std(ddof=0) for term in table["term"][:-1]]
    assert_allclose(table["se"], [*(errors[-4:] / scales), errors[-5]], rtol=1e-5)


def test_the_papers_final_table():
    _, X, _, model, table, expected = fitted("areds-paper", "linear")
    assert len(table) == 25
    assert (np.abs(table["coef"] - expected["coef"]) / expected["se"]).max() < 0.03
    assert_allclose(table["se"], expected["se"], rtol=0.003)
    assert model.aic_ - fitted("areds-paper", "log")[3].aic_ == pytest.approx(21, abs=0.5)
    # The paper's limits are quantiles of a small simulation, and ours are exact.
    assert_allclose(
        np.mean(model.predict_theta(X, return_interval=True), axis=1), [6.44, 3.13, 13.8], rtol=0.06
    )
    assert_allclose(
        np.mean(model.predict_kendall_tau(X, return_interval=True), axis=1), [0.354, 0.203, 0.496], atol=0.02
    )
    assert model.edf_ == pytest.approx(42.6, abs=1)
    age = model.smooth_table().set_index("term").loc["s(ENROLLAGE)"]
    assert age["edf"] == pytest.approx(1.6, abs=0.2)
    assert age["p"] == pytest.approx(0.05, abs=0.01)
    assert f"{model.predict_theta(X).mean():.4f}" in str(model.summary())


def test_each_margin_alone_and_the_choice_of_links():
    cases = reference("margins")
    formula = next(iter(cases.values()))["formula"]
    selector = LinkSelector(copula="N", formula1=formula, formula2=formula, baseline="linear", method="joint")
    selector.fit(*read("areds.csv"))
    results = selector.results_.set_index(["equation", "link"])
    assert len(results) == len(cases)
    for case in cases.values():
        assert results.loc[(f"margin{case['margin']}", case["link"]), "aic"] == pytest.approx(
            case["aic"], abs=0.7
        )
    assert selector.margins_ == ("PO", "PO")
