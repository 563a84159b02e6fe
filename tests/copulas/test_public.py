"""`get_copula` as a user meets it, and the facts about each family that fits rely on."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from sklearn_brbvs.copulas import available_copulas, get_copula
from sklearn_brbvs.copulas._registry import CODES, SWITCHING_CODES, get_family

INNER = np.array([0.1, 0.35, 0.8])


def moderate_theta(code):
    family = get_family(code)
    return get_copula(code).theta_from_tau({"AMH": 0.3, "FGM": -0.2}.get(code, 0.5 * (family.sign or -1)))


def test_codes_and_names():
    assert (len(CODES), len(SWITCHING_CODES), len(set(available_copulas()))) == (23, 16, 39)
    for code in available_copulas():
        copula = get_copula(code.lower())
        assert copula.code == get_copula(copula.name.upper()).code == code
    names = ["GAL", "clayton", "Clayton90", "student", "hougaard", "gumbel0", "c180c270"]
    assert [get_copula(name).code for name in names] == ["GAL0", "C0", "C90", "T", "HO", "G0", "C180C270"]
    assert repr(get_copula("t", df=5)) == "get_copula('T', df=5)"


@pytest.mark.parametrize("code", available_copulas())
def test_what_a_family_says_of_itself(code):
    family, copula = get_family(code, df=5), get_copula(code, df=5)
    starts = np.array(family.starts)
    taus = family.tau(family.theta(starts))
    assert np.all((np.abs(taus) > 0.05) & (np.abs(taus) < 0.25))
    assert sorted(np.sign(taus)) == ([-1, 1] if family.switches else [family.sign or 1])
    np.testing.assert_allclose(family.eta(family.theta(starts)), starts)
    np.testing.assert_array_equal(copula.theta_from_predictor(starts), family.theta(starts))

    ends = family.tau(family.theta(np.array(family.limits)))
    assert np.sign(ends).sum() == 2 * family.sign
    assert np.abs(ends).max() > {"AMH": 0.3333333, "FGM": 0.2222222}.get(code, 0.9998)
    assert family.sign == 0 or np.abs(ends).min() < 2e-8

    thetas = family.theta(starts)
    gaps = copula.cdf(0.2, 0.6, thetas) - copula.cdf(0.6, 0.2, thetas)
    assert code.endswith(("90", "270")) != (np.abs(gaps).max() < 1e-12)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(copula)).pdf(0.2, 0.6, thetas), copula.pdf(0.2, 0.6, thetas)
    )


@pytest.mark.parametrize("code", available_copulas())
def test_conditionals_and_density_are_derivatives_of_the_cdf(code):
    copula, theta, u, v, h = get_copula(code), moderate_theta(code), INNER[:, None], INNER, 1e-5
    along_u = (copula.cdf(u + h, v, theta) - copula.cdf(u - h, v, theta)) / (2 * h)
    along_v = (copula.cdf(u, v + h, theta) - copula.cdf(u, v - h, theta)) / (2 * h)
    both = (copula.conditional_cdf(u, v + h, theta) - copula.conditional_cdf(u, v - h, theta)) / (2 * h)
    np.testing.assert_allclose(copula.conditional_cdf(u, v, theta), along_u, atol=1e-7)
    np.testing.assert_allclose(copula.conditional_cdf(u, v, theta, given=2), along_v, atol=1e-7)
    np.testing.assert_allclose(copula.pdf(u, v, theta), both, atol=1e-6)
    for method in (copula.cdf, copula.logcdf, copula.pdf, copula.logpdf, copula.conditional_cdf):
        assert isinstance(method(0.1, 0.35, theta), float)
        assert method(0.1, 0.35, theta) == pytest.approx(method(u, v, theta)[0, 1])


@pytest.mark.parametrize("code", available_copulas())
def test_edges_of_the_square(code):
    copula, theta = get_copula(code), moderate_theta(code)
    p = np.array([0.0, *INNER, 1.0])
    for edge in (0.0, 1.0):
        np.testing.assert_array_equal(copula.cdf(p, edge, theta), p * edge)
        np.testing.assert_array_equal(copula.cdf(edge, p, theta), p * edge)
        np.testing.assert_array_equal(copula.conditional_cdf(p, edge, theta), edge)
        np.testing.assert_array_equal(copula.conditional_cdf(edge, p, theta, given=2), edge)
        assert not np.isnan(copula.pdf(p, edge, theta)).any()
        # Gumbel and Galambos near their limits only as a power of log(u), so look for the approach.
        approach = np.array([[1e-30], [1e-300]] if edge == 0 else [[1 - 1e-5], [1 - 1e-16]])
        for method in (copula.conditional_cdf, copula.pdf):
            far, near = np.abs(method(approach, INNER, theta) - method(edge, INNER, theta))
            assert np.all(near <= 0.5 * far + 1e-12)


def test_known_limits_on_the_edges():
    v = INNER
    np.testing.assert_allclose(get_copula("C0").pdf(1, v, 2), 3 * v**2)
    np.testing.assert_allclose(get_copula("J0").pdf(0, v, 3), 3 * (1 - v) ** 2)
    np.testing.assert_allclose(get_copula("FGM").pdf(0, v, 1), 2 * (1 - v))
    np.testing.assert_allclose(get_copula("G0").conditional_cdf([[0], [1]], v, 1.001), [[1] * 3, [0] * 3])
    np.testing.assert_allclose(get_copula("T").conditional_cdf(0, v, 0.6), stats.t.cdf(1.5, 4))
    for code, corner in [("C0", 0), ("G0", 1), ("J0", 1), ("GAL0", 1), ("N", 0), ("T", 1)]:
        copula, theta = get_copula(code), get_copula(code).theta_from_tau(0.4)
        assert copula.pdf(corner, corner, theta) == np.inf
        assert copula.pdf(corner, 0.5, theta) == 0
    assert get_copula("C0").logcdf(0, 0.5, 2) == -np.inf


@pytest.mark.parametrize("code", [code for code in available_copulas() if code != "T"])
def test_independence(code):
    copula = get_copula(code)
    theta = copula.theta_from_tau(0)
    assert theta in (0, 1, -1)
    assert copula.tau(theta) == 0
    p = np.array([0, 1e-12, 0.3, 1 - 1e-12, 1])
    np.testing.assert_allclose(copula.cdf(p[:, None], p, theta), p[:, None] * p, rtol=1e-10)
    np.testing.assert_allclose(copula.conditional_cdf(p[:, None], p, theta), np.tile(p, (5, 1)), rtol=1e-10)
    np.testing.assert_allclose(copula.pdf(p[:, None], p, theta), 1, rtol=1e-10)


def test_the_ends_of_amh_and_fgm():
    u, v = np.array([1e-12, 0.3, 0.9]), 1e-10
    np.testing.assert_allclose(get_copula("AMH").cdf(u, v, 1), u * v / (u + v - u * v))
    np.testing.assert_allclose(get_copula("FGM").cdf(u, v, -1), u * v * (u + v - u * v))
    assert get_copula("AMH").tau([-1, 1]) == pytest.approx([(5 - 8 * np.log(2)) / 3, 1 / 3])
    assert get_copula("FGM").theta_from_tau(2 / 9) == 1


@pytest.mark.parametrize("code", CODES)
def test_tau_is_the_double_integral_of_the_conditionals(code):
    copula, theta, step = get_copula(code), moderate_theta(code), 0.25
    p = expit(np.arange(-22, 22, step))
    weights = step * p * (1 - p)
    heights = copula.conditional_cdf(p[:, None], p, theta) * copula.conditional_cdf(
        p[:, None], p, theta, given=2
    )
    assert copula.tau(theta) == pytest.approx(1 - 4 * weights @ heights @ weights, abs=1e-8)


def frank_tau(t):
    return 1 - 4 / t + 4 / t**2 * mp.quad(lambda x: x / mp.expm1(x), [0, min(t, 1), min(t, 10), min(t, 80)])


def joe_tau(t):
    def ratio(s):  # the generator over its derivative, at 1 - s
        return (1 - s**t) * mp.log1p(-(s**t)) / (t * s ** (t - 1)) if s**t < 1 else 0

    return 1 + 4 * mp.quad(ratio, [0, *(1 - 1 / (1 + t / k) for k in (100, 10, 1)), 1])


def amh_tau(t):
    return 1 - 4 * mp.quad(lambda s: mp.log((1 - t * (1 - s)) / s) * s * (1 - t * (1 - s)) / (1 - t), [0, 1])


def galambos_tau(t):
    def height(s):  # s (1 - s) A''(s) / A(s), for the Pickands function A
        total = s**-t + (1 - s) ** -t
        return (1 + t) * total ** (-1 / t - 2) * (s * (1 - s)) ** (-t - 1) / (1 - total ** (-1 / t))

    return 2 * mp.quad(height, [0, *(0.5 / (1 + k / t) for k in (30, 5, 1)), 0.5])


def plackett_tau(t):
    """4 E[C] - 1 by a product rule on half the square, crowded towards the diagonal and the edges."""
    step = 0.2
    p = expit(np.arange(-36, 36, step))
    weights, u, v, t = step * p * (1 - p), p[:, None], p[:, None] * p, float(t)
    cross = u * (1 - v) + v * (1 - u)
    root = np.sqrt(1 + 2 * (t - 1) * cross + (t - 1) ** 2 * (u - v) ** 2)
    heights = 2 * t * u * v / (1 + (t - 1) * (u + v) + root) * t * (1 + (t - 1) * cross) / root**3
    return 8 * weights @ (u * heights) @ weights - 1


@pytest.mark.parametrize(
    ("code", "reference", "thetas"),
    [
        ("F", frank_tau, [1e-3, 0.099, 0.101, 3, 80, 4e4]),
        ("J0", joe_tau, [1.00001, 1.5, 1.9985, 2, 2.003, 40, 2e4]),
        ("AMH", amh_tau, [-1, -0.011, 1e-7, 0.009, 0.6, 0.9999]),
        ("GAL0", galambos_tau, [0.04, 0.1, 0.3, 1, 20, 8000]),
        ("PL", plackett_tau, [0.1, 1.0001, 1.5, 40, 3000, 1e6, 5e8]),
    ],
)
def test_tau_over_the_whole_range(code, reference, thetas):
    with mp.workdps(20):
        expected = [float(reference(mp.mpf(theta))) for theta in thetas]
    np.testing.assert_allclose(get_copula(code).tau(thetas), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("code", available_copulas())
def test_theta_from_tau_inverts_tau(code):
    sign = get_family(code).sign
    taus = np.array([1e-6, 0.01, 0.15] + ([] if code in ("AMH", "FGM") else [0.6, 0.999]))
    taus = sign * taus if sign else np.concatenate([taus, -taus])
    copula = get_copula(code)
    np.testing.assert_allclose(copula.tau(copula.theta_from_tau(taus)), taus, atol=1e-11)


@pytest.mark.parametrize("code", available_copulas())
def test_samples_follow_the_copula(code):
    copula, theta, n = get_copula(code), moderate_theta(code), 4000
    u, v = copula.sample(n, theta, random_state=0).T
    assert stats.kendalltau(u, v).statistic == pytest.approx(copula.tau(theta), abs=0.035)
    grid = np.array([*INNER, 1.0])
    observed = np.mean((u <= grid[:, None, None]) & (v <= grid[:, None]), axis=-1)
    expected = copula.cdf(grid[:, None], grid, theta)
    assert np.all(np.abs(observed - expected) <= 4 * np.sqrt(expected * (1 - expected) / n) + 1 / n)


@pytest.mark.parametrize("code", [*CODES, "C0C90", "GAL180GAL270"])
def test_the_conditional_quantile_is_exact_at_any_strength(code):
    family, rng = get_family(code), np.random.default_rng(2)
    u, level = rng.random((2, 300))
    eta = rng.uniform(*family.limits, 300)
    v = family.conditional_quantile(u, level, eta)
    np.testing.assert_allclose(get_copula(code).conditional_cdf(u, v, family.link(eta)), level, atol=1e-6)


def test_sampling_with_a_theta_for_each_row_and_any_random_state():
    copula, theta = get_copula("C0C90"), np.repeat([3000.0, 0.0, -2.0], 1500)
    pairs = copula.sample(4500, theta, np.random.RandomState(0))
    taus = [stats.kendalltau(*block.T).statistic for block in np.split(pairs, 3)]
    assert taus == pytest.approx([1, 0, -0.5], abs=0.05)
    np.testing.assert_array_equal(copula.sample(5, 2, 7), copula.sample(5, 2, np.random.default_rng(7)))
    assert copula.sample(0, 2).shape == (0, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: get_copula("claytn"), r"Unknown copula 'claytn'.*C0 \(clayton\).*C0C90"),
        (lambda: get_copula(None), "Unknown copula None"),
        (lambda: get_copula("T", df=2), "df above 2"),
        (lambda: get_copula("T", df=np.inf), "Gaussian"),
        (lambda: get_copula("N").cdf(1.5, 0.5, 0.1), "u must hold probabilities.*1.5"),
        (lambda: get_copula("N").pdf(0.5, [0.1, np.nan], 0.1), "v must hold probabilities.*nan"),
        (lambda: get_copula("N").pdf("a", 0.5, 0.1), "u must be a number"),
        (lambda: get_copula("N").cdf(0.5, 0.5, 1), r"\(-1, 1\); got 1.0"),
        (lambda: get_copula("AMH").tau(1.1), r"\[-1, 1\]"),
        (lambda: get_copula("C90").cdf(0.5, 0.5, 2), r"\(-inf, 0\]"),
        (lambda: get_copula("G0").tau(0.5), r"\[1, inf\)"),
        (lambda: get_copula("HO").tau(0), r"\(0, 1\]"),
        (lambda: get_copula("PL").tau(0), r"\(0, inf\)"),
        (lambda: get_copula("F").tau(np.inf), r"\(-inf, inf\)"),
        (lambda: get_copula("F").tau(np.nan), "got nan"),
        (lambda: get_copula("G0G90").tau(0.5), r"-1\] or \[1"),
        (lambda: get_copula("PL").pdf(0.2, 0.5, 1e200), "too extreme"),
        (lambda: get_copula("C0").theta_from_tau(-0.2), "between 0 and 1"),
        (lambda: get_copula("FGM").theta_from_tau(0.3), "between -0.2222 and 0.2222"),
        (lambda: get_copula("C0").theta_from_predictor(np.nan), "NaN"),
        (lambda: get_copula("C0").conditional_cdf(0.5, 0.5, 1, given=0), "given must be 1"),
        (lambda: get_copula("C0").sample(2.5, 1), "n_samples"),
        (lambda: get_copula("C0").sample(3, [1, 2]), "one for each of 3"),
        (lambda: get_copula("C0").sample(3, 1, "seed"), "random_state"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("code", "df"), [("T", 7.5), ("C0C90", 3)])
def test_a_pickle_holds_the_code_and_df(code, df):
    copula = get_copula(code, df)
    stored = pickle.dumps(copula)
    assert stored.count(b"sklearn_brbvs") == 1 and b"Copula" not in stored
    assert pickle.loads(stored).pdf(0.1, 0.2, 0.5) == copula.pdf(0.1, 0.2, 0.5)
