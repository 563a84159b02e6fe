"""The association scan against full fits and the null distribution."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import run, strong_pair, times_for
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_brbvs import CopulaSurvivalRegressor, association_scan
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import DataWarning, InferenceWarning

SCORE = {"test": "score", "copula": "C0", "margins": ("PH", "PO")}


@pytest.fixture(scope="module")
def data():
    X, y = make_bivariate_survival("weak", 700, 12, censoring="mixed", random_state=0, return_X_y=True)
    return X.assign(x9=X["x9"] * 50 + 1000, x12=pd.qcut(X["x12"], 3, labels=list("abc"))), y


@pytest.mark.slow
def test_tests_and_estimates_are_those_of_full_fits(data):
    X, y = data
    results = association_scan(X, y, adjust=["x7", "x8"], **SCORE)

    def fit(first, second):
        return CopulaSurvivalRegressor(
            "C0", ("PH", "PO"), method="joint", formula1=f"x7 + x8 + {first}", formula2=f"x7 + x8 + {second}"
        ).fit(X, y)

    null = fit(1, 1).log_likelihood_
    assert results.loc[["x9", "x10", "x12"], "estimate"].tolist() == ["exact", "one-step", "one-step"]
    assert results.loc[["x9", "x12"], "df"].tolist() == [2, 4]
    for name in ("x9", "x10", "x12"):
        row, full = results.loc[name], fit(name, name)
        assert row["chi2"] == pytest.approx(2 * (full.log_likelihood_ - null), rel=0.2, abs=0.1)
        assert row["p"] == pytest.approx(stats.chi2.sf(row["chi2"], row["df"]), rel=1e-9, abs=0)
        table = full.coef_table().set_index("term")
        if name == "x12":
            assert np.isnan(row["coef1"])
            ratio = 2 * (full.log_likelihood_ - fit(1, name).log_likelihood_)
            assert row["p1"] == pytest.approx(stats.chi2.sf(ratio, 2), abs=0.02)
            continue
        assert (
            np.abs(row[["coef1", "coef2"]].to_numpy(float) - table.loc[name, "coef"])
            < 0.1 * table.loc[name, "se"]
        ).all()
        assert_allclose(row[["se1", "se2"]].to_numpy(float), table.loc[name, "se"], rtol=0.03)
    assert_allclose(
        results.loc["x10", ["p1", "p2"]].to_numpy(float),
        fit("x10", "x10").coef_table().set_index("term").loc["x10", "p"],
        atol=0.02,
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("shared", [False, True])
def test_null_markers_have_uniform_p_values(shared):
    y = make_bivariate_survival("null", 600, 3, random_state=0).target
    rng = np.random.default_rng(0)
    markers = rng.binomial(2, rng.uniform(0.05, 0.5, 4000), (600, 4000)).astype(np.int8)
    results = association_scan(markers, y, margins="PH", shared=shared)
    for column in ["p"] if shared else ["p", "p1", "p2"]:
        assert stats.kstest(results[column], "uniform").pvalue > 0.01
    df = 1 if shared else 2
    assert results.attrs["inflation"] == pytest.approx(
        results["chi2"].median() / stats.chi2.median(df), rel=1e-4
    )
    assert_allclose(results["q"], stats.false_discovery_control(results["p"]))


def test_a_very_strong_effect_has_a_likelihood_ratio_and_does_not_underflow():
    X, y = make_bivariate_survival("A", 2500, 3, random_state=0, return_X_y=True)
    row = association_scan(X[["x2"]], y, **SCORE).loc["x2"]
    fits = [
        CopulaSurvivalRegressor("C0", ("PH", "PO"), method="joint", formula1=f, formula2=f).fit(X, y)
        for f in ("1", "x2")
    ]
    assert row["test"] == "likelihood ratio"
    assert row["chi2"] == pytest.approx(2 * (fits[1].log_likelihood_ - fits[0].log_likelihood_), rel=0.01)
    assert row["neg_log10_p"] == pytest.approx(row["chi2"] / 2 / np.log(10))
    assert row["neg_log10_p"] > 330
    assert 0 < row["p"] < 1e-300
    without = CopulaSurvivalRegressor("C0", ("PH", "PO"), method="joint", formula1="x2", formula2="1").fit(
        X, y
    )
    assert -2 * np.log(row["p2"]) == pytest.approx(
        2 * (fits[1].log_likelihood_ - without.log_likelihood_), rel=0.02
    )


def test_rare_and_untestable_features_are_marked(data):
    X, y = data
    X = X[["x7", "x10"]].assign(rare=np.arange(len(X)) < 9, constant=3.0, copy=2 * X["x7"] + 1)
    with (
        pytest.warns(InferenceWarning, match="'rare'"),
        pytest.warns(DataWarning, match="'constant', 'copy'"),
    ):
        results = association_scan(X, y, adjust=["x7"], **SCORE)
    assert results.index[results["few_carriers"]].tolist() == ["rare"]
    assert results.index[results["p"].isna()].tolist() == ["constant", "copy"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [60, 400])
def test_clean_data_get_no_warning_and_every_kind_of_feature_gets_a_test(n):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "a", "b"])
    X = X.assign(rare=np.arange(n) < 6, heavy=rng.standard_t(3, n), site=rng.choice(["u", "v"], n))
    results = association_scan(X, times_for(X["x"], X["x"]), feature_groups={"both": ["a", "b"]})
    assert results["p"].notna().all() and results.index[results["p"] < 0.005].tolist() == ["x"]
    assert results["few_carriers"]["rare"]


def test_features_without_a_test_do_not_count_in_the_false_discovery_rate(data):
    X, y = data
    with pytest.warns(DataWarning, match="have no test"):
        results = association_scan(X[["x10", "x11", "x12"]].assign(zero=0.0, one=1.0), y)
    assert_allclose(results["q"], [*stats.false_discovery_control(results["p"][:3]), np.nan, np.nan])


def test_many_carriers_are_too_few_where_events_are_rare():
    y = times_for(np.zeros(400), np.full(400, -3.0))
    X = pd.DataFrame({"some": np.arange(400) < 30, "half": np.arange(400) % 2 == 0})
    assert 10 / 200 < np.isfinite(y["upper2"]).mean() < 10 / 30
    with pytest.warns(InferenceWarning, match="too few carriers"):
        assert association_scan(X, y, **SCORE)["few_carriers"].tolist() == [True, False]


def test_a_split_factors_levels_are_matched_by_name():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"kind_1": rng.choice(list("abc"), 200), "kind_2": rng.choice(list("bc"), 200)})
    y = times_for(X["kind_1"] == "c", X["kind_2"] == "c")
    null, full = (
        CopulaSurvivalRegressor("C0", formula1=f, formula2=f, shared="all", method="joint")
        .fit(X, y)
        .log_likelihood_
        for f in ("1", "kind")
    )
    row = association_scan(X, y, test="score", copula="C0", shared=True).loc["kind"]
    assert row["df"] == 2
    assert row["chi2"] == pytest.approx(2 * (full - null), rel=0.2)


@pytest.mark.parametrize("effect", [0.5, 0.9])
def test_no_statistic_strays_far_from_the_likelihood_ratio(effect):
    X = strong_pair(300, 2)[0]
    y = times_for(effect * X["x1"], -effect * X["x1"], theta=1.0)
    null, full = (
        run("regressor", X, y, method="joint", formula1=f, formula2=f).log_likelihood_ for f in ("1", "x1")
    )
    assert 1 / 1.25 < run("scan", X, y, test="score")["chi2"]["x1"] / (2 * (full - null)) < 1.25
