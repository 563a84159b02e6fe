"""The tables and quick formulas, on both sides of each point where they hand over to the careful ones."""

import pickle
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from copulas.test_accuracy import cdf
from copulas.test_accuracy import quantile as exact_quantile
from copulas.test_derivatives import SIDES, assert_derivatives, parts, points, term, variables

from sklearn_brbvs._model.links import LINKS
from sklearn_brbvs.copulas import _gaussian
from sklearn_brbvs.copulas._angle import log_below, quantile
from sklearn_brbvs.copulas._family import ABOVE, AT, BELOW, OneSidedFamily
from sklearn_brbvs.copulas._jet import Jet
from sklearn_brbvs.copulas._probability import Probability
from sklearn_brbvs.copulas._registry import get_family

# Odd and even, the last of the recurrence and the first of the rule, fractional, and large.
DFS = [3, 4, 7, 60, 61, 2.1, 5.5, 1000]


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def exact_log_below(angle, df):
    with mp.workdps(30):
        return float(mp.log(cdf(mp.sqrt(df) * mp.sinh(angle), mp.mpf(df))))


@pytest.mark.parametrize("df", DFS)
def test_the_t_distribution_function_inside_and_beyond_its_table(df):
    angles = np.array([-30, -16.01, -15.99, -7.3, -1.03125, -1e-9, 0, 0.4, 3.1, 15.99, 16.01]) / np.sqrt(df)
    expected = [exact_log_below(angle, df) for angle in angles]
    np.testing.assert_allclose(log_below(angles, df), expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("df", DFS)
def test_the_t_quantile_inside_and_beyond_its_table(df):
    loglog = np.array([-30, -20.01, -19.99, -8.4, -2.03125, np.log(np.log(2)), 0.7, 3.3, 4.99, 5.01, 6])
    angles = quantile(Probability.from_loglog(Jet.constant(loglog)), df).jet.value
    np.testing.assert_allclose(np.log([-exact_log_below(x, df) for x in angles]), loglog, rtol=0, atol=1e-12)


def exact_log_cdf(u, v, eta, df):
    """By Plackett's identity, from a correlation of -1."""
    with mp.workdps(20):
        df = df and mp.mpf(df)
        x, y = exact_quantile(u, df), exact_quantile(v, df)

        def height(angle):
            form = (x * x + y * y - 2 * x * y * mp.sin(angle)) / mp.cos(angle) ** 2
            return mp.exp(-form / 2) if df is None else (1 + form / df) ** (-df / 2)

        cuts = mp.linspace(-mp.pi / 2, mp.atan(mp.sinh(eta)), 4)
        integral = mp.quad(height, cuts, maxdegree=5)
        return float(mp.log(max(u + v - 1, 0) + integral / (2 * mp.pi)))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("df", [None, *DFS])
def test_the_elliptical_distribution_functions(df):
    family = get_family("N") if df is None else get_family("T", df)
    cases = [(0.5, 0.5, 0.4), (0.5, 0.2, -0.1), (0.9, 0.3, -1.74), (0.02, 0.7, 1.74), (0.02, 0.7, 1.76)]
    cases += [(0.3, 0.31, 4), (0.8, 0.21, -4), (4e-4, 0.4, 0.2), (1e-4, 0.3, 0.2), (1e-7, 1e-5, 1)]
    for u, v, eta in cases:
        pair = Probability.of(np.array(u)), Probability.of(np.array(v))
        actual = family.log_term(*pair, Jet.constant(np.array(eta)), BELOW, BELOW).value
        assert actual == pytest.approx(exact_log_cdf(u, v, eta, df), rel=0, abs=3e-11), (u, v, eta)


@pytest.mark.parametrize("df", [*DFS, 1e6])
def test_the_quick_student_formulas_equal_the_quadrature(df, monkeypatch):
    function = term(get_family("T", df), (BELOW, BELOW))
    point = list(map(Jet.constant, points(size=2000)))
    quick = function(*point).value
    monkeypatch.setattr("sklearn_brbvs.copulas._student._LEAST_CDF", np.inf)
    np.testing.assert_allclose(quick, function(*point).value, rtol=0, atol=1e-10)


@pytest.mark.parametrize("eta", [-1.74, -0.99, -0.12, 0.12, 0.49, 0.99, 1.74])
def test_the_gaussian_rule_has_enough_nodes(eta, monkeypatch):
    function = term(get_family("N"), (BELOW, BELOW))
    point = [*map(Jet.constant, 2 * points(size=2000)[:2]), Jet.constant(np.array(eta))]
    by_rule = function(*point).value
    gain = _gaussian._gain_over_independence
    monkeypatch.setattr(_gaussian, "_gain_over_independence", lambda x, y, eta, _: gain(x, y, eta, 40))
    np.testing.assert_allclose(by_rule, function(*point).value, rtol=0, atol=1e-11)


@pytest.mark.parametrize("df", [None, *DFS])
def test_elliptical_derivatives(df):
    family = get_family("N") if df is None else get_family("T", df)
    for sides, spread in product([(BELOW, BELOW), (AT, ABOVE), (AT, AT)], [[0.3, 0.3, 0.8], [20, 6, 0.3]]):
        point = points() * np.array(spread)[:, None]
        assert_derivatives(term(family, sides), point, tolerance=1e-5)


@pytest.mark.parametrize("code", ["C0", "G0", "J0", "GAL0"])
@pytest.mark.parametrize("spread", [[0.5, 0.5, 1], [2, 2, 2], [14, 14, 4.5], [3, 3, 9]])
def test_quick_one_sided_terms_equal_the_careful_ones(code, spread):
    family = get_family(code)
    point = points(size=500) * np.array(spread)[:, None]
    point[2] = np.minimum(point[2], family.limits[1])
    a, b, eta = variables(point)
    pair = Probability.from_logit(a), Probability.from_logit(b)
    for sides in SIDES:
        actual = parts(family.exact_log_term(*pair, eta, *sides))
        expected = parts(OneSidedFamily.exact_log_term(family, *pair, eta, *sides))
        np.testing.assert_allclose(actual[0], expected[0], rtol=1e-12, atol=3e-11)
        np.testing.assert_allclose(actual[1:], expected[1:], rtol=1e-7, atol=1e-7)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("link", LINKS)
def test_each_link_gives_the_logs_of_its_logs(link):
    eta = np.array(
        [-800, -47, -45, -41, -5, 0, 3, 6.6, 45, 47] if link.name != "probit" else [-10, -9, 0, 10]
    )
    tails = {"PH": lambda x: -mp.expm1(-mp.exp(x)), "PO": lambda x: 1 / (1 + mp.exp(-x)), "probit": mp.ncdf}
    survival = link(Jet.variable(eta.astype(float), 0)).survival()
    keep = eta < 7 if link.name == "PH" else slice(None)
    for jet, function in [
        (survival.log1m, mp.log),
        (survival.loglog, lambda p: mp.log(-mp.log1p(-p))),
        (survival.flipped().loglog, lambda p: mp.log(-mp.log(p))),
    ]:
        with mp.workdps(400 if link.name != "probit" else 60):
            expected = [
                [float(part) for part in mp.diffs(lambda x, f=function: f(tails[link.name](x)), x, 2)]
                for x in eta[keep]
            ]
        np.testing.assert_allclose(parts(jet)[[0, 1, 4]].T[keep], expected, rtol=1e-9, atol=1e-9)


def test_a_student_family_pickles_without_its_tables():
    family = get_family("T", 5.5)
    term(family, (BELOW, BELOW))(*variables(points()))
    assert vars(pickle.loads(pickle.dumps(family))) == {"df": 5.5}
