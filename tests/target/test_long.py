import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from shared_data import shared_file

from sklearn_brbvs._data.target import BivariateSurv, as_target
from sklearn_brbvs.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")
inf = np.inf


def long(**changes):
    columns = {"id": ["b", "a", "a", "b"], "ind": [2, 1, 2, 1], "Left": [1, 2, 3, 4], "Right": [5, 6, inf, 8]}
    return pd.DataFrame(columns | {"age": [60, 70, 70, 60], "grade": [1, 2, 3, 4]} | changes, index=[0] * 4)


@pytest.mark.parametrize("frame", [long(), pl.from_pandas(long())])
def test_rows_are_paired_by_subject_and_margin(frame):
    X, y = BivariateSurv.from_long(frame)
    assert y.tolist() == [(4, 8, 1, 5), (2, 6, 3, inf)]
    assert X.reset_index().to_dict("list") == {
        "id": ["b", "a"],
        "age": [60, 70],
        "grade_1": [4, 2],
        "grade_2": [1, 3],
    }


def test_levels_varying_drop_and_entry():
    frame = long(start=[0.5, 1, 0, 2])
    X, y = BivariateSurv.from_long(frame, levels=(2, 1), varying=["age"], drop="grade", entry="start")
    assert y.tolist() == [(1, 5, 4, 8, 0.5, 2), (3, inf, 2, 6, 0, 1)]
    assert list(X) == ["age_1", "age_2"]
    assert BivariateSurv.from_long(long(entry=0.5))[1]["entry2"].tolist() == [0.5, 0.5]


def test_a_subject_with_one_row_keeps_the_types():
    frame = long(
        grade=pd.Categorical(list("xyzx"), categories=list("zyx")), age=pd.array([1, 2, 2, 1], "Int8")
    )
    with pytest.warns(DataWarning, match=r"row 0 .* one row only.*'grade' were copied"):
        X, y = BivariateSurv.from_long(frame.iloc[:3])
    assert y[0].tolist() == (0, inf, 1, 5)
    assert X.loc["b"].tolist() == [1, "x", "x"]
    assert X.dtypes.tolist() == [frame.age.dtype, frame.grade.dtype, frame.grade.dtype]


def test_an_absent_row_has_no_entry_time():
    frame = long(start=[0.5, 1, 2, 3]).drop(columns="grade").iloc[:3]
    assert BivariateSurv.from_long(frame, entry="start")[1][0].tolist() == (0, inf, 1, 5, 0, 0.5)


def test_a_value_missing_in_both_rows_does_not_vary():
    X, _ = BivariateSurv.from_long(long(age=[None, 70, 70, None]))
    assert X.age.isna().tolist() == [True, False]


def test_a_covariate_that_matches_the_censoring_by_chance_is_kept():
    X, _ = BivariateSurv.from_long(long(grade=[0, 0, 1, 0]))
    assert X.grade_2.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"ind": [1, 1, 2, 1]}, {}, "'id' 'b' has several rows .* rows 0, 3 "),
        ({"ind": [3, 1, 2, 1]}, {}, "must have two values.* has 3"),
        ({"ind": [1, None, 2, 2]}, {}, "'ind' is missing in row 1 "),
        ({"id": ["b", None, "a", "b"]}, {}, "'id' is missing in row 1 "),
        ({"Left": [1, 2, 3, 9]}, {}, "'Left' is greater than 'Right' in row 3 "),
        ({"grade_1": 0}, {}, "'grade_1' exists"),
        ({}, {"levels": (0, 1)}, "not one of the levels"),
        ({}, {"levels": (1, 1)}, "two different values"),
        ({}, {"varying": []}, "'grade' differs between"),
        ({}, {"drop": ["weight"]}, "no column 'weight'"),
        ({}, {"margin": "eye"}, "Set `margin`"),
        ({}, {"time": "Left"}, "either"),
    ],
)
def test_errors(changes, options, message):
    with pytest.raises(ValueError, match=message):
        BivariateSurv.from_long(long(**changes), **options)


def test_retinopathy_long_is_the_wide_file():
    wide = pd.read_csv(shared_file("data/retinopathy.csv"))
    frame = pd.read_csv(shared_file("data/retinopathy_long.csv"))
    X, y = BivariateSurv.from_long(frame, margin="trt", time="futime", event="status", levels=(1, 0))
    assert y.tolist() == BivariateSurv.from_frame(wide).tolist()
    assert X[["age", "risk_1", "risk_2"]].values.tolist() == wide[["age", "risk1", "risk2"]].values.tolist()


@pytest.mark.parametrize("name", ["status", "progressed"])
def test_areds_long_leaves_out_its_status(name):
    frame = pd.read_csv(shared_file("data/areds_long.csv")).rename(columns={"status": name})
    with pytest.warns(DataWarning, match=f"repeats the censoring.*'{name}'"):
        X, y = BivariateSurv.from_long(frame)
    assert list(X) == ["SevScaleBL_1", "SevScaleBL_2", "ENROLLAGE", "rs2284665"]
    assert y["upper2"].tolist() == frame.Right[frame.ind == 2].tolist()


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_other_frames_give_the_target_that_pandas_gives(make):
    wide = {
        "Time 1": [2, None],
        "status1": [True, None],
        "time2": [4.0, 5],
        "event2": ["no", "yes"],
        "x": [0, 1],
    }
    assert as_target(make(wide)).tolist() == [(2, 2, 4, np.inf), (0, np.inf, 5, 5)]
    long = {"id": [7, 7], "ind": ["r", "l"], "Left": [1, 3], "Right": [2, None], "grade": [4, 6]}
    X, y = BivariateSurv.from_long(make(long))
    assert (X.to_dict("list"), y.tolist()) == ({"grade_1": [6], "grade_2": [4]}, [(3, np.inf, 1, 2)])


def test_a_null_in_a_dictionary_of_codes_is_missing():
    codes = pa.array(["U", None]).dictionary_encode()
    y = as_target(pa.table({"t11": [1, None], "t21": [2, None], "cens1": codes, "cens2": codes}))
    assert y.tolist() == [(1, 1, 2, 2), (0, np.inf, 0, np.inf)]


@pytest.mark.parametrize("read", [as_target, BivariateSurv.from_frame, BivariateSurv.from_long])
def test_a_lazy_frame_is_refused(read):
    with pytest.raises(ValueError, match="is a lazy frame"):
        read(pl.LazyFrame({"id": [1]}))
