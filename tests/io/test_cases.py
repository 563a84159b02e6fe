"""The files in cases/: one study, as people might keep it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import EVERYTHING, caught, run, warns_once

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"
FEATURES = ["age", "dose", "count"]

SAME = [
    ("clean.csv", {}),
    ("label_on_missing_code.dta", {}),
    ("labelled_events.dta", {}),
    ("labelled_events.dta", {"event_code": 1}),
    ("labelled_events.dta", {"event_code": "failed"}),
    ("repeated_labels.dta", {"drop": ["ward"]}),
    ("repeated_labels.dta", {"keep": FEATURES}),
    ("unused_columns.rds", {"drop": ["outcome", "until", "ward"]}),
    ("unused_columns.rds", {"keep": FEATURES}),
    ("scaled_column.rds", {}),
    ("integer64.rds", {}),
    ("dates.csv", {"origin": "enrolled"}),
    ("dates.xpt", {"origin": "enrolled"}),
    ("version8.xpt", {}),
    ("spss.sav", {}),
    ("gaps_in_unused_column.csv", {"keep": FEATURES}),
    ("gaps_in_unused_column.csv", {"keep": FEATURES[::-1], "missing": "drop"}),
    ("gjrm_zero_one.csv", {}),
]
REFUSED = {
    "repeated_labels.dta": "'ward' gives the label 'other' to several values.*`drop`.*`keep`",
    "unused_columns.rds": "'outcome' cannot be read.*Surv.*`drop`.*`keep`",
    "declared_missing.rds": "'age' are missing in data rows 1, 2, 3",
    "dates.csv": "'time1' holds dates.*`origin`",
    "dates.xpt": "'time1' holds dates.*`origin`",
    "thousands_as_text.xlsx": "'time1' holds the text '1.723' in rows 4, .*decimal or thousands",
    "gaps_in_unused_column.csv": "'unused' are missing.*`keep`",
}
MISTAKEN = {
    "dates_as_numbers.csv": ("look like dates", "'time1'", "20130521", "`origin`"),
    "missing_code.csv": ("'dose' has 999", "lines 9, 69, 129", "`na_values`"),
    "repeated_subjects.csv": ("'patient_id'", "repeats '500'", "lines 2, 3", "--cluster", "`drop`"),
}
WARNED = {
    "long_with_typos.csv": ("'age'", "2 of 160", "'4', '90'", "lines 6, 92, 166, 252"),
    "visits.csv": ("'time1' on 2, 4, 6", "really intervals"),
    "visits_with_round_off.csv": ("'time1' on 2, 4, 6", "really intervals"),
}
# Other studies, whose outcomes are in test_censoring_flags.py, test_absent_dates.py and test_declared_types.py.
ELSEWHERE = {
    *(
        "cnsr_flag.csv",
        "cnsr_reasons.csv",
        "placeholder_dates.csv",
        "real_dates.csv",
        "censored_without_date.csv",
    ),
    *("digits_as_text.dta", "clock_without_zone.rds", "period.rds", "seconds_and_days.rds"),
    *("predict_training.csv", "predict_codes.csv"),  # in estimators/test_refusals.py
}


def test_every_file_is_a_case():
    assert {path.name for path in CASES.iterdir()} == {name for name, _ in SAME} | {
        *REFUSED,
        *MISTAKEN,
        *WARNED,
        *ELSEWHERE,
    }


@pytest.mark.parametrize(("name", "options"), SAME)
def test_the_same_data(name, options, assert_clean):
    assert_clean(*read_data(CASES / name, **options))


@pytest.mark.parametrize("name", REFUSED)
def test_refused(name):
    with pytest.raises(ValueError, match=REFUSED[name]):
        read_data(CASES / name)


@pytest.mark.parametrize("name", MISTAKEN)
def test_refused_unless_the_audit_only_warns(name):
    with pytest.raises(ValueError, match=".*".join([*MISTAKEN[name], "audit='warn'"])):
        read_data(CASES / name)
    with warns_once(DataWarning, *MISTAKEN[name]):
        read_data(CASES / name, audit="warn")


@pytest.mark.parametrize("name", WARNED)
def test_warned(name):
    with warns_once(DataWarning, *WARNED[name]):
        read_data(CASES / name)


def test_declared_missing_codes(clean):
    X, _ = read_data(CASES / "declared_missing.rds", missing="keep")
    np.testing.assert_array_equal(X["age"], clean["age"].mask(clean.index < 3))


def test_the_ways_through_repeated_subjects():
    path = CASES / "repeated_subjects.csv"
    assert read_data(path, drop=["patient_id"])[0].shape == (320, 3)
    with pytest.raises(ValueError, match="repeats"):
        read_data(path, keep=FEATURES)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", EVERYTHING)
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("missing_code.csv", ("'dose' has 999", "rows 7, 67, 127 (counted from 0)", "`na_values`")),
        ("dates_as_numbers.csv", ("look like dates", "margin 1", "`origin`")),
        ("visits.csv", ("margin 2 on 2, 4, 6", "really intervals")),
        ("repeated_subjects.csv", ("'patient_id'", "320 rows hold 160 subjects", "`cluster`")),
    ],
)
def test_every_fit_audits(kind, name, words):
    frame = pd.read_csv(CASES / name)
    data = frame.iloc[:, 4:], BivariateSurv.from_frame(frame)
    if name in MISTAKEN:
        with pytest.raises(ValueError, match=words[0]):
            run(kind, *data)
    with warns_once(DataWarning, *words):
        run(kind, *data, audit="warn" if name in MISTAKEN else "raise")


def test_typing_errors_reach_the_fit_unless_vouched_for():
    frame = pd.read_csv(CASES / "long_with_typos.csv")
    roles = {"margin": "margin", "time": "time", "event": "event"}
    with warns_once(DataWarning, "'age'", "'id' 4, 90"):
        X, y = BivariateSurv.from_long(frame, **roles)
    with warns_once(DataWarning, "'age'", "rows 4, 90"):
        run("regressor", X, y, formula1="age", formula2="age")
    run(
        "regressor", *BivariateSurv.from_long(frame, **roles, varying=["age"]), formula1="age", formula2="age"
    )


@pytest.mark.parametrize("baseline", ["log", "linear"])
def test_round_off_does_not_change_the_fit(baseline):
    with caught():
        data = [read_data(CASES / name) for name in ("visits.csv",)]
    frame = pd.read_csv(CASES / "visits_with_round_off.csv", dtype=str).astype(float)
    assert frame["time1"].nunique() > 4
    data.append((frame[FEATURES], BivariateSurv.from_frame(frame)))
    fits = []
    for X, y in data:
        with caught():
            fits.append(CopulaSurvivalRegressor("C0", baseline=baseline).fit(X, y))
    assert fits[1].aic_ == pytest.approx(fits[0].aic_, abs=1e-6)
    np.testing.assert_allclose(fits[1].coef_table()["z"], fits[0].coef_table()["z"], atol=1e-6)
