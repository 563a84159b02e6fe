"""The audit finds mistakes, and leaves honest data alone."""

import numpy as np
import pandas as pd
import pytest
from estimators.clean_data import clean_study, columns_with_true_nines, heavy_tailed_columns, honest_columns
from estimators.helpers import caught, make, run, silent, strong_pair
from scipy import sparse
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs._data.audit import audit
from sklearn_brbvs._data.audit.ranges import outside_ranges, ranges_of
from sklearn_brbvs._data.outcomes import outcomes_of
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._data.target import as_target
from sklearn_brbvs._messages import Mistake
from sklearn_brbvs.datasets import load_retinopathy, load_rotterdam
from sklearn_brbvs.io import read_data

X, Y = strong_pair()


def findings(X, y):
    return list(audit(read_table(X), None, outcomes_of(as_target(y))))


@pytest.mark.slow
def test_no_false_alarm_in_200_data_sets():
    for seed in range(200):
        rng = np.random.default_rng([13, seed])
        n = int(rng.choice([30, 100, 400, 2000]))
        times = np.ceil(rng.lognormal(6, rng.uniform(0.5, 2), (2, n)))
        y = BivariateSurv.from_events(times[0], rng.random(n) < 0.7, times[1], rng.random(n) < 0.2)
        assert findings(pd.DataFrame(honest_columns(rng, n)), y) == [], seed


def mistakes(found):
    return [finding for finding in found if isinstance(finding, Mistake)]


def at_prediction(seen, new):
    table = read_table(seen)
    return list(outside_ranges(read_table(new), ranges_of(table, range(table.n_columns), None), None, str))


@pytest.mark.slow
def test_no_refusal_in_200_odd_data_sets():
    for seed in range(200):
        assert mistakes(findings(*clean_study(seed))) == [], seed


@pytest.mark.slow
def test_no_false_alarm_for_new_rows_of_the_same_population():
    for seed in range(50):
        rng = np.random.default_rng([31, seed])
        n = int(rng.choice([30, 100, 400, 2000]))
        honest = pd.DataFrame(honest_columns(rng, n + n // 4))
        assert at_prediction(honest[:n], honest[n:]) == [], seed
        odd = pd.DataFrame(columns_with_true_nines(rng, len(honest)) | heavy_tailed_columns(rng, len(honest)))
        assert mistakes(at_prediction(odd[:n], odd[n:])) == [], seed


def assert_clean(X, y):
    assert findings(X, y) == []
    for fold in range(5):
        held_out = np.arange(len(X)) % 5 == fold
        assert at_prediction(X[~held_out], X[held_out]) == []


@pytest.mark.parametrize("load", [load_retinopathy, load_rotterdam])
def test_no_false_alarm_on_bundled_data(load):
    assert_clean(*load(return_X_y=True))


@pytest.mark.parametrize(
    "name",
    "areds.csv AREDS.rda areds_long.csv retinopathy.csv retinopathy_long.csv rotterdam.csv scenario_a.csv "  # noqa: SIM905
    "mixed_positive.csv mixed_negative.csv mgus2.csv".split(),
)
def test_no_false_alarm_on_real_data(name):
    options = {"margin": "trt", "time": "futime", "event": "status"} if name == "retinopathy_long.csv" else {}
    with caught() as found:
        data = read_data(shared_file(f"data/{name}"), **options, missing="drop")
    assert all(str(warning.message).startswith(("Left out", "Dropped")) for warning in found)
    assert_clean(*data)


def test_no_false_alarm_on_real_genotypes():
    genotypes = pd.read_csv(shared_file("data/genotypes.csv.gz"))
    y = strong_pair(len(genotypes))[1]
    assert (
        findings(genotypes, y)
        == findings((genotypes - genotypes.mean()) / genotypes.std().replace(0, 1), y)
        == []
    )


@pytest.mark.parametrize(
    ("name", "time", "event"),
    [("rats.csv", "time", "event"), ("twins.csv.gz", "time", "status"), ("heart.csv", "stop", "event")],
)
def test_no_false_alarm_on_rows_in_clusters(name, time, event):
    rows = pd.read_csv(shared_file(f"data/{name}"))
    y = BivariateSurv.from_events(*[rows[time], rows[event] > 0] * 2)
    assert_clean(rows.drop(columns=["id", time, event]), y)


@pytest.mark.parametrize(
    ("draw", "wrong"),
    [
        (lambda rng: rng.normal(size=200), [999] * 4),
        (lambda rng: rng.normal(size=200), [-80.5]),
        (lambda rng: rng.normal(size=200) + 20_000, [20_100]),
        (lambda rng: rng.normal(size=200), [999, -999]),
        (lambda rng: rng.normal(size=200), [999] * 60),
        (lambda rng: rng.normal(size=200), [999] * 120),
        (lambda rng: rng.normal(5, 1, 200), [1e6] * 8),
        (lambda rng: rng.normal(60, 8, 200).round(), [-1] * 4),
        (lambda rng: rng.normal(170, 9, 200), [1750]),
        (lambda rng: rng.normal(170, 9, 200), [1.75]),
        (lambda rng: rng.normal(60, 10, 200).round(), [-9]),
        (lambda rng: rng.normal(60, 10, 200).round(), [888, 999]),
        (lambda rng: rng.normal(25, 4, 200).astype("float32"), [99.9] * 3),
        (lambda rng: rng.lognormal(1, 1, 200), [9999]),
        (lambda rng: rng.binomial(2, 0.3, 200), [-9]),
        (lambda rng: rng.binomial(2, 0.3, 200), [9] * 3),
        (lambda rng: rng.integers(0, 2, 200), [99]),
    ],
)
def test_far_values_are_found(draw, wrong):
    for seed in range(10):
        values = draw(np.random.default_rng(seed))
        values[: len(wrong)] = wrong
        (finding,) = findings(X.assign(odd=values), Y)
        assert "'odd' has " in finding and " in row" in finding and finding.count(" has ") == 1
        assert f" {', '.join(map(str, range(min(len(wrong), 5))))} " in finding


def test_far_values_in_any_container():
    values = X.to_numpy().copy()
    values[5, 2] = 999
    for container in (np.asarray, np.asfortranarray, sparse.csr_array):
        assert "'x2' has 999" in findings(container(values), Y)[0]


@pytest.mark.parametrize("field", ["lower", "upper"])
def test_a_time_of_999(field):
    y = Y.copy()
    y["lower2"], y["upper2"] = 12 * y["lower2"], 12 * y["upper2"]
    y["lower2"][3], y["upper2"][3] = (999, np.inf) if field == "lower" else (5, 999)
    (finding,) = findings(X, y)
    assert "margin 2 has 999" in finding and "row 3 " in finding and "`na_values`" in finding


def test_a_feature_of_dates_as_digits():
    days = pd.Timestamp("2011-01-01") + pd.to_timedelta(np.arange(200) * 7, "D")
    assert "'seen' look like dates" in findings(X.assign(seen=days.strftime("%Y%m%d").astype(int)), Y)[0]
    assert findings(X.assign(year=days.year), Y) == []


@pytest.mark.parametrize("kind", ["regressor", "stepwise"])
def test_rows_of_weight_zero_are_not_audited_and_keep_their_numbers(kind):
    odd, weights = X.copy(), np.ones(200)
    odd.loc[[0, 9], "x1"], weights[0] = 999, 0
    with pytest.raises(ValueError, match="in row 9 "):
        make(kind).fit(odd, Y, sample_weight=weights)


def test_a_repeated_index_is_a_bootstrap():
    rows = np.random.default_rng(0).integers(0, 200, 200)
    with silent():
        run("regressor", X.rename_axis("patient_id").iloc[rows], Y[rows])


def test_repeated_subjects_are_named_though_no_formula_reads_them():
    X, y = strong_pair(600)
    with pytest.raises(ValueError, match=r"'USUBJID'.*'p0'"):
        run(
            "regressor", X.assign(USUBJID=[f"p{k // 2}" for k in range(600)]), y, formula1="x1", formula2="x2"
        )


@pytest.mark.parametrize("name", ["patient", "site_id", "study_id"])
def test_a_flag_or_a_site_is_no_subject(name):
    assert findings(X.assign(**{name: np.arange(200) % 4}), Y) == []


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_ties_that_subtraction_broke(dtype):
    rng = np.random.default_rng(0)
    ages, visits = rng.uniform(40, 80, 200).astype(dtype), rng.integers(1, 7, 200) / 2
    times = (ages + visits.astype(dtype) + np.array(0.1, dtype)) - ages - np.array(0.1, dtype)
    y = as_target(BivariateSurv.from_events(times, [1] * 200, visits, [1] * 200))
    assert len(np.unique(times)) > 6
    assert y["lower1"].tolist() == y["upper1"].tolist() == y["lower2"].tolist()
    np.testing.assert_allclose(y["lower1"], visits, rtol=1e-4)


@pytest.mark.parametrize("n", [5, 50, 5000, 200_000])
def test_distinct_times_stay_as_they_are(n):
    times = np.random.default_rng(n).exponential(size=(2, n))
    y = BivariateSurv.from_bounds(times[0], times[0] * (1 + 1e-9), times[1], times[1])
    assert (as_target(y) == y).all()


@pytest.mark.parametrize("unit", [1, 365.25])
@pytest.mark.parametrize("far", [[], [30_000]])
def test_ages_in_whole_days_are_no_round_off(unit, far):
    ages = np.append(21916 + np.random.default_rng(0).integers(0, 365, 3000), far) / unit
    y = BivariateSurv.from_bounds(ages, ages, ages, ages)
    assert (as_target(y) == y).all()
