"""Curves, calibration and scores at times when nobody had a visit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, metrics
from sklearn_brbvs._messages import message_of, published
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.nonparametric import survival_curve
from sklearn_brbvs.plotting import KaplanMeierDisplay

FRAME = pd.read_csv(Path(__file__).parent / "cases/between_visits.csv")
Y = BivariateSurv.from_bounds(*[FRAME["lower"], FRAME["upper"]] * 2)
HALF = np.full(len(Y), 0.5)
VISITS = {
    "common": lambda n, rng: np.tile([5.0, 10.0], (n, 1)),
    "waves": lambda n, rng: np.array([5.0, 10.0]) + rng.normal(0, 0.2, (n, 2)),
    "spread": lambda n, rng: np.arange(12) + rng.random((n, 1)),
    "one visit": lambda n, rng: rng.uniform(0, 12, (n, 1)),
}


def truth(times):
    return np.exp(-((np.asarray(times) / 7) ** 2.5))


def study(visits, n, seed):
    rng = np.random.default_rng(seed)
    seen, bounds = VISITS[visits](n, rng), []
    for times in 7 * rng.weibull(2.5, (2, n, 1)):
        bounds += [
            np.where(seen < times, seen, 0).max(axis=1),
            np.where(seen < times, np.inf, seen).min(axis=1),
        ]
    return BivariateSurv.from_bounds(*bounds)


def test_between_visits_the_limits_are_those_of_the_visits_on_either_side():
    curve = survival_curve(Y, margin=1, times=[2.5, 5, 7.5, 10]).set_index("time")
    lower, upper = curve["lower"], curve["upper"]
    assert_allclose([lower[2.5], upper[2.5], lower[7.5], upper[7.5]], [lower[5], 1, lower[10], upper[5]])
    share = (FRAME["true_time"] > 5).mean()
    binomial = share + np.array([-1.96, 1.96]) * np.sqrt(share * (1 - share) / len(Y))
    assert_allclose([lower[5], upper[5]], binomial, atol=0.01)
    table = metrics.calibration_table(Y, HALF, 2.5, margin=1)
    assert_allclose(table[["lower", "upper"]], [[lower[2.5], 1]], atol=0.01)


def test_the_band_is_wide_right_up_to_a_visit():
    (band,) = KaplanMeierDisplay.from_outcomes(Y, margin=1).ax_.collections
    pyplot.close("all")
    inside = band.get_paths()[0].contains_points(
        [(0.1, 0.52), (4.9, 0.99), (5.1, 0.04), (9.9, 0.57), (5.1, 0.62)]
    )
    assert inside.tolist() == [True, True, True, True, False]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("visits", "widest"), [("waves", 0.7), ("spread", 0.22), ("one visit", 0.6)])
def test_the_limits_cover_the_truth_and_still_say_something(visits, widest):
    times = [2.5, 4.5, 5.5, 7.5, 9]
    curves = pd.concat(
        survival_curve(study(visits, 200, seed), margin=1, times=times, n_boot=15) for seed in range(100, 110)
    )
    assert (
        pd.Series(truth(curves["time"]), curves.index).between(curves["lower"], curves["upper"]).mean() > 0.88
    )
    assert (curves["upper"] - curves["lower"]).groupby(level=0).mean().max() < widest


@pytest.mark.parametrize("weight", [1, 0.001, 300.5])
def test_no_score_is_given_between_visits(weight):
    rows = {"sample_weight": np.full(len(Y), weight)}
    for score in (
        lambda: metrics.brier_score(Y, HALF, 2.5, margin=1, **rows),
        lambda: metrics.integrated_brier_score(Y, np.c_[HALF, HALF], [2, 3], margin=1, **rows),
        lambda: metrics.time_dependent_auc(Y, FRAME["x"], 2.5, margin=1, **rows),
        lambda: metrics.joint_brier_score(Y, HALF, 5, 2.5, **rows),
        lambda: metrics.conditional_brier_score(Y, HALF, 10, margin=1, landmark=2.5, **rows),
    ):
        with pytest.raises(ValueError, match=r"between the visits.*such as 5\.") as caught:
            score()
        assert "such as" not in published(message_of(caught.value))
    alive = (FRAME["true_time"] > 5).mean()
    assert metrics.brier_score(Y, 0 * HALF, 5, margin=1, **rows) == pytest.approx(alive)


def test_a_few_events_between_visits_draw_a_warning():
    y = study("waves", 600, 0)
    y[100:] = (10, np.inf, 10, np.inf)
    with pytest.warns(InferenceWarning, match="states are unknown"):
        metrics.brier_score(y, HALF, 2.5, margin=1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("visits", ["common", "waves"])
def test_the_scorers_default_times_are_never_refused(visits):
    X, y = np.random.default_rng(1).normal(size=(400, 1)), study(visits, 1000, 0)
    # The median event is the very last of the first wave.
    waves = np.digitize(y["upper1"], [7, 20])
    y = np.concatenate([y[waves == wave][:size] for wave, size in enumerate((190, 189, 21))])
    model = CopulaSurvivalRegressor("F", n_basis=4).fit(X, y)
    for name in ("brier", "ibs", "auc", "joint_brier"):
        assert 0 < abs(metrics.get_scorer(name)(model, X, y)) < 1
    assert -1 < metrics.get_scorer("conditional_brier", times=10)(model, X, y) < 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("visits", ["spread", "one visit", "areds"])
def test_visits_that_are_spread_out_are_scored_at_any_time_in_any_fold(visits):
    if visits == "areds":
        y = BivariateSurv.from_frame(pd.read_csv(shared_file("data/areds.csv")))
    else:
        y = study(visits, 600, 0)
    times, rng = np.arange(0.5, 6, 0.5), np.random.default_rng(0)
    for n in (25, 25, 25, 60, 60, 120, len(y)):
        scores = metrics.brier_score(
            rng.permutation(y)[:n],
            np.full((n, len(times)), 0.5),
            times,
            margin=1,
            sample_weight=np.full(n, 0.01),
        )
        assert_allclose(scores, 0.25)
