"""Every term of every family against the textbook formulas, evaluated by mpmath.

Run as a script, it prints the largest errors on a finer grid.
"""

from functools import cache
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.copulas._family import ABOVE, AT, BELOW, Side
from sklearn_brbvs.copulas._jet import Jet
from sklearn_brbvs.copulas._probability import Probability
from sklearn_brbvs.copulas._registry import CODES, get_family

# 2^-40 is just below 1e-12. Binary fractions keep 1 - u exact, so rotations share their reference values.
GRID = np.array([2.0**-40, 2.0**-13, 5 / 16, 0.5, 11 / 16, 1 - 2.0**-13, 1 - 2.0**-40])
SIDES = list(product(Side, Side))


def clayton(u, v, t):
    return (u**-t + v**-t - 1) ** (-1 / t)


def gumbel(u, v, t):
    return mp.exp(-(((-mp.log(u)) ** t + (-mp.log(v)) ** t) ** (1 / t)))


def joe(u, v, t):
    p, q = (1 - u) ** t, (1 - v) ** t
    return 1 - (p + q - p * q) ** (1 / t)


def galambos(u, v, t):
    return u * v * mp.exp(((-mp.log(u)) ** -t + (-mp.log(v)) ** -t) ** (-1 / t))


def frank(u, v, t):
    return -mp.log(1 + mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t if t else u * v


def plackett(u, v, t):
    q = 1 + (t - 1) * (u + v)
    return 2 * t * u * v / (q + mp.sqrt(q * q - 4 * t * (t - 1) * u * v))


# The formula, the link, and values of eta from independence to |tau| of 0.95 or the family's limit.
FORMULAS = {
    "C": (clayton, mp.exp, [-18.0, 0.3, 3.7]),
    "G": (gumbel, lambda e: 1 + mp.exp(e), [-18.0, -0.3, 3.0]),
    "J": (joe, lambda e: 1 + mp.exp(e), [-18.0, 0.3, 3.7]),
    "GAL": (galambos, mp.exp, [-3.3, 0.1, 3.0]),
    "HO": (lambda u, v, t: gumbel(u, v, 1 / t), lambda e: 1 / (1 + mp.exp(-e)), [18.0, -3.0]),
    "F": (frank, lambda e: e, [-80.0, -1e-7, 0.0, 0.15, 80.0]),
    "PL": (plackett, mp.exp, [-8.0, 0.0, 1e-7, 1.5, 8.0]),
    "AMH": (lambda u, v, t: u * v / (1 - t * (1 - u) * (1 - v)), mp.tanh, [-9.5, 0.0, 0.7, 9.5]),
    "FGM": (lambda u, v, t: u * v * (1 + t * (1 - u) * (1 - v)), mp.tanh, [-9.5, 0.0, 0.7, 9.5]),
}


@cache
def unrotated(stem, u, v, eta):
    if u > v:
        return unrotated(stem, v, u, eta)
    formula, link, _ = FORMULAS[stem]
    return u * v if u == 0 or v == 1 else formula(u, v, link(mp.mpf(eta)))


def rotated(code, u, v, eta):
    stem = code.rstrip("0123456789")
    match code.removeprefix(stem):
        case "90":
            return v - unrotated(stem, 1 - u, v, eta)
        case "180":
            return u + v - 1 + unrotated(stem, 1 - u, 1 - v, eta)
        case "270":
            return u - unrotated(stem, u, 1 - v, eta)
    return unrotated(stem, u, v, eta)


def signed_points(p, side):
    p, step = mp.mpf(p), mp.mpf(2) ** -100
    if side is AT:
        return [(p + step, 0.5 / step), (p - step, -0.5 / step)]
    return [(p, 1)] if side is BELOW else [(mp.mpf(1), 1), (p, -1)]


def closed_form_term(code, u, v, eta, side_u, side_v):
    """By differences of the distribution function alone, with digits enough for all that cancels."""
    with mp.workdps(650 if 3 <= abs(eta) < 4 and code[0] in "CGHJ" else 170):
        corners = product(signed_points(u, side_u), signed_points(v, side_v))
        total = sum(a * b * rotated(code, p, q, eta) for (p, a), (q, b) in corners)
    return float(mp.log(+total))  # rounded first: mpmath's log of a long number just above 1/4 can be 0


def log_term(family, u, v, eta, sides):
    with np.errstate(all="ignore"):
        return family.log_term(
            Probability.of(u), Probability.of(v), Jet.constant(np.array(eta)), *sides
        ).value


def worst_closed_form_error(code, grid, etas):
    errors = []
    for eta, sides in product(etas, SIDES):
        expected = [[closed_form_term(code, u, v, eta, *sides) for v in grid] for u in grid]
        errors.append(np.abs(log_term(get_family(code), grid[:, None], grid, eta, sides) - expected))
    return np.max(errors)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("code", [code for code in CODES if code not in ("N", "T")])
@pytest.mark.parametrize(
    "grid", [GRID[::2], pytest.param(GRID, marks=pytest.mark.slow)], ids=["coarse", "fine"]
)
def test_closed_forms(code, grid):
    etas = FORMULAS[code.rstrip("0123456789")][2]
    assert worst_closed_form_error(code, grid, etas) < 1e-8


@pytest.mark.parametrize("code", ["C0", "G0", "J0", "GAL0", "HO", "F", "PL", "AMH", "FGM"])
def test_the_reference_reaches_the_promised_dependence(code):
    family, etas = get_family(code), FORMULAS[code.rstrip("0123456789")][2]
    taus = np.abs(family.tau(family.theta(np.array(etas))))
    assert taus.min() < 2e-8
    assert taus.max() > {"AMH": 1 / 3 - 1e-7, "FGM": 2 / 9 - 1e-7}.get(code, 0.95)


def pdf(x, df):
    if df is None:
        return mp.npdf(x)
    return (1 + x * x / df) ** (-(df + 1) / 2) / mp.sqrt(df) / beta(df)


@cache
def beta(df):
    return mp.beta(df / 2, 0.5)


def cdf(x, df):
    if df is None:
        return mp.ncdf(x)
    if df == 4:  # elementary, and much quicker
        root = mp.sqrt(4 + x * x)
        tail = (4 / (root * (root + abs(x)))) ** 2 * (2 + abs(x) / root) / 4
    else:
        tail = mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


@cache
def quantile(p, df):
    if p >= 0.5:
        return mp.mpf(0) if p == 0.5 else -quantile(1 - p, df)
    start = stats.norm.ppf(p) if df is None else stats.t.ppf(p, float(df))
    return mp.findroot(lambda x: mp.log(cdf(x, df) / p), (start, start * 1.001), tol=1e-28)


def conditional_scale(x, rho, df):
    return mp.sqrt((1 - rho * rho) * (1 if df is None else (df + x * x) / (df + 1)))


def conditional(x, y, rho, df):
    return cdf((y - rho * x) / conditional_scale(x, rho, df), df and df + 1)


@cache
def quadrant(x, y, rho, df):
    """The integral of density times conditional up to x, in asinh, cut wherever the integrand may turn."""
    if x > y:
        return quadrant(y, x, rho, df)

    def height(s):
        return pdf(mp.sinh(s), df) * conditional(mp.sinh(s), y, rho, df) * mp.cosh(s)

    top = mp.asinh(x)
    turns = [top, 0] + ([mp.asinh(y / rho), mp.asinh(y * rho)] if rho else [])
    cuts = {top - 3.0**k for k in range(-11, 0)} | {top - 2 * k for k in range(24 if df else 3)}
    cuts |= {turn + sign * 3.0**k for turn in turns for sign in (-1, 0, 1) for k in range(-4, 2)}
    cuts = sorted(cut for cut in cuts if cut <= top)
    heights = [height(cut) for cut in cuts]
    nodes, weights = np.polynomial.legendre.leggauss(14)
    total = 0
    for k in range(len(cuts) - 1):
        if max(heights[k : k + 2]) > 1e-14 * max(heights):
            middle, half = (cuts[k + 1] + cuts[k]) / 2, (cuts[k + 1] - cuts[k]) / 2
            total += half * mp.fdot(weights, [height(middle + half * node) for node in nodes])
    return total


def elliptical_term(df, u, v, eta, side_u, side_v):
    with mp.workdps(20):
        df = df and mp.mpf(df)
        x, y, rho = quantile(u, df), quantile(v, df), mp.tanh(eta)
        if side_u is ABOVE:
            x, rho = -x, -rho
        if side_v is ABOVE:
            y, rho = -y, -rho
        if side_u is side_v is AT:
            form, det = (x * x - 2 * rho * x * y + y * y) / (1 - rho * rho), mp.sqrt(1 - rho * rho)
            kernel = mp.exp(-form / 2) if df is None else (1 + form / df) ** (-df / 2 - 1)
            term = kernel / (2 * mp.pi * det * pdf(x, df) * pdf(y, df))
        elif side_u is AT or side_v is AT:
            term = conditional(x, y, rho, df) if side_u is AT else conditional(y, x, rho, df)
        else:
            term = quadrant(x, y, rho, df)
        return float(mp.log(term))


def worst_elliptical_error(df, grid, etas):
    family = get_family("N") if df is None else get_family("T", df)
    errors = []
    for eta, sides in product(etas, SIDES):
        expected = [[elliptical_term(df, u, v, eta, *sides) for v in grid] for u in grid]
        errors.append(np.abs(log_term(family, grid[:, None], grid, eta, sides) - expected))
    return np.max(errors)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("df", "points", "etas"),
    [
        (None, [0, 2], [3.25]),  # eta = 3.25 is tau = 0.95
        (3, [0, 3], [3.25]),
        pytest.param(None, [0, 2, 4, 6], [0.0, 3.25, -3.25], marks=pytest.mark.slow),
        pytest.param(3, [0, 3, 6], [0.0, 3.25, -3.25], marks=pytest.mark.slow),
        pytest.param(2.1, [0], [0.6], marks=pytest.mark.slow),
        pytest.param(40, [0], [3.25], marks=pytest.mark.slow),
    ],
)
def test_gaussian_and_student(df, points, etas):
    assert worst_elliptical_error(df, GRID[points], etas) < 1e-8


@pytest.mark.parametrize("code", ["C0", "C90", "G180", "J270", "GAL0", "F", "PL", "AMH"])
def test_derivatives_in_the_tails(code):
    """The hand derivations and the jets hold their digits where differences of floats have none."""
    eta, step = 1.5, mp.mpf(2) ** -30
    for (u, v), sides in product([GRID[[0, 0]], GRID[[0, 6]], GRID[[6, 6]]], SIDES):
        with mp.workdps(200):
            corners = list(product(signed_points(u, sides[0]), signed_points(v, sides[1])))
            low, middle, high = (
                mp.log(sum(a * b * rotated(code, p, q, eta + k * step) for (p, a), (q, b) in corners))
                for k in (-1, 0, 1)
            )
            expected = float((high - low) / (2 * step)), float((high - 2 * middle + low) / step**2)
        with np.errstate(all="ignore"):
            pair = Probability.of(np.array([u])), Probability.of(np.array([v]))
            jet = get_family(code).log_term(*pair, Jet.variable(np.array([eta]), 2), *sides)
        np.testing.assert_allclose([jet.first[2][0], jet.second[2, 2][0]], expected, rtol=1e-8, atol=1e-8)


def test_a_rotation_keeps_the_tail_that_subtraction_loses():
    expected = np.exp(closed_form_term("C90", 0.01, 0.01, np.log(8.0), BELOW, BELOW))
    assert 0 < expected < 1e-18
    assert get_copula("C90").cdf(0.01, 0.01, -8.0) == pytest.approx(expected, rel=1e-10, abs=0)


if __name__ == "__main__":
    lower = 2.0 ** -np.array([40, 26, 13, 6, 2])
    fine = np.concatenate([lower, [0.5], 1 - lower[::-1]])
    for code in CODES[2:]:
        etas = FORMULAS[code.rstrip("0123456789")][2]
        print(code, f"{worst_closed_form_error(code, fine, [*etas, -1.0, 1.0]):.0e}", flush=True)
    for df, grid in [(None, fine), (3, fine), (2.1, fine[::5]), (40, fine[::5])]:
        print(
            f"T, df={df}" if df else "N",
            f"{worst_elliptical_error(df, grid, [0, 0.6, 3.25]):.0e}",
            flush=True,
        )
