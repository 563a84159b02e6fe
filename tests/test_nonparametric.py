import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.isotonic import IsotonicRegression
from target_views import bounds

from sklearn_brbvs._inference import nonparametric
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import InferenceWarning

inf = np.inf


def survival_estimate(lower, upper, entry=0):
    return nonparametric.survival_estimate(*np.array(np.broadcast_arrays(lower, upper, entry), dtype=float))


def at(curve, points):
    times, survival = curve
    return survival[np.searchsorted(times, points, "right") - 1]


def test_kaplan_meier_matches_scipy_under_ties():
    rng = np.random.default_rng(0)
    time, event = rng.integers(1, 15, 200).astype(float), rng.random(200) < 0.6
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
    points = np.arange(0, 16, 0.5)
    curve = survival_estimate(time, np.where(event, time, inf))
    np.testing.assert_allclose(at(curve, points), expected.evaluate(points))


def test_delayed_entry_by_hand():
    # At 2, three are at risk: the one who enters at 2 is not. At 4, two are.
    times, survival = survival_estimate([2, 3, 4, 5], [2, inf, 4, inf], [0, 0, 1, 2])
    np.testing.assert_allclose(times, [0, 2, 4])
    np.testing.assert_allclose(survival, [1, 2 / 3, 1 / 3])


def test_turnbull_by_hand():
    # The likelihood is p (1 - p)^2, and the wide interval says nothing.
    times, survival = survival_estimate([0, 2, 2, 0], [1, 3, 3, 3])
    np.testing.assert_allclose(times, [0, 1, 3])
    np.testing.assert_allclose(survival, [1, 2 / 3, 0], atol=1e-5)


def test_one_inspection_each_is_isotonic_regression():
    rng = np.random.default_rng(1)
    visit = rng.uniform(0, 3, 1000)
    failed = rng.exponential(size=1000) < visit
    curve = survival_estimate(np.where(failed, 0, visit), np.where(failed, visit, inf))
    expected = 1 - IsotonicRegression().fit_transform(visit, failed.astype(float))
    np.testing.assert_allclose(at(curve, visit), expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_no_distribution_on_a_fine_grid_has_a_higher_likelihood(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 8, 40).astype(float)
    upper = np.maximum(lower + rng.choice([0, 1, 2, 4, inf], 40), 1)
    entry = rng.integers(0, 6, 40) * (rng.random(40) < 0.5) * (seed % 2)
    entry = np.where(entry < upper, entry, 0)
    grid = np.arange(0.5, 13, 0.5)
    seen = grid > entry[:, None]
    holds = seen & (grid <= upper[:, None]) & ((grid > lower[:, None]) | (grid == upper[:, None]))

    def loss(mass):
        return -np.log((holds @ mass) / (seen @ mass)).sum()

    best = optimize.minimize(loss, np.ones(len(grid)), bounds=[(1e-9, None)] * len(grid), tol=1e-12)
    survival = at(survival_estimate(lower, upper, entry), grid[:-1])
    assert loss(-np.diff(survival, prepend=1, append=0)) == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize("censoring", ["right", "interval", "mixed"])
def test_recovers_the_simulated_curve(censoring):
    study = make_bivariate_survival("null", 4000, 3, censoring=censoring, random_state=0)
    points = np.array([0.5, 1, 1.5, 2, 3])
    curve = survival_estimate(*bounds(study.target, 1))
    np.testing.assert_allclose(at(curve, points), study.baseline_survival(points), atol=0.05)


def test_truncation_is_corrected_for_intervals():
    rng = np.random.default_rng(2)
    time, entry = rng.weibull(2, 6000), rng.uniform(-0.2, 1.2, 6000).clip(0)
    time, entry = time[time > entry], entry[time > entry]
    lower = entry + 0.2 * np.floor((time - entry) / 0.2)
    points = np.array([0.6, 1.0, 1.4])
    truth = np.exp(-(points**2))
    np.testing.assert_allclose(at(survival_estimate(lower, lower + 0.2, entry), points), truth, atol=0.05)
    assert (at(survival_estimate(lower, lower + 0.2), points) - truth).max() > 0.1


def test_no_events_is_a_flat_curve():
    np.testing.assert_array_equal(survival_estimate([1, 0], [inf, inf]), [[0], [1]])


def test_an_empty_risk_set_warns():
    with pytest.warns(InferenceWarning, match="falls to 0 at 1"):
        curve = survival_estimate([1, 3, 4], [1, 3, 4], [0, 2, 2])
    np.testing.assert_array_equal(curve, [[0, 1], [1, 0]])


@pytest.mark.parametrize("arguments", [([2], [1]), ([np.nan], [1]), ([1], [2], [2])])
def test_impossible_bounds_are_refused(arguments):
    with pytest.raises(ValueError, match="impossible in row 0"):
        survival_estimate(*arguments)
