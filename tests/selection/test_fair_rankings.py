"""No feature wins or loses a ranking by an accident of the method, unless a warning says so."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import QUICK, run, simulated, strong_pair, times_for, warns_once
from sklearn.exceptions import ConvergenceWarning

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs._model import batch
from sklearn_brbvs.exceptions import SelectionWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_brbvs.exceptions.SelectionWarning", "ignore::sklearn_brbvs.exceptions.SeparationWarning"
)
X, Y = strong_pair(200, 4)


def rank(X, y, **options):
    return run("brbvs", X, y, refit=False, **options)


def test_another_seed_draws_other_subsamples():
    first, second = (rank(X, Y, random_state=seed).path_["probability"] for seed in (0, 1))
    assert not first.equals(second)


def test_features_that_are_equal_in_a_subsample_share_its_vote():
    # Each version spoils a row of its own, so in a subsample most of the six are equal.
    versions = X[["x1"]].to_numpy() + 50 * np.eye(200, 6)
    shares = rank(versions, Y, kmax=1, m=50, n_rep=10).frequencies_["margin1"]
    assert shares.between(0.04, 0.35).all()


def test_screening_loses_no_rare_feature():
    # One Newton step falls far short for carriers who have few events.
    rare = 1.0 * (np.arange(200)[:, None] % 20 == np.arange(2))
    features = np.column_stack([np.random.default_rng(0).normal(size=(200, 20)), rare])
    risk = features[:, :3].sum(axis=1) * 0.4 - 4 * rare.sum(axis=1)
    y = times_for(risk, risk, theta=1.0)
    screened, exhaustive = (rank(features, y, metric="Abs", kmax=2, screen=s) for s in (True, False))
    pd.testing.assert_frame_equal(screened.frequencies_, exhaustive.frequencies_)
    pd.testing.assert_frame_equal(screened.path_, exhaustive.path_)


def test_too_many_rare_features_are_left_out_and_counted():
    rng = np.random.default_rng(0)
    rare = np.column_stack([rng.permutation(200) < 8 for _ in range(1001)])
    with warns_once(SelectionWarning, "1,001 features were left out", "'x4'", "screen=False"):
        selector = rank(np.column_stack([X, rare]), Y, n_rep=1)
    assert not selector.frequencies_.iloc[4:].any(axis=None)


def test_a_feature_that_one_margins_adjustment_explains_is_ranked_for_the_other():
    selector = rank(X.assign(twice=2 * X["x2"]), Y, adjust={"margin1": "twice"})
    assert selector.selected_["margin2"] == ["x2"]


def fail_fits(monkeypatch, failing):
    """Fits on subsamples fail where `failing(number of parameters, members)` says."""
    maximise = batch.maximise

    def spoilt(objective, start, penalty, **options):
        solution = maximise(objective, start, penalty, **options)
        solution.converged[failing(start.shape[1], np.arange(len(start)))] = False
        return solution

    monkeypatch.setattr(batch, "maximise", spoilt)


N_NULL = 11  # parameters: five for each baseline, and the dependence


def test_a_subsample_whose_fit_fails_is_left_out_and_counted(monkeypatch):
    fail_fits(monkeypatch, lambda size, members: (size == N_NULL) & (members == 0))
    with warns_once(ConvergenceWarning, "1 of 4 subsamples were left out"):
        selector = rank(X, Y, n_rep=2)
    assert (selector.n_subsamples_, selector.n_skipped_subsamples_) == (3, 1)


def test_a_feature_whose_fits_fail_comes_last_and_is_named(monkeypatch):
    # Only the factor adds two coefficients to each margin.
    fail_fits(monkeypatch, lambda size, members: np.full(len(members), size == N_NULL + 4))
    with warns_once(ConvergenceWarning, "4 ranking fits did not converge", "'x1'"):
        selector = rank(X.assign(x1=pd.qcut(X["x1"], 3, labels=list("abc"))), Y, n_rep=2)
    assert selector.n_failed_fits_ == 4
    assert not selector.frequencies_.loc["x1"].any()


def test_a_search_from_a_fit_that_did_not_converge_says_so():
    with warns_once(ConvergenceWarning, "without candidate features did not converge"):
        rank(X, Y, n_rep=1, estimator=CopulaSurvivalRegressor(**QUICK, max_iter=1))


def test_copula_entropy_scores_each_margin_by_its_own_times():
    assert run("scores", X, Y, metric="CE").idxmax().to_dict() == {"margin1": "x1", "margin2": "x2"}


def test_copula_entropy_puts_a_censored_time_at_its_expected_survival():
    frame, y = simulated(200, 3, censoring="mixed")
    null = CopulaSurvivalRegressor("C0", formula1="1", formula2="1", method="joint", extrapolate=True)
    null, exact = null.fit(frame, y), []
    for margin in (1, 2):
        bounds = np.concatenate([y[f"lower{margin}"], y[f"upper{margin}"]])
        survival = null.predict_survival_function(frame[:1], bounds, margin=margin).reshape(2, -1)
        exact += [-np.log(survival.mean(axis=0))] * 2
    found, expected = (run("scores", frame, t, metric="CE") for t in (y, BivariateSurv.from_bounds(*exact)))
    pd.testing.assert_frame_equal(found, expected)
