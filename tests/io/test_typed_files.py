"""Declared types, labels, missing codes and encodings. typed/make.R wrote the R and SAS files, and xlwt the .xls."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from estimators.helpers import warns_once

from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error")
TYPED = Path(__file__).parent / "typed"
LABELLING = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}


@pytest.mark.parametrize("name", ["plain.sas7bdat", "plain.xls"])
def test_formats_that_python_does_not_write(name, assert_clean):
    assert_clean(*read_data(TYPED / name), 24)


@pytest.mark.parametrize(("ending", "pack"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
@pytest.mark.parametrize("name", ["clean.csv", "spss.sav", "integer64.rds"])
def test_compressed(tmp_path, name, ending, pack, assert_clean):
    (path := tmp_path / f"{name}.{ending}").write_bytes(
        pack.compress((TYPED.parent / "cases" / name).read_bytes())
    )
    assert_clean(*read_data(path))


def test_a_workbook_with_macros(tmp_path, clean, assert_clean):
    clean.to_excel(tmp_path / "eyes.xlsx", index=False)
    assert_clean(*read_data((tmp_path / "eyes.xlsx").rename(tmp_path / "eyes.xlsm")))


def test_r_columns_by_class():
    X, _ = read_data(TYPED / "typed.rda", id="wide_id", drop=["visits", "outcome"], missing="keep")
    assert X.index[:2].tolist() == ["9007199254740993", "9007199254740994"]
    first_rows = {
        "latin": ["Zürich", "Köln"],
        "unmarked": ["März", "Mai"],
        "utf8": ["Łódź", "京都"],
        "region": ["NA", "EU"],
        "country": ["NA", "ZA"],
        "sex": ["male", "female"],
    }
    assert X[list(first_rows)][:2].to_dict("list") == first_rows
    gaps = X.isna().sum()
    assert gaps[gaps > 0].to_dict() == {"with_gap": 1, "smokes": 1, "weight": 1}
    assert (X["weight"].iloc[1], X["smokes"].iloc[1]) == (61, True)
    assert read_data(TYPED / "typed.rda", keep=["region"], na_values=["NA"], missing="keep")[0][
        "region"
    ].hasnans
    with pytest.raises(ValueError, match="'visits' cannot be read"):
        read_data(TYPED / "typed.rda", keep=["visits"])


def test_r_durations_in_two_units(clean, assert_clean):
    assert_clean(*read_data(TYPED / "spans.rds"), 24)
    np.testing.assert_allclose(
        read_data(TYPED / "spans.rds", time_unit="weeks")[1]["lower2"], clean["time2"][:24] / 7
    )


@pytest.mark.parametrize("ending", LABELLING)
@pytest.mark.parametrize("labels", [["EU", "NA", "AS"], ["0", "1-5", "6+"]])
def test_labels_stand_as_they_are(tmp_path, clean, ending, labels):
    frame, path = clean.assign(group=np.arange(160) % 3), str(tmp_path / f"a.{ending}")
    LABELLING[ending](frame, path, variable_value_labels={"group": dict(enumerate(labels))})
    assert read_data(path)[0]["group"][:3].tolist() == labels


def test_event_labels_of_unknown_sense_are_named(tmp_path, clean):
    labels = {"event1": {0: "Blind", 1: "Still sighted"}}
    pyreadstat.write_dta(clean, path := str(tmp_path / "a.dta"), variable_value_labels=labels)
    with warns_once(DataWarning, "1 as 'Still sighted'", "`event_code`"):
        read_data(path)


@pytest.mark.parametrize("ending", LABELLING)
def test_labels_on_some_values_mark_codes(tmp_path, clean, ending):
    clean.loc[[3, 5], "age"] = 88
    LABELLING[ending](
        clean, path := str(tmp_path / f"a.{ending}"), variable_value_labels={"age": {88: "refused"}}
    )
    with warns_once(DataWarning, "'age'", "88 ('refused')", "data rows 4, 6", "`na_values`"):
        assert read_data(path)[0]["age"].tolist() == clean["age"].tolist()
    for code in (88, "refused"):
        X, _ = read_data(path, na_values={"age": [code]}, missing="keep")
        np.testing.assert_array_equal(X["age"], clean["age"].replace(88, np.nan))
    assert "refused" in read_data(path, categorical=["age"])[0]["age"].cat.categories


@pytest.mark.parametrize("ending", LABELLING)
@pytest.mark.parametrize(
    ("zero", "one", "reversed_"),
    [
        ("alive", "dead", False),
        ("no event", "event", False),
        ("event-free", "lost sight", False),
        ("dead", "alive", True),
        ("failed", "censored", True),
        ("uncensored", "right-censored", True),
    ],
)
def test_events_whose_labels_say_the_opposite(tmp_path, clean, assert_clean, ending, zero, one, reversed_):
    events = ["event1", "event2"]
    clean[events] = 1 - clean[events] if reversed_ else clean[events]
    labels = dict.fromkeys(events, {0: zero, 1: one})  # noqa: RUF024
    LABELLING[ending](clean, path := str(tmp_path / f"a.{ending}"), variable_value_labels=labels)
    if reversed_:
        with pytest.raises(ValueError, match=f"labels 0 as '{zero}'.*`event_code`"):
            read_data(path)
    assert_clean(*read_data(path, event_code=0 if reversed_ else None))


def test_repeated_labels_can_be_kept_apart():
    X, _ = read_data(TYPED.parent / "cases/repeated_labels.dta", categorical=["ward"])
    assert list(X["ward"].cat.categories) == ["other (0)", "eye", "other (2)"]


def test_missing_codes_that_spss_declares(tmp_path, clean):
    clean.loc[0, "age"], clean.loc[1, "dose"] = 99, -3
    ranges = {"age": [99], "dose": [{"lo": -9, "hi": -1}]}
    pyreadstat.write_sav(clean, path := str(tmp_path / "a.sav"), missing_ranges=ranges)
    assert np.argwhere(read_data(path, missing="keep")[0].isna().to_numpy()).tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("version", [5, 8])
def test_text_in_a_transport_file(tmp_path, clean, encoding, version):
    written = "Zürich €".encode(encoding)
    frame = clean.assign(site=["#" * len(written), "Bern"] * 80)
    pyreadstat.write_xport(frame, str(path := tmp_path / "a.xpt"), file_format_version=version)
    path.write_bytes(path.read_bytes().replace(b"#" * len(written), written))
    assert read_data(path, encoding=encoding)[0]["site"][:2].tolist() == ["Zürich €", "Bern"]
    assert read_data(path, drop=["site"])[0].shape == (160, 3)
    if encoding != "utf-8":
        with pytest.raises(ValueError, match=r"'site' cannot be read.*`encoding`"):
            read_data(path)


@pytest.mark.parametrize(("encoding", "city"), [("latin-1", "Köln"), ("euc_kr", "서울"), ("sjis", "京都")])
def test_encodings_as_python_spells_them(tmp_path, clean, encoding, city):
    frame, path = clean.assign(city=["####", "Bern"] * 80), tmp_path / "a.xpt"
    pyreadstat.write_xport(frame, str(path), column_labels={"age": "####"})
    path.write_bytes(path.read_bytes().replace(b"####", city.encode(encoding)))
    assert read_data(path, encoding=encoding)[0]["city"][0] == city
    with pytest.raises(ValueError, match="`encoding`"):
        read_data(path)


def test_text_that_spss_cut_within_a_character(tmp_path, clean):
    frame, path = clean.assign(city=["Genève", "########"] * 80, ort=[1, 2] * 80), tmp_path / "a.sav"
    pyreadstat.write_sav(frame, str(path), variable_value_labels={"ort": {1: "Köln", 2: "########"}})
    path.write_bytes(path.read_bytes().replace(b"########", "Besançç".encode()[:8]))
    expected = (
        pyreadstat.read_sav(str(path), apply_value_formats=True)[0][["city", "ort"]].to_numpy().tolist()
    )
    assert expected[:2] == [["Genève", "Köln"], ["Besanç", "Besanç"]]
    assert read_data(path)[0][["city", "ort"]].to_numpy().tolist() == expected


@pytest.mark.parametrize("ending", LABELLING)
def test_names_and_labels_outside_ascii(tmp_path, clean, ending):
    frame = clean.assign(ort=[1, 2] * 80, stadt=["Łódź", "京都"] * 80)
    labels = {"ort": {1: "Zürich", 2: "Genève"}}
    LABELLING[ending](frame, path := str(tmp_path / f"a.{ending}"), variable_value_labels=labels)
    assert read_data(path)[0].iloc[:2, 3:].to_numpy().tolist() == [["Zürich", "Łódź"], ["Genève", "京都"]]


def test_a_transport_file_that_is_cut_short(tmp_path):
    (path := tmp_path / "a.xpt").write_bytes((TYPED.parent / "cases/version8.xpt").read_bytes()[:-300])
    with pytest.raises(ValueError, match="cut short"):
        read_data(path)


def test_a_nested_parquet_column_spoils_nothing(tmp_path, clean, assert_clean):
    clean.assign(visits=[[1, 2]] * 160).to_parquet(path := tmp_path / "a.parquet")
    assert_clean(*read_data(path, drop=["visits"]))
    with pytest.raises(ValueError, match="'visits' cannot be read"):
        read_data(path)


@pytest.mark.parametrize(
    "top",
    [
        [[None, "Left eye", None, "Right eye", None], ["age", "time", "event", "time", "event"]],
        [["age", "Left eye", None, "Right eye", None], [None, "months", "lost", "months", "lost"]],
        [["age", "time1", "event1", "time2", "event2"], ["years", "days", "code", "days", "code"]],
    ],
)
def test_a_header_of_two_rows(tmp_path, clean, top):
    rows = top + clean[["age", "time1", "event1", "time2", "event2"]].to_numpy().tolist()
    pd.DataFrame(rows).to_excel(path := tmp_path / "a.xlsx", index=False, header=False)
    with pytest.raises(ValueError, match="header seems to take two rows"):
        read_data(path)


def test_decimals_stored_as_text_in_excel(tmp_path, clean):
    frame = clean.assign(dose=["1.234", "5", "0.5", "2.125"] * 40)
    frame.to_excel(path := tmp_path / "a.xlsx", index=False)
    assert read_data(path)[0]["dose"][:4].tolist() == [1.234, 5, 0.5, 2.125]
