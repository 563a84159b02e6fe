"""The conditional search where it could be misled: by effects that cancel, factors, outliers and a wrong model."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import QUICK, times_for
from scipy import stats
from selection.real_cases import noise

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._model.inputs import Inputs
from sklearn_brbvs._model.specification import Specification
from sklearn_brbvs._search.score_tests import score_statistics
from sklearn_brbvs._search.study import open_study
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.datasets import load_retinopathy
from sklearn_brbvs.exceptions import DataWarning

ALPHA = {"strategy": "conditional", "n_rep": 2}


def select(X, y, cluster=None, **options):
    quick = {"n_rep": 1, "refit": False, "random_state": 0, "estimator": CopulaSurvivalRegressor(**QUICK)}
    return BRBVSSelector(**quick | options).fit(X, y, cluster=cluster)


def picks(selector):
    return [sorted(names) for names in selector.selected_.values()]


def with_pair(n, p, correlation=0.8):
    X = noise(n, p)
    return X.assign(x2=correlation * X["x1"] + np.sqrt(1 - correlation**2) * X["x2"])


@pytest.mark.parametrize(("p", "options"), [(10, {}), (300, {}), (300, ALPHA)], ids=str)
def test_two_effects_that_cancel_are_found(p, options):
    X = with_pair(400, p, 0.9)
    y = times_for(0.65 * (X["x1"] - X["x2"]), 0 * X["x1"], theta=0.5)
    assert picks(select(X, y, copula="C0", **options or {"fdr": 0.05})) == [["x1", "x2"], [], []]


@pytest.mark.parametrize("case", ["one outcome", "shared", "clusters"])
def test_effects_that_cancel_in_other_designs(case):
    X = with_pair(400, 40, 0.95)
    risk = X["x1"] - X["x2"]
    y, found = times_for(risk, risk * (case == "shared"), theta=0.5), [["x1", "x2"], [], []]
    if case == "one outcome":
        y, found = BivariateSurv.from_events(y["lower1"], np.isfinite(y["upper1"])), found[:1]
    elif case == "shared":
        found[1] = found[0]
    cluster = np.arange(400) // 2 if case == "clusters" else None
    assert picks(select(X, y, cluster, shared=case == "shared", fdr=0.05)) == found


def test_correlated_noise_is_not_picked_in_pairs():
    # Some of the 2,400 pairs would pass the bound that is meant for single features.
    X = noise(200, 100) * 0.3 + noise(200, 2, seed=1).to_numpy().repeat(50, axis=1)
    found = [select(X, times_for(*np.zeros((2, 200)), seed), copula="C0").evidence_ for seed in range(6)]
    assert sum(map(len, found)) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 3])
def test_noise_factors_are_significant_no_more_often_than_the_level_says(copies):
    y, rng = load_retinopathy().target, np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(50, size=(len(y), 150))).add_prefix("f").astype("category")
    rows = np.arange(len(y)).repeat(copies)
    specification = Specification.read(CopulaSurvivalRegressor("C0").get_params())
    inputs = Inputs.read(specification, read_table(X.iloc[rows]), y[rows], None, rows if copies > 1 else None)
    with open_study(inputs, with_survey=False) as study:
        chi2 = score_statistics(study.without_picks.null_fits, study.candidates.features, corrected=True)
    assert (chi2 > stats.chi2.isf(0.05, 1)).mean(axis=(1, 2)).max() < 0.09
    assert (chi2 > stats.chi2.isf(0.5, 1)).mean() > 0.2


@pytest.mark.parametrize("options", [{}, ALPHA], ids=str)
def test_a_true_factor_is_picked_and_a_noise_factor_is_not(options):
    rng = np.random.default_rng(1)
    site, ward = rng.integers(12, size=300), rng.integers(50, size=300)
    X = noise(300, 2).assign(site=pd.Categorical(site), ward=pd.Categorical(ward))
    y = times_for(np.linspace(-0.8, 0.8, 12)[site], 0 * site, theta=1.0)
    assert picks(select(X, y, copula="C0", **options)) == [["site"], [], []]


@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.DataWarning")
@pytest.mark.parametrize("value", [8, -15, 999])
def test_an_outlier_in_a_true_feature_brings_in_no_other(value):
    X = with_pair(300, 5, 0.6)
    y = times_for(X["x1"], 0.7 * X["x3"])
    X.loc[np.argmax(y["lower1"] if value > 0 else -y["lower1"]), "x1"] = value
    assert picks(select(X, y, copula="C0", fdr=0.05, audit="warn")) == [["x1"], ["x3"], []]


def test_a_skewed_column_that_repeats_the_time_is_still_named():
    X, times = noise(200, 3), np.exp(2 * np.random.default_rng(1).normal(size=200))
    with pytest.warns(DataWarning, match="follow_up"):
        select(X.assign(follow_up=times), BivariateSurv.from_events(times, np.arange(200) % 5 > 0))


def logistic_pair(n, gap=False):
    """Proportional odds under Clayton's copula. x1 acts on margin 1, and x2 on margin 2."""
    X, rng = noise(n, 4), np.random.default_rng(2)
    survival = get_copula("C0").sample(n, 3.0, 3)
    times = (1 / survival - 1) * np.exp(-1.5 * X[["x1", "x2"]].to_numpy())
    ends = rng.uniform(1, 6, (n, 2))
    if gap:
        ends[:, 1] = np.maximum(ends[:, 0] - times[:, 0], 0)
    lower, upper = np.minimum(times, ends), np.where(times < ends, times, np.inf)
    return X, BivariateSurv.from_bounds(lower[:, 0], upper[:, 0], lower[:, 1], upper[:, 1])


@pytest.mark.slow
def test_a_wrong_link_gives_way_to_one_that_fits():
    selector = select(*logistic_pair(2000, gap=True), fdr=0.05)
    assert picks(selector) == [["x1"], ["x2"], []]
    assert "PO, PO, which fitted better" in " ".join(str(selector.summary()).split())
    assert selector.margins_ == ("PH", "PH")


def test_a_feature_of_one_margin_is_not_reported_for_the_other():
    selector = select(*logistic_pair(2500), copula="J180", margins=("PH", "PO"))
    assert picks(selector) == [["x1"], ["x2"], []]
    assert "fitted better" not in " ".join(str(selector.summary()).split())
    moves = selector.rounds_.query("equation == 'margin2' and feature == 'x1'")
    assert moves["action"].tolist() == ["add", "drop"]
    assert selector.inclusion_.loc["x1", "margin2"] < 0.1
    assert selector.frequencies_.loc["x1", "margin2"] == 0
    assert selector.credible_sets_.query("equation == 'margin2'")["features"].tolist() == [["x2"]]
