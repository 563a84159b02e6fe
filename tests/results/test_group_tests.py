"""The log-rank test and Gray's, against R's recorded statistics, SciPy and simulated nulls."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.nonparametric import compare_groups


def illness_and_death(illness, death, end):
    first = np.minimum(death, end)
    return BivariateSurv.from_events(np.minimum(illness, first), illness <= first, first, death <= end)


def test_rs_statistics():
    cases = map(json.loads, shared_file("reference/death.jsonl").read_text().splitlines())
    case = next(case for case in cases if case["id"] == "mgus2")
    frame = pd.read_csv(shared_file("data/mgus2.csv"))
    progression, death = (compare_groups(frame, frame["male"], margin=margin) for margin in (1, 2))
    assert progression[:3] == ("Gray", pytest.approx(case["gray"], abs=1e-6), 1)
    assert death[:3] == ("log-rank", pytest.approx(case["log_rank_death"], abs=1e-6), 1)
    assert compare_groups(frame, frame["male"], margin=1, terminal=None).test == "log-rank"


def test_scipys_log_rank_and_rows_that_are_split_or_counted():
    rng, group = np.random.default_rng(0), np.arange(80) % 2
    times, events = np.ceil(rng.exponential(5 + 4 * group)), rng.random(80) < 0.7
    found = compare_groups(BivariateSurv.from_events(times, events), group)
    samples = (stats.CensoredData.right_censored(times[group == k], ~events[group == k]) for k in (0, 1))
    assert found.p == pytest.approx(stats.logrank(*samples).pvalue)
    split = BivariateSurv.from_events(
        np.r_[times / 2, times], np.r_[0 * events, events], entry1=np.r_[0 * times, times / 2]
    )
    assert compare_groups(split, np.tile(group, 2)).p == pytest.approx(found.p)
    counts = np.arange(80) % 3
    rows, y = np.repeat(np.arange(80), counts), BivariateSurv.from_events(times, events)
    assert compare_groups(y, group, sample_weight=counts).p == pytest.approx(
        compare_groups(y[rows], group[rows]).p
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("margin", [1, 2])
@pytest.mark.parametrize("clustered", [False, True])
def test_three_like_groups_give_chi_squares(margin, clustered):
    found, family = [], np.arange(240) // (3 if clustered else 1)
    for seed in range(150):
        rng = np.random.default_rng(seed)
        illness, death = rng.exponential(size=(2, 240)) * np.exp(rng.normal(size=(2, 240)))[:, family]
        y = illness_and_death(illness, death, rng.uniform(0, 2 + 3 * (family % 3)))
        found.append(
            compare_groups(y, family % 3, margin=margin, cluster=family if clustered else None).statistic
        )
    assert np.mean(found) == pytest.approx(2, abs=0.4)


def test_only_grays_test_finds_a_group_that_dies_first():
    rng, group = np.random.default_rng(1), np.arange(600) % 2
    y = illness_and_death(rng.exponential(size=600), rng.exponential(1 / (0.5 + 2 * group)), 3)
    assert (
        compare_groups(y, group, margin=1).p < 1e-4
        and compare_groups(y, group, margin=1, terminal=None).p > 0.05
    )


def test_what_cannot_be_tested():
    times, group = np.arange(1.0, 41), np.arange(40) % 2
    y = BivariateSurv.from_events(times, times > 0)
    with pytest.raises(ValueError, match="at least two groups"):
        compare_groups(y, 0 * group)
    with pytest.raises(ValueError, match="needs exact times"):
        compare_groups(BivariateSurv.from_bounds(times, times + 1), group)
    with pytest.raises(ValueError, match="gap time"):
        compare_groups(
            BivariateSurv.from_events(times, times > 0, times, group, gap_times=2), group, margin=2
        )
    with pytest.warns(InferenceWarning, match="only 5 clusters"):
        compare_groups(y, group, cluster=np.arange(40) // 8)
    assert np.isnan(compare_groups(BivariateSurv.from_events(times, times < 0), group).p)
