import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from shared_data import shared_file
from target_views import bounds, censoring_kinds

from sklearn_brbvs._data.target import BivariateSurv, as_target, censoring_table
from sklearn_brbvs.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")
inf, nan = np.inf, np.nan
FIELDS = ["lower1", "upper1", "lower2", "upper2"]


def first_margin(y):
    return y[["lower1", "upper1"]].tolist()


def r_layout(**changes):
    columns = {"t11": [1, 2, 3, 4], "t12": [nan, nan, nan, 5], "cens1": list("URLI")}
    return pd.DataFrame(columns | {"t21": 7, "t22": nan, "cens2": "U"} | changes)


def test_missing_bounds_become_the_normal_form():
    y = BivariateSurv.from_bounds([1, 2, None, 0, 1, nan, 0], [1, pd.NA, 3, 3, 2, nan, inf], [1] * 7, [2] * 7)
    assert first_margin(y) == [(1, 1), (2, inf), (0, 3), (0, 3), (1, 2), (0, inf), (0, inf)]
    assert "".join(censoring_kinds(y, 1)) == "URLLINN"
    assert list(y.dtype.names) == FIELDS


@pytest.mark.parametrize(
    "upper",
    [
        pd.array([2, None], dtype="Int64"),
        pd.Series([2, None], dtype="double[pyarrow]"),
        pd.Series([2, None], dtype="category", index=["b", "a"]),
        pd.Series(["2", None], dtype="string"),
        pl.Series([2, None]),
        np.ma.array([2, 9], mask=[False, True]),
        np.array([2, nan], dtype=np.float32),
    ],
)
def test_column_types(upper):
    assert first_margin(BivariateSurv.from_bounds([1, 1], upper, [1, 1], [1, 1])) == [(1, 2), (1, inf)]


@pytest.mark.parametrize(
    ("lower", "upper", "entry", "message"),
    [
        (-1, 2, 0, "'lower1' is negative"),
        (3, 2, 0, "'lower1' is greater than 'upper1'"),
        (0, 0, 0, "event at time 0"),
        (nan, 0, 0, "event at time 0"),
        (inf, inf, 0, "'lower1' is infinite"),
        ("soon", 2, 0, "'soon' in place of a time"),
        (1, 2, 2, "'entry1' is at or after"),
        (1, inf, inf, "'entry1' is at or after"),
        (1, 2, nan, "'entry1' is missing"),
        (1, 2, -1, "'entry1' is negative"),
    ],
)
def test_impossible_rows_are_named(lower, upper, entry, message):
    with pytest.raises(ValueError, match=f"{message}.* row 1 "):
        BivariateSurv.from_bounds([1, lower], [1, upper], [1, 1], [1, 1], entry1=[0, entry])


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ([1], "one length"),
        (1, "one value a subject"),
        ([True, False], "plain numbers"),
        (pd.to_datetime(["2020-01-01", "2020-01-02"]), "plain numbers"),
        (pd.to_timedelta([1, 2], unit="D"), "plain numbers"),
        ([1, nan], "'time1' is missing but 'event1' is not"),
    ],
)
def test_bad_times(time, message):
    with pytest.raises(ValueError, match=message):
        BivariateSurv.from_events(time, [1, 0], [1, 1], [1, 1])


def test_one_entry_column_gives_both_fields_and_leaves_the_bounds():
    y = BivariateSurv.from_bounds([0, nan], [3, nan], [1, 1], [2, 2], entry1=[1, nan])
    assert y.tolist() == [(0, 3, 1, 2, 1, 0), (0, inf, 1, 2, 0, 0)]
    assert bounds(y, 1)[2].tolist() == [1, 0]
    assert bounds(y[FIELDS], 1)[2].tolist() == [0, 0]


@pytest.mark.parametrize(
    "event",
    [[1, 0, None], [1.0, 0.0, nan], [" Yes", "NO ", ""], pd.array([True, False, None]), ["T", "F", None]],
)
def test_event_codes(event):
    y = BivariateSurv.from_events([1, 2, nan], event, [1, 1, 1], [True] * 3)
    assert first_margin(y) == [(1, 1), (2, inf), (0, inf)]


@pytest.mark.parametrize("event", [[1, 2], [2, 2], ["dead", "alive"], [0.5, 1]])
def test_other_event_codes_ask(event):
    with pytest.raises(ValueError, match="Which code is the event"):
        BivariateSurv.from_events([1, 2], event, [1, 1], [1, 1])


@pytest.mark.parametrize(
    "frame",
    [
        r_layout(),
        r_layout(t12=[1, 2, 3, 5]),
        r_layout(t12=[0, inf, 0, 5]),
        r_layout(cens1=[" u", "r ", "l", "I"]),
        r_layout(cens=["UU", "ru", "L U", None]),
        r_layout(cens=["UU", "RU", "LU", "IU"]).drop(columns=["cens1", "cens2", "t22"]),
        r_layout().rename(columns=lambda name: f" {name.upper()}"),
        pl.from_pandas(r_layout()),
    ],
)
def test_r_layout(frame):
    assert BivariateSurv.from_frame(frame).tolist() == [
        (1, 1, 7, 7),
        (2, inf, 7, 7),
        (0, 3, 7, 7),
        (4, 5, 7, 7),
    ]


def test_r_layout_says_when_it_ignores_a_second_time():
    with pytest.warns(DataWarning, match="'t12' is ignored in row 1 "):
        y = BivariateSurv.from_frame(r_layout(t12=[nan, 6, nan, 5]))
    assert first_margin(y)[1] == (2, inf)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cens": ["UU", "RU", "LR", "IU"]}, "'cens' contradicts 'cens2' in row 2 "),
        ({"cens1": list("URXI")}, "unknown status code 'X' in row 2 "),
        ({"cens1": ["U", None, "L", "I"]}, "'cens1' is missing but the time"),
        ({"t11": [nan, 2, 3, 4]}, "'t11' is missing"),
        ({"t11": [1, 2, 0, 4]}, "is L .* row 2 "),
        ({"t12": nan}, "'t12' is missing in row 3 "),
        ({"t12": [nan, nan, nan, 3]}, "'t11' is greater than 't12'"),
        (dict.fromkeys(FIELDS, 1), "given twice"),
        ({"entry": 0, "entry1": 0}, "given twice"),
    ],
)
def test_r_layout_errors(changes, message):
    with pytest.raises(ValueError, match=message):
        BivariateSurv.from_frame(r_layout(**changes))


def test_frame_of_events_with_one_entry_for_both_margins():
    frame = pd.DataFrame(
        {"Time_1": [2], "status1": [1], "time2": [3], "event2": [0], "entry": [1], "age": [5]}
    )
    assert BivariateSurv.from_frame(frame).tolist() == [(2, 2, 3, inf, 1, 1)]
    with pytest.raises(ValueError, match="lacks 'event2'"):
        BivariateSurv.from_frame(frame.drop(columns="event2"))


def test_censoring_table_counts_the_codes_of_the_file():
    frame = pd.read_csv(shared_file("data/mixed_positive.csv"))
    table = censoring_table(as_target(frame))
    assert list(table.index) == list(table.columns) == list("URLI")
    assert table.to_dict() == pd.crosstab(frame.cens1, frame.cens2).to_dict()


def test_as_target_takes_every_form_and_changes_none():
    array = np.array([[nan, 2, 3, nan]])
    structured = np.array([tuple(array[0])], dtype=[(name, float) for name in FIELDS])
    array.flags.writeable = structured.flags.writeable = False
    frame = pd.DataFrame(array, columns=FIELDS)
    for y in (array, array.tolist(), structured, structured[FIELDS[::-1]], frame, pl.from_pandas(frame)):
        assert as_target(y).tolist() == [(0, 2, 3, inf)]
    assert np.isnan(frame.lower1[0])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (None, "requires y to be passed, but the target y is None"),
        (np.ones(4), r"shape \(4,\)"),
        (pd.Series([1.0]), r"shape \(1,\)"),
        (np.ones((3, 2)), r"shape \(3, 2\)"),
        (np.ones((0, 4)), "no rows"),
        ([[1, 2, 3, 4], [1]], "differ in length"),
        (np.ones(2, dtype=[("age", float), ("time", float)]), "not among the columns"),
        (np.array([(2, 1, 1, 1)], dtype=[(name, float) for name in FIELDS]), "greater than"),
    ],
)
def test_as_target_errors(y, message):
    with pytest.raises(ValueError, match=message):
        as_target(y)


@pytest.mark.slow
def test_target_and_io_do_not_import_scikit_learn():
    code = "import sys, sklearn_brbvs._data.target, sklearn_brbvs.io; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
