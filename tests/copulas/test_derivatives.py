"""The jets that the likelihood receives: right, finite and of the right shape."""

from itertools import product

import numpy as np
import pytest

from sklearn_brbvs.copulas._family import ABOVE, AT, BELOW, KINK, Side
from sklearn_brbvs.copulas._jet import Jet, chain, exp, log, logaddexp, merge, softplus, sqrt, take, where
from sklearn_brbvs.copulas._probability import Probability
from sklearn_brbvs.copulas._registry import CODES, SWITCHING_CODES, get_family

SIDES = list(product(Side, Side))
ALL_CODES = CODES + SWITCHING_CODES


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def variables(point):
    return [Jet.variable(value, index) for index, value in enumerate(point)]


def term(family, sides):
    """The log term as a function of the jets of logit u, logit v and eta."""
    return lambda a, b, eta: family.log_term(
        Probability.from_logit(a), Probability.from_logit(b), eta, *sides
    )


def parts(jet):
    first = [jet.first.get(i, 0.0) for i in range(3)]
    second = [jet.second.get((i, j), 0.0) for i in range(3) for j in range(i, 3)]
    return np.array([np.broadcast_to(part, jet.value.shape) for part in (jet.value, *first, *second)])


def assert_derivatives(function, point, steps=(1e-5, 1e-5, 1e-5), tolerance=2e-6):
    jet = function(*variables(point))
    np.testing.assert_allclose(function(*map(Jet.constant, point)).value, jet.value, rtol=1e-14)
    for i, step in enumerate(steps):
        shift = step * np.eye(3)[i, :, None]
        high, low = function(*variables(point + shift)), function(*variables(point - shift))
        slope = (high.value - low.value) / (2 * step)
        np.testing.assert_allclose(jet.first.get(i, 0.0), slope, rtol=tolerance, atol=tolerance)
        for j in range(i + 1):
            bend = (high.first.get(j, 0.0) - low.first.get(j, 0.0)) / (2 * step)
            np.testing.assert_allclose(jet.second.get((j, i), 0.0), bend, rtol=tolerance, atol=tolerance)


def points(seed=0, size=60):
    return np.random.default_rng(seed).uniform(-1, 1, (3, size)) * [[9], [9], [2]]


def test_jet_operations():
    def function(a, b, c):
        mixed = exp(a * b / 20.0) / (2.0 + c * c) - sqrt(softplus(a - c)) * log(1.0 + b * b) + 3.0 / exp(c)
        by_hand = chain(
            (a + b).value * mixed.value, (a + b, mixed), (mixed.value, (a + b).value), {(0, 1): 1.0}
        )
        mask = np.arange(60) % 3 == 0
        joined = merge(mask, take(a, mask) * take(c, mask), take(logaddexp(-b, a * c), ~mask))
        return np.full(60, 2.0) * where(~mask, by_hand, 1.0 - mixed) + joined

    assert_derivatives(function, points())


def test_a_probability_computes_each_logarithm_once_and_only_on_demand():
    calls = []

    def source(name, value):
        return lambda: calls.append(name) or Jet.constant(np.array([value]))

    u = Probability(source("log", -1.0), source("log1m", -2.0))
    get_family("C0").log_term(u, u, Jet.constant(np.zeros(1)), AT, BELOW)
    assert u.flipped().log1m is u.log
    assert calls == ["log"]


@pytest.mark.parametrize("code", ALL_CODES)
def test_derivatives_match_numerical_ones(code):
    family, point = get_family(code), points()
    if not family.switches:
        point[2, :10] = 0.0  # independence for Frank, Plackett and the tanh families
    point[:2, 5:15] = [0.0] * 5 + [1.3] * 5  # the median and the diagonal
    for sides in SIDES:
        assert_derivatives(term(family, sides), point)


@pytest.mark.parametrize("code", ALL_CODES)
def test_everything_is_finite_at_extremes(code):
    family = get_family(code)
    logits = np.array([-1e4, -745.0, -690.0, -40.0, -1e-9, 0.0, 3.0, 40.0, 690.0, 745.0, 1e4])
    etas = np.array([-1e6, *family.limits, -3.0, -1e-9, 0.0, 1e-3, 3.0, 1e6])
    grid = variables([logits[:, None, None], logits[:, None], etas])
    jets = {sides: term(family, sides)(*grid) for sides in SIDES}
    for sides, jet in jets.items():
        assert np.isfinite(parts(jet)).all(), sides
    away = (np.abs(etas) > KINK) | (not family.switches)
    for group in (product((BELOW, ABOVE), repeat=2), [(AT, BELOW), (AT, ABOVE)], [(BELOW, AT), (ABOVE, AT)]):
        total = sum(np.exp(jets[sides].value) for sides in group)
        np.testing.assert_allclose(total[..., away], 1.0, atol=1e-7)


@pytest.mark.parametrize("code", CODES)
def test_everything_is_finite_under_runaway_hazards(code):
    log_hazards = np.array([-700.0, 0.0, 15.0, 30.0, 30.01, 100.0, 290.0])
    a, b, eta = variables([log_hazards[:, None, None], log_hazards[:, None], np.array([-1e6, -1, 0, 3, 1e6])])
    for sides in SIDES:
        jet = get_family(code).log_term(Probability.from_loglog(a), Probability.from_loglog(b), eta, *sides)
        assert np.isfinite(parts(jet)).all(), sides


@pytest.mark.parametrize("code", ["N", "T"])
def test_derivatives_where_the_quadrature_takes_over(code):
    point = points(size=200) * [[3], [3], [1]]
    assert_derivatives(term(get_family(code), (BELOW, BELOW)), point, tolerance=1e-5)


@pytest.mark.parametrize("code", ALL_CODES)
def test_broadcast_corners_equal_flat_ones(code):
    rng = np.random.default_rng(1)
    point = [rng.normal(0, 8, (2, 1, 7)), rng.normal(0, 8, (1, 2, 7)), rng.normal(size=7)]
    point[2][0] = KINK / 3
    flat = [part.ravel() for part in np.broadcast_arrays(*point)]
    for sides in SIDES:
        function = term(get_family(code), sides)
        expected = parts(function(*variables(flat))).reshape(10, 2, 2, 7)
        np.testing.assert_allclose(parts(function(*variables(point))), expected, rtol=1e-9, atol=1e-9)
        assert function(*variables(np.empty((3, 0)))).value.shape == (0,)


@pytest.mark.parametrize("code", ["C0", "G270", "HO", "GAL0", "PL", "F", "N", "FGM", "J0J90"])
def test_eta_saturates_smoothly_beyond_the_limits(code):
    family = get_family(code)
    for limit, outward in zip(family.limits, (-1, 1), strict=True):
        width = family.overshoot
        eta = limit + outward * width * np.array([-0.5, -1e-9, 1e-9, 0.5, 2.0, 50.0])
        saturated = family.saturate(Jet.variable(eta, 2))
        np.testing.assert_array_equal(saturated.value[:2], eta[:2])
        assert saturated.value[-1] == pytest.approx(limit + outward * width)
        high, low = (family.saturate(Jet.variable(eta + step * width, 2)) for step in (1e-6, -1e-6))
        np.testing.assert_allclose(saturated.first[2], (high.value - low.value) / (2e-6 * width), atol=1e-7)
        bend = (high.first[2] - low.first[2]) / 2e-6
        np.testing.assert_allclose(saturated.second[2, 2] * width, bend, atol=1e-5)

        np.testing.assert_array_equal(family.theta(eta), family.link(saturated.value))
        pair = Probability.of(np.array(0.3)), Probability.of(np.array(0.6))
        expected = family.exact_log_term(*pair, Jet.constant(saturated.value), AT, AT).value
        np.testing.assert_array_equal(family.log_term(*pair, Jet.constant(eta), AT, AT).value, expected)


@pytest.mark.parametrize("code", SWITCHING_CODES)
def test_a_switching_code_is_its_two_parts(code):
    family, point = get_family(code), points()
    point[2, :2] = KINK, -KINK
    first, second = next((get_family(a), get_family(b)) for a, b in product(CODES, CODES) if a + b == code)
    a, b, eta = variables(point)
    strength = log(eta * np.sign(point[2]))
    for sides in SIDES:
        expected = where(
            point[2] > 0, term(first, sides)(a, b, strength), term(second, sides)(a, b, strength)
        )
        keep = strength.value > first.limits[0]  # alone, Galambos saturates before its strength reaches 0
        actual = parts(term(family, sides)(a, b, eta))
        np.testing.assert_allclose(actual[:, keep], parts(expected)[:, keep], rtol=1e-9, atol=1e-9)
    offset = 0.0 if code.startswith(("C", "GAL")) else 1.0
    np.testing.assert_allclose(family.theta(point[2]), np.sign(point[2]) * (offset + np.abs(point[2])))


@pytest.mark.parametrize("code", ["C0C90", "G180G270", "J0J270", "GAL180GAL90"])
def test_the_kink_is_rounded_off(code):
    family, point = get_family(code), points() * [[0.3], [0.3], [0.45 * KINK]]
    for sides in SIDES:
        function = term(family, sides)
        assert_derivatives(function, point, steps=(1e-4, 1e-4, 1e-8), tolerance=2e-2)
        for edge in (KINK, -KINK):
            inside, outside = (
                parts(function(*variables([*point[:2], np.full(60, edge * ratio)])))
                for ratio in (1 - 1e-10, 1 + 1e-10)
            )
            np.testing.assert_allclose(inside[:-1], outside[:-1], atol=1e-8)
            np.testing.assert_allclose(inside[-1], outside[-1], atol=1e-2)
