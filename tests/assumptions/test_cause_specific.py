"""An illness and death, with nothing set."""

import numpy as np
import pandas as pd
import pytest
from assumptions.peers import peer
from assumptions.studies import event_times, regressor, study
from estimators.helpers import caught, silent, warns_once
from numpy.testing import assert_allclose
from scipy.integrate import quad
from shared_data import shared_file

from sklearn_brbvs import (
    BivariateSurv,
    BRBVSSelector,
    CopulaSurvivalRegressor,
    StepwiseCopulaSelector,
    association_scan,
    io,
    metrics,
    pool,
)
from sklearn_brbvs.datasets import load_rotterdam
from sklearn_brbvs.exceptions import DataWarning

X, Y = study(terminal=True, n=400)
ROTTERDAM = load_rotterdam(return_X_y=True)
ILLNESS = BivariateSurv.from_bounds(Y["lower1"], Y["upper1"])
DIED_FIRST = BivariateSurv.from_events(Y["lower1"], np.isinf(Y["upper1"]) & np.isfinite(Y["upper2"]))


def alone(**options):
    return CopulaSurvivalRegressor(n_basis=5, smoothing=5.0, covariance="robust", **options)


def gaps_from_cox(model, equation, recorded):
    return [(model.coef_[equation][cox["term"]] - cox["coef"]) / cox["se"] for cox in recorded]


@pytest.mark.slow
def test_mgus2_gives_coxs_effects_and_aalen_johansens_incidence():
    (X, y), recorded = io.read_data(shared_file("data/mgus2.csv")), peer("mgus2", "death")
    with silent():
        model, selector = CopulaSurvivalRegressor().fit(X, y), BRBVSSelector(random_state=0).fit(X, y)
    assert_allclose(gaps_from_cox(model, "margin1", recorded["cause_specific"]), 0, atol=0.2)
    assert_allclose(gaps_from_cox(model, "margin2", recorded["cox_death"]), 0, atol=0.2)
    incidence = model.predict_cumulative_incidence(X, recorded["times"]).mean(axis=0)
    assert_allclose(incidence, recorded["incidence"], atol=0.005)
    assert model.ratio_table()["measure"].unique().tolist() == ["cause-specific hazard ratio", "hazard ratio"]
    # Age acts on death alone.
    assert "age" in selector.selected_["margin2"] and "age" not in selector.selected_["margin1"]
    assert "mspike" in selector.selected_["margin1"] and selector.copula_ != "I"
    scan = association_scan(X, y, adjust=["male", "hgb", "mspike"])
    assert 0.05 < scan.loc["age", "p1"] < 0.3 and scan.loc["age", "p2"] < 1e-20


def test_rotterdams_incidence_is_aalen_johansens():
    recorded = peer("rotterdam")
    with silent():
        model = CopulaSurvivalRegressor().fit(*ROTTERDAM)
    incidence = model.predict_cumulative_incidence(ROTTERDAM[0], recorded["times"]).mean(axis=0)
    assert_allclose(incidence, recorded["relapse_incidence"], atol=0.01)


@pytest.mark.parametrize("swapped", [False, True])
def test_the_illness_is_fitted_alone_whatever_death_is_given(swapped):
    formulas, margin = ["s(z) + tv(arm, k=2)", "1"], 2 if swapped else 1
    y = BivariateSurv.from_bounds(Y["lower2"], Y["upper2"], Y["lower1"], Y["upper1"]) if swapped else Y
    first, second = formulas[::-1] if swapped else formulas
    model, single = (
        regressor(formula1=first, formula2=second).fit(X, y),
        alone(formula1=formulas[0]).fit(X, ILLNESS),
    )
    for table in ("coef_table", "term_table", "smooth_table"):
        found = getattr(model, table)().query(f"equation == 'margin{margin}'")
        assert_allclose(found.iloc[:, 2:], getattr(single, table)().iloc[:, 2:], rtol=2e-3, atol=1e-6)
    for answer in (
        lambda m, v: m.predict_hazard_function(X[:3], [0.5, 1], margin=v, return_interval=True),
        lambda m, v: m.predict_risk(X[:3])[:, v - 1],
        lambda m, v: m.predict_restricted_mean(X[:3], 1)[:, v - 1],
        lambda m, v: m.effect_over_time("arm", [0.5], margin=v),
        lambda m, v: m.smooth_effect("s(z)", f"margin{v}"),
        lambda m, v: m.feature_importances_,
        lambda m, v: m.residuals(X, y if m is model else ILLNESS)[f"lower{v}"],
        lambda m, v: metrics.proportionality_test(m, X, y if m is model else ILLNESS)["chi2"],
    ):
        assert_allclose(answer(model, margin), answer(single, 1), rtol=2e-3, atol=2e-3)


def test_the_dependence_and_the_likelihood_are_those_of_net_times():
    model, net = (regressor(formula_dependence="arm", method=m).fit(X, Y) for m in ("auto", "two-stage"))
    assert (model.aic_, model.score(X, Y)) == (net.aic_, net.score(X, Y))
    pd.testing.assert_frame_equal(model.tau_table(), net.tau_table())
    assert_allclose(*(m.coef_table()[2:][["coef", "se"]] for m in (model, net)), rtol=2e-3)
    assert_allclose(
        *(m.predict_conditional_survival(X[:2], 1, margin=2, given=(0.2, 0.2)) for m in (model, net))
    )
    assert_allclose(np.sqrt(np.diag(model.covariance_)), model.coef_table()["se"])
    assert not model.check(X, Y, n_boot=5).failed


@pytest.mark.slow
def test_the_incidence_is_the_integral_of_the_hazard_against_surviving_both():
    model, row = regressor(formula1="arm", formula2="z").fit(X, Y), X[:1]
    ill, dying = alone(formula1="arm").fit(X, ILLNESS), alone(formula1="arm + z").fit(X, DIED_FIRST)

    def free(time):
        return (ill.predict_survival_function(row, time) * dying.predict_survival_function(row, time)).item()

    integral = quad(lambda t: free(t) * ill.predict_hazard_function(row, t).item(), 0, 1, epsrel=1e-5)[0]
    assert model.predict_cumulative_incidence(row, 1).item() == pytest.approx(integral, abs=2e-4)
    assert model.predict_event_free_survival(row, 1).item() == pytest.approx(free(1), abs=1e-5)
    mean = model.contrast(row, row, quantity="restricted_mean", times=1)["a"].item()
    assert mean == pytest.approx(quad(free, 0, 1, epsrel=1e-5)[0], abs=2e-4)
    many = model.predict_cumulative_incidence(X, np.linspace(0, 2, 41))
    assert (np.diff(many) >= 0).all() and many[0, 20] == pytest.approx(
        model.predict_cumulative_incidence(row, 1).item()
    )


def test_tests_and_pooling_are_of_the_cause_specific_effects():
    def fitted(**formulas):
        return regressor(**{"formula1": "z"} | formulas).fit(X, Y)

    small, large = fitted(), fitted(formula1="z + arm")
    singles = (alone(formula1=formula).fit(X, ILLNESS) for formula in ("z", "z + arm"))
    assert_allclose(
        metrics.likelihood_ratio_test(small, large), metrics.likelihood_ratio_test(*singles), rtol=0.02
    )
    assert metrics.likelihood_ratio_test(small, fitted(formula_dependence="arm")).df == pytest.approx(1)
    with pytest.raises(ValueError, match="to each equation in turn"):
        metrics.likelihood_ratio_test(small, fitted(formula1="z + arm", formula_dependence="arm"))
    with pytest.raises(ValueError, match="kind of effects"):
        metrics.likelihood_ratio_test(small, fitted(formula1="z + arm", method="two-stage"))
    with caught():
        assert_allclose(pool([large, large])[["coef", "se"]], large.coef_table()[["coef", "se"]])


@pytest.mark.parametrize("n_deaths", [0, 1, 4])
def test_a_few_deaths_first_change_the_incidence_little(n_deaths):
    first = np.flatnonzero(np.isfinite(DIED_FIRST["upper1"]))
    y, rng = Y.copy(), np.random.default_rng(0)
    y["upper2"][first[n_deaths:]] = np.inf
    wide = X.assign(site=np.arange(400) % 3, **{f"noise{k}": rng.normal(size=400) for k in range(5)})
    with caught():
        model = regressor(formula1=". + strata(site)", terminal=2).fit(wide, y)
    net = 1 - model.predict_survival_function(wide, 1, margin=1)
    ratios = model.predict_cumulative_incidence(wide, 1) / net
    assert 1 - 0.03 * n_deaths - 1e-9 <= ratios.min() and ratios.max() <= 1 + 1e-9
    assert model.convergence_.converged


@pytest.mark.parametrize("needs", ["both", "life"])
def test_delayed_entry_leaves_the_incidence_and_deaths_curve_right(needs):
    X, times, end = event_times(6000, tau=0.6)
    start = np.random.default_rng(1).uniform(-0.3, 0.7, 6000).clip(0)
    rows = ((times.min(axis=0) if needs == "both" else times[1]) > start) & (end > start)
    seen, death = np.minimum(times.min(axis=0), end)[rows], np.minimum(times[1], end)[rows]
    entries = {"entry1": start[rows] * (needs == "both"), "entry2": start[rows]}
    y = BivariateSurv.from_events(seen, seen == times[0, rows], death, death == times[1, rows], **entries)
    model = regressor().fit(X[rows], y)
    truth = np.mean(times[0] <= np.minimum(times[1], 1))
    assert model.predict_cumulative_incidence(X, 1).mean() == pytest.approx(truth, abs=0.02)
    assert model.predict_survival_function(X, 1, margin=2).mean() == pytest.approx(
        np.mean(times[1] > 1), abs=0.02
    )
    assert model.ratio_table()["measure"][0] == "cause-specific hazard ratio"


def test_with_visits_the_incidence_rests_on_the_copula():
    X, y = study("interval", terminal=True)
    model, net = regressor().fit(X, y), regressor(method="two-stage").fit(X, y)
    assert model.terminal_ == 2 and "incidence rests on the copula" in str(model.summary())
    assert_allclose(*(m.predict_cumulative_incidence(X[:3], 1, return_interval=True) for m in (model, net)))


def test_death_is_read_from_all_rows_and_in_small_studies_too():
    (X, y), rng = ROTTERDAM, np.random.default_rng(0)

    def terminal(y):
        return regressor("I", formula1="1", formula2="1").fit(X[: len(y)], y).terminal_

    for rows in (rng.choice(len(y), 200, replace=False) for _ in range(5)):
        assert terminal(BivariateSurv.from_bounds(*(y[name][rows] for name in y.dtype.names))) == 2
    relapsed = np.isfinite(y["upper1"])
    with caught():
        assert terminal(y[relapsed][:60]) == 2
        assert terminal(study(n=100)[1]) is None and terminal(study("interval", n=100)[1]) is None


def test_a_death_with_stray_times_after_it_is_asked_about():
    late = np.flatnonzero(np.isfinite(DIED_FIRST["upper1"]))[:2]
    y = BivariateSurv.from_bounds(
        Y["lower1"] + np.isin(np.arange(400), late), Y["upper1"], Y["lower2"], Y["upper2"]
    )
    with pytest.raises(ValueError, match=rf"looks like death.*rows {late[0]}, {late[1]} .*terminal=2"):
        regressor().fit(X, y)
    with warns_once(DataWarning, "looks like death"):
        assert regressor(audit="warn").fit(X, y).terminal_ is None
    with silent():
        regressor(terminal=None).fit(X, y)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "selector", [BRBVSSelector(kmax=4, random_state=0), StepwiseCopulaSelector(scope="separate")]
)
def test_no_search_takes_an_effect_on_death_for_one_on_the_illness(selector):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(600, 8)), columns=["real", "frail", *"abcdef"])
    ill, first, after = rng.exponential(size=(3, 600)) / np.exp(X[["real", "frail", "frail"]].T.to_numpy())
    y = BivariateSurv.from_events(
        np.minimum(ill, first), ill < first, np.where(ill < first, ill + after / 4, first), [1] * 600
    )
    with caught():
        selected = selector.set_params(adjust={"dependence": "a"}).fit(X, y).selected_
    assert selected["margin1"][0] == "real" and "frail" in set(selected["margin2"]) - set(selected["margin1"])
    assert "a" in selector.estimator_.coef_["dependence"]
