"""The likelihood's values against the plain formulas, worked in mpmath."""

import mpmath as mp
import numpy as np
import pytest
from engine_cases import every_pattern
from numpy.testing import assert_allclose

from sklearn_brbvs._model.baseline import Baseline
from sklearn_brbvs._model.links import LINKS, get_link
from sklearn_brbvs._model.patterns import Censoring, pattern_likelihood
from sklearn_brbvs._model.predictors import Predictor
from sklearn_brbvs.copulas._jet import Jet
from sklearn_brbvs.copulas._registry import get_family

SURVIVAL = {
    "PH": lambda eta: mp.exp(-mp.exp(eta)),
    "PO": lambda eta: 1 / (1 + mp.exp(eta)),
    "probit": lambda eta: mp.ncdf(-eta),
}


def clayton(u, v, theta):
    return (u**-theta + v**-theta - 1) ** (-1 / theta) if u * v else mp.mpf(0)


COPULAS = {"C0": clayton, "C90": lambda u, v, theta: v - clayton(1 - u, v, theta)}


def probability(joint, first, second):
    """Of two (lower, upper) bounds, from the joint survival function; a density where they are equal."""

    def across(function, bounds):
        lower, upper = bounds
        return (
            -mp.diff(function, lower, h=mp.mpf(10) ** -40)
            if lower == upper
            else function(lower) - function(upper)
        )

    return across(lambda s: across(lambda t: joint(s, t), second), first)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("copula", "eta"), [("C0", 0.3), ("C90", 0.3), ("C0", 3.5), ("C90", 3.5)])
@pytest.mark.parametrize("links", [("PH", "PO"), ("probit", "PH")], ids="-".join)
def test_every_pattern_with_delayed_entry(copula, eta, links):
    model, point = every_pattern(copula, links, entry=True)
    structure, times = model.structure, model.outcomes
    point[structure.dependence_intercept] = eta
    for (where,) in structure.baseline_slices:
        point[where.start + 1 : where.stop] = 0.9  # equal steps: a straight line in log time

    def expected(row):
        shifts = [
            point[structure.block_slices[e]][0] * model.covariates.matrices[e][row, 0] for e in range(3)
        ]

        def survival(margin, t):
            if t == 0 or t == np.inf:
                return mp.mpf(int(t == 0))
            (baseline,), (where,) = structure.baselines[margin], structure.baseline_slices[margin]
            position = (mp.log(t) - baseline.knots[0]) / (baseline.knots[-1] - baseline.knots[0])
            return SURVIVAL[links[margin]](
                point[where.start] + mp.exp(0.9) * (position - baseline.centre) + shifts[margin]
            )

        def joint(s, t):
            return COPULAS[copula](survival(0, s), survival(1, t), mp.exp(eta + shifts[2]))

        bounds = [(mp.mpf(times.lower[v, row]), mp.mpf(times.upper[v, row])) for v in (0, 1)]
        return float(mp.log(probability(joint, *bounds) / joint(*times.entry[:, row])))

    with mp.workdps(400):
        assert_allclose(
            model.likelihood.row_values(point),
            [expected(row) for row in range(len(times))],
            rtol=1e-8,
            atol=1e-8,
        )


@pytest.mark.parametrize("gap", [1e-14, 1e-9, 1e-4, 1.0])
@pytest.mark.parametrize("levels", [(0.0, 0.5), (-45.0, 0.0), (3.0, -30.0), (-40.0, -40.0)])
def test_intervals_that_are_narrow_or_far_in_a_tail(levels, gap):
    predictors = {
        0: levels[0],
        1: levels[1],
        Predictor.DEPENDENCE: 1.0,
        Predictor.GAP1: gap,
        Predictor.GAP2: 0.5,
    }
    predictors = {channel: np.array([value]) for channel, value in predictors.items()}
    with np.errstate(all="ignore"):
        found = pattern_likelihood(
            get_family("C0"), (get_link("PH"), get_link("PO")), (Censoring.INTERVAL,) * 2, predictors, True
        )
    with mp.workdps(200):
        first, second = (
            (mp.mpf(levels[0]), mp.mpf(levels[0]) + gap),
            (mp.mpf(levels[1]), mp.mpf(levels[1]) + 0.5),
        )
        expected = probability(
            lambda a, b: clayton(SURVIVAL["PH"](a), SURVIVAL["PO"](b), mp.e), first, second
        )
        assert found.value[0] == pytest.approx(float(mp.log(expected)), abs=1e-6)


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.name)
@pytest.mark.parametrize("eta", [-30.0, -3.0, 0.0, 0.4, 4.0])
def test_links_and_their_derivatives(link, eta):
    survival = SURVIVAL[link.name]
    formulas = {
        "log_survival": lambda e: mp.log(survival(e)),
        "log_failure": lambda e: mp.log(1 - survival(e)),
        "log_density": lambda e: mp.log(-mp.diff(survival, e)),
        "log_hazard": lambda e: mp.log(-mp.diff(survival, e) / survival(e)),
    }
    with mp.workdps(260), np.errstate(all="ignore"):
        for name, formula in formulas.items():
            jet = getattr(link(Jet.variable(np.array([eta]), 0)), name)()
            found = np.hstack([jet.value, jet.first[0], jet.second.get((0, 0), 0)])
            step = mp.mpf(10) ** -12
            below, at, above = (formula(eta + k * step) for k in (-1, 0, 1))
            expected = [at, (above - below) / (2 * step), (above - 2 * at + below) / step**2]
            assert_allclose(found, np.array(expected, dtype=float), rtol=1e-9, atol=1e-12, err_msg=name)
        assert link.inverse(np.array(float(mp.log(survival(eta))))) == pytest.approx(eta, abs=1e-9)


@pytest.mark.parametrize("scale", ["log", "linear"])
@pytest.mark.parametrize("n_times", [1, 2, 3, 4, 50])
def test_baseline_is_increasing_invertible_and_straight_for_equal_steps(scale, n_times):
    rng = np.random.default_rng(n_times)
    times = rng.lognormal(size=n_times)
    baseline = Baseline.place(scale, times, times, 10)
    positions = np.linspace(-0.5, 1.5, 81)
    assert baseline.n_steps == min(max(n_times, 2), 10) - 1
    assert_allclose(baseline.ramps(positions).sum(axis=1), positions - baseline.centre, atol=1e-12)
    steps = rng.lognormal(size=baseline.n_steps)
    heights = baseline.ramps(positions) @ steps
    assert (np.diff(heights) > 0).all()
    assert_allclose(baseline.invert(steps, heights), positions, atol=1e-10)
    slopes = (baseline.ramps(positions + 1e-7) - baseline.ramps(positions - 1e-7)) / 2e-7
    assert_allclose(baseline.slopes(positions), slopes, atol=1e-5)
