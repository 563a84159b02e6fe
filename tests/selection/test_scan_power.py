"""The default scan finds what the likelihood ratio finds, and puts it in the right margin."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from selection.markers import carriers, common, gap_times, outcomes, scan

from sklearn_brbvs import BivariateSurv


def own_carriers(n, n_markers, count):
    return pd.DataFrame(np.arange(n)[:, None] // count == np.arange(n_markers)).add_prefix("rs")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("effects", "model"),
    [
        ((1.2, 0), {"tau": 0.5}),
        ((0, 0.6), {"tau": 0.8}),
        ((0.9, -0.9), {"tau": 0.1}),
        ((0, 2.2), {"copula": "G0", "events": 0.08}),
    ],
)
def test_a_rare_markers_evidence_is_nearly_that_of_the_right_model(effects, model):
    rng, X = np.random.default_rng(0), own_carriers(4000, 4, 25)
    y = outcomes(4000, rng, np.outer(effects, X.any(axis=1)), **model)
    found, best = (
        scan(X, y, test, copula=model.get("copula", "C0"))["neg_log10_p"].mean()
        for test in ("saddlepoint", "score")
    )
    assert best > 4 and 0.88 < found / best < 1.1


def test_the_margin_of_a_found_effect_has_the_test_of_its_own_outcomes():
    rng, X = np.random.default_rng(0), own_carriers(2000, 2, 30)
    y = outcomes(2000, rng, np.outer([1.4, 0], X.any(axis=1)))
    alone = scan(X, BivariateSurv.from_events(y["lower1"], np.isfinite(y["upper1"])))["neg_log10_p"]
    np.testing.assert_allclose(-np.log10(scan(X, y)["p1"]), alone, rtol=0.05)


def test_a_marker_that_only_shortens_the_follow_up_is_not_found():
    rng, X = np.random.default_rng(0), own_carriers(2000, 4, 100)
    times, end = rng.exponential(size=(2, 2000)), np.where(X.any(axis=1), 0.05, 2.0)
    y = BivariateSurv.from_events(*(a for t in times for a in (np.minimum(t, end), t < end)))
    assert scan(X, y, copula="F")["p"].min() > 0.01


def test_an_effect_on_the_first_gap_time_is_not_found_in_the_second():
    rng, X = np.random.default_rng(0), own_carriers(6000, 16, 15)
    table = scan(X, gap_times(6000, rng, np.outer([1, 0], X.any(axis=1))))
    assert table["p"].median() < 1e-3 and stats.chi2.isf(table["p2"], 1).mean() < 1.7


def test_a_strong_effect_does_not_leak_through_a_wrong_copula():
    X = pd.DataFrame({"group": np.arange(4000) >= 2000})
    y = outcomes(4000, np.random.default_rng(0), np.outer([0.8, 0], X["group"]), tau=(0.2, 0.7))
    assert scan(X, y, "score")["p2"].item() < 1e-3 and scan(X, y)["p2"].item() > 0.05


def test_weights_that_follow_the_outcome_hide_no_effect():
    rng = np.random.default_rng(0)
    X = common(5000, 1, rng, 0.3)
    whole = outcomes(5000, rng, 0.6 * X["rs0"].to_numpy(), events=0.05)
    case = np.isfinite(whole["upper1"])
    rows = case | (rng.random(5000) < 0.15)
    y, weights = BivariateSurv.from_events(whole["lower1"], case)[rows], np.where(case, 1, 1 / 0.15)[rows]
    found, sandwich = (scan(X[rows], y, test, sample_weight=weights) for test in ("saddlepoint", "score"))
    assert found["chi2"].item() > 0.8 * sandwich["chi2"].item() > 15


def test_a_count_of_few_events_keeps_its_level_near_the_centre():
    rng = np.random.default_rng(0)
    y = BivariateSurv.from_events(
        rng.uniform(1, 1.01, 1000) - (np.arange(1000) < 50) / 2, np.arange(1000) < 50
    )
    p = scan(carriers(1000, 8000, 20, rng), y)["p"]
    assert 0.002 < (p < 0.01).mean() < 0.012
