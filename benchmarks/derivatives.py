"""Time the copula terms with all their derivatives: jets against hand derivations, then every family.

Run with ``OMP_NUM_THREADS=1 python benchmarks/derivatives.py``. The package holds the hand derivations; the
same terms written with jets alone are here.
"""

import timeit
from functools import partial

import numpy as np

from sklearn_brbvs.copulas._family import ABOVE, AT, BELOW
from sklearn_brbvs.copulas._jet import Jet, exp, log, softplus, sqrt, where
from sklearn_brbvs.copulas._probability import Probability
from sklearn_brbvs.copulas._registry import get_family

MANY, FEW = 4000, 30


def clayton_by_jets(u, v, eta, side_u, side_v):
    theta = exp(eta)
    x, y = -theta * u.log, -theta * v.log
    inverse_odds = np.expm1(y.value)
    slope = 1.0 / inverse_odds
    log_expm1 = y.apply(np.log(inverse_odds), 1.0 + slope, -slope * (1.0 + slope))
    d = softplus(log_expm1 - x)
    if side_u is BELOW:
        return u.log - d / theta
    if side_v is BELOW:
        return -(1.0 + 1.0 / theta) * d
    return softplus(eta) + y - x - v.log - (2.0 + 1.0 / theta) * d


def plackett_by_jets(u, v, eta, side_u, side_v):
    p, q, theta = exp(u.log), exp(v.log), exp(eta)
    linear, product = 1.0 + (theta - 1.0) * (p + q), 4.0 * theta * (1.0 - theta) * (p * q)
    root = sqrt(linear * linear + product)
    total = linear + root
    if (linear.value < 0).any():
        total = where(linear.value < 0, product / (root - linear), total)
    return eta + u.log + v.log + np.log(2.0) - log(total)


def evaluator(log_term, cells, sides):
    """A call of `log_term` on typical cells, whose logs of u and v are ready, as a link supplies them."""
    rng = np.random.default_rng(0)
    margins = [Probability.from_logit(Jet.variable(rng.logistic(size=cells), index)) for index in (0, 1)]
    logs = [(lambda jet=p.log: jet, lambda jet=p.log1m: jet) for p in margins]
    eta = Jet.variable(rng.normal(0.7, 0.1, cells), 2)
    return lambda: log_term(*(Probability.from_logs(*pair) for pair in logs), eta, *sides)


def seconds(call):
    return min(timeit.repeat(call, number=3, repeat=7)) / 3


def cost(log_term, sides):
    many, few = (seconds(evaluator(log_term, cells, sides)) for cells in (MANY, FEW))
    return f"{many / MANY * 1e9:6.0f} /{few * 1e6:5.0f}"


def assert_equal(a, b):
    np.testing.assert_allclose(a.value, b.value, atol=1e-9)
    for ours, theirs in ((a.first, b.first), (a.second, b.second)):
        for key in ours | theirs:
            np.testing.assert_allclose(ours[key], theirs[key], atol=1e-9)


def main():
    row = partial(print, sep=" | ")
    print(f"Each entry: ns a cell at {MANY} cells / microseconds a call at {FEW} cells.\n")
    row(f"{'term':20}", f"{'by hand':>13}", f"{'by jets':>13}")
    for label, code, by_jets, sides in [
        ("Clayton CDF", "C0", clayton_by_jets, (BELOW, BELOW)),
        ("Clayton conditional", "C0", clayton_by_jets, (AT, BELOW)),
        ("Clayton density", "C0", clayton_by_jets, (AT, AT)),
        ("Plackett CDF", "PL", plackett_by_jets, (BELOW, BELOW)),
    ]:
        by_hand = get_family(code).log_term
        assert_equal(evaluator(by_hand, MANY, sides)(), evaluator(by_jets, MANY, sides)())
        row(f"{label:20}", cost(by_hand, sides), cost(by_jets, sides))

    terms = {
        "CDF": (BELOW, BELOW),
        "conditional": (AT, BELOW),
        "density": (AT, AT),
        "survival": (ABOVE, ABOVE),
    }
    row(f"\n{'family':20}", *(f"{label:>13}" for label in terms))
    for code in ("C0", "PL", "N", "T", "F", "AMH", "FGM", "G0", "J0", "GAL0"):
        row(f"{code:20}", *(cost(get_family(code).log_term, sides) for sides in terms.values()))


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
