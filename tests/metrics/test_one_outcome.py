"""A single outcome in the scores, curves and folds: against scikit-survival, and as start-stop rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, metrics
from sklearn_brbvs.model_selection import CensoringStratifiedKFold
from sklearn_brbvs.nonparametric import cumulative_incidence_curve, survival_curve

N, TIMES = 300, np.array([0.3, 0.6, 1.2])
_rng = np.random.default_rng(0)
X = _rng.normal(size=(N, 2))
_failure, _end = _rng.exponential(np.exp(-0.8 * X[:, 0])), _rng.uniform(0.2, 3, N)
TIME, EVENT = np.minimum(_failure, _end), _failure <= _end
# As scikit-survival writes it.
Y = np.array(list(zip(EVENT, TIME, strict=True)), dtype=[("status", bool), ("days", float)])

# The same subjects, those followed past 0.25 and 0.7 being cut there.
_CUTS = np.array([0, 0.25, 0.7, np.inf])
SUBJECT, _piece = np.nonzero(TIME[:, None] > _CUTS[:-1])
_stop = np.minimum(TIME[SUBJECT], _CUTS[_piece + 1])
EPISODES = BivariateSurv.from_events(_stop, EVENT[SUBJECT] & (_stop == TIME[SUBJECT]), entry1=_CUTS[_piece])


@pytest.fixture(scope="module")
def model():
    return CopulaSurvivalRegressor().fit(X, Y)


@pytest.fixture(scope="module")
def of_episodes():
    return CopulaSurvivalRegressor().fit(X[SUBJECT], EPISODES, cluster=SUBJECT)


def test_scores_and_scorers_equal_scikit_survivals(model):
    theirs = pytest.importorskip("sksurv.metrics")
    risk, survival = model.predict_risk(X), model.predict_survival_function(X, TIMES)
    harrell = theirs.concordance_index_censored(EVENT, TIME, risk[:, 0])[0]
    brier, integrated = (
        theirs.brier_score(Y, Y, survival, TIMES)[1],
        theirs.integrated_brier_score(Y, Y, survival, TIMES),
    )
    auc = theirs.cumulative_dynamic_auc(Y, Y, risk[:, 0], TIMES)[0]

    assert_allclose(metrics.concordance_index(Y, risk), harrell)
    assert_allclose(metrics.brier_score(Y, survival, TIMES), brier)
    assert_allclose(metrics.integrated_brier_score(Y, survival, TIMES), integrated)
    assert_allclose(metrics.time_dependent_auc(Y, risk, TIMES), auc)
    assert_allclose(metrics.get_scorer("concordance")(model, X, Y), harrell)
    for name, expected in {"brier": -brier.mean(), "ibs": -integrated, "auc": auc.mean()}.items():
        assert_allclose(metrics.get_scorer(name, times=TIMES)(model, X, Y), expected)


def test_two_columns_of_risk_are_two_times():
    risks = np.column_stack([3 * X[:, 0], -X[:, 0]])
    apart = [metrics.time_dependent_auc(Y, risks[:, k], TIMES[k]) for k in (0, 1)]
    assert_allclose(metrics.time_dependent_auc(Y, risks, TIMES[:2]), apart)


@pytest.mark.parametrize("y", [Y, EPISODES], ids=["subjects", "episodes"])
def test_the_curve_equals_scikit_survivals(y):
    theirs = pytest.importorskip("sksurv.nonparametric")
    times, survival, limits = theirs.kaplan_meier_estimator(EVENT, TIME, conf_type="log-log")
    inside = (survival > 0) & (survival < 1)
    curve = survival_curve(y, times=times[inside])
    assert_allclose(curve[["survival", "lower", "upper"]].T, [survival[inside], *limits[:, inside]])


def test_calibration_observes_each_groups_curve(model):
    survival = model.predict_survival_function(X, 0.6)[:, 0]
    expected = survival_curve(Y, times=0.6, by=survival < np.median(survival))["survival"]
    assert_allclose(metrics.calibration_table(Y, survival, 0.6, n_groups=2)["observed"], expected)


def test_what_is_about_a_pair_is_refused(model):
    half = np.full(N, 0.5)
    for call in (
        lambda: metrics.joint_brier_score(Y, half, 1, 1),
        lambda: metrics.conditional_brier_score(Y, half, 1, landmark=0.5),
        lambda: metrics.get_scorer("joint_brier")(model, X, Y),
        lambda: metrics.get_scorer("conditional_brier")(model, X, Y),
        lambda: metrics.get_scorer("brier", margin=2)(model, X, Y),
        lambda: metrics.independence_test(model, X, Y),
        lambda: metrics.copula_test(model, X, Y),
        lambda: metrics.concordance_index(Y, half, margin=2),
        lambda: survival_curve(Y, margin=2),
        lambda: cumulative_incidence_curve(Y, terminal=1),
    ):
        with pytest.raises(ValueError, match=r"(only|has) one outcome"):
            call()


def test_a_pair_needs_its_margin_and_its_own_model(model):
    pair = BivariateSurv.from_events(TIME, EVENT, TIME[::-1], EVENT[::-1])
    with pytest.raises(ValueError, match="margin must be 1 or 2"):
        metrics.concordance_index(pair, X[:, 0])
    with pytest.raises(ValueError, match="fitted to one outcome, but y holds a pair"):
        metrics.get_scorer("concordance")(model, X, pair)


def test_cutting_the_follow_up_into_episodes_changes_nothing(of_episodes):
    rows = X[SUBJECT], EPISODES
    harrell = metrics.concordance_index(Y, of_episodes.predict_risk(X))
    assert_allclose(metrics.get_scorer("concordance")(of_episodes, *rows), harrell)
    total = metrics.get_scorer("loglik")(of_episodes, *rows) * len(SUBJECT)
    assert_allclose(total, of_episodes.log_likelihood_samples(X, Y).sum())
    whole = survival_curve(Y, times=TIMES, cluster=np.arange(N)).drop(columns="group")
    assert_allclose(
        survival_curve(EPISODES, times=TIMES, cluster=SUBJECT).drop(columns="group"), whole, atol=1e-4
    )


def test_vuongs_test_counts_subjects_and_not_episodes(of_episodes):
    rival = CopulaSurvivalRegressor(margins="probit").fit(X[SUBJECT], EPISODES, cluster=SUBJECT)
    differences = of_episodes.log_likelihood_samples(X, Y) - rival.log_likelihood_samples(X, Y)
    found = metrics.vuong_test(of_episodes, rival, X[SUBJECT], EPISODES, cluster=SUBJECT)
    assert_allclose(found.statistic, np.sqrt(N) * differences.mean() / differences.std(ddof=1))
    with pytest.raises(ValueError, match="start-stop rows"):
        metrics.vuong_test(of_episodes, rival, X[SUBJECT][:100], EPISODES[:100])


@pytest.mark.parametrize("name", ["brier", "ibs", "auc"])
def test_an_episode_has_no_state_at_a_time(of_episodes, name):
    with pytest.raises(ValueError, match="start-stop row"):
        metrics.get_scorer(name)(of_episodes, X[SUBJECT], EPISODES)


def test_folds_share_out_the_events_and_keep_a_subjects_episodes_together():
    assert np.ptp([EVENT[test].sum() for _, test in CensoringStratifiedKFold().split(X, Y)]) <= 1
    folds = [
        np.unique(SUBJECT[test])
        for _, test in CensoringStratifiedKFold().split(None, EPISODES, cluster=SUBJECT)
    ]
    assert sorted(np.concatenate(folds)) == list(range(N))
    assert np.ptp([EVENT[fold].sum() for fold in folds]) <= 3
