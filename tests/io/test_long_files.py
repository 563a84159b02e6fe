import numpy as np
import pytest
from shared_data import shared_file

from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error")

LONG = """\
ID,margin,time,status,age
01,right,1,1,60
01,left,2,1,60
1,left,3,0,70
1,right,4,1,70
"""


def test_usual_names_need_no_options(tmp_path):
    (path := tmp_path / "long.csv").write_text(LONG)
    X, y = read_data(path)
    assert X.age.to_dict() == {"01": 60, "1": 70}
    assert y.tolist() == [(2, 2, 1, 1), (3, np.inf, 4, 4)]
    X, y = read_data(path, levels=["Right", "Left"], varying=["age"])
    assert (list(X), y["lower1"].tolist()) == (["age_1", "age_2"], [1, 4])


def test_a_subject_is_dropped_whole(tmp_path):
    (path := tmp_path / "long.csv").write_text(LONG.replace("2,1,60", "2,1,"))
    with pytest.warns(DataWarning, match="Dropped 1 of 2 subjects.*lines 2, 3"):
        assert read_data(path, missing="drop")[0].index.tolist() == ["1"]


def test_repeated_rows_are_named_by_line(tmp_path):
    (path := tmp_path / "long.csv").write_text(LONG + "\n1,left,5,1,70\n")
    with pytest.raises(ValueError, match=r"several rows .* lines 4, 7"):
        read_data(path)


def test_areds_needs_no_options():
    with pytest.warns(DataWarning, match="repeats the censoring"):
        X, y = read_data(shared_file("data/areds_long.csv"))
    assert X.shape == (629, 4)
    assert y[1].tolist() == (0, 2, 5.9, 9.3)


def test_retinopathy_says_which_options_it_needs():
    path = shared_file("data/retinopathy_long.csv")
    with pytest.raises(ValueError, match=r"`margin` .*perhaps 'trt'\); `time` .*perhaps 'futime'\)"):
        read_data(path)
    X, y = read_data(path, margin="trt", time="futime", levels=["1", "0"])
    wide, expected = read_data(shared_file("data/retinopathy.csv"))
    assert y.tolist() == expected.tolist()
    assert X.risk_1.tolist() == wide.risk1.tolist()
