import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit, ndtr, ndtri
from target_views import bounds, censoring_kinds

from sklearn_brbvs._data.target import censoring_table
from sklearn_brbvs.datasets import make_bivariate_survival as simulate
from sklearn_brbvs.datasets._times import event_times

SHIFT = {
    "PH": lambda s, effect: s ** np.exp(effect),
    "PO": lambda s, effect: expit(logit(s) - effect),
    "probit": lambda s, effect: ndtr(ndtri(s) - effect),
}
PAPER = ("x1 x2", "x1 x3")


def true_survival(study, times, v):
    effect = sum(value * study.data[name].to_numpy() for name, value in study.coef[f"margin{v}"].items())
    return SHIFT[study.margins[v - 1]](study.baseline_survival(times), effect)


@pytest.mark.parametrize(
    ("scenario", "support"),
    [
        ("a", (*PAPER, "")),
        ("b", (*PAPER, "x1 x2 x3")),
        ("NULL", ("", "", "")),
        ("masked", ("x1 x2 x3", "x1 x2", "")),
        ("dependence", (*PAPER, "x4")),
        ("weak", ("x4 x5 x6 x7 x8", "x7 x8 x9", "")),
        ("blocks", (*PAPER, "")),
    ],
)
def test_times_follow_the_stated_model(scenario, support):
    study = simulate(scenario, 4000, 10, random_state=0)
    assert tuple(" ".join(names) for names in study.support.values()) == support
    u, v = (true_survival(study, study.times[:, k - 1], k) for k in (1, 2))
    dependence = dict(study.coef["dependence"])
    theta = np.exp(
        dependence.pop("Intercept") + sum(b * study.data[x].to_numpy() for x, b in dependence.items())
    )
    np.testing.assert_allclose(study.theta, theta)
    # Clayton's conditional distribution of v given u, which is uniform only under the right copula.
    conditional = (1 + np.exp(np.minimum(theta * np.log(u / v), 700)) - u**theta) ** (-1 - 1 / theta)
    for uniform in (u, v, conditional):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3


def test_the_papers_coefficients_and_its_marginal_truth():
    study = simulate("B", 10, 3, random_state=0)
    assert study.coef == {
        "margin1": {"x1": -1.5, "x2": 1.7},
        "margin2": {"x1": -1.5, "x3": -1.3},
        "dependence": {"Intercept": 0, "x1": -1.5, "x2": 1.7, "x3": -1.5},
    }
    assert study.marginal_support == {
        "margin1": ["x1", "x2"],
        "margin2": ["x1", "x2", "x3"],
        "dependence": [],
    }
    assert pickle.loads(pickle.dumps(study)).baseline_survival([0, np.inf]).tolist() == [1, 0]


@pytest.mark.parametrize("link", ["PH", "PO", "probit"])
def test_inversion_is_accurate_in_the_tails(link):
    u, effect = (a.ravel() for a in np.meshgrid([1e-12, 0.05, 0.1, 0.5, 0.9, 1 - 1e-12], [-6.0, 0.0, 6.0]))
    with mpmath.workdps(120):
        for goal, shift, time in zip(u, effect, event_times(u, effect, link), strict=True):
            t = mpmath.mpf(time)
            s = (9 * mpmath.exp(-0.4 * t**2.5) + mpmath.exp(-0.1 * t)) / 10
            if link == "PH":
                s = s ** mpmath.exp(shift)
            elif link == "PO":
                s = 1 / (1 + (1 - s) / s * mpmath.exp(shift))
            else:
                s = mpmath.ncdf(mpmath.sqrt(2) * mpmath.erfinv(2 * s - 1) - shift)
            assert abs(s - goal) < 1e-11 * min(goal, 1 - goal)


def test_another_copula_and_link():
    study = simulate("null", 3000, 1, copula="N", margins="probit", censoring="none", random_state=0)
    assert stats.kendalltau(*study.times.T).statistic == pytest.approx(
        np.arcsin(np.tanh(1.2)) / np.pi * 2, abs=0.02
    )
    assert censoring_table(study.target).to_dict() == {"U": {"U": 3000}}


@pytest.mark.parametrize(("features", "rates"), [("normal", (0.27, 0.24)), ("uniform", (0.14, 0.33))])
def test_censoring_rates(features, rates):
    y = simulate("A", 20000, 3, features=features, random_state=0).target
    assert [np.mean(censoring_kinds(y, v) == "R") for v in (1, 2)] == pytest.approx(rates, abs=0.015)


def test_correlations_of_blocks():
    loadings = np.eye(10)
    loadings[:3, :3] = np.linalg.cholesky(0.5 + 0.5 * np.eye(3))
    for j in range(3, 9):
        loadings[j] = 0.7 * loadings[j % 3] + np.sqrt(0.51) * loadings[j]
    data = simulate("blocks", 20000, 10, random_state=0).data
    np.testing.assert_allclose(data.cov(), loadings @ loadings.T, atol=0.04)


def test_genotypes_are_in_hardy_weinberg_proportions():
    X = simulate("A", 20000, 30, features="genotype", allele_frequency=(0.05, 0.1), random_state=0).data
    frequency = X.mean() / 2
    np.testing.assert_allclose(frequency[:3], 0.3, atol=0.01)
    assert frequency[3:].between(0.045, 0.105).all()
    np.testing.assert_allclose((X == 2).mean(), frequency**2, atol=0.005)
    assert set(np.unique(X)) == {0, 1, 2}


@pytest.mark.parametrize("delayed_entry", [False, True])
@pytest.mark.parametrize(("censoring", "kinds"), [("right", "UR"), ("interval", "RLI"), ("mixed", "URLI")])
def test_censoring_is_not_informative(censoring, kinds, delayed_entry):
    study = simulate("A", 20000, 3, censoring=censoring, delayed_entry=delayed_entry, random_state=0)
    table = censoring_table(study.target)
    assert "".join(table.index) == "".join(table.columns) == kinds
    assert (table > 0).all(axis=None)
    (low1, up1, entry1), (low2, up2, entry2) = bounds(study.target, 1), bounds(study.target, 2)
    time1, time2 = study.times.T
    assert np.all((low1 <= time1) & (time1 <= up1) & (low2 <= time2) & (time2 <= up2))
    assert np.all((entry1 < time1) & (entry2 < time2) & (entry1.any() == delayed_entry))

    def joint(t1):
        u, v = true_survival(study, t1, 1), true_survival(study, entry2, 2)
        with np.errstate(divide="ignore", over="ignore"):
            return (u**-study.theta + v**-study.theta - 1) ** (-1 / study.theta)

    # Within its bounds, and given both entries, a censored time must still follow the model.
    top, middle, bottom = (joint(t)[low1 < up1] for t in (np.maximum(low1, entry1), time1, up1))
    assert stats.kstest((middle - bottom) / (top - bottom), "uniform").pvalue > 1e-3


def test_seeds_and_noise_columns():
    X, y = simulate("A", 50, 12, random_state=3, return_X_y=True)
    wider = simulate("A", 50, 20, random_state=3)
    assert list(X) == [f"x{j}" for j in range(1, 13)]
    assert wider.data.iloc[:, :12].equals(X)
    assert wider.target.tolist() == y.tolist() != simulate("A", 50, 12, random_state=4).target.tolist()
    for make in (np.random.RandomState, np.random.default_rng):
        assert simulate(random_state=make(0)).data.equals(simulate(random_state=make(0)).data)


@pytest.mark.parametrize(
    "options",
    [
        {"scenario": "C"},
        {"n_samples": 0},
        {"n_features": 8, "scenario": "weak"},
        {"censoring": "left"},
        {"features": "binary"},
        {"margins": ("PH", "AFT")},
        {"allele_frequency": (0.5, 0.1)},
    ],
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate(**options)
