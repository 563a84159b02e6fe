import gzip
import re

import numpy as np
import pandas as pd
import pytest

from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error")
inf = np.inf

CLEAN = """\
t11,t12,t21,t22,cens1,cens2,age,site
1.5,2,3,,I,R,61.5,Genève
2.5,,4,,U,L,70,Oslo
3.5,,5,6.25,R,I,55,Genève
4.5,,6,,U,U,48,Oslo
"""
Y = [(1.5, 2, 3, inf), (2.5, 2.5, 0, 4), (3.5, inf, 5, 6.25), (4.5, 4.5, 6, 6)]
X = pd.DataFrame({"age": [61.5, 70, 55, 48], "site": ["Genève", "Oslo"] * 2})
HEADER, *ROWS = CLEAN.splitlines()


@pytest.fixture
def read(tmp_path):
    def read(content, name="eyes.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(path, **options)

    return read


def numbered(header, text=CLEAN, sep=","):
    return "\n".join([header, *(f'"{k}"{sep}{row}' for k, row in enumerate(text.splitlines()[1:], 1))])


WITH_NA = CLEAN.replace(",,", ",NA,")
SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "sep line": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "NA": WITH_NA,
    "dot": CLEAN.replace(",,", ",.,"),
    "Inf": CLEAN.replace("3,,", "3,Inf,"),
    "case": CLEAN.replace("t11", "T11").replace("cens1", "Cens 1").replace("I,R", "i, r"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "title": "Eye study, by time\nExported,today\n\n" + CLEAN,
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": "\n".join([HEADER, *(row + "," for row in ROWS)]),
    "write.csv": numbered('"",' + HEADER),
    "write.table": numbered(HEADER.replace(",", " "), WITH_NA.replace(",", " "), " "),
    "decomposed accent": CLEAN.replace("è", "e\u0300", 1),
}


@pytest.mark.parametrize("kind", SAME)
def test_the_same_data_saved_in_other_ways(read, kind):
    features, y = read(SAME[kind])
    pd.testing.assert_frame_equal(features, X)
    assert y.tolist() == Y


def test_compressed_and_windows_text(read):
    assert read(gzip.compress(CLEAN.encode()), "eyes.CSV.gz")[0].equals(X)
    with pytest.warns(DataWarning, match="line 2 is not UTF-8"):
        assert read(CLEAN.encode("cp1252"))[0].equals(X)
    assert read(CLEAN.replace("è", "ж").encode("cp1251"), encoding="cp1251")[0].site[0] == "Genжve"


def test_a_full_row_above_the_header_is_reported(read):
    with pytest.warns(DataWarning, match="Skipped line 1"):
        assert read(f"{ROWS[0]}\n{CLEAN}")[1].tolist() == Y


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",70,", ",old,", "'age' holds 'old' in place of a number in line 3"),
        (",70,", ",7_0,", "'7_0' in place of a number"),
        (",70,", ',"1,070.5",', "thousands"),
        (",70,", ",Inf,", "'age' is infinite in line 3"),
        (",70,", ",,", "'age' are missing in line 3"),
        ("2.5,,", "2.5,#N/A,", "spreadsheet error '#N/A' in line 3"),
        ("2.5,,", "\n\n-2.5,,", "'t11' is negative in line 5"),
        ("2.5,,", "2020-01-02,,", "durations, not dates"),
        ("U,L", "U,X", "unknown status code 'X' in line 3"),
        ("48,Oslo", "48,oslo.", "Spell them alike"),
        ("70,Oslo", "70,Oslo,Norway", "9 fields in line 3"),
        (",48,Oslo", "", "6 fields in line 5"),
        ("70,Oslo", '70,"Oslo', "line 3.*closing quote"),
        ("48,Oslo", "48,Oslo\nTotal,2,18,,,,234,", "'Total' in line 6"),
        ("site", "age", "Several columns are named 'age'"),
        ("age", "", "Column 7 has values but no name"),
        ("t21", "x", "lacks 't21'.*set `columns`"),
        (CLEAN, "", "empty"),
        (CLEAN, HEADER, "no data below the header"),
        (CLEAN, "\x01\x02\x03", "not text"),
    ],
)
def test_errors_name_the_file_and_the_line(read, old, new, message):
    with pytest.raises(ValueError, match=f"^eyes.csv: .*{message}"):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize("mark", [",", "."])
def test_a_mark_that_could_be_thousands_needs_the_option(read, mark):
    text = f"time1;event1;time2;event2\n1{mark}234;1;5;0\n"
    with pytest.raises(ValueError, match=r"line 2.*Set `decimal`"):
        read(text)
    assert read(text, decimal=mark)[1]["lower1"][0] == 1.234


def with_column(values, name="x"):
    rows = (f"{1 + k / 64},1,2,0,{value}" for k, value in enumerate(values))
    return "\n".join([f"time1,event1,time2,event2,{name}", *rows])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"{k}%" for k in range(30)], "in place of a number"),
        ([*(k + 0.5 for k in range(30)), "unknown"], "'unknown' in place of a number in line 32"),
        ([f"2020-01-{k + 1:02}" for k in range(30)], "holds dates"),
        (["", ""], "no values in 'x'"),
    ],
)
def test_text_that_is_no_factor(read, values, message):
    with pytest.raises(ValueError, match=message):
        read(with_column(values))


@pytest.mark.parametrize("values", [["AA", "Aa", "aa"], ["None", "Mild"], ["10 mg", "20 mg"], [True, False]])
def test_text_that_is_a_factor(read, values):
    assert read(with_column(values))[0].x.tolist() == values


def test_categorical_and_missing_value_codes(read):
    assert list(read(with_column([10, 2]), categorical=["X"])[0].x.cat.categories) == [2, 10]
    assert list(read(with_column([1, 2, "3+"]), categorical="x")[0].x.cat.categories) == ["1", "2", "3+"]
    features, _ = read(with_column([1, "?", "-9.0"]), na_values=["?", -9], missing="keep")
    assert features.x.isna().tolist() == [False, True, True]


def test_dropping_incomplete_rows(read):
    text = CLEAN.replace(",70,", ",NA,").replace("4.5,", ",")
    with pytest.warns(DataWarning, match="Dropped 2 of 4 subjects .*'age', the target: lines 3, 5"):
        features, y = read(text, missing="drop")
    assert features.age.tolist() == [61.5, 55]
    assert y.tolist() == Y[::2]
    with pytest.warns(DataWarning), pytest.raises(ValueError, match="line 4"):
        read(text.replace("6.25", "1"), missing="drop")


def test_identifiers_stay_text(read):
    features, _ = read(with_column(["007", "7", "1e3", "1.50"], "IID"), id="iid")
    assert features.index.tolist() == ["007", "7", "1e3", "1.50"]
    assert features.shape == (4, 0)
    for ids, message in [([1, 2, 1], "repeats '1' in lines 2, 4"), ([1, "NA"], "missing in line 3")]:
        with pytest.raises(ValueError, match=message):
            read(with_column(ids), id="x")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Patient ID", [5, 9]),
        ("X", range(1, 31)),
        ("study_id", range(100, 190, 3)),
        ("code", [f"P{k}" for k in range(30)]),
    ],
)
def test_an_identifier_is_no_feature(read, name, values):
    with pytest.warns(DataWarning, match=f"identify rows: '{name}'"):
        assert read(with_column(values, name))[0].shape[1] == 0


@pytest.mark.parametrize("name", ["platelets", "uric_acid", "lipid"])
def test_a_measurement_without_ties_is_a_feature(read, name):
    assert list(read(with_column(range(100, 190, 3), name))[0]) == [name]


def test_other_names_and_event_codes(read):
    text = "od,od_lost,os,os_lost,start\n2,2,3,1,1\n"
    columns = {"time1": "OD", "event1": "od_lost", "time2": "os", "event2": "os_lost"}
    with pytest.raises(ValueError, match="Which code is the event"):
        read(text, columns=columns)
    assert read(text, columns=columns, event_code=2, entry="start")[1].tolist() == [(2, 2, 3, inf, 1, 1)]
    with pytest.raises(ValueError, match="must hold that code"):
        read(text, columns=columns, event_code="dead")


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "tall"},
        {"missing": "fill"},
        {"sep": ";;"},
        {"decimal": "x"},
        {"encoding": "klingon"},
        {"encoding": "ascii"},
        {"sheet": "one"},
        {"drop": ["weight"]},
        {"categorical": ["t11"]},
        {"columns": {"age": "t11"}},
        {"levels": [1, 2]},
        {"event_code": 1},
        {"margin": "site", "layout": "wide"},
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}`|^{next(iter(options))} must"):
        read(CLEAN, **options)
