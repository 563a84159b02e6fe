"""survival_curve, against R, closed forms and simulated truth."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from assumptions.peers import peer
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, metrics
from sklearn_brbvs.datasets import load_rotterdam
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.nonparametric import survival_curve

inf = np.inf


def target(lower, upper, entry=None):
    return BivariateSurv.from_bounds(
        lower, upper, np.full(len(lower), 99.0), np.full(len(lower), 99.0), entry1=entry
    )


def at_visits(n, seed):
    rng = np.random.default_rng(seed)
    times, offsets = rng.exponential(2, n), rng.random(n)
    upper = np.ceil(times - offsets) + offsets
    return target(np.minimum(upper - 1, 5 + offsets).clip(0), np.where(upper < 6, upper, inf))


def test_the_curve_of_death_is_rs():
    recorded, y = peer("rotterdam"), load_rotterdam().target
    curve = survival_curve(y, margin=2, times=recorded["times"])
    assert curve.columns[:6].tolist() == ["group", "time", "survival", "lower", "upper", "at_risk"]
    assert_allclose(
        curve[["survival", "se", "at_risk"]].T,
        [recorded[k] for k in ("alive", "alive_se", "at_risk")],
        atol=1e-6,
    )
    assert curve.attrs["method"] == "Kaplan-Meier"
    with pytest.warns(InferenceWarning, match="Use cumulative_incidence_curve"):
        survival_curve(y, margin=1, times=730)


def test_kaplan_meier_by_hand_with_late_entry_and_groups():
    y = target([2, 3, 4, 5, 1, 2], [2, inf, 4, inf, 1, 2], entry=[0, 0, 1, 2.5, 0, 0])
    curve = survival_curve(y, margin=1, times=[0, 2, 4, 6], by=list("aaaabb")).set_index("group")
    assert_allclose(curve.loc["a", ["survival", "at_risk"]].T, [[1, 2 / 3, 1 / 3, np.nan], [2, 3, 2, 0]])
    assert curve.loc["b", "survival"].tolist() == [1, 0, 0, 0]
    at_two = curve.loc["a"].iloc[1]
    se = np.sqrt(1 / 6)  # Greenwood's, of the logarithm
    assert_allclose(
        at_two[["lower", "upper"]].tolist(),
        (2 / 3) ** np.exp(np.array([1, -1]) * 1.959964 * se / np.log(1.5)),
    )
    assert survival_curve(y[:4], margin=1)["time"].tolist() == [0, 2, 4, 5]


@pytest.mark.parametrize("copies", [1, 4])
def test_under_delayed_entry_the_error_is_greenwoods_as_in_rs_survfit(copies):
    y = target([2, 3, 4, 5, 1.2, 4, 6, 3.5], [2, inf, 4, inf, 1.2, 4, 6, 3.5], [0, 0, 1, 2.5, 0.5, 1.5, 3, 0])
    curve = survival_curve(y, margin=1, times=[1.2, 2, 3.5, 4], sample_weight=copies)
    assert_allclose(curve["se"] * np.sqrt(copies), [0.178885438, 0.20238577, 0.198296747, 0.161908616])


def test_common_visits_give_the_life_table_with_binomial_errors():
    counts = [30, 50, 120]
    y = target(np.repeat([0, 2, 4], counts), np.repeat([2, 4, inf], counts))
    curve = survival_curve(y, margin=1, times=[1, 2, 3, 4, 5], n_boot=2000)
    assert curve.attrs["method"] == "Turnbull"
    assert_allclose(curve["survival"], [0.925, 0.85, 0.725, 0.6, np.nan])
    assert_allclose(curve["se"][[1, 3]], np.sqrt([0.85 * 0.15 / 200, 0.6 * 0.4 / 200]), rtol=0.06)
    assert curve["at_risk"].tolist() == [170, 170, 120, 120, 0]


@pytest.mark.parametrize("exact", [False, True])
def test_weights_count_as_rows_and_clusters_as_one(exact):
    y, times = at_visits(150, 0), [0.7, 2, 3.5]
    y = target(y["lower1"] + 0.1, np.where(np.isinf(y["upper1"]), inf, y["lower1"] + 0.1)) if exact else y
    counts, options = np.arange(150) % 3, {"margin": 1, "times": times, "n_boot": 150}
    rows = np.repeat(np.arange(150), counts)
    weighted, repeated = (
        survival_curve(y, sample_weight=counts, **options),
        survival_curve(y[rows], **options),
    )
    assert_allclose(weighted[["survival", "at_risk"]], repeated[["survival", "at_risk"]], atol=1e-4)
    assert_allclose(weighted["se"], repeated["se"], rtol=0.25)
    copies = np.repeat(np.arange(150), 4)
    assert_allclose(
        survival_curve(y[copies], cluster=copies, **options)["se"],
        survival_curve(y, **options)["se"],
        rtol=0.25,
    )
    scaled = [
        survival_curve(y, sample_weight=s * counts, weight_type="sampling", **options) for s in (0.01, 7)
    ]
    pd.testing.assert_frame_equal(*scaled, atol=1e-3)


def test_turnbulls_curve_follows_the_truth_and_repeats():
    curve = survival_curve(at_visits(3000, 1), margin=1, n_boot=20)
    assert np.abs(curve["survival"] - np.exp(-curve["time"] / 2)).max() < 0.07
    assert (curve["lower"] <= curve["survival"] + 1e-12).all()
    assert (np.diff(curve["survival"]) <= 1e-12).all()
    pd.testing.assert_frame_equal(curve, survival_curve(at_visits(3000, 1), margin=1, n_boot=20))


def test_a_curve_at_0_or_1_has_the_exact_binomial_limit():
    curve = survival_curve(target(np.arange(1.0, 21), np.arange(1.0, 21)), margin=1, times=[0, 0.5, 30])
    exact = [stats.binomtest(alive, 20).proportion_ci() for alive in (20, 0)]
    assert_allclose(curve[["lower", "upper"]], [(1, 1), *exact])


@pytest.mark.parametrize("n_boot", [100_001, 10**9, 1e9])
def test_too_many_draws_are_refused_before_any_work(n_boot):
    y, model = at_visits(20, 0), CopulaSurvivalRegressor()
    for call in (
        partial(survival_curve, y, margin=1),
        partial(metrics.calibration_table, y, np.full(20, 0.5), 1, margin=1),
        partial(metrics.copula_test, model, None, y),
        partial(model.check, None, y),
    ):
        with pytest.raises(ValueError, match="n_boot must be at most 100,000"):
            call(n_boot=n_boot)
