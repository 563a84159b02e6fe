"""Deaths that end a margin's follow-up, on the command line."""

import pandas as pd
import pytest

from sklearn_brbvs.datasets import make_twins


@pytest.fixture
def twins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = make_twins(100, random_state=0)
    frame.to_csv("twins.csv", index=False)
    return frame


def test_three_codes_are_refused_with_the_flags_that_read_them(brbvs, twins):
    refusal = brbvs("describe twins.csv --cluster id").refusal
    assert "--event-code" in refusal and "--competing-code" in refusal


def test_describe_counts_the_deaths(brbvs, twins):
    first, second = (twins["status"] == 1).to_numpy().reshape(-1, 2).sum(axis=0)
    line = "describe twins.csv --cluster id --event-code 2 --competing-code 1"
    out = brbvs(line).out
    assert f"Deaths that ended follow-up: {first} and {second}\n" in out
    assert "2 is the event; 1 is death" in out
    twins.assign(status=twins["status"].mask((twins["status"] == 1) & (twins["time"] > 75), 3)).to_csv(
        "twins.csv", index=False
    )
    assert brbvs(f"{line} 3 --json").json["data"]["n_competing_deaths"] == [first, second]
    twins.assign(status=twins["status"] == 2, died=twins["status"] == 1).to_csv("twins.csv", index=False)
    facts = brbvs("describe twins.csv --cluster id --competing died --json").json["data"]
    assert (facts["n_competing_deaths"], facts["n_features"]) == ([first, second], 2)


def test_a_death_ends_only_the_last_start_stop_row(brbvs, twins):
    rows = pd.DataFrame(
        {"id": [1, 1, 2, 2], "start": [0, 3, 0, 4], "time": [3, 5, 4, 9], "event": [0, 0, 0, 1]}
    )
    line = "describe rows.csv --cluster id --entry start --competing died --json"
    rows.assign(died=[0, 1, 0, 0]).to_csv("rows.csv", index=False)
    assert brbvs(line).json["data"]["n_competing_deaths"] == [1]
    rows.assign(died=[1, 1, 0, 0]).to_csv("rows.csv", index=False)
    assert "later start-stop row after its death in line 2" in brbvs(line).refusal
