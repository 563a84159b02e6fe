"""Ranges and knots are rounded, so that none is a patient's exact value."""

import numpy as np
import pytest

from sklearn_brbvs._rounding import outward, rounded_knots


@pytest.mark.parametrize(
    ("exact", "rounded"),
    [
        ((18.372, 94.118), (18, 95)),
        ((-0.0312, 0.4471), (-0.04, 0.45)),
        ((20018.372, 20094.118), (20018, 20095)),
        ((38, 7043), (0, 7100)),
        ((0, 1), (0, 1)),
        ((61.37, 61.37), (61, 62)),
        ((0, 0), (0, 0)),
    ],
)
def test_a_range_is_rounded_outwards(exact, rounded):
    assert outward(*exact) == rounded


@pytest.mark.parametrize("seed", range(20))
def test_knots_move_a_little_keep_their_order_and_follow_the_units(seed):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(0, rng.uniform(0.1, 4), 91)
    exact = np.quantile(values, np.linspace(0, 1, 10))
    knots = rounded_knots(exact, values)
    assert not np.isclose(knots[:, None], values, rtol=1e-9, atol=0).any()
    assert knots[0] < values.min() and knots[-1] > values.max()
    np.testing.assert_allclose(np.diff(knots), np.diff(exact), rtol=0.4)
    in_days = rounded_knots(exact * 365.25 + 7, values * 365.25 + 7)
    np.testing.assert_allclose((in_days - 7) / 365.25, knots, atol=1e-12 * values.max())
