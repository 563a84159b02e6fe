"""Features that are rare, separated or explained by `adjust`, where a search could mislead in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from engine_cases import inputs_of
from scipy.optimize import brentq
from scipy.stats import norm

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, association_scan
from sklearn_brbvs._search.study import open_study
from sklearn_brbvs.exceptions import DataWarning, InferenceWarning, SeparationWarning

MODEL = {"copula": "N", "margins": "PH"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def outcome(rng, first, second, correlation=0.4, follow_up=(0.5, 3)):
    z = rng.normal(size=(2, len(first)))
    z[1] = correlation * z[0] + np.sqrt(1 - correlation**2) * z[1]
    times, end = -np.log(norm.cdf(z)) / np.exp([first, second]), rng.uniform(*follow_up, z.shape)
    seen, event = np.minimum(times, end), times < end
    return BivariateSurv.from_events(seen[0], event[0], seen[1], event[1])


@pytest.fixture
def rare_markers_and_few_events(rng):
    X = pd.DataFrame((rng.random((2000, 100)) < 0.02) * 1.0).add_prefix("v")
    return X[["v57", "v58", "v59", "v60"]], outcome(
        rng, np.zeros(2000), np.zeros(2000), follow_up=(0.08, 0.12)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SeparationWarning")
def test_carriers_who_by_chance_have_no_events_are_not_picked(rare_markers_and_few_events):
    X, y = rare_markers_and_few_events
    assert np.isinf(y["upper1"][X["v59"] > 0]).all()
    selector = BRBVSSelector(
        **MODEL, strategy="conditional", alpha=0.001, n_rep=2, kmax=3, random_state=0
    ).fit(X, y)
    assert "v59" in set(selector.rounds_["feature"])
    assert not any(selector.selected_.values())


def test_separation_under_heavy_smoothing_converges_and_warns_of_nothing_else(rare_markers_and_few_events):
    with pytest.warns(SeparationWarning, match="v59") as caught:
        model = CopulaSurvivalRegressor(**MODEL, formula1="v59", formula2="1").fit(
            *rare_markers_and_few_events
        )
    assert model.convergence_.converged
    assert len(caught) == 1


def test_features_that_follow_from_adjust_are_named_and_do_not_sway_the_rule(rng):
    X, site = pd.DataFrame(rng.normal(size=(400, 4))).add_prefix("x"), rng.integers(5, size=400)
    y = outcome(rng, 0.8 * X["x0"], 0.8 * X["x0"])
    X = X.assign(site=pd.Categorical(site), **{f"s{j}": rng.normal(size=5)[site] for j in range(5)})
    X["region"] = np.array(list("aabbc"))[site]
    with pytest.warns(DataWarning, match="6 features.*'s0'"):
        selector = BRBVSSelector(**MODEL, adjust=["site"], n_rep=10, random_state=0).fit(X, y)
    assert selector.selected_["margin1"] == selector.selected_["margin2"] == ["x0"]


@pytest.mark.parametrize("formula", ["site", "strata(site)"])
def test_a_feature_that_one_margins_adjustment_explains_is_tested_in_the_other(rng, formula):
    site = rng.integers(4, size=400)
    X = pd.DataFrame({"site": pd.Categorical(site), "urban": (site < 2) * 1.0})
    row = association_scan(X, outcome(rng, 0 * site, X["urban"]), **MODEL, adjust={"margin1": formula}).loc[
        "urban"
    ]
    assert row[["coef1", "se1", "p1"]].isna().all()
    assert row["df"] == 1
    assert row["coef2"] == pytest.approx(1, abs=0.3)
    assert row["p2"] < 1e-12


def test_a_rare_reference_level_and_filled_calls_have_few_carriers(rng):
    level, dosage = np.where(rng.random(400) < 0.5, "B", "C"), np.zeros(400)
    level[:3], dosage[:3], dosage[-30:] = "A", 1, 3 / 370
    X = pd.DataFrame({"level": level, "dosage": dosage, "common": rng.binomial(2, 0.3, 400) * 1.0})
    with pytest.warns(InferenceWarning, match="too few carriers"):
        results = association_scan(X, outcome(rng, np.zeros(400), np.zeros(400)), **MODEL)
    assert results["few_carriers"].tolist() == [True, True, False]


def test_a_refit_crosses_the_plateau_of_a_switching_galambos_copula(rng):
    X = pd.DataFrame({"x": rng.normal(size=400)})
    y = outcome(rng, 1.5 * X["x"], 1.5 * X["x"], correlation=-0.7)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = association_scan(X, y, copula="GAL0GAL90", test="score")["chi2"].item()
    null, full = (
        CopulaSurvivalRegressor("GAL0GAL90", formula1=f, formula2=f, method="joint").fit(X, y)
        for f in ("1", "x")
    )
    assert found == pytest.approx(2 * (full.log_likelihood_ - null.log_likelihood_), rel=0.02)


@pytest.mark.parametrize("link", ["PH", "PO", "probit"])
def test_carriers_who_all_had_the_event_are_separated_too(rng, link):
    visit = rng.uniform(0.5, 1.5, (2, 400))
    event = rng.exponential(size=(2, 400)) < visit
    event[0, :40] = True
    lower, upper = np.where(event, 0, visit), np.where(event, visit, np.inf)
    y = BivariateSurv.from_bounds(lower[0], upper[0], lower[1], upper[1])
    row = association_scan((np.arange(400) < 40)[:, None] * 1.0, y, copula="N", margins=link).iloc[0]
    assert row["estimate"] == "penalised"
    assert row["se1"] < 2


def test_a_separated_coefficient_is_the_mode_under_the_documented_prior(rng):
    carrier = np.arange(400) < 40
    y = outcome(rng, -30.0 * carrier, np.zeros(400), correlation=0)
    row = association_scan(carrier[:, None] * 1.0, y, **MODEL).iloc[0]
    # Carriers without events add -expected * exp(b) at a baseline hazard of 1, and the prior -b^2 / (2 * 2^2).
    expected = y["lower1"][carrier].sum()
    assert row["estimate"] == "penalised"
    assert row["coef1"] == pytest.approx(brentq(lambda b: expected * np.exp(b) + b / 4, -10, 0), abs=0.15)


def test_weights_count_in_the_automatic_choice_among_many_features(rng):
    X, weights = pd.DataFrame(rng.normal(size=(200, 40))).add_prefix("x"), np.where(np.arange(200) < 40, 5, 1)
    effect = np.where(weights > 1, X["x0"] + X["x1"], 0)
    y, rows = outcome(rng, effect, effect), np.repeat(np.arange(200), weights)
    chosen = []
    for data, own in (((X, y), weights * 1.0), ((X.iloc[rows], y[rows]), None)):
        with open_study(inputs_of(*data, own, margins="auto")) as study:
            chosen.append(study.model.structure.links)
    assert chosen[0] == chosen[1]


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_a_wrong_model_inflates_the_scan_and_robust_mends_it(rng, shared):
    unseen = rng.normal(size=(2, 800))
    y = outcome(rng, *unseen, correlation=0.9)
    markers = rng.binomial(2, 0.3, (800, 12_000)).astype(np.int8)
    options = {"copula": "C0", "test": "score", "shared": shared}
    times = np.column_stack([y["lower1"], y["upper1"], y["lower2"], y["upper2"]])
    times[::2, 2:] = times[::2, :2] * 1.01  # half the pairs are all but copies, which Clayton cannot express
    with pytest.warns(InferenceWarning, match="leave test at its default"):
        plain = association_scan(markers, times, **options)
    robust = association_scan(markers, times, **options, robust=True)
    assert plain.attrs["inflation"] > 1.1
    assert robust.attrs["inflation"] == pytest.approx(1, abs=0.06)
    for suffix in [""] if shared else "12":
        assert (robust["coef" + suffix] / robust["se" + suffix]).std() == pytest.approx(1, abs=0.03)
        assert (robust["p" + suffix] < 0.05).mean() == pytest.approx(0.05, abs=0.008)
