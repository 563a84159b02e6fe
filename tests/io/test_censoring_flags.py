"""Columns in which 1 may mean censored, and ADaM's files, in which it does."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from estimators.helpers import caught

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error")
CASES = Path(__file__).parent / "cases"
ROLES = {"id": "USUBJID", "margin": "PARAMCD", "time": "AVAL"}


@pytest.fixture
def trial():
    return pd.read_csv(CASES / "cnsr_reasons.csv")


@pytest.fixture
def expected(trial):
    """By hand: an event is where CNSR is 0."""
    times, upper = trial["AVAL"], trial["AVAL"].where(trial["CNSR"] == 0, np.inf)
    return list(zip(times[::2], upper[::2], times[1::2], upper[1::2], strict=True))


@pytest.fixture
def read(tmp_path):
    def from_frame(frame, **options):
        frame.to_csv(path := tmp_path / "a.csv", index=False)
        return read_data(path, **options)

    return from_frame


@pytest.mark.parametrize("name", ["cnsr_flag.csv", "cnsr_reasons.csv"])
@pytest.mark.parametrize("options", [{}, ROLES, ROLES | {"event": "CNSR"}, {"event_code": 0}])
def test_adam_needs_no_options(name, options, expected):
    frame = pd.read_csv(CASES / name)
    long = options | {"event": "CNSR"} if "time" in options else options
    for X, y in (
        read_data(CASES / name, **options),
        BivariateSurv.from_long(frame, **long),
        BivariateSurv.from_long(pl.read_csv(CASES / name), **long),
    ):
        assert (list(X), y.tolist()) == (["AGE", "TRTN"], expected)
        assert [np.isfinite(y[upper]).sum() for upper in ("upper1", "upper2")] == [76, 78]


def test_the_treatment_halves_both_hazards():
    """Cox's partial likelihood gives 0.472 in each margin."""
    with caught():
        table = (
            CopulaSurvivalRegressor("N", margins="PH").fit(*read_data(CASES / "cnsr_flag.csv")).ratio_table()
        )
    np.testing.assert_allclose(table["ratio"][table["term"] == "TRTN"], 0.472, rtol=0.045)


def test_adam_as_clusters(trial, expected):
    assert BivariateSurv.from_clusters(trial, drop=["PARAMCD"]).y.tolist() == expected


def test_adams_other_columns_do_not_give_the_outcome_away(tmp_path, trial, expected):
    start = pd.Timestamp("2020-01-01")
    full = trial.assign(
        PARAM=trial["PARAMCD"].str.lower(),
        STARTDT=start,
        ADT=start + pd.to_timedelta(trial["AVAL"] - 1, "D"),
        EVNTDESC=trial["CNSR"].map({0: "Event", 1: "Completed", 2: "Withdrew", 3: "Lost"}),
        STATUS=np.arange(400) // 2 % 2,
    )
    pyreadstat.write_xport(full, path := str(tmp_path / "adtte.xpt"), file_format_version=5)
    for X, y in (read_data(path), BivariateSurv.from_long(full)):
        assert (list(X), y.tolist()) == (["AGE", "TRTN", "STATUS"], expected)
    assert list(read_data(path, time="ADT", origin="STARTDT", event="CNSR")[0]) == ["AGE", "TRTN", "STATUS"]
    assert list(read_data(path, keep=["PARAM"])[0]) == ["PARAM_1", "PARAM_2"]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "name", ["censored", "Censor", "is_censored", "cens", "OS_CNSR", "pfsCens", "censoring", "alive"]
)
def test_other_names_ask(read, trial, expected, name):
    frame = trial.assign(CNSR=trial["CNSR"].clip(upper=1)).rename(columns={"CNSR": name})
    sides = [frame[v::2].reset_index(drop=True) for v in (0, 1)]
    wide = pd.concat([side[["AVAL", name]].add_suffix(f"_{v}") for v, side in enumerate(sides, 1)], axis=1)
    columns = dict(zip(["time1", "event1", "time2", "event2"], wide, strict=True))
    for build in (
        lambda **code: read(frame, **ROLES, event=name, **code)[1],
        lambda **code: read(wide, columns=columns, **code)[1],
        lambda **code: BivariateSurv.from_long(frame, **ROLES, event=name, **code)[1],
        lambda **code: BivariateSurv.from_clusters(frame, "USUBJID", "AVAL", name, **code).y,
        lambda **code: BivariateSurv.from_events(*(wide[column] for column in wide), **code),
        lambda **code: BivariateSurv.from_events(*(pl.Series(c, wide[c].tolist()) for c in wide), **code),
    ):
        with pytest.raises(ValueError, match=f"{name}.* holds '0', '1' in .*`event_code`"):
            build()
        assert build(event_code=0).tolist() == expected
        assert np.isinf(build(event_code=1)["upper1"]).sum() == 76


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census_death", "licensed", "recent", "dead"])
def test_names_that_only_look_so(trial, expected, name):
    frame = trial.assign(**{name: 1 * (trial.pop("CNSR") == 0)})
    assert BivariateSurv.from_long(frame, **ROLES, event=name)[1].tolist() == expected


def test_a_series_is_never_turned_over_by_its_name():
    flag = pd.Series([0, 1], name="CNSR")
    for event in (flag, 1 - flag):
        with pytest.raises(ValueError, match=r"CNSR.*`event_code`"):
            BivariateSurv.from_events([1, 2], event, [1, 2], event)
    for event in (flag == 0, pd.Series(["U", "R"], name="cens1") == "U"):
        assert BivariateSurv.from_events([1, 2], event, [1, 2], event)["upper1"].tolist() == [1, np.inf]


@pytest.mark.parametrize(
    ("codes", "event_code"),
    [([False, True], 0), (["no", "Yes"], False), ([2.0, 1.0], 2), (["F", "N"], "f"), ([0, 1], "0")],
)
def test_event_codes_of_any_type(codes, event_code):
    frame = pd.DataFrame({"time1": [1, 2], "event1": codes, "time2": 3, "event2": codes})
    assert BivariateSurv.from_frame(frame, event_code=event_code)["upper1"].tolist() == [1, np.inf]


def test_what_stays_in_doubt(read, trial):
    for codes in (np.where(trial["CNSR"] > 0, "Y", "N"), -trial["CNSR"]):
        with pytest.raises(ValueError, match=r"'CNSR' holds .*`event_code`"):
            read(trial.assign(CNSR=codes))
    wide = pd.DataFrame({"a": [1, 2], "dead": [1, 0], "b": [3, 4], "censored": [0, 1]})
    with pytest.raises(ValueError, match="'censored' marks censored times and 'dead' does not"):
        read(wide, columns=dict(zip(["time1", "event1", "time2", "event2"], wide, strict=True)), event_code=0)
    with pytest.raises(ValueError, match=r"'censored' holds no letter.*`event_code`"):
        read(wide, columns=dict(zip(["t11", "cens1", "t21", "cens2"], wide, strict=True)))
    with pytest.raises(ValueError, match="at most one other"):
        read(trial.rename(columns={"CNSR": "status"}), **ROLES, event_code=0)


def test_labels_on_cnsr(tmp_path, trial, expected):
    frame, path = trial.assign(CNSR=trial["CNSR"].clip(upper=1)), str(tmp_path / "a.dta")
    pyreadstat.write_dta(frame, path, variable_value_labels={"CNSR": {0: "event", 1: "censored"}})
    assert read_data(path)[1].tolist() == expected
    pyreadstat.write_dta(frame, path, variable_value_labels={"CNSR": {0: "censored", 1: "event"}})
    with pytest.raises(ValueError, match="`event_code`"):
        read_data(path)
