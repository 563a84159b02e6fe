"""Scores of the later of two gap times, against those of the same subjects without censoring."""

import numpy as np
import pandas as pd
import pytest
from assumptions.studies import gap_times, regressor, study
from matplotlib import pyplot

from sklearn_brbvs import BivariateSurv, metrics
from sklearn_brbvs._cli import main
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.plotting import CalibrationDisplay


def followed(n=20_000, seed=0, longest=4.0):
    """Both times are under 2, and x changes only the first. Gives x, the times, and the censored outcomes."""
    rng, clayton = np.random.default_rng(seed), get_copula("C0")
    x, end = rng.normal(size=n), rng.uniform(0, longest, n)
    times = 2 * (1 - clayton.sample(n, clayton.theta_from_tau(0.6), rng).T)
    times[0] *= np.where(x > 0, 0.3, 1)
    left = (end - times[0]).clip(0)
    seen = np.minimum(times[0], end), times[0] <= end, np.minimum(times[1], left), times[1] <= left
    return x, times, BivariateSurv.from_events(*seen, gap_times=2)


@pytest.mark.parametrize("margin", [1, 2])
def test_the_scores_are_those_without_censoring(margin):
    x, times, y = followed()
    if margin == 1:
        y = BivariateSurv.from_bounds(y["lower2"], y["upper2"], y["lower1"], y["upper1"], gap_times=1)
    alive, guess = times[1] > 1, np.where(x > 0, 0.4, 0.2)
    assert metrics.brier_score(y, guess, 1, margin=margin) == pytest.approx(
        np.mean((alive - guess) ** 2), abs=0.004
    )
    assert metrics.time_dependent_auc(y, -x, 1, margin=margin) == pytest.approx(0.5, abs=0.012)
    pair = (0.4, 1) if margin == 2 else (1, 0.4)
    assert metrics.joint_brier_score(y, guess, *pair) == pytest.approx(
        np.mean(((alive & (times[0] > 0.4)) - guess) ** 2), abs=0.004
    )
    table = metrics.calibration_table(y, guess, 1, margin=margin, n_groups=2, n_boot=30)
    np.testing.assert_allclose(table["observed"], 0.5, atol=0.015)
    assert (table["upper"] - table["lower"]).between(0.015, 0.04).all()


def test_the_concordance_finds_no_order_in_what_changes_only_the_earlier_time():
    x, _, y = followed(longest=4.5)
    assert metrics.concordance_index(y, -x, margin=2) == pytest.approx(0.5, abs=0.008)


def test_weights_count_as_repeated_rows():
    x, _, y = followed(400, longest=8)
    counts, guess = np.arange(400) % 3, np.where(x > 0, 0.4, 0.2)
    assert metrics.brier_score(y, guess, 1, margin=2, sample_weight=counts) == pytest.approx(
        metrics.brier_score(y.repeat(counts), guess.repeat(counts), 1, margin=2)
    )


@pytest.mark.parametrize("name", ["brier", "ibs", "auc", "concordance", "joint_brier", "conditional_brier"])
def test_what_the_follow_up_cannot_show_is_refused(name):
    X, y = gap_times(600, ends=lambda times: np.linspace(0.1, 1.5, 600))
    model = regressor().fit(X, y)
    with pytest.raises(ValueError, match=r"starts at the other's event.*log_likelihood"):
        metrics.get_scorer(name)(model, X, y)
    if "_" not in name:
        assert np.isfinite(metrics.get_scorer(name, margin=1)(model, X, y))


def test_gap_times_between_visits_are_refused():
    y = study("interval")[1]
    y = BivariateSurv.from_frame(pd.DataFrame(y[np.isfinite(y["upper1"])]), gap_times=2)
    with pytest.raises(ValueError, match=r"interval-censored.*starts at the other's event"):
        metrics.brier_score(y, np.full(len(y), 0.5), 1, margin=2)


@pytest.mark.slow
def test_the_figure_and_the_report_leave_out_what_is_refused(tmp_path):
    X, y = gap_times(300, ends=lambda times: np.linspace(0.1, 1.5, 300))
    model = regressor().fit(X, y)
    assert set(CalibrationDisplay.from_estimator(model, X, y, 0.5).table["margin"]) == {1}
    pyplot.close("all")
    with pytest.raises(ValueError, match="too late for the follow-up"):
        CalibrationDisplay.from_estimator(model, X, y, 0.5, margin=2)
    X.join(pd.DataFrame(y)).to_csv(path := tmp_path / "gaps.csv", index=False)
    assert main(["fit", str(path), "--copula", "C0", "--report", str(page := tmp_path / "gaps.html")]) == 0
    assert "The later gap time has no observed risk" in page.read_text("utf-8")
