import numpy as np
import pytest
from scipy import stats

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.metrics import concordance_index

inf = np.inf


def target(lower, upper, entry=None):
    ones = np.ones(len(lower))
    return BivariateSurv.from_bounds(ones, ones, lower, upper, entry2=entry)


def every_pair(lower, upper, entry, risk, weights):
    good = total = 0.0
    for i, j in np.ndindex(len(risk), len(risk)):
        same_time = lower[i] == upper[i] == lower[j] == upper[j]
        if upper[i] <= lower[j] and not same_time and entry[j] < upper[i]:
            total += weights[i] * weights[j]
            good += weights[i] * weights[j] * ((risk[i] > risk[j]) + (risk[i] == risk[j]) / 2)
    return good / total


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("widths", "late"), [([0, inf], 0), ([0, inf], 1), ([0, 1, 3, inf], 0)])
def test_matches_a_count_of_every_pair(seed, widths, late):
    rng = np.random.default_rng(seed)
    width = rng.choice(widths, 70)
    lower = np.maximum(rng.integers(0, 9, 70), width == 0).astype(float)
    entry = late * np.floor(lower * rng.random(70))
    risk = rng.integers(0, [2, 5, 17, 1000][seed], 70)
    weights = rng.random(70) * (rng.random(70) < 0.8)
    found = concordance_index(target(lower, lower + width, entry), risk, margin=2, sample_weight=weights)
    assert found == pytest.approx(every_pair(lower, lower + width, entry, risk, weights))


def test_a_large_uncensored_sample_gives_kendalls_tau():
    rng = np.random.default_rng(0)
    risk = rng.normal(size=100_000)
    time = rng.exponential(np.exp(-risk))
    both = np.column_stack([-risk, risk])
    expected = (1 - stats.kendalltau(risk, time).statistic) / 2
    assert concordance_index(target(time, time), both, margin=2) == pytest.approx(expected)


def test_ties_by_hand():
    # The two events at 1 are not compared. Each comes before the row censored at 1: one tie, one miss.
    assert concordance_index(target([1, 1, 1], [1, 1, inf]), [5, 0, 5], margin=2) == 0.25


def test_entry_time_alone_predicts_nothing():
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 3, 5000)
    time = entry + rng.exponential(size=5000)
    assert concordance_index(target(time, time, entry), -entry, margin=2) == pytest.approx(0.5, abs=0.02)
    assert concordance_index(target(time, time), -entry, margin=2) > 0.7


@pytest.mark.parametrize(
    ("y", "risk", "message"),
    [
        (target([1, 3], [2, 3], [0.5, 0]), [1, 2], "delayed entry.*row 0.*log_likelihood"),
        (target([1, 2], [inf, inf]), [1, 2], "no comparable pair"),
        (target([1, 3], [1, 3], [0, 2]), [1, 2], "no comparable pair"),
        (target([1, 2], [1, 2]), [1, np.nan], "NaN in row 1"),
        (target([1, 2], [1, 2]), [1, 2, 3], "shape"),
    ],
)
def test_refusals(y, risk, message):
    with pytest.raises(ValueError, match=message):
        concordance_index(y, risk, margin=2)
