"""A death that competes with both margins: one for two eyes, or one for each twin."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from assumptions.peers import peer
from assumptions.studies import death_times, event_times, regressor, with_deaths
from estimators.helpers import caught, silent
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.datasets import make_twins
from sklearn_brbvs.nonparametric import compare_groups, concordance_curve, cumulative_incidence_curve

TWINS = {"formula1": "1", "formula2": "1", "shared": "all"}


def uncensored(own, death_tau=0.0, time=1.0):
    """Many subjects, with whether each margin had its event before death, and whether it was alive without."""
    X, times, _ = event_times(200_000, seed=9)
    deaths = death_times(X, own, 9, death_tau)
    return X, times <= np.minimum(deaths, time), np.minimum(times, deaths) > time


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "death_tau", "entry"), [(False, 0, False), (True, 0.5, False), (False, 0, True), (True, 0, True)]
)
def test_risks_are_the_true_ones_for_the_young_and_the_old(own, death_tau, entry):
    X, y = with_deaths(8000, own, death_tau=death_tau, entry=entry)
    with silent():
        model = regressor().fit(X, y)
    assert ("their own death" in str(model.summary())) == own
    many, happened, free = uncensored(own, death_tau)
    for group in (many["z"] < 0, many["z"] > 0):
        table = model.predict_table(many[group].sort_values(["arm", "z"])[100::200], 1).mean()
        truth = [
            *happened[:, group].mean(axis=1),
            happened[:, group].all(axis=0).mean(),
            free[:, group].all(axis=0).mean(),
        ]
        assert_allclose(
            table[["incidence1_at_1", "incidence2_at_1", "both_at_1", "event_free_at_1"]], truth, atol=0.018
        )


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
def test_predictions_are_the_shares_of_the_models_draws(own):
    X, y = with_deaths(500, own, death_tau=0.4)
    model = regressor(formula1="tv(z, k=2) + strata(arm)", formula_dependence="z").fit(X, y)
    happened = model.sample(X.iloc[[0] * 60_000], random_state=0)[:, :, None] <= [0.3, 1]
    assert_allclose(
        model.predict_cumulative_incidence(X[:1], [0.3, 1], margin=2)[0],
        happened[:, 1].mean(axis=0),
        atol=0.006,
    )
    both = model.predict_joint_incidence(X[:1], [0, 0.3, 1])[0]
    assert_allclose(both, [0, *happened.all(axis=1).mean(axis=0)], atol=0.006)
    casewise = model.contrast(X[:1], X[:1], quantity="concordance", times=1)["a"].item()
    assert casewise == pytest.approx(happened[happened[:, 1, 1], 0, 1].mean(), abs=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
def test_intervals_are_the_delta_methods_in_both_fits(own):
    X, y = with_deaths(300, own, death_tau=0.4)
    model, rows = regressor(n_basis=3).fit(X, y, cluster=np.arange(300) // 3), X[:1]
    state = model._state
    death, size = state.dying.fitted, len(state.fit.parameters)
    quantities = [
        "cumulative_incidence",
        "joint_incidence",
        "concordance",
        "joint_survival",
        "restricted_mean",
    ]

    def contrasts(step):
        events, dying = (
            replace(part, fit=replace(part.fit, parameters=part.fit.parameters + move))
            for part, move in zip((state, death), np.split(step, [size]), strict=True)
        )
        model._state = replace(events, dying=state.dying._replace(fitted=dying))
        return pd.concat(model.contrast(rows, rows.assign(z=1.0), quantity=q, times=1) for q in quantities)

    crossed = state.dying.crossed
    covariance = np.block([[state.fit.covariance, crossed], [crossed.T, death.fit.covariance]])
    at = contrasts(np.zeros(len(covariance)))
    slopes = (
        np.array(
            [contrasts(step)["difference"] - at["difference"] for step in 1e-6 * np.eye(len(covariance))]
        )
        / 1e-6
    )
    assert_allclose(at["se"], np.sqrt(np.diag(slopes.T @ covariance @ slopes)), rtol=5e-3)
    model._state = state
    limits = np.ravel(model.predict_joint_incidence(rows, 1, return_interval=True))
    assert_allclose(at.iloc[1][["a", "a_lower", "a_upper"]].to_numpy(float), limits, atol=0.002)


def test_a_frailty_of_clusters_ties_the_two_fits_together():
    rng = np.random.default_rng(0)
    clusters = np.arange(1200) // 20
    ill, dead = rng.exponential(size=(2, 1200)) / rng.gamma(2, 0.5, 60)[clusters]
    y, X = (
        BivariateSurv.from_events(np.minimum(ill, dead), ill < dead, competing1=dead < ill),
        np.zeros((1200, 1)),
    )
    model = CopulaSurvivalRegressor(formula1="1").fit(X, y, cluster=clusters)
    _, lower, upper = np.ravel(model.predict_cumulative_incidence(X[:1], 1, return_interval=True))
    seen = cumulative_incidence_curve(y, times=1, cluster=clusters).iloc[0]
    assert upper - lower == pytest.approx(seen["upper"] - seen["lower"], rel=0.15)


def test_the_effects_are_those_with_death_as_censoring_and_a_selector_allows_for_it():
    X, y = with_deaths()
    censored = BivariateSurv.from_bounds(*(y[name] for name in y.dtype.names[:4]))
    assert_allclose(*(regressor().fit(X, one).coef_table()["coef"] for one in (y, censored)))
    selector = BRBVSSelector(random_state=0).fit(X, y)
    seen = cumulative_incidence_curve(y, margin=1, times=1)["incidence"].item()
    assert selector.predict_cumulative_incidence(X, 1, margin=1).mean() == pytest.approx(seen, abs=0.02)
    with pytest.raises(ValueError, match="death competes with both"):
        regressor(terminal=2).fit(X, y)
    with pytest.raises(ValueError, match="give the margin"):
        selector.predict_cumulative_incidence(X, 1)


def test_a_margin_that_was_lost_before_the_death_is_censored():
    X, y = with_deaths(2000)
    lost = np.where(np.arange(2000) % 4, np.inf, 0.2)
    first, died = np.minimum(y["lower1"], lost), (y["competing1"] + y["competing2"]) > 0
    y = BivariateSurv.from_events(
        first, y["upper1"] < lost, y["lower2"], np.isfinite(y["upper2"]), competing1=died, competing2=died
    )
    truth = uncensored(False)[1][0].mean()
    assert regressor().fit(X, y).predict_cumulative_incidence(X, 1, margin=1).mean() == pytest.approx(
        truth, abs=0.02
    )


@pytest.mark.parametrize("apart", [False, True])
def test_the_observed_concordance_is_that_of_the_uncensored_pairs(apart):
    X, times, end = event_times(20_000)
    deaths = death_times(X, True, tau=0.3)
    seen = np.minimum(np.minimum(times, deaths), [end, np.roll(end, apart)])
    events, died = seen == times, seen == deaths
    y = BivariateSurv.from_events(
        seen[0], events[0], seen[1], events[1], competing1=died[0], competing2=died[1]
    )
    found, happened = concordance_curve(y, times=[1.5], n_boot=2).iloc[0], times <= np.minimum(deaths, 1.5)
    both = happened.all(axis=0).mean()
    assert_allclose(
        found[["both", "risk", "casewise"]].to_numpy(float),
        [both, happened.mean(), both / happened.mean()],
        atol=0.006,
    )


@pytest.mark.slow
def test_without_censoring_the_concordance_has_binomial_errors():
    first, second = np.random.default_rng(3).exponential(size=(2, 500))
    y = BivariateSurv.from_events(first, [1] * 500, second, [1] * 500)
    found = concordance_curve(y, times=[0.002, 1], n_boot=1000)
    share = np.mean(np.maximum(first, second) <= 1)
    assert found["both"][1] == pytest.approx(share)
    assert found["se"][1] == pytest.approx(np.sqrt(share * (1 - share) / 500), rel=0.08)
    assert found["both"][0] == 0 and found["upper"][0] == pytest.approx(1 - 0.025 ** (1 / 500))


@pytest.mark.slow
def test_the_twins_of_mets():
    frame, recorded = pd.read_csv(shared_file("data/twins.csv.gz")), peer("twins", "death")
    pairs, times = (
        BivariateSurv.from_clusters(frame, event="status", event_code=2, competing_code=1),
        recorded["times"],
    )
    X, y = pairs.X, pairs.y
    with silent():
        model = CopulaSurvivalRegressor(**TWINS, formula_dependence="zyg").fit(X, y)
    assert_allclose(cumulative_incidence_curve(y, times=times)["incidence"], recorded["incidence"], atol=1e-6)
    assert_allclose(
        model.predict_cumulative_incidence(X, times, margin=1).mean(axis=0), recorded["incidence"], atol=0.005
    )
    seen = concordance_curve(y, times=times, by=X["zyg"], n_boot=20).set_index("group")
    for zygosity, own in recorded["by_zygosity"].items():
        modelled = model.predict_joint_incidence(X[X["zyg"] == zygosity], times).mean(axis=0)
        assert (np.abs(modelled - own["both"]) < 1.5 * np.array(own["both_se"])).all()
        assert (np.abs(seen.loc[zygosity, "both"] - own["both"]) < own["both_se"]).all()
    shares = model.heritability(X[X["zyg"] == "MZ"], X[X["zyg"] == "DZ"], 90).iloc[0]
    assert 0.25 < shares["A_lower"] < 0.5 < shares["A"] < shares["A_upper"] < 0.95
    assert compare_groups(y, X["country"]).test == "Gray"


@pytest.mark.parametrize(("genes", "home"), [(0.5, 0.2), (0.7, -0.15), (-0.2, 0.6)])
def test_heritability_is_that_of_the_simulated_liabilities(genes, home):
    rng, normal, n = np.random.default_rng(0), get_copula("N"), 12_000
    X = pd.DataFrame({"identical": np.arange(n) % 2})
    times = -np.log(normal.sample(n, (genes * (1 + X["identical"]) / 2 + home).to_numpy(), rng))
    y = BivariateSurv.from_events(*(part for t in times.T for part in (t.clip(max=1), t <= 1)))
    model = regressor("N", **TWINS, formula_dependence="identical").fit(X, y)
    shares = model.heritability(X[1::2], X[::2], 0.5).iloc[0]
    assert_allclose(shares[["r_identical", "r_fraternal"]], [genes + home, genes / 2 + home], atol=0.04)
    assert shares[["A", "C", "E"]].sum() == pytest.approx(1)
    for name, true in (("A", genes), ("C", home)):
        assert (
            shares[name] == 0
            if true < 0
            else shares[f"{name}_lower"] <= shares[name] <= shares[f"{name}_upper"]
        )
        assert min(genes, home) < 0 or shares[f"{name}_lower"] < true < shares[f"{name}_upper"] < true + 0.15


def test_heritability_allows_for_death():
    pairs = BivariateSurv.from_clusters(
        make_twins(2000, random_state=0), event="status", event_code=2, competing_code=1
    )
    X, model = pairs.X, regressor("N", **TWINS, formula_dependence="zygosity")
    identical, fraternal = X[X["zygosity"] == "MZ"], X[X["zygosity"] == "DZ"]
    shares = model.fit(X, pairs.y).heritability(identical, fraternal, 90).iloc[0]
    point = [special.ndtri(model.predict_cumulative_incidence(identical[:1], 90, margin=1).item())] * 2
    both = model.predict_joint_incidence(identical[:1], 90).item()
    tetrachoric = optimize.brentq(
        lambda r: stats.multivariate_normal.cdf(point, cov=[[1, r], [r, 1]]) - both, 0, 0.99
    )
    assert shares["r_identical"] == pytest.approx(tetrachoric, abs=0.002)
    with caught(), pytest.raises(ValueError, match="Put the zygosity in formula_dependence"):
        model.heritability(X, fraternal, 90)
