"""The scan's p-values against permutations, exact distributions and null markers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from selection.markers import carriers, common, outcomes, scan

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, association_scan
from sklearn_brbvs._scan.adjusted import CovariateSpace, orthonormal
from sklearn_brbvs._scan.residual_law import ResidualLaw
from sklearn_brbvs._scan.residual_test import log_tail_of_largest
from sklearn_brbvs.exceptions import DataWarning, InferenceWarning


def tail_of(residuals, feature, scores):
    ones = np.ones(len(residuals))
    space = CovariateSpace(ones[None], orthonormal(ones[None], ones), ones, ones, None)
    law, features = ResidualLaw.of(space, residuals), space.adjust(np.tile(feature, (len(scores), 1)))
    variance = features.rest**2 @ law.variance_weights
    return np.exp(law.log_p(features, np.arange(len(scores)), np.asarray(scores, dtype=float), variance))


@pytest.mark.parametrize(("n", "n_events", "n_carriers"), [(2000, 60, 25), (1000, 30, 10), (5000, 100, 100)])
def test_a_count_of_events_has_the_hypergeometric_tail(n, n_events, n_carriers):
    exact = stats.hypergeom(n, n_events, n_carriers)
    counts = exact.isf([1e-3, 1e-5, 1e-8]) + 1
    found = tail_of(1.0 * (np.arange(n) < n_events), np.arange(n) >= n - n_carriers, counts - exact.mean())
    np.testing.assert_allclose(found, exact.sf(counts - 1), rtol=0.3)


@pytest.mark.parametrize("feature", [np.repeat([0, 1, 2], [488, 10, 2]), np.linspace(0, 1, 500) ** 40])
def test_a_skewed_sum_has_the_tail_of_its_permutations(feature):
    rng = np.random.default_rng(0)
    residuals = 1 - rng.exponential(size=500)
    residuals -= residuals.mean()
    kept = feature[feature > 1e-3]
    shuffled = rng.permuted(np.tile(residuals, (20_000, 1)), axis=1)[:, : 500 // len(kept) * len(kept)]
    limits = np.quantile(shuffled.reshape(-1, len(kept)) @ kept, [1.5e-3, 5e-4, 1 - 1.5e-3, 1 - 5e-4])
    np.testing.assert_allclose(tail_of(residuals, feature, limits), [3e-3, 1e-3] * 2, rtol=0.3)


def test_the_largest_of_several_deviates_has_its_known_tail_and_does_not_underflow():
    z = np.array([2.0, 5.0, 60.0])
    one = np.log(2) + stats.norm.logsf(z)
    at_right_angles, many = (log_tail_of_largest(z, np.full(k, np.pi / k)) for k in (2, 2000))
    np.testing.assert_allclose(at_right_angles, one + np.log(2 - np.exp(one)), rtol=1e-4)
    np.testing.assert_allclose(many, -(z**2) / 2, rtol=1e-4)


def assert_calibrated(p, level=5e-3, least=0.5):
    expected = level * len(p)
    assert least * expected < (p < level).sum() < expected + 3.5 * np.sqrt(expected), p.name
    assert p.min() > 1e-3 / len(p), p.name


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("count", "events", "copula"), [(10, 0.5, "C0"), (25, 0.08, "C0"), (25, 0.5, "G0")])
def test_rare_null_markers_keep_their_level(count, events, copula):
    rng = np.random.default_rng(0)
    X, y = carriers(600, 12_000, count, rng), outcomes(600, rng, events=events, copula=copula)
    table = scan(X, y)
    # With few events, a protective effect cannot show, and the joint test leaves its share unspent.
    assert_calibrated(table["p"], least=0.5 if events > 0.1 else 0.3)
    for p in (table["p1"], table["p2"], scan(X, y, shared=True)["p"]):
        assert_calibrated(p)


@pytest.mark.parametrize("options", [{}, {"test": "score", "robust": True}])
def test_markers_of_one_ancestry_have_the_variance_of_that_ancestry(options):
    rng = np.random.default_rng(0)
    X = carriers(800, 3000, 150, rng, among=400).assign(ancestry=np.arange(800) < 400)
    y = outcomes(800, rng, tau=(0.1, 0.8))
    assert scan(X, y, "score", adjust=["ancestry"]).attrs["inflation"] > 1.15
    assert scan(X, y, adjust=["ancestry"], **options).attrs["inflation"] == pytest.approx(1, abs=0.08)


def test_a_sandwich_of_few_censored_carriers_is_not_trusted():
    rng = np.random.default_rng(0)
    table = scan(
        carriers(800, 300, 25, rng), outcomes(800, rng, events=0.05), "score", robust=True, shared=True
    )
    assert (table["p"] < 0.01).mean() < 0.04


@pytest.mark.slow
def test_relatives_inflate_the_tests_unless_they_are_clusters():
    rng, family = np.random.default_rng(0), np.arange(800) // 4
    X = common(200, 6000, rng).clip(upper=1).iloc[family].reset_index(drop=True) + common(
        800, 6000, rng
    ).clip(upper=1)
    y = outcomes(800, rng, rng.normal(size=200)[family])
    with pytest.warns(InferenceWarning, match="inflation factor.*families as cluster"):
        association_scan(X, y, margins="PH", shared=True, test="saddlepoint")
    table = scan(X, y, shared=True, cluster=family)
    assert table.attrs["inflation"] == pytest.approx(1, abs=0.08)
    assert_calibrated(table["p"], 0.01)


@pytest.mark.parametrize("test", ["score", "saddlepoint"])
def test_a_strong_effect_in_one_margin_does_not_show_in_the_other(test):
    rng = np.random.default_rng(0)
    X = common(600, 1, rng, 0.3)
    y = outcomes(600, rng, np.outer([0, 1.2], X["rs0"]), events=0.8)
    exact = CopulaSurvivalRegressor("C0", method="joint").fit(X, y).coef_table()
    row = scan(X, y, test).iloc[0]
    assert row["p2"] < 1e-30
    assert stats.norm.isf(row["p1"] / 2) == pytest.approx(abs(exact["z"].iloc[0]), abs=0.05)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("test", "slack"), [("score", 0.1), ("saddlepoint", 1e-6)])
def test_estimates_agree_with_p_and_with_exact_fits_unless_marked(test, slack):
    rng = np.random.default_rng(1)
    X = pd.concat([common(500, 12, rng), carriers(500, 12, 20, rng).add_prefix("rare")], axis=1).assign(
        age=rng.normal(size=500)
    )
    y = outcomes(500, rng, 0.6 * X["rs0"].to_numpy() + 0.3 * X["age"].to_numpy())
    table = scan(X, y, test, adjust=["age"])
    assert set(table["estimate"]) == {"exact", "one-step", "approximate"}
    for k in "12":
        z = stats.norm.isf(table[f"p{k}"] / 2)
        np.testing.assert_allclose((table[f"coef{k}"] / table[f"se{k}"]).abs(), z, rtol=slack, atol=slack)
    for name, row in table[table["estimate"] != "approximate"].iterrows():
        model = CopulaSurvivalRegressor(
            "C0", method="joint", formula1=f"age + {name}", formula2=f"age + {name}"
        ).fit(X, y)
        exact = model.coef_table().set_index("term").loc[name]
        assert (np.abs(row[["coef1", "coef2"]].to_numpy(float) - exact["coef"]) < 0.1 * exact["se"]).all(), (
            name
        )


@pytest.mark.parametrize("test", ["score", "saddlepoint"])
def test_few_carriers_are_counted_after_adjustment_and_in_dosages(test):
    rng = np.random.default_rng(0)
    X = common(600, 2, rng, 0.3).astype(float)
    X["nearly"] = X["rs0"].mask(X.index < 2, (X["rs0"] + 1) % 3)
    X["dosage"] = 0.01 * rng.random(600) + 0.6 * (X.index < 5)
    X["skewed"] = rng.lognormal(0, 1.5, 600)
    table = scan(X, outcomes(600, rng), test, adjust=["rs0"])
    assert table.index[table["few_carriers"]].tolist() == ["nearly", "dosage"]
    assert table.attrs["inflation"] == pytest.approx(
        stats.chi2.isf(np.sqrt(table["p"][~table["few_carriers"]].prod()), 2) / stats.chi2.median(2)
    )


def test_other_features_have_the_robust_score_test_and_units_do_not_matter():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=300), "site": rng.choice(list("abc"), 300), "flat": 2.0})
    X["far"], X["leak"] = 1e9 + 1e3 * X["x"], np.isfinite((y := outcomes(300, rng))["upper1"])
    with pytest.warns(DataWarning, match="leak"):
        table = scan(X, y)
    assert table["test"][["x", "site"]].tolist() == ["saddlepoint", "score"] and np.isnan(table["p"]["flat"])
    assert table["p"]["site"] == pytest.approx(scan(X[["site"]], y, "score", robust=True)["p"]["site"])
    assert table["p"]["far"] == pytest.approx(table["p"]["x"], rel=1e-3)
    assert 1e3 * table["coef1"]["far"] == pytest.approx(table["coef1"]["x"], rel=1e-3)


def test_frequency_weights_are_repeated_rows():
    rng = np.random.default_rng(0)
    X, y, weights = common(300, 200, rng), outcomes(300, rng), rng.integers(0, 3, 300)
    rows = np.repeat(np.arange(300), weights)
    weighted, repeated = scan(X, y, sample_weight=weights), scan(X.iloc[rows].reset_index(drop=True), y[rows])
    np.testing.assert_allclose(weighted["neg_log10_p"], repeated["neg_log10_p"], rtol=0.02, atol=0.01)


def test_many_rows_need_no_projection(monkeypatch):
    rng = np.random.default_rng(0)
    X, y = common(3000, 30, rng).assign(age=rng.normal(size=3000)), outcomes(3000, rng)
    projected = scan(X, y, adjust={"margin1": "age"})
    monkeypatch.setattr("sklearn_brbvs._scan.one_step._PROJECTED_UP_TO", 0)
    assert (
        np.abs(scan(X, y, adjust={"margin1": "age"})["coef1"] - projected["coef1"]) < 0.02 * projected["se1"]
    ).all()


def test_one_large_cluster_does_not_dilute_the_families():
    rng, family = np.random.default_rng(0), np.minimum(np.arange(600) // 4, 100)
    kin = np.where(family < 100, family, np.arange(600))
    X = common(600, 3000, rng).iloc[kin].reset_index(drop=True)
    table = scan(X, outcomes(600, rng, rng.normal(size=600)[kin]), shared=True, cluster=family)
    assert table.attrs["inflation"] == pytest.approx(1, abs=0.12)


def test_a_marker_is_tested_in_the_users_model_where_a_margin_lacks_a_covariate():
    rng = np.random.default_rng(0)
    X, hidden = common(600, 2, rng, 0.3), rng.normal(size=600)
    X["collider"] = X["rs0"] + hidden
    table = scan(X, outcomes(600, rng, 0.7 * hidden), shared=True, adjust={"dependence": "collider"})
    assert table["test"].tolist() == ["score", "saddlepoint"] and table["p"].min() > 0.01


def test_a_larger_effect_is_no_less_significant():
    X = pd.DataFrame({"rs": np.arange(600) < 30})
    found = [
        scan(X, outcomes(600, np.random.default_rng(0), effect * X["rs"], tau=0.2), shared=True)[
            "neg_log10_p"
        ].iloc[0]
        for effect in (2, 3, 5, 7)
    ]
    assert found == sorted(found) and found[-1] > 12


def test_rare_markers_of_pairs_from_clusters_keep_their_level():
    rng = np.random.default_rng(0)
    members = carriers(600, 300, 30, rng).assign(id=np.arange(600) // 3, time=rng.exponential(size=600))
    pairs = BivariateSurv.from_clusters(members.assign(event=rng.random(600) < 0.09))
    with pytest.warns(InferenceWarning, match="too few carriers to trust their score tests"):
        table = association_scan(
            pairs.X,
            pairs.y,
            margins="PH",
            shared=True,
            test="saddlepoint",
            sample_weight=pairs.sample_weight,
            cluster=pairs.cluster,
        )
    assert table["p"].min() > 1e-4 and table["few_carriers"].all()


@pytest.mark.slow
def test_a_rare_markers_effect_in_one_margin_is_not_found_in_the_other():
    rng = np.random.default_rng(0)
    # Forty markers, each with carriers of its own.
    X = pd.DataFrame(np.arange(6000)[:, None] // 15 == np.arange(40)).add_prefix("rs")
    table = scan(X, outcomes(6000, rng, np.outer([0, 1.2], X.any(axis=1))))
    assert (table["p2"] < 0.05).mean() > 0.5 and stats.chi2.isf(table["p1"], 1).mean() < 1.3
