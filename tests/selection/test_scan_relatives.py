"""Null markers keep their level where a cluster's rows are unequally alike."""

import numpy as np
import pytest
from selection.markers import carriers, common, outcomes, scan

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs._scan import relatives


def assert_level(p):
    assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.012)
    assert (p < 0.005).mean() < 0.009 and p.min() > 2e-3 / len(p)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("count", [None, 20])
@pytest.mark.parametrize("copies", [[3], [1, 1, 1, 1, 5]])
def test_repeated_rows_inside_large_clusters(copies, count):
    rng, rows = np.random.default_rng(0), np.repeat(np.arange(300), np.resize(copies, 300))
    X = carriers(300, 4000, count, rng) if count else common(300, 4000, rng)
    table = scan(X.iloc[rows], outcomes(300, rng)[rows], cluster=rows // 15)
    for column in ("p", "p1"):
        assert_level(table[column])


def test_identical_twins_inside_large_clusters_with_errors_and_weights():
    rng, pair = np.random.default_rng(0), np.append(np.arange(400) // 2, np.arange(200, 400))
    X = common(400, 4000, rng).to_numpy()[pair]
    X[rng.random(X.shape) < 0.01] = 1
    y, weights = outcomes(600, rng, 2 * rng.normal(size=400)[pair]), np.where(pair < 200, 2.5, 1)
    assert_level(scan(X, y, shared=True, cluster=np.arange(600) // 20, sample_weight=weights)["p"])


def test_start_stop_rows_give_the_tests_of_their_subjects():
    rng = np.random.default_rng(0)
    times, X = np.minimum(rng.exponential(size=600), 0.7), carriers(600, 6000, 24, rng)
    rows, step = np.nonzero(times[:, None] > np.arange(4) * 0.175)
    stop = np.minimum(times[rows], (step + 1) * 0.175)
    y = BivariateSurv.from_events(stop, (stop == times[rows]) & (stop < 0.7), entry1=step * 0.175)
    found = scan(X.iloc[rows], y, cluster=rows // 30)["p"]
    assert_level(found)
    whole = scan(X, BivariateSurv.from_events(times, times < 0.7))["p"]
    assert np.abs(np.log10(found / whole))[whole < 0.01].mean() < 0.2


def test_the_groups_do_not_depend_on_how_the_pairs_are_cut_up(monkeypatch):
    person, clusters = np.arange(90) % 30, np.arange(90) // 60
    sketch = np.random.default_rng(0).normal(size=(30, 256))[person]
    monkeypatch.setattr(relatives, "_PAIRS_AT_ONCE", 500)
    twins, truth = relatives.Relatives.of(clusters, sketch).levels[1], person + 30 * clusters
    np.testing.assert_array_equal(twins[:, None] == twins, truth[:, None] == truth)
