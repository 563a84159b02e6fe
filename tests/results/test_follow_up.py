"""Past the end of follow-up a model predicts nothing, unless it is told to extrapolate."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, LinkSelector, metrics, plotting
from sklearn_brbvs.exceptions import DataWarning, InferenceWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LIMITS = {"return_interval": True}
NEW = pd.DataFrame({"x": [0.0, 1.0], "site": ["long", "short"]})
ENDS = np.array([[4, 2], [1, 1]])  # of NEW's rows, by margin


def study(ends=ENDS, seed=0, n=300):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n), "site": rng.choice(["long", "short"], n)})
    times = 3 * rng.exponential(size=(n, 2)) / rng.gamma(2, 0.5, (n, 1)) / np.exp(0.7 * X[["x"]].to_numpy())
    end = np.asarray(ends)[(X["site"] == "short").to_numpy(int)]
    (first, second), events = np.minimum(times, end).T, (times <= end).T
    return X, BivariateSurv.from_events(first, events[0], second, events[1])


def regressor(terms="x + strata(site)", **settings):
    return CopulaSurvivalRegressor("C0", formula1=terms, formula2=terms, n_basis=4, **settings)


def extrapolating(model):
    return pickle.loads(pickle.dumps(model)).set_params(extrapolate=True)


def one_warning(predict, model):
    with pytest.warns(InferenceWarning, match="past the follow-up.*NaN.*extrapolate=True") as caught:
        found = predict(model)
    assert len(caught) == 1
    return found


def assert_known_only(known, predict, model):
    found, guessed = np.array(one_warning(predict, model)), np.array(predict(extrapolating(model)))
    assert not np.isnan(guessed).any()
    assert_allclose(found, np.where(known, guessed, np.nan), rtol=1e-9)


@pytest.fixture(scope="module")
def model():
    return regressor().fit(*study())


@pytest.mark.parametrize("curve", ["survival", "hazard", "cumulative_hazard"])
@pytest.mark.parametrize("margin", [1, 2])
def test_a_curve_ends_with_its_own_margin_and_stratum(model, curve, margin):
    times = np.array([0, 1, 1.001, 2, 3, 4, 4.001, np.inf])
    assert_known_only(
        times <= ENDS[:, [margin - 1]],
        lambda m: getattr(m, f"predict_{curve}_function")(NEW, times, margin=margin, **LIMITS),
        model,
    )


@pytest.mark.parametrize(
    ("method", "arguments", "known"),
    [
        ("joint_survival", ([1, 4, 5, 0], [1, 2, 0, 3]), [[1, 1, 0, 0], [1, 0, 0, 0]]),
        ("event_free_survival", ([0, 2, 3],), [[1, 1, 0], [1, 0, 0]]),
        ("restricted_mean", (3,), [[1, 0], [0, 0]]),
    ],
)
def test_both_margins_must_be_followed(model, method, arguments, known):
    assert_known_only(known, lambda m: getattr(m, f"predict_{method}")(NEW, *arguments, **LIMITS), model)


@pytest.mark.parametrize(
    ("given", "survived", "known"),
    [
        ((1, np.inf), 0.5, [[1, 1, 0], [1, 0, 0]]),
        ((2, 2), 0, [[1, 1, 0], [0, 0, 0]]),
        ((0.5, 3), 0, 0),
        ((3, np.inf), 0, 0),
        ((0, np.inf), 2, [[1, 1, 0], [0, 0, 0]]),
    ],
)
def test_a_condition_must_lie_within_the_follow_up(model, given, survived, known):
    options = {"margin": 1, "given": given, "survived": survived, **LIMITS}
    assert_known_only(known, lambda m: m.predict_conditional_survival(NEW, [1, 4, 5], **options), model)


def test_a_quantile_and_its_lower_limit_are_reached_when_the_curve_and_its_band_are(model):
    rows = pd.DataFrame({"x": np.linspace(-2, 3, 400), "site": "short"})
    median, lower, upper = (values[:, 0] for values in model.predict_quantile(rows, 0.5, **LIMITS))
    curve, band, _ = (v[:, 0] for v in model.predict_survival_function(rows, 1, margin=1, **LIMITS))
    assert_array_equal(np.isinf(median), curve > 0.5)
    assert_array_equal(np.isinf(lower), band > 0.5)
    assert np.isinf(lower).sum() < np.isinf(median).sum() < np.isinf(upper).sum() < len(rows)
    guessed = np.array(extrapolating(model).predict_quantile(rows, 0.5, **LIMITS))[..., 0]
    reached = np.isfinite(median)
    assert_allclose(
        np.array([median, lower, upper])[:, reached], np.where(guessed > 1, np.inf, guessed)[:, reached]
    )
    assert_array_equal(model.predict(rows)[:, 0], median)


def test_the_tables_leave_out_only_what_is_unknown(model):
    table = one_warning(lambda m: m.predict_table(NEW, [1, 3]), model)
    assert table.filter(like="_at_1").notna().all(axis=None)
    assert table.filter(like="_at_3").notna().sum(axis=1).tolist() == [3, 0]
    assert table["median2_extrapolated"].equals(np.isinf(table["median2"]))
    compared = one_warning(lambda m: m.contrast(NEW[:1], NEW[1:], times=[1, 3, 5]), model)
    assert [list(row.dropna().index) for _, row in compared[1:].iterrows()] == [
        ["time", "a", "a_lower", "a_upper"],
        ["time"],
    ]
    assert compared[:1].notna().all(axis=None)
    weighted = model.contrast(NEW, NEW.assign(x=2.0), times=3, sample_weight=[1, 0])
    assert_allclose(weighted["a"], compared["a"][1])


def test_a_shared_baseline_is_followed_as_long_as_either_margin():
    shared = regressor(shared="all").fit(*study())
    assert shared.follow_up_ == (4, 4)
    assert_known_only(
        [[1, 1, 0], [1, 0, 0]], lambda m: m.predict_survival_function(NEW, [1, 4, 5], margin=2), shared
    )


def test_a_single_outcome_and_its_effect_over_time():
    X, y = study()
    y = BivariateSurv.from_bounds(y["lower1"], y["upper1"])
    single = CopulaSurvivalRegressor(formula1="tv(x)", n_basis=4).fit(X, y)
    assert_known_only([1, 0], lambda m: m.predict_event_free_survival(NEW, [4, 5]), single)
    assert_known_only([1, 0], lambda m: m.effect_over_time("x", [4, 5]), single)
    assert_known_only([1, 0], lambda m: m.effect_over_time("x", [4, 5], hazard_ratio=True), single)


def test_an_incidence_needs_both_margins():
    X, y = study([[2, 4], [2, 4]])
    first, event = np.minimum(y["lower1"], y["lower2"]), y["upper1"] <= y["lower2"]
    y = BivariateSurv.from_events(first, event, y["lower2"], np.isfinite(y["upper2"]))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ill = regressor("x", terminal=2).fit(X, y)
    assert_known_only([1, 0, 0], lambda m: m.predict_cumulative_incidence(NEW, [2, 3, np.inf], **LIMITS), ill)


def test_a_fitted_selector_in_a_pipeline_changes_its_mind_without_a_refit():
    X, y = study()
    pipeline = make_pipeline(LinkSelector(("PH",), copula="C0")).fit(X[["x"]], y)
    healthy, refit = pd.DataFrame({"x": [-2.0]}), pipeline[-1].estimator_
    assert np.isinf(pipeline.predict(healthy)).all()
    assert (np.isfinite(pipeline.set_params(linkselector__extrapolate=True).predict(healthy))).all()
    assert pipeline[-1].estimator_ is refit
    with pytest.raises(ValueError, match="extrapolate must be True or False; got 'no'"):
        pipeline.set_params(linkselector__extrapolate="no").predict(healthy)


@pytest.mark.parametrize(
    "name", ["loglik", "concordance", "brier", "ibs", "joint_brier", "conditional_brier", "auc"]
)
def test_rows_that_outlast_the_fit_are_scored(model, name):
    later, scorer = study([[30, 30], [30, 30]], seed=1, n=100), metrics.get_scorer(name)
    assert np.isfinite(score := scorer(model, *later))
    assert score == pytest.approx(scorer(extrapolating(model), *later)) and model.extrapolate is False


def test_draws_residuals_and_calibration_go_past_the_end(model):
    X, y = study([[30, 30], [30, 30]], seed=1, n=100)
    assert 4 < model.sample(X, 0).max() < np.inf and np.isfinite(model.residuals(X, y)["lower1"]).all()
    assert plotting.CalibrationDisplay.from_estimator(model, X, y, 5).table["predicted"].notna().all()


def test_scores_of_bare_predictions_say_what_is_amiss(model):
    X, y = study()
    with pytest.warns(DataWarning, match="count as ties.*predict_risk"):
        metrics.concordance_index(y, -model.predict(X), margin=1)
    survival = one_warning(lambda m: m.predict_survival_function(X, 2, margin=1), model)
    with pytest.raises(ValueError, match=r"NaN.*extrapolate=True"):
        metrics.brier_score(y, survival, 2, margin=1)


def test_figures_stop_at_the_end_of_follow_up(model):
    curves = plotting.SurvivalCurveDisplay.from_estimator(model, NEW, 6)
    assert_array_equal(np.isnan(curves.survival[1]), curves.times > ENDS[:, :1])
    joint = plotting.JointSurvivalDisplay.from_estimator(model, NEW[:1], 6)
    assert_array_equal(np.isnan(joint.survival), (joint.times1 > 4) | (joint.times2[:, None] > 2))
    means = plotting.KaplanMeierDisplay.from_estimator(model, *study(), by="site", margin=1).modelled[1]
    assert_allclose(means.dropna().groupby("group")["time"].max(), [4, 1], atol=0.05)
    with pytest.raises(ValueError, match=r"nothing to draw.*extrapolate=True"):
        plotting.SurvivalCurveDisplay.from_estimator(model, NEW, 6, margin=1, given=(3, 3))
