"""Clusters and sampling weights."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from assumptions.studies import regressor, study
from estimators.helpers import (
    ESTIMATORS,
    assert_same_outputs,
    caught,
    final_model,
    make,
    outputs,
    silent,
    strong_pair,
    warns_once,
)
from scipy import stats
from sklearn.model_selection import cross_validate

from sklearn_brbvs import BivariateSurv, association_scan, feature_scores, metrics
from sklearn_brbvs._search.ranking.leaders import Subsamples
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.model_selection import CensoringStratifiedKFold

X, Y = study("mixed")
COPIES = np.tile(np.arange(len(X)), 4)
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, len(X))


def test_a_robust_covariance_is_everywhere():
    plain, robust = (regressor(method="joint", covariance=kind).fit(X, Y) for kind in ("model", "robust"))
    pd.testing.assert_frame_equal(robust.coef_table(), plain.coef_table(robust=True))
    np.testing.assert_allclose(np.sqrt(np.diag(robust.covariance_)), plain.coef_table(robust=True)["se"])
    first, second = (outputs(model, X[:3], Y[:3]) for model in (plain, robust))
    for name in ("survival1", "hazard2", "joint", "quantile", "restricted_mean", "tau"):
        np.testing.assert_allclose(first[name][0], second[name][0])
        widths = [found[name][2] - found[name][1] for found in (first, second)]
        assert 1e-6 < np.abs(widths[0] / widths[1] - 1).max() < 0.3, name
    assert robust.aic_ == plain.aic_


@pytest.mark.slow_after_first
@pytest.mark.parametrize("method", ["joint", "two-stage"])
def test_copies_in_one_cluster_add_nothing(method):
    once = regressor(method=method, smoothing=1.0).fit(X, Y, cluster=np.arange(len(X)))
    copied = regressor(method=method, smoothing=4.0).fit(X.iloc[COPIES], Y[COPIES], cluster=COPIES)
    pd.testing.assert_frame_equal(copied.coef_table(), once.coef_table(), rtol=1e-3)
    assert copied.aic_ == pytest.approx(4 * once.aic_, rel=1e-5)
    sandwich = regressor(method=method, smoothing=1.0).fit(X, Y).coef_table(robust=True)["se"]
    np.testing.assert_allclose(once.coef_table()["se"], sandwich, rtol=1e-6)
    for test in (metrics.independence_test, lambda *a, **k: metrics.proportionality_test(*a, **k)["chi2"]):
        found = [
            test(once, X, Y, cluster=np.arange(len(X))),
            test(copied, X.iloc[COPIES], Y[COPIES], cluster=COPIES),
        ]
        assert found[0][0] == pytest.approx(found[1][0], rel=1e-3)


def test_few_clusters_come_near_the_jackknife():
    labels = np.arange(len(X)) % 8
    with warns_once(InferenceWarning, "only 8 clusters"):
        table = regressor().fit(X, Y, cluster=labels).coef_table()
    without = np.array(
        [regressor().fit(X[labels != k], Y[labels != k]).coef_table()["coef"] for k in range(8)]
    )
    np.testing.assert_allclose(table["se"], np.sqrt(7 * without.var(axis=0)), rtol=0.06)
    reach = (table["upper"] - table["coef"]) / table["se"]
    assert reach.between(2.3646, 2.4469).all()  # t with 7 and 6 df, since the clusters are nearly alike


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_sampling_weights_have_no_scale(kind):
    options = (
        {"weight_type": "sampling"}
        if kind == "regressor"
        else {"estimator": regressor(weight_type="sampling")}
    )
    with warnings.catch_warnings(record=True, action="always") as found:
        small, large = (
            make(kind, **options).fit(X, Y, sample_weight=scale * WEIGHTS) for scale in (1e-3, 50)
        )
    assert not [w for w in found if "whole numbers" in str(w.message)]
    assert_same_outputs(outputs(small, X[:3], Y[:3]), outputs(large, X[:3], Y[:3]), 1e-6)
    assert final_model(small).bic_ == pytest.approx(final_model(large).bic_)
    assert "Robust" in str(final_model(small).summary())


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_fractional_frequencies_draw_a_warning(kind):
    counting = regressor(weight_type="frequency")
    with warns_once(InferenceWarning, "not whole numbers", "weight_type='sampling'"):
        (counting if kind == "regressor" else make(kind, estimator=counting)).fit(X, Y, sample_weight=WEIGHTS)


def test_fractional_weights_in_clusters_do_not():
    with silent():
        regressor().fit(X, Y, WEIGHTS, cluster=[f"family {k // 3}" for k in range(len(X))])


@pytest.mark.parametrize(
    ("options", "cluster", "message"),
    [
        ({}, "family", "pass the column itself"),
        ({}, [1, 2], "one label for each"),
        ({}, [None, *range(299)], "missing in row 0"),
        ({}, np.ones(300), "one cluster"),
        ({"covariance": "model"}, np.arange(300), "covariance='model'"),
    ],
)
def test_bad_clusters(options, cluster, message):
    with pytest.raises(ValueError, match=message):
        regressor(**options).fit(X, Y, cluster=cluster)


def test_pairs_count_each_member_once():
    sizes = np.resize([1, 2, 3, 6, 30], 40)
    frame = (
        X[: sizes.sum()].reindex(range(sizes.sum())).fillna(0.5).assign(id=np.repeat(np.arange(40), sizes))
    )
    frame = frame.assign(
        time=np.random.default_rng(0).exponential(size=len(frame)), event=np.arange(len(frame)) % 4 > 0
    )
    pairs = BivariateSurv.from_clusters(frame.sample(frac=1, random_state=0))
    assert np.bincount(pairs.cluster)[:5].tolist() == [1, 1, 3, 15, 300]
    counts = (
        pd.Series(np.tile(pairs.sample_weight, 2))
        .groupby(np.append(pairs.y["lower1"], pairs.y["lower2"]))
        .sum()
    )
    np.testing.assert_allclose(counts.drop(0.0)[frame["time"]], 1)
    with warns_once(InferenceWarning, "shared='all'"):
        regressor().fit(pairs.X, pairs.y, pairs.sample_weight, cluster=pairs.cluster)
    with warns_once(InferenceWarning, "not independent"):
        regressor("N", shared="all").fit(pairs.X, pairs.y)


def test_pairs_from_bounds():
    frame = pd.DataFrame(
        {"mouth": ["a", "b", "a"], "from": [1, 2, None], "to": [2, None, 3], "age": [50, 60, 50]}
    )
    pairs = BivariateSurv.from_clusters(frame, "mouth", lower="from", upper="to")
    assert pairs.y.tolist() == [(1, 2, 0, 3), (2, np.inf, 0, np.inf)]
    assert (pairs.X["age"].tolist(), pairs.cluster.tolist()) == ([50, 60], ["a", "b"])


def test_subsamples_and_folds_keep_clusters_whole():
    labels = np.random.default_rng(0).permutation(np.repeat(np.arange(100), [1, 5] * 50))
    first, second = Subsamples(300, 150, 1, 0, labels).rows(range(2))
    assert not set(labels[first]) & set(labels[second]) and len(first) + len(second) == 300
    folds = [
        test
        for _, test in CensoringStratifiedKFold(4, shuffle=True, random_state=0).split(X, Y, cluster=labels)
    ]
    assert sum(len(set(labels[test])) for test in folds) == 100 and np.ptp(list(map(len, folds))) <= 5
    with sklearn.config_context(enable_metadata_routing=True):
        model, cv = regressor().set_fit_request(cluster=True), CensoringStratifiedKFold(2)
        found = cross_validate(model, X, Y, cv=cv, params={"cluster": labels}, return_estimator=True)
    assert all("50 independent units" in str(fit.summary()) for fit in found["estimator"])


@pytest.mark.slow
def test_copies_make_false_picks_unless_their_clusters_are_known():
    X, y = strong_pair(150, 20)
    rows = np.tile(np.arange(150), 8)
    with caught():
        assert (
            len(make("brbvs", strategy="conditional").fit(X.iloc[rows], y[rows]).get_feature_names_out()) > 3
        )
    for fdr in (None, 0.05):
        aware = make("brbvs", strategy="conditional", fdr=fdr).fit(X.iloc[rows], y[rows], cluster=rows)
        assert aware.get_feature_names_out().tolist() == ["x1", "x2"]
        assert aware.inclusion_[2:].to_numpy().max() < 0.5


def test_stepwise_and_the_scan_allow_for_copies():
    X, y = strong_pair(150, 8)
    rows = np.tile(np.arange(150), 8)
    assert make("stepwise").fit(X.iloc[rows], y[rows], cluster=rows).get_feature_names_out().tolist() == [
        "x1",
        "x2",
    ]
    options = {"copula": "C0", "n_basis": 3, "adjust": ["x1", "x2"]}
    plain, aware = (
        association_scan(X, y, **options),
        association_scan(X.iloc[rows], y[rows], cluster=rows, **options),
    )
    np.testing.assert_allclose(aware["se1"], plain["se1"], rtol=0.3)
    # The copies have less smoothing, so the z values differ a little. Unclustered, they are 2.8 times larger.
    np.testing.assert_allclose(*(stats.norm.isf(t[["p", "p1", "p2"]] / 2) for t in (aware, plain)), atol=0.5)


def test_the_scan_and_the_scores_take_frequencies():
    X, y = strong_pair()
    weights = np.arange(200) % 3
    rows = np.repeat(np.arange(200), weights)
    for function, column in ((association_scan, "chi2"), (feature_scores, "margin1")):
        with caught():
            weighted = function(X, y, sample_weight=weights)
        with caught():
            np.testing.assert_allclose(weighted[column], function(X.iloc[rows], y[rows])[column], rtol=0.02)


def test_comparisons_allow_for_clusters():
    def fits(rows, scale, **sample):
        options = {"smoothing": 5.0 * scale, "formula2": "z"}
        return [
            regressor(c, formula1=f, **options).fit(X.iloc[rows], Y[rows], **sample)
            for c, f in (("C0", "z"), ("C0", "."), ("F", "."))
        ]

    (small, large, other), copied = fits(np.arange(len(X)), 1), fits(COPIES, 4, cluster=COPIES)
    adjusted = metrics.likelihood_ratio_test(*copied[:2])
    assert adjusted.statistic == pytest.approx(
        metrics.likelihood_ratio_test(small, large).statistic, rel=0.25
    )
    vuong = metrics.vuong_test(*copied[1:], X.iloc[COPIES], Y[COPIES], cluster=COPIES)
    assert vuong.statistic == pytest.approx(metrics.vuong_test(large, other, X, Y).statistic, rel=1e-4)
    with pytest.raises(ValueError, match="same cluster"):
        metrics.vuong_test(*copied[1:], X.iloc[COPIES], Y[COPIES])


def test_a_checkpoint_knows_its_clusters(tmp_path):
    make("brbvs", checkpoint=tmp_path).fit(X, Y, cluster=np.arange(300) // 2)
    with pytest.raises(ValueError, match="cluster"):
        make("brbvs", checkpoint=tmp_path).fit(X, Y, cluster=np.arange(300) // 3)
