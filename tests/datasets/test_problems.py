"""The scenarios shaped like real data, and simulation on the user's own X."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import expit, logit

from sklearn_brbvs.datasets import make_bivariate_survival as simulate


def assert_times_follow(study, risk):
    """Under the true survival function, event times are uniform."""
    base = study.baseline_survival(study.times)
    for survival in (base[:, 0] ** np.exp(risk[:, 0]), expit(logit(base[:, 1]) - risk[:, 1])):
        assert stats.kstest(survival, "uniform").pvalue > 1e-3


def linear_risk(study, frame):
    centred = frame.select_dtypes("number") - frame.select_dtypes("number").mean()
    return np.column_stack(
        [centred[list(b)] @ pd.Series(b) for b in (study.coef["margin1"], study.coef["margin2"])]
    )


@pytest.mark.parametrize(
    ("name", "shape", "count", "common", "sizes"),
    [
        ("many", (600, 500), 20, 10, (0.2, 0.33)),
        ("small", (150, 500), 3, 2, (0.5, 0.8)),
        ("correlated", (600, 500), 4, 1, (0.35, 0.55)),
        ("linkage", (574, 1002), 2, 1, (0.35, 0.55)),
    ],
)
def test_sizes_and_effects(name, shape, count, common, sizes):
    assert simulate(name, random_state=0).data.shape == shape
    study = simulate(name, 4000, 100, random_state=0)
    first, second, dependence = study.support.values()
    assert study.data.shape == (4000, 100)
    assert (len(first), len(second), len({*first} & {*second}), dependence) == (count, count, common, [])
    for margin, size in zip(("margin1", "margin2"), sizes, strict=True):
        coef = pd.Series(study.coef[margin])
        np.testing.assert_allclose(coef.abs() * study.data[coef.index].std(), size, rtol=0.05)
    np.testing.assert_allclose(study.theta, np.exp(0.3))
    assert_times_follow(study, linear_risk(study, study.data) + study.risk.mean(axis=0))


def test_signs_are_random():
    signs = np.sign(list(simulate("many", 5, 30, random_state=0).coef["margin1"].values()))
    assert 3 < (signs > 0).sum() < 17


def test_curves():
    study = simulate("curved", 4000, 5, random_state=0)
    a, b, c = study.data.to_numpy().T[:3]
    risk = np.column_stack([0.6 * a + 0.4 * (b**2 - 1), 0.8 * a + np.cos(2 * c)])
    assert (study.support["margin1"], study.support["margin2"]) == (["x1", "x2"], ["x1", "x3"])
    np.testing.assert_allclose(study.risk, risk)
    assert_times_follow(study, risk)


@pytest.mark.slow
def test_correlated_features_and_true_ones_far_apart():
    study = simulate("correlated", 4000, random_state=0)
    correlations = study.data.corr().to_numpy()
    np.testing.assert_allclose(
        [np.diag(correlations, lag).mean() for lag in (1, 10)], [0.95, 0.95**10], atol=0.01
    )
    true = sorted({int(name[1:]) for names in study.support.values() for name in names})
    assert np.diff(true).min() > 60


def test_linked_markers_have_near_copies_and_the_true_ones_are_common():
    for seed in range(3):
        study = simulate("linkage", 574, 200, random_state=seed)
        assert set(np.unique(study.data)) == {0, 1, 2}
        assert np.median(np.sort(study.data.corr().abs().to_numpy())[:, -2]) > 0.95
        assert study.data[study.support["margin1"] + study.support["margin2"]].var().min() > 0.15


@pytest.mark.parametrize("name", ["A", "B", "weak", "small", "linkage"])
def test_the_users_own_features(name):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.gamma(2, 30, (3000, 12)), columns=list("abcdefghijkl")).assign(
        same=0.1, site="north"
    )
    study = simulate(name, X=X, random_state=1)
    assert study.data is X and len(study.target) == 3000
    assert {name for names in study.support.values() for name in names} <= set("abcdefghijkl")
    np.testing.assert_allclose(study.risk, linear_risk(study, X), atol=1e-9)
    assert_times_follow(study, study.risk)
    assert study.support != simulate(name, X=X, random_state=2).support


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_unnamed_columns_are_named_as_the_estimators_name_them(container):
    X = np.zeros((200, 9))
    X[:, [0, 4, 8]] = np.random.default_rng(0).normal(size=(200, 3))
    study = simulate("A", X=container(X), random_state=0, delayed_entry=True)
    assert {*study.support["margin1"], *study.support["margin2"]} == {"x0", "x4", "x8"}
    assert (study.times[:, 0] > study.target["entry1"]).all() and len(study.times) == 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "many", "X": np.eye(20)}, "needs 30 numeric features"),
        ({"scenario": "many", "n_features": 29}, "at least 30"),
        ({"X": np.eye(20), "n_samples": 800}, "Leave out n_samples"),
        ({"X": np.eye(20), "features": "genotype"}, "Leave out n_samples"),
        ({"X": np.full((20, 5), np.nan)}, "NaN"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**options)
