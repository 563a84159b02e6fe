import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.datasets import load_retinopathy
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error::sklearn_brbvs.exceptions.BRBVSWarning")
inf = np.inf


def r_writer():
    """Writing R files, unlike reading them, needs recent versions."""
    pytest.importorskip("pandas", minversion="2.1")
    return pytest.importorskip("rdata", minversion="1.0")


def as_objects(frame):
    return frame.astype({name: object for name in frame if frame[name].dtype.kind not in "if"})


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "rds": lambda frame, path: r_writer().write_rds(path, as_objects(frame)),
    "RData": lambda frame, path: r_writer().write_rda(path, {"eyes": as_objects(frame), "seed": 1}),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=5),
    "v8.xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=8),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "pq": lambda frame, path: frame.to_parquet(path),
}


def small(**changes):
    return pd.DataFrame({"lower1": [0, 0.1], "upper1": [2, np.nan], "lower2": 1, "upper2": 1} | changes)


@pytest.mark.parametrize("ending", WRITERS)
def test_every_format_gives_the_same_data(tmp_path, ending):
    study = load_retinopathy()
    WRITERS[ending](study.frame.assign(id=np.arange(197.0)), path := tmp_path / f"eyes.{ending}")
    X, y = read_data(path, id="id")
    assert X.index[:2].tolist() == ["0", "1"]
    pd.testing.assert_frame_equal(X.reset_index(drop=True), study.data)
    assert y.tolist() == study.target.tolist()


@pytest.mark.parametrize("ending", WRITERS)
def test_zeros_blank_text_and_row_numbers(tmp_path, ending):
    WRITERS[ending](small(note=["a remark of some length ..", ""]), path := tmp_path / f"eyes.{ending}")
    assert read_data(path, drop=["note"])[1].tolist() == [(0, 2, 1, 1), (0.1, inf, 1, 1)]
    with pytest.raises(ValueError, match="missing in row 3" if ending == "xlsx" else "missing in data row 2"):
        read_data(path)


@pytest.mark.parametrize("ending", [*WRITERS, "sas7bdat", "csv.gz"])
def test_a_damaged_file(tmp_path, ending):
    (path := tmp_path / f"eyes.{ending}").write_bytes(b"not what it says" * 9)
    with pytest.raises(ValueError, match="not a readable"):
        read_data(path)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    small().to_excel(path := tmp_path / "eyes.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="`excel` extra"):
        read_data(path)


def test_the_sheet_with_a_target_is_found(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "eyes.xlsx") as book:
        pd.DataFrame({"notes": ["read me"]}).to_excel(book, sheet_name="About")
        small().to_excel(book, sheet_name="2020", startrow=2, startcol=1)
    assert len(read_data(path)[1]) == 2
    with pd.ExcelWriter(path, mode="a") as book:
        small()[:1].to_excel(book, sheet_name="2021")
    with pytest.raises(ValueError, match=r"'2020', '2021'\. Set `sheet`"):
        read_data(path)
    assert len(read_data(path, sheet="2021")[1]) == 1


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+2"])
def test_a_broken_cell_is_not_read_as_censored(tmp_path, cell):
    small(upper1=[2, cell]).to_excel(path := tmp_path / "eyes.xlsx", index=False)
    with pytest.raises(ValueError, match=r"'upper1' holds the spreadsheet error .* row 3"):
        read_data(path)


def test_excel_identifiers_keep_the_zeros_they_show(tmp_path):
    small(id=[7, 8]).to_excel(path := tmp_path / "eyes.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["E2"].number_format = "000"
    book.save(path)
    assert read_data(path, id="id")[0].index.tolist() == ["007", "8"]


def test_several_r_objects(tmp_path):
    r_writer().write_rda(path := tmp_path / "eyes.rda", {"all": small(), "first": small()[:1]})
    with pytest.raises(ValueError, match=r"`object_name` .*'all', 'first'"):
        read_data(path)
    assert len(read_data(path, object_name="first")[1]) == 1


def test_areds_from_r_keeps_its_factors():
    X, y = read_data(shared_file("data/AREDS.rda"))
    expected, target = read_data(shared_file("data/areds.csv"))
    assert y.tolist() == target.tolist()
    assert list(X.rs2284665.cat.categories) == ["0", "1", "2"]
    pd.testing.assert_frame_equal(X[expected.columns].astype(float), expected.astype(float))


def test_stata_labels_and_single_precision(tmp_path):
    frame = pd.DataFrame({"time1": np.float32([0.1, 2]), "event1": [1, 2], "time2": 1, "event2": [2, 2]})
    labels = {name: {1: "sighted", 2: "blind"} for name in ("event1", "event2")}
    labels["grade"] = {1: "mild", 2: "bad"}
    frame.assign(grade=[2, 1]).to_stata(path := tmp_path / "eyes.dta", write_index=False, value_labels=labels)
    X, y = read_data(path, event_code="Blind")
    assert y.tolist() == [(0.1, inf, 1, 1), (2, 2, 1, 1)]
    assert (X.grade.tolist(), list(X.grade.cat.categories)) == (["bad", "mild"], ["mild", "bad"])


def test_parquet_index_booleans_and_dates(tmp_path):
    frame = small(who=["07", "7"], smokes=[True, False], seen=pd.to_datetime(["2020-01-01"] * 2))
    frame.set_index("who").to_parquet(path := tmp_path / "eyes.parquet")
    with pytest.raises(ValueError, match="'seen' holds dates"):
        read_data(path, id="who")
    X, _ = read_data(path, id="who", drop="seen")
    assert (X.smokes.dtype, X.smokes.to_dict()) == (bool, {"07": True, "7": False})


@pytest.mark.parametrize("ending", ["parquet", "dta"])
def test_a_code_for_missing_counts_in_a_column_of_numbers(tmp_path, ending):
    WRITERS[ending](small(upper1=[2, 999]), path := tmp_path / f"eyes.{ending}")
    with pytest.warns(DataWarning, match="1 in 'upper1'"):
        assert read_data(path, na_values=["999"])[1]["upper1"].tolist() == [2, inf]
    assert read_data(path, na_values={"upper1": 999})[1]["upper1"].tolist() == [2, inf]


@pytest.mark.parametrize("ending", WRITERS)
def test_digits_as_text_are_labels(tmp_path, clean, ending):
    texts = {"site": ["01", "1", "17", ""] * 40, "ward": ["1", "2"] * 80}
    frame = clean.assign(**texts, **{name: clean[name].astype(str) for name in ("dose", "time1", "event1")})
    WRITERS[ending](frame, path := tmp_path / f"a.{ending}")
    X, y = read_data(path, missing="keep")
    assert X["site"][:4].fillna("none").tolist() == ["01", "1", "17", "none"]
    assert X["ward"][:2].tolist() == ([1, 2] if ending == "xlsx" else ["1", "2"])
    assert X["dose"].tolist() == clean["dose"].tolist()
    assert y.tolist() == BivariateSurv.from_frame(clean).tolist()
    assert read_data(path, missing="keep", na_values={"site": 17})[0]["site"].isna().sum() == 80
