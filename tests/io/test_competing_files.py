"""Deaths that end a margin's follow-up, in files."""

import numpy as np
import pandas as pd
import pytest
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.datasets import make_twins
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TWINS = make_twins(100, random_state=0).assign(ind=[1, 2] * 100).round(2)
STATUS, TIME = (TWINS[name].to_numpy().reshape(-1, 2) for name in ("status", "time"))
WIDE = pd.DataFrame({"time1": TIME[:, 0], "time2": TIME[:, 1], "zygosity": TWINS["zygosity"].to_numpy()[::2]})
FLAGGED = TWINS.assign(status=TWINS["status"] == 2, died=np.where(TWINS["status"] == 1, "yes", "no"))


@pytest.fixture
def read(tmp_path):
    def run(frame, labels=None, **options):
        if labels is None:
            frame.to_csv(path := tmp_path / "twins.csv", index=False)
        else:
            frame.to_stata(path := tmp_path / "twins.dta", write_index=False, value_labels=labels)
        return read_data(path, **options)

    return run


def assert_twins(X, y):
    assert set(X) <= {"zygosity", "country"}
    for v in (0, 1):
        assert y[f"lower{v + 1}"].tolist() == TIME[:, v].tolist()
        assert np.isfinite(y[f"upper{v + 1}"]).tolist() == (STATUS[:, v] == 2).tolist()
        assert y[f"competing{v + 1}"].tolist() == (STATUS[:, v] == 1).tolist()


def test_long_files(read):
    assert_twins(*read(TWINS, event_code=2, competing_code=1))
    words = TWINS.assign(status=np.array(["censored", "death", "cancer"])[TWINS["status"]])
    assert_twins(*read(words, event_code="cancer", competing_code="death"))
    assert_twins(*read(FLAGGED, competing="died"))
    assert_twins(*read(FLAGGED.rename(columns={"died": "competing"}).assign(entry=0)))


def test_wide_files(read):
    assert_twins(
        *read(WIDE.assign(status1=STATUS[:, 0], status2=STATUS[:, 1]), event_code=2, competing_code=1)
    )
    events = WIDE.assign(event1=STATUS[:, 0] == 2, event2=STATUS[:, 1] == 2)
    assert_twins(*read(events.assign(competing1=STATUS[:, 0] == 1, competing2=STATUS[:, 1] == 1)))
    own = events.assign(a=STATUS[:, 0] == 1, b=STATUS[:, 1] == 1)
    assert_twins(*read(own, columns={"competing1": "a", "competing2": "b"}))
    eyes = pd.DataFrame({"time1": [2, 4], "event1": [1, 0], "time2": 4, "event2": 0, "died": [1, 0]})
    X, y = read(eyes, competing="died")
    assert (list(X), y["competing1"].tolist(), y["competing2"].tolist()) == ([], [0, 0], [1, 0])
    with pytest.raises(ValueError, match="does not go with competing deaths"):
        read(eyes, competing="died", gap_times=2)


def test_labelled_values(read):
    pytest.importorskip("pyreadstat")
    labels = {"status": {0: "censored", 1: "death", 2: "cancer"}}
    assert_twins(*read(TWINS, labels, event_code="cancer", competing_code="death"))
    assert_twins(*read(TWINS, labels, event_code=2, competing_code=1))
    swapped = TWINS.assign(status=np.array([0, 2, 1])[TWINS["status"]])
    assert_twins(*read(swapped, {"status": {0: "censored", 1: "cancer", 2: "death"}}, competing_code=2))
    with pytest.raises(ValueError, match="1 may not mean an event"):
        read(swapped, {"status": {0: "cancer", 1: "censored", 2: "death"}}, competing_code=2)
    flagged = FLAGGED.assign(died=(TWINS["status"] == 1).astype(int))
    assert_twins(*read(flagged, {"died": {0: "alive", 1: "dead"}}, competing="died"))
    with pytest.raises(ValueError, match="did not die"):
        read(flagged, {"died": {0: "dead", 1: "alive"}}, competing="died")


def test_a_missing_flag_never_drops_a_subject(read):
    gaps = FLAGGED.assign(died=FLAGGED["died"].mask(FLAGGED["status"]))
    assert_twins(*read(gaps, competing="died", missing="drop"))
    with pytest.raises(ValueError, match="'died' is missing in lines"):
        read(FLAGGED.replace({"died": {"no": ""}}), competing="died", missing="drop")


def test_a_column_that_repeats_the_deaths_is_left_out(read):
    single = TWINS.drop(columns=["id", "ind"]).assign(vital=(TWINS["status"] > 0).astype(int))
    with pytest.warns(DataWarning, match="it repeats the deaths: 'vital'"):
        X, y = read(single, event_code=2, competing_code=1)
    assert list(X) == ["zygosity", "country"]
    assert y["competing1"].tolist() == (TWINS["status"] == 1).tolist()
    assert list(read(single, event_code=2, competing_code=1, keep="vital")[0]) == ["vital"]


def test_the_nordic_twins():
    twins = pd.read_csv(shared_file("data/twins.csv.gz"))
    pairs = BivariateSurv.from_clusters(twins, event="status", event_code=2, competing_code=1)
    assert list(pairs.X) == ["zyg", "country"]
    assert (pairs.y["competing1"] + pairs.y["competing2"]).sum() == (twins["status"] == 1).sum()
