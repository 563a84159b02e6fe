import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.datasets import load_rotterdam, make_bivariate_survival
from sklearn_brbvs.metrics import brier_score, integrated_brier_score, joint_brier_score, time_dependent_auc

Y = BivariateSurv.from_events([1, 2, 2, 3, 4], [1, 1, 0, 1, 0], [5, 1, 2, 3, 4], [1, 0, 1, 0, 1])
P = np.array([0.1, 0.3, 0.5, 0.6, 0.8])


def test_by_hand():
    # The row censored at 2 passes its weight to the last two. The row censored at 4 has nobody to pass it to.
    at_2 = (0.1**2 + 0.3**2 + 1.5 * 0.4**2 + 1.5 * 0.2**2) / 5
    at_3 = at_4 = (0.1**2 + 0.3**2 + 1.5 * 0.6**2 + 1.5 * 0.2**2) / 5
    curves = np.tile(P[:, None], 3)
    np.testing.assert_allclose(brier_score(Y, curves, [2, 3, 4], margin=1), [at_2, at_3, at_4])
    expected = ((at_2 + at_3) / 2 + at_4) / 2
    assert integrated_brier_score(Y, curves, [2, 3, 4], margin=1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("margin", "auc", "brier"),
    [
        (2, [0.7149468473, 0.6930362186], [0.1868671631, 0.2165516406]),
        (1, [0.6871503512, 0.6693925379], [0.2116601379, 0.2418176717]),
    ],
)
def test_times_in_whole_years_give_the_scores_of_riskregression(margin, auc, brier):
    """From Score in riskRegression 2026.03.11, with death as the competing risk of relapse."""
    X, y = load_rotterdam(return_X_y=True)
    y = BivariateSurv.from_events(
        *(part for m in "12" for part in (np.ceil(y[f"lower{m}"] / 365.25), np.isfinite(y[f"upper{m}"])))
    )
    survival, options = np.exp(-0.3 - 0.3 * X[["log_nodes"] * 2]), {"margin": margin, "terminal": 2}
    np.testing.assert_allclose(time_dependent_auc(y, 1 - survival, [5, 10], **options), auc)
    np.testing.assert_allclose(brier_score(y, survival, [5, 10], **options), brier)


@pytest.mark.parametrize(("followed", "drop_out"), [(1, False), (2, False), (29, False), (30, True)])
def test_a_few_who_are_followed_past_the_end_of_a_trial_do_not_stand_for_all(followed, drop_out):
    rng = np.random.default_rng(0)
    risk = rng.normal(size=600)
    times = rng.exponential(10 * np.exp(-risk))
    alive, survival = times > 5, np.exp(-np.exp(risk) / 2)
    late = np.isin(np.arange(600), np.flatnonzero(alive)[:followed])
    y = BivariateSurv.from_events(*[np.minimum(times, 5) + 0.1 * late, ~alive] * 2)
    weights = np.where(alive, late * alive.sum() / followed, 1) if drop_out else None
    for scale in (1, 0.003, 70.5):
        options = {"margin": 1, "sample_weight": np.full(600, scale)}
        auc, brier = time_dependent_auc(y, risk, 5, **options), brier_score(y, survival, 5, **options)
        assert auc == pytest.approx(roc_auc_score(~alive, risk, sample_weight=weights))
        assert brier == pytest.approx(np.average((alive - survival) ** 2, weights=weights))


def test_joint_by_hand():
    # Margin 1 first: rows 0 and 1 fail, and rows 3 and 4 stand for row 2.
    first = (0.1**2 + 0.3**2 + 1.5 * 0.4**2 + 1.5 * 0.2**2) / 5
    # Margin 2 first: all stand for row 1; then row 2 fails, and row 0 does in margin 1.
    second = (0.1**2 + 0.5**2 + 0.4**2 + 0.2**2) / 4
    assert joint_brier_score(Y, P, 2.5, 2.5) == pytest.approx((first + second) / 2)


def test_joint_with_one_time_at_zero_is_marginal():
    assert joint_brier_score(Y, P, 2, 0) == pytest.approx(brier_score(Y, P, 2, margin=1))
    assert joint_brier_score(Y, P, 3, 0) == pytest.approx(brier_score(Y, P, 3, margin=1))
    assert joint_brier_score(Y, P, 0, 3) == pytest.approx(brier_score(Y, P, 3, margin=2))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("censoring", ["identical", "independent", "opposed", "tied", "unobserved"])
def test_censored_scores_estimate_the_uncensored_ones(censoring):
    study = make_bivariate_survival("A", 40_000, 3, censoring="none", random_state=0)
    rng, times = np.random.default_rng(0), study.times
    ends = rng.uniform(0, 4, times.shape)
    if censoring == "identical":
        ends[:, 1] = ends[:, 0]
    elif censoring == "opposed":
        ends[:, 1] = 4 - ends[:, 0]
    elif censoring == "tied":
        times, ends = np.ceil(2 * times) / 2, np.ceil(2 * ends) / 2
    elif censoring == "unobserved":
        ends *= rng.random(times.shape) < 0.8
    lower, upper = np.minimum(times, ends), np.where(times <= ends, times, np.inf)
    y = BivariateSurv.from_bounds(lower[:, 0], upper[:, 0], lower[:, 1], upper[:, 1])
    # Far too hopeful, so that the score is sensitive to the weights.
    guess = 1 / (1 + np.exp(-2 - study.data["x1"].to_numpy()))
    for t1, t2 in [(1.5, 1.5), (0.5, 2.0), (2.0, 1.0)]:
        alive = times > [t1, t2]
        truth = np.mean((alive.all(axis=1) - guess) ** 2)
        assert joint_brier_score(y, guess, t1, t2) == pytest.approx(truth, abs=0.007)
        truth = np.mean((alive[:, 1] - guess) ** 2)
        assert brier_score(y, guess, t2, margin=2) == pytest.approx(truth, abs=0.007)


def test_weights_are_frequencies():
    y = make_bivariate_survival("A", 100, 3, random_state=1).target
    rng = np.random.default_rng(0)
    weights, guess = rng.integers(0, 4, 100), rng.random((100, 2))
    # A row of weight 0 does not count, even against the kind of censoring.
    y[np.argmin(weights)] = (1, 2, 1, 2)
    repeated = np.repeat(y, weights), np.repeat(guess, weights, axis=0)
    np.testing.assert_allclose(
        brier_score(y, guess, [1, 2], margin=1, sample_weight=weights),
        brier_score(*repeated, [1, 2], margin=1),
    )
    np.testing.assert_allclose(
        joint_brier_score(y, guess, [1, 2], 1, sample_weight=weights), joint_brier_score(*repeated, [1, 2], 1)
    )


def test_delayed_entry_is_refused():
    y = make_bivariate_survival("A", 30, 3, random_state=0, delayed_entry=True).target
    with pytest.raises(ValueError, match=r"entry.*log_likelihood"):
        brier_score(y, np.full(30, 0.5), 1, margin=1)
    with pytest.raises(ValueError, match=r"entry.*log_likelihood"):
        joint_brier_score(y, np.full(30, 0.5), 1, 1)


def test_delayed_entry_in_the_other_margin_is_refused_too():
    y = BivariateSurv.from_events([1, 2], [1, 1], [1, 2], [1, 1], entry2=[0.5, 0])
    with pytest.raises(ValueError, match="delayed entry in row 0"):
        brier_score(y, [0.5, 0.5], 1.5, margin=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: brier_score(Y, P, 4.5, margin=1), "past margin 1's follow-up, which ends at 4"),
        (lambda: joint_brier_score(Y, P, 4.5, 1), "past the joint follow-up"),
        (lambda: brier_score(Y, 2 * P, 1, margin=1), r"outside \[0, 1\] in rows 3, 4"),
        (lambda: brier_score(Y, P, [1, 2], margin=1), "column for each time"),
        (lambda: brier_score(Y, P, np.inf, margin=1), "finite"),
        (lambda: brier_score(Y, P, 1, margin=0), "margin must be 1 or 2"),
        (lambda: brier_score(Y, P, 1, margin=1, sample_weight=-P), "negative"),
        (lambda: integrated_brier_score(Y, np.c_[P, P], [2, 1], margin=1), "increasing"),
        (lambda: joint_brier_score(Y, P, [1, 2], [1, 2, 3]), "in pairs"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
