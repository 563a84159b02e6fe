import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, metrics
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.metrics import get_scorer, unwrap

NAMES = ["log_likelihood", "concordance", "brier", "integrated_brier", "joint_brier"]
X, y = make_bivariate_survival("A", 240, 5, random_state=0, return_X_y=True)
WEIGHTS = np.random.default_rng(0).integers(0, 4, len(y))


def regressor(**options):
    return CopulaSurvivalRegressor("C0", ("PH", "PO"), smoothing=10, **options)


@pytest.fixture(scope="module")
def model():
    return regressor().fit(X, y)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "wrapped",
    [
        make_pipeline(StandardScaler(), "passthrough", make_pipeline(regressor())),
        GridSearchCV(make_pipeline(StandardScaler(), GridSearchCV(regressor(), {}, cv=2)), {}, cv=2),
        make_pipeline(StandardScaler(), BRBVSSelector("C0", n_rep=3, random_state=0)),
        RFE(regressor(), n_features_to_select=3),
        RFE(regressor(), n_features_to_select=3).set_output(transform="pandas"),
    ],
)
def test_the_inner_model_predicts_what_the_wrapper_does(wrapped):
    expected = wrapped.fit(X, y).predict(X)
    for estimator in (wrapped, FrozenEstimator(wrapped)):
        inner, columns = unwrap(estimator, X)
        assert isinstance(inner, CopulaSurvivalRegressor)
        np.testing.assert_allclose(inner.predict(columns), expected)
        assert get_scorer("concordance")(estimator, X, y) > 0.7


def test_unwrap_says_why_there_is_no_model():
    with pytest.raises(ValueError, match="refit=True"):
        unwrap(GridSearchCV(regressor(), {}, cv=2, refit=False).fit(X, y), X)
    with pytest.raises(ValueError, match="Found StandardScaler"):
        unwrap(make_pipeline(StandardScaler()).fit(X), X)
    for unfitted in (regressor(), BRBVSSelector(), GridSearchCV(regressor(), {})):
        with pytest.raises(ValueError, match="not fitted"):
            unwrap(unfitted, X)


def test_scorers_give_the_functions_values(model):
    times = [0.5, 1, 2]
    curves = model.predict_survival_function(X, times, margin=2)
    joint = model.predict_joint_survival(X, times, 1)
    both = [metrics.concordance_index(y, model.predict_risk(X), margin=margin) for margin in (1, 2)]
    median = np.quantile(y["upper1"][np.isfinite(y["upper1"])], 0.5, method="inverted_cdf")
    at_median = model.predict_survival_function(X, median, margin=1)
    for scorer, expected in [
        (get_scorer("log_likelihood"), model.score(X, y)),
        (get_scorer("C-index", margin=2), both[1]),
        (get_scorer("concordance_index", margin="both"), np.mean(both)),
        (get_scorer("brier_score", margin=1), -metrics.brier_score(y, at_median, median, margin=1)),
        (
            get_scorer("neg_brier", margin=2, times=times),
            -metrics.brier_score(y, curves, times, margin=2).mean(),
        ),
        (
            get_scorer("ibs", margin=2, times=times),
            -metrics.integrated_brier_score(y, curves, times, margin=2),
        ),
        (
            get_scorer("joint_brier", times1=times, times2=1),
            -metrics.joint_brier_score(y, joint, times, 1).mean(),
        ),
    ]:
        assert pickle.loads(pickle.dumps(scorer))(model, X, y) == pytest.approx(expected)


@pytest.mark.parametrize("name", NAMES)
def test_greater_is_better_and_weights_are_frequencies(model, name):
    scorer, rows = get_scorer(name), np.repeat(np.arange(len(y)), WEIGHTS)
    assert scorer(model, X, y) > scorer(regressor(formula1="1", formula2="1").fit(X, y), X, y)
    assert scorer(model, X, y, sample_weight=WEIGHTS) == pytest.approx(scorer(model, X.iloc[rows], y[rows]))


def test_concordance_compares_strata_and_keeps_ties():
    rng = np.random.default_rng(0)
    group = rng.integers(0, 3, 301)
    times = rng.weibull(2, (2, 301)) * 3.0**-group
    frame, target = pd.DataFrame({"g": group}), BivariateSurv.from_bounds(*times[[0, 0, 1, 1]])
    fitted = CopulaSurvivalRegressor("F", formula1="strata(g)", formula2="C(g)").fit(frame, target)
    for margin in (1, 2):
        expected = metrics.concordance_index(target, group, margin=margin)
        assert get_scorer("concordance", margin=margin)(fitted, frame, target) == pytest.approx(expected)
        assert expected > 0.75


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("several", [False, True])
def test_a_search_weights_its_scores(routing, several):
    scorers = {name: get_scorer(name) for name in NAMES}
    train, test = next(KFold(2).split(X))
    with config_context(enable_metadata_routing=routing):
        estimator = regressor().set_fit_request(sample_weight=True) if routing else regressor()
        scoring = scorers if several else scorers["brier"]
        search = GridSearchCV(
            estimator, {}, scoring=scoring, refit=False, cv=[(train, test)], error_score="raise"
        )
        search.fit(X, y, sample_weight=WEIGHTS)
    # Without routing, older versions of scikit-learn pass no weights to any scorer.
    passed = routing or hasattr(search, "_check_scorers_accept_sample_weight")
    fitted = regressor().fit(X.iloc[train], y[train], WEIGHTS[train])
    expected = scorers["brier"](fitted, X.iloc[test], y[test], WEIGHTS[test] if passed else None)
    assert search.cv_results_["mean_test_brier" if several else "mean_test_score"][0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("weights", [True, False, "counts"])
def test_a_pickled_scorer_names_only_what_is_public(weights):
    scorer = get_scorer("joint_brier", times=[1, 2]).set_score_request(sample_weight=weights)
    stored = pickle.dumps(scorer)
    assert b"Scorer" not in stored and b"._" not in stored
    assert repr(pickle.loads(stored)) == repr(scorer)
    assert pickle.loads(stored).get_metadata_routing().score.requests == {"sample_weight": weights}


def test_a_scorer_that_was_pickled_as_its_class_opens(model):
    scorer = pickle.loads(
        b"ccopy_reg\n_reconstructor\n(csklearn_brbvs.metrics._scorers\nScorer\nc__builtin__\nobject\nNtR"
        b"(dV_name\nVneg_brier_score\nsV_options\n(dVmargin\nI1\nsVtimes\n(lF2.0\nassV_request\nVcounts\nsb."
    )
    assert scorer(model, X, y) == get_scorer("brier", margin=1, times=2)(model, X, y)
    assert scorer.get_metadata_routing().score.requests == {"sample_weight": "counts"}


def test_routed_weights_can_be_renamed_or_declined():
    scorers = {
        "plain": get_scorer("concordance").set_score_request(sample_weight=False),
        "weighted": get_scorer("concordance").set_score_request(sample_weight="counts"),
    }
    with config_context(enable_metadata_routing=True):
        result = cross_validate(
            regressor(), X, y, cv=2, scoring=scorers, params={"counts": WEIGHTS}, return_estimator=True
        )
    held_out = result["estimator"][0], X[:120], y[:120]
    assert result["test_plain"][0] == get_scorer("concordance")(*held_out)
    assert result["test_weighted"][0] == get_scorer("concordance")(*held_out, WEIGHTS[:120])


@pytest.mark.slow
def test_a_parallel_search_inside_cross_validation():
    grid = {"copulasurvivalregressor__formula1": ["1", "."]}
    pipeline = make_pipeline(StandardScaler(), regressor())
    search = GridSearchCV(pipeline, grid, scoring=get_scorer("ibs"), cv=2, n_jobs=2, error_score="raise")
    scorers = {name: get_scorer(name) for name in NAMES}
    result = cross_validate(search, X, y, cv=2, scoring=scorers, return_estimator=True, error_score="raise")
    assert [fitted.best_index_ for fitted in result["estimator"]] == [1, 1]
    assert (result["test_concordance"] > 0.7).all()
    assert (result["test_joint_brier"] > -0.25).all()


def test_permutation_importance_finds_a_margins_features(model):
    scorer = get_scorer("concordance", margin=2)
    result = permutation_importance(
        model, X, y, scoring=scorer, n_repeats=2, random_state=0, sample_weight=WEIGHTS
    )
    assert set(X.columns[result.importances_mean > 0.03]) == {"x1", "x3"}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("r2", {}, "Unknown score"),
        ("neg_log_likelihood", {}, "Unknown score"),
        ("log_likelihood", {"margin": 1}, "takes no 'margin'"),
        ("concordance", {"times": 1}, "takes no 'times'"),
        ("brier", {"margin": 3}, "margin must be"),
        ("brier", {"times": -1}, "negative"),
        ("integrated_brier", {"times": 1}, "at least two"),
        ("joint_brier", {"times1": 1}, "times1 and times2"),
    ],
)
def test_bad_options_fail_at_once(name, options, message):
    with pytest.raises(ValueError, match=message):
        get_scorer(name, **options)
