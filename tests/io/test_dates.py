"""Dates in place of durations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from estimators.helpers import warns_once

from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error")
DATED = ["time1", "time2", "enrolled"]
inf = np.inf


@pytest.fixture
def dated():
    frame = pd.read_csv(Path(__file__).parent / "cases/dates.csv")
    return frame.assign(**{name: pd.to_datetime(frame[name]) for name in DATED})


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (path := tmp_path / "a.csv").write_text(text)
        return read_data(path, **options)

    return from_text


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d%b%Y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%Y%m%d",
        "%Y/%m/%d 10:30",
        "%Y-%m-%dT00:00:00+02:00",
    ],
)
def test_forms_that_need_no_option(read, dated, assert_clean, form):
    assert_clean(*read(dated.to_csv(index=False, date_format=form), origin="enrolled"))
    with pytest.raises(ValueError, match="`origin`"):
        read(dated.to_csv(index=False, date_format=form), drop=["enrolled"])


@pytest.mark.parametrize("form", ["%d/%m/%y", "%d%m%Y", "%d%b%y"])
def test_forms_that_need_date_format(read, dated, assert_clean, form):
    text = dated.to_csv(index=False, date_format=form)
    with pytest.raises(ValueError, match="`date_format`"):
        read(text, origin="enrolled")
    assert_clean(*read(text, origin="enrolled", date_format=form))


def test_serial_numbers(read, dated, assert_clean):
    text = dated.assign(**{n: (dated[n] - pd.Timestamp("1899-12-30")).dt.days for n in DATED}).to_csv(
        index=False
    )
    with pytest.raises(ValueError, match=r"look like dates.*serial numbers"):
        read(text)
    with pytest.raises(ValueError, match="'serial'"):
        read(text, origin="enrolled")
    assert_clean(*read(text, origin="enrolled", date_format="serial"))


@pytest.mark.parametrize(
    ("ending", "write"),
    [
        ("xlsx", lambda frame, path: frame.to_excel(path, index=False)),
        ("parquet", lambda frame, path: frame.assign(time1=frame["time1"].dt.date).to_parquet(path)),
        (
            "parquet",
            lambda f, path: f.assign(time2=f["time2"].dt.tz_localize("Europe/Rome")).to_parquet(path),
        ),
        (
            "dta",
            lambda f, path: f.to_stata(path, write_index=False, convert_dates={"time1": "td", "time2": "tc"}),
        ),
        ("sav", pyreadstat.write_sav),
        ("xpt", pyreadstat.write_xport),
    ],
)
def test_dates_as_a_type(tmp_path, dated, assert_clean, ending, write):
    write(dated, path := str(tmp_path / f"a.{ending}"))
    assert_clean(*read_data(path, origin="enrolled"))
    with pytest.raises(ValueError, match="`origin`"):
        read_data(path)


@pytest.mark.parametrize("name", ["dated.rds", "dated.sas7bdat"])
def test_dates_that_r_wrote(name, assert_clean):
    assert_clean(*read_data(Path(__file__).parent / "typed" / name, origin="enrolled"), 24)


@pytest.mark.parametrize("period", ["tw", "tm", "tq", "th", "ty"])
def test_statas_longer_periods(tmp_path, dated, period):
    frame = dated[:15].assign(enrolled=pd.Timestamp("2001-01-01"))
    frame.to_stata(path := tmp_path / "a.dta", write_index=False, convert_dates={"time1": period})
    expected = (pd.read_stata(path)["time1"] - frame["enrolled"]).dt.days
    assert read_data(path, origin="enrolled")[1]["lower1"].tolist() == expected.tolist()


def test_durations_as_a_type(tmp_path, clean):
    clean.assign(**{n: pd.to_timedelta(clean[n], "D") for n in DATED[:2]}).to_parquet(
        path := tmp_path / "a.pq"
    )
    np.testing.assert_allclose(read_data(path, time_unit="weeks")[1]["lower2"], clean["time2"] / 7)


LONG = """id,ind,born,entry,Left,Right
a,1,2000-01-01,2001-01-01,2002-01-01,2004-01-01
a,2,2000-01-01,2001-01-01,2004-01-01,
b,1,1990-01-01,1990-01-01,,1994-01-01
b,2,1990-01-01,1990-01-01,1990-01-01,1994-01-01
"""


@pytest.mark.parametrize(
    ("unit", "days"), [("days", 1), ("weeks", 7), ("months", 30.4375), ("years", 365.25)]
)
def test_bounds_and_entry_in_a_long_file(read, unit, days):
    X, y = read(LONG, origin="born", time_unit=unit)
    expected = np.array([[731, 1461, 1461, inf, 366, 366], [0, 1461, 0, 1461, 0, 0]]) / days
    np.testing.assert_allclose(y.tolist(), expected)
    assert X.shape == (2, 0)


def test_a_missing_origin_is_never_censoring(read):
    text = LONG.replace("b,1,1990-01-01", "b,1,")
    with pytest.raises(ValueError, match="'born' is missing in line 4"):
        read(text, origin="born")
    with warns_once(DataWarning, "Dropped 1 of 2"):
        assert read(text, origin="born", missing="drop")[0].index.tolist() == ["a"]


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("01/02/2010", "03/04/2011", "whether the day or the month comes first.*`date_format`"),
        ("13/02/2010", "03/14/2011", "day first in some cells and the month first in others"),
        ("2010-02-01", "2009-02-01", "'time1' is before 'start' in line 2"),
        ("2010-02-01", "2011-02-30", "'2011-02-30' in place of a date in line 2"),
    ],
)
def test_doubtful_dates(read, start, end, message):
    with pytest.raises(ValueError, match=message):
        read(f"start,time1,event1,time2,event2\n{start},{end},1,{end},1\n", origin="start")


def test_a_column_of_which_a_spreadsheet_converted_a_part(read):
    with pytest.raises(ValueError, match="'start' holds dates in a second form in line 3"):
        read("start,time1,event1,time2,event2\n2010-02-01,,,,\n13/02/2010,,,,\n", origin="start")


def test_options_for_dates_need_an_origin(read, clean):
    with pytest.raises(ValueError, match="need `origin`"):
        read(clean.to_csv(index=False), time_unit="years")


@pytest.mark.parametrize(
    ("cell", "message"), [("04Jul2013", "holds dates.*`origin`"), ("46.23+", "Surv.*column of its own")]
)
def test_the_real_cause_is_named(read, cell, message):
    with pytest.raises(ValueError, match=message):
        read(f"time1,event1,time2,event2\n{cell},1,2,1\n")


def test_digits_are_no_serial_numbers(read, dated):
    with pytest.raises(ValueError, match="dates as digits"):
        read(dated.to_csv(index=False, date_format="%Y%m%d"), origin="enrolled", date_format="serial")


def test_a_mistyped_origin_in_a_long_file(read, dated):
    halves = [
        dated.assign(id=range(160), ind=v, time=dated[f"time{v}"], event=dated[f"event{v}"]) for v in (1, 2)
    ]
    long = pd.concat(halves, ignore_index=True)[["id", "ind", "time", "event", "enrolled"]]
    long.loc[5, "enrolled"] -= pd.Timedelta(days=365)
    with warns_once(DataWarning, "'enrolled' differs", "lines 7, 167"):
        read(long.to_csv(index=False), origin="enrolled")
