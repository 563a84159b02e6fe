"""Dates that stand for no date, and gaps that follow the outcome."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import caught, warns_once

from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"
LONG = {"margin": "eye", "origin": "start"}


@pytest.fixture
def study():
    return pd.read_csv(CASES / "real_dates.csv")


@pytest.fixture
def read(tmp_path):
    def from_frame(frame, **options):
        frame.to_csv(path := tmp_path / "a.csv", index=False)
        return read_data(path, **options)

    return from_frame


def shifted(dates, days):
    return (dates.to_numpy().astype("datetime64[D]") + days).astype(str)


def test_the_files(study):
    days = (pd.to_datetime(study["time"]) - pd.to_datetime(study["start"])).dt.days
    assert read_data(CASES / "real_dates.csv", **LONG)[1]["lower1"].tolist() == days[::2].tolist()
    path = CASES / "placeholder_dates.csv"
    with pytest.raises(
        ValueError, match=r"'time' holds '9999-12-31' in lines \d.*last follow-up.*audit='warn'"
    ):
        read_data(path, **LONG)
    with caught() as found:
        assert read_data(path, **LONG, audit="warn")[1]["lower1"].max() > 2.9e6
    assert any("stand for no date" in str(warning.message) for warning in found)
    for name, codes in (("censored_without_date.csv", None), ("placeholder_dates.csv", ["9999-12-31"])):
        for missing in ("error", "drop"):
            with pytest.raises(ValueError, match=r"'time' is missing .* lines \d.*last follow-up"):
                read_data(CASES / name, **LONG, missing=missing, na_values=codes)


@pytest.mark.parametrize("born", [False, True])
@pytest.mark.parametrize("rows", [[7], slice(None, None, 2)])
@pytest.mark.parametrize(
    ("column", "date"),
    [
        *(("time", date) for date in ("9999-12-31", "2099-12-31", "1900-01-01", "8888-08-08", "2999-01-01")),
        *(("start", date) for date in ("1900-01-01", "1753-01-01", "0001-01-01")),
    ],
)
def test_placeholders_are_named(read, study, column, date, rows, born):
    study["start"] = shifted(study["start"], -365 * born * (study["id"].to_numpy() % 50 + 30))
    study.loc[rows, column] = date
    with pytest.raises(ValueError, match=f"'{column}' holds '{date}' in line"):
        read(study, **LONG)


@pytest.mark.parametrize("date", ["1960-01-01", "1970-01-01"])
def test_a_zero_is_no_date_but_a_birthday_is(read, study, date):
    with pytest.raises(ValueError, match=f"'start' holds '{date}' in lines 2, 3"):
        read(study.assign(start=study["start"].mask(study["id"] == 1001, date)), **LONG)
    for births in (date, shifted(pd.Series([date] * 400), 150 * (study["id"].to_numpy() - 1001) // 3)):
        assert len(read(study.assign(start=births), **LONG)[1]) == 200


def test_a_closing_date_must_have_arrived(read, study):
    def closed_on(date):
        return read(study.assign(time=study["time"].mask(study["event"] == 0, date)), **LONG)

    assert len(closed_on("2024-12-31")[1]) == 200
    with pytest.raises(ValueError, match="stand for no date"):
        closed_on(str(np.datetime64("today") + 2000))


def test_dates_that_were_shifted_to_hide_them(read, study):
    by = 30_000 + 170 * (study["id"].to_numpy() - 1001)
    by[:2] = (np.datetime64("2099-12-31") - np.datetime64(study["start"][0])).astype(int)
    hidden = study.assign(start=shifted(study["start"], by), time=shifted(study["time"], by))
    assert read(hidden, **LONG)[1].tolist() == read(study, **LONG)[1].tolist()


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "dta", "serial"])
def test_an_open_upper_bound_in_any_format(tmp_path, study, ending):
    dated = study.assign(**{name: pd.to_datetime(study[name]) for name in ("time", "start")})
    frame = dated.assign(upper=dated["time"].mask(study["event"] == 0, pd.Timestamp("2099-12-31")))
    frame = frame.rename(columns={"time": "lower"}).drop(columns="event")
    path, options, code = tmp_path / f"a.{ending}", LONG, "2099-12-31"
    if ending == "serial":
        serial = {n: (frame[n] - pd.Timestamp("1899-12-30")).dt.days for n in ("lower", "upper", "start")}
        frame.assign(**serial).to_csv(path, index=False)
        options, code = LONG | {"date_format": "serial"}, "73050"
    elif ending == "dta":
        frame.to_stata(path, write_index=False)
    else:
        (frame.to_excel if ending == "xlsx" else frame.to_parquet)(path, index=False)
    with pytest.raises(ValueError, match=f"'upper' holds '{code}"):
        read_data(path, **options)
    expected = read_data(CASES / "real_dates.csv", **LONG)[1]
    assert read_data(path, **options, na_values={"upper": code})[1].tolist() == expected.tolist()


def censored(frame):
    return frame["event2"] == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.assign(time2=f["time2"].mask(censored(f))), "'time2' is missing .* 'event2' is '0'"),
        (lambda f: f.assign(time2=f["time2"].where(censored(f))), "'time2' is missing .* 'event2' is '1'"),
        (lambda f: f.assign(time2=f["time2"].mask(censored(f) & (f.index % 2 == 0))), "last follow-up"),
        (lambda f: f.assign(event2=f["event2"].mask(censored(f))), "'event2' is either '1' or missing"),
        (lambda f: f.assign(dose=f["dose"].mask(censored(f))), "'dose' is missing .*`drop`"),
        (
            lambda f: pd.DataFrame(
                {
                    "t11": f["time1"],
                    "t21": f["time2"].mask(censored(f)),
                    "cens": np.where(censored(f), "UR", "UU"),
                }
            ),
            "'t21' is missing .* 'cens' is 'R'.*last follow-up",
        ),
        (
            lambda f: pd.DataFrame(
                {"lower1": 1, "upper1": 2, "lower2": f["time2"], "upper2": f["time2"].mask(censored(f))}
            ).assign(dose=f["dose"].mask(censored(f))),
            "'dose' is missing .* right-censored",
        ),
    ],
)
def test_dropping_never_chooses_by_outcome(read, clean, spoil, message):
    with pytest.raises(ValueError, match=message):
        read(spoil(clean), missing="drop")
    with caught() as found:
        assert len(read(spoil(clean), missing="drop", audit="warn")[1]) < 160
    assert any("by their outcome" in str(warning.message) for warning in found)


@pytest.mark.parametrize("seed", range(10))
def test_gaps_at_random_are_dropped(read, clean, seed):
    gaps = np.random.default_rng(seed).random(clean.shape) < 0.05
    gaps[:, 1] &= ~gaps[:, 0]
    gaps[:, 3] &= ~gaps[:, 2]
    with warns_once(DataWarning, "Dropped"):
        assert len(read(clean.mask(gaps), missing="drop")[1]) == (~gaps.any(axis=1)).sum()
