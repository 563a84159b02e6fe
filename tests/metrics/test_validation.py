"""Scores of censored times against their values on the uncensored ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import make
from numpy.testing import assert_allclose
from shared_data import shared_file
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_validate

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, metrics
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.nonparametric import cumulative_incidence_curve

N, HORIZON = 20_000, 2.0
RNG = np.random.default_rng(0)
RATE = 0.3 * np.exp(RNG.normal(size=N))
TIMES = (
    np.log1p(RNG.exponential(size=(2, N)) / RNG.exponential(size=N)) / RATE
)  # Clayton's copula at theta = 1
ENDS, ALIVE, SURVIVAL = RNG.uniform(0.3, 5, N), TIMES > HORIZON, np.exp(-RATE * HORIZON)


def seen(gap, rows=slice(None)):
    if not gap:
        return BivariateSurv.from_events(*(part for t in TIMES for part in (np.minimum(t, ENDS), t < ENDS)))[
            rows
        ]
    offsets = gap * (np.arange(N) % 50 + 1) / 50
    upper, last = (np.ceil((t - offsets) / gap) * gap + offsets for t in (TIMES, ENDS - gap))
    lower, upper = (
        np.minimum(upper - gap, last).clip(0).round(9),
        np.where(upper <= last + 1e-9, upper, np.inf).round(9),
    )
    return BivariateSurv.from_bounds(lower[0], upper[0], lower[1], upper[1])[rows]


def both_alive(t1, t2):
    return 1 / (np.exp(RATE * t1) + np.exp(RATE * t2) - 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", [0, 1.0])
def test_the_scores_are_those_of_the_uncensored_times(gap):
    y, joint = seen(gap), both_alive(HORIZON, HORIZON)
    second = (SURVIVAL - both_alive(HORIZON, 1)) / (np.exp(-RATE) - both_alive(1, 1))
    landmarked = (TIMES[0] > 1) & (TIMES[1] <= 1)
    found = [
        metrics.brier_score(y, SURVIVAL, HORIZON, margin=1),
        metrics.time_dependent_auc(y, RATE, HORIZON, margin=1),
        metrics.joint_brier_score(y, joint, HORIZON, HORIZON),
        metrics.conditional_brier_score(y, second, HORIZON, margin=1, landmark=1),
    ]
    uncensored = [
        np.mean((ALIVE[0] - SURVIVAL) ** 2),
        roc_auc_score(~ALIVE[0], RATE),
        np.mean((ALIVE.all(axis=0) - joint) ** 2),
        np.mean((ALIVE[0] - second)[landmarked] ** 2),
    ]
    assert_allclose(found, uncensored, atol=0.007)
    assert metrics.conditional_brier_score(y, np.exp(-RATE), HORIZON, margin=1, landmark=1) > found[3] + 0.005
    # A constant prediction's score gives away the share that the weights put on each state.
    assert metrics.brier_score(y, np.zeros(N), HORIZON, margin=1) == pytest.approx(ALIVE[0].mean(), abs=0.012)


@pytest.mark.parametrize("gap", [0, 1.0])
def test_calibration_tells_true_from_timid_predictions(gap):
    true, timid = (
        metrics.calibration_table(seen(gap), survival, HORIZON, margin=1, n_boot=10)
        for survival in (SURVIVAL, 0.25 + SURVIVAL / 2)
    )
    assert true["n"].tolist() == [N / 5] * 5
    assert_allclose(true["predicted"], np.sort(SURVIVAL)[::-1].reshape(5, -1).mean(axis=1))
    assert_allclose(true["observed"], true["predicted"], atol=0.04)
    assert ((true["lower"] < true["observed"]) & (true["observed"] < true["upper"])).all()
    assert timid["lower"][0] > timid["predicted"][0] + 0.1


def test_equal_predictions_stay_in_one_group_and_count_a_half():
    y, risk = BivariateSurv.from_events(*(part for t in TIMES for part in (t, t > 0))), RATE > 0.2
    assert metrics.time_dependent_auc(y, risk, HORIZON, margin=1) == pytest.approx(
        roc_auc_score(~ALIVE[0], risk)
    )
    table = metrics.calibration_table(y, 0.8 - 0.5 * risk, HORIZON, margin=1)
    assert_allclose(
        table[["n", "observed"]], [[(risk == k).sum(), ALIVE[0][risk == k].mean()] for k in (0, 1)]
    )


def test_with_death_the_incidence_is_judged():
    y = seen(0)
    y = BivariateSurv.from_events(
        np.minimum(y["lower1"], y["lower2"]),
        y["upper1"] <= y["lower2"],
        y["lower2"],
        np.isfinite(y["upper2"]),
    )
    relapsed = TIMES[0] <= np.minimum(TIMES[1], HORIZON)
    found = metrics.time_dependent_auc(y, RATE, HORIZON, margin=1, terminal=2)
    assert found == pytest.approx(roc_auc_score(relapsed, RATE), abs=0.007)
    table = metrics.calibration_table(y, SURVIVAL, HORIZON, margin=1, terminal=2, n_groups=1)
    assert 1 - table["observed"].item() == pytest.approx(
        cumulative_incidence_curve(y, terminal=2, times=HORIZON)["incidence"].item()
    )
    with pytest.raises(ValueError, match="between the last visit and death"):
        metrics.brier_score(
            BivariateSurv.from_bounds([0, 1], [1, 1], [2, 3], [2, 3]), [0.5, 0.5], 1, margin=1, terminal=2
        )


@pytest.mark.parametrize("gap", [0, 1.0])
def test_weights_count_as_repeated_rows(gap):
    counts = np.arange(600) % 3
    rows = np.repeat(np.arange(600), counts)
    for score, options in (
        (metrics.brier_score, {}),
        (metrics.time_dependent_auc, {}),
        (metrics.conditional_brier_score, {"landmark": 1}),
    ):
        weighted = score(seen(gap)[:600], SURVIVAL[:600], 2, margin=2, sample_weight=counts, **options)
        assert weighted == pytest.approx(
            score(seen(gap, rows), SURVIVAL[rows], 2, margin=2, **options), abs=1e-4
        )


def test_intervals_that_hide_the_state_draw_a_warning():
    with pytest.warns(InferenceWarning, match="understates a good model"):
        metrics.brier_score(seen(4.0), SURVIVAL, 1.0, margin=1)


def test_the_two_margins_risks_are_not_taken_for_those_of_two_times():
    y, risks = seen(0), np.column_stack([np.log(RATE), RNG.normal(size=N)])
    assert_allclose(
        metrics.time_dependent_auc(y, risks, [1, 2, 3], margin=1),
        metrics.time_dependent_auc(y, RATE, [1, 2, 3], margin=1),
    )
    with pytest.raises(ValueError, match="two margins'"):
        metrics.time_dependent_auc(y, risks, [1, 2], margin=1)
    assert metrics.time_dependent_auc(y, 1 - np.exp(-np.outer(RATE, [1, 2])), [1, 2], margin=1).min() > 0.7


@pytest.mark.parametrize(
    ("score", "times", "options", "message"),
    [
        (metrics.time_dependent_auc, 1e-9, {}, "nobody in these rows"),
        (metrics.time_dependent_auc, 9, {}, "past margin 1's follow-up"),
        (metrics.calibration_table, 9, {}, "past margin 1's follow-up"),
        (metrics.conditional_brier_score, 1, {"landmark": 1}, "must be later than 1"),
        (metrics.conditional_brier_score, 1, {"landmark": 1e-9}, "Choose another landmark"),
    ],
)
def test_a_score_that_cannot_be_had_is_refused(score, times, options, message):
    with pytest.raises(ValueError, match=message):
        score(seen(0), SURVIVAL, times, margin=1, **options)


def test_the_scorers_are_the_functions_of_the_models_predictions():
    X, y = pd.DataFrame({"x": np.log(RATE[:500])}), seen(1.0)[:500]
    model = make("regressor").fit(X, y)
    auc = pickle.loads(pickle.dumps(metrics.get_scorer("auc", margin=2, times=[1.5, 2])))
    assert auc(model, X, y) == pytest.approx(metrics.time_dependent_auc(y, X["x"], [1.5, 2], margin=2).mean())
    second = model.predict_conditional_survival(X, 3, margin=2, given=(0, 1.5), survived=1.5)
    expected = -metrics.conditional_brier_score(y, second, 3, margin=2, landmark=1.5)
    for options in ({"times": 3}, {"times": 3, "landmark": 1.5}):
        assert metrics.get_scorer("conditional_brier_score", margin=2, **options)(model, X, y) == expected


@pytest.mark.slow
def test_on_areds_every_score_prefers_the_severities():
    frame = pd.read_csv(shared_file("data/areds.csv"))
    names = ["brier", "ibs", "joint_brier", "auc", "conditional_brier"]
    good, poor = (
        cross_validate(
            CopulaSurvivalRegressor("PL", "PO", n_basis=5),
            frame[columns],
            BivariateSurv.from_frame(frame),
            cv=2,
            scoring={name: metrics.get_scorer(name) for name in names},
            error_score="raise",
        )
        for columns in (["SevScale1E", "SevScale2E"], ["ENROLLAGE"])
    )
    assert all(good[f"test_{name}"].mean() > poor[f"test_{name}"].mean() for name in names)
