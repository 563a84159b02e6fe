"""Times, censoring and dependence as analysts really bring them."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import (
    ESTIMATORS,
    EVERYTHING,
    assert_same,
    caught,
    final_model,
    make,
    numbers,
    run,
    silent,
    simulated,
    strong_pair,
    warns_once,
)
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.exceptions import BoundaryWarning, DataWarning, InferenceWarning, SelectionWarning

everything = pytest.mark.parametrize("kind", EVERYTHING)
# These two fit many models, each of which is what the regressor's case covers.
searches_are_slow = pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=pytest.mark.slow) if kind in ("stepwise", "link") else kind
        for kind in EVERYTHING
    ],
)
X, Y = strong_pair(200, 4)
BOUNDS = pd.DataFrame(Y).to_numpy()


@pytest.mark.slow_after_first
@everything
def test_spellings_of_the_same_bounds(kind):
    plain = BOUNDS.copy()
    plain[:20][np.isfinite(plain[:20, 1]), 0] = 0
    plain[20:30, 2:] = [0, np.inf]
    with_gaps = np.where((plain == 0) | np.isinf(plain), np.nan, plain)
    with silent():
        expected = run(kind, X, BivariateSurv.from_bounds(*plain.T))
        assert_same(run(kind, X, with_gaps), expected, 1e-12)


def test_an_unobserved_margin_leaves_the_other_counting():
    model = run("regressor", X, Y)
    times = np.array([0.5, 2.0])
    y = BivariateSurv.from_bounds(times, [np.inf] * 2, [np.nan, 0], [np.nan, np.inf])
    survival = np.diag(model.predict_survival_function(X[:2], times, margin=1))
    np.testing.assert_allclose(model.log_likelihood_samples(X[:2], y), np.log(survival))


@pytest.mark.slow_after_first
@searches_are_slow
def test_narrow_intervals_and_other_units_of_time(kind):
    with silent():
        expected = run(kind, X, Y)
        for changed in (BOUNDS * [1 - 1e-9, 1, 1 - 1e-9, 1], BOUNDS * 1e6, BOUNDS * 1e-6):
            assert_same(run(kind, X, changed), expected, 1e-3)


@everything
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lower1": -1.0}, "negative"),
        ({"lower2": 9.0, "upper2": 8.0}, "lower2"),
        ({"lower1": 0.0, "upper1": 0.0}, "upper1"),
        ({"lower1": 1.0, "upper1": 2.0, "entry1": 2.0}, "entry1"),
    ],
)
def test_impossible_bounds(kind, change, message):
    y = pd.DataFrame(Y).assign(entry1=0.0, entry2=0.0)
    y.loc[7, list(change)] = list(change.values())
    with pytest.raises(ValueError, match=message) as error:
        run(kind, X, y)
    assert "row 7" in str(error.value)


@pytest.mark.slow_after_first
@everything
def test_codes_for_events(kind):
    first, second = np.isfinite(Y["upper1"]), np.isfinite(Y["upper2"])
    y = pd.DataFrame(
        {"time1": Y["lower1"], "event1": np.where(first, "yes", "no"), "time2": Y["lower2"], "event2": second}
    )
    assert_same(run(kind, X, y), run(kind, X, y.assign(event1=first * 1, event2=second * 1.0)), 1e-12)
    with pytest.raises(ValueError, match="event1"):
        run(kind, X, y.assign(event1=first + 1))
    r_layout = pd.DataFrame(
        {"t11": Y["lower1"], "t12": np.nan, "t21": Y["lower2"], "t22": np.nan, "cens1": "U", "cens2": "Z"}
    )
    with pytest.raises(ValueError, match="'Z'"):
        run(kind, X, r_layout)


def coarsened(how):
    rng = np.random.default_rng(0)
    sides = []
    for risk in (X["x1"], X["x2"]):
        frailty = np.random.default_rng(1).exponential(size=len(X))
        time = np.log1p(rng.exponential(size=len(X)) / frailty) * np.exp(-1.2 * risk.to_numpy())
        visit = rng.uniform(0.1, 2, len(X))
        sides += {
            "intervals": [np.floor(4 * time) / 4, np.floor(4 * time) / 4 + 0.25],
            "one inspection": [np.where(time < visit, 0, visit), np.where(time < visit, visit, np.inf)],
            "three times": [
                np.minimum(np.floor(2 * time), 3),
                np.where(time < 1.5, np.floor(2 * time) + 1, np.inf),
            ],
            "ties": [np.minimum(np.ceil(4 * time), 12), np.where(time < 3, np.ceil(4 * time), np.inf)],
        }[how]
    return BivariateSurv.from_bounds(*sides)


@pytest.mark.slow_after_first
@searches_are_slow
@pytest.mark.parametrize("how", ["intervals", "one inspection", "three times", "ties"])
def test_coarse_times(kind, how):
    defaults = {"regressor": {"n_basis": 10, "smoothing": "auto"}, "link": {"estimator": None}}
    with caught() as found:
        result = run(kind, X, coarsened(how), **defaults.get(kind, {}))
    assert ConvergenceWarning not in [warning.category for warning in found]
    assert np.isfinite(numbers(result)).all()
    if kind in ESTIMATORS:
        z = final_model(result).coef_table().set_index(["equation", "term"])["z"]
        assert z["margin1", "x1"] > 4 and z["margin2", "x2"] > 4
    else:
        assert result["margin1" if kind == "scores" else "coef1"].idxmax() == "x1"


@everything
def test_a_margin_without_events(kind):
    with pytest.raises(ValueError, match="Margin 2 has no events"):
        run(kind, X, BOUNDS + np.array([0, 0, 0, np.inf]))


def test_a_stratum_without_events_is_named():
    site = np.where(np.isinf(Y["upper2"]), "quiet", "busy")
    with pytest.raises(ValueError, match=r"Margin 2 has no events in the strata .*quiet"):
        run("regressor", X.assign(site=site), Y, formula1="x1", formula2="x2 + strata(site)")


def test_one_margin_with_few_events_is_enough_for_a_warning():
    y = Y.copy()
    y["upper2"][np.flatnonzero(np.isfinite(y["upper2"]))[12:]] = np.inf
    with warns_once(InferenceWarning, "Margin 2 has 12 events"):
        run("regressor", X, y, copula="N")


def test_one_inspection_time_for_all_does_not_determine_a_baseline():
    y, early = Y.copy(), Y["upper1"] < 0.5
    y["lower1"], y["upper1"] = np.where(early, 0, 0.5), np.where(early, 0.5, np.inf)
    with warns_once(InferenceWarning, "do not determine the baseline of margin 1"):
        run("regressor", X, y)


def test_a_bound_before_entry_is_raised_to_it():
    model = run("regressor", X, Y)
    # Left-censored, interval-censored and right-censored before entry at 0.5; the second margin is unobserved.
    y = BivariateSurv.from_bounds([0, 0.2, 0.2], [1, 1, np.inf], [0] * 3, [np.inf] * 3, entry1=[0.5] * 3)
    at_entry, later = model.predict_survival_function(X[:3], [0.5, 1], margin=1).T
    expected = np.append(1 - later[:2] / at_entry[:2], 1)
    np.testing.assert_allclose(np.exp(model.log_likelihood_samples(X[:3], y)), expected)


def test_a_narrow_interval_has_its_density_times_its_width():
    model, exact = run("regressor", X, Y), np.isfinite(Y["upper1"])
    y = Y.copy()
    y["upper1"] *= 1 + 1e-7
    gained = model.log_likelihood_samples(X, y) - model.log_likelihood_samples(X, Y)
    np.testing.assert_allclose(gained[exact], np.log(1e-7 * Y["lower1"][exact]), atol=1e-4)


def test_a_subsample_without_events_is_left_out_and_counted():
    y = Y.copy()
    y["upper2"][np.flatnonzero(np.isfinite(y["upper2"]))[3:]] = np.inf
    with warns_once(SelectionWarning, "having no events"):
        selector = run("brbvs", X, y, m=50, n_rep=2, refit=False)
    assert selector.n_skipped_subsamples_ > 0 and selector.n_skipped_subsamples_ + selector.n_subsamples_ == 8
    assert "having no events" in " ".join(str(selector.summary()).split())


@pytest.mark.slow_after_first
@everything
def test_an_outcome_that_leaked_into_x(kind):
    leaky = X.assign(status=np.isfinite(Y["upper1"]), months=12 * Y["lower2"])
    options = {} if kind in ("regressor", "link") else {"adjust": ["months"]}
    with warns_once(DataWarning, "leaked", "'status'", "'months'"):
        run(kind, leaky, Y, **options)


def dependent(code, theta, n=200):
    times = -np.log(get_copula(code).sample(n, theta, random_state=0)) * np.exp(-X[["x1", "x2"]].to_numpy())
    return BivariateSurv.from_events(times[:, 0], np.ones(n), times[:, 1], np.ones(n))


@searches_are_slow
def test_very_strong_dependence(kind):
    with caught() as found:
        result = run(kind, X, dependent("C0", 38.0))
    assert ConvergenceWarning not in [warning.category for warning in found]
    assert np.isfinite(numbers(result)).all()
    if kind in ("brbvs", "stepwise"):
        # Margins fitted apart on different features err apart, which blurs so tight a dependence: tau is 0.87.
        result = clone(result.estimator_).set_params(method="joint").fit(X, dependent("C0", 38.0))
    if kind in ESTIMATORS:
        assert result.predict_kendall_tau(X).mean() == pytest.approx(0.95, abs=0.02)


@everything
def test_identical_times_in_both_margins(kind):
    with warns_once(BoundaryWarning, "not copies"):
        result = run(kind, X, BOUNDS[:, [0, 1, 0, 1]])
    if kind in ESTIMATORS:
        assert final_model(result).convergence_.converged


@pytest.mark.slow_after_first
@everything
@pytest.mark.parametrize("rho", [-0.6, -0.02])
def test_dependence_that_the_copula_cannot_express(kind, rho):
    with warns_once(BoundaryWarning, "rotation", "'C90'"):
        result = run(kind, X, dependent("N", rho))
    if kind in ESTIMATORS:
        assert final_model(result).coef_["margin1"]["x1"] == pytest.approx(1, abs=0.25)
    if kind == "stepwise":
        for step in result.steps_[1:].itertuples():
            assert step.equation == (
                "all" if step.feature in result.selected_["dependence"] else "margin1 and margin2"
            )


@pytest.mark.parametrize("kind", ["brbvs", "stepwise", "link"])
def test_the_boundary_warning_does_not_need_the_refit(kind):
    with warns_once(BoundaryWarning, "rotation"):
        run(kind, X, dependent("N", -0.6), refit=False)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_fit_that_does_not_converge(kind):
    hurried = {"max_iter": 1, "smoothing": 1.0}
    options = hurried if kind == "regressor" else {"estimator": CopulaSurvivalRegressor(**hurried)}
    options |= {"links": ["PH"]} if kind == "link" else {}
    with warns_once(ConvergenceWarning, "The fit did not converge"):
        estimator = run(kind, X, Y, **options)
    assert not final_model(estimator).convergence_.converged
    assert "did not converge" in str(estimator.summary())


@pytest.mark.parametrize("kind", ["regressor", "link"])
def test_more_coefficients_than_the_events_support(kind):
    with warns_once(InferenceWarning, "Margin 1 has", "events"):
        estimator = run(kind, *simulated(40, 12), **({"links": ["PH"]} if kind == "link" else {}))
    assert np.isfinite(final_model(estimator).coef_table()["se"]).all()


def test_backward_selection_from_more_coefficients_than_rows():
    with pytest.raises(ValueError, match="direction='forward'"):
        run("stepwise", *simulated(40, 20), direction="backward")


@pytest.mark.parametrize("baseline", ["log", "linear"])
@pytest.mark.parametrize("link", ["PH", "PO", "probit"])
def test_predictions_far_from_the_data(link, baseline):
    model = run("regressor", X, Y, margins=link, baseline=baseline, formula_dependence="x3")
    model.set_params(extrapolate=True)
    extreme = pd.concat([X[:3], X[:3] * 30, X[:3] * 1e4])
    times = [0, 1e-12, 0.5, 5, 1e3, 1e12, np.inf]
    with (
        pytest.warns(DataWarning, match="far outside those of the fit"),
        np.errstate(over="raise", invalid="raise", divide="raise"),
    ):
        curves = [
            model.predict_survival_function(extreme, times, margin=1, return_interval=True),
            model.predict_joint_survival(extreme, times, times, return_interval=True),
            model.predict_conditional_survival(
                extreme[:6], times, margin=2, given=(1, 2), return_interval=True
            ),
        ]
        assert (model.predict_hazard_function(extreme, times, margin=2) >= 0).all()
        assert (model.predict(extreme) >= 0).all()
        assert np.isfinite(model.score(extreme[:6], Y[:6]))
        assert np.isfinite(model.score(X, BOUNDS * 1e3)) and np.isfinite(model.score(X, BOUNDS * 1e-6))
    for estimate, lower, upper in curves:
        assert ((lower >= 0) & (lower <= estimate + 1e-9) & (estimate <= upper + 1e-9) & (upper <= 1)).all()
        assert (np.diff(estimate) <= 1e-9).all()
        assert (estimate[:, 0] > 1 - 1e-12).all() and (estimate[:, -1] == 0).all()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["regressor", "stepwise", "link"])
def test_weights_are_repeated_and_removed_rows(kind):
    weights = np.resize([2, 0, 1, 3], len(X))
    # Whatever a row of weight 0 holds must not matter.
    site = np.where(weights == 0, "only here", np.resize(["a", "a", "b"], len(X)))
    wild, bounds = (
        X.assign(site=site, x3=np.where(weights, X["x3"], 1e9)),
        BOUNDS * np.where(weights, 1, 1e5)[:, None],
    )
    rows = np.repeat(np.arange(len(X)), weights)
    options = {"formula1": "s(x1) + site", "smoothing": "auto"} if kind == "regressor" else {}
    with silent():
        weighted = make(kind, **options).fit(wild, bounds, sample_weight=weights)
        repeated = make(kind, **options).fit(wild.iloc[rows], bounds[rows])
    # The prior that shrinks a search's picks is learnt from rounded statistics.
    atol = 1e-3 if kind == "stepwise" else 1e-5
    for robust in (False, True):
        pd.testing.assert_frame_equal(
            *(final_model(e).coef_table(robust) for e in (weighted, repeated)), rtol=1e-3, atol=atol
        )
    assert final_model(weighted).bic_ == pytest.approx(final_model(repeated).bic_, abs=1e-2)
    assert weighted.score(wild, bounds, weights) == pytest.approx(
        repeated.score(wild.iloc[rows], bounds[rows]), abs=1e-4
    )
    for table in ("steps_", "results_"):
        if hasattr(weighted, table):
            pd.testing.assert_frame_equal(getattr(weighted, table), getattr(repeated, table), rtol=1e-5)


@pytest.mark.parametrize("kind", ["regressor", "stepwise", "link"])
@pytest.mark.parametrize(
    "weights", [[-1] + [1] * 199, [None] + [1] * 199, [0] * 200, [1] * 199, ["heavy"] * 200]
)
def test_bad_weights(kind, weights):
    with pytest.raises(ValueError, match=r"sample.weight"):
        make(kind).fit(X, Y, sample_weight=weights)


def test_ranking_with_frequencies_is_that_of_repeated_rows():
    weights = np.arange(len(X)) % 3
    rows = np.repeat(np.arange(len(X)), weights)
    assert_same(
        make("brbvs").fit(X, Y, sample_weight=weights), make("brbvs").fit(X.iloc[rows], Y[rows]), 1e-3
    )
