"""Deaths that a fit could lose: after the last visit, in a plainer model of death, or by a misread flag."""

import numpy as np
import pandas as pd
import pytest
from assumptions.studies import death_times, event_times, regressor, study
from estimators.helpers import caught, silent, warns_once

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.nonparametric import cumulative_incidence_curve

X, (ILLNESS, DEATH), END = event_times(2000)
LAST = np.minimum(DEATH, END)
TRUTH = np.mean(np.minimum(DEATH, 1) >= ILLNESS), np.mean(np.minimum(ILLNESS, DEATH) > 1)


def followed_until(end):
    return BivariateSurv.from_events(np.minimum(ILLNESS, end), end >= ILLNESS, LAST, DEATH <= END)


def risks(model):
    return model.predict_cumulative_incidence(X, 1).mean(), model.predict_event_free_survival(X, 1).mean()


@pytest.mark.parametrize("share", [0.5, 1])
def test_an_illness_that_is_censored_at_the_last_visit_does_not_hide_the_deaths(share):
    rng = np.random.default_rng(1)
    y = followed_until((LAST - rng.uniform(0, 0.05, 2000) * (rng.random(2000) < share)).clip(LAST / 2))
    with warns_once(DataWarning, "censored shortly before a death"):
        model = regressor().fit(X, y)
    assert risks(model) == pytest.approx(TRUTH, abs=0.025)
    assert "incidence rests on the copula" in str(model.summary())
    with warns_once(DataWarning, "overstate the risk"):
        assert cumulative_incidence_curve(y, times=1)["incidence"].item() > TRUTH[0] + 0.05


def test_a_loss_that_has_nothing_to_do_with_death_is_plain_censoring():
    y = followed_until(np.minimum(LAST, np.random.default_rng(1).exponential(1.5, 2000)))
    with silent():
        model = regressor().fit(X, y)
    assert risks(model) == pytest.approx(TRUTH, abs=0.025)
    assert "incidence rests on the copula" not in str(model.summary())


@pytest.mark.parametrize(
    ("first", "second"),
    [("strata(site)", "1"), ("strata(site > 2, site % 2 + (site > 4))", "1"), ("tv(z, k=2)", "s(z, k=5)")],
)
def test_a_plainer_model_of_death_keeps_what_the_terms_mean(first, second):
    """Nobody dies at site 5, and no term can be both smooth and changing. Death is straight in neither column."""
    rng = np.random.default_rng(0)
    site, z = np.append([5] * 20, rng.integers(1, 5, 1980)), rng.uniform(-2, 2, 2000)
    frail = z**2 > 1 if "z" in first else site % 2 == 0
    times, death = (
        rng.exponential(size=(2, 2000)),
        rng.exponential(np.where(frail, 0.4, 5)) + 99 * (site == 5),
    )
    seen, died = np.minimum(times, death), death < times
    y = BivariateSurv.from_events(
        seen[0], ~died[0], seen[1], ~died[1], competing1=died[0], competing2=died[1]
    )
    rows = pd.DataFrame({"site": site, "z": z})
    with caught():
        model = regressor("I", formula1=first, formula2=second).fit(rows, y)
    for group in (frail, ~frail):
        found = model.predict_cumulative_incidence(rows[group], 1, margin=1).mean()
        assert found == pytest.approx(np.mean(~died[0, group] & (seen[0, group] <= 1)), abs=0.05)


def test_a_twin_who_is_censored_at_the_others_death_did_not_die():
    X, times, end = event_times(3000)
    deaths = death_times(X, own=True)
    seen = np.minimum(np.minimum(times, end), deaths.min(axis=0))
    events, died = seen == times, seen == deaths
    y = BivariateSurv.from_events(
        seen[0], events[0], seen[1], events[1], competing1=died[0], competing2=died[1]
    )
    with caught():
        found = regressor().fit(X, y).predict_cumulative_incidence(X, 1, margin=1).mean()
    assert found == pytest.approx(np.mean(times[0] <= np.minimum(deaths[0], 1)), abs=0.02)


def test_a_contrast_is_of_the_margin_that_is_named():
    X, y = study(terminal=True)
    model = regressor().fit(X, BivariateSurv.from_bounds(y["lower2"], y["upper2"], y["lower1"], y["upper1"]))
    for named in ({}, {"margin": 1}, {"margin": 2}):
        found = model.contrast(X, X, quantity="cumulative_incidence", times=1, **named)["a"].item()
        assert found == pytest.approx(model.predict_cumulative_incidence(X, 1, **named).mean())
