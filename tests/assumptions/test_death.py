"""Death as a margin, with the net effects that a set `method` gives."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from assumptions.studies import event_times, regressor, study
from estimators.helpers import EVERYTHING, assert_same, caught, run, silent, warns_once

from sklearn_brbvs import BivariateSurv, metrics
from sklearn_brbvs._data.death import declared_outcomes
from sklearn_brbvs._inference.follow_up import FollowUp
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.nonparametric import cumulative_incidence_curve

X, Y = study(terminal=True, n=400)
NET = {"method": "two-stage"}
TIMES = [0.3, 1.0, 2.0]
SWAPPED = BivariateSurv.from_bounds(Y["lower2"], Y["upper2"], Y["lower1"], Y["upper1"])


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings(
    "ignore:The effects in tv", "ignore:.*Aalen-Johansen", "ignore:.*moves coefficients"
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"copula": "G0", "baseline": "linear"},
        {"copula": "I"},
        {"formula1": "tv(z) + strata(arm)", "formula_dependence": "z"},
    ],
)
def test_incidence_is_the_share_of_draws_and_its_interval_the_delta_methods(options):
    model = regressor(**NET, extrapolate=True, **options).fit(X, Y)
    estimate, _, upper = model.predict_cumulative_incidence(X[:2], [0, *TIMES, np.inf], return_interval=True)
    draws = model.sample(X.iloc[[1] * 40_000], random_state=0)
    assert (np.isinf(draws[:, 0]) | (draws[:, 0] <= draws[:, 1])).all()
    np.testing.assert_allclose(
        estimate[1], [0, *(np.mean(draws[:, 0] < t) for t in (*TIMES, np.inf))], atol=0.008
    )

    def transformed():
        return np.log(-np.log1p(-model.predict_cumulative_incidence(X[:2], TIMES))).ravel()

    state, at, slopes = model._state, transformed(), []
    for step in 1e-6 * np.eye(len(state.fit.parameters)):
        model._state = replace(state, fit=replace(state.fit, parameters=state.fit.parameters + step))
        slopes.append((transformed() - at) / 1e-6)
    se = np.sqrt(np.einsum("ia,ij,ja->a", slopes, state.fit.covariance, slopes))
    np.testing.assert_allclose((np.log(-np.log1p(-upper[:, 1:4])).ravel() - at) / 1.959964, se, rtol=0.01)


def test_either_margin_may_be_death():
    with silent():
        first, second = regressor(**NET).fit(X, Y), regressor(**NET).fit(X, SWAPPED)
    np.testing.assert_allclose(
        *(m.predict_cumulative_incidence(X, TIMES, return_interval=True) for m in (first, second)), rtol=1e-4
    )
    assert first.ratio_table().groupby("equation")["measure"].first().tolist() == [
        "net hazard ratio",
        "hazard ratio",
    ]
    # With the same margins on both sides, half of all first events are the other event.
    same = regressor(method="joint", shared="all").fit(X, Y)
    np.testing.assert_allclose(
        same.predict_cumulative_incidence(X, TIMES),
        (1 - same.predict_event_free_survival(X, TIMES)) / 2,
        atol=1e-5,
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", EVERYTHING)
def test_every_way_to_fit_finds_the_death(kind):
    with warnings.catch_warnings(record=True, action="always") as found:
        read, stated, denied = (
            run(kind, X, SWAPPED, **how) for how in ({}, {"terminal": 1}, {"terminal": None})
        )
    assert not [w for w in found if "death" in str(w.message)]
    assert_same(read, stated, 1e-12)
    assert (getattr(read, "terminal_", 1), getattr(denied, "terminal_", None)) == (1, None)
    with pytest.raises(ValueError, match="margin 1 has a time or a bound after it in rows"):
        run(kind, X, SWAPPED, terminal=2)


def test_relapse_at_visits_must_not_be_censored_at_death():
    X, y = study("interval", terminal=True)
    with silent():
        regressor(terminal=2).fit(X, y)
    y["lower1"] = np.where(np.isinf(y["upper1"]), y["lower2"], y["lower1"])
    with warns_once(DataWarning, "last clear visit"):
        regressor(terminal=2).fit(X, y)


def test_residuals_are_unit_exponential_only_given_death():
    X, y = study(terminal=True, n=3000, tau=0.7)
    ratios = []
    for terminal in (2, None):
        with caught():
            residuals = regressor(terminal=terminal, method="joint").fit(X, y).residuals(X, y)
        ratios.append(np.isfinite(residuals["upper1"]).sum() / residuals["lower1"].sum())
    assert abs(ratios[0] - 1) < 0.06 and ratios[1] < 0.8


def test_the_link_of_the_other_margin_comes_from_joint_fits():
    X, y = study(terminal=True, n=1500, tau=0.7)
    selector = run("link", X, y, **NET)
    assert selector.margins_ == ("PH", "PH")
    assert selector.results_.query("equation == 'margin1'")["aic"].min() == pytest.approx(
        selector.estimator_.aic_
    )


def test_scores_match_their_values_on_uncensored_times():
    (X, times, _), y = event_times(n=6000), study(terminal=True, n=6000)[1]
    model = regressor(terminal=2).fit(X, y)
    happened = (times[0] <= 1) & (times[0] <= times[1])
    truth = np.mean((happened - model.predict_cumulative_incidence(X, 1)[:, 0]) ** 2)
    assert -metrics.get_scorer("brier", margin=1, times=1)(model, X, y) == pytest.approx(truth, abs=0.004)
    free = np.mean(((times.min(axis=0) > 1) - model.predict_event_free_survival(X, 1)[:, 0]) ** 2)
    assert -metrics.get_scorer("joint_brier", times=1)(model, X, y) == pytest.approx(free, abs=0.004)
    # Whoever died first outlasts the later relapse too.
    small = BivariateSurv.from_events([1, 2, 3], [0, 1, 0], [1, 5, 3], [1, 0, 0])
    assert metrics.concordance_index(small, [3, 2, 1], margin=1, terminal=2) == 0.5


def test_aalen_johansens_errors_are_the_jackknifes():
    y, weights, labels = Y[:80], np.linspace(0.5, 2, 80), np.arange(80) // 2

    def curve(weights, **options):
        return cumulative_incidence_curve(y, terminal=2, times=TIMES[:2], sample_weight=weights, **options)

    at = curve(weights, cluster=labels)
    slopes = [
        (curve(weights * (1 + 1e-6 * (labels == k)))["incidence"] - at["incidence"]) / 1e-6 for k in range(40)
    ]
    np.testing.assert_allclose(at["se"], np.linalg.norm(slopes, axis=0), rtol=1e-4)
    by_arm = cumulative_incidence_curve(Y, terminal=2, times=[1, 99], by=X["arm"])
    alone = cumulative_incidence_curve(Y[X["arm"] == 1], terminal=2, times=[1, 99])
    pd.testing.assert_frame_equal(
        by_arm[2:].reset_index(drop=True).drop(columns="group"), alone.drop(columns="group")
    )
    with pytest.raises(ValueError, match="needs exact times"):
        cumulative_incidence_curve(study("interval", terminal=True)[1], terminal=2)


@pytest.mark.parametrize("terminal", [False, True])
@pytest.mark.parametrize("censoring", ["right", "interval", "mixed"])
def test_the_bootstrap_keeps_the_censoring(censoring, terminal):
    times = declared_outcomes(study(censoring, terminal, n=4000)[1], 2 if terminal else None)
    again = FollowUp(times).observe(event_times(n=4000, seed=5)[1], np.random.default_rng(0))

    def shares(t):
        return [
            t.events.mean(axis=1),
            (t.lower == t.upper).mean(axis=1),
            (t.lower == 0).mean(axis=1),
            t.lower.mean(axis=1),
        ]

    np.testing.assert_allclose(shares(again), shares(times), atol=0.05)
    assert (again.lower <= again.upper).all() and (not terminal or (again.lower[0] <= again.upper[1]).all())
