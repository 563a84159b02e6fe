"""One outcome from files and frames, and the pairs' files that must not pass for one."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs._cli import main
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error")
ONE = [(2.0, 2.0), (3.0, np.inf)]
HEART = ["--time", "stop", "--event", "event", "--entry", "start"]


@pytest.fixture
def written(tmp_path):
    def write(text):
        (path := tmp_path / "study.csv").write_text(text)
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        "time1,event1,age\n2,1,60\n3,0,70\n",
        "Time,Status,age\n2,1,60\n3,0,70\n",
        "id,time,event,age\na,2,yes,60\nb,3,no,70\n",
        "lower1,upper1,age\n2,2,60\n3,,70\n",
        "Left,Right,age\n2,2,60\n3,Inf,70\n",
        "USUBJID,PARAMCD,AVAL,CNSR,EVNTDESC,age\na,OS,2,0,Death,60\nb,OS,3,2,Lost,70\n",
    ],
)
def test_usual_names(text, written):
    X, y = read_data(path := written(text))
    assert y.tolist() == ONE and X.to_dict("list") == {"age": [60, 70]}
    frame = pd.read_csv(path)
    for table in (frame, pl.from_pandas(frame)):
        assert BivariateSurv.from_frame(table).tolist() == ONE


def test_names_of_ones_own_and_gaps(written):
    path = written("from,months,died,age\n1,2,1,60\n0,3,0,70\n0,4,,80\n")
    with pytest.warns(DataWarning, match="Dropped 1 of 3"):
        _, y = read_data(path, time="months", event="died", entry="from", missing="drop")
    assert y.tolist() == [(2, 2, 1), (3, np.inf, 0)]


@pytest.mark.parametrize(
    "header",
    [
        "time1,event1,time2,evnt2",
        "time1,event1,tme2,evnt2",
        "time1,event1,tme2,age",
        "time1,event1,age,status2",
        "time,event,time2,age",
        "time,status,time.1,status.1",
        "lower1,upper1,lowr2,uper2",
    ],
)
def test_a_damaged_wide_pair(header, written):
    path = written(f"{header}\n1,1,4,1\n0.5,1,5,0\n")
    with pytest.raises(ValueError, match=r"lacks|may belong to a second"):
        read_data(path)
    with pytest.raises(ValueError, match=r"lacks|may belong to a second"):
        BivariateSurv.from_frame(pd.read_csv(path))


@pytest.mark.parametrize("header", ["id,eye", "id,mrgin", "owner,eye", "USUBJID,PARAMCOD"])
def test_a_long_pair_without_its_margin(header, written):
    rows = "".join(f"s{k // 2},{'LR'[k % 2]},{k + 1},1\n" for k in range(8))
    path = written(f"{header},time,event\n{rows}")
    with pytest.raises(ValueError, match="tells a subject's two rows apart"):
        read_data(path, time="time", event="event")
    if not header.startswith("owner"):
        with pytest.raises(ValueError, match="several rows for a subject"):
            BivariateSurv.from_frame(pd.read_csv(path))


def test_one_margin_of_a_pair_leaves_the_other_out(written):
    with pytest.warns(DataWarning, match="another outcome: 'time2', 'event2'"):
        X, y = read_data(
            written("time1,event1,time2,event2,age\n2,1,4,1,60\n3,0,5,0,70\n"), time="time1", event="event1"
        )
    assert y.tolist() == ONE and list(X) == ["age"]


def test_start_stop_rows(capsys):
    path = str(shared_file("data/heart.csv"))
    heart, roles = pd.read_csv(path), {"time": "stop", "event": "event", "entry": "start"}
    with pytest.raises(ValueError, match="start-stop rows of a single outcome"):
        read_data(path, **roles)
    X, y = read_data(path, **roles, categorical=["id"])
    assert y.tolist() == BivariateSurv.from_events(heart.stop, heart.event, entry1=heart.start).tolist()
    assert list(X) == ["id", "age", "surgery", "transplant"]

    assert main(["describe", path, *HEART, "--cluster", "id", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["data"]["n_subjects"] == 103 and found["data"]["n_events"] == [75]
    assert [row["n_subjects"] for row in found["censoring"]] == [75, 97]
    assert main(["describe", path, *HEART]) != 0
    assert main(["fit", path, *HEART[:4], "--cluster", "id"]) != 0
    assert "the starts as --entry" in " ".join(capsys.readouterr().err.split())


def test_start_stop_rows_of_which_most_subjects_have_two(tmp_path):
    pd.read_csv(shared_file("data/heart.csv"))[:40].to_csv(path := tmp_path / "few.csv", index=False)
    assert len(read_data(path, time="stop", event="event", entry="start", categorical=["id"])[1]) == 40


def test_a_flag_named_id_is_a_feature(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"ID": rng.integers(0, 2, 200), "time": rng.exponential(size=200), "event": 1})
    frame.to_csv(tmp_path / "iron.csv", index=False)
    X, y = read_data(tmp_path / "iron.csv")
    assert X["ID"].tolist() == frame["ID"].tolist()
    assert CopulaSurvivalRegressor().fit(X, y).n_features_in_ == 1


def test_the_command_fits_start_stop_rows_and_predicts(tmp_path, capsys):
    path, saved, new = str(shared_file("data/heart.csv")), str(tmp_path / "m.json"), tmp_path / "new.csv"
    assert main(["fit", path, *HEART, "--cluster", "id", "--save", saved]) == 0
    heart = pd.read_csv(path)
    y = BivariateSurv.from_events(heart.stop, heart.event, entry1=heart.start)
    direct = CopulaSurvivalRegressor().fit(heart[["age", "surgery", "transplant"]], y, cluster=heart.id)
    pd.testing.assert_frame_equal(CopulaSurvivalRegressor.load(saved).coef_table(), direct.coef_table())

    new.write_text("id,ind,age,surgery,transplant\na,1,0,0,0\nb,2,5,1,0\n")
    capsys.readouterr()
    assert main(["predict", saved, str(new), "--times", "100", "--json"]) == 0
    found = [row["survival1_at_100"] for row in json.loads(capsys.readouterr().out)["predictions"]]
    expected = direct.predict_table(pd.read_csv(new).iloc[:, 2:], [100])["survival1_at_100"]
    assert found == pytest.approx(expected.tolist())
    assert main(["predict", saved, path]) != 0
    assert "Give each subject one row" in capsys.readouterr().err
